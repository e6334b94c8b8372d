//! Priority, load and overload control (6.3, 6.4, 6.8).
//!
//! As a server, a node puts requests through a priority queue (`queue`), measures itself (`meter`)
//! and tells its peers (`advertisement`). As a client, it keeps what peers told it (`peer_loads`) and
//! throttles requests accordingly (`loss`, `adaptive`). All of these are handed the time; `admission`
//! gives the server side its clock and its tasks.

mod adaptive;
mod admission;
mod advertisement;
mod loss;
mod meter;
mod peer_loads;
mod queue;

use std::fmt;

use http::HeaderName;

pub(crate) use adaptive::Adaptive;
pub(crate) use admission::Admission;
pub(crate) use peer_loads::{PeerLoad, PeerLoads, RequestScope, breadth, is_proxy, is_within_limits};
pub(crate) use queue::Shed;

pub use crate::config::{DscpClass, OverloadConfig};
use crate::headers::Entity;

/// With this header a proxy of ours says that it abates the overload that a message tells of. The nodes
/// before it then do not, so that a reduction is applied once. The specification has no way to say so.
pub(crate) const ABATED: HeaderName = HeaderName::from_static("sbilab-overload-abated");

/// Why a request is not sent to a peer.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Throttling {
    Oci { reduction: u8, entity: Entity },
    Adaptive { percent: u8 },
    RetryAfter,
}

impl Throttling {
    pub(crate) fn clause(&self) -> &'static str {
        match self {
            Self::Oci { .. } => "6.4.3.5",
            Self::Adaptive { .. } => "6.4.2.2",
            Self::RetryAfter => "6.4.2.3",
        }
    }
}

/// Continues a sentence whose subject is the peer.
impl fmt::Display for Throttling {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Oci { reduction, .. } => write!(f, "asks for {reduction}% less traffic"),
            Self::Adaptive { percent } => write!(f, "rejects so much that {percent}% is held back"),
            Self::RetryAfter => write!(f, "answered 429 and its Retry-After has not passed"),
        }
    }
}
