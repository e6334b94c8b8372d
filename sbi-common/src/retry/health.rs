//! What the fate of earlier requests says of one peer: whether it answers, and how much it will take.

use std::time::Duration;

use http::{StatusCode, header::RETRY_AFTER};
use tokio::time::Instant;

use super::failure::{is_congestion, is_failover, is_own_failure};
use crate::{
    Response,
    config::NodeConfig,
    ids::Priority,
    message::header_text,
    overload::{Adaptive, Throttling},
    transport::SendError,
};

/// A failing peer is set aside this long, doubling up to four times as long.
const SET_ASIDE: Duration = Duration::from_secs(1);
/// A peer that answered 503 or 429 this recently gets no retries from others' failures (5.2.8).
const BUSY: Duration = Duration::from_secs(1);
/// APIs of one peer for which a Retry-After is kept.
const APIS: usize = 16;
const LONGEST_RETRY_AFTER: Duration = Duration::from_secs(300);

pub(crate) struct PeerHealth {
    failures: u32,
    failed_at: Instant,
    aside_until: Option<Instant>,
    busy_until: Option<Instant>,
    retry_afters: Vec<RetryAfter>,
    adaptive: Adaptive,
}

/// A 429's Retry-After. It holds for the API that was asked, and spares more urgent requests (6.4.2.1).
struct RetryAfter {
    api: Option<Box<str>>,
    priority: Priority,
    until: Instant,
}

/// What overload control by status code tells requests apart by.
#[derive(Debug, Clone, Copy)]
pub(crate) struct RequestClass<'a> {
    pub api: Option<&'a str>,
    pub priority: Priority,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum HealthChange {
    Lost,
    Back,
}

impl PeerHealth {
    pub(crate) fn new(now: Instant) -> Self {
        Self {
            failures: 0,
            failed_at: now,
            aside_until: None,
            busy_until: None,
            retry_afters: Vec::new(),
            adaptive: Adaptive::new(now),
        }
    }

    /// Whether others should be tried first, because it failed a moment ago.
    pub(crate) fn is_set_aside(&self, now: Instant) -> bool {
        self.aside_until.is_some_and(|until| now < until)
    }

    pub(crate) fn is_busy(&self, now: Instant) -> bool {
        self.busy_until.is_some_and(|until| now < until)
    }

    /// Whether a 429's Retry-After still holds such a request back.
    pub(crate) fn must_wait(&self, class: RequestClass<'_>, by_priority: bool, now: Instant) -> bool {
        self.retry_afters.iter().any(|wait| {
            let is_more_urgent = by_priority && class.priority < wait.priority;
            now < wait.until && wait.api.as_deref() == class.api && !is_more_urgent
        })
    }

    /// Client-side adaptive throttling (Annex A).
    pub(crate) fn throttles(&mut self, priority: Priority, now: Instant) -> Option<Throttling> {
        self.adaptive.withholds(now, priority).map(|percent| Throttling::Adaptive { percent })
    }

    pub(crate) fn forget_rejections(&mut self, now: Instant) {
        self.adaptive = Adaptive::new(now);
    }

    /// A request to a failing peer finds out whether it is back; the others keep away meanwhile.
    pub(crate) fn on_send(&mut self, now: Instant) {
        if self.failures > 0 {
            self.set_aside(now);
        }
    }

    /// Learns from how a request ended.
    pub(crate) fn on_outcome(
        &mut self,
        own: &NodeConfig,
        class: RequestClass<'_>,
        outcome: &Result<Response, SendError>,
        now: Instant,
    ) -> Option<HealthChange> {
        let own_failure = outcome.as_ref().ok().filter(|response| is_own_failure(response));
        let congestion = own_failure.filter(|response| is_congestion(response.status()));
        match outcome {
            Ok(_) => self.adaptive.count(now, congestion.is_none()),
            Err(SendError::TimedOut) => self.adaptive.count(now, false),
            Err(_) => {}
        }
        let had_failed = self.failures > 0;
        let has_failed = outcome.is_err() || own_failure.is_some_and(is_failover);
        if has_failed {
            // Requests that fail together count once.
            if !had_failed || now >= self.failed_at + SET_ASIDE {
                self.failures = self.failures.saturating_add(1);
                self.failed_at = now;
            }
            self.set_aside(now);
        } else if had_failed {
            self.failures = 0;
            self.aside_until = None;
        }
        if let Some(response) = congestion {
            self.on_congestion(own, class, response, now);
        }
        match (had_failed, has_failed) {
            (false, true) => Some(HealthChange::Lost),
            (true, false) => Some(HealthChange::Back),
            _ => None,
        }
    }

    fn on_congestion(&mut self, own: &NodeConfig, class: RequestClass<'_>, response: &Response, now: Instant) {
        self.busy_until = Some(now + BUSY);
        let seconds = header_text(response.headers(), RETRY_AFTER).and_then(|text| text.trim().parse().ok());
        let until = seconds.map(|seconds| now + Duration::from_secs(seconds).min(LONGEST_RETRY_AFTER));
        if response.status() == StatusCode::TOO_MANY_REQUESTS {
            self.retry_afters.retain(|wait| now < wait.until && wait.api.as_deref() != class.api);
            // A 429 is about one consumer, and a proxy speaks for many.
            if let Some(until) = until.filter(|_| !own.nf_type.is_proxy() && self.retry_afters.len() < APIS) {
                self.retry_afters.push(RetryAfter { api: class.api.map(Box::from), priority: class.priority, until });
            }
        } else if until > self.busy_until {
            self.aside_until = until;
        }
    }

    fn set_aside(&mut self, now: Instant) {
        self.aside_until = Some(now + SET_ASIDE * (1 << self.failures.saturating_sub(1).min(2)));
    }
}
