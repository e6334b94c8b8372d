//! Update SM Context: what the AMF, the RAN and the UE have to say about a session (TS 29.502 5.2.2.3).

use std::sync::Arc;

use axum::{
    extract::{Path, State},
    response::{IntoResponse, Response},
};
use http::{HeaderMap, StatusCode};
use sbi_common::{
    Cause, Problem,
    features::SupportedFeatures,
    ids::{PlmnId, Snssai},
    multipart::Part,
    nas::{Message, MessageType, SmCause},
    ngap::{self, Transfer, TransferType},
    server::Related,
};
use serde::Deserialize;
use serde_json::{Map, Value, json};

use super::{
    Smf,
    amfs::{self, BackupAmf},
    messages,
    refusal::{self, Operation, Refusal, Unsupported},
    release::sm_cause_of,
    session::{self, Consumer, Session, UserPlane},
};
use crate::{
    cause,
    guami::Guami,
    payload::{PartRef, Payload},
    quirks::Mended,
    wire::{self, StatusNotification, features},
};

/// SmContextUpdateData. What is in no field, not in [`UNSUPPORTED`] and not in the session's `ue_info`
/// cannot change the outcome here: it explains a cause, reports usage, or permits something optional.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct UpdateData {
    serving_nf_id: Option<String>,
    guami: Option<Guami>,
    #[serde(default)]
    backup_amf_info: Vec<BackupAmf>,
    sm_context_status_uri: Option<String>,
    serving_network: Option<PlmnId>,
    s_nssai: Option<Snssai>,
    n1_sm_msg: Option<PartRef>,
    n2_sm_info: Option<PartRef>,
    n2_sm_info_type: Option<String>,
    up_cnx_state: Option<UserPlane>,
    ho_state: Option<String>,
    #[serde(default)]
    to_be_switched: bool,
    #[serde(default)]
    failed_to_be_switched: bool,
    #[serde(default)]
    release: bool,
    cause: Option<String>,
    #[serde(default)]
    skip_n2_pdu_session_res_rel_ind: bool,
    supported_features: Option<SupportedFeatures>,
    #[serde(flatten)]
    rest: Map<String, Value>,
}

const UNSUPPORTED: &[Unsupported] = &[
    ("N2 handover", &["targetId", "targetServingNfId"]),
    ("interworking with the EPS", &["epsBearerSetup", "revokeEbiList", "forwardingFTeid", "forwardingBearerContexts"]),
    ("data forwarding", &["dataForwarding", "n9ForwardingTunnel", "n9DlForwardingTunnel"]),
    ("data forwarding", &["n9DlForwardingTnlList", "n9UlForwardingTnlList"]),
    ("multi-access sessions", &["maRequestInd", "maReleaseInd", "additionalAnType", "anTypeToReactivate"]),
    ("non-3GPP path switching", &["n3gPathSwitchExecutionInd"]),
    ("slice replacement", &["altSnssai", "altHplmnSnssai"]),
    ("tracing", &["traceData"]),
    ("these notifications", &["ddnFailureSubs", "smPolicyNotifyInd"]),
    ("buffering for an inactive UE", &["cnBasedMt"]),
];

fn not_allowed(pointer: &str, why: &str) -> Problem {
    Problem::new(Cause::MODIFICATION_NOT_ALLOWED, format!("{pointer}: {why}")).param(pointer, why)
}

