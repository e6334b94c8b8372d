//! Why a SEPP turns a message away.

use http::header::RETRY_AFTER;
use sbi_common::{Cause, Problem, flow::Reason, ids::PlmnId};

use crate::{cause::UNSPECIFIED, prins::ProtectError};

/// Each text continues "refused the request: ".
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Refusal {
    #[error("it names no NF in another PLMN, by 3gpp-Sbi-Target-apiRoot or by a telescopic FQDN")]
    NoTarget,
    #[error("{0:.63} is not a telescopic label of this SEPP")]
    UnknownLabel(String),
    #[error("there is no roaming agreement with PLMN {0}")]
    NoPartner(PlmnId),
    #[error("there is no live N32 context with {partner}{}", .why.as_ref().map(|why| format!(" ({why})")).unwrap_or_default())]
    NoContext { partner: String, why: Option<String> },
    #[error("the client's certificate is not that of a partner's SEPP or of its IPX")]
    UnknownPeer,
    #[error("it claims to come from PLMN {0}, which the sending SEPP does not stand for")]
    Origin(PlmnId),
    #[error("the purpose {0:.64} is not agreed with this partner")]
    Purpose(String),
    #[error("its {what} names PLMN {plmn}, which is not the N32 peer's")]
    PlmnMismatch { what: &'static str, plmn: PlmnId },
    #[error("its access token has no consumerPlmnId, so it was not issued for roaming")]
    TokenWithoutPlmn,
    #[error("{0:.300} is not an NF of this PLMN")]
    ForeignTarget(String),
    #[error("its {0} leads outside this PLMN")]
    Transit(&'static str),
    #[error("the callback URI in {0:.64} is not in the partner's PLMN")]
    Callback(String),
    #[error("{0:.64} is not open to this partner")]
    Service(String),
    #[error("the partner has used up its {0} requests a second")]
    Rate(u32),
    #[error("{0}")]
    Malformed(String),
    #[error(transparent)]
    Protect(#[from] ProtectError),
}

impl Refusal {
    fn code(&self) -> &'static str {
        match self {
            Self::NoTarget => "no-target",
            Self::UnknownLabel(_) => "unknown-label",
            Self::NoPartner(_) => "no-partner",
            Self::NoContext { .. } => "no-n32-context",
            Self::UnknownPeer => "not-a-partner",
            Self::Origin(_) => "wrong-origin",
            Self::Purpose(_) => "purpose-not-allowed",
            Self::PlmnMismatch { .. } | Self::TokenWithoutPlmn => "plmn-mismatch",
            Self::ForeignTarget(_) | Self::Transit(_) => "not-our-nf",
            Self::Callback(_) => "foreign-callback",
            Self::Service(_) => "service-not-allowed",
            Self::Rate(_) => "partner-rate",
            Self::Malformed(_) => "malformed",
            Self::Protect(ProtectError::KeySpent) => "key-spent",
            Self::Protect(ProtectError::ForgedIndex(_)) => "forged-index",
            Self::Protect(ProtectError::UriInClear) => "no-psiu",
            Self::Protect(_) => "not-reformattable",
        }
    }

    fn clause_and_cause(&self) -> (&'static str, Cause) {
        match self {
            Self::NoTarget => ("6.1.4.3.3", Cause::MANDATORY_IE_MISSING),
            Self::UnknownLabel(_) => ("6.1.4.3.2", Cause::MANDATORY_IE_INCORRECT),
            Self::NoPartner(_) => ("6.10.8.2", Cause::TARGET_PLMN_NOT_REACHABLE),
            Self::NoContext { .. } => ("6.10.8.2", Cause::TARGET_PLMN_NOT_REACHABLE),
            Self::UnknownPeer => ("TS 33.501 13.1.2", UNSPECIFIED),
            Self::Origin(_) => ("5.2.3.2.15", Cause::ORIGINATING_NETWORK_ID_MISMATCH),
            Self::Purpose(_) => ("6.14.3", Cause::REQUESTED_PURPOSE_NOT_ALLOWED),
            Self::PlmnMismatch { .. } | Self::TokenWithoutPlmn => ("TS 33.501 13.4.1.2.2", Cause::PLMNID_MISMATCH),
            Self::ForeignTarget(_) | Self::Transit(_) => ("TS 33.501 5.9.3.2", UNSPECIFIED),
            Self::Callback(_) => ("6.1.4.3.1", UNSPECIFIED),
            Self::Service(_) => ("TS 33.501 5.9.3.2", UNSPECIFIED),
            Self::Rate(_) => ("TS 33.501 5.9.3.2", Cause::NF_CONGESTION_RISK),
            Self::Malformed(_) => ("TS 33.501 5.9.3.2", Cause::INVALID_MSG_FORMAT),
            Self::Protect(ProtectError::KeySpent) => ("TS 33.501 13.2.4.4.1", Cause::TARGET_PLMN_NOT_REACHABLE),
            Self::Protect(ProtectError::ForgedIndex(_)) => ("6.10.8.2", Cause::OPTIONAL_IE_INCORRECT),
            Self::Protect(ProtectError::UriInClear) => ("TS 29.573 6.1.7", Cause::TARGET_PLMN_NOT_REACHABLE),
            Self::Protect(_) => ("TS 33.501 13.2.4.3", Cause::INVALID_MSG_FORMAT),
        }
    }

    /// Notes the refusal in the hop's record, and gives the answer.
    pub(crate) fn raise(self) -> Problem {
        let detail = format!("the SEPP refused the request: {self}");
        let problem = Problem::new(self.clause_and_cause().1, detail);
        // An error about an IE must name it (TS 29.500 table 5.2.7.4-1, note 1).
        let problem = match &self {
            Self::Rate(_) => problem.header(RETRY_AFTER, 1),
            Self::NoTarget => problem.param("header 3gpp-Sbi-Target-apiRoot", "missing, or not in another PLMN"),
            Self::UnknownLabel(_) => problem.param("header :authority", "not a telescopic FQDN of this SEPP"),
            Self::Protect(ProtectError::ForgedIndex(ie)) => problem.param(ie, "only a SEPP may write encBlockIndex"),
            _ => problem,
        };
        sbi_common::call::decide(Refused(self));
        problem
    }
}

#[derive(Debug, thiserror::Error)]
#[error("refused the request: {0}")]
struct Refused(Refusal);

impl Reason for Refused {
    fn code(&self) -> &'static str {
        self.0.code()
    }

    fn clause(&self) -> &'static str {
        self.0.clause_and_cause().0
    }
}
