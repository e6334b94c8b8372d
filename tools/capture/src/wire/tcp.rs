//! Puts the two directions of a TCP connection in the order in which they were sent.
//!
//! A segment waits for the bytes before it, and also for the other side's bytes that it
//! acknowledges, so that a response never overtakes its request. What does not come is a gap.

use std::collections::BTreeMap;

use super::{
    exchange::{Chunk, Side, Stamp},
    packet::{FIN, SYN, Segment},
};

/// Bytes that one connection may have waiting.
const MAX_HELD: usize = 8 << 20;
/// No window is this large: a segment so far off is of another connection between the same ports.
const MAX_DISTANCE: u64 = 64 << 20;

struct Held {
    stamp: Stamp,
    payload: Vec<u8>,
    missing: u32,
    acknowledged: Option<u32>,
    is_fin: bool,
}

#[derive(Default)]
struct Direction {
    /// The sequence number of position 0.
    origin: Option<u32>,
    /// The position of the next byte to deliver.
    next: i64,
    /// How far either end has shown that this direction has got.
    furthest: i64,
    held: BTreeMap<i64, Held>,
    last_stamp: Stamp,
    has_ended: bool,
}

impl Direction {
    /// Sequence numbers wrap round, and positions do not.
    fn position(&self, sequence: u32) -> i64 {
        let expected = self.origin.unwrap_or(sequence).wrapping_add(self.next as u32);
        self.next + i64::from(sequence.wrapping_sub(expected) as i32)
    }

    fn reach(&mut self, sequence: u32) {
        self.origin.get_or_insert(sequence);
        self.furthest = self.furthest.max(self.position(sequence));
    }
}

