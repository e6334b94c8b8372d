//! The connections that a node keeps to its peers (5.2.6).

use std::{
    sync::{Arc, atomic::Ordering::Relaxed},
    time::Duration,
};

use hashlink::LruCache;
use parking_lot::Mutex;
use tokio::time::{Instant, sleep_until};

use super::{
    SendError, Upstream,
    connection::{Link, Security},
};
use crate::{Node, ids::ApiRoot};

/// Peers that a pool remembers; the longest unused loses its connections first.
const PEERS: usize = 512;
/// More connections are opened, up to this many, while all are at their stream limit.
const MOST_LINKS: usize = 16;
/// A busy connection keeps this many requests in a row, so that they share system calls.
const RUN: usize = 64;
const FIRST_BACKOFF: Duration = Duration::from_millis(10);
const LONGEST_BACKOFF: Duration = Duration::from_millis(500);

pub(crate) struct Pool {
    security: Security,
    peers: Mutex<LruCache<Box<str>, Arc<Upstream>, foldhash::fast::RandomState>>,
}

impl Pool {
    pub(crate) fn new(tls: Option<Arc<rustls::ClientConfig>>, export: crate::transport::KeyExport) -> Self {
        Self { security: Security { tls, export }, peers: LruCache::with_hasher(PEERS, Default::default()).into() }
    }

    pub(super) fn tls(&self) -> Option<Arc<rustls::ClientConfig>> {
        self.security.tls.clone()
    }

    pub(crate) fn upstream(&self, node: &Node, root: &ApiRoot) -> Arc<Upstream> {
        let mut peers = self.peers.lock();
        if let Some(known) = peers.get(root.origin()) {
            return known.clone();
        }
        let classes = node.config().overload.dscp.iter().map(|class| Some(class.dscp)).chain([None]);
        let links = classes.map(|dscp| Arc::new(Links::new(root.clone(), self.security.clone(), dscp)));
        let upstream = Arc::new(Upstream::new(node, root, links.collect()));
        peers.insert(root.origin().into(), upstream.clone());
        upstream
    }

    /// The peer, if anything has been sent to it.
    pub(crate) fn known(&self, root: &ApiRoot) -> Option<Arc<Upstream>> {
        self.peers.lock().peek(root.origin()).cloned()
    }

    /// The apiRoot of a known peer that is written exactly so, which saves parsing it.
    pub(crate) fn root_written(&self, text: &str) -> Option<ApiRoot> {
        self.peers.lock().peek(text).map(|peer| &peer.root).filter(|root| root.as_str() == text).cloned()
    }
}

/// The connections to one peer for one traffic class.
pub(super) struct Links {
    to: ApiRoot,
    security: Security,
    dscp: Option<u8>,
    open: Mutex<Open>,
    /// Held while connecting, so that requests share one attempt.
    dialer: Arc<tokio::sync::Mutex<Dialer>>,
}

#[derive(Default)]
struct Open {
    links: Vec<Arc<Link>>,
    current: usize,
    run: usize,
}

#[derive(Default)]
struct Dialer {
    failures: u32,
    last_failure: Option<(Instant, SendError)>,
}

impl Dialer {
    /// When the next attempt may start, if the last one failed.
    fn backoff(&self) -> Option<Instant> {
        let wait = (FIRST_BACKOFF * (1 << self.failures.min(10)) / 2).min(LONGEST_BACKOFF);
        self.last_failure.as_ref().map(|(at, _)| *at + wait)
    }
}

impl Links {
    fn new(to: ApiRoot, security: Security, dscp: Option<u8>) -> Self {
        Self { to, security, dscp, open: Mutex::default(), dialer: Arc::default() }
    }

    /// An open connection, if there is one. Further ones are opened in the background.
    pub(super) fn pick(self: &Arc<Self>, node: &Node) -> Option<Arc<Link>> {
        let mut open = self.open.lock();
        open.links.retain(|link| !link.is_retired());
        let count = open.links.len();
        let current = open.links.get(open.current.checked_rem(count)?)?;
        if current.in_flight.load(Relaxed) == 0 || current.is_full() || open.run >= RUN {
            let mut others = (1..=count).map(|step| (open.current + step) % count);
            let next = others.find(|&index| !open.links[index].is_full());
            (open.current, open.run) = (next.unwrap_or(open.current + 1), 0);
        }
        open.run += 1;
        let link = open.links[open.current % count].clone();
        drop(open);
        let wants_more = count < node.config().limits.connections_per_peer || link.is_full();
        if wants_more
            && count < MOST_LINKS
            && let Ok(mut dialer) = self.dialer.clone().try_lock_owned()
        {
            let (links, owner) = (self.clone(), node.clone());
            node.spawn(async move { drop(links.dial(&owner, &mut dialer).await) });
        }
        Some(link)
    }

    /// Waits for a connection. After a failure that includes the backoff, so a peer that has come
    /// back is never taken for dead.
    pub(super) async fn connect(self: &Arc<Self>, node: &Node) -> Result<Arc<Link>, SendError> {
        let asked = Instant::now();
        let mut dialer = self.dialer.lock().await;
        if let Some(link) = self.pick(node) {
            return Ok(link);
        }
        match &dialer.last_failure {
            Some((at, error)) if *at > asked => Err(error.clone()),
            _ => self.dial(node, &mut dialer).await,
        }
    }

    async fn dial(&self, node: &Node, dialer: &mut Dialer) -> Result<Arc<Link>, SendError> {
        if let Some(until) = dialer.backoff() {
            sleep_until(until).await;
        }
        let opened = Link::open(node, &self.to, &self.security, self.dscp).await.map(Arc::new);
        match &opened {
            Ok(link) => {
                *dialer = Dialer::default();
                self.open.lock().links.push(link.clone());
            }
            Err(error) => {
                dialer.failures = dialer.failures.saturating_add(1);
                dialer.last_failure = Some((Instant::now(), error.clone()));
            }
        }
        opened
    }
}
