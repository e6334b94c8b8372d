//! The next hops that a node has sent to.

use std::sync::Arc;

use hashlink::LruCache;
use parking_lot::Mutex;
use tokio::time::Instant;

use super::{connection::Connector, heard_scopes::HeardScopes, pool::Pool};
use crate::{
    directory::ExternalNode,
    headers::Entity,
    ids::ApiRoot,
    monitor::{Counts, Monitor},
    retry::{PeerHealth, RequestClass},
};

/// Peers that a node remembers; the longest unused loses its connections first.
const PEERS: usize = 512;

/// One next hop: its connections, and what is known of it.
pub(crate) struct Upstream {
    pub name: Arc<str>,
    /// Whether it is an external node or a mock, or an unknown address that may be one.
    pub(super) is_under_test: bool,
    pub(super) external: Option<Arc<ExternalNode>>,
    /// Its apiRoot, as it was first used.
    root: ApiRoot,
    pub(super) counts: Arc<Counts>,
    /// One for each DSCP class, then one for the rest.
    pub(super) pools: Vec<Arc<Pool>>,
    pub(super) health: Mutex<PeerHealth>,
    pub(super) heard: Mutex<HeardScopes>,
}

impl Upstream {
    /// Whom the OCIs from this peer were about, as far as they may serve such a request.
    pub(crate) fn producer_entities(&self, class: RequestClass<'_>) -> Vec<Entity> {
        self.heard.lock().producers(class)
    }

    /// The scopes that name this peer if it is a proxy.
    pub(crate) fn proxy_entities(&self) -> Vec<Entity> {
        match self.heard.lock().proxy() {
            Some(own) => vec![own.clone()],
            None => vec![Entity::Scp(self.root.host().to_owned()), Entity::Sepp(self.root.host().to_owned())],
        }
    }
}

pub(crate) struct Upstreams {
    pub(super) connector: Connector,
    monitor: Arc<Monitor>,
    by_origin: Mutex<LruCache<Box<str>, Arc<Upstream>, foldhash::fast::RandomState>>,
}

impl Upstreams {
    pub(super) fn new(connector: Connector, monitor: Arc<Monitor>) -> Self {
        Self { connector, monitor, by_origin: LruCache::with_hasher(PEERS, Default::default()).into() }
    }

    pub(crate) fn get(&self, root: &ApiRoot) -> Arc<Upstream> {
        let mut by_origin = self.by_origin.lock();
        if let Some(known) = by_origin.get(root.origin()) {
            return known.clone();
        }
        let config = &self.connector.config;
        let name = config.directory.name_at(root);
        let entry = config.directory.at(root);
        let classes = config.overload.dscp.iter().map(|class| Some(class.dscp)).chain([None]);
        let upstream = Arc::new(Upstream {
            counts: self.monitor.counts_to(&name),
            name,
            is_under_test: entry.as_ref().map_or_else(|| config.directory.has_external_nodes(), |it| it.is_under_test),
            external: entry.and_then(|entry| entry.external.clone()),
            root: root.clone(),
            pools: classes.map(|dscp| Arc::new(Pool::new(root.clone(), self.connector.clone(), dscp))).collect(),
            health: PeerHealth::new(Instant::now()).into(),
            heard: Mutex::default(),
        });
        by_origin.insert(root.origin().into(), upstream.clone());
        upstream
    }

    /// The peer, if anything has been sent to it.
    pub(super) fn known(&self, root: &ApiRoot) -> Option<Arc<Upstream>> {
        self.by_origin.lock().peek(root.origin()).cloned()
    }

    /// Whether other peers should be tried first, because this one or its `api` failed a moment ago.
    pub(crate) fn is_set_aside(&self, root: &ApiRoot, api: Option<&str>, now: Instant) -> bool {
        self.known(root).is_some_and(|upstream| upstream.health.lock().is_set_aside(api, now))
    }

    /// The apiRoot of a known peer that is written exactly so, which saves parsing it.
    pub(crate) fn root_written(&self, text: &str) -> Option<ApiRoot> {
        self.by_origin.lock().peek(text).map(|peer| &peer.root).filter(|root| root.as_str() == text).cloned()
    }
}
