//! The PDU sessions that an H-SMF keeps for a V-SMF (TS 29.502 5.2.2.7 to 5.2.2.9).

use std::sync::Arc;

use axum::{
    Router,
    extract::{Path, State},
    response::{IntoResponse, Response},
    routing::post,
};
use base64::{Engine, prelude::BASE64_STANDARD};
use http::{HeaderMap, StatusCode};
use sbi_common::{
    Problem, call,
    features::SupportedFeatures,
    ids::{NfType, PlmnId, Snssai, Supi},
    multipart::Part,
    server::{Json, Related},
};
use serde::Deserialize;
use serde_json::{Value, json};

use super::{
    SERVICE, Smf,
    anchor::{SessionRequest, allow_5qi},
    refusal::refuse,
    session::{Consumer, Reference, Session},
};
use crate::{
    cause,
    nas::{self, Body},
    subscribers::check_dnn,
    wire::{self, Ambr, PartRef, features},
};

pub(super) fn routes() -> Router<Arc<Smf>> {
    let create =
        async |smf, headers, body| create(smf, headers, body).await.unwrap_or_else(|problem| refuse(problem, None));
    let update = async |smf, path, headers, body| {
        update(smf, path, headers, body).await.unwrap_or_else(|problem| refuse(problem, None))
    };
    Router::new()
        .route("/pdu-sessions", post(create))
        .route("/pdu-sessions/{reference}/modify", post(update))
        .route("/pdu-sessions/{reference}/release", post(release))
}

fn flows(five_qi: u8) -> Value {
    json!([{
        "qfi": nas::QFI,
        "qosRules": BASE64_STANDARD.encode(nas::DEFAULT_QOS_RULE),
        "qosFlowDescription": BASE64_STANDARD.encode(nas::new_flow(five_qi)),
        "qosFlowProfile": { "5qi": five_qi },
        "defaultQosRuleInd": true,
    }])
}

fn read_n1(reference: Option<&PartRef>, parts: &[Part]) -> Result<Option<Body>, Problem> {
    let Some(reference) = reference else { return Ok(None) };
    let body = Body::decode_from_visited(reference.content(parts, "/n1SmInfoFromUe")?);
    body.map(Some).map_err(|error| Problem::new(cause::N1_SM_ERROR, error.to_string()))
}

fn serves_visited_smf(session: &Session) -> bool {
    !session.serves_amf()
}

impl Smf {
    fn visited_smf(&self, uri: &str, headers: &HeaderMap) -> Result<Consumer, Problem> {
        let callback = |name| self.node.callback(uri, name, NfType::SMF, headers);
        Ok(Consumer::VisitedSmf {
            status: callback("Nsmf_PDUSession_StatusNotify")?,
            update: callback("Nsmf_PDUSession_Update")?,
        })
    }
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct CreateData {
    supi: Option<Supi>,
    pdu_session_id: Option<u8>,
    dnn: String,
    s_nssai: Option<Snssai>,
    serving_network: PlmnId,
    vsmf_pdu_session_uri: String,
    #[serde(rename = "anType")]
    _access: String,
    n1_sm_info_from_ue: Option<PartRef>,
    supported_features: Option<SupportedFeatures>,
}

async fn create(
    State(smf): State<Arc<Smf>>,
    headers: HeaderMap,
    Related { json: data, parts }: Related<CreateData>,
) -> Result<Response, Problem> {
    let supi = wire::needed(data.supi, "/supi")?;
    let slice = wire::needed(data.s_nssai, "/sNssai")?;
    let id = wire::session_id(wire::needed(data.pdu_session_id, "/pduSessionId")?, "/pduSessionId")?;
    check_dnn(&data.dnn).map_err(|error| wire::incorrect("/dnn", error))?;
    if !supi.belongs_to(smf.node.plmn()) {
        return Err(Problem::new(cause::SUBSCRIPTION_DENIED, format!("{supi} is not at home in {}", smf.node.plmn())));
    }
    let session_type = match read_n1(data.n1_sm_info_from_ue.as_ref(), &parts)? {
        Some(Body::EstablishmentRequest { session_type }) => session_type,
        _ => nas::IPV4,
    };
    call::count_load(slice, &data.dnn);
    let session_request = SessionRequest {
        reference: Reference::new(supi, id, &data.vsmf_pdu_session_uri, data.serving_network, slice, &data.dnn),
        slice,
        dnn: data.dnn,
        emergency: false,
        session_type,
        serving_network: data.serving_network,
        consumer: smf.visited_smf(&data.vsmf_pdu_session_uri, &headers)?,
    };
    smf.clear_collision(&session_request.reference).await?;
    let Session { reference, grant, .. } = Box::pin(smf.anchor(session_request)).await?;

    let mut body = json!({
        "pduSessionType": "IPV4",
        "sscMode": "1",
        "hSmfInstanceId": smf.node.instance_id(),
        "hcnTunnelInfo": reference.tunnel(),
        "sessionAmbr": Ambr::of_mbps(grant.ambr_mbps),
        "qosFlowsSetupList": flows(grant.five_qi),
        "ueIpv4Address": grant.address,
    });
    features::agree(&mut body, data.supported_features.as_ref(), &features::pdu_session());
    Ok(wire::created(format!("{}/{SERVICE}/v1/pdu-sessions/{reference}", smf.node.api_root()), body))
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct UpdateData {
    request_indication: String,
    pti: Option<u8>,
    vsmf_pdu_session_uri: Option<String>,
    n1_sm_info_from_ue: Option<PartRef>,
}

async fn update(
    State(smf): State<Arc<Smf>>,
    Path(reference): Path<String>,
    headers: HeaderMap,
    Related { json: data, parts }: Related<UpdateData>,
) -> Result<Response, Problem> {
    let mut session = smf.table.find(&reference, serves_visited_smf).await?;
    if let Some(uri) = &data.vsmf_pdu_session_uri {
        session.consumer = smf.visited_smf(uri, &headers)?;
    } else if let Consumer::VisitedSmf { status, update } = &mut session.consumer {
        smf.node.rebind(status, &headers);
        smf.node.rebind(update, &headers);
    }
    if ["UE_REQ_PDU_SES_REL", "NW_REQ_PDU_SES_REL"].contains(&data.request_indication.as_str()) {
        smf.release_session(&session).await?;
        smf.report_release(session, None);
        return Ok(StatusCode::NO_CONTENT.into_response());
    }
    let five_qi = match read_n1(data.n1_sm_info_from_ue.as_ref(), &parts)? {
        Some(Body::ModificationRequest { five_qi }) => allow_5qi(five_qi)?,
        _ => None,
    };
    let save = |stored: &mut Session| {
        stored.grant.five_qi = five_qi.unwrap_or(stored.grant.five_qi);
        stored.consumer = session.consumer.clone();
    };
    smf.table.edit(&session.reference, save).await?;
    let Some(five_qi) = five_qi else { return Ok(StatusCode::NO_CONTENT.into_response()) };
    Ok(Json(json!({ "pti": data.pti.unwrap_or(nas::NO_TRANSACTION), "qosFlowsSetupList": flows(five_qi) }))
        .into_response())
}

/// Its body is optional, and holds nothing that this SMF acts on.
async fn release(State(smf): State<Arc<Smf>>, Path(reference): Path<String>) -> Result<StatusCode, Problem> {
    smf.release_session(&smf.table.find(&reference, serves_visited_smf).await?).await?;
    Ok(StatusCode::NO_CONTENT)
}
