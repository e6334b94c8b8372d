//! Names nodes as a lab does: `amf`, or `amf1` and `amf2`, after the network if there are several.

use std::{
    collections::{BTreeMap, HashMap, HashSet},
    fmt,
    net::{IpAddr, SocketAddr},
    str::FromStr,
};

use sbi_types::ids::PlmnId;

use super::node::Node;

/// A name for the node at an address: `10.0.0.5=amf-east`, or with a port, `127.0.0.1:7777=scp`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct NodeName {
    address: IpAddr,
    port: Option<u16>,
    name: String,
}

/// Text that is not a [`NodeName`].
#[derive(Debug, Clone, thiserror::Error)]
#[error("expected an address, perhaps a port, and a name, as in 10.0.0.5=amf or 127.0.0.1:7777=scp")]
#[non_exhaustive]
pub struct InvalidNodeName;

impl FromStr for NodeName {
    type Err = InvalidNodeName;

    fn from_str(text: &str) -> Result<Self, InvalidNodeName> {
        let (place, name) = text.split_once('=').filter(|(_, name)| !name.trim().is_empty()).ok_or(InvalidNodeName)?;
        let (address, port) = match place.trim().parse::<SocketAddr>() {
            Ok(socket) => (socket.ip(), Some(socket.port())),
            Err(_) => (place.trim().trim_matches(['[', ']']).parse().map_err(|_| InvalidNodeName)?, None),
        };
        Ok(Self { address, port, name: name.trim().to_owned() })
    }
}

impl fmt::Display for NodeName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.port {
            Some(port) => write!(f, "{}={}", SocketAddr::new(self.address, port), self.name),
            None => write!(f, "{}={}", self.address, self.name),
        }
    }
}

impl NodeName {
    /// Where nodes share the address, it alone names the clients that nothing else identifies.
    fn find(&self, nodes: &[Node]) -> Option<usize> {
        let listens = |node: &Node| {
            node.listens.iter().any(|own| own.ip() == self.address && self.port.is_none_or(|port| port == own.port()))
        };
        let sends = |node: &Node| self.port.is_none() && node.sends_from.contains(&self.address);
        let only = |fits: &dyn Fn(&Node) -> bool| {
            let mut fitting = (0..nodes.len()).filter(|&id| fits(&nodes[id]));
            fitting.next().filter(|_| fitting.next().is_none())
        };
        only(&listens).or_else(|| only(&sends)).or_else(|| only(&|node| sends(node) && node.nf_type.is_none()))
    }
}

/// Gives each node that has no name a unique one, and returns the given names that fit no one node.
pub(super) fn name(
    nodes: &mut [Node],
    given: &[NodeName],
    host_names: &BTreeMap<IpAddr, String>,
    spellings: &[PlmnId],
) -> Vec<NodeName> {
    let mut unused = Vec::new();
    for name in given {
        match name.find(nodes) {
            Some(id) => nodes[id].name.clone_from(&name.name),
            None => unused.push(name.clone()),
        }
    }
    // A host name pads the MNC to three digits, and a body does not.
    let mut networks: Vec<PlmnId> = nodes.iter().filter_map(|node| node.plmn).collect();
    networks.sort_by_key(|plmn| plmn.mnc().len());
    for plmn in nodes.iter_mut().filter_map(|node| node.plmn.as_mut()) {
        *plmn = spellings.iter().chain(&networks).copied().find(|known| known.same_network(*plmn)).unwrap_or(*plmn);
    }
    let has_several_networks = networks.iter().any(|plmn| !plmn.same_network(networks[0]));

    let stems: Vec<String> = nodes.iter().map(|node| stem(node, has_several_networks, host_names)).collect();
    let mut uses: HashMap<&str, usize> = HashMap::new();
    for (stem, _) in stems.iter().zip(&*nodes).filter(|(_, node)| node.name.is_empty()) {
        *uses.entry(stem).or_default() += 1;
    }
    let mut taken: HashSet<String> = nodes.iter().map(|node| node.name.clone()).collect();
    let mut last_numbers: HashMap<&str, usize> = HashMap::new();
    for (stem, node) in stems.iter().zip(nodes).filter(|(_, node)| node.name.is_empty()) {
        node.name = if uses[stem.as_str()] == 1 { stem.clone() } else { String::new() };
        while node.name.is_empty() || !taken.insert(node.name.clone()) {
            let number = last_numbers.entry(stem).or_default();
            *number += 1;
            let separator = if stem.ends_with(|c: char| c.is_ascii_digit()) { "#" } else { "" };
            node.name = format!("{stem}{separator}{number}");
        }
    }
    unused
}

fn stem(node: &Node, has_several_networks: bool, host_names: &BTreeMap<IpAddr, String>) -> String {
    let address = node.listens.first().map(SocketAddr::ip).or(node.sends_from.first().copied());
    let host_name = address.filter(|address| !address.is_loopback()).and_then(|address| host_names.get(&address));
    // Release 3b0f304's export has only these names, on addresses of its own making.
    if let Some(name) = host_name.filter(|name| node.nf_type.is_none() || !name.contains('.')) {
        return name.clone();
    }
    let Some(nf_type) = &node.nf_type else {
        let place = node.listens.first().map(ToString::to_string).or(address.map(|address| address.to_string()));
        return node.fqdn.clone().or(place).unwrap_or_else(|| "unknown".to_owned());
    };
    let local = nf_type.as_str().to_ascii_lowercase().replace('-', "_") + if node.is_ambiguous { "?" } else { "" };
    match node.plmn.filter(|_| has_several_networks) {
        Some(plmn) => format!("{}{}-{local}", plmn.mcc(), plmn.mnc()),
        None => local,
    }
}
