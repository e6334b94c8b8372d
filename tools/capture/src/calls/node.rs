use std::net::{IpAddr, SocketAddr};

use sbi_types::ids::{NfType, PlmnId};
use serde::Serialize;

/// A node's place in the list of a capture's nodes.
pub(super) type NodeId = usize;

/// A node of the captured core.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Node {
    /// The name that hops have for it.
    pub name: String,
    /// Its NF type.
    #[serde(rename = "type")]
    pub nf_type: Option<NfType>,
    /// Its network.
    pub plmn: Option<PlmnId>,
    /// Where it took requests.
    pub listens: Vec<SocketAddr>,
    /// Where it sent requests from.
    pub sends_from: Vec<IpAddr>,
    /// Its host name.
    pub fqdn: Option<String>,
    /// Its NF instance ids: one for each time that it started.
    pub instances: Vec<String>,
    /// Whether it stands for any of several nodes of its type that the capture does not tell apart.
    pub is_ambiguous: bool,
}
