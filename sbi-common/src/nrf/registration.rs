//! NFRegister, heartbeat and NFDeregister (TS 29.510 5.2.2).

use std::{net::IpAddr, time::Duration};

use chrono::{DateTime, SecondsFormat};
use futures_util::FutureExt;
use http::{Method, StatusCode};
use serde_json::{Map, Value, json};
use tokio::{
    sync::watch,
    time::{sleep, timeout},
};
use tokio_util::sync::CancellationToken;

use super::requests::{HOUSEKEEPING, NrfRequests, send};
use crate::{
    Problem,
    client::Reply,
    event,
    identity::{Api, Identity},
    ids::NfType,
    tasks::{ReadyHold, Tasks},
};

const FIRST_RETRY: Duration = Duration::from_millis(20);
const LONGEST_RETRY: Duration = Duration::from_secs(1);
/// With an NRF that wants no heartbeats, one is sent this often to find out if it has forgotten us.
const UNASKED_BEAT: Duration = Duration::from_secs(60);
/// A change of load that is reported without waiting for the next beat.
const LOAD_STEP: u8 = 20;

pub(crate) struct Registration {
    nrf: NrfRequests,
    tasks: Tasks,
}

impl Registration {
    pub(super) fn new(nrf: NrfRequests, tasks: Tasks) -> Self {
        Self { nrf, tasks }
    }

    /// Registers, and stays registered until a graceful stop. `more` has further attributes of the
    /// profile, and `load` is what heartbeats report.
    pub(crate) fn start(&self, more: Value, load: watch::Receiver<u8>) {
        let identity = self.nrf.identity();
        if identity.profile.set(profile(identity, more)).is_err() || identity.config.routing.nrfs.is_empty() {
            return;
        }
        // An SCP works without being registered.
        let hold = (identity.config.nf_type != NfType::SCP).then(|| self.tasks.hold_ready());
        let leaving = CancellationToken::new();
        let task = leaving.clone().run_until_cancelled_owned(stay_registered(self.nrf.clone(), load, hold));
        self.tasks.spawn(task.map(Option::unwrap_or_default));
        let nrf = self.nrf.clone();
        self.tasks.on_stop(move || async move {
            // A heartbeat after the deregistration would lead to a new registration.
            leaving.cancel();
            send(nrf.request(Method::DELETE, &path(&nrf)).priority(HOUSEKEEPING)).await.ok();
        });
    }
}

fn path(nrf: &NrfRequests) -> String {
    format!("/nnrf-nfm/v1/nf-instances/{}", nrf.config().instance_id)
}

async fn stay_registered(nrf: NrfRequests, mut load: watch::Receiver<u8>, mut hold: Option<ReadyHold>) {
    let mut retry = FIRST_RETRY;
    let mut last_failure = None;
    loop {
        let put = nrf.request(Method::PUT, &path(&nrf)).json(&nrf.identity().profile.get());
        match send(put.priority(HOUSEKEEPING)).await.and_then(Reply::ok) {
            Ok(reply) => {
                drop(hold.take());
                retry = FIRST_RETRY;
                last_failure = None;
                let period = period(&reply).unwrap_or(UNASKED_BEAT);
                tracing::info!(node = nrf.config().name, heartbeat_s = period.as_secs(), "is registered at the NRF");
                beat(&nrf, &mut load, period).await;
                event!(nrf.monitor(), "is unknown to the NRF and registers again");
            }
            Err(problem) => {
                // At the start the NRF is often a moment behind; that is not worth a line.
                if retry == LONGEST_RETRY && last_failure.replace(problem.status()) != Some(problem.status()) {
                    event!(warn: nrf.monitor(), status = problem.status().as_u16(), "cannot register: {problem}");
                }
                retry = (retry * 2).min(LONGEST_RETRY);
            }
        }
        sleep(retry).await;
    }
}

fn period(reply: &Reply) -> Option<Duration> {
    let seconds = reply.json::<Value>().ok()?.get("heartBeatTimer")?.as_u64()?;
    Some(Duration::from_secs(seconds.clamp(1, 24 * 3600)))
}

