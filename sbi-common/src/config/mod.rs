//! What TS 29.500 leaves to configuration.

mod limits;
mod mechanisms;
mod overload;
mod routing;

use std::{
    net::{Ipv4Addr, SocketAddr},
    sync::Arc,
};

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

pub(crate) use self::limits::{MAX_STREAMS, millis};
pub use self::{
    limits::Limits,
    mechanisms::Mechanisms,
    overload::{DscpClass, OverloadConfig},
    routing::{Allowed, Model, Producer, Route, Routing},
};
use crate::{
    directory::Directory,
    ids::{ApiRoot, NfInstanceId, NfSetId, NfType, PlmnId},
    security::{Credentials, TokenVerifier},
};

/// Everything that TS 29.500 leaves to configuration, for one node.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct NodeConfig {
    /// Its name in records and reports.
    pub name: String,
    /// Its NF type.
    pub nf_type: NfType,
    /// Its network.
    pub plmn: PlmnId,
    /// Its FQDN.
    pub fqdn: String,
    /// Its NF instance id.
    pub instance_id: NfInstanceId,
    /// The NF set whose members share its contexts.
    pub set: Option<NfSetId>,
    /// Where it listens.
    pub listen: SocketAddr,
    /// The apiRoot that it gives to peers, with any deployment prefix. By default that is made from
    /// the port and from its FQDN, or in cleartext from its address if the directory lacks the FQDN.
    pub api_root: Option<ApiRoot>,
    /// Where its admin side listens, if anywhere.
    pub admin: Option<SocketAddr>,
    /// The bearer token of the admin side. Without one, only health and metrics are served.
    pub admin_token: Option<String>,
    /// Its certificate, key and CA, for `https` peers and for assertions.
    pub credentials: Option<Credentials>,
    /// Whether it listens with mutual TLS, which needs `credentials`.
    pub tls: bool,
    /// Whether it sends access tokens unasked.
    pub oauth2: bool,
    /// With this, its APIs demand access tokens.
    pub token_verifier: Option<TokenVerifier>,
    /// How it reaches its peers.
    pub routing: Routing,
    /// The names that it knows without DNS.
    pub directory: Arc<Directory>,
    /// Its limits.
    pub limits: Limits,
    /// Its capacity and overload control.
    pub overload: OverloadConfig,
    /// Which mechanisms are on.
    pub mechanisms: Mechanisms,
    /// The level of the bindings that it issues.
    pub binding: Level,
    /// The instance that takes over its contexts first (6.12.1).
    pub backup: Option<NfInstanceId>,
    /// Attributes for its NF profile, such as `priority`, `capacity` and `locality`.
    pub profile: Map<String, Value>,
    /// Whether it refuses harmless departures from the specification, instead of noting them.
    pub strict: bool,
    /// The seed of its random choices.
    pub seed: Option<u64>,
}

impl NodeConfig {
    /// A cleartext node on a free loopback port, whose FQDN is the last hyphenated part of its
    /// name in the PLMN's domain: `home-udm1` is `udm1.5gc.mnc001.mcc001.3gppnetwork.org`.
    pub fn new(name: impl Into<String>, nf_type: NfType, plmn: PlmnId) -> Self {
        let name = name.into();
        let fqdn = format!("{}.{}", name.rsplit('-').next().unwrap_or_default().to_ascii_lowercase(), plmn.domain());
        Self {
            instance_id: NfInstanceId::of_fqdn(&fqdn),
            name,
            nf_type,
            plmn,
            fqdn,
            set: None,
            listen: (Ipv4Addr::LOCALHOST, 0).into(),
            api_root: None,
            admin: None,
            admin_token: None,
            credentials: None,
            tls: false,
            oauth2: false,
            token_verifier: None,
            routing: Routing::default(),
            directory: Arc::default(),
            limits: Limits::default(),
            overload: OverloadConfig::default(),
            mechanisms: Mechanisms::default(),
            binding: Level::NfSet,
            backup: None,
            profile: Map::new(),
            strict: false,
            seed: None,
        }
    }

    pub(crate) fn default_api_root(&self) -> Result<ApiRoot, crate::ids::InvalidId> {
        let port = self.listen.port();
        if self.tls {
            format!("https://{}:{port}", self.fqdn).parse()
        } else if self.listen.ip().is_unspecified() || self.directory.find(&self.fqdn).is_some() {
            format!("http://{}:{port}", self.fqdn).parse()
        } else {
            format!("http://{}", self.listen).parse()
        }
    }

    /// How it names itself in Server, Via and User-Agent (5.2.2.2, 6.10.8.2).
    pub(crate) fn product(&self) -> String {
        if self.nf_type.is_proxy() {
            format!("{}-{}", self.nf_type, self.fqdn)
        } else {
            format!("{}-{}", self.nf_type, self.instance_id)
        }
    }

    /// The network of a target, if it is another than this node's.
    pub(crate) fn other_plmn(&self, target: &ApiRoot) -> Option<PlmnId> {
        target.plmn().filter(|plmn| !plmn.same_network(self.plmn))
    }

    /// The service set of one of its services (TS 23.003 28.13).
    pub(crate) fn service_set(&self, service: &str) -> String {
        format!("set1.sn{service}.nfi{}.{}", self.instance_id, self.plmn.labels())
    }

    /// The id of one of its service instances.
    pub(crate) fn service_instance(&self, service: &str) -> String {
        format!("{service}-{}", self.fqdn.split('.').next().unwrap_or_default())
    }
}

/// How much of an NF a binding, an LCI or an OCI is about.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Level {
    /// One service instance.
    #[serde(rename = "nfservice-instance")]
    ServiceInstance,
    /// The service instances of one service.
    #[serde(rename = "nfservice-set")]
    ServiceSet,
    /// The NF instance.
    #[default]
    NfInstance,
    /// Its NF set, or the instance if it is in none.
    NfSet,
}
