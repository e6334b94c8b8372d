//! Decides which servers and clients are one node, and of what type.
//!
//! Where each NF has an address of its own, the address decides. On one host every client is
//! 127.0.0.1, and a connection is matched to a server by what it relays, registers or says it is.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    net::{IpAddr, SocketAddr},
};

use sbi_types::ids::{NfType, PlmnId};

use super::{
    census::{Census, own_addresses, own_type, profiles_at},
    evidence::{Client, Server},
    node::{Node, NodeId},
    profile::Profile,
};

pub(super) struct Nodes {
    pub(super) nodes: Vec<Node>,
    pub(super) servers: HashMap<SocketAddr, NodeId>,
    /// In the order of the census. The flag is whether the node is a guess from the API.
    pub(super) clients: Vec<Option<(NodeId, bool)>>,
}

struct Resolver<'a> {
    census: &'a Census,
    nodes: Vec<Node>,
    servers: HashMap<SocketAddr, NodeId>,
    /// The addresses that are one node's alone.
    hosts: HashMap<IpAddr, NodeId>,
    instances: HashMap<&'a str, NodeId>,
    /// The servers that take requests from another network's SEPP.
    n32_ports: BTreeSet<SocketAddr>,
    /// The nodes that stand for clients of which no more than an address and a type is known.
    anonymous: HashMap<(IpAddr, Option<NfType>), NodeId>,
}

impl Nodes {
    pub(super) fn of(census: &Census, is_used: impl Fn(usize) -> bool) -> Self {
        let is_sbi = |number: usize| is_used(number) && census.servers.contains_key(&census.clients[number].server);
        let numbers: Vec<usize> = (0..census.clients.len()).filter(|&number| is_sbi(number)).collect();
        let clients: Vec<&Client> = numbers.iter().map(|&number| &census.clients[number]).collect();
        let mut resolver = Resolver {
            census,
            nodes: Vec::new(),
            servers: HashMap::new(),
            hosts: HashMap::new(),
            instances: HashMap::new(),
            n32_ports: BTreeSet::new(),
            anonymous: HashMap::new(),
        };
        let own_addresses = own_addresses(census, &clients);
        for (&address, server) in &census.servers {
            resolver.add_server(address, server, own_addresses.contains(&address.ip()));
        }
        resolver.find_n32_ports(&clients);
        resolver.share_networks();

        // Clients that say who they are go first, so that the rest can be matched to them by type.
        let mut resolved = vec![None; census.clients.len()];
        for (&number, client) in numbers.iter().zip(&clients) {
            let node = resolver.identified(client, own_addresses.contains(&client.address));
            resolved[number] = node.map(|node| (node, false));
        }
        resolver.share_networks();
        resolver.join_n32c_ports();
        for (&number, client) in numbers.iter().zip(&clients) {
            let (node, _) = *resolved[number].get_or_insert_with(|| resolver.by_type(client, &own_addresses));
            let sends_from = &mut resolver.nodes[node].sends_from;
            sends_from.extend(Some(client.address).filter(|address| !sends_from.contains(address)));
        }
        for (address, name) in &census.recorded_names {
            if let Some(&node) = resolver.hosts.get(address) {
                resolver.nodes[node].name.clone_from(name);
            }
        }
        Self { nodes: resolver.nodes, servers: resolver.servers, clients: resolved }.without_idle_nodes()
    }

    fn without_idle_nodes(mut self) -> Self {
        let is_active = |node: &Node| !node.listens.is_empty() || !node.sends_from.is_empty();
        let new_ids: Vec<NodeId> = self
            .nodes
            .iter()
            .scan(0, |next, node| Some(std::mem::replace(next, *next + usize::from(is_active(node)))))
            .collect();
        self.nodes.retain(is_active);
        for id in self.servers.values_mut().chain(self.clients.iter_mut().flatten().map(|(id, _)| id)) {
            *id = new_ids[*id];
        }
        self
    }
}

impl<'a> Resolver<'a> {
    fn add(&mut self, node: Node) -> NodeId {
        self.nodes.push(node);
        self.nodes.len() - 1
    }

    fn describe(&mut self, id: NodeId, profile: &'a Profile) {
        if self.instances.insert(&profile.instance, id).is_none() {
            let node = &mut self.nodes[id];
            node.nf_type = Some(profile.nf_type.clone());
            node.plmn = node.plmn.or(profile.plmn);
            node.fqdn = node.fqdn.take().or_else(|| profile.fqdns.first().cloned());
            node.instances.push(profile.instance.clone());
        }
    }

