//! Waiting for a change in what a set stores for a UE, which any of its members may make.

use std::{hash::BuildHasher, time::Duration};

use sbi_common::{Problem, ids::Supi};
use tokio::{sync::Notify, time::Instant};

/// How often a waiter looks for what another member has stored.
const POLL_INTERVAL: Duration = Duration::from_millis(100);

/// Wakes this member's waiters sooner than [`POLL_INTERVAL`] would. UEs share the wakers by hash.
pub(crate) struct Waiters([Notify; 256]);

impl Waiters {
    pub(crate) fn new() -> Self {
        Self([const { Notify::const_new() }; _])
    }

    fn of(&self, supi: &Supi) -> &Notify {
        &self.0[foldhash::fast::FixedState::default().hash_one(supi) as usize % self.0.len()]
    }

    pub(crate) fn wake(&self, supi: &Supi) {
        self.of(supi).notify_waiters();
    }

    /// Waits until `look` finds something; none if `timeout` runs out first.
    pub(crate) async fn wait_for<R, F: Future<Output = Result<Option<R>, Problem>>>(
        &self,
        supi: &Supi,
        timeout: Duration,
        look: impl Fn() -> F,
    ) -> Result<Option<R>, Problem> {
        let deadline = Instant::now() + timeout;
        let mut pause = POLL_INTERVAL / 16;
        loop {
            // Taken before the store is read, so that a change in between still wakes this.
            let woken = self.of(supi).notified();
            let found = look().await?;
            if found.is_some() || Instant::now() >= deadline {
                return Ok(found);
            }
            // Most changes come within a few round trips, so the first looks are closer together.
            pause = POLL_INTERVAL.min(pause * 2);
            let _ = tokio::time::timeout(pause, woken).await;
        }
    }
}
