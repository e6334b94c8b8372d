//! The SEPP, which is the only way between two PLMNs, and the IPX that may sit between two SEPPs
//! (TS 29.500 6.1.4.3, TS 29.573, TS 33.501 13.2).
//!
//! A request from our own PLMN enters at `outbound`, and one from a partner at `inbound`. Both pass
//! the checks of `edge`, and cross N32-f by `n32f` under the context that `n32c` has negotiated.
//!
//! # Layers
//!
//! A module uses only those before it in this list, which starts at the bottom. The first four layers
//! do no network I/O, so their rules are tested without a node.
//!
//! 1. Values: `cause`, `json`, `content`, `request`, `trust`, `policy` and `config`.
//! 2. Changes to one message: `telescopic` rewrites its names, and `prins` protects and opens it.
//! 3. `handshake` holds the rules and the state machine of N32-c.
//! 4. `edge` decides which messages may leave and enter the PLMN.
//! 5. `partner` holds one partner's connections, N32 state and counters.
//! 6. The two interfaces towards a partner: `n32c`, then `n32f`.
//! 7. What a node serves: `outbound`, `inbound`, `admin` and [`ipx`].
//! 8. `sepp` puts them together.

mod admin;
mod cause;
mod config;
mod content;
mod edge;
mod handshake;
mod inbound;
pub mod ipx;
mod json;
mod n32c;
mod n32f;
mod outbound;
mod partner;
mod policy;
mod prins;
mod request;
mod sepp;
mod telescopic;
#[cfg(test)]
mod tests;
mod trust;

pub use config::{Addressing, IpxRoute, Partner, SeppConfig};
pub use policy::{DataType, Ie, Mechanism, N32Policy, PriorityMap, Suite};
#[doc(hidden)]
pub use prins::fuzz_prins;
pub use sepp::start;
