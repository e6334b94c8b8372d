//! What the fate of earlier requests says of one peer: whether it answers, and how much each of its
//! APIs will take (6.4.2).

use std::time::{Duration, SystemTime};

use http::{
    HeaderMap, StatusCode,
    header::{DATE, RETRY_AFTER, VIA},
};
use tokio::time::Instant;

use super::{
    class::{FarEnd, RequestClass},
    failure::{is_congestion, is_gateway_failure, is_own_failure},
};
use crate::{
    Cause, Problem, Response,
    config::NodeConfig,
    ids::Priority,
    message::header_text,
    overload::{ABATED, Adaptive, Throttling},
    transport::SendError,
};

/// A failing peer is set aside this long, doubling up to four times as long.
const SET_ASIDE: Duration = Duration::from_secs(1);
/// An API that answered 503 or 429 this recently gets no retries from others' failures (5.2.8).
const BUSY: Duration = Duration::from_secs(1);
/// An API is forgotten this long after its last trouble has passed.
const MEMORY: Duration = Duration::from_secs(5);
/// Troubled APIs that are kept for one peer. The one whose trouble began first makes room.
const APIS: usize = 32;
const LONGEST_RETRY_AFTER: Duration = Duration::from_secs(300);

pub(crate) struct PeerHealth {
    failures: u32,
    failed_at: Instant,
    aside_until: Option<Instant>,
    troubled: Vec<ApiHealth>,
}

/// One API of the peer, or of a producer beyond it.
struct ApiHealth {
    api: Option<Box<str>>,
    far_end: FarEnd<Box<str>>,
    troubled_at: Instant,
    busy_until: Option<Instant>,
    aside_until: Option<Instant>,
    /// A 429's Retry-After, and the priority that it was given for. It spares more urgent requests (6.4.2.1).
    retry_after: Option<(Instant, Priority)>,
    adaptive: Adaptive,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum HealthChange {
    Lost,
    Back,
}

impl PeerHealth {
    pub(crate) fn new(now: Instant) -> Self {
        Self { failures: 0, failed_at: now, aside_until: None, troubled: Vec::new() }
    }

    /// Whether others should be tried first, because the peer or its `api` failed a moment ago.
    pub(crate) fn is_set_aside(&self, api: Option<&str>, now: Instant) -> bool {
        let of_api = self.own(api).and_then(|health| health.aside_until);
        self.aside_until.max(of_api).is_some_and(|until| now < until)
    }

    pub(crate) fn is_busy(&self, api: Option<&str>, now: Instant) -> bool {
        self.own(api).and_then(|health| health.busy_until).is_some_and(|until| now < until)
    }

    /// Whether a 429's Retry-After still holds such a request back.
    pub(crate) fn must_wait(&mut self, class: RequestClass<'_>, now: Instant) -> bool {
        let retry_after = self.of(class).and_then(|health| health.retry_after);
        retry_after.is_some_and(|(until, priority)| now < until && class.priority >= priority)
    }

    /// Client-side adaptive throttling (Annex A).
    pub(crate) fn throttles(&mut self, class: RequestClass<'_>, now: Instant) -> Option<Throttling> {
        let percent = self.of(class)?.adaptive.withholds(now, class.priority)?;
        Some(Throttling::Adaptive { percent })
    }

    pub(crate) fn forget_rejections(&mut self, class: RequestClass<'_>, now: Instant) {
        if let Some(health) = self.of(class) {
            health.adaptive = Adaptive::new(now);
        }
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
        self.troubled.retain(|health| health.is_remembered(now));
        let has_failed = match outcome {
            Ok(response) => self.on_response(own, class, response, now),
            Err(error) => {
                if *error == SendError::TimedOut {
                    self.trouble(class.to_next_hop(), now).adaptive.count(now, false);
                }
                true
            }
        };
        let had_failed = self.failures > 0;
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
        match (had_failed, has_failed) {
            (false, true) => Some(HealthChange::Lost),
            (true, false) => Some(HealthChange::Back),
            _ => None,
        }
    }

    /// Gives whether the response shows that the whole peer is out of service.
    fn on_response(&mut self, own: &NodeConfig, class: RequestClass<'_>, response: &Response, now: Instant) -> bool {
        let near = class.to_next_hop();
        let is_own = is_own_failure(response);
        let is_congested = is_congestion(response.status());
        if is_congested && is_own {
            self.trouble(near, now).on_congestion(own, class, response, now);
            return false;
        }
        self.count_accepted(near, now);
        if class.far_end != FarEnd::NextHop {
            match is_congested && response.headers().contains_key(VIA) {
                true => self.trouble(class, now).on_congestion(own, class, response, now),
                false => self.count_accepted(class, now),
            }
        }
        if !is_own || response.status() != StatusCode::INTERNAL_SERVER_ERROR {
            return class.far_end == FarEnd::NextHop && is_gateway_failure(response);
        }
        // Table 5.2.7.2-1, note 6
        let problem = Problem::from_response(response);
        if problem.is(Cause::NF_SERVICE_FAILOVER) {
            self.trouble(near, now).aside_until = Some(now + SET_ASIDE);
        }
        problem.is(Cause::NF_FAILOVER)
    }

