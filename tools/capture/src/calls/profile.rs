//! What an NF profile says of who a node is and where (TS 29.510 6.1.6.2.2).

use std::net::IpAddr;

use sbi_types::ids::{NfType, PlmnId};
use serde::Deserialize;
use serde_json::Value;

#[derive(Debug, Clone)]
pub(crate) struct Profile {
    pub(crate) instance: String,
    pub(crate) nf_type: NfType,
    pub(super) plmn: Option<PlmnId>,
    pub(super) fqdns: Vec<String>,
    /// With a port where the profile gives one.
    pub(super) addresses: Vec<(IpAddr, Option<u16>)>,
    pub(crate) services: Vec<String>,
}

const MAX_NAMES: usize = 16;

/// The elements of an array or the values of a map, since profiles have lists of both kinds.
fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten().chain(list.as_object().into_iter().flat_map(|map| map.values()))
}

impl Profile {
    pub(crate) fn read(json: &Value) -> Option<Self> {
        let mut profile = Self {
            instance: json["nfInstanceId"].as_str().filter(|id| id.len() <= 64)?.to_ascii_lowercase(),
            nf_type: json["nfType"].as_str()?.parse().ok()?,
            plmn: PlmnId::deserialize(&json["plmnList"][0]).ok(),
            fqdns: Vec::new(),
            addresses: Vec::new(),
            services: Vec::new(),
        };
        let ports = [&json["scpInfo"]["scpPorts"], &json["seppInfo"]["seppPorts"]];
        let proxy_port = ports.into_iter().flat_map(items).find_map(|port| u16::deserialize(port).ok());
        for host in items(&json["ipv4Addresses"]).chain(items(&json["ipv6Addresses"])).chain([&json["fqdn"]]) {
            profile.add_host(host, proxy_port);
        }
        for service in items(&json["nfServices"]).chain(items(&json["nfServiceList"])).take(4 * MAX_NAMES) {
            let name = service["serviceName"].as_str().filter(|name| name.len() <= 64).map(str::to_owned);
            profile.services.extend(name.filter(|name| !profile.services.contains(name)));
            profile.add_host(&service["fqdn"], None);
            for end_point in items(&service["ipEndPoints"]) {
                let port = u16::deserialize(&end_point["port"]).ok();
                profile.add_host(&end_point["ipv4Address"], port);
                profile.add_host(&end_point["ipv6Address"], port);
            }
        }
        profile.plmn = profile.plmn.or_else(|| profile.fqdns.iter().find_map(|fqdn| PlmnId::of_host(fqdn)));
        Some(profile)
    }

    /// Some cores put a host name where an address belongs.
    fn add_host(&mut self, host: &Value, port: Option<u16>) {
        let Some(host) = host.as_str().filter(|host| (1..=253).contains(&host.len())) else { return };
        match host.parse() {
            Ok(address) => add(&mut self.addresses, (address, port)),
            Err(_) => add(&mut self.fqdns, host.to_ascii_lowercase()),
        }
    }
}

fn add<T: PartialEq>(list: &mut Vec<T>, item: T) {
    if list.len() < MAX_NAMES && !list.contains(&item) {
        list.push(item);
    }
}
