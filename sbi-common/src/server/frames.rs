//! A look at the frames that pass between a peer and the HTTP/2 library, for two things that the library
//! does not offer: taking a query with raw JSON, and telling of a request that it has rejected.

use std::{
    io,
    pin::Pin,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    task::{Context, Poll, ready},
};

use bytes::{Buf, BytesMut};
use h2::Reason;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::raw_query;
use crate::transport::Corked;

const PREFACE_LENGTH: usize = 24;
const HEAD_LENGTH: usize = 9;
/// We never offer to take a longer frame.
const MAX_PAYLOAD: usize = 16_384;

const HEADERS: u8 = 1;
const RST_STREAM: u8 = 3;
const GOAWAY: u8 = 7;
const PADDED: u8 = 0x08;
const PRIORITY: u8 = 0x20;

/// What the HTTP/2 library has refused by itself.
#[derive(Debug, Clone, Copy)]
pub(super) enum Rejection {
    Request,
    Connection(Reason),
}

/// A connection's stream, as the HTTP/2 library reads and writes it.
pub(super) struct Frames<'a, F> {
    io: Corked,
    inbound: Inbound,
    /// What is left of the frame that is being written.
    unwritten: usize,
    /// Set once a query has been disguised.
    has_raw_queries: &'a AtomicBool,
    on_rejection: F,
}

impl<'a, F> Frames<'a, F> {
    pub(super) fn new(io: Corked, has_raw_queries: &'a AtomicBool, on_rejection: F) -> Self {
        let inbound = Inbound { cleared: PREFACE_LENGTH, held: BytesMut::new() };
        Self { io, inbound, unwritten: 0, has_raw_queries, on_rejection }
    }
}

struct Inbound {
    /// How many of the next bytes may go to the library as they are.
    cleared: usize,
    /// Bytes that have been read and not passed on. Usually there are none.
    held: BytesMut,
}

enum Frame {
    Incomplete,
    /// A frame of this length, which may not all have come, that needs no change.
    Sound(usize),
    /// A frame of this length, and the one to put in its place.
    Rewritten(usize, Vec<u8>),
}

fn payload_length(head: &[u8; HEAD_LENGTH]) -> usize {
    u32::from_be_bytes([0, head[0], head[1], head[2]]) as usize
}

/// Looks at the frame that `bytes` start with.
fn examine(bytes: &[u8]) -> Frame {
    let Some((head, rest)) = bytes.split_first_chunk() else { return Frame::Incomplete };
    let length = payload_length(head);
    let [_, _, _, kind, flags, ..] = *head;
    if kind != HEADERS || length > MAX_PAYLOAD {
        return Frame::Sound(HEAD_LENGTH + length);
    }
    let Some(payload) = rest.get(..length) else { return Frame::Incomplete };
    let block_start = usize::from(flags & PADDED != 0) + 5 * usize::from(flags & PRIORITY != 0);
    match payload.get(block_start..).and_then(raw_query::disguised) {
        Some(block) if block_start + block.len() <= MAX_PAYLOAD => {
            let new_length = ((block_start + block.len()) as u32).to_be_bytes();
            let frame = [&new_length[1..], &head[3..], &payload[..block_start], &block].concat();
            Frame::Rewritten(HEAD_LENGTH + length, frame)
        }
        _ => Frame::Sound(HEAD_LENGTH + length),
    }
}

impl Inbound {
    /// How many of these fresh bytes can be passed on in place. The rest are held.
    fn admit(&mut self, fresh: &[u8]) -> usize {
        if self.held.is_empty() {
            while let Some(Frame::Sound(length)) = fresh.get(self.cleared..).map(examine) {
                self.cleared += length;
            }
        }
        let passed = self.cleared.min(fresh.len());
        self.cleared -= passed;
        self.held.extend_from_slice(&fresh[passed..]);
        passed
    }

