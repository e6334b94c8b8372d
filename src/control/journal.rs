//! The lab's flow records: each hop once, with both ends' views joined, in bounded memory.

use std::{
    collections::{HashMap, HashSet, VecDeque},
    sync::Arc,
    time::{Duration, Instant},
};

use hashlink::{LinkedHashMap, LruCache};
use lab_api::FlowQuery;
use sbi_common::flow::{Hop, Message, SeenBy};
use serde::Serialize;
use serde_json::Value;

/// How long one end's view waits for the other's before it is given out alone.
const MERGE_TIMEOUT: Duration = Duration::from_secs(1);
const DEFAULT_PAGE: usize = 1_000;
const MAX_PAGE: usize = 10_000;
/// How many traces that a user asked for are remembered as such.
const MAX_ASKED: usize = 1_024;

/// What the two views of a hop have in common: its trace, its id and its receiver.
type Key = Box<str>;

fn key(hop: &Hop) -> Key {
    [hop.trace.as_str(), &hop.id, &hop.to].join(" ").into()
}

pub(super) struct Journal {
    max_bytes: usize,
    bytes: usize,
    /// Views that wait for the other end's, oldest first.
    waiting: LinkedHashMap<Key, (Entry, Instant)>,
    entries: VecDeque<Entry>,
    /// How many entries have been dropped from the front. An entry's cursor is its place from the
    /// first ever, counting from 1.
    dropped: u64,
    /// The cursors of entries that were given out with one view, in case the other comes late.
    alone: HashMap<Key, u64>,
    /// The traces that a user asked for by hand.
    asked: LruCache<String, ()>,
    /// Their hops that simulated traffic has pushed out of `entries`. They have no cursor.
    kept: VecDeque<Entry>,
    kept_bytes: usize,
}

struct Entry {
    hop: Arc<Hop>,
    bytes: usize,
}

/// A [`FlowPage`](sbi_common::flow::FlowPage) that shares its hops with the journal.
#[derive(Debug, Default, Serialize)]
pub(super) struct Page {
    pub(super) hops: Vec<Arc<Hop>>,
    pub(super) next: u64,
    pub(super) left_out: u64,
}

impl Journal {
    pub(super) fn new(max_bytes: usize) -> Self {
        Self {
            max_bytes,
            bytes: 0,
            waiting: LinkedHashMap::new(),
            entries: VecDeque::new(),
            dropped: 0,
            alone: HashMap::new(),
            asked: LruCache::new(MAX_ASKED),
            kept: VecDeque::new(),
            kept_bytes: 0,
        }
    }

    /// Lets a trace outlast the traffic around it. Such traces may take a quarter of the memory.
    pub(super) fn keep(&mut self, trace: &str) {
        self.asked.insert(trace.to_owned(), ());
    }

    /// Takes one end's view of a hop. `awaits_other` says whether the other end keeps records.
    pub(super) fn add(&mut self, mut hop: Hop, awaits_other: bool, now: Instant) {
        let key = key(&hop);
        match self.waiting.remove(&key) {
            Some((other, _)) if other.hop.seen_by != hop.seen_by => {
                self.bytes -= other.bytes;
                hop.merge(Arc::unwrap_or_clone(other.hop));
            }
            // A peer may send many requests under one span id.
            Some((twin, _)) => self.publish(twin),
            None => {}
        }
        // The other view may have been given out alone. It is completed in place, so that no reader gets the hop twice.
        if let Some(entry) =
            self.alone_entry(&key).filter(|entry| hop.seen_by != SeenBy::Both && entry.hop.seen_by != hop.seen_by)
        {
            let before = entry.bytes;
            hop.merge(Hop::clone(&entry.hop));
            *entry = Entry::new(hop);
            self.bytes = entry.bytes + self.bytes - before;
            self.alone.remove(&key);
        } else {
            let entry = Entry::new(hop);
            self.bytes += entry.bytes;
            if awaits_other && entry.hop.seen_by != SeenBy::Both {
                self.waiting.insert(key, (entry, now));
            } else {
                self.publish(entry);
            }
        }
        self.trim();
    }

