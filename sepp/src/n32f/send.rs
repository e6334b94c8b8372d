//! The client side of N32-f.

use std::sync::{Arc, atomic::Ordering::Relaxed};

use http::{
    HeaderValue, StatusCode,
    header::{ACCEPT_ENCODING, VIA},
};
use sbi_common::{Cause, Problem, Response, admin::PrinsNote, call, client::SendError, headers::name};

use super::{Forwarded, NOTE, process_request, rekey_if_due, report_rejection};
use crate::{
    cause::CONTEXT_NOT_FOUND,
    content,
    edge::Refusal,
    handshake::{N32Context, Renewal},
    partner::{HANDSHAKE_WAIT, PartnerSepp},
    prins::{
        KnownIpxs, Opened, Protected, Received, Rejection, SecurityContext, check_encryption,
        mapping::{Direction, Operation},
        view, with_received,
    },
    request::{InterPlmnRequest, copy},
};

enum Failure {
    /// The partner says that it has no such context, and so has done nothing with the request.
    ContextLost,
    Other(Problem),
}

impl From<Problem> for Failure {
    fn from(problem: Problem) -> Self {
        Self::Other(problem)
    }
}

/// Sends a request to the partner, and gives the response of the NF behind it.
pub(crate) async fn send(
    partner: &Arc<PartnerSepp>,
    context: &Arc<N32Context>,
    outbound: &InterPlmnRequest,
) -> Result<Response, Problem> {
    match send_once(partner, context, outbound).await {
        Ok(response) => return Ok(response),
        Err(Failure::Other(problem)) => return Err(problem),
        Err(Failure::ContextLost) => partner.renew(context, Renewal::Lost),
    }
    let lost = || unreachable(partner, "it had lost the N32 context");
    // An IPX could say so falsely, to have a request served twice in spite of the replay window.
    if partner.ipx.is_some() && context.security.is_some() {
        return Err(lost());
    }
    let replaced = partner.until(|state| state.current().is_none_or(|it| !Arc::ptr_eq(&it, context)).then_some(()));
    tokio::time::timeout(HANDSHAKE_WAIT, replaced).await.map_err(|_| lost())?;
    let context = partner.sending_context().await.map_err(Refusal::raise)?;
    call::decide(Forwarded::Resent { partner: partner.name.clone() });
    send_once(partner, &context, outbound).await.map_err(|failure| match failure {
        Failure::ContextLost => lost(),
        Failure::Other(problem) => problem,
    })
}

async fn send_once(
    partner: &Arc<PartnerSepp>,
    context: &N32Context,
    outbound: &InterPlmnRequest,
) -> Result<Response, Failure> {
    match &context.security {
        Some(security) => send_protected(partner, context, security, outbound).await,
        None => send_in_tls_mode(partner, context, outbound).await,
    }
}

async fn send_in_tls_mode(
    partner: &PartnerSepp,
    context: &N32Context,
    outbound: &InterPlmnRequest,
) -> Result<Response, Failure> {
    let target = &outbound.target;
    let mut request = copy(&outbound.request);
    if context.capability.target_api_root {
        request.headers_mut().insert(name::TARGET_API_ROOT, target.header_value());
    } else {
        let uri = target.join(&outbound.path());
        *request.uri_mut() = uri.map_err(|error| Refusal::Malformed(error.to_string()).raise())?;
    }
    call::decide(Forwarded::Tls { partner: partner.name.clone() });
    partner.counts.sent.fetch_add(1, Relaxed);
    let response = partner.clients().n32f.send(partner.n32f_api_root(context), request).await;
    let response = response.map_err(|error| not_delivered(partner, error, Some(context)))?;
    // NFs have a cause of the same name, but what a SEPP relays bears its Via (TS 29.500 6.10.8.3).
    let is_own = || !response.headers().contains_key(VIA);
    if says_context_is_lost(&response) && is_own() { Err(Failure::ContextLost) } else { Ok(response) }
}

