//! An NRF, an SCP or a SEPP alone, among other people's NFs.

use std::{net::SocketAddr, path::PathBuf};

use clap::Args;
use sbi_common::{
    Entry, Host, NodeConfig, Port,
    ids::{ApiRoot, NfInstanceId, NfType, PlmnId},
    routing::Allowed,
    security::{Credentials, TokenAlgorithm, TokenSigner, TrustAnchor},
    store::Location,
};
use sbilab_nrf::NrfConfig;
use sbilab_sepp::{Addressing, Mechanism, N32Policy, Partner, SeppConfig};
use serde::de::DeserializeOwned;

use super::{
    Global, Outcome, console,
    process::{Signals, start_logs},
};
use crate::{
    Error,
    files::{Document, Json, List, Partial},
    labfile::Heartbeat,
    launch::{self, Program, StateDir, keys},
};

/// What every standalone node takes.
#[derive(Debug, Args)]
struct Common {
    /// The address and port to serve on, such as 127.0.0.1:7777
    #[arg(long, value_name = "ADDR", value_parser = address)]
    listen: SocketAddr,
    /// Its network, such as 001-01
    #[arg(long)]
    plmn: PlmnId,
    /// Its FQDN [default: from its certificate, or its type in the PLMN's domain]
    #[arg(long, value_name = "NAME")]
    fqdn: Option<String>,
    /// The apiRoot that it gives to peers, with any deployment prefix
    #[arg(long, value_name = "URL")]
    api_root: Option<ApiRoot>,
    /// Its certificate, which turns on mutual TLS
    #[arg(long, value_name = "PEM", requires_all = ["key", "ca"])]
    cert: Option<PathBuf>,
    /// The certificate's key
    #[arg(long, value_name = "PEM", requires = "cert")]
    key: Option<PathBuf>,
    /// The CA of its network
    #[arg(long, value_name = "PEM", requires = "cert")]
    ca: Option<PathBuf>,
    /// Serve its own network in cleartext, although it has a certificate
    #[arg(long)]
    plain: bool,
    /// Allow cleartext on an address beyond loopback, where anyone can use it
    #[arg(long)]
    insecure: bool,
    /// Refuse harmless departures from the specification, instead of noting them
    #[arg(long)]
    strict: bool,
    /// Give a name an address, as in udm.example=127.0.0.1:8000
    #[arg(long, value_name = "NAME=ADDR", value_parser = named_address)]
    resolve: Vec<(String, SocketAddr)>,
    /// Let 3gppnetwork.org names go to the system's resolver
    #[arg(long)]
    system_resolver: bool,
    /// Where to serve /health and /metrics
    #[arg(long, value_name = "ADDR", value_parser = address)]
    admin: Option<SocketAddr>,
    /// Serve the control API, so that tui, status, fault and export work on --state
    #[arg(long)]
    control: bool,
}

fn address(text: &str) -> Result<SocketAddr, &'static str> {
    let text = text.strip_prefix("localhost:").map_or_else(|| text.to_owned(), |port| format!("127.0.0.1:{port}"));
    text.parse().map_err(|_| "expected an IP address and a port, such as 127.0.0.1:7777")
}

pub(super) fn named_address(text: &str) -> Result<(String, SocketAddr), &'static str> {
    let (name, at) = text.split_once('=').ok_or("expected NAME=ADDRESS:PORT")?;
    Ok((name.to_owned(), address(at)?))
}

/// A value that is spelt as in a lab file.
fn word<T: DeserializeOwned>(text: &str) -> Result<T, serde_json::Error> {
    serde_json::from_value(text.into())
}

impl Common {
    fn config(&self, nf_type: NfType) -> Result<NodeConfig, Error> {
        let mut config = NodeConfig::new(format!("home-{nf_type}").to_lowercase(), nf_type, self.plmn);
        if let (Some(cert), Some(key), Some(ca)) = (&self.cert, &self.key, &self.ca) {
            config.credentials = Some(Credentials::load(cert, key, ca).map_err(Error::input)?);
        }
        let certificate = config.credentials.as_ref().map(Credentials::certificate);
        let certified = certificate.and_then(|it| it.fqdns.iter().find(|name| !name.starts_with('*')));
        config.fqdn = self.fqdn.as_ref().or(certified).unwrap_or(&config.fqdn).to_ascii_lowercase();
        config.instance_id = certificate.and_then(|it| it.instance_id).unwrap_or(NfInstanceId::of_fqdn(&config.fqdn));
        config.tls = config.credentials.is_some() && !self.plain;
        config.strict = self.strict;
        config.listen = self.listen;
        config.admin = self.admin;
        config.api_root = self.api_root.clone();
        self.check_exposure(self.listen, config.tls)?;
        for (name, address) in &self.resolve {
            let mut entry = Entry::new(name, name, *address);
            entry.is_external = true;
            config.directory.insert(entry);
        }
        if self.system_resolver {
            config.directory.use_system_resolver();
        }
        Ok(config)
    }

