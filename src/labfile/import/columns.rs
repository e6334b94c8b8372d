//! What the heading of a column means.

use super::cells::{plain, rate_unit};
use crate::files::unknown;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Column {
    Imsi,
    Enabled,
    /// Yes means no.
    Barred,
    /// A word such as `active`.
    Status,
    Roaming,
    /// Yes means no.
    RoamingBarred,
    Mps,
    Slices,
    Sst,
    Sd,
    Dnns,
    HomeRouted,
    Rate(RateColumn),
    FiveQi,
    K,
    Op,
    Opc,
    /// OP or OPc, as `OperatorKeyType` says.
    OperatorKey,
    OperatorKeyType,
    /// The heading is a path into an Open5GS document, as `mongoexport --type csv` writes it.
    Open5gs,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct RateColumn {
    pub(super) is_for_sessions: bool,
    pub(super) uplink: bool,
    pub(super) downlink: bool,
    /// In bit/s.
    pub(super) unit: Option<u64>,
}

/// The lab file's own keys. They count above the other names for a column, and a heading that is nearly
/// one of them is a mistake.
const OWN_NAMES: &[&str] = &[
    "imsi",
    "supi",
    "enabled",
    "roaming",
    "mps",
    "slices",
    "slice",
    "dnns",
    "dnn",
    "home-routed",
    "ambr-mbps",
    "ambr",
];

/// The headings of each column, in their [`plain`] form.
const HEADINGS: &[(Column, &str)] = &[
    (Column::Imsi, "imsi supi ueid imsisupi supiimsi imsinumber subscriberimsi"),
    (Column::Enabled, "enabled active activated allowed isactive isenabled"),
    (Column::Barred, "barred blocked disabled suspended inactive"),
    (Column::Status, "status state subscriberstatus simstatus"),
    (Column::Roaming, "roaming roam roamingallowed allowroaming roamingenabled enableroaming roamingpermitted"),
    (Column::Roaming, "mayroam canroam roamingyn roamingyesno roamingstatus"),
    (Column::RoamingBarred, "roamingbarred roamingbarring barroaming noroaming roamingnotallowed"),
    (Column::RoamingBarred, "roamingdisabled roamingblocked roamingrestricted"),
    (Column::Mps, "mps mpspriority"),
    (Column::Slices, "slices slice snssai snssais nssai networkslice sstsd"),
    (Column::Sst, "sst slicetype slicesst nssaisst snssaisst"),
    (Column::Sd, "sd sdhex slicedifferentiator slicesd nssaisd snssaisd"),
    (Column::Dnns, "dnns dnn apns apn apndnn dnnapn apnname dnnname datanetwork datanetworkname accesspointname"),
    (Column::HomeRouted, "homerouted"),
    (Column::FiveQi, "5qi qci 5qiqci qci5qi"),
    (Column::K, "k ki key kki kik permanentkey encpermanentkey subscriberkey"),
    (Column::Op, "op opkey"),
    (Column::Opc, "opc opckey encopckey"),
    (Column::OperatorKey, "opopc opcop"),
    (Column::OperatorKeyType, "optype usimtype"),
];

impl Column {
    pub(super) fn headed(heading: &str) -> Option<Self> {
        let is_path = ["security.", "slice.", "ambr."].iter().any(|start| heading.starts_with(start));
        if is_path || ["security", "subscriber_status", "operator_determined_barring"].contains(&heading) {
            return Some(Self::Open5gs);
        }
        let name = plain(heading);
        let known = HEADINGS.iter().find(|(_, names)| names.split(' ').any(|known| known == name));
        known.map(|(column, _)| *column).or_else(|| RateColumn::named(&name).map(Self::Rate))
    }

    /// Whether its heading may as well stand over other data. A cell that cannot be read is then a note,
    /// not an error.
    pub(super) fn is_tentative(self) -> bool {
        matches!(self, Self::Status | Self::FiveQi | Self::K | Self::Op | Self::Opc | Self::OperatorKey)
    }

    fn clashes_with(self, other: Self) -> bool {
        match (self, other) {
            (Self::Rate(a), Self::Rate(b)) => {
                a.is_for_sessions == b.is_for_sessions && (a.uplink && b.uplink || a.downlink && b.downlink)
            }
            (Self::Slices, Self::Sst | Self::Sd) | (Self::Sst | Self::Sd, Self::Slices) => true,
            _ => self == other && self != Self::Open5gs,
        }
    }
}

impl RateColumn {
    /// Reads a heading such as `AMBR (Mbps)`, `ue_ambr_dl` or `Session uplink in kbit/s` word by word.
    fn named(name: &str) -> Option<Self> {
        const RATE: &[&str] = &["ambr", "mbr", "bitrate", "uplink", "downlink"];
        const SESSION: &[&str] = &["session", "sess", "apn", "pdu"];
        const UP: &[&str] = &["uplink", "upload", "ul", "up"];
        const DOWN: &[&str] = &["downlink", "download", "dl", "down"];
        const OTHER: &[&str] = &["ue", "subscribed", "max", "rate", "speed", "bandwidth", "in"];
        let vocabulary = [RATE, SESSION, UP, DOWN, OTHER].concat();
        let mut words = Vec::new();
        let mut rest = name;
        while !rest.is_empty() && rate_unit(rest).is_none() {
            let word = *vocabulary.iter().find(|word| rest.starts_with(**word))?;
            rest = &rest[word.len()..];
            words.push(word);
        }
        let has = |kind: &[&str]| words.iter().any(|word| kind.contains(word));
        let unit = rate_unit(rest);
        (has(RATE) || unit.is_some_and(|unit| unit > 1 || !words.is_empty())).then(|| Self {
            is_for_sessions: has(SESSION),
            uplink: has(UP) || !has(DOWN),
            downlink: has(DOWN) || !has(UP),
            unit,
        })
    }
}

/// The meaning of each heading, where it has one.
pub(super) fn of_header(headings: &[&str]) -> Result<Vec<Option<Column>>, String> {
    let is_own = |heading: &str| OWN_NAMES.iter().any(|name| plain(name) == plain(heading));
    let mut columns: Vec<_> = headings.iter().map(|heading| Column::headed(heading)).collect();
    for (index, heading) in headings.iter().enumerate() {
        let Some(column) = columns[index] else {
            let is_near =
                |name: &&str| name.len() > 4 && strsim::damerau_levenshtein(&plain(name), &plain(heading)) == 1;
            if OWN_NAMES.iter().any(is_near) {
                return Err(unknown("column", heading, OWN_NAMES.iter().copied()));
            }
            continue;
        };
        for earlier in 0..index {
            if columns[index].is_none() || !columns[earlier].is_some_and(|other| column.clashes_with(other)) {
                continue;
            }
            match (is_own(headings[earlier]), is_own(heading)) {
                (true, false) => columns[index] = None,
                (false, true) => columns[earlier] = None,
                (false, false) if column.is_tentative() => columns[index] = None,
                _ => return Err(format!("the column {heading:?} repeats an earlier one, {:?}", headings[earlier])),
            }
        }
    }
    Ok(columns)
}
