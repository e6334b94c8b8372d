//! What the network starts: a changed subscription at the anchor, and its effects at a V-SMF.

use std::sync::Arc;

use axum::{
    Router,
    extract::{Path, State},
    routing::post,
};
use http::{HeaderMap, Method, StatusCode};
use sbi_common::{
    Problem, call,
    server::{Json, Related},
};
use serde::Deserialize;
use serde_json::json;

use super::{
    Smf,
    session::{Anchor, Consumer, Session},
};
use crate::{
    cause,
    nas::{self, Body, Change, Message},
    peer,
    reason::Decision,
    wire::{self, Ambr, ModificationNotification, StatusNotification},
};

pub(super) fn routes() -> Router<Arc<Smf>> {
    Router::new()
        .route("/callbacks/ues/{supi}/data-change", post(data_changed))
        .route("/callbacks/sessions/{reference}", post(released_at_home))
        .route("/callbacks/sessions/{reference}/modify", post(modified_at_home))
}

/// The data is fetched afresh, so notifications that cross or repeat do no harm.
async fn data_changed(
    State(smf): State<Arc<Smf>>,
    Path(supi): Path<String>,
    Json(_): Json<ModificationNotification>,
) -> Result<StatusCode, Problem> {
    let supi = wire::variable(&supi, "{supi}")?;
    for session in smf.table.of_ue(&supi).await?.into_iter().filter(|it| it.is_anchored_here() && !it.emergency) {
        match smf.subscribed(&supi, session.slice, &session.dnn, None).await {
            Ok(grant) if grant.ambr_mbps == session.grant.ambr_mbps => {}
            Ok(grant) => smf.set_ambr(session, grant.ambr_mbps).await?,
            Err(denial) if denial.status() == StatusCode::FORBIDDEN => {
                smf.release_session(&session).await?;
                smf.report_release(session, Some("REL_DUE_TO_SUBSCRIPTION_CHANGE"));
            }
            Err(problem) => return Err(problem),
        }
    }
    Ok(StatusCode::NO_CONTENT)
}

impl Smf {
    /// A network-requested modification. It is stored last, so that a retry repeats what failed.
    async fn set_ambr(&self, mut session: Session, mbps: u16) -> Result<(), Problem> {
        let change = Change { ambr_mbps: Some(mbps), five_qi: None };
        if let Consumer::VisitedSmf { update, .. } = &mut session.consumer {
            let body = json!({ "requestIndication": "NW_REQ_PDU_SES_MOD", "sessionAmbr": Ambr::of_mbps(mbps) });
            let sent = self.node.request(Method::POST, &*update, "/modify").json(&body).send().await;
            self.node.follow(update, &peer::accepted(sent).map_err(|problem| peer::inbound("V-SMF", &problem))?);
        } else {
            let body = Body::ModificationCommand(change);
            let command = Message { session: session.reference.id, transaction: nas::NO_TRANSACTION, body };
            self.send_to_ue(&session, &command).await.map_err(|problem| peer::inbound("AMF", &problem))?;
        }
        let save = |stored: &mut Session| {
            stored.grant.apply(change);
            if !session.serves_amf() {
                stored.consumer = session.consumer.clone();
            }
        };
        self.table.edit(&session.reference, save).await
    }
}

fn is_home_routed(session: &Session) -> bool {
    !session.is_anchored_here()
}

async fn released_at_home(
    State(smf): State<Arc<Smf>>,
    Path(reference): Path<String>,
    Json(notification): Json<StatusNotification>,
) -> Result<StatusCode, Problem> {
    match smf.table.find(&reference, is_home_routed).await {
        Ok(session) if notification.is_released() => {
            smf.table.remove(&session.reference).await?;
            if let Anchor::Home { pdu_session } = &session.anchor {
                smf.node.forget(pdu_session);
            }
            smf.report_release(session, notification.status_info.cause.as_deref());
        }
        Ok(_) => {}
        Err(problem) if problem.is(cause::CONTEXT_NOT_FOUND) => call::decide(Decision::Outdated),
        Err(problem) => return Err(problem),
    }
    Ok(StatusCode::NO_CONTENT)
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct VsmfUpdateData {
    request_indication: String,
    session_ambr: Option<Ambr>,
}

async fn modified_at_home(
    State(smf): State<Arc<Smf>>,
    Path(reference): Path<String>,
    headers: HeaderMap,
    Related { json: data, .. }: Related<VsmfUpdateData>,
) -> Result<StatusCode, Problem> {
    let mut session = smf.table.find(&reference, is_home_routed).await?;
    if let Anchor::Home { pdu_session } = &mut session.anchor
        && smf.node.rebind(pdu_session, &headers)
    {
        smf.table.edit(&session.reference, |stored| stored.anchor = session.anchor.clone()).await?;
    }
    // A release takes effect with the status notification that follows it.
    if let Some(ambr) = data.session_ambr.filter(|_| data.request_indication.ends_with("_MOD")) {
        smf.set_ambr(session, ambr.mbps().ok_or_else(|| wire::incorrect("/sessionAmbr", "it is not a bit rate"))?)
            .await?;
    }
    Ok(StatusCode::NO_CONTENT)
}