    fn check_exposure(&self, address: SocketAddr, tls: bool) -> Result<(), Error> {
        if tls || self.insecure || address.ip().is_loopback() {
            return Ok(());
        }
        Err(Error::Input(format!(
            "{address} is beyond loopback: give --cert, --key and --ca, or --insecure for cleartext"
        )))
    }

    async fn serve(&self, config: NodeConfig, program: Program, global: &Global) -> Result<Outcome, Error> {
        let mut signals = Signals::new()?;
        start_logs(global.log_format, None)?;
        let host = Host::bind(config).map_err(Error::failed)?;
        let control = match self.control {
            true => Some(launch::observe(host.clone(), &StateDir::open(&global.state)?).await?),
            false => None,
        };
        let started = signals.unless(host.run(move |node| program.clone().start(node))).await;
        if started.transpose().map_err(Error::failed)?.is_some() {
            let NodeConfig { nf_type, plmn, instance_id, listen, .. } = host.config();
            let root = host.api_root();
            if global.json {
                let told = serde_json::json!({ "type": nf_type, "instance_id": instance_id, "api_root": root, "address": listen });
                console::line(told)?;
            } else {
                console::line(format_args!("The {nf_type} of {plmn} is ready at {root} (listening on {listen})"))?;
            }
            signals.next().await;
        }
        drop(control);
        signals.unless(host.shutdown()).await;
        Ok(Outcome::Success)
    }
}

#[derive(Debug, Args)]
pub(super) struct Nrf {
    #[command(flatten)]
    common: Common,
    /// How often NFs must send a heartbeat; 0 or off expects none [default: 10]
    #[arg(long, value_name = "SECONDS")]
    heartbeat: Option<Heartbeat>,
    /// NF types that need send no heartbeats
    #[arg(long, value_name = "TYPE", value_delimiter = ',')]
    heartbeat_exempt: Vec<NfType>,
    /// How tokens are signed: ES256, RS256 or RS512
    #[arg(long, default_value = "ES256", value_name = "NAME", value_parser = word::<TokenAlgorithm>)]
    token_algorithm: TokenAlgorithm,
    /// A JSON or YAML file of NF profiles that are always registered
    #[arg(long, value_name = "FILE")]
    profiles: Option<PathBuf>,
    /// Let an SCP change the profile of an NF that sends no client credentials assertion
    #[arg(long)]
    trust_scps: bool,
    /// The SEPP through which other PLMNs' NRFs are reached
    #[arg(long, value_name = "URL")]
    sepp: Vec<ApiRoot>,
    /// Keep the registry at a postgres:// URL, which replicas may share
    #[arg(long, env = "SBILAB_DATABASE", hide_env_values = true, value_name = "URL")]
    database: Option<String>,
}

impl Nrf {
    pub(super) async fn run(self, global: &Global) -> Result<Outcome, Error> {
        let mut config = self.common.config(NfType::NRF)?;
        config.routing.sepps = self.sepp;
        let profiles = self.profiles.map(|path| Document::read(&path)?.parse::<List<Json>>()).transpose()?;
        let state = StateDir::open(&global.state)?;
        let name = format!("lone-nrf-{}", config.plmn);
        let (store, _lock) = match &self.database {
            Some(url) => (Location::postgres(url, &format!("sbilab-{name}")).map_err(Error::input)?, None),
            None => {
                let taken = || {
                    Error::Failed(format!("an NRF of {} is already running on {}", config.plmn, global.state.display()))
                };
                (
                    Location::sqlite(state.data().join(format!("{name}.db"))),
                    Some(state.try_lock(&name)?.ok_or_else(taken)?),
                )
            }
        };
        let folder = state.authority(&name);
        let signer = TokenSigner::open(keys::signing_key(&folder, self.token_algorithm), self.token_algorithm);
        let signer = signer.map_err(Error::failed)?;
        keys::put(&folder.join(keys::TOKEN_PUBLIC), signer.public_pem())?;
        let mut nrf = NrfConfig::new(store);
        nrf.signer = Some(signer);
        nrf.replicated = self.database.is_some();
        nrf.trust_scps = self.trust_scps;
        nrf.heartbeat = self.heartbeat.map_or(nrf.heartbeat, |Heartbeat(period)| period);
        nrf.heartbeat_exempt = self.heartbeat_exempt;
        nrf.profiles = List::items(&profiles).into_iter().map(|Json(profile)| profile).collect();
        self.common.serve(config, Program::Nrf(nrf), global).await
    }
}

