//! Starts what a plan describes: a whole lab, one node of it, or its control service alone.

mod commands;
pub(crate) mod keys;
mod readiness;
mod roles;
mod state;

use std::{io, net::SocketAddr, path::Path, sync::Arc, time::Duration};

use futures_util::future::{join_all, try_join_all};
use lab_api::Manifest;
pub(crate) use roles::Program;
use sbi_common::{Host, Port, admin::Remote, descriptors, security::SecurityError};
use state::{ManifestFile, StateLock};
pub(crate) use state::{StateDir, random_id};
use tokio::net::TcpListener;

use crate::{
    Error,
    control::{AdminEndpoint, Control, Service},
    openapi::OpenApi,
    plan::{NodePlan, Placement, Plan, Role},
};

/// How long the lab's own nodes get to register and to set up N32, on however busy a machine.
const READY_TIMEOUT: Duration = Duration::from_secs(60);
/// How long a lab waits for nodes that may be waiting for someone else's.
const EXTERNAL_TIMEOUT: Duration = Duration::from_secs(3);

/// A lab that runs until it is shut down or dropped.
pub(crate) struct Running {
    pub(crate) manifest: Manifest,
    /// The nodes that were not yet up when the lab stopped waiting for external ones.
    pub(crate) waiting: Vec<String>,
    pub(crate) hosts: Hosts,
    // Fields drop in order: the folder is given up last.
    manifest_file: ManifestFile,
    service: Service,
    _lock: StateLock,
}

/// The nodes of this process, each with its stage of the shutdown. They end at once when this is dropped.
#[derive(Default)]
pub(crate) struct Hosts(Vec<(Host, u8)>);

/// A node's listeners. All are bound before any node starts, so that each knows the others' ports.
struct Ports {
    sbi: Port,
    n32: Option<Port>,
}

/// Runs every node and the control service in this process.
pub(crate) async fn lab(mut plan: Plan, state: &StateDir, openapi: Option<&Path>) -> Result<Running, Error> {
    let lock = state.lock()?;
    let openapi = openapi.map(OpenApi::open_shared).transpose().map_err(Error::input)?;
    // The control port is bound first, so that a port in use is reported before any key is made.
    let listener = listen(&mut plan).await?;
    commands::assign_addresses(&mut plan)?;
    keys::provision(&plan, state)?;
    let hosts = Hosts::start(&mut plan, state, |node| node.external().is_none()).await?;
    let directory = hosts.0.first().map(|(host, _)| &*host.config().directory);
    let mut externals = commands::prepare(&plan, state, directory).await?;
    // With an external NRF, SCP or SEPP our nodes may stay `starting` until the user runs it, which is no error.
    let needs_others =
        plan.nodes.iter().any(|node| node.external().is_some() && node.command().is_none() && !node.may_be_absent());
    let own: Vec<_> = hosts.0.iter().map(|(host, _)| host).collect();
    let late = readiness::late_nodes(&own, if needs_others { EXTERNAL_TIMEOUT } else { READY_TIMEOUT }).await;
    if !late.is_empty() && !needs_others {
        return Err(Error::Failed(readiness::explain(&late)));
    }
    let waiting = late.into_iter().map(|node| node.name).collect();
    let endpoints = plan
        .nodes
        .iter()
        .map(|node| match hosts.get(&node.name) {
            Some(host) => AdminEndpoint::Local(host.clone()),
            None => AdminEndpoint::External(externals.remove(&node.name).unwrap_or_default()),
        })
        .collect();
    let nodes = plan.nodes.len();
    let (manifest, service) = serve(plan, endpoints, listener, state, openapi)?;
    service.start_commands().await?;
    let running = Running::new(lock, state, (manifest, service))?;
    tracing::info!(nodes, control = running.manifest.control, "the lab is ready");
    Ok(Running { waiting, hosts, ..running })
}

