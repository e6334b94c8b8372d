//! Who a node is to its peers: its address, its APIs, and the names that it goes by in headers.

mod api;

use std::{
    net::IpAddr,
    sync::{Arc, OnceLock},
};

pub use api::Api;
use http::HeaderValue;
use sbi_types::build;
use serde_json::{Map, Value};

use crate::{
    Request,
    config::{Level, NodeConfig},
    headers::{BindingIndication, BindingLevel, Entity, PeerIds, RoutingBinding, Scope, Timestamp},
    ids::{ApiRoot, NfType},
};

pub(crate) struct Identity {
    pub config: Arc<NodeConfig>,
    pub api_root: ApiRoot,
    /// The value of its Server and User-Agent headers.
    pub product: HeaderValue,
    /// What it adds to Via as a proxy.
    pub via: HeaderValue,
    /// Set when an NF starts to serve.
    pub apis: OnceLock<Vec<Api>>,
    /// The NF profile, set when the node first registers.
    pub profile: OnceLock<Map<String, Value>>,
    /// When the contexts that the node serves were last lost, if it tells its peers (TS 23.527 6.3).
    pub recovery_time: OnceLock<Timestamp>,
}

impl Identity {
    pub(crate) fn new(config: Arc<NodeConfig>, api_root: ApiRoot) -> Result<Self, String> {
        let header =
            |text: String| HeaderValue::try_from(text).map_err(|_| format!("{:?} is not an FQDN", config.fqdn));
        let product = header(config.product())?;
        let via = header(format!("2.0 {}-{}", config.nf_type, config.fqdn))?;
        Ok(Self {
            config,
            api_root,
            product,
            via,
            apis: OnceLock::new(),
            profile: OnceLock::new(),
            recovery_time: OnceLock::new(),
        })
    }

    /// Whether a request's `:authority` is this node.
    pub(crate) fn is_addressed(&self, request: &Request) -> bool {
        let Some(authority) = request.uri().authority() else { return true };
        let listen = self.config.listen;
        let host = authority.host().trim_matches(['[', ']']);
        let is_own_port = authority.port_u16().is_none_or(|port| port == listen.port());
        let is_own_address = |address: IpAddr| address == listen.ip() || listen.ip().is_unspecified();
        host.eq_ignore_ascii_case(&self.config.fqdn)
            || authority == self.api_root.authority()
            || is_own_port && (host == "localhost" || host.parse().is_ok_and(is_own_address))
    }

    /// How the node names itself in `3gpp-Sbi-NF-Peer-Info` (5.2.3.2.21).
    pub(crate) fn peer_ids(&self) -> PeerIds {
        let config = &self.config;
        let as_proxy = |nf_type| (config.nf_type == nf_type).then(|| config.product());
        let instance = (!config.nf_type.is_proxy()).then(|| config.instance_id.to_string());
        build!(PeerIds { instance, scp: as_proxy(NfType::SCP), sepp: as_proxy(NfType::SEPP) })
    }

    /// The binding that the node gives to a resource of `service`, or to a callback (6.12.2 to 6.12.5).
    pub(crate) fn binding(&self, service: Option<&str>) -> Option<BindingIndication> {
        let config = &self.config;
        let service = service.or_else(|| Some(self.apis.get()?.first()?.name()));
        let mut binding = RoutingBinding::of_instance(config.instance_id, config.set.clone());
        match (config.binding, &config.set, service) {
            (Level::NfSet, Some(set), _) => binding = RoutingBinding::of_set(set.clone()),
            (Level::ServiceSet, _, Some(service)) => {
                binding.level = BindingLevel::NfServiceSet;
                binding.service_set = Some(config.service_set(service));
            }
            (Level::ServiceInstance, _, Some(service)) => {
                binding.level = BindingLevel::NfServiceInstance;
                binding.service_instance = Some(config.service_instance(service));
                binding.service_set = Some(config.service_set(service));
            }
            _ => {}
        }
        // `backupamfinst` may not stand beside an NF set (5.2.3.2.5).
        if config.nf_type == NfType::AMF && config.set.is_none() {
            binding.backup_amf = config.backup;
        } else {
            binding.backup_nf = config.backup.map(|backup| backup.to_string());
        }
        let mut binding = BindingIndication::from(binding);
        binding.recovery_time = self.recovery_time.get().copied();
        config.mechanisms.binding.then_some(binding)
    }

    /// The major version of the API that a callback such as `Nudm_SDM_Notification` belongs to, if
    /// the node serves that API.
    pub(crate) fn api_version_of(&self, callback: &str) -> Option<u32> {
        let letters = |name: &str| name.replace(['-', '_'], "").to_ascii_lowercase();
        let (service, _operation) = callback.rsplit_once('_')?;
        self.apis.get()?.iter().find(|api| letters(api.name()) == letters(service)).map(|api| api.major)
    }

    /// What the node's LCI and OCI are about (6.3.3.4.4, 6.4.3.4.5).
    pub(crate) fn load_scopes(&self) -> Vec<Scope> {
        let config = &self.config;
        if config.nf_type == NfType::SCP {
            return vec![Scope::scp(&config.fqdn)];
        } else if config.nf_type == NfType::SEPP {
            return vec![Scope::sepp(&config.fqdn)];
        }
        let Some(apis) = self.apis.get() else { return Vec::new() };
        let services = apis.iter().map(|api| api.name());
        let instance = Some(config.instance_id);
        match (config.overload.scope, &config.set) {
            (Level::NfSet, Some(set)) => vec![Scope::set(set.clone())],
            (Level::NfSet | Level::NfInstance, _) => vec![Scope::instance(config.instance_id)],
            (Level::ServiceSet, _) => {
                services.map(|name| Entity::ServiceSet(config.service_set(name)).into()).collect()
            }
            (Level::ServiceInstance, _) => services
                .map(|name| Entity::ServiceInstance { id: config.service_instance(name), instance }.into())
                .collect(),
        }
    }
}
