//! Joins the frames of an HTTP/2 connection into exchanges.
//!
//! A header block that was missed shifts the HPACK table, and later indexes would give wrong
//! values. But most gaps hold no block, and forgetting the table at each would spoil the rest of the
//! connection. So the streams are asked. A client's gap held no block if its next request has the
//! next stream id. A server's gap held none if every request that was waiting gets its response,
//! which is known only later: the first reading of a file notes it for the second.

use std::collections::BTreeMap;

use super::{
    exchange::{Chunk, Ending, Exchange, Side, Sink, Stamp},
    frames::{
        CONTINUATION, DATA, END_HEADERS, END_STREAM, Event, FrameHeader, Framer, HEADERS, PUSH_PROMISE, RST_STREAM,
    },
    hpack::{self, Fields},
};

const MAX_BLOCK: usize = 1 << 20;
/// Streams that one gap is taken to have hidden.
const MAX_MISSED_STREAMS: usize = 256;

pub(super) struct Http2 {
    framers: [Framer; 2],
    streams: Streams,
}

/// A header block whose CONTINUATION frames are still to come.
struct Block {
    first: FrameHeader,
    stamp: Stamp,
    bytes: Vec<u8>,
}

struct Stream {
    exchange: Exchange,
    /// How many gaps the server's direction had had when the request was sent.
    server_gaps: u32,
}

#[derive(Default)]
struct Streams {
    client: Option<Side>,
    tables: [hpack::Decoder; 2],
    blocks: [Option<Block>; 2],
    open: BTreeMap<u32, Stream>,
    /// The stream of the first request seen, and the one that the next should have.
    requests: Option<(u32, u32)>,
    client_gap_since_request: bool,
    server_gaps: u32,
    server_gaps_at_request: u32,
}

impl Http2 {
    /// `from_start` is whether each side's next byte is its first.
    pub(super) fn new(client: Option<Side>, from_start: bool) -> Self {
        let framers = Side::BOTH.map(|_| if from_start { Framer::default() } else { Framer::lost() });
        Self { framers, streams: Streams { client, ..Streams::default() } }
    }

    /// After `Upgrade: h2c`, the HTTP/1.1 request is stream 1 (RFC 7540 3.2).
    pub(super) fn upgraded(client: Side, exchange: Exchange) -> Self {
        let mut connection = Self::new(Some(client), true);
        connection.streams.open.insert(1, Stream { exchange, server_gaps: 0 });
        connection.streams.requests = Some((1, 3));
        connection
    }

    pub(super) fn feed(&mut self, side: Side, chunk: Chunk<'_>, stamp: Stamp, sink: &mut Sink<'_>) {
        let on_event = &mut |event: Event<'_>| self.streams.on_event(side, event, stamp, sink);
        match chunk {
            Chunk::Data(data) => self.framers[side].data(data, on_event),
            Chunk::Gap(length) => self.framers[side].gap(length, on_event),
        }
    }

    /// Ends the exchanges that began before `before_us`.
    pub(super) fn expire(&mut self, before_us: u64, ending: Ending, now: Stamp, sink: &mut Sink<'_>) {
        if before_us == u64::MAX {
            for side in Side::BOTH {
                self.framers[side].flush(&mut |event| self.streams.on_event(side, event, now, sink));
            }
        }
        let overdue = self.streams.open.iter().filter(|(_, stream)| stream.exchange.start.us < before_us);
        for id in overdue.map(|(&id, _)| id).collect::<Vec<_>>() {
            self.streams.finish(id, ending, now, sink);
        }
    }

    pub(super) fn memory(&self) -> usize {
        let exchanges: usize = self.streams.open.values().map(|stream| stream.exchange.memory()).sum();
        exchanges + self.framers.iter().map(Framer::memory).sum::<usize>()
    }
}

