//! Recorded messages as HTTP/2 frames (RFC 9113), with HPACK's literal form only.

use sbi_types::flow::{Hop, Message};

pub(super) const PREFACE: &[u8] = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n";
const MAX_FRAME: usize = 16_384;
const LARGEST_WINDOW: u32 = (1 << 31) - 1;
const FIRST_WINDOW: u32 = 65_535;

const DATA: u8 = 0;
const HEADERS: u8 = 1;
const RST_STREAM: u8 = 3;
const SETTINGS: u8 = 4;
const WINDOW_UPDATE: u8 = 8;
const CONTINUATION: u8 = 9;

const ACK: u8 = 1;
const END_STREAM: u8 = 1;
const END_HEADERS: u8 = 4;

const SETTINGS_INITIAL_WINDOW_SIZE: u16 = 4;
const CANCEL: u32 = 8;

fn frame(kind: u8, flags: u8, stream: u32, payload: &[u8]) -> Vec<u8> {
    [&(payload.len() as u32).to_be_bytes()[1..], &[kind, flags], &stream.to_be_bytes(), payload].concat()
}

/// Opens both windows wide, so that the capture needs no further flow control.
pub(super) fn settings() -> Vec<u8> {
    let window = [&SETTINGS_INITIAL_WINDOW_SIZE.to_be_bytes()[..], &LARGEST_WINDOW.to_be_bytes()].concat();
    let increment = (LARGEST_WINDOW - FIRST_WINDOW).to_be_bytes();
    [frame(SETTINGS, 0, 0, &window), frame(WINDOW_UPDATE, 0, 0, &increment)].concat()
}

pub(super) fn settings_ack() -> Vec<u8> {
    frame(SETTINGS, ACK, 0, &[])
}

pub(super) fn cancel(stream: u32) -> Vec<u8> {
    frame(RST_STREAM, 0, stream, &CANCEL.to_be_bytes())
}

pub(super) fn request(stream: u32, hop: &Hop) -> Vec<u8> {
    let (scheme, rest) = hop.uri.split_once("://").unwrap_or(("http", ""));
    let authority = rest.split('/').next().unwrap_or_default();
    let pseudo = [(":method", &*hop.method), (":scheme", scheme), (":authority", authority), (":path", hop.path())];
    message(stream, &pseudo, &hop.request)
}

pub(super) fn response(stream: u32, status: u16, response: &Message) -> Vec<u8> {
    message(stream, &[(":status", &status.to_string())], response)
}

fn message(stream: u32, pseudo: &[(&str, &str)], message: &Message) -> Vec<u8> {
    let length = message.body.len().to_string();
    // The headers must describe the body as it was recorded: decompressed, and perhaps cut short.
    let fields = message.headers.iter().filter_map(|(name, value)| match name.as_str() {
        "content-encoding" => None,
        "content-length" => Some((name.as_str(), length.as_str())),
        "content-type" if message.truncated => Some((name.as_str(), "application/octet-stream")),
        _ => Some((name.as_str(), value.as_str())),
    });
    let mut block = Vec::new();
    for (name, value) in pseudo.iter().copied().chain(fields) {
        // RFC 7541 6.2.2: a literal field with a literal name, kept out of the table.
        block.push(0);
        literal(&mut block, name);
        literal(&mut block, value);
    }
    let mut out = Vec::new();
    for (index, piece, is_last) in pieces(&block) {
        let ends_stream = if index == 0 && message.body.is_empty() { END_STREAM } else { 0 };
        let ends_headers = if is_last { END_HEADERS } else { 0 };
        out.extend(frame(if index == 0 { HEADERS } else { CONTINUATION }, ends_stream | ends_headers, stream, piece));
    }
    for (_, piece, is_last) in pieces(&message.body) {
        out.extend(frame(DATA, if is_last { END_STREAM } else { 0 }, stream, piece));
    }
    out
}

fn pieces(content: &[u8]) -> impl Iterator<Item = (usize, &[u8], bool)> {
    let count = content.len().div_ceil(MAX_FRAME);
    content.chunks(MAX_FRAME).enumerate().map(move |(index, piece)| (index, piece, index + 1 == count))
}

/// RFC 7541 5.2, with the length as an integer that has a 7-bit prefix (5.1).
fn literal(out: &mut Vec<u8>, text: &str) {
    out.push(text.len().min(0x7f) as u8);
    if let Some(mut rest) = text.len().checked_sub(0x7f) {
        while rest >= 0x80 {
            out.push(rest as u8 | 0x80);
            rest >>= 7;
        }
        out.push(rest as u8);
    }
    out.extend(text.bytes());
}
