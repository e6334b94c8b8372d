//! A running NRF: the registry in memory, and how it keeps in step with the store.

use std::{
    collections::{BTreeMap, HashSet},
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::Instant,
};

use http::Uri;
use parking_lot::{Mutex, RwLock};
use sbi_common::{Cause, Node, Problem, StartError, ids::NfInstanceId, store::StoreError};
use serde_json::Value;

use crate::{
    NrfConfig,
    discovery::Journal,
    profile::{Profile, Reading, Status},
    registry::{Entry, Patience, Registry, Source},
    replica::{BEATS, Replica},
    store::{Item, PAGE, Store},
    subscription::{Change, Outbox, Subscription, Tally},
};

/// What the names of records start with.
const PROFILE: &str = "profile/";
const SUBSCRIPTION: &str = "subscription/";

/// How often a write is worked out again because another came first.
pub(crate) const ATTEMPTS: usize = 16;

pub(crate) struct Nrf {
    pub(crate) node: Node,
    pub(crate) config: NrfConfig,
    pub(crate) patience: Patience,
    pub(crate) store: Store,
    pub(crate) registry: RwLock<Registry>,
    pub(crate) subscriptions: RwLock<BTreeMap<String, Arc<Subscription>>>,
    pub(crate) outbox: Outbox,
    pub(crate) journal: Journal,
    /// Present if other NRFs share the store.
    pub(crate) replica: Option<Replica>,
    reader: tokio::sync::Mutex<Reader>,
    /// How many readings of the log have been started.
    readings: AtomicU64,
    /// Why the latest of them failed.
    outage: Mutex<Option<StoreError>>,
}

#[derive(Default)]
struct Reader {
    /// The last change that memory reflects.
    applied: i64,
    /// Which reading was the last to finish.
    finished: u64,
}

impl Nrf {
    pub(crate) async fn open(node: Node, config: NrfConfig) -> Result<Arc<Self>, StartError> {
        let mut registry = Registry::default();
        for (at, document) in config.profiles.iter().enumerate() {
            let failed = |why: &str| format!("static profile {}: {why}", at + 1);
            let profile = static_profile(document.clone(), &node).map_err(|problem| failed(problem.detail()))?;
            let entry = Entry { profile: profile.into(), source: Source::Configuration, heard: Instant::now() };
            if let Some(earlier) = registry.insert(entry) {
                return Err(failed(&format!("an earlier one has the id {} too", earlier.profile.id)).into());
            }
        }
        let nrf = Arc::new(Self {
            patience: Patience {
                enforced: config.heartbeat.is_some(),
                exempt: config.heartbeat_exempt.clone(),
                remove_after_periods: config.remove_after_periods,
            },
            store: Store::open(&config.store).await?,
            registry: registry.into(),
            subscriptions: RwLock::default(),
            outbox: Outbox::default(),
            journal: Journal::default(),
            replica: config.replicated.then(|| Replica::new(config.signer.as_ref())),
            reader: Default::default(),
            readings: AtomicU64::new(0),
            outage: Mutex::default(),
            node,
            config,
        });
        let (records, last) = nrf.store.snapshot().await?;
        for record in &records {
            let unreadable = |problem: Problem| {
                format!("the record {} in {} cannot be read: {}", record.name, nrf.config.store, problem.detail())
            };
            nrf.apply(record).map_err(unreadable)?;
        }
        nrf.reader.lock().await.applied = last;
        nrf.registry.write().forgive(Instant::now());
        Ok(nrf)
    }

    /// The NRF's apiRoot as the sender of a request knows it. Alone, the NRF knows no name of its
    /// own that others can resolve.
    pub(crate) fn api_root_for(&self, request: &Uri) -> String {
        let (config, own) = (self.node.config(), self.node.api_root());
        let is_alone = config.api_root.is_none() && config.directory.find(&config.fqdn).is_none();
        match request.authority().filter(|authority| is_alone && !authority.as_str().contains('@')) {
            Some(authority) => format!("{}://{authority}", if own.is_tls() { "https" } else { "http" }),
            None => own.to_string(),
        }
    }

