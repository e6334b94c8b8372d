//! Follows a request across proxies, with or without Via: a hop passes on an earlier one that is
//! still unanswered, and has the same method, resource and body.

use std::{
    collections::{HashMap, VecDeque},
    hash::{DefaultHasher, Hash, Hasher},
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr},
};

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use sbi_types::message::api_of;
use serde_json::Value;

use super::observed::Observed;
use crate::provenance::{Part, UNKNOWN_METHOD};

/// Requests at once for one kind of resource that a relay is looked for among.
const MAX_CANDIDATES: usize = 512;
const PURGE_EVERY: u64 = 4096;
const MAX_OPEN: usize = 100_000;

/// The address that every process of a host sends from, unless it picks another.
pub(super) fn is_localhost(address: IpAddr) -> bool {
    address == Ipv4Addr::LOCALHOST || address == Ipv6Addr::LOCALHOST || address.is_unspecified()
}

pub(super) fn hash(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}

/// What stays the same when a request is passed on, and what tells whether it may be.
pub(super) struct Fingerprint {
    method: String,
    /// From the API's name onwards, since a proxy may add or drop a prefix.
    path: String,
    body: u64,
    ue: Option<u64>,
    start_us: u64,
    end_us: u64,
    status: Option<u16>,
    client: IpAddr,
    server: SocketAddr,
    authority: u64,
    target: Option<u64>,
    via_entries: usize,
    is_routed: bool,
    /// Whether a body or a UE sets it apart from what another node might send at the same moment.
    is_distinctive: bool,
    is_callback: bool,
    /// Whether it is an N32-f message under PRINS, and the rest is of the request inside it.
    is_envelope: bool,
}

/// The method and path in the part of an N32-f message that is not encrypted (TS 29.573 6.2.5.2.5).
fn enclosed_request(observed: &Observed) -> Option<(String, String)> {
    let body = observed.path().ends_with("/n32f-process").then(|| observed.hop.request.json())??;
    let aad = BASE64_URL_SAFE_NO_PAD.decode(body["reformattedData"]["aad"].as_str()?.trim_end_matches('=')).ok()?;
    let line = &serde_json::from_slice::<Value>(&aad).ok()?["requestLine"];
    Some((line["method"].as_str()?.to_owned(), line["path"].as_str()?.to_owned()))
}

impl Fingerprint {
    pub(super) fn of(observed: &Observed, ue: Option<&str>) -> Self {
        let hop = &observed.hop;
        let enclosed = enclosed_request(observed);
        let is_envelope = enclosed.is_some();
        let (method, mut path) = enclosed.unwrap_or_else(|| (hop.method.clone(), observed.path().to_owned()));
        path.drain(..api_of(&path).map_or(0, |api| api.offset));
        if observed.provenance.lacks(Part::Path) {
            path.clear();
        }
        let via = hop.request.headers.iter().filter(|(name, _)| name == "via");
        Self {
            is_distinctive: !hop.request.body.is_empty() || hop.uri.contains("imsi-"),
            method,
            path,
            body: hash(&hop.request.body),
            ue: ue.map(hash),
            start_us: hop.start_us,
            end_us: hop.start_us.saturating_add(hop.duration_us),
            status: hop.status,
            client: observed.client.ip(),
            server: observed.server,
            authority: hash(observed.authority()),
            target: observed.target().map(hash),
            via_entries: via.map(|(_, value)| value.split(',').count()).sum(),
            is_routed: observed.is_routed(),
            is_callback: observed.is_callback(),
            is_envelope,
        }
    }

    pub(super) fn via_entries(&self) -> usize {
        self.via_entries
    }

    /// Requests that could be each other's relays have the same key.
    fn key(&self) -> u64 {
        hash(self.path.rsplit('/').next())
    }

