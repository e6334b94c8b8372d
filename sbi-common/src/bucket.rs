use std::time::Duration;

use tokio::time::Instant;

/// A token bucket, full at first.
#[derive(Debug, Clone)]
pub(crate) struct Bucket {
    rate: f64,
    burst: f64,
    tokens: f64,
    filled: Instant,
}

impl Bucket {
    pub(crate) fn new(rate: f64, burst: f64, now: Instant) -> Self {
        Self { rate, burst, tokens: burst, filled: now }
    }

    pub(crate) fn rate(&self) -> f64 {
        self.rate
    }

    pub(crate) fn take(&mut self, now: Instant) -> bool {
        self.take_down_to(0.0, now)
    }

    /// Takes a token even from an empty bucket, up to a whole burst, which later ones must make good.
    pub(crate) fn borrow(&mut self, now: Instant) -> bool {
        self.take_down_to(-self.burst, now)
    }

    fn take_down_to(&mut self, floor: f64, now: Instant) -> bool {
        if now > self.filled {
            self.add((now - self.filled).as_secs_f64() * self.rate);
            self.filled = now;
        }
        let available = self.tokens >= floor + 1.0;
        if available {
            self.tokens -= 1.0;
        }
        available
    }

    pub(crate) fn add(&mut self, tokens: f64) {
        self.tokens = (self.tokens + tokens).min(self.burst);
    }

    /// When the next token is due.
    pub(crate) fn next_token(&self) -> Instant {
        let wait = Duration::try_from_secs_f64((1.0 - self.tokens) / self.rate).unwrap_or_default();
        self.filled + wait + Duration::from_nanos(1)
    }
}
