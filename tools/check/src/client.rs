//! An HTTP/2 client that sends exactly what it is given, once.

use std::{
    fmt,
    future::poll_fn,
    net::{IpAddr, SocketAddr},
    pin::Pin,
    sync::Arc,
    task::Poll,
    time::Duration,
};

use bytes::Bytes;
use h2::{Ping, PingPong, RecvStream, client::SendRequest};
use rustls::{ClientConfig, pki_types::ServerName};
use sbi_common::{Request, Response, ids::ApiRoot};
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::TcpStream,
    sync::Mutex,
    time::timeout,
};
use tokio_util::task::AbortOnDropHandle;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const STREAM_WINDOW: u32 = 1 << 20;
const CONNECTION_WINDOW: u32 = 16 << 20;
const MAX_BODY: usize = 16 << 20;

/// A node to connect to.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Target {
    /// Its apiRoot.
    pub root: ApiRoot,
    /// Where it listens, if the host of `root` is not to be looked up.
    pub address: Option<SocketAddr>,
    /// The TLS settings, which an `https` apiRoot needs.
    pub tls: Option<Arc<ClientConfig>>,
}

impl Target {
    /// The node at an apiRoot, with no TLS settings yet.
    pub fn new(root: ApiRoot) -> Self {
        Self { root, address: None, tls: None }
    }
}

/// Why a request got no answer.
#[derive(Debug, Clone)]
pub(crate) enum NoAnswer {
    /// It was never sent. The sentence names the target.
    NoConnection(String),
    Broken(String),
    TimedOut(Duration),
}

impl fmt::Display for NoAnswer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NoConnection(why) | Self::Broken(why) => f.write_str(why),
            Self::TimedOut(limit) => write!(f, "no answer within {limit:?}"),
        }
    }
}

impl From<h2::Error> for NoAnswer {
    fn from(error: h2::Error) -> Self {
        Self::Broken(match error.reason() {
            Some(reason) if error.is_go_away() => format!("the connection ended with {reason:?}"),
            Some(reason) => format!("the stream was reset with {reason:?}"),
            None => format!("the connection broke: {error}"),
        })
    }
}

/// One connection at a time to one target. A connection that has ended is replaced.
pub(crate) struct Client {
    pub(crate) target: Target,
    current: Mutex<Option<Arc<Connection>>>,
}

pub(crate) struct Connection {
    /// The address at which the target sees us.
    pub(crate) local_address: IpAddr,
    sender: SendRequest<Bytes>,
    pings: Mutex<Option<PingPong>>,
    _driver: AbortOnDropHandle<Result<(), h2::Error>>,
}

impl Client {
    pub(crate) fn new(target: Target) -> Self {
        Self { target, current: Mutex::default() }
    }

    /// A connection that takes requests, and a handle for sending one on it.
    pub(crate) async fn connect(&self) -> Result<(Arc<Connection>, SendRequest<Bytes>), NoAnswer> {
        let mut current = self.current.lock().await;
        if let Some(connection) = current.as_ref()
            && let Ok(sender) = connection.sender.clone().ready().await
        {
            return Ok((connection.clone(), sender));
        }
        let root = &self.target.root;
        let opened = timeout(CONNECT_TIMEOUT, Connection::open(&self.target)).await;
        let silent = |_| Err(format!("{root} did not answer in HTTP/2 within {CONNECT_TIMEOUT:?}"));
        let connection = current.insert(Arc::new(opened.unwrap_or_else(silent).map_err(NoAnswer::NoConnection)?));
        Ok((connection.clone(), connection.sender.clone()))
    }

    pub(crate) async fn send(&self, request: Request) -> Result<Response, NoAnswer> {
        // A connection that is replaced meanwhile lives until its last request has been answered.
        let (_connection, mut sender) = self.connect().await?;
        let (head, body) = request.into_parts();
        let (response, mut stream) = sender.send_request(http::Request::from_parts(head, ()), body.is_empty())?;
        if !body.is_empty() {
            stream.send_data(body, true)?;
        }
        let (head, body) = response.await?.into_parts();
        Ok(Response::from_parts(head, read_body(body).await?))
    }
}

