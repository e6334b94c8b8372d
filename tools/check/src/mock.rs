//! The peers that a node under test is given: HTTP/2 servers that keep what they get, and a closed port.

use std::{io, net::IpAddr, sync::Arc};

use futures_util::{FutureExt, future::BoxFuture};
use rustls::ServerConfig;
use sbi_common::{Request, Response};
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::{TcpListener, TcpSocket},
    sync::watch,
    task::JoinSet,
};
use tokio_util::task::AbortOnDropHandle;

use crate::client::read_body;

/// A mock forgets no request, so it answers no more than this.
const MAX_REQUESTS: usize = 10_000;

/// Where mocks listen, and how the node under test is to call them.
#[derive(Clone)]
pub(crate) struct MockSite {
    pub(crate) address: IpAddr,
    /// The host in their URIs.
    pub(crate) host: String,
    pub(crate) tls: Option<Arc<ServerConfig>>,
}

impl MockSite {
    pub(crate) fn scheme(&self) -> &'static str {
        if self.tls.is_some() { "https" } else { "http" }
    }

    pub(crate) fn url(&self, port: u16) -> String {
        let Self { host, .. } = self;
        let host = if host.contains(':') { format!("[{host}]") } else { host.clone() };
        format!("{}://{host}:{port}", self.scheme())
    }
}

type Answer = Arc<dyn Fn(Request) -> BoxFuture<'static, Response> + Send + Sync>;

/// A server that ends, with its connections, when it is dropped.
pub(crate) struct Mock {
    pub(crate) port: u16,
    pub(crate) url: String,
    received: watch::Receiver<Vec<Request>>,
    _server: AbortOnDropHandle<()>,
}

impl Mock {
    pub(crate) async fn start<F>(
        site: &MockSite,
        answer: impl Fn(Request) -> F + Send + Sync + 'static,
    ) -> io::Result<Self>
    where
        F: Future<Output = Response> + Send + 'static,
    {
        let listener = TcpListener::bind((site.address, 0)).await?;
        let port = listener.local_addr()?.port();
        let (log, received) = watch::channel(Vec::new());
        let server = accept(listener, site.tls.clone(), Arc::new(move |request| answer(request).boxed()), log);
        Ok(Self { port, url: site.url(port), received, _server: AbortOnDropHandle::new(tokio::spawn(server)) })
    }

    /// The requests so far. Each is listed before it is answered.
    pub(crate) fn received(&self) -> Vec<Request> {
        self.received.borrow().clone()
    }

    /// Waits for the first request of a kind, which may have come already.
    pub(crate) async fn wait_for(&self, is_wanted: impl Fn(&Request) -> bool) -> Option<Request> {
        let mut received = self.received.clone();
        let requests = received.wait_for(|requests| requests.iter().any(&is_wanted)).await.ok()?;
        requests.iter().find(|request| is_wanted(request)).cloned()
    }
}

async fn accept(
    listener: TcpListener,
    tls: Option<Arc<ServerConfig>>,
    answer: Answer,
    log: watch::Sender<Vec<Request>>,
) {
    let mut connections = JoinSet::new();
    while let Ok((stream, _)) = listener.accept().await {
        stream.set_nodelay(true).ok();
        let tls = tls.clone();
        let answer = answer.clone();
        let log = log.clone();
        connections.spawn(async move {
            match tls {
                Some(tls) => serve(tokio_rustls::TlsAcceptor::from(tls).accept(stream).await.ok()?, answer, log).await,
                None => serve(stream, answer, log).await,
            }
        });
        while connections.try_join_next().is_some() {}
    }
}

async fn serve(
    io: impl AsyncRead + AsyncWrite + Unpin,
    answer: Answer,
    log: watch::Sender<Vec<Request>>,
) -> Option<()> {
    let mut connection = h2::server::handshake(io).await.ok()?;
    let mut streams = JoinSet::new();
    while log.borrow().len() < MAX_REQUESTS {
        let (request, mut respond) = connection.accept().await?.ok()?;
        let answer = answer.clone();
        let log = log.clone();
        streams.spawn(async move {
            let (head, body) = request.into_parts();
            let request = Request::from_parts(head, read_body(body).await.ok()?);
            log.send_modify(|requests| requests.push(request.clone()));
            let (head, body) = answer(request).await.into_parts();
            let mut stream = respond.send_response(http::Response::from_parts(head, ()), body.is_empty()).ok()?;
            if body.is_empty() { None } else { stream.send_data(body, true).ok() }
        });
        while streams.try_join_next().is_some() {}
    }
    None
}

/// A port that refuses connections. It is kept bound, so that nobody else's server can come to be there.
pub(crate) struct ClosedPort {
    pub(crate) port: u16,
    _socket: TcpSocket,
}

impl ClosedPort {
    pub(crate) fn reserve(address: IpAddr) -> io::Result<Self> {
        let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
        socket.bind((address, 0).into())?;
        Ok(Self { port: socket.local_addr()?.port(), _socket: socket })
    }
}
