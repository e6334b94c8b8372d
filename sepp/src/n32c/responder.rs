//! The N32-c requests that we answer.

use std::{sync::atomic::Ordering::Relaxed, time::Instant};

use http::StatusCode;
use sbi_common::{Cause, Problem, Request, Response, call, flow::Reason, message, server::Peer};

use super::{
    Keying, Renewal,
    messages::{N32fErrorInfo, NONE},
    new_context_id,
};
use crate::relation::Relation;

#[derive(Debug, thiserror::Error)]
enum Answered {
    #[error("chose {0} for N32-f, the first of its own mechanisms that the partner offers")]
    Chose(String),
    #[error("tore N32 down, since the partner offers only NONE")]
    ToreDown,
    #[error("chose {0}, and derived the N32-f keys from this TLS connection")]
    Keyed(String),
    #[error("ended the N32-f context")]
    Terminated,
    #[error("{0}")]
    Heard(String),
    #[error("refused the handshake: {0}")]
    Refused(String),
}

impl Reason for Answered {
    fn code(&self) -> &'static str {
        match self {
            Self::Chose(_) => "n32-capability",
            Self::Keyed(_) => "n32-parameters",
            Self::ToreDown | Self::Terminated => "n32-terminated",
            Self::Heard(_) => "n32f-error",
            Self::Refused(_) => "n32-refused",
        }
    }

    fn clause(&self) -> &'static str {
        match self {
            Self::Chose(_) | Self::ToreDown | Self::Refused(_) => "TS 33.501 13.5",
            Self::Keyed(_) | Self::Terminated => "TS 33.501 13.2.2.2",
            Self::Heard(_) => "TS 33.501 13.2.2.3",
        }
    }
}

impl Relation {
    /// Answers one operation of the handshake API from this partner's SEPP.
    pub(crate) fn answer(&self, operation: &str, request: &Request, body: &[u8]) -> Result<Response, Problem> {
        let refused = |problem: &Problem| call::decide(Answered::Refused(problem.detail().to_owned()));
        match operation {
            "exchange-capability" => {
                let offer = message::from_json(body)?;
                let answer = self.update(|link| link.exchange_capability(&self.terms, &offer, Instant::now()));
                let answer = answer.inspect_err(refused)?;
                call::decide(match answer.selected_sec_capability.as_str() {
                    NONE => Answered::ToreDown,
                    chosen => Answered::Chose(chosen.to_owned()),
                });
                Ok(message::json(StatusCode::OK, &answer))
            }
            "exchange-params" => {
                let params = message::from_json(body)?;
                let master = Peer::of(request).and_then(Peer::exported_key).unwrap_or_default();
                let keying = Keying { master, local_id: &new_context_id()? };
                let answer = self.update(|link| link.exchange_params(&self.terms, &params, keying, Instant::now()));
                let answer = answer.inspect_err(refused)?;
                if let Some(suite) = &answer.selected_jwe_cipher_suite {
                    call::decide(Answered::Keyed(suite.clone()));
                }
                Ok(message::json(StatusCode::OK, &answer))
            }
            "n32f-terminate" => {
                let context = message::from_json(body)?;
                let answer = self.update(|link| link.terminate(&context))?;
                call::decide(Answered::Terminated);
                Ok(message::json(StatusCode::OK, &answer))
            }
            "n32f-error" => {
                self.hear(&message::from_json(body)?);
                Ok(message::empty(StatusCode::NO_CONTENT))
            }
            _ => Err(Problem::new(Cause::RESOURCE_URI_STRUCTURE_NOT_FOUND, "N32-c has no such operation")),
        }
    }

    fn hear(&self, report: &N32fErrorInfo) {
        let culprit = report.failed_modification_list.first().map(|failed| format!(" by IPX {:.253}", failed.ipx_id));
        let (error, culprit) = (report.n32f_error_type.as_str(), culprit.unwrap_or_default());
        let sentence = format!("heard from {} that an N32-f message was refused: {error:.64}{culprit}", self.name);
        call::decide(Answered::Heard(sentence.clone()));
        self.fail(sentence);
        self.counts.errors_received.fetch_add(1, Relaxed);

        let why = match error {
            "CONTEXT_NOT_FOUND" => Renewal::Doubt,
            "INTEGRITY_KEY_EXPIRED" | "ENCRYPTION_KEY_EXPIRED" => Renewal::Rekey,
            _ => return,
        };
        let context = match &report.n32f_context_id {
            Some(id) => self.link().find(id, Instant::now()),
            None => self.link().current(),
        };
        if let Some(context) = context {
            self.renew(&context, why);
        }
    }
}
