//! The commands that run a lab, or a part of one.

use std::{
    net::SocketAddr,
    path::{Path, PathBuf},
};

use clap::Args;
use lab_tui::{Dashboard, Look};
use tokio::net::lookup_host;

use super::{
    Global, Outcome,
    classroom::{Classroom, narrate_demo},
    console,
    process::{Signals, start_logs},
};
use crate::{
    Error,
    files::Document,
    labfile,
    launch::{self, Running, StateDir, keys},
    plan::{Overrides, Placement, Plan},
};

/// The lab file that is used when it is in the current folder and none is named.
pub(super) const DEFAULT_FILE: &str = "sbilab.yaml";

/// Which lab, and what differs from its file.
#[derive(Debug, Args)]
pub(super) struct LabArgs {
    /// A lab file, or a built-in lab: default, scp-chain, ipx, three-plmns, own-nf [default: sbilab.yaml if it exists]
    #[arg(long, short, env = "SBILAB_CONFIG", value_name = "FILE")]
    pub(super) config: Option<PathBuf>,
    /// Cleartext and no OAuth2 inside the PLMNs
    #[arg(long)]
    plain: bool,
    /// Refuse harmless departures from the specification, instead of noting them
    #[arg(long)]
    strict: bool,
    /// The control API's port, which the nodes' ports follow; 0 takes free ones [default: 29500]
    #[arg(long, value_name = "N")]
    base_port: Option<u16>,
    /// Make random choices repeat
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// Keep the state of NRFs and NF sets at a postgres:// URL, in place of SQLite
    #[arg(long, env = "SBILAB_DATABASE", hide_env_values = true, value_name = "URL")]
    database: Option<String>,
}

impl LabArgs {
    pub(super) fn path(&self) -> &Path {
        let usual = Some(Path::new(DEFAULT_FILE)).filter(|path| path.is_file());
        self.config.as_deref().or(usual).unwrap_or(Path::new("default"))
    }

    pub(super) fn document(&self) -> Result<Document, Error> {
        Ok(labfile::open(self.path())?)
    }

    pub(super) fn overrides(&self) -> Overrides {
        let Self { plain, strict, base_port, seed, .. } = *self;
        Overrides { plain, strict, base_port, seed, database: self.database.clone(), quiet: false }
    }

    pub(super) fn plan(&self, placement: Placement) -> Result<Plan, Error> {
        Ok(Plan::read(&self.document()?, &self.overrides(), placement)?)
    }
}

/// A lab whose nodes are separate processes.
#[derive(Debug, Args)]
pub(super) struct DistributedLab {
    #[command(flatten)]
    lab: LabArgs,
    /// Each node has a container: listen on every address, and find peers by FQDN through the system's resolver
    #[arg(long, env = "SBILAB_CONTAINERS", value_parser = clap::builder::FalseyValueParser::new())]
    containers: bool,
}

impl DistributedLab {
    pub(super) fn plan(&self) -> Result<Plan, Error> {
        self.lab.plan(if self.containers { Placement::Containers } else { Placement::Loopback })
    }
}

#[derive(Debug, Args)]
pub(super) struct Up {
    #[command(flatten)]
    lab: LabArgs,
    /// No dashboard; logs go to standard error
    #[arg(long)]
    headless: bool,
    /// Play a loop of real faults, with a caption for each
    #[arg(long)]
    demo: bool,
    /// Check recorded messages against your copy of 3GPP's OpenAPI files; violations become findings
    #[arg(long, value_name = "DIR")]
    openapi: Option<PathBuf>,
}

impl Up {
    pub(super) async fn run(self, global: &Global) -> Result<Outcome, Error> {
        let mut signals = Signals::new()?;
        let plan = self.lab.plan(Placement::Loopback)?;
        let state = StateDir::open(&global.state)?;
        let has_dashboard = !self.headless && !global.json && console::is_interactive();
        start_logs(global.log_format, has_dashboard.then(|| state.path().join("lab.log")).as_deref())?;
        let Some(lab) = signals.unless(launch::lab(plan, &state, self.openapi.as_deref())).await.transpose()? else {
            return Ok(Outcome::Success);
        };
        if !has_dashboard {
            return wait(lab, signals, global, self.demo).await;
        }
        let dashboard = || Dashboard::live(state.path());
        let shown = signals.unless(Classroom::new(Look::from_env()).show(dashboard().demo(self.demo), dashboard)).await;
        // The dashboard may have seen the first signal before `signals` did; only a later one counts here.
        Signals::new()?.unless(lab.shutdown()).await;
        shown.transpose()?;
        Ok(Outcome::Success)
    }
}

