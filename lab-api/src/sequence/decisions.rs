//! Which decisions matter, and when each was made.

use sbi_types::flow::{Decision, Hop};

/// Whether a decision is one that nearly every request meets, which real choices should outshine.
pub fn is_routine(decision: &Decision) -> bool {
    ["delegated", "next-hop", "targeted"].contains(&decision.code.as_str())
}

/// Whether a decision is a part of getting any request to its producer, which a textbook leaves out.
pub(super) fn is_everyday(decision: &Decision) -> bool {
    const CODES: &[&str] = &[
        "selected",
        "found",
        "left-out",
        "token-obtained",
        "token-granted",
        "inter-plmn",
        "n32f-tls",
        "prins-protected",
        "prins-opened",
        "telescopic-target",
        "telescopic-rewritten",
    ];
    is_routine(decision) || CODES.contains(&decision.code.as_str())
}

/// Whether a hop's receiver made a decision after the requests that it sent for this one.
///
/// The reasons for an attempt are recorded with that attempt. So a routing reason that is on record with the
/// request being served was left over when the last attempt had ended.
pub fn is_late(hop: &Hop, decision: &Decision) -> bool {
    const CODES: &[&str] = &[
        "not-retried",
        "throttled",
        "not-allowed",
        "selected",
        "reselected",
        "diverted",
        "redirected",
        "proxy-failover",
        "inbound-server-error",
        "remote-error",
        "response-withheld",
    ];
    decision.node != hop.from && CODES.contains(&decision.code.as_str())
}
