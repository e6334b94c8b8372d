//! What the NRF calls NFs, and itself.

use http::Uri;
use sbi_common::Node;

use crate::profile::Profile;

/// The NRF's apiRoot as the sender of a request knows it. Alone, the NRF knows no name of its
/// own that others can resolve.
pub(crate) fn api_root_for(node: &Node, request: &Uri) -> String {
    let config = node.config();
    let own_root = node.api_root();
    let is_alone = config.api_root.is_none() && config.directory.find(&config.fqdn).is_none();
    match request.authority().filter(|authority| is_alone && !authority.as_str().contains('@')) {
        Some(authority) => format!("{}://{authority}", if own_root.is_tls() { "https" } else { "http" }),
        None => own_root.to_string(),
    }
}

/// An NF's name in the lab, or else its FQDN, or else its id.
pub(crate) fn nf_name(node: &Node, profile: &Profile) -> String {
    let id = profile.id.to_string();
    match &profile.fqdn {
        Some(fqdn) if node.name_of(&id) == id => node.name_of(fqdn),
        _ => node.name_of(&id),
    }
}
