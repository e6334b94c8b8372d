//! Waiting for a lab's nodes to be up, and saying what those that are not wait for.

use std::time::Duration;

use futures_util::{StreamExt, future::join_all, stream::FuturesUnordered};
use sbi_common::{
    Host,
    admin::{NodeReport, NodeState},
};
use tokio::time::{Instant, timeout_at};

/// How long a lab waits for the next node once one of them has said why it is late.
const STALL_TIMEOUT: Duration = Duration::from_secs(15);

/// Waits for the nodes to be up, and gives the reports of those that are not.
pub(super) async fn late_nodes(hosts: &[&Host], limit: Duration) -> Vec<NodeReport> {
    let deadline = Instant::now() + limit;
    let mut starting: FuturesUnordered<_> = hosts.iter().map(|host| host.ready()).collect();
    loop {
        if let Ok(Some(())) = timeout_at(deadline.min(Instant::now() + STALL_TIMEOUT), starting.next()).await {
            continue;
        }
        let late = hosts.iter().filter(|host| host.state() != NodeState::Up);
        let reports = join_all(late.map(|host| host.report())).await;
        // Nodes that have no complaint are only slow, as on a busy machine.
        if starting.is_empty() || Instant::now() >= deadline || reports.iter().any(|node| !node.events.is_empty()) {
            return reports;
        }
    }
}

/// Nodes that wait for the same thing are named together.
pub(super) fn explain(late: &[NodeReport]) -> String {
    let mut groups: Vec<(String, Vec<&str>)> = Vec::new();
    for node in late {
        let why = waiting_for(node);
        match groups.iter_mut().find(|(known, _)| *known == why) {
            Some((_, names)) => names.push(&node.name),
            None => groups.push((why, vec![&node.name])),
        }
    }
    let sentences =
        groups.iter().map(|(why, names)| format!("{} did not come up, waiting for {why}", names.join(", ")));
    Vec::from_iter(sentences).join("; ")
}

fn waiting_for(node: &NodeReport) -> String {
    let partners = node.n32.iter().filter(|context| !context.established).map(|context| context.plmns.join("+"));
    let partners = Vec::from_iter(partners).join(" and ");
    let awaited =
        if partners.is_empty() { "registration at the NRF".to_owned() } else { format!("N32 with {partners}") };
    match node.events.last() {
        Some(event) => format!("{awaited} ({})", event.text),
        None => awaited,
    }
}
