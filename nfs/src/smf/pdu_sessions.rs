//! The PDU sessions that an H-SMF keeps for a V-SMF, and its requests to that V-SMF (TS 29.502 5.2.2.7 to 5.2.2.9).

use std::sync::Arc;

use axum::{
    Router,
    extract::{Path, State},
    response::{IntoResponse, Response},
    routing::post,
};
use http::{HeaderMap, Method, StatusCode};
use sbi_common::{
    Cause, Problem, call, event,
    features::SupportedFeatures,
    ids::{NfType, PlmnId, Snssai, Supi},
    multipart::Part,
    nas::{self, Message, MessageType, SmCause},
    qos::Protection,
    server::{Json, Related},
};
use serde::Deserialize;
use serde_json::{Map, Value, json};

use super::{
    SERVICE, Smf,
    home::FlowItem,
    messages,
    refusal::{self, Operation, Refusal, Unsupported},
    release::sm_cause_of,
    session::{self, Consumer, Session, SessionRequest, UserPlane},
};
use crate::{
    cause, dnn,
    grant::{self, QosChange},
    payload::{self, PartRef, Payload},
    peer,
    quirks::Mended,
    subscribers::check_dnn,
    wire::{self, features},
};

pub(super) fn routes() -> Router<Arc<Smf>> {
    Router::new()
        .route("/pdu-sessions", post(create))
        .route("/pdu-sessions/{reference}/modify", post(update))
        .route("/pdu-sessions/{reference}/release", post(release))
}

fn read_n1(reference: Option<&PartRef>, parts: &[Part]) -> Result<Option<Message>, Problem> {
    reference.map(|reference| reference.n1_between_smfs(parts, "/n1SmInfoFromUe")).transpose()
}

/// PduSessionCreateData. What is in no field, not in [`UNSUPPORTED`] and not in the session's
/// `ue_info` is for the user plane, for charging or for selecting other NFs.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct CreateData {
    supi: Option<Supi>,
    pdu_session_id: Option<u8>,
    dnn: String,
    selected_dnn: Option<String>,
    s_nssai: Option<Snssai>,
    serving_network: PlmnId,
    request_type: Option<String>,
    vsmf_pdu_session_uri: Option<String>,
    an_type: String,
    n1_sm_info_from_ue: Option<PartRef>,
    max_integrity_protected_data_rate_ul: Option<String>,
    supported_features: Option<SupportedFeatures>,
    #[serde(flatten)]
    rest: Map<String, Value>,
}

/// Of a create or an update.
const UNSUPPORTED: &[Unsupported] = &[
    ("serving an I-SMF", &["ismfPduSessionUri", "ismfId", "psaInfo", "ulclBpInfo", "n4Info"]),
    ("interworking with the EPS", &["epsBearerId", "pgwS8cFteid", "revokeEbiList"]),
    ("N2 handover", &["hoPreparationIndication"]),
    ("taking over another SMF's context", &["oldSmContextRef"]),
    ("multi-access sessions", &["maRequestInd", "maReleaseInd", "unavailableAccessInd"]),
    ("data over the control plane", &["cpOnlyInd", "invokeNef"]),
    ("slice replacement", &["altSnssai"]),
];

const IGNORED: &[Unsupported] = &[
    ("the visited network's limits", &["vplmnQos"]),
    ("the visited network's limits", &["dlServingPlmnRateCtl"]),
    ("these notifications", &["smPolicyNotifyInd"]),
    ("session breakout", &["hrsboInfo"]),
];

async fn create(
    State(smf): State<Arc<Smf>>,
    headers: HeaderMap,
    Mended { json: data, parts }: Mended<CreateData>,
) -> Response {
    let mut n1 = match read_n1(data.n1_sm_info_from_ue.as_ref(), &parts) {
        Ok(n1) => n1.unwrap_or(Message::new(MessageType::ESTABLISHMENT_REQUEST, 0, 0)),
        Err(problem) => return Refusal::from(problem).for_visited_smf(Operation::Create, None),
    };
    n1.integrity_rate_limited =
        data.max_integrity_protected_data_rate_ul.as_deref() == Some(messages::integrity_rate(true));
    match Box::pin(smf.create_pdu_session(&data, &n1, &headers)).await {
        Ok(session) => smf.created(&session, &n1, &data),
        Err(refusal) => refusal.for_visited_smf(Operation::Create, Some(&n1)),
    }
}

