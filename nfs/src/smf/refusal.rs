//! How Nsmf_PDUSession refuses: an error structure, and beside it a 5GSM reject for the UE.

use axum::response::{IntoResponse, Response};
use http::StatusCode;
use sbi_common::{
    Problem,
    server::{Json, Related},
};
use serde_json::json;

use crate::{
    cause,
    nas::{self, Message},
    wire::{self, PartRef},
};

/// An SmContextCreateError or its like, with a reject for the UE, for the statuses that have one.
pub(super) fn refuse(problem: Problem, reject: Option<Message>) -> Response {
    let status = problem.status();
    if ![400, 403, 404, 500, 503, 504].contains(&status.as_u16()) {
        return problem.into_response();
    }
    let mut body = json!({ "error": problem.to_json() });
    let Some(reject) = reject else { return (status, Json(body)).into_response() };
    body["n1SmMsg"] = json!(PartRef::n1());
    (status, Related { json: body, parts: wire::n1_parts(reject.encode()) }).into_response()
}

/// The 5GSM cause for a refused establishment.
pub(super) fn reject_cause(problem: &Problem) -> u8 {
    let table = [
        (cause::DNN_DENIED, nas::cause::NOT_SUBSCRIBED),
        (cause::SNSSAI_DENIED, nas::cause::NOT_SUBSCRIBED),
        (cause::SUBSCRIPTION_DENIED, nas::cause::NOT_SUBSCRIBED),
        (cause::DNN_NOT_SUPPORTED, nas::cause::UNKNOWN_DNN),
        (cause::PDUTYPE_NOT_SUPPORTED, nas::cause::UNKNOWN_SESSION_TYPE),
        (cause::INSUFFICIENT_RESOURCES_SLICE_DNN, nas::cause::INSUFFICIENT_RESOURCES_FOR_SLICE_AND_DNN),
    ];
    match table.into_iter().find(|(cause, _)| problem.is(*cause)) {
        Some((_, known)) => known,
        None if problem.status() == StatusCode::SERVICE_UNAVAILABLE => nas::cause::INSUFFICIENT_RESOURCES,
        None if problem.status().is_server_error() => nas::cause::NETWORK_FAILURE,
        None => nas::cause::UNSPECIFIED,
    }
}
