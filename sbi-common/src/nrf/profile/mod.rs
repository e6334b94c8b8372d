//! Reading the producers that a request can go to out of an NF profile (TS 29.510 6.1.6.2).

mod address;

use std::sync::Arc;

use chrono::DateTime;
use serde_json::Value;

use self::address::{Reach, api_roots};
use super::query::Query;
use crate::{
    config::NodeConfig,
    features::SupportedFeatures,
    headers::{AlternateChfId, Binding, RoutingBinding, SbiHeader, Timestamp},
    ids::{ApiRoot, NfSetId},
    selection::{Candidate, DEFAULT_CAPACITY},
};

/// The endpoints in a profile that suit a query. What cannot be read is left out.
pub(super) fn candidates(own: &NodeConfig, profile: &Value, query: &Query) -> Vec<Candidate> {
    let is_operative = |status: &Value| status.as_str().is_none_or(|status| status == "REGISTERED");
    // A profile in a canary release is meant to be selected.
    if !is_operative(&profile["nfStatus"]) && profile["nfStatus"] != "CANARY_RELEASE" {
        return Vec::new();
    }
    let listed =
        profile["nfServiceList"].as_object().filter(|list| !list.is_empty()).map(|list| list.values().collect());
    let mut services: Vec<&Value> = listed.unwrap_or_else(|| items(&profile["nfServices"]).collect());
    services.retain(|service| is_operative(&service["nfServiceStatus"]));
    if let Some(kind) = query.get("notification-type") {
        return default_subscriptions(own, profile, &services, kind, query);
    }
    let required = query.required_features().unwrap_or_default();
    services.retain(|service| {
        let features =
            service["supportedFeatures"].as_str().and_then(|features| SupportedFeatures::parse(features).ok());
        let is_in_set =
            |wanted: &str| texts(&service["nfServiceSetIdList"]).any(|set| set.eq_ignore_ascii_case(wanted));
        query.service.as_deref().is_none_or(|name| service["serviceName"] == name)
            && query.get("target-nf-service-set-id").is_none_or(is_in_set)
            && features.unwrap_or_default().covers(&required)
    });
    if services.is_empty() && query.service.is_none() {
        services.push(&Value::Null);
    }
    let reach = Reach { directory: &own.directory, is_tls: own.tls, is_inter_plmn: query.other_plmn.is_some() };
    let mut candidates = Vec::new();
    for service in services {
        let roots = api_roots(profile, service, reach);
        let endpoints: Arc<[_]> = roots.iter().map(|root| own.directory.name_at(root)).collect();
        let at_roots = roots.into_iter().filter_map(|root| candidate(own, profile, service, query, root));
        candidates.extend(at_roots.map(|candidate| Candidate { endpoints: endpoints.clone(), ..candidate }));
    }
    candidates
}

/// The default notification endpoints for one kind of notification (6.10.3.3).
fn default_subscriptions(
    own: &NodeConfig,
    profile: &Value,
    services: &[&Value],
    kind: &str,
    query: &Query,
) -> Vec<Candidate> {
    let fits = |subscription: &&Value| {
        let has = |attribute: &str, factor| query.get(factor).is_none_or(|class| subscription[attribute] == class);
        subscription["notificationType"] == kind
            && has("n1MessageClass", "n1-msg-class")
            && has("n2InformationClass", "n2-info-class")
    };
    let endpoint = |owner: &Value, subscription: &Value| {
        let inter_plmn = text(&subscription["interPlmnCallbackUri"]).filter(|_| query.other_plmn.is_some());
        let (root, path) = ApiRoot::split_authority(inter_plmn.or(text(&subscription["callbackUri"]))?).ok()?;
        let candidate = candidate(own, profile, owner, query, root)?;
        // The binding that is registered with the subscription says who else can take it (6.12.4).
        let registered = text(&subscription["binding"]).and_then(|binding| Binding::parse(binding).ok()?.0.pop());
        let binding = registered.map_or(candidate.binding.clone(), |registered| registered.to_routing());
        Some(Candidate { path: Some(path), binding, ..candidate })
    };
    let mut endpoints = Vec::new();
    for owner in services.iter().copied().chain([profile]) {
        let subscriptions = items(&owner["defaultNotificationSubscriptions"]).filter(fits);
        endpoints.extend(subscriptions.filter_map(|subscription| endpoint(owner, subscription)));
    }
    endpoints
}

