//! What the AMF keeps for one UE, and the choices that follow from it.

use std::collections::BTreeMap;

use sbi_common::{
    Cause, Problem, Resource,
    ids::{NfInstanceId, PlmnId, Snssai},
};
use serde::{Deserialize, Serialize};

use crate::{
    cause,
    nas::Grant,
    subscribers::check_dnn,
    ue::{Class, EMERGENCY_DNN, Route, SessionInfo, UeCommand},
    wire::{self, Ambr},
};

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct UeContext {
    /// When it registered, in microseconds. The UDM's callback carries it, so that a late notification
    /// cannot end a newer registration.
    pub(super) epoch: i64,
    pub(super) class: Class,
    pub(super) home: PlmnId,
    pub(super) registration: Resource,
    pub(super) sdm_subscription: Resource,
    pub(super) profile: Profile,
    pub(super) sessions: BTreeMap<u8, Session>,
}

/// What the AMF needs of the subscription.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(super) struct Profile {
    pub(super) etag: Option<String>,
    pub(super) mps: bool,
    ambr_mbps: Option<u16>,
    default_slice: Option<Snssai>,
    /// By slice, as text.
    dnns: BTreeMap<String, Vec<DnnInfo>>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
struct DnnInfo {
    dnn: String,
    #[serde(default)]
    default_dnn_indicator: bool,
    #[serde(default)]
    lbo_roaming_allowed: bool,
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
}

impl Session {
    /// The PTI of its establishment, 1 to 254, by which the UE knows an accept for an earlier session.
    pub(super) fn transaction(&self) -> u8 {
        (self.token % 254) as u8 + 1
    }

    pub(super) fn info(&self, Grant { address, five_qi, ambr_mbps }: Grant) -> SessionInfo {
        SessionInfo {
            id: self.id,
            dnn: self.dnn.clone(),
            slice: self.slice,
            route: self.route,
            address,
            five_qi,
            ambr_mbps,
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
        let is_alike = |session: &&Session| session.dnn == dnn && session.slice == slice;
        let is_unfinished = |session: &&Session| session.sm_context.is_none() || session.grant.is_none();
        let id = match command.session {
            Some(id) => wire::session_id(id, "session")?,
            None => (self.sessions.values().filter(is_alike).find(is_unfinished).map(|session| session.id))
                .or_else(|| { wire::SESSION_IDS }.find(|id| !self.sessions.contains_key(id)))
                .ok_or_else(|| Problem::new(Cause::INSUFFICIENT_RESOURCES, "the UE already has 15 PDU sessions"))?,
        };
        let route = match self.profile.dnn(slice, &dnn) {
            _ if self.home == here => Route::NonRoaming,
            Some(info) if !info.lbo_roaming_allowed && dnn != EMERGENCY_DNN => Route::HomeRouted,
            _ => Route::LocalBreakout,
        };
        let token = self.sessions.get(&id).filter(is_alike).map_or_else(|| fastrand::u32(..), |earlier| earlier.token);
        Ok(Session { id, token, dnn, slice, route, served_by: amf, sm_context: None, grant: None })
    }

    /// The session that a `modify` or a `release` is for.
    pub(super) fn pick(&self, command: &UeCommand) -> Result<&Session, Problem> {
        let matches = |session: &&Session| match (command.session, &command.dnn) {
            (Some(id), _) => session.id == id,
            (None, dnn) => dnn.as_ref().is_none_or(|dnn| dnn.eq_ignore_ascii_case(&session.dnn)),
        };
        let found = self.sessions.values().rev().find(matches);
        found.ok_or_else(|| Problem::new(cause::CONTEXT_NOT_FOUND, format!("{} has no such PDU session", command.supi)))
    }
}

impl Profile {
    fn dnn(&self, slice: Snssai, dnn: &str) -> Option<&DnnInfo> {
        self.dnns.get(&slice.to_string())?.iter().find(|info| info.dnn == "*" || info.dnn.eq_ignore_ascii_case(dnn))
    }

    pub(super) fn allows(&self, slice: Snssai, dnn: &str) -> bool {
        self.dnn(slice, dnn).is_some()
    }

    fn choose(&self, command: &UeCommand) -> Result<(Snssai, String), Problem> {
        let lacks = |what| Problem::new(Cause::MANDATORY_IE_MISSING, format!("the subscription has no default {what}"));
        let slice = command.slice.or(self.default_slice).ok_or_else(|| lacks("slice"))?;
        let dnn = match &command.dnn {
            Some(dnn) => dnn,
            None if command.class == Some(Class::Emergency) => EMERGENCY_DNN,
            None => {
                let dnns = self.dnns.get(&slice.to_string()).or_else(|| self.dnns.values().next());
                let default = dnns.and_then(|dnns| dnns.iter().min_by_key(|info| !info.default_dnn_indicator));
                &default.ok_or_else(|| lacks("DNN"))?.dnn
            }
        };
        check_dnn(dnn).map_err(|error| wire::incorrect("dnn", error))?;
        Ok((slice, dnn.to_ascii_lowercase()))
    }
}

/// SubscriptionDataSets.
#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub(super) struct DataSets {
    am_data: AmData,
    smf_sel_data: SmfSelectionData,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct AmData {
    nssai: Option<Nssai>,
    mps_priority: bool,
    subscribed_ue_ambr: Option<Ambr>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Nssai {
    default_single_nssais: Vec<Snssai>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct SmfSelectionData {
    subscribed_snssai_infos: BTreeMap<String, SnssaiInfo>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct SnssaiInfo {
    dnn_infos: Vec<DnnInfo>,
}

impl DataSets {
    pub(super) fn into_profile(self, etag: Option<String>) -> Profile {
        let slices = self.smf_sel_data.subscribed_snssai_infos.into_iter();
        Profile {
            etag,
            mps: self.am_data.mps_priority,
            ambr_mbps: self.am_data.subscribed_ue_ambr.and_then(|ambr| ambr.mbps()),
            default_slice: self.am_data.nssai.and_then(|nssai| nssai.default_single_nssais.first().copied()),
            dnns: slices
                .filter_map(|(key, info)| Some((key.parse::<Snssai>().ok()?.to_string(), info.dnn_infos)))
                .collect(),
        }
    }
}
