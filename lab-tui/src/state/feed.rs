//! Notable events, from every node and from the dashboard's own watching.

use std::collections::VecDeque;

use lab_api::{Status, admin::NodeState};

const MAX_ENTRIES: usize = 200;
/// The same words from several nodes within this long make one entry.
const MERGE_WINDOW_US: u64 = 2_000_000;

#[derive(Debug, Clone)]
pub(crate) struct FeedEntry {
    pub(crate) at_us: u64,
    pub(crate) nodes: Vec<String>,
    pub(crate) text: String,
}

/// Newest first.
#[derive(Debug, Clone, Default)]
pub(super) struct Feed(pub(super) VecDeque<FeedEntry>);

impl Feed {
    /// Adds what `now` tells that `earlier` did not.
    pub(super) fn advance(&mut self, earlier: &Status, now: &Status) {
        let mut fresh = Vec::new();
        for node in &now.nodes {
            let before = earlier.node(&node.name);
            // An unreachable node reported no events, so the feed itself says which are old.
            let known = |event| match before {
                Some(before) if before.state == NodeState::Unreachable => self.contains(&node.name, event),
                before => before.is_some_and(|before| before.events.contains(event)),
            };
            let events = node.events.iter().filter(|event| !known(event));
            fresh.extend(events.map(|event| (event.at_us, &node.name, event.text.clone())));
            match (before.map(|before| before.state == NodeState::Unreachable), node.state == NodeState::Unreachable) {
                (Some(false), true) => {
                    fresh.push((now.at_us, &node.name, "no longer answers on its admin side".into()))
                }
                (Some(true), false) => fresh.push((now.at_us, &node.name, "answers again".into())),
                _ => {}
            }
        }
        fresh.sort_by_key(|&(at_us, ..)| at_us);
        fresh.into_iter().for_each(|(at_us, node, text)| self.add(at_us, node, text));
    }

    fn contains(&self, node: &str, event: &lab_api::admin::Event) -> bool {
        self.0.iter().any(|entry| entry.is(event.at_us, &event.text) && entry.nodes.iter().any(|listed| listed == node))
    }

    pub(super) fn add(&mut self, at_us: u64, node: &str, text: String) {
        let joins = |entry: &&mut FeedEntry| entry.is(at_us, &text) && entry.nodes.iter().all(|listed| listed != node);
        match self.0.iter_mut().find(joins) {
            Some(entry) => entry.nodes.push(node.to_owned()),
            None => self.0.push_front(FeedEntry { at_us, nodes: vec![node.to_owned()], text }),
        }
        self.0.truncate(MAX_ENTRIES);
    }
}

impl FeedEntry {
    fn is(&self, at_us: u64, text: &str) -> bool {
        self.text == text && self.at_us.abs_diff(at_us) < MERGE_WINDOW_US
    }
}
