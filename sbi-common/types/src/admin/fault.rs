use std::{fmt, mem::discriminant};

use serde::{Deserialize, Serialize};

use crate::{Cause, Problem, ids::ApiRoot};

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

impl Fault {
    /// Refuses settings that are out of range.
    #[doc(hidden)]
    pub fn check(&self) -> Result<(), Problem> {
        let (param, reason) = match self {
            Self::Reject { percent: 101.., .. } => ("/percent", "a share is 0 to 100 percent"),
            Self::Reject { status: Some(..400 | 600..), .. } => ("/status", "an error status is 400 to 599"),
            Self::Capacity { per_second: 0 } => ("/per_second", "a capacity is at least 1 request a second"),
            Self::Delay { ms: 600_001.., .. } => ("/ms", "a delay is at most ten minutes"),
            _ => return Ok(()),
        };
        Err(Problem::new(Cause::MANDATORY_IE_INCORRECT, reason).param(param, reason))
    }

    /// The faults in force after this one, which replaces one of its kind on the same service.
    #[doc(hidden)]
    pub fn applied_to(&self, faults: &[Self]) -> Vec<Self> {
        let replaced = |old: &&Self| discriminant(*old) == discriminant(self) && old.service() == self.service();
        let mut faults: Vec<_> = faults.iter().filter(|old| *self != Self::Clear && !replaced(old)).cloned().collect();
        if !matches!(self, Self::Clear | Self::Delay { ms: 0, .. } | Self::Reject { percent: 0, .. }) {
            faults.push(self.clone());
        }
        faults
    }

    /// The service that the fault is limited to.
    #[doc(hidden)]
    pub fn service(&self) -> Option<&str> {
        match self {
            Self::Delay { service, .. } | Self::Reject { service, .. } => service.as_deref(),
            _ => None,
        }
    }

    /// The rate that a capacity fault sets.
    #[doc(hidden)]
    pub fn capacity(&self) -> Option<u32> {
        if let Self::Capacity { per_second } = self { Some(*per_second) } else { None }
    }
}

/// What the fault makes its node do, as a sentence whose subject is the node.
impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let requests = self.service().map_or_else(|| "requests".to_owned(), |service| format!("{service} requests"));
        match self {
            Self::Stop { abrupt: true } => write!(f, "stopped abruptly"),
            Self::Stop { abrupt: false } => write!(f, "stopped gracefully"),
            Self::Start => write!(f, "started"),
            Self::Delay { ms, .. } => write!(f, "delays {requests} by {ms} ms"),
            Self::Reject { percent, .. } => write!(f, "rejects {percent}% of {requests}"),
            Self::Capacity { per_second } => write!(f, "serves at most {per_second} requests a second"),
            Self::Redirect { to } => write!(f, "redirects requests to {to}"),
            Self::Tamper { how: Tampering::Alter } => write!(f, "alters a protected field"),
            Self::Tamper { how: Tampering::Exceed } => write!(f, "modifies more than its policy allows"),
            Self::Tamper { how: Tampering::Replay } => write!(f, "replays messages"),
            Self::Clear => write!(f, "had its faults cleared"),
        }
    }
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
