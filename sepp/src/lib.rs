//! The SEPP, which is the only way between two PLMNs, and the IPX that may sit between two SEPPs
//! (TS 29.500 6.1.4.3, TS 29.573, TS 33.501 13.2).
//!
//! A request from our own PLMN enters at `outbound`, and one from a partner at `inbound`. Both pass
//! the checks of `edge`, and cross N32-f by `n32f` under the context that `n32c` has negotiated.

mod addressed;
mod config;
mod content;
mod edge;
mod inbound;
pub mod ipx;
mod json;
mod n32c;
mod n32f;
mod outbound;
mod policy;
mod prins;
mod relation;
mod sepp;
mod telescopic;
#[cfg(test)]
mod tests;
mod trust;

use addressed::Addressed;
pub use config::{Addressing, IpxRoute, Partner, SeppConfig};
pub use policy::{DataType, Ie, Mechanism, N32Policy, PriorityMap, Suite};
#[doc(hidden)]
pub use prins::fuzz_prins;
pub use sepp::start;
