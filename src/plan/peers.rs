//! Whom each node talks to, and the part of its configuration that needs no keys.

use std::{path::Path, sync::Arc};

use sbi_common::{
    Directory, Entry, ExternalNode, NodeConfig,
    ids::{ApiRoot, NfType, PlmnId},
    routing::{Model, Producer, Route, Routing},
    store::{Location, StoreError},
};
use sbilab_nfs::{InvalidSetting, amf::AmfId, ue};
use sbilab_sepp::N32Policy;

use super::{Ipx, NodePlan, Plan, Role, nodes::AMF_REGION};
use crate::files::{FileError, List, Overlay, unknown};

/// One roaming relation, as one SEPP sees it.
pub(crate) struct Relation<'a> {
    pub(crate) partner: &'a NodePlan,
    pub(crate) policy: N32Policy,
    pub(crate) ipx: Option<(&'a NodePlan, &'a Ipx)>,
}

impl NodePlan {
    pub(super) fn model(&self) -> Model {
        self.settings.model.unwrap_or(Model::D)
    }

    pub(super) fn is_indirect(&self) -> bool {
        matches!(self.model(), Model::C | Model::D)
    }

    fn root(&self) -> Result<ApiRoot, FileError> {
        self.api_root().map_err(|error| self.error("prefix", error))
    }
}

impl Plan {
    /// The lab's own name service.
    pub(crate) fn directory(&self) -> Arc<Directory> {
        let directory = Directory::default();
        if self.system_resolver {
            directory.use_system_resolver();
        }
        for node in &self.nodes {
            let mut entry = Entry::new(&node.name, &node.fqdn, node.sbi);
            entry.instance_id = node.instance_id;
            entry.is_external = node.external().is_some();
            entry.is_under_test = matches!(node.role, Role::External(_) | Role::Mock(_));
            entry.external = node.external().map(|_| Arc::new(ExternalNode::new(node.nf_type.clone())));
            directory.insert(entry);
        }
        Arc::new(directory)
    }

    /// A node's configuration, less its credentials, its token verifier and its admin token.
    pub(crate) fn config(&self, node: &NodePlan, directory: &Arc<Directory>) -> Result<NodeConfig, FileError> {
        let settings = &node.settings;
        let mut config = NodeConfig::new(&node.name, node.nf_type.clone(), node.plmn);
        config.fqdn = node.fqdn.clone();
        config.instance_id = node.instance_id;
        config.set = node.set.clone();
        config.listen = node.sbi;
        config.admin = node.admin;
        config.api_root = Some(node.root()?);
        config.tls = node.tls();
        config.oauth2 = node.oauth2();
        config.strict = settings.strict.unwrap_or(config.strict);
        config.binding = settings.binding.unwrap_or(config.binding);
        config.directory = directory.clone();
        config.seed = self.seed;
        config.routing = self.routing(node)?;
        config.limits = settings.limits.complete();
        config.mechanisms = settings.mechanisms.complete();
        config.overload = settings.overload.complete();
        config.overload.capacity = settings.capacity.map(u32::from);
        config.overload.rate_limit = settings.rate_limit.map(u32::from);
        config.backup = self.backup_of(node).map(|backup| backup.instance_id);
        config.profile = settings.profile.complete();
        let domains = Some(List::items(&settings.domains)).filter(|domains| !domains.is_empty());
        let attributes = [
            ("priority", settings.priority.map(Into::into)),
            ("capacity", settings.weight.map(Into::into)),
            ("locality", settings.locality.clone().map(Into::into)),
            ("scpDomains", domains.map(Into::into)),
        ];
        config.profile.extend(attributes.into_iter().filter_map(|(name, value)| Some((name.to_owned(), value?))));
        Ok(config)
    }

