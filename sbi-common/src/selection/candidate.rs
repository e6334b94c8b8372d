//! An NF profile, cut down to what selection needs.

use std::sync::Arc;

use http::{HeaderValue, uri::PathAndQuery};
use sbi_types::build;

use crate::{
    config::NodeConfig,
    headers::{AlternateChfId, Entity, ProducerId, RoutingBinding, SbiHeader, Timestamp},
    ids::{ApiRoot, NfInstanceId, NfSetId},
};

/// The weight of a producer that gives no `capacity`.
pub(crate) const DEFAULT_CAPACITY: u16 = 100;

/// One place that a request can be sent to: an endpoint of a service instance, or a default notification endpoint.
#[derive(Debug, Clone)]
pub(crate) struct Candidate {
    pub name: Arc<str>,
    pub instance: NfInstanceId,
    pub root: ApiRoot,
    /// The path of a default notification endpoint.
    pub path: Option<PathAndQuery>,
    /// The names of all endpoints of its service instance, which share that instance's capacity.
    pub endpoints: Arc<[Arc<str>]>,
    /// What its callback URIs start with, and for which kinds of callback; none stands for the rest.
    pub callback_prefixes: Vec<(String, Vec<String>)>,
    /// Who may stand in for it when a request names it and has no binding of its own.
    pub binding: Option<RoutingBinding>,
    pub sets: Vec<NfSetId>,
    pub service_instance: Option<String>,
    /// In lower case.
    pub service_sets: Vec<String>,
    /// Major versions; empty if they are not known.
    pub versions: Vec<u32>,
    pub priority: u16,
    pub capacity: u16,
    pub load: Option<u8>,
    /// When the NRF was told that load.
    pub load_at: Option<Timestamp>,
    /// Whether it is outside the preferred locality.
    pub is_remote: bool,
    pub needs_token: bool,
    /// The scopes of resources and operations that it demands.
    pub operation_scopes: Vec<String>,
    pub group: Option<String>,
    pub alternate_chf: Option<AlternateChfId>,
    pub scp_domains: Vec<String>,
    /// The scopes that LCI and OCI may name it by, finest first.
    pub entities: Vec<Entity>,
    pub producer_id: Option<HeaderValue>,
}

impl Candidate {
    pub(crate) fn configured(own: &NodeConfig, instance: NfInstanceId, root: ApiRoot, set: Option<NfSetId>) -> Self {
        let name = own.directory.name_at(&root);
        Self {
            endpoints: [name.clone()].into(),
            name,
            instance,
            root,
            path: None,
            callback_prefixes: Vec::new(),
            binding: None,
            sets: set.into_iter().collect(),
            service_instance: None,
            service_sets: Vec::new(),
            versions: Vec::new(),
            priority: 0,
            capacity: DEFAULT_CAPACITY,
            load: None,
            load_at: None,
            is_remote: false,
            needs_token: false,
            operation_scopes: Vec::new(),
            group: None,
            alternate_chf: None,
            scp_domains: Vec::new(),
            entities: Vec::new(),
            producer_id: None,
        }
        .identified()
    }

    /// Where a callback of some `kind` goes if this consumer takes it over from `old` (6.5.3.2). The
    /// authority changes, and so do the port and the prefix if this consumer has registered them.
    ///
    /// The old prefix is that of `old`, or else `prefix_in_path` if the path still starts with it.
    pub(crate) fn take_over(
        &self,
        kind: &str,
        old: &ApiRoot,
        prefix_in_path: Option<&str>,
        path: &str,
    ) -> Option<(ApiRoot, PathAndQuery)> {
        let new_prefix = self.callback_prefix(kind);
        let strip = |prefix: &str| path.strip_prefix(prefix).filter(|rest| rest.starts_with('/'));
        // A path that already starts with the new prefix shows one that nobody told of.
        let in_path = prefix_in_path.or(new_prefix).filter(|_| old.prefix().is_empty());
        let (old_prefix, rest) =
            in_path.and_then(|prefix| Some((prefix, strip(prefix)?))).unwrap_or((old.prefix(), path));
        let port = old.port().filter(|_| self.root.port().is_none()).map(|port| format!(":{port}")).unwrap_or_default();
        let root = format!("{}{port}{}", self.root.origin(), new_prefix.unwrap_or(old_prefix));
        Some((root.parse().ok()?, rest.parse().ok()?))
    }

    fn callback_prefix(&self, kind: &str) -> Option<&str> {
        let listed =
            self.callback_prefixes.iter().find(|(_, kinds)| kinds.iter().any(|one| one.eq_ignore_ascii_case(kind)));
        let (prefix, _) = listed.or_else(|| self.callback_prefixes.iter().find(|(_, kinds)| kinds.is_empty()))?;
        Some(prefix)
    }

    /// Fills in what follows from the ids.
    pub(crate) fn identified(mut self) -> Self {
        let service =
            self.service_instance.clone().map(|id| Entity::ServiceInstance { id, instance: Some(self.instance) });
        self.entities = service.into_iter().collect();
        self.entities.extend(self.service_sets.iter().cloned().map(Entity::ServiceSet));
        self.entities.push(Entity::Instance(self.instance));
        self.entities.extend(self.sets.iter().cloned().map(Entity::Set));
        let producer = build!(ProducerId {
            service_instance: self.service_instance.clone(),
            set: self.sets.first().cloned(),
            service_set: self.service_sets.first().cloned(),
            ..ProducerId::new(self.instance)
        });
        self.producer_id = producer.to_value();
        self
    }
}