impl Streams {
    fn on_event(&mut self, side: Side, event: Event<'_>, stamp: Stamp, sink: &mut Sink<'_>) {
        match event {
            Event::Preface => {
                self.client = Some(side);
                self.requests.get_or_insert((1, 1));
            }
            Event::Missed => self.on_missed(side, sink),
            Event::Frame { header, content, is_cut } => match header.kind {
                HEADERS | PUSH_PROMISE | CONTINUATION => self.on_fragment(side, header, content, is_cut, stamp, sink),
                DATA => self.on_data(side, header, content, is_cut, stamp, sink),
                RST_STREAM => {
                    let code = content.first_chunk().copied().map_or(0, u32::from_be_bytes);
                    let ending = Ending::Reset { by_client: self.client == Some(side), code };
                    self.finish(header.stream, ending, stamp, sink);
                }
                _ => {}
            },
        }
    }

    fn on_missed(&mut self, side: Side, sink: &mut Sink<'_>) {
        let is_client = self.client == Some(side);
        if is_client {
            self.client_gap_since_request = true;
        } else {
            self.server_gaps += 1;
        }
        let is_lossy = !is_client && sink.hindsight.lossy_gaps.contains(&(sink.connection, self.server_gaps));
        // Before the first request there is no telling which streams were open.
        if self.blocks[side].take().is_some() || is_lossy || self.requests.is_none() {
            self.tables[side].forget();
        }
        for Stream { exchange, .. } in self.open.values_mut() {
            let message = if is_client { &mut exchange.request } else { &mut exchange.response };
            message.spans_gap |= message.was_seen() && !message.has_ended;
        }
    }

    fn on_fragment(
        &mut self,
        side: Side,
        header: FrameHeader,
        fragment: &[u8],
        is_cut: bool,
        stamp: Stamp,
        sink: &mut Sink<'_>,
    ) {
        let earlier = self.blocks[side].take();
        if earlier.is_some() != (header.kind == CONTINUATION) {
            // The end or the start of a block is missing.
            self.tables[side].forget();
        }
        let mut block = match earlier {
            _ if header.kind != CONTINUATION => Block { first: header, stamp, bytes: Vec::new() },
            Some(block) => block,
            None => return,
        };
        block.bytes.extend_from_slice(fragment);
        let is_cut = is_cut || block.bytes.len() > MAX_BLOCK;
        if header.flags & END_HEADERS == 0 && !is_cut {
            self.blocks[side] = Some(block);
            return;
        }
        let id = block.first.stream;
        let is_new = self.client == Some(side) && self.requests.is_some_and(|(_, next)| id >= next);
        if is_new && std::mem::take(&mut self.client_gap_since_request) {
            self.account_for_gap(side, id, block.stamp);
        }
        let mut fields = self.tables[side].decode(&block.bytes);
        if is_cut {
            fields.has_unknown = true;
            self.tables[side].forget();
        }
        if block.first.kind == HEADERS {
            self.on_headers(side, block.first, fields, block.stamp, sink);
        }
    }

    /// `id` is the stream of the first request after a gap in the client's direction.
    fn account_for_gap(&mut self, client: Side, id: u32, stamp: Stamp) {
        let Some((_, expected)) = self.requests.filter(|&(_, expected)| expected != id) else { return };
        self.tables[client].forget();
        // The requests that were missed are waiting for responses too.
        for missed in (expected..id).step_by(2).take(MAX_MISSED_STREAMS) {
            let exchange = Exchange::new(Some(missed), stamp);
            self.open.entry(missed).or_insert(Stream { exchange, server_gaps: self.server_gaps_at_request });
        }
    }

