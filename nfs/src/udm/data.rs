//! A subscription as the data sets of Nudm_SDM (TS 29.503 6.1.6).

use sbi_common::{
    Problem, call,
    ids::Snssai,
    qos::{self, Arp, BitRate},
    server::Query,
};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use crate::{
    dnn, quirks,
    subscribers::{Ambr, DataNetwork, IpVersions, Subscription},
};

/// The 5QI of IMS signalling, and of everything else (TS 23.501 5.7.4).
const IMS_5QI: u8 = 5;
const DEFAULT_5QI: u8 = 9;

/// The ARP priority levels of an MPS subscriber and of any other.
const MPS_ARP: u8 = 2;
const DEFAULT_ARP: u8 = 9;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum DataSet {
    Slices,
    AccessAndMobility,
    SmfSelection,
    SessionManagement,
}

/// Narrows session management data.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Filter {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) single_nssai: Option<Snssai>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) dnn: Option<String>,
    /// Whether the slice stands for every slice of its type.
    #[serde(skip)]
    pub(super) has_any_sd: bool,
}

impl Filter {
    /// In a query, a slice with no `sd` matches any, and one with `ffffff` matches only the slice that
    /// has none (TS 29.503 6.1.3.8.3.1).
    pub(super) fn of_query(query: &Query) -> Result<Self, Problem> {
        let Some(mut written) = query.json::<Value>("single-nssai")? else {
            return Ok(Self { dnn: query.get("dnn").map(str::to_owned), ..Self::default() });
        };
        for departure in quirks::mend(&mut written) {
            call::tolerate(departure, quirks::CLAUSE)?;
        }
        Ok(Self {
            has_any_sd: written.get("sd").is_none(),
            // What cannot be read even when mended gets the error for the parameter as it came.
            single_nssai: serde_json::from_value(written).or_else(|_| query.json("single-nssai"))?,
            dnn: query.get("dnn").map(str::to_owned),
        })
    }

    pub(super) fn has_slice(&self, slice: Snssai) -> bool {
        self.single_nssai.is_none_or(|wanted| wanted == slice || (self.has_any_sd && wanted.sst() == slice.sst()))
    }

    pub(super) fn has_dnn(&self, name: &str) -> bool {
        self.dnn.as_ref().is_none_or(|wanted| dnn::same(wanted, name))
    }
}

impl DataSet {
    /// The one at a URI, whose last segment alone counts.
    pub(super) fn at(uri: &str) -> Option<Self> {
        match uri.split('?').next()?.rsplit('/').next()? {
            "nssai" => Some(Self::Slices),
            "am-data" => Some(Self::AccessAndMobility),
            "smf-select-data" => Some(Self::SmfSelection),
            "sm-data" => Some(Self::SessionManagement),
            _ => None,
        }
    }

    /// The one that `dataset-names` calls so.
    pub(super) fn named(name: &str) -> Option<Self> {
        match name {
            "AM" => Some(Self::AccessAndMobility),
            "SMF_SEL" => Some(Self::SmfSelection),
            "SM" => Some(Self::SessionManagement),
            _ => None,
        }
    }

    /// Its content, if the subscriber has any.
    pub(super) fn of(self, subscription: &Subscription, filter: &Filter) -> Option<Value> {
        if !subscription.enabled {
            return None;
        }
        match self {
            Self::Slices => Some(slices(subscription)),
            Self::AccessAndMobility => Some(json!({
                "subscribedUeAmbr": bit_rates(subscription.ambr()),
                "nssai": slices(subscription),
                "mpsPriority": subscription.mps,
                "subscribedDnnList": dnn_names(subscription),
            })),
            Self::SmfSelection => Some(smf_selection(subscription)),
            Self::SessionManagement => session_management(subscription, filter),
        }
    }
}

/// SubscriptionDataSets, with those of `sets` that exist.
pub(super) fn several(
    sets: impl Iterator<Item = DataSet>,
    subscription: &Subscription,
    filter: &Filter,
) -> Map<String, Value> {
    let entry = |set| {
        let (name, set) = match set {
            DataSet::Slices | DataSet::AccessAndMobility => ("amData", DataSet::AccessAndMobility),
            DataSet::SmfSelection => ("smfSelData", set),
            DataSet::SessionManagement => ("smData", set),
        };
        Some((name.to_owned(), set.of(subscription, filter)?))
    };
    sets.filter_map(entry).collect()
}

fn slices(subscription: &Subscription) -> Value {
    let (default, others) = subscription.slices.split_at(subscription.slices.len().min(1));
    let mut nssai = json!({ "defaultSingleNssais": default });
    if !others.is_empty() {
        nssai["singleNssais"] = json!(others);
    }
    nssai
}

/// Each name once, although it may have an entry for each slice.
fn dnn_names(subscription: &Subscription) -> Vec<&str> {
    let mut names = Vec::new();
    for dnn in &subscription.dnns {
        if !names.contains(&dnn.name.as_str()) {
            names.push(&dnn.name);
        }
    }
    names
}

fn bit_rates(ambr: Ambr) -> qos::Ambr {
    qos::Ambr { uplink: BitRate(ambr.uplink), downlink: BitRate(ambr.downlink) }
}

fn session_types(versions: IpVersions) -> Value {
    match versions {
        IpVersions::Ipv4 => json!({ "defaultSessionType": "IPV4" }),
        IpVersions::Ipv6 => json!({ "defaultSessionType": "IPV6" }),
        IpVersions::Ipv4v6 => json!({ "defaultSessionType": "IPV4V6", "allowedSessionTypes": ["IPV4", "IPV6"] }),
    }
}

