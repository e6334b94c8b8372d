//! NFStatusSubscribe, which keeps cached discovery results fresh (TS 29.510 5.2.2.5).

use std::{collections::HashMap, sync::Arc, time::Duration};

use chrono::{DateTime, SecondsFormat, Utc};
use http::{Method, header::LOCATION};
use parking_lot::Mutex;
use serde_json::{Value, json};
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;

use super::{
    requests::{HOUSEKEEPING, NrfRequests, send},
    results::{self, Results},
};
use crate::{
    Problem, Request,
    client::Reply,
    clock,
    config::NodeConfig,
    ids::{NfInstanceId, NfType},
    message::{decoded_body, from_json, header_text},
    tasks::Tasks,
};

/// Where every node takes the NRF's notifications.
pub(crate) const STATUS_CALLBACK: &str = "/nnrf-callback/v1/nf-status";

const TYPES: usize = 64;
const VALIDITY: Duration = Duration::from_secs(600);
const RETRY: Duration = Duration::from_secs(15);
/// How long the first discovery of a type waits for its subscription.
const SUBSCRIBE_TIMEOUT: Duration = Duration::from_millis(500);

pub(super) struct Subscriptions {
    nrf: NrfRequests,
    tasks: Tasks,
    results: Arc<Results>,
    /// For each NF type, a token that is cancelled once the first attempt to subscribe has ended.
    first_attempts: Mutex<HashMap<NfType, CancellationToken>>,
}

impl Subscriptions {
    pub(super) fn new(nrf: NrfRequests, tasks: Tasks, results: Arc<Results>) -> Self {
        Self { nrf, tasks, results, first_attempts: Mutex::default() }
    }

    /// Subscribes before the first discovery, so that no change falls between the two.
    pub(super) async fn subscribe(&self, nf_type: &NfType) {
        let tried = {
            let mut first_attempts = self.first_attempts.lock();
            if first_attempts.len() >= TYPES && !first_attempts.contains_key(nf_type) {
                return;
            }
            first_attempts.entry(nf_type.clone()).or_insert_with(|| self.start(nf_type.clone())).clone()
        };
        timeout(SUBSCRIBE_TIMEOUT, tried.cancelled()).await.ok();
        // Only the first discovery waits for an NRF that is slow.
        tried.cancel();
    }

    fn start(&self, nf_type: NfType) -> CancellationToken {
        let tried = CancellationToken::new();
        let current = Arc::new(Mutex::new(None));
        self.tasks.spawn(stay_subscribed(
            self.nrf.clone(),
            self.results.clone(),
            nf_type,
            current.clone(),
            tried.clone(),
        ));
        let nrf = self.nrf.clone();
        self.tasks.on_stop(move || async move {
            let path = current.lock().take();
            if let Some(path) = path {
                send(nrf.request(Method::DELETE, &path).priority(HOUSEKEEPING)).await.ok();
            }
        });
        tried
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

/// `current` gets the path of the subscription in force.
async fn stay_subscribed(
    nrf: NrfRequests,
    results: Arc<Results>,
    nf_type: NfType,
    current: Arc<Mutex<Option<String>>>,
    tried: CancellationToken,
) {
    loop {
        let subscription = json!({
            "nfStatusNotificationUri": format!("{}{STATUS_CALLBACK}", nrf.identity().api_root),
            "subscrCond": { "nfType": nf_type },
            "reqNfType": nrf.config().nf_type,
            "reqNfInstanceId": nrf.config().instance_id,
            "validityTime": validity_time(),
        });
        let post = nrf.request(Method::POST, "/nnrf-nfm/v1/subscriptions").json(&subscription);
        let subscribed = send(post.priority(HOUSEKEEPING)).await.and_then(Reply::ok);
        if tried.is_cancelled() && subscribed.is_ok() {
            // Changes may have been missed since the results were fetched.
            results::expire(&results, Some(&nf_type), None);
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
            clock::sleep(renewal(&reply)).await;
            let renew = json!([{ "op": "replace", "path": "/validityTime", "value": validity_time() }]);
            match send(nrf.request(Method::PATCH, &path).json_patch(&renew).priority(HOUSEKEEPING))
                .await
                .and_then(Reply::ok)
            {
                Ok(renewed) => reply = renewed,
                Err(_) => break,
            }
        }
    }
}

/// What an NFStatusNotify is about.
pub(super) struct StatusChange {
    pub nf_type: Option<NfType>,
    pub instance: Option<NfInstanceId>,
    pub is_deregistration: bool,
}

impl StatusChange {
    pub(super) fn read(request: &Request, config: &NodeConfig) -> Result<Self, Problem> {
        let notification: Value =
            from_json(&decoded_body(request.headers(), request.body(), config.limits.body_bytes)?)?;
        Ok(Self {
            nf_type: notification["nfProfile"]["nfType"].as_str().and_then(|nf_type| nf_type.parse().ok()),
            instance: notification["nfInstanceUri"].as_str().and_then(|uri| uri.rsplit('/').next()?.parse().ok()),
            is_deregistration: notification["event"] == "NF_DEREGISTERED",
        })
    }
}
