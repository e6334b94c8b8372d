//! From a lab file to what each node is and whom it talks to. Nothing here opens a socket or writes a
//! file, so a plan can be checked, printed or turned into a Compose file without starting anything.

mod checks;
mod command;
mod full;
mod nodes;
mod peers;
mod placement;
mod services;
#[cfg(test)]
mod tests;
mod values;

use std::{
    net::SocketAddr,
    path::{Path, PathBuf},
};

pub(crate) use full::FirstRequest;
use lab_api::{self as api, Manifest, NodeAddress};
pub(crate) use nodes::{is_label, type_in_name};
pub(crate) use placement::Placement;
use sbi_common::{
    NodeConfig,
    ids::{ApiRoot, NfInstanceId, NfSetId, NfType, PlmnId},
    store::Location,
};
use sbilab_nfs::{
    subscribers::{DEFAULT_COUNT, SubscriberRange, Subscribers},
    ue::Traffic,
};
use sbilab_sepp::{Ie, N32Policy, ipx::Edit};
pub(crate) use services::Services;

use crate::{
    files::{Document, FileError, List, Overlay, Partial, Text, Toggle, unknown},
    labfile::{LabFile, NodeCommand, PlmnEntry, Settings},
    mock::Rule,
};

pub(crate) use crate::matching::matches;

const DEFAULT_PLMNS: [(&str, &str); 2] = [("home", "001-01"), ("visited", "999-70")];
const DEFAULT_JOURNAL_MB: u16 = 24;

/// What the command line says, which counts above the file.
#[derive(Debug, Clone, Default)]
pub(crate) struct Overrides {
    /// Cleartext and no OAuth2 inside the PLMNs.
    pub(crate) plain: bool,
    pub(crate) strict: bool,
    pub(crate) base_port: Option<u16>,
    pub(crate) seed: Option<u64>,
    pub(crate) database: Option<String>,
    /// No traffic unless the file asks for it.
    pub(crate) quiet: bool,
}

#[derive(Debug, Clone)]
pub(crate) struct Plan {
    pub(crate) placement: Placement,
    pub(crate) networks: Vec<Network>,
    pub(crate) nodes: Vec<NodePlan>,
    /// Where the control API listens.
    pub(crate) control: SocketAddr,
    pub(crate) traffic: Traffic,
    pub(crate) database: Option<String>,
    pub(crate) seed: Option<u64>,
    pub(crate) system_resolver: bool,
    pub(crate) journal_bytes: usize,
    /// What the user should know about files that are sound, such as the columns that are ignored.
    pub(crate) notes: Vec<FileError>,
}

#[derive(Debug, Clone)]
pub(crate) struct Network {
    pub(crate) name: String,
    pub(crate) id: PlmnId,
    pub(crate) subscribers: Vec<SubscriberRange>,
    /// The networks that it roams with, each with what differs from its SEPP's `n32`.
    pub(crate) partners: Vec<(PlmnId, Partial<N32Policy>)>,
    provisioning: full::Provisioning,
}

#[derive(Debug, Clone)]
pub(crate) struct NodePlan {
    pub(crate) name: String,
    pub(crate) nf_type: NfType,
    /// Its network; an IPX has one to itself.
    pub(crate) plmn: PlmnId,
    pub(crate) fqdn: String,
    pub(crate) instance_id: NfInstanceId,
    pub(crate) set: Option<NfSetId>,
    pub(crate) role: Role,
    pub(crate) settings: Settings,
    /// The user's own certificate and key.
    pub(crate) own_certificate: Option<(PathBuf, PathBuf)>,
    /// Where it listens. Port 0 stands until the launcher has bound it.
    pub(crate) sbi: SocketAddr,
    /// A SEPP's second listener.
    pub(crate) n32: Option<SocketAddr>,
    pub(crate) admin: Option<SocketAddr>,
    /// The parts of the file that its settings come from, the most specific first.
    sources: Vec<Document>,
}

#[derive(Debug, Clone)]
pub(crate) enum Role {
    Nrf,
    Scp,
    Sepp,
    Amf,
    Smf,
    Udm,
    Ausf,
    Pcf,
    Nssf,
    Ipx(Ipx),
    Mock(Vec<Rule>),
    External(External),
}

#[derive(Debug, Clone)]
pub(crate) struct Ipx {
    pub(crate) between: Vec<PlmnId>,
    pub(crate) edits: Vec<Edit>,
    pub(crate) may_modify: Vec<Ie>,
}

