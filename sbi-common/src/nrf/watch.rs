//! NFStatusSubscribe, which keeps cached discovery results fresh (TS 29.510 5.2.2.5).

use std::{collections::HashMap, time::Duration};

use chrono::{DateTime, SecondsFormat, Utc};
use http::{Method, StatusCode, header::LOCATION};
use parking_lot::Mutex;
use serde_json::{Value, json};
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;

use super::{HOUSEKEEPING, request, send};
use crate::{
    Node, Problem, Request, Response,
    client::Reply,
    ids::NfType,
    message::{self, decoded_body, from_json, header_text},
};

/// Where every node takes the NRF's notifications.
pub(crate) const STATUS_CALLBACK: &str = "/nnrf-callback/v1/nf-status";

const TYPES: usize = 64;
const VALIDITY: Duration = Duration::from_secs(600);
const RETRY: Duration = Duration::from_secs(15);
/// How long the first discovery of a type waits for its subscription.
const PATIENCE: Duration = Duration::from_millis(500);

/// For each NF type being watched, a token that is cancelled once the first attempt has ended.
#[derive(Default)]
pub(crate) struct Watches(Mutex<HashMap<NfType, CancellationToken>>);

impl Watches {
    /// Subscribes before the first discovery, so that no change falls between the two.
    pub(super) async fn watch(&self, node: &Node, nf_type: &NfType) {
        let tried = {
            let mut watches = self.0.lock();
            if watches.len() >= TYPES && !watches.contains_key(nf_type) {
                return;
            }
            let start = || {
                let tried = CancellationToken::new();
                node.spawn(stay_subscribed(node.clone(), nf_type.clone(), tried.clone()));
                tried
            };
            watches.entry(nf_type.clone()).or_insert_with(start).clone()
        };
        timeout(PATIENCE, tried.cancelled()).await.ok();
        tried.cancel();
    }
}

fn validity_time() -> String {
    (Utc::now() + VALIDITY).to_rfc3339_opts(SecondsFormat::Secs, true)
}

/// Half of the validity that the NRF granted.
fn renewal(reply: &Reply) -> Duration {
    let granted = reply.json::<Value>().ok().and_then(|body| {
        let until = DateTime::parse_from_rfc3339(body.get("validityTime")?.as_str()?).ok()?;
        (until.to_utc() - Utc::now()).to_std().ok()
    });
    granted.unwrap_or(VALIDITY).clamp(Duration::from_secs(2), VALIDITY) / 2
}

async fn stay_subscribed(node: Node, nf_type: NfType, tried: CancellationToken) {
    let current = std::sync::Arc::new(Mutex::new(None::<String>));
    let (leaver, last) = (node.clone(), current.clone());
    node.on_stop(move || async move {
        let path = last.lock().take();
        if let Some(path) = path {
            send(request(&leaver, None, Method::DELETE, &path).priority(HOUSEKEEPING)).await.ok();
        }
    });
    loop {
        let subscription = json!({
            "nfStatusNotificationUri": format!("{}{STATUS_CALLBACK}", node.api_root()),
            "subscrCond": { "nfType": nf_type },
            "reqNfType": node.config().nf_type,
            "reqNfInstanceId": node.instance_id(),
            "validityTime": validity_time(),
        });
        let post = request(&node, None, Method::POST, "/nnrf-nfm/v1/subscriptions").json(&subscription);
        let subscribed = send(post.priority(HOUSEKEEPING)).await.and_then(Reply::ok);
        if tried.is_cancelled() && subscribed.is_ok() {
            // Changes may have been missed since the results were fetched.
            node.router().discoveries.expire(Some(&nf_type), None);
        }
        tried.cancel();
        let Ok(mut reply) = subscribed else {
            sleep(RETRY).await;
            continue;
        };
        let id =
            header_text(reply.headers(), LOCATION).and_then(|location| location.rsplit('/').next()).unwrap_or_default();
        let path = format!("/nnrf-nfm/v1/subscriptions/{id}");
        *current.lock() = Some(path.clone());
        loop {
            sleep(renewal(&reply)).await;
            let renew = json!([{ "op": "replace", "path": "/validityTime", "value": validity_time() }]);
            match send(request(&node, None, Method::PATCH, &path).json_patch(&renew).priority(HOUSEKEEPING))
                .await
                .and_then(Reply::ok)
            {
                Ok(renewed) => reply = renewed,
                Err(_) => break,
            }
        }
    }
}

/// NFStatusNotify. It only makes results due for renewal, so a forged one can do no harm.
pub(crate) fn on_status_change(node: &Node, request: &Request) -> Result<Response, Problem> {
    let notification: Value =
        from_json(&decoded_body(request.headers(), request.body(), node.config().limits.body_bytes)?)?;
    let nf_type = notification["nfProfile"]["nfType"].as_str().and_then(|nf_type| nf_type.parse().ok());
    let instance = notification["nfInstanceUri"].as_str().and_then(|uri| uri.rsplit('/').next()?.parse().ok());
    node.router().discoveries.expire(nf_type.as_ref(), instance);
    if notification["event"] == "NF_DEREGISTERED" {
        node.router().registered.remove(instance);
    }
    Ok(message::empty(StatusCode::NO_CONTENT))
}