pub(super) trait Deliver: FnMut(Side, Chunk<'_>, Stamp) {}

impl<F: FnMut(Side, Chunk<'_>, Stamp)> Deliver for F {}

#[derive(Default)]
pub(super) struct Reassembly {
    directions: [Direction; 2],
    held_bytes: usize,
    pub(super) gaps: u64,
}

impl Reassembly {
    /// Whether a segment cannot be of this connection, though its addresses are.
    pub(super) fn is_foreign(&self, side: Side, segment: &Segment<'_>, stamp: Stamp) -> bool {
        let direction = &self.directions[side];
        let Some(sequence) = segment.sequence.filter(|_| direction.origin.is_some()) else { return false };
        // Files that were joined end to end repeat both their times and their sequence numbers.
        let is_earlier = stamp.us + 1_000_000 < direction.last_stamp.us;
        if segment.flags & SYN != 0 {
            let is_repeat = direction.origin == Some(sequence.wrapping_add(1));
            let is_prompt = stamp.us.abs_diff(direction.last_stamp.us) < 1_000_000;
            return !is_repeat || direction.next > 0 && !is_prompt;
        }
        let position = direction.position(sequence);
        let is_repeat = is_earlier && position < direction.next;
        !segment.payload.is_empty() && (is_repeat || position.abs_diff(direction.next) > MAX_DISTANCE)
    }

    pub(super) fn accept(&mut self, side: Side, segment: &Segment<'_>, stamp: Stamp, deliver: &mut impl Deliver) {
        let Some(sequence) = segment.sequence else { return deliver(side, Chunk::Data(segment.payload), stamp) };
        let sequence = sequence.wrapping_add((segment.flags & SYN != 0).into());
        self.directions[side].reach(sequence);
        if let Some(acknowledged) = segment.acknowledged {
            self.directions[side.other()].reach(acknowledged);
        }
        let is_fin = segment.flags & FIN != 0;
        let direction = &self.directions[side];
        let start = direction.position(sequence);
        let length = segment.payload.len() as i64 + i64::from(segment.missing) + i64::from(is_fin);
        if length == 0 || start + length <= direction.next {
            return;
        }
        let mut held =
            Held { stamp, payload: Vec::new(), missing: segment.missing, acknowledged: segment.acknowledged, is_fin };
        if self.is_ready(side, start, &held) {
            self.pass_on(side, start, segment.payload, &held, deliver);
        } else if direction.held.get(&start).is_none_or(|earlier| earlier.payload.len() < segment.payload.len()) {
            held.payload = segment.payload.to_vec();
            self.held_bytes += memory(&held);
            if let Some(shorter) = self.directions[side].held.insert(start, held) {
                self.held_bytes -= memory(&shorter);
            }
        }
        self.release(0, deliver);
    }

    fn is_ready(&self, side: Side, start: i64, held: &Held) -> bool {
        let other = &self.directions[side.other()];
        start <= self.directions[side].next && held.acknowledged.is_none_or(|upto| other.position(upto) <= other.next)
    }

    fn pass_on(&mut self, side: Side, start: i64, payload: &[u8], held: &Held, deliver: &mut impl Deliver) {
        let direction = &mut self.directions[side];
        // Bytes that waited for a retransmission became readable only then.
        direction.last_stamp = direction.last_stamp.max(held.stamp);
        let new = payload.get((direction.next - start) as usize..).unwrap_or_default();
        if !new.is_empty() {
            direction.next += new.len() as i64;
            deliver(side, Chunk::Data(new), direction.last_stamp);
        }
        let end = start + payload.len() as i64 + i64::from(held.missing);
        self.skip_to(side, end, deliver);
        let direction = &mut self.directions[side];
        if held.is_fin && direction.next == end {
            direction.next += 1;
            direction.has_ended = true;
        }
    }

    fn pass_on_first(&mut self, side: Side, deliver: &mut impl Deliver) {
        if let Some((start, held)) = self.directions[side].held.pop_first() {
            self.held_bytes -= memory(&held);
            self.pass_on(side, start, &held.payload, &held, deliver);
        }
    }

    fn skip_to(&mut self, side: Side, position: i64, deliver: &mut impl Deliver) {
        let direction = &mut self.directions[side];
        if position > direction.next {
            self.gaps += 1;
            deliver(side, Chunk::Gap((position - direction.next) as u64), direction.last_stamp);
            direction.next = position;
        }
    }

    fn first_held(&self, side: Side) -> Option<(Side, i64, &Held)> {
        self.directions[side].held.first_key_value().map(|(&start, held)| (side, start, held))
    }

    /// Delivers what is ready, and stops waiting for what segments older than `before_us` wait for.
    pub(super) fn release(&mut self, before_us: u64, deliver: &mut impl Deliver) {
        while self.held_bytes > 0 {
            let waiting = || Side::BOTH.into_iter().filter_map(|side| self.first_held(side));
            let ready = waiting().find(|&(side, start, held)| self.is_ready(side, start, held));
            if let Some((side, ..)) = ready {
                self.pass_on_first(side, deliver);
                continue;
            }
            let Some((side, start, held)) = waiting().min_by_key(|(.., held)| held.stamp) else { return };
            if held.stamp.us >= before_us && self.held_bytes <= MAX_HELD {
                return;
            }
            let other = &self.directions[side.other()];
            let acknowledged = held.acknowledged.map_or(0, |upto| other.position(upto));
            let lost_until = other.held.keys().next().map_or(acknowledged, |&start| start.min(acknowledged));
            if start > self.directions[side].next {
                self.skip_to(side, start, deliver);
            } else if lost_until > other.next {
                self.skip_to(side.other(), lost_until, deliver);
            } else {
                // Each side waits for the other, which no real connection does.
                self.pass_on_first(side, deliver);
            }
        }
    }

    /// Delivers all that is held, and reports bytes at the end that were acknowledged but not captured.
    pub(super) fn finish(&mut self, deliver: &mut impl Deliver) {
        self.release(u64::MAX, deliver);
        for side in Side::BOTH {
            // One position further may be no more than a FIN.
            if self.directions[side].furthest > self.directions[side].next + 1 {
                self.skip_to(side, self.directions[side].furthest, deliver);
            }
        }
    }

    pub(super) fn has_ended(&self) -> bool {
        self.directions.iter().all(|direction| direction.has_ended)
    }

    pub(super) fn memory(&self) -> usize {
        self.held_bytes
    }
}

fn memory(held: &Held) -> usize {
    2 * size_of::<Held>() + held.payload.len()
}