impl UpdateData {
    /// Refuses, before anything is changed, what this SMF cannot do.
    fn check(&self, session: &Session) -> Result<(), Refusal> {
        // No handover is ever prepared, so a cancellation has nothing left to do.
        if self.ho_state.as_deref().is_some_and(|state| !["NONE", "CANCELLED"].contains(&state)) {
            let problem = not_allowed("/hoState", "this SMF does not support N2 handover");
            let failure = Transfer::new(TransferType::HandoverPreparationFailure);
            return Err(Refusal::with_payload(
                problem,
                failure.with_cause(ngap::Cause::HANDOVER_FAILURE_IN_TARGET).into(),
            ));
        }
        refusal::refuse_unsupported(&self.rest, Cause::MODIFICATION_NOT_ALLOWED, UNSUPPORTED)?;
        let changes_network = self.serving_network.zip(session.serving_network).is_some_and(|(new, old)| new != old);
        let changes_access =
            self.rest.get("anType").zip(session.ue_info.get("anType")).is_some_and(|(new, old)| new != old);
        let is_path_switch = self.n2_sm_info_type.as_deref() == Some(TransferType::PathSwitchRequest.name());
        let problem = if changes_network {
            not_allowed("/servingNetwork", "a session cannot move to another network")
        } else if changes_access {
            not_allowed("/anType", "a session cannot move to another access")
        } else if self.s_nssai.is_some_and(|slice| slice != session.slice) {
            not_allowed("/sNssai", "a session cannot move to another slice")
        } else if self.up_cnx_state == Some(UserPlane::Activated) {
            not_allowed("/upCnxState", "only the RAN's answer makes it ACTIVATED")
        } else if self.to_be_switched && !is_path_switch {
            wire::incorrect("/n2SmInfoType", "toBeSwitched needs a PATH_SWITCH_REQ")
        } else {
            return Ok(());
        };
        Err(problem.into())
    }

    fn n2(&self, parts: &[Part]) -> Result<Option<Transfer>, Problem> {
        if self.n2_sm_info.is_none() && self.n2_sm_info_type.is_none() {
            return Ok(None);
        }
        let name = wire::needed(self.n2_sm_info_type.as_deref(), "/n2SmInfoType")?;
        let bytes = wire::needed(self.n2_sm_info.as_ref(), "/n2SmInfo")?.content(parts, "/n2SmInfo")?;
        // Usage is reported for charging, of which there is none.
        if name == "SECONDARY_RAT_USAGE" {
            return Ok(None);
        }
        let kind = TransferType::named(name).ok_or_else(|| unexpected_n2(name))?;
        Transfer::decode(kind, bytes).map(Some).map_err(|error| Problem::new(cause::N2_SM_ERROR, error.to_string()))
    }
}

fn unexpected_n2(name: &str) -> Problem {
    Problem::new(cause::N2_SM_ERROR, format!("this SMF does not take {name:.40} from a RAN"))
}

/// SmContextUpdatedData.
#[derive(Default)]
struct Updated {
    attributes: Map<String, Value>,
    payload: Payload,
}

impl Updated {
    fn set(&mut self, name: &str, value: impl serde::Serialize) {
        self.attributes.insert(name.into(), json!(value));
    }
}

pub(super) async fn update(
    State(smf): State<Arc<Smf>>,
    Path(reference): Path<String>,
    headers: HeaderMap,
    Mended { json: data, parts }: Mended<UpdateData>,
) -> Response {
    let n1 = match data.n1_sm_msg.as_ref().map(|n1| n1.n1(&parts, "/n1SmMsg")).transpose() {
        Ok(n1) => n1,
        Err(problem) => return Refusal::from(problem).for_amf(Operation::Update, None),
    };
    let updated = match Box::pin(smf.update_context(&reference, &data, n1.as_ref(), &parts, &headers)).await {
        Ok(updated) => updated,
        Err(refusal) => return refusal.for_amf(Operation::Update, n1.as_ref()),
    };
    let mut json = Value::Object(updated.attributes);
    features::agree(&mut json, data.supported_features.as_ref(), &features::pdu_session());
    let parts = updated.payload.attach_to_sm_context(&mut json);
    if json == json!({}) { StatusCode::NO_CONTENT.into_response() } else { Related { json, parts }.into_response() }
}

impl Smf {
    async fn update_context(
        self: &Arc<Self>,
        reference: &str,
        data: &UpdateData,
        n1: Option<&Message>,
        parts: &[Part],
        headers: &HeaderMap,
    ) -> Result<Updated, Refusal> {
        let session = self.table.find(reference, Session::serves_amf).await?;
        data.check(&session)?;
        let n2 = data.n2(parts)?;
        let session = self.follow_amf(session, data, headers).await?;

        let mut updated = Updated::default();
        if data.release {
            updated.payload = self.release_for_amf(&session, data).await?;
            return Ok(updated);
        }
        if let Some(state) = data.up_cnx_state {
            self.change_user_plane(&session, state, &mut updated).await?;
        } else if data.failed_to_be_switched {
            self.set_user_plane(&session, UserPlane::Deactivated).await?;
        }
        if let Some(n2) = &n2 {
            self.take_n2(&session, n2, &mut updated).await?;
        }
        if let Some(n1) = n1 {
            self.take_n1(&session, n1, &mut updated).await?;
        }
        if data.ho_state.as_deref() == Some("CANCELLED") {
            updated.set("hoState", "CANCELLED");
        }
        Ok(updated)
    }

