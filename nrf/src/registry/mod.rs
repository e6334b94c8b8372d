//! The profiles in memory, indexed, with when each NF was last heard from. No I/O: it is handed the time.

mod index;

use std::{collections::BTreeMap, sync::Arc, time::Instant};

use index::{Index, Slot};
use sbi_common::ids::{NfInstanceId, NfType};

use crate::{
    profile::{Guami, Profile},
    query::Query,
};

/// Where a profile comes from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Source {
    Configuration,
    /// The store, where it has this version.
    Store(i64),
}

#[derive(Debug, Clone)]
pub(crate) struct Entry {
    pub(crate) profile: Arc<Profile>,
    pub(crate) source: Source,
    pub(crate) last_heartbeat: Instant,
}

#[derive(Debug, Default)]
pub(crate) struct Registry {
    entries: Vec<Option<Entry>>,
    vacant: Vec<Slot>,
    slots: BTreeMap<NfInstanceId, Slot>,
    index: Index,
}

impl Registry {
    pub(crate) fn len(&self) -> usize {
        self.slots.len()
    }

    fn at(&self, slot: Slot) -> Option<&Entry> {
        self.entries.get(slot as usize)?.as_ref()
    }

    pub(crate) fn get(&self, id: NfInstanceId) -> Option<&Entry> {
        self.at(*self.slots.get(&id)?)
    }

    /// Every entry, in the order of their ids.
    pub(crate) fn iter(&self) -> impl Iterator<Item = &Entry> {
        self.slots.values().filter_map(|slot| self.at(*slot))
    }

    pub(crate) fn of_type(&self, nf_type: &NfType) -> impl Iterator<Item = &Arc<Profile>> {
        self.profiles(self.index.of_type(nf_type), nf_type)
    }

    pub(crate) fn count_of(&self, nf_type: &NfType) -> usize {
        self.index.of_type(nf_type).len()
    }

    fn profiles<'a>(&'a self, slots: &[Slot], nf_type: &NfType) -> impl Iterator<Item = &'a Arc<Profile>> {
        let profiles = slots.iter().filter_map(|slot| self.at(*slot)).map(|entry| &entry.profile);
        profiles.filter(move |profile| profile.nf_type == *nf_type)
    }

    /// The profiles of the target's type that may match a query.
    pub(crate) fn candidates(&self, query: &Query) -> Vec<&Arc<Profile>> {
        self.profiles(&self.index.candidates(query), &query.target).collect()
    }

    /// The NFs that serve a GUAMI, whatever their status.
    pub(crate) fn holders_of(&self, nf_type: &NfType, guami: Guami) -> impl Iterator<Item = &Arc<Profile>> {
        let mentioned = self.profiles(self.index.of_guami(nf_type, guami), nf_type);
        mentioned.filter(move |profile| profile.infos.iter().any(|info| info.guamis.contains(&guami)))
    }

    /// Adds or replaces an entry, and gives the one replaced.
    pub(crate) fn insert(&mut self, entry: Entry) -> Option<Entry> {
        let replaced = self.remove(entry.profile.id);
        let slot = self.vacant.pop().unwrap_or_else(|| {
            self.entries.push(None);
            (self.entries.len() - 1) as Slot
        });
        self.index.insert(slot, &entry.profile);
        self.slots.insert(entry.profile.id, slot);
        self.entries[slot as usize] = Some(entry);
        replaced
    }

    pub(crate) fn remove(&mut self, id: NfInstanceId) -> Option<Entry> {
        let slot = self.slots.remove(&id)?;
        let entry = self.entries[slot as usize].take()?;
        self.index.remove(slot, &entry.profile);
        self.vacant.push(slot);
        Some(entry)
    }

    fn get_mut(&mut self, id: NfInstanceId) -> Option<&mut Entry> {
        self.entries.get_mut(*self.slots.get(&id)? as usize)?.as_mut()
    }

    pub(crate) fn record_heartbeat(&mut self, id: NfInstanceId, now: Instant) {
        if let Some(entry) = self.get_mut(id) {
            entry.last_heartbeat = now;
        }
    }

    /// Swaps in a profile that differs from `expected` only in load, which the index knows nothing of,
    /// unless a real change came between.
    pub(crate) fn set_load(&mut self, expected: Source, profile: Arc<Profile>) {
        if let Some(entry) = self.get_mut(profile.id).filter(|entry| entry.source == expected) {
            entry.profile = profile;
        }
    }

    /// Starts every NF's silence afresh, after a time in which the NRF could not have heard it.
    pub(crate) fn reset_heartbeat_timers(&mut self, now: Instant) {
        self.entries.iter_mut().flatten().for_each(|entry| entry.last_heartbeat = now);
    }
}