impl Smf {
    fn visited_smf(&self, uri: &str, headers: &HeaderMap) -> Result<Consumer, Problem> {
        let callback = |name| self.node.callback(uri, name, NfType::SMF, headers);
        Ok(Consumer::VisitedSmf {
            status: callback("Nsmf_PDUSession_StatusNotify")?,
            update: callback("Nsmf_PDUSession_Update")?,
        })
    }

    /// TS 23.502 4.3.2.2.2 steps 7 to 12c.
    async fn create_pdu_session(
        &self,
        data: &CreateData,
        n1: &Message,
        headers: &HeaderMap,
    ) -> Result<Session, Refusal> {
        refusal::refuse_unsupported(&data.rest, Cause::OPTIONAL_IE_INCORRECT, UNSUPPORTED)?;
        refusal::note_ignored(&data.rest, IGNORED);
        let supi = wire::needed(data.supi.clone(), "/supi")?;
        let slice = wire::needed(data.s_nssai, "/sNssai")?;
        let id = wire::session_id(wire::needed(data.pdu_session_id, "/pduSessionId")?, "/pduSessionId")?;
        let callback = wire::needed(data.vsmf_pdu_session_uri.as_deref(), "/vsmfPduSessionUri")?;
        let dnn = data.selected_dnn.clone().unwrap_or(data.dnn.clone());
        check_dnn(&dnn::network_id(&dnn)).map_err(|error| wire::incorrect("/dnn", error))?;
        if n1.kind != MessageType::ESTABLISHMENT_REQUEST {
            return Err(Problem::new(cause::N1_SM_ERROR, format!("a {} makes no session", n1.kind)).into());
        }
        if !supi.belongs_to(self.node.plmn()) {
            return Err(Problem::new(
                cause::SUBSCRIPTION_DENIED,
                format!("{supi} is not at home in {}", self.node.plmn()),
            )
            .into());
        }
        call::count_load(slice, &dnn::network_id(&dnn));
        let mut ue_info = session::ue_info(&data.rest);
        ue_info.insert("anType".into(), data.an_type.clone().into());
        let request = SessionRequest {
            supi,
            id,
            slice,
            home_slice: None,
            dnn,
            emergency: false,
            serving_network: data.serving_network,
            consumer: self.visited_smf(callback, headers)?,
            ue_info,
            n1: n1.clone(),
        };
        if data.request_type.as_deref().is_some_and(|kind| kind.starts_with("EXISTING_")) {
            return self.take_existing(&request).await;
        }
        let session = self.anchor(&request).await?;
        // An H-SMF hears nothing of the RAN, and so registers before it answers.
        let activated = self.activate(&session, |stored| stored.user_plane = UserPlane::Activated).await;
        if activated.is_err() {
            let _ = self.release_resources(&session).await;
        }
        Ok(activated?)
    }

    /// PduSessionCreatedData.
    fn created(&self, session: &Session, request: &Message, data: &CreateData) -> Response {
        let grant = &session.grant;
        let mut json = json!({
            "pduSessionType": grant.session_type,
            "sscMode": grant.ssc_mode.to_string(),
            "hSmfInstanceId": self.node.instance_id(),
            "hcnTunnelInfo": messages::tunnel_info(session),
            "sessionAmbr": grant.ambr,
            "qosFlowsSetupList": [messages::flow_item(grant, nas::Operation::Create)],
        });
        grant.ipv4().inspect(|address| json["ueIpv4Address"] = json!(address));
        if let Some((address, interface_id)) = grant.ipv6.zip(grant.interface_id()) {
            json["ueIpv6Prefix"] = format!("{}/64", grant::ipv6_address(address, 0)).into();
            json["ueIpv6InterfaceId"] = format!("{interface_id:016x}").into();
        }
        if let Some(security) = grant.security {
            json["upSecurity"] = json!(security);
            if security.integrity != Protection::NotNeeded {
                json["maxIntegrityProtectedDataRate"] = messages::integrity_rate(grant.integrity_rate_limited).into();
            }
        }
        features::agree(&mut json, data.supported_features.as_ref(), &features::pdu_session());
        let mut accept = request.answer(MessageType::ESTABLISHMENT_ACCEPT);
        accept.cause = messages::narrowing_cause(request, grant);
        // A V-SMF that passed on nothing from the UE has no use for a part that says nothing.
        let has_part = data.n1_sm_info_from_ue.is_some();
        let parts =
            if has_part { payload::attach_between_smfs(&mut json, "n1SmInfoToUe", &accept) } else { Vec::new() };
        let location = format!("{}/{SERVICE}/v1/pdu-sessions/{}", self.node.api_root(), session.reference);
        (StatusCode::CREATED, [(http::header::LOCATION, location)], Related { json, parts }).into_response()
    }
}