    fn add_server(&mut self, address: SocketAddr, server: &'a Server, has_own_address: bool) {
        let profiles: Vec<_> = profiles_at(self.census, address, server).collect();
        let fqdn =
            server.proxy.as_ref().map(|(_, fqdn)| fqdn).or(server.fqdns.first().filter(|_| server.fqdns.len() == 1));
        let same_instance = profiles.iter().find_map(|profile| self.instances.get(profile.instance.as_str()));
        let known = self.hosts.get(&address.ip()).or(same_instance).copied();
        let id = known.unwrap_or_else(|| self.add(Node::default()));
        let node = &mut self.nodes[id];
        node.listens.push(address);
        node.nf_type = node.nf_type.take().or_else(|| server.nf_type());
        node.fqdn = node.fqdn.take().or(fqdn.cloned());
        node.plmn = node.plmn.or(server.plmn).or_else(|| PlmnId::of_host(fqdn?));
        profiles.into_iter().for_each(|profile| self.describe(id, profile));
        self.servers.insert(address, id);
        if has_own_address {
            self.hosts.insert(address.ip(), id);
        }
    }

    /// In TLS mode, N32-f looks like any other hop. But a proxy that registers nowhere, and is used
    /// by a SEPP alone, is that SEPP's partner.
    fn find_n32_ports(&mut self, clients: &[&Client]) {
        let mut is_fed_by_sepp: BTreeMap<SocketAddr, bool> = BTreeMap::new();
        for client in clients {
            let upstream = client.relays_for.and_then(|upstream| self.servers.get(&upstream));
            *is_fed_by_sepp.entry(client.server).or_insert(true) &=
                upstream.is_some_and(|&id| is_sepp(&self.nodes[id]));
        }
        for (address, _) in is_fed_by_sepp.into_iter().filter(|(_, is_fed)| *is_fed) {
            let server = &self.census.servers[&address];
            let node = &mut self.nodes[self.servers[&address]];
            let is_anonymous_proxy =
                server.relayed > 0 && server.routed > 0 && server.proxy.is_none() && node.instances.is_empty();
            if is_anonymous_proxy || is_sepp(node) {
                node.nf_type = Some(NfType::SEPP);
                self.n32_ports.insert(address);
            }
        }
    }

    /// A SEPP may take N32-c at an address that is in no profile. That is still the SEPP of its network.
    fn join_n32c_ports(&mut self) {
        let is_registered = |node: &Node| is_sepp(node) && !node.instances.is_empty();
        for (address, server) in self.census.servers.iter().filter(|(_, server)| server.plmn.is_some()) {
            let port = self.servers[address];
            let owners =
                (0..self.nodes.len()).filter(|&id| is_registered(&self.nodes[id]) && self.nodes[id].plmn.is_some());
            let owners: Vec<_> = owners.filter(|&id| is_in(&self.nodes[id], server.plmn)).collect();
            if let [owner] = owners[..]
                && self.nodes[port].instances.is_empty()
                && self.nodes[port].listens.len() == 1
                && address.ip().is_loopback()
            {
                // What is left has no traffic, and is dropped.
                self.nodes[port] = Node::default();
                self.nodes[owner].listens.push(*address);
                self.servers.insert(*address, owner);
            }
        }
    }

    /// An NRF and the nodes that register at it are in one network.
    fn share_networks(&mut self) {
        let pairs = self
            .census
            .registrars
            .iter()
            .filter_map(|(instance, nrf)| Some((*self.instances.get(instance.as_str())?, *self.servers.get(nrf)?)));
        let pairs: Vec<_> = pairs.collect();
        let towards_nrf = pairs.iter().copied();
        for (from, to) in towards_nrf.chain(pairs.iter().map(|&(node, nrf)| (nrf, node))) {
            // A profile's own word replaces what a name suggests, since names pad the MNC.
            let said = self.nodes[from].plmn;
            let known = &mut self.nodes[to].plmn;
            if known.zip(said).is_none_or(|(known, said)| known.same_network(said) && said.mnc().len() == 2) {
                *known = said.or(*known);
            }
        }
    }

    /// The node of a client that shows which one it is.
    fn identified(&mut self, client: &'a Client, has_own_address: bool) -> Option<NodeId> {
        let profile = client.instance.as_ref().and_then(|instance| self.census.profiles.get(instance));
        let registered = client.instance.as_ref().and_then(|instance| self.instances.get(instance.as_str())).copied();
        let id = if let Some(&host) = self.hosts.get(&client.address) {
            host
        } else if let Some(proxy) = self.proxy(client, registered) {
            proxy
        } else if client.speaks_for_others {
            return None;
        } else if let Some(node) = registered {
            node
        } else {
            let instance = client.instance.as_ref()?;
            let nf_type = own_type(self.census, client);
            // It may be a server whose profile was not captured, or does not give the address in use.
            let unclaimed = self.only_one(client, |node| node.nf_type == nf_type && node.instances.is_empty());
            let unclaimed = unclaimed.filter(|_| nf_type.is_some() && !has_own_address);
            let id = unclaimed.unwrap_or_else(|| self.add(Node { nf_type, ..Node::default() }));
            if profile.is_none() {
                self.instances.insert(instance, id);
                self.nodes[id].instances.push(instance.clone());
            }
            id
        };
        // A proxy may be passing on a registration whose first hop was not captured.
        let own_profile =
            profile.filter(|profile| self.nodes[id].nf_type.as_ref().is_none_or(|own| *own == profile.nf_type));
        if let Some(profile) = own_profile.filter(|_| registered.is_none()) {
            self.describe(id, profile);
        }
        if has_own_address {
            self.hosts.insert(client.address, id);
        }
        Some(id)
    }

