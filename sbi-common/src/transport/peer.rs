use std::{net::SocketAddr, sync::Arc};

use axum::extract::FromRequestParts;
use http::{
    HeaderMap, HeaderValue,
    header::{USER_AGENT, VIA},
    request::Parts,
};

use super::Connection;
use crate::{
    Cause, Problem, Request,
    directory::Directory,
    headers::{SbiHeader, UserAgent, Via},
    ids::NfType,
    security::PeerCertificate,
};

/// The node at the other end of a request's connection: the consumer, or the last proxy.
#[derive(Debug, Clone)]
pub struct Peer {
    remote: Arc<RemoteEnd>,
    /// The last Via field, or else User-Agent.
    sender_field: Option<HeaderValue>,
    is_relayed: bool,
}

/// What holds for every request of a connection.
#[derive(Debug)]
pub(crate) struct RemoteEnd {
    pub address: SocketAddr,
    pub connection: Connection,
    pub directory: Arc<Directory>,
}

impl Peer {
    pub(crate) fn new(remote: Arc<RemoteEnd>, headers: &HeaderMap) -> Self {
        let via = headers.get_all(VIA).into_iter().next_back();
        Self { remote, is_relayed: via.is_some(), sender_field: via.or_else(|| headers.get(USER_AGENT)).cloned() }
    }

    /// The peer that a request came from; none if it was made locally.
    pub fn of(request: &Request) -> Option<&Self> {
        request.extensions().get()
    }

    /// Its address.
    pub fn address(&self) -> SocketAddr {
        self.remote.address
    }

    /// Its verified certificate, under mutual TLS.
    pub fn certificate(&self) -> Option<&Arc<PeerCertificate>> {
        self.remote.connection.certificate.as_ref()
    }

    /// The key material that the listener exports from the TLS session.
    pub fn exported_key(&self) -> Option<&[u8]> {
        self.remote.connection.exported_key.as_deref()
    }

    /// Whether it is an SCP or SEPP: by its certificate's `nfTypes`, or for want of those by Via.
    /// An NF whose certificate gives its type cannot pass for one.
    pub fn is_proxy(&self) -> bool {
        match self.certificate() {
            Some(certificate) if !certificate.nf_types.is_empty() => certificate.is_proxy(),
            Some(certificate) => self.via().is_some_and(|(_, fqdn)| certificate.fqdns.contains(&fqdn)),
            None => self.is_relayed,
        }
    }

    /// Its name in the lab, or else what its certificate or headers call it. For display only.
    pub fn name(&self) -> String {
        let claimed = self.claimed_identity();
        match claimed.as_deref().and_then(|identity| self.remote.directory.find(identity)) {
            Some(entry) => entry.name.to_string(),
            None if self.certificate().is_some() || self.is_relayed => {
                claimed.unwrap_or_else(|| self.address().ip().to_string())
            }
            None => {
                self.text().map_or_else(|| self.address().ip().to_string(), |agent| agent.chars().take(60).collect())
            }
        }
    }

    /// Whether it is one of the lab's proxies.
    pub(crate) fn is_lab_proxy(&self) -> bool {
        self.via().is_some_and(|(_, fqdn)| self.remote.directory.find(&fqdn).is_some())
    }

    /// An FQDN or NF instance id.
    fn claimed_identity(&self) -> Option<String> {
        match self.certificate() {
            Some(certificate) => {
                certificate.fqdns.first().cloned().or_else(|| Some(certificate.instance_id?.to_string()))
            }
            None if self.is_relayed => self.via().map(|(_, fqdn)| fqdn),
            None => Some(UserAgent::parse(self.text()?).ok()?.id()?.to_owned()),
        }
    }

    fn via(&self) -> Option<(NfType, String)> {
        let via = Via::parse(self.text().filter(|_| self.is_relayed)?).ok()?;
        via.0.last()?.node().map(|(nf_type, fqdn)| (nf_type, fqdn.to_ascii_lowercase()))
    }

    fn text(&self) -> Option<&str> {
        self.sender_field.as_ref()?.to_str().ok()
    }
}

impl<S: Sync> FromRequestParts<S> for Peer {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Problem> {
        parts
            .extensions
            .get()
            .cloned()
            .ok_or_else(|| Problem::new(Cause::SYSTEM_FAILURE, "the request came by no connection"))
    }
}
