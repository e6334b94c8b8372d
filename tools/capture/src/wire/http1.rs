//! HTTP/1.1 (RFC 9112), which OAI's core and many test tools speak. It takes any request target,
//! since some cores put raw JSON in a query.

use std::collections::VecDeque;

use memchr::memmem;

use super::exchange::{Chunk, Ending, Exchange, HttpMessage, Side, Sink, Stamp};

const METHODS: [&[u8]; 7] = [b"GET ", b"POST ", b"PUT ", b"PATCH ", b"DELETE ", b"OPTIONS ", b"HEAD "];
const STATUS_LINE: &[u8] = b"HTTP/1.";
const MAX_HEAD: usize = 128 << 10;

pub(super) fn starts_message(data: &[u8]) -> bool {
    let target = METHODS.iter().find_map(|method| data.strip_prefix(*method));
    data.starts_with(STATUS_LINE)
        || target.is_some_and(|target| target.starts_with(b"/") || target.starts_with(b"http"))
}

#[derive(Debug, Clone, Copy, Default, PartialEq)]
enum State {
    /// Waiting for a segment that starts a message.
    #[default]
    Lost,
    Head,
    Body(u64),
    UntilClose,
    ChunkSize,
    Chunk(u64),
    Trailers,
}

#[derive(Default)]
struct Direction {
    state: State,
    /// The part of a head, or of a line between chunks, that has come.
    text: Vec<u8>,
    started: Stamp,
}

/// The connection goes on as HTTP/2.
pub(super) struct Upgrade {
    pub(super) client: Side,
    pub(super) exchange: Exchange,
    /// What the server sent after its 101.
    pub(super) rest: Vec<u8>,
}

#[derive(Default)]
pub(super) struct Http1 {
    client: Option<Side>,
    directions: [Direction; 2],
    /// Responses come in the order of their requests.
    open: VecDeque<Exchange>,
}

impl Http1 {
    pub(super) fn new(from_start: bool) -> Self {
        let state = if from_start { State::Head } else { State::Lost };
        Self { directions: Side::BOTH.map(|_| Direction { state, ..Direction::default() }), ..Self::default() }
    }

    pub(super) fn feed(&mut self, side: Side, chunk: Chunk<'_>, stamp: Stamp, sink: &mut Sink<'_>) -> Option<Upgrade> {
        let mut data = match chunk {
            Chunk::Data(data) => data,
            Chunk::Gap(length) => {
                self.on_gap(side, length, stamp, sink);
                return None;
            }
        };
        while !data.is_empty() {
            match self.directions[side].state {
                State::Lost if starts_message(data) => self.directions[side].state = State::Head,
                State::Lost => break,
                State::Head => {
                    let head = self.take_until(side, b"\r\n\r\n", &mut data, stamp)?;
                    if let Some(exchange) = self.on_head(side, &String::from_utf8_lossy(&head), stamp, sink) {
                        return Some(Upgrade { client: side.other(), exchange, rest: data.to_vec() });
                    }
                }
                State::Body(left) | State::Chunk(left) => {
                    let (piece, rest) = data.split_at(left.min(data.len() as u64) as usize);
                    data = rest;
                    self.append(side, piece, stamp);
                    self.consume(side, piece.len() as u64, stamp, sink);
                }
                State::UntilClose => self.append(side, std::mem::take(&mut data), stamp),
                State::ChunkSize => {
                    let line = self.take_until(side, b"\r\n", &mut data, stamp)?;
                    let digits = String::from_utf8_lossy(&line);
                    let digits = digits.split(';').next().unwrap_or_default().trim();
                    self.directions[side].state = match u64::from_str_radix(digits, 16) {
                        // The line break after the chunk before.
                        _ if line.is_empty() => State::ChunkSize,
                        Ok(0) => State::Trailers,
                        Ok(size) => State::Chunk(size),
                        Err(_) => State::Lost,
                    };
                }
                State::Trailers => {
                    if self.take_until(side, b"\r\n", &mut data, stamp)?.is_empty() {
                        self.end_message(side, stamp, sink);
                    }
                }
            }
        }
        None
    }

    /// The text before `end`, once that has come. Otherwise all of `data` is kept.
    fn take_until(&mut self, side: Side, end: &[u8], data: &mut &[u8], stamp: Stamp) -> Option<Vec<u8>> {
        let direction = &mut self.directions[side];
        if direction.text.is_empty() {
            direction.started = stamp;
        }
        while let Some(newline) = memchr::memchr(b'\n', data).filter(|_| direction.text.len() <= MAX_HEAD) {
            direction.text.extend_from_slice(&data[..=newline]);
            *data = &data[newline + 1..];
            if direction.text.ends_with(end) {
                direction.text.truncate(direction.text.len() - end.len());
                return Some(std::mem::take(&mut direction.text));
            }
        }
        direction.text.extend_from_slice(data);
        if direction.text.len() > MAX_HEAD {
            *direction = Direction::default();
        }
        None
    }

