//! Accepting connections.

use std::{
    convert::Infallible,
    io,
    sync::{
        Arc,
        atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed},
    },
};

use bytes::{Bytes, BytesMut};
use foldhash::HashMap;
use http::{StatusCode, header::SERVER};
use http_body_util::Full;
use hyper_util::rt::TokioIo;
use parking_lot::Mutex;
use tokio::{io::AsyncReadExt, net::TcpStream, time::timeout};
use tokio_util::sync::CancellationToken;

use super::{AnyHandler, Handler, connection, peer::Remote};
use crate::{
    Node, Port, Problem, Response, StartError,
    clock::unix_micros,
    node::OpenPort,
    transport::{Connection, Corked, Io, KeyExport},
};

/// A further port that a node serves, such as a SEPP's N32.
#[derive(Debug, Clone)]
pub struct Listener {
    port: Port,
    tls: Option<Arc<rustls::ServerConfig>>,
    export: KeyExport,
}

impl Listener {
    /// Cleartext HTTP/2 on a port.
    pub fn new(port: Port) -> Self {
        Self { port, tls: None, export: None }
    }

    /// With TLS.
    #[must_use]
    pub fn tls(self, config: Arc<rustls::ServerConfig>) -> Self {
        Self { tls: Some(config), ..self }
    }

    /// Exports key material from each TLS session, for [`Peer::exported_key`](super::Peer::exported_key).
    #[must_use]
    pub fn export_key(self, label: &'static (impl AsRef<[u8]> + ?Sized), length: usize) -> Self {
        Self { export: Some((label.as_ref(), length)), ..self }
    }
}

/// What a listener's connections share.
pub(super) struct Server {
    pub node: Node,
    pub handler: Box<dyn AnyHandler>,
    /// Whether this is the node's own SBI port.
    pub is_main: bool,
    /// Bytes of request bodies that are still arriving.
    pub arriving: AtomicUsize,
    listener: Listener,
    open: Mutex<HashMap<u64, Arc<Seat>>>,
}

/// One connection's place among those allowed.
pub(super) struct Seat {
    /// When it last had no request in progress, or `BUSY`.
    pub idle_since: AtomicU64,
    pub evicted: CancellationToken,
}

pub(super) const BUSY: u64 = u64::MAX;

impl Node {
    /// Serves a proxy's handler on the node's port. Requests pass the limits, the faults and the
    /// queue, and reach it otherwise untouched.
    pub fn serve_proxy(&self, handler: impl Handler) -> Result<(), StartError> {
        let mut listener = Listener::new(self.port().clone());
        if let Some(credentials) = self.config().credentials.as_ref().filter(|_| self.config().tls) {
            listener = listener.tls(credentials.server_config(&[credentials.anchor()])?);
        }
        self.open(listener, Box::new(handler), true)
    }

    /// Like [`serve_proxy`](Self::serve_proxy), on a further port.
    pub fn listen(&self, listener: Listener, handler: impl Handler) -> Result<(), StartError> {
        self.open(listener, Box::new(handler), false)
    }

    fn open(&self, listener: Listener, handler: Box<dyn AnyHandler>, is_main: bool) -> Result<(), StartError> {
        let port = listener.port.open()?;
        let server =
            Server { node: self.clone(), handler, is_main, arriving: 0.into(), listener, open: Mutex::default() };
        self.spawn_listener(accept(Arc::new(server), port));
        Ok(())
    }
}

async fn accept(server: Arc<Server>, port: OpenPort) {
    let node = &server.node;
    for id in 0.. {
        let Some((stream, address)) = node.draining().run_until_cancelled(port.accept()).await else { return };
        let Some(seat) = server.seat(id) else {
            node.finding(
                &address.ip().to_string(),
                "a connection was refused: all that the limit allows are busy",
                "5.2.6",
            );
            continue;
        };
        let server = server.clone();
        node.spawn_listener(async move {
            let greeting = timeout(server.node.config().limits.slow_peer(), greet(&server, stream));
            let greeted = tokio::select! {
                greeted = greeting => greeted.ok(),
                () = seat.evicted.cancelled() => None,
                () = server.node.draining().cancelled() => None,
            };
            match greeted {
                Some(Ok(Some((io, connection)))) => {
                    let remote = Remote { address, connection, directory: server.node.config().directory.clone() };
                    connection::serve(&server, &seat, io, Arc::new(remote)).await;
                }
                Some(Err(error)) if error.kind() == io::ErrorKind::InvalidData => {
                    server.node.finding(&address.ip().to_string(), format!("TLS failed: {error}"), "6.7.2");
                }
                _ => {}
            }
            server.open.lock().remove(&id);
        });
    }
}

impl Server {
    /// A seat for a new connection, if need be that of the one idle for longest.
    fn seat(&self, id: u64) -> Option<Arc<Seat>> {
        let mut open = self.open.lock();
        if open.len() >= self.node.config().limits.connections {
            let idle =
                open.iter().map(|(&id, seat)| (seat.idle_since.load(Relaxed), id)).filter(|&(since, _)| since != BUSY);
            let (_, longest) = idle.min()?;
            open.remove(&longest)?.evicted.cancel();
        }
        let seat = Arc::new(Seat { idle_since: unix_micros().into(), evicted: CancellationToken::new() });
        open.insert(id, seat.clone());
        Some(seat)
    }
}

/// Does the TLS handshake and looks at the first bytes. A client that does not speak HTTP/2 gets its
/// answer here.
async fn greet(server: &Server, stream: TcpStream) -> io::Result<Option<(Corked, Connection)>> {
    let (mut io, connection): (Box<dyn Io>, _) = match &server.listener.tls {
        Some(tls) => {
            let stream = tokio_rustls::TlsAcceptor::from(tls.clone()).accept(stream).await?;
            let connection = Connection::of_session(stream.get_ref().1, server.listener.export);
            (Box::new(stream), connection)
        }
        None => (Box::new(stream), Connection::default()),
    };
    let mut first = BytesMut::with_capacity(1024);
    while first.len() < 4 {
        if io.read_buf(&mut first).await? == 0 {
            return Ok(None);
        }
    }
    if first.starts_with(b"PRI ") {
        return Ok(Some((Corked::new(io, first.freeze()), connection)));
    }
    let (reader, writer) = tokio::io::split(io);
    refuse_http1(server, tokio::io::join(io::Cursor::new(first).chain(reader), writer)).await;
    Ok(None)
}

async fn refuse_http1(server: &Server, io: impl Io) {
    let flag = if server.listener.tls.is_some() { "--http2" } else { "--http2-prior-knowledge" };
    let detail = format!("the service-based interface speaks only HTTP/2 (TS 29.500 5.2.1); with curl, add {flag}");
    let problem =
        Problem::of_status(StatusCode::HTTP_VERSION_NOT_SUPPORTED, detail).header(SERVER, server.node.product());
    let answer = |_| std::future::ready(Ok::<_, Infallible>(Response::from(problem.clone()).map(Full::<Bytes>::new)));
    let mut http1 = hyper::server::conn::http1::Builder::new();
    http1.keep_alive(false).serve_connection(TokioIo::new(io), hyper::service::service_fn(answer)).await.ok();
}
