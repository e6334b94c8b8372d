//! From a planned node and its keys to a host that runs its role.

use std::sync::Arc;

use sbi_common::{Directory, Host, Node, Port, StartError, descriptors, ids::NfType, security::Credentials};
use sbilab_nfs::{amf::AmfConfig, ausf::AusfConfig, nssf::NssfConfig, pcf::PcfConfig, smf::SmfConfig, udm::UdmConfig};
use sbilab_nrf::NrfConfig;
use sbilab_sepp::{IpxRoute, Partner, SeppConfig, ipx};

use super::{Ports, StateDir, keys::Keys};
use crate::{
    Error,
    files::{Json, List, Text},
    labfile::Heartbeat,
    mock::{self, Rule},
    plan::{FirstRequest, Ipx, NodePlan, Placement, Plan, Role},
};

/// The open files for each node with which a lab need not be sparing.
const AMPLE_DESCRIPTORS: u64 = 32;

/// What a node runs, with all that it needs to start and start again.
#[derive(Clone)]
pub(crate) enum Program {
    Nrf(NrfConfig),
    Scp,
    Sepp(SeppConfig),
    Ipx(ipx::IpxConfig),
    Amf(AmfConfig),
    Smf(SmfConfig),
    Udm(UdmConfig),
    Ausf(AusfConfig),
    Pcf(PcfConfig),
    Nssf(NssfConfig),
    Mock(Vec<Rule>),
}

impl Program {
    pub(crate) async fn start(self, node: Node) -> Result<(), StartError> {
        match self {
            Self::Nrf(config) => sbilab_nrf::start(node, config).await,
            Self::Scp => sbilab_scp::start(node).await,
            Self::Sepp(config) => sbilab_sepp::start(node, config).await,
            Self::Ipx(config) => ipx::start(node, config).await,
            Self::Amf(config) => sbilab_nfs::amf::start(node, config).await,
            Self::Smf(config) => sbilab_nfs::smf::start(node, config).await,
            Self::Udm(config) => sbilab_nfs::udm::start(node, config).await,
            Self::Ausf(config) => sbilab_nfs::ausf::start(node, config).await,
            Self::Pcf(config) => sbilab_nfs::pcf::start(node, config).await,
            Self::Nssf(config) => sbilab_nfs::nssf::start(node, config).await,
            Self::Mock(rules) => mock::start(&node, rules),
        }
    }
}

pub(super) fn prepare(
    plan: &Plan,
    node: &NodePlan,
    ports: Ports,
    directory: &Arc<Directory>,
    state: &StateDir,
) -> Result<(Host, Program), Error> {
    let keys = Keys::of(node, state);
    let credentials = keys.credentials()?;
    let mut config = plan.config(node, directory)?;
    // In one process a connection costs two descriptors, and the second to each peer can be spared.
    if plan.placement == Placement::Loopback && descriptors::limit() < AMPLE_DESCRIPTORS * plan.nodes.len() as u64 {
        config.limits.connections_per_peer = 1;
    }
    config.credentials = Some(credentials.clone());
    config.admin_token = Some(keys.admin_token()?);
    if node.is_nf() && node.oauth2() {
        config.token_verifier = keys.verifier(plan)?;
    }
    let store = || plan.store(node, &state.data()).map_err(Error::input);
    let program = match &node.role {
        Role::Nrf => Program::Nrf(nrf(plan, node, NrfConfig::new(store()?), &keys)?),
        Role::Scp => Program::Scp,
        Role::Sepp => Program::Sepp(sepp(plan, node, ports.n32.clone(), credentials, &keys)?),
        Role::Ipx(role) => Program::Ipx(ipx(plan, role, ports.sbi.clone(), credentials, &keys)?),
        Role::Amf => {
            let id = |amf| plan.amf_id(amf).map_err(Error::input);
            let mut amf = AmfConfig::new(store()?, id(node)?);
            let is_backed_up = |other: &&NodePlan| plan.backup_of(other).is_some_and(|backup| backup.name == node.name);
            amf.backup_for = plan.set_members(node).filter(is_backed_up).map(id).collect::<Result<_, _>>()?;
            amf.backup = plan.backup_of(node).map(|amf| amf.fqdn.clone());
            amf.partners = plan.partners_of(node.plmn);
            amf.usims = plan.usims(node).map_err(Error::input)?;
            amf.pcf = plan.reliance(node, node.plmn, FirstRequest::AM_POLICY);
            amf.nssf = plan.reliance(node, node.plmn, FirstRequest::SLICES);
            Program::Amf(amf)
        }
        Role::Smf => Program::Smf(smf(plan, node, SmfConfig::new(store()?))),
        Role::Udm => {
            let subscribers = plan.network(node.plmn).map(|network| network.subscribers.clone());
            let mut udm = UdmConfig::new(store()?, subscribers.unwrap_or_default());
            udm.suci_keys = plan.suci_keys(node.plmn);
            Program::Udm(udm)
        }
        Role::Ausf => Program::Ausf(plan.ausf(node, store()?)),
        Role::Pcf => Program::Pcf(plan.pcf(node, store()?)?),
        Role::Nssf => Program::Nssf(plan.nssf(node)),
        Role::Mock(rules) => Program::Mock(rules.clone()),
        Role::External(_) => return Err(Error::Input(format!("{} is external: the lab does not run it", node.name))),
    };
    let host = Host::new(config, ports.sbi).map_err(|error| super::start_error(&node.name, &*error))?;
    Ok((host, program))
}

