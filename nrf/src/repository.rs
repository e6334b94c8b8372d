//! The profiles and subscriptions in memory, and how they keep in step with the store.

use std::{
    collections::HashSet,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::Instant,
};

use parking_lot::{Mutex, RwLock};
use sbi_common::{
    Cause, Node, Problem, StartError, event,
    ids::{NfInstanceId, PlmnId},
    store::StoreError,
};
use serde_json::Value;

use crate::{
    config::NrfConfig,
    outbox::Outbox,
    profile::{ParseContext, Profile, Status},
    registry::{Entry, Registry, Source},
    replica::{HEARTBEATS, Replica},
    store::{LogEntry, PAGE_SIZE, Store},
    subscription::{Change, DeliveryState, Subscription, Subscriptions},
};

/// What the names of records start with.
const PROFILE: &str = "profile/";
const SUBSCRIPTION: &str = "subscription/";

pub(crate) struct Repository {
    pub(crate) registry: RwLock<Registry>,
    pub(crate) subscriptions: Arc<Subscriptions>,
    /// Present if other NRFs share the store.
    pub(crate) replica: Option<Replica>,
    pub(crate) node: Node,
    store: Store,
    outbox: Arc<Outbox>,
    cursor: tokio::sync::Mutex<LogCursor>,
    /// How many reads of the log have been started.
    reads_started: AtomicU64,
    /// Why the latest of them failed.
    outage: Mutex<Option<StoreError>>,
}

#[derive(Default)]
struct LogCursor {
    /// The last change that memory reflects.
    applied: i64,
    /// Which read was the last to finish.
    last_read: u64,
}

impl Repository {
    /// Loads the static profiles and the stored records. From then on, changes go to `outbox`.
    pub(crate) async fn open(
        node: Node,
        config: &NrfConfig,
        subscriptions: Arc<Subscriptions>,
        outbox: Arc<Outbox>,
    ) -> Result<Arc<Self>, StartError> {
        let registry = static_registry(&config.profiles, &node)?;
        let store = Store::open(&config.store).await?;
        node.watch_store(store.database());
        let replica = config
            .replicated
            .then(|| Replica::new(node.clone(), store.clone(), outbox.clone(), config.signer.as_ref()));
        let (records, last) = store.snapshot().await?;
        let repository = Self {
            registry: registry.into(),
            subscriptions,
            replica,
            node,
            store,
            outbox,
            cursor: LogCursor { applied: last, last_read: 0 }.into(),
            reads_started: AtomicU64::new(0),
            outage: Mutex::default(),
        };
        for record in &records {
            let unreadable = |problem: Problem| {
                format!("the record {} in {} cannot be read: {}", record.name, config.store, problem.detail())
            };
            repository.apply(record).map_err(unreadable)?;
        }
        // Nobody could send a heartbeat while the NRF was down or loading.
        repository.registry.write().reset_heartbeat_timers(Instant::now());
        Ok(repository.into())
    }

    /// Notes a sign of life, here and at the other replicas.
    pub(crate) fn record_heartbeat(&self, id: NfInstanceId) {
        self.registry.write().record_heartbeat(id, Instant::now());
        if let Some(replica) = &self.replica {
            replica.record_heartbeat(id);
        }
    }

    /// Stores or deletes a profile unless it has changed since version `expected`; gives whether it did.
    pub(crate) async fn write_profile(
        &self,
        id: NfInstanceId,
        expected: i64,
        json: Option<&str>,
    ) -> Result<bool, StoreError> {
        self.write(&format!("{PROFILE}{id}"), expected, json).await
    }

    /// The same for a subscription.
    pub(crate) async fn write_subscription(
        &self,
        id: &str,
        expected: i64,
        json: Option<&str>,
    ) -> Result<bool, StoreError> {
        self.write(&format!("{SUBSCRIPTION}{id}"), expected, json).await
    }

