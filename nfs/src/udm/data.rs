//! A subscription as the data sets of Nudm_SDM (TS 29.503 6.1.6).

use sbi_common::ids::Snssai;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use crate::{subscribers::Subscription, wire};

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
                "subscribedUeAmbr": wire::Ambr::of_mbps(subscription.ambr_mbps),
                "nssai": slices(subscription),
                "mpsPriority": subscription.mps,
                "subscribedDnnList": Vec::from_iter(subscription.dnns.iter().map(|dnn| &dnn.name)),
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

fn smf_selection(subscription: &Subscription) -> Value {
    let dnns = Vec::from_iter(subscription.dnns.iter().enumerate().map(|(index, dnn)| {
        json!({ "dnn": dnn.name, "defaultDnnIndicator": index == 0, "lboRoamingAllowed": !dnn.home_routed })
    }));
    let slices = subscription.slices.iter().map(|slice| (slice.to_string(), json!({ "dnnInfos": dnns })));
    json!({ "subscribedSnssaiInfos": Map::from_iter(slices) })
}

fn session_management(subscription: &Subscription, filter: &Filter) -> Option<Value> {
    let configuration = |name: &str| {
        json!({
            "pduSessionTypes": { "defaultSessionType": "IPV4" },
            "sscModes": { "defaultSscMode": "SSC_MODE_1" },
            "5gQosProfile": {
                "5qi": if name.eq_ignore_ascii_case("ims") { IMS_5QI } else { DEFAULT_5QI },
                "arp": wire::arp(if subscription.mps { MPS_ARP } else { DEFAULT_ARP }),
            },
            "sessionAmbr": wire::Ambr::of_mbps(subscription.ambr_mbps),
        })
    };
    let names = subscription.dnns.iter().map(|dnn| &dnn.name);
    let names = names.filter(|name| filter.dnn.as_ref().is_none_or(|wanted| wanted.eq_ignore_ascii_case(name)));
    let dnns = Map::from_iter(names.map(|name| (name.clone(), configuration(name))));
    let slices = subscription.slices.iter().filter(|&&slice| filter.single_nssai.is_none_or(|wanted| wanted == slice));
    let data = Vec::from_iter(slices.map(|slice| json!({ "singleNssai": slice, "dnnConfigurations": dnns })));
    (!data.is_empty() && !dnns.is_empty()).then(|| data.into())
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
    fn a_filter_that_matches_nothing_leaves_no_session_data() {
        let data = |slice: u8, dnn: &str| {
            let filter = Filter { single_nssai: Some(slice.into()), dnn: Some(dnn.into()) };
            DataSet::SessionManagement.of(&Subscription::default(), &filter)
        };
        assert_eq!(data(1, "IMS").unwrap()[0]["dnnConfigurations"]["ims"]["5gQosProfile"]["5qi"], 5);
        assert_eq!((data(2, "ims"), data(1, "other")), (None, None));
    }
}
