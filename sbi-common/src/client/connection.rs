//! One HTTP/2 connection to a peer (5.2.6).

use std::{
    future::poll_fn,
    io::ErrorKind,
    net::SocketAddr,
    pin::{Pin, pin},
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU32, AtomicUsize, Ordering::Relaxed},
    },
    task::Poll,
    time::Duration,
};

use bytes::Bytes;
use h2::{
    Ping, PingPong, Reason,
    client::{ResponseFuture, SendRequest},
};
use rustls::{ClientConfig, pki_types::ServerName};
use tokio::{
    net::{TcpSocket, TcpStream},
    time::{sleep, timeout},
};

use crate::{
    Request, Response,
    config::{MAX_STREAMS, NodeConfig, millis},
    ids::ApiRoot,
    tasks::Tasks,
    transport::{BodyError, CONNECTION_WINDOW, Connection, Corked, Io, KeyExport, STREAM_WINDOW, SendError, read_body},
};

const PING_TIMEOUT: Duration = Duration::from_secs(10);

/// What it takes to open a connection.
#[derive(Clone)]
pub(super) struct Connector {
    pub config: Arc<NodeConfig>,
    pub tasks: Tasks,
    pub tls: Option<Arc<ClientConfig>>,
    pub export: KeyExport,
}

pub(super) struct Http2Connection {
    sender: SendRequest<Bytes>,
    state: Arc<SharedState>,
    streams_left: AtomicU32,
    pub peer: Connection,
    pub in_flight: AtomicUsize,
    pub responses: AtomicUsize,
}

/// What the connection's task and its users share.
struct SharedState {
    retired: AtomicBool,
    max_streams: AtomicUsize,
}

/// The limit to assume until the peer's SETTINGS arrive.
const ASSUMED_STREAMS: usize = 100;

impl Http2Connection {
    pub(super) async fn open(connector: &Connector, to: &ApiRoot, dscp: Option<u8>) -> Result<Self, SendError> {
        let limits = &connector.config.limits;
        let (io, peer) = timeout(millis(limits.connect_ms), connect(connector, to, dscp))
            .await
            .unwrap_or_else(|_| Err(format!("no connection within {} ms", limits.connect_ms)))
            .map_err(SendError::Connect)?;
        let io = Corked::new(io, Bytes::new());
        let (sender, mut connection) = h2::client::Builder::new()
            .initial_window_size(STREAM_WINDOW)
            .initial_connection_window_size(CONNECTION_WINDOW)
            .initial_max_send_streams(ASSUMED_STREAMS)
            .max_header_list_size(limits.header_bytes)
            .max_concurrent_reset_streams(1024)
            .enable_push(false)
            .handshake(io.clone())
            .await
            .map_err(|error| SendError::Connect(error.to_string()))?;
        let state = Arc::new(SharedState { retired: false.into(), max_streams: ASSUMED_STREAMS.into() });
        let shared = state.clone();
        let pings = connection.ping_pong();
        let interval = limits.ping_interval();
        connector.tasks.spawn(async move {
            let mut silence = pin!(until_silent(pings, interval));
            poll_fn(|cx| {
                let silent = silence.as_mut().poll(cx).is_ready();
                let ended = Pin::new(&mut connection).poll(cx).is_ready();
                shared.max_streams.store(connection.max_concurrent_send_streams(), Relaxed);
                let broken = matches!(io.poll_uncork(cx), Poll::Ready(Err(_)));
                if silent || ended || broken { Poll::Ready(()) } else { Poll::Pending }
            })
            .await;
            shared.retired.store(true, Relaxed);
        });
        // Each connection stops at a different count, so that a peer's never run out together.
        let most = limits.requests_per_connection.clamp(1, MAX_STREAMS);
        let streams_left = fastrand::u32(most.div_ceil(2)..=most).into();
        Ok(Self { sender, state, streams_left, peer, in_flight: 0.into(), responses: 0.into() })
    }

    /// Takes the connection out of use. It closes when its requests have ended.
    pub(super) fn retire(&self) {
        self.state.retired.store(true, Relaxed);
    }

    pub(super) fn is_retired(&self) -> bool {
        self.state.retired.load(Relaxed)
    }

    pub(super) fn is_full(&self) -> bool {
        self.in_flight.load(Relaxed) >= self.state.max_streams.load(Relaxed)
    }

