//! Cuts one direction of HTTP/2 into frames (RFC 9113 4.1), and finds them again after a gap.

pub(super) const PREFACE: &[u8] = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n";
const HEADER: usize = 9;
/// The largest frame unless the receiver allows more.
const DEFAULT_MAX_FRAME: usize = 16_384;

pub(super) const DATA: u8 = 0;
pub(super) const HEADERS: u8 = 1;
const PRIORITY: u8 = 2;
pub(super) const RST_STREAM: u8 = 3;
const SETTINGS: u8 = 4;
pub(super) const PUSH_PROMISE: u8 = 5;
const PING: u8 = 6;
const GOAWAY: u8 = 7;
const WINDOW_UPDATE: u8 = 8;
pub(super) const CONTINUATION: u8 = 9;

pub(super) const END_STREAM: u8 = 0x01;
pub(super) const END_HEADERS: u8 = 0x04;
const PADDED: u8 = 0x08;
const HAS_PRIORITY: u8 = 0x20;

#[derive(Debug, Clone, Copy)]
pub(super) struct FrameHeader {
    length: usize,
    pub(super) kind: u8,
    pub(super) flags: u8,
    pub(super) stream: u32,
}

impl FrameHeader {
    fn read(data: &[u8]) -> Option<Self> {
        let &[a, b, c, kind, flags, ref stream @ ..] = data.first_chunk::<HEADER>()?;
        let length = u32::from_be_bytes([0, a, b, c]) as usize;
        Some(Self { length, kind, flags, stream: u32::from_be_bytes(*stream) })
    }

    /// Whether a sender could have meant it. It is the test for bytes that are known to be a frame's start.
    fn is_possible(self) -> bool {
        match self.kind {
            DATA | HEADERS | CONTINUATION | PUSH_PROMISE => self.stream != 0,
            _ => self.length <= DEFAULT_MAX_FRAME,
        }
    }

    /// Whether it keeps every rule. It is the test for bytes that could be anything.
    fn is_convincing(self) -> bool {
        let on_request = self.stream % 2 == 1;
        let (fits, flags) = match self.kind {
            DATA => (on_request, END_STREAM | PADDED),
            HEADERS => (on_request && self.length > 0, END_STREAM | END_HEADERS | PADDED | HAS_PRIORITY),
            CONTINUATION => (on_request, END_HEADERS),
            PRIORITY => (on_request && self.length == 5, 0),
            RST_STREAM => (on_request && self.length == 4, 0),
            SETTINGS => (self.stream == 0 && self.length.is_multiple_of(6) && self.length <= 120, 1),
            PING => (self.stream == 0 && self.length == 8, 1),
            GOAWAY => (self.stream == 0 && self.length >= 8, 0),
            WINDOW_UPDATE => (self.length == 4, 0),
            _ => return false,
        };
        fits && self.flags & !flags == 0 && self.length <= DEFAULT_MAX_FRAME && self.stream < 1 << 31
    }

    /// As much as there is of a payload, less its padding and the fields before a header block.
    fn content(self, payload: &[u8]) -> &[u8] {
        let is_padded = self.flags & PADDED != 0 && matches!(self.kind, DATA | HEADERS | PUSH_PROMISE);
        let padding = payload.first().filter(|_| is_padded).map_or(0, |&length| usize::from(length));
        let fields = match self.kind {
            HEADERS if self.flags & HAS_PRIORITY != 0 => 5,
            PUSH_PROMISE => 4,
            _ => 0,
        };
        let end = self.length.saturating_sub(padding).min(payload.len());
        payload.get(usize::from(is_padded) + fields..end).unwrap_or_default()
    }
}

