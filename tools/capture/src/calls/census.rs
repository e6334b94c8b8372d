//! The evidence of a whole capture, and what follows from it for single addresses.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    net::{IpAddr, SocketAddr},
};

use sbi_types::ids::NfType;

use super::{
    evidence::{Client, Server},
    profile::Profile,
    relay::is_localhost,
};

/// All the evidence of a capture.
#[derive(Default)]
pub(super) struct Census {
    pub(super) servers: BTreeMap<SocketAddr, Server>,
    pub(super) clients: Vec<Client>,
    pub(super) profiles: BTreeMap<String, Profile>,
    /// The NRF that each instance registered at.
    pub(super) registrars: BTreeMap<String, SocketAddr>,
    /// The names in our own export's records. There, each node has an address of its own.
    pub(super) recorded_names: BTreeMap<IpAddr, String>,
}

/// The type that a client shows for itself.
pub(super) fn own_type(census: &Census, client: &Client) -> Option<NfType> {
    let registered = || Some(census.profiles.get(client.instance.as_ref()?)?.nf_type.clone());
    match &client.proxy {
        Some((nf_type, _)) => Some(nf_type.clone()),
        None if client.relays_for.is_some() => None,
        None if client.speaks_for_others => Some(NfType::SCP),
        None => client.nf_type.clone().or_else(registered),
    }
}

/// The addresses at which everything seen could be one node.
pub(super) fn own_addresses(census: &Census, clients: &[&Client]) -> BTreeSet<IpAddr> {
    let mut types: BTreeMap<IpAddr, BTreeSet<NfType>> = BTreeMap::new();
    let mut shared = BTreeSet::new();
    let mut registered = HashMap::new();
    for (address, server) in &census.servers {
        let profile = profiles_at(census, *address, server).next();
        let nf_type = profile.map(|profile| profile.nf_type.clone()).or_else(|| server.nf_type());
        types.entry(address.ip()).or_default().extend(nf_type);
        // Two instances of one type, on two ports.
        if profile
            .is_some_and(|profile| *registered.entry(address.ip()).or_insert(&profile.instance) != &profile.instance)
        {
            shared.insert(address.ip());
        }
    }
    for client in clients {
        let types = types.entry(client.address).or_default();
        // A proxy whose inbound hops were not captured seems to be each of its consumers.
        if !types.iter().any(NfType::is_proxy) {
            types.extend(own_type(census, client));
        }
    }
    let is_own = |(address, types): &(IpAddr, BTreeSet<NfType>)| {
        census.recorded_names.contains_key(address)
            || types.len() <= 1 && !is_localhost(*address) && !shared.contains(address)
    };
    types.into_iter().filter(is_own).map(|(address, _)| address).collect()
}

/// The profiles that describe a server: one, or one for each time that the node started.
pub(super) fn profiles_at<'a>(
    census: &'a Census,
    address: SocketAddr,
    server: &'a Server,
) -> impl Iterator<Item = &'a Profile> {
    let served = server.nf_type();
    let is_only_port = census.servers.range(at(address.ip())).nth(1).is_none();
    census.profiles.values().filter(move |profile| {
        let is_same_type =
            served.as_ref().map(|served| *served == profile.nf_type || served.is_proxy() && profile.nf_type.is_proxy());
        let mut ports = profile.addresses.iter().filter(|(ip, _)| *ip == address.ip()).map(|(_, port)| *port);
        let has_ports = profile.addresses.iter().any(|(_, port)| port.is_some());
        let is_named =
            |fqdn: &String| server.fqdns.contains(fqdn) || server.proxy.as_ref().is_some_and(|(_, own)| own == fqdn);
        let is_any_port = match is_localhost(address.ip()) {
            true => !has_ports && is_same_type == Some(true),
            false => !has_ports || is_only_port,
        };
        let is_there = ports.any(|port| is_any_port || port == Some(address.port()));
        is_same_type != Some(false) && (is_there || profile.fqdns.iter().any(is_named))
    })
}

/// Every port of an address.
fn at(address: IpAddr) -> std::ops::RangeInclusive<SocketAddr> {
    SocketAddr::new(address, 0)..=SocketAddr::new(address, u16::MAX)
}