    async fn write(&self, name: &str, expected: i64, json: Option<&str>) -> Result<bool, StoreError> {
        let written = self.store.write(name, expected, json).await?;
        // What is on disk is acknowledged even if it cannot be read back just now.
        self.catch_up().await.map(|_| written).or_else(|error| if written { Ok(true) } else { Err(error) })
    }

    /// Learns what other replicas have acknowledged. During an outage it does not wait, but says so.
    pub(crate) async fn refresh(&self) -> Result<(), StoreError> {
        if self.replica.is_none() {
            return Ok(());
        }
        let outage = self.outage.lock().clone();
        match outage {
            Some(error) => Err(error),
            None => self.catch_up().await.map(drop),
        }
    }

    /// Applies every change made before this call, and gives the number of the last.
    pub(crate) async fn catch_up(&self) -> Result<i64, StoreError> {
        let started_before = self.reads_started.load(Ordering::SeqCst);
        let mut cursor = self.cursor.lock().await;
        // One read serves all who were waiting when it started.
        if cursor.last_read <= started_before {
            let read = self.reads_started.fetch_add(1, Ordering::SeqCst) + 1;
            let outcome = self.read_log(&mut cursor.applied).await;
            cursor.last_read = read;
            let earlier_outage = std::mem::replace(&mut *self.outage.lock(), outcome.clone().err());
            match (earlier_outage, outcome) {
                (None, Err(error)) => event!(self.node, applied = cursor.applied, "serves from memory: {error}"),
                (Some(_), Ok(())) => event!(self.node, applied = cursor.applied, "has its database back"),
                _ => {}
            }
        }
        self.outage.lock().clone().map_or(Ok(cursor.applied), Err)
    }

    async fn read_log(&self, applied: &mut i64) -> Result<(), StoreError> {
        loop {
            let mut items = self.store.changes(*applied).await?;
            let mut last = items.last().map_or(*applied, |item| item.number);
            let is_last_page = items.len() < PAGE_SIZE;
            // Changes are numbered without gaps, so a gap means that the log has been pruned past us.
            if items.first().is_some_and(|item| item.number > *applied + 1) {
                (items, last) = self.differences(*applied).await?;
            }
            for item in &items {
                match self.apply(item) {
                    Ok(Some(change)) => self.publish(change),
                    Ok(None) => {}
                    Err(problem) => {
                        event!(self.node, change = item.number, "cannot read {}: {}", item.name, problem.detail());
                    }
                }
            }
            *applied = last;
            if is_last_page {
                return Ok(());
            }
        }
    }

    /// Stands in for changes that the log no longer has.
    async fn differences(&self, applied: i64) -> Result<(Vec<LogEntry>, i64), StoreError> {
        let (mut records, last) = self.store.snapshot().await?;
        let stored: HashSet<_> = records.iter().map(|record| record.name.clone()).collect();
        let mut known: Vec<_> =
            self.registry.read().iter().map(|entry| format!("{PROFILE}{}", entry.profile.id)).collect();
        known.extend(self.subscriptions.read().keys().map(|id| format!("{SUBSCRIPTION}{id}")));
        records.retain(|record| record.number > applied);
        let deleted = known.into_iter().filter(|name| !stored.contains(name));
        records.extend(deleted.map(|name| LogEntry { number: last, name, document: None }));
        // The heartbeats among the lost changes are lost too.
        self.registry.write().reset_heartbeat_timers(Instant::now());
        Ok((records, last))
    }