fn nrf(plan: &Plan, node: &NodePlan, mut nrf: NrfConfig, keys: &Keys<'_>) -> Result<NrfConfig, Error> {
    let settings = &node.settings;
    nrf.signer = Some(keys.signer()?);
    nrf.replicated = plan.of_type(node.plmn, NfType::NRF).count() > 1;
    nrf.heartbeat = settings.heartbeat.map_or(nrf.heartbeat, |Text(Heartbeat(period))| period);
    nrf.heartbeat_exempt = List::items(&settings.heartbeat_exempt);
    nrf.token_lifetime = settings.token_lifetime.map_or(nrf.token_lifetime, |period| period.0);
    nrf.discovery_validity = settings.discovery_validity.map_or(nrf.discovery_validity, |period| period.0);
    nrf.trust_scps = settings.trust_scps.unwrap_or(nrf.trust_scps);
    nrf.profiles = List::items(&settings.profiles).into_iter().map(|Json(profile)| profile).collect();
    for partner in plan.partners_of(node.plmn) {
        let roots = plan.of_type(partner, NfType::NRF).filter_map(|nrf| nrf.named_root().ok());
        // Only a name in the partner's domain leads to the SEPP.
        nrf.partners.extend(roots.filter(|root| root.plmn().is_some()).map(|root| (partner, root)));
    }
    Ok(nrf)
}

/// Unless told otherwise, an SMF serves whatever its own and its partners' subscribers have.
fn smf(plan: &Plan, node: &NodePlan, mut smf: SmfConfig) -> SmfConfig {
    smf.partners = plan.partners_of(node.plmn);
    smf.pcf = plan.reliance(node, node.plmn, FirstRequest::SM_POLICY);
    let networks = plan.networks.iter().filter(|network| network.id == node.plmn || smf.partners.contains(&network.id));
    for range in networks.flat_map(|network| &network.subscribers) {
        for slice in &range.subscription.slices {
            if !smf.slices.contains(slice) {
                smf.slices.push(*slice);
            }
        }
        for dnn in &range.subscription.dnns {
            if !smf.dnns.iter().any(|served| served.eq_ignore_ascii_case(&dnn.name)) {
                smf.dnns.push(dnn.name.clone());
            }
        }
    }
    for slice in plan.mapped_slices(node.plmn) {
        if !smf.slices.contains(&slice) {
            smf.slices.push(slice);
        }
    }
    let settings = node.settings.clone();
    smf.slices =
        settings.slices.map_or(smf.slices, |List(slices)| slices.into_iter().map(|Text(slice)| slice).collect());
    smf.dnns = settings.dnns.map_or(smf.dnns, |List(dnns)| dnns);
    smf.pool = settings.pool.map_or(smf.pool, |Text(pool)| pool);
    smf
}

fn sepp(
    plan: &Plan,
    node: &NodePlan,
    n32: Option<Port>,
    credentials: Credentials,
    keys: &Keys<'_>,
) -> Result<SeppConfig, Error> {
    let mut partners = Vec::new();
    for relation in plan.relations(node) {
        let peer = relation.partner;
        let root = relation.partner.n32_root().map_err(Error::input)?;
        let anchor = root.is_tls().then(|| keys.anchor_of(peer)).transpose()?;
        let mut partner = Partner::new(peer.fqdn.clone(), peer.plmn, root, anchor);
        partner.policy = relation.policy;
        partner.n32f = peer.external().and_then(|external| external.n32f.clone());
        if let Some((ipx, terms)) = relation.ipx {
            let root = ipx.api_root().map_err(Error::input)?;
            let mut route = IpxRoute::new(ipx.fqdn.clone(), root, keys.anchor_of(ipx)?, keys.public_key_of(ipx)?);
            route.may_modify = terms.may_modify.clone();
            partner.ipx = Some(route);
        }
        partners.push(partner);
    }
    let n32 = n32.ok_or_else(|| Error::Failed(format!("{} has no N32 port", node.name)))?;
    // One listener serves all partners, so a single one in cleartext turns its TLS off.
    let mut sepp = SeppConfig::new(n32, partners.iter().all(|partner| partner.n32.is_tls()).then_some(credentials));
    sepp.partners = partners;
    sepp.addressing = node.settings.addressing.unwrap_or_default();
    Ok(sepp)
}

fn ipx(
    plan: &Plan,
    role: &Ipx,
    port: Port,
    credentials: Credentials,
    keys: &Keys<'_>,
) -> Result<ipx::IpxConfig, Error> {
    let mut config = ipx::IpxConfig::new(port, credentials, keys.ipx_key()?);
    config.edits = role.edits.clone();
    for sepp in plan.sepps_of(role) {
        let n32f = sepp.external().and_then(|external| external.n32f.clone());
        let root = n32f.map_or_else(|| sepp.n32_root(), Ok).map_err(Error::input)?;
        config.routes.push(ipx::Route::new(sepp.plmn, root, keys.anchor_of(sepp)?));
    }
    Ok(config)
}
