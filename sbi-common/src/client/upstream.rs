//! What a node knows of one next hop: whether it answers, and how much it will take.

use std::{fmt, sync::Arc, time::Duration};

use http::{
    HeaderValue, StatusCode,
    header::{RETRY_AFTER, SERVER, VIA},
};
use parking_lot::Mutex;
use tokio::time::Instant;

use super::{SendError, pool::Links};
use crate::{
    Cause, Node, Problem, Response,
    headers::{Entity, name},
    ids::{ApiRoot, Priority},
    message::header_text,
    monitor::Counts,
    overload::{Adaptive, Topic},
};

/// A failing peer is set aside this long, doubling up to four times as long.
const SET_ASIDE: Duration = Duration::from_secs(1);
/// A peer that answered 503 or 429 this recently gets no retries from others' failures (5.2.8).
const BUSY: Duration = Duration::from_secs(1);
const QUIET_APIS: usize = 16;
const LONGEST_RETRY_AFTER: Duration = Duration::from_secs(300);

pub(crate) struct Upstream {
    pub name: Arc<str>,
    /// Its apiRoot, as it was first used.
    pub root: ApiRoot,
    pub(super) counts: Arc<Counts>,
    /// One for each DSCP class, then one for the rest.
    pub(super) links: Vec<Arc<Links>>,
    health: Mutex<Health>,
    pub(super) heard: Mutex<Heard>,
}

struct Health {
    failures: u32,
    failed_at: Instant,
    aside_until: Option<Instant>,
    busy_until: Option<Instant>,
    quiet: Vec<Quiet>,
    adaptive: Adaptive,
}

/// A 429's Retry-After. It holds for the API that was asked, and spares more urgent requests (6.4.2.1).
struct Quiet {
    api: Option<Box<str>>,
    priority: Priority,
    until: Instant,
}

/// What overload control by status code tells requests apart by.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Kind<'a> {
    pub api: Option<&'a str>,
    pub priority: Priority,
}

/// The last OCI from this peer, and whom its OCIs were about.
#[derive(Default)]
pub(super) struct Heard {
    pub fields: Vec<HeaderValue>,
    pub entities: Vec<Entity>,
}

/// Why a request is not sent to a peer.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Withheld {
    Oci { reduction: u8, entity: Entity },
    Adaptive { percent: u8 },
    RetryAfter,
}

impl Withheld {
    pub(crate) fn clause(&self) -> &'static str {
        match self {
            Self::Oci { .. } => "6.4.3.5",
            Self::Adaptive { .. } => "6.4.2.2",
            Self::RetryAfter => "6.4.2.3",
        }
    }
}

/// Continues a sentence whose subject is the peer.
impl fmt::Display for Withheld {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Oci { reduction, .. } => write!(f, "asks for {reduction}% less traffic"),
            Self::Adaptive { percent } => write!(f, "rejects so much that {percent}% is held back"),
            Self::RetryAfter => write!(f, "answered 429 and its Retry-After has not passed"),
        }
    }
}

impl Upstream {
    pub(super) fn new(node: &Node, root: &ApiRoot, links: Vec<Arc<Links>>) -> Self {
        let name = node.config().directory.name_at(root);
        let now = Instant::now();
        let adaptive = Adaptive::new(now);
        let health =
            Health { failures: 0, failed_at: now, aside_until: None, busy_until: None, quiet: Vec::new(), adaptive };
        Self {
            counts: node.monitor().link(&name),
            name,
            root: root.clone(),
            links,
            health: health.into(),
            heard: Mutex::default(),
        }
    }

    /// Whether others should be tried first, because it failed a moment ago.
    pub(crate) fn is_set_aside(&self, now: Instant) -> bool {
        self.health.lock().aside_until.is_some_and(|until| now < until)
    }

    pub(crate) fn is_busy(&self, now: Instant) -> bool {
        self.health.lock().busy_until.is_some_and(|until| now < until)
    }

