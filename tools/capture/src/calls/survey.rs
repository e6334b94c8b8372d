//! The first reading of a capture, which keeps only what tells nodes and UEs apart.

use std::{
    collections::{BTreeMap, HashMap, HashSet},
    net::{IpAddr, SocketAddr},
};

use hashlink::LruCache;
use sbi_types::ids::PlmnId;
use serde_json::Value;

use super::{
    census::Census,
    evidence::{self, Client, Server},
    naming::{self, NodeName},
    node::{Node, NodeId},
    observed::Observed,
    profile::Profile,
    relay::{Fingerprint, OpenRequests, hash},
    resolve::Nodes,
    ue::{Aliases, Ues, attribute},
};
use crate::wire::Exchange;

const MAX_SERVERS: usize = 10_000;
const MAX_PROFILES: usize = 10_000;
/// Kinds of client; connections that show the same facts are one kind.
const MAX_CLIENTS: usize = 50_000;
const MAX_NETWORKS: usize = 64;
const NO_CLIENT: u32 = u32::MAX;

/// What the relay of a request needs to know of it.
struct Upstream {
    server: SocketAddr,
    via_entries: usize,
    is_routed: bool,
}

pub(crate) struct Survey {
    census: Census,
    client_numbers: HashMap<Client, u32>,
    /// The number of each connection's client. Four bytes a connection is all that grows with the file.
    connections: Vec<u32>,
    open: OpenRequests<Upstream>,
    requests: u64,
    ues: Ues,
    /// The hashes of bodies whose profiles have been read.
    read_bodies: LruCache<u64, ()>,
    host_names: BTreeMap<IpAddr, String>,
    /// The networks that bodies name. They show how many digits an MNC has, which host names do not.
    networks: Vec<PlmnId>,
}

/// What the survey found.
pub(crate) struct Knowledge {
    pub(crate) nodes: Vec<Node>,
    /// The names that the user gave to addresses at which there is no node.
    pub(crate) unused_names: Vec<NodeName>,
    /// Only those that speak SBI.
    servers: HashMap<SocketAddr, NodeId>,
    /// For each kind of client: its node, and whether that is a guess from the API.
    clients: Vec<Option<(NodeId, bool)>>,
    connections: Vec<u32>,
    pub(crate) aliases: Aliases,
    /// How many requests there were, SBI or not.
    pub(crate) exchanges: u64,
}

impl Knowledge {
    pub(super) fn receiver(&self, server: SocketAddr) -> Option<NodeId> {
        self.servers.get(&server).copied()
    }

    pub(super) fn sender(&self, connection: u32) -> Option<(NodeId, bool)> {
        *self.clients.get(*self.connections.get(connection as usize)? as usize)?
    }
}

impl Survey {
    pub(crate) fn new() -> Self {
        Self {
            census: Census::default(),
            client_numbers: HashMap::new(),
            connections: Vec::new(),
            open: OpenRequests::default(),
            requests: 0,
            ues: Ues::default(),
            read_bodies: LruCache::new(MAX_PROFILES),
            host_names: BTreeMap::new(),
            networks: Vec::new(),
        }
    }

    /// Takes the names that a pcapng file has for addresses.
    pub(crate) fn add_host_names(&mut self, names: Vec<(IpAddr, String)>) {
        self.host_names.extend(names.into_iter().take(MAX_SERVERS.saturating_sub(self.host_names.len())));
    }

    pub(crate) fn add(&mut self, exchange: Exchange) {
        self.requests += u64::from(exchange.request.has_head);
        let observed = Observed::new(exchange);
        let servers = &mut self.census.servers;
        if servers.len() == MAX_SERVERS && !servers.contains_key(&observed.server) {
            return;
        }
        servers.entry(observed.server).or_default().add(&observed);
        if observed.is_restored {
            self.census.recorded_names.insert(observed.server.ip(), observed.hop.to.clone());
            self.census.recorded_names.insert(observed.client.ip(), observed.hop.from.clone());
        }

        let ue = self.ues.of_request(&observed);
        if let Some(ue) = &ue {
            self.ues.learn(&observed, ue);
        }
        // A SUCI may be known by its SUPI at one hop and not yet at the one before, so it is left out here.
        let request = Fingerprint::of(&observed, None);
        let upstream = self.open.relayed_by(&request);
        if let Some((upstream, proxy)) =
            upstream.and_then(|upstream| Some((upstream, servers.get_mut(&upstream.server)?)))
        {
            credit_relay(proxy, upstream, &observed);
        }
        let relays_for = upstream.map(|upstream| upstream.server);
        let via_entries = request.via_entries();
        self.open.add(request, Upstream { server: observed.server, via_entries, is_routed: observed.is_routed() });
        self.add_client(&observed, relays_for);
        self.add_profiles(&observed);
        self.add_network(&observed.hop.request.body);
    }

