//! What the protocols' parsers make, and what they are handed to make it.

use std::{
    collections::HashSet,
    net::{Ipv4Addr, SocketAddr},
    ops::{Index, IndexMut},
};

use super::keylog::KeyLog;

/// Longer bodies are cut. A live node refuses them by default.
const MAX_BODY: usize = 4 << 20;

/// When a packet was captured, and its number in the file, from 1.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Stamp {
    pub(crate) us: u64,
    pub(crate) packet: u64,
}

/// An end of a connection. Which one is the client may be found out late.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Side {
    A,
    B,
}

impl Side {
    pub(super) const BOTH: [Self; 2] = [Self::A, Self::B];

    pub(super) fn other(self) -> Self {
        if self == Self::A { Self::B } else { Self::A }
    }
}

impl<T> Index<Side> for [T; 2] {
    type Output = T;

    fn index(&self, side: Side) -> &T {
        &self[side as usize]
    }
}

impl<T> IndexMut<Side> for [T; 2] {
    fn index_mut(&mut self, side: Side) -> &mut T {
        &mut self[side as usize]
    }
}

/// The next piece of what one side sent.
#[derive(Debug, Clone, Copy)]
pub(super) enum Chunk<'a> {
    Data(&'a [u8]),
    /// So many bytes that the capture lacks.
    Gap(u64),
}

impl Chunk<'_> {
    pub(super) const GAP_OF_UNKNOWN_LENGTH: Self = Self::Gap(u64::MAX);
}

/// As much of a request or a response as the capture has.
#[derive(Debug, Default)]
pub(crate) struct HttpMessage {
    /// Whether its header section was seen.
    pub(crate) has_head: bool,
    pub(crate) headers: Vec<(String, String)>,
    /// Whether it had more fields, which HPACK gave by reference to something not captured.
    pub(crate) has_unknown_fields: bool,
    pub(crate) body: Vec<u8>,
    /// Whether the body is known to lack bytes.
    pub(crate) is_cut: bool,
    /// Whether there was a gap, which may have been in another message, while it was being sent.
    pub(crate) spans_gap: bool,
    pub(crate) has_ended: bool,
}

impl HttpMessage {
    pub(super) fn append(&mut self, data: &[u8]) {
        // What follows a hole would be in the wrong place.
        if !self.is_cut {
            let room = MAX_BODY - self.body.len();
            self.body.extend_from_slice(&data[..data.len().min(room)]);
            self.is_cut = data.len() > room;
        }
    }

    pub(crate) fn header(&self, name: &str) -> Option<&str> {
        self.headers.iter().find(|(given, _)| given == name).map(|(_, value)| value.as_str())
    }

    pub(crate) fn was_seen(&self) -> bool {
        self.has_head || !self.body.is_empty()
    }

    fn memory(&self) -> usize {
        self.body.capacity() + self.headers.iter().map(|(name, value)| 96 + name.len() + value.len()).sum::<usize>()
    }
}

/// How an exchange came to its end.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Ending {
    Answered,
    Reset {
        by_client: bool,
        code: u32,
    },
    ConnectionClosed,
    TimedOut,
    EndOfCapture,
    /// The server sent bytes that the capture lacks, and the response may be among them.
    InGap,
}

/// One request and its response.
#[derive(Debug)]
pub(crate) struct Exchange {
    pub(crate) connection: u32,
    pub(crate) client: SocketAddr,
    pub(crate) server: SocketAddr,
    pub(crate) is_tls: bool,
    /// `None` in HTTP/1.1.
    pub(crate) stream: Option<u32>,
    pub(crate) start: Stamp,
    pub(crate) end_us: u64,
    pub(crate) method: Option<String>,
    pub(crate) scheme: Option<String>,
    pub(crate) authority: Option<String>,
    pub(crate) path: Option<String>,
    pub(crate) status: Option<u16>,
    pub(crate) request: HttpMessage,
    pub(crate) response: HttpMessage,
    pub(crate) ending: Ending,
    /// The rest of the flow record, which our own export keeps in packet comments.
    pub(crate) record: Option<Vec<u8>>,
}

impl Exchange {
    /// [`Sink::emit`] fills in the connection.
    pub(super) fn new(stream: Option<u32>, start: Stamp) -> Self {
        let nowhere = SocketAddr::from((Ipv4Addr::UNSPECIFIED, 0));
        Self {
            connection: 0,
            client: nowhere,
            server: nowhere,
            is_tls: false,
            stream,
            start,
            end_us: start.us,
            method: None,
            scheme: None,
            authority: None,
            path: None,
            status: None,
            request: HttpMessage::default(),
            response: HttpMessage::default(),
            ending: Ending::Answered,
            record: None,
        }
    }

    /// About how many bytes it holds.
    pub(super) fn memory(&self) -> usize {
        let optional = self.path.as_ref().map_or(0, String::len) + self.record.as_ref().map_or(0, Vec::len);
        2 * size_of::<Self>() + optional + self.request.memory() + self.response.memory()
    }
}

/// What one reading of a file learns too late for itself, and hands to the next.
#[derive(Debug, Default)]
pub(crate) struct Hindsight {
    pub(crate) keys: KeyLog,
    /// Gaps that may have held a response's header block: a connection, and the gap's number in it.
    pub(super) lossy_gaps: HashSet<(u32, u32)>,
}

/// A parser's connection, and where its exchanges go.
pub(super) struct Sink<'a> {
    pub(super) connection: u32,
    pub(super) ends: [SocketAddr; 2],
    pub(super) is_tls: bool,
    pub(super) hindsight: &'a mut Hindsight,
    pub(super) exchanges: &'a mut Vec<Exchange>,
}

impl Sink<'_> {
    /// `end_us` is when the wait ended; an exchange that has a response keeps that one's time.
    pub(super) fn emit(&mut self, mut exchange: Exchange, client: Side, ending: Ending, end_us: u64) {
        if !exchange.response.was_seen() {
            exchange.end_us = end_us;
        }
        exchange.connection = self.connection;
        exchange.client = self.ends[client];
        exchange.server = self.ends[client.other()];
        exchange.is_tls = self.is_tls;
        exchange.ending = ending;
        if exchange.request.was_seen() || exchange.response.was_seen() {
            self.exchanges.push(exchange);
        }
    }
}
