//! Flow records: what was sent, and why.

mod hop;
mod reason;
mod ring;
mod trace;

pub use hop::{Hop, Message, SeenBy};
pub use reason::{Decision, Reason};
pub(crate) use ring::{Recorder, Remarks, Seen, copy};
pub use trace::TraceId;
pub(crate) use trace::{Span, TRACEPARENT};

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
}
