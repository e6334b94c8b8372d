//! The reports that a capture's nodes would have made, as far as their messages show, so that the
//! dashboard's screens work on it. Queues and measured load are not on the wire, and stay empty.

mod registry;
mod signals;

use std::{collections::HashMap, time::Duration};

use lab_api::{Plmn, Status};
use sbi_types::{
    admin::{Link, NodeReport, NodeState, PriorityReport},
    build,
    flow::Hop,
    ids::NfType,
};

use crate::{Node, Part, Provenance};

/// Points on the dashboard's charts, if there are as many hops.
const SAMPLES: u64 = 120;

/// A node's report before any traffic.
pub fn report(node: &Node) -> NodeReport {
    build!(NodeReport {
        name: node.name.clone(),
        nf_type: node.nf_type.as_ref().map(NfType::to_string).unwrap_or_default(),
        plmn: node.plmn.map(|plmn| plmn.to_string()).unwrap_or_default(),
        state: NodeState::External,
        fqdn: node.fqdn.clone().unwrap_or_default(),
        instance_id: node.instances.last().cloned().unwrap_or_default(),
        api_root: node.listens.first().map(|address| format!("http://{address}")).unwrap_or_default(),
    })
}

/// The state of the core at even steps from the first of `hops` to the last. Only the last status
/// has more than counters.
pub fn statuses(nodes: &[Node], hops: &[Hop]) -> Vec<Status> {
    let mut hops: Vec<&Hop> = hops.iter().collect();
    hops.sort_by_key(|hop| hop.start_us);
    let Some((first, last)) = hops.first().zip(hops.last()).filter(|_| !nodes.is_empty()) else { return Vec::new() };
    // A capture of a moment would otherwise show rates of thousands a second.
    let span_us = (last.start_us - first.start_us).max(1_000_000);
    let mut status =
        build!(Status { run: "capture".into(), at_us: first.start_us, nodes: nodes.iter().map(report).collect() });
    status.plmns = networks(&mut status.nodes);
    let places: HashMap<&str, usize> =
        nodes.iter().enumerate().map(|(index, node)| (node.name.as_str(), index)).collect();
    let ends = |hop: &Hop| Some((*places.get(hop.from.as_str())?, *places.get(hop.to.as_str())?));

    let mut statuses = vec![status.clone()];
    let mut waiting = hops.iter().peekable();
    for step in 1..=SAMPLES {
        status.at_us = first.start_us + (u128::from(span_us) * u128::from(step) / u128::from(SAMPLES)) as u64;
        while let Some(hop) = waiting.next_if(|hop| hop.start_us <= status.at_us) {
            if let Some((sender, receiver)) = ends(hop) {
                count(&mut status.nodes, sender, receiver, hop);
            }
        }
        if step < SAMPLES {
            statuses.push(status.clone());
        }
    }
    let mut registries = registry::Registries::new(nodes);
    for (hop, (sender, receiver)) in hops.iter().filter_map(|hop| Some((hop, ends(hop)?))) {
        registries.add(receiver, hop);
        signals::add(&mut status.nodes, sender, receiver, hop, status.at_us);
    }
    registries.finish(&mut status.nodes, status.at_us);
    statuses.push(status);
    statuses
}

/// The map draws each node in a network, so those of no known network get one too.
fn networks(nodes: &mut [NodeReport]) -> Vec<Plmn> {
    let mut ids: Vec<String> = nodes.iter().map(|node| node.plmn.clone()).filter(|id| !id.is_empty()).collect();
    ids.sort();
    ids.dedup();
    let mut networks: Vec<_> =
        ids.iter().map(|id| build!(Plmn { name: id.replace('-', ""), id: id.clone() })).collect();
    match &ids[..] {
        [only] => nodes.iter_mut().for_each(|node| node.plmn.clone_from(only)),
        _ if nodes.iter().any(|node| node.plmn.is_empty()) => {
            networks.push(build!(Plmn { name: if ids.is_empty() { "core" } else { "other" }.into() }));
        }
        _ => {}
    }
    networks
}

fn count(nodes: &mut [NodeReport], sender: usize, receiver: usize, hop: &Hop) {
    let failed = u64::from(hop.failed() && !Provenance::of(hop).lacks(Part::Status));
    let links = &mut nodes[sender].links;
    let index = links.iter().position(|link| link.to == hop.to).unwrap_or_else(|| {
        links.push(build!(Link { to: hop.to.clone() }));
        links.len() - 1
    });
    links[index].requests += 1;
    links[index].errors += failed;
    nodes[sender].load.wanted += 1;

    let node = &mut nodes[receiver];
    node.requests += 1;
    node.errors += failed;
    let rows = &mut node.load.priorities;
    let priority = hop.priority.get();
    let index = rows.binary_search_by_key(&priority, |row| row.priority).unwrap_or_else(|index| {
        rows.insert(index, build!(PriorityReport { priority }));
        index
    });
    rows[index].offered += 1;
    match hop.status {
        // These are the answers of overload control (6.4.2).
        Some(429 | 503) => rows[index].shed += 1,
        Some(_) => {
            rows[index].served += 1;
            rows[index].latency.record(Duration::from_micros(hop.duration_us));
            node.latency.record(Duration::from_micros(hop.duration_us));
        }
        None => {}
    }
}