    /// Gives out the views that have waited long enough.
    pub(super) fn expire(&mut self, now: Instant) {
        if let Some(limit) = now.checked_sub(MERGE_TIMEOUT) {
            self.release(limit);
        }
    }

    /// Gives out the views that have waited since `limit` or longer.
    pub(super) fn release(&mut self, limit: Instant) {
        while self.waiting.front().is_some_and(|(_, (_, since))| *since <= limit) {
            self.release_oldest();
        }
    }

    /// Every hop of a trace so far, those that wait included, in the order that they started.
    pub(super) fn trace(&self, trace: &str) -> Vec<Arc<Hop>> {
        let all = self.kept.iter().chain(&self.entries).chain(self.waiting.values().map(|(entry, _)| entry));
        let mut hops: Vec<_> = all.filter(|entry| entry.hop.trace == trace).map(|entry| entry.hop.clone()).collect();
        hops.sort_by_key(|hop| hop.start_us);
        hops
    }

    pub(super) fn page(&self, query: &FlowQuery) -> Page {
        // Token requests and discoveries belong to a UE's procedure without naming the UE.
        let traces: Option<HashSet<&str>> = query.supi.as_ref().map(|supi| {
            let hops = self.kept.iter().chain(&self.entries).map(|entry| &entry.hop);
            hops.filter(|hop| hop.supi.as_ref() == Some(supi)).map(|hop| hop.trace.as_str()).collect()
        });
        let is_selected = |hop: &Hop| {
            query.trace.as_ref().is_none_or(|trace| *trace == hop.trace)
                && traces.as_ref().is_none_or(|traces| traces.contains(hop.trace.as_str()))
        };
        let limit = query.limit.unwrap_or(DEFAULT_PAGE).min(MAX_PAGE);
        let after = query.after.unwrap_or(0).clamp(self.dropped, self.end());
        let matches = self.entries.iter().enumerate().skip((after - self.dropped) as usize);
        let kept = self.kept.iter().filter(|_| query.after.is_none()).map(|entry| (0, entry));
        let mut matches = kept.chain(matches).filter(|(_, entry)| is_selected(&entry.hop));
        let mut page = Page { next: self.end(), ..Page::default() };
        if query.newest {
            page.hops.extend(matches.rev().take(limit).map(|(_, entry)| entry.hop.clone()));
            page.hops.reverse();
        } else {
            page.hops.extend(matches.by_ref().take(limit).map(|(_, entry)| entry.hop.clone()));
            page.next = matches.next().map_or(page.next, |(index, _)| self.dropped + index as u64);
        }
        page
    }

    /// How many hops after a cursor are no longer held.
    pub(super) fn missed_after(&self, cursor: u64) -> u64 {
        self.dropped.saturating_sub(cursor)
    }

    /// Every hop after a cursor. Its `left_out` counts those that are no longer held.
    pub(super) fn all_after(&self, cursor: u64) -> Page {
        let held = self.entries.iter().skip(cursor.saturating_sub(self.dropped) as usize);
        Page {
            hops: held.map(|entry| entry.hop.clone()).collect(),
            next: self.end(),
            left_out: self.missed_after(cursor),
        }
    }

    pub(super) fn end(&self) -> u64 {
        self.dropped + self.entries.len() as u64
    }

    fn alone_entry(&mut self, key: &str) -> Option<&mut Entry> {
        let index = self.alone.get(key)?.checked_sub(self.dropped + 1)?;
        self.entries.get_mut(index as usize)
    }

    fn publish(&mut self, entry: Entry) {
        if entry.hop.seen_by != SeenBy::Both {
            self.alone.insert(key(&entry.hop), self.end() + 1);
        }
        self.entries.push_back(entry);
    }

