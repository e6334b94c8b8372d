use serde::{Deserialize, Serialize};

/// Switches for a node's mechanisms, so that a lesson can show what each is for. All but
/// `group_updates` are on by default.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
#[non_exhaustive]
pub struct Mechanisms {
    /// Serve, shed and throttle by message priority (6.8).
    pub priority: bool,
    /// Refuse requests that have waited too long, and not only when the queue is full (6.4.2.2).
    pub shedding: bool,
    /// Send LCI, and balance by the LCI of others (6.3).
    pub load_control: bool,
    /// Send OCI, and obey the OCI of others (6.4.3).
    pub overload_control: bool,
    /// Send less to a peer that answers 503 or 429 (Annex A).
    pub adaptive_throttling: bool,
    /// When overloaded, answer 307 towards a set member known to be less loaded (6.4.2.4).
    pub overload_redirect: bool,
    /// Try another producer when one fails (6.5.3).
    pub reselection: bool,
    /// Issue binding indications and route by them (6.12).
    pub binding: bool,
    /// On taking over a context of an unreachable instance, rebind all of its contexts at once (6.12.1).
    /// It is for peers that are known to support updates for groups.
    pub group_updates: bool,
    /// Refuse a request whose Via already names this proxy (6.10.10.3).
    pub loop_detection: bool,
    /// Keep discovery results, and go on using them while the NRF is down.
    pub discovery_cache: bool,
    /// Keep flow records.
    pub recording: bool,
}

impl Default for Mechanisms {
    fn default() -> Self {
        Self {
            priority: true,
            shedding: true,
            load_control: true,
            overload_control: true,
            adaptive_throttling: true,
            overload_redirect: true,
            reselection: true,
            binding: true,
            group_updates: false,
            loop_detection: true,
            discovery_cache: true,
            recording: true,
        }
    }
}