fn smf_selection(subscription: &Subscription) -> Value {
    let dnn_info = |(index, dnn): (usize, &DataNetwork)| json!({ "dnn": dnn.name, "defaultDnnIndicator": index == 0, "lboRoamingAllowed": !dnn.home_routed });
    let slice_info = |&slice: &Snssai| {
        let dnns = Vec::from_iter(subscription.dnns.iter().filter(|dnn| dnn.is_in(slice)).enumerate().map(dnn_info));
        (!dnns.is_empty()).then(|| (slice.to_string(), json!({ "dnnInfos": dnns })))
    };
    json!({ "subscribedSnssaiInfos": Map::from_iter(subscription.slices.iter().filter_map(slice_info)) })
}

fn session_management(subscription: &Subscription, filter: &Filter) -> Option<Value> {
    let configuration = |dnn: &DataNetwork| {
        let usual_5qi = if dnn.name.eq_ignore_ascii_case("ims") { IMS_5QI } else { DEFAULT_5QI };
        json!({
            "pduSessionTypes": session_types(subscription.session_type),
            "sscModes": { "defaultSscMode": "SSC_MODE_1" },
            "5gQosProfile": {
                "5qi": dnn.five_qi.unwrap_or(usual_5qi),
                "arp": Arp::of_level(if subscription.mps { MPS_ARP } else { DEFAULT_ARP }),
            },
            "sessionAmbr": bit_rates(dnn.session_ambr.unwrap_or(subscription.ambr())),
        })
    };
    let is_wanted = |dnn: &DataNetwork| filter.has_dnn(&dnn.name);
    let slice_data = |&slice: &Snssai| {
        let dnns = subscription.dnns.iter().filter(|dnn| dnn.is_in(slice) && is_wanted(dnn));
        let configurations = Map::from_iter(dnns.map(|dnn| (dnn.name.clone(), configuration(dnn))));
        (!configurations.is_empty()).then(|| json!({ "singleNssai": slice, "dnnConfigurations": configurations }))
    };
    let slices = subscription.slices.iter().filter(|&&slice| filter.has_slice(slice));
    let data = Vec::from_iter(slices.filter_map(slice_data));
    (!data.is_empty()).then(|| data.into())
}

/// The ChangeItems that turn `before` into `after` (TS 29.571 5.2.4.8).
pub(super) fn changes(before: Option<&Value>, after: Option<&Value>) -> Vec<Value> {
    use json_patch::PatchOperation::{Add, Remove, Replace};
    match (before, after) {
        (Some(before), Some(after)) => (json_patch::diff(before, after).0.into_iter())
            .filter_map(|operation| match operation {
                Add(add) => Some(json!({ "op": "ADD", "path": add.path, "newValue": add.value })),
                Remove(remove) => Some(json!({ "op": "REMOVE", "path": remove.path })),
                Replace(replace) => Some(json!({
                    "op": "REPLACE",
                    "path": replace.path,
                    "origValue": before.pointer(replace.path.as_str()),
                    "newValue": replace.value,
                })),
                _ => None,
            })
            .collect(),
        (None, Some(after)) => vec![json!({ "op": "ADD", "path": "", "newValue": after })],
        (Some(_), None) => vec![json!({ "op": "REMOVE", "path": "" })],
        (None, None) => Vec::new(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_change_is_reported_only_for_the_data_that_it_touches() {
        let before = Subscription::default();
        let after = Subscription { mps: true, ..Subscription::default() };
        let diff = |set: DataSet| {
            changes(set.of(&before, &Filter::default()).as_ref(), set.of(&after, &Filter::default()).as_ref())
        };
        let replaced = json!({ "op": "REPLACE", "path": "/mpsPriority", "origValue": false, "newValue": true });
        assert_eq!(diff(DataSet::AccessAndMobility), [replaced]);
        assert!(diff(DataSet::SmfSelection).is_empty());
    }

    #[test]
    fn each_slice_has_its_own_data_networks_and_rates() {
        let session_ambr = Some(Ambr { uplink: 256_000, downlink: 20_000_000 });
        let iot = DataNetwork { slices: vec![2.into()], session_ambr, ..DataNetwork::local_breakout("iot") };
        let mut subscription = Subscription { slices: vec![1.into(), 2.into()], ..Subscription::default() };
        subscription.dnns.push(iot);
        let data = DataSet::SessionManagement.of(&subscription, &Filter::default()).unwrap();
        assert!(data[0]["dnnConfigurations"]["iot"].is_null());
        let rates = json!({ "uplink": "256 Kbps", "downlink": "20 Mbps" });
        assert_eq!(data[1]["dnnConfigurations"]["iot"]["sessionAmbr"], rates);
        assert_eq!(data[1]["dnnConfigurations"]["ims"]["sessionAmbr"]["uplink"], "100 Mbps");
    }

    #[test]
    fn a_filter_that_matches_nothing_leaves_no_session_data() {
        let data = |slice: u8, dnn: &str| {
            let filter = Filter { single_nssai: Some(slice.into()), dnn: Some(dnn.into()), has_any_sd: false };
            DataSet::SessionManagement.of(&Subscription::default(), &filter)
        };
        assert_eq!(data(1, "IMS").unwrap()[0]["dnnConfigurations"]["ims"]["5gQosProfile"]["5qi"], 5);
        assert_eq!((data(2, "ims"), data(1, "other")), (None, None));
    }
}
