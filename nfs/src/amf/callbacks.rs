//! What SMFs and UDMs send the AMF about a UE. Each handler finishes its work before it answers, so
//! that if this member stops, the sender's retry at another does the rest.

use std::sync::Arc;

use axum::{
    Router,
    extract::{Path, State},
    routing::post,
};
use http::{HeaderMap, StatusCode};
use sbi_common::{Cause, Problem, call, event, ids::NfType, server::Callback};

use super::{Amf, context::UeContext};
use crate::{
    peer, priority,
    quirks::MendedJson,
    reason::Decision,
    ue::Class,
    wire::{self, DeregistrationData, ModificationNotification, StatusNotification},
};

pub(super) fn routes() -> Router<Arc<Amf>> {
    Router::new()
        .route("/callbacks/ues/{supi}/deregistration/{epoch}", post(deregistered))
        .route("/callbacks/ues/{supi}/data-change", post(data_changed))
        .route("/callbacks/ues/{supi}/sessions/{id}/{token}", post(status_changed))
}

/// The UDM also tells an AMF that another member of its set has registered the UE. The context is then
/// the new registration's, and so has a later epoch.
async fn deregistered(
    State(amf): State<Arc<Amf>>,
    Path((supi, epoch)): Path<(String, String)>,
    callback: Callback,
    MendedJson(data): MendedJson<DeregistrationData>,
) -> Result<StatusCode, Problem> {
    let supi = wire::variable(&supi, "{supi}")?;
    let epoch = wire::variable(&epoch, "{epoch}")?;
    match amf.settled_context(&supi).await?.filter(|context| context.epoch <= epoch) {
        Some(context) => {
            callback.check(context.gave_tickets, context.home, &NfType::UDM)?;
            tracing::debug!(node = amf.node.name(), %supi, reason = ?data.dereg_reason, "the UDM has deregistered a UE");
            amf.release_all(&supi, &context).await.map_err(|problem| peer::inbound("SMF", &problem))?;
            amf.end_admission_for(&context.admission, &data.dereg_reason).await?;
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
    callback: Callback,
    headers: HeaderMap,
    MendedJson(_): MendedJson<ModificationNotification>,
) -> Result<StatusCode, Problem> {
    let supi = wire::variable(&supi, "{supi}")?;
    let Some(mut context) = amf.settled_context(&supi).await? else {
        return Err(Problem::new(Cause::RESOURCE_CONTEXT_NOT_FOUND, amf.unregistered(&supi).detail()));
    };
    callback.check(context.gave_tickets, context.home, &NfType::UDM)?;
    if amf.node.rebind(&mut context.sdm_subscription, &headers) {
        amf.store_sdm_subscription(&supi, context.epoch, &context.sdm_subscription).await?;
    }
    let fetched = amf.fetch_data(&supi, context.home, context.profile.etag.as_deref(), priority::later()).await;
    let Some((data, etag)) = fetched.map_err(|problem| peer::inbound("UDM", &problem))? else {
        return Ok(StatusCode::NO_CONTENT);
    };
    if let Err(refusal) = amf.check_access(&data, context.home, context.class) {
        event!(amf.node, supi = supi, "is deregistering {supi}: {}", refusal.detail());
        Box::pin(amf.deregister(&supi, Some(context))).await?;
        return Ok(StatusCode::NO_CONTENT);
    }
    let profile = data.into_profile(etag);
    for session in context.sessions.values() {
        if profile.check_barring(session.slice, &session.dnn, session.route).is_err() {
            let released = Box::pin(amf.release_barred(&supi, &context, session)).await;
            released.map_err(|problem| peer::inbound("SMF", &problem))?;
        }
    }
    // Stored last, since its tag would keep a retry from seeing the change.
    let replace = |context: &mut UeContext| {
        if profile.mps != context.profile.mps {
            context.class = if profile.mps { Class::Mps } else { Class::Normal };
        }
        context.profile = profile.clone();
        Ok(())
    };
    amf.edit(&supi, replace).await?;
    Ok(StatusCode::NO_CONTENT)
}

async fn status_changed(
    State(amf): State<Arc<Amf>>,
    Path((supi, id, token)): Path<(String, String, String)>,
    callback: Callback,
    headers: HeaderMap,
    MendedJson(notification): MendedJson<StatusNotification>,
) -> Result<StatusCode, Problem> {
    let supi = wire::variable(&supi, "{supi}")?;
    let id = wire::variable(&id, "{id}")?;
    let token = wire::variable(&token, "{token}")?;
    if !callback.has_ticket()
        && let Some(context) = amf.context(&supi).await?
    {
        callback.check(context.gave_tickets, amf.node.plmn(), &NfType::SMF)?;
    }
    let is_known = if notification.is_released() {
        amf.drop_session_by_token(&supi, id, token, notification.status_info.cause.as_deref()).await?
    } else {
        amf.rebind_sm_context(&supi, id, token, &headers).await?
    };
    if !is_known {
        call::decide(Decision::Outdated);
    }
    Ok(StatusCode::NO_CONTENT)
}