    fn routing(&self, node: &NodePlan) -> Result<Routing, FileError> {
        let mut routing = Routing::default();
        let settings = &node.settings;
        let roots = |nf_type| {
            let others = self.of_type(node.plmn, nf_type).filter(|other| other.nf_type != node.nf_type);
            others.map(NodePlan::root).collect::<Result<Vec<_>, _>>()
        };
        routing.nrfs = roots(NfType::NRF)?;
        routing.sepps = roots(NfType::SEPP)?;
        // Replicas share the load: each node starts with another.
        let place = self.nodes.iter().position(|other| other.name == node.name).unwrap_or(0);
        let first = place.checked_rem(routing.nrfs.len()).unwrap_or(0);
        routing.nrfs.rotate_left(first);
        routing.max_hops = settings.max_hops;
        match node.role {
            Role::Nrf | Role::Ipx(_) | Role::External(_) => return Ok(routing),
            Role::Scp => {
                routing.scps = self.scps_named(node, "next-hop", &List::items(&settings.next_hop))?;
                routing.scp_domains = List::items(&settings.domains);
                routing.allow = settings.allow.clone().map(|List(allowed)| allowed);
            }
            _ if node.is_indirect() => {
                routing.model = node.model();
                routing.scps = self.scps_of(node)?;
            }
            _ => routing.model = node.model(),
        }
        if node.is_nf() && node.model() == Model::A {
            routing.producers = self.producers(node)?;
        }
        // Routes that a whole lab or PLMN gives are for its SCPs.
        if matches!(node.role, Role::Scp) || node.is_named_for("routes") {
            routing.routes = self.routes(node)?;
        }
        Ok(routing)
    }

    /// The SCPs that an NF or a SEPP sends through.
    pub(super) fn scps_of(&self, node: &NodePlan) -> Result<Vec<ApiRoot>, FileError> {
        if let Some(List(names)) = &node.settings.scps {
            return self.scps_named(node, "scps", names);
        }
        let domains = List::items(&node.settings.domains);
        let shares_domain = |scp: &&NodePlan| {
            domains.is_empty() || List::items(&scp.settings.domains).iter().any(|domain| domains.contains(domain))
        };
        self.of_type(node.plmn, NfType::SCP).filter(shares_domain).map(NodePlan::root).collect()
    }

    fn scps_named(&self, node: &NodePlan, key: &str, names: &[String]) -> Result<Vec<ApiRoot>, FileError> {
        let scps = || self.of_type(node.plmn, NfType::SCP);
        let find = |name: &String| {
            let is_named =
                |scp: &&NodePlan| scp.name == *name || scp.name.split_once('-').is_some_and(|(_, short)| short == name);
            match scps().find(is_named) {
                Some(scp) => scp.root(),
                None if name.contains("://") => name.parse().map_err(|error| node.error(key, error)),
                None => Err(node.error(key, unknown("SCP", name, scps().map(|scp| scp.name.as_str())))),
            }
        };
        names.iter().map(find).collect()
    }

    fn routes(&self, node: &NodePlan) -> Result<Vec<Route>, FileError> {
        let mut routes = Vec::new();
        for entry in List::items(&node.settings.routes) {
            let via = self.scps_named(node, "routes", &entry.via.0)?;
            let mut route = Route::via(via.first().ok_or_else(|| node.error("routes", "`via` names no SCP"))?.clone());
            let plmn = entry.plmn.map(|name| self.network_named(&name).map_err(|cause| node.error("routes", cause)));
            route.nf_type = entry.nf_type.and_then(|given| given.as_str().to_ascii_uppercase().parse().ok());
            route.plmn = plmn.transpose()?;
            route.host = entry.host;
            route.via = via;
            routes.push(route);
        }
        Ok(routes)
    }

    /// A network by its name or its id.
    pub(crate) fn network_named(&self, name: &str) -> Result<PlmnId, String> {
        let found = self.networks.iter().find(|network| network.name == name || network.id.to_string() == name);
        let names = self.networks.iter().map(|network| network.name.as_str());
        found.map(|network| network.id).ok_or_else(|| unknown("PLMN", name, names))
    }

    /// In Model A an NF is told of every NF at home and among its partners.
    fn producers(&self, node: &NodePlan) -> Result<Vec<Producer>, FileError> {
        let partners = self.partners_of(node.plmn);
        let is_producer = |other: &&NodePlan| !other.nf_type.is_proxy() && other.nf_type != NfType::NRF;
        let known = self.nodes.iter().filter(|other| other.plmn == node.plmn || partners.contains(&other.plmn));
        let producer = |other: &NodePlan| {
            let root = if other.plmn == node.plmn { other.api_root() } else { other.named_root() };
            let root = root.map_err(|error| other.error("prefix", error))?;
            let mut producer = Producer::new(other.nf_type.clone(), other.plmn, other.instance_id, root);
            producer.set = other.set.clone();
            Ok(producer)
        };
        known.filter(is_producer).map(producer).collect()
    }

    /// The networks that one roams with: agreed, and with a SEPP at both ends.
    pub(crate) fn partners_of(&self, plmn: PlmnId) -> Vec<PlmnId> {
        let has_sepp = |plmn: PlmnId| self.of_type(plmn, NfType::SEPP).next().is_some();
        let agreed = self.network(plmn).into_iter().flat_map(|network| &network.partners);
        agreed.map(|(partner, _)| *partner).filter(|&partner| has_sepp(plmn) && has_sepp(partner)).collect()
    }

