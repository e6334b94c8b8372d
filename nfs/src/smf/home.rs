//! A V-SMF's requests to the H-SMF of a home-routed session (TS 23.502 4.3.2.2.2; TS 29.502 5.2.2.7 to 5.2.2.9).

use std::sync::Arc;

use std::net::{Ipv4Addr, Ipv6Addr};

use base64::{Engine, prelude::BASE64_STANDARD};
use http::{Method, StatusCode};
use sbi_common::{
    Cause, Discovery, Problem, Resource, call,
    client::Reply,
    event,
    ids::{ApiRoot, NfType},
    multipart::Part,
    nas::{Message, QosRule, SmCause},
    qos::{Ambr, QosProfile, SessionType, UpSecurity},
};
use serde::Deserialize;
use serde_json::{Value, json};

use super::{
    SERVICE, Smf, messages,
    refusal::Refusal,
    session::{Anchor, Consumer, Reference, Session, SessionRequest, State},
};
use crate::{
    cause, dnn,
    grant::{self, Grant},
    payload::{self, PartRef},
    peer, priority,
    reason::Decision,
    wire::{self, StatusNotification, features},
};

/// The most H-SMFs that one request may have this SMF try.
const MAX_HOME_SMFS: usize = 4;

/// What the H-SMF is told of the AMF's request, besides what the session has.
pub(super) struct HomeRequest {
    /// The URIs of the H-SMFs to try.
    pub(super) smfs: Vec<String>,
    pub(super) n1: Message,
    /// The DNN that the UE asked for, if the AMF has selected another.
    pub(super) requested_dnn: Option<String>,
    pub(super) selection_mode: Option<Value>,
}

/// PduSessionCreatedData.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct CreatedData {
    #[serde(default)]
    pdu_session_type: SessionType,
    ssc_mode: Option<String>,
    ue_ipv4_address: Option<Ipv4Addr>,
    ue_ipv6_prefix: Option<wire::Ipv6Prefix>,
    ue_ipv6_interface_id: Option<String>,
    session_ambr: Option<Ambr>,
    #[serde(default)]
    qos_flows_setup_list: Vec<FlowItem>,
    up_security: Option<UpSecurity>,
    n1_sm_info_to_ue: Option<PartRef>,
}

/// QosFlowSetupItem, QosFlowAddModifyRequestItem and QosFlowReleaseRequestItem.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct FlowItem {
    pub(super) qfi: u8,
    pub(super) qos_flow_profile: Option<QosProfile>,
    qos_rules: Option<String>,
    #[serde(default)]
    default_qos_rule_ind: bool,
}

impl FlowItem {
    fn rules(&self) -> Vec<QosRule> {
        let bytes = self.qos_rules.as_ref().and_then(|rules| BASE64_STANDARD.decode(rules).ok());
        bytes.and_then(|bytes| QosRule::decode_all(&bytes).ok()).unwrap_or_default()
    }
}

impl CreatedData {
    fn default_flow(&self) -> Option<&FlowItem> {
        let is_default = |flow: &&FlowItem| flow.default_qos_rule_ind || flow.rules().iter().any(QosRule::is_default);
        self.qos_flows_setup_list.iter().find(is_default).or(self.qos_flows_setup_list.first())
    }

    fn grant(&self, request: &Message) -> Option<Grant> {
        let flow = self.default_flow()?;
        let profile = flow.qos_flow_profile?;
        let session_type = self.pdu_session_type;
        let interface_id = self.ue_ipv6_interface_id.as_ref().and_then(|id| u64::from_str_radix(id, 16).ok());
        let prefix = self.ue_ipv6_prefix.map_or(Ipv6Addr::UNSPECIFIED, |prefix| prefix.0);
        Some(Grant {
            address: if session_type.has_ipv4() { self.ue_ipv4_address? } else { Ipv4Addr::UNSPECIFIED },
            ipv6: session_type.has_ipv6().then(|| grant::ipv6_address(prefix, interface_id.unwrap_or(1))),
            five_qi: profile.five_qi,
            arp: profile.arp,
            qfi: flow.qfi,
            ambr: self.session_ambr?,
            session_type,
            ssc_mode: self.ssc_mode.as_ref().and_then(|mode| mode.parse().ok()).unwrap_or(1),
            security: self.up_security,
            integrity_rate_limited: request.integrity_rate_limited,
        })
    }
}

/// What PduSessionCreateError and HsmfUpdateError have for the UE.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct HomeError {
    n1sm_cause: Option<String>,
    n1_sm_info_to_ue: Option<PartRef>,
}

