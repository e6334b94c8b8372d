//! What the network starts: the UDM's notifications at the anchor, and the H-SMF's requests at a V-SMF.

use std::sync::Arc;

use axum::{
    Router,
    extract::{Path, State},
    response::{IntoResponse, Response},
    routing::post,
};
use http::{HeaderMap, StatusCode};
use sbi_common::{
    Cause, Problem, call, event,
    ids::NfType,
    nas::SmCause,
    qos::Ambr,
    server::{Callback, Json},
};
use serde::Deserialize;
use serde_json::{Map, Value, json};

use super::{
    Smf,
    home::FlowItem,
    messages,
    refusal::{self, Refusal, Unsupported},
    release::sm_cause_of,
    session::{self, Anchor, Session, SubscribedQos},
};
use crate::{
    cause,
    grant::QosChange,
    payload::Payload,
    peer,
    quirks::{Mended, MendedJson},
    reason::Decision,
    wire::{self, DeregistrationData, ModificationNotification, StatusNotification},
};

pub(super) fn routes() -> Router<Arc<Smf>> {
    Router::new()
        .route("/callbacks/sessions/{reference}/data-change", post(data_changed))
        .route("/callbacks/sessions/{reference}/deregistration", post(deregistered))
        .merge(home_smf_routes())
}

/// The URIs that release 0.1.0 gave out, which peers may have stored.
pub(super) fn routes_without_tickets() -> Router<Arc<Smf>> {
    home_smf_routes().route("/callbacks/ues/{supi}/data-change", post(ue_data_changed))
}

fn home_smf_routes() -> Router<Arc<Smf>> {
    Router::new()
        .route("/callbacks/sessions/{reference}", post(released_at_home))
        .route("/callbacks/sessions/{reference}/modify", post(updated_at_home))
}

impl Smf {
    /// Checks that a callback about a session is from an NF of this type in the subscriber's network.
    fn check_callback(&self, callback: &Callback, session: &Session, nf_type: &NfType) -> Result<(), Problem> {
        if callback.has_ticket() {
            return Ok(());
        }
        callback.check(session.gave_tickets, self.home_of(&session.reference.supi)?, nf_type)
    }

    /// The session that a notification is about, unless that has ended.
    async fn notified_session(
        &self,
        reference: &str,
        is_right_kind: fn(&Session) -> bool,
    ) -> Result<Option<Session>, Problem> {
        match self.table.find(reference, is_right_kind).await {
            Err(problem) if problem.is(cause::CONTEXT_NOT_FOUND) => {
                call::decide(Decision::Outdated);
                Ok(None)
            }
            found => found.map(Some),
        }
    }

    /// Brings a session into line with its subscription. The data is fetched afresh, so notifications
    /// that cross or repeat do no harm.
    async fn follow_subscription(self: &Arc<Self>, session: &Session) -> Result<(), Problem> {
        let subscription = match self.fetch_subscription(session).await {
            Err(denial) if denial.status() == StatusCode::FORBIDDEN => None,
            fetched => Some(fetched?),
        };
        let Some(subscription) = subscription.filter(|it| it.still_allows(&session.grant, self.route_of(session)))
        else {
            let cause = Some("REL_DUE_TO_SUBSCRIPTION_CHANGE");
            return self.release_by_network(session, cause, SmCause::REGULAR_DEACTIVATION).await;
        };
        let new = subscription.qos();
        let old = session.subscribed.unwrap_or(SubscribedQos { ambr: session.grant.ambr, ..new });
        if new == old || session.is_releasing() {
            return Ok(());
        }
        let mut profile = new.profile;
        // A 5QI that the UE has asked for outlasts a change of something else.
        if profile.five_qi == old.profile.five_qi {
            profile.five_qi = session.grant.five_qi;
        }
        let change = QosChange {
            ambr: (new.ambr != old.ambr).then_some(new.ambr),
            profile: (new.profile != old.profile).then_some(profile),
        };
        match session.policy.clone() {
            Some(policy) => self.report_subscription(session, policy, new).await?,
            None => self.modify_by_network(session, change, messages::NO_PTI).await?,
        }
        // Stored last, so that the UDM's retry repeats whatever failed.
        self.table.edit_if_present(&session.reference, |stored| stored.subscribed = Some(new)).await.map(drop)
    }
}