/// Says that the lab is ready, and runs it until a signal. A second signal cuts the graceful shutdown short.
async fn wait(lab: Running, mut signals: Signals, global: &Global, demo: bool) -> Result<Outcome, Error> {
    let manifest = &lab.manifest;
    if global.json {
        console::print(serde_json::to_string(manifest).map_err(Error::failed)? + "\n")?;
    } else {
        let plmns: Vec<_> = manifest.plmns.iter().map(|plmn| format!("{} ({})", plmn.name, plmn.id)).collect();
        let nodes = console::counted(manifest.nodes.len(), "node");
        let plmns = plmns.join(", ");
        let control = &manifest.control;
        console::line(format_args!("The lab is ready: {nodes} in {plmns}. Control API: {control}"))?;
    }
    if !lab.waiting.is_empty() {
        tracing::warn!(nodes = lab.waiting.join(","), "still waiting for an external node");
    }
    if demo {
        signals.unless(narrate_demo(&global.state)).await;
    } else {
        signals.next().await;
    }
    signals.unless(lab.shutdown()).await;
    Ok(Outcome::Success)
}

#[derive(Debug, Args)]
pub(super) struct OneNode {
    /// The node, such as home-udm1
    name: String,
    #[command(flatten)]
    lab: DistributedLab,
    /// For a container on several networks: serve all but N32 only at this name or address
    #[arg(long, value_name = "HOST", requires = "containers")]
    inside: Option<String>,
}

impl OneNode {
    pub(super) async fn run(self, global: &Global) -> Result<Outcome, Error> {
        let mut signals = Signals::new()?;
        let mut plan = self.lab.plan()?;
        let state = StateDir::open(&global.state)?;
        start_logs(global.log_format, None)?;
        if let Some(host) = &self.inside {
            let unknown = |cause: String| Error::Failed(format!("--inside {host}: {cause}"));
            let mut found = lookup_host((host.as_str(), 0)).await.map_err(|error| unknown(error.to_string()))?;
            let address = found.find(SocketAddr::is_ipv4).ok_or_else(|| unknown("it has no IPv4 address".into()))?;
            plan.nodes.iter_mut().filter(|node| node.name == self.name).for_each(|node| node.confine(address.ip()));
        }
        if let Some(hosts) = signals.unless(launch::node(plan, &state, &self.name)).await.transpose()? {
            signals.next().await;
            signals.unless(hosts.shutdown()).await;
        }
        Ok(Outcome::Success)
    }
}

#[derive(Debug, Args)]
pub(super) struct Control {
    #[command(flatten)]
    lab: DistributedLab,
    /// Check recorded messages against your copy of 3GPP's OpenAPI files; violations become findings
    #[arg(long, value_name = "DIR")]
    openapi: Option<PathBuf>,
}

impl Control {
    pub(super) async fn run(self, global: &Global) -> Result<Outcome, Error> {
        let mut signals = Signals::new()?;
        let plan = self.lab.plan()?;
        let state = StateDir::open(&global.state)?;
        start_logs(global.log_format, None)?;
        match signals.unless(launch::control(plan, &state, self.openapi.as_deref())).await.transpose()? {
            Some(lab) => wait(lab, signals, global, false).await,
            None => Ok(Outcome::Success),
        }
    }
}

#[derive(Debug, Args)]
pub(super) struct Provision {
    #[command(flatten)]
    lab: DistributedLab,
    /// Hand the nodes' and the control service's keys to this user and group id; needs root
    #[arg(long, value_name = "ID")]
    owner: Option<u32>,
}

impl Provision {
    pub(super) fn run(self, global: &Global) -> Result<Outcome, Error> {
        let plan = self.lab.plan()?;
        let state = StateDir::open(&global.state)?;
        keys::provision(&plan, &state)?;
        if let Some(owner) = self.owner {
            let folders = plan.own_nodes().map(|node| state.node(&node.name));
            folders.chain([state.control()]).try_for_each(|folder| keys::hand_over(&folder, owner))?;
        }
        let folders: serde_json::Map<_, _> = plan
            .own_nodes()
            .map(|node| (node.name.clone(), state.node(&node.name).display().to_string().into()))
            .collect();
        if global.json {
            return console::json(&folders);
        }
        console::line(format_args!("{} nodes have their keys in {}", folders.len(), state.node("NAME").display()))
    }
}
