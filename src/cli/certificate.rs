//! `issue-cert`.

use std::{
    net::{IpAddr, Ipv4Addr, SocketAddr},
    path::{Path, PathBuf},
};

use clap::Args;
use lab_api::{Manifest, NodeAddress};
use sbi_common::{
    ids::{ApiRoot, NfInstanceId, NfType, PlmnId},
    security::{Authority, Subject},
};
use serde::Serialize;

use super::{Global, Outcome, console, up::DistributedLab};
use crate::{
    Error,
    files::unknown,
    launch::{StateDir, keys},
    plan::{is_label, type_in_name},
};

#[derive(Debug, Args)]
pub(super) struct IssueCert {
    /// An external node of the lab file, or a new name that starts with a PLMN's, such as home-nef
    name: String,
    /// Its NF type [default: from the lab file, or from the name]
    #[arg(long = "type", value_name = "TYPE")]
    nf_type: Option<NfType>,
    /// Its FQDN [default: from the lab file, or its name in the PLMN's domain]
    #[arg(long)]
    fqdn: Option<String>,
    /// Its NF instance id [default: from the lab file, or derived from the FQDN]
    #[arg(long, value_name = "UUID")]
    instance_id: Option<NfInstanceId>,
    /// A further DNS name or IP address that it serves under
    #[arg(long, value_name = "NAME")]
    san: Vec<String>,
    /// Where to put the files [default: issued/NAME in the state folder]
    #[arg(long, short, value_name = "DIR")]
    output: Option<PathBuf>,
    #[command(flatten, next_help_heading = "The lab, if none is running")]
    lab: DistributedLab,
}

#[derive(Debug, Serialize)]
struct Issued {
    name: String,
    #[serde(rename = "type")]
    nf_type: NfType,
    plmn: String,
    fqdn: String,
    instance_id: NfInstanceId,
    cert: PathBuf,
    key: PathBuf,
    ca: PathBuf,
    token_key: Option<PathBuf>,
    /// For a SEPP, the CAs of the other PLMNs.
    partner_cas: Vec<PathBuf>,
    /// The NRFs, SCPs and SEPPs that it may need.
    peers: Vec<NodeAddress>,
    curl: Option<String>,
}

impl IssueCert {
    pub(super) fn run(self, global: &Global) -> Result<Outcome, Error> {
        let state = StateDir::open(&global.state)?;
        let manifest = match state.try_lock("lab")? {
            None => Manifest::read(state.path())?,
            Some(_no_lab_runs) => {
                let plan = self.lab.plan()?;
                keys::provision(&plan, &state)?;
                plan.manifest()
            }
        };
        let issued = self.issue(&manifest, &state)?;
        if global.json { console::json(&issued) } else { console::print(describe(&issued)) }
    }

