//! A UE's move between AMF sets, as the new AMF and as the old (TS 23.502 4.2.2.2.2; TS 29.518 5.2.2.2).

use std::{collections::BTreeMap, sync::Arc};

use axum::{
    Router,
    extract::{Path, State},
    routing::post,
};
use http::{HeaderMap, Method, StatusCode};
use sbi_common::{
    Cause, Discovery, Problem, Resource, event,
    headers::{Binding, name},
    ids::{NfSetId, NfType, Snssai, Supi},
    routing::Model,
    server::{Json, Peer, Related, Sender},
};
use serde::Deserialize;
use serde_json::{Value, json};

use super::{
    Amf,
    context::{Admission, Session, UeContext},
};
use crate::{
    cause,
    guami::AmfId,
    payload::Payload,
    peer, priority,
    ue::{Route, UeCommand},
    wire,
};

pub(super) const MIGRATION: &str = include_str!("../../migrations/amf-arrivals.sql");

/// A real UE would bring along what it knows of a session, such as its address. A simulated UE's memory is in the AMF's
/// context, so it travels in an attribute of our own (6.6.3), under the enterprise number kept for examples (RFC 5612).
const UE_MEMORY: &str = "vendorSpecific-032473";

pub(super) type Sessions = BTreeMap<u8, Session>;