    fn on_headers(&mut self, side: Side, header: FrameHeader, fields: Fields, stamp: Stamp, sink: &mut Sink<'_>) {
        // `:scheme` is in the static table, so a request is known as one even in mid-connection.
        let is_request = fields.known.iter().any(|(name, _)| name.starts_with(':') && name != ":status");
        let status = fields.known.iter().find(|(name, _)| name == ":status").and_then(|(_, code)| code.parse().ok());
        // Until now the roles may have been a guess from the ports.
        if is_request || status.is_some() || self.client.is_none() {
            self.client = Some(if is_request { side } else { side.other() });
        }
        let is_client = self.client == Some(side);
        let id = header.stream;
        if is_request {
            // A tap that exports PDUs may give several connections the same addresses.
            self.finish(id, Ending::InGap, stamp, sink);
            let first = self.requests.map_or(id, |(first, _)| first);
            self.requests = Some((first, id.saturating_add(2)));
            self.server_gaps_at_request = self.server_gaps;
        }
        if status.is_some_and(|status: u16| status < 200) {
            return;
        }
        let exchange = self.exchange(id, stamp);
        let message = if is_client { &mut exchange.request } else { &mut exchange.response };
        // A second block is the trailers.
        if !std::mem::replace(&mut message.has_head, true) {
            message.has_unknown_fields = fields.has_unknown;
            exchange.status = exchange.status.or(status);
            for (name, value) in fields.known {
                match name.as_str() {
                    ":method" => exchange.method = Some(value),
                    ":scheme" => exchange.scheme = Some(value),
                    ":authority" => exchange.authority = Some(value),
                    ":path" => exchange.path = Some(value),
                    _ if name.starts_with(':') => {}
                    _ => message.headers.push((name, value)),
                }
            }
        }
        self.after_frame(is_client, header, stamp, sink);
    }

    fn on_data(
        &mut self,
        side: Side,
        header: FrameHeader,
        data: &[u8],
        is_cut: bool,
        stamp: Stamp,
        sink: &mut Sink<'_>,
    ) {
        let id = header.stream;
        let is_over = self.requests.is_some_and(|(first, next)| (first..next).contains(&id));
        if is_over && !self.open.contains_key(&id) {
            return;
        }
        // With nothing else to go by, the server is the end with the lower port.
        let has_higher_port = sink.ends[side].port() >= sink.ends[side.other()].port();
        let is_client = *self.client.get_or_insert(if has_higher_port { side } else { side.other() }) == side;
        let exchange = self.exchange(id, stamp);
        let message = if is_client { &mut exchange.request } else { &mut exchange.response };
        message.append(data);
        message.is_cut |= is_cut;
        self.after_frame(is_client, header, stamp, sink);
    }

    fn exchange(&mut self, id: u32, stamp: Stamp) -> &mut Exchange {
        let new = || Stream { exchange: Exchange::new(Some(id), stamp), server_gaps: self.server_gaps_at_request };
        &mut self.open.entry(id).or_insert_with(new).exchange
    }

    fn after_frame(&mut self, is_client: bool, header: FrameHeader, stamp: Stamp, sink: &mut Sink<'_>) {
        let exchange = self.exchange(header.stream, stamp);
        let has_ended = header.flags & END_STREAM != 0;
        if is_client {
            exchange.request.has_ended = has_ended;
            return;
        }
        exchange.end_us = stamp.us;
        exchange.response.has_ended = has_ended;
        if has_ended {
            self.finish(header.stream, Ending::Answered, stamp, sink);
        }
    }

    fn finish(&mut self, id: u32, mut ending: Ending, now: Stamp, sink: &mut Sink<'_>) {
        let Some((stream, client)) = self.open.remove(&id).zip(self.client) else { return };
        if !stream.exchange.response.has_head && stream.server_gaps < self.server_gaps {
            // Forgetting at the later gaps does all that forgetting at the earlier ones could, but
            // for the blocks between them. The limit keeps a hostile file from taking quadratic time.
            let gaps = stream.server_gaps + 1..=self.server_gaps;
            let suspects = gaps.clone().take(MAX_MISSED_STREAMS).chain([*gaps.end()]);
            sink.hindsight.lossy_gaps.extend(suspects.map(|gap| (sink.connection, gap)));
            if !matches!(ending, Ending::Reset { .. }) {
                ending = Ending::InGap;
            }
        }
        sink.emit(stream.exchange, client, ending, now.us);
    }
}