    /// How well `self` fits as the relay of `earlier`; the greatest is the best.
    fn fit(&self, earlier: &Self) -> Option<[bool; 3]> {
        let is_same_method =
            self.method == earlier.method || [&self.method, &earlier.method].contains(&&UNKNOWN_METHOD.into());
        // PRINS encrypts the SUPI in a path, and writes a body in its own way.
        let has_envelope = self.is_envelope || earlier.is_envelope;
        let is_same_path = has_envelope || self.path.ends_with(&earlier.path) || earlier.path.ends_with(&self.path);
        let is_other_ue = self.ue.zip(earlier.ue).is_some_and(|(ours, theirs)| ours != theirs);
        let is_open = (earlier.start_us..=earlier.end_us).contains(&self.start_us);
        if !is_same_method || !is_same_path || is_other_ue || !is_open || self.server == earlier.server {
            return None;
        }
        let is_same_body = self.body == earlier.body;
        let is_from_receiver = self.client == earlier.server.ip() && self.client != earlier.client;
        let is_marked = self.via_entries > earlier.via_entries;
        // A node that sends the same notification to two others is not relayed by the first of them.
        let is_from_same_node = self.client == earlier.client && !is_localhost(self.client);
        let is_nested = self.end_us <= earlier.end_us && self.status == earlier.status;
        let is_relay = match () {
            // With no path, nothing but the body says that it is the same request.
            () if self.path.is_empty() => is_same_body && is_from_receiver && is_nested,
            () if is_from_receiver || is_marked || has_envelope => true,
            () if is_from_same_node => false,
            () if earlier.is_routed && !self.is_routed => true,
            // From one proxy to the next.
            () if earlier.is_routed => is_same_body && (self.target.is_some() || self.is_distinctive && is_nested),
            () => is_same_body && self.is_distinctive && is_nested && !self.is_callback && !self.is_routed,
        };
        let is_aimed_here = earlier.target.is_none_or(|target| target == self.target.unwrap_or(self.authority));
        // A notification goes where its sender says. Any other request may be sent to another producer.
        let is_elsewhere = self.is_callback && !is_aimed_here && !is_from_receiver && !is_marked && !has_envelope;
        (is_relay && !is_elsewhere).then_some([is_same_body, is_aimed_here && earlier.is_routed, is_from_receiver])
    }
}

struct Open<T> {
    request: Fingerprint,
    /// When the last attempt to pass it on ended.
    relayed_until: Option<u64>,
    facts: T,
}

/// The requests that were unanswered lately, each with facts that its relay will want.
pub(super) struct OpenRequests<T> {
    by_key: HashMap<u64, VecDeque<Open<T>>>,
    added: u64,
}

impl<T> Default for OpenRequests<T> {
    fn default() -> Self {
        Self { by_key: HashMap::new(), added: 0 }
    }
}

impl<T> OpenRequests<T> {
    /// The facts of the request that this one passes on.
    pub(super) fn relayed_by(&mut self, request: &Fingerprint) -> Option<&T> {
        let candidates = self.by_key.get_mut(&request.key())?;
        candidates.retain(|open| open.request.end_us >= request.start_us);
        // A proxy has one attempt under way at a time. Among equals, the oldest request goes first.
        let idle =
            candidates.iter_mut().rev().filter(|open| open.relayed_until.is_none_or(|end| end <= request.start_us));
        let fitting = idle.filter_map(|open| Some((request.fit(&open.request)?, open)));
        let (_, parent) = fitting.max_by_key(|(fit, open)| (*fit, open.relayed_until.is_none()))?;
        // An attempt that is never answered is given up at some time that the capture does not show.
        parent.relayed_until = Some(if request.status.is_some() { request.end_us } else { request.start_us + 1_000 });
        Some(&parent.facts)
    }

    pub(super) fn add(&mut self, request: Fingerprint, facts: T) {
        self.added += 1;
        if self.added.is_multiple_of(PURGE_EVERY) {
            self.purge(request.start_us);
        }
        let candidates = self.by_key.entry(request.key()).or_default();
        if candidates.len() == MAX_CANDIDATES {
            candidates.pop_front();
        }
        candidates.push_back(Open { request, relayed_until: None, facts });
    }

    fn purge(&mut self, now_us: u64) {
        self.by_key.retain(|_, candidates| {
            candidates.retain(|open| (open.request.start_us..=open.request.end_us).contains(&now_us));
            !candidates.is_empty()
        });
        if self.by_key.values().map(VecDeque::len).sum::<usize>() > MAX_OPEN {
            self.by_key.clear();
        }
    }
}
