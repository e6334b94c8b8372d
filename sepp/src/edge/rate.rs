//! A partner's share of requests.

use std::{
    num::NonZeroU32,
    time::{Duration, Instant},
};

use super::refusal::Refusal;

const BURST: Duration = Duration::from_secs(1);

/// Admits a steady rate, and at once as much as one second of it.
pub(crate) struct RateLimit {
    per_second: NonZeroU32,
    /// When the requests admitted so far would have been spread out.
    paid_until: Instant,
}

impl RateLimit {
    pub(crate) fn new(per_second: NonZeroU32, now: Instant) -> Self {
        Self { per_second, paid_until: now }
    }

    pub(crate) fn admit(&mut self, now: Instant) -> Result<(), Refusal> {
        let paid_until = self.paid_until.max(now) + Duration::from_secs(1) / self.per_second.get();
        if paid_until > now + BURST {
            return Err(Refusal::Rate(self.per_second.get()));
        }
        self.paid_until = paid_until;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_second_of_requests_passes_at_once_and_then_only_the_rate() {
        let start = Instant::now();
        let mut limit = RateLimit::new(10.try_into().unwrap(), start);
        let mut admitted_at = |ms| (0..50).filter(|_| limit.admit(start + Duration::from_millis(ms)).is_ok()).count();
        assert_eq!([0, 50, 300, 60_000].map(&mut admitted_at), [10, 0, 3, 10]);
    }
}