    /// The node of a client that passes requests on.
    fn proxy(&mut self, client: &Client, registered: Option<NodeId>) -> Option<NodeId> {
        if let Some((nf_type, fqdn)) = &client.proxy {
            let known = self.nodes.iter().position(|node| node.fqdn.as_ref() == Some(fqdn));
            let plmn = PlmnId::of_host(fqdn);
            let new = Node { nf_type: Some(nf_type.clone()), plmn, fqdn: Some(fqdn.clone()), ..Node::default() };
            return Some(known.unwrap_or_else(|| self.add(new)));
        }
        let upstream = *self.servers.get(&client.relays_for?)?;
        let receiver = &self.nodes[self.servers[&client.server]];
        if !is_sepp(&self.nodes[upstream]) || is_sepp(receiver) || self.n32_ports.contains(&client.relays_for?) {
            return Some(upstream);
        }
        // The request went into one SEPP and reaches an NF with no N32 hop between, because that hop
        // is encrypted. It came out of the SEPP of the receiver's network.
        let plmn = receiver.plmn;
        let partner = registered.filter(|&id| is_sepp(&self.nodes[id]));
        let partner =
            partner.or_else(|| self.only_one(client, |node| is_sepp(node) && is_in(node, plmn) && node.plmn.is_some()));
        Some(partner.unwrap_or_else(|| {
            let is_local = plmn.is_none() || is_in(&self.nodes[upstream], plmn) && self.nodes[upstream].plmn.is_some();
            if is_local { upstream } else { self.add(Node { nf_type: Some(NfType::SEPP), plmn, ..Node::default() }) }
        }))
    }

    /// The one node that fits and could be at the client's address, or the one such in its server's network.
    fn only_one(&self, client: &Client, fits: impl Fn(&Node) -> bool) -> Option<NodeId> {
        let plmn = client.plmn.or(self.nodes[self.servers[&client.server]].plmn);
        let is_near =
            |address: IpAddr| address == client.address || address.is_loopback() && client.address.is_loopback();
        let could_send =
            |node: &Node| node.listens.is_empty() || node.listens.iter().any(|listen| is_near(listen.ip()));
        let fitting = (0..self.nodes.len()).filter(|&id| fits(&self.nodes[id]) && could_send(&self.nodes[id]));
        let mut fitting: Vec<NodeId> = fitting.filter(|&id| !self.nodes[id].is_ambiguous).collect();
        if fitting.len() > 1 {
            fitting.retain(|&id| is_in(&self.nodes[id], plmn));
        }
        fitting.first().copied().filter(|_| fitting.len() == 1)
    }

    /// The node of a client that shows no more than its type, and whether even that is a guess.
    fn by_type(&mut self, client: &Client, own_addresses: &BTreeSet<IpAddr>) -> (NodeId, bool) {
        let stated = own_type(self.census, client);
        let is_guess = stated.is_none() && client.usual_type.is_some();
        let nf_type = stated.or_else(|| client.usual_type.clone());
        if own_addresses.contains(&client.address) {
            let id = self.hosts.get(&client.address).copied().unwrap_or_else(|| self.add(Node::default()));
            self.hosts.insert(client.address, id);
            let known_type = &mut self.nodes[id].nf_type;
            *known_type = known_type.take().or(nf_type);
            return (id, false);
        }
        let is_elsewhere =
            |node: &Node| node.listens.is_empty() && node.sends_from.iter().any(|from| *from != client.address);
        let is_of_type = |node: &Node| nf_type.is_some() && node.nf_type == nf_type && !is_elsewhere(node);
        if let Some(id) = self.only_one(client, is_of_type) {
            return (id, is_guess);
        }
        let is_ambiguous = self.nodes.iter().filter(|node| is_of_type(node)).count() > 1;
        let key = (client.address, nf_type.clone());
        let known = self.anonymous.get(&key).copied();
        let id = known.unwrap_or_else(|| self.add(Node { nf_type, is_ambiguous, ..Node::default() }));
        self.anonymous.insert(key, id);
        (id, is_guess)
    }
}

fn is_sepp(node: &Node) -> bool {
    node.nf_type == Some(NfType::SEPP)
}

/// Whether nothing says that the node is in another network.
fn is_in(node: &Node, plmn: Option<PlmnId>) -> bool {
    node.plmn.zip(plmn).is_none_or(|(own, plmn)| own.same_network(plmn))
}
