//! Reaching a UE through its AMF, or through another when that one is gone (6.5.2.3).

use std::{
    collections::HashMap,
    sync::Arc,
    time::{Duration, Instant},
};

use axum::{Router, extract::State, routing::post};
use http::{HeaderMap, Method, StatusCode};
use parking_lot::Mutex;
use sbi_common::{
    Discovery, Problem, Resource,
    call::{self, Procedure},
    client::Target,
    event,
    ids::{ApiRoot, NfType},
    nas::MessageType,
};
use serde::Deserialize;
use serde_json::{Value, json};

use super::{
    Smf,
    session::{Consumer, Reference, ServingAmf, Session},
};
use crate::{cause, guami::Guami, payload::Payload, peer, priority, quirks::MendedJson, wire::features};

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
    Router::new().route("/callbacks/amfs/amf-status", post(status_changed))
}

/// An AMF may have stored this URI from release 0.1.0. A member subscribes anew in each run, and so gets the
/// same notification with a ticket.
pub(super) fn routes_without_tickets() -> Router<Arc<Smf>> {
    Router::new().route("/callbacks/amf-status", post(StatusCode::NO_CONTENT))
}

/// BackupAmfInfo.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct BackupAmf {
    backup_amf: String,
}

pub(super) fn backup(backups: &[BackupAmf]) -> Option<String> {
    backups.first().map(|info| info.backup_amf.clone())
}

pub(super) fn serving_amf(id: &str, guami: Option<Guami>, backups: &[BackupAmf]) -> Result<ServingAmf, Problem> {
    let instance = id.parse().ok();
    if instance.is_none() {
        call::tolerate(
            "servingNfId is no NF instance id, so the AMF is reached at its callback's address",
            "TS 29.571 5.3.2",
        )?;
    }
    Ok(ServingAmf { instance, guami, backup: backup(backups) })
}

/// Who to try, in order: the serving AMF, its backup, and any of its set.
fn candidates(amf: &ServingAmf, status: Status) -> impl Iterator<Item = Discovery> + use<> {
    let any = || Discovery::service(SERVICE);
    let serving = amf.instance.filter(|_| !status.removed).map(|instance| any().instance(instance));
    let backup = status.successor.or_else(|| amf.backup.clone()).map(|name| any().with("target-nf-fqdn", name));
    let set = amf
        .guami
        .map(|guami| any().with("amf-region-id", guami.amf_id.region()).with("amf-set-id", guami.amf_id.set()));
    [serving, backup, set].into_iter().flatten()
}

impl Smf {
    /// Notes that an AMF is running, and subscribes to its status if it is new.
    pub(super) fn note_amf(self: &Arc<Self>, amf: &ServingAmf) {
        let Some((instance, guami)) = amf.instance.zip(amf.guami) else { return };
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
            self.node.spawn(Arc::clone(self).watch(Discovery::service(SERVICE).instance(instance), guami));
        }
    }

    async fn watch(self: Arc<Self>, amf: Discovery, guami: Guami) {
        let callbacks = self.callbacks.uri("/callbacks/amfs", self.node.plmn(), &NfType::AMF);
        let body = json!({ "amfStatusUri": format!("{callbacks}/amf-status"), "guamiList": [guami] });
        // With no binding: each member of the set subscribes, and hears, for itself.
        let subscribe =
            async { self.node.request(Method::POST, &amf, "/namf-comm/v1/subscriptions").json(&body).send().await };
        let (_, sent) = self.node.procedure(Procedure::new("AMF status subscription"), subscribe).await;
        if peer::accepted(sent).is_err() {
            self.amfs.0.lock().entry(guami).or_default().subscription_failed = Some(Instant::now());
        }
    }

    pub(super) fn status_callback(&self, uri: &str, headers: &HeaderMap) -> Result<Resource, Problem> {
        self.node.callback(uri, "Nsmf_PDUSession_smContextStatusNotification", NfType::AMF, headers)
    }

    /// N1N2MessageTransfer.
    pub(super) async fn send_to_ue(&self, session: &Session, payload: &Payload) -> Result<(), Problem> {
        let Consumer::Amf { amf, status: callback } = &session.consumer else { return Err(Reference::not_found()) };
        let mut body = json!({ "pduSessionId": session.reference.id, "supportedFeatures": features::communication() });
        if payload.has_n1(MessageType::RELEASE_COMMAND) {
            // An idle UE need not be paged for this (TS 23.502 4.3.4.2 step 3b).
            body["skipInd"] = true.into();
        }
        let parts = payload.attach_to_transfer(&mut body, session.slice);
        let path = format!("/{SERVICE}/v1/ue-contexts/{}/n1-n2-messages", session.reference.supi);
        let send = |target: Target| {
            let request = self.node.request(Method::POST, target, &path).related(&body, parts.clone());
            request.priority(priority::later().raised(1)).send()
        };
        let status = amf.guami.and_then(|guami| self.amfs.0.lock().get(&guami).cloned()).unwrap_or_default();
        let mut sent = Err(Problem::new(cause::PEER_NOT_RESPONDING, "the AMF has gone, and has named no other"));
        if let Some((root, _)) = ApiRoot::split_authority(callback.uri()).ok().filter(|_| amf.instance.is_none()) {
            sent = peer::accepted(send(Target::Root(&root)).await);
        }
        for target in candidates(amf, status) {
            if !sent.as_ref().is_err_and(peer::is_transient) {
                break;
            }
            sent = peer::accepted(send(Target::Discover(&target)).await);
        }
        // An AMF says with a 200 that it has skipped the message.
        match sent?.json::<Value>().unwrap_or_default()["cause"].as_str() {
            Some("N1_MSG_NOT_TRANSFERRED") => {
                Err(Problem::new(cause::UE_NOT_RESPONDING, "the AMF did not send the UE the message"))
            }
            _ => Ok(()),
        }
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

async fn status_changed(
    State(smf): State<Arc<Smf>>,
    MendedJson(notification): MendedJson<StatusChangeNotification>,
) -> StatusCode {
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
                let amf = guami.amf_id;
                event!(smf.node, amf = amf, "AMF {amf} is being removed: {new_amf} takes over its UEs");
            }
        }
    }
    StatusCode::NO_CONTENT
}
