//! The N32-c requests that we answer.

use std::{sync::atomic::Ordering::Relaxed, time::Instant};

use http::StatusCode;
use sbi_common::{Cause, Problem, Request, Response, call, event, flow::Reason, message, server::Peer};

use super::redirect;
use crate::{
    cause::{CAPABILITY_ONGOING, PARAM_COLLISION},
    handshake::{
        KeyMaterial, Renewal,
        messages::{N32fErrorInfo, NONE},
        new_context_id,
    },
    partner::PartnerSepp,
};

#[derive(Debug, thiserror::Error)]
enum Answered {
    #[error("chose {0} for N32-f, the first of its own mechanisms that the partner offers")]
    Chose(String),
    #[error("tore N32 down, since the partner offers only NONE")]
    ToreDown,
    #[error("chose {0}, and derived the N32-f keys from this TLS connection")]
    Keyed(String),
    #[error("redirected the handshake to another SEPP of this PLMN")]
    Redirected,
    #[error("ended the N32-f context")]
    Terminated,
    #[error("{0}")]
    ErrorReported(String),
    #[error("refused the handshake: {0}")]
    Refused(String),
}

impl Reason for Answered {
    fn code(&self) -> &'static str {
        match self {
            Self::Chose(_) => "n32-capability",
            Self::Keyed(_) => "n32-parameters",
            Self::Redirected => "n32-redirected",
            Self::ToreDown | Self::Terminated => "n32-terminated",
            Self::ErrorReported(_) => "n32f-error",
            Self::Refused(_) => "n32-refused",
        }
    }

    fn clause(&self) -> &'static str {
        match self {
            Self::Chose(_) | Self::ToreDown | Self::Refused(_) => "TS 33.501 13.5",
            Self::Keyed(_) | Self::Terminated => "TS 33.501 13.2.2.2",
            Self::Redirected => "TS 29.573 6.1.8",
            Self::ErrorReported(_) => "TS 33.501 13.2.2.3",
        }
    }
}

/// Answers one operation of the handshake API from a partner's SEPP.
pub(crate) fn answer(
    partner: &PartnerSepp,
    operation: &str,
    request: &Request,
    body: &[u8],
) -> Result<Response, Problem> {
    let agreement = &partner.agreement;
    match operation {
        "exchange-capability" => {
            let offer = message::from_json(body)?;
            if let Some(redirection) = agreement.policy.redirection() {
                call::decide(Answered::Redirected);
                return Ok(redirect::response(&redirection));
            }
            let answer = partner.update(|state| state.exchange_capability(agreement, &offer, Instant::now()));
            let answer = answer.inspect_err(|problem| record_refusal(partner, operation, problem))?;
            call::decide(match answer.selected_sec_capability.as_str() {
                NONE => Answered::ToreDown,
                chosen => Answered::Chose(chosen.to_owned()),
            });
            Ok(message::json(StatusCode::OK, &answer))
        }
        "exchange-params" => {
            let params = message::from_json(body)?;
            let master = Peer::of(request).and_then(Peer::exported_key).unwrap_or_default();
            let keying = KeyMaterial { master, local_id: &new_context_id()? };
            let answer = partner.update(|state| state.exchange_params(agreement, &params, keying, Instant::now()));
            let answer = answer.inspect_err(|problem| record_refusal(partner, operation, problem))?;
            if let Some(suite) = &answer.selected_jwe_cipher_suite {
                call::decide(Answered::Keyed(suite.clone()));
            }
            Ok(message::json(StatusCode::OK, &answer))
        }
        "n32f-terminate" => {
            let context = message::from_json(body)?;
            let answer = partner.update(|state| state.terminate(&context))?;
            call::decide(Answered::Terminated);
            Ok(message::json(StatusCode::OK, &answer))
        }
        "n32f-error" => {
            take_error_report(partner, &message::from_json(body)?);
            Ok(message::empty(StatusCode::NO_CONTENT))
        }
        _ => Err(Problem::new(Cause::RESOURCE_URI_STRUCTURE_NOT_FOUND, "N32-c has no such operation")),
    }
}

fn record_refusal(partner: &PartnerSepp, operation: &str, problem: &Problem) {
    let why = problem.detail();
    call::decide(Answered::Refused(why.to_owned()));
    // A collision is no failure: the other handshake goes on.
    if !problem.is(CAPABILITY_ONGOING) && !problem.is(PARAM_COLLISION) {
        let cause = problem.cause().unwrap_or_default();
        let name = &partner.name;
        event!(warn: partner.node, partner = %name, operation = operation, cause = cause, "refused a handshake from {name}: {why}");
    }
}

fn take_error_report(partner: &PartnerSepp, report: &N32fErrorInfo) {
    let error = report.n32f_error_type.as_str();
    let failed = report.failed_modification_list.first();
    let culprit = failed.map(|failed| format!(" by IPX {:.253}", failed.ipx_id)).unwrap_or_default();
    let sentence = format!("heard from {} that an N32-f message was refused: {error:.64}{culprit}", partner.name);
    call::decide(Answered::ErrorReported(sentence.clone()));
    // Each report is logged with its message's id (TS 29.573 5.2.5), however like the last it is.
    let message_id = format!("{:.64}", report.n32f_message_id);
    event!(warn: partner.node, partner = %partner.name, message_id = message_id, "{sentence}");
    partner.set_last_error(sentence);
    partner.counts.errors_received.fetch_add(1, Relaxed);

    let why = match error {
        "CONTEXT_NOT_FOUND" => Renewal::Lost,
        "INTEGRITY_KEY_EXPIRED" | "ENCRYPTION_KEY_EXPIRED" => Renewal::Rekey,
        _ => return,
    };
    let context = match &report.n32f_context_id {
        Some(id) => partner.state().find(id, Instant::now()),
        None => partner.state().current(),
    };
    if let Some(context) = context {
        partner.renew(&context, why);
    }
}
