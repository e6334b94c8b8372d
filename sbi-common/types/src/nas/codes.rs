use std::fmt;

use serde::{Deserialize, Serialize};

/// One octet, with a constant and a name for each value in the table.
macro_rules! codes {
    ($(#[$doc:meta])* $name:ident { $($constant:ident = $value:literal $text:literal,)* }) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
        pub struct $name(pub u8);

        impl $name {
            $(#[doc = $text] pub const $constant: Self = Self($value);)*

            /// What it is called, if it is one of the constants.
            pub fn name(self) -> Option<&'static str> {
                match self.0 {
                    $($value => Some($text),)*
                    _ => None,
                }
            }
        }
    };
}

codes! {
    /// The type of a 5GSM message (TS 24.501 9.7).
    MessageType {
        ESTABLISHMENT_REQUEST = 0xc1 "PDU session establishment request",
        ESTABLISHMENT_ACCEPT = 0xc2 "PDU session establishment accept",
        ESTABLISHMENT_REJECT = 0xc3 "PDU session establishment reject",
        AUTHENTICATION_COMMAND = 0xc5 "PDU session authentication command",
        AUTHENTICATION_COMPLETE = 0xc6 "PDU session authentication complete",
        AUTHENTICATION_RESULT = 0xc7 "PDU session authentication result",
        MODIFICATION_REQUEST = 0xc9 "PDU session modification request",
        MODIFICATION_REJECT = 0xca "PDU session modification reject",
        MODIFICATION_COMMAND = 0xcb "PDU session modification command",
        MODIFICATION_COMPLETE = 0xcc "PDU session modification complete",
        MODIFICATION_COMMAND_REJECT = 0xcd "PDU session modification command reject",
        RELEASE_REQUEST = 0xd1 "PDU session release request",
        RELEASE_REJECT = 0xd2 "PDU session release reject",
        RELEASE_COMMAND = 0xd3 "PDU session release command",
        RELEASE_COMPLETE = 0xd4 "PDU session release complete",
        STATUS = 0xd6 "5GSM status",
    }
}

codes! {
    /// A 5GSM cause (TS 24.501 9.11.4.2).
    SmCause {
        BARRED = 8 "operator determined barring",
        INSUFFICIENT_RESOURCES = 26 "insufficient resources",
        UNKNOWN_DNN = 27 "missing or unknown DNN",
        UNKNOWN_SESSION_TYPE = 28 "unknown PDU session type",
        AUTHORIZATION_FAILED = 29 "user authentication or authorization failed",
        UNSPECIFIED = 31 "request rejected, unspecified",
        NOT_SUPPORTED = 32 "service option not supported",
        NOT_SUBSCRIBED = 33 "requested service option not subscribed",
        REGULAR_DEACTIVATION = 36 "regular deactivation",
        QOS_NOT_ACCEPTED = 37 "5GS QoS not accepted",
        NETWORK_FAILURE = 38 "network failure",
        REACTIVATION_REQUESTED = 39 "reactivation requested",
        INVALID_SESSION_ID = 43 "invalid PDU session identity",
        IPV4_ONLY = 50 "PDU session type IPv4 only allowed",
        IPV6_ONLY = 51 "PDU session type IPv6 only allowed",
        NO_SUCH_SESSION = 54 "PDU session does not exist",
        UNSTRUCTURED_ONLY = 58 "PDU session type Unstructured only allowed",
        UNSUPPORTED_5QI = 59 "unsupported 5QI value",
        ETHERNET_ONLY = 61 "PDU session type Ethernet only allowed",
        INSUFFICIENT_RESOURCES_FOR_SLICE_AND_DNN = 67 "insufficient resources for specific slice and DNN",
        UNSUPPORTED_SSC_MODE = 68 "not supported SSC mode",
        INSUFFICIENT_RESOURCES_FOR_SLICE = 69 "insufficient resources for specific slice",
        SEMANTIC_ERROR_IN_QOS_OPERATION = 83 "semantic error in the QoS operation",
        INVALID_MANDATORY_INFORMATION = 96 "invalid mandatory information",
        WRONG_STATE = 98 "message type not compatible with the protocol state",
    }
}

impl MessageType {
    /// Whether a cause follows the header, with no identifier before it.
    pub(super) fn starts_with_cause(self) -> bool {
        matches!(
            self,
            Self::ESTABLISHMENT_REJECT
                | Self::MODIFICATION_REJECT
                | Self::MODIFICATION_COMMAND_REJECT
                | Self::RELEASE_REJECT
                | Self::RELEASE_COMMAND
                | Self::STATUS
        )
    }
}

impl fmt::Display for MessageType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.name() {
            Some(name) => f.pad(name),
            None => write!(f, "5GSM message {:#04x}", self.0),
        }
    }
}

impl fmt::Display for SmCause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "#{}", self.0)?;
        self.name().map_or(Ok(()), |name| write!(f, " {name}"))
    }
}