/// HsmfUpdateData.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct UpdateData {
    request_indication: String,
    pti: Option<u8>,
    vsmf_pdu_session_uri: Option<String>,
    serving_network: Option<PlmnId>,
    n1_sm_info_from_ue: Option<PartRef>,
    cause: Option<String>,
    up_cnx_state: Option<UserPlane>,
    #[serde(default)]
    qos_flows_rel_notify_list: Vec<FlowItem>,
    #[serde(flatten)]
    rest: Map<String, Value>,
}

async fn update(
    State(smf): State<Arc<Smf>>,
    Path(reference): Path<String>,
    headers: HeaderMap,
    Mended { json: data, parts }: Mended<UpdateData>,
) -> Response {
    let mut n1 = match read_n1(data.n1_sm_info_from_ue.as_ref(), &parts) {
        Ok(n1) => n1,
        Err(problem) => return Refusal::from(problem).for_visited_smf(Operation::Update, None),
    };
    n1.iter_mut().for_each(|n1| n1.pti = data.pti.unwrap_or(messages::NO_PTI));
    match Box::pin(smf.update_pdu_session(&reference, &data, n1.as_ref(), &headers)).await {
        // With nothing for the UE in it, this says that the session stays (TS 29.502 5.2.2.8.2.15).
        Ok(()) if data.request_indication == "REL_DUE_TO_5G_AN_REQUEST" => Json(json!({})).into_response(),
        Ok(()) => StatusCode::NO_CONTENT.into_response(),
        Err(refusal) => refusal.for_visited_smf(Operation::Update, n1.as_ref()),
    }
}

impl Smf {
    /// Any command for the UE follows in a request to the V-SMF (TS 23.502 4.3.3.3, 4.3.4.3).
    async fn update_pdu_session(
        self: &Arc<Self>,
        reference: &str,
        data: &UpdateData,
        n1: Option<&Message>,
        headers: &HeaderMap,
    ) -> Result<(), Refusal> {
        let session = self.table.find(reference, Session::serves_visited_smf).await?;
        refusal::refuse_unsupported(&data.rest, Cause::MODIFICATION_NOT_ALLOWED, UNSUPPORTED)?;
        refusal::note_ignored(&data.rest, IGNORED);
        if data.serving_network.zip(session.serving_network).is_some_and(|(new, old)| new != old) {
            let problem = Problem::new(Cause::MODIFICATION_NOT_ALLOWED, "a session cannot move to another network");
            return Err(problem.param("/servingNetwork", "unsupported").into());
        }
        let session = self.follow_visited_smf(session, data, headers).await?;
        let has_lost_its_flow = data.qos_flows_rel_notify_list.iter().any(|flow| flow.qfi == session.grant.qfi);
        match (data.request_indication.as_str(), n1) {
            ("UE_REQ_PDU_SES_REL", _) => {
                self.release_for_visited_smf(&session, data, Some(data.pti.unwrap_or_default())).await?
            }
            ("NW_REQ_PDU_SES_REL", _) => self.release_for_visited_smf(&session, data, None).await?,
            ("NW_REQ_PDU_SES_MOD", _) if has_lost_its_flow => {
                self.release_for_visited_smf(&session, data, None).await?
            }
            ("UE_REQ_PDU_SES_MOD", Some(request)) if request.kind == MessageType::MODIFICATION_REQUEST => {
                let (session, change) = self.grant_modification(&session, request).await?;
                let smf = Arc::clone(self);
                let pti = request.pti;
                // If this fails the UE asks again.
                self.node.spawn_in_call(async move { _ = smf.command_modification(&session, change, pti).await });
            }
            ("REL_DUE_TO_5G_AN_REQUEST", _) => self.set_user_plane(&session, UserPlane::Deactivated).await?,
            ("UE_REQ_PDU_SES_MOD" | "NW_REQ_PDU_SES_MOD" | "PDU_SES_MOB", None) => {
                if let Some(state) = data.up_cnx_state {
                    self.set_user_plane(&session, state).await?;
                }
            }
            (_, Some(n1)) => {
                let detail = format!("this SMF does not take a {} with that requestIndication", n1.kind);
                return Err(Refusal::new(cause::N1_SM_ERROR, SmCause::WRONG_STATE, detail));
            }
            (_, None) => return Err(wire::incorrect("/requestIndication", "an H-SMF does not take it").into()),
        }
        Ok(())
    }

