//! Where a hop was captured, and which of its parts the capture does not show.

use std::net::SocketAddr;

use sbi_types::flow::Hop;
use serde::{Deserialize, Serialize};

/// What stands in a hop for a method that is unknown.
pub(crate) const UNKNOWN_METHOD: &str = "?";
/// What stands in a hop's URI for a path that is unknown.
pub(crate) const UNKNOWN_PATH: &str = "/(unknown)";

/// A part of a hop.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Part {
    /// Which node sent the request.
    Sender,
    /// The request's method.
    Method,
    /// The URI's authority. The server's address stands for one that is unknown.
    Authority,
    /// The URI's path and query.
    Path,
    /// Some or all of the request's header fields.
    RequestHeaders,
    /// The request's Content-Type.
    RequestContentType,
    /// The response's status. If it is unknown, there may still have been a response.
    Status,
    /// Some or all of the response's header fields.
    ResponseHeaders,
    /// The response's Content-Type.
    ResponseContentType,
}

/// The `capture` note of a hop.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Provenance {
    /// The number of the request's first packet, as Wireshark counts.
    pub packet: u64,
    /// The client's address.
    pub client: Option<SocketAddr>,
    /// The server's address.
    pub server: Option<SocketAddr>,
    /// The HTTP/2 stream; none in HTTP/1.1.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stream: Option<u32>,
    /// Whether the sender was passing on the request of the parent hop.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub relayed: bool,
    /// The parts that follow from the rest, and were not read.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub inferred: Vec<Part>,
    /// The parts that the capture does not show.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub unknown: Vec<Part>,
}

impl Provenance {
    const TOPIC: &str = "capture";

    /// The note that a hop has, or an empty one.
    pub fn of(hop: &Hop) -> Self {
        hop.notes.get(Self::TOPIC).and_then(|note| Self::deserialize(note).ok()).unwrap_or_default()
    }

    pub(crate) fn attach_to(&self, hop: &mut Hop) {
        hop.notes.extend(serde_json::to_value(self).map(|note| (Self::TOPIC.to_owned(), note)));
    }

    /// Whether the capture does not show a part.
    pub fn lacks(&self, part: Part) -> bool {
        self.unknown.contains(&part)
    }
}
