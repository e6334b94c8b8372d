//! What a file says of one subscriber, and of all of them.

use std::collections::HashMap;

use sbi_common::ids::{PlmnId, Snssai, Supi};
use sbilab_nfs::subscribers::{Ambr, DataNetwork, OperatorKey, Secret, SubscriberRange, Subscription};

use crate::{
    files::{List, Text},
    labfile::subscribers::{SubscriberEntry, fits_network},
};

/// The most ignored columns or fields that a note names, and the most other notes.
const MAX_NAMES: usize = 100;

/// Something wrong with a file, or worth a note.
#[derive(Debug)]
pub(super) struct Fault {
    /// The row or line, counting from 1.
    pub(super) row: Option<usize>,
    pub(super) cause: String,
}

impl Fault {
    pub(super) fn whole(cause: impl Into<String>) -> Self {
        Self { row: None, cause: cause.into() }
    }

    pub(super) fn at(row: usize, cause: impl Into<String>) -> Self {
        Self { row: Some(row), cause: cause.into() }
    }
}

/// Bit rates in bit/s, as far as they are given.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Rates {
    pub(super) uplink: Option<u64>,
    pub(super) downlink: Option<u64>,
}

impl Rates {
    fn or(self, other: Ambr) -> Ambr {
        Ambr { uplink: self.uplink.unwrap_or(other.uplink), downlink: self.downlink.unwrap_or(other.downlink) }
    }
}

/// A data network, in one slice or in all.
#[derive(Debug, Default)]
pub(super) struct Session {
    slice: Option<Snssai>,
    dnn: String,
    pub(super) is_default: bool,
    pub(super) home_routed: Option<bool>,
    pub(super) ambr: Rates,
    pub(super) five_qi: Option<u8>,
}

/// What is absent or empty is left to the lab file's entry.
#[derive(Debug, Default)]
pub(super) struct Draft {
    /// How many consecutive IMSIs it stands for, if more than one.
    pub(super) count: Option<u64>,
    pub(super) enabled: Option<bool>,
    pub(super) roaming: Option<bool>,
    pub(super) mps: Option<bool>,
    pub(super) default_slices: Vec<Snssai>,
    pub(super) slices: Vec<Snssai>,
    sessions: Vec<Session>,
    /// What holds for each session that does not say otherwise.
    pub(super) every_session: Session,
    pub(super) home_routed: Option<Vec<String>>,
    pub(super) ue_ambr: Rates,
    pub(super) k: Option<Secret>,
    pub(super) op: Option<Secret>,
    pub(super) opc: Option<Secret>,
}

impl Draft {
    /// The entry for a data network, which is added if it is new.
    pub(super) fn session(&mut self, slice: Option<Snssai>, dnn: &str) -> &mut Session {
        let known = self.sessions.iter().position(|it| it.slice == slice && it.dnn.eq_ignore_ascii_case(dnn));
        let index = known.unwrap_or_else(|| {
            self.sessions.push(Session { slice, dnn: dnn.to_owned(), ..Session::default() });
            self.sessions.len() - 1
        });
        &mut self.sessions[index]
    }

    fn into_range(mut self, imsi: Supi, defaults: &SubscriberEntry) -> Result<SubscriberRange, String> {
        self.sessions.sort_by_key(|session| !session.is_default);
        let mut subscription = self.laid_over(defaults).subscription()?;
        let ambr = self.ue_ambr.or(subscription.ambr());
        subscription.ambr_mbps = u16::try_from(ambr.downlink / 1_000_000).unwrap_or(u16::MAX);
        subscription.ue_ambr = Some(ambr).filter(|ambr| *ambr != Ambr::of_mbps(subscription.ambr_mbps));
        self.complete_data_networks(&mut subscription, defaults);

        let mut range = SubscriberRange::new(imsi, self.count.unwrap_or(1), subscription);
        range.keys = defaults.keys()?;
        range.keys.k = self.k.or(range.keys.k);
        // Open5GS and free5GC both use OPc where a subscriber has both.
        let operator = self.opc.map(OperatorKey::Opc).or(self.op.map(OperatorKey::Op));
        range.keys.operator = operator.or(range.keys.operator);
        Ok(range)
    }

    /// The entry that the lab file would need for this subscriber, as far as its keys reach.
    fn laid_over(&self, defaults: &SubscriberEntry) -> SubscriberEntry {
        let mut entry = defaults.clone();
        entry.enabled = self.enabled.or(entry.enabled);
        entry.roaming = self.roaming.or(entry.roaming);
        entry.mps = self.mps.or(entry.mps);
        entry.home_routed = self.home_routed.clone().map(List);
        let mut slices = Vec::new();
        for &slice in self.default_slices.iter().chain(&self.slices) {
            if !slices.contains(&Text(slice)) {
                slices.push(Text(slice));
            }
        }
        if !slices.is_empty() {
            entry.slices = Some(List(slices));
        }
        if !self.sessions.is_empty() {
            entry.dnns = Some(List(self.sessions.iter().map(|session| session.dnn.clone()).collect()));
        }
        entry
    }

