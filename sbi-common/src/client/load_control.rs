//! The client's side of load and overload control: what it learns from peers, and what it holds back.

use http::HeaderMap;
use tokio::time::Instant;

use super::{Client, upstream::Upstream};
use crate::{
    headers::{Entity, HeaderError, HeaderMapExt, Lci, Oci, ProducerId, Scope, Timestamp, name},
    ids::{ApiRoot, NfInstanceId, NfType, Priority},
    overload::{ABATED, PeerLoad, RequestScope, Throttling, is_within_limits},
    retry::{FarEnd, RequestClass},
    security::PeerCertificate,
    selection::{Candidate, PeerStates, Usage},
};

const CLOCK_SLACK_SECONDS: i64 = 300;

/// Who sent an LCI or OCI.
#[derive(Clone, Copy)]
pub(crate) enum LoadSource<'a> {
    /// A peer that this node chose to call, with the NF instance that was to serve the request.
    Upstream { upstream: &'a Upstream, class: RequestClass<'a>, instance: Option<NfInstanceId> },
    /// A client, with its certificate if there is TLS.
    Client(Option<&'a PeerCertificate>),
}

impl LoadSource<'_> {
    /// Any client could otherwise silence any producer, and a date in the future could never be
    /// superseded. An SCP that does not abate the overload itself is believed about those it speaks for.
    fn is_believed(self, scope: &Scope, at: Timestamp, is_abated: bool) -> bool {
        let speaks_for_others = |client: &PeerCertificate| !is_abated && client.nf_types.contains(&NfType::SCP);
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
        let is_entitled =
            if let Self::Client(Some(client)) = self { is_own(client) || speaks_for_others(client) } else { true };
        is_entitled && at.unix() <= Timestamp::now().unix() + CLOCK_SLACK_SECONDS
    }

    /// A service instance that comes without its NF instance belongs to the last known one (6.4.3.4.5.2.1).
    fn complete(self, scope: &mut Scope, headers: &HeaderMap) {
        if let Entity::ServiceInstance { instance: unnamed @ None, .. } = &mut scope.entity {
            *unnamed = match self {
                Self::Upstream { instance, .. } => {
                    headers.typed::<ProducerId>().ok().flatten().map(|producer| producer.instance).or(instance)
                }
                Self::Client(certificate) => certificate.and_then(|client| client.instance_id),
            };
        }
    }
}

impl Client {
    /// Keeps the LCI and OCI of a message. `as_consumer` is whether its sender spoke as a consumer.
    pub(crate) fn learn_load(&self, source: LoadSource<'_>, headers: &HeaderMap, as_consumer: bool, now: Instant) {
        let mechanisms = &self.config().mechanisms;
        if mechanisms.load_control
            && let Err(error) = self.learn_lci(source, headers)
        {
            self.note_malformed(source, &error, "5.2.3.2.10");
        }
        if mechanisms.overload_control
            && headers.contains_key(name::OCI)
            && let Err(error) = self.learn_oci(source, headers, as_consumer, now)
        {
            self.note_malformed(source, &error, "5.2.3.2.9");
        }
    }

    fn learn_lci(&self, source: LoadSource<'_>, headers: &HeaderMap) -> Result<(), HeaderError> {
        let Some(mut lci) = headers.typed::<Lci>()? else { return Ok(()) };
        lci.0.iter_mut().for_each(|element| source.complete(&mut element.scope, headers));
        lci.0.retain(|element| {
            is_within_limits(&element.scope) && source.is_believed(&element.scope, element.timestamp, true)
        });
        if let LoadSource::Upstream { upstream, .. } = source {
            lci.0.iter().for_each(|element| upstream.heard.lock().note_proxy(&element.scope.entity));
        }
        self.peer_loads.lock().learn_load(lci);
        Ok(())
    }

    fn learn_oci(
        &self,
        source: LoadSource<'_>,
        headers: &HeaderMap,
        as_consumer: bool,
        now: Instant,
    ) -> Result<(), HeaderError> {
        if let LoadSource::Upstream { upstream, class, .. } = source
            && upstream.heard.lock().is_repeat(&headers.get_all(name::OCI), class)
        {
            return Ok(());
        }
        let is_abated = headers.contains_key(ABATED);
        let mut oci = headers.typed::<Oci>()?.unwrap_or_default();
        oci.0.iter_mut().for_each(|element| source.complete(&mut element.scope, headers));
        oci.0.retain(|element| {
            is_within_limits(&element.scope) && source.is_believed(&element.scope, element.timestamp, is_abated)
        });
        if let LoadSource::Upstream { upstream, class, .. } = source {
            let mut heard = upstream.heard.lock();
            oci.0.iter().rev().for_each(|element| heard.note_overloaded(&element.scope.entity, class));
        }
        self.peer_loads.lock().learn_overload(oci, as_consumer, is_abated, now);
        Ok(())
    }