    fn release_oldest(&mut self) -> bool {
        self.waiting.pop_front().map(|(_, (entry, _))| self.publish(entry)).is_some()
    }

    fn trim(&mut self) {
        while self.bytes > self.max_bytes && (!self.entries.is_empty() || self.release_oldest()) {
            let Some(entry) = self.entries.pop_front() else { break };
            self.dropped += 1;
            if entry.hop.seen_by != SeenBy::Both {
                let key = key(&entry.hop);
                if self.alone.get(&key) == Some(&self.dropped) {
                    self.alone.remove(&key);
                }
            }
            self.retire(entry);
        }
    }

    fn retire(&mut self, entry: Entry) {
        if !self.asked.contains_key(&entry.hop.trace) {
            self.bytes -= entry.bytes;
            return;
        }
        self.kept_bytes += entry.bytes;
        self.kept.push_back(entry);
        while self.kept_bytes > self.max_bytes / 4
            && let Some(oldest) = self.kept.pop_front()
        {
            self.kept_bytes -= oldest.bytes;
            self.bytes -= oldest.bytes;
        }
    }
}

impl Entry {
    fn new(hop: Hop) -> Self {
        Self { bytes: weigh(&hop), hop: Arc::new(hop) }
    }
}

/// About how much memory a hop holds, the allocator's rounding included.
fn weigh(hop: &Hop) -> usize {
    fn text(text: &str) -> usize {
        size_of::<String>() + 16 + text.len() + text.len() / 8
    }
    fn message(message: &Message) -> usize {
        message.body.len() * 9 / 8 + message.headers.iter().map(|(name, value)| text(name) + text(value)).sum::<usize>()
    }
    fn json(value: &Value) -> usize {
        let inside = match value {
            Value::String(string) => text(string),
            Value::Array(items) => items.iter().map(json).sum(),
            Value::Object(fields) => fields.iter().map(|(name, value)| 64 + text(name) + json(value)).sum(),
            _ => 0,
        };
        size_of::<Value>() + inside
    }
    let decisions = hop.decisions.iter().map(|decision| 256 + text(&decision.text)).sum::<usize>();
    let names = text(&hop.uri) + text(&hop.from) + text(&hop.to) + hop.error.as_deref().map_or(0, text);
    let notes = hop.notes.values().map(json).sum::<usize>();
    size_of::<Hop>() + 384 + names + decisions + notes + message(&hop.request) + message(&hop.response)
}

#[cfg(test)]
mod tests {
    use sbi_common::flow::Decision;

    use super::*;

    fn view(id: u32, seen_by: SeenBy) -> Hop {
        let mut hop = Hop::default();
        hop.trace = format!("t{}", id / 10);
        hop.id = id.to_string();
        hop.to = "udm".into();
        hop.seen_by = seen_by;
        hop.decisions.push(Decision::default());
        hop
    }

    fn ids(page: &Page) -> Vec<&str> {
        page.hops.iter().map(|hop| hop.id.as_str()).collect()
    }

    #[test]
    fn two_views_become_one_hop_whichever_comes_first() {
        let mut journal = Journal::new(1 << 20);
        let now = Instant::now();
        journal.add(view(1, SeenBy::Sender), true, now);
        journal.add(view(2, SeenBy::Receiver), true, now);
        assert!(journal.page(&FlowQuery::default()).hops.is_empty());
        journal.add(view(2, SeenBy::Sender), true, now);
        journal.add(view(1, SeenBy::Receiver), true, now);
        let page = journal.page(&FlowQuery::default());
        assert_eq!(ids(&page), ["2", "1"]);
        assert!(page.hops.iter().all(|hop| hop.seen_by == SeenBy::Both && hop.decisions.len() == 2));
    }