    /// Takes the serving AMF, its callback and the UE's location from an update that has them
    /// (6.5.2.2, 6.12.1).
    async fn follow_amf(
        self: &Arc<Self>,
        session: Session,
        data: &UpdateData,
        headers: &HeaderMap,
    ) -> Result<Session, Problem> {
        let mut consumer = session.consumer.clone();
        if let Consumer::Amf { status, amf } = &mut consumer {
            self.node.rebind(status, headers);
            if let Some(uri) = &data.sm_context_status_uri {
                *status = self.status_callback(uri, headers)?;
            }
            if let Some(id) = &data.serving_nf_id {
                *amf = amfs::serving_amf(id, data.guami, &data.backup_amf_info)?;
                self.note_amf(amf);
            } else {
                amf.guami = data.guami.or(amf.guami);
                amf.backup = amfs::backup(&data.backup_amf_info).or(amf.backup.take());
            }
        }
        self.store_consumer(session, consumer, session::ue_info(&data.rest)).await
    }

    /// Stores what a request has said about its sender and the UE, if any of it is new.
    pub(super) async fn store_consumer(
        &self,
        session: Session,
        consumer: Consumer,
        ue_info: Map<String, Value>,
    ) -> Result<Session, Problem> {
        if consumer == session.consumer && ue_info.iter().all(|(name, value)| session.ue_info.get(name) == Some(value))
        {
            return Ok(session);
        }
        let store = |stored: &mut Session| {
            stored.consumer = consumer.clone();
            stored.ue_info.extend(ue_info.clone());
        };
        self.table.edit(&session.reference, store).await
    }

    /// TS 23.502 4.3.4.2 steps 1f and 3d.
    async fn release_for_amf(self: &Arc<Self>, session: &Session, data: &UpdateData) -> Result<Payload, Refusal> {
        let cause = data.cause.as_deref();
        // The UE has asked for a new session with this id, so it no longer knows the old one.
        if cause == Some("REL_DUE_TO_DUPLICATE_SESSION_ID") {
            self.release_resources(session).await?;
            self.report_release(session, StatusNotification::released(cause));
            return Ok(Payload::default());
        }
        if session.is_anchored_at_home() && self.ask_home_to_release(session, None, cause).await? {
            return Ok(Payload::default());
        }
        let mut command = messages::release(session, sm_cause_of(cause), messages::NO_PTI);
        command.n2.take_if(|_| data.skip_n2_pdu_session_res_rel_ind);
        self.begin_release(&session.reference, &command, cause, false).await?;
        self.guard_release(&session.reference);
        Ok(command)
    }

    /// TS 29.502 5.2.2.3.2.
    async fn change_user_plane(
        &self,
        session: &Session,
        state: UserPlane,
        updated: &mut Updated,
    ) -> Result<(), Problem> {
        if state == UserPlane::Activating {
            if session.is_releasing() {
                return Err(not_allowed("/upCnxState", "the session is being released"));
            }
            updated.payload.n2 = Some(messages::setup_request(session));
        }
        self.set_user_plane(session, state).await?;
        updated.set("upCnxState", state);
        Ok(())
    }

    /// For the two states in which the RAN has no tunnel.
    pub(super) async fn set_user_plane(&self, session: &Session, state: UserPlane) -> Result<(), Problem> {
        let set = |stored: &mut Session| {
            stored.user_plane = state;
            stored.ran_tunnel = None;
        };
        self.table.edit(&session.reference, set).await.map(drop)
    }