    fn add_network(&mut self, body: &[u8]) -> Option<()> {
        let plmn = PlmnId::new(attribute(body, "\"mcc\"")?, attribute(body, "\"mnc\"")?).ok()?;
        (self.networks.len() < MAX_NETWORKS && !self.networks.contains(&plmn)).then(|| self.networks.push(plmn))
    }

    fn add_client(&mut self, observed: &Observed, relays_for: Option<SocketAddr>) {
        let connection = observed.connection as usize;
        self.connections.resize(self.connections.len().max(connection + 1), NO_CLIENT);
        let clients = &mut self.census.clients;
        let known = clients.get(self.connections[connection] as usize);
        let mut client = known.cloned().unwrap_or_else(|| Client::new(observed));
        client.add(observed, relays_for);
        if known == Some(&client) {
            return;
        }
        if clients.len() < MAX_CLIENTS && !self.client_numbers.contains_key(&client) {
            self.client_numbers.insert(client.clone(), clients.len() as u32);
            clients.push(client.clone());
        }
        if let Some(&number) = self.client_numbers.get(&client) {
            self.connections[connection] = number;
        }
    }

    /// Profiles come in registrations, their answers, discovery results and status notifications.
    fn add_profiles(&mut self, observed: &Observed) {
        let hop = &observed.hop;
        for body in [&hop.request.body, &hop.response.body] {
            let has_profile = memchr::memmem::find(body, b"\"nfStatus\"").is_some();
            if !has_profile || self.read_bodies.insert(hash(body), ()).is_some() {
                continue;
            }
            let json: Value = serde_json::from_slice(body).unwrap_or_default();
            let found = json["nfInstances"].as_array().into_iter().flatten().chain([&json, &json["nfProfile"]]);
            for profile in found.filter_map(Profile::read) {
                if self.census.profiles.len() < MAX_PROFILES {
                    self.census.profiles.entry(profile.instance.clone()).or_insert(profile);
                }
            }
        }
        if let Some(instance) = evidence::registrant(observed).filter(|_| !observed.is_routed())
            && self.census.registrars.len() < MAX_PROFILES
        {
            self.census.registrars.insert(instance, observed.server);
        }
    }

    pub(crate) fn finish(mut self, given_names: &[NodeName]) -> Knowledge {
        let exchanges = self.requests;
        let has_sbi = self.census.servers.values().any(|server| server.is_sbi);
        self.census.servers.retain(|_, server| server.is_sbi || has_sbi && server.may_be_sbi);
        // A kind of client that a later request of the connection refined is no client any more.
        let used: HashSet<u32> = self.connections.iter().copied().collect();
        let is_used = |number: usize| used.contains(&(number as u32));
        let Nodes { mut nodes, servers, clients } = Nodes::of(&self.census, is_used);
        let unused_names = naming::name(&mut nodes, given_names, &self.host_names, &self.networks);
        Knowledge {
            nodes,
            unused_names,
            servers,
            clients,
            connections: self.connections,
            aliases: self.ues.aliases,
            exchanges,
        }
    }
}

/// The first entry that Via has gained since the hop before is that of the proxy which got that hop.
fn credit_relay(proxy: &mut Server, upstream: &Upstream, relay: &Observed) {
    let is_between_nrfs =
        relay.api().is_some_and(|api| api.starts_with("nnrf-")) && evidence::registrant(relay).is_none();
    proxy.relayed += u64::from(!is_between_nrfs || upstream.is_routed);
    if proxy.proxy.is_none() {
        proxy.proxy = evidence::via(relay).into_iter().nth(upstream.via_entries).flatten();
    }
}