    /// Sends at once, so that the wait for the response does not hold the request.
    pub(super) fn send(&self, request: Request) -> Result<ResponseFuture, SendError> {
        if self.streams_left.fetch_sub(1, Relaxed) <= 1 {
            self.retire();
        }

        let (head, body) = request.into_parts();
        let opened = self.sender.clone().send_request(http::Request::from_parts(head, ()), body.is_empty());
        let (response, mut stream) = opened.map_err(|_| {
            self.retire();
            SendError::Refused
        })?;
        if !body.is_empty() {
            // If the peer has already ended the stream, the response says how.
            stream.send_data(body, true).ok();
        }
        Ok(response)
    }

    pub(super) async fn receive(&self, response: ResponseFuture, body_limit: usize) -> Result<Response, SendError> {
        let _in_flight = InFlight::new(&self.in_flight);

        let (head, mut stream) = response.await.map_err(|error| self.failure(&error))?.into_parts();
        self.responses.fetch_add(1, Relaxed);
        match read_body(&mut stream, |length| length <= body_limit).await {
            Ok(body) => Ok(Response::from_parts(head, body)),
            Err(BodyError::Refused) => {
                Err(SendError::Broken(format!("the response exceeds the limit of {body_limit} bytes")))
            }
            Err(BodyError::Stream(error)) => Err(SendError::Broken(format!("the response broke off: {error}"))),
        }
    }

    fn failure(&self, error: &h2::Error) -> SendError {
        if !error.is_reset() {
            self.retire();
        }
        match error.reason().filter(|_| error.is_remote()) {
            Some(Reason::REFUSED_STREAM) => SendError::Refused,
            // h2 gives a GOAWAY as the error only to the streams beyond its last id, which the peer has
            // not processed, whatever the error code (RFC 9113 6.8).
            Some(_) if error.is_go_away() => SendError::Refused,
            _ => SendError::Broken(match error.get_io().map(std::io::Error::kind) {
                Some(ErrorKind::UnexpectedEof | ErrorKind::BrokenPipe | ErrorKind::ConnectionReset) => {
                    "the peer closed the connection without warning".into()
                }
                _ => format!("the connection broke: {error}"),
            }),
        }
    }
}

struct InFlight<'a>(&'a AtomicUsize);

impl<'a> InFlight<'a> {
    fn new(count: &'a AtomicUsize) -> Self {
        count.fetch_add(1, Relaxed);
        Self(count)
    }
}

impl Drop for InFlight<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Relaxed);
    }
}

/// Ends when a PING goes unanswered.
async fn until_silent(pings: Option<PingPong>, interval: Duration) {
    let Some(mut pings) = pings else { return std::future::pending().await };
    loop {
        sleep(interval).await;
        if !matches!(timeout(PING_TIMEOUT, pings.ping(Ping::opaque())).await, Ok(Ok(_))) {
            return;
        }
    }
}

async fn connect(connector: &Connector, to: &ApiRoot, dscp: Option<u8>) -> Result<(Box<dyn Io>, Connection), String> {
    let tls = match (&connector.tls, to.is_tls()) {
        (None, true) => return Err(format!("{} has no certificate for https", connector.config.name)),
        (tls, is_tls) => tls.clone().filter(|_| is_tls),
    };
    let mut stream = Err(format!("{} has no address", to.host()));
    for address in connector.config.directory.resolve(to).await? {
        let connected = connect_tcp(address, dscp).await;
        stream = connected.map_err(|error| {
            let cause = crate::descriptors::shortage(&error).unwrap_or_else(|| error.kind().to_string());
            format!("cannot connect to {address}: {cause}")
        });
        if stream.is_ok() {
            break;
        }
    }
    let Some(tls) = tls else { return Ok((Box::new(stream?), Connection::default())) };
    let name =
        ServerName::try_from(to.host().to_owned()).map_err(|_| format!("{} is not a TLS server name", to.host()))?;
    let stream = tokio_rustls::TlsConnector::from(tls).connect(name, stream?).await;
    let stream = stream.map_err(|error| format!("TLS with {} failed: {error}", to.host()))?;
    let peer = Connection::of_session(stream.get_ref().1, connector.export);
    Ok((Box::new(stream), peer))
}

async fn connect_tcp(address: SocketAddr, dscp: Option<u8>) -> std::io::Result<TcpStream> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_nodelay(true)?;
    // The code point is the upper six bits of the traffic class.
    match dscp.map(|dscp| u32::from(dscp & 63) << 2) {
        Some(class) if address.is_ipv4() => socket2::SockRef::from(&socket).set_tos_v4(class)?,
        #[cfg(any(target_os = "linux", target_os = "macos"))]
        Some(class) => socket2::SockRef::from(&socket).set_tclass_v6(class)?,
        _ => {}
    }
    socket.connect(address).await
}