    async fn take_n2(&self, session: &Session, n2: &Transfer, updated: &mut Updated) -> Result<(), Refusal> {
        let reference = &session.reference;
        match n2.kind {
            TransferType::SetupResponse => {
                self.take_setup_response(session, n2).await?;
                updated.set("upCnxState", UserPlane::Activated);
            }
            TransferType::SetupFailure => {
                if session.state == session::State::Establishing {
                    updated.payload.n1 = Some(self.take_setup_failure(session).await?);
                } else {
                    self.set_user_plane(session, UserPlane::Deactivated).await?;
                }
                updated.set("upCnxState", UserPlane::Deactivated);
                if n2.cause == Some(ngap::Cause::NO_RADIO_RESOURCES) {
                    updated.set("cause", "INSUFFICIENT_UP_RESOURCES");
                }
            }
            TransferType::ModifyResponse if n2.dropped_flows.iter().all(|(qfi, _)| *qfi != session.grant.qfi) => {}
            TransferType::ModifyResponse | TransferType::ModifyFailure => {
                self.end_modification(reference, false).await?
            }
            TransferType::ReleaseResponse | TransferType::NotifyReleased if session.is_releasing() => {
                self.take_release_answer(reference, |release| release.awaits_ran = false).await?;
            }
            // The RAN has let go of the session by itself. The session stays, with no user plane.
            TransferType::ReleaseResponse | TransferType::NotifyReleased => {
                self.change_user_plane(session, UserPlane::Deactivated, updated).await?;
            }
            TransferType::PathSwitchSetupFailure => self.set_user_plane(session, UserPlane::Deactivated).await?,
            // An Xn handover only moves the RAN's end of the tunnel (TS 29.502 5.2.2.3.3).
            TransferType::PathSwitchRequest => {
                let switch = |stored: &mut Session| {
                    stored.user_plane = UserPlane::Activated;
                    stored.ran_tunnel = n2.tunnel;
                };
                self.table.edit(reference, switch).await?;
                let mut acknowledge = Transfer::new(TransferType::PathSwitchAcknowledge);
                acknowledge.tunnel = Some(reference.tunnel());
                updated.payload.n2 = Some(acknowledge);
            }
            other => return Err(unexpected_n2(other.name()).into()),
        }
        Ok(())
    }

    async fn take_n1(self: &Arc<Self>, session: &Session, n1: &Message, updated: &mut Updated) -> Result<(), Refusal> {
        let reference = &session.reference;
        if n1.session_id != reference.id {
            let detail = format!("the N1 message is for session {}, not {}", n1.session_id, reference.id);
            return Err(Refusal::new(cause::N1_SM_ERROR, SmCause::INVALID_SESSION_ID, detail));
        }
        match n1.kind {
            MessageType::MODIFICATION_REQUEST if session.is_anchored_at_home() => {
                self.ask_home_to_modify(session, n1).await?
            }
            MessageType::MODIFICATION_REQUEST => {
                let (session, change) = self.grant_modification(session, n1).await?;
                updated.payload = messages::modification(&session, change, n1.pti, Some(n1));
            }
            MessageType::MODIFICATION_COMPLETE => self.end_modification(reference, true).await?,
            // The UE does not know the session, so it ends with no command (TS 24.501 6.3.2.5, 6.5.3).
            MessageType::MODIFICATION_COMMAND_REJECT | MessageType::STATUS
                if n1.cause == Some(SmCause::INVALID_SESSION_ID) =>
            {
                self.finish_release(session).await?;
            }
            MessageType::MODIFICATION_COMMAND_REJECT | MessageType::STATUS => {
                self.end_modification(reference, false).await?
            }
            MessageType::RELEASE_REQUEST => {
                if session.is_anchored_at_home() && self.ask_home_to_release(session, Some(n1), None).await? {
                    return Ok(());
                }
                updated.payload = messages::release(session, SmCause::REGULAR_DEACTIVATION, n1.pti);
                self.begin_release(reference, &updated.payload, None, false).await?;
                self.guard_release(reference);
            }
            MessageType::RELEASE_COMPLETE => {
                self.take_release_answer(reference, |release| release.awaits_ue = false).await?
            }
            other => {
                let detail = format!("this SMF does not take a {other} in a session");
                return Err(Refusal::new(cause::N1_SM_ERROR, SmCause::WRONG_STATE, detail));
            }
        }
        Ok(())
    }
}
