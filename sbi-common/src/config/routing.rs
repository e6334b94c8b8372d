use std::{fmt, str::FromStr};

use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use crate::ids::{ApiRoot, NfInstanceId, NfSetId, NfType, PlmnId};

/// A communication model of TS 23.501 Annex E.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
pub enum Model {
    /// Direct, to configured producers.
    #[serde(alias = "a")]
    A,
    /// Direct, to producers found at the NRF.
    #[default]
    #[serde(alias = "b")]
    B,
    /// Through an SCP, to producers that the consumer found and chose.
    #[serde(alias = "c")]
    C,
    /// Through an SCP that finds and chooses the producer.
    #[serde(alias = "d")]
    D,
}

/// How a node reaches its peers. Where a list has several members, the first that works is used.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Routing {
    /// An NF's model. Proxies ignore it.
    pub model: Model,
    /// The NRF, or its replicas.
    pub nrfs: Vec<ApiRoot>,
    /// For an NF in Model C or D, its SCPs. For a proxy, the SCP that gets everything it relays.
    pub scps: Vec<ApiRoot>,
    /// The way to other PLMNs.
    pub sepps: Vec<ApiRoot>,
    /// The producers of Model A.
    pub producers: Vec<Producer>,
    /// Targets that are reached through a particular SCP. The first match counts.
    pub routes: Vec<Route>,
    /// An SCP's own domains. A target that is only in others is reached through an SCP of those.
    pub scp_domains: Vec<String>,
    /// The only targets that a proxy relays to. By default these are loopback, the directory,
    /// registered NFs and configured peers.
    pub allow: Option<Vec<Allowed>>,
    /// The `3gpp-Sbi-Max-Forward-Hops` to give a request that has none (6.10.10.2).
    pub max_hops: Option<u8>,
}

/// A producer that is configured instead of discovered.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Producer {
    /// Its type; it is taken to offer every service of the type.
    pub nf_type: NfType,
    /// Its network.
    pub plmn: PlmnId,
    /// Its NF instance id.
    pub instance_id: NfInstanceId,
    /// Where it serves.
    pub api_root: ApiRoot,
    /// Its NF set.
    pub set: Option<NfSetId>,
}

impl Producer {
    /// A producer in no set.
    pub fn new(nf_type: NfType, plmn: PlmnId, instance_id: NfInstanceId, api_root: ApiRoot) -> Self {
        Self { nf_type, plmn, instance_id, api_root, set: None }
    }
}

/// A static route. A request takes it if every condition that is set holds.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Route {
    /// The target's type.
    pub nf_type: Option<NfType>,
    /// The target's network.
    pub plmn: Option<PlmnId>,
    /// The target's address.
    pub host: Option<Allowed>,
    /// The next SCP, and its alternatives.
    pub via: Vec<ApiRoot>,
}

impl Route {
    /// A route for everything.
    pub fn via(next_hop: ApiRoot) -> Self {
        Self { nf_type: None, plmn: None, host: None, via: vec![next_hop] }
    }
}

/// A pattern of addresses: a name, `*.` and a domain, an IP address or a CIDR block, each with an
/// optional `:port`. A name never matches an address, nor the reverse.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(try_from = "String", into = "String")]
#[schemars(with = "String")]
pub struct Allowed {
    text: String,
    host: HostPattern,
    port: Option<u16>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
enum HostPattern {
    Name(String),
    Below(String),
    Network(IpNet),
}

impl Allowed {
    /// Whether an apiRoot's host and port fit.
    pub fn matches(&self, root: &ApiRoot) -> bool {
        self.port.is_none_or(|port| port == root.port_or_default())
            && match &self.host {
                HostPattern::Name(name) => root.host() == name,
                HostPattern::Below(domain) => root.ip().is_none() && root.host().ends_with(domain),
                HostPattern::Network(network) => root.ip().is_some_and(|ip| network.contains(&ip)),
            }
    }
}

impl FromStr for Allowed {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let invalid = || format!("{text:?} is not a host, *.domain, IP address or CIDR block, with an optional :port");
        let network = |host: &str| host.parse().or_else(|_| host.parse::<std::net::IpAddr>().map(IpNet::from)).ok();
        let (host, port) = match text.rsplit_once(':') {
            Some((host, port)) if network(text).is_none() && !text.ends_with(']') => {
                (host, Some(port.parse().map_err(|_| invalid())?))
            }
            _ => (text, None),
        };
        let host = host.trim_start_matches('[').trim_end_matches(']').to_ascii_lowercase();
        let is_name =
            |name: &str| !name.is_empty() && name.bytes().all(|b| b.is_ascii_alphanumeric() || b"-._".contains(&b));
        let host = match (network(&host), host.strip_prefix('*')) {
            (Some(network), _) => HostPattern::Network(network),
            (_, Some(domain)) if domain.starts_with('.') && is_name(domain) => HostPattern::Below(domain.to_owned()),
            _ if is_name(&host) => HostPattern::Name(host),
            _ => return Err(invalid()),
        };
        Ok(Self { text: text.to_owned(), host, port })
    }
}

impl TryFrom<String> for Allowed {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl From<Allowed> for String {
    fn from(allowed: Allowed) -> Self {
        allowed.text
    }
}

impl fmt::Display for Allowed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.text)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn patterns_match_their_own_kind_of_host() {
        for (pattern, root, expected) in [
            ("udm.example", "https://UDM.example:8", true),
            ("udm.example:443", "https://udm.example", true),
            ("udm.example:443", "http://udm.example", false),
            ("*.example", "http://a.b.example", true),
            ("*.example", "http://badexample", false),
            ("127.0.0.0/30", "http://127.0.0.3:1", true),
            ("127.0.0.0/30:2", "http://127.0.0.3:1", false),
            ("127.0.0.1", "http://localhost", false),
            ("::1", "http://[::1]:5", true),
            ("[::1]:5", "http://[::1]:5", true),
        ] {
            assert_eq!(
                pattern.parse::<Allowed>().unwrap().matches(&root.parse().unwrap()),
                expected,
                "{pattern} {root}"
            );
        }
        for bad in ["", "*", "http://a", "a:b", "a b"] {
            assert!(bad.parse::<Allowed>().is_err(), "{bad}");
        }
    }
}
