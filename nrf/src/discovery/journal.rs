//! What discoveries found and left out, for flow records and the dashboard. It is kept typed, and
//! put into words only when someone looks.

use std::{
    collections::VecDeque,
    fmt,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::{SystemTime, UNIX_EPOCH},
};

use parking_lot::Mutex;
use sbi_common::{Node, admin::DiscoveryReport, call, flow::Reason};

use super::{matching::Mismatch, search::Search};
use crate::{
    client::Client,
    json::shortened,
    names::nf_name,
    profile::joined,
    query::{Query, decoded},
};

/// How many discoveries are kept, and about how many a second are explained.
const KEPT: usize = 32;
const SPACING_US: u64 = 1_000_000 / KEPT as u64;

/// How many of the NFs found are named.
const MAX_NAMED: usize = 8;

#[derive(Default)]
pub(crate) struct Journal {
    latest: Mutex<VecDeque<Arc<Outcome>>>,
    /// The time up to which the budget for explaining is spent.
    spent_until_us: AtomicU64,
}

struct Outcome {
    at_us: u64,
    requester: String,
    text: String,
    query: Query,
    found: Vec<String>,
    more_found: usize,
    left_out: Vec<(String, Mismatch)>,
    more_left_out: usize,
}

impl Journal {
    /// Explains a search if its call is being recorded, or if the budget allows.
    pub(crate) fn record(&self, node: &Node, client: &Client, text: &str, search: &Search, shown: usize) {
        let at_us = SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |since| since.as_micros() as u64);
        // A token bucket in one number, which may lag a second behind the clock.
        let spend = |until: u64| (until <= at_us).then(|| until.max(at_us.saturating_sub(1_000_000)) + SPACING_US);
        let is_recorded = call::is_recorded();
        if self.spent_until_us.fetch_update(Ordering::Relaxed, Ordering::Relaxed, spend).is_err() && !is_recorded {
            return;
        }
        let (left_out, more_left_out) = search.left_out(shown);
        let outcome = Arc::new(Outcome {
            at_us,
            requester: client.name(),
            text: shortened(text, 1000).to_owned(),
            query: search.query.clone(),
            found: search.matches.iter().take(shown.min(MAX_NAMED)).map(|it| nf_name(node, it.profile)).collect(),
            more_found: shown.saturating_sub(MAX_NAMED),
            left_out: left_out.into_iter().map(|(profile, mismatch)| (nf_name(node, &profile), mismatch)).collect(),
            more_left_out,
        });
        if is_recorded {
            call::decide(Step::Found(outcome.clone()));
            (0..outcome.reasons()).for_each(|at| call::decide(Step::LeftOut(outcome.clone(), at)));
        }
        let mut latest = self.latest.lock();
        latest.truncate(KEPT - 1);
        latest.push_front(outcome);
    }

    /// The latest discoveries, newest first.
    pub(crate) fn report(&self) -> Vec<DiscoveryReport> {
        let latest = self.latest.lock().clone();
        latest.iter().map(|outcome| outcome.report()).collect()
    }
}

impl Outcome {
    fn reasons(&self) -> usize {
        self.left_out.len() + usize::from(self.more_left_out > 0)
    }

    fn reason(&self, at: usize) -> String {
        match self.left_out.get(at) {
            Some((name, mismatch)) => format!("{name}: {}", mismatch.explain(&self.query)),
            None => format!("{} more of type {}", self.more_left_out, self.query.target),
        }
    }

    fn report(&self) -> DiscoveryReport {
        let mut report = DiscoveryReport::default();
        report.at_us = self.at_us;
        report.requester.clone_from(&self.requester);
        report.query = decoded(&self.text).into_owned();
        report.found.clone_from(&self.found);
        report.found.extend((self.more_found > 0).then(|| format!("{} more", self.more_found)));
        report.left_out = (0..self.reasons()).map(|at| self.reason(at)).collect();
        report
    }
}

/// One line of an outcome, as a decision in the flow record.
enum Step {
    Found(Arc<Outcome>),
    LeftOut(Arc<Outcome>, usize),
}

impl Reason for Step {
    fn code(&self) -> &'static str {
        match self {
            Self::Found(outcome) if outcome.found.is_empty() => "found-nothing",
            Self::Found(_) => "found",
            Self::LeftOut(..) => "left-out",
        }
    }

    fn clause(&self) -> &'static str {
        match self {
            Self::LeftOut(outcome, at) if matches!(outcome.left_out.get(*at), Some((_, Mismatch::Denied(_)))) => {
                "TS 29.510 6.1.6.2.2"
            }
            _ => "TS 29.510 5.3.2.2",
        }
    }
}

impl fmt::Display for Step {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::LeftOut(outcome, at) => write!(f, "left out {}", outcome.reason(*at)),
            Self::Found(outcome) => match (outcome.found.len(), outcome.more_found, outcome.reasons()) {
                (0, _, 0) => write!(f, "found no {}: none is registered", outcome.query.target),
                (0, ..) => write!(f, "found no {}", outcome.query.target),
                (_, 0, _) => write!(f, "found {}", joined(&outcome.found)),
                (_, more, _) => write!(f, "found {} and {more} more", joined(&outcome.found)),
            },
        }
    }
}
