//! The client's side of load and overload control: what it learns from peers, and what it holds back.

use std::collections::HashSet;

use http::{HeaderMap, HeaderValue};
use tokio::time::Instant;

use super::{Client, upstream::Upstream};
use crate::{
    headers::{Entity, HeaderError, HeaderMapExt, Lci, Oci, Scope, Timestamp, name},
    ids::{ApiRoot, Priority},
    overload::{RequestScope, Throttling, breadth, is_within_limits},
    retry::RequestClass,
    security::PeerCertificate,
    selection::{Candidate, PeerStates},
};

const CLOCK_SLACK_SECONDS: i64 = 300;
/// Entities that are remembered for each peer.
const ENTITIES: usize = 32;

/// Who sent an LCI or OCI.
#[derive(Clone, Copy)]
pub(crate) enum LoadSource<'a> {
    /// A peer that this node chose to call.
    Upstream(&'a Upstream),
    /// A client, with its certificate if there is TLS.
    Client(Option<&'a PeerCertificate>),
}

impl LoadSource<'_> {
    /// Any client could otherwise silence any producer, and a date in the future could never be
    /// superseded.
    fn is_believed(self, scope: &Scope, at: Timestamp) -> bool {
        let is_own = |client: &PeerCertificate| match &scope.entity {
            Entity::Instance(id) | Entity::ServiceInstance { instance: Some(id), .. } => {
                client.instance_id == Some(*id)
            }
            Entity::Scp(fqdn) | Entity::Sepp(fqdn) => client.fqdns.contains(fqdn),
            Entity::CallbackUris(uris) => uris.iter().all(|uri| {
                ApiRoot::split_authority(uri).is_ok_and(|(root, _)| client.fqdns.iter().any(|fqdn| fqdn == root.host()))
            }),
            _ => false,
        };
        let is_entitled = if let Self::Client(Some(client)) = self { is_own(client) } else { true };
        is_entitled && at.unix() <= Timestamp::now().unix() + CLOCK_SLACK_SECONDS
    }
}

impl Client {
    /// Keeps the LCI and OCI of a message. `as_consumer` is whether its sender spoke as a consumer.
    pub(crate) fn learn_load(&self, source: LoadSource<'_>, headers: &HeaderMap, as_consumer: bool, now: Instant) {
        let mechanisms = &self.config().mechanisms;
        let upstream = if let LoadSource::Upstream(upstream) = source { Some(upstream) } else { None };
        // The server has already noted what is wrong with a request's headers.
        let malformed = |error: HeaderError, clause| {
            if let Some(upstream) = upstream {
                self.monitor.finding(&upstream.name, &error.to_string(), clause);
            }
        };
        if mechanisms.load_control {
            match headers.typed::<Lci>() {
                Ok(None) => {}
                Ok(Some(mut lci)) => {
                    lci.0.retain(|element| source.is_believed(&element.scope, element.timestamp));
                    self.peer_loads.lock().learn_load(lci);
                }
                Err(error) => malformed(error, "5.2.3.2.10"),
            }
        }
        let fields = headers.get_all(name::OCI);
        // An overloaded peer repeats its OCI in every response.
        let is_repeat = || upstream.is_some_and(|upstream| upstream.received_oci.lock().fields.iter().eq(&fields));
        if !mechanisms.overload_control || fields.iter().next().is_none() || is_repeat() {
            return;
        }
        let mut oci = match headers.typed::<Oci>() {
            Ok(oci) => oci.unwrap_or_default(),
            Err(error) => return malformed(error, "5.2.3.2.9"),
        };
        oci.0.retain(|element| source.is_believed(&element.scope, element.timestamp));
        if let Some(upstream) = upstream {
            let mut received = upstream.received_oci.lock();
            // Copies, because a slice would keep the connection's whole read buffer alive.
            received.fields =
                fields.iter().filter_map(|field| HeaderValue::from_bytes(field.as_bytes()).ok()).collect();
            let scopes = oci.0.iter().map(|element| &element.scope).filter(|scope| is_within_limits(scope));
            received.entities.splice(..0, scopes.map(|scope| scope.entity.clone()));
            received.entities.sort_by_key(breadth);
            let mut seen = HashSet::new();
            received.entities.retain(|entity| seen.len() < ENTITIES && seen.insert(entity.clone()));
        }
        self.peer_loads.lock().learn_overload(oci, as_consumer, now);
    }

    /// Decides whether overload control keeps a request from a peer. `subject` gives the entities
    /// that the peer is known to be, and what the request is about; it is called only under an OCI.
    pub(crate) fn throttles<'a>(
        &self,
        upstream: &Upstream,
        class: RequestClass<'_>,
        now: Instant,
        subject: impl FnOnce() -> (Vec<Entity>, RequestScope<'a>),
    ) -> Option<Throttling> {
        let mechanisms = &self.config().mechanisms;
        let priority = if mechanisms.priority { class.priority } else { Priority::DEFAULT };
        if mechanisms.adaptive_throttling && upstream.health.lock().must_wait(class, mechanisms.priority, now) {
            return Some(Throttling::RetryAfter);
        }
        let mut peer_loads = self.peer_loads.lock();
        if mechanisms.overload_control && peer_loads.has_overload(now) {
            let (entities, scope) = subject();
            if let Some(reduction) = peer_loads.reduction(&entities, &scope, now) {
                // The peer has said how much it wants, so there is nothing to infer from its rejections.
                upstream.health.lock().forget_rejections(now);
                let overloaded = peer_loads.withholds(&entities, &scope, priority, now);
                return overloaded.map(|entity| Throttling::Oci { reduction, entity });
            }
        }
        drop(peer_loads);
        let mut health = upstream.health.lock();
        if mechanisms.adaptive_throttling
            && let Some(throttling) = health.throttles(priority, now)
        {
            return Some(throttling);
        }
        health.on_send(now);
        None
    }

    /// What selection needs to know of the peers, for one request.
    pub(crate) fn peer_states<'a>(&'a self, scope: RequestScope<'a>, now: Instant) -> impl PeerStates + 'a {
        KnownPeers { client: self, scope, now }
    }
}

struct KnownPeers<'a> {
    client: &'a Client,
    scope: RequestScope<'a>,
    now: Instant,
}

impl PeerStates for KnownPeers<'_> {
    fn is_set_aside(&self, candidate: &Candidate) -> bool {
        self.client.upstreams.is_set_aside(&candidate.root, self.now)
    }

    fn is_busy(&self, candidate: &Candidate) -> bool {
        self.client.upstreams.known(&candidate.root).is_some_and(|upstream| upstream.health.lock().is_busy(self.now))
            || self.client.peer_loads.lock().reduction(&candidate.entities, &self.scope, self.now).is_some()
    }

    fn load(&self, candidate: &Candidate) -> Option<u8> {
        if !self.client.config().mechanisms.load_control {
            return None;
        }
        self.client.peer_loads.lock().load(&candidate.entities, &self.scope, self.now).or(candidate.load)
    }
}
