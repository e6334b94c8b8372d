//! Whether an NF uses a kind of peer that a core can do without.

use sbi_common::{Cause, Problem};

/// How far an AMF or SMF relies on a PCF or an NSSF.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Reliance {
    /// It asks none.
    #[default]
    Never,
    /// It asks one if the NRF lists one with the service, and otherwise goes on without.
    IfRegistered,
    /// A procedure fails without one.
    Always,
}

impl Reliance {
    /// What `request` gives; none if the procedure is to go on without.
    pub(crate) async fn ask<T>(self, request: impl Future<Output = Result<T, Problem>>) -> Result<Option<T>, Problem> {
        if self == Self::Never {
            return Ok(None);
        }
        match request.await {
            Err(problem) if self == Self::IfRegistered && problem.is(Cause::NF_DISCOVERY_FAILURE) => Ok(None),
            answer => answer.map(Some),
        }
    }
}
