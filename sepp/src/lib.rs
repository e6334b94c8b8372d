//! The SEPP, which is the only way between two PLMNs, and the IPX that may sit between two SEPPs
//! (TS 29.500 6.1.4.3, TS 29.573, TS 33.501 13.2).

mod config;
pub mod ipx;
#[expect(dead_code, reason = "the rules that read the policy follow")]
mod policy;

pub use config::{Addressing, IpxRoute, Partner, SeppConfig};
pub use policy::{DataType, Ie, Mechanism, N32Policy, PriorityMap, Suite};