/// An H-SMF's error goes to the AMF as it is, even a 503 or a 429 (6.4.2.1; TS 29.502 6.1.7.1).
fn relayed(problem: Problem) -> Problem {
    if peer::is_unreachable(&problem) {
        return peer::inbound("H-SMF", &problem).with("remoteError", false);
    }
    // It would read as a demand for the AMF's credentials, not ours.
    if problem.status() == StatusCode::UNAUTHORIZED {
        return peer::inbound("H-SMF", &problem);
    }
    call::decide(Decision::RemoteError);
    problem.with("remoteError", true)
}

/// A 2xx reply, or else the H-SMF's refusal with its 5GSM cause.
fn accepted(sent: Result<Reply, Problem>) -> Result<Reply, Refusal> {
    let reply = sent.map_err(relayed)?;
    let error = (!reply.status().is_success()).then(|| reply.related::<HomeError>().ok()).flatten();
    reply.ok().map_err(|problem| {
        let mut refusal = Refusal::from(relayed(problem));
        if let Some(error) = error {
            refusal.sm_cause = error.json.n1sm_cause.and_then(|cause| u8::from_str_radix(&cause, 16).ok()).map(SmCause);
            refusal.allowed_ssc_modes = for_ue(error.json.n1_sm_info_to_ue.as_ref(), &error.parts).allowed_ssc_modes;
        }
        refusal
    })
}

/// The elements that the H-SMF has for the UE, which the message can do without.
fn for_ue(reference: Option<&PartRef>, parts: &[Part]) -> Message {
    reference.and_then(|it| it.n1_between_smfs(parts, "/n1SmInfoToUe").ok()).unwrap_or_default()
}

/// Adds the UE's message. Its wish for an always-on session goes as an attribute (TS 29.502 5.2.3.1).
fn attach_from_ue(body: &mut Value, n1: &Message) -> Vec<Part> {
    let mut n1 = n1.clone();
    if n1.always_on.take() == Some(true) {
        body["alwaysOnRequested"] = true.into();
    }
    payload::attach_between_smfs(body, "n1SmInfoFromUe", &n1)
}

/// Adds those of `names` that the AMF has given for the session.
fn add_ue_info(body: &mut Value, session: &Session, names: &[&str]) {
    for (name, value) in session.ue_info.iter().filter(|(name, _)| names.contains(&name.as_str())) {
        body[name] = value.clone();
    }
}

const LOCATION: [&str; 3] = ["ueLocation", "addUeLocation", "ueTimeZone"];

impl Smf {
    /// Step 3: stores the context, which is all that a V-SMF does before it answers the AMF.
    pub(super) async fn open_home_routed(&self, request: &SessionRequest, smfs: &[String]) -> Result<Session, Problem> {
        self.home_of(&request.supi)?;
        let roots: Result<Vec<_>, _> = smfs.iter().map(|uri| ApiRoot::split(uri)).collect();
        if let Some((root, _)) = roots.map_err(|error| wire::incorrect("/hSmfUri", error))?.first() {
            call::decide(Decision::HomeRouted { smf: self.node.name_of(root.host()) });
        }
        let session = request.session(Anchor::Home { pdu_session: None });
        match self.find_repeated(&session).await? {
            Some(repeated) => Ok(repeated),
            None => self.store_new(session, None).await,
        }
    }

    /// Steps 6 to 14: creates the session at home, and sends the UE the accept or the reject.
    pub(super) async fn establish_at_home(self: &Arc<Self>, session: &Session, request: &HomeRequest) {
        match self.create_at_home(session, request).await {
            Ok((session, accept)) => self.send_accept(&session, accept).await,
            Err(refusal) => self.reject_for_home(session, &request.n1, &refusal).await,
        }
    }

    async fn reject_for_home(&self, session: &Session, request: &Message, refusal: &Refusal) {
        let reference = &session.reference;
        let problem = &refusal.problem;
        // The AMF may have released the context, or a repeat of its request may have succeeded.
        let stored = self.table.get(reference).await.ok().flatten();
        let Some(session) = stored.filter(|stored| matches!(stored.anchor, Anchor::Home { pdu_session: None })) else {
            return;
        };
        // The AMF is told only a cause, so the reason for a failure would otherwise be lost.
        if problem.status() != StatusCode::FORBIDDEN {
            event!(warn: self.node, session = reference, "could not establish {reference} at home: {problem}");
        }
        let _ = self.table.remove(&session).await;
        if let Some(reject) = refusal.reject(request) {
            let _ = self.send_to_ue(&session, &reject.into()).await;
        }
        let mut notification = StatusNotification::released(Some(&cause::release_cause(problem)));
        notification.status_info.remote_error = problem.to_json()["remoteError"].as_bool();
        self.report_release(&session, notification);
    }

