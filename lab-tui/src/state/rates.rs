//! Rates, from the difference between two reports of a node.

use std::collections::BTreeMap;

use lab_api::{
    admin::{Histogram, NodeReport, NodeState},
    text::units::share,
};

/// What one node did each second, lately.
#[derive(Debug, Clone, Default)]
pub(crate) struct Rates {
    pub(crate) received: f64,
    pub(crate) errors: f64,
    pub(crate) latency: Histogram,
    pub(crate) links: Vec<LinkRate>,
    pub(crate) priorities: BTreeMap<u8, QueueRates>,
    /// The share of its own requests that it sent elsewhere for overload.
    pub(crate) diverted: f64,
    /// The share that it gave up on for overload.
    pub(crate) throttled: f64,
    /// The same, as requests a second.
    throttled_rate: f64,
}

#[derive(Debug, Clone)]
pub(crate) struct LinkRate {
    pub(crate) to: String,
    pub(crate) requests: f64,
    pub(crate) errors: f64,
}

/// How a queue treated some requests, each second; `queued` is a count.
#[derive(Debug, Clone, Default)]
pub(crate) struct QueueRates {
    pub(crate) offered: f64,
    pub(crate) served: f64,
    pub(crate) shed: f64,
    pub(crate) queued: u64,
    pub(crate) latency: Histogram,
}

impl QueueRates {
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

impl Rates {
    pub(super) fn between(earlier: Option<&NodeReport>, now: &NodeReport, seconds: f64) -> Self {
        // A node that could not be asked reported no counters to subtract.
        let earlier = earlier.filter(|earlier| earlier.state != NodeState::Unreachable).unwrap_or(now);
        let rate =
            |now: u64, earlier: u64| if seconds > 0.0 { now.saturating_sub(earlier) as f64 / seconds } else { 0.0 };
        let links = now.links.iter().map(|link| {
            let before = earlier.links.iter().find(|before| before.to == link.to).cloned().unwrap_or_default();
            let requests = rate(link.requests, before.requests);
            let errors = rate(link.errors, before.errors);
            LinkRate { to: link.to.clone(), requests, errors }
        });
        let priorities = now.load.priorities.iter().map(|row| {
            let before = earlier.load.priorities.iter().find(|before| before.priority == row.priority);
            let before = before.cloned().unwrap_or_default();
            let queue = QueueRates {
                offered: rate(row.offered, before.offered),
                served: rate(row.served, before.served),
                shed: rate(row.shed, before.shed),
                queued: row.queued,
                latency: row.latency.since(&before.latency),
            };
            (row.priority, queue)
        });
        let wanted = rate(now.load.wanted, earlier.load.wanted);
        Self {
            received: rate(now.requests, earlier.requests),
            errors: rate(now.errors, earlier.errors),
            latency: now.latency.since(&earlier.latency),
            links: links.collect(),
            priorities: priorities.collect(),
            diverted: share(rate(now.load.diverted, earlier.load.diverted), wanted),
            throttled_rate: rate(now.load.throttled, earlier.load.throttled),
            throttled: share(rate(now.load.throttled, earlier.load.throttled), wanted),
        }
    }

    pub(crate) fn sent(&self) -> f64 {
        self.links.iter().map(|link| link.requests).sum()
    }

    /// What it really served. A request that a proxy throttles has passed its queue, but gets nowhere.
    pub(crate) fn passed(&self, node: &NodeReport) -> f64 {
        let is_proxy = ["SCP", "SEPP"].contains(&node.nf_type.as_str());
        (self.queue().served - if is_proxy { self.throttled_rate } else { 0.0 }).max(0.0)
    }

    /// Every priority together.
    pub(crate) fn queue(&self) -> QueueRates {
        QueueRates::total(self.priorities.values())
    }
}