    /// A SEPP's relations. Where networks have several SEPPs, the first pairs with the first, and so on.
    pub(crate) fn relations(&self, sepp: &NodePlan) -> Vec<Relation<'_>> {
        let place = self.of_type(sepp.plmn, NfType::SEPP).position(|other| other.name == sepp.name).unwrap_or(0);
        let agreed = self
            .network(sepp.plmn)
            .filter(|_| sepp.nf_type == NfType::SEPP)
            .into_iter()
            .flat_map(|network| &network.partners);
        let relation = |(plmn, terms): &(PlmnId, _)| {
            let mut policy = sepp.settings.n32.clone();
            policy.overlay(terms);
            let ipx = self.ipxs().find(|(_, ipx)| ipx.between.contains(plmn) && ipx.between.contains(&sepp.plmn));
            Some(Relation { partner: self.of_type(*plmn, NfType::SEPP).nth(place)?, policy: policy.complete(), ipx })
        };
        agreed.filter_map(relation).collect()
    }

    /// The SEPPs that an IPX stands between.
    pub(crate) fn sepps_of<'a>(&'a self, ipx: &'a Ipx) -> impl Iterator<Item = &'a NodePlan> {
        ipx.between.iter().flat_map(|&plmn| self.of_type(plmn, NfType::SEPP))
    }

    /// The name of the CA that certifies a node: its PLMN's, or an IPX's own.
    pub(crate) fn authority_of<'a>(&'a self, node: &'a NodePlan) -> &'a str {
        let network = self.network(node.plmn).filter(|_| !matches!(node.role, Role::Ipx(_)));
        network.map_or(&node.name, |network| &network.name)
    }

    pub(crate) fn ipxs(&self) -> impl Iterator<Item = (&NodePlan, &Ipx)> {
        self.nodes.iter().filter_map(|node| match &node.role {
            Role::Ipx(ipx) => Some((node, ipx)),
            _ => None,
        })
    }

    /// The built-in members of a node's set, itself among them.
    pub(crate) fn set_members<'a>(&'a self, node: &'a NodePlan) -> impl Iterator<Item = &'a NodePlan> + Clone {
        self.nodes.iter().filter(move |other| other.is_built_in_nf() && other.set.is_some() && other.set == node.set)
    }

    /// Each AMF is backed up by the next of its set (TS 29.500 6.5.2).
    pub(crate) fn backup_of<'a>(&'a self, node: &'a NodePlan) -> Option<&'a NodePlan> {
        let members = self.set_members(node).filter(|_| matches!(node.role, Role::Amf));
        let place = members.clone().position(|member| member.name == node.name)?;
        members.cycle().nth(place + 1).filter(|backup| backup.name != node.name)
    }

    pub(crate) fn amf_id(&self, amf: &NodePlan) -> Result<AmfId, InvalidSetting> {
        let place = self.set_members(amf).position(|member| member.name == amf.name).unwrap_or(0);
        AmfId::new(AMF_REGION, amf.settings.set.unwrap_or(1), u8::try_from(place + 1).unwrap_or(u8::MAX))
    }

    /// The store that a node shares with its set, or an NRF with its replicas. It is named by the
    /// PLMN's id, so that a lab file that renumbers a network does not inherit another's contexts.
    pub(crate) fn store(&self, node: &NodePlan, data: &Path) -> Result<Location, StoreError> {
        let set = node.set.as_ref().map(|_| format!("-set{}", node.settings.set.unwrap_or(1))).unwrap_or_default();
        let name = format!("{}-{}{set}", node.nf_type, node.plmn).to_ascii_lowercase();
        match &self.database {
            Some(url) => Location::postgres(url, &format!("sbilab-{name}")),
            None => Ok(Location::sqlite(data.join(format!("{name}.db")))),
        }
    }

    /// The networks as simulated UEs see them: each through its first AMF set.
    pub(crate) fn radio_networks(&self) -> Vec<ue::Network> {
        let of = |network: &super::Network| {
            let first = self.of_type(network.id, NfType::AMF).find(|amf| matches!(amf.role, Role::Amf));
            let amfs = first.into_iter().flat_map(|amf| self.set_members(amf)).map(|amf| amf.name.clone());
            let mut radio = ue::Network::new(network.id, amfs.collect(), network.subscribers.clone());
            radio.partners = self.partners_of(network.id);
            radio
        };
        self.networks.iter().map(of).collect()
    }
}
