//! An NF profile, cut down to what selection needs.

use std::sync::Arc;

use http::{HeaderValue, uri::PathAndQuery};
use sbi_types::build;

use crate::{
    config::NodeConfig,
    headers::{AlternateChfId, Entity, ProducerId, SbiHeader},
    ids::{ApiRoot, NfInstanceId, NfSetId},
};

/// The weight of a producer that gives no `capacity`.
pub(crate) const DEFAULT_CAPACITY: u16 = 100;

/// One place that a request can be sent to: a service instance, or a default notification endpoint.
#[derive(Debug, Clone)]
pub(crate) struct Candidate {
    pub name: Arc<str>,
    pub instance: NfInstanceId,
    pub root: ApiRoot,
    /// The path of a default notification endpoint.
    pub path: Option<PathAndQuery>,
    /// What its callback URIs start with.
    pub callback_prefix: Option<String>,
    pub sets: Vec<NfSetId>,
    pub service_instance: Option<String>,
    /// In lower case.
    pub service_sets: Vec<String>,
    /// Major versions; empty if they are not known.
    pub versions: Vec<u32>,
    pub priority: u16,
    pub capacity: u16,
    pub load: Option<u8>,
    /// Whether it is outside the preferred locality.
    pub is_remote: bool,
    pub needs_token: bool,
    pub group: Option<String>,
    pub alternate_chf: Option<AlternateChfId>,
    pub scp_domains: Vec<String>,
    /// The scopes that LCI and OCI may name it by, finest first.
    pub entities: Vec<Entity>,
    pub producer_id: Option<HeaderValue>,
}

impl Candidate {
    pub(crate) fn configured(own: &NodeConfig, instance: NfInstanceId, root: ApiRoot, set: Option<NfSetId>) -> Self {
        Self {
            name: own.directory.name_at(&root),
            instance,
            root,
            path: None,
            callback_prefix: None,
            sets: set.into_iter().collect(),
            service_instance: None,
            service_sets: Vec::new(),
            versions: Vec::new(),
            priority: 0,
            capacity: DEFAULT_CAPACITY,
            load: None,
            is_remote: false,
            needs_token: false,
            group: None,
            alternate_chf: None,
            scp_domains: Vec::new(),
            entities: Vec::new(),
            producer_id: None,
        }
        .identified()
    }

    /// Where a callback goes if this consumer takes it over from `old` (6.5.3.2): the authority
    /// changes, and so does the prefix if both are known. What is not known stays.
    pub(crate) fn take_over(
        &self,
        old: &ApiRoot,
        old_prefix: Option<&str>,
        path: &str,
    ) -> Option<(ApiRoot, PathAndQuery)> {
        let port = old.port().filter(|_| self.root.port().is_none()).map(|port| format!(":{port}")).unwrap_or_default();
        let replaced = self.callback_prefix.as_deref().zip(old_prefix.and_then(|prefix| path.strip_prefix(prefix)));
        let (prefix, rest) = replaced.filter(|(_, rest)| rest.starts_with('/')).unwrap_or(("", path));
        Some((format!("{}{port}{prefix}", self.root.origin()).parse().ok()?, rest.parse().ok()?))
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
