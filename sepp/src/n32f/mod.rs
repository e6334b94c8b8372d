//! N32-f: how one request and its response cross to a partner (TS 29.500 6.1.4.3.4, TS 29.573 5.3).

mod receive;
mod send;

use std::{
    fmt,
    sync::{Arc, atomic::Ordering::Relaxed},
};

use bytes::Bytes;
use http::{
    HeaderMap, HeaderValue, Method, StatusCode, Uri,
    header::{ACCEPT_ENCODING, ALLOW, CONTENT_TYPE},
};
pub(crate) use receive::receive;
use sbi_common::{Cause, Problem, Request, Response, call, flow::Reason, headers::name, message};
pub(crate) use send::send;

use crate::{
    cause::{CONTEXT_NOT_FOUND, POLICY_MISMATCH, UNSPECIFIED},
    handshake::{N32Context, Renewal},
    n32c,
    partner::PartnerSepp,
    policy::Suite,
    prins::{Rejection, SecurityContext},
};

/// The one operation of the forwarding API.
pub(crate) const PROCESS: &str = "/n32f-forward/v1/n32f-process";

/// The topic of the note that holds an `admin::PrinsNote`.
const NOTE: &str = "prins";

/// An n32f-process request. Of the headers of the message that it carries, it repeats only those by which
/// the next hop queues it and gives up on it.
pub(crate) fn process_request(body: Bytes, from: &HeaderMap) -> Request {
    let mut request = Request::new(body);
    *request.method_mut() = Method::POST;
    *request.uri_mut() = Uri::from_static(PROCESS);
    request.headers_mut().insert(CONTENT_TYPE, message::JSON);
    for header in [name::MESSAGE_PRIORITY, name::SENDER_TIMESTAMP, name::MAX_RSP_TIME] {
        request.headers_mut().extend(from.get(&header).cloned().map(|value| (header, value)));
    }
    request
}

/// The answer to OPTIONS on n32f-process.
pub(crate) fn options() -> Response {
    let mut response = message::empty(StatusCode::NO_CONTENT);
    response.headers_mut().insert(ACCEPT_ENCODING, HeaderValue::from_static("gzip"));
    response
}

/// The content of an N32 operation, all of which are a POST of JSON.
pub(crate) fn posted_json(request: &Request, allow: &'static str, limit: usize) -> Result<Bytes, Problem> {
    // A method that the SBI does not use at all gets 501 (TS 29.500 5.2.7.2).
    let known = [Method::GET, Method::POST, Method::PUT, Method::PATCH, Method::DELETE, Method::OPTIONS];
    if !known.contains(request.method()) {
        return Err(Problem::of_status(
            StatusCode::NOT_IMPLEMENTED,
            format!("N32 has no use for {}", request.method()),
        ));
    }
    if request.method() != Method::POST {
        return Err(Problem::of_status(StatusCode::METHOD_NOT_ALLOWED, "this operation is a POST").header(ALLOW, allow));
    }
    if !message::has_media_type(request.headers(), "application/json") {
        return Err(Problem::of_status(StatusCode::UNSUPPORTED_MEDIA_TYPE, "the content must be application/json"));
    }
    // None of them has a query parameter, and an unknown one on a POST is refused (TS 29.500 5.2.9).
    let mut query = form_urlencoded::parse(request.uri().query().unwrap_or_default().as_bytes());
    if let Some((name, _)) = query.next() {
        let problem = Problem::new(Cause::INVALID_QUERY_PARAM, "this operation takes no query parameters");
        return Err(problem.param(format!("query {name:.64}"), "not supported"));
    }
    message::decoded_body(request.headers(), request.body(), limit)
}

/// Notes a message that cannot be tied to a context in the hop's record, and gives the answer.
pub(crate) fn reject(rejection: Rejection) -> Problem {
    let cause = if rejection == Rejection::UnknownContext { CONTEXT_NOT_FOUND } else { Cause::INVALID_MSG_FORMAT };
    answer_with(cause, rejection)
}

/// The same for a message whose failure is also reported on N32-c (TS 29.573 6.2.4.2.2).
fn reject_reported(rejection: Rejection) -> Problem {
    let Rejection::PolicyMismatch(mismatches) = rejection.clone() else { return answer_with(UNSPECIFIED, rejection) };
    let problem = answer_with(POLICY_MISMATCH, rejection);
    mismatches.iter().fold(problem, |problem, mismatch| problem.param(&mismatch.param, mismatch.reason()))
}

fn answer_with(cause: Cause, rejection: Rejection) -> Problem {
    let problem = Problem::new(cause, format!("the SEPP {rejection}"));
    call::decide(rejection);
    problem
}

/// Counts a message that failed under one of the partner's contexts, and reports it on N32-c.
fn report_rejection(partner: &Arc<PartnerSepp>, rejection: &Rejection, message_id: &str, context: &N32Context) {
    partner.counts.refused.fetch_add(1, Relaxed);
    partner.record_failure("N32-f", rejection.to_string());
    n32c::report_error(partner, rejection, message_id, context);
}

fn rekey_if_due(partner: &PartnerSepp, context: &N32Context, security: &SecurityContext) {
    if security.used() >= partner.agreement.policy.rekey_after.get().into() {
        partner.renew(context, Renewal::Rekey);
    }
}

/// What became of a message that was let through.
enum Forwarded {
    Tls { partner: Arc<str> },
    Protected { partner: Arc<str>, suite: Suite, by_ipx: bool },
    Opened { suite: Suite, signers: Vec<(String, usize)> },
    Resent { partner: Arc<str> },
}

impl fmt::Display for Forwarded {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tls { partner } => write!(f, "sent it to {partner} as it is, since N32 is in TLS mode"),
            Self::Protected { partner, suite, by_ipx } => {
                let path = if *by_ipx { " through its IPX" } else { "" };
                write!(f, "reformatted it, protected it with PRINS ({}) and sent it to {partner}{path}", suite.name())
            }
            Self::Opened { suite, signers } => {
                write!(f, "verified, decrypted ({}) and rebuilt the request", suite.name())?;
                signers.iter().try_for_each(|(ipx, count)| match count {
                    0 => write!(f, "; {ipx} signed it unchanged"),
                    1 => write!(f, "; {ipx} signed 1 modification, within its policy"),
                    _ => write!(f, "; {ipx} signed {count} modifications, within its policy"),
                })
            }
            Self::Resent { partner } => write!(f, "sent it again under a new context: {partner} had lost the old one"),
        }
    }
}

impl Reason for Forwarded {
    fn code(&self) -> &'static str {
        match self {
            Self::Tls { .. } => "n32f-tls",
            Self::Protected { .. } => "prins-protected",
            Self::Opened { .. } => "prins-opened",
            Self::Resent { .. } => "n32-context-renewed",
        }
    }

    fn clause(&self) -> &'static str {
        match self {
            Self::Tls { .. } => "6.1.4.3.4",
            Self::Protected { .. } => "TS 33.501 13.2.4.3",
            Self::Opened { .. } => "TS 33.501 13.2.4.7",
            Self::Resent { .. } => "TS 33.501 13.2.2.3",
        }
    }
}
