//! The messages of a node's admin side: its reports, and the faults and calls that it takes. They
//! are no part of the SBI.

mod call;
mod fault;
mod histogram;
mod report;
mod ue;

pub use call::{Call, CallOutcome};
pub use fault::{Fault, Tampering};
pub use histogram::{Histogram, SharedHistogram};
pub use report::*;
pub use ue::{UeClass, UeProcedure};
