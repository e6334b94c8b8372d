//! Narrows a query to a few candidates, so that its cost follows its result and not the registry.
//!
//! A profile is filed under *terms*: hashes of its type, a factor and a value. A query gives, for
//! each of its factors, the terms of which a match must have one. The index may offer too much, as
//! when hashes collide, because each candidate is then matched in full; it must never offer too little.

use std::hash::{BuildHasher, Hash};

use foldhash::{HashMap, fast::RandomState};
use sbi_common::ids::{NfType, Snssai};

use crate::{
    profile::{Guami, Identifier, Label, Profile, Range, Rule, Slice},
    query::Query,
};

/// A profile's place in the registry.
pub(super) type Slot = u32;

#[derive(Debug, Clone, Copy, Hash)]
enum Factor {
    Type,
    Instance,
    Fqdn,
    Service,
    ServiceSet,
    Label(&'static str),
    Slice,
    Dnn,
    Guami,
    Notification,
    Ranged(Ranged),
}

#[derive(Debug, Clone, Copy, Hash)]
enum Ranged {
    Supi,
    Gpsi,
    Tac,
}

#[derive(Debug, Clone, Copy, Hash)]
enum Value<'a> {
    /// The NF restricts nothing by this factor.
    Any,
    Name(&'a str),
    Slice(Snssai),
    SliceType(u8),
    /// The numbers whose bits from `level` up are `block`. A range lies in at most two blocks of
    /// the first level as wide as itself, so a number is looked up once for each level in use.
    Block {
        level: u32,
        block: u64,
    },
}

/// The block levels and the lengths of pattern prefixes that ranges have been filed under, as bits.
#[derive(Debug, Clone, Copy, Default)]
struct InUse {
    levels: u64,
    prefixes: u64,
}

#[derive(Debug, Default)]
pub(super) struct Index {
    hasher: RandomState,
    /// Each list is sorted.
    slots: HashMap<u64, Vec<Slot>>,
    in_use: [InUse; 3],
}

impl Index {
    pub(super) fn insert(&mut self, slot: Slot, profile: &Profile) {
        for term in self.terms(profile) {
            let slots = self.slots.entry(term).or_default();
            if let Err(at) = slots.binary_search(&slot) {
                slots.insert(at, slot);
            }
        }
    }

    pub(super) fn remove(&mut self, slot: Slot, profile: &Profile) {
        for term in self.terms(profile) {
            let Some(slots) = self.slots.get_mut(&term) else { continue };
            if let Ok(at) = slots.binary_search(&slot) {
                slots.remove(at);
            }
            if slots.is_empty() {
                self.slots.remove(&term);
            }
        }
    }

    fn list(&self, nf_type: &NfType, factor: Factor, value: impl Hash) -> &[Slot] {
        self.slots.get(&self.hasher.hash_one((nf_type, factor, value))).map_or(&[], Vec::as_slice)
    }

    pub(super) fn of_type(&self, nf_type: &NfType) -> &[Slot] {
        self.list(nf_type, Factor::Type, Value::Any)
    }

    /// The profiles that mention a GUAMI in any of their lists.
    pub(super) fn of_guami(&self, nf_type: &NfType, guami: Guami) -> &[Slot] {
        self.list(nf_type, Factor::Guami, guami)
    }

    fn terms(&mut self, profile: &Profile) -> Vec<u64> {
        let Self { hasher, in_use, .. } = self;
        let nf_type = &profile.nf_type;
        let mut terms = vec![hasher.hash_one((nf_type, Factor::Instance, profile.id))];
        for info in &profile.infos {
            let guamis = info.guamis.iter().chain(&info.backup_for_failed).chain(&info.backup_for_removed);
            terms.extend(guamis.map(|guami| hasher.hash_one((nf_type, Factor::Guami, guami))));
        }
        let mut file = |factor: Factor, value: Value| terms.push(hasher.hash_one((nf_type, factor, value)));
        let slice_value =
            |slice: &Slice| if slice.is_single() { Value::Slice(slice.id) } else { Value::SliceType(slice.id.sst()) };

        file(Factor::Type, Value::Any);
        profile.fqdns().for_each(|name| file(Factor::Fqdn, Value::Name(&name)));
        for service in &profile.services {
            file(Factor::Service, Value::Name(&service.name));
            service.sets.iter().for_each(|set| file(Factor::ServiceSet, Value::Name(set)));
        }
        let notifications =
            profile.notifications.iter().chain(profile.services.iter().flat_map(|it| &it.notifications));
        notifications.flat_map(|it| &it.kind).for_each(|kind| file(Factor::Notification, Value::Name(kind)));
        profile.slices.iter().for_each(|slice| file(Factor::Slice, slice_value(slice)));

        for info in &profile.infos {
            for label in Label::ALL {
                let listed = if label.in_info { &info.labels } else { &profile.labels }.get(label);
                listed.iter().for_each(|name| file(Factor::Label(label.parameter), Value::Name(name)));
                if listed.is_empty() && label.rule == Rule::AnyOrUnlisted {
                    file(Factor::Label(label.parameter), Value::Any);
                }
            }
            let unrestricted = [(None, Vec::new())];
            for (slice, dnns) in if info.networks.is_empty() { &unrestricted[..] } else { &info.networks } {
                if profile.slices.is_empty() {
                    file(Factor::Slice, slice.as_ref().map_or(Value::Any, slice_value));
                }
                dnns.iter().for_each(|dnn| file(Factor::Dnn, Value::Name(&dnn.network)));
                if dnns.is_empty() || dnns.iter().any(|dnn| dnn.is_wildcard()) {
                    file(Factor::Dnn, Value::Any);
                }
            }
            for (ranged, ranges) in [
                (Ranged::Supi, info.supis.iter().collect::<Vec<_>>()),
                (Ranged::Gpsi, info.gpsis.iter().collect()),
                (Ranged::Tac, info.area.0.iter().map(|(_, range)| range).collect()),
            ] {
                if ranges.is_empty() {
                    file(Factor::Ranged(ranged), Value::Any);
                }
                for range in ranges {
                    let values = in_use[ranged as usize].file(range);
                    values.into_iter().for_each(|value| file(Factor::Ranged(ranged), value));
                }
            }
        }
        terms
    }

