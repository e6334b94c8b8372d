//! What a node counts and records.

mod events;

use std::sync::{
    Arc,
    atomic::{AtomicU64, Ordering::Relaxed},
};

use hashlink::LruCache;
use parking_lot::Mutex;
use sbi_types::build;

pub use self::events::Events;
use crate::{
    admin::{Finding, Link, NodeReport, SharedHistogram},
    config::NodeConfig,
    faults::Faults,
    flow::Recorder,
};

const FINDINGS: usize = 200;
const NEXT_HOPS: usize = 200;
/// Text that came from a peer is cut to this many characters.
const TEXT: usize = 300;

/// The peer, what it did, the clause, and whether that is a violation.
type FindingKey = (String, String, &'static str, bool);

/// What a node has counted and recorded. It outlives the node's stops and starts.
pub(crate) struct Monitor {
    pub received: Counts,
    pub latency: SharedHistogram,
    /// Requests that the node set out to send, and of those the ones that overload control diverted or dropped.
    pub wanted: AtomicU64,
    pub diverted: AtomicU64,
    pub throttled: AtomicU64,
    pub binding_moves: AtomicU64,
    pub recorder: Recorder,
    pub faults: Faults,
    links: Mutex<LruCache<Arc<str>, Arc<Counts>>>,
    findings: Mutex<LruCache<FindingKey, u64>>,
    events: Events,
}

#[derive(Default)]
pub(crate) struct Counts {
    pub requests: AtomicU64,
    pub errors: AtomicU64,
}

fn shortened(text: &str) -> String {
    text.chars().take(TEXT).collect()
}

impl Monitor {
    pub(crate) fn new(config: &NodeConfig) -> Self {
        Self {
            received: Counts::default(),
            latency: SharedHistogram::default(),
            wanted: 0.into(),
            diverted: 0.into(),
            throttled: 0.into(),
            binding_moves: 0.into(),
            recorder: Recorder::new(&config.name, config.mechanisms.recording, config.limits.recorded_calls),
            faults: Faults::default(),
            links: LruCache::new(NEXT_HOPS).into(),
            findings: LruCache::new(FINDINGS).into(),
            events: Events::new(&config.name),
        }
    }

    pub(crate) fn counts_to(&self, to: &Arc<str>) -> Arc<Counts> {
        let mut links = self.links.lock();
        let counts = links.get(to).cloned().unwrap_or_default();
        links.insert(to.clone(), counts.clone());
        counts
    }

    /// Notes something about a peer that an operator should know, whether or not a clause forbids it.
    pub(crate) fn finding(&self, peer: &str, what: &str, clause: &'static str) {
        self.count_finding(peer, what, clause, false);
    }

    /// Counts a finding, and logs it the first time.
    pub(crate) fn count_finding(&self, peer: &str, what: &str, clause: &'static str, violation: bool) {
        let key = (shortened(peer), shortened(what), clause, violation);
        let count = {
            let mut findings = self.findings.lock();
            let count = findings.peek(&key).map_or(1, |count| count + 1);
            findings.insert(key, count);
            count
        };
        if count == 1 && self.events.may_log().is_some() {
            tracing::debug!(node = self.events.node(), peer, clause, "{}", Events::one_line(what));
        }
    }

    pub(crate) fn events(&self) -> &Events {
        &self.events
    }

    pub(crate) fn report(&self, report: &mut NodeReport) {
        report.requests = self.received.requests.load(Relaxed);
        report.errors = self.received.errors.load(Relaxed);
        report.latency = self.latency.snapshot();
        report.binding_moves = self.binding_moves.load(Relaxed);
        report.faults = self.faults.list();
        report.fault_hits = self.faults.hits();
        report.events = self.events.recent();
        report.load.wanted = self.wanted.load(Relaxed);
        report.load.diverted = self.diverted.load(Relaxed);
        report.load.throttled = self.throttled.load(Relaxed);
        let link = |(to, counts): (&Arc<str>, &Arc<Counts>)| {
            build!(Link {
                to: to.to_string(),
                requests: counts.requests.load(Relaxed),
                errors: counts.errors.load(Relaxed),
            })
        };
        report.links = self.links.lock().iter().map(link).collect();
        report.links.sort_by(|a, b| a.to.cmp(&b.to));
        let finding = |((peer, what, clause, violation), &count): (&FindingKey, &u64)| {
            build!(Finding {
                peer: peer.clone(),
                what: what.clone(),
                clause: (*clause).to_owned(),
                count,
                violation: *violation
            })
        };
        report.findings = self.findings.lock().iter().map(finding).collect();
        report.findings.sort_by(|a, b| (&a.peer, &a.what).cmp(&(&b.peer, &b.what)));
    }
}
