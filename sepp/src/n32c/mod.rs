//! N32-c on the wire (TS 29.573 5.2): `initiator` sends its requests, and `responder` answers them.

mod initiator;
mod redirect;
mod responder;

pub(crate) use initiator::{maintain, report_error, take_down};
pub(crate) use responder::answer;

/// The start of the API's paths.
pub(crate) const API: &str = "/n32c-handshake/v1/";
