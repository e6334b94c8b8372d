//! Reading the producers that a request can go to out of an NF profile (TS 29.510 6.1.6.2).

use http::uri::PathAndQuery;
use serde_json::Value;

use super::query::Query;
use crate::{
    config::NodeConfig,
    features::SupportedFeatures,
    headers::AlternateChfId,
    ids::ApiRoot,
    selection::{Candidate, DEFAULT_CAPACITY},
};

/// The endpoints in a profile that suit a query. What cannot be read is left out.
pub(super) fn candidates(own: &NodeConfig, profile: &Value, query: &Query) -> Vec<Candidate> {
    let listed =
        profile["nfServiceList"].as_object().filter(|list| !list.is_empty()).map(|list| list.values().collect());
    let mut services: Vec<&Value> = listed.unwrap_or_else(|| items(&profile["nfServices"]).collect());
    services.retain(|service| service["nfServiceStatus"].as_str().is_none_or(|status| status == "REGISTERED"));
    let endpoint_at = |service: &Value, root, path| candidate(own, profile, service, query, root, path);

    if let Some(kind) = query.get("notification-type") {
        let fits = |subscription: &&Value| {
            let has = |attribute: &str, factor| query.get(factor).is_none_or(|class| subscription[attribute] == class);
            subscription["notificationType"] == kind
                && has("n1MessageClass", "n1-msg-class")
                && has("n2InformationClass", "n2-info-class")
        };
        let owners = services.into_iter().chain([profile]);
        let subscriptions = owners.flat_map(|owner| {
            items(&owner["defaultNotificationSubscriptions"]).filter(fits).map(move |it| (owner, it))
        });
        let endpoint = |(owner, subscription): (&Value, &Value)| {
            let (root, path) = ApiRoot::split_authority(subscription["callbackUri"].as_str()?).ok()?;
            endpoint_at(owner, root, Some(path))
        };
        return subscriptions.filter_map(endpoint).collect();
    }
    let required = query.required_features().unwrap_or_default();
    services.retain(|service| {
        let features =
            service["supportedFeatures"].as_str().and_then(|features| SupportedFeatures::parse(features).ok());
        query.service.as_deref().is_none_or(|name| service["serviceName"] == name)
            && features.unwrap_or_default().covers(&required)
    });
    if services.is_empty() && query.service.is_none() {
        services.push(&Value::Null);
    }
    services
        .into_iter()
        .filter_map(|service| endpoint_at(service, api_root(own, profile, service, query)?, None))
        .collect()
}

fn candidate(
    own: &NodeConfig,
    profile: &Value,
    service: &Value,
    query: &Query,
    root: ApiRoot,
    path: Option<PathAndQuery>,
) -> Option<Candidate> {
    let instance = profile["nfInstanceId"].as_str()?.parse().ok()?;
    // A service's value stands before its profile's (TS 29.510 6.1.6.2.3).
    let number = |name: &str| service[name].as_u64().or(profile[name].as_u64()).map(|number| number.min(65_535) as u16);
    let info = &profile[format!("{}Info", query.target_type.as_str().to_ascii_lowercase())];
    let chf =
        |attribute: &str, is_primary| Some(AlternateChfId::new(info[attribute].as_str()?.parse().ok()?, is_primary));
    let version = |version: &Value| version["apiVersionInUri"].as_str()?.strip_prefix('v')?.parse().ok();
    let candidate = Candidate {
        path,
        callback_prefix: text(&service["callbackUriPrefixList"][0]["callbackUriPrefix"]).map(str::to_owned),
        sets: texts(&profile["nfSetIdList"]).filter_map(|set| set.parse().ok()).collect(),
        service_instance: service["serviceInstanceId"].as_str().map(str::to_owned),
        service_sets: texts(&service["nfServiceSetIdList"]).map(str::to_ascii_lowercase).collect(),
        versions: items(&service["versions"]).filter_map(version).collect(),
        priority: number("priority").unwrap_or(0),
        capacity: number("capacity").unwrap_or(DEFAULT_CAPACITY),
        load: number("load").map(|load| load.min(100) as u8),
        is_remote: query.get("preferred-locality").is_some_and(|preferred| profile["locality"] != preferred),
        needs_token: service["oauth2Required"] == true,
        group: info["groupId"].as_str().map(str::to_owned),
        alternate_chf: chf("secondaryChfInstance", false).or_else(|| chf("primaryChfInstance", true)),
        scp_domains: texts(&profile["scpDomains"]).map(str::to_owned).collect(),
        ..Candidate::configured(own, instance, root, None)
    };
    Some(candidate.identified())
}

fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

fn texts(list: &Value) -> impl Iterator<Item = &str> {
    items(list).filter_map(Value::as_str)
}

fn text(value: &Value) -> Option<&str> {
    value.as_str().filter(|text| !text.is_empty())
}

/// Where a service listens (TS 29.510 6.1.6.2.3), or an SCP, which has no services.
fn api_root(own: &NodeConfig, profile: &Value, service: &Value, query: &Query) -> Option<ApiRoot> {
    let scp = &profile["scpInfo"];
    let prefix = text(&service["apiPrefix"]).or(text(&scp["scpPrefix"])).unwrap_or_default();
    // free5GC puts the whole apiRoot there.
    if prefix.contains("://") {
        return prefix.parse().ok();
    }
    let is_tls = service["scheme"].as_str().map_or(own.tls, |scheme| scheme.eq_ignore_ascii_case("https"));
    let scheme = if is_tls { "https" } else { "http" };
    let end_point = &service["ipEndPoints"][0];
    let fqdn = text(&service["fqdn"]).or(text(&profile["fqdn"]));
    let ipv4 = text(&end_point["ipv4Address"]).or(text(&profile["ipv4Addresses"][0])).map(str::to_owned);
    let ipv6 =
        || text(&end_point["ipv6Address"]).or(text(&profile["ipv6Addresses"][0])).map(|address| format!("[{address}]"));
    // An address needs no DNS, but TLS and other networks need the name (6.1.4).
    let by_name = fqdn.filter(|fqdn| is_tls || query.other_plmn.is_some() || own.directory.find(fqdn).is_some());
    let host = by_name.map(str::to_owned).or(ipv4).or_else(ipv6).or(fqdn.map(str::to_owned))?;
    let port = end_point["port"]
        .as_u64()
        .or(scp["scpPorts"][scheme].as_u64())
        .map(|port| format!(":{port}"))
        .unwrap_or_default();
    format!("{scheme}://{host}{port}/{}", prefix.trim_start_matches('/')).parse().ok()
}
