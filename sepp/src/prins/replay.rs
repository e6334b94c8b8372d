//! Which sequence numbers have been seen.

/// How far a request may fall behind the newest. HTTP/2 streams, several connections and priority
/// queues all reorder; this is three seconds of that at 40,000 requests a second, in 16 KiB.
const WIDTH: u32 = 1 << 17;
const WORDS: u32 = WIDTH / 64 + 1;

/// A sliding window kept as a ring of bits, in the manner of RFC 6479.
pub(super) struct ReplayWindow {
    newest: u32,
    seen: Box<[u64]>,
}

impl ReplayWindow {
    pub(super) fn new() -> Self {
        Self { newest: 0, seen: vec![0; WORDS as usize].into() }
    }

    /// Marks `sequence` as seen. False if it was already, or is too old to tell.
    pub(super) fn admit(&mut self, sequence: u32) -> bool {
        if sequence > self.newest {
            for word in (self.newest / 64 + 1..=sequence / 64).take(WORDS as usize) {
                self.seen[(word % WORDS) as usize] = 0;
            }
            self.newest = sequence;
        } else if self.newest - sequence >= WIDTH {
            return false;
        }
        let word = &mut self.seen[(sequence / 64 % WORDS) as usize];
        let bit = 1 << (sequence % 64);
        let fresh = *word & bit == 0;
        *word |= bit;
        fresh
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use proptest::prelude::*;

    use super::*;

    #[test]
    fn late_messages_are_admitted_once_until_they_leave_the_window() {
        let mut window = ReplayWindow::new();
        assert_eq!([5, 0, 3, 3, 0, 5].map(|sequence| window.admit(sequence)), [true, true, true, false, false, false]);
        assert!(window.admit(WIDTH + 1));
        assert_eq!([1, 2, 3].map(|sequence| window.admit(sequence)), [false, true, false]);
        assert_eq!([u32::MAX, u32::MAX].map(|sequence| window.admit(sequence)), [true, false]);
    }

    proptest! {
        #![proptest_config(crate::tests::seeded(200))]

        #[test]
        fn the_window_agrees_with_a_set_that_forgets_nothing(steps in prop::collection::vec((0..6u32, 0..130u32), 0..200)) {
            let (mut window, mut seen, mut newest) = (ReplayWindow::new(), HashSet::new(), 0);
            for (halves, offset) in steps {
                let sequence = halves * (WIDTH / 2) + offset;
                newest = sequence.max(newest);
                prop_assert_eq!(window.admit(sequence), newest - sequence < WIDTH && seen.insert(sequence));
            }
        }
    }
}