    /// An NF's name in the lab, or else its FQDN, or else its id.
    pub(crate) fn name_of(&self, profile: &Profile) -> String {
        let id = profile.id.to_string();
        match &profile.fqdn {
            Some(fqdn) if self.node.name_of(&id) == id => self.node.name_of(fqdn),
            _ => self.node.name_of(&id),
        }
    }

    /// Notes a sign of life, here and at the other replicas.
    pub(crate) fn heard_from(&self, id: NfInstanceId) {
        self.registry.write().heard_from(id, Instant::now());
        self.replica.iter().for_each(|replica| replica.heard_from(id));
    }

    /// Stores or deletes a profile unless it has changed since version `basis`; gives whether it did.
    pub(crate) async fn write_profile(
        self: &Arc<Self>,
        id: NfInstanceId,
        basis: i64,
        json: Option<&str>,
    ) -> Result<bool, StoreError> {
        self.write(&format!("{PROFILE}{id}"), basis, json).await
    }

    /// The same for a subscription.
    pub(crate) async fn write_subscription(
        self: &Arc<Self>,
        id: &str,
        basis: i64,
        json: Option<&str>,
    ) -> Result<bool, StoreError> {
        self.write(&format!("{SUBSCRIPTION}{id}"), basis, json).await
    }

    async fn write(self: &Arc<Self>, name: &str, basis: i64, json: Option<&str>) -> Result<bool, StoreError> {
        let written = self.store.write(name, basis, json).await?;
        // What is on disk is acknowledged even if it cannot be read back just now.
        self.catch_up().await.map(|_| written).or_else(|error| if written { Ok(true) } else { Err(error) })
    }

