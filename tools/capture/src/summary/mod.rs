//! What went wrong in a run of hops, gathered as they pass and in bounded memory.

mod calls;
mod text;

use std::collections::BTreeMap;

pub use calls::{Failure, HopSummary, SlowCall};
use calls::{Failures, SlowCalls};
use hashlink::LinkedHashMap;
use sbi_types::{admin::Finding, flow::Hop};
use serde::Serialize;
pub use text::Text;

use crate::{Coverage, Node, Part, Provenance};

const MAX_UES: usize = 100_000;
const MAX_NODES: usize = 20_000;

/// All that `sbilab inspect` shows.
#[derive(Debug, Clone, Default, Serialize)]
#[non_exhaustive]
pub struct Summary {
    /// Requests, each counted at every hop where it was seen.
    pub hops: u64,
    /// Of those, the ones that no other hop caused.
    pub calls: u64,
    /// How many hops got each status.
    pub statuses: BTreeMap<u16, u64>,
    /// Hops that got no response.
    pub unanswered: u64,
    /// Hops whose outcome the capture does not show.
    pub unknown_status: u64,
    /// Hops of which the capture lacks some headers.
    pub incomplete: u64,
    /// When the first request was sent, in microseconds since 1970.
    pub start_us: u64,
    /// When the last response came.
    pub end_us: u64,
    /// The nodes, by name.
    pub nodes: Vec<NodeSummary>,
    /// The UEs, those with failures first.
    pub ues: Vec<UeSummary>,
    /// Whether there were more UEs than are listed.
    pub has_more_ues: bool,
    /// Failed and unanswered calls, alike ones together, the earliest first.
    pub failures: Vec<Failure>,
    /// How many calls failed, those of kinds beyond the list's limit included.
    pub failed_calls: u64,
    /// How long a call takes before it counts as slow.
    pub slow_us: u64,
    /// How many calls were slow.
    pub slow_calls: u64,
    /// The slowest of them.
    pub slow: Vec<SlowCall>,
    /// Departures from the specifications. The rules are the caller's, who fills this in.
    pub findings: Vec<Finding>,
    /// What could not be read, and what could not be checked.
    pub remarks: Vec<String>,
    /// The same in numbers, for a capture.
    pub coverage: Option<Coverage>,
}

/// A node and its traffic.
#[derive(Debug, Clone, Default, Serialize)]
#[non_exhaustive]
pub struct NodeSummary {
    /// Who it is.
    #[serde(flatten)]
    pub node: Node,
    /// Requests that it sent.
    pub sent: u64,
    /// Requests that it got.
    pub received: u64,
    /// Of those, the ones that got an error or no response.
    pub failed: u64,
}

/// A UE and its traffic.
#[derive(Debug, Clone, Default, Serialize)]
#[non_exhaustive]
pub struct UeSummary {
    /// Its SUPI, or its SUCI if no hop shows the SUPI.
    pub supi: String,
    /// Hops about it.
    pub hops: u64,
    /// Of those, the ones that got an error or no response.
    pub failed: u64,
}

/// Makes a [`Summary`] from hops, which must come after their parents.
#[derive(Debug)]
pub struct Summarizer {
    summary: Summary,
    nodes: BTreeMap<String, NodeSummary>,
    /// Each UE's hops and failed hops.
    ues: LinkedHashMap<String, (u64, u64)>,
    failures: Failures,
    slow: SlowCalls,
}

impl Summarizer {
    /// `nodes` are those that are known beforehand. A call that takes `slow_us` is slow.
    pub fn new(nodes: &[Node], slow_us: u64) -> Self {
        let known = |node: &Node| (node.name.clone(), NodeSummary { node: node.clone(), ..NodeSummary::default() });
        Self {
            summary: Summary { slow_us, start_us: u64::MAX, ..Summary::default() },
            nodes: nodes.iter().map(known).collect(),
            ues: LinkedHashMap::new(),
            failures: Failures::default(),
            slow: SlowCalls::new(slow_us),
        }
    }

    /// Counts a hop.
    pub fn add(&mut self, hop: &Hop) {
        let provenance = Provenance::of(hop);
        let summary = &mut self.summary;
        summary.hops += 1;
        summary.calls += u64::from(hop.parent.is_none());
        summary.start_us = summary.start_us.min(hop.start_us);
        summary.end_us = summary.end_us.max(hop.start_us.saturating_add(hop.status.map_or(0, |_| hop.duration_us)));
        summary.incomplete +=
            u64::from(provenance.lacks(Part::RequestHeaders) || provenance.lacks(Part::ResponseHeaders));
        let is_unknown = provenance.lacks(Part::Status);
        match hop.status {
            Some(status) => *summary.statuses.entry(status).or_default() += 1,
            None if is_unknown => summary.unknown_status += 1,
            None => summary.unanswered += 1,
        }
        let has_failed = hop.failed() && !is_unknown;
        if has_failed {
            self.failures.add(hop, &provenance);
        } else if hop.path().ends_with("/n32f-process") {
            self.failures.add_envelope(hop);
        }
        self.slow.add(hop, &provenance);
        if let Some(sender) = self.node(&hop.from) {
            sender.sent += 1;
        }
        if let Some(receiver) = self.node(&hop.to) {
            receiver.received += 1;
            receiver.failed += u64::from(has_failed);
        }
        if let Some(supi) = &hop.supi {
            self.count_ue(supi, has_failed);
        }
    }

    fn node(&mut self, name: &str) -> Option<&mut NodeSummary> {
        if !self.nodes.contains_key(name) && self.nodes.len() < MAX_NODES {
            let node = Node { name: name.to_owned(), ..Node::default() };
            self.nodes.insert(name.to_owned(), NodeSummary { node, ..NodeSummary::default() });
        }
        self.nodes.get_mut(name)
    }

    fn count_ue(&mut self, supi: &str, has_failed: bool) {
        if !self.ues.contains_key(supi) && self.ues.len() < MAX_UES {
            self.ues.insert(supi.to_owned(), (0, 0));
        }
        match self.ues.get_mut(supi) {
            Some((hops, failed)) => {
                *hops += 1;
                *failed += u64::from(has_failed);
            }
            None => self.summary.has_more_ues = true,
        }
    }

    /// The summary of all the hops, which came from a capture if there is a `coverage`.
    pub fn finish(self, coverage: Option<Coverage>) -> Summary {
        let mut ues: Vec<_> =
            self.ues.into_iter().map(|(supi, (hops, failed))| UeSummary { supi, hops, failed }).collect();
        ues.sort_by_key(|ue| ue.failed == 0);
        let (failed_calls, failures) = self.failures.finish();
        let (slow_calls, slow) = self.slow.finish();
        Summary {
            start_us: self.summary.start_us.min(self.summary.end_us),
            nodes: self.nodes.into_values().filter(|node| node.sent + node.received > 0).collect(),
            ues,
            failed_calls,
            failures,
            slow_calls,
            slow,
            remarks: coverage.iter().flat_map(Coverage::remarks).collect(),
            coverage,
            ..self.summary
        }
    }
}
