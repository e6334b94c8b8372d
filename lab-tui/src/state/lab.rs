//! The nodes now, their rates, and a few minutes of their past.

use std::{
    collections::{BTreeMap, VecDeque},
    sync::Arc,
};

use lab_api::{
    Status,
    admin::{BindingReport, Histogram, NodeReport, NodeState},
};

use super::{FeedEntry, QueueRates, Rates, feed::Feed};

/// Rates are taken over this many reports, so that gentle traffic does not flicker.
const WINDOW: usize = 3;
/// Samples kept: one for each column of the widest chart.
const HISTORY: usize = 300;
/// Moved bindings kept after their holders have gone on to report others.
const MAX_MOVES: usize = 50;

#[derive(Debug, Clone, Default)]
pub(crate) struct Lab {
    pub(crate) status: Arc<Status>,
    /// In the order of `status.nodes`.
    nodes: Vec<NodeHistory>,
    earlier: VecDeque<Arc<Status>>,
    /// The whole lab, oldest first.
    pub(crate) totals: VecDeque<Totals>,
    feed: Feed,
    /// Each with its holder, newest first.
    moved: Vec<(String, BindingReport)>,
}

#[derive(Debug, Clone, Default)]
struct NodeHistory {
    rates: Rates,
    history: VecDeque<(f64, f64)>,
}

/// The whole lab between two reports.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Totals {
    pub(crate) requests: f64,
    pub(crate) errors: f64,
    /// The 95th percentile.
    pub(crate) latency_us: f64,
}

/// A node's report, and what the dashboard has worked out about it.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Node<'a> {
    pub(crate) index: usize,
    pub(crate) report: &'a NodeReport,
    pub(crate) rates: &'a Rates,
    /// Offered and served each second, oldest first.
    pub(crate) history: &'a VecDeque<(f64, f64)>,
}

impl Node<'_> {
    pub(crate) fn is(&self, nf_type: &str) -> bool {
        self.report.nf_type == nf_type
    }

    /// The greatest reduction that it asks of its peers.
    pub(crate) fn reduction(&self) -> Option<u8> {
        self.report.load.oci_sent.iter().map(|oci| oci.metric).max().filter(|&metric| metric > 0)
    }

    pub(crate) fn is_overloaded(&self) -> bool {
        self.reduction().is_some() || self.rates.priorities.values().any(|queue| queue.shed > 0.0)
    }
}

fn push_bounded<T>(history: &mut VecDeque<T>, sample: T, limit: usize) {
    if history.len() >= limit {
        history.pop_front();
    }
    history.push_back(sample);
}

fn rates(earlier: &Status, now: &Status) -> Vec<Rates> {
    let seconds = now.at_us.saturating_sub(earlier.at_us) as f64 / 1e6;
    let mut all: Vec<_> =
        now.nodes.iter().map(|node| Rates::between(earlier.node(&node.name), node, seconds)).collect();
    // Someone else's node tells nothing, so its senders speak for it.
    for (index, node) in now.nodes.iter().enumerate().filter(|(_, node)| node.state == NodeState::External) {
        let links = all.iter().flat_map(|rates| &rates.links).filter(|link| link.to == node.name);
        let (requests, errors) = links.fold((0.0, 0.0), |sum, link| (sum.0 + link.requests, sum.1 + link.errors));
        all[index].received = requests;
        all[index].errors = errors;
    }
    all
}

impl Lab {
    pub(crate) fn advance(&mut self, now: Arc<Status>) {
        let restarted = !self.status.run.is_empty() && now.run != self.status.run;
        let names = |status: &Status| status.nodes.iter().map(|node| node.name.clone()).collect::<Vec<_>>();
        // Counters of another run, or of other nodes, cannot be subtracted from these.
        if now.run != self.status.run || names(&now) != names(&self.status) {
            *self = Self { nodes: vec![NodeHistory::default(); now.nodes.len()], ..Self::default() };
        }
        if let Some(last) = self.earlier.back() {
            let mut total = Totals::default();
            let mut latency = Histogram::default();
            for ((node, rates), report) in self.nodes.iter_mut().zip(rates(last, &now)).zip(&now.nodes) {
                let queue = rates.queue();
                push_bounded(&mut node.history, (queue.offered, rates.passed(report)), HISTORY);
                total.requests += rates.received;
                total.errors += rates.errors;
                latency.add(&rates.latency);
            }
            total.latency_us = latency.quantile(0.95).map_or(0.0, |bound| bound.as_micros() as f64);
            push_bounded(&mut self.totals, total, HISTORY);
        }
        // Charts use the last interval alone; the figures beside them are averaged over the window.
        let smoothed = rates(self.earlier.front().unwrap_or(&now), &now);
        self.nodes.iter_mut().zip(smoothed).for_each(|(node, rates)| node.rates = rates);
        self.feed.advance(&self.status, &now);
        // After the nodes' own events of the start, which would bury it.
        if restarted {
            self.feed.add(now.at_us, "the lab", "was restarted".into());
        }
        self.note_moves(&now);
        push_bounded(&mut self.earlier, now.clone(), WINDOW);
        self.status = now;
    }

