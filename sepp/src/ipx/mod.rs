//! An IPX: it carries PRINS messages between SEPPs, reads what is in clear, and appends signed
//! modifications (TS 33.501 13.2.4.5). It never has a key of the N32-f context.

mod edits;

use std::fmt;

use bytes::Bytes;
pub use edits::Edit;
use http::{Method, StatusCode, header::CONTENT_LENGTH};
use sbi_common::{
    Cause, Node, Port, Problem, Request, Response, StartError, Startup,
    admin::{Fault, Tampering},
    call,
    flow::Reason,
    ids::{ApiRoot, PlmnId},
    security::{Credentials, TrustAnchor},
    server::{Handler, Listener, Peer},
};
use serde_json::Value;

pub use crate::prins::IpxKey;
use crate::{
    cause::UNSPECIFIED,
    n32f,
    partner::NextHop,
    prins::{Block, Envelope, Modifications},
    trust::Identity,
};

/// An IPX. It signs with its node's FQDN as its identity.
#[derive(Clone)]
#[non_exhaustive]
pub struct IpxConfig {
    /// Where it listens, always with mutual TLS.
    pub port: Port,
    /// Its certificate.
    pub credentials: Credentials,
    /// What it signs modifications with.
    pub key: IpxKey,
    /// Its neighbours. It takes messages from these alone.
    pub routes: Vec<Route>,
    /// What it changes in requests.
    pub edits: Vec<Edit>,
}

impl IpxConfig {
    /// An IPX with no routes yet, which changes nothing.
    pub fn new(port: Port, credentials: Credentials, key: IpxKey) -> Self {
        Self { port, credentials, key, routes: Vec::new(), edits: Vec::new() }
    }
}

/// The next hop towards one PLMN: its SEPP, or that SEPP's own IPX.
#[derive(Clone)]
#[non_exhaustive]
pub struct Route {
    /// The network.
    pub plmn: PlmnId,
    /// Where the next hop serves N32-f. The host is the name in its certificate.
    pub n32: ApiRoot,
    /// The CA of that certificate.
    pub anchor: TrustAnchor,
}

impl Route {
    /// A route from its three parts.
    pub fn new(plmn: PlmnId, n32: ApiRoot, anchor: TrustAnchor) -> Self {
        Self { plmn, n32, anchor }
    }
}

/// Starts an IPX on `node`, and returns once it listens.
pub fn start(node: Node, config: IpxConfig) -> Startup {
    Box::pin(assemble(node, config))
}

async fn assemble(node: Node, config: IpxConfig) -> Result<(), StartError> {
    let IpxConfig { port, credentials, key, routes, edits } = config;
    if routes.is_empty() {
        return Err("an IPX needs a route to each SEPP that it serves".into());
    }
    let tls = credentials.server_config(&routes.iter().map(|route| &route.anchor).collect::<Vec<_>>())?;
    let mut neighbours = Vec::new();
    for Route { plmn, n32, anchor } in routes {
        let client = node.hop_client(Some(credentials.client_config(&anchor)?));
        let identity = Identity::new(n32.host(), anchor);
        neighbours.push(Neighbour { plmn, identity, hop: NextHop { api_root: n32, client } });
    }
    node.listen(Listener::new(port).tls(tls), Ipx { node: node.clone(), key, neighbours, edits })?;
    Ok(())
}

struct Ipx {
    node: Node,
    key: IpxKey,
    neighbours: Vec<Neighbour>,
    edits: Vec<Edit>,
}

struct Neighbour {
    plmn: PlmnId,
    identity: Identity,
    hop: NextHop,
}

impl Handler for Ipx {
    async fn handle(&self, request: &Request) -> Response {
        self.carry(request).await.unwrap_or_else(Response::from)
    }
}