async fn send_protected(
    partner: &Arc<PartnerSepp>,
    context: &N32Context,
    security: &SecurityContext,
    outbound: &InterPlmnRequest,
) -> Result<Response, Failure> {
    let ipx = partner.agreement.ipx.as_ref().map(|ipx| ipx.id.as_str());
    let operation = Operation::of(outbound);
    let protected = security.protect_request(outbound, &operation, ipx, &context.policy.load().encryption);
    rekey_if_due(partner, context, security);
    let protected = protected.map_err(|why| Refusal::from(why).raise())?;
    call::decide(Forwarded::Protected { partner: partner.name.clone(), suite: security.suite, by_ipx: ipx.is_some() });
    partner.counts.sent.fetch_add(1, Relaxed);

    let clients = partner.clients();
    let (client, api_root) = match &partner.ipx {
        Some(ipx) => (&ipx.hop.client, &ipx.hop.api_root),
        None => (&clients.n32f, partner.n32f_api_root(context)),
    };
    let mut outer = process_request(protected.body.clone(), outbound.request.headers());
    outer.headers_mut().insert(ACCEPT_ENCODING, HeaderValue::from_static("gzip"));
    let note =
        |response: Option<&Response>| Some((NOTE, prins_note(partner, context, outbound, &protected, response)?));
    let response = client.send_noted(api_root, outer, note).await;
    let mut response = response.map_err(|error| not_delivered(partner, error, ipx.is_none().then_some(context)))?;
    if says_context_is_lost(&response) {
        return Err(Failure::ContextLost);
    }
    if response.status() != StatusCode::OK {
        return Err(not_processed(partner, &response).into());
    }
    let mut body = std::mem::take(response.body_mut());
    content::decode(response.headers_mut(), &mut body, partner.node.config().limits.body_bytes)
        .map_err(|problem| unreachable(partner, problem.detail()))?;
    match open_response(partner, context, &operation, &protected, &body, |opened, _| opened.message) {
        Ok(response) => Ok(response),
        Err(rejection) => {
            report_rejection(partner, &rejection, &protected.message_id, context);
            let problem = Problem::new(Cause::INBOUND_SERVER_ERROR, format!("the SEPP {rejection}"));
            call::decide(rejection);
            Err(problem.into())
        }
    }
}

fn open_response<T>(
    partner: &PartnerSepp,
    context: &N32Context,
    operation: &Operation,
    request: &Protected,
    body: &[u8],
    take: impl FnOnce(Opened<Response>, &Received) -> T,
) -> Result<T, Rejection> {
    let security = context.security.as_ref().ok_or(Rejection::UnknownContext)?;
    let own = partner.agreement.ipx.as_ref();
    let policy = context.policy.load();
    let theirs = policy.partner_ipxs(operation, Direction::Response);
    let ipxs = KnownIpxs { own, came_by_own: own.is_some(), theirs: &theirs };
    with_received(body, |received| {
        let opened = security.open_response(received, &request.message_id, ipxs)?;
        check_encryption(received.block, &policy.encryption, operation, Direction::Response)?;
        Ok(take(opened, received))
    })
}

/// The `prins` note of a recorded hop. Only such hops pay for opening the response a second time.
fn prins_note(
    partner: &PartnerSepp,
    context: &N32Context,
    outbound: &InterPlmnRequest,
    sent: &Protected,
    answer: Option<&Response>,
) -> Option<serde_json::Value> {
    let mut note = PrinsNote::default();
    note.request = view::of_request(outbound, &sent.visible, &sent.secret);
    let show = |opened: Opened<Response>, received: &Received| {
        let mut view = view::of_response(&opened.message, received.visible, &opened.secret);
        view.modifications = view::modifications(received.envelope);
        view
    };
    let operation = Operation::of(outbound);
    note.response =
        answer.and_then(|answer| open_response(partner, context, &operation, sent, answer.body(), show).ok());
    serde_json::to_value(note).ok()
}

/// `direct` is the context, if the failure was of the partner itself and not of an IPX.
fn not_delivered(partner: &PartnerSepp, error: SendError, direct: Option<&N32Context>) -> Problem {
    match (&error, direct) {
        (SendError::Withheld(_), _) => return error.into(),
        (SendError::Connect(_), Some(context)) if partner.initiates => partner.renew(context, Renewal::Lost),
        _ => {}
    }
    unreachable(partner, &error.to_string())
}

/// An error on n32f-process itself is not protected, and anyone on the path may have written it. So only
/// its status, cause, detail and invalid parameters are passed on, and only if it is an error.
fn not_processed(partner: &PartnerSepp, response: &Response) -> Problem {
    let status = response.status();
    let theirs = Problem::from_response(response);
    if !status.is_client_error() && !status.is_server_error() {
        return unreachable(partner, &format!("n32f-process was answered with {status}"));
    }
    let mut problem = Problem::of_status(status, format!("N32-f to {} failed: {:.400}", partner.name, theirs.detail()));
    if let Some(cause) = theirs.cause() {
        problem = problem.with("cause", cause);
    }
    if let Some(params) = theirs.to_json().get_mut("invalidParams").filter(|params| params.is_array()) {
        problem = problem.with("invalidParams", params.take());
    }
    match response.headers().get(http::header::RETRY_AFTER) {
        Some(delay) => problem.header(http::header::RETRY_AFTER, delay.clone()),
        None => problem,
    }
}

fn unreachable(partner: &PartnerSepp, why: &str) -> Problem {
    partner.record_failure("N32-f", format!("could not forward to {}: {why}", partner.name));
    Problem::new(Cause::TARGET_PLMN_NOT_REACHABLE, format!("the SEPP could not forward to {}: {why}", partner.name))
}

fn says_context_is_lost(response: &Response) -> bool {
    response.status() == CONTEXT_NOT_FOUND.status() && Problem::from_response(response).is(CONTEXT_NOT_FOUND)
}