impl Connection {
    async fn open(target: &Target) -> Result<Self, String> {
        let root = &target.root;
        let stream = match target.address {
            Some(address) => TcpStream::connect(address).await,
            None => TcpStream::connect((root.host(), root.port_or_default())).await,
        };
        let cannot_connect = |error| format!("cannot connect to {root}: {error}");
        let stream = stream.map_err(cannot_connect)?;
        stream.set_nodelay(true).map_err(cannot_connect)?;
        let local_address = stream.local_addr().map_err(cannot_connect)?.ip();
        if !root.is_tls() {
            let not_http2 = |_| format!("{root} is no HTTP/2 server: it may speak only HTTP/1.1, or want https");
            return Self::handshake(stream, local_address).await.map_err(not_http2);
        }
        let config = target.tls.clone().ok_or_else(|| format!("{root} needs a certificate, its key and a CA"))?;
        let name = ServerName::try_from(root.host().to_owned()).map_err(|error| format!("{root}: {error}"))?;
        let connecting = tokio_rustls::TlsConnector::from(config).connect(name, stream);
        let stream = connecting.await.map_err(|error| format!("TLS with {root} failed: {error}"))?;
        if stream.get_ref().1.alpn_protocol() != Some(b"h2") {
            return Err(format!("{root} is no HTTP/2 server: it did not choose h2 in the TLS handshake"));
        }
        // Under TLS 1.3 a server refuses our certificate only after we have finished the handshake.
        let refused = |error| format!("{root} ended the connection, perhaps for our certificate: {error}");
        Self::handshake(stream, local_address).await.map_err(refused)
    }

    /// Returns once the server's SETTINGS have come, which shows that it speaks HTTP/2.
    async fn handshake<T>(io: T, local_address: IpAddr) -> Result<Self, String>
    where
        T: AsyncRead + AsyncWrite + Send + Unpin + 'static,
    {
        let handshake = h2::client::Builder::new()
            .enable_push(false)
            .initial_max_send_streams(0)
            .initial_window_size(STREAM_WINDOW)
            .initial_connection_window_size(CONNECTION_WINDOW)
            .handshake(io);
        let (sender, mut connection) = handshake.await.map_err(|error| error.to_string())?;
        poll_fn(|cx| match Pin::new(&mut connection).poll(cx) {
            Poll::Ready(ended) => Poll::Ready(Err(ended.map_or_else(|error| error.to_string(), |()| "closed".into()))),
            Poll::Pending if connection.max_concurrent_send_streams() > 0 => Poll::Ready(Ok(())),
            Poll::Pending => Poll::Pending,
        })
        .await?;
        let pings = connection.ping_pong().into();
        Ok(Self { local_address, sender, pings, _driver: AbortOnDropHandle::new(tokio::spawn(connection)) })
    }

    /// Whether a PING is acknowledged.
    pub(crate) async fn ping(&self) -> bool {
        match self.pings.lock().await.as_mut() {
            Some(pings) => pings.ping(Ping::opaque()).await.is_ok(),
            None => false,
        }
    }
}

pub(crate) async fn read_body(mut stream: RecvStream) -> Result<Bytes, NoAnswer> {
    let mut whole = Vec::new();
    while let Some(chunk) = stream.data().await.transpose()? {
        stream.flow_control().release_capacity(chunk.len())?;
        if whole.is_empty() && stream.is_end_stream() {
            return Ok(chunk);
        }
        if whole.len() + chunk.len() > MAX_BODY {
            return Err(NoAnswer::Broken(format!("the body is larger than {} MiB", MAX_BODY >> 20)));
        }
        whole.extend_from_slice(&chunk);
    }
    Ok(whole.into())
}