impl Ipx {
    async fn carry(&self, request: &Request) -> Result<Response, Problem> {
        let certificate = Peer::of(request).and_then(Peer::certificate);
        if !certificate.is_some_and(|certificate| self.neighbours.iter().any(|it| it.identity.is(certificate))) {
            return Err(Problem::new(UNSPECIFIED, "the client is not one of this IPX's neighbours"));
        }
        if request.uri().path() != n32f::PROCESS {
            return Err(Problem::new(Cause::INVALID_API, "an IPX serves n32f-process and nothing else"));
        }
        if request.method() == Method::OPTIONS {
            return Ok(n32f::options());
        }
        let tampering = self.node.faults().into_iter().find_map(|fault| match fault {
            Fault::Tamper { how } => Some(how),
            _ => None,
        });
        let body = n32f::posted_json(request, "OPTIONS, POST", self.node.config().limits.body_bytes)?;
        let (hop, body) = self.prepare(&body, tampering)?;
        let send = || hop.client.send(&hop.api_root, n32f::process_request(body.clone(), request.headers()));
        let unreachable =
            |error| Problem::new(Cause::TARGET_PLMN_NOT_REACHABLE, format!("the IPX cannot forward: {error}"));
        let mut response = send().await.map_err(unreachable)?;
        if tampering == Some(Tampering::Replay) {
            send().await.ok();
        }
        if response.status() == StatusCode::OK {
            let unsound = |why| Problem::new(Cause::INBOUND_SERVER_ERROR, format!("the IPX {why}"));
            let signed = self.sign(Envelope::parse(response.body()).map_err(unsound)?.0, Vec::new())?;
            *response.body_mut() = signed;
            response.headers_mut().remove(CONTENT_LENGTH);
        }
        Ok(response)
    }

    /// The next hop, found from the target that is in clear, and the message with our modifications.
    fn prepare(&self, body: &[u8], tampering: Option<Tampering>) -> Result<(&NextHop, Bytes), Problem> {
        let unsound = |why: &dyn fmt::Display| Problem::new(Cause::INVALID_MSG_FORMAT, format!("the IPX {why}"));
        let (mut envelope, original) = Envelope::parse(body).map_err(|why| unsound(&why))?;
        let visible = match &envelope.modifications_block[..] {
            [] => None,
            [first] => Modifications::read(first).and_then(|first| first.apply(&original).ok()).flatten(),
            _ => return Err(unsound(&"will not be the third on a path")),
        };
        let block = Block::parse(visible.as_ref().unwrap_or(&original)).map_err(|why| unsound(&why))?;
        let host = block.request_line.as_ref().and_then(|line| line.authority.split(':').next());
        let plmn = host.and_then(PlmnId::of_host);
        let neighbour = self.neighbours.iter().find(|it| plmn.is_some_and(|plmn| plmn.same_network(it.plmn)));
        let neighbour = neighbour.ok_or_else(|| {
            Problem::new(Cause::TARGET_PLMN_NOT_REACHABLE, "the IPX has no route to the target's PLMN")
        })?;

        let operations = match tampering {
            Some(Tampering::Exceed) => edits::patch(&[&self.edits[..], &[Edit::forged()]].concat(), &block),
            _ => edits::patch(&self.edits, &block),
        };
        if tampering == Some(Tampering::Alter) {
            edits::alter(&mut envelope, &original);
        }
        call::decide(Carried { plmn: neighbour.plmn, modifications: operations.len(), tampering });
        Ok((&neighbour.hop, self.sign(envelope, operations)?))
    }

    fn sign(&self, mut envelope: Envelope, operations: Vec<Value>) -> Result<Bytes, Problem> {
        let signed = Modifications::append(&mut envelope, &self.node.config().fqdn, &self.key, operations);
        let body = signed.and_then(|()| serde_json::to_vec(&envelope).ok());
        body.map(Bytes::from).ok_or_else(|| Problem::new(Cause::SYSTEM_FAILURE, "the IPX could not sign"))
    }
}

struct Carried {
    plmn: PlmnId,
    modifications: usize,
    tampering: Option<Tampering>,
}

impl fmt::Display for Carried {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.modifications {
            0 => write!(f, "signed the message unchanged")?,
            1 => write!(f, "appended 1 signed modification")?,
            count => write!(f, "appended {count} signed modifications")?,
        }
        write!(f, " and passed it on towards PLMN {}", self.plmn)?;
        f.write_str(match self.tampering {
            Some(Tampering::Alter) => "; being faulty, it also changed the protected method in place",
            Some(Tampering::Exceed) => "; being faulty, it added a header beyond its policy",
            Some(Tampering::Replay) => "; being faulty, it sent the message twice",
            _ => "",
        })
    }
}

impl Reason for Carried {
    fn code(&self) -> &'static str {
        if self.tampering.is_some() { "ipx-tampered" } else { "ipx-carried" }
    }

    fn clause(&self) -> &'static str {
        "TS 33.501 13.2.4.5.2"
    }
}
