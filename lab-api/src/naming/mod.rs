//! Messages in 3GPP's words: service operations, steps of TS 23.502, and N1 and N2 parts.
//!
//! Names come from the message alone, so they serve for anybody's NF and for captures.

mod operation;
mod parts;
mod step;

pub use operation::operation;
pub use parts::binary_parts;
use sbi_types::ids::Priority;
pub use step::{Procedure, Step};

/// What a message priority means when the lab's NFs set it. The numbers are an operator's choice (6.8.4).
pub fn priority_meaning(priority: Priority) -> &'static str {
    match priority.get() {
        0..=1 => "highest",
        2..=5 => "MPS",
        6..=11 => "emergency",
        12..=17 => "urgent",
        18..=20 => "release",
        21..=23 => "last step",
        24 => "default",
        25..=26 => "new work",
        _ => "background",
    }
}