    #[test]
    fn a_late_view_completes_its_hop_without_repeating_it() {
        let mut journal = Journal::new(1 << 20);
        let now = Instant::now();
        journal.add(view(1, SeenBy::Sender), true, now);
        journal.expire(now + MERGE_TIMEOUT);
        let first = journal.page(&FlowQuery::default());
        assert_eq!(ids(&first), ["1"]);
        journal.add(view(1, SeenBy::Receiver), true, now + MERGE_TIMEOUT);
        journal.expire(now + 3 * MERGE_TIMEOUT);
        assert!(journal.page(&FlowQuery::after(first.next)).hops.is_empty());
        assert_eq!(journal.trace("t0")[0].seen_by, SeenBy::Both);
    }

    #[test]
    fn requests_that_share_a_span_id_stay_apart() {
        let mut journal = Journal::new(1 << 20);
        let now = Instant::now();
        for awaits_other in [true, true, false] {
            journal.add(view(1, SeenBy::Receiver), awaits_other, now);
        }
        assert_eq!(ids(&journal.page(&FlowQuery::default())), ["1", "1", "1"]);
    }

    #[test]
    fn pages_follow_one_another_without_gap_or_overlap() {
        let mut journal = Journal::new(1 << 20);
        (1..=5).for_each(|id| journal.add(view(id, SeenBy::Sender), false, Instant::now()));
        let mut query = FlowQuery::default();
        query.limit = Some(2);
        for expected in [&["1", "2"][..], &["3", "4"], &["5"], &[]] {
            let page = journal.page(&query);
            assert_eq!(ids(&page), expected);
            query.after = Some(page.next);
        }
        query.after = None;
        query.newest = true;
        assert_eq!(ids(&journal.page(&query)), ["4", "5"]);
    }

    #[test]
    fn a_ue_is_found_with_the_hops_of_its_traces_that_do_not_name_it() {
        let mut journal = Journal::new(1 << 20);
        for id in [10, 11, 20] {
            let mut hop = view(id, SeenBy::Sender);
            hop.supi = (id == 11).then(|| "imsi-00101".into());
            journal.add(hop, false, Instant::now());
        }
        assert_eq!(ids(&journal.page(&FlowQuery::supi("imsi-00101"))), ["10", "11"]);
    }

    #[test]
    fn what_a_user_asked_for_outlasts_other_traffic_within_its_share() {
        let mut journal = Journal::new(100_000);
        journal.keep("t0");
        (0..1_000).for_each(|id| journal.add(view(id, SeenBy::Sender), false, Instant::now()));
        assert_eq!(journal.trace("t0").len(), 10);
        assert_eq!(ids(&journal.page(&FlowQuery::default()))[0], "0");
        assert!(!ids(&journal.page(&FlowQuery::after(0))).contains(&"0"));

        for id in 1_000..2_000 {
            journal.keep(&format!("t{}", id / 10));
            journal.add(view(id, SeenBy::Sender), false, Instant::now());
        }
        let held = |entries: &VecDeque<Entry>| entries.iter().map(|entry| entry.bytes).sum::<usize>();
        assert!(held(&journal.kept) <= 25_000 && held(&journal.kept) + held(&journal.entries) <= 100_000);
        assert!(journal.trace("t0").is_empty());
    }

    #[test]
    fn the_oldest_go_when_the_bytes_run_out_even_if_all_are_waiting() {
        let mut journal = Journal::new(100_000);
        for id in 0..1_000 {
            let mut hop = view(id, SeenBy::Sender);
            hop.request.body = vec![0; 10_000].into();
            journal.add(hop, id % 100 > 0, Instant::now());
            assert!(journal.entries.len() + journal.waiting.len() < 10 && journal.alone.len() < 10);
        }
        journal.release(Instant::now());
        let page = journal.page(&FlowQuery::default());
        assert_eq!(ids(&page).last(), Some(&"999"));
        assert_eq!(journal.missed_after(0) + page.hops.len() as u64, 1_000);
    }
}