#[derive(Debug, Clone)]
pub(crate) struct External {
    pub(crate) api_root: ApiRoot,
    pub(crate) command: Option<NodeCommand>,
    /// Whether the launcher is to choose its address, for which `api_root` only stands in.
    pub(crate) is_placed_by_lab: bool,
    pub(crate) token_key: Option<PathBuf>,
    pub(crate) n32c: Option<ApiRoot>,
    pub(crate) n32f: Option<ApiRoot>,
}

impl Plan {
    /// The plan of a whole lab file.
    pub(crate) fn read(document: &Document, overrides: &Overrides, placement: Placement) -> Result<Self, FileError> {
        Self::new(&document.parse()?, document, overrides, placement)
    }

    /// The plan of a lab that has been read from `document`, which may be a part of a scenario.
    pub(crate) fn new(
        file: &LabFile,
        document: &Document,
        overrides: &Overrides,
        placement: Placement,
    ) -> Result<Self, FileError> {
        let entries = plmn_entries(file, document)?;
        let mut notes = Vec::new();
        let networks = networks(&entries, document, &mut notes)?;
        let mut nodes = nodes::build(file, &entries, &networks, document)?;
        for node in nodes.iter_mut().filter(|node| !matches!(node.role, Role::Ipx(_))) {
            let security = overrides.plain.then_some(false);
            let strict = overrides.strict.then_some(true);
            let forced = Settings { tls: security, oauth2: security, strict, ..Settings::default() };
            node.settings.overlay(&forced);
        }
        let system_resolver = file.system_resolver || placement == Placement::Containers;
        let control =
            placement.assign(&mut nodes, overrides.base_port.or(file.base_port), system_resolver, document)?;
        let database = overrides.database.clone().or_else(|| file.database.clone());
        if let Some(Err(error)) = database.as_ref().map(|url| Location::postgres(url, "sbilab")) {
            return Err(match overrides.database {
                Some(_) => FileError::new("--database", None, error.to_string()),
                None => document.error(&["database"], error.to_string()),
            });
        }
        let mut plan = Self {
            placement,
            networks,
            nodes,
            control,
            traffic: Traffic::default(),
            database,
            seed: overrides.seed.or(file.seed),
            system_resolver,
            journal_bytes: usize::from(file.journal_mb.unwrap_or(DEFAULT_JOURNAL_MB).max(1)) << 20,
            notes,
        };
        let has_amf = plan.nodes.iter().any(|node| matches!(node.role, Role::Amf));
        match &file.traffic {
            Some(Toggle(Some(traffic))) => plan.traffic = traffic.clone(),
            None if has_amf && !overrides.quiet => {}
            _ => plan.traffic.rate = 0.0,
        }
        // Someone else's node cannot resolve the lab's names, so its PLMN uses addresses. A PLMN that roams
        // keeps its names, since only those lead a partner to the SEPP.
        let is_shared = |plmn| plan.nodes.iter().any(|node| node.plmn == plmn && node.external().is_some());
        let ids = plan.networks.iter().map(|network| network.id);
        let by_address: Vec<_> = ids.filter(|&plmn| is_shared(plmn) && plan.partners_of(plmn).is_empty()).collect();
        for node in
            plan.nodes.iter_mut().filter(|node| by_address.contains(&node.plmn) && node.own_certificate.is_none())
        {
            node.settings.by_address.get_or_insert(true);
        }
        checks::check(&plan, document)?;
        Ok(plan)
    }

    /// The plan of a lab that is one node, which was configured some other way.
    pub(crate) fn of_one(config: &NodeConfig, api_root: &ApiRoot) -> Result<Self, FileError> {
        let (plmn, short) = config.name.split_once('-').unwrap_or_default();
        let text =
            format!("plmns: {{visited: off, {plmn}: {{id: {}, nodes: [{short}], subscribers: []}}}}", config.plmn);
        let overrides = Overrides { base_port: Some(0), ..Overrides::default() };
        let mut plan = Self::read(&Document::new(&config.name, Path::new(""), &text), &overrides, Placement::Loopback)?;
        for node in &mut plan.nodes {
            node.fqdn = config.fqdn.clone();
            node.instance_id = config.instance_id;
            node.sbi = config.listen;
            node.admin = config.admin;
            node.n32 = None;
            node.settings.by_address = Some(api_root.ip().is_some());
            node.settings.tls = Some(config.tls);
            node.settings.prefix = Some(api_root.prefix().to_owned());
        }
        Ok(plan)
    }

    pub(crate) fn node(&self, name: &str) -> Result<&NodePlan, String> {
        let found = self.nodes.iter().find(|node| node.name == name);
        found.ok_or_else(|| unknown("node", name, self.nodes.iter().map(|node| node.name.as_str())))
    }

