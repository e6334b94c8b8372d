//! Several NRFs on one store. All of them serve; heartbeats travel between them through the log;
//! and the one that holds the lease notifies and suspends, so that each is done once and in order.

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    sync::Arc,
    time::{Duration, Instant},
};

use parking_lot::{Mutex, RwLock};
use sbi_common::{Node, event, ids::NfInstanceId, security::TokenSigner, store::StoreError};
use uuid::Uuid;

use crate::{
    outbox::Outbox,
    profile::{Loads, ParseContext, Profile},
    registry::Registry,
    store::{LOG_LENGTH, Lease, Store},
    subscription::Change,
};

/// What the names of heartbeat announcements start with.
pub(crate) const HEARTBEATS: &str = "beats/";

/// The leader renews its lease this often, acts on it for `LEASE_TERM`, and is succeeded after `TAKEOVER_AFTER`.
const RENEWAL_INTERVAL: Duration = Duration::from_millis(500);
const LEASE_TERM: Duration = Duration::from_secs(2);
const TAKEOVER_AFTER: Duration = Duration::from_secs(3);

pub(crate) struct Replica {
    node: Node,
    store: Store,
    outbox: Arc<Outbox>,
    /// Unique to this run; after a slash, a digest of the token key.
    name: String,
    /// The NFs heard from since the others were last told.
    heartbeats: Mutex<BTreeSet<NfInstanceId>>,
    election: Mutex<Election>,
}

#[derive(Default)]
struct Election {
    /// When this replica last set about renewing a lease that it then got.
    renewed: Option<Instant>,
    /// The lease as last read, and since when it has been so.
    seen: Option<(Lease, Instant)>,
    /// Changes that no leader is known to have notified, kept in case this replica has to.
    unconfirmed: VecDeque<Change>,
}

impl Election {
    fn leads(&self) -> bool {
        self.renewed.is_some_and(|renewed| renewed.elapsed() < LEASE_TERM)
    }
}

impl Replica {
    pub(crate) fn new(node: Node, store: Store, outbox: Arc<Outbox>, signer: Option<&TokenSigner>) -> Self {
        let key = Uuid::new_v5(&Uuid::NAMESPACE_OID, signer.map_or("", TokenSigner::public_pem).as_bytes());
        Self {
            node,
            store,
            outbox,
            name: format!("{}/{key}", Uuid::new_v4()),
            heartbeats: Mutex::default(),
            election: Mutex::default(),
        }
    }

    pub(crate) fn leads(&self) -> bool {
        self.election.lock().leads()
    }

    pub(crate) fn record_heartbeat(&self, id: NfInstanceId) {
        self.heartbeats.lock().insert(id);
    }

    /// Tells the others who has been heard from, and with what load.
    pub(crate) async fn share_heartbeats(&self, registry: &RwLock<Registry>) -> Result<(), StoreError> {
        let heard = std::mem::take(&mut *self.heartbeats.lock());
        if heard.is_empty() {
            return Ok(());
        }
        let profile = |id: &NfInstanceId| registry.read().get(*id).map(|entry| entry.profile.clone());
        let loads: BTreeMap<_, _> =
            heard.iter().filter_map(profile).map(|it| (it.id, Loads::take(&mut it.document()))).collect();
        let announced =
            self.store.announce(&format!("{HEARTBEATS}{}", self.name), &serde_json::json!(loads).to_string()).await;
        // If the store failed, the next round tells them.
        announced.inspect_err(|_| self.heartbeats.lock().extend(heard))
    }

    /// Counts the heartbeats that another replica has announced.
    pub(crate) fn apply_heartbeats(
        &self,
        registry: &RwLock<Registry>,
        sender: &str,
        loads_by_nf: BTreeMap<NfInstanceId, Loads>,
    ) {
        for (id, loads) in loads_by_nf.into_iter().filter(|_| sender != self.name) {
            registry.write().record_heartbeat(id, Instant::now());
            let Some(entry) = registry.read().get(id).cloned() else { continue };
            let mut document = entry.profile.document();
            if Loads::take(&mut document) != loads {
                loads.put(&mut document);
                if let Ok(profile) = Profile::read(&document, &mut ParseContext::default()) {
                    registry.write().set_load(entry.source, profile.into());
                }
            }
        }
    }

    /// Notifies a change, or keeps it until the leader has.
    pub(crate) fn publish(&self, change: Change) {
        let mut election = self.election.lock();
        if election.seen.as_ref().is_some_and(|(lease, _)| change.number <= lease.notified) {
            return;
        }
        if election.leads() {
            self.outbox.publish(&change);
        } else {
            if election.unconfirmed.len() >= LOG_LENGTH as usize {
                election.unconfirmed.pop_front();
            }
            election.unconfirmed.push_back(change);
        }
    }

    /// Renews the lease, or takes it over if its holder has fallen silent. `applied` is the last
    /// change that has been published here.
    pub(crate) async fn maintain_lease(&self, applied: i64) -> Result<(), StoreError> {
        let started = Instant::now();
        if self.election.lock().renewed.is_some_and(|renewed| renewed.elapsed() < RENEWAL_INTERVAL) {
            return Ok(());
        }
        let Some(lease) = self.store.lease().await? else { return Ok(()) };
        let Some(notified) = self.claimable(&lease, applied) else { return Ok(()) };
        if self.store.hold_lease(&self.name, lease.renewals, notified).await? {
            let mut election = self.election.lock();
            // The term counts from before the write, so that it ends before another replica can take over.
            election.renewed = Some(started);
            election.unconfirmed.drain(..).for_each(|change| self.outbox.publish(&change));
            if lease.holder != self.name {
                event!(
                    self.node,
                    replica = self.name,
                    previous = lease.holder,
                    "now leads the replicas: it notifies and suspends"
                );
            }
        }
        Ok(())
    }

    /// If the lease is this replica's to hold, the last change that is known to be notified.
    fn claimable(&self, lease: &Lease, applied: i64) -> Option<i64> {
        let mut election = self.election.lock();
        election.unconfirmed.retain(|change| change.number > lease.notified);
        let before = election.seen.take();
        let is_new_holder = before.as_ref().is_none_or(|(seen, _)| seen.holder != lease.holder);
        let since = before.filter(|(seen, _)| seen == lease).map_or_else(Instant::now, |(_, since)| since);
        election.seen = Some((lease.clone(), since));

        let key = |name: &str| name.split_once('/').map(|(_, key)| key.to_owned());
        if is_new_holder && key(&lease.holder).is_some_and(|theirs| Some(theirs) != key(&self.name)) {
            event!(
                self.node,
                leader = lease.holder,
                "has another token key than the leading replica: producers will refuse the tokens of one"
            );
        }
        if lease.holder == self.name {
            Some(election.unconfirmed.front().map_or(applied, |change| change.number - 1).max(lease.notified))
        } else {
            election.renewed = None;
            (lease.holder.is_empty() || since.elapsed() > TAKEOVER_AFTER).then_some(lease.notified)
        }
    }

    /// A replica that cannot reach the store does not know what the others have heard.
    pub(crate) fn step_down(&self) {
        self.election.lock().renewed = None;
    }

    /// After an outage the leader's silence says nothing of the leader.
    pub(crate) fn restart_takeover_timer(&self) {
        if let Some((_, since)) = &mut self.election.lock().seen {
            *since = Instant::now();
        }
    }
}
