//! 5GS session management messages (TS 24.501 8.3): the N1 parts of SBI bodies.
//!
//! ```
//! use sbi_types::nas::{Message, MessageType, SmCause};
//!
//! let request = Message::decode(&[0x2e, 5, 7, 0xc1, 0xff, 0xff, 0x91])?;
//! let reject = request.answer(MessageType::ESTABLISHMENT_REJECT).with_cause(SmCause::UNKNOWN_DNN);
//! assert_eq!(reject.encode(), [0x2e, 5, 7, 0xc3, 27]);
//! # Ok::<(), sbi_types::nas::Malformed>(())
//! ```

mod codes;
mod message;
mod octets;
mod rules;
#[cfg(test)]
mod tests;
mod values;

pub use codes::{MessageType, SmCause};
pub use message::Message;
pub use octets::Malformed;
pub use rules::{Operation, QosFlow, QosRule};

/// The media type of a part that holds such a message.
pub const MEDIA_TYPE: &str = "application/vnd.3gpp.5gnas";
