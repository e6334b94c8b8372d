//! The LCI and OCI that a node holds from its peers (6.3.3.4, 6.4.3.4).

use std::{borrow::Cow, time::Duration};

use hashlink::LinkedHashMap;
use sbi_types::build;
use tokio::time::Instant;

use super::loss::Loss;
use crate::{
    admin::ControlInfo,
    headers::{Entity, Lci, Oci, OciElement, Scope, Timestamp},
    ids::{Priority, Snssai},
};

/// Entities in each table, and scopes for each entity. The longest unchanged go first.
const ENTITIES: usize = 512;
const SCOPES: usize = 32;
const LONGEST_VALIDITY: Duration = Duration::from_secs(24 * 3600);

/// What a request is about, as far as scopes can tell requests apart.
#[derive(Debug, Clone, Default)]
pub(crate) struct RequestScope<'a> {
    /// The URI, if the request is a notification.
    pub callback: Option<String>,
    /// The API, or for a notification the service that its binding names.
    pub service: Option<Cow<'a, str>>,
    pub slices: Vec<Snssai>,
    pub dnn: Option<&'a str>,
    /// Whether it goes through a proxy, which may already abate the producer's overload.
    pub is_indirect: bool,
}

impl RequestScope<'_> {
    fn is_in(&self, scope: &Scope) -> bool {
        let is_dnn = |named: &String| {
            // A DNN may come with or without its operator identifier.
            let network = |dnn: &str| dnn.to_ascii_lowercase().split(".mnc").next().map(str::to_owned);
            self.dnn.is_some_and(|dnn| network(dnn) == network(named))
        };
        (is_proxy(&scope.entity) || scope.consumer == self.callback.is_some())
            && scope.service.as_deref().is_none_or(|service| self.service.as_deref() == Some(service))
            && (scope.snssais.is_empty() || scope.snssais.iter().any(|slice| self.slices.contains(slice)))
            && (scope.dnns.is_empty() || scope.dnns.iter().any(is_dnn))
    }
}

/// Whether a scope is short enough to keep. Real ones take a fraction of this.
pub(crate) fn is_within_limits(scope: &Scope) -> bool {
    scope.to_string().len() <= 1024 && scope.dnns.len() <= 32
}

/// Orders entities finest first.
pub(crate) fn breadth(entity: &Entity) -> u8 {
    match entity {
        Entity::ServiceInstance { .. } => 0,
        Entity::ServiceSet(_) => 1,
        Entity::Instance(_) => 2,
        _ => 3,
    }
}

pub(crate) fn is_proxy(entity: &Entity) -> bool {
    matches!(entity, Entity::Scp(_) | Entity::Sepp(_))
}

/// The load that a peer has reported.
#[derive(Debug, Clone, Copy)]
pub(crate) struct PeerLoad {
    pub percent: u8,
    pub at: Timestamp,
    /// For the load of a slice and DNN, the percentage of the SMF that they have (6.3.3.4.5).
    pub relative_capacity: Option<u8>,
}

#[derive(Debug)]
struct Indication {
    scope: Scope,
    timestamp: Timestamp,
    metric: u8,
    /// An OCI's end. An expired one stays, so that a late copy of it is still known to be old.
    until: Option<Instant>,
    relative_capacity: Option<u8>,
    /// Whether the proxy that passed it on obeys it.
    is_abated: bool,
    loss: Loss,
}

impl Indication {
    fn new(scope: Scope, timestamp: Timestamp, metric: u8) -> Self {
        Self { scope, timestamp, metric, until: None, relative_capacity: None, is_abated: false, loss: Loss::default() }
    }

    fn is_in_force(&self, now: Instant) -> bool {
        self.until.is_none_or(|until| now < until && self.metric > 0)
    }
}

#[derive(Debug, Default)]
struct Table(LinkedHashMap<Entity, Vec<Indication>>);

