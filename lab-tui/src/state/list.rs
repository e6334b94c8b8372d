//! The hops that a list shows, and the one under its cursor.

use std::{collections::VecDeque, sync::Arc};

use lab_api::{Filter, flow::Hop, inspect::crosses_n32};

use super::HopBuffer;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Scope {
    /// The first hop of each call, but for heartbeats that went well.
    Calls,
    Hops,
    /// Hops between SEPPs and IPXs.
    N32,
}

impl Scope {
    pub(crate) fn includes(self, hop: &Hop) -> bool {
        let is_heartbeat = || hop.method == "PATCH" && hop.status == Some(204) && hop.service() == "nnrf-nfm";
        match self {
            Self::Calls => hop.parent.is_none() && !is_heartbeat(),
            Self::Hops => true,
            Self::N32 => crosses_n32(hop),
        }
    }
}

#[derive(Debug, Clone)]
pub(crate) struct HopList {
    scope: Scope,
    filter: Filter,
    /// The numbers of the hops that pass, ascending.
    rows: VecDeque<u64>,
    /// The number of the first hop not yet tested.
    scanned: u64,
    /// The hop that the cursor stays on; without one it follows the newest.
    pinned: Option<u64>,
}

impl HopList {
    pub(crate) fn new(scope: Scope) -> Self {
        Self { scope, filter: Filter::default(), rows: VecDeque::new(), scanned: 0, pinned: None }
    }

    /// Takes in the hops that have come, and lets go of those forgotten.
    pub(crate) fn refresh(&mut self, hops: &HopBuffer) {
        let numbers = hops.numbers();
        self.rows.drain(..self.rows.partition_point(|&row| row < numbers.start));
        for number in self.scanned.max(numbers.start)..numbers.end {
            if hops.get(number).is_some_and(|hop| self.scope.includes(hop) && self.filter.matches(hop)) {
                self.rows.push_back(number);
            }
        }
        self.scanned = numbers.end;
    }

    pub(crate) fn show(&mut self, scope: Scope, filter: Filter, hops: &HopBuffer) {
        *self = Self { filter, pinned: self.pinned, ..Self::new(scope) };
        self.refresh(hops);
    }

    pub(crate) fn scope(&self) -> Scope {
        self.scope
    }

    pub(crate) fn filter(&self) -> &Filter {
        &self.filter
    }

    pub(crate) fn len(&self) -> usize {
        self.rows.len()
    }

    pub(crate) fn hop<'a>(&self, row: usize, hops: &'a HopBuffer) -> Option<&'a Arc<Hop>> {
        hops.get(*self.rows.get(row)?)
    }

    pub(crate) fn cursor(&self) -> usize {
        let row = self.pinned.map_or(usize::MAX, |pinned| self.rows.partition_point(|&row| row < pinned));
        row.min(self.len().saturating_sub(1))
    }

    pub(crate) fn pin(&mut self, row: usize) {
        self.pinned = self.rows.get(row).or(self.rows.back()).copied();
    }

    pub(crate) fn follow(&mut self) {
        self.pinned = None;
    }

    pub(crate) fn follows(&self) -> bool {
        self.pinned.is_none()
    }
}
