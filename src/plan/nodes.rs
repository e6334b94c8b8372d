//! Which nodes a lab has, and the settings that reach each from the lab, its PLMN and its own entry.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use sbi_common::ids::{ApiRoot, NfInstanceId, NfSetId, NfType, PlmnId};

use super::{External, Ipx, Network, NodePlan, Role, command};
use crate::{
    files::{Document, FileError, List, Overlay, Toggle, unknown},
    labfile::{IpxEntry, LabFile, NodeEntry, PlmnEntry},
    matching::matches,
};

const DEFAULT_NODES: [&str; 9] = ["nrf", "scp", "sepp", "amf1", "amf2", "smf1", "smf2", "udm1", "udm2"];
const MAX_NODES: usize = 500;

/// The keys that say which node an entry is, and so cannot be given for a pattern.
const IDENTITY: &[&str] = &[
    "type",
    "external",
    "command",
    "mock",
    "fqdn",
    "instance-id",
    "port",
    "cert",
    "key",
    "address",
    "token-key",
    "n32c",
    "n32f",
];

/// The region of every AMF.
pub(super) const AMF_REGION: u8 = 1;

pub(super) fn build(
    file: &LabFile,
    plmns: &[(String, PlmnEntry)],
    networks: &[Network],
    document: &Document,
) -> Result<Vec<NodePlan>, FileError> {
    let entries = document.under("nodes");
    let names = names(file, plmns, document)?;
    let known: Vec<&str> = names.iter().flatten().map(String::as_str).collect();
    let mut nodes = Vec::new();
    for (((plmn_name, plmn), network), names) in plmns.iter().zip(networks).zip(&names) {
        for name in names {
            // Patterns count in the order written, and the node's own entry after them all.
            let patterns = file.nodes.iter().filter(|(key, _)| key != name && matches(key, name));
            let applying: Vec<_> = patterns.chain(file.nodes.get(name).map(|entry| (name.as_str(), entry))).collect();
            if let Some((_, Toggle(None))) = applying.last() {
                continue;
            }
            let mut settings = file.settings();
            settings.overlay(&plmn.settings());
            let mut sources = vec![document.clone(), document.under("plmns").under(plmn_name)];
            for (key, Toggle(entry)) in &applying {
                entry.iter().for_each(|entry| settings.overlay(&entry.settings()));
                sources.push(entries.under(key));
            }
            // An error is reported at the most specific place that gives the key.
            sources.reverse();
            let own = file.nodes.get(name).and_then(|entry| entry.0.clone());
            let part = if own.is_some() {
                entries.under(name)
            } else {
                document.under("plmns").under(plmn_name).under("nodes")
            };
            let others = known.iter().copied().filter(|other| other != name);
            let mut node = identify(name, network.id, &own.unwrap_or_default(), &part, others)?;
            node.settings = settings;
            node.sources = sources;
            node.set = set_of(&node)?;
            nodes.push(node);
        }
    }
    for (name, entry) in file.ipx.iter() {
        let mut node = ipx(name, entry, networks, &document.under("ipx").under(name))?;
        node.settings = file.settings();
        node.settings.tls = Some(true);
        node.settings.prefix = None;
        node.settings.by_address = None;
        nodes.push(node);
    }
    if nodes.is_empty() || nodes.len() > MAX_NODES {
        return Err(entries.error(&[], format!("a lab has 1 to {MAX_NODES} nodes, and this has {}", nodes.len())));
    }
    Ok(nodes)
}

