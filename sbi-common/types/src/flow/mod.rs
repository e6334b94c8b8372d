//! Flow records: what was sent, and why.

mod hop;
mod reason;
mod trace;

pub use hop::{Hop, Message, SeenBy};
pub use reason::{Decision, Reason};
pub use trace::{Span, TRACEPARENT, TraceId};

/// A run of hops from a ring, and where to go on from.
#[derive(Debug, Clone, Default, serde::Serialize, serde::Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct FlowPage {
    /// The hops, in the order that they ended.
    pub hops: Vec<Hop>,
    /// The cursor to ask with next time.
    pub next: u64,
    /// Records since the start that sampling skipped or that the ring dropped unread.
    pub left_out: u64,
    /// Of those, the hops of external nodes and mocks, which only a full ring loses.
    #[serde(skip_serializing_if = "is_zero")]
    pub lost: u64,
    /// Hops of external nodes and mocks that have begun and are not yet recorded.
    #[serde(skip_serializing_if = "is_zero")]
    pub under_way: u64,
}

fn is_zero(count: &u64) -> bool {
    *count == 0
}
