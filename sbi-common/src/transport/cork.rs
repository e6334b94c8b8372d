use std::{
    io,
    pin::Pin,
    sync::Arc,
    task::{Context, Poll, ready},
};

use bytes::{Buf, Bytes, BytesMut};
use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

/// A TCP or TLS stream.
pub(crate) trait Io: AsyncRead + AsyncWrite + Send + Unpin + 'static {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin + 'static> Io for T {}

/// Past this, a write waits for the socket.
const HIGH_WATER: usize = 64 << 10;

/// A stream that holds writes back until its owner calls [`Corked::poll_uncork`].
///
/// The HTTP/2 library flushes after every DATA frame, which costs a system call and a TLS record
/// for each message. Uncorking once per turn of the connection's task makes that one for each batch.
#[derive(Clone)]
pub(crate) struct Corked(Arc<Mutex<Stream>>);

struct Stream {
    io: Box<dyn Io>,
    unread: Bytes,
    unsent: BytesMut,
    unflushed: bool,
}

impl Corked {
    /// `unread` is what was already taken from the stream, and is read again first.
    pub(crate) fn new(io: Box<dyn Io>, unread: Bytes) -> Self {
        Self(Arc::new(Mutex::new(Stream { io, unread, unsent: BytesMut::new(), unflushed: false })))
    }

    pub(crate) fn poll_uncork(&self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.0.lock().poll_send(cx)
    }
}

impl Stream {
    fn poll_send(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        while !self.unsent.is_empty() {
            match ready!(Pin::new(&mut self.io).poll_write(cx, &self.unsent))? {
                0 => return Poll::Ready(Err(io::ErrorKind::WriteZero.into())),
                written => self.unsent.advance(written),
            }
            self.unflushed = true;
        }
        if self.unflushed {
            ready!(Pin::new(&mut self.io).poll_flush(cx))?;
            self.unflushed = false;
        }
        Poll::Ready(Ok(()))
    }
}

impl AsyncRead for Corked {
    fn poll_read(self: Pin<&mut Self>, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        let mut stream = self.0.lock();
        if stream.unread.is_empty() {
            return Pin::new(&mut stream.io).poll_read(cx, buffer);
        }
        let length = stream.unread.len().min(buffer.remaining());
        buffer.put_slice(&stream.unread.split_to(length));
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Corked {
    fn poll_write(self: Pin<&mut Self>, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        let mut stream = self.0.lock();
        if stream.unsent.len() >= HIGH_WATER {
            ready!(stream.poll_send(cx))?;
        }
        stream.unsent.extend_from_slice(bytes);
        Poll::Ready(Ok(bytes.len()))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let mut stream = self.0.lock();
        ready!(stream.poll_send(cx))?;
        Pin::new(&mut stream.io).poll_shutdown(cx)
    }
}
