//! What can be worked out about a recorded hop: its place in its trace, what it changed, and how to send it again.

mod command;
mod detail;
mod trace;

pub use command::{as_call, as_curl};
pub use detail::{body, describe, reasons};
pub use trace::{Trace, crosses_n32, is_envelope};
