//! What the AMF keeps for one UE, and the choices that follow from it.

use std::collections::BTreeMap;

use sbi_common::{
    Cause, Problem, Resource,
    ids::{NfInstanceId, PlmnId, Snssai},
    nas::SmCause,
    qos::SessionType,
};
use serde::{Deserialize, Serialize};

use super::subscription::Profile;
use crate::{
    cause, dnn,
    grant::Grant,
    ue::{Class, EMERGENCY_DNN, Route, SessionInfo, UeCommand},
    wire,
};

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct UeContext {
    /// When it registered, in microseconds. The UDM's callback carries it, so that a late notification
    /// cannot end a newer registration.
    pub(super) epoch: i64,
    pub(super) class: Class,
    pub(super) home: PlmnId,
    /// Whether its callback URIs have tickets. Those that release 0.1.0 gave out have none.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(super) gave_tickets: bool,
    pub(super) registration: Resource,
    pub(super) sdm_subscription: Resource,
    pub(super) profile: Profile,
    pub(super) sessions: BTreeMap<u8, Session>,
    /// For a procedure, perhaps at another member, that finds its session gone.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) last_failure: Option<Failure>,
    #[serde(default, skip_serializing_if = "Admission::is_empty")]
    pub(super) admission: Admission,
}

/// What a registration has from the AUSF, the PCF and the NSSF.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Admission {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) authentication: Option<Resource>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) am_policy: Option<Resource>,
    #[serde(skip_serializing_if = "SliceMapping::is_empty")]
    pub(super) slices: SliceMapping,
}

impl Admission {
    pub(super) fn is_empty(&self) -> bool {
        self.authentication.is_none() && self.am_policy.is_none() && self.slices.is_empty()
    }
}

/// A roamer's subscribed slices that have another value in this network, each with that value.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(super) struct SliceMapping(pub(super) Vec<(Snssai, Snssai)>);

impl SliceMapping {
    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn serving(&self, home: Snssai) -> Snssai {
        self.0.iter().find(|(from, _)| *from == home).map_or(home, |(_, to)| *to)
    }
}

/// Why an SMF has ended a session before it was established.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Failure {
    pub(super) token: u32,
    /// In its status notification.
    pub(super) cause: Option<String>,
    /// In its reject.
    pub(super) sm_cause: Option<SmCause>,
}

/// It is stored before the SMF is asked, so that any member can finish or undo the establishment.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Session {
    pub(super) id: u8,
    /// Tells it from earlier sessions with its id. The SMF takes requests with the same one as repeats.
    pub(super) token: u32,
    pub(super) dnn: String,
    pub(super) slice: Snssai,
    pub(super) route: Route,
    /// The member that the SMF takes for the serving AMF.
    pub(super) served_by: NfInstanceId,
    /// Once the SMF has answered.
    pub(super) sm_context: Option<Resource>,
    /// Once the UE has the accept.
    pub(super) grant: Option<Grant>,
    #[serde(default)]
    pub(super) requested_type: SessionType,
    /// Whether the accept came with a request for the RAN, which the SMF then expects an answer to.
    #[serde(default)]
    pub(super) has_radio_resources: bool,
    /// The cause, if the SMF has rejected the UE's latest request in a transfer of its own.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) rejected: Option<SmCause>,
    /// Counts the transfers that the UE has dealt with, so that a procedure can wait for the next.
    #[serde(default)]
    pub(super) answered: u32,
}

impl Session {
    /// The PTI of its establishment, 1 to 254, by which the UE knows an accept for an earlier session.
    pub(super) fn transaction(&self) -> u8 {
        (self.token % 254) as u8 + 1
    }

    pub(super) fn info(&self, grant: Grant) -> SessionInfo {
        SessionInfo {
            id: self.id,
            dnn: self.dnn.clone(),
            slice: self.slice,
            route: self.route,
            address: grant.address,
            five_qi: grant.five_qi,
            ambr_mbps: grant.ambr.downlink_mbps(),
            session_type: grant.session_type,
            link_local_address: grant.ipv6,
        }
    }

    pub(super) fn is_emergency(&self) -> bool {
        self.dnn == EMERGENCY_DNN
    }
}

impl UeContext {
    /// The stored state of that very session, and not of another with its id.
    pub(super) fn session(&self, id: u8, token: u32) -> Option<&Session> {
        self.sessions.get(&id).filter(|session| session.token == token)
    }

    /// The session that a `connect` is for: one that an earlier try left, or else a new one.
    pub(super) fn plan(&self, command: &UeCommand, here: PlmnId, amf: NfInstanceId) -> Result<Session, Problem> {
        let (slice, dnn) = self.profile.choose(command)?;
        let requested_type = command.session_type.unwrap_or_default();
        let is_alike = |session: &&Session| {
            session.dnn == dnn && session.slice == slice && session.requested_type == requested_type
        };
        let is_unfinished = |session: &&Session| session.sm_context.is_none() || session.grant.is_none();
        let id = match command.session {
            Some(id) => wire::session_id(id, "session")?,
            None => (self.sessions.values().filter(is_alike).find(is_unfinished).map(|session| session.id))
                .or_else(|| { wire::SESSION_IDS }.find(|id| !self.sessions.contains_key(id)))
                .ok_or_else(|| Problem::new(Cause::INSUFFICIENT_RESOURCES, "the UE already has 15 PDU sessions"))?,
        };
        let route = if self.home == here { Route::NonRoaming } else { self.profile.roaming_route(slice, &dnn) };
        self.profile.check_barring(slice, &dnn, route)?;
        self.profile.check_area(&dnn)?;
        let earlier = self.sessions.get(&id).filter(is_alike);
        Ok(Session {
            id,
            token: earlier.map_or_else(|| fastrand::u32(..), |earlier| earlier.token),
            dnn,
            slice,
            route,
            served_by: amf,
            sm_context: earlier.and_then(|earlier| earlier.sm_context.clone()),
            grant: None,
            requested_type,
            has_radio_resources: false,
            rejected: None,
            answered: 0,
        })
    }

    /// The session that a `modify` or a `release` is for.
    pub(super) fn pick(&self, command: &UeCommand) -> Result<&Session, Problem> {
        let matches = |session: &&Session| match (command.session, &command.dnn) {
            (Some(id), _) => session.id == id,
            (None, wanted) => wanted.as_ref().is_none_or(|wanted| dnn::same(wanted, &session.dnn)),
        };
        let found = self.sessions.values().rev().find(matches);
        found.ok_or_else(|| Problem::new(cause::CONTEXT_NOT_FOUND, format!("{} has no such PDU session", command.supi)))
    }
}
