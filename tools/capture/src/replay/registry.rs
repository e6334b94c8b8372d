//! What each NRF holds, as the requests that it accepted show.

use std::collections::BTreeMap;

use lab_api::text::path_of;
use sbi_types::{
    admin::{DiscoveryReport, NodeReport, ProfileReport, RegistryReport, SubscriptionReport},
    build,
    flow::Hop,
    ids::NfType,
};
use serde_json::Value;

use crate::{Node, calls::Profile};

const MAX_DISCOVERIES: usize = 50;

#[derive(Default)]
struct Registry {
    /// Each with the time at which its NF was last heard from.
    profiles: BTreeMap<String, (ProfileReport, u64)>,
    subscriptions: BTreeMap<String, SubscriptionReport>,
    discoveries: Vec<DiscoveryReport>,
}

pub(super) struct Registries<'a> {
    nodes: &'a [Node],
    /// By the NRF's place among the nodes.
    registries: BTreeMap<usize, Registry>,
}

fn name_of(nodes: &[Node], instance: &str) -> String {
    let node = nodes.iter().find(|node| node.instances.iter().any(|own| own.eq_ignore_ascii_case(instance)));
    node.map_or(instance, |node| &node.name).to_owned()
}

fn profile(nodes: &[Node], json: &Value) -> Option<ProfileReport> {
    let profile = Profile::read(json)?;
    Some(build!(ProfileReport {
        name: name_of(nodes, &profile.instance),
        instance_id: profile.instance,
        nf_type: profile.nf_type.to_string(),
        status: json["nfStatus"].as_str().unwrap_or_default().to_owned(),
        services: profile.services,
        sets: serde_json::from_value(json["nfSetIdList"].clone()).unwrap_or_default(),
        load: json["load"].as_u64().and_then(|load| load.try_into().ok()),
        heartbeat_s: json["heartBeatTimer"].as_u64(),
    }))
}

impl<'a> Registries<'a> {
    pub(super) fn new(nodes: &'a [Node]) -> Self {
        let nrfs = (0..nodes.len()).filter(|&index| nodes[index].nf_type == Some(NfType::NRF));
        Self { nodes, registries: nrfs.map(|index| (index, Registry::default())).collect() }
    }

    pub(super) fn add(&mut self, receiver: usize, hop: &Hop) {
        let Some(registry) = self.registries.get_mut(&receiver).filter(|_| !hop.failed()) else { return };
        let (parent, last) = path_of(&hop.uri).rsplit_once('/').unwrap_or_default();
        let last = last.to_ascii_lowercase();
        let sent = hop.request.json().unwrap_or_default();
        let answer = hop.response.json().unwrap_or_default();
        match (hop.service(), hop.method.as_str()) {
            ("nnrf-nfm", "PUT") => {
                // The NRF's answer has the heartbeat period that it chose, and may have nothing else.
                if let Some(mut report) = profile(self.nodes, &sent) {
                    report.heartbeat_s = answer["heartBeatTimer"].as_u64().or(report.heartbeat_s);
                    registry.profiles.insert(last, (report, hop.start_us));
                }
            }
            ("nnrf-nfm", "PATCH") if parent.ends_with("/nf-instances") => registry.patch(self.nodes, last, &sent, hop),
            ("nnrf-nfm", "POST") if last == "subscriptions" => {
                let id = answer["subscriptionId"].as_str().unwrap_or_default().to_owned();
                let subscriber =
                    sent["reqNfInstanceId"].as_str().map_or(hop.from.clone(), |id| name_of(self.nodes, id));
                let condition = sent.get("subscrCond").map_or_else(|| "every NF".to_owned(), Value::to_string);
                registry
                    .subscriptions
                    .insert(id.to_ascii_lowercase(), build!(SubscriptionReport { id, subscriber, condition }));
            }
            ("nnrf-nfm", "DELETE") => {
                registry.profiles.remove(&last);
                registry.subscriptions.remove(&last);
            }
            ("nnrf-disc", "GET") => {
                let found = answer["nfInstances"].as_array().into_iter().flatten();
                let query = hop.uri.split_once('?').unwrap_or_default().1;
                registry.discoveries.push(build!(DiscoveryReport {
                    at_us: hop.start_us,
                    requester: hop.from.clone(),
                    query: percent_encoding::percent_decode_str(query).decode_utf8_lossy().into_owned(),
                    found: found.filter_map(|it| Some(name_of(self.nodes, it["nfInstanceId"].as_str()?))).collect(),
                }));
            }
            _ => {}
        }
    }

    pub(super) fn finish(self, reports: &mut [NodeReport], now_us: u64) {
        for (index, registry) in self.registries {
            let aged = |(report, heard_us): (ProfileReport, u64)| {
                build!(ProfileReport { silent_ms: now_us.saturating_sub(heard_us) / 1000, ..report })
            };
            reports[index].registry = Some(build!(RegistryReport {
                profiles: registry.profiles.into_values().map(aged).collect(),
                subscriptions: registry.subscriptions.into_values().collect(),
                discoveries: registry.discoveries.into_iter().rev().take(MAX_DISCOVERIES).collect(),
            }));
        }
    }
}

impl Registry {
    /// A heartbeat that is accepted shows a registration, even one from before the capture.
    fn patch(&mut self, nodes: &[Node], instance: String, patch: &Value, hop: &Hop) {
        let (report, heard_us) = self.profiles.entry(instance).or_insert_with_key(|instance| {
            let nf_type =
                nodes.iter().find(|node| node.instances.contains(instance)).and_then(|node| node.nf_type.as_ref());
            let nf_type = nf_type.map(NfType::to_string).unwrap_or_default();
            (build!(ProfileReport { name: name_of(nodes, instance), instance_id: instance.clone(), nf_type }), 0)
        });
        *heard_us = hop.start_us;
        for operation in patch.as_array().into_iter().flatten() {
            match (operation["path"].as_str(), &operation["value"]) {
                (Some("/nfStatus"), Value::String(status)) => report.status.clone_from(status),
                (Some("/load"), load) => report.load = load.as_u64().and_then(|load| load.try_into().ok()),
                _ => {}
            }
        }
    }
}
