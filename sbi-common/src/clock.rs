//! The wall clock, which jumps.
//!
//! Timers run on the monotonic clock, which stands still while the machine sleeps. Tokens,
//! assertions and subscriptions expire by the wall clock, which does not, and which may also be set.
//! So whatever waits for such a lifetime has to watch both.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use tokio::time::Instant;

/// How soon a sleeper notices that the wall clock has jumped.
const JUMP_POLL: Duration = Duration::from_secs(2);

/// The wall clock, as records and reports give it.
pub(crate) fn unix_micros() -> u64 {
    SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |elapsed| elapsed.as_micros() as u64)
}

/// Waits until `duration` has passed on either clock. Use it to renew what a peer expires by date.
pub async fn sleep(duration: Duration) {
    sleep_by(SystemTime::now, duration).await;
}

async fn sleep_by(wall_clock: impl Fn() -> SystemTime, duration: Duration) {
    let started = Instant::now();
    let started_by_wall = wall_clock();
    loop {
        let by_wall = wall_clock().duration_since(started_by_wall).unwrap_or_default();
        let left = duration.saturating_sub(started.elapsed().max(by_wall));
        if left.is_zero() {
            return;
        }
        tokio::time::sleep(left.min(JUMP_POLL)).await;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_sleep_ends_when_either_clock_has_gone_far_enough() {
        const HOUR: Duration = Duration::from_secs(3600);
        let noon = UNIX_EPOCH + 12 * HOUR;
        for (after_the_jump, slept) in [(noon + 2 * HOUR, JUMP_POLL), (noon - 2 * HOUR, HOUR)] {
            let started = Instant::now();
            sleep_by(|| if started.elapsed().is_zero() { noon } else { after_the_jump }, HOUR).await;
            assert_eq!(started.elapsed(), slept);
        }
    }
}
