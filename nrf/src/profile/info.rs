//! What `udmInfo`, `smfInfo` and their like say that an NF serves. They use the same attribute
//! names for the same things, so one reader does for every NF type, unknown ones too.

use std::fmt;

use sbi_common::{
    Problem,
    ids::{NfType, PlmnId},
};

use super::{Area, Labels, ParseContext, Range, Slice, is_among, normalize};
use crate::json::Attr;

/// Data networks, with their slice where the NF type ties them to one.
type Networks = (Option<Slice>, Vec<Dnn>);

/// One `…Info`, or one entry of an `…InfoList`. An empty list restricts nothing.
#[derive(Debug, Default)]
pub(crate) struct Info {
    pub(crate) labels: Labels,
    pub(crate) supis: Vec<Range>,
    pub(crate) gpsis: Vec<Range>,
    pub(crate) area: Area,
    pub(crate) networks: Vec<Networks>,
    pub(crate) guamis: Vec<Guami>,
    pub(crate) backup_for_failed: Vec<Guami>,
    pub(crate) backup_for_removed: Vec<Guami>,
    pub(crate) remote_plmns: Vec<PlmnId>,
}

impl Info {
    /// Every `…Info` of the profile's own type; an empty one if it has none.
    pub(super) fn all(profile: &Attr, nf_type: &NfType, context: &mut ParseContext) -> Result<Vec<Self>, Problem> {
        let stem = match nf_type.as_str() {
            "AF" => "trustAf".to_owned(),
            "NRF" | "CUSTOM" => String::new(),
            other => other.replace(['_', '-'], ""),
        };
        let mut infos = Vec::new();
        for (name, attr) in profile.members()? {
            let is_ours = |suffix| name.strip_suffix(suffix).is_some_and(|it: &str| it.eq_ignore_ascii_case(&stem));
            let read: Result<Vec<_>, _> = if is_ours("Info") {
                Self::read(&attr, context).map(|info| vec![info])
            } else if is_ours("InfoList") {
                attr.items().and_then(|items| items.iter().map(|item| Self::read(item, context)).collect())
            } else {
                continue;
            };
            // What an unknown type puts in its own attribute is for it to say.
            infos.extend(if normalize::is_standard(name) { read? } else { read.unwrap_or_default() });
        }
        if infos.is_empty() {
            infos.push(Self::default());
        }
        Ok(infos)
    }

    fn read(info: &Attr, context: &mut ParseContext) -> Result<Self, Problem> {
        let info = info.object()?;
        // The CHF spells them differently.
        let mut ranges = |name, other| Range::identities(info, info.get(name).map_or(other, |_| name), context);
        Ok(Self {
            supis: ranges("supiRanges", "supiRangeList")?,
            gpsis: ranges("gpsiRanges", "gpsiRangeList")?,
            labels: Labels::read(info, true)?,
            area: Area::read(info, context)?,
            networks: networks(info)?,
            guamis: info.each("guamiList", Guami::read)?,
            backup_for_failed: info.each("backupInfoAmfFailure", Guami::read)?,
            backup_for_removed: info.each("backupInfoAmfRemoval", Guami::read)?,
            remote_plmns: info.list("remotePlmnList")?,
        })
    }
}

/// Reads `dnnList`, and lists such as `sNssaiSmfInfoList` whose items hold a `dnnSmfInfoList`.
fn networks(info: &Attr) -> Result<Vec<Networks>, Problem> {
    let is_list_of = |name: &str, what| name.starts_with(what) && name.ends_with("InfoList");
    let mut networks = Vec::new();
    if info.get("dnnList").is_some() {
        networks.push((None, info.each("dnnList", |dnn| dnn.text().map(Dnn::new))?));
    }
    for (_, list) in info.members()?.iter().filter(|(name, _)| is_list_of(name, "sNssai")) {
        for item in list.items()? {
            let mut dnns = Vec::new();
            for (_, list) in item.members()?.iter().filter(|(name, _)| is_list_of(name, "dnn")) {
                for entry in list.items()? {
                    dnns.push(Dnn::new(entry.require("dnn")?.text()?));
                }
            }
            networks.push((Some(Slice::read(&item.require("sNssai")?)?), dnns));
        }
    }
    Ok(networks)
}

/// A data network name: a network identifier and perhaps an operator's (TS 23.003 9A).
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Dnn {
    pub(crate) network: String,
    operator: Option<PlmnId>,
}

impl Dnn {
    pub(crate) fn new(text: &str) -> Self {
        let text = text.to_ascii_lowercase();
        let split = || {
            let (rest, mcc) = text.strip_suffix(".gprs")?.rsplit_once(".mcc")?;
            let (network, mnc) = rest.rsplit_once(".mnc")?;
            Some(Self { network: network.to_owned(), operator: Some(PlmnId::new(mcc, mnc).ok()?) })
        };
        split().unwrap_or(Self { network: text, operator: None })
    }

    pub(crate) fn is_wildcard(&self) -> bool {
        self.network == "*"
    }

    /// Whether an NF of `plmns` that lists this name serves `wanted` (TS 29.510 6.2.3.2.3.1, note 11).
    pub(crate) fn serves(&self, wanted: &Self, plmns: &[PlmnId]) -> bool {
        let same_operator = match (wanted.operator, self.operator) {
            (None, _) => true,
            (Some(wanted), Some(listed)) => wanted.same_network(listed),
            (Some(wanted), None) => is_among(wanted, plmns),
        };
        same_operator && (self.is_wildcard() || self.network == wanted.network)
    }
}

impl fmt::Display for Dnn {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.network)?;
        self.operator.map_or(Ok(()), |plmn| write!(f, ".mnc{:0>3}.mcc{}.gprs", plmn.mnc(), plmn.mcc()))
    }
}

/// A globally unique AMF identifier (TS 29.571 5.4.4.31).
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Guami {
    plmn: PlmnId,
    amf_id: u32,
}

impl Guami {
    pub(crate) fn read(attr: &Attr) -> Result<Self, Problem> {
        let id = attr.require("amfId")?;
        let amf_id = Some(id.text()?).filter(|id| id.len() == 6).and_then(|id| u32::from_str_radix(id, 16).ok());
        let amf_id = amf_id.ok_or_else(|| id.invalid("expected six hexadecimal digits"))?;
        Ok(Self { plmn: attr.require("plmnId")?.parse()?, amf_id })
    }
}

impl fmt::Display for Guami {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{:06x}", self.plmn, self.amf_id)
    }
}