    /// Takes in the whole of a recording. Its figures are averages from its start to its end.
    pub(crate) fn replay(&mut self, statuses: Vec<Status>) {
        let Some(first) = statuses.first().cloned() else { return };
        statuses.into_iter().for_each(|status| self.advance(status.into()));
        self.nodes.iter_mut().zip(rates(&first, &self.status)).for_each(|(node, rates)| node.rates = rates);
    }

    fn note_moves(&mut self, now: &Status) {
        for node in &now.nodes {
            let is_reported = |old: &BindingReport| node.bindings.iter().any(|new| new.resource == old.resource);
            self.moved.retain(|(holder, old)| *holder != node.name || !is_reported(old));
            let moved = node.bindings.iter().filter(|binding| binding.moved_from.is_some());
            self.moved.extend(moved.map(|binding| (node.name.clone(), binding.clone())));
        }
        self.moved.sort_by_key(|(_, binding)| std::cmp::Reverse(binding.at_us));
        self.moved.truncate(MAX_MOVES);
    }

    pub(crate) fn nodes(&self) -> impl Iterator<Item = Node<'_>> {
        let pairs = self.status.nodes.iter().zip(&self.nodes).enumerate();
        pairs.map(|(index, (report, node))| Node { index, report, rates: &node.rates, history: &node.history })
    }

    /// The node most worth a look: an overloaded one, a faulted or stopped one, or else the first.
    pub(crate) fn most_notable(&self) -> usize {
        let faulted = || {
            self.nodes().find(|node| {
                node.report.failure.is_some()
                    || !node.report.faults.is_empty()
                    || node.report.state == NodeState::Stopped
            })
        };
        self.nodes().find(Node::is_overloaded).or_else(faulted).map_or(0, |node| node.index)
    }

    /// Newest first.
    pub(crate) fn feed(&self) -> impl Iterator<Item = &FeedEntry> {
        self.feed.0.iter()
    }

    /// Each priority, over all nodes.
    pub(crate) fn priorities(&self) -> BTreeMap<u8, QueueRates> {
        let mut all = BTreeMap::<u8, QueueRates>::new();
        for (priority, queue) in self.nodes.iter().flat_map(|node| &node.rates.priorities) {
            all.entry(*priority).or_default().add(queue);
        }
        all
    }

    /// Bindings with their holders: the latest moves, and then the newest of those that have not moved.
    pub(crate) fn bindings(&self) -> Vec<(&str, &BindingReport)> {
        let held = self.status.nodes.iter().flat_map(|node| node.bindings.iter().map(|it| (node.name.as_str(), it)));
        let mut settled: Vec<_> = held.filter(|(_, binding)| binding.moved_from.is_none()).collect();
        settled.sort_by_key(|(_, binding)| std::cmp::Reverse(binding.at_us));
        self.moved.iter().map(|(holder, binding)| (holder.as_str(), binding)).chain(settled).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{Scene, status};

    fn received(lab: &Lab, name: &str) -> f64 {
        lab.nodes().find(|node| node.report.name == name).unwrap().rates.received
    }

    #[test]
    fn a_rate_is_the_difference_of_two_reports() {
        let mut lab = Lab::default();
        lab.advance(status(Scene::Idle, 100).into());
        assert_eq!(received(&lab, "home-udm1"), 0.0);
        lab.advance(status(Scene::Idle, 102).into());
        assert_eq!(received(&lab, "home-udm1"), 12.0);
    }

    #[test]
    fn a_node_that_answers_again_shows_no_spike_and_repeats_no_event() {
        let mut lab = Lab::default();
        for second in 100..103 {
            let mut now = status(Scene::Idle, second);
            let node = now.nodes.iter_mut().find(|node| node.name == "home-sepp").unwrap();
            if second == 101 {
                node.state = NodeState::Unreachable;
                node.requests = 0;
                node.events = Vec::new();
            }
            lab.advance(now.into());
        }
        assert!(lab.totals.iter().all(|total| total.requests < 400.0), "{:?}", lab.totals);
        let told: Vec<_> = lab.feed().filter(|entry| entry.nodes == ["home-sepp"]).map(|entry| &entry.text).collect();
        assert_eq!(told, ["answers again", "no longer answers on its admin side", "agreed PRINS with visited-sepp"]);
    }

    #[test]
    fn a_move_is_listed_once_and_outlasts_its_report() {
        let mut lab = Lab::default();
        for (scene, second) in [(Scene::Troubled, 1), (Scene::Troubled, 2), (Scene::Idle, 3)] {
            lab.advance(status(scene, second).into());
            let moved: Vec<_> = lab.bindings().iter().map(|(_, binding)| binding.moved_from.as_deref()).collect();
            assert_eq!(moved, [Some("home-smf1"), None]);
        }
    }

    #[test]
    fn history_is_bounded_and_begins_again_with_a_new_run() {
        let mut lab = Lab::default();
        (0..HISTORY as u64 + 5).for_each(|second| lab.advance(status(Scene::Idle, second).into()));
        assert_eq!((lab.totals.len(), lab.nodes[0].history.len(), lab.earlier.len()), (HISTORY, HISTORY, WINDOW));
        let mut restarted = status(Scene::Idle, 1);
        restarted.run = "second".into();
        lab.advance(restarted.into());
        assert!(lab.totals.is_empty() && lab.feed().any(|entry| entry.text == "was restarted"));
    }
}