    /// Returns the request if the head is a response that upgrades it to HTTP/2.
    fn on_head(&mut self, side: Side, head: &str, stamp: Stamp, sink: &mut Sink<'_>) -> Option<Exchange> {
        let head = head.trim_start();
        if !starts_message(head.as_bytes()) {
            self.directions[side].state = State::Lost;
            return None;
        }
        let mut lines = head.lines();
        let (first_word, rest) = lines.next()?.split_once(' ')?;
        let fields = lines.filter_map(|line| line.split_once(':'));
        let headers = fields.map(|(name, value)| (name.trim().to_ascii_lowercase(), value.trim().to_owned())).collect();
        let mut message = HttpMessage { has_head: true, headers, ..HttpMessage::default() };
        let is_chunked = message.header("transfer-encoding").is_some_and(|coding| coding.contains("chunked"));
        let length = message.header("content-length").and_then(|length| length.parse().ok());
        let mut body = if is_chunked { Some(State::ChunkSize) } else { length.map(State::Body) };

        if first_word.as_bytes().starts_with(STATUS_LINE) {
            self.client = Some(side.other());
            let status = rest.get(..3).and_then(|code| code.parse::<u16>().ok());
            match status {
                Some(101) if message.header("upgrade") == Some("h2c") => return self.open.pop_front(),
                Some(..200) => return None,
                _ if self.open.is_empty() => self.open.push_back(Exchange::new(None, stamp)),
                _ => {}
            }
            let exchange = self.open.front_mut()?;
            let has_no_body = matches!(status, Some(204 | 304)) || exchange.method.as_deref() == Some("HEAD");
            body = if has_no_body { None } else { body.or(Some(State::UntilClose)) };
            message.has_ended = body == Some(State::UntilClose);
            exchange.status = status;
            exchange.response = message;
            exchange.end_us = stamp.us;
        } else {
            self.client = Some(side);
            let mut exchange = Exchange::new(None, self.directions[side].started);
            exchange.method = Some(first_word.to_owned());
            exchange.authority = message.header("host").map(str::to_owned);
            set_target(&mut exchange, rest);
            exchange.request = message;
            self.open.push_back(exchange);
        }
        match body {
            None | Some(State::Body(0)) => self.end_message(side, stamp, sink),
            Some(state) => self.directions[side].state = state,
        }
        None
    }

    /// The message that `side` is sending.
    fn message(&mut self, side: Side) -> Option<&mut HttpMessage> {
        match self.client? == side {
            true => self.open.back_mut().map(|exchange| &mut exchange.request),
            false => self.open.front_mut().map(|exchange| &mut exchange.response),
        }
    }

    fn append(&mut self, side: Side, data: &[u8], stamp: Stamp) {
        if let Some(message) = self.message(side) {
            message.append(data);
        }
        if let Some(exchange) = self.open.front_mut().filter(|_| self.client != Some(side)) {
            exchange.end_us = stamp.us;
        }
    }

    /// Counts bytes of a body or a chunk, which has at least so many left.
    fn consume(&mut self, side: Side, length: u64, stamp: Stamp, sink: &mut Sink<'_>) {
        let state = &mut self.directions[side].state;
        match state {
            State::Body(left) | State::Chunk(left) if *left > length => *left -= length,
            State::Chunk(_) => *state = State::ChunkSize,
            _ => self.end_message(side, stamp, sink),
        }
    }

    fn end_message(&mut self, side: Side, stamp: Stamp, sink: &mut Sink<'_>) {
        self.directions[side].state = State::Head;
        if let Some(message) = self.message(side) {
            message.has_ended = true;
        }
        if self.client == Some(side.other())
            && let Some(exchange) = self.open.pop_front()
        {
            sink.emit(exchange, side.other(), Ending::Answered, stamp.us);
        }
    }

    fn on_gap(&mut self, side: Side, length: u64, stamp: Stamp, sink: &mut Sink<'_>) {
        let state = self.directions[side].state;
        if let Some(message) = self.message(side).filter(|_| !matches!(state, State::Head | State::Lost)) {
            message.is_cut = true;
        }
        if matches!(state, State::Body(left) | State::Chunk(left) if length <= left) {
            return self.consume(side, length, stamp, sink);
        }
        self.directions[side] = Direction::default();
        if self.client != Some(side) {
            // The next response may not be that of the oldest request.
            self.expire(u64::MAX, Ending::InGap, stamp, sink);
        }
    }

    /// Ends the exchanges that began before `before_us`.
    pub(super) fn expire(&mut self, before_us: u64, ending: Ending, now: Stamp, sink: &mut Sink<'_>) {
        while let Some(client) = self.client
            && let Some(exchange) = self.open.pop_front_if(|exchange| exchange.start.us < before_us)
        {
            sink.emit(exchange, client, ending, now.us);
        }
    }

    pub(super) fn memory(&self) -> usize {
        self.open.iter().map(Exchange::memory).sum()
    }
}

/// `line` is the request line after its method. A request to a proxy has a whole URI.
fn set_target(exchange: &mut Exchange, line: &str) {
    let target = memmem::rfind(line.as_bytes(), b" HTTP/1.").map_or(line, |end| &line[..end]);
    let mut path = target;
    if let Some((scheme, rest)) = target.split_once("://").filter(|_| !target.starts_with('/')) {
        let (authority, rest) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
        exchange.scheme = Some(scheme.to_owned());
        exchange.authority = Some(authority.to_owned());
        path = rest;
    }
    exchange.path = Some(path.to_owned());
}