impl Table {
    fn store(&mut self, mut new: Indication) {
        if !is_within_limits(&new.scope) {
            return;
        }
        let entity = new.scope.entity.clone();
        let mut scopes = self.0.remove(&entity).unwrap_or_default();
        // An SMF reports itself and all of its slices and DNNs under one timestamp, and that report
        // replaces the whole of the last (6.3.3.4.2, 6.4.3.4.2).
        let is_same_report =
            |old: &Indication| old.scope.consumer == new.scope.consumer && old.scope.service == new.scope.service;
        let is_outdated = scopes
            .iter()
            .filter(|old| is_same_report(old))
            .any(|old| old.timestamp > new.timestamp || old.timestamp == new.timestamp && old.scope == new.scope);
        if !is_outdated {
            let loss = scopes.iter().find(|old| old.scope == new.scope).map(|old| old.loss.clone());
            scopes.retain(|old| !is_same_report(old) || old.timestamp == new.timestamp);
            new.loss = loss.unwrap_or_default();
            if scopes.len() < SCOPES {
                scopes.push(new);
                scopes.sort_by_key(|indication| !indication.scope.is_sliced() && indication.scope.service.is_none());
            }
        }
        self.0.insert(entity, scopes);
        if self.0.len() > ENTITIES {
            self.0.pop_front();
        }
    }

    /// The finest scope in force that covers a request.
    fn find(&mut self, entities: &[Entity], request: &RequestScope<'_>, now: Instant) -> Option<&mut Indication> {
        let applies = |indication: &Indication| {
            indication.is_in_force(now)
                && request.is_in(&indication.scope)
                && !(request.is_indirect && indication.is_abated)
        };
        let covers_callback = |(entity, scopes): (&Entity, &Vec<Indication>)| {
            let (Entity::CallbackUris(bases), Some(uri)) = (entity, &request.callback) else { return None };
            let is_below = |base: &&String| {
                let rest = uri.strip_prefix(base.trim_end_matches('/'));
                rest.is_some_and(|rest| rest.is_empty() || rest.starts_with(['/', '?']))
            };
            let longest =
                bases.iter().filter(is_below).map(String::len).max().filter(|_| scopes.iter().any(applies))?;
            Some((longest, entity.clone()))
        };
        let by_uri = request.callback.as_ref().and_then(|_| self.0.iter().filter_map(covers_callback).max());
        let mut entities = by_uri.iter().map(|(_, entity)| entity).chain(entities);
        let entity = entities.find(|entity| self.0.get(*entity).is_some_and(|scopes| scopes.iter().any(applies)))?;
        self.0.get_mut(entity)?.iter_mut().find(|indication| applies(indication))
    }

    fn report(&self, now: Instant, name_of: &impl Fn(&str) -> String) -> Vec<ControlInfo> {
        let info = |indication: &Indication| {
            build!(ControlInfo {
                scope: indication.scope.to_string(),
                about: match &indication.scope.entity {
                    Entity::Instance(id) | Entity::ServiceInstance { instance: Some(id), .. } =>
                        name_of(&id.to_string()),
                    Entity::Scp(fqdn) | Entity::Sepp(fqdn) => name_of(fqdn),
                    Entity::Set(set) => set.to_string(),
                    Entity::ServiceInstance { id, .. } | Entity::ServiceSet(id) => id.clone(),
                    Entity::CallbackUris(uris) => {
                        let root = uris.first().and_then(|uri| crate::ids::ApiRoot::split_authority(uri).ok());
                        root.map(|(root, _)| name_of(root.host())).unwrap_or_default()
                    }
                    _ => String::new(),
                },
                metric: indication.metric,
                remaining_ms: indication.until.map(|until| until.saturating_duration_since(now).as_millis() as u64),
            })
        };
        let mut all: Vec<_> = self
            .0
            .values()
            .rev()
            .flatten()
            .filter(|indication| indication.is_in_force(now))
            .take(100)
            .map(info)
            .collect();
        all.sort_by(|a, b| (&a.about, &a.scope).cmp(&(&b.about, &b.scope)));
        all
    }
}

/// The newest load and overload information for each scope. Entities are always listed finest first.
#[derive(Debug, Default)]
pub(crate) struct PeerLoads {
    lci: Table,
    oci: Table,
    /// When the last OCI with a reduction runs out.
    overloaded_until: Option<Instant>,
    /// The same for those whose scope is a set, a service set or a service instance.
    group_overloaded_until: Option<Instant>,
}

impl PeerLoads {
    pub(crate) fn learn_load(&mut self, lci: Lci) {
        for element in lci.0 {
            let indication = Indication::new(element.scope, element.timestamp, element.load);
            self.lci.store(Indication { relative_capacity: element.relative_capacity, ..indication });
        }
    }

