//! The session management transfers of NGAP (TS 38.413 9.3.4), in aligned PER: the N2 parts of SBI bodies.
//!
//! A transfer does not say what it is. The JSON beside it does, in `n2SmInfoType` or `ngapIeType`.
//!
//! ```
//! use sbi_types::ngap::{Transfer, TransferType};
//!
//! let kind = TransferType::named("PDU_RES_REL_CMD").unwrap();
//! let command = Transfer::decode(kind, &[0x10])?;
//! assert_eq!(command.cause.unwrap().to_string(), "NAS: normal release");
//! # Ok::<(), sbi_types::ngap::Malformed>(())
//! ```

mod elements;
mod per;
#[cfg(test)]
mod tests;
mod transfer;

pub use elements::{Cause, Flow, Tunnel};
pub use per::Malformed;
pub use transfer::{Transfer, TransferType};

/// The media type of a part that holds a transfer.
pub const MEDIA_TYPE: &str = "application/vnd.3gpp.ngap";
