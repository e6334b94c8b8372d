//! PRINS, the protection of N32-f at the application layer (TS 33.501 13.2.4), with no I/O.
//!
//! A [`Session`] sends by `reformat`, then `jwe`; it receives by `jwe`, `replay`, `modifications`,
//! then `rebuild`.

mod block;
mod fuzz;
mod jwe;
mod jws;
mod keys;
mod modifications;
mod rebuild;
mod reformat;
mod rejection;
mod replay;
mod sensitive;
mod session;
#[cfg(test)]
mod tests;
pub(crate) mod view;

pub(crate) use block::{Block, Location};
pub use fuzz::fuzz_prins;
pub(crate) use jwe::Envelope;
pub use jws::IpxKey;
pub(crate) use jws::PublicKey;
pub(crate) use keys::{MASTER_LABEL, MASTER_LEN};
pub(crate) use modifications::{Carriers, Intermediary, Modifications};
pub(crate) use reformat::Unsendable;
pub(crate) use rejection::{Flaw, IpxFault, Rejection};
pub(crate) use sensitive::Classifier;
pub(crate) use session::{Arrival, Opened, Protected, Role, Session, arrive};
