//! Creating and releasing the SM contexts that an SMF or V-SMF keeps for an AMF (TS 29.502 5.2.2.2, 5.2.2.4).

use std::sync::Arc;

use axum::{
    Router,
    extract::{Path, State},
    response::Response,
    routing::post,
};
use http::{HeaderMap, StatusCode};
use sbi_common::{
    Cause, Problem, call,
    features::SupportedFeatures,
    ids::{PlmnId, Snssai, Supi},
    multipart::Part,
    nas::{Message, MessageType, SmCause},
};
use serde::Deserialize;
use serde_json::{Map, Value, json};

use super::{
    SERVICE, Smf,
    amfs::{self, BackupAmf},
    home::HomeRequest,
    messages,
    refusal::{self, Operation, Refusal, Unsupported},
    session::{self, Anchor, Consumer, Release, Session, SessionRequest},
    sm_context_update,
};
use crate::{
    cause, dnn,
    guami::Guami,
    payload::{N1Container, PartRef},
    quirks::{Mended, OptionalBody},
    subscribers::check_dnn,
    wire::{self, features},
};

pub(super) fn routes() -> Router<Arc<Smf>> {
    Router::new()
        .route("/sm-contexts", post(create))
        .route("/sm-contexts/{reference}/modify", post(sm_context_update::update))
        .route("/sm-contexts/{reference}/release", post(release))
}

/// SmContextCreateData. What is in no field, in no table below and not in the session's `ue_info`
/// cannot change the outcome here: it is a hint for selecting other NFs, or is for charging.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct CreateData {
    supi: Option<Supi>,
    pdu_session_id: Option<u8>,
    dnn: Option<String>,
    selected_dnn: Option<String>,
    s_nssai: Option<Snssai>,
    hplmn_snssai: Option<Snssai>,
    serving_nf_id: String,
    guami: Option<Guami>,
    #[serde(default)]
    backup_amf_info: Vec<BackupAmf>,
    serving_network: PlmnId,
    request_type: Option<String>,
    n1_sm_msg: Option<PartRef>,
    /// Not in the schema: OAI sends it in place of `n1SmMsg`.
    n1_message_container: Option<N1Container>,
    an_type: String,
    sm_context_status_uri: String,
    h_smf_uri: Option<String>,
    #[serde(default)]
    additional_hsmf_uri: Vec<String>,
    ho_state: Option<String>,
    #[serde(default)]
    estab_rejection_ind: bool,
    supported_features: Option<SupportedFeatures>,
    #[serde(flatten)]
    rest: Map<String, Value>,
}

const FROM_EPS: &[Unsupported] = &[("moving a session from the EPS", &["ueEpsPdnConnection"])];

const UNSUPPORTED: &[Unsupported] = &[
    ("acting as an I-SMF", &["smfUri"]),
    ("taking over another SMF's context", &["smContextRef", "smfTransferInd", "oldSmContextRef", "targetId"]),
    ("multi-access sessions", &["maRequestInd"]),
    ("data over the control plane", &["cpOnlyInd", "invokeNef"]),
    ("slice replacement", &["altSnssai", "altHplmnSnssai"]),
    ("onboarding", &["onboardingInd"]),
];

const IGNORED: &[Unsupported] = &[
    ("tracing", &["traceData"]),
    ("these notifications", &["ddnFailureSubs"]),
    ("these notifications", &["smPolicyNotifyInd"]),
    ("a slice's area restriction", &["sliceAreaRestrictInd"]),
];

impl CreateData {
    /// Refuses what this SMF cannot do. A request for it may have no N1 message, so this comes first.
    fn check(&self) -> Result<(), Refusal> {
        refusal::refuse_unsupported(&self.rest, cause::NO_EPS_5GS_CONTINUITY, FROM_EPS)?;
        refusal::refuse_unsupported(&self.rest, Cause::OPTIONAL_IE_INCORRECT, UNSUPPORTED)?;
        refusal::note_ignored(&self.rest, IGNORED);
        if self.ho_state.as_deref().is_some_and(|state| state != "NONE") {
            let problem = Problem::new(Cause::OPTIONAL_IE_INCORRECT, "this SMF does not support N2 handover");
            return Err(problem.param("/hoState", "unsupported").into());
        }
        if self.estab_rejection_ind {
            return Err(Refusal::new(cause::N1_SM_ERROR, SmCause::BARRED, "the AMF asked for a reject"));
        }
        Ok(())
    }

    fn n1(&self, parts: &[Part]) -> Result<Message, Problem> {
        if let (None, Some(container)) = (&self.n1_sm_msg, &self.n1_message_container) {
            call::tolerate("n1MessageContainer stands for n1SmMsg", "TS 29.502 6.1.6.2.2")?;
            return container.n1_message_content.n1(parts, "/n1MessageContainer/n1MessageContent");
        }
        wire::needed(self.n1_sm_msg.as_ref(), "/n1SmMsg")?.n1(parts, "/n1SmMsg")
    }
}