    /// Every profile that may match, in the order of their slots.
    pub(super) fn candidates(&self, query: &Query) -> Vec<Slot> {
        let (lists, ends) = self.constraints(query);
        // A constraint is the lists of one factor. Start from the constraint that the fewest profiles meet.
        let starts = [0].into_iter().chain(ends.iter().copied());
        let constraints = starts.zip(&ends).map(|(start, end)| &lists[start..*end]);
        let size = |constraint: &&[&[Slot]]| constraint.iter().map(|list| list.len()).sum::<usize>();
        let Some(narrowest) = constraints.clone().min_by_key(size) else {
            return self.of_type(&query.target).to_vec();
        };
        let mut slots = narrowest.concat();
        if narrowest.len() > 1 {
            slots.sort_unstable();
            slots.dedup();
        }
        // Searching these lists touches less memory than matching would, unless few are left.
        for constraint in constraints.filter(|constraint| !std::ptr::eq(*constraint, narrowest)) {
            if slots.len() > 16 {
                slots.retain(|slot| constraint.iter().any(|list| list.binary_search(slot).is_ok()));
            }
        }
        slots
    }

    /// Lists of slots, and where each factor's lists end. A match is in one list of each factor.
    fn constraints(&self, query: &Query) -> (Vec<&[Slot]>, Vec<usize>) {
        let Query { target, factors, .. } = query;
        let mut lists = Vec::with_capacity(8);
        let mut ends = Vec::with_capacity(4);
        if !factors.instances.is_empty() {
            lists.extend(factors.instances.iter().map(|id| self.list(target, Factor::Instance, id)));
            ends.push(lists.len());
        }
        if let Some(guami) = factors.guami {
            lists.push(self.of_guami(target, guami));
            ends.push(lists.len());
        }
        let mut constraint = |factor: Factor, values: &mut dyn Iterator<Item = Value>| {
            let mut values = values.peekable();
            if values.peek().is_some() {
                lists.extend(values.map(|value| self.list(target, factor, value)).filter(|list| !list.is_empty()));
                ends.push(lists.len());
            }
        };
        fn name(name: &impl AsRef<str>) -> Value<'_> {
            Value::Name(name.as_ref())
        }
        constraint(Factor::Fqdn, &mut factors.fqdn.iter().map(name));
        constraint(Factor::Service, &mut factors.services.iter().map(name));
        if !factors.takes_equivalent_service_sets() {
            constraint(Factor::ServiceSet, &mut factors.service_set.iter().map(name));
        }
        constraint(Factor::Notification, &mut factors.notification.iter().flat_map(|it| &it.kind).map(name));
        constraint(Factor::Dnn, &mut factors.dnn.iter().flat_map(|dnn| [name(&dnn.network), Value::Any]));
        let slice = |slice: &Snssai| [Value::Slice(*slice), Value::SliceType(slice.sst()), Value::Any];
        constraint(Factor::Slice, &mut factors.slices.iter().flat_map(slice));
        for (label, names) in &factors.labels.0 {
            constraint(Factor::Label(label.parameter), &mut names.iter().map(name).chain([Value::Any]));
        }
        let tac = factors.tai.as_ref().map(|tai| &tai.tac);
        for (ranged, subject) in
            [(Ranged::Supi, factors.supi.as_ref()), (Ranged::Gpsi, factors.gpsi.as_ref()), (Ranged::Tac, tac)]
        {
            if let Some(subject) = subject {
                constraint(Factor::Ranged(ranged), &mut self.in_use[ranged as usize].values(subject));
            }
        }
        (lists, ends)
    }
}

impl InUse {
    /// The values to file a range under.
    fn file<'a>(&mut self, range: &'a Range) -> [Value<'a>; 2] {
        match range {
            Range::Numbers(start, end) => {
                let level = (u64::BITS - (end - start).leading_zeros()).min(63);
                self.levels |= 1 << level;
                [start, end].map(|bound| Value::Block { level, block: bound >> level })
            }
            Range::Pattern { prefix, .. } => {
                self.prefixes |= 1 << prefix.len();
                [Value::Name(prefix); 2]
            }
        }
    }

    /// The values that a range holding `subject` is filed under.
    fn values(self, subject: &Identifier) -> impl Iterator<Item = Value<'_>> {
        let blocks =
            bits(self.levels).filter_map(|level| Some(Value::Block { level, block: subject.number? >> level }));
        let prefixes = bits(self.prefixes).filter_map(|length| subject.text.get(..length as usize).map(Value::Name));
        blocks.chain(prefixes).chain([Value::Any])
    }
}

/// The positions of the bits that are set.
fn bits(mut set: u64) -> impl Iterator<Item = u32> {
    std::iter::from_fn(move || {
        let lowest = (set != 0).then(|| set.trailing_zeros())?;
        set &= set - 1;
        Some(lowest)
    })
}
