//! The latest hops, numbered as they came, within a count and a size.

use std::{
    collections::{HashMap, VecDeque},
    ops::Range,
    sync::Arc,
};

use lab_api::flow::{Hop, Message};
use serde_json::Value;

const MAX_HOPS: usize = 5_000;
const MAX_BYTES: usize = 12 << 20;

#[derive(Debug, Clone, Default)]
pub(crate) struct HopBuffer {
    /// Each with its size.
    kept: VecDeque<(Arc<Hop>, usize)>,
    /// The number of the oldest.
    first: u64,
    bytes: usize,
    traces: HashMap<String, VecDeque<u64>>,
}

/// About how much memory a hop holds.
fn size(hop: &Hop) -> usize {
    fn of_json(value: &Value) -> usize {
        size_of::<Value>()
            + match value {
                Value::String(text) => text.len(),
                Value::Array(items) => items.iter().map(of_json).sum(),
                Value::Object(fields) => fields.iter().map(|(name, value)| 64 + name.len() + of_json(value)).sum(),
                _ => 0,
            }
    }
    let of_message = |message: &Message| {
        message.body.len() + message.headers.iter().map(|(name, value)| 64 + name.len() + value.len()).sum::<usize>()
    };
    let texts = [&hop.trace, &hop.from, &hop.to, &hop.uri].into_iter().chain(hop.decisions.iter().map(|why| &why.text));
    size_of::<Hop>()
        + texts.map(|text| 64 + text.len()).sum::<usize>()
        + of_message(&hop.request)
        + of_message(&hop.response)
        + hop.notes.values().map(of_json).sum::<usize>()
}

impl HopBuffer {
    /// All of a recording, however long.
    pub(crate) fn whole(hops: Vec<Hop>) -> Self {
        let mut all = Self::default();
        all.append(hops);
        all
    }

    /// Adds hops, and forgets the oldest beyond the bounds.
    pub(crate) fn extend(&mut self, hops: Vec<Hop>) {
        self.append(hops);
        while self.kept.len() > MAX_HOPS || self.bytes > MAX_BYTES {
            self.forget_oldest();
        }
    }

    fn append(&mut self, mut hops: Vec<Hop>) {
        hops.sort_by_key(|hop| hop.start_us);
        for hop in hops {
            let number = self.numbers().end;
            let size = size(&hop);
            self.traces.entry(hop.trace.clone()).or_default().push_back(number);
            self.bytes += size;
            self.kept.push_back((hop.into(), size));
        }
    }

    fn forget_oldest(&mut self) {
        let Some((hop, size)) = self.kept.pop_front() else { return };
        self.first += 1;
        self.bytes -= size;
        if let Some(numbers) = self.traces.get_mut(&hop.trace) {
            numbers.pop_front();
            if numbers.is_empty() {
                self.traces.remove(&hop.trace);
            }
        }
    }

    pub(crate) fn numbers(&self) -> Range<u64> {
        self.first..self.first + self.kept.len() as u64
    }

    pub(crate) fn get(&self, number: u64) -> Option<&Arc<Hop>> {
        self.kept.get(usize::try_from(number.checked_sub(self.first)?).ok()?).map(|(hop, _)| hop)
    }

    pub(crate) fn of_trace(&self, trace: &str) -> Vec<Arc<Hop>> {
        self.traces.get(trace).into_iter().flatten().filter_map(|&number| self.get(number).cloned()).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        state::{HopList, Scope},
        testing::failover,
    };

    fn calls(traces: Range<usize>) -> Vec<Hop> {
        let call = failover();
        let renamed = |trace: usize, mut hop: Hop| {
            hop.trace = format!("{trace:032x}");
            hop.start_us += trace as u64 * 500;
            hop
        };
        traces.flat_map(|trace| call.iter().map(move |hop| renamed(trace, hop.clone()))).collect()
    }

    #[test]
    fn ten_thousand_hops_a_second_leave_the_state_bounded() {
        let mut hops = HopBuffer::default();
        let mut listing = HopList::new(Scope::Hops);
        for second in 0..10 {
            hops.extend(calls(second * 2_000..(second + 1) * 2_000));
            listing.refresh(&hops);
            assert_eq!((hops.kept.len(), listing.len()), (MAX_HOPS, MAX_HOPS));
            assert_eq!(hops.traces.values().map(VecDeque::len).sum::<usize>(), MAX_HOPS);
            assert!(hops.traces.len() <= MAX_HOPS / 5 + 10);
        }
        assert_eq!(hops.numbers().end, 100_000);
        assert_eq!(hops.of_trace(&format!("{:032x}", 19_999)).len(), 5);
    }

    #[test]
    fn large_bodies_are_bounded_by_size() {
        let mut hops = HopBuffer::default();
        let mut large = calls(0..200);
        let body = bytes::Bytes::from(vec![b'x'; 64 << 10]);
        large.iter_mut().for_each(|hop| hop.response.body = body.clone());
        hops.extend(large);
        assert!((150..=MAX_BYTES / body.len()).contains(&hops.kept.len()), "{}", hops.kept.len());
    }
}
