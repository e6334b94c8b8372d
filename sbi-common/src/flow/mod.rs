//! Flow records: what was sent, and why.

mod ring;

pub(crate) use ring::{Annotations, ObservedHop, Recorder, copy};
pub use sbi_types::flow::{Decision, FlowPage, Hop, Message, Reason, SeenBy, TraceId};
pub(crate) use sbi_types::flow::{Span, TRACEPARENT};
