//! The addresses of registered NFs, which a proxy relays to by default.

use std::time::Duration;

use futures_util::{StreamExt, stream};
use hashlink::LruCache;
use http::Method;
use parking_lot::Mutex;
use serde_json::Value;
use tokio::time::Instant;

use super::requests::{NrfRequests, send};
use crate::{
    client::Reply,
    ids::{ApiRoot, NfInstanceId},
};

const HOSTS: usize = 16_384;
/// A host that is not known makes the proxy read the registry, at most this often and this far.
const REREAD: Duration = Duration::from_secs(2);
const PROFILES: usize = 512;

pub(crate) struct RegisteredHosts {
    nrf: NrfRequests,
    hosts: Mutex<LruCache<String, Option<NfInstanceId>>>,
    last_read: tokio::sync::Mutex<Option<Instant>>,
}

impl RegisteredHosts {
    pub(super) fn new(nrf: NrfRequests) -> Self {
        Self { nrf, hosts: LruCache::new(HOSTS).into(), last_read: None.into() }
    }

    pub(super) fn add(&self, profiles: &[Value]) {
        for profile in profiles {
            let instance = profile["nfInstanceId"].as_str().and_then(|id| id.parse().ok());
            let mut found = Vec::new();
            collect_hosts(profile, false, &mut found);
            self.hosts.lock().extend(found.into_iter().map(|host| (host, instance)));
        }
    }

    pub(super) fn remove(&self, instance: Option<NfInstanceId>) {
        self.hosts.lock().retain(|_, owner| *owner != instance);
    }

    pub(crate) fn knows(&self, root: &ApiRoot) -> bool {
        self.hosts.lock().get(root.host()).is_some()
    }

    /// Like [`knows`](Self::knows), after reading the NRF's list (TS 29.510 5.2.2.8).
    pub(crate) async fn finds(&self, root: &ApiRoot) -> bool {
        let mut last_read = self.last_read.lock().await;
        if !self.knows(root) && last_read.is_none_or(|read| read.elapsed() >= REREAD) {
            let get = |path: String| async move {
                send(self.nrf.request(Method::GET, &path))
                    .await
                    .and_then(Reply::ok)
                    .and_then(|reply| reply.json::<Value>())
                    .ok()
            };
            let list = get(format!("/nnrf-nfm/v1/nf-instances?limit={PROFILES}")).await.unwrap_or_default();
            let links = list["_links"]["item"].as_array().into_iter().flatten().take(PROFILES);
            let ids = links.filter_map(|link| link["href"].as_str()?.rsplit('/').next()?.parse::<NfInstanceId>().ok());
            let paths: Vec<_> = ids.map(|id| format!("/nnrf-nfm/v1/nf-instances/{id}")).collect();
            let profiles: Vec<_> = stream::iter(paths).map(get).buffer_unordered(16).collect().await;
            self.add(&profiles.into_iter().flatten().collect::<Vec<_>>());
            *last_read = Some(Instant::now());
        }
        self.knows(root)
    }
}

/// Every name and address in a profile, its services and its default subscriptions.
fn collect_hosts(value: &Value, is_host: bool, hosts: &mut Vec<String>) {
    const HOST: [&str; 8] = [
        "fqdn",
        "interPlmnFqdn",
        "ipv4Addresses",
        "ipv6Addresses",
        "ipv4Address",
        "ipv6Address",
        "apiPrefix",
        "callbackUri",
    ];
    const PARENT: [&str; 4] = ["nfServices", "nfServiceList", "ipEndPoints", "defaultNotificationSubscriptions"];
    match value {
        Value::String(text) if is_host && !text.starts_with('/') => {
            let in_uri = ApiRoot::split_authority(text).ok().map(|(root, _)| root.host().to_owned());
            hosts.push(in_uri.unwrap_or_else(|| text.to_ascii_lowercase()));
        }
        Value::Array(items) => items.iter().for_each(|item| collect_hosts(item, is_host, hosts)),
        Value::Object(attributes) => {
            for (name, value) in attributes {
                let is_host = HOST.contains(&name.as_str());
                if is_host || PARENT.contains(&name.as_str()) || value.get("serviceName").is_some() {
                    collect_hosts(value, is_host, hosts);
                }
            }
        }
        _ => {}
    }
}
