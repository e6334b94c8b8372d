//! N32-c: the handshake between two SEPPs (TS 29.573 5.2).
//!
//! `terms` and `link` are the rules; `initiator` and `responder` put them on the wire.

pub(crate) mod initiator;
mod link;
pub(crate) mod messages;
pub(crate) mod responder;
mod terms;
#[cfg(test)]
mod tests;

use http::StatusCode;
pub(crate) use link::{Context, Keying, Link, Renewal};
use sbi_common::Cause;
pub(crate) use terms::{Agreement, Terms};

/// The start of the API's paths.
pub(crate) const API: &str = "/n32c-handshake/v1/";

pub(crate) const CONTEXT_NOT_FOUND: Cause = Cause::new("CONTEXT_NOT_FOUND", StatusCode::FORBIDDEN);
pub(crate) const UNSPECIFIED: Cause = Cause::new("UNSPECIFIED", StatusCode::FORBIDDEN);
const NEGOTIATION_NOT_ALLOWED: Cause = Cause::new("NEGOTIATION_NOT_ALLOWED", StatusCode::FORBIDDEN);
const REQUESTED_PARAM_MISMATCH: Cause = Cause::new("REQUESTED_PARAM_MISMATCH", StatusCode::CONFLICT);
const CAPABILITY_ONGOING: Cause = Cause::new("N32C_EXCHANGE_CAPABILITY_ONGOING", StatusCode::CONFLICT);
const PARAM_COLLISION: Cause = Cause::new("SECURITY_PARAM_EXCHANGE_COLLISION", StatusCode::CONFLICT);

/// A fresh N32-f context id. It enters the keys, so it never comes from a node's seeded generator.
fn new_context_id() -> Result<String, sbi_common::Problem> {
    let mut bytes = [0; 8];
    aws_lc_rs::rand::fill(&mut bytes)
        .map_err(|_| sbi_common::Problem::new(Cause::SYSTEM_FAILURE, "the system gives no random numbers"))?;
    Ok(format!("{:016x}", u64::from_be_bytes(bytes)))
}
