//! What SMFs and UDMs send the AMF about a UE. Each handler finishes its work before it answers, so
//! that if this member stops, the sender's retry at another does the rest.

use std::sync::Arc;

use axum::{
    Router,
    extract::{Path, State},
    routing::post,
};
use http::StatusCode;
use sbi_common::{
    Cause, Problem, call,
    features::SupportedFeatures,
    ids::Supi,
    server::{Json, Related},
};
use serde::Deserialize;
use serde_json::{Value, json};

use super::{Amf, context::UeContext};
use crate::{
    cause,
    nas::{Body, Message},
    peer, priority,
    reason::Decision,
    ue::Class,
    wire::{self, PartRef, StatusNotification, features},
};

pub(super) fn communication() -> Router<Arc<Amf>> {
    Router::new().route("/ue-contexts/{ue}/n1-n2-messages", post(transfer))
}

pub(super) fn routes() -> Router<Arc<Amf>> {
    Router::new()
        .route("/callbacks/ues/{supi}/deregistration/{epoch}", post(deregistered))
        .route("/callbacks/ues/{supi}/data-change", post(data_changed))
        .route("/callbacks/ues/{supi}/sessions/{id}/{token}", post(status_changed))
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct TransferRequest {
    n1_message_container: Option<N1Container>,
    supported_features: Option<SupportedFeatures>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct N1Container {
    n1_message_class: String,
    n1_message_content: PartRef,
}

/// N1N2MessageTransfer. A simulated UE is always reachable, and takes no notice of anything but 5GSM.
async fn transfer(
    State(amf): State<Arc<Amf>>,
    Path(ue): Path<String>,
    Related { json: request, parts }: Related<TransferRequest>,
) -> Result<Json<Value>, Problem> {
    const CONTENT: &str = "/n1MessageContainer/n1MessageContent";
    let supi: Supi = ue.parse().map_err(|error| Problem::new(cause::CONTEXT_NOT_FOUND, format!("{error}")))?;
    match request.n1_message_container.filter(|container| container.n1_message_class == "SM") {
        Some(container) => {
            let message = Message::decode(container.n1_message_content.content(&parts, CONTENT)?);
            amf.receive_n1(supi, message.map_err(|error| wire::incorrect(CONTENT, error))?).await?;
        }
        None => drop(amf.context(&supi).await?.ok_or_else(|| amf.unregistered(&supi))?),
    }
    let mut body = json!({ "cause": "N1_N2_TRANSFER_INITIATED" });
    features::agree(&mut body, request.supported_features.as_ref(), &features::communication());
    Ok(Json(body))
}

impl Amf {
    async fn receive_n1(self: Arc<Self>, supi: Supi, message: Message) -> Result<(), Problem> {
        let unknown = || Problem::new(cause::CONTEXT_NOT_FOUND, format!("{supi} has no such PDU session"));
        let receive = |context: &mut UeContext| {
            let session = context.sessions.get_mut(&message.session).ok_or_else(unknown)?;
            let (answer, is_over) = match &message.body {
                Body::EstablishmentAccept { .. } if message.transaction != session.transaction() => {
                    return Err(unknown());
                }
                Body::EstablishmentAccept { grant, .. } => {
                    session.grant = Some(*grant);
                    (None, false)
                }
                Body::ModificationCommand(change) => {
                    session.grant.iter_mut().for_each(|grant| grant.apply(*change));
                    (Some(Body::ModificationComplete), false)
                }
                Body::ReleaseCommand { .. } => (Some(Body::ReleaseComplete), false),
                Body::EstablishmentReject { .. } => (None, message.transaction == session.transaction()),
                _ => (None, false),
            };
            let answer = answer.map(|body| (session.clone(), message.answer(body)));
            if is_over {
                context.sessions.remove(&message.session);
            }
            Ok(answer)
        };
        if let Some((session, answer)) = self.edit(&supi, receive).await?
            && let Some(mut sm_context) = session.sm_context.clone()
        {
            let amf = Arc::clone(&self);
            self.node.spawn_in_call(async move {
                if let Err(problem) = amf.send_n1(&supi, &session, &mut sm_context, &answer, priority::later()).await {
                    tracing::debug!("the SMF did not take the answer of {supi}: {problem}");
                }
            });
        }
        Ok(())
    }
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct DeregistrationData {
    dereg_reason: String,
}

async fn deregistered(
    State(amf): State<Arc<Amf>>,
    Path((supi, epoch)): Path<(String, String)>,
    Json(data): Json<DeregistrationData>,
) -> Result<StatusCode, Problem> {
    let supi = wire::variable(&supi, "{supi}")?;
    let epoch = wire::variable(&epoch, "{epoch}")?;
    match amf.settled_context(&supi).await?.filter(|context| context.epoch <= epoch) {
        Some(context) => {
            tracing::debug!("the UDM has deregistered {supi}: {:?}", data.dereg_reason);
            amf.release_all(&supi, &context).await.map_err(|problem| peer::inbound("SMF", &problem))?;
            amf.remove(&supi, epoch).await?;
        }
        None => call::decide(Decision::Outdated),
    }
    Ok(StatusCode::NO_CONTENT)
}

/// The data is fetched afresh, so notifications that cross or repeat do no harm.
async fn data_changed(
    State(amf): State<Arc<Amf>>,
    Path(supi): Path<String>,
    Json(_): Json<wire::ModificationNotification>,
) -> Result<StatusCode, Problem> {
    let supi = wire::variable(&supi, "{supi}")?;
    let Some(context) = amf.settled_context(&supi).await? else {
        return Err(Problem::new(Cause::RESOURCE_CONTEXT_NOT_FOUND, amf.unregistered(&supi).detail()));
    };
    let fetched = amf.fetch_profile(&supi, context.home, context.profile.etag.as_deref(), priority::later()).await;
    if let Some(profile) = fetched.map_err(|problem| peer::inbound("UDM", &problem))? {
        let replace = |context: &mut UeContext| {
            if profile.mps != context.profile.mps {
                context.class = if profile.mps { Class::Mps } else { Class::Normal };
            }
            context.profile = profile.clone();
            Ok(())
        };
        amf.edit(&supi, replace).await?;
    }
    Ok(StatusCode::NO_CONTENT)
}

async fn status_changed(
    State(amf): State<Arc<Amf>>,
    Path((supi, id, token)): Path<(String, String, String)>,
    Json(notification): Json<StatusNotification>,
) -> Result<StatusCode, Problem> {
    let supi = wire::variable(&supi, "{supi}")?;
    let id = wire::variable(&id, "{id}")?;
    let token = wire::variable(&token, "{token}")?;
    if notification.is_released() && !amf.drop_session_by_token(&supi, id, token).await? {
        call::decide(Decision::Outdated);
    }
    Ok(StatusCode::NO_CONTENT)
}