/// The names of each PLMN's nodes, those that are turned off included.
fn names(file: &LabFile, plmns: &[(String, PlmnEntry)], document: &Document) -> Result<Vec<Vec<String>>, FileError> {
    let start_of = |(plmn, entry): &(String, PlmnEntry)| {
        let shorts = entry.nodes.clone().map_or_else(|| DEFAULT_NODES.map(String::from).into(), |List(shorts)| shorts);
        let prefix = format!("{plmn}-");
        shorts.iter().map(|short| format!("{prefix}{}", short.trim_start_matches(&prefix))).collect()
    };
    let mut names: Vec<Vec<String>> = plmns.iter().map(start_of).collect();
    let (patterns, exact): (Vec<_>, Vec<_>) = file.nodes.iter().partition(|(key, _)| key.contains('*'));
    for (name, Toggle(entry)) in exact {
        let plmn = plmns.iter().position(|(plmn, _)| name.split_once('-').is_some_and(|(given, _)| given == plmn));
        match plmn {
            Some(plmn) if names[plmn].iter().any(|known| known == name) => {}
            Some(plmn) if entry.is_some() => names[plmn].push(name.to_owned()),
            _ => {
                let hint = unknown("node", name, names.iter().flatten().map(String::as_str));
                let rule = if plmn.is_none() { " (a node's name starts with its PLMN's)" } else { "" };
                return Err(document.error(&["nodes", name], format!("{hint}{rule}")));
            }
        }
    }
    for (pattern, _) in patterns {
        let part = document.under("nodes").under(pattern);
        if !names.iter().flatten().any(|name| matches(pattern, name)) {
            return Err(part.error(&[], format!("`{pattern}` matches no node")));
        }
        if let Some(key) = IDENTITY.iter().find(|key| part.has(key)) {
            return Err(part.error(&[key], format!("`{key}` belongs to one node, not to a pattern")));
        }
    }
    Ok(names)
}

/// Whether a name can be a DNS label, a folder and a container's name alike.
pub(crate) fn is_label(name: &str) -> bool {
    (1..=32).contains(&name.len())
        && name.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-'))
        && !name.starts_with('-')
        && !name.ends_with('-')
}

/// The type that a name such as `udm3` or `udm-east` suggests.
pub(crate) fn type_in_name(short: &str) -> Option<NfType> {
    short.split(|c: char| !c.is_ascii_alphabetic()).next()?.to_ascii_uppercase().parse().ok()
}

fn identify<'a>(
    name: &str,
    plmn: PlmnId,
    entry: &NodeEntry,
    part: &Document,
    others: impl Iterator<Item = &'a str>,
) -> Result<NodePlan, FileError> {
    let short = name.split_once('-').map_or(name, |(_, short)| short);
    let given_type = entry.nf_type.as_ref().and_then(|given| given.as_str().to_ascii_uppercase().parse().ok());
    let nf_type = given_type.or_else(|| type_in_name(short)).filter(|_| is_label(short)).ok_or_else(|| {
        part.error(
            &[],
            format!("{name:?} cannot name a node: use lower-case letters, digits and hyphens, as in home-udm3"),
        )
    })?;
    let command = command::of(entry, part)?;
    let stand_in = command.as_ref().and_then(|_| "http://127.0.0.1:0".parse::<ApiRoot>().ok());
    let external = entry.external.clone().or(stand_in);
    let role = match (&external, &entry.mock, nf_type.as_str()) {
        (Some(_), Some(_), _) => return Err(part.error(&["mock"], "a node is `external` or a `mock`, not both")),
        (Some(api_root), None, _) => Role::External(External {
            api_root: api_root.clone(),
            command,
            is_placed_by_lab: entry.external.is_none(),
            token_key: entry.token_key.as_ref().map(|path| part.locate(path)),
            n32c: entry.n32c.clone(),
            n32f: entry.n32f.clone(),
        }),
        (None, Some(_), "NRF" | "SCP" | "SEPP") => {
            return Err(part.error(&["mock"], format!("a mock is an NF; for your own {nf_type}, use `external`")));
        }
        (None, Some(List(rules)), _) => Role::Mock(rules.clone()),
        (None, None, "NRF") => Role::Nrf,
        (None, None, "SCP") => Role::Scp,
        (None, None, "SEPP") => Role::Sepp,
        (None, None, "AMF") => Role::Amf,
        (None, None, "SMF") => Role::Smf,
        (None, None, "UDM") => Role::Udm,
        (None, None, "AUSF") => Role::Ausf,
        (None, None, "PCF") => Role::Pcf,
        (None, None, "NSSF") => Role::Nssf,
        (None, None, _) => {
            let advice =
                format!("sbilab has no {nf_type} of its own, so {name} needs `external`, `mock` or another `type`");
            let near = others.filter(|other| strsim::damerau_levenshtein(other, name) == 1).take(1);
            let hint: String = near.map(|other| format!("; did you mean `{other}`?")).collect();
            return Err(part.error(&["type"], format!("{advice}{hint}")));
        }
    };
    let own_certificate = match (&entry.cert, &entry.key) {
        (Some(cert), Some(key)) => Some((part.locate(cert), part.locate(key))),
        (None, None) => None,
        _ => return Err(part.error(&[], "`cert` and `key` go together")),
    };
    let host = entry.external.as_ref().filter(|root| root.ip().is_none() && root.host() != "localhost");
    let fqdn = entry.fqdn.as_deref().or(host.map(ApiRoot::host)).map(str::to_ascii_lowercase);
    let fqdn = fqdn.unwrap_or_else(|| format!("{short}.{}", plmn.domain()));
    let is_dns_label =
        |label: &str| !label.is_empty() && label.bytes().all(|b| b.is_ascii_alphanumeric() || b"-_".contains(&b));
    if fqdn.len() > 253 || !fqdn.split('.').all(is_dns_label) {
        return Err(part.error(&["fqdn"], format!("{fqdn:?} is not a domain name")));
    }
    let sbi = match &external {
        Some(root) => entry.address.unwrap_or_else(|| address_of(root)),
        None => (Ipv4Addr::UNSPECIFIED, entry.port.unwrap_or(0)).into(),
    };
    let mut node = blank(name, nf_type, plmn, fqdn, role);
    node.instance_id = entry.instance_id.unwrap_or(node.instance_id);
    node.own_certificate = own_certificate;
    node.sbi = sbi;
    Ok(node)
}

