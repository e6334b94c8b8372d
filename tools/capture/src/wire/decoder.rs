//! The table of connections. It takes packets, and gives exchanges in the order of their requests,
//! in bounded memory. All times are the capture's own.

use std::{
    collections::{BTreeMap, BTreeSet},
    net::SocketAddr,
};

use hashlink::{LinkedHashMap, LruCache};

use super::{
    connection::{Connection, Shared},
    exchange::{Ending, Exchange, Hindsight, Stamp},
    file::Packet,
    packet::{self, RST, SYN, Segment},
    tls::ClosedTls,
};
use crate::record;

const SECOND: u64 = 1_000_000;
/// How long a missing segment is waited for.
const SEGMENT_TIMEOUT: u64 = 4 * SECOND;
const RESPONSE_TIMEOUT: u64 = 120 * SECOND;
/// How long an exchange waits for others that began before it and are not over.
const SORTING_DELAY: u64 = RESPONSE_TIMEOUT + 5 * SECOND;
/// How long a closed connection's last segments may still turn up.
const LINGER: u64 = 30 * SECOND;
/// A step back in time of this much is the start of another recording.
const RESTART: u64 = 10 * SECOND;

const MAX_CONNECTIONS: usize = 20_000;
const MAX_SORTING_BYTES: usize = 32 << 20;
const MAX_UNFINISHED_BYTES: usize = 64 << 20;
/// Timeouts are checked each second, and after this many bytes.
const SWEEP_BYTES: usize = 16 << 20;

/// The two ends of a connection, the lower first.
type Key = (SocketAddr, SocketAddr);

fn key(a: SocketAddr, b: SocketAddr) -> Key {
    (a.min(b), a.max(b))
}

/// What a reading found besides exchanges.
pub(crate) struct Totals {
    pub(crate) packets: u64,
    pub(crate) tcp_segments: u64,
    pub(crate) gaps: u64,
    pub(crate) closed_tls: ClosedTls,
    pub(crate) unknown_link_types: BTreeSet<u32>,
    /// Whether the file had secrets after its first packet, which another reading could use.
    pub(crate) had_late_keys: bool,
    pub(crate) hindsight: Hindsight,
}

pub(crate) struct Decoder {
    shared: Shared,
    /// The least recently active first.
    connections: LinkedHashMap<Key, Connection>,
    next_connection: u32,
    /// When each recent connection closed.
    closed: LruCache<Key, u64>,
    /// The connections that may be waiting for something.
    busy: BTreeSet<Key>,
    /// Our own export's records, by connection and stream, until their exchanges end.
    records: LruCache<(Key, u32), Vec<u8>>,
    /// Finished exchanges by their start and a serial number.
    sorted: BTreeMap<(Stamp, u64), Exchange>,
    sorted_bytes: usize,
    serial: u64,
    now: Stamp,
    swept_us: u64,
    bytes_since_sweep: usize,
    tcp_segments: u64,
    unknown_link_types: BTreeSet<u32>,
    had_late_keys: bool,
}

impl Decoder {
    pub(crate) fn new(hindsight: Hindsight) -> Self {
        Self {
            shared: Shared { hindsight, ..Shared::default() },
            connections: LinkedHashMap::new(),
            next_connection: 0,
            closed: LruCache::new(MAX_CONNECTIONS),
            busy: BTreeSet::new(),
            records: LruCache::new(MAX_CONNECTIONS),
            sorted: BTreeMap::new(),
            sorted_bytes: 0,
            serial: 0,
            now: Stamp::default(),
            swept_us: 0,
            bytes_since_sweep: 0,
            tcp_segments: 0,
            unknown_link_types: BTreeSet::new(),
            had_late_keys: false,
        }
    }

    pub(crate) fn add_keys(&mut self, key_log: &[u8]) {
        let keys = &mut self.shared.hindsight.keys;
        let known = keys.len();
        keys.add(key_log);
        self.had_late_keys |= keys.len() > known && self.now.packet > 0;
    }

    pub(crate) fn packet(&mut self, packet: &Packet<'_>, out: &mut impl FnMut(Exchange)) {
        if packet.at_us + RESTART < self.now.us {
            self.sort(u64::MAX, out);
        }
        self.now = Stamp { us: packet.at_us, packet: self.now.packet + 1 };
        match packet::segment(packet.link_type, packet.data) {
            Ok(Some(segment)) => {
                let key = key(segment.source, segment.destination);
                if let Some((stream, record)) = record::from_comments(&packet.comments) {
                    self.records.insert((key, stream), record);
                }
                self.segment(key, &segment);
            }
            Ok(None) => {}
            Err(packet::UnknownLinkType) => drop(self.unknown_link_types.insert(packet.link_type)),
        }
        self.bytes_since_sweep += packet.data.len();
        if self.now.us.abs_diff(self.swept_us) >= SECOND || self.bytes_since_sweep > SWEEP_BYTES {
            self.sweep();
        }
        self.sort(self.now.us.saturating_sub(SORTING_DELAY), out);
    }

