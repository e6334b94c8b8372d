//! One TCP connection, and the protocols that its bytes turn out to be. Ports play no part.

use std::net::SocketAddr;

use super::{
    exchange::{Chunk, Ending, Exchange, Hindsight, Side, Sink, Stamp},
    frames,
    http1::{self, Http1},
    http2::Http2,
    packet::{ACK, SYN, Segment},
    tcp::Reassembly,
    tls::{self, ClosedTls, Tls},
};

/// So many bytes are enough to recognise any protocol.
const RECOGNISABLE: usize = frames::PREFACE.len();

/// What all the connections of a capture share.
#[derive(Default)]
pub(super) struct Shared {
    pub(super) hindsight: Hindsight,
    pub(super) exchanges: Vec<Exchange>,
    pub(super) closed_tls: ClosedTls,
    /// Gaps in connections that carry HTTP.
    pub(super) gaps: u64,
}

enum Protocol {
    /// With each side's first bytes, while they are too few to tell.
    Unknown([Vec<u8>; 2]),
    Http1(Box<Http1>),
    Http2(Box<Http2>),
}

/// Everything above TCP.
struct Stack {
    id: u32,
    ends: [SocketAddr; 2],
    client: Option<Side>,
    /// Whether every byte so far has been seen and kept.
    is_at_start: bool,
    tls: Option<Box<Tls>>,
    protocol: Protocol,
}

pub(super) struct Connection {
    tcp: Reassembly,
    stack: Stack,
}

impl Connection {
    pub(super) fn new(id: u32, first: &Segment<'_>) -> Self {
        let is_syn = first.flags & SYN != 0;
        let client = is_syn.then_some(if first.flags & ACK == 0 { Side::A } else { Side::B });
        let ends = [first.source, first.destination];
        let protocol = Protocol::Unknown(Default::default());
        Self { tcp: Reassembly::default(), stack: Stack { id, ends, client, is_at_start: is_syn, tls: None, protocol } }
    }

    fn side(&self, segment: &Segment<'_>) -> Side {
        if segment.source == self.stack.ends[Side::A] { Side::A } else { Side::B }
    }

    pub(super) fn is_foreign(&self, segment: &Segment<'_>, stamp: Stamp) -> bool {
        self.tcp.is_foreign(self.side(segment), segment, stamp)
    }

    pub(super) fn accept(&mut self, segment: &Segment<'_>, stamp: Stamp, shared: &mut Shared) {
        let side = self.side(segment);
        self.tcp.accept(side, segment, stamp, &mut |side, chunk, stamp| self.stack.feed(side, chunk, stamp, shared));
    }

    pub(super) fn has_ended(&self) -> bool {
        self.tcp.has_ended()
    }

    /// Stops waiting for segments that were missing at one time, and for responses due at another.
    pub(super) fn expire(&mut self, segments_us: u64, requests_us: u64, now: Stamp, shared: &mut Shared) {
        self.tcp.release(segments_us, &mut |side, chunk, stamp| self.stack.feed(side, chunk, stamp, shared));
        self.stack.expire(requests_us, Ending::TimedOut, now, shared);
    }

    pub(super) fn close(mut self, ending: Ending, now: Stamp, shared: &mut Shared) {
        self.tcp.finish(&mut |side, chunk, stamp| self.stack.feed(side, chunk, stamp, shared));
        self.stack.expire(u64::MAX, ending, now, shared);
        if let Some(tls) = &self.stack.tls {
            tls.count(&mut shared.closed_tls);
        }
        if !matches!(self.stack.protocol, Protocol::Unknown(_)) {
            shared.gaps += self.tcp.gaps;
        }
    }

    /// About how many bytes of unfinished work it holds; 0 if it waits for nothing.
    pub(super) fn memory(&self) -> usize {
        let parsed = match &self.stack.protocol {
            Protocol::Unknown(_) => 0,
            Protocol::Http1(http) => http.memory(),
            Protocol::Http2(http) => http.memory(),
        };
        self.tcp.memory() + parsed
    }
}

impl Stack {
    fn sink<'a>(&self, shared: &'a mut Shared) -> Sink<'a> {
        let Shared { hindsight, exchanges, .. } = shared;
        Sink { connection: self.id, ends: self.ends, is_tls: self.tls.is_some(), hindsight, exchanges }
    }

    fn feed(&mut self, side: Side, chunk: Chunk<'_>, stamp: Stamp, shared: &mut Shared) {
        let Some(tls) = &mut self.tls else { return self.feed_plain(side, chunk, stamp, shared) };
        for plain in tls.feed(side, chunk, &shared.hindsight.keys) {
            self.feed_plain(side, plain.as_deref().map_or(Chunk::GAP_OF_UNKNOWN_LENGTH, Chunk::Data), stamp, shared);
        }
    }

    fn feed_plain(&mut self, side: Side, chunk: Chunk<'_>, stamp: Stamp, shared: &mut Shared) {
        let sink = &mut self.sink(shared);
        match (&mut self.protocol, chunk) {
            (Protocol::Http2(http), _) => http.feed(side, chunk, stamp, sink),
            (Protocol::Http1(http), _) => {
                if let Some(upgrade) = http.feed(side, chunk, stamp, sink) {
                    self.protocol = Protocol::Http2(Http2::upgraded(upgrade.client, upgrade.exchange).into());
                    self.feed_plain(side, Chunk::Data(&upgrade.rest), stamp, shared);
                }
            }
            (Protocol::Unknown(first_bytes), Chunk::Gap(_)) => {
                first_bytes[side].clear();
                self.is_at_start = false;
            }
            (Protocol::Unknown(first_bytes), Chunk::Data(data)) => {
                let joined = [&std::mem::take(&mut first_bytes[side]), data].concat();
                let others = std::mem::take(&mut first_bytes[side.other()]);
                self.identify(side, joined, others, stamp, shared);
            }
        }
    }

    /// `data` and `others` are what `side` and its peer have sent that no protocol has taken yet.
    fn identify(&mut self, side: Side, data: Vec<u8>, others: Vec<u8>, stamp: Stamp, shared: &mut Shared) {
        let starts_tls = self.tls.is_none() && tls::record_length(&data).is_some();
        if starts_tls {
            self.tls = Some(Box::default());
        } else if http1::starts_message(&data) {
            self.protocol = Protocol::Http1(Http1::new(self.is_at_start).into());
        } else if let Some(start) = frames::find_start(&data) {
            self.protocol = Protocol::Http2(Http2::new(self.client, self.is_at_start && start == 0).into());
        } else {
            // In mid-connection, earlier bytes would only hide a message that starts the next segment.
            self.is_at_start &= data.len() < RECOGNISABLE;
            if let Protocol::Unknown(first_bytes) = &mut self.protocol
                && self.is_at_start
            {
                first_bytes[side] = data;
                first_bytes[side.other()] = others;
            }
            return;
        }
        for (side, bytes) in [(side.other(), others), (side, data)] {
            match starts_tls {
                true => self.feed(side, Chunk::Data(&bytes), stamp, shared),
                false => self.feed_plain(side, Chunk::Data(&bytes), stamp, shared),
            }
        }
    }

    fn expire(&mut self, before_us: u64, ending: Ending, now: Stamp, shared: &mut Shared) {
        let sink = &mut self.sink(shared);
        match &mut self.protocol {
            Protocol::Unknown(_) => {}
            Protocol::Http1(http) => http.expire(before_us, ending, now, sink),
            Protocol::Http2(http) => http.expire(before_us, ending, now, sink),
        }
    }
}
