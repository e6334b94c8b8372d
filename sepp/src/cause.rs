//! The application errors of the N32 APIs (TS 29.573 6.1.6.3, 6.2.6.3).

use http::StatusCode;
use sbi_common::Cause;

pub(crate) const CONTEXT_NOT_FOUND: Cause = Cause::new("CONTEXT_NOT_FOUND", StatusCode::FORBIDDEN);
pub(crate) const UNSPECIFIED: Cause = Cause::new("UNSPECIFIED", StatusCode::FORBIDDEN);
pub(crate) const POLICY_MISMATCH: Cause = Cause::new("POLICY_MISMATCH", StatusCode::FORBIDDEN);
pub(crate) const NEGOTIATION_NOT_ALLOWED: Cause = Cause::new("NEGOTIATION_NOT_ALLOWED", StatusCode::FORBIDDEN);
pub(crate) const REQUESTED_PARAM_MISMATCH: Cause = Cause::new("REQUESTED_PARAM_MISMATCH", StatusCode::CONFLICT);
pub(crate) const CAPABILITY_ONGOING: Cause = Cause::new("N32C_EXCHANGE_CAPABILITY_ONGOING", StatusCode::CONFLICT);
pub(crate) const PARAM_COLLISION: Cause = Cause::new("SECURITY_PARAM_EXCHANGE_COLLISION", StatusCode::CONFLICT);
