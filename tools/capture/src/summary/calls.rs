//! Failed and slow calls, each followed down to the hop where its trouble began.

use std::collections::{HashMap, VecDeque};

use hashlink::LinkedHashMap;
use lab_api::text::path_of;
use sbi_types::{flow::Hop, message::json_root};
use serde::Serialize;

use crate::Provenance;

/// Failed calls that may still get more hops.
const MAX_PENDING: usize = 4096;
const MAX_KINDS: usize = 2000;
/// Of one kind of failure, the calls whose packet numbers are listed.
const MAX_PACKETS: usize = 100;
const MAX_SLOW: usize = 100;
const MAX_TEXT: usize = 300;

/// A hop, in brief.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct HopSummary {
    /// Its id.
    pub id: String,
    /// Its trace.
    pub trace: String,
    /// The number of its first packet, if it was captured.
    pub packet: Option<u64>,
    /// When it started, in microseconds since 1970.
    pub start_us: u64,
    /// How long it took.
    pub duration_us: u64,
    /// The sender.
    pub from: String,
    /// The receiver.
    pub to: String,
    /// The method.
    pub method: String,
    /// The path, without its query.
    pub path: String,
    /// The status.
    pub status: Option<u16>,
    /// The `cause` of an error response.
    pub cause: Option<String>,
    /// What an error response says to a person, or why no response came.
    pub detail: Option<String>,
    /// The UE.
    pub supi: Option<String>,
}

fn cut(text: &str) -> String {
    text.chars().take(MAX_TEXT).collect()
}

impl HopSummary {
    fn of(hop: &Hop, provenance: &Provenance) -> Self {
        let body = json_root(hop.response.header("content-type"), &hop.response.body).filter(|_| hop.failed());
        let problem = body.as_ref().map(|body| body.get("error").unwrap_or(body));
        let said = problem.and_then(|problem| problem["detail"].as_str().or(problem["title"].as_str()));
        Self {
            id: hop.id.clone(),
            trace: hop.trace.clone(),
            packet: Some(provenance.packet).filter(|&packet| packet > 0),
            start_us: hop.start_us,
            duration_us: hop.duration_us,
            from: hop.from.clone(),
            to: hop.to.clone(),
            method: cut(&hop.method),
            path: cut(path_of(&hop.uri)),
            status: hop.status,
            cause: hop.cause().as_deref().map(cut),
            detail: said.or(hop.error.as_deref()).map(cut),
            supi: hop.supi.clone(),
        }
    }

    /// What hops that failed in the same way have in common. Ids are left out of the path.
    fn kind(&self) -> String {
        let is_id =
            |segment: &str| segment.bytes().filter(u8::is_ascii_digit).count() > 2 || segment.parse::<u8>().is_ok();
        let path: Vec<_> = self.path.split('/').filter(|segment| !is_id(segment)).collect();
        let silence = self.detail.as_ref().filter(|_| self.status.is_none());
        format!("{:?}", (&self.from, &self.to, &self.method, path, self.status, &self.cause, silence))
    }
}

/// Calls that failed in the same way. The first of them stands for all.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Failure {
    /// How many there were.
    pub count: u64,
    /// The outermost hop that failed.
    pub call: HopSummary,
    /// The hop where the failure began, which may be the same one.
    pub origin: HopSummary,
    /// Whether the node that met the failure still answered its own request without one.
    pub is_contained: bool,
    /// The first packet of each call, for the first hundred.
    pub packets: Vec<u64>,
}

#[derive(Debug, Default)]
pub(super) struct Failures {
    /// Each with the ids of its failed hops.
    pending: VecDeque<(Failure, Vec<String>)>,
    /// How many calls have left `pending`.
    settled: usize,
    /// The number of the call that each failed hop is part of.
    calls: HashMap<String, usize>,
    kinds: LinkedHashMap<(String, String), Failure>,
}

impl Failures {
    pub(super) fn add(&mut self, hop: &Hop, provenance: &Provenance) {
        let summary = HopSummary::of(hop, provenance);
        let parents = hop.parent.as_ref().and_then(|parent| self.calls.get(parent)).copied();
        let number = parents.unwrap_or(self.settled + self.pending.len());
        match self.pending.get_mut(number - self.settled) {
            // The last failure under a failed hop is the one that was passed back.
            Some((failure, ids)) => {
                failure.origin = summary;
                ids.push(hop.id.clone());
            }
            None => {
                let packets = summary.packet.into_iter().collect();
                let is_contained = hop.parent.is_some();
                let failure = Failure { count: 1, call: summary.clone(), origin: summary, is_contained, packets };
                self.pending.push_back((failure, vec![hop.id.clone()]));
            }
        }
        self.calls.insert(hop.id.clone(), number);
        if self.pending.len() > MAX_PENDING {
            self.settle();
        }
    }

    /// An N32-f message under PRINS succeeds even when the request inside it fails.
    pub(super) fn add_envelope(&mut self, hop: &Hop) {
        let Some(&number) = hop.parent.as_ref().and_then(|parent| self.calls.get(parent)) else { return };
        self.calls.insert(hop.id.clone(), number);
        self.pending[number - self.settled].1.push(hop.id.clone());
    }

    fn settle(&mut self) -> Option<()> {
        let (failure, ids) = self.pending.pop_front()?;
        self.settled += 1;
        for id in &ids {
            self.calls.remove(id);
        }
        let kind = (failure.call.kind(), failure.origin.kind());
        if let Some(known) = self.kinds.get_mut(&kind) {
            known.count += 1;
            known.packets.extend(failure.call.packet.filter(|_| known.packets.len() < MAX_PACKETS));
        } else if self.kinds.len() < MAX_KINDS {
            self.kinds.insert(kind, failure);
        }
        Some(())
    }

    pub(super) fn finish(mut self) -> (u64, Vec<Failure>) {
        while self.settle().is_some() {}
        (self.settled as u64, self.kinds.into_iter().map(|(_, failure)| failure).collect())
    }
}

/// A call that was answered late.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct SlowCall {
    /// Its first hop.
    pub call: HopSummary,
    /// The innermost hop that took more than half of the call's time.
    pub slowest: HopSummary,
}

#[derive(Debug)]
pub(super) struct SlowCalls {
    threshold_us: u64,
    count: u64,
    slowest: Vec<SlowCall>,
}

impl SlowCalls {
    pub(super) fn new(threshold_us: u64) -> Self {
        Self { threshold_us, count: 0, slowest: Vec::new() }
    }

    pub(super) fn add(&mut self, hop: &Hop, provenance: &Provenance) {
        if hop.duration_us < self.threshold_us / 2 {
            return;
        }
        if let Some(parent) = &hop.parent {
            let within = self.slowest.iter_mut().find(|slow| slow.slowest.id == *parent);
            if let Some(slow) = within.filter(|slow| hop.duration_us > slow.call.duration_us / 2) {
                slow.slowest = HopSummary::of(hop, provenance);
            }
        } else if hop.duration_us >= self.threshold_us && hop.status.is_some() {
            self.count += 1;
            let place = self.slowest.partition_point(|slow| slow.call.duration_us >= hop.duration_us);
            if place < MAX_SLOW {
                let call = HopSummary::of(hop, provenance);
                self.slowest.insert(place, SlowCall { slowest: call.clone(), call });
                self.slowest.truncate(MAX_SLOW);
            }
        }
    }

    pub(super) fn finish(self) -> (u64, Vec<SlowCall>) {
        (self.count, self.slowest)
    }
}
