//! Serving requests.
//!
//! A request passes these in turn:
//!
//! 1. `connection`: TLS, HTTP/2, and the limits on connections, streams and bodies.
//! 2. `pipeline`, for every kind of node: trace, faults, queue, deadline, LCI and OCI, flow record.
//! 3. `services`, for an NF: API and version, `authorize`, content codings, `duplicates`, bindings.
//! 4. The NF's own handlers, with the extractors of `extract`.

mod api;
mod authorize;
mod conditional;
mod connection;
mod duplicates;
mod extract;
mod faults;
mod listener;
mod offload;
mod peer;
mod pipeline;
mod routes;
mod services;

pub use api::Api;
pub(crate) use api::own_binding;
pub use authorize::Caller;
pub use conditional::{check_preconditions, etag_of};
pub use extract::{Json, JsonPatch, MergePatch, Query, Related};
use futures_util::{FutureExt, future::BoxFuture};
pub use listener::Listener;
pub(crate) use offload::Siblings;
pub use peer::Peer;
pub use routes::Routes;
pub use services::Services;

use crate::{Request, Response};

/// Answers whole requests.
pub trait Handler: Send + Sync + 'static {
    /// The response. The request is only lent, because its flow record is made afterwards.
    fn handle(&self, request: &Request) -> impl Future<Output = Response> + Send;
}

impl<H: Handler> Handler for std::sync::Arc<H> {
    fn handle(&self, request: &Request) -> impl Future<Output = Response> + Send {
        H::handle(self, request)
    }
}

/// A [`Handler`] of any type.
trait AnyHandler: Send + Sync {
    fn call<'a>(&'a self, request: &'a Request) -> BoxFuture<'a, Response>;
}

impl<H: Handler> AnyHandler for H {
    fn call<'a>(&'a self, request: &'a Request) -> BoxFuture<'a, Response> {
        self.handle(request).boxed()
    }
}
