//! The routes of a node's admin side, which [`admin`](crate::admin) lists.

use std::time::Duration;

use axum::{
    Json, Router,
    extract::{Path, Query, Request, State},
    middleware::{self, Next},
    response::{IntoResponse, Response},
    routing::{get, post},
};
use bytes::Bytes;
use http::{
    StatusCode,
    header::{AUTHORIZATION, CONTENT_TYPE},
};
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::task::JoinSet;
use tower::ServiceExt;

use super::{Host, metrics};
use crate::{
    Problem,
    admin::NodeState,
    message::{from_json, header_text},
    transport::OpenPort,
};

const CONNECTIONS: usize = 2048;
const PAGE: usize = 2000;

pub(super) async fn serve(host: Host, port: OpenPort) {
    let private = Router::new()
        .route("/report", get(report))
        .route("/flows", get(flows))
        .route("/fault", post(fault))
        .route("/commands/{name}", post(command))
        .layer(middleware::from_fn_with_state(host.clone(), authenticate));
    let routes = Router::new()
        .route("/health", get(health))
        .route("/metrics", get(scrape))
        .nest("/v1", private)
        .with_state(host);
    // The set owns the connections, so they end with this task.
    let mut connections = JoinSet::new();
    loop {
        let (stream, _) = port.accept().await;
        while connections.try_join_next().is_some() {}
        if connections.len() < CONNECTIONS {
            let routes = routes.clone();
            let service = hyper::service::service_fn(move |request| routes.clone().oneshot(request));
            let mut http = hyper::server::conn::http1::Builder::new();
            http.timer(TokioTimer::new()).header_read_timeout(Duration::from_secs(60));
            connections.spawn(http.serve_connection(TokioIo::new(stream), service));
        }
    }
}

async fn authenticate(State(host): State<Host>, request: Request, next: Next) -> Response {
    let given = header_text(request.headers(), AUTHORIZATION).and_then(|value| value.strip_prefix("Bearer "));
    let same = |(given, token): (&str, &str)| {
        aws_lc_rs::constant_time::verify_slices_are_equal(given.as_bytes(), token.as_bytes()).is_ok()
    };
    if given.zip(host.config().admin_token.as_deref()).is_some_and(same) {
        next.run(request).await
    } else {
        Problem::of_status(StatusCode::UNAUTHORIZED, "this needs the admin token as a bearer token").into_response()
    }
}

async fn health(State(host): State<Host>) -> Response {
    if let Some(failure) = host.failure() {
        return (StatusCode::SERVICE_UNAVAILABLE, Json(format!("failing: {failure}"))).into_response();
    }
    let state = host.state();
    (if state == NodeState::Up { StatusCode::OK } else { StatusCode::SERVICE_UNAVAILABLE }, Json(state)).into_response()
}

async fn report(State(host): State<Host>) -> impl IntoResponse {
    Json(host.report().await)
}

async fn scrape(State(host): State<Host>) -> impl IntoResponse {
    let text = metrics::encode(host.report().await, host.left_out());
    ([(CONTENT_TYPE, "application/openmetrics-text; version=1.0.0; charset=utf-8")], text)
}

#[derive(serde::Deserialize)]
struct Cursor {
    #[serde(default)]
    after: u64,
    limit: Option<usize>,
}

async fn flows(State(host): State<Host>, Query(cursor): Query<Cursor>) -> impl IntoResponse {
    Json(host.flows(cursor.after, cursor.limit.map_or(PAGE, |limit| limit.min(PAGE))))
}

async fn fault(State(host): State<Host>, body: Bytes) -> Result<impl IntoResponse, Problem> {
    host.fault(from_json(&body)?).await.map(Json)
}

async fn command(
    State(host): State<Host>,
    Path(name): Path<String>,
    body: Bytes,
) -> Result<impl IntoResponse, Problem> {
    host.command(&name, from_json(&body)?).await.map(Json)
}