fn candidate(own: &NodeConfig, profile: &Value, service: &Value, query: &Query, root: ApiRoot) -> Option<Candidate> {
    let instance = profile["nfInstanceId"].as_str()?.parse().ok()?;
    // A service's value stands before its profile's (TS 29.510 6.1.6.2.3).
    let number = |name: &str| service[name].as_u64().or(profile[name].as_u64()).map(|number| number.min(65_535) as u16);
    let loaded = if service["load"].is_u64() { service } else { profile };
    let load_at = text(&loaded["loadTimeStamp"]).and_then(|time| DateTime::parse_from_rfc3339(time).ok());
    let infos = type_infos(profile, query);
    let chf = |attribute: &str, is_primary| {
        let other = infos.iter().find_map(|info| info[attribute].as_str()?.parse().ok())?;
        Some(AlternateChfId::new(other, is_primary))
    };
    let groups = || infos.iter().filter_map(|info| text(&info["groupId"]));
    let is_asked_for =
        |group: &&str| query.get("group-id-list").is_some_and(|list| list.split(',').any(|id| id == *group));
    let version = |version: &Value| version["apiVersionInUri"].as_str()?.strip_prefix('v')?.parse().ok();
    let callback_prefix = |item: &Value| {
        let prefix = text(&item["callbackUriPrefix"])?.trim_end_matches('/').to_owned();
        Some((prefix, texts(&item["notificationTypes"]).map(str::to_owned).collect()))
    };
    let allowed_operations = ["allowedOperationsPerNfType", "allowedOperationsPerNfInstance"]
        .into_iter()
        .filter_map(|attribute| service[attribute].as_object())
        .flat_map(|by_consumer| by_consumer.values().flat_map(texts));
    let sets: Vec<NfSetId> = texts(&profile["nfSetIdList"]).filter_map(|set| set.parse().ok()).collect();
    let candidate = Candidate {
        callback_prefixes: items(&service["callbackUriPrefixList"]).filter_map(callback_prefix).collect(),
        binding: sets.first().map(|set| RoutingBinding::of_instance(instance, Some(set.clone()))),
        sets,
        service_instance: service["serviceInstanceId"].as_str().map(str::to_owned),
        service_sets: texts(&service["nfServiceSetIdList"]).map(str::to_ascii_lowercase).collect(),
        versions: items(&service["versions"]).filter_map(version).collect(),
        priority: number("priority").unwrap_or(0),
        capacity: number("capacity").unwrap_or(DEFAULT_CAPACITY),
        load: number("load").map(|load| load.min(100) as u8),
        load_at: load_at.map(|time| Timestamp::from_unix(time.timestamp())),
        is_remote: query.get("preferred-locality").is_some_and(|preferred| profile["locality"] != preferred),
        needs_token: service["oauth2Required"] == true,
        operation_scopes: allowed_operations.filter(|scope| scope.contains(':')).map(str::to_owned).collect(),
        group: groups().find(is_asked_for).or_else(|| groups().next()).map(str::to_owned),
        alternate_chf: chf("secondaryChfInstance", false).or_else(|| chf("primaryChfInstance", true)),
        scp_domains: texts(&profile["scpDomains"]).map(str::to_owned).collect(),
        ..Candidate::configured(own, instance, root, None)
    };
    Some(candidate.identified())
}

/// A profile's `udmInfo` and the entries of its `udmInfoList`, or their like for another type. Those
/// that serve the query's SUPI come first.
fn type_infos<'a>(profile: &'a Value, query: &Query) -> Vec<&'a Value> {
    let name = format!("{}Info", query.target_type.as_str().to_ascii_lowercase());
    let listed = profile[format!("{name}List")].as_object().into_iter().flat_map(|list| list.values());
    let mut infos: Vec<_> = profile.get(&name).into_iter().chain(listed).collect();
    let imsi = query.get("supi").and_then(|supi| supi.strip_prefix("imsi-"));
    let has_imsi = |range: &Value| {
        let bounds = range["start"].as_str().zip(range["end"].as_str());
        imsi.zip(bounds).is_some_and(|(imsi, (start, end))| (start..=end).contains(&imsi))
    };
    infos.sort_by_key(|info| !items(&info["supiRanges"]).any(has_imsi));
    infos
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