/// Runs the control service of a lab whose nodes are other processes. It does not wait for them.
pub(crate) async fn control(mut plan: Plan, state: &StateDir, openapi: Option<&Path>) -> Result<Running, Error> {
    let lock = state.lock()?;
    let openapi = openapi.map(OpenApi::open).transpose().map_err(Error::input)?;
    provision_if_local(&plan, state)?;
    let listener = listen(&mut plan).await?;
    let endpoint = |node: &NodePlan| match node.admin_url() {
        Some(url) => {
            Ok(AdminEndpoint::Remote(Remote::new(url, state::read_token(&state.admin_token(&node.name))?).into()))
        }
        None if node.command().is_some() => {
            Err(Error::Input(format!("{} has a `command`, which only `sbilab up` and `sbilab run` start", node.name)))
        }
        None => Ok(AdminEndpoint::External(Default::default())),
    };
    let endpoints = plan.nodes.iter().map(endpoint).collect::<Result<_, Error>>()?;
    Running::new(lock, state, serve(plan, endpoints, listener, state, openapi)?)
}

/// Runs one node of a lab.
pub(crate) async fn node(mut plan: Plan, state: &StateDir, name: &str) -> Result<Hosts, Error> {
    plan.node(name).map_err(Error::Input)?;
    provision_if_local(&plan, state)?;
    if plan.placement == Placement::Containers {
        // A certificate of the user's own has been copied into the node's folder.
        plan.nodes.iter_mut().for_each(|node| node.own_certificate = None);
    }
    Hosts::start(&mut plan, state, |node| node.name == name).await
}

/// Serves the control API for a node that runs alone, as if it were a lab of one.
pub(crate) async fn observe(host: Host, state: &StateDir) -> Result<Running, Error> {
    let lock = state.lock()?;
    let mut plan = Plan::of_one(host.config(), host.api_root())?;
    let listener = listen(&mut plan).await?;
    Running::new(lock, state, serve(plan, vec![AdminEndpoint::Local(host)], listener, state, None)?)
}

/// Refuses at once a lab that would run out of open files halfway through its start.
fn check_descriptors(nodes: usize) -> Result<(), Error> {
    // Two listeners, its share of a store, and both ends of its connections to the NRF and the SCP.
    const FOR_EACH_NODE: u64 = 9;
    const FOR_THE_PROCESS: u64 = 16;
    let needed = FOR_EACH_NODE * nodes as u64 + FOR_THE_PROCESS;
    if descriptors::limit() < needed {
        return Err(Error::Failed(format!(
            "{nodes} nodes need over {needed} open files, and {}",
            descriptors::advice()
        )));
    }
    Ok(())
}

/// A container is given its keys; processes on one machine share the folder that makes them.
fn provision_if_local(plan: &Plan, state: &StateDir) -> Result<(), Error> {
    match plan.placement {
        Placement::Containers => Ok(()),
        Placement::Loopback if plan.control.port() == 0 => {
            Err(Error::input("nodes in separate processes cannot find each other on free ports; give a --base-port"))
        }
        Placement::Loopback => keys::provision(plan, state),
    }
}

async fn listen(plan: &mut Plan) -> Result<TcpListener, Error> {
    let address = plan.control;
    let named = |error: io::Error| io::Error::new(error.kind(), format!("cannot listen on {address}: {error}"));
    let listener = TcpListener::bind(address).await.map_err(|error| start_error("control API", &named(error)))?;
    plan.control = listener.local_addr().map_err(Error::failed)?;
    Ok(listener)
}

fn serve(
    plan: Plan,
    endpoints: Vec<AdminEndpoint>,
    listener: TcpListener,
    state: &StateDir,
    openapi: Option<OpenApi>,
) -> Result<(Manifest, Service), Error> {
    for note in &plan.notes {
        tracing::warn!(file = note.file, line = note.line, "{}", note.cause);
    }
    let mut manifest = plan.manifest();
    manifest.run = random_id();
    manifest.pid = std::process::id();
    let control = Control::new(plan, &manifest, endpoints, openapi)?;
    Ok((manifest, Service::start(Arc::new(control), listener, state.control_token()?)))
}

