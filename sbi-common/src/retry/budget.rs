use tokio::time::Instant;

use crate::bucket::Bucket;

/// The budget grows by this for each request, and by `RETRIES_PER_SECOND`, up to `MOST_RETRIES`.
const RETRIES_PER_REQUEST: f64 = 0.2;
const RETRIES_PER_SECOND: f64 = 50.0;
const MOST_RETRIES: f64 = 1000.0;

/// The retries that a node may still make, so that a failure cannot multiply its traffic (5.2.8).
pub(crate) struct RetryBudget(Bucket);

impl RetryBudget {
    pub(crate) fn new(now: Instant) -> Self {
        Self(Bucket::new(RETRIES_PER_SECOND, MOST_RETRIES, now))
    }

    pub(crate) fn count_request(&mut self) {
        self.0.add(RETRIES_PER_REQUEST);
    }

    pub(crate) fn take(&mut self, now: Instant) -> bool {
        self.0.take(now)
    }
}