    /// `as_consumer` is whether the sender was speaking as a receiver of notifications, which V18
    /// does not show in the scope.
    pub(crate) fn learn_overload(&mut self, oci: Oci, as_consumer: bool, is_abated: bool, now: Instant) {
        for OciElement { mut scope, timestamp, reduction, validity, .. } in oci.0 {
            scope.consumer = scope.is_consumer() || as_consumer && !is_proxy(&scope.entity);
            let until = Some(now + validity.min(LONGEST_VALIDITY));
            if reduction > 0 {
                self.overloaded_until = self.overloaded_until.max(until);
                if matches!(scope.entity, Entity::Set(_) | Entity::ServiceSet(_) | Entity::ServiceInstance { .. }) {
                    self.group_overloaded_until = self.group_overloaded_until.max(until);
                }
            }
            self.oci.store(Indication { until, is_abated, ..Indication::new(scope, timestamp, reduction) });
        }
    }

    /// Whether an OCI may be in force that only a target's profile can match it with.
    pub(crate) fn needs_profiles(&self, now: Instant) -> bool {
        self.group_overloaded_until.is_some_and(|until| now < until)
    }

    /// Whether any OCI may be in force.
    pub(crate) fn has_overload(&self, now: Instant) -> bool {
        self.overloaded_until.is_some_and(|until| now < until)
    }

    pub(crate) fn load(&mut self, entities: &[Entity], request: &RequestScope<'_>, now: Instant) -> Option<PeerLoad> {
        if self.lci.0.is_empty() {
            return None;
        }
        let Indication { metric, timestamp, relative_capacity, .. } = *self.lci.find(entities, request, now)?;
        Some(PeerLoad { percent: metric, at: timestamp, relative_capacity })
    }

    /// The reduction asked for such a request.
    pub(crate) fn reduction(&mut self, entities: &[Entity], request: &RequestScope<'_>, now: Instant) -> Option<u8> {
        if self.has_overload(now) {
            self.oci.find(entities, request, now).map(|indication| indication.metric)
        } else {
            None
        }
    }

    /// If this request is to be withheld: the overloaded entity.
    pub(crate) fn withholds(
        &mut self,
        entities: &[Entity],
        request: &RequestScope<'_>,
        priority: Priority,
        now: Instant,
    ) -> Option<Entity> {
        let indication = self.oci.find(entities, request, now)?;
        indication
            .loss
            .withholds(f64::from(indication.metric) / 100.0, priority)
            .then(|| indication.scope.entity.clone())
    }