/// Where frames start in a segment that follows nothing known. A sender mostly starts a segment with
/// a frame; any other place must be borne out by the frames after it.
pub(super) fn find_start(data: &[u8]) -> Option<usize> {
    let starts_frames = |start: usize| {
        let mut at = start;
        let mut count = 0;
        while let Some(header) = data.get(at..).and_then(FrameHeader::read) {
            if !header.is_convincing() {
                return false;
            }
            at += HEADER + header.length;
            count += 1;
            if count == 3 {
                return true;
            }
        }
        count > 0 && (start == 0 || at == data.len() || count == 2)
    };
    if data.starts_with(PREFACE) {
        return Some(0);
    }
    // The first byte of a convincing length is 0.
    memchr::memchr_iter(0, data).find(|&start| starts_frames(start))
}

pub(super) enum Event<'a> {
    Preface,
    Frame {
        header: FrameHeader,
        content: &'a [u8],
        is_cut: bool,
    },
    /// Whole frames may have been missed.
    Missed,
}

#[derive(Default)]
pub(super) struct Framer {
    /// The start of a frame.
    buffer: Vec<u8>,
    /// The rest of a frame that a gap has spoilt.
    to_skip: u64,
    /// Whether it is unknown where the next frame starts.
    is_lost: bool,
}

impl Framer {
    pub(super) fn lost() -> Self {
        Self { is_lost: true, ..Self::default() }
    }

    pub(super) fn data(&mut self, mut data: &[u8], on_event: &mut impl FnMut(Event<'_>)) {
        let skipped = self.to_skip.min(data.len() as u64);
        self.to_skip -= skipped;
        data = &data[skipped as usize..];
        if self.buffer.is_empty() {
            let rest = self.frames(data, on_event);
            self.buffer = rest.to_vec();
        } else {
            let mut buffer = std::mem::take(&mut self.buffer);
            buffer.extend_from_slice(data);
            let rest = self.frames(&buffer, on_event);
            self.buffer = if rest.len() == buffer.len() { buffer } else { rest.to_vec() };
        }
    }

    /// Reports each whole frame, and returns the start of the next.
    fn frames<'a>(&mut self, mut data: &'a [u8], on_event: &mut impl FnMut(Event<'_>)) -> &'a [u8] {
        while !data.is_empty() {
            if self.is_lost {
                let Some(start) = find_start(data) else { return &[] };
                data = &data[start..];
                self.is_lost = false;
            }
            if let Some(rest) = data.strip_prefix(PREFACE) {
                on_event(Event::Preface);
                data = rest;
                continue;
            }
            let Some(header) = FrameHeader::read(data).filter(|_| !PREFACE.starts_with(data)) else { break };
            if !header.is_possible() {
                self.is_lost = true;
                on_event(Event::Missed);
                data = &data[1..];
                continue;
            }
            let Some((payload, rest)) = data[HEADER..].split_at_checked(header.length) else { break };
            on_event(Event::Frame { header, content: header.content(payload), is_cut: false });
            data = rest;
        }
        data
    }

    pub(super) fn gap(&mut self, length: u64, on_event: &mut impl FnMut(Event<'_>)) {
        let had_part_of_header = (1..HEADER).contains(&self.buffer.len());
        self.flush(on_event);
        if length <= self.to_skip {
            self.to_skip -= length;
            return;
        }
        let beyond = length - std::mem::take(&mut self.to_skip);
        // Nine bytes hold an empty frame, such as the acknowledgement of SETTINGS, and nothing else.
        if beyond != HEADER as u64 || had_part_of_header || self.is_lost {
            self.is_lost = true;
            on_event(Event::Missed);
        }
    }

    /// Reports a frame whose rest will not come.
    pub(super) fn flush(&mut self, on_event: &mut impl FnMut(Event<'_>)) {
        let buffer = std::mem::take(&mut self.buffer);
        if let Some(header) = FrameHeader::read(&buffer).filter(|header| header.is_possible()) {
            self.to_skip = (HEADER + header.length - buffer.len()) as u64;
            on_event(Event::Frame { header, content: header.content(&buffer[HEADER..]), is_cut: true });
        }
    }

    pub(super) fn memory(&self) -> usize {
        self.buffer.len()
    }
}
