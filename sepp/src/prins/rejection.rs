//! Why a PRINS message is refused (TS 33.501 13.2.4.7).

use sbi_common::flow::Reason;

use crate::policy::Ie;

/// None of these texts holds an encrypted value, since they are sent back past the IPX.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Rejection {
    #[error("refused an N32-f message that cannot be read: {0}")]
    Malformed(String),
    #[error("refused an N32-f message: no live N32 context matches it")]
    UnknownContext,
    #[error("refused an N32-f message: its JWE tag does not verify, so it was altered on the way")]
    Altered,
    #[error("refused an N32-f message as a replay: sequence number {0} has been used or is too old")]
    Replayed(u32),
    #[error("refused an N32-f response that answers another message")]
    WrongMessage,
    #[error("refused an N32-f message: {0}")]
    Undecipherable(&'static str),
    #[error("refused an N32-f message: IPX {ipx} {fault}")]
    Modified { ipx: String, fault: IpxFault },
    #[error("refused an N32-f message that cannot be rebuilt: {} at {attribute:?}", .reason.name())]
    Reconstruction { attribute: String, reason: FailureReason },
    #[error("refused an N32-f message that is not encrypted as agreed: {}", list(.0))]
    PolicyMismatch(Vec<Mismatch>),
}

/// An IE that is in clear and should be encrypted, or the reverse.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Mismatch {
    pub(crate) param: String,
    pub(crate) is_encrypted: bool,
}

impl Mismatch {
    /// The words that TS 29.573 6.1.5.2.11 prescribes.
    pub(crate) fn reason(&self) -> &'static str {
        if self.is_encrypted { "Parameter shall not be encrypted" } else { "Parameter shall be encrypted" }
    }
}

fn list(mismatches: &[Mismatch]) -> String {
    let describe =
        |it: &Mismatch| format!("{} is {}", it.param, if it.is_encrypted { "encrypted" } else { "in clear" });
    mismatches.iter().map(describe).collect::<Vec<_>>().join(", ")
}

/// What is wrong with an IPX's modifications.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub(crate) enum IpxFault {
    #[error("carried it, but its signed modifications are missing")]
    Unsigned,
    #[error("is not authorized to modify it")]
    Unauthorized,
    #[error("did not make the signature that bears its name")]
    BadSignature,
    #[error("signed its modifications for another message")]
    OtherMessage,
    #[error("sent a patch that cannot be applied")]
    BadPatch,
    #[error("changed the metadata, request line or status, which no policy allows")]
    Fixed,
    #[error("changed {0}, which its modification policy does not allow")]
    BeyondPolicy(Ie),
    #[error("added, moved or removed a reference to an encrypted value at {0}")]
    Reference(Ie),
}

/// The FailureReason of TS 29.573.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum FailureReason {
    Pointer,
    Index,
    Header,
}

impl FailureReason {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Pointer => "INVALID_JSON_POINTER",
            Self::Index => "INVALID_INDEX_TO_ENCRYPTED_BLOCK",
            Self::Header => "INVALID_HTTP_HEADER",
        }
    }

    pub(super) fn at(self, attribute: &str) -> Rejection {
        Rejection::Reconstruction { attribute: attribute.chars().take(120).collect(), reason: self }
    }
}

impl Rejection {
    /// The N32fErrorType with which it is reported.
    pub(crate) fn error_type(&self) -> &'static str {
        use IpxFault::{BadSignature, OtherMessage, Unauthorized, Unsigned};
        match self {
            Self::UnknownContext => "CONTEXT_NOT_FOUND",
            Self::Altered | Self::Replayed(_) | Self::WrongMessage => "INTEGRITY_CHECK_FAILED",
            Self::PolicyMismatch(_) => "POLICY_MISMATCH",
            Self::Undecipherable(_) => "DECIPHERING_FAILED",
            Self::Modified { fault: Unsigned | Unauthorized | BadSignature | OtherMessage, .. } => {
                "INTEGRITY_CHECK_ON_MODIFICATIONS_FAILED"
            }
            Self::Modified { .. } => "MODIFICATIONS_INSTRUCTIONS_FAILED",
            Self::Malformed(_) | Self::Reconstruction { .. } => "MESSAGE_RECONSTRUCTION_FAILED",
        }
    }
}

impl Reason for Rejection {
    fn code(&self) -> &'static str {
        match self {
            Self::Malformed(_) | Self::Reconstruction { .. } => "prins-malformed",
            Self::UnknownContext => "n32-context-unknown",
            Self::Altered | Self::WrongMessage | Self::Undecipherable(_) => "prins-altered",
            Self::Replayed(_) => "prins-replayed",
            Self::PolicyMismatch(_) => "prins-policy-mismatch",
            Self::Modified { .. } => "prins-modification-refused",
        }
    }

    fn clause(&self) -> &'static str {
        "TS 33.501 13.2.4.7"
    }
}
