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
    directory::{Directory, Entry},
    headers::{SbiHeader, UserAgent, Via},
    ids::{NfInstanceId, NfType},
    security::PeerCertificate,
};

/// The node at the other end of a request's connection: the consumer, or the last proxy.
#[derive(Debug, Clone)]
pub struct Peer {
    remote: Arc<RemoteEnd>,
    /// The last Via field, or else User-Agent.
    sender_field: Option<HeaderValue>,
    is_relayed: bool,
    /// The User-Agent of a relayed request.
    origin_field: Option<HeaderValue>,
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
        let agent = headers.get(USER_AGENT);
        Self {
            remote,
            is_relayed: via.is_some(),
            sender_field: via.or(agent).cloned(),
            origin_field: via.and(agent).cloned(),
        }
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

    /// The instance of its certificate: the `urn:uuid`, or for want of one the instance that its FQDN has.
    pub fn instance_id(&self) -> Option<NfInstanceId> {
        let certificate = self.certificate()?;
        certificate.instance_id.or_else(|| {
            let fqdn = certificate.fqdns.first()?;
            let listed = self.remote.directory.find(fqdn).filter(|entry| entry.fqdn == *fqdn);
            Some(listed.map_or_else(|| NfInstanceId::of_fqdn(fqdn), |entry| entry.instance_id))
        })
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
        if let Some(entry) = self.entry() {
            return entry.name.to_string();
        }
        let claimed = match self.certificate() {
            Some(certificate) => {
                certificate.fqdns.first().cloned().or_else(|| Some(certificate.instance_id?.to_string()))
            }
            None if self.is_relayed => self.via().map(|(_, fqdn)| fqdn),
            None => self.text().map(agent_as_name),
        };
        claimed.unwrap_or_else(|| self.address().ip().to_string())
    }

    /// The name of the node that made the request, which is not a proxy that only passed it on.
    pub(crate) fn origin(&self) -> String {
        if !(self.is_relayed && self.is_proxy()) {
            return self.name();
        }
        let agent = self.origin_field.as_ref().and_then(|field| field.to_str().ok());
        match (entry_of_agent(&self.remote.directory, agent), agent) {
            // The lab's own nodes are known to send what they should, so someone else's proxy has changed it.
            (Some(entry), _) if !entry.is_external && !self.is_relayed_by_lab() => self.name(),
            (Some(entry), _) => entry.name.to_string(),
            (None, Some(agent)) => agent_as_name(agent),
            (None, None) => format!("a client of {}", self.name()),
        }
    }

    /// Whether it is an external node or a mock, or an unknown peer that may be one.
    pub(crate) fn is_under_test(&self) -> bool {
        let directory = &self.remote.directory;
        directory.has_nodes_under_test()
            && self.entry().map_or_else(|| directory.has_external_nodes(), |entry| entry.is_under_test)
    }

    /// Whether a proxy that the lab runs has passed the request on, and so has inspected it.
    pub(crate) fn is_relayed_by_lab(&self) -> bool {
        self.is_relayed && self.entry().is_some_and(|entry| !entry.is_external)
    }

    /// The node of the lab that it is: by a name or id that it gives, or else by its type.
    fn entry(&self) -> Option<Arc<Entry>> {
        let directory = &self.remote.directory;
        match self.certificate() {
            Some(certificate) => certificate
                .fqdns
                .iter()
                .find_map(|fqdn| directory.find(fqdn))
                .or_else(|| directory.find(&certificate.instance_id?.to_string()))
                .or_else(|| directory.sole_external(|nf_type| certificate.nf_types.contains(nf_type))),
            None if self.is_relayed => {
                let (claimed, fqdn) = self.via()?;
                directory.find(&fqdn).or_else(|| directory.sole_external(|nf_type| *nf_type == claimed))
            }
            None => entry_of_agent(directory, self.text()),
        }
    }

    /// Whether it is one of the lab's proxies.
    pub(crate) fn is_lab_proxy(&self) -> bool {
        self.via().is_some_and(|(_, fqdn)| self.remote.directory.find(&fqdn).is_some())
    }

    fn via(&self) -> Option<(NfType, String)> {
        let via = Via::parse(self.text().filter(|_| self.is_relayed)?).ok()?;
        via.0.last()?.node().map(|(nf_type, fqdn)| (nf_type, fqdn.to_ascii_lowercase()))
    }

    fn text(&self) -> Option<&str> {
        self.sender_field.as_ref()?.to_str().ok()
    }
}

/// The tools that people point at a lab by hand.
const TOOLS: [&str; 4] = ["curl/", "h2load", "nghttp", "sbilab"];

/// The node that a User-Agent stands for. It should be `TYPE-id` (5.2.2.2), but an NF under test may
/// send its HTTP library's name or nothing, and must be told so.
fn entry_of_agent(directory: &Directory, agent: Option<&str>) -> Option<Arc<Entry>> {
    let agent = agent.unwrap_or_default();
    let by_id = UserAgent::parse(agent).ok().and_then(|agent| directory.find(agent.id()?));
    let first_word = agent.split(['-', '/', ' ']).next().unwrap_or_default();
    let names_a_type = !first_word.is_empty() && !first_word.contains(|letter: char| letter.is_ascii_lowercase());
    let is_anonymous = !names_a_type && !TOOLS.iter().any(|tool| agent.starts_with(tool));
    by_id
        .or_else(|| directory.sole_external(|nf_type| nf_type.as_str().eq_ignore_ascii_case(first_word)))
        .or_else(|| directory.sole_external(|_| is_anonymous))
}

fn agent_as_name(agent: &str) -> String {
    agent.chars().take(60).collect()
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
