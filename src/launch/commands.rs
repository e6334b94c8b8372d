//! External nodes that have a `command`: their addresses, and what the lab tells their programs.

use std::{
    collections::HashMap,
    net::{Ipv4Addr, SocketAddr, TcpListener},
    ops::Range,
    sync::{
        Arc, LazyLock,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
};

use futures_util::future::try_join_all;
use sbi_common::{Directory, ids::NfType};

use super::{StateDir, keys};
use crate::{
    Error,
    control::External,
    external::Process,
    labfile::Readiness,
    plan::{NodePlan, Plan, Role},
};

/// A program binds its port itself, some time after the lab has chosen it. These lie below the ports that
/// the system hands out, so that no connection takes one meanwhile.
const PORTS: Range<u16> = 20_000..29_000;

/// Gives a port and an apiRoot to each node that has a `command` and no `external`.
pub(super) fn assign_addresses(plan: &mut Plan) -> Result<(), Error> {
    for node in plan.nodes.iter_mut().filter(|node| node.external().is_some_and(|it| it.is_placed_by_lab)) {
        node.sbi = free_address().ok_or_else(|| Error::Failed(format!("there is no free port for {}", node.name)))?;
        let scheme = if node.tls() { "https" } else { "http" };
        let host = if node.settings.by_address == Some(true) { node.sbi.ip().to_string() } else { node.fqdn.clone() };
        let api_root = format!("{scheme}://{host}:{}", node.sbi.port()).parse().map_err(Error::input)?;
        if let Role::External(external) = &mut node.role {
            external.api_root = api_root;
        }
    }
    Ok(())
}

fn free_address() -> Option<SocketAddr> {
    // Labs in one process take turns, and those in others start somewhere else.
    static NEXT: LazyLock<AtomicUsize> = LazyLock::new(|| fastrand::usize(..PORTS.len()).into());
    let ports = PORTS.filter_map(|_| PORTS.clone().nth(NEXT.fetch_add(1, Relaxed) % PORTS.len()));
    ports.map(|port| SocketAddr::from((Ipv4Addr::LOCALHOST, port))).find(|address| TcpListener::bind(address).is_ok())
}

/// The hold on each external node, by name. The commands of an NRF, SCP or SEPP are started here, since the
/// lab's own nodes wait for them. Those of NFs wait for the lab, and the control service starts them.
pub(super) async fn prepare(
    plan: &Plan,
    state: &StateDir,
    directory: Option<&Directory>,
) -> Result<HashMap<String, External>, Error> {
    let mut externals = HashMap::new();
    let mut starts = Vec::new();
    for node in plan.nodes.iter().filter(|node| node.external().is_some()) {
        let process = process(plan, node, state)?.map(Arc::new);
        if let Some(process) = process.clone().filter(|_| !node.may_be_absent()) {
            starts
                .push(async move { process.start(|| true).await.map_err(|why| Error::Failed(process.explain(&why))) });
        }
        let shared = directory.and_then(|directory| directory.find(&node.fqdn)?.external.clone());
        externals.insert(node.name.clone(), External { shared, process });
    }
    try_join_all(starts).await?;
    Ok(externals)
}

fn process(plan: &Plan, node: &NodePlan, state: &StateDir) -> Result<Option<Process>, Error> {
    let Some(mut command) = node.command().cloned() else { return Ok(None) };
    let has_own_nrf = plan.of_type(node.plmn, NfType::NRF).any(|nrf| nrf.external().is_none());
    let usual = if has_own_nrf && node.may_be_absent() { Readiness::Registered } else { Readiness::Listening };
    command.ready.get_or_insert(usual);
    // The lab file's own variables come last, and so count.
    command.env.splice(..0, environment(plan, node, state)?);
    Ok(Some(Process::new(&node.name, command, node.sbi)))
}

/// A variable that does not apply is empty, so that none is inherited from a lab around this one.
fn environment(plan: &Plan, node: &NodePlan, state: &StateDir) -> Result<Vec<(String, String)>, Error> {
    let folder = std::path::absolute(state.node(&node.name)).map_err(Error::at(state.path()))?;
    let file = |name: &str, applies: bool| {
        let path = Some(folder.join(name)).filter(|path| applies && path.is_file());
        path.map(|path| path.display().to_string()).unwrap_or_default()
    };
    // The program cannot resolve the lab's names, and the lab's certificates cover 127.0.0.1.
    let url = |peer: &NodePlan| {
        let root = peer.api_root().ok()?.to_string();
        let is_as_given = peer.external().is_some_and(|it| !it.is_placed_by_lab);
        Some(if is_as_given { root } else { root.replacen(&peer.fqdn, "127.0.0.1", 1) })
    };
    let peer =
        |nf_type| plan.of_type(node.plmn, nf_type).find(|it| it.name != node.name).and_then(url).unwrap_or_default();
    let uses_tls = node.tls() || node.settings.tls != Some(false);
    let variables = [
        ("NODE", node.name.clone()),
        ("NF_TYPE", node.nf_type.to_string()),
        ("INSTANCE_ID", node.instance_id.to_string()),
        ("FQDN", node.fqdn.clone()),
        ("PLMN", node.plmn.to_string()),
        ("LISTEN", node.sbi.to_string()),
        ("API_ROOT", node.api_root().map_err(Error::input)?.to_string()),
        ("NRF", peer(NfType::NRF)),
        ("SCP", peer(NfType::SCP)),
        ("CERT", file(keys::CERTIFICATE, uses_tls)),
        ("KEY", file(keys::KEY, uses_tls)),
        ("CA", file(keys::CA, uses_tls)),
        ("TOKEN_KEY", file(keys::TOKEN_PUBLIC, node.oauth2())),
    ];
    let mut all: Vec<_> = variables.into_iter().map(|(name, value)| (format!("SBILAB_{name}"), value)).collect();
    // Python holds back what it prints to a pipe, and a failure would show none of it.
    all.push(("PYTHONUNBUFFERED".to_owned(), "1".to_owned()));
    Ok(all)
}
