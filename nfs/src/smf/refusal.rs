//! How Nsmf_PDUSession refuses: an error structure, and beside it what the UE and the RAN are told.

use axum::response::{IntoResponse, Response};
use http::StatusCode;
use sbi_common::{
    Cause, Problem, call,
    multipart::Part,
    nas::{Message, MessageType, SmCause},
    server::Related,
};
use serde_json::{Map, Value, json};

use crate::{
    cause,
    payload::{self, Payload},
    wire,
};

#[derive(Debug)]
pub(super) struct Refusal {
    pub(super) problem: Problem,
    /// By default the one that goes with the problem's cause.
    pub(super) sm_cause: Option<SmCause>,
    pub(super) allowed_ssc_modes: Vec<u8>,
    /// Sent in place of a reject of the UE's request.
    pub(super) payload: Option<Box<Payload>>,
}

impl From<Problem> for Refusal {
    fn from(problem: Problem) -> Self {
        Self { problem, sm_cause: None, allowed_ssc_modes: Vec::new(), payload: None }
    }
}

impl Refusal {
    pub(super) fn new(cause: Cause, sm_cause: SmCause, detail: impl Into<String>) -> Self {
        Self { sm_cause: Some(sm_cause), ..Problem::new(cause, detail).into() }
    }

    pub(super) fn with_payload(problem: Problem, payload: Payload) -> Self {
        Self { payload: Some(Box::new(payload)), ..problem.into() }
    }

    pub(super) fn sm_cause(&self) -> SmCause {
        let table = [
            (cause::DNN_DENIED, SmCause::NOT_SUBSCRIBED),
            (cause::SNSSAI_DENIED, SmCause::NOT_SUBSCRIBED),
            (cause::SUBSCRIPTION_DENIED, SmCause::NOT_SUBSCRIBED),
            (cause::DNN_NOT_SUPPORTED, SmCause::UNKNOWN_DNN),
            (cause::PDUTYPE_NOT_SUPPORTED, SmCause::UNKNOWN_SESSION_TYPE),
            (cause::INSUFFICIENT_RESOURCES_SLICE_DNN, SmCause::INSUFFICIENT_RESOURCES_FOR_SLICE_AND_DNN),
            (cause::CONTEXT_NOT_FOUND, SmCause::INVALID_SESSION_ID),
        ];
        let listed = table.into_iter().find(|(cause, _)| self.problem.is(*cause)).map(|(_, sm_cause)| sm_cause);
        self.sm_cause.or(listed).unwrap_or(match self.problem.status() {
            StatusCode::SERVICE_UNAVAILABLE => SmCause::INSUFFICIENT_RESOURCES,
            status if status.is_server_error() => SmCause::NETWORK_FAILURE,
            _ => SmCause::UNSPECIFIED,
        })
    }

    /// The reject of a UE's message, if that is a request.
    pub(super) fn reject(&self, request: &Message) -> Option<Message> {
        let kind = match request.kind {
            MessageType::ESTABLISHMENT_REQUEST => MessageType::ESTABLISHMENT_REJECT,
            MessageType::MODIFICATION_REQUEST => MessageType::MODIFICATION_REJECT,
            MessageType::RELEASE_REQUEST => MessageType::RELEASE_REJECT,
            _ => return None,
        };
        let mut reject = request.answer(kind).with_cause(self.sm_cause());
        reject.allowed_ssc_modes.clone_from(&self.allowed_ssc_modes);
        Some(reject)
    }

    /// An SmContextCreateError or an SmContextUpdateError. `request` is what the UE sent, if anything.
    pub(super) fn for_amf(mut self, operation: Operation, request: Option<&Message>) -> Response {
        let reject = request.and_then(|request| self.reject(request));
        let payload = self.payload.take().map_or_else(|| Payload { n1: reject, n2: None }, |payload| *payload);
        self.respond(operation, |body| payload.attach_to_sm_context(body))
    }

    /// A PduSessionCreateError or an HsmfUpdateError, from which the V-SMF builds the reject.
    pub(super) fn for_visited_smf(self, operation: Operation, request: Option<&Message>) -> Response {
        let reject = request.and_then(|request| self.reject(request));
        let sm_cause = self.sm_cause();
        self.respond(operation, |body| {
            let Some(reject) = reject else { return Vec::new() };
            body["n1smCause"] = format!("{:02X}", sm_cause.0).into();
            if operation == Operation::Update {
                body["pti"] = reject.pti.into();
            }
            payload::attach_between_smfs(body, "n1SmInfoToUe", &reject)
        })
    }

    /// A VsmfUpdateError.
    pub(super) fn for_home_smf(self) -> Response {
        self.respond(Operation::Create, |_| Vec::new())
    }

    /// The API has room for more than a ProblemDetails only with some statuses.
    fn respond(self, operation: Operation, attach: impl FnOnce(&mut Value) -> Vec<Part>) -> Response {
        let status = self.problem.status();
        let has_structure = match status.as_u16() {
            400 | 403 | 404 | 500 | 503 => true,
            504 => operation == Operation::Create,
            _ => false,
        };
        if !has_structure {
            return self.problem.into_response();
        }
        let mut json = json!({ "error": self.problem.to_json() });
        let parts = attach(&mut json);
        (status, Related { json, parts }).into_response()
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Operation {
    Create,
    Update,
}

/// Something that this SMF does not do, and the attributes that ask for it.
pub(super) type Unsupported = (&'static str, &'static [&'static str]);

/// The first of `unsupported` that a request asks for, and the attribute by which it does.
fn find(attributes: &Map<String, Value>, unsupported: &[Unsupported]) -> Option<(&'static str, &'static str)> {
    let is_set = |name: &&&str| attributes.get(**name).is_some_and(wire::is_set);
    unsupported.iter().find_map(|(what, names)| Some((*what, *names.iter().find(is_set)?)))
}

/// Refuses a request that asks for any of `unsupported`, and names the attribute.
pub(super) fn refuse_unsupported(
    attributes: &Map<String, Value>,
    cause: Cause,
    unsupported: &[Unsupported],
) -> Result<(), Refusal> {
    let Some((what, name)) = find(attributes, unsupported) else { return Ok(()) };
    let mut refusal = Refusal::new(cause, SmCause::NOT_SUPPORTED, format!("{name}: this SMF does not support {what}"));
    refusal.problem = refusal.problem.param(format!("/{name}"), "unsupported");
    Err(refusal)
}

/// Raises a finding for each of `unsupported` that a request asks for, where the session is useful without it.
pub(super) fn note_ignored(attributes: &Map<String, Value>, unsupported: &[Unsupported]) {
    for (what, name) in unsupported.chunks(1).filter_map(|one| find(attributes, one)) {
        call::finding(format!("{name} was ignored: this SMF does not support {what}"), "TS 29.502 6.1.6.2");
    }
}