    pub(crate) fn network(&self, id: PlmnId) -> Option<&Network> {
        self.networks.iter().find(|network| network.id == id)
    }

    /// The nodes of one type in one network, whoever runs them.
    pub(crate) fn of_type(&self, plmn: PlmnId, nf_type: NfType) -> impl Iterator<Item = &NodePlan> {
        self.nodes.iter().filter(move |node| node.plmn == plmn && node.nf_type == nf_type)
    }

    /// The nodes that the lab itself runs.
    pub(crate) fn own_nodes(&self) -> impl Iterator<Item = &NodePlan> {
        self.nodes.iter().filter(|node| node.external().is_none())
    }

    /// How to reach the lab, less what only a run can tell.
    pub(crate) fn manifest(&self) -> Manifest {
        let mut manifest = Manifest::default();
        manifest.version = Manifest::VERSION;
        manifest.control = format!("http://{}", placement::reachable(self.control));
        manifest.plmns = self.networks.iter().map(Network::summary).collect();
        manifest.nodes = self.nodes.iter().map(NodePlan::summary).collect();
        manifest
    }
}

impl Network {
    fn summary(&self) -> api::Plmn {
        let subscribers = Subscribers::new(&self.subscribers).unwrap_or_default();
        let mut plmn = api::Plmn::default();
        plmn.name = self.name.clone();
        plmn.id = self.id.to_string();
        plmn.subscribers = subscribers.count();
        plmn.first_supi = subscribers.into_rows().next().map(|(supi, _)| supi.to_string());
        plmn
    }
}

impl NodePlan {
    pub(crate) fn external(&self) -> Option<&External> {
        match &self.role {
            Role::External(external) => Some(external),
            _ => None,
        }
    }

    /// Whether it is a consumer or producer, rather than what stands between them.
    pub(crate) fn is_nf(&self) -> bool {
        self.is_built_in_nf() || matches!(self.role, Role::Mock(_))
    }

    pub(crate) fn is_built_in_nf(&self) -> bool {
        matches!(self.role, Role::Amf | Role::Smf | Role::Udm | Role::Ausf | Role::Pcf | Role::Nssf)
    }

    pub(crate) fn command(&self) -> Option<&NodeCommand> {
        self.external()?.command.as_ref()
    }

    /// Whether other nodes can come up without it.
    pub(crate) fn may_be_absent(&self) -> bool {
        !self.nf_type.is_proxy() && self.nf_type != NfType::NRF
    }

    pub(crate) fn tls(&self) -> bool {
        self.external()
            .filter(|external| !external.is_placed_by_lab)
            .map_or(self.settings.tls != Some(false), |external| external.api_root.is_tls())
    }

    pub(crate) fn oauth2(&self) -> bool {
        self.settings.oauth2 != Some(false)
    }

    /// Where a path among its settings leads.
    pub(crate) fn locate(&self, path: &Path) -> PathBuf {
        self.sources.first().map_or_else(|| path.to_owned(), |source| source.locate(path))
    }

    /// Whether a setting is given under `nodes`, rather than for its whole PLMN or lab.
    fn is_named_for(&self, key: &str) -> bool {
        self.sources.iter().rev().skip(2).any(|source| source.has(key))
    }

    /// An error on the line where one of its settings was given, or else where it was declared.
    pub(crate) fn error(&self, key: &str, cause: impl std::fmt::Display) -> FileError {
        let cause = format!("{}: {cause}", self.name);
        match self.sources.iter().find(|source| source.has(key)).or(self.sources.first()) {
            Some(source) => source.error(&[key], cause),
            None => FileError::new("the lab", None, cause),
        }
    }

    fn summary(&self) -> NodeAddress {
        let mut node = NodeAddress::default();
        node.name = self.name.clone();
        node.nf_type = self.nf_type.to_string();
        node.plmn = self.plmn.to_string();
        node.fqdn = self.fqdn.clone();
        node.instance_id = self.instance_id.to_string();
        node.api_root = self.api_root().map(|root| root.to_string()).unwrap_or_default();
        node.address =
            Some(self.sbi).filter(|address| !address.ip().is_unspecified()).map(|address| address.to_string());
        node.n32 = self.n32_root().ok().filter(|_| self.nf_type == NfType::SEPP).map(|root| root.to_string());
        node.admin = self.admin_url();
        node.external = self.external().is_some();
        node
    }
}

