//! PRINS, the protection of N32-f at the application layer (TS 33.501 13.2.4), with no I/O.
//!
//! A [`SecurityContext`] sends by `reformat`, then `jwe`; it receives by `jwe`, `replay`, `modifications`,
//! then `rebuild`. `sensitive` and `mapping` say what is encrypted, and `mismatch` checks that it was.

mod block;
mod context;
mod fuzz;
mod jwe;
mod jws;
mod keys;
pub(crate) mod mapping;
mod mismatch;
mod modifications;
mod placement;
mod rebuild;
mod reformat;
mod rejection;
mod replay;
mod sensitive;
#[cfg(test)]
mod tests;
pub(crate) mod view;

pub(crate) use block::{Block, Location};
pub(crate) use context::{Opened, Protected, Received, Role, SecurityContext, with_received};
pub use fuzz::fuzz_prins;
pub(crate) use jwe::Envelope;
pub use jws::IpxKey;
pub(crate) use jws::PublicKey;
pub(crate) use keys::{MASTER_LABEL, MASTER_LEN, Sequences};
pub(crate) use mismatch::check_encryption;
pub(crate) use modifications::{IpxProvider, KnownIpxs, Modifications};
pub(crate) use placement::own_mappings;
pub(crate) use reformat::{ProtectError, refuse_index_in_content};
pub(crate) use rejection::{FailureReason, IpxFault, Rejection};
pub(crate) use sensitive::EncryptionPolicy;
