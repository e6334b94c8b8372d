//! Notable events, from every node and from the dashboard's own watching.

use std::collections::VecDeque;

use sbi_common::admin::NodeState;

use crate::api::Status;

const KEPT: usize = 200;
/// The same words from several nodes within this long make one entry.
const TOGETHER_US: u64 = 2_000_000;

#[derive(Debug, Clone)]
pub(crate) struct Entry {
    pub(crate) at_us: u64,
    pub(crate) nodes: Vec<String>,
    pub(crate) text: String,
}

/// Newest first.
#[derive(Debug, Clone, Default)]
pub(super) struct Feed(pub(super) VecDeque<Entry>);

impl Feed {
    /// Adds what `now` tells that `then` did not.
    pub(super) fn advance(&mut self, then: &Status, now: &Status) {
        let mut news = Vec::new();
        for node in &now.nodes {
            let before = then.node(&node.name);
            let known = |event| match before {
                Some(before) if before.state == NodeState::Unreachable => self.tells(&node.name, event),
                before => before.is_some_and(|before| before.events.contains(event)),
            };
            let events = node.events.iter().filter(|event| !known(event));
            news.extend(events.map(|event| (event.at_us, &node.name, event.text.clone())));
            match (before.map(|before| before.state == NodeState::Unreachable), node.state == NodeState::Unreachable) {
                (Some(false), true) => news.push((now.at_us, &node.name, "no longer answers on its admin side".into())),
                (Some(true), false) => news.push((now.at_us, &node.name, "answers again".into())),
                _ => {}
            }
        }
        news.sort_by_key(|&(at_us, ..)| at_us);
        news.into_iter().for_each(|(at_us, node, text)| self.add(at_us, node, text));
    }

    fn tells(&self, node: &str, event: &sbi_common::admin::Event) -> bool {
        self.0.iter().any(|entry| entry.is(event.at_us, &event.text) && entry.nodes.iter().any(|told| told == node))
    }

    pub(super) fn add(&mut self, at_us: u64, node: &str, text: String) {
        let joins = |entry: &&mut Entry| entry.is(at_us, &text) && entry.nodes.iter().all(|told| told != node);
        match self.0.iter_mut().find(joins) {
            Some(entry) => entry.nodes.push(node.to_owned()),
            None => self.0.push_front(Entry { at_us, nodes: vec![node.to_owned()], text }),
        }
        self.0.truncate(KEPT);
    }
}

impl Entry {
    fn is(&self, at_us: u64, text: &str) -> bool {
        self.text == text && self.at_us.abs_diff(at_us) < TOGETHER_US
    }
}
