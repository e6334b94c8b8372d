//! Mistakes in setting up a core, which break no rule of the API but keep its NFs from finding or reaching
//! each other. The NRF serves the request and names the mistake. It judges addresses by their form
//! alone, and connects to none.

use std::net::IpAddr;

use sbi_common::ids::{ApiRoot, PlmnId};
use serde_json::Value;

use crate::{
    profile::{Profile, is_among, joined},
    query::{DEFAULT_MAX_BYTES, Query},
};

/// What is wrong, in a sentence whose subject is the peer, and the clause that it bears on.
pub(crate) type Mistake = (String, &'static str);

/// The mistakes in a profile. `sender` is the address that it came from, unless a proxy brought it.
pub(crate) fn of_profile(profile: &Profile, home: PlmnId, sender: Option<IpAddr>) -> Vec<Mistake> {
    let mut mistakes = Vec::new();
    if !is_among(home, &profile.plmns) {
        let plmns = joined(&profile.plmns);
        let what = format!("registered a {} of PLMN {plmns} at an NRF of {home}", profile.nf_type);
        mistakes.push((what, "TS 29.510 6.1.6.2.2"));
    }
    let document = profile.document();
    let unreachable = addresses(&document).find_map(|address| Some((address, why_unreachable(address, sender)?)));
    if let Some((address, why)) = unreachable {
        mistakes.push((format!("registered the address {address}, {why}"), "TS 29.510 6.1.6.2.2"));
    }
    if end_points(&document).any(|point| point["port"] == 0) {
        mistakes.push(("registered the port 0, which nobody can connect to".to_owned(), "TS 29.510 6.1.6.2.5"));
    }
    mistakes
}

/// The mistake behind a discovery that this NRF answers itself, if there is one.
pub(crate) fn of_discovery(query: &Query, home: PlmnId, is_empty: bool, is_relayed: bool) -> Option<Mistake> {
    let targets = &query.factors.plmns;
    let what = if is_empty && !targets.is_empty() && !is_among(home, targets) {
        let targets = joined(targets);
        format!("looked for NFs of PLMN {targets} at an NRF of {home}, which has no such NF and no way to that PLMN")
    } else if query.requester.inter_plmn && !is_relayed {
        let plmns = joined(&query.requester.plmns);
        format!(
            "gave its PLMN as {plmns} to an NRF of {home}, so it is shown no IP address and no NF that lacks an FQDN"
        )
    } else {
        return None;
    };
    Some((what, "TS 29.510 6.2.3.2.3.1"))
}

/// Whether a consumer that asks for no larger result may never be shown this profile.
pub(crate) fn is_oversized(profile: &Profile) -> bool {
    profile.json.len() > DEFAULT_MAX_BYTES
}

fn why_unreachable(address: IpAddr, sender: Option<IpAddr>) -> Option<&'static str> {
    if address.is_unspecified() {
        Some("which is for listening on and which nobody can connect to")
    } else if address.is_multicast() || address == IpAddr::from([255; 4]) {
        Some("which is not the address of one host")
    } else if address.is_loopback() && sender.is_some_and(|sender| !sender.to_canonical().is_loopback()) {
        Some("which only its own host can reach, although it registered over the network")
    } else {
        None
    }
}

fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten().chain(list.as_object().into_iter().flat_map(|map| map.values()))
}

fn services(profile: &Value) -> impl Iterator<Item = &Value> {
    items(&profile["nfServices"]).chain(items(&profile["nfServiceList"]))
}

fn end_points(profile: &Value) -> impl Iterator<Item = &Value> {
    services(profile).flat_map(|service| items(&service["ipEndPoints"]))
}

/// Every IP address that a consumer may take from a profile.
fn addresses(profile: &Value) -> impl Iterator<Item = IpAddr> {
    let listed = items(&profile["ipv4Addresses"]).chain(items(&profile["ipv6Addresses"]));
    let in_end_points = end_points(profile).flat_map(|point| [&point["ipv4Address"], &point["ipv6Address"]]);
    let in_prefixes =
        services(profile).filter_map(|service| service["apiPrefix"].as_str()?.parse::<ApiRoot>().ok()?.ip());
    listed.chain(in_end_points).filter_map(|address| address.as_str()?.parse().ok()).chain(in_prefixes)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::tests::fixtures::{home, try_read, udm};

    #[test]
    fn a_loopback_address_is_a_mistake_only_from_another_host() {
        let (profile, _) = try_read(udm("udm1", json!({}))).unwrap();
        let mistakes = |sender: Option<&str>| of_profile(&profile, home(), sender.map(|it| it.parse().unwrap()));
        assert!(mistakes(Some("192.0.2.7"))[0].0.contains("127.0.0.1, which only its own host can reach"));
        for sender in [None, Some("127.0.0.5"), Some("::ffff:127.0.0.1")] {
            assert_eq!(mistakes(sender), []);
        }
    }
}
