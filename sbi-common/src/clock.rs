//! The wall clock, which jumps.
//!
//! Timers run on the monotonic clock, which stands still while the machine sleeps. Tokens,
//! assertions and subscriptions expire by the wall clock, which does not, and which may also be set.
//! So whatever waits for such a lifetime has to watch both.

use std::{
    sync::{
        LazyLock,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::{Duration, SystemTime, UNIX_EPOCH},
};

use tokio::time::Instant;

/// How soon a sleeper notices that the wall clock has jumped.
const JUMP_POLL: Duration = Duration::from_secs(2);

/// The wall clock, as records and reports give it.
pub(crate) fn unix_micros() -> u64 {
    SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |elapsed| elapsed.as_micros() as u64)
}

/// The wall clock, except that it goes on from where it was when that is set back. It is for the
/// times by which peers tell newer from older.
pub(crate) fn steady_unix_micros() -> u64 {
    static STARTED: LazyLock<std::time::Instant> = LazyLock::new(std::time::Instant::now);
    static LATEST_START: AtomicU64 = AtomicU64::new(0);
    let wall = unix_micros();
    let running = STARTED.elapsed().as_micros() as u64;
    let start = wall.saturating_sub(running);
    LATEST_START.fetch_max(start, Relaxed).max(start) + running
}

/// A moment on both clocks.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Moment {
    monotonic: Instant,
    wall: SystemTime,
}

impl Moment {
    pub(crate) fn now() -> Self {
        Self { monotonic: Instant::now(), wall: SystemTime::now() }
    }

    /// Whether something that was issued at this moment, to last until `end`, still holds at `now`.
    pub(crate) fn lasts(self, end: Instant, now: Instant) -> bool {
        now < end && self.lasts_by_wall(end, SystemTime::now())
    }

    fn lasts_by_wall(self, end: Instant, now: SystemTime) -> bool {
        match now.duration_since(self.wall) {
            Ok(age) => age < end.saturating_duration_since(self.monotonic),
            // The clock was set back, so it is dated in the future.
            Err(ahead) => ahead.duration() < JUMP_POLL,
        }
    }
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

    #[test]
    fn a_lifetime_ends_when_the_wall_clock_leaves_it_in_either_direction() {
        const MINUTE: Duration = Duration::from_secs(60);
        let issued = Moment::now();
        let lasts = |wall| issued.lasts_by_wall(issued.monotonic + 2 * MINUTE, wall);
        let walls = [issued.wall - MINUTE, issued.wall, issued.wall + MINUTE, issued.wall + 3 * MINUTE];
        assert_eq!(walls.map(lasts), [false, true, true, false]);
    }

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
