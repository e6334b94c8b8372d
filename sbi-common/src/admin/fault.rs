use serde::{Deserialize, Serialize};

use crate::ids::ApiRoot;

/// A way to break or mend a node.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(tag = "fault", rename_all = "kebab-case", deny_unknown_fields)]
#[non_exhaustive]
pub enum Fault {
    /// Close every SBI socket.
    Stop {
        /// Drop everything at once, instead of deregistering and draining with GOAWAY.
        #[serde(default)]
        abrupt: bool,
    },
    /// Start a stopped node again.
    Start,
    /// Hold each request before serving it.
    Delay {
        /// For how long; 0 ends the fault.
        ms: u64,
        /// Only requests to this service.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        service: Option<String>,
    },
    /// Answer a share of requests with an error.
    Reject {
        /// How many in a hundred; 0 ends the fault.
        percent: u8,
        /// The status, 400 to 599. By default the cause's own, or 503.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        status: Option<u16>,
        /// The cause.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        cause: Option<String>,
        /// Only requests to this service.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        service: Option<String>,
    },
    /// Serve no more than this many requests a second.
    Capacity {
        /// The rate.
        per_second: u32,
    },
    /// Answer 307: an NF with a Location there, a proxy with SCP_REDIRECTION or SEPP_REDIRECTION.
    Redirect {
        /// Where to.
        to: ApiRoot,
    },
    /// Make an IPX misbehave.
    Tamper {
        /// In what way.
        how: Tampering,
    },
    /// End every fault but a stop, and return to the configured capacity.
    Clear,
}

/// What a faulty IPX does to N32-f messages.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Tampering {
    /// Changes an integrity-protected field in place.
    Alter,
    /// Signs a modification that its policy does not allow.
    Exceed,
    /// Sends a message twice.
    Replay,
}