    async fn follow_visited_smf(
        &self,
        session: Session,
        data: &UpdateData,
        headers: &HeaderMap,
    ) -> Result<Session, Problem> {
        let mut consumer = session.consumer.clone();
        if let Some(uri) = &data.vsmf_pdu_session_uri {
            consumer = self.visited_smf(uri, headers)?;
        } else if let Consumer::VisitedSmf { status, update } = &mut consumer {
            self.node.rebind(status, headers);
            self.node.rebind(update, headers);
        }
        self.store_consumer(session, consumer, session::ue_info(&data.rest)).await
    }

    async fn release_for_visited_smf(
        self: &Arc<Self>,
        session: &Session,
        data: &UpdateData,
        pti: Option<u8>,
    ) -> Result<(), Problem> {
        let cause = data.cause.as_deref();
        let session = self.begin_release(&session.reference, &Payload::default(), cause, false).await?;
        let sm_cause = sm_cause_of(cause);
        let smf = Arc::clone(self);
        self.node.spawn_in_call(async move {
            if let Err(problem) = smf.release_through_visited_smf(&session, sm_cause, pti).await {
                let reference = &session.reference;
                event!(warn: smf.node, session = reference, "will try again to release {reference}: {problem}");
                smf.guard_release(reference);
            }
        });
        Ok(())
    }

    /// TS 23.502 4.3.3.3 step 3. `session` already has the change.
    pub(super) async fn modify_at_visited_smf(
        &self,
        session: &Session,
        change: QosChange,
        pti: u8,
    ) -> Result<(), Problem> {
        let indication = if pti == messages::NO_PTI { "NW_REQ_PDU_SES_MOD" } else { "UE_REQ_PDU_SES_MOD" };
        // The flow is listed even if only the rate changes, since an Open5GS V-SMF builds its command from it.
        let flow = messages::flow_item(&session.grant, nas::Operation::Modify);
        let mut body = json!({ "requestIndication": indication, "qosFlowsAddModRequestList": [flow] });
        change.ambr.inspect(|ambr| body["sessionAmbr"] = json!(ambr));
        self.update_visited_smf(session, body, &Message::new(MessageType::MODIFICATION_COMMAND, 0, pti)).await
    }

    /// TS 23.502 4.3.4.3 step 3a. `pti` is the UE's, if it asked.
    pub(super) async fn release_at_visited_smf(
        &self,
        session: &Session,
        sm_cause: SmCause,
        pti: Option<u8>,
    ) -> Result<(), Problem> {
        let indication = if pti.is_some() { "UE_REQ_PDU_SES_REL" } else { "NW_REQ_PDU_SES_REL" };
        let mut body = json!({ "requestIndication": indication, "n1smCause": format!("{:02X}", sm_cause.0) });
        if let session::State::Releasing(release) = &session.state {
            release.cause.as_ref().inspect(|cause| body["cause"] = json!(cause));
        }
        self.update_visited_smf(session, body, &Message::new(MessageType::RELEASE_COMMAND, 0, pti.unwrap_or_default()))
            .await
    }

    async fn update_visited_smf(&self, session: &Session, mut body: Value, command: &Message) -> Result<(), Problem> {
        let Consumer::VisitedSmf { update: callback, .. } = &session.consumer else { return Ok(()) };
        if command.pti != messages::NO_PTI {
            body["pti"] = command.pti.into();
        }
        let parts = payload::attach_between_smfs(&mut body, "n1SmInfoToUe", command);
        let reply =
            peer::accepted(self.node.request(Method::POST, callback, "/modify").related(&body, parts).send().await)?;
        let mut followed = callback.clone();
        if self.node.follow(&mut followed, &reply) {
            let follow = |stored: &mut Session| {
                if let Consumer::VisitedSmf { update, .. } = &mut stored.consumer {
                    *update = followed.clone();
                }
            };
            self.table.edit_if_present(&session.reference, follow).await?;
        }
        Ok(())
    }
}

/// Its optional body has only causes, the UE's last location and usage reports, and there is no
/// charging to give them to.
async fn release(State(smf): State<Arc<Smf>>, Path(reference): Path<String>) -> Result<StatusCode, Problem> {
    smf.release_resources(&smf.table.find(&reference, Session::serves_visited_smf).await?).await?;
    Ok(StatusCode::NO_CONTENT)
}
