//! What an SMF keeps for one PDU session.

use std::{fmt, net::Ipv4Addr, str::FromStr};

use sbi_common::{
    Problem, Resource,
    ids::{NfInstanceId, PlmnId, Snssai, Supi},
    nas::Message,
    ngap::Tunnel,
    qos::{Ambr, QosProfile},
};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::{cause, dnn, grant::Grant, guami::Guami, wire};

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
        let token = wire::digest(format!("{} {network} {slice} {dnn}", wire::path_of(callback))) as u32;
        Self { supi, id, token }
    }

    /// There is no user plane, so a tunnel ends at an address kept for documentation (RFC 5737).
    pub(super) fn tunnel(&self) -> Tunnel {
        Tunnel { address: Ipv4Addr::new(192, 0, 2, 1).into(), teid: self.token.max(1) }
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
    /// The slice in this SMF's network.
    pub(super) slice: Snssai,
    /// The network identifier, in lower case.
    pub(super) dnn: String,
    pub(super) emergency: bool,
    pub(super) grant: Grant,
    pub(super) consumer: Consumer,
    pub(super) anchor: Anchor,
    // Release 0.1.0 stored none of the rest.
    /// Whether its callback URIs have tickets.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(super) gave_tickets: bool,
    /// Tells it from an earlier session with the same reference, which a late step must not mistake for it.
    #[serde(default)]
    pub(super) serial: u32,
    /// The home network's slice, if it differs.
    pub(super) mapped_slice: Option<Snssai>,
    pub(super) serving_network: Option<PlmnId>,
    /// Of the UE's establishment request. Only a request with the same one is a repeat.
    pub(super) request_digest: Option<u32>,
    /// The PTI of the UE's latest request that is answered later.
    #[serde(default)]
    pub(super) pti: u8,
    #[serde(default)]
    pub(super) state: State,
    #[serde(default)]
    pub(super) user_plane: UserPlane,
    /// The RAN's end of the N3 tunnel.
    pub(super) ran_tunnel: Option<Tunnel>,
    /// What to go back to if the UE or the RAN refuses the modification that is under way.
    pub(super) before_modification: Option<Grant>,
    /// What the subscription last said. It differs from the grant once the UE has asked for other QoS.
    pub(super) subscribed: Option<SubscribedQos>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) policy: Option<PolicyAssociation>,
    /// The attributes of [`UE_INFO`] that the consumer has given, each as it last did.
    #[serde(default)]
    pub(super) ue_info: Map<String, Value>,
}

/// What a consumer says about the UE and where it is. A V-SMF passes these on to the H-SMF.
const UE_INFO: [&str; 7] = ["anType", "ratType", "ueLocation", "addUeLocation", "ueTimeZone", "pei", "gpsi"];

