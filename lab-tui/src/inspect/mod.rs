//! What can be worked out about a recorded hop: its kin, what it changed, and how to send it again.

mod command;
mod detail;
mod kin;

pub(crate) use command::{as_call, as_curl};
pub(crate) use detail::{body, describe, reasons};
pub(crate) use kin::{Kin, crosses_n32, is_envelope};