/// The default PLMNs that are not turned off, then the further ones.
fn plmn_entries(file: &LabFile, document: &Document) -> Result<Vec<(String, PlmnEntry)>, FileError> {
    let defaults = DEFAULT_PLMNS.map(|(name, _)| name);
    let further = file.plmns.iter().map(|(name, _)| name).filter(|name| !defaults.contains(name));
    let mut entries = Vec::new();
    for name in defaults.into_iter().chain(further) {
        match file.plmns.get(name) {
            None => entries.push((name.to_owned(), PlmnEntry::default())),
            Some(Toggle(Some(entry))) => entries.push((name.to_owned(), entry.clone())),
            Some(Toggle(None)) if defaults.contains(&name) => {}
            Some(Toggle(None)) => return Err(document.error(&["plmns", name], unknown("PLMN", name, defaults))),
        }
    }
    if entries.is_empty() {
        return Err(document.error(&["plmns"], "a lab needs at least one PLMN"));
    }
    Ok(entries)
}

fn networks(
    entries: &[(String, PlmnEntry)],
    document: &Document,
    notes: &mut Vec<FileError>,
) -> Result<Vec<Network>, FileError> {
    let mut networks: Vec<Network> = Vec::new();
    for (name, entry) in entries {
        let part = document.under("plmns").under(name);
        if !nodes::is_label(name) || name.contains('-') {
            return Err(part.error(&[], format!("{name:?} cannot name a PLMN: use lower-case letters and digits")));
        }
        let id = plmn_id(name, entry, &part)?;
        if let Some(other) = networks.iter().find(|other| other.id.same_network(id) || imsis_overlap(other.id, id)) {
            let cause = format!("{name} ({id}) and {} ({}) would share their names or IMSIs", other.name, other.id);
            return Err(part.error(&["id"], cause));
        }
        let mut subscribers = Vec::new();
        for (index, range) in List::items(&entry.subscribers).iter().enumerate() {
            subscribers.extend(range.ranges(id, &part.under("subscribers").under(&index.to_string()), notes)?);
        }
        if entry.subscribers.is_none() {
            subscribers = SubscriberRange::defaults(id, DEFAULT_COUNT);
        }
        let others: Vec<_> = entries.iter().map(|(other, _)| other.as_str()).filter(|other| other != name).collect();
        let provisioning = full::Provisioning::read(entry, id, &others, &part)?;
        networks.push(Network { name: name.clone(), id, subscribers, partners: Vec::new(), provisioning });
    }
    let ids: Vec<PlmnId> = networks.iter().map(|network| network.id).collect();
    for ((name, entry), network) in entries.iter().zip(&mut networks) {
        let others = || entries.iter().zip(&ids).filter(|((other, _), _)| other != name);
        if let Some((given, _)) =
            entry.partners.iter().find(|(given, _)| others().all(|((other, _), _)| other != given))
        {
            let cause = unknown("partner", given, others().map(|((other, _), _)| other.as_str()));
            return Err(document.error(&["plmns", name, "partners", given], cause));
        }
        for ((other, other_entry), id) in others() {
            match (entry.partners.get(other), other_entry.partners.get(name)) {
                (Some(Toggle(None)), _) | (_, Some(Toggle(None))) => {}
                (Some(Toggle(Some(terms))), _) => network.partners.push((*id, terms.clone())),
                (None, _) => network.partners.push((*id, Partial::default())),
            }
        }
    }
    Ok(networks)
}

fn plmn_id(name: &str, entry: &PlmnEntry, part: &Document) -> Result<PlmnId, FileError> {
    let default = DEFAULT_PLMNS.iter().find(|(default, _)| *default == name).and_then(|(_, id)| id.parse().ok());
    match (entry.id, &entry.mcc, &entry.mnc) {
        (Some(Text(id)), None, None) => Ok(id),
        (Some(_), _, _) => Err(part.error(&["id"], "give `id`, or `mcc` and `mnc`, not both")),
        (None, Some(Text(mcc)), Some(Text(mnc))) => PlmnId::new(mcc, mnc).map_err(|error| {
            part.error(&[if PlmnId::new(mcc, "01").is_ok() { "mnc" } else { "mcc" }], error.to_string())
        }),
        (None, None, None) => default.ok_or_else(|| {
            let hint = unknown("PLMN", name, DEFAULT_PLMNS.map(|(name, _)| name));
            part.error(&[], format!("{hint} (a further PLMN needs an `id`, such as 001-02)"))
        }),
        _ => Err(part.error(&[], "`mcc` and `mnc` go together")),
    }
}

/// Whether one's IMSIs could be taken for the other's, as with 001-01 and 001-010.
fn imsis_overlap(a: PlmnId, b: PlmnId) -> bool {
    a.mcc() == b.mcc() && (a.mnc().starts_with(&b.mnc()) || b.mnc().starts_with(&a.mnc()))
}