async fn data_changed(
    State(smf): State<Arc<Smf>>,
    Path(reference): Path<String>,
    headers: HeaderMap,
    MendedJson(_): MendedJson<ModificationNotification>,
) -> Result<StatusCode, Problem> {
    let Some(mut session) = smf.notified_session(&reference, Session::is_anchored_here).await? else {
        return Ok(StatusCode::NO_CONTENT);
    };
    if let Anchor::Here { sdm_subscription: Some(subscription), .. } = &mut session.anchor
        && smf.node.rebind(subscription, &headers)
    {
        let rebind = |stored: &mut Session| {
            if let Anchor::Here { sdm_subscription, .. } = &mut stored.anchor {
                *sdm_subscription = Some(subscription.clone());
            }
        };
        smf.table.edit(&session.reference, rebind).await?;
    }
    Box::pin(smf.follow_subscription(&session)).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Release 0.1.0 made one subscription for all of a UE's sessions, with this callback.
async fn ue_data_changed(
    State(smf): State<Arc<Smf>>,
    Path(supi): Path<String>,
    callback: Callback,
    MendedJson(_): MendedJson<ModificationNotification>,
) -> Result<StatusCode, Problem> {
    let supi = wire::variable(&supi, "{supi}")?;
    let is_covered = |session: &Session| session.is_anchored_here() && !session.emergency && !session.gave_tickets;
    for session in smf.table.of_ue(&supi).await?.into_iter().filter(is_covered) {
        smf.check_callback(&callback, &session, &NfType::UDM)?;
        Box::pin(smf.follow_subscription(&session)).await?;
    }
    Ok(StatusCode::NO_CONTENT)
}

/// TS 29.503 5.3.2.3.2.
async fn deregistered(
    State(smf): State<Arc<Smf>>,
    Path(reference): Path<String>,
    MendedJson(data): MendedJson<DeregistrationData>,
) -> Result<StatusCode, Problem> {
    let Some(mut session) = smf.notified_session(&reference, Session::is_anchored_here).await? else {
        return Ok(StatusCode::NO_CONTENT);
    };
    let reason = data.dereg_reason.as_str();
    if !reason.starts_with("DUPLICATE_PDU_SESSION") && reason != "SMF_CONTEXT_TRANSFERRED" {
        let is_reactivation = reason == "PDU_SESSION_REACTIVATION_REQUIRED";
        let cause = Some(if is_reactivation { "REL_DUE_TO_REACTIVATION" } else { "REL_DUE_TO_SUBSCRIPTION_CHANGE" });
        Box::pin(smf.release_by_network(&session, cause, sm_cause_of(cause))).await?;
        return Ok(StatusCode::NO_CONTENT);
    }
    // The registration is now another SMF's, and must not be deleted.
    let give_up = |stored: &mut Session| {
        if let Anchor::Here { registration, .. } = &mut stored.anchor {
            registration.take().inspect(|registration| smf.node.forget(registration));
        }
    };
    session = smf.table.edit(&session.reference, give_up).await?;
    smf.release_resources(&session).await?;
    let reference = &session.reference;
    event!(smf.node, session = reference, "released {reference}, since another SMF has registered for it");
    // The AMF already has the new session under this id, unless that came by way of an ePDG.
    if session.serves_visited_smf() || reason == "DUPLICATE_PDU_SESSION_EPDG" {
        smf.report_release(&session, StatusNotification::released(Some("REL_DUE_TO_DUPLICATE_SESSION_ID")));
    }
    Ok(StatusCode::NO_CONTENT)
}

/// TS 23.502 4.3.4.3 step 16.
async fn released_at_home(
    State(smf): State<Arc<Smf>>,
    Path(reference): Path<String>,
    callback: Callback,
    headers: HeaderMap,
    MendedJson(notification): MendedJson<StatusNotification>,
) -> Result<StatusCode, Problem> {
    let Some(session) = smf.notified_session(&reference, Session::is_anchored_at_home).await? else {
        return Ok(StatusCode::NO_CONTENT);
    };
    smf.check_callback(&callback, &session, &NfType::SMF)?;
    if !notification.is_released() {
        smf.rebind_home(&session, &headers).await?;
        return Ok(StatusCode::NO_CONTENT);
    }
    smf.table.remove(&session).await?;
    if let Anchor::Home { pdu_session: Some(pdu_session) } = &session.anchor {
        smf.node.forget(pdu_session);
    }
    smf.report_release(&session, notification);
    Ok(StatusCode::NO_CONTENT)
}

/// VsmfUpdateData.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct VsmfUpdateData {
    request_indication: String,
    session_ambr: Option<Ambr>,
    #[serde(default)]
    qos_flows_add_mod_request_list: Vec<FlowItem>,
    #[serde(default)]
    qos_flows_rel_request_list: Vec<FlowItem>,
    pti: Option<u8>,
    cause: Option<String>,
    n1sm_cause: Option<String>,
    #[serde(flatten)]
    rest: Map<String, Value>,
}

