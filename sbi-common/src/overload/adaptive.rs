use std::time::Duration;

use tokio::time::Instant;

use super::loss::Loss;
use crate::ids::Priority;

/// Annex A's K: throttling starts when fewer than two requests in three are accepted.
const K: f64 = 1.5;
/// The counts cover the current window and the one before.
const WINDOW: Duration = Duration::from_secs(1);
/// Fewer answers than this say too little to act on.
const EVIDENCE: f64 = 20.0;

/// Client-side adaptive throttling towards one peer (Annex A).
#[derive(Debug, Clone)]
pub(crate) struct Adaptive {
    started: Instant,
    current: Counts,
    previous: Counts,
    loss: Loss,
}

#[derive(Debug, Clone, Copy, Default)]
struct Counts {
    requests: f64,
    accepts: f64,
}

impl Adaptive {
    pub(crate) fn new(now: Instant) -> Self {
        Self { started: now, current: Counts::default(), previous: Counts::default(), loss: Loss::default() }
    }

    /// Counts a request once its fate is known, so that those in flight do not look rejected.
    pub(crate) fn count(&mut self, now: Instant, accepted: bool) {
        self.roll(now);
        self.current.requests += 1.0;
        self.current.accepts += f64::from(u8::from(accepted));
    }

    /// If this request is to be withheld, the percentage that is.
    pub(crate) fn withholds(&mut self, now: Instant, priority: Priority) -> Option<u8> {
        self.roll(now);
        let share = self.rejection_probability();
        (share > 0.0 && self.loss.withholds(share, priority)).then(|| {
            self.current.requests += 1.0;
            (share * 100.0).round() as u8
        })
    }

    fn rejection_probability(&self) -> f64 {
        let requests = self.previous.requests + self.current.requests;
        let accepts = self.previous.accepts + self.current.accepts;
        if requests < EVIDENCE { 0.0 } else { ((requests - K * accepts) / (requests + 1.0)).max(0.0) }
    }

    fn roll(&mut self, now: Instant) {
        if now >= self.started + WINDOW {
            let ended = std::mem::take(&mut self.current);
            self.previous = if now < self.started + 2 * WINDOW { ended } else { Counts::default() };
            self.started = now;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_worked_example_of_annex_a_gives_10_then_14_5_percent() {
        let start = Instant::now();
        let mut adaptive = Adaptive::new(start);
        (0..10_000).for_each(|n| adaptive.count(start, n < 6000));
        assert!((adaptive.rejection_probability() - 0.10).abs() < 0.001);
        // A tenth is dropped locally, and the server accepts 60% of the rest.
        (0..10_000).for_each(|n| adaptive.count(start + WINDOW, n < 5400));
        assert!((adaptive.rejection_probability() - 0.145).abs() < 0.001);
    }

    #[test]
    fn a_peer_that_accepts_two_in_three_is_not_throttled_and_old_rejections_are_forgotten() {
        let start = Instant::now();
        let mut adaptive = Adaptive::new(start);
        (0..1000).for_each(|n| adaptive.count(start, n < 670));
        assert!((0..100).all(|_| adaptive.withholds(start, Priority::DEFAULT).is_none()));
        (0..1000).for_each(|_| adaptive.count(start, false));
        assert!((0..100).any(|_| adaptive.withholds(start, Priority::DEFAULT).is_some()));
        assert!((0..100).all(|_| adaptive.withholds(start + 2 * WINDOW, Priority::DEFAULT).is_none()));
    }
}
