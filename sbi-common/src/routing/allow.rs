//! Where a proxy may be made to send. Without this, any peer could use it to reach any host.

use http::StatusCode;

use crate::{Problem, config::NodeConfig, ids::ApiRoot, nrf::RegisteredHosts};

/// Whether there is an allow-list and a target is not on it. The node's own NRFs are always on it.
pub(super) fn is_off_the_list(config: &NodeConfig, root: &ApiRoot) -> bool {
    let routing = &config.routing;
    routing
        .allow
        .as_ref()
        .is_some_and(|list| !list.iter().any(|pattern| pattern.matches(root)) && !routing.nrfs.contains(root))
}

/// Whether a target is allowed by what is known without asking the NRF.
pub(super) fn is_plainly_allowed(config: &NodeConfig, registered: &RegisteredHosts, root: &ApiRoot) -> bool {
    let routing = &config.routing;
    if routing.allow.is_some() {
        return !is_off_the_list(config, root);
    }
    let routes = routing.routes.iter().flat_map(|route| &route.via);
    let mut peers = routing.nrfs.iter().chain(&routing.scps).chain(&routing.sepps).chain(routes);
    root.ip().map_or(root.host() == "localhost", |address| address.is_loopback())
        || config.directory.at(root).is_some()
        || peers.any(|peer| peer.authority() == root.authority())
        || registered.knows(root)
        // The SEPP decides about other networks.
        || !routing.sepps.is_empty() && config.other_plmn(root).is_some()
}

/// Refuses a target that a peer named, unless it is allowed. An NF is not restricted.
pub(super) async fn check(config: &NodeConfig, registered: &RegisteredHosts, root: &ApiRoot) -> Result<(), Problem> {
    let may_be_registered = config.routing.allow.is_none() && !config.routing.nrfs.is_empty();
    let is_allowed = !config.nf_type.is_proxy()
        || is_plainly_allowed(config, registered, root)
        || may_be_registered && registered.finds(root).await;
    if is_allowed { Ok(()) } else { Err(refusal(config, root)) }
}

pub(super) fn refusal(config: &NodeConfig, root: &ApiRoot) -> Problem {
    let why = match config.routing.allow {
        Some(_) => "it is not on the allow-list",
        None => "it is neither loopback, a registered NF nor a configured peer",
    };
    Problem::of_status(StatusCode::FORBIDDEN, format!("{} does not relay to {}: {why}", config.name, root.authority()))
}