const UNSUPPORTED: &[Unsupported] = &[
    ("interworking with the EPS", &["assignEbiList", "revokeEbiList", "modifiedEbiList", "epsBearerInfo"]),
    ("acting as an I-SMF", &["n4Info", "dnaiList", "n9DataForwardingInd"]),
    ("multi-access sessions", &["maReleaseInd", "maAcceptedInd"]),
    ("a change of the anchor", &["newSmfPduSessionUri"]),
    ("slice replacement", &["altHplmnSnssai"]),
];

const IGNORED: &[Unsupported] = &[
    ("always-on sessions", &["alwaysOnGranted"]),
    ("QoS monitoring", &["qosMonitoringInfo"]),
    ("session breakout", &["hrsboInfo"]),
];

async fn updated_at_home(
    State(smf): State<Arc<Smf>>,
    Path(reference): Path<String>,
    callback: Callback,
    headers: HeaderMap,
    Mended { json: data, .. }: Mended<VsmfUpdateData>,
) -> Response {
    let update = async {
        let session = smf.table.find(&reference, Session::is_anchored_at_home).await?;
        smf.check_callback(&callback, &session, &NfType::SMF)?;
        refusal::refuse_unsupported(&data.rest, cause::REJECTED_DUE_VPLMN_POLICY, UNSUPPORTED)?;
        refusal::note_ignored(&data.rest, IGNORED);
        smf.rebind_home(&session, &headers).await?;
        let is_for_ue = data.request_indication.starts_with("UE_REQ");
        let pti = if is_for_ue { data.pti.unwrap_or(session.pti) } else { messages::NO_PTI };
        match data.request_indication.as_str() {
            "UE_REQ_PDU_SES_MOD" | "NW_REQ_PDU_SES_MOD" => Ok(smf.modify_for_home(&session, &data, pti).await?),
            "UE_REQ_PDU_SES_REL" | "NW_REQ_PDU_SES_REL" => Ok(smf.release_for_home(&session, &data, pti).await?),
            other => Err(Refusal::from(refused_by_policy(format!("this V-SMF does not support {other:.40}")))),
        }
    };
    Box::pin(update).await.unwrap_or_else(Refusal::for_home_smf)
}

fn refused_by_policy(detail: impl Into<String>) -> Problem {
    Problem::new(cause::REJECTED_DUE_VPLMN_POLICY, detail)
}

