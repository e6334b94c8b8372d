//! Serving requests.
//!
//! A request passes these in turn:
//!
//! 1. `connection`: TLS, HTTP/2, and the limits on connections, streams and bodies.
//! 2. `pipeline`, for every kind of node: trace, faults, queue, deadline, LCI and OCI, flow record.
//! 3. `services`, for an NF: API and version, `authorize`, `callback`, content codings, `duplicates`, bindings.
//! 4. The NF's own handlers, with the extractors of `extract`.

mod authorize;
mod callback;
mod conditional;
mod connection;
mod duplicates;
mod extract;
mod faults;
mod frames;
mod handler;
mod listener;
mod offload;
mod pipeline;
mod raw_query;
mod routes;
mod sender;
mod services;
mod standard;

pub use authorize::Caller;
pub use callback::{Callback, CallbackGuard};
pub use conditional::{check_preconditions, etag_of};
pub use extract::{Json, JsonPatch, MergePatch, Query};
pub use handler::Handler;
pub use listener::Listener;
pub(crate) use listener::listen;
pub(crate) use pipeline::Pipeline;
pub use routes::Routes;
pub use sender::{Sender, vouch_for_sender};
pub use services::Services;

pub use crate::{identity::Api, related::Related, transport::Peer};
