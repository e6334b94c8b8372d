//! A bounded cache of what the NRF gave, fetched once however many requests wait.

use std::{
    hash::Hash,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use hashlink::LruCache;
use parking_lot::Mutex;
use tokio::time::{Instant, timeout};

use crate::{Cause, Problem, clock::Moment};

/// How long a request waits for a renewal when it has an older value to fall back on, and how long
/// that value is then used before the next try.
const RENEWAL_TIMEOUT: Duration = Duration::from_secs(1);

pub(crate) struct Cache<K, V> {
    slots: Mutex<LruCache<K, Arc<Slot<V>>, foldhash::fast::RandomState>>,
    /// Counts invalidations, to catch one that overtakes a fetch.
    generation: AtomicU64,
}

/// A value and its life.
#[derive(Clone)]
pub(crate) struct Fetched<V> {
    pub value: V,
    /// When to renew it.
    pub fresh_until: Instant,
    /// Until when it may stand in while renewal fails.
    pub usable_until: Instant,
}

/// Where a value came from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Source {
    Cache,
    Fetched,
    /// The cache, because renewal failed.
    Stale,
}

#[derive(Clone)]
struct Held<V> {
    fetched: Fetched<V>,
    source: Source,
    /// Peers judge a token's or an assertion's life by the wall clock, so it is watched too.
    since: Moment,
}

impl<V> Held<V> {
    fn is_usable(&self, now: Instant) -> bool {
        self.since.lasts(self.fetched.usable_until, now)
    }
}

struct Slot<V> {
    held: Mutex<Option<Held<V>>>,
    /// Held during a fetch; keeps its outcome for those that waited.
    last_fetch: tokio::sync::Mutex<Option<(Instant, Result<V, Problem>)>>,
}

impl<K: Hash + Eq + Clone, V: Clone> Cache<K, V> {
    pub(crate) fn new(capacity: usize) -> Self {
        Self { slots: LruCache::with_hasher(capacity, Default::default()).into(), generation: 0.into() }
    }

    /// The value, if it needs no renewal.
    pub(crate) fn fresh(&self, key: &K, now: Instant) -> Option<(V, Source)> {
        let mut slots = self.slots.lock();
        let held = slots.get(key)?.held.lock();
        let fresh = held.as_ref().filter(|held| held.since.lasts(held.fetched.fresh_until, now))?;
        Some((fresh.fetched.value.clone(), fresh.source))
    }

    /// The value, even if it is due for renewal.
    pub(crate) fn usable(&self, key: &K, now: Instant) -> Option<V> {
        let mut slots = self.slots.lock();
        let held = slots.get(key)?.held.lock();
        held.as_ref().filter(|held| held.is_usable(now)).map(|held| held.fetched.value.clone())
    }

    pub(crate) fn insert(&self, key: &K, value: Fetched<V>) {
        *self.slot(key).held.lock() = Some(Held { fetched: value, source: Source::Cache, since: Moment::now() });
    }

    /// The value, from `fetch` if need be. A 4xx from that is final; after any other failure an
    /// older value stands in.
    pub(crate) async fn get(
        &self,
        key: &K,
        fetch: impl Future<Output = Result<Fetched<V>, Problem>>,
    ) -> Result<(V, Source), Problem> {
        let asked = Instant::now();
        let slot = self.slot(key);
        let mut last_fetch = slot.last_fetch.lock().await;
        if let Some(fresh) = self.fresh(key, Instant::now()) {
            return Ok(fresh);
        }
        if let Some((_, outcome)) = last_fetch.as_ref().filter(|(ended, _)| *ended > asked) {
            return outcome.clone().map(|value| (value, Source::Cache));
        }
        let generation = self.generation.load(Relaxed);
        let older = slot.held.lock().clone().filter(|held| held.is_usable(asked));
        let older_since = older.as_ref().map(|held| held.since);
        let fetched = match older.map(|held| held.fetched) {
            None => fetch.await.map(|new| (new, Source::Fetched)),
            Some(older) => match timeout(RENEWAL_TIMEOUT, fetch).await {
                Ok(Ok(new)) => Ok((new, Source::Fetched)),
                Ok(Err(refusal)) if refusal.status().is_client_error() => Err(refusal),
                // It was discarded meanwhile.
                _ if slot.held.lock().is_none() => {
                    Err(Problem::new(Cause::NRF_NOT_REACHABLE, "the NRF did not renew what was refused"))
                }
                _ => Ok((
                    Fetched { fresh_until: (Instant::now() + RENEWAL_TIMEOUT).min(older.usable_until), ..older },
                    Source::Stale,
                )),
            },
        };
        *slot.held.lock() = fetched.clone().ok().map(|(mut held, source)| {
            // A notification that came during the fetch may be newer than the answer.
            if self.generation.load(Relaxed) != generation {
                held.fresh_until = asked;
            }
            match older_since.filter(|_| source == Source::Stale) {
                Some(since) => Held { fetched: held, source, since },
                None => Held { fetched: held, source: Source::Cache, since: Moment::now() },
            }
        });
        let outcome = fetched.map(|(held, source)| (held.value, source));
        *last_fetch = Some((Instant::now(), outcome.clone().map(|(value, _)| value)));
        outcome
    }

    /// Makes some values due for renewal.
    pub(crate) fn expire(&self, is_affected: impl Fn(&V) -> bool) {
        self.generation.fetch_add(1, Relaxed);
        let now = Instant::now();
        for (_, slot) in self.slots.lock().iter() {
            if let Some(held) = slot.held.lock().as_mut().filter(|held| is_affected(&held.fetched.value)) {
                held.fetched.fresh_until = now;
            }
        }
    }

    /// Drops a value, under whichever keys it is held.
    pub(crate) fn discard(&self, value: &V)
    where
        V: PartialEq,
    {
        for (_, slot) in self.slots.lock().iter() {
            slot.held.lock().take_if(|held| held.fetched.value == *value);
        }
    }

    fn slot(&self, key: &K) -> Arc<Slot<V>> {
        let mut slots = self.slots.lock();
        if let Some(slot) = slots.get(key) {
            return slot.clone();
        }
        let slot = Arc::new(Slot { held: None.into(), last_fetch: None.into() });
        slots.insert(key.clone(), slot.clone());
        slot
    }
}