    fn segment(&mut self, key: Key, segment: &Segment<'_>) {
        self.tcp_segments += 1;
        if self.connections.get(&key).is_some_and(|connection| connection.is_foreign(segment, self.now)) {
            self.close(key);
            self.closed.remove(&key);
        }
        if !self.connections.contains_key(&key) && !self.open(key, segment) {
            return;
        }
        let Some(connection) = self.connections.to_back(&key) else { return };
        connection.accept(segment, self.now, &mut self.shared);
        if connection.has_ended() || segment.flags & RST != 0 {
            self.close(key);
        } else if !segment.payload.is_empty() {
            self.busy.insert(key);
        }
    }

    /// Starts a connection, if the segment can be the first that is seen of one.
    fn open(&mut self, key: Key, segment: &Segment<'_>) -> bool {
        let lingers = |&closed_us: &u64| (closed_us.saturating_sub(SECOND)..closed_us + LINGER).contains(&self.now.us);
        if segment.flags & SYN == 0 && (segment.payload.is_empty() || self.closed.peek(&key).is_some_and(lingers)) {
            return false;
        }
        if self.connections.len() >= MAX_CONNECTIONS
            && let Some((_, idlest)) = self.connections.pop_front()
        {
            idlest.close(Ending::TimedOut, self.now, &mut self.shared);
        }
        self.connections.insert(key, Connection::new(self.next_connection, segment));
        self.next_connection = self.next_connection.wrapping_add(1);
        true
    }

    fn close(&mut self, key: Key) {
        if let Some(connection) = self.connections.remove(&key) {
            connection.close(Ending::ConnectionClosed, self.now, &mut self.shared);
            self.closed.insert(key, self.now.us);
            self.busy.remove(&key);
        }
    }

    fn sweep(&mut self) {
        self.swept_us = self.now.us;
        self.bytes_since_sweep = 0;
        let before = |timeout: u64| self.now.us.saturating_sub(timeout);
        let unfinished = self.expire(before(SEGMENT_TIMEOUT), before(RESPONSE_TIMEOUT));
        // When memory runs short, waiting ends early: first for what is a second old, and then for all.
        let a_second_ago = self.now.us.saturating_sub(SECOND);
        if unfinished > MAX_UNFINISHED_BYTES && self.expire(a_second_ago, a_second_ago) > MAX_UNFINISHED_BYTES {
            self.expire(u64::MAX, u64::MAX);
        }
    }

    /// Returns the bytes that connections still hold.
    fn expire(&mut self, segments_us: u64, requests_us: u64) -> usize {
        let mut unfinished = 0;
        self.busy.retain(|key| {
            let Some(connection) = self.connections.get_mut(key) else { return false };
            connection.expire(segments_us, requests_us, self.now, &mut self.shared);
            let memory = connection.memory();
            unfinished += memory;
            memory > 0
        });
        unfinished
    }

    /// Takes in the exchanges that have ended, and gives out those that began before `before_us`.
    fn sort(&mut self, before_us: u64, out: &mut impl FnMut(Exchange)) {
        for mut exchange in self.shared.exchanges.drain(..) {
            if let Some(stream) = exchange.stream.filter(|_| !self.records.is_empty()) {
                exchange.record = self.records.remove(&(key(exchange.client, exchange.server), stream));
            }
            self.serial += 1;
            self.sorted_bytes += exchange.memory();
            self.sorted.insert((exchange.start, self.serial), exchange);
        }
        while let Some(first) = self.sorted.first_entry()
            && (first.get().start.us < before_us || self.sorted_bytes > MAX_SORTING_BYTES)
        {
            let exchange = first.remove();
            self.sorted_bytes -= exchange.memory();
            out(exchange);
        }
    }

    pub(crate) fn finish(mut self, out: &mut impl FnMut(Exchange)) -> Totals {
        while let Some((_, connection)) = self.connections.pop_front() {
            connection.close(Ending::EndOfCapture, self.now, &mut self.shared);
        }
        self.sort(u64::MAX, out);
        Totals {
            packets: self.now.packet,
            tcp_segments: self.tcp_segments,
            gaps: self.shared.gaps,
            closed_tls: self.shared.closed_tls,
            unknown_link_types: self.unknown_link_types,
            had_late_keys: self.had_late_keys,
            hindsight: self.shared.hindsight,
        }
    }
}