    /// The LCI and the OCI in force.
    pub(crate) fn report(
        &self,
        now: Instant,
        name_of: impl Fn(&str) -> String,
    ) -> (Vec<ControlInfo>, Vec<ControlInfo>) {
        (self.lci.report(now, &name_of), self.oci.report(now, &name_of))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{headers::LciElement, ids::NfInstanceId};

    const SECOND: Duration = Duration::from_secs(1);

    fn oci(at: i64, reduction: u8, scope: impl Into<Scope>) -> Oci {
        Oci(vec![OciElement::new(Timestamp::from_unix(at), 10 * SECOND, reduction, scope.into())])
    }

    fn udm() -> Entity {
        Entity::Instance(NfInstanceId::of_fqdn("udm"))
    }

    fn withheld(loads: &mut PeerLoads, entities: &[Entity], request: &RequestScope<'_>, now: Instant) -> usize {
        (0..1000).filter(|_| loads.withholds(entities, request, Priority::DEFAULT, now).is_some()).count().div_ceil(10)
    }

    #[test]
    fn a_30_percent_oci_withholds_30_percent_until_it_expires() {
        let (mut loads, start) = (PeerLoads::default(), Instant::now());
        loads.learn_overload(oci(5, 30, udm()), false, false, start);
        assert_eq!(withheld(&mut loads, &[udm()], &RequestScope::default(), start + 9 * SECOND), 30);
        assert_eq!(withheld(&mut loads, &[udm()], &RequestScope::default(), start + 10 * SECOND), 0);
    }

    #[test]
    fn an_equal_or_older_timestamp_changes_neither_metric_nor_timer() {
        let (mut loads, start) = (PeerLoads::default(), Instant::now());
        let reduction_after = |loads: &mut PeerLoads, oci, seconds| {
            loads.learn_overload(oci, false, false, start + seconds * SECOND);
            loads.reduction(&[udm()], &RequestScope::default(), start + seconds * SECOND)
        };
        assert_eq!(reduction_after(&mut loads, oci(5, 30, udm()), 0), Some(30));
        assert_eq!(reduction_after(&mut loads, oci(4, 90, udm()), 1), Some(30));
        assert_eq!(reduction_after(&mut loads, oci(5, 90, udm()), 9), Some(30));
        assert_eq!(reduction_after(&mut loads, oci(5, 30, udm()), 11), None);
        assert_eq!(reduction_after(&mut loads, oci(6, 40, udm()), 12), Some(40));
        assert_eq!(reduction_after(&mut loads, oci(7, 0, udm()), 13), None);
    }

    #[test]
    fn the_finer_scope_wins_without_compounding() {
        let (mut loads, now, service_set) = (PeerLoads::default(), Instant::now(), Entity::ServiceSet("a".into()));
        loads.learn_overload(oci(1, 20, udm()), false, false, now);
        loads.learn_overload(oci(1, 50, service_set.clone()), false, false, now);
        assert_eq!(withheld(&mut loads, &[service_set, udm()], &RequestScope::default(), now), 50);
        assert_eq!(withheld(&mut loads, &[Entity::ServiceSet("b".into()), udm()], &RequestScope::default(), now), 20);
    }

    #[test]
    fn a_consumers_oci_holds_back_only_notifications_below_its_uri() {
        let (mut loads, now) = (PeerLoads::default(), Instant::now());
        loads.learn_overload(oci(1, 40, Entity::CallbackUris(vec!["http://amf/a".into()])), true, false, now);
        loads.learn_overload(oci(1, 10, udm()), true, false, now);
        let mut to = |uri: Option<&str>| {
            loads.reduction(
                &[udm()],
                &RequestScope { callback: uri.map(str::to_owned), ..RequestScope::default() },
                now,
            )
        };
        assert_eq!([to(Some("http://amf/a/1")), to(Some("http://amf/ab")), to(None)], [Some(40), Some(10), None]);
    }

    #[test]
    fn an_smfs_slices_are_replaced_as_a_whole() {
        let (mut loads, now) = (PeerLoads::default(), Instant::now());
        let element = |at, load, dnn: Option<&str>| {
            let (snssais, dnns) = dnn.map(|dnn| (vec![Snssai::from(1)], vec![dnn.to_owned()])).unwrap_or_default();
            LciElement::new(Timestamp::from_unix(at), load, build!(Scope { snssais, dnns, ..udm().into() }))
        };
        let load = |loads: &mut PeerLoads, dnn| {
            loads
                .load(
                    &[udm()],
                    &RequestScope { slices: vec![1.into()], dnn: Some(dnn), ..RequestScope::default() },
                    now,
                )
                .map(|load| load.percent)
        };
        loads.learn_load(Lci(vec![
            element(1, 10, None),
            element(1, 70, Some("ims.mnc001.mcc001.gprs")),
            element(1, 30, Some("iot")),
        ]));
        assert_eq!(["ims", "iot", "other"].map(|dnn| load(&mut loads, dnn)), [Some(70), Some(30), Some(10)]);
        loads.learn_load(Lci(vec![element(2, 10, None), element(2, 40, Some("iot"))]));
        assert_eq!(["ims", "iot"].map(|dnn| load(&mut loads, dnn)), [Some(10), Some(40)]);
        loads.learn_load(Lci(vec![element(3, 20, None)]));
        loads.learn_load(Lci(vec![element(2, 90, Some("ims"))]));
        assert_eq!(["ims", "iot"].map(|dnn| load(&mut loads, dnn)), [Some(20), Some(20)]);
    }

    #[test]
    fn endless_scopes_push_out_the_oldest() {
        let (mut loads, now) = (PeerLoads::default(), Instant::now());
        (0..3 * ENTITIES)
            .for_each(|n| loads.learn_overload(oci(1, 50, Entity::ServiceSet(n.to_string())), false, false, now));
        assert_eq!(loads.oci.0.len(), ENTITIES);
        let huge = Entity::ServiceSet("a".repeat(2000));
        loads.learn_overload(oci(1, 50, huge.clone()), false, false, now);
        assert!(!loads.oci.0.contains_key(&huge));
    }
}
