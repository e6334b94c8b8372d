//! Rates, from the difference between two reports of a node.

use std::collections::BTreeMap;

use sbi_common::admin::{Histogram, NodeReport, NodeState};

use crate::text::units::share;

/// What one node did each second, lately.
#[derive(Debug, Clone, Default)]
pub(crate) struct Meters {
    pub(crate) received: f64,
    pub(crate) errors: f64,
    pub(crate) latency: Histogram,
    pub(crate) links: Vec<LinkRate>,
    pub(crate) priorities: BTreeMap<u8, Service>,
    /// The share of its own requests that it sent elsewhere for overload.
    pub(crate) diverted: f64,
    /// The share that it gave up on for overload.
    pub(crate) throttled: f64,
}

#[derive(Debug, Clone)]
pub(crate) struct LinkRate {
    pub(crate) to: String,
    pub(crate) requests: f64,
    pub(crate) errors: f64,
}

/// How a queue treated some requests, each second; `queued` is a count.
#[derive(Debug, Clone, Default)]
pub(crate) struct Service {
    pub(crate) offered: f64,
    pub(crate) served: f64,
    pub(crate) shed: f64,
    pub(crate) queued: u64,
    pub(crate) latency: Histogram,
}

impl Service {
    pub(crate) fn add(&mut self, other: &Self) {
        self.offered += other.offered;
        self.served += other.served;
        self.shed += other.shed;
        self.queued = self.queued.saturating_add(other.queued);
        self.latency.add(&other.latency);
    }

    pub(crate) fn total<'a>(parts: impl IntoIterator<Item = &'a Self>) -> Self {
        let mut total = Self::default();
        parts.into_iter().for_each(|part| total.add(part));
        total
    }

    pub(crate) fn shed_share(&self) -> f64 {
        share(self.shed, self.served + self.shed)
    }
}

impl Meters {
    pub(super) fn between(then: Option<&NodeReport>, now: &NodeReport, seconds: f64) -> Self {
        // A node that could not be asked reported no counters to subtract.
        let then = then.filter(|then| then.state != NodeState::Unreachable).unwrap_or(now);
        let rate = |now: u64, then: u64| if seconds > 0.0 { now.saturating_sub(then) as f64 / seconds } else { 0.0 };
        let links = now.links.iter().map(|link| {
            let before = then.links.iter().find(|before| before.to == link.to).cloned().unwrap_or_default();
            let (requests, errors) = (rate(link.requests, before.requests), rate(link.errors, before.errors));
            LinkRate { to: link.to.clone(), requests, errors }
        });
        let priorities = now.load.priorities.iter().map(|row| {
            let before = then.load.priorities.iter().find(|before| before.priority == row.priority);
            let before = before.cloned().unwrap_or_default();
            let service = Service {
                offered: rate(row.offered, before.offered),
                served: rate(row.served, before.served),
                shed: rate(row.shed, before.shed),
                queued: row.queued,
                latency: row.latency.since(&before.latency),
            };
            (row.priority, service)
        });
        let wanted = rate(now.load.wanted, then.load.wanted);
        Self {
            received: rate(now.requests, then.requests),
            errors: rate(now.errors, then.errors),
            latency: now.latency.since(&then.latency),
            links: links.collect(),
            priorities: priorities.collect(),
            diverted: share(rate(now.load.diverted, then.load.diverted), wanted),
            throttled: share(rate(now.load.throttled, then.load.throttled), wanted),
        }
    }

    pub(crate) fn sent(&self) -> f64 {
        self.links.iter().map(|link| link.requests).sum()
    }

    /// Every priority together.
    pub(crate) fn service(&self) -> Service {
        Service::total(self.priorities.values())
    }
}
