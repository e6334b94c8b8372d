//! What a lab needs beyond its own containers, and whether a container can reach it.

use std::net::IpAddr;

use percent_encoding::percent_decode_str;
use sbi_common::ids::ApiRoot;

use crate::{
    FileError,
    files::Document,
    labfile::LabFile,
    plan::{NodePlan, Overrides, Plan},
};

/// A container's name for the machine that it runs on.
pub(super) const HOST: &str = "host.docker.internal";

#[derive(Debug)]
pub(super) struct Outside {
    /// Whether names that Docker does not know must be looked up.
    pub(super) is_needed: bool,
    pub(super) names_the_host: bool,
}

/// Refuses a peer on the loopback address, which in a container is the container itself.
pub(super) fn check(
    plan: &Plan,
    file: &LabFile,
    document: &Document,
    overrides: &Overrides,
) -> Result<Outside, FileError> {
    let advice = |what: &str, host: &str| {
        format!("{what} at {host}, which a container takes for itself; name a container or another machine, or {HOST}")
    };
    let mut hosts = Vec::new();
    for node in &plan.nodes {
        for host in foreign_hosts(plan, node)? {
            if is_local(&host) {
                let what = format!("{} {}", node.name, if node.external().is_some() { "is" } else { "has an SCP" });
                return Err(document.error(&["nodes", &node.name, "external"], advice(&what, &host)));
            }
            hosts.push(host);
        }
    }
    if let Some(host) = plan.database.as_deref().map(database_host) {
        if is_local(&host) {
            let cause = advice("the database is", &host);
            return Err(match overrides.database {
                Some(_) => FileError::new("--database", None, cause),
                None => document.error(&["database"], cause),
            });
        }
        hosts.push(host);
    }
    Ok(Outside {
        is_needed: file.system_resolver || !hosts.is_empty(),
        names_the_host: hosts.iter().any(|host| host.eq_ignore_ascii_case(HOST)),
    })
}

/// Where an external node is, or the SCPs outside the lab that one of its own is told to use.
fn foreign_hosts(plan: &Plan, node: &NodePlan) -> Result<Vec<String>, FileError> {
    let host = |root: &ApiRoot| root.ip().map_or_else(|| root.host().to_owned(), |ip| ip.to_string());
    let Some(external) = node.external() else {
        let routing = plan.config(node, &Default::default())?.routing;
        let scps = routing.scps.iter().chain(routing.routes.iter().flat_map(|route| &route.via));
        let is_foreign = |root: &&ApiRoot| plan.nodes.iter().all(|node| node.api_root().ok().as_ref() != Some(*root));
        return Ok(scps.filter(is_foreign).map(host).collect());
    };
    let address = Some(node.sbi.ip()).filter(|ip| !ip.is_unspecified());
    let roots = [Some(&external.api_root), external.n32c.as_ref(), external.n32f.as_ref()].into_iter().flatten();
    Ok(roots.map(host).chain(address.map(|ip| ip.to_string())).collect())
}

/// A loopback address or a Unix socket.
fn is_local(host: &str) -> bool {
    let is_own = |ip: IpAddr| ip.to_canonical().is_loopback() || ip.is_unspecified();
    host.starts_with('/') || host.eq_ignore_ascii_case("localhost") || host.parse().is_ok_and(is_own)
}

/// The user, host and query of a `postgres://` URL.
fn parts(url: &str) -> (&str, &str, form_urlencoded::Parse<'_>) {
    let (rest, query) = url.split_once('?').unwrap_or((url, ""));
    let authority = rest.split('/').nth(2).unwrap_or_default();
    let (user, address) = authority.rsplit_once('@').unwrap_or(("", authority));
    let host = match address.strip_prefix('[') {
        Some(bracketed) => bracketed.split(']').next(),
        None => address.split(':').next(),
    };
    (user, host.unwrap_or_default(), form_urlencoded::parse(query.as_bytes()))
}

fn database_host(url: &str) -> String {
    let (_, host, query) = parts(url);
    match query.filter(|(name, _)| name == "host" || name == "hostaddr").last() {
        Some((_, host)) => host.into_owned(),
        None if host.is_empty() => "localhost".to_owned(),
        None => percent_decode_str(host).decode_utf8_lossy().into_owned(),
    }
}

pub(super) fn has_password(url: &str) -> bool {
    let (user, _, mut query) = parts(url);
    user.contains(':') || query.any(|(name, _)| name.ends_with("password"))
}
