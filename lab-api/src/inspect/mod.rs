//! What can be worked out about a recorded hop: its place in its trace, what it changed, and how to send it again.

mod command;
mod detail;

pub use command::{as_call, as_curl};
pub use detail::{body, describe, reasons};

pub use crate::trace::{Trace, crosses_n32, inner_outcome, is_envelope};
