//! One HTTP/2 connection from a peer (5.2.6).
//!
//! Its requests run inside its own task, which saves a task and a hand-over between threads for
//! each, and lets a batch of responses leave in one write.

use std::{
    future::poll_fn,
    pin::pin,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed},
    },
    task::Poll,
};

use bytes::Bytes;
use futures_util::{FutureExt, StreamExt, stream::FuturesUnordered};
use h2::{Reason, RecvStream, SendStream, server::SendResponse};
use http::{Method, StatusCode, header::CONTENT_LENGTH};
use sbi_types::findings::Deviation;
use tokio::time::{Instant, sleep, timeout};
use tokio_util::sync::CancellationToken;

use super::{
    frames::{Frames, Rejection},
    handler::AnyHandler,
    pipeline::{Arrival, Pipeline},
    raw_query,
};
use crate::{
    Cause, Problem, Request,
    clock::unix_micros,
    config::millis,
    event,
    message::header_text,
    tasks::Tasks,
    transport::{BodyError, CONNECTION_WINDOW, Corked, Peer, RemoteEnd, STREAM_WINDOW, read_body},
};

/// What a listener's connections share.
pub(super) struct Server {
    pub pipeline: Arc<Pipeline>,
    pub tasks: Tasks,
    pub handler: Box<dyn AnyHandler>,
    /// Whether this is the node's own SBI port.
    pub is_main: bool,
    /// Bytes of request bodies that are still arriving.
    pub arriving: AtomicUsize,
}

/// One connection's place among those allowed.
pub(super) struct Slot {
    /// When it last had no request in progress, or `BUSY`.
    pub idle_since: AtomicU64,
    pub evicted: CancellationToken,
}

pub(super) const BUSY: u64 = u64::MAX;

pub(super) async fn serve(server: &Server, slot: &Slot, io: Corked, remote: Arc<RemoteEnd>) {
    let limits = &server.pipeline.config().limits;
    let has_raw_queries = AtomicBool::new(false);
    let frames = Frames::new(io.clone(), &has_raw_queries, |rejection| report(server, &remote, rejection));
    let handshake = h2::server::Builder::new()
        .initial_window_size(STREAM_WINDOW)
        .initial_connection_window_size(CONNECTION_WINDOW)
        .max_concurrent_streams(limits.streams)
        .max_header_list_size(limits.header_bytes)
        .max_pending_accept_reset_streams(limits.streams as usize)
        .handshake::<_, Bytes>(frames);
    let Ok(Ok(mut connection)) = timeout(limits.slow_peer(), handshake).await else { return };

    let lci_seen = AtomicU64::new(0);
    let mut requests = FuturesUnordered::new();
    {
        let mut goaway_due = pin!(until_goaway(server, slot));
        let mut closing = pin!(None);
        poll_fn(|cx| {
            let now = Instant::now();
            if closing.is_none() && goaway_due.as_mut().poll(cx).is_ready() {
                connection.graceful_shutdown();
                closing.set(Some(sleep(millis(limits.drain_ms))));
            }
            loop {
                match connection.poll_accept(cx) {
                    // A stream that the peer resets frees its place in HTTP/2's count, but not here.
                    Poll::Ready(Some(Ok((_, mut respond)))) if requests.len() >= limits.streams as usize => {
                        respond.send_reset(Reason::REFUSED_STREAM);
                    }
                    Poll::Ready(Some(Ok((request, respond)))) => {
                        let may_be_raw = has_raw_queries.load(Relaxed);
                        requests.push(answer(server, &remote, &lci_seen, now, may_be_raw, request, respond));
                    }
                    Poll::Ready(_) => return Poll::Ready(()),
                    Poll::Pending => {
                        let before = requests.len();
                        while let Poll::Ready(Some(())) = requests.poll_next_unpin(cx) {}
                        if requests.len() == before {
                            break;
                        }
                        if requests.is_empty() {
                            slot.idle_since.store(unix_micros(), Relaxed);
                        }
                        // Go round again to write the responses, unless others are due a turn.
                        if now.elapsed() > TURN {
                            cx.waker().wake_by_ref();
                            break;
                        }
                    }
                }
            }
            if !requests.is_empty() {
                slot.idle_since.store(BUSY, Relaxed);
            }
            let is_broken = matches!(io.poll_uncork(cx), Poll::Ready(Err(_)));
            server.pipeline.admission().count_busy(now.elapsed());
            let is_over = closing.as_mut().as_pin_mut().is_some_and(|drain| {
                // An evicted connection has no requests to wait for.
                slot.evicted.is_cancelled() && requests.is_empty() || drain.poll(cx).is_ready()
            });
            if is_broken || is_over { Poll::Ready(()) } else { Poll::Pending }
        })
        .await;
    }
    // A last GOAWAY may be waiting.
    poll_fn(|cx| io.poll_uncork(cx)).now_or_never();
    drop((connection, io));
    // Work that has begun is finished, so that no handler is cut off halfway.
    while requests.next().await.is_some() {}
}

