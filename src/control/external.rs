//! What the control service can do with someone else's node: put faults on the way to it, and run its command.

use std::{sync::Arc, time::SystemTime};

use http::StatusCode;
use parking_lot::Mutex;
use sbi_common::{
    ExternalNode, Problem,
    admin::{Fault, NodeReport},
    flow::Hop,
};
use serde_json::{Value, json};

use super::journal::Journal;
use crate::external::{OUTPUT_COMMAND, Process};

/// The control service's hold on an external node.
#[derive(Default)]
pub(crate) struct External {
    /// What the lab's nodes share of it, if they are in this process.
    pub(crate) shared: Option<Arc<ExternalNode>>,
    pub(crate) process: Option<Arc<Process>>,
}

impl External {
    pub(super) fn report(&self, report: &mut NodeReport) {
        if let Some(shared) = &self.shared {
            report.faults = shared.faults.list();
            report.fault_hits = shared.faults.hits();
        }
        if let Some(process) = &self.process {
            report.state = process.state();
            report.exit = process.unasked_exit();
        }
    }

    pub(super) async fn fault(
        &self,
        node: NodeReport,
        fault: Fault,
        journal: &Arc<Mutex<Journal>>,
    ) -> Result<(), Problem> {
        fault.check()?;
        let refuse =
            |why: &str| Problem::of_status(StatusCode::BAD_REQUEST, format!("{} is external: {why}", node.name));
        let process =
            || self.process.clone().ok_or_else(|| refuse("give it a `command` for the lab to stop and start it"));
        // A stop or start runs to its end even if the client goes away.
        let change = match fault {
            Fault::Stop { abrupt } => {
                let process = process()?;
                tokio::spawn(async move {
                    process.stop(abrupt).await;
                    Ok(())
                })
            }
            Fault::Start => tokio::spawn(start(process()?, node.clone(), journal.clone())),
            Fault::Delay { .. } | Fault::Reject { .. } | Fault::Clear => {
                let shared =
                    self.shared.as_ref().ok_or_else(|| refuse("faults on the way to it need a lab in one process"))?;
                shared.faults.apply(&fault);
                tracing::info!(node = node.name, "{fault}");
                return Ok(());
            }
            _ => return Err(refuse("only delays and rejections can be put on the way to it")),
        };
        let changed = change.await.map_err(|error| error.to_string()).flatten();
        changed.map_err(|why| Problem::of_status(StatusCode::INTERNAL_SERVER_ERROR, why))
    }

    /// Its one admin command gives what its program has printed. Nothing here can name a program.
    pub(super) fn command(&self, name: &str) -> Option<Value> {
        self.process.as_ref().filter(|_| name == OUTPUT_COMMAND).map(|process| json!({ "lines": process.output() }))
    }
}

/// Starts a node's command, and waits until it is ready.
pub(super) async fn start(process: Arc<Process>, node: NodeReport, journal: Arc<Mutex<Journal>>) -> Result<(), String> {
    // A profile from an earlier run may still be at the NRF, so only a new registration counts.
    let since_us = SystemTime::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_micros() as u64);
    let first = journal.lock().end();
    let attempts = || -> Vec<Arc<Hop>> {
        let hops = journal.lock().all_after(first).hops.into_iter();
        hops.filter(|hop| hop.start_us >= since_us && is_registration_of(&node, hop)).collect()
    };
    let Err(why) = process.start(|| attempts().iter().any(|hop| !hop.failed())).await else { return Ok(()) };
    let refusal = attempts().last().filter(|hop| hop.failed()).map(|hop| {
        let problem = hop.response.json().unwrap_or_default();
        let detail = problem["detail"].as_str().unwrap_or_default();
        format!("\n{} refused its registration with {}: {detail}", hop.to, hop.status.unwrap_or_default())
    });
    Err(process.explain(&(why + &refusal.unwrap_or_default())))
}

fn is_registration_of(node: &NodeReport, hop: &Hop) -> bool {
    hop.method == "PUT" && hop.service() == "nnrf-nfm" && (hop.from == node.name || hop.uri.contains(&node.instance_id))
}

/// Gives external nodes the counts that the others have of them, and their names in the NRFs' registries.
pub(super) fn complete_reports(nodes: &mut [NodeReport]) {
    let externals: Vec<NodeReport> = nodes.iter().filter(|node| node.external).cloned().collect();
    if externals.is_empty() {
        return;
    }
    let names: Vec<String> = nodes.iter().map(|node| node.name.clone()).collect();
    let links: Vec<_> = nodes.iter().flat_map(|node| node.links.clone()).collect();
    for node in nodes {
        for link in links.iter().filter(|link| node.external && link.to == node.name) {
            node.requests += link.requests;
            node.errors += link.errors;
        }
        let profiles = node.registry.iter_mut().flat_map(|registry| &mut registry.profiles);
        for profile in profiles.filter(|profile| !names.contains(&profile.name)) {
            let mut candidates = externals.iter().filter(|it| it.plmn == node.plmn && it.nf_type == profile.nf_type);
            if let (Some(only), None) = (candidates.next(), candidates.next()) {
                profile.name.clone_from(&only.name);
            }
        }
    }
}