#[derive(Debug, Args)]
pub(super) struct Scp {
    #[command(flatten)]
    common: Common,
    /// The NRF; repeat it for replicas
    #[arg(long, value_name = "URL", required = true)]
    nrf: Vec<ApiRoot>,
    /// Send every relayed request to this SCP; repeat it for alternatives
    #[arg(long, value_name = "URL")]
    next_hop: Vec<ApiRoot>,
    /// The way to other PLMNs
    #[arg(long, value_name = "URL")]
    sepp: Vec<ApiRoot>,
    /// Relay only to these names, *.domains, addresses or CIDR blocks [default: loopback, registered NFs and peers]
    #[arg(long, value_name = "PATTERN", value_delimiter = ',')]
    allow: Vec<Allowed>,
    /// An SCP domain that it is in
    #[arg(long, value_name = "NAME")]
    domain: Vec<String>,
    /// The 3gpp-Sbi-Max-Forward-Hops to give a request that has none
    #[arg(long, value_name = "N")]
    max_hops: Option<u8>,
}

impl Scp {
    pub(super) async fn run(self, global: &Global) -> Result<Outcome, Error> {
        let mut config = self.common.config(NfType::SCP)?;
        let routing = &mut config.routing;
        routing.nrfs = self.nrf;
        routing.scps = self.next_hop;
        routing.sepps = self.sepp;
        routing.scp_domains = self.domain;
        routing.max_hops = self.max_hops;
        routing.allow = Some(self.allow).filter(|allow| !allow.is_empty());
        self.common.serve(config, Program::Scp, global).await
    }
}

#[derive(Debug, Args)]
pub(super) struct Sepp {
    #[command(flatten)]
    common: Common,
    /// The address and port to serve N32 on
    #[arg(long, value_name = "ADDR", value_parser = address)]
    n32: SocketAddr,
    /// Where the partner serves N32-c
    #[arg(long, value_name = "URL")]
    partner: ApiRoot,
    /// The partner's network, such as 999-70
    #[arg(long, value_name = "PLMN")]
    partner_plmn: PlmnId,
    /// The name in the partner's certificate [default: the host of --partner]
    #[arg(long, value_name = "NAME")]
    partner_fqdn: Option<String>,
    /// The partner's CA
    #[arg(long, value_name = "PEM")]
    partner_ca: Option<PathBuf>,
    /// Where the partner serves N32-f, if not with N32-c
    #[arg(long, value_name = "URL")]
    partner_n32f: Option<ApiRoot>,
    /// How N32-f may be protected, best first [default: prins,tls]
    #[arg(long, value_name = "MECHANISM", value_delimiter = ',', value_parser = word::<Mechanism>)]
    security: Vec<Mechanism>,
    /// A YAML file with what a lab file has under `n32`
    #[arg(long, value_name = "FILE")]
    policy: Option<PathBuf>,
    /// Give NFs telescopic FQDNs, which needs a wildcard certificate
    #[arg(long)]
    telescopic: bool,
    /// Wait for the partner's handshake, rather than start one
    #[arg(long)]
    passive: bool,
    /// Its own network's NRF
    #[arg(long, value_name = "URL")]
    nrf: Vec<ApiRoot>,
    /// The SCP that gets what comes from the partner
    #[arg(long, value_name = "URL")]
    scp: Vec<ApiRoot>,
}

impl Sepp {
    pub(super) async fn run(self, global: &Global) -> Result<Outcome, Error> {
        let mut config = self.common.config(NfType::SEPP)?;
        let credentials = config.credentials.clone().filter(|_| self.partner.is_tls());
        let anchor = self.partner_ca.as_ref().map(TrustAnchor::load).transpose().map_err(Error::input)?;
        if self.partner.is_tls() && (credentials.is_none() || anchor.is_none()) {
            return Err(Error::input("an https partner needs --cert, --key, --ca and --partner-ca"));
        }
        self.common.check_exposure(self.n32, credentials.is_some())?;
        let fqdn = self.partner_fqdn.unwrap_or_else(|| self.partner.host().to_owned());
        let policy = self.policy.map(|path| Document::read(&path)?.parse::<Partial<N32Policy>>()).transpose()?;
        let mut partner = Partner::new(fqdn, self.partner_plmn, self.partner, anchor.filter(|_| credentials.is_some()));
        partner.n32f = self.partner_n32f;
        partner.initiate = !self.passive;
        partner.policy = policy.unwrap_or_default().complete();
        if !self.security.is_empty() {
            partner.policy.security = self.security;
        }
        partner.policy.validate().map_err(Error::Input)?;
        let mut sepp = SeppConfig::new(Port::bind(self.n32).map_err(Error::failed)?, credentials);
        sepp.partners.push(partner);
        sepp.addressing = if self.telescopic { Addressing::Telescopic } else { Addressing::TargetApiRoot };
        config.routing.nrfs = self.nrf;
        config.routing.scps = self.scp;
        self.common.serve(config, Program::Sepp(sepp), global).await
    }
}