    fn count_accepted(&mut self, class: RequestClass<'_>, now: Instant) {
        if let Some(health) = self.of(class) {
            health.adaptive.count(now, true);
        }
    }

    fn own(&self, api: Option<&str>) -> Option<&ApiHealth> {
        self.troubled.iter().find(|health| health.is_for(api, FarEnd::NextHop))
    }

    fn of(&mut self, class: RequestClass<'_>) -> Option<&mut ApiHealth> {
        self.troubled.iter_mut().find(|health| health.is_for(class.api, class.far_end))
    }

    /// Notes that an API is in trouble, and gives what is kept of it.
    fn trouble(&mut self, class: RequestClass<'_>, now: Instant) -> &mut ApiHealth {
        let known = self.troubled.iter().position(|health| health.is_for(class.api, class.far_end));
        let index = known.unwrap_or_else(|| {
            if self.troubled.len() == APIS {
                self.troubled.remove(0);
            }
            self.troubled.push(ApiHealth::new(class, now));
            self.troubled.len() - 1
        });
        self.troubled[index].troubled_at = now;
        &mut self.troubled[index]
    }

    fn set_aside(&mut self, now: Instant) {
        self.aside_until = Some(now + SET_ASIDE * (1 << self.failures.saturating_sub(1).min(2)));
    }
}

impl ApiHealth {
    fn new(class: RequestClass<'_>, now: Instant) -> Self {
        Self {
            api: class.api.map(Box::from),
            far_end: class.far_end.to_boxed(),
            troubled_at: now,
            busy_until: None,
            aside_until: None,
            retry_after: None,
            adaptive: Adaptive::new(now),
        }
    }

    fn is_for(&self, api: Option<&str>, far_end: FarEnd<&str>) -> bool {
        self.api.as_deref() == api && self.far_end.as_deref() == far_end
    }

    fn is_remembered(&self, now: Instant) -> bool {
        let waits_until = self.retry_after.map(|(until, _)| until).max(self.aside_until);
        now < waits_until.unwrap_or(self.troubled_at).max(self.troubled_at) + MEMORY
    }

    fn on_congestion(&mut self, own: &NodeConfig, class: RequestClass<'_>, response: &Response, now: Instant) {
        // What a proxy on the way has abated already must not be abated again.
        let is_abated = self.far_end != FarEnd::NextHop && response.headers().contains_key(ABATED);
        if !is_abated {
            self.adaptive.count(now, false);
        }
        self.busy_until = Some(now + BUSY);
        let until = retry_after(response.headers(), SystemTime::now()).map(|wait| now + wait.min(LONGEST_RETRY_AFTER));
        if response.status() == StatusCode::TOO_MANY_REQUESTS {
            // A 429 is between one consumer and one producer. A proxy speaks for many, and chooses among many.
            let is_for_this_node = !own.nf_type.is_proxy() && !matches!(self.far_end, FarEnd::ChosenIn(_));
            self.retry_after = until.filter(|_| is_for_this_node).map(|until| (until, class.priority));
        } else if until > self.busy_until {
            self.aside_until = until;
        }
    }
}

/// How long a Retry-After asks to wait. A date is read by the sender's clock, if it shows that.
fn retry_after(headers: &HeaderMap, now: SystemTime) -> Option<Duration> {
    let text = header_text(headers, RETRY_AFTER)?.trim();
    if let Ok(seconds) = text.parse() {
        return Some(Duration::from_secs(seconds));
    }
    let sent_at = header_text(headers, DATE).and_then(|date| httpdate::parse_http_date(date).ok());
    httpdate::parse_http_date(text).ok()?.duration_since(sent_at.unwrap_or(now)).ok()
}

#[cfg(test)]
mod tests {
    use http::HeaderValue;

    use super::*;

    #[test]
    fn retry_after_is_seconds_or_a_date_by_the_senders_clock() {
        let now = httpdate::parse_http_date("Mon, 01 Jan 2024 00:00:00 GMT").unwrap();
        for (value, date, seconds) in [
            ("7", None, Some(7)),
            ("Mon, 01 Jan 2024 00:00:30 GMT", None, Some(30)),
            ("Monday, 01-Jan-24 00:00:30 GMT", None, Some(30)),
            ("Mon, 01 Jan 2024 02:00:30 GMT", Some("Mon, 01 Jan 2024 02:00:20 GMT"), Some(10)),
            ("Sun, 31 Dec 2023 23:59:00 GMT", None, None),
            ("soon", None, None),
        ] {
            let mut headers = HeaderMap::from_iter([(RETRY_AFTER, HeaderValue::from_static(value))]);
            headers.extend(date.map(|date| (DATE, HeaderValue::from_static(date))));
            assert_eq!(retry_after(&headers, now), seconds.map(Duration::from_secs), "{value}");
        }
    }
}