async fn create(
    State(smf): State<Arc<Smf>>,
    headers: HeaderMap,
    Mended { json: data, parts }: Mended<CreateData>,
) -> Response {
    let n1 = data.n1(&parts);
    let created = async {
        data.check()?;
        smf.create_context(&data, n1.clone()?, &headers).await
    };
    match Box::pin(created).await {
        Ok(session) => {
            let mut body = json!({});
            features::agree(&mut body, data.supported_features.as_ref(), &features::pdu_session());
            wire::created(format!("{}/{SERVICE}/v1/sm-contexts/{}", smf.node.api_root(), session.reference), body)
        }
        Err(refusal) => refusal.for_amf(Operation::Create, n1.as_ref().ok()),
    }
}

impl Smf {
    /// Makes the context, and starts what follows the answer to the AMF.
    async fn create_context(
        self: &Arc<Self>,
        data: &CreateData,
        n1: Message,
        headers: &HeaderMap,
    ) -> Result<Session, Refusal> {
        let request = self.read_request(data, n1, headers)?;
        call::count_load(request.slice, &dnn::network_id(&request.dnn));
        let home_smfs = Vec::from_iter(data.h_smf_uri.iter().chain(&data.additional_hsmf_uri).cloned());
        let session = if data.request_type.as_deref().is_some_and(|kind| kind.starts_with("EXISTING_")) {
            self.take_existing(&request).await?
        } else if data.h_smf_uri.is_some() {
            self.open_home_routed(&request, &home_smfs).await?
        } else {
            self.anchor(&request).await?
        };

        let smf = Arc::clone(self);
        let created = session.clone();
        let selection_mode = data.rest.get("selMode").cloned();
        let requested_dnn = data.dnn.clone().filter(|_| data.selected_dnn.is_some());
        self.node.spawn_in_call(async move {
            if let Anchor::Home { pdu_session: None } = session.anchor {
                let request = HomeRequest { smfs: home_smfs, n1: request.n1, requested_dnn, selection_mode };
                smf.establish_at_home(&session, &request).await;
            } else {
                smf.send_accept(&session, messages::accept(&session, &request.n1)).await;
            }
        });
        Ok(created)
    }

    fn read_request(
        self: &Arc<Self>,
        data: &CreateData,
        n1: Message,
        headers: &HeaderMap,
    ) -> Result<SessionRequest, Problem> {
        let supi = wire::needed(data.supi.clone(), "/supi")?;
        let id = wire::session_id(wire::needed(data.pdu_session_id, "/pduSessionId")?, "/pduSessionId")?;
        let slice = wire::needed(data.s_nssai, "/sNssai")?;
        let dnn = wire::needed(data.selected_dnn.clone().or(data.dnn.clone()), "/dnn")?;
        check_dnn(&dnn::network_id(&dnn)).map_err(|error| wire::incorrect("/dnn", error))?;
        if n1.kind != MessageType::ESTABLISHMENT_REQUEST || n1.session_id != id {
            return Err(Problem::new(
                cause::N1_SM_ERROR,
                format!("the N1 message is no request to establish session {id}"),
            ));
        }
        if !data.serving_network.same_network(self.node.plmn()) {
            let what = format!("serves the network {}, but this SMF is in {}", data.serving_network, self.node.plmn());
            call::finding(what, "TS 23.502 4.3.2.2.3");
        }
        let amf = amfs::serving_amf(&data.serving_nf_id, data.guami, &data.backup_amf_info)?;
        self.note_amf(&amf);
        let mut ue_info = session::ue_info(&data.rest);
        ue_info.insert("anType".into(), data.an_type.clone().into());
        Ok(SessionRequest {
            supi,
            id,
            slice,
            home_slice: data.hplmn_snssai,
            dnn,
            emergency: data.request_type.as_deref().is_some_and(|kind| kind.contains("EMERGENCY")),
            serving_network: data.serving_network,
            consumer: Consumer::Amf { status: self.status_callback(&data.sm_context_status_uri, headers)?, amf },
            ue_info,
            n1,
        })
    }
}

/// SmContextReleaseData.
#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct ReleaseData {
    cause: Option<String>,
    vsmf_release_only: bool,
    #[serde(flatten)]
    rest: Map<String, Value>,
}

async fn release(
    State(smf): State<Arc<Smf>>,
    Path(reference): Path<String>,
    OptionalBody(data): OptionalBody<ReleaseData>,
) -> Result<StatusCode, Problem> {
    let mut session = smf.table.find(&reference, Session::serves_amf).await?;
    if data.vsmf_release_only && session.is_anchored_at_home() {
        smf.table.remove(&session).await?;
    } else {
        // A V-SMF passes the cause and the UE's last location on.
        session.ue_info.extend(session::ue_info(&data.rest));
        session.state = session::State::Releasing(Release { cause: data.cause, ..Release::default() });
        smf.release_resources(&session).await?;
    }
    smf.node.forget(session.consumer.status());
    Ok(StatusCode::NO_CONTENT)
}
