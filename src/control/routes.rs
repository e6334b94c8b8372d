//! The control API over HTTP, as docs/control-api.yaml describes it.

use std::sync::Arc;

use axum::{
    Json, Router,
    extract::{
        DefaultBodyLimit, FromRequest, Path, Query, Request, State,
        rejection::{PathRejection, QueryRejection},
    },
    middleware::{self, Next},
    response::{IntoResponse, Response},
    routing::{get, post},
};
use bytes::Bytes;
use http::{
    StatusCode, Uri,
    header::{AUTHORIZATION, CONTENT_TYPE, WWW_AUTHENTICATE},
};
use lab_api::{CallOutcome, CallRequest, FlowQuery, Status, Traffic, TrafficChange, UeOutcome, UeRequest};
use sbi_common::{Problem, admin::Fault, message::header_text};
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::{Control, journal::Page};
use crate::plan::Services;

const DESCRIPTION: &str = include_str!("../../docs/control-api.yaml");
/// Room for a call whose body is beyond what nodes accept.
const MAX_BODY: usize = 32 << 20;

type ControlState = State<Arc<Control>>;
type Answer<T> = Result<Json<T>, Problem>;

pub(super) fn router(control: Arc<Control>, token: String) -> Router {
    Router::new()
        .route("/v1/status", get(status))
        .route("/v1/flows", get(flows))
        .route("/v1/ue", post(ue))
        .route("/v1/call", post(call))
        .route("/v1/traffic", get(traffic).patch(set_traffic))
        .route("/v1/nodes/{node}/faults", post(fault))
        .route("/v1/nodes/{node}/commands/{command}", post(command))
        .route_layer(middleware::from_fn_with_state(Arc::from(token), authenticate))
        .route("/v1/openapi.yaml", get(([(CONTENT_TYPE, "application/yaml")], DESCRIPTION)))
        .route("/health", get(health))
        .fallback(async |uri: Uri| {
            Problem::of_status(StatusCode::NOT_FOUND, format!("there is no {}; see /v1/openapi.yaml", uri.path()))
        })
        .layer(DefaultBodyLimit::max(MAX_BODY))
        .with_state(control)
}

async fn authenticate(State(token): State<Arc<str>>, request: Request, next: Next) -> Response {
    let given = header_text(request.headers(), AUTHORIZATION).and_then(|value| value.split_once(' '));
    if given.is_some_and(|(scheme, given)| scheme.eq_ignore_ascii_case("bearer") && same(given.trim(), &token)) {
        return next.run(request).await;
    }
    let detail = "this needs the bearer token from control.token in the lab's state folder";
    Problem::of_status(StatusCode::UNAUTHORIZED, detail).header(WWW_AUTHENTICATE, "Bearer").into_response()
}

/// Takes as long wherever the two differ.
fn same(given: &str, secret: &str) -> bool {
    let difference = given.bytes().zip(secret.bytes()).fold(0, |all, (a, b)| std::hint::black_box(all | (a ^ b)));
    given.len() == secret.len() && difference == 0
}

/// A JSON body, whatever its Content-Type says. An empty one is `{}`.
struct Body<T>(T);

impl<T: DeserializeOwned, S: Send + Sync> FromRequest<S> for Body<T> {
    type Rejection = Problem;

    async fn from_request(request: Request, state: &S) -> Result<Self, Problem> {
        let bytes = Bytes::from_request(request, state).await;
        let bytes = bytes.map_err(|refusal| Problem::of_status(refusal.status(), refusal.body_text()))?;
        sbi_common::message::from_json(if bytes.is_empty() { b"{}" } else { &bytes[..] }).map(Self)
    }
}

fn bad_request(refusal: impl ToString) -> Problem {
    Problem::of_status(StatusCode::BAD_REQUEST, refusal.to_string())
}

async fn health(State(control): ControlState) -> Result<StatusCode, (StatusCode, Json<String>)> {
    match control.members.all().iter().find_map(|member| member.failure()) {
        Some(failure) => Err((StatusCode::SERVICE_UNAVAILABLE, Json(format!("failing: {failure}")))),
        None => Ok(StatusCode::NO_CONTENT),
    }
}

async fn status(State(control): ControlState) -> Json<Status> {
    Json(control.status().await)
}

async fn flows(State(control): ControlState, query: Result<Query<FlowQuery>, QueryRejection>) -> Answer<Page> {
    let Query(query) = query.map_err(bad_request)?;
    Ok(Json(control.flows(&query).await))
}

async fn ue(State(control): ControlState, Body(request): Body<UeRequest>) -> Answer<UeOutcome> {
    control.ue(request).await.map(Json)
}

async fn call(State(control): ControlState, Body(request): Body<CallRequest>) -> Answer<CallOutcome> {
    control.call(request).await.map(Json)
}

async fn traffic(State(control): ControlState) -> Json<Traffic> {
    Json(control.traffic())
}

async fn set_traffic(State(control): ControlState, Body(change): Body<TrafficChange>) -> Answer<Traffic> {
    control.set_traffic(&change).map(Json)
}

async fn fault(
    State(control): ControlState,
    node: Result<Path<String>, PathRejection>,
    Body(fault): Body<Fault>,
) -> Result<StatusCode, Problem> {
    let Path(node) = node.map_err(bad_request)?;
    let member = control.members.get(&node)?;
    if matches!(fault, Fault::Tamper { .. }) && control.plan.ipxs().all(|(ipx, _)| ipx.name != node) {
        return Err(bad_request(format!("only an IPX can tamper with N32-f, and {node} is none")));
    }
    // A share or a delay of 0 ends a fault, whatever it names.
    if let Some(service) =
        fault.service().filter(|_| !matches!(fault, Fault::Delay { ms: 0, .. } | Fault::Reject { percent: 0, .. }))
    {
        let checked = Services::of(&[&member.planned()], &control.members.planned()).check(service);
        checked.map_err(|cause| bad_request(format!("{node}: {cause}")))?;
    }
    member.fault(fault, &control.journal).await.map(|()| StatusCode::NO_CONTENT)
}

async fn command(
    State(control): ControlState,
    path: Result<Path<(String, String)>, PathRejection>,
    Body(arguments): Body<Value>,
) -> Answer<Value> {
    let Path((node, command)) = path.map_err(bad_request)?;
    control.members.get(&node)?.command(&command, &arguments).await.map(Json)
}
