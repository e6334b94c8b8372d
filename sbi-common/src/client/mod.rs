//! Sending requests.
//!
//! [`Node::request`](crate::Node::request) is all that an NF needs: the same code works in every
//! communication model, within a PLMN or across the SEPP. A [`Wire`] is the layer beneath, one hop
//! with no routing.

mod connection;
mod discovery;
mod exchange;
mod pool;
mod request;
mod resource;
mod upstream;

pub use connection::SendError;
pub use discovery::Discovery;
pub use exchange::Wire;
pub(crate) use exchange::{Exchange, Informant, learn};
pub(crate) use pool::Pool;
pub use request::{Reply, RequestBuilder, Target};
pub(crate) use resource::Bindings;
pub use resource::Resource;
pub(crate) use upstream::{Kind, Upstream, Withheld, is_failover, is_own_failure};

pub use crate::transport::Connection;
