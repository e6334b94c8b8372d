//! Accepting connections.

use std::{
    convert::Infallible,
    io,
    net::SocketAddr,
    sync::{Arc, atomic::Ordering::Relaxed},
};

use bytes::{Bytes, BytesMut};
use foldhash::HashMap;
use http::{HeaderValue, StatusCode, header::SERVER};
use http_body_util::Full;
use hyper_util::rt::TokioIo;
use parking_lot::Mutex;
use tokio::{io::AsyncReadExt, time::timeout};
use tokio_util::sync::CancellationToken;

use super::{
    connection::{self, BUSY, Server, Slot},
    handler::Handler,
    pipeline::Pipeline,
};
use crate::{
    Problem, Response,
    clock::unix_micros,
    descriptors::Accepted,
    event,
    tasks::Tasks,
    transport::{Connection, Corked, Io, KeyExport, OpenPort, Port, RemoteEnd},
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

/// Serves `handler` until the node stops. `is_main` is whether this is the node's own SBI port.
pub(crate) fn listen(
    listener: Listener,
    handler: impl Handler,
    is_main: bool,
    pipeline: Arc<Pipeline>,
    tasks: &Tasks,
) -> io::Result<()> {
    let port = listener.port.open()?;
    let server = Server { pipeline, tasks: tasks.clone(), handler: Box::new(handler), is_main, arriving: 0.into() };
    tasks.spawn_listener(accept(Arc::new(Acceptor { server, listener, slots: Mutex::default() }), port));
    Ok(())
}

struct Acceptor {
    server: Server,
    listener: Listener,
    slots: Mutex<HashMap<u64, Arc<Slot>>>,
}

async fn accept(acceptor: Arc<Acceptor>, port: OpenPort) {
    let Server { pipeline, tasks, .. } = &acceptor.server;
    for id in 0.. {
        let Some((stream, address)) = tasks.draining().run_until_cancelled(port.accept()).await else { return };
        let Some(slot) = acceptor.take_slot(id) else {
            let what = "a connection was refused: all that the limit allows are busy";
            pipeline.monitor().finding(&address.ip().to_string(), what, "5.2.6");
            continue;
        };
        let acceptor = acceptor.clone();
        tasks.spawn_listener(async move {
            acceptor.serve(stream, address, &slot).await;
            acceptor.slots.lock().remove(&id);
        });
    }
}

impl Acceptor {
    /// A slot for a new connection, if need be that of the one idle for longest.
    fn take_slot(&self, id: u64) -> Option<Arc<Slot>> {
        let mut slots = self.slots.lock();
        if slots.len() >= self.server.pipeline.config().limits.connections {
            let idle =
                slots.iter().map(|(&id, slot)| (slot.idle_since.load(Relaxed), id)).filter(|&(since, _)| since != BUSY);
            let (_, longest) = idle.min()?;
            slots.remove(&longest)?.evicted.cancel();
        }
        let slot = Arc::new(Slot { idle_since: unix_micros().into(), evicted: CancellationToken::new() });
        slots.insert(id, slot.clone());
        Some(slot)
    }

    async fn serve(&self, stream: Accepted, address: SocketAddr, slot: &Slot) {
        let pipeline = &self.server.pipeline;
        let handshaking =
            timeout(pipeline.config().limits.slow_peer(), handshake(&self.listener, &pipeline.own.product, stream));
        let outcome = tokio::select! {
            outcome = handshaking => outcome.ok(),
            () = slot.evicted.cancelled() => None,
            () = self.server.tasks.draining().cancelled() => None,
        };
        match outcome {
            Some(Ok(Some((io, connection)))) => {
                let remote = RemoteEnd { address, connection, directory: pipeline.config().directory.clone() };
                connection::serve(&self.server, slot, io, Arc::new(remote)).await;
            }
            // rustls reports its errors as invalid data; the others are a peer that went away.
            Some(Err(error)) if error.kind() == io::ErrorKind::InvalidData => {
                let peer = address.ip().to_string();
                pipeline.monitor().finding(&peer, &format!("TLS failed: {error}"), "6.7.2");
                event!(warn: pipeline.monitor(), peer = address, "refused a TLS handshake from {peer}: {error}");
            }
            Some(Err(error)) if error.kind() == io::ErrorKind::Unsupported => {
                let peer = address.ip().to_string();
                pipeline.monitor().finding(&peer, &error.to_string(), "5.2.1");
                event!(warn: pipeline.monitor(), peer = address, "refused {peer}, which {error}");
            }
            _ => {}
        }
    }
}

/// The first byte of a TLS client.
const TLS_HANDSHAKE: u8 = 22;

/// Does the TLS handshake and looks at the first bytes. A client that does not speak HTTP/2 gets its
/// answer here, and is an `Unsupported` error.
async fn handshake(
    listener: &Listener,
    product: &HeaderValue,
    stream: Accepted,
) -> io::Result<Option<(Corked, Connection)>> {
    let (mut io, connection): (Box<dyn Io>, _) = match &listener.tls {
        Some(tls) => {
            let stream = tokio_rustls::TlsAcceptor::from(tls.clone()).accept(stream).await?;
            let connection = Connection::of_session(stream.get_ref().1, listener.export);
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
    let what = match first[..] {
        [TLS_HANDSHAKE, 3, ..] => "began a TLS handshake on a cleartext port",
        _ => "did not speak HTTP/2: an SBI takes no HTTP/1.1",
    };
    let (reader, writer) = tokio::io::split(io);
    refuse_http1(listener, product, tokio::io::join(io::Cursor::new(first).chain(reader), writer)).await;
    Err(io::Error::new(io::ErrorKind::Unsupported, what))
}

async fn refuse_http1(listener: &Listener, product: &HeaderValue, io: impl Io) {
    let flag = if listener.tls.is_some() { "--http2" } else { "--http2-prior-knowledge" };
    let detail = format!("the service-based interface speaks only HTTP/2 (TS 29.500 5.2.1); with curl, add {flag}");
    let problem = Problem::of_status(StatusCode::HTTP_VERSION_NOT_SUPPORTED, detail).header(SERVER, product);
    let answer = |_| std::future::ready(Ok::<_, Infallible>(Response::from(problem.clone()).map(Full::<Bytes>::new)));
    let mut http1 = hyper::server::conn::http1::Builder::new();
    http1.keep_alive(false).serve_connection(TokioIo::new(io), hyper::service::service_fn(answer)).await.ok();
}
