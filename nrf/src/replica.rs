//! Several NRFs on one store. All of them serve; heartbeats travel between them through the log;
//! and the one that holds the lease notifies and suspends, so that each is done once and in order.

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    sync::Arc,
    time::{Duration, Instant},
};

use parking_lot::Mutex;
use sbi_common::{ids::NfInstanceId, security::TokenSigner, store::StoreError};
use uuid::Uuid;

use crate::{
    profile::{Loads, Profile, Reading},
    state::Nrf,
    store::{KEPT, Lease},
    subscription::Change,
};

/// What the names of heartbeat announcements start with.
pub(crate) const BEATS: &str = "beats/";

/// The leader renews its lease this often, acts on it for `TERM`, and is succeeded after `VACANCY`.
const RENEWAL: Duration = Duration::from_millis(500);
const TERM: Duration = Duration::from_secs(2);
const VACANCY: Duration = Duration::from_secs(3);

pub(crate) struct Replica {
    /// Unique to this run; after a slash, a digest of the token key.
    name: String,
    /// The NFs heard from since the others were last told.
    beats: Mutex<BTreeSet<NfInstanceId>>,
    standing: Mutex<Standing>,
}

#[derive(Default)]
struct Standing {
    /// When this replica last set about renewing a lease that it then got.
    renewed: Option<Instant>,
    /// The lease as last read, and since when it has been so.
    seen: Option<(Lease, Instant)>,
    /// Changes that no leader is known to have notified, kept in case this replica has to.
    unconfirmed: VecDeque<Change>,
}

impl Standing {
    fn leads(&self) -> bool {
        self.renewed.is_some_and(|renewed| renewed.elapsed() < TERM)
    }
}

impl Replica {
    pub(crate) fn new(signer: Option<&TokenSigner>) -> Self {
        let key = Uuid::new_v5(&Uuid::NAMESPACE_OID, signer.map_or("", TokenSigner::public_pem).as_bytes());
        Self { name: format!("{}/{key}", Uuid::new_v4()), beats: Mutex::default(), standing: Mutex::default() }
    }

    pub(crate) fn leads(&self) -> bool {
        self.standing.lock().leads()
    }

    pub(crate) fn heard_from(&self, id: NfInstanceId) {
        self.beats.lock().insert(id);
    }

    /// Tells the others who has been heard from, and with what load.
    pub(crate) async fn share_beats(&self, nrf: &Nrf) -> Result<(), StoreError> {
        let heard = std::mem::take(&mut *self.beats.lock());
        if heard.is_empty() {
            return Ok(());
        }
        let profile = |id: &NfInstanceId| nrf.registry.read().get(*id).map(|entry| entry.profile.clone());
        let loads: BTreeMap<_, _> =
            heard.iter().filter_map(profile).map(|it| (it.id, Loads::take(&mut it.document()))).collect();
        let announced =
            nrf.store.announce(&format!("{BEATS}{}", self.name), &serde_json::json!(loads).to_string()).await;
        announced.inspect_err(|_| self.beats.lock().extend(heard))
    }

    /// Counts the heartbeats that another replica has announced.
    pub(crate) fn take_beats(&self, nrf: &Nrf, sender: &str, beats: BTreeMap<NfInstanceId, Loads>) {
        for (id, loads) in beats.into_iter().filter(|_| sender != self.name) {
            nrf.registry.write().heard_from(id, Instant::now());
            let Some(entry) = nrf.registry.read().get(id).cloned() else { continue };
            let mut document = entry.profile.document();
            if Loads::take(&mut document) != loads {
                loads.put(&mut document);
                if let Ok(profile) = Profile::read(&document, &mut Reading::default()) {
                    nrf.registry.write().set_load(entry.source, profile.into());
                }
            }
        }
    }

    /// Notifies a change, or keeps it until the leader has.
    pub(crate) fn publish(&self, nrf: &Arc<Nrf>, change: Change) {
        let mut standing = self.standing.lock();
        if standing.seen.as_ref().is_some_and(|(lease, _)| change.number <= lease.notified) {
            return;
        }
        if standing.leads() {
            nrf.notify(&change);
        } else {
            if standing.unconfirmed.len() >= KEPT as usize {
                standing.unconfirmed.pop_front();
            }
            standing.unconfirmed.push_back(change);
        }
    }

    /// Renews the lease, or takes it over if its holder has fallen silent. `applied` is the last
    /// change that has been published here.
    pub(crate) async fn contend(&self, nrf: &Arc<Nrf>, applied: i64) -> Result<(), StoreError> {
        let started = Instant::now();
        if self.standing.lock().renewed.is_some_and(|renewed| renewed.elapsed() < RENEWAL) {
            return Ok(());
        }
        let Some(lease) = nrf.store.lease().await? else { return Ok(()) };
        let Some(notified) = self.consider(nrf, &lease, applied) else { return Ok(()) };
        if nrf.store.hold_lease(&self.name, lease.pulse, notified).await? {
            let mut standing = self.standing.lock();
            standing.renewed = Some(started);
            standing.unconfirmed.drain(..).for_each(|change| nrf.notify(&change));
            if lease.holder != self.name {
                nrf.node.event("now leads the replicas: it notifies and suspends");
            }
        }
        Ok(())
    }

    /// If the lease is this replica's to hold, the last change that is known to be notified.
    fn consider(&self, nrf: &Nrf, lease: &Lease, applied: i64) -> Option<i64> {
        let mut standing = self.standing.lock();
        standing.unconfirmed.retain(|change| change.number > lease.notified);
        let before = standing.seen.take();
        let is_new_holder = before.as_ref().is_none_or(|(seen, _)| seen.holder != lease.holder);
        let since = before.filter(|(seen, _)| seen == lease).map_or_else(Instant::now, |(_, since)| since);
        standing.seen = Some((lease.clone(), since));

        let key = |name: &str| name.split_once('/').map(|(_, key)| key.to_owned());
        if is_new_holder && key(&lease.holder).is_some_and(|theirs| Some(theirs) != key(&self.name)) {
            nrf.node.event("has another token key than the leading replica: producers will refuse the tokens of one");
        }
        if lease.holder == self.name {
            Some(standing.unconfirmed.front().map_or(applied, |change| change.number - 1).max(lease.notified))
        } else {
            standing.renewed = None;
            (lease.holder.is_empty() || since.elapsed() > VACANCY).then_some(lease.notified)
        }
    }

    /// A replica that cannot reach the store does not know what the others have heard.
    pub(crate) fn stand_down(&self) {
        self.standing.lock().renewed = None;
    }

    /// After an outage the leader's silence says nothing of the leader.
    pub(crate) fn restart_watch(&self) {
        if let Some((_, since)) = &mut self.standing.lock().seen {
            *since = Instant::now();
        }
    }
}
