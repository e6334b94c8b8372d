//! The server side of n32f-process.

use std::sync::Arc;

use http::header::CONTENT_TYPE;
use sbi_common::{Cause, Problem, Response, admin::PrinsNote, call, headers::name, message};

use super::{Forwarded, NOTE, reject, reject_reported, rekey_if_due, report_rejection};
use crate::{
    handshake::N32Context,
    partner::PartnerSepp,
    prins::{
        KnownIpxs, Protected, Received, Rejection, check_encryption,
        mapping::{Direction, Operation},
        view,
    },
    request::InterPlmnRequest,
};

/// Opens a request, has `serve` answer it, and protects the answer.
pub(crate) async fn receive<F: Future<Output = Result<Response, Problem>>>(
    partner: &Arc<PartnerSepp>,
    context: &N32Context,
    received: &Received<'_>,
    came_by_ipx: bool,
    serve: impl FnOnce(InterPlmnRequest) -> F,
) -> Result<Response, Problem> {
    let security = context.security.as_ref().ok_or_else(|| reject(Rejection::UnknownContext))?;
    let message_id = &received.block.meta_data.message_id;
    let policy = context.policy.load_full();
    let operation = Operation::of_block(received.block);
    let theirs = policy.partner_ipxs(&operation, Direction::Request);
    let ipxs = KnownIpxs { own: partner.agreement.ipx.as_ref(), came_by_own: came_by_ipx, theirs: &theirs };
    let opened = security
        .open_request(received, ipxs)
        .and_then(|opened| {
            check_encryption(received.block, &policy.encryption, &operation, Direction::Request).map(|()| opened)
        })
        .map_err(|rejection| {
            report_rejection(partner, &rejection, message_id, context);
            // The sender of a direct hop has noted more than we could.
            if came_by_ipx {
                note(refused(received));
            }
            reject_reported(rejection)
        })?;
    let mut shown = call::is_recorded().then(|| {
        let mut shown = PrinsNote::default();
        shown.request = view::of_request(&opened.message, received.visible, &opened.secret);
        shown.request.modifications = view::modifications(received.envelope);
        shown
    });
    // The response goes back the way the request came, so its first IPX is the request's last.
    let ipx = opened.signers.last().map(|(ipx, _)| ipx.clone());
    call::decide(Forwarded::Opened { suite: security.suite, signers: opened.signers });

    let mut response = match serve(opened.message).await {
        // TS 29.573 6.2.6.3 makes these errors of n32f-process itself. They name PLMNs or a purpose, and no more.
        Err(problem) if problem.is(Cause::PLMNID_MISMATCH) || problem.is(Cause::REQUESTED_PURPOSE_NOT_ALLOWED) => {
            shown.into_iter().for_each(note);
            return Err(problem);
        }
        outcome => outcome.unwrap_or_else(|problem| own_error(partner, problem)),
    };
    let protect = |response: &Response| {
        security.protect_response(response, &operation, message_id, ipx.as_deref(), &policy.encryption)
    };
    let protected = protect(&response).or_else(|why| {
        let detail = format!("the SEPP cannot pass on the NF's response: {why}");
        response = own_error(partner, Problem::new(Cause::INBOUND_SERVER_ERROR, detail));
        protect(&response)
    });
    rekey_if_due(partner, context, security);
    let Protected { body, visible, secret, .. } =
        protected.map_err(|why| Problem::new(Cause::SYSTEM_FAILURE, why.to_string()))?;
    if let Some(mut shown) = shown.take() {
        shown.response = Some(view::of_response(&response, &visible, &secret));
        note(shown);
    }
    let mut outer = Response::new(body);
    outer.headers_mut().insert(CONTENT_TYPE, message::JSON);
    let priority = response.headers().get(name::MESSAGE_PRIORITY);
    outer.headers_mut().extend(priority.map(|priority| (name::MESSAGE_PRIORITY, priority.clone())));
    Ok(outer)
}

/// An error of ours inside a protected response, where the server cannot sign it (TS 29.500 6.10.8.2).
fn own_error(partner: &PartnerSepp, problem: Problem) -> Response {
    problem.header(http::header::SERVER, format!("SEPP-{}", partner.agreement.own_fqdn)).into()
}

/// A refused message has no clear form, but what the IPX did to it is worth seeing.
fn refused(received: &Received) -> PrinsNote {
    let mut shown = PrinsNote::default();
    shown.request = view::of_refused(received);
    shown
}

fn note(shown: PrinsNote) {
    if let Ok(shown) = serde_json::to_value(shown) {
        call::note(NOTE, shown);
    }
}