/// Those of a request's attributes that belong in [`Session::ue_info`].
pub(super) fn ue_info(attributes: &Map<String, Value>) -> Map<String, Value> {
    UE_INFO.into_iter().filter_map(|name| Some((name.to_owned(), attributes.get(name)?.clone()))).collect()
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum State {
    /// Until the RAN has answered and the UDM has the registration.
    Establishing,
    #[default]
    Active,
    Releasing(Release),
}

/// A release that waits for answers (TS 23.502 4.3.4.2 step 11).
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Release {
    pub(super) awaits_ue: bool,
    pub(super) awaits_ran: bool,
    /// For the status notification.
    pub(super) cause: Option<String>,
    /// Whether this is a V-SMF, which keeps the context until the H-SMF says that it has ended.
    pub(super) is_led_by_home: bool,
}

impl Release {
    pub(super) fn is_answered(&self) -> bool {
        !self.awaits_ue && !self.awaits_ran
    }
}

/// UpCnxState (TS 29.502 5.2.2.3.2.1).
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "UPPERCASE")]
pub(super) enum UserPlane {
    Activating,
    #[default]
    Activated,
    Deactivated,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct SubscribedQos {
    pub(super) ambr: Ambr,
    pub(super) profile: QosProfile,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct PolicyAssociation {
    pub(super) resource: Resource,
    /// What the PCF last authorized. The grant differs once the UE has asked for another 5QI.
    pub(super) authorized: SubscribedQos,
}

/// The NF on the UE's side.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Consumer {
    Amf { status: Resource, amf: ServingAmf },
    VisitedSmf { status: Resource, update: Resource },
}

impl Consumer {
    /// Where it is told that the session has ended.
    pub(super) fn status(&self) -> &Resource {
        let (Self::Amf { status, .. } | Self::VisitedSmf { status, .. }) = self;
        status
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct ServingAmf {
    /// None if the AMF gave something that is no NF instance id.
    pub(super) instance: Option<NfInstanceId>,
    pub(super) guami: Option<Guami>,
    pub(super) backup: Option<String>,
}

/// Which SMF holds the address and deals with the UDM. Each resource is there once it has been made.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[expect(clippy::large_enum_variant, reason = "a session is in memory only while a request works on it")]
pub(super) enum Anchor {
    Here { registration: Option<Resource>, sdm_subscription: Option<Resource> },
    Home { pdu_session: Option<Resource> },
}

impl Anchor {
    /// Whether it has a resource that an earlier copy of it lacks.
    pub(super) fn has_more_than(&self, earlier: &Self) -> bool {
        matches!(
            (self, earlier),
            (Self::Here { registration: Some(_), .. }, Self::Here { registration: None, .. })
                | (Self::Home { pdu_session: Some(_) }, Self::Home { pdu_session: None })
        )
    }
}

/// A request for a session, from an AMF or a V-SMF.
pub(super) struct SessionRequest {
    pub(super) supi: Supi,
    pub(super) id: u8,
    pub(super) slice: Snssai,
    pub(super) home_slice: Option<Snssai>,
    /// As it was given, with any operator identifier.
    pub(super) dnn: String,
    pub(super) emergency: bool,
    pub(super) serving_network: PlmnId,
    pub(super) consumer: Consumer,
    pub(super) ue_info: Map<String, Value>,
    /// The UE's establishment request.
    pub(super) n1: Message,
}

impl SessionRequest {
    /// The session as it starts, with nothing granted yet.
    pub(super) fn session(&self, anchor: Anchor) -> Session {
        let dnn = dnn::network_id(&self.dnn);
        let callback = self.consumer.status().uri();
        Session {
            reference: Reference::new(self.supi.clone(), self.id, callback, self.serving_network, self.slice, &dnn),
            slice: self.slice,
            dnn,
            emergency: self.emergency,
            grant: Grant::default(),
            consumer: self.consumer.clone(),
            anchor,
            gave_tickets: true,
            serial: fastrand::u32(..),
            mapped_slice: self.home_slice.filter(|&home| home != self.slice),
            serving_network: Some(self.serving_network),
            request_digest: Some(wire::digest(self.n1.encode()) as u32),
            pti: self.n1.pti,
            state: State::Establishing,
            user_plane: UserPlane::Activating,
            ran_tunnel: None,
            before_modification: None,
            subscribed: None,
            policy: None,
            ue_info: self.ue_info.clone(),
        }
    }
}

impl Session {
    pub(super) fn is_anchored_here(&self) -> bool {
        matches!(self.anchor, Anchor::Here { .. })
    }

    pub(super) fn is_anchored_at_home(&self) -> bool {
        !self.is_anchored_here()
    }

    /// Whether it is an SM context, rather than an H-SMF's PDU session.
    pub(super) fn serves_amf(&self) -> bool {
        matches!(self.consumer, Consumer::Amf { .. })
    }

    pub(super) fn serves_visited_smf(&self) -> bool {
        !self.serves_amf()
    }

    pub(super) fn is_releasing(&self) -> bool {
        matches!(self.state, State::Releasing(_))
    }

    /// The slice that the subscription has.
    pub(super) fn home_slice(&self) -> Snssai {
        self.mapped_slice.unwrap_or(self.slice)
    }

    /// Whether an earlier try of the request for `new` made this one. An AMF may give every session
    /// with one id the same callback, so the reference alone does not tell.
    pub(super) fn is_repeated_by(&self, new: &Self) -> bool {
        let has_same_request = self.request_digest.is_none() || self.request_digest == new.request_digest;
        let has_same_role = self.is_anchored_here() == new.is_anchored_here();
        self.reference == new.reference && has_same_request && has_same_role && !self.is_releasing()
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
