//! The bounded ring that a node's flow records wait in until someone reads them.

use std::{
    collections::VecDeque,
    sync::{
        Arc,
        atomic::{
            AtomicU64,
            Ordering::{Relaxed, SeqCst},
        },
    },
};

use bytes::Bytes;
use http::{HeaderMap, HeaderValue, header::CONTENT_ENCODING};
use parking_lot::Mutex;
use sbi_types::build;
use serde_json::Value;
use tokio::time::Instant;

use super::{Decision, FlowPage, Hop, Message, Reason, SeenBy, Span};
use crate::{Request, Response, bucket::Bucket, clock::unix_micros, ids::Priority};

const RING_RECORDS: usize = 4096;
const RING_BYTES: usize = 8 << 20;
/// Longer bodies are cut.
const BODY_BYTES: usize = 64 << 10;
/// The bodies of a node under test are checked against their schemas, which takes all of them.
const TESTED_BODY_BYTES: usize = 4 << 20;
/// Records a second of calls that another node sampled, and of errors in calls that none did.
const HOPS_PER_SECOND: f64 = 5000.0;
const ERRORS_PER_SECOND: f64 = 200.0;

/// One end's view of a hop, as that end hands it over.
pub(crate) struct ObservedHop<'a> {
    pub by: SeenBy,
    pub span: Span,
    pub parent: Option<u64>,
    pub started: Instant,
    pub other_end: Arc<str>,
    pub priority: Priority,
    pub procedure: Option<&'static str>,
    pub supi: Option<String>,
    pub request: &'a Request,
    pub response: Result<&'a Response, String>,
    pub annotations: Annotations,
    /// Set if the other end is a node under test.
    pub tested: Option<TestedHop<'a>>,
}

/// A hop with an external node or a mock. It is always recorded, and counts as under way until then.
pub(crate) struct TestedHop<'a>(&'a AtomicU64);

impl Drop for TestedHop<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(1, SeqCst);
    }
}

/// What a node has to say about a hop.
#[derive(Default)]
pub(crate) struct Annotations {
    pub reasons: Vec<Box<dyn Reason>>,
    pub notes: Vec<(&'static str, Value)>,
}

struct Record {
    /// Everything but the decisions.
    hop: Hop,
    reasons: Vec<Box<dyn Reason>>,
    bytes: usize,
    is_tested: bool,
}

pub(crate) struct Recorder {
    node: String,
    enabled: bool,
    budgets: Mutex<Budgets>,
    ring: Mutex<Ring>,
    left_out: AtomicU64,
    lost: AtomicU64,
    under_way: AtomicU64,
}

struct Budgets {
    calls: Bucket,
    hops: Bucket,
    errors: Bucket,
}

#[derive(Default)]
struct Ring {
    records: VecDeque<Arc<Record>>,
    /// The number of the first record.
    first: u64,
    bytes: usize,
}

impl Ring {
    fn drop_first(&mut self) {
        if let Some(record) = self.records.pop_front() {
            self.first += 1;
            self.bytes -= record.bytes;
        }
    }
}

impl Recorder {
    pub(crate) fn new(node: &str, enabled: bool, calls_per_second: u32) -> Self {
        let bucket = |rate: f64, seconds: f64| Bucket::new(rate, rate * seconds, Instant::now());
        let budgets = Budgets {
            calls: bucket(calls_per_second.into(), 5.0),
            hops: bucket(HOPS_PER_SECOND, 1.0),
            errors: bucket(ERRORS_PER_SECOND, 2.0),
        };
        Self {
            node: node.to_owned(),
            enabled,
            budgets: budgets.into(),
            ring: Mutex::default(),
            left_out: 0.into(),
            lost: 0.into(),
            under_way: 0.into(),
        }
    }

    /// Whether a call that starts here is to be recorded, at every hop.
    pub(crate) fn sample(&self, now: Instant) -> bool {
        self.enabled && self.budgets.lock().calls.take(now)
    }

    pub(crate) fn begin_tested(&self) -> TestedHop<'_> {
        self.under_way.fetch_add(1, SeqCst);
        TestedHop(&self.under_way)
    }

    /// Whether to record a hop that has ended; if not, it is counted as left out.
    pub(crate) fn wants(&self, span: Span, failed: bool) -> bool {
        if !self.enabled {
            return false;
        }
        let wanted = (span.sampled || failed) && {
            let mut budgets = self.budgets.lock();
            if span.sampled { &mut budgets.hops } else { &mut budgets.errors }.take(Instant::now())
        };
        if !wanted {
            self.left_out.fetch_add(1, Relaxed);
        }
        wanted
    }