    fn create_data(&self, session: &Session, request: &HomeRequest) -> Result<(Value, Vec<Part>), Problem> {
        let reference = &session.reference;
        let home = self.home_of(&reference.supi)?;
        let integrity_rate = messages::integrity_rate(request.n1.integrity_rate_limited);
        let mut body = json!({
            "supi": reference.supi,
            "pduSessionId": reference.id,
            "dnn": dnn::full(&session.dnn, home),
            "sNssai": session.home_slice(),
            "vsmfId": self.node.instance_id(),
            "vsmfPduSessionUri": self.callback_uri(reference, "", &NfType::SMF)?,
            "vcnTunnelInfo": messages::tunnel_info(session),
            "servingNetwork": session.serving_network,
            "requestType": "INITIAL_REQUEST",
            "maxIntegrityProtectedDataRateUl": integrity_rate,
            "maxIntegrityProtectedDataRateDl": integrity_rate,
            "supportedFeatures": features::pdu_session(),
        });
        add_ue_info(&mut body, session, &LOCATION);
        add_ue_info(&mut body, session, &["anType", "ratType", "pei", "gpsi"]);
        if let Some(requested) = &request.requested_dnn {
            body["selectedDnn"] = body["dnn"].take();
            body["dnn"] = dnn::full(&dnn::network_id(requested), home).into();
        }
        if let Some(mode) = &request.selection_mode {
            body["selMode"] = mode.clone();
        }
        if let Consumer::Amf { amf, .. } = &session.consumer {
            amf.instance.inspect(|instance| body["amfNfId"] = json!(instance));
            amf.guami.inspect(|guami| body["guami"] = json!(guami));
        }
        let parts = attach_from_ue(&mut body, &request.n1);
        Ok((body, parts))
    }

    /// Create, at the first of the H-SMFs that answers.
    async fn send_create(&self, session: &Session, request: &HomeRequest) -> Result<Reply, Refusal> {
        let (body, parts) = self.create_data(session, request)?;
        let home = self.home_of(&session.reference.supi)?;
        let factors = Discovery::service(SERVICE).plmn(home).snssai(session.home_slice()).dnn(&session.dnn);
        let mut sent = Err(wire::incorrect("/hSmfUri", "no H-SMF is named"));
        for (root, _) in request.smfs.iter().take(MAX_HOME_SMFS).filter_map(|uri| ApiRoot::split(uri).ok()) {
            let service = Resource::new(format!("{root}/{SERVICE}/v1"), &factors)?;
            let create = self.node.request(Method::POST, &service, "/pdu-sessions").with_callback_binding();
            sent = create.related(&body, parts.clone()).priority(priority::later()).send().await;
            let is_unreachable = match &sent {
                Ok(reply) => !reply.status().is_success() && peer::is_unreachable(&Problem::from_response(reply)),
                Err(problem) => peer::is_unreachable(problem),
            };
            if !is_unreachable {
                break;
            }
        }
        accepted(sent)
    }

    /// Gives the session as the H-SMF has granted it, and the accept for the UE.
    async fn create_at_home(&self, session: &Session, request: &HomeRequest) -> Result<(Session, Message), Refusal> {
        let reply = self.send_create(session, request).await?;
        let pdu_session = peer::created(&self.node, "H-SMF", &reply)?;
        let stored = self.take_created(session, &request.n1, &reply, &pdu_session).await;
        if stored.is_err() {
            let _ = self.release_at_home(session, &pdu_session).await;
        }
        Ok(stored?)
    }

    async fn take_created(
        &self,
        session: &Session,
        request: &Message,
        reply: &Reply,
        pdu_session: &Resource,
    ) -> Result<(Session, Message), Problem> {
        let created = peer::read::<CreatedData>(&self.node, "H-SMF", reply)?;
        let grant = created.json.grant(request);
        let grant = grant
            .ok_or_else(|| Problem::new(Cause::SYSTEM_FAILURE, "the H-SMF gave no address, session AMBR or 5QI"))?;
        let store = |stored: &mut Session| {
            stored.grant = grant;
            stored.anchor = Anchor::Home { pdu_session: Some(pdu_session.clone()) };
        };
        let session = self.table.edit(&session.reference, store).await?;

        let mut accept = messages::accept(&session, request);
        let from_home = for_ue(created.json.n1_sm_info_to_ue.as_ref(), &created.parts);
        accept.cause = from_home.cause.or(accept.cause);
        accept.options = from_home.options;
        if let Some(rules) = created.json.default_flow().map(FlowItem::rules).filter(|rules| !rules.is_empty()) {
            accept.qos_rules = rules;
        }
        // Step 23: this SMF keeps one flow for a session, and tells the H-SMF of those that it leaves out.
        let others = created.json.qos_flows_setup_list.iter().filter(|flow| flow.qfi != grant.qfi);
        let rejected = Vec::from_iter(others.map(|flow| json!({ "qfi": flow.qfi })));
        if !rejected.is_empty() {
            let body = json!({ "requestIndication": "NW_REQ_PDU_SES_MOD", "qosFlowsRelNotifyList": rejected });
            let _ = self.update_at_home(&session, body, None).await;
        }
        Ok((session, accept))
    }

