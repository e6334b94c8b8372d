//! A node as the NRF's client (TS 29.510): registration, discovery and access tokens.

mod discovery;
mod query;
mod registration;
mod registry;
mod tokens;
mod watch;

pub(crate) use discovery::{Discoveries, Found, discover_afresh};
use http::Method;
pub(crate) use query::{Query, Wanted};
pub(crate) use registry::Registered;
pub(crate) use tokens::{TokenKey, Tokens};
pub(crate) use watch::{STATUS_CALLBACK, Watches, on_status_change};

use crate::{
    Cause, Discovery, Node, Problem,
    client::{Reply, RequestBuilder},
    ids::{ApiRoot, NfType, Priority},
};

/// Registration, heartbeats and subscriptions keep everything else working.
const HOUSEKEEPING: Priority = Priority::HIGHEST.lowered(1);

/// A request to the node's own NRF, or to the one that a consumer named. Its own is reached directly,
/// and its replicas are tried like any other producers.
fn request(node: &Node, named: Option<&ApiRoot>, method: Method, path: &str) -> RequestBuilder {
    match named {
        Some(root) => node.request(method, root, path),
        None => node.request(method, &Discovery::nf_type(NfType::NRF), path),
    }
    .direct()
}

async fn send(request: RequestBuilder) -> Result<Reply, Problem> {
    request.send().await.map_err(|problem| match problem.status().as_u16() {
        504 => Problem::new(Cause::NRF_NOT_REACHABLE, format!("the NRF cannot be reached: {}", problem.detail())),
        _ => problem,
    })
}
