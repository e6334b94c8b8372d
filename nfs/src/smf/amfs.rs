//! Reaching a UE through its AMF, or through another when that one is gone (6.5.2.3).

use std::{
    collections::HashMap,
    sync::Arc,
    time::{Duration, Instant},
};

use axum::{Router, extract::State, routing::post};
use http::{Method, StatusCode};
use parking_lot::Mutex;
use sbi_common::{Discovery, Problem, call::Procedure, server::Json};
use serde::Deserialize;
use serde_json::json;

use super::{
    Smf,
    session::{Consumer, Reference, ServingAmf, Session},
};
use crate::{
    guami::Guami,
    nas::Message,
    peer, priority,
    wire::{self, PartRef, features},
};

const SERVICE: &str = "namf-comm";
const MAX_AMFS: usize = 256;

/// How long to leave an AMF alone after it has failed to take a status subscription.
const RESUBSCRIBE_AFTER: Duration = Duration::from_secs(60);

/// The AMFs whose status this member has asked to hear of. Losing it costs only a failed request.
#[derive(Default)]
pub(super) struct AmfStatuses(Mutex<HashMap<Guami, Status>>);

#[derive(Clone, Default)]
struct Status {
    removed: bool,
    /// The AMF that it named to take over.
    successor: Option<String>,
    subscription_failed: Option<Instant>,
}

pub(super) fn routes() -> Router<Arc<Smf>> {
    Router::new().route("/callbacks/amf-status", post(status_changed))
}

/// Who to try, in order: the serving AMF, its backup, and any of its set.
fn candidates(amf: &ServingAmf, status: Status) -> impl Iterator<Item = Discovery> + use<> {
    let any = || Discovery::service(SERVICE);
    let serving = (!status.removed).then(|| any().instance(amf.instance));
    let backup = status.successor.or_else(|| amf.backup.clone()).map(|name| any().with("target-nf-fqdn", name));
    let set = amf
        .guami
        .map(|guami| any().with("amf-region-id", guami.amf_id.region()).with("amf-set-id", guami.amf_id.set()));
    [serving, backup, set].into_iter().flatten()
}

impl Smf {
    /// Notes that an AMF is running, and subscribes to its status if it is new.
    pub(super) fn note_amf(self: &Arc<Self>, amf: &ServingAmf) {
        let Some(guami) = amf.guami else { return };
        let mut watched = self.amfs.0.lock();
        let must_subscribe = match watched.get_mut(&guami) {
            Some(status) => {
                status.removed = false;
                status.successor = None;
                status.subscription_failed.take_if(|failed| failed.elapsed() > RESUBSCRIBE_AFTER).is_some()
            }
            None => watched.len() < MAX_AMFS && watched.insert(guami, Status::default()).is_none(),
        };
        if must_subscribe {
            self.node.spawn(Arc::clone(self).watch(Discovery::service(SERVICE).instance(amf.instance), guami));
        }
    }

    async fn watch(self: Arc<Self>, amf: Discovery, guami: Guami) {
        let body =
            json!({ "amfStatusUri": format!("{}/callbacks/amf-status", self.node.api_root()), "guamiList": [guami] });
        // With no binding: each member of the set subscribes, and hears, for itself.
        let subscribe =
            async { self.node.request(Method::POST, &amf, "/namf-comm/v1/subscriptions").json(&body).send().await };
        let (_, sent) = self.node.procedure(Procedure::new("AMF status subscription"), subscribe).await;
        if peer::accepted(sent).is_err() {
            self.amfs.0.lock().entry(guami).or_default().subscription_failed = Some(Instant::now());
        }
    }

    /// N1N2MessageTransfer.
    pub(super) async fn send_to_ue(&self, session: &Session, n1: &Message) -> Result<(), Problem> {
        let Consumer::Amf { amf, .. } = &session.consumer else { return Err(Reference::not_found()) };
        let body = json!({
            "n1MessageContainer": { "n1MessageClass": "SM", "n1MessageContent": PartRef::n1() },
            "pduSessionId": session.reference.id,
            "supportedFeatures": features::communication(),
        });
        let path = format!("/{SERVICE}/v1/ue-contexts/{}/n1-n2-messages", session.reference.supi);
        let status = amf.guami.and_then(|guami| self.amfs.0.lock().get(&guami).cloned()).unwrap_or_default();
        let mut result = Ok(());
        for target in candidates(amf, status) {
            let request = self.node.request(Method::POST, &target, &path).related(&body, wire::n1_parts(n1.encode()));
            result = peer::accepted(request.priority(priority::later().raised(1)).send().await).map(drop);
            if !result.as_ref().is_err_and(peer::is_transient) {
                break;
            }
        }
        result
    }
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct StatusChangeNotification {
    amf_status_info_list: Vec<StatusInfo>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct StatusInfo {
    guami_list: Vec<Guami>,
    status_change: String,
    target_amf_removal: Option<String>,
    target_amf_failure: Option<String>,
}

async fn status_changed(State(smf): State<Arc<Smf>>, Json(notification): Json<StatusChangeNotification>) -> StatusCode {
    let mut watched = smf.amfs.0.lock();
    for info in notification.amf_status_info_list {
        let removed = info.status_change == "AMF_UNAVAILABLE";
        let successor = info.target_amf_removal.or(info.target_amf_failure).filter(|_| removed);
        for guami in info.guami_list {
            let Some(status) = watched.get_mut(&guami) else { continue };
            status.removed = removed;
            status.successor = successor.clone();
            if removed {
                let new_amf = successor.as_ref().map_or("its set".into(), |name| smf.node.name_of(name));
                smf.node.event(format!("AMF {} is being removed: {new_amf} takes over its UEs", guami.amf_id));
            }
        }
    }
    StatusCode::NO_CONTENT
}