    /// Brings one record or change into memory.
    fn apply(&self, item: &LogEntry) -> Result<Option<Change>, Problem> {
        let document = item.document.as_deref();
        if let Some(id) = item.name.strip_prefix(PROFILE).and_then(|id| id.parse().ok()) {
            let after = document.map(|json| Profile::read(&parsed(json)?, &mut ParseContext::default())).transpose()?;
            return Ok(self.apply_profile(id, after.map(Arc::new), item.number));
        }
        if let Some(id) = item.name.strip_prefix(SUBSCRIPTION) {
            let after = document.map(|json| Subscription::read(parsed(json)?, self.node.plmn())).transpose()?;
            let mut subscriptions = self.subscriptions.write();
            let delivery = subscriptions.remove(id).map(|before| before.delivery.clone());
            let delivery =
                delivery.unwrap_or_else(|| DeliveryState { since: item.number, ..DeliveryState::default() }.into());
            subscriptions.extend(after.map(|after| (id.to_owned(), after.stored(item.number, delivery).into())));
        } else if let (Some(sender), Some(replica), Some(json)) =
            (item.name.strip_prefix(HEARTBEATS), &self.replica, document)
        {
            replica.apply_heartbeats(&self.registry, sender, parsed(json)?);
        }
        Ok(None)
    }

    fn apply_profile(&self, id: NfInstanceId, after: Option<Arc<Profile>>, number: i64) -> Option<Change> {
        let mut registry = self.registry.write();
        let current = registry.get(id);
        // The configuration overrides a record that was stored before it named the same id.
        if current.is_some_and(|entry| entry.source == Source::Configuration) {
            return None;
        }
        let before = match after.clone() {
            Some(profile) => {
                // A suspension is the NRF's doing, and no sign of life.
                let last_heartbeat =
                    current.filter(|_| profile.status == Status::Suspended).map(|entry| entry.last_heartbeat);
                registry.insert(Entry {
                    profile,
                    source: Source::Store(number),
                    last_heartbeat: last_heartbeat.unwrap_or_else(Instant::now),
                })
            }
            None => registry.remove(id),
        };
        Some(Change { number, before: before.map(|entry| entry.profile), after })
    }

    fn publish(&self, change: Change) {
        match &self.replica {
            Some(replica) => replica.publish(change),
            None => self.outbox.publish(&change),
        }
    }
}

fn parsed<T: serde::de::DeserializeOwned>(json: &str) -> Result<T, Problem> {
    serde_json::from_str(json).map_err(|error| Problem::new(Cause::SYSTEM_FAILURE, error.to_string()))
}

fn static_registry(documents: &[Value], node: &Node) -> Result<Registry, String> {
    let mut registry = Registry::default();
    for (at, document) in documents.iter().enumerate() {
        let failed = |why: &str| format!("static profile {}: {why}", at + 1);
        let mut context = ParseContext::default();
        let profile =
            static_profile(document.clone(), node.plmn(), &mut context).map_err(|problem| failed(problem.detail()))?;
        context.deviations.0.into_iter().for_each(|(what, clause)| node.finding("a static profile", what, clause));
        let entry = Entry { profile: profile.into(), source: Source::Configuration, last_heartbeat: Instant::now() };
        if let Some(earlier) = registry.insert(entry) {
            return Err(failed(&format!("an earlier one has the id {} too", earlier.profile.id)));
        }
    }
    Ok(registry)
}

/// Says why the NRF of a network would refuse a profile. `nfInstanceId` and `nfStatus` may be left out,
/// as in a static one.
pub fn check_profile(document: Value, plmn: PlmnId) -> Result<(), Problem> {
    static_profile(document, plmn, &mut ParseContext::default()).map(drop)
}

fn static_profile(mut document: Value, plmn: PlmnId, context: &mut ParseContext) -> Result<Profile, Problem> {
    Profile::prepare(&mut document, plmn, None, &mut context.deviations)?;
    if let (None, Some(fqdn)) = (document.get("nfInstanceId"), document["fqdn"].as_str()) {
        document["nfInstanceId"] = NfInstanceId::of_fqdn(fqdn).to_string().into();
    }
    if document.get("nfStatus").is_none() {
        document["nfStatus"] = Status::Registered.to_string().into();
    }
    Profile::read(&document, context)
}
