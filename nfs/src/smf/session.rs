//! What an SMF keeps for one PDU session.

use std::{fmt, str::FromStr};

use sbi_common::{
    Problem, Resource,
    ids::{NfInstanceId, PlmnId, Snssai, Supi},
};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::{cause, guami::Guami, nas::Grant, wire};

/// An `smContextRef` or a `pduSessionRef`. It follows from the request alone, so every member of the
/// set gives a repeated request the same one.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Reference {
    pub(super) supi: Supi,
    pub(super) id: u8,
    /// Tells the session from others that have had its id.
    pub(super) token: u32,
}

impl Reference {
    /// `callback` is the consumer's own URI for the session.
    pub(super) fn new(supi: Supi, id: u8, callback: &str, network: PlmnId, slice: Snssai, dnn: &str) -> Self {
        let token = wire::digest(&format!("{} {network} {slice} {dnn}", wire::path_of(callback))) as u32;
        Self { supi, id, token }
    }

    /// There is no user plane, so a tunnel ends at an address kept for documentation (RFC 5737).
    pub(super) fn tunnel(&self) -> Value {
        json!({ "ipv4Addr": "192.0.2.1", "gtpTeid": format!("{:08X}", self.token) })
    }

    pub(super) fn not_found() -> Problem {
        Problem::new(cause::CONTEXT_NOT_FOUND, "the SMF has no such PDU session")
    }
}

impl fmt::Display for Reference {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{}-{:08x}", self.supi, self.id, self.token)
    }
}

impl FromStr for Reference {
    type Err = Problem;

    fn from_str(text: &str) -> Result<Self, Problem> {
        let mut fields = text.rsplitn(3, '-');
        let mut read = || {
            let token = u32::from_str_radix(fields.next()?, 16).ok()?;
            Some(Self { token, id: fields.next()?.parse().ok()?, supi: fields.next()?.parse().ok()? })
        };
        read().ok_or_else(Self::not_found)
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Session {
    pub(super) reference: Reference,
    pub(super) slice: Snssai,
    pub(super) dnn: String,
    pub(super) emergency: bool,
    pub(super) grant: Grant,
    pub(super) consumer: Consumer,
    pub(super) anchor: Anchor,
}

/// The NF on the UE's side.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Consumer {
    Amf { status: Resource, amf: ServingAmf },
    VisitedSmf { status: Resource, update: Resource },
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct ServingAmf {
    pub(super) instance: NfInstanceId,
    pub(super) guami: Option<Guami>,
    pub(super) backup: Option<String>,
}

/// Which SMF holds the address and deals with the UDM.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Anchor {
    Here { registration: Resource },
    Home { pdu_session: Resource },
}

impl Session {
    pub(super) fn is_anchored_here(&self) -> bool {
        matches!(self.anchor, Anchor::Here { .. })
    }

    /// Whether it is an SM context, rather than an H-SMF's PDU session.
    pub(super) fn serves_amf(&self) -> bool {
        matches!(self.consumer, Consumer::Amf { .. })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_request_gets_the_same_reference_whichever_member_sends_it() {
        let reference = |callback: &str| {
            Reference::new("imsi-001011".parse().unwrap(), 5, callback, "001-01".parse().unwrap(), 1.into(), "ims")
        };
        let first = reference("https://amf1/status/7");
        assert_eq!(first, reference("https://amf2:8443/status/7"));
        assert_ne!(first, reference("https://amf1/status/8"));
        assert_eq!(first.to_string().parse::<Reference>().unwrap(), first);
        for bad in ["", "-", "imsi-001011-5", "imsi-001011-500-1", "x-5-1"] {
            assert_eq!(bad.parse::<Reference>().unwrap_err().status(), 404);
        }
    }
}