    fn complete_data_networks(&self, subscription: &mut Subscription, defaults: &SubscriberEntry) {
        let ue_ambr = subscription.ambr();
        // The entry's list is for the whole file, so a subscriber need not have all that it names.
        let home_routed = defaults.home_routed.as_ref().filter(|_| self.home_routed.is_none());
        let mut merged: Vec<DataNetwork> = Vec::with_capacity(subscription.dnns.len());
        for (index, mut dnn) in subscription.dnns.drain(..).enumerate() {
            let session = self.sessions.get(index).unwrap_or(&self.every_session);
            let is_listed = |List(names): &List<String>| names.iter().any(|name| name.eq_ignore_ascii_case(&dnn.name));
            let given = session.home_routed.or(self.every_session.home_routed).or(home_routed.map(is_listed));
            dnn.home_routed = given.unwrap_or(dnn.home_routed);
            dnn.five_qi = session.five_qi.or(self.every_session.five_qi);
            let session_ambr = session.ambr.or(self.every_session.ambr.or(ue_ambr));
            dnn.session_ambr = Some(session_ambr).filter(|ambr| *ambr != ue_ambr);
            dnn.slices.extend(session.slice);
            let is_alike = |other: &&mut DataNetwork| {
                (&other.name, other.home_routed, other.five_qi, other.session_ambr)
                    == (&dnn.name, dnn.home_routed, dnn.five_qi, dnn.session_ambr)
            };
            // Only with the last, since the order says which is a slice's default.
            match merged.last_mut().filter(is_alike) {
                Some(last) => last.slices.extend(dnn.slices),
                None => merged.push(dnn),
            }
        }
        for dnn in &mut merged {
            if subscription.slices.iter().all(|slice| dnn.slices.contains(slice)) {
                dnn.slices = Vec::new();
            }
        }
        subscription.dnns = merged;
    }
}

/// The subscribers of a file so far, and what its user should be told.
pub(super) struct Import<'a> {
    pub(super) plmn: PlmnId,
    pub(super) defaults: &'a SubscriberEntry,
    /// What the file has in place of a row, and of columns.
    pub(super) terms: (&'static str, &'static str),
    ranges: Vec<SubscriberRange>,
    rows: HashMap<Supi, usize>,
    ignored: Vec<String>,
    remarks: Vec<Fault>,
}

impl<'a> Import<'a> {
    pub(super) fn new(plmn: PlmnId, defaults: &'a SubscriberEntry) -> Self {
        Self {
            plmn,
            defaults,
            terms: ("row", "columns"),
            ranges: Vec::new(),
            rows: HashMap::new(),
            ignored: Vec::new(),
            remarks: Vec::new(),
        }
    }

    pub(super) fn add(&mut self, row: usize, imsi: Supi, draft: Draft) -> Result<(), String> {
        if let Some(earlier) = self.rows.insert(imsi.clone(), row) {
            return Err(format!("{imsi} is also in {} {earlier}", self.terms.0));
        }
        draft.count.map_or(Ok(()), |count| fits_network(&imsi, count, self.plmn))?;
        self.ranges.push(draft.into_range(imsi, self.defaults)?);
        Ok(())
    }

    /// Names a column or a field that changes nothing in the lab.
    pub(super) fn ignore(&mut self, name: &str) {
        if self.ignored.len() <= MAX_NAMES && !self.ignored.iter().any(|known| known == name) {
            self.ignored.push(name.to_owned());
        }
    }

    pub(super) fn remark(&mut self, remark: Fault) {
        if self.remarks.len() < MAX_NAMES {
            self.remarks.push(remark);
        }
    }

    /// The subscribers, and the notes.
    pub(super) fn finish(mut self) -> Result<(Vec<SubscriberRange>, Vec<Fault>), Fault> {
        if self.ranges.is_empty() {
            return Err(Fault::whole("has no subscribers"));
        }
        if !self.ignored.is_empty() {
            let names: Vec<_> = self.ignored.iter().take(MAX_NAMES).map(|name| format!("{name:?}")).collect();
            let more = if self.ignored.len() > MAX_NAMES { " and more" } else { "" };
            self.remarks.push(Fault::whole(format!("ignored {}: {}{more}", self.terms.1, names.join(", "))));
        }
        Ok((self.ranges, self.remarks))
    }
}