/// No handler sees what HTTP/2 itself rejects, so this is the only trace that it leaves.
fn report(server: &Server, remote: &Arc<RemoteEnd>, rejection: Rejection) {
    let (what, clause) = match rejection {
        Rejection::Request => {
            let what = "sent a request that HTTP/2 rejects as malformed: look for a character that no URI may have, a \
                        Connection or Transfer-Encoding header, or a wrong Content-Length. RUST_LOG=h2=debug says which";
            (what.to_owned(), "RFC 9113 8.1.1")
        }
        Rejection::Connection(reason) => {
            (format!("broke the rules of HTTP/2, which ended its connection with {reason:?}"), "RFC 9113 5.4.1")
        }
    };
    let peer = Peer::new(remote.clone(), &http::HeaderMap::new()).name();
    server.pipeline.monitor().count_finding(&peer, &what, clause, true);
    event!(warn: server.pipeline.monitor(), peer = remote.address, "saw that {peer} {what}");
}

/// How long one connection may keep its thread.
const TURN: std::time::Duration = std::time::Duration::from_millis(2);

/// Ends when the connection should get a GOAWAY.
async fn until_goaway(server: &Server, slot: &Slot) {
    let idle = async {
        let limit = millis(server.pipeline.config().limits.idle_ms);
        let mut left = limit;
        while !left.is_zero() {
            sleep(left).await;
            let idle = std::time::Duration::from_micros(unix_micros().saturating_sub(slot.idle_since.load(Relaxed)));
            left = limit.saturating_sub(idle);
        }
    };
    tokio::select! {
        biased;
        () = server.tasks.draining().cancelled() => {}
        () = slot.evicted.cancelled() => {}
        () = idle => {}
    }
}

async fn answer(
    server: &Server,
    remote: &Arc<RemoteEnd>,
    lci_seen: &AtomicU64,
    arrived: Instant,
    may_have_raw_query: bool,
    request: http::Request<RecvStream>,
    mut respond: SendResponse<Bytes>,
) {
    let (mut head, mut stream) = request.into_parts();
    let (body, mut refusal) = match stream.is_end_stream() {
        true => (Bytes::new(), None),
        false => match Box::pin(receive(server, &head.headers, &mut stream)).await {
            Ok(Some(body)) => (body, None),
            Ok(None) => return,
            Err(problem) => (Bytes::new(), Some(problem)),
        },
    };
    let peer = Peer::new(remote.clone(), &head.headers);
    if may_have_raw_query && let Some(uri) = raw_query::restored(&head.uri) {
        head.uri = uri;
        let Deviation { what, clause, .. } = Deviation::raw_query();
        server.pipeline.monitor().count_finding(&peer.name(), &what, clause, true);
        if server.pipeline.config().strict {
            refusal =
                Some(Problem::new(Cause::INVALID_MSG_FORMAT, format!("{what} ({clause}), and this node is strict")));
        }
    }
    head.extensions.insert(peer.clone());
    let request = Request::from_parts(head, body);
    let arrival =
        Arrival { request: &request, at: arrived, handler: server.handler.as_ref(), is_main: server.is_main, lci_seen };
    let (head, body) = server.pipeline.run(arrival, peer, refusal).await.into_parts();
    if head.status.is_server_error() && server.tasks.is_stopped() {
        // Ending here would reset the stream; the connection is about to close instead.
        return std::future::pending().await;
    }
    let is_too_large = head.status == StatusCode::PAYLOAD_TOO_LARGE;
    let has_body = !body.is_empty() && request.method() != Method::HEAD;
    // An error here means that the peer has gone, or has reset the stream.
    if let Ok(mut stream) = respond.send_response(http::Response::from_parts(head, ()), !has_body)
        && has_body
    {
        if body.len() <= BUFFERED_BODY {
            stream.send_data(body, true).ok();
        } else if timeout(server.pipeline.config().limits.slow_peer(), send_as_taken(&mut stream, body)).await.is_err()
        {
            stream.send_reset(Reason::CANCEL);
        }
    }
    if is_too_large {
        Box::pin(timeout(server.pipeline.config().limits.slow_peer(), discard(&mut stream))).await.ok();
    }
}