    /// Learns what other replicas have acknowledged. During an outage it does not wait, but says so.
    pub(crate) async fn refresh(self: &Arc<Self>) -> Result<(), StoreError> {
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
    pub(crate) async fn catch_up(self: &Arc<Self>) -> Result<i64, StoreError> {
        let started_before = self.readings.load(Ordering::SeqCst);
        let mut reader = self.reader.lock().await;
        // One reading serves all who were waiting when it started.
        if reader.finished <= started_before {
            let reading = self.readings.fetch_add(1, Ordering::SeqCst) + 1;
            let outcome = self.read_log(&mut reader.applied).await;
            reader.finished = reading;
            match (std::mem::replace(&mut *self.outage.lock(), outcome.clone().err()), outcome) {
                (None, Err(error)) => self.node.event(format!("serves from memory: {error}")),
                (Some(_), Ok(())) => self.node.event("has its database back"),
                _ => {}
            }
        }
        self.outage.lock().clone().map_or(Ok(reader.applied), Err)
    }

    async fn read_log(self: &Arc<Self>, applied: &mut i64) -> Result<(), StoreError> {
        loop {
            let mut items = self.store.changes(*applied).await?;
            let (mut last, is_all) = (items.last().map_or(*applied, |item| item.number), items.len() < PAGE);
            if items.first().is_some_and(|item| item.number > *applied + 1) {
                (items, last) = self.differences(*applied).await?;
            }
            for item in &items {
                match self.apply(item) {
                    Ok(change) => change.into_iter().for_each(|change| self.publish(change)),
                    Err(problem) => self.node.event(format!("cannot read {}: {}", item.name, problem.detail())),
                }
            }
            *applied = last;
            if is_all {
                return Ok(());
            }
        }
    }

    /// Stands in for changes that the log no longer has.
    async fn differences(&self, applied: i64) -> Result<(Vec<Item>, i64), StoreError> {
        let (mut records, last) = self.store.snapshot().await?;
        let stored: HashSet<_> = records.iter().map(|record| record.name.clone()).collect();
        let mut known: Vec<_> =
            self.registry.read().iter().map(|entry| format!("{PROFILE}{}", entry.profile.id)).collect();
        known.extend(self.subscriptions.read().keys().map(|id| format!("{SUBSCRIPTION}{id}")));
        records.retain(|record| record.number > applied);
        let deleted = known.into_iter().filter(|name| !stored.contains(name));
        records.extend(deleted.map(|name| Item { number: last, name, document: None }));
        self.registry.write().forgive(Instant::now());
        Ok((records, last))
    }

    /// Brings one record or change into memory.
    fn apply(&self, item: &Item) -> Result<Option<Change>, Problem> {
        let document = item.document.as_deref();
        if let Some(id) = item.name.strip_prefix(PROFILE).and_then(|id| id.parse().ok()) {
            let after = document.map(|json| Profile::read(&parsed(json)?, &mut Reading::default())).transpose()?;
            return Ok(self.apply_profile(id, after.map(Arc::new), item.number));
        }
        if let Some(id) = item.name.strip_prefix(SUBSCRIPTION) {
            let after = document.map(|json| Subscription::read(parsed(json)?, self.node.plmn())).transpose()?;
            let mut subscriptions = self.subscriptions.write();
            let tally = subscriptions.remove(id).map(|before| before.tally.clone());
            let tally = tally.unwrap_or_else(|| Tally { since: item.number, ..Tally::default() }.into());
            subscriptions.extend(after.map(|after| (id.to_owned(), after.stored(item.number, tally).into())));
        } else if let (Some(sender), Some(replica), Some(json)) =
            (item.name.strip_prefix(BEATS), &self.replica, document)
        {
            replica.take_beats(self, sender, parsed(json)?);
        }
        Ok(None)
    }

    fn apply_profile(&self, id: NfInstanceId, after: Option<Arc<Profile>>, number: i64) -> Option<Change> {
        let mut registry = self.registry.write();
        let current = registry.get(id);
        if current.is_some_and(|entry| entry.source == Source::Configuration) {
            return None;
        }
        let before = match after.clone() {
            Some(profile) => {
                // A suspension is the NRF's doing, and no sign of life.
                let heard = current.filter(|_| profile.status == Status::Suspended).map(|entry| entry.heard);
                registry.insert(Entry {
                    profile,
                    source: Source::Store(number),
                    heard: heard.unwrap_or_else(Instant::now),
                })
            }
            None => registry.remove(id),
        };
        Some(Change { number, before: before.map(|entry| entry.profile), after })
    }

    fn publish(self: &Arc<Self>, change: Change) {
        match &self.replica {
            Some(replica) => replica.publish(self, change),
            None => self.notify(&change),
        }
    }
}

fn parsed<T: serde::de::DeserializeOwned>(json: &str) -> Result<T, Problem> {
    serde_json::from_str(json).map_err(|error| Problem::new(Cause::SYSTEM_FAILURE, error.to_string()))
}

fn static_profile(mut document: Value, node: &Node) -> Result<Profile, Problem> {
    let mut reading = Reading::default();
    Profile::prepare(&mut document, node.plmn(), None, &mut reading.departures)?;
    if let (None, Some(fqdn)) = (document.get("nfInstanceId"), document["fqdn"].as_str()) {
        document["nfInstanceId"] = NfInstanceId::of_fqdn(fqdn).to_string().into();
    }
    if document.get("nfStatus").is_none() {
        document["nfStatus"] = Status::Registered.to_string().into();
    }
    let profile = Profile::read(&document, &mut reading)?;
    reading.departures.0.into_iter().for_each(|(what, clause)| node.finding("a static profile", what, clause));
    Ok(profile)
}

/// The answer when every attempt at a write was overtaken by another.
pub(crate) fn contended() -> Problem {
    Problem::of_status(http::StatusCode::CONFLICT, "other requests keep changing the same resource")
}
