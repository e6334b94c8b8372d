//! What kept a request from being served, and what a response says of the node that sent it.

use std::{fmt, sync::Arc};

use http::{
    StatusCode,
    header::{CONTENT_TYPE, SERVER, VIA},
};

use crate::{
    Cause, Problem, Response,
    headers::{HeaderMapExt, ResponseInfo, name},
    message::header_text,
    overload::Throttling,
    transport::SendError,
};

/// A node that did not serve a request, and why.
#[derive(Debug, Clone)]
pub(crate) struct Failure {
    pub node: Arc<str>,
    pub kind: FailureKind,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum FailureKind {
    Unreachable(SendError),
    /// The status and cause of its answer.
    Rejected(StatusCode, Option<String>),
    Throttled(Throttling),
    SetAside,
    /// `3gpp-Sbi-Selection-Info` rules it out.
    Excluded,
    /// A proxy may not relay to it.
    NotAllowed,
}

impl FailureKind {
    /// The failure, if an error leaves hope that another node would serve the request.
    pub(crate) fn of_response(response: &Response, is_from_proxy: bool) -> Option<Self> {
        let status = response.status();
        if is_gateway_failure(response) {
            return Some(Self::Rejected(status, None));
        }
        if !is_congestion(status) && !matches!(status.as_u16(), 500 | 504) {
            return None;
        }
        let info = response.headers().typed::<ResponseInfo>().ok().flatten().unwrap_or_default();
        let problem = Problem::from_response(response);
        let is_unreachable = is_from_proxy && problem.is(Cause::TARGET_NF_NOT_REACHABLE);
        // A later node has tried the alternatives, or says that none would help.
        let is_final = info.no_retry || info.retransmitted == Some(true) || problem.to_json()["remoteError"] == true;
        let has_hope = !is_final && (is_congestion(status) || is_failover(response) || is_unreachable);
        has_hope.then(|| Self::Rejected(status, problem.cause().map(|cause| cause.chars().take(60).collect())))
    }

    /// Whether the request reached the node, so that another try counts as a retry.
    pub(crate) fn was_sent(&self) -> bool {
        matches!(self, Self::Rejected(..)) || self.may_be_processed()
    }

    /// Whether the node may have acted on the request.
    pub(crate) fn may_be_processed(&self) -> bool {
        match self {
            Self::Unreachable(error) => error.may_be_processed(),
            Self::Rejected(status, _) => matches!(status.as_u16(), 502 | 504),
            _ => false,
        }
    }

    pub(crate) fn is_overload(&self) -> bool {
        match self {
            Self::Rejected(status, _) => is_congestion(*status),
            Self::Throttled(_) => true,
            _ => false,
        }
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ", self.node)?;
        match &self.kind {
            FailureKind::Unreachable(SendError::TimedOut) => write!(f, "did not answer in time"),
            FailureKind::Unreachable(_) => write!(f, "is unreachable"),
            FailureKind::Rejected(status, Some(cause)) => write!(f, "answered {} {cause}", status.as_u16()),
            FailureKind::Rejected(status, None) => write!(f, "answered {}", status.as_u16()),
            FailureKind::Throttled(why) => write!(f, "{why}"),
            FailureKind::SetAside => write!(f, "failed a moment ago"),
            FailureKind::Excluded => write!(f, "is ruled out by the consumer"),
            FailureKind::NotAllowed => write!(f, "is no longer a target that may be relayed to"),
        }
    }
}

impl From<Failure> for Problem {
    fn from(failure: Failure) -> Self {
        match &failure.kind {
            FailureKind::Throttled(_) => {
                Problem::new(Cause::NF_CONGESTION, format!("the request was throttled: {failure}"))
            }
            FailureKind::Unreachable(error) if *error != SendError::TimedOut => {
                Problem::new(Cause::TARGET_NF_NOT_REACHABLE, format!("{failure}: {error}"))
            }
            _ => Problem::new(Cause::TARGET_NF_NOT_REACHABLE, failure.to_string()),
        }
    }
}

/// Whether a 502 or 504 comes from a plain HTTP proxy in front of a producer, which says so that it
/// has no connection to it. An NF, SCP or SEPP would have sent a ProblemDetails.
pub(super) fn is_gateway_failure(response: &Response) -> bool {
    let is_json = |kind: &str| kind.contains("json") || kind.starts_with("multipart");
    matches!(response.status().as_u16(), 502 | 504)
        && !header_text(response.headers(), CONTENT_TYPE).is_some_and(is_json)
        && !response.headers().contains_key(name::RESPONSE_INFO)
}

pub(crate) fn is_congestion(status: StatusCode) -> bool {
    matches!(status, StatusCode::SERVICE_UNAVAILABLE | StatusCode::TOO_MANY_REQUESTS)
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
fn is_failover(response: &Response) -> bool {
    response.status() == StatusCode::INTERNAL_SERVER_ERROR && {
        let problem = Problem::from_response(response);
        problem.is(Cause::NF_FAILOVER) || problem.is(Cause::NF_SERVICE_FAILOVER)
    }
}
