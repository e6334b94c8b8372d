//! Where a service listens (TS 29.510 6.1.6.2.2, 6.1.6.2.3 and 6.1.6.2.5).

use std::net::IpAddr;

use serde_json::Value;

use super::{items, text, texts};
use crate::{directory::Directory, ids::ApiRoot};

/// Endpoints that are kept for one service.
const ENDPOINTS: usize = 8;

/// What the choice between a name and an address depends on, beside the profile.
#[derive(Clone, Copy)]
pub(super) struct Reach<'a> {
    pub directory: &'a Directory,
    /// The scheme to assume for a profile that gives none.
    pub is_tls: bool,
    pub is_inter_plmn: bool,
}

/// The apiRoots of a service, or of an SCP, which has no services.
pub(super) fn api_roots(profile: &Value, service: &Value, reach: Reach<'_>) -> Vec<ApiRoot> {
    let scp = &profile["scpInfo"];
    let prefix = text(&service["apiPrefix"]).or(text(&scp["scpPrefix"])).unwrap_or_default();
    // free5GC puts the whole apiRoot there.
    if prefix.contains("://") {
        return prefix.parse().into_iter().collect();
    }
    let is_tls = service["scheme"].as_str().map_or(reach.is_tls, |scheme| scheme.eq_ignore_ascii_case("https"));
    let scheme = if is_tls { "https" } else { "http" };
    let mut roots: Vec<ApiRoot> = Vec::new();
    for (host, port) in authorities(profile, service, Reach { is_tls, ..reach }) {
        let host = if host.contains(':') { format!("[{host}]") } else { host.to_owned() };
        let port = port.or(scp["scpPorts"][scheme].as_u64()).map(|port| format!(":{port}")).unwrap_or_default();
        let root = format!("{scheme}://{host}{port}/{}", prefix.trim_start_matches('/')).parse().ok();
        roots.extend(root.filter(|root| !roots.contains(root)));
        if roots.len() == ENDPOINTS {
            break;
        }
    }
    roots
}

/// Hosts with their ports. What a service gives stands before what its profile gives.
fn authorities<'a>(profile: &'a Value, service: &'a Value, reach: Reach<'_>) -> Vec<(&'a str, Option<u64>)> {
    let end_points = || items(&service["ipEndPoints"]).take(ENDPOINTS * ENDPOINTS);
    let address_of = |end_point: &'a Value| text(&end_point["ipv4Address"]).or(text(&end_point["ipv6Address"]));
    let addressed: Vec<_> = end_points().filter_map(|it| Some((address_of(it)?, it["port"].as_u64()))).collect();
    let mut ports: Vec<_> = end_points().filter_map(|it| it["port"].as_u64()).map(Some).collect();
    if ports.is_empty() {
        ports.push(None);
    }
    let at_each_port = |host: &'a str| ports.iter().map(move |port| (host, *port));

    let attribute = |name| text(&service[name]).or(text(&profile[name]));
    let fqdn = attribute("interPlmnFqdn").filter(|_| reach.is_inter_plmn).or(attribute("fqdn"));
    // A certificate names an FQDN, and so must a URI that leaves the PLMN (6.1.4.3).
    if let Some(fqdn) = fqdn.filter(|_| reach.is_tls || reach.is_inter_plmn) {
        return at_each_port(fqdn).collect();
    }
    // An address needs no DNS, but a lab's node is better known by its name, which outlasts its port.
    let known = fqdn.and_then(|fqdn| Some((fqdn, reach.directory.find(fqdn)?.address.ip())));
    let is_at = |own: IpAddr, address: &str| own.is_unspecified() || address.parse() == Ok(own);
    let by_name = |address: &'a str| known.filter(|(_, own)| is_at(*own, address)).map_or(address, |(fqdn, _)| fqdn);
    if !addressed.is_empty() {
        return addressed.into_iter().map(|(address, port)| (by_name(address), port)).collect();
    }
    let addresses = texts(&profile["ipv4Addresses"]).chain(texts(&profile["ipv6Addresses"])).take(ENDPOINTS);
    let mut hosts: Vec<_> = match text(&service["fqdn"]).or(known.map(|(fqdn, _)| fqdn)) {
        Some(fqdn) => vec![fqdn],
        None => addresses.collect(),
    };
    if hosts.is_empty() {
        hosts.extend(fqdn);
    }
    hosts.into_iter().flat_map(at_each_port).collect()
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_services_addresses_stand_before_its_profiles_and_tls_needs_a_name() {
        let profile = json!({
            "fqdn": "nf.example", "interPlmnFqdn": "nf.far.example", "ipv4Addresses": ["10.0.0.1", "10.0.0.2"],
        });
        let both = json!([{ "port": 80 }, { "ipv4Address": "10.0.0.5", "port": 81 }, { "ipv6Address": "::5" }]);
        for (service, is_inter_plmn, expected) in [
            (json!({ "ipEndPoints": both }), false, "http://10.0.0.5:81 http://[::5]"),
            (json!({ "ipEndPoints": [{ "port": 81 }] }), false, "http://10.0.0.1:81 http://10.0.0.2:81"),
            (json!({ "fqdn": "one.example", "apiPrefix": "/p" }), false, "http://one.example/p"),
            (json!({ "scheme": "https", "ipEndPoints": both }), false, "https://nf.example:80 https://nf.example:81"),
            (json!({ "scheme": "https", "fqdn": "one.example" }), false, "https://one.example"),
            (json!({ "ipEndPoints": [{ "ipv4Address": "10.0.0.5", "port": 81 }] }), true, "http://nf.far.example:81"),
            (json!({ "ipEndPoints": [{ "ipv4Address": "udm7.example" }] }), false, "http://udm7.example"),
        ] {
            let reach = Reach { directory: &Directory::default(), is_tls: false, is_inter_plmn };
            let roots: Vec<_> = api_roots(&profile, &service, reach).iter().map(ToString::to_string).collect();
            assert_eq!(roots.join(" "), expected, "{service}");
        }
    }
}