    /// Update. The H-SMF answers at once, and sends any command for the UE in a request of its own.
    async fn update_at_home(&self, session: &Session, mut body: Value, n1: Option<&Message>) -> Result<(), Refusal> {
        let Anchor::Home { pdu_session: Some(pdu_session) } = &session.anchor else {
            return Err(Refusal::new(
                cause::N1_SM_ERROR,
                SmCause::WRONG_STATE,
                "the H-SMF has yet to make the session",
            ));
        };
        add_ue_info(&mut body, session, &LOCATION);
        let mut parts = Vec::new();
        if let Some(n1) = n1 {
            // An Open5GS H-SMF does not repeat the PTI in its command.
            self.table.edit(&session.reference, |stored| stored.pti = n1.pti).await?;
            body["pti"] = n1.pti.into();
            parts = attach_from_ue(&mut body, n1);
        }
        let request = self.node.request(Method::POST, pdu_session, "/modify").with_callback_binding();
        let reply = accepted(request.related(&body, parts).priority(priority::later()).send().await)?;
        let mut pdu_session = pdu_session.clone();
        if self.node.follow(&mut pdu_session, &reply) {
            self.store_home(&session.reference, &pdu_session).await?;
        }
        Ok(())
    }

    pub(super) async fn store_home(&self, reference: &Reference, pdu_session: &Resource) -> Result<(), Problem> {
        let store = |stored: &mut Session| stored.anchor = Anchor::Home { pdu_session: Some(pdu_session.clone()) };
        self.table.edit_if_present(reference, store).await.map(drop)
    }

    /// TS 23.502 4.3.3.3 step 1a.
    pub(super) async fn ask_home_to_modify(&self, session: &Session, request: &Message) -> Result<(), Refusal> {
        let asked =
            self.update_at_home(session, json!({ "requestIndication": "UE_REQ_PDU_SES_MOD" }), Some(request)).await;
        if asked.as_ref().is_err_and(|refusal| refusal.problem.is(cause::CONTEXT_NOT_FOUND)) {
            self.table.remove(session).await?;
        }
        asked
    }

    /// TS 23.502 4.3.4.3 steps 1a and 1f. Says whether the H-SMF leads the release from here, which it
    /// cannot if it does not have the session.
    pub(super) async fn ask_home_to_release(
        &self,
        session: &Session,
        request: Option<&Message>,
        cause: Option<&str>,
    ) -> Result<bool, Refusal> {
        let indication = if request.is_some() { "UE_REQ_PDU_SES_REL" } else { "NW_REQ_PDU_SES_REL" };
        let mut body = json!({ "requestIndication": indication });
        cause.inspect(|cause| body["cause"] = json!(cause));
        match self.update_at_home(session, body, request).await {
            Ok(()) => Ok(true),
            Err(refusal) if peer::is_transient(&refusal.problem) => Err(refusal),
            Err(_refused) => Ok(false),
        }
    }

    /// Release, in which the UE has no part.
    pub(super) async fn release_at_home(&self, session: &Session, pdu_session: &Resource) -> Result<(), Problem> {
        let mut body = json!({});
        add_ue_info(&mut body, session, &LOCATION);
        if let State::Releasing(release) = &session.state {
            release.cause.as_ref().inspect(|cause| body["cause"] = json!(cause));
        }
        match peer::ended(self.node.request(Method::POST, pdu_session, "/release").json(&body).send().await) {
            Err(problem) if peer::is_transient(&problem) => return Err(relayed(problem)),
            // Asking again would get the same answer, and the UE could then never leave.
            Err(problem) => event!(warn: self.node, "let go of a session that its H-SMF would not release: {problem}"),
            Ok(_) => {}
        }
        self.node.forget(pdu_session);
        Ok(())
    }
}
