//! What the HTTP/2 server and client share.

mod cork;
mod error;
mod peer;
mod port;

use std::sync::Arc;

use bytes::{Bytes, BytesMut};
pub(crate) use cork::{Corked, Io};
pub use error::SendError;
use h2::RecvStream;
pub use peer::Peer;
pub(crate) use peer::RemoteEnd;
pub(crate) use port::OpenPort;
pub use port::Port;

use crate::security::PeerCertificate;

/// Flow-control windows: large enough that no SBI message waits for an update.
pub(crate) const STREAM_WINDOW: u32 = 1 << 20;
pub(crate) const CONNECTION_WINDOW: u32 = 4 << 20;

/// The label and length of key material to export from a TLS session (RFC 5705, RFC 8446 7.5).
pub(crate) type KeyExport = Option<(&'static [u8], usize)>;

/// What TLS established about the other end of a connection.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct Connection {
    /// The peer's verified certificate.
    pub certificate: Option<Arc<PeerCertificate>>,
    /// The key material that the listener or client was asked to export, with an empty context.
    pub exported_key: Option<Arc<[u8]>>,
}

impl Connection {
    pub(crate) fn of_session<Side>(session: &rustls::ConnectionCommon<Side>, export: KeyExport) -> Self {
        let key =
            export.and_then(|(label, length)| session.export_keying_material(vec![0; length], label, Some(b"")).ok());
        Self {
            certificate: session.peer_certificates().and_then(PeerCertificate::parse).map(Arc::new),
            exported_key: key.map(Arc::from),
        }
    }
}

impl std::fmt::Debug for Connection {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Connection").field("certificate", &self.certificate).finish_non_exhaustive()
    }
}

pub(crate) enum BodyError {
    /// `admit` said no.
    Refused,
    Stream(h2::Error),
}

/// Reads a whole body, asking `admit` about its length so far. One that comes in a single frame is
/// not copied.
pub(crate) async fn read_body(
    stream: &mut RecvStream,
    mut admit: impl FnMut(usize) -> bool,
) -> Result<Bytes, BodyError> {
    let mut whole = BytesMut::new();
    while let Some(chunk) = stream.data().await {
        let chunk = chunk.map_err(BodyError::Stream)?;
        if !admit(whole.len() + chunk.len()) {
            return Err(BodyError::Refused);
        }
        stream.flow_control().release_capacity(chunk.len()).map_err(BodyError::Stream)?;
        if whole.is_empty() && stream.is_end_stream() {
            return Ok(chunk);
        }
        whole.extend_from_slice(&chunk);
    }
    Ok(whole.freeze())
}
