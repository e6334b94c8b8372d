//! The SM contexts that an SMF or V-SMF keeps for an AMF (TS 29.502 5.2.2.2 to 5.2.2.4).

use std::sync::Arc;

use axum::{
    Router,
    extract::{Path, State},
    response::{IntoResponse, Response},
    routing::post,
};
use http::{HeaderMap, StatusCode};
use sbi_common::{
    Problem, Resource, call,
    features::SupportedFeatures,
    ids::{NfInstanceId, NfType, PlmnId, Snssai, Supi},
    multipart::Part,
    server::Related,
};
use serde::Deserialize;
use serde_json::json;

use super::{
    SERVICE, Smf,
    anchor::{SessionRequest, allow_5qi},
    refusal::{refuse, reject_cause},
    session::{Anchor, Consumer, Reference, ServingAmf, Session},
};
use crate::{
    cause,
    guami::Guami,
    nas::{self, Body, Change, Message},
    peer,
    reason::Decision,
    subscribers::check_dnn,
    wire::{self, PartRef, features},
};

pub(super) fn routes() -> Router<Arc<Smf>> {
    Router::new()
        .route("/sm-contexts", post(create))
        .route("/sm-contexts/{reference}/modify", post(update))
        .route("/sm-contexts/{reference}/release", post(release))
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct CreateData {
    supi: Option<Supi>,
    pdu_session_id: Option<u8>,
    dnn: Option<String>,
    s_nssai: Option<Snssai>,
    serving_nf_id: NfInstanceId,
    guami: Option<Guami>,
    #[serde(default)]
    backup_amf_info: Vec<BackupAmf>,
    serving_network: PlmnId,
    request_type: Option<String>,
    n1_sm_msg: Option<PartRef>,
    #[serde(rename = "anType")]
    _access: String,
    sm_context_status_uri: String,
    h_smf_uri: Option<String>,
    #[serde(default)]
    additional_hsmf_uri: Vec<String>,
    supported_features: Option<SupportedFeatures>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct UpdateData {
    serving_nf_id: Option<NfInstanceId>,
    guami: Option<Guami>,
    #[serde(default)]
    backup_amf_info: Option<Vec<BackupAmf>>,
    sm_context_status_uri: Option<String>,
    n1_sm_msg: Option<PartRef>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct BackupAmf {
    backup_amf: String,
}

fn serving_amf(instance: NfInstanceId, guami: Option<Guami>, backups: &[BackupAmf]) -> ServingAmf {
    ServingAmf { instance, guami, backup: backups.first().map(|info| info.backup_amf.clone()) }
}

fn read_n1(reference: &PartRef, parts: &[Part]) -> Result<Message, Problem> {
    Message::decode(reference.content(parts, "/n1SmMsg")?)
        .map_err(|error| Problem::new(cause::N1_SM_ERROR, error.to_string()))
}

async fn create(
    State(smf): State<Arc<Smf>>,
    headers: HeaderMap,
    Related { json: data, parts }: Related<CreateData>,
) -> Response {
    let n1 = match wire::needed(data.n1_sm_msg.as_ref(), "/n1SmMsg").and_then(|reference| read_n1(reference, &parts)) {
        Ok(n1) => n1,
        Err(problem) => return refuse(problem, None),
    };
    let session = match Box::pin(smf.create_context(&data, &n1, &headers)).await {
        Ok(session) => session,
        Err(problem) => {
            let reject = n1.answer(Body::EstablishmentReject { cause: reject_cause(&problem) });
            return refuse(problem, Some(reject));
        }
    };
    let location = format!("{}/{SERVICE}/v1/sm-contexts/{}", smf.node.api_root(), session.reference);
    let mut body = json!({});
    features::agree(&mut body, data.supported_features.as_ref(), &features::pdu_session());
    smf.node.spawn_in_call(Arc::clone(&smf).accept(session, n1));
    wire::created(location, body)
}

impl Smf {
    fn status_callback(&self, uri: &str, headers: &HeaderMap) -> Result<Resource, Problem> {
        self.node.callback(uri, "Nsmf_PDUSession_smContextStatusNotification", NfType::AMF, headers)
    }

    async fn create_context(
        self: &Arc<Self>,
        data: &CreateData,
        n1: &Message,
        headers: &HeaderMap,
    ) -> Result<Session, Problem> {
        let supi = wire::needed(data.supi.clone(), "/supi")?;
        let id = wire::session_id(wire::needed(data.pdu_session_id, "/pduSessionId")?, "/pduSessionId")?;
        let slice = wire::needed(data.s_nssai, "/sNssai")?;
        let dnn = wire::needed(data.dnn.clone(), "/dnn")?;
        check_dnn(&dnn).map_err(|error| wire::incorrect("/dnn", error))?;
        let session_type = match n1.body {
            Body::EstablishmentRequest { session_type } if n1.session == id => session_type,
            _ => {
                return Err(Problem::new(
                    cause::N1_SM_ERROR,
                    format!("the N1 message is no request to establish session {id}"),
                ));
            }
        };
        call::count_load(slice, &dnn);
        let amf = serving_amf(data.serving_nf_id, data.guami, &data.backup_amf_info);
        let session_request = SessionRequest {
            reference: Reference::new(supi, id, &data.sm_context_status_uri, data.serving_network, slice, &dnn),
            slice,
            dnn,
            emergency: data.request_type.as_deref() == Some("INITIAL_EMERGENCY_REQUEST"),
            session_type,
            serving_network: data.serving_network,
            consumer: Consumer::Amf {
                status: self.status_callback(&data.sm_context_status_uri, headers)?,
                amf: amf.clone(),
            },
        };
        self.note_amf(&amf);
        self.clear_collision(&session_request.reference).await?;
        if let Some(first) = &data.h_smf_uri {
            let uris = Vec::from_iter([first].into_iter().chain(&data.additional_hsmf_uri).cloned());
            return self.create_at_home(session_request, &uris, n1).await;
        }
        if self.home_of(&session_request.reference.supi)? != self.node.plmn() {
            call::decide(Decision::LocalBreakout);
        }
        self.anchor(session_request).await
    }

    /// Sends the UE its accept. If this member stops first, the UE asks again.
    async fn accept(self: Arc<Self>, session: Session, request: Message) {
        let accept = Body::EstablishmentAccept {
            grant: session.grant,
            slice: Some(session.slice),
            dnn: Some(session.dnn.clone()),
        };
        let accept = request.answer(accept);
        let Err(problem) = peer::with_retries(|| self.send_to_ue(&session, &accept)).await else { return };
        // Only the AMF's word ends the session: silence may mean that the answer alone was lost.
        let result = if problem.is(cause::CONTEXT_NOT_FOUND) {
            peer::with_retries(|| self.release_session(&session)).await
        } else {
            Err(problem)
        };
        if let Err(problem) = result {
            tracing::warn!("the UE of {} may not know of it: {problem}", session.reference);
        }
    }

    /// Takes the serving AMF and the callback from an update that has them (6.5.2.2, 6.12.1).
    fn follow_amf(
        self: &Arc<Self>,
        session: &mut Session,
        data: &UpdateData,
        headers: &HeaderMap,
    ) -> Result<bool, Problem> {
        let Consumer::Amf { status, amf } = &mut session.consumer else { return Ok(false) };
        let rebound = self.node.rebind(status, headers);
        if let Some(uri) = &data.sm_context_status_uri {
            *status = self.status_callback(uri, headers)?;
        }
        if let Some(instance) = data.serving_nf_id {
            *amf = serving_amf(instance, data.guami, data.backup_amf_info.as_deref().unwrap_or_default());
            self.note_amf(amf);
        }
        Ok(rebound || data.sm_context_status_uri.is_some() || data.serving_nf_id.is_some())
    }

    /// Acts on an update, and gives any message for the UE.
    async fn update_context(
        self: &Arc<Self>,
        reference: &str,
        data: &UpdateData,
        n1: Option<&Message>,
        headers: &HeaderMap,
    ) -> Result<Option<Body>, Problem> {
        let mut session = self.table.find(reference, Session::serves_amf).await?;
        let has_moved = self.follow_amf(&mut session, data, headers)?;
        let mut change = Change::default();
        let answer = match n1.map(|n1| (n1, &n1.body)) {
            Some((n1, Body::ModificationRequest { five_qi })) => {
                change.five_qi = match &mut session.anchor {
                    Anchor::Here { .. } => allow_5qi(*five_qi)?,
                    Anchor::Home { pdu_session } => match self.modify_at_home(pdu_session, n1).await {
                        Err(gone) if gone.is(cause::CONTEXT_NOT_FOUND) => {
                            return self.table.remove(&session.reference).await.and(Err(gone));
                        }
                        result => result?,
                    },
                };
                Some(Body::ModificationCommand(change))
            }
            Some((_, Body::ReleaseRequest)) => {
                return Ok(Some(Body::ReleaseCommand { cause: nas::cause::REGULAR_DEACTIVATION }));
            }
            Some((_, Body::ReleaseComplete)) => {
                self.release_session(&session).await?;
                self.report_release(session, None);
                return Ok(None);
            }
            Some((_, Body::ModificationComplete)) | None => None,
            Some(_) => {
                return Err(Problem::new(cause::N1_SM_ERROR, "a UE does not send that 5GSM message in a session"));
            }
        };
        if has_moved || answer.is_some() {
            let save = |stored: &mut Session| {
                stored.grant.apply(change);
                stored.consumer = session.consumer.clone();
                stored.anchor = session.anchor.clone();
            };
            self.table.edit(&session.reference, save).await?;
        }
        Ok(answer)
    }
}

async fn update(
    State(smf): State<Arc<Smf>>,
    Path(reference): Path<String>,
    headers: HeaderMap,
    Related { json: data, parts }: Related<UpdateData>,
) -> Response {
    let n1 = match data.n1_sm_msg.as_ref().map(|reference| read_n1(reference, &parts)).transpose() {
        Ok(n1) => n1,
        Err(problem) => return refuse(problem, None),
    };
    match (Box::pin(smf.update_context(&reference, &data, n1.as_ref(), &headers)).await, n1) {
        (Ok(Some(answer)), Some(n1)) => {
            Related { json: json!({ "n1SmMsg": PartRef::n1() }), parts: wire::n1_parts(n1.answer(answer).encode()) }
                .into_response()
        }
        (Ok(_), _) => StatusCode::NO_CONTENT.into_response(),
        // An update has no SmContextUpdateError for this status.
        (Err(problem), _) if problem.status() == StatusCode::GATEWAY_TIMEOUT => problem.into_response(),
        (Err(problem), n1) => {
            let refused =
                n1.filter(|n1| matches!(n1.body, Body::ModificationRequest { .. }) && problem.is(cause::N1_SM_ERROR));
            refuse(
                problem,
                refused.map(|n1| n1.answer(Body::ModificationReject { cause: nas::cause::UNSUPPORTED_5QI })),
            )
        }
    }
}

/// Its body is optional, and holds nothing that this SMF acts on.
async fn release(State(smf): State<Arc<Smf>>, Path(reference): Path<String>) -> Result<StatusCode, Problem> {
    smf.release_session(&smf.table.find(&reference, Session::serves_amf).await?).await?;
    Ok(StatusCode::NO_CONTENT)
}