    /// Passes on what it can of the held bytes, and says whether there were any.
    fn release(&mut self, buffer: &mut ReadBuf<'_>, has_raw_queries: &AtomicBool) -> bool {
        if self.cleared == 0 {
            match examine(&self.held) {
                Frame::Incomplete => {}
                Frame::Sound(length) => self.cleared = length,
                Frame::Rewritten(length, frame) => {
                    has_raw_queries.store(true, Relaxed);
                    self.cleared = frame.len();
                    self.held = [&frame, &self.held[length..]].concat().as_slice().into();
                }
            }
        }
        let passed = self.cleared.min(self.held.len()).min(buffer.remaining());
        buffer.put_slice(&self.held[..passed]);
        self.held.advance(passed);
        self.cleared -= passed;
        passed > 0
    }
}

impl<F: Unpin> AsyncRead for Frames<'_, F> {
    fn poll_read(self: Pin<&mut Self>, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        let this = self.get_mut();
        while !this.inbound.release(buffer, this.has_raw_queries) {
            let start = buffer.filled().len();
            ready!(Pin::new(&mut this.io).poll_read(cx, buffer))?;
            let fresh = &buffer.filled()[start..];
            let has_ended = fresh.is_empty();
            let passed = this.inbound.admit(fresh);
            buffer.set_filled(start + passed);
            if passed > 0 || has_ended {
                break;
            }
        }
        Poll::Ready(Ok(()))
    }
}

impl<F: Fn(Rejection) + Unpin> AsyncWrite for Frames<'_, F> {
    /// The library writes each frame's head, and all of a control frame, in one piece.
    fn poll_write(self: Pin<&mut Self>, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        let this = self.get_mut();
        let written = ready!(Pin::new(&mut this.io).poll_write(cx, bytes))?;
        while let Some((head, payload)) = bytes[..written].get(this.unwritten..).and_then(<[u8]>::split_first_chunk) {
            this.unwritten += HEAD_LENGTH + payload_length(head);
            let reason_at = |at| Some(Reason::from(u32::from_be_bytes(*payload.get(at..)?.first_chunk()?)));
            match (head[3], reason_at(0), reason_at(4)) {
                (RST_STREAM, Some(Reason::PROTOCOL_ERROR), _) => (this.on_rejection)(Rejection::Request),
                (GOAWAY, _, Some(reason)) if reason != Reason::NO_ERROR && reason != Reason::INTERNAL_ERROR => {
                    (this.on_rejection)(Rejection::Connection(reason));
                }
                _ => {}
            }
        }
        this.unwritten = this.unwritten.saturating_sub(written);
        Poll::Ready(Ok(written))
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.io).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.io).poll_shutdown(cx)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn frame(kind: u8, flags: u8, payload: &[u8]) -> Vec<u8> {
        [&[0, 0, payload.len() as u8, kind, flags, 0, 0, 0, 1], payload].concat()
    }

    #[test]
    fn the_library_gets_the_same_bytes_however_they_arrive() {
        let conversation = |quote: &str| {
            let block = format!("\x04\x04/?a{quote}");
            let frames = [
                vec![b'P'; PREFACE_LENGTH],
                frame(HEADERS, 0, b"\x04\x02/a"),
                frame(HEADERS, PRIORITY, format!("\0\0\0\0\x10{block}").as_bytes()),
                // DATA that looks like a header block stays as it is.
                frame(0, 0, b"\x04\x04/?a\""),
                frame(HEADERS, 0, block.as_bytes()),
            ];
            frames.concat()
        };
        let sent = conversation("\"");
        for size in 1..=sent.len() {
            let mut inbound = Inbound { cleared: PREFACE_LENGTH, held: BytesMut::new() };
            let mut space = [0; 256];
            let mut received = ReadBuf::new(&mut space);
            for fresh in sent.chunks(size) {
                received.put_slice(&fresh[..inbound.admit(fresh)]);
                while inbound.release(&mut received, &AtomicBool::new(false)) {}
            }
            assert_eq!(received.filled(), conversation("`"), "in pieces of {size}");
        }
    }
}
