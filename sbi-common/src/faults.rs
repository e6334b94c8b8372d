//! The faults that a user has put on a node, and which of them meet a request.

use std::{collections::BTreeMap, fmt};

use arc_swap::ArcSwap;
use hashlink::LruCache;
use http::StatusCode;
use parking_lot::Mutex;
use sbi_types::{Cause, Problem, admin::Fault, flow::Reason, message::api_of};

/// Faults whose hits are remembered.
const COUNTED: usize = 64;

/// The faults in force at one node, and how many requests each has touched.
#[derive(Debug)]
pub struct Faults {
    in_force: ArcSwap<Vec<Fault>>,
    hits: Mutex<LruCache<String, u64>>,
}

impl Default for Faults {
    fn default() -> Self {
        Self { in_force: ArcSwap::default(), hits: LruCache::new(COUNTED).into() }
    }
}

impl Faults {
    /// Adds a fault in place of one of its kind, or clears them all.
    pub fn apply(&self, fault: &Fault) {
        self.in_force.rcu(|faults| fault.applied_to(faults));
    }

    /// Those in force.
    pub fn list(&self) -> Vec<Fault> {
        self.in_force.load().to_vec()
    }

    /// See [`NodeReport::fault_hits`](sbi_types::admin::NodeReport::fault_hits).
    pub fn hits(&self) -> BTreeMap<String, u64> {
        self.hits.lock().iter().map(|(fault, count)| (fault.clone(), *count)).collect()
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.in_force.load().is_empty()
    }

    /// The faults that meet a request for `path`: its delays, then at most one that answers it.
    /// `draw` gives a random number below 100.
    pub(crate) fn meeting(&self, path: &str, may_redirect: bool, draw: impl Fn() -> u64) -> Vec<Fault> {
        // As in flow records, a path with no version, such as the NRF's /oauth2/token, goes by its first segment.
        let service = api_of(path).map(|api| api.name).or_else(|| path.split('/').nth(1));
        let in_force = self.in_force.load();
        let in_scope = || in_force.iter().filter(|fault| fault.service().is_none_or(|only| service == Some(only)));
        let delays = in_scope().filter(|fault| matches!(fault, Fault::Delay { .. }));
        let answer = in_scope().find(|fault| match fault {
            Fault::Reject { percent, .. } => draw() < u64::from(*percent),
            Fault::Redirect { .. } => may_redirect,
            _ => false,
        });
        let met: Vec<Fault> = delays.chain(answer).cloned().collect();
        for fault in &met {
            let key = fault.to_string();
            let mut hits = self.hits.lock();
            let count = hits.peek(&key).map_or(1, |count| count + 1);
            hits.insert(key, count);
        }
        met
    }
}

/// The answer of a node that a fault makes reject a request.
pub(crate) fn rejection(node: &str, status: Option<u16>, cause: Option<&str>) -> Problem {
    let status = status.and_then(|status| StatusCode::from_u16(status).ok());
    let status = status.or_else(|| Some(Cause::named(cause?)?.status())).unwrap_or(StatusCode::SERVICE_UNAVAILABLE);
    let problem = Problem::of_status(status, format!("a fault makes {node} reject this request"));
    match cause.or((status == StatusCode::SERVICE_UNAVAILABLE).then_some(Cause::NF_CONGESTION.name())) {
        Some(cause) => problem.with("cause", cause),
        None => problem,
    }
}

pub(crate) struct Injected(pub Fault);

impl Reason for Injected {
    fn code(&self) -> &'static str {
        "fault"
    }

    fn clause(&self) -> &'static str {
        "a fault"
    }
}

impl fmt::Display for Injected {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
