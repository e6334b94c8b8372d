//! Where a proxy may be made to send. Without this, any peer could use it to reach any host.

use futures_util::{FutureExt, future::BoxFuture};
use http::StatusCode;

use crate::{Node, Problem, ids::ApiRoot};

/// What the allow-list says, if there is one. The node's own NRFs are always on it.
pub(super) fn list_allows(node: &Node, root: &ApiRoot) -> Option<bool> {
    let routing = &node.config().routing;
    Some(routing.allow.as_ref()?.iter().any(|pattern| pattern.matches(root)) || routing.nrfs.contains(root))
}

/// Whether a target is allowed by what is known without asking the NRF.
pub(super) fn is_plainly_allowed(node: &Node, root: &ApiRoot) -> bool {
    let (config, routing) = (node.config(), &node.config().routing);
    list_allows(node, root).unwrap_or_else(|| {
        let mut peers = routing
            .nrfs
            .iter()
            .chain(&routing.scps)
            .chain(&routing.sepps)
            .chain(routing.routes.iter().flat_map(|route| &route.via));
        root.ip().map_or(root.host() == "localhost", |address| address.is_loopback())
            || config.directory.at(root).is_some()
            || peers.any(|peer| peer.authority() == root.authority())
            || node.router().registered.knows(root)
            // The SEPP decides about other networks.
            || !routing.sepps.is_empty() && root.plmn().is_some_and(|plmn| !plmn.same_network(config.plmn))
    })
}

/// Refuses a target that a peer named, unless it is allowed. An NF is not restricted.
pub(crate) fn check_allowed<'a>(node: &'a Node, root: &'a ApiRoot) -> BoxFuture<'a, Result<(), Problem>> {
    async move {
        let config = node.config();
        let may_be_registered = config.routing.allow.is_none() && !config.routing.nrfs.is_empty();
        let is_allowed = !config.nf_type.is_proxy()
            || is_plainly_allowed(node, root)
            || may_be_registered && node.router().registered.finds(node, root).await;
        if is_allowed { Ok(()) } else { Err(not_allowed(node, root)) }
    }
    .boxed()
}

pub(super) fn not_allowed(node: &Node, root: &ApiRoot) -> Problem {
    let why = match node.config().routing.allow {
        Some(_) => "it is not on the allow-list",
        None => "it is neither loopback, a registered NF nor a configured peer",
    };
    Problem::of_status(StatusCode::FORBIDDEN, format!("{} does not relay to {}: {why}", node.name(), root.authority()))
}
