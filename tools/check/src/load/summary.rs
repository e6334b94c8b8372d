//! What came back, counted.

use std::{collections::BTreeMap, fmt, time::Duration};

use hdrhistogram::Histogram;
use lab_api::safe;
use sbi_common::{Response, ids::Priority};
use serde::{Deserialize, Serialize};

use crate::{client::NoAnswer, error::Error};

/// A peer chooses its causes, so only this many are told apart.
const MAX_KINDS: usize = 64;

/// What came of a load. It displays as a report for a terminal.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Summary {
    /// How many requests were due. Each has a status or an error.
    pub requests: u64,
    /// The time from the first request to the last answer.
    pub seconds: f64,
    /// Answers a second.
    pub rate: f64,
    /// The answers by status.
    pub statuses: BTreeMap<u16, u64>,
    /// The answers with a ProblemDetails by cause.
    pub causes: BTreeMap<String, u64>,
    /// The requests that got no answer, by reason.
    pub errors: BTreeMap<String, u64>,
    /// The latency of those that were answered or timed out.
    pub latency_ms: Latency,
    /// The same for each priority of the mix.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub priorities: BTreeMap<u8, PrioritySummary>,
}

/// What came of the requests of one priority.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct PrioritySummary {
    /// Their answers by status.
    pub statuses: BTreeMap<u16, u64>,
    /// Their latency.
    pub latency_ms: Latency,
}

/// Percentiles of the time from when a request was due until its answer ended, in milliseconds.
#[derive(Debug, Clone, Copy, Serialize)]
#[non_exhaustive]
#[allow(missing_docs)]
pub struct Latency {
    pub p50: f64,
    pub p90: f64,
    pub p99: f64,
    pub p999: f64,
    pub max: f64,
}

#[derive(Clone)]
struct Counts {
    statuses: BTreeMap<u16, u64>,
    micros: Histogram<u64>,
}

impl Counts {
    fn add(&mut self, status: Option<u16>, latency: Duration) {
        if let Some(status) = status {
            *self.statuses.entry(status).or_default() += 1;
        }
        self.micros.saturating_record(latency.as_micros() as u64);
    }

    fn latency(&self) -> Latency {
        let at = |quantile| self.micros.value_at_quantile(quantile) as f64 / 1000.0;
        Latency { p50: at(0.5), p90: at(0.9), p99: at(0.99), p999: at(0.999), max: at(1.0) }
    }
}

pub(super) struct Recorder {
    all: Counts,
    by_priority: BTreeMap<u8, Counts>,
    causes: BTreeMap<String, u64>,
    errors: BTreeMap<String, u64>,
}

impl Recorder {
    pub(super) fn new() -> Result<Self, Error> {
        let hour_in_micros = 3_600_000_000;
        let micros = Histogram::new_with_max(hour_in_micros, 3).map_err(Error::failed)?;
        let all = Counts { statuses: BTreeMap::new(), micros };
        Ok(Self { all, by_priority: BTreeMap::new(), causes: BTreeMap::new(), errors: BTreeMap::new() })
    }

    pub(super) fn record(
        &mut self,
        outcome: &Result<Response, NoAnswer>,
        priority: Option<Priority>,
        latency: Duration,
    ) {
        match outcome {
            Ok(response) => cause_of(response).into_iter().for_each(|cause| count(&mut self.causes, cause)),
            Err(why) => count(&mut self.errors, why.to_string()),
        }
        // Leaving out a request that timed out would make the slowest node look the quickest.
        if !matches!(outcome, Ok(_) | Err(NoAnswer::TimedOut(_))) {
            return;
        }
        let status = outcome.as_ref().ok().map(|response| response.status().as_u16());
        self.all.add(status, latency);
        if let Some(priority) = priority {
            let empty = || Counts { statuses: BTreeMap::new(), micros: Histogram::new_from(&self.all.micros) };
            self.by_priority.entry(priority.get()).or_insert_with(empty).add(status, latency);
        }
    }

    pub(super) fn summary(&self, elapsed: Duration) -> Summary {
        let answered: u64 = self.all.statuses.values().sum();
        let summarized =
            |counts: &Counts| PrioritySummary { statuses: counts.statuses.clone(), latency_ms: counts.latency() };
        Summary {
            requests: answered + self.errors.values().sum::<u64>(),
            seconds: elapsed.as_secs_f64(),
            rate: answered as f64 / elapsed.as_secs_f64(),
            statuses: self.all.statuses.clone(),
            causes: self.causes.clone(),
            errors: self.errors.clone(),
            latency_ms: self.all.latency(),
            priorities: self.by_priority.iter().map(|(priority, counts)| (*priority, summarized(counts))).collect(),
        }
    }
}

fn cause_of(response: &Response) -> Option<String> {
    #[derive(Deserialize)]
    struct ProblemDetails {
        cause: String,
    }
    let body = Some(response.body()).filter(|_| !response.status().is_success())?;
    serde_json::from_slice(body).ok().map(|ProblemDetails { cause }| format!("{cause:.100}"))
}

fn count(counts: &mut BTreeMap<String, u64>, kind: String) {
    let kind = if counts.len() < MAX_KINDS || counts.contains_key(&kind) { kind } else { "(others)".to_owned() };
    *counts.entry(kind).or_default() += 1;
}

fn listed(counts: &BTreeMap<impl fmt::Display, u64>) -> String {
    let items: Vec<_> = counts.iter().map(|(kind, count)| format!("{count} × {kind}")).collect();
    if items.is_empty() { "none".to_owned() } else { safe(&items.join(", ")).into_owned() }
}

impl fmt::Display for Latency {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { p50, p90, p99, p999, max } = self;
        write!(f, "p50 {p50:.2} ms, p90 {p90:.2} ms, p99 {p99:.2} ms, p99.9 {p999:.2} ms, max {max:.2} ms")
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "Requests     {} in {:.2} s, {:.0} answers a second", self.requests, self.seconds, self.rate)?;
        writeln!(f, "Statuses     {}", listed(&self.statuses))?;
        for (label, counts) in [("Causes", &self.causes), ("No answer", &self.errors)] {
            if !counts.is_empty() {
                writeln!(f, "{label:12} {}", listed(counts))?;
            }
        }
        writeln!(f, "Latency      {}", self.latency_ms)?;
        for (priority, PrioritySummary { statuses, latency_ms }) in &self.priorities {
            writeln!(f, "Priority {priority:<3} {}\n             {latency_ms}", listed(statuses))?;
        }
        Ok(())
    }
}
