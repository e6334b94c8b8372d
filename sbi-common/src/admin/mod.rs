//! A node's admin side: health, metrics, state, flow records and faults. It is no part of the SBI.

mod fault;
mod histogram;
mod report;

pub use fault::{Fault, Tampering};
pub use histogram::Histogram;
#[allow(unused_imports)]
pub(crate) use histogram::SharedHistogram;
pub use report::*;