/// The socket that a URL names; an unspecified address if that takes a resolver.
pub(super) fn address_of(root: &ApiRoot) -> SocketAddr {
    let fallback = if root.host() == "localhost" { Ipv4Addr::LOCALHOST } else { Ipv4Addr::UNSPECIFIED };
    SocketAddr::new(root.ip().unwrap_or(IpAddr::V4(fallback)), root.port_or_default())
}

fn blank(name: &str, nf_type: NfType, plmn: PlmnId, fqdn: String, role: Role) -> NodePlan {
    NodePlan {
        name: name.to_owned(),
        nf_type,
        plmn,
        instance_id: NfInstanceId::of_fqdn(&fqdn),
        fqdn,
        set: None,
        role,
        settings: Default::default(),
        own_certificate: None,
        sbi: (Ipv4Addr::UNSPECIFIED, 0).into(),
        n32: None,
        admin: None,
        sources: Vec::new(),
    }
}

/// TS 23.003 28.12. Others' NFs cannot share our store, so they are in a set only if the file says so.
fn set_of(node: &NodePlan) -> Result<Option<NfSetId>, FileError> {
    let label = match (&node.role, node.settings.set) {
        (_, Some(1024..)) => return Err(node.error("set", "a set's number is below 1024")),
        (Role::Amf, number) => format!("{:03x}-region{AMF_REGION:02x}", number.unwrap_or(1)),
        (_, number) if node.is_built_in_nf() => number.unwrap_or(1).to_string(),
        (Role::Mock(_) | Role::External(_), Some(number)) => number.to_string(),
        _ => return Ok(None),
    };
    NfSetId::new(&label, &node.nf_type, node.plmn).map(Some).map_err(|error| node.error("set", error))
}

fn ipx(name: &str, entry: &IpxEntry, networks: &[Network], part: &Document) -> Result<NodePlan, FileError> {
    if !is_label(name) || name.contains('-') || networks.iter().any(|network| network.name == name) || name == "control"
    {
        return Err(part.error(&[], format!("{name:?} cannot name an IPX: use a name of its own, such as ipx1")));
    }
    let find = |given: &String| {
        let found = networks.iter().find(|network| network.name == *given).map(|network| network.id);
        found.ok_or_else(|| part.error(&["between"], unknown("PLMN", given, networks.iter().map(|n| n.name.as_str()))))
    };
    let mut between = entry.between.0.iter().map(find).collect::<Result<Vec<_>, _>>()?;
    if between.is_empty() {
        between.extend(networks.iter().map(|network| network.id));
    }
    between.sort();
    between.dedup();
    if between.len() < 2 {
        return Err(part.error(&["between"], "an IPX is between at least two PLMNs"));
    }
    let role = Role::Ipx(Ipx { between, edits: entry.edits.0.clone(), may_modify: entry.may_modify.0.clone() });
    // An IPX is no mobile network; it gets an id from the range that ITU-T E.212 keeps for tests.
    let identity = "IPX".parse::<NfType>().and_then(|nf_type| Ok((nf_type, "999-999".parse()?)));
    let (nf_type, plmn) = identity.map_err(|error| part.error(&[], error.to_string()))?;
    let mut node = blank(name, nf_type, plmn, format!("{name}.ipx.test"), role);
    node.sources.push(part.clone());
    Ok(node)
}