    /// The server has already noted what is wrong with a request's headers.
    fn note_malformed(&self, source: LoadSource<'_>, error: &HeaderError, clause: &'static str) {
        if let LoadSource::Upstream { upstream, .. } = source {
            self.monitor.finding(&upstream.name, &error.to_string(), clause);
        }
    }

    /// Whether an OCI is held that only a target's profile can match it with.
    pub(crate) fn needs_profiles(&self, now: Instant) -> bool {
        self.peer_loads.lock().needs_profiles(now)
    }

    /// Decides whether overload control keeps a request from its class's far end. `subject` gives the
    /// entities that the far end is known to be, and what the request is about; it is called only under an OCI.
    pub(crate) fn throttles<'a>(
        &self,
        upstream: &Upstream,
        mut class: RequestClass<'_>,
        now: Instant,
        subject: impl FnOnce() -> (Vec<Entity>, RequestScope<'a>),
    ) -> Option<Throttling> {
        let mechanisms = &self.config().mechanisms;
        if !mechanisms.priority {
            // As the least urgent, no request is spared.
            class.priority = Priority::new(31).unwrap_or_default();
        }
        if mechanisms.adaptive_throttling && upstream.health.lock().must_wait(class, now) {
            return Some(Throttling::RetryAfter);
        }
        let mut peer_loads = self.peer_loads.lock();
        if mechanisms.overload_control && peer_loads.has_overload(now) {
            let (entities, scope) = subject();
            if let Some(reduction) = peer_loads.reduction(&entities, &scope, now) {
                // The peer has said how much it wants, so there is nothing to infer from its rejections.
                upstream.health.lock().forget_rejections(class, now);
                let overloaded = peer_loads.withholds(&entities, &scope, class.priority, now);
                return overloaded.map(|entity| Throttling::Oci { reduction, entity });
            }
        }
        drop(peer_loads);
        let mut health = upstream.health.lock();
        if mechanisms.adaptive_throttling
            && let Some(throttling) = health.throttles(class, now)
        {
            return Some(throttling);
        }
        if class.far_end == FarEnd::NextHop {
            health.on_send(now);
        }
        None
    }

    /// The load that a proxy has reported for itself.
    pub(crate) fn proxy_load(&self, proxy: &ApiRoot, now: Instant) -> Option<u8> {
        let entities = self.upstreams.known(proxy)?.proxy_entities();
        Some(self.peer_loads.lock().load(&entities, &RequestScope::default(), now)?.percent)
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

impl KnownPeers<'_> {
    fn api(&self) -> Option<&str> {
        self.scope.service.as_deref().filter(|_| self.scope.callback.is_none())
    }
}

impl PeerStates for KnownPeers<'_> {
    fn is_set_aside(&self, candidate: &Candidate) -> bool {
        self.client.upstreams.is_set_aside(&candidate.root, self.api(), self.now)
    }

    fn is_busy(&self, candidate: &Candidate) -> bool {
        let upstream = self.client.upstreams.known(&candidate.root);
        upstream.is_some_and(|upstream| upstream.health.lock().is_busy(self.api(), self.now))
            || self.client.peer_loads.lock().reduction(&candidate.entities, &self.scope, self.now).is_some()
    }

    /// The newer of the LCI and the load in the profile counts (6.3.3.1). A load with no timestamp is the older.
    fn usage(&self, candidate: &Candidate) -> Usage {
        if !self.client.config().mechanisms.load_control {
            return Usage::default();
        }
        let reported = self.client.peer_loads.lock().load(&candidate.entities, &self.scope, self.now);
        let is_outdated = |lci: &PeerLoad| {
            lci.relative_capacity.is_none() && candidate.load.is_some() && candidate.load_at > Some(lci.at)
        };
        match reported.filter(|lci| !is_outdated(lci)) {
            Some(lci) => Usage { load: Some(lci.percent), relative_capacity: lci.relative_capacity },
            None => Usage { load: candidate.load, relative_capacity: None },
        }
    }
}