    fn issue(self, lab: &Manifest, state: &StateDir) -> Result<Issued, Error> {
        let parts = self.name.split_once('-').filter(|(_, short)| is_label(short));
        let (network, short) =
            parts.ok_or_else(|| Error::input("a node's name is its PLMN's and its own, as in home-nef"))?;
        let network =
            lab.plmns.iter().find(|plmn| plmn.name == network).ok_or_else(|| {
                Error::Input(unknown("PLMN", network, lab.plmns.iter().map(|plmn| plmn.name.as_str())))
            })?;
        let plmn: PlmnId = network.id.parse().map_err(Error::failed)?;
        let declared = lab.node(&self.name);
        let nf_type = self.nf_type.and_then(|given| given.as_str().to_ascii_uppercase().parse().ok());
        let nf_type = nf_type.or_else(|| declared?.nf_type.parse().ok()).or_else(|| type_in_name(short));
        let nf_type = nf_type.ok_or_else(|| Error::input("the name does not tell the NF type; give --type"))?;
        let usual = declared.map_or_else(|| format!("{short}.{}", plmn.domain()), |node| node.fqdn.clone());
        let fqdn = self.fqdn.unwrap_or(usual);
        let instance_id = self.instance_id.or_else(|| declared?.instance_id.parse().ok());
        let instance_id = instance_id.unwrap_or_else(|| NfInstanceId::of_fqdn(&fqdn));

        let mut subject = Subject::new(&fqdn, instance_id, nf_type.clone()).ip(Ipv4Addr::LOCALHOST.into());
        let host = declared.and_then(|node| node.api_root.parse::<ApiRoot>().ok()).map(|root| root.host().to_owned());
        let wildcard = (nf_type == NfType::SEPP).then(|| format!("*.{fqdn}"));
        for name in host.into_iter().chain(wildcard).chain(self.san).filter(|name| *name != fqdn && name != "127.0.0.1")
        {
            subject = match name.parse::<IpAddr>() {
                Ok(address) => subject.ip(address),
                Err(_) => subject.name(name),
            };
        }
        let folder = self.output.unwrap_or_else(|| state.path().join("issued").join(&self.name));
        let folder = std::path::absolute(&folder).map_err(Error::at(&folder))?;
        let authority = state.authority(&network.name);
        let _lock = state.lock_keys()?;
        if !authority.join(keys::TRUSTED).is_file() {
            let hint = "under Compose the service `keys` has it: docker compose run keys issue-cert";
            let plmn = &network.name;
            let folder = authority.display();
            let name = &self.name;
            return Err(Error::Failed(format!("the CA of {plmn} is not in {folder}; {hint} {name}")));
        }
        Authority::open(&authority, plmn).and_then(|ca| ca.issue(&folder, &subject)).map_err(Error::input)?;
        let give = |from: PathBuf, name: &str| keys::copy(&from, &folder.join(name)).map(|()| folder.join(name));
        let token_key = Some(authority.join(keys::TOKEN_PUBLIC)).filter(|path| path.is_file());
        let partners = lab.plmns.iter().filter(|other| nf_type == NfType::SEPP && other.name != network.name);
        let partner_cas =
            partners.map(|it| give(state.authority(&it.name).join(keys::TRUSTED), &format!("ca-{}.pem", it.name)));

        let is_peer = |node: &&NodeAddress| match node.nf_type.as_str() {
            "SEPP" if nf_type == NfType::SEPP => true,
            other => node.plmn == network.id && ["NRF", "SCP", "SEPP"].contains(&other),
        };
        let peers: Vec<_> = lab.nodes.iter().filter(is_peer).filter(|node| node.name != self.name).cloned().collect();
        Ok(Issued {
            curl: peers.iter().find(|peer| peer.nf_type == "NRF").and_then(|nrf| curl(nrf, &folder)),
            ca: give(authority.join(keys::TRUSTED), keys::CA)?,
            token_key: token_key.map(|path| give(path, keys::TOKEN_PUBLIC)).transpose()?,
            partner_cas: partner_cas.collect::<Result<_, _>>()?,
            cert: folder.join(keys::CERTIFICATE),
            key: folder.join(keys::KEY),
            name: self.name,
            plmn: network.id.clone(),
            nf_type,
            fqdn,
            instance_id,
            peers,
        })
    }
}

/// A request that the NRF answers to any holder of the files in `folder`.
fn curl(nrf: &NodeAddress, folder: &Path) -> Option<String> {
    let root: ApiRoot = nrf.api_root.parse().ok().filter(|root: &ApiRoot| root.port() != Some(0))?;
    let quoted = |text: &str| match text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"/._-:".contains(&byte)) {
        true => text.to_owned(),
        false => format!("'{}'", text.replace('\'', r"'\''")),
    };
    let mut line = "curl -sS --noproxy '*' --http2-prior-knowledge".to_owned();
    for (option, file) in [("cacert", keys::CA), ("cert", keys::CERTIFICATE), ("key", keys::KEY)] {
        if root.is_tls() {
            line += &format!(" --{option} {}", quoted(&folder.join(file).display().to_string()));
        }
    }
    if let Some(address) = nrf.address.as_ref().and_then(|address| address.parse::<SocketAddr>().ok()) {
        line += &format!(" --connect-to {}", quoted(&format!("::{address}")));
    }
    Some(format!("{line} {}", quoted(&format!("{root}/nnrf-nfm/v1/nf-instances"))))
}

fn describe(issued: &Issued) -> String {
    let row = |name: &str, value: &dyn std::fmt::Display| vec![name.to_owned(), value.to_string()];
    let mut rows = vec![
        row("FQDN", &issued.fqdn),
        row("Instance id", &issued.instance_id),
        row("Certificate", &issued.cert.display()),
        row("Key", &issued.key.display()),
        row("CA", &issued.ca.display()),
    ];
    rows.extend(issued.token_key.iter().map(|path| row("Token key", &path.display())));
    rows.extend(issued.partner_cas.iter().map(|path| row("Partner's CA", &path.display())));
    for peer in &issued.peers {
        let address = peer.address.as_ref().map(|address| format!(" (at {address})")).unwrap_or_default();
        match peer.n32.as_ref().filter(|_| peer.plmn != issued.plmn) {
            Some(n32) => rows.push(row(&peer.name, &format_args!("{n32} (N32)"))),
            None => rows.push(row(&peer.name, &format_args!("{}{address}", peer.api_root))),
        }
    }
    let curl = issued.curl.as_ref().map(|curl| format!("\nWith the lab running, try:\n{curl}\n")).unwrap_or_default();
    format!("{} ({}) in {}\n{}{curl}", issued.name, issued.nf_type, issued.plmn, console::table(&rows, &[]))
}