    /// Decides whether overload control keeps a request from this peer. `subject` gives the entities
    /// that the peer is known to be, and what the request is about.
    pub(crate) fn withholds<'a>(
        &self,
        node: &Node,
        kind: Kind<'_>,
        now: Instant,
        subject: impl FnOnce() -> (Vec<Entity>, Topic<'a>),
    ) -> Option<Withheld> {
        let mechanisms = &node.config().mechanisms;
        let priority = if mechanisms.priority { kind.priority } else { Priority::DEFAULT };
        let is_urgent = |quiet: &Quiet| mechanisms.priority && priority < quiet.priority;
        let holds = |quiet: &Quiet| now < quiet.until && quiet.api.as_deref() == kind.api && !is_urgent(quiet);
        if mechanisms.adaptive_throttling && self.health.lock().quiet.iter().any(holds) {
            return Some(Withheld::RetryAfter);
        }
        let mut outlook = node.router().outlook.lock();
        if mechanisms.overload_control && outlook.has_overload(now) {
            let (entities, topic) = subject();
            if let Some(reduction) = outlook.reduction(&entities, &topic, now) {
                // The peer has said how much it wants, so there is nothing to infer from its rejections.
                self.health.lock().adaptive = Adaptive::new(now);
                return outlook
                    .withholds(&entities, &topic, priority, now)
                    .map(|entity| Withheld::Oci { reduction, entity });
            }
        }
        drop(outlook);
        let mut health = self.health.lock();
        if mechanisms.adaptive_throttling
            && let Some(percent) = health.adaptive.withholds(now, priority)
        {
            return Some(Withheld::Adaptive { percent });
        }
        if health.failures > 0 {
            // This request finds out whether it is back; the others keep away meanwhile.
            health.set_aside(now);
        }
        None
    }

    /// Learns from how a request ended.
    pub(super) fn observe(&self, node: &Node, kind: Kind<'_>, outcome: &Result<Response, SendError>, now: Instant) {
        let mut health = self.health.lock();
        let own = outcome.as_ref().ok().filter(|response| is_own_failure(response));
        let status = own.map(Response::status);
        let is_congested = matches!(status, Some(StatusCode::SERVICE_UNAVAILABLE | StatusCode::TOO_MANY_REQUESTS));
        match outcome {
            Ok(_) => health.adaptive.count(now, !is_congested),
            Err(SendError::TimedOut) => health.adaptive.count(now, false),
            Err(_) => {}
        }
        let had_failed = health.failures > 0;
        if outcome.is_err() || own.is_some_and(is_failover) {
            // Requests that fail together count once.
            if !had_failed || now >= health.failed_at + SET_ASIDE {
                (health.failures, health.failed_at) = (health.failures.saturating_add(1), now);
            }
            health.set_aside(now);
        } else if had_failed {
            (health.failures, health.aside_until) = (0, None);
        }
        if is_congested {
            health.busy_until = Some(now + BUSY);
            let wait = own.and_then(|response| header_text(response.headers(), RETRY_AFTER)?.trim().parse().ok());
            let until = wait.map(|seconds| now + Duration::from_secs(seconds).min(LONGEST_RETRY_AFTER));
            if status == Some(StatusCode::TOO_MANY_REQUESTS) {
                // A 429 is about one consumer, and a proxy speaks for many.
                health.quiet.retain(|quiet| now < quiet.until && quiet.api.as_deref() != kind.api);
                if let Some(until) =
                    until.filter(|_| !node.config().nf_type.is_proxy() && health.quiet.len() < QUIET_APIS)
                {
                    health.quiet.push(Quiet { api: kind.api.map(Box::from), priority: kind.priority, until });
                }
            } else if until > health.busy_until {
                health.aside_until = until;
            }
        }
        match (had_failed, health.failures > 0, outcome) {
            (false, true, Err(error)) => node.event(format!("set {} aside: {error}", self.name)),
            (false, true, Ok(_)) => node.event(format!("set {} aside: it asks for failover", self.name)),
            (true, false, _) => node.event(format!("reaches {} again", self.name)),
            _ => {}
        }
    }
}

impl Health {
    fn set_aside(&mut self, now: Instant) {
        self.aside_until = Some(now + SET_ASIDE * (1 << self.failures.saturating_sub(1).min(2)));
    }
}

/// Whether a response tells of trouble at the node that sent it. A relayed error does not
/// (6.10.8.3), nor a proxy's account of its attempts, nor a V-SMF's `remoteError` (6.4.2.1).
pub(crate) fn is_own_failure(response: &Response) -> bool {
    let headers = response.headers();
    let is_proxys = || header_text(headers, SERVER).is_some_and(|by| by.starts_with("SCP-") || by.starts_with("SEPP-"));
    let is_remote = || {
        response.body().windows(11).any(|word| word == b"remoteError")
            && Problem::from_response(response).to_json()["remoteError"] == true
    };
    let is_about_another =
        || headers.contains_key(VIA) || headers.contains_key(name::RESPONSE_INFO) && is_proxys() || is_remote();
    response.status().as_u16() >= 429 && !is_about_another()
}

/// Whether a response asks for another producer to be selected (table 5.2.7.2-1, note 6).
pub(crate) fn is_failover(response: &Response) -> bool {
    response.status() == StatusCode::INTERNAL_SERVER_ERROR && {
        let problem = Problem::from_response(response);
        problem.is(Cause::NF_FAILOVER) || problem.is(Cause::NF_SERVICE_FAILOVER)
    }
}
