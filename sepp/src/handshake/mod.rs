//! The rules of the N32-c handshake (TS 29.573 5.2), with no I/O.
//!
//! `messages` are its bodies, `agreement` and `protection` decide what is offered and accepted, and
//! `state` keeps the order of the exchanges and the contexts that they leave.

mod agreement;
pub(crate) mod messages;
mod protection;
mod state;
#[cfg(test)]
mod tests;

pub(crate) use agreement::{Capability, NFTLST, RoamingAgreement};
pub(crate) use protection::offered_policy;
use sbi_common::{Cause, Problem};
pub(crate) use state::{Attempt, DRAIN, KeyMaterial, N32Context, N32State, Redirected, Renewal};

/// A fresh N32-f context id. It enters the keys, so it never comes from a node's seeded generator.
pub(crate) fn new_context_id() -> Result<String, Problem> {
    let mut bytes = [0; 8];
    aws_lc_rs::rand::fill(&mut bytes)
        .map_err(|_| Problem::new(Cause::SYSTEM_FAILURE, "the system gives no random numbers"))?;
    Ok(format!("{:016x}", u64::from_be_bytes(bytes)))
}
