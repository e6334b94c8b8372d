//! A call or a procedure that the user has opened.

use std::sync::Arc;

use lab_api::{
    flow::Hop,
    inspect::Trace,
    sequence::{Sequence, View},
};

/// More hops than any procedure has; a peer that reuses one trace id for everything ends here.
const MAX_HOPS: usize = 500;

/// It keeps its own hops, so it stays while the traffic goes by.
#[derive(Debug, Clone)]
pub(crate) struct Call {
    pub(crate) trace_id: String,
    all: Vec<Arc<Hop>>,
    /// The hops on the ladder, in the order that they started.
    pub(crate) shown: Vec<Arc<Hop>>,
    selected: Option<Arc<Hop>>,
    /// Whether the ladder has the whole procedure, or one call of it.
    pub(crate) whole: bool,
    folded: bool,
    /// The indexes in `shown` of the hops that have a row, ascending. Folding hides the others.
    visible: Vec<usize>,
}

/// Whether two records are of one hop. A peer may send several requests under one span id, and a
/// record's time changes when the other end's view joins it.
fn is_same(a: &Hop, b: &Hop) -> bool {
    (&a.id, &a.to) == (&b.id, &b.to) && (a.start_us == b.start_us || a.seen_by != b.seen_by)
}

impl Call {
    /// With a hop, the call that it is part of; with none, the whole procedure.
    pub(super) fn open(trace_id: String, hops: Vec<Arc<Hop>>, selected: Option<Arc<Hop>>) -> Self {
        let all = selected.iter().cloned().collect();
        let mut call = Self {
            trace_id,
            all,
            shown: Vec::new(),
            whole: selected.is_none(),
            selected,
            folded: false,
            visible: Vec::new(),
        };
        call.add(hops);
        call
    }

    /// Takes in more hops of its trace, or fuller records of those it has.
    pub(super) fn add(&mut self, hops: impl IntoIterator<Item = Arc<Hop>>) {
        for hop in hops.into_iter().filter(|hop| hop.trace == self.trace_id) {
            match self.all.iter().position(|known| is_same(known, &hop)) {
                Some(at) => self.all[at] = hop,
                None if self.all.len() < MAX_HOPS => self.all.push(hop),
                None => {}
            }
        }
        self.all.sort_by_key(|hop| hop.start_us);
        self.show_whole(self.whole);
    }

    pub(super) fn show_whole(&mut self, whole: bool) {
        self.whole = whole;
        self.selected = self.selected.take().or_else(|| self.all.first().cloned());
        self.shown = match &self.selected {
            Some(hop) if !whole => self.trace().call(hop),
            _ => self.all.clone(),
        };
        self.visible = match self.folded {
            true => Sequence::new(&self.shown, View::whole(true)).rows.iter().map(|row| row.hop).collect(),
            false => (0..self.shown.len()).collect(),
        };
        self.visible.sort_unstable();
        self.visible.dedup();
        self.select(self.cursor());
    }

    pub(super) fn fold(&mut self, folded: bool) {
        self.folded = folded;
        self.show_whole(self.whole);
    }

    pub(crate) fn trace(&self) -> Trace<'_> {
        Trace(&self.all)
    }

    pub(crate) fn cursor(&self) -> usize {
        let is_selected = |hop: &Arc<Hop>| self.selected.as_ref().is_some_and(|selected| is_same(selected, hop));
        self.shown.iter().position(is_selected).unwrap_or(0)
    }

    pub(crate) fn hop(&self) -> Option<&Arc<Hop>> {
        self.shown.get(self.cursor())
    }

    /// Selects a hop, or if folding hides it the next visible one in the direction of the move.
    pub(super) fn select(&mut self, index: usize) {
        let after = self.visible.iter().find(|&&visible| visible >= index);
        let before = self.visible.iter().rfind(|&&visible| visible <= index);
        let nearest = if index > self.cursor() { after.or(before) } else { before.or(after) };
        self.selected = nearest.and_then(|&index| self.shown.get(index)).cloned();
    }

    pub(super) fn select_first(&mut self, test: impl Fn(&Hop) -> bool) {
        if let Some(&index) = self.visible.iter().find(|&&index| test(&self.shown[index])) {
            self.select(index);
        }
    }
}