pub(super) fn routes() -> Router<Arc<Amf>> {
    Router::new()
        .route("/ue-contexts/{ue}/transfer", post(transfer))
        .route("/ue-contexts/{ue}/transfer-update", post(update_status))
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct UeContextTransferRspData {
    ue_context: TransferredContext,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct TransferredContext {
    session_context_list: Vec<PduSessionContext>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct PduSessionContext {
    sm_context_ref: String,
    s_nssai: Snssai,
    #[serde(alias = "vsmfBindingInfo")]
    smf_binding_info: Option<String>,
    #[serde(rename = "vendorSpecific-032473")]
    session: Session,
}

impl Amf {
    /// Steps 4 to 17 at the new AMF.
    pub(super) async fn move_in(
        &self,
        command: &UeCommand,
        earlier: Option<UeContext>,
        admission: &mut Admission,
    ) -> Result<String, Problem> {
        let supi = &command.supi;
        let old_amf = wire::needed(command.old_amf, "old_amf")?;
        if old_amf.same_set(self.config.id) {
            return Err(wire::incorrect("old_amf", "it is of this set, whose members share their contexts"));
        }
        let sessions = self.take_sessions(supi, old_amf, earlier.is_some()).await?;

        let register = async {
            self.register_with_policy(command, earlier, admission).await?;
            let adopt = |context: &mut UeContext| {
                context.sessions.extend(sessions.clone());
                Ok(context.sessions.clone())
            };
            self.edit(supi, adopt).await
        };
        let registered = register.await;
        if registered.is_err() {
            // The old AMF has given them up, so nobody else would end them.
            for session in sessions.values() {
                let _ = self.release_sm_context(session, priority::later()).await;
            }
        }
        self.arrivals.update(supi.as_str(), |arrival| Ok::<_, Problem>(arrival.take())).await?;

        let (kept, unreached) = self.tell_smfs(supi, registered?).await?;
        event!(self.node, supi = supi, old_amf = old_amf, "took over {supi} from AMF {old_amf}");
        let plural = if kept == 1 { "" } else { "s" };
        let summary = format!("moved to AMF set {} with {kept} PDU session{plural}", self.config.id.set());
        Ok(unreached.map_or(summary.clone(), |problem| format!("{summary} (an SMF has yet to be told: {problem})")))
    }

    /// Steps 4, 5 and 10. The sessions are stored here before the old AMF is told to drop them, so that another member
    /// can finish the move. If one already has, `is_registered`, the old AMF may have nothing left.
    async fn take_sessions(&self, supi: &Supi, old_amf: AmfId, is_registered: bool) -> Result<Sessions, Problem> {
        let set = self.set_of(old_amf)?;
        let post = async |operation: &str, body: Value| {
            let request =
                self.node.request(Method::POST, &set, format!("/namf-comm/v1/ue-contexts/{supi}/{operation}"));
            peer::accepted(request.json(&body).priority(priority::later()).send().await)
        };
        let request = json!({ "reason": "MOBI_REG_UE_VALIDATED", "accessType": wire::ACCESS });
        let context = match post("transfer", request).await {
            Err(gone) if gone.is(cause::CONTEXT_NOT_FOUND) => {
                let arrival = self.arrivals.get(supi.as_str()).await?.map(|stored| stored.value);
                return arrival.or(is_registered.then(Sessions::new)).ok_or(gone);
            }
            reply => reply?.related::<UeContextTransferRspData>()?.json.ue_context,
        };
        let transferred = context.session_context_list.into_iter().map(|context| self.session_of(context));
        let transferred = transferred.collect::<Result<Sessions, _>>()?;
        let store = |arrival: &mut Option<Sessions>| {
            let sessions = arrival.get_or_insert_default();
            sessions.extend(transferred.clone());
            Ok::<_, Problem>(sessions.clone())
        };
        let sessions = self.arrivals.update(supi.as_str(), store).await?;

        // If this fails, the old AMF may or may not have dropped them. They stay stored for the UE's next try.
        post("transfer-update", json!({ "transferStatus": "TRANSFERRED", "pcfReselectedInd": true })).await?;
        Ok(sessions)
    }

    /// Any member of an AMF's set.
    fn set_of(&self, amf: AmfId) -> Result<Discovery, Problem> {
        let any = Discovery::service("namf-comm");
        if self.node.config().routing.model != Model::A {
            return Ok(any.with("amf-region-id", amf.region()).with("amf-set-id", amf.set()));
        }
        // With no NRF to match those, a configured peer is known by its NF set id (TS 23.003 28.12).
        let label = format!("{}-region{}", amf.set(), amf.region());
        let set =
            NfSetId::new(&label, &NfType::AMF, self.node.plmn()).map_err(|error| wire::incorrect("old_amf", error))?;
        Ok(any.set(&set))
    }

    fn session_of(&self, context: PduSessionContext) -> Result<(u8, Session), Problem> {
        let smf = Discovery::service("nsmf-pdusession").snssai(context.s_nssai);
        let mut sm_context = Resource::new(context.sm_context_ref, &smf)?;
        let binding = context.smf_binding_info.and_then(|binding| binding.try_into().ok());
        self.node.rebind(&mut sm_context, &HeaderMap::from_iter(binding.map(|binding| (name::BINDING, binding))));
        Ok((context.session.id, Session { sm_context: Some(sm_context), ..context.session }))
    }

    /// Step 17: gives each SMF this AMF's callback and binding. Gives the number of sessions that are left, and why an
    /// SMF could not be told. That one is told with its session's next request.
    async fn tell_smfs(&self, supi: &Supi, sessions: Sessions) -> Result<(usize, Option<Problem>), Problem> {
        let mut kept = sessions.len();
        let mut unreached = None;
        for mut session in sessions.into_values().filter(|session| session.sm_context.is_some()) {
            match self.update(supi, &mut session, json!({}), &Payload::default(), priority::later()).await {
                Ok(_) => {}
                Err(problem) if problem.status() == StatusCode::NOT_FOUND => {
                    self.drop_session_by_token(supi, session.id, session.token, None).await?;
                    kept -= 1;
                }
                Err(problem) => unreached = Some(problem),
            }
        }
        Ok((kept, unreached))
    }

    /// The context that another AMF asks about. Only one of this network may have it.
    async fn context_for(&self, ue: &str, peer: &Peer, headers: &HeaderMap) -> Result<(Supi, UeContext), Problem> {
        let here = self.node.plmn();
        let sender = Sender::new(headers, Some(peer), here);
        let is_other_type = sender.is_authenticated && sender.nf_type.is_some_and(|nf_type| nf_type != NfType::AMF);
        if is_other_type || sender.plmn.is_some_and(|plmn| !plmn.same_network(here)) {
            return Err(Problem::of_status(StatusCode::FORBIDDEN, format!("only an AMF of {here} may take over a UE")));
        }
        let unknown =
            |_| Problem::new(cause::CONTEXT_NOT_FOUND, "this AMF gives out no 5G-GUTI, and knows UEs by SUPI");
        let supi: Supi = ue.parse().map_err(unknown)?;
        let context = self.context(&supi).await?.ok_or_else(|| self.unregistered(&supi))?;
        Ok((supi, context))
    }
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct UeContextTransferReqData {
    reason: String,
    access_type: String,
}

/// A PduSessionContext. A session whose SMF has not answered yet has none, and stays behind to be released.
fn session_context(context: &UeContext, session: &Session) -> Option<Value> {
    let sm_context = session.sm_context.as_ref()?;
    let mut body = json!({
        "pduSessionId": session.id,
        "smContextRef": sm_context.uri(),
        "sNssai": context.admission.slices.serving(session.slice),
        "dnn": session.dnn,
        "accessType": wire::ACCESS,
        UE_MEMORY: Session { sm_context: None, ..session.clone() },
    });
    if let Some(binding) = sm_context.binding() {
        let name = if session.route == Route::HomeRouted { "vsmfBindingInfo" } else { "smfBindingInfo" };
        body[name] = Binding::from(binding).to_string().into();
    }
    Some(body)
}

/// UEContextTransfer. It changes nothing here until the status update.
async fn transfer(
    State(amf): State<Arc<Amf>>,
    Path(ue): Path<String>,
    peer: Peer,
    headers: HeaderMap,
    Related { json: request, .. }: Related<UeContextTransferReqData>,
) -> Result<Json<Value>, Problem> {
    let (supi, context) = amf.context_for(&ue, &peer, &headers).await?;
    if request.reason != "MOBI_REG_UE_VALIDATED" {
        let detail = "this AMF has no NAS keys to check the request with: authenticate the UE, and ask again";
        return Err(Problem::new(cause::INTEGRITY_CHECK_FAIL, detail));
    }
    let mut transferred = json!({ "supi": supi });
    if request.access_type == wire::ACCESS {
        let sessions: Vec<_> = context.sessions.values().filter_map(|it| session_context(&context, it)).collect();
        if !sessions.is_empty() {
            transferred["sessionContextList"] = sessions.into();
        }
        if let Some(policy) = &context.admission.am_policy {
            transferred["pcfAmPolicyUri"] = policy.uri().into();
        }
    }
    Ok(Json(json!({ "ueContext": transferred })))
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct UeRegStatusUpdateReqData {
    transfer_status: String,
    #[serde(default)]
    to_release_session_list: Vec<u8>,
    #[serde(default)]
    pcf_reselected_ind: bool,
}

/// RegistrationStatusUpdate. The context itself stays until the UDM says that the UE has registered elsewhere.
async fn update_status(
    State(amf): State<Arc<Amf>>,
    Path(ue): Path<String>,
    peer: Peer,
    headers: HeaderMap,
    Json(update): Json<UeRegStatusUpdateReqData>,
) -> Result<Json<Value>, Problem> {
    let (supi, context) = amf.context_for(&ue, &peer, &headers).await?;
    let complete = Json(json!({ "regStatusTransferComplete": true }));
    match update.transfer_status.as_str() {
        "TRANSFERRED" => {}
        "NOT_TRANSFERRED" => return Ok(complete),
        _ => return Err(Problem::new(Cause::MANDATORY_IE_INCORRECT, "transferStatus is neither of its two values")),
    }
    for session in update.to_release_session_list.iter().filter_map(|id| context.sessions.get(id)) {
        amf.release_locally(&supi, &context, session).await.map_err(|problem| peer::inbound("SMF", &problem))?;
    }
    if update.pcf_reselected_ind {
        // If the PCF is down, the UE must still be able to leave, and the new AMF finds out for itself.
        let _ = amf.end_policy(&context.admission).await;
    }
    let give_up = |context: &mut UeContext| {
        let sessions = context.sessions.extract_if(.., |_, session| session.sm_context.is_some());
        let sm_contexts = sessions.filter_map(|(_, session)| session.sm_context);
        Ok(Vec::from_iter(sm_contexts.chain(context.admission.am_policy.take())))
    };
    amf.edit(&supi, give_up).await?.iter().for_each(|resource| amf.node.forget(resource));
    Ok(complete)
}