/// Takes the rest of a refused body. Without this the stream is reset, which RFC 9113 allows, but
/// curl 7.88 then reports the reset and not the response.
async fn discard(stream: &mut RecvStream) {
    while let Some(Ok(chunk)) = stream.data().await {
        stream.flow_control().release_capacity(chunk.len()).ok();
    }
}

/// A response body this small is left to the connection even if the peer reads nothing.
const BUFFERED_BODY: usize = 2048;

/// Sends no faster than the peer's flow-control window opens.
async fn send_as_taken(stream: &mut SendStream<Bytes>, mut body: Bytes) -> Option<()> {
    stream.reserve_capacity(body.len());
    while !body.is_empty() {
        match stream.capacity().min(body.len()) {
            0 => poll_fn(|cx| stream.poll_capacity(cx)).await?.map(drop),
            room => stream.send_data(body.split_to(room), body.is_empty()),
        }
        .ok()?;
    }
    Some(())
}

/// The body, or none if the stream broke.
async fn receive(
    server: &Server,
    headers: &http::HeaderMap,
    stream: &mut RecvStream,
) -> Result<Option<Bytes>, Problem> {
    let limits = &server.pipeline.config().limits;
    let too_large = || {
        Problem::of_status(
            StatusCode::PAYLOAD_TOO_LARGE,
            format!("the body exceeds the limit of {} bytes", limits.body_bytes),
        )
    };
    if header_text(headers, CONTENT_LENGTH).and_then(|length| length.parse().ok()) > Some(limits.body_bytes) {
        return Err(too_large());
    }
    let mut share = Share { total: &server.arriving, own: 0 };
    // Small bodies are always taken, so that large ones cannot lock out ordinary traffic.
    let admit = |length| {
        (share.grow_to(length) <= limits.arriving_bytes || length <= SMALL_BODY) && length <= limits.body_bytes
    };
    match timeout(limits.slow_peer(), read_body(stream, admit)).await {
        Ok(Ok(body)) => Ok(Some(body)),
        Ok(Err(BodyError::Stream(_))) => Ok(None),
        Ok(Err(BodyError::Refused)) if share.own > limits.body_bytes => Err(too_large()),
        Ok(Err(BodyError::Refused)) => Err(Problem::new(
            Cause::NF_CONGESTION,
            format!("bodies that are still arriving exceed the limit of {} bytes", limits.arriving_bytes),
        )),
        Err(_) => Err(Problem::of_status(
            StatusCode::REQUEST_TIMEOUT,
            format!("the body did not arrive within the limit of {} ms", limits.slow_peer_ms),
        )),
    }
}

const SMALL_BODY: usize = 8 << 10;

/// One body's part of the bytes that are arriving.
struct Share<'a> {
    total: &'a AtomicUsize,
    own: usize,
}

impl Share<'_> {
    /// Gives the new total.
    fn grow_to(&mut self, length: usize) -> usize {
        let more = length - std::mem::replace(&mut self.own, length);
        self.total.fetch_add(more, Relaxed) + more
    }
}

impl Drop for Share<'_> {
    fn drop(&mut self) {
        self.total.fetch_sub(self.own, Relaxed);
    }
}