/// One line that says what could not start and, for a port in use, what to do.
pub(crate) fn start_error(what: &str, error: &(dyn std::error::Error + 'static)) -> Error {
    match error.downcast_ref::<io::Error>() {
        Some(error) if error.kind() == io::ErrorKind::AddrInUse => {
            Error::Failed(format!("{what}: {error}; choose other ports with --base-port (0 takes free ones)"))
        }
        _ if error.is::<SecurityError>() => Error::Input(format!("{what}: {error}")),
        _ => Error::Failed(format!("{what}: {error}")),
    }
}

impl Running {
    fn new(lock: StateLock, state: &StateDir, (manifest, service): (Manifest, Service)) -> Result<Self, Error> {
        Ok(Self {
            manifest_file: state.publish(&manifest)?,
            manifest,
            waiting: Vec::new(),
            hosts: Hosts::default(),
            service,
            _lock: lock,
        })
    }

    /// `lab.json` goes last: once it has gone, another lab can have the folder and the ports.
    pub(crate) async fn shutdown(self) {
        tracing::info!("the lab is shutting down");
        // A program's NF deregisters while the lab still runs, and its NRF or SCP outlasts the lab's nodes.
        self.service.stop_commands(true).await;
        self.service.stop_traffic();
        self.hosts.shutdown().await;
        self.service.stop_commands(false).await;
        drop(self.service);
        drop(self.manifest_file);
    }
}

impl Hosts {
    /// Starts the chosen nodes, and notes their real ports in the plan.
    async fn start(plan: &mut Plan, state: &StateDir, chosen: impl Fn(&NodePlan) -> bool) -> Result<Self, Error> {
        check_descriptors(plan.nodes.iter().filter(|node| chosen(node)).count())?;
        let mut bound = Vec::new();
        for (index, node) in plan.nodes.iter_mut().enumerate().filter(|(_, node)| chosen(node)) {
            if node.external().is_some() {
                return Err(Error::Input(format!("{} is external: the lab does not run it", node.name)));
            }
            let bind = |address: SocketAddr| Port::bind(address).map_err(|error| start_error(&node.name, &error));
            let ports = Ports { sbi: bind(node.sbi)?, n32: node.n32.map(bind).transpose()? };
            node.sbi = ports.sbi.address();
            node.n32 = ports.n32.as_ref().map(Port::address);
            bound.push((index, ports));
        }
        let directory = plan.directory();
        let mut hosts = Self::default();
        let mut starts = Vec::new();
        for (index, ports) in bound {
            let (host, program) = roles::prepare(plan, &plan.nodes[index], ports, &directory, state)?;
            keys::keep_renewed(plan, &plan.nodes[index], state, &host)?;
            plan.nodes[index].admin = host.admin_address();
            hosts.0.push((host.clone(), shutdown_stage(&plan.nodes[index].role)));
            starts.push(async move {
                let started = host.run(move |node| program.clone().start(node)).await;
                let config = host.config();
                started.map_err(|error| start_error(&config.name, &*error))?;
                tracing::info!(node = config.name, nf_type = %config.nf_type, api_root = %host.api_root(), "started");
                Ok::<(), Error>(())
            });
        }
        // They start side by side: each waits for its NRF, which may come later in the plan.
        try_join_all(starts).await?;
        Ok(hosts)
    }

    pub(crate) fn get(&self, name: &str) -> Option<&Host> {
        self.0.iter().map(|(host, _)| host).find(|host| host.config().name == name)
    }

    pub(crate) async fn shutdown(self) {
        for stage in 0..=LAST_STAGE {
            let hosts = self.0.iter().filter(|(_, own)| *own == stage);
            let stops = hosts.map(|(host, _)| async move {
                host.shutdown().await;
                tracing::info!(node = host.config().name, "stopped");
            });
            join_all(stops).await;
        }
    }
}

const LAST_STAGE: u8 = 3;

/// A node deregisters and ends its N32 contexts while the nodes that carry those messages still run.
fn shutdown_stage(role: &Role) -> u8 {
    match role {
        Role::Sepp => 1,
        Role::Scp | Role::Ipx(_) => 2,
        Role::Nrf => LAST_STAGE,
        _ => 0,
    }
}

impl Drop for Hosts {
    fn drop(&mut self) {
        self.0.iter().for_each(|(host, _)| host.abort());
    }
}