impl Smf {
    async fn rebind_home(&self, session: &Session, headers: &HeaderMap) -> Result<(), Problem> {
        let Anchor::Home { pdu_session: Some(pdu_session) } = &session.anchor else { return Ok(()) };
        let mut pdu_session = pdu_session.clone();
        if self.node.rebind(&mut pdu_session, headers) {
            self.store_home(&session.reference, &pdu_session).await?;
        }
        Ok(())
    }

    /// TS 23.502 4.3.3.3 steps 4 to 15. The H-SMF is answered once the UE has answered.
    async fn modify_for_home(&self, session: &Session, data: &VsmfUpdateData, pti: u8) -> Result<Response, Problem> {
        if matches!(session.anchor, Anchor::Home { pdu_session: None }) || session.is_releasing() {
            return Err(Problem::new(Cause::MODIFICATION_NOT_ALLOWED, "the session is not established"));
        }
        let qfi = session.grant.qfi;
        if data.qos_flows_rel_request_list.iter().any(|flow| flow.qfi == qfi) {
            return Err(refused_by_policy("the default QoS flow ends only with its session"));
        }
        let (own, others): (Vec<_>, Vec<_>) =
            data.qos_flows_add_mod_request_list.iter().partition(|flow| flow.qfi == qfi);
        if own.is_empty() && !others.is_empty() && data.session_ambr.is_none() {
            return Err(refused_by_policy("this V-SMF keeps one QoS flow for a session"));
        }
        let change = QosChange { ambr: data.session_ambr, profile: own.first().and_then(|flow| flow.qos_flow_profile) };
        self.modify_by_network(session, change, pti).await?;

        let mut wanted = session.grant;
        wanted.apply(change);
        let has_ended = |stored: &Session| stored.before_modification.is_none();
        // A UE that is slow to answer still has the command, so only its refusal is an error.
        let ended = self.table.wait_for(&session.reference, peer::answer_timeout(&self.node), has_ended).await?;
        if ended.is_some_and(|ended| ended.grant == session.grant && wanted != session.grant) {
            return Err(Problem::new(cause::REJECTED_BY_UE, "the UE or its RAN refused the modification"));
        }
        let list = |flows: &[&FlowItem]| Vec::from_iter(flows.iter().map(|flow| json!({ "qfi": flow.qfi })));
        let lists = [("qosFlowsAddModList", list(&own)), ("qosFlowsFailedtoAddModList", list(&others))];
        let body = Map::from_iter(
            lists.into_iter().filter(|(_, flows)| !flows.is_empty()).map(|(name, flows)| (name.into(), flows.into())),
        );
        Ok(if body.is_empty() { StatusCode::NO_CONTENT.into_response() } else { Json(body).into_response() })
    }

    /// TS 23.502 4.3.4.3 steps 4 to 14. The context stays until the H-SMF's status notification.
    async fn release_for_home(
        self: &Arc<Self>,
        session: &Session,
        data: &VsmfUpdateData,
        pti: u8,
    ) -> Result<Response, Problem> {
        let cause = data.cause.as_deref();
        let given = data.n1sm_cause.as_ref().and_then(|cause| u8::from_str_radix(cause, 16).ok());
        let mut command = messages::release(session, given.map_or(sm_cause_of(cause), SmCause), pti);
        // The UE keeps a session that has moved to another access (TS 29.502 5.2.2.8.3.4).
        command.n1.take_if(|_| cause == Some("REL_DUE_TO_HO"));
        let session = self.begin_release(&session.reference, &command, cause, true).await?;
        self.guard_release(&session.reference);
        if command != Payload::default() && self.send_to_ue(&session, &command).await.is_ok() {
            let is_answered =
                |stored: &Session| matches!(&stored.state, session::State::Releasing(it) if it.is_answered());
            self.table.wait_for(&session.reference, peer::answer_timeout(&self.node), is_answered).await?;
        }
        Ok(StatusCode::NO_CONTENT.into_response())
    }
}