    pub(crate) fn record(&self, seen: ObservedHop<'_>) {
        let duration_us = seen.started.elapsed().as_micros() as u64;
        let (own, other) = (self.node.clone(), seen.other_end.to_string());
        let (from, to) = if seen.by == SeenBy::Sender { (own, other) } else { (other, own) };
        let is_tested = seen.tested.is_some();
        let limit = body_limit(is_tested);
        let hop = build!(Hop {
            trace: seen.span.trace.to_string(),
            id: format!("{:016x}", seen.span.id),
            parent: seen.parent.map(|parent| format!("{parent:016x}")),
            seen_by: seen.by,
            start_us: unix_micros().saturating_sub(duration_us),
            duration_us,
            from,
            to,
            method: seen.request.method().to_string(),
            uri: seen.request.uri().to_string(),
            status: seen.response.as_ref().ok().map(|response| response.status().as_u16()),
            priority: seen.priority,
            supi: seen.supi,
            procedure: seen.procedure.map(str::to_owned),
            decisions: Vec::new(),
            request: copy_up_to(seen.request.headers(), seen.request.body(), limit),
            response: seen
                .response
                .as_ref()
                .map(|response| copy_up_to(response.headers(), response.body(), limit))
                .unwrap_or_default(),
            error: seen.response.err(),
            notes: seen.annotations.notes.into_iter().map(|(topic, note)| (topic.to_owned(), note)).collect(),
        });
        let size = |message: &Message| {
            message.body.len()
                + message.headers.iter().map(|(name, value)| name.len() + value.len() + 48).sum::<usize>()
        };
        // A note restates the messages, as a tree.
        let bytes = (size(&hop.request) + size(&hop.response)) * (1 + 4 * hop.notes.len()) + hop.uri.len() + 512;
        let mut ring = self.ring.lock();
        ring.bytes += bytes;
        ring.records.push_back(Arc::new(Record { hop, reasons: seen.annotations.reasons, bytes, is_tested }));
        while ring.records.len() > RING_RECORDS || ring.bytes > RING_BYTES {
            if ring.records.front().is_some_and(|record| record.is_tested) {
                self.lost.fetch_add(1, Relaxed);
            }
            ring.drop_first();
            self.left_out.fetch_add(1, Relaxed);
        }
    }

    /// The records from number `after` on. Earlier ones count as read, and are dropped. A cursor
    /// from an earlier process, beyond the end, starts again.
    pub(crate) fn read(&self, after: u64, limit: usize) -> FlowPage {
        // Read before the ring, so that a hop which ends meanwhile is in one of the two.
        let under_way = self.under_way.load(SeqCst);
        let (records, first) = {
            let mut ring = self.ring.lock();
            if after <= ring.first + ring.records.len() as u64 {
                (ring.first..after).for_each(|_| ring.drop_first());
            }
            (ring.records.iter().take(limit).cloned().collect::<Vec<_>>(), ring.first)
        };
        let hops = records.iter().map(|record| {
            let mut hop = record.hop.clone();
            hop.decisions = record.reasons.iter().map(|reason| Decision::new(&self.node, reason.as_ref())).collect();
            unzip(&mut hop.request, body_limit(record.is_tested));
            unzip(&mut hop.response, body_limit(record.is_tested));
            hop
        });
        build!(FlowPage {
            next: first + records.len() as u64,
            hops: hops.collect(),
            left_out: self.left_out(),
            lost: self.lost.load(Relaxed),
            under_way
        })
    }

    pub(crate) fn left_out(&self) -> u64 {
        self.left_out.load(Relaxed)
    }
}

fn body_limit(is_tested: bool) -> usize {
    if is_tested { TESTED_BODY_BYTES } else { BODY_BYTES }
}

/// Copies, because a slice would keep the connection's whole read buffer alive.
pub(crate) fn copy(headers: &HeaderMap, body: &[u8]) -> Message {
    copy_up_to(headers, body, BODY_BYTES)
}

fn copy_up_to(headers: &HeaderMap, body: &[u8], limit: usize) -> Message {
    let text = |value: &HeaderValue| {
        value.to_str().map_or_else(|_| String::from_utf8_lossy(value.as_bytes()).into(), str::to_owned)
    };
    let fields = headers.iter().map(|(name, value)| (name.as_str().to_owned(), text(value)));
    let kept = &body[..body.len().min(limit)];
    build!(Message {
        headers: fields.collect(),
        body: Bytes::copy_from_slice(kept),
        truncated: kept.len() < body.len()
    })
}

fn unzip(message: &mut Message, limit: usize) {
    if message.header(CONTENT_ENCODING.as_str()).is_some_and(|coding| coding.eq_ignore_ascii_case("gzip")) {
        match crate::message::gunzip(&message.body, limit) {
            Ok(body) => message.body = body,
            Err(_) => message.truncated = true,
        }
    }
}
