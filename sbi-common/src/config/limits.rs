use std::time::Duration;

use serde::{Deserialize, Serialize};

/// What a node takes from its peers, and how long it waits for them. Past a limit it refuses at
/// once and says which.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
#[non_exhaustive]
pub struct Limits {
    /// Bytes in a body, before and after gzip is undone (413).
    pub body_bytes: usize,
    /// Bytes of all request bodies that are still arriving (503).
    pub arriving_bytes: usize,
    /// Nesting of a JSON body (400).
    pub json_depth: usize,
    /// Bytes in a header list (431).
    pub header_bytes: u32,
    /// Bytes in a path and query (414).
    pub uri_bytes: usize,
    /// Requests at once on one connection (REFUSED_STREAM).
    pub streams: u32,
    /// Connections to one listener; at the limit the longest idle one is closed.
    pub connections: usize,
    /// Time for a peer to finish its handshakes, and to send a body (408).
    pub slow_peer_ms: u64,
    /// Time that a connection may carry no request before it gets a GOAWAY.
    pub idle_ms: u64,
    /// Time that requests get to finish on a graceful stop.
    pub drain_ms: u64,
    /// Time to wait for a response, retries included, unless the request says otherwise (504).
    pub response_ms: u64,
    /// Time to set up a connection to a peer.
    pub connect_ms: u64,
    /// Connections kept to each peer (5.2.6).
    pub connections_per_peer: usize,
    /// Requests on one connection before it is replaced, at most what stream ids allow (5.2.6).
    pub requests_per_connection: u32,
    /// Seconds between PINGs; less than 60 counts as 60 (5.2.6).
    pub ping_seconds: u64,
    /// Times that one request is sent, counting reselections and redirects (5.2.8).
    pub attempts: u8,
    /// Calls a second that this node starts recording; above that they are sampled.
    pub recorded_calls: u32,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            body_bytes: 4 << 20,
            arriving_bytes: 64 << 20,
            json_depth: 64,
            header_bytes: 64 << 10,
            uri_bytes: 16 << 10,
            streams: 1024,
            connections: 900,
            slow_peer_ms: 10_000,
            idle_ms: 300_000,
            drain_ms: 3_000,
            response_ms: 10_000,
            connect_ms: 2_000,
            connections_per_peer: 2,
            requests_per_connection: MAX_STREAMS,
            ping_seconds: 60,
            attempts: 4,
            recorded_calls: 100,
        }
    }
}

/// A client has the odd numbers below 2³¹.
pub(crate) const MAX_STREAMS: u32 = (1 << 30) - 1;

impl Limits {
    pub(crate) fn slow_peer(&self) -> Duration {
        millis(self.slow_peer_ms)
    }

    pub(crate) fn ping_interval(&self) -> Duration {
        millis(self.ping_seconds.max(60).saturating_mul(1000))
    }
}

/// A setting as a duration that can be added to any instant.
pub(crate) fn millis(setting: u64) -> Duration {
    const YEAR: Duration = Duration::from_secs(365 * 24 * 3600);
    Duration::from_millis(setting).min(YEAR)
}