/// Beats until the NRF no longer knows this NF.
async fn beat(nrf: &NrfRequests, load: &mut watch::Receiver<u8>, mut period: Duration) {
    let mut reported_load = 0u8;
    let mut wait = period;
    let reports_load = nrf.config().mechanisms.load_control;
    loop {
        // A little early, and not in step with other NFs.
        let early = wait.mul_f64(0.75 + 0.15 * fastrand::f64());
        timeout(early, async {
            load.wait_for(|now| reports_load && now.abs_diff(reported_load) >= LOAD_STEP).await.map(drop)
        })
        .await
        .ok();
        reported_load = *load.borrow();
        let mut patch = vec![json!({ "op": "replace", "path": "/nfStatus", "value": "REGISTERED" })];
        patch.extend(reports_load.then(|| json!({ "op": "replace", "path": "/load", "value": reported_load })));
        let beat = nrf.request(Method::PATCH, &path(nrf)).json_patch(&patch).priority(HOUSEKEEPING).timeout(period);
        let outcome: Result<Reply, Problem> = send(beat).await.and_then(Reply::ok);
        wait = match outcome {
            Ok(reply) => {
                period = self::period(&reply).unwrap_or(period);
                period
            }
            Err(problem) if problem.status() == StatusCode::NOT_FOUND => return,
            Err(_) => LONGEST_RETRY.min(period),
        };
    }
}

fn profile(own: &Identity, more: Value) -> Map<String, Value> {
    let config = &own.config;
    let root = &own.api_root;
    let address = root.ip().or(Some(config.listen.ip())).filter(|address| !address.is_unspecified());
    let recovery_time = own.recovery_time.get().and_then(|time| DateTime::from_timestamp(time.unix(), 0));
    let mut profile = object(json!({
        "nfInstanceId": config.instance_id,
        "nfInstanceName": config.name,
        "nfType": config.nf_type,
        "nfStatus": "REGISTERED",
        "plmnList": [config.plmn],
        "fqdn": root.ip().is_none().then(|| root.host()),
        "interPlmnFqdn": root.plmn().map(|_| root.host()),
        "ipv4Addresses": address.filter(IpAddr::is_ipv4).map(|address| [address]),
        "ipv6Addresses": address.filter(IpAddr::is_ipv6).map(|address| [address]),
        "nfSetIdList": config.set.as_ref().map(|set| [set]),
        "scpDomains": Some(&config.routing.scp_domains).filter(|domains| !domains.is_empty()),
        "load": config.mechanisms.load_control.then_some(0),
        "recoveryTime": recovery_time.map(|time| time.to_rfc3339_opts(SecondsFormat::Secs, true)),
        "lcHSupportInd": config.mechanisms.load_control,
        "olcHSupportInd": config.mechanisms.overload_control,
    }));
    let services: Vec<_> = own.apis.get().into_iter().flatten().map(|api| service(own, api, address)).collect();
    if !services.is_empty() {
        // The map replaced the array in Release 16, but some NRFs still read only the array.
        let by_id = services.iter().map(|(id, service)| (id.clone(), service.clone()));
        profile.insert("nfServiceList".into(), Value::Object(by_id.collect()));
        profile.insert("nfServices".into(), services.into_iter().map(|(_, service)| service).collect());
    }
    profile.extend(object(more));
    profile.extend(config.profile.clone());
    profile
}

fn service(own: &Identity, api: &Api, address: Option<IpAddr>) -> (String, Value) {
    let config = &own.config;
    let root = &own.api_root;
    let id = config.service_instance(api.name());
    let prefix = Some(root.prefix()).filter(|prefix| !prefix.is_empty());
    let end_point = object(json!({
        "ipv4Address": address.filter(IpAddr::is_ipv4),
        "ipv6Address": address.filter(IpAddr::is_ipv6),
        "port": root.port_or_default(),
    }));
    let service = object(json!({
        "serviceInstanceId": id,
        "serviceName": api.name(),
        "versions": [{ "apiVersionInUri": format!("v{}", api.major), "apiFullVersion": api.full_version }],
        "scheme": if root.is_tls() { "https" } else { "http" },
        "nfServiceStatus": "REGISTERED",
        "ipEndPoints": [end_point],
        "apiPrefix": prefix,
        "callbackUriPrefixList": prefix.map(|prefix| json!([{ "callbackUriPrefix": prefix, "notificationTypes": [] }])),
        "nfServiceSetIdList": [config.service_set(api.name())],
        "supportedFeatures": Some(&api.features).filter(|features| !features.is_empty()),
        "oauth2Required": (config.token_verifier.is_some() && !api.is_open).then_some(true),
    }));
    (id, service.into())
}

/// The attributes that are not null.
fn object(value: Value) -> Map<String, Value> {
    let Value::Object(mut object) = value else { return Map::new() };
    object.retain(|_, value| !value.is_null());
    object
}
