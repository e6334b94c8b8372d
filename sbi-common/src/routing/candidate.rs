//! An NF profile, cut down to what selection needs.

use std::sync::Arc;

use http::{HeaderValue, uri::PathAndQuery};
use sbi_types::build;
use serde_json::Value;

use crate::{
    NodeConfig,
    features::SupportedFeatures,
    headers::{AlternateChfId, Entity, ProducerId, SbiHeader},
    ids::{ApiRoot, NfInstanceId, NfSetId},
    nrf::Query,
};

/// The weight of a producer that gives no `capacity`.
const DEFAULT_CAPACITY: u16 = 100;

/// One place that a request can be sent to: a service instance, or a default notification endpoint.
#[derive(Debug, Clone)]
pub(crate) struct Candidate {
    pub name: Arc<str>,
    pub instance: NfInstanceId,
    pub root: ApiRoot,
    /// The path of a default notification endpoint.
    pub path: Option<PathAndQuery>,
    /// What its callback URIs start with.
    pub callback_prefix: Option<String>,
    pub sets: Vec<NfSetId>,
    pub service_instance: Option<String>,
    /// In lower case.
    pub service_sets: Vec<String>,
    /// Major versions; empty if they are not known.
    pub versions: Vec<u32>,
    pub priority: u16,
    pub capacity: u16,
    pub load: Option<u8>,
    /// Whether it is outside the preferred locality.
    pub is_remote: bool,
    pub needs_token: bool,
    pub group: Option<String>,
    pub alternate_chf: Option<AlternateChfId>,
    pub scp_domains: Vec<String>,
    /// The scopes that LCI and OCI may name it by, finest first.
    pub entities: Vec<Entity>,
    pub producer_id: Option<HeaderValue>,
}

impl Candidate {
    pub(crate) fn configured(own: &NodeConfig, instance: NfInstanceId, root: ApiRoot, set: Option<NfSetId>) -> Self {
        Self {
            name: own.directory.name_at(&root),
            instance,
            root,
            path: None,
            callback_prefix: None,
            sets: set.into_iter().collect(),
            service_instance: None,
            service_sets: Vec::new(),
            versions: Vec::new(),
            priority: 0,
            capacity: DEFAULT_CAPACITY,
            load: None,
            is_remote: false,
            needs_token: false,
            group: None,
            alternate_chf: None,
            scp_domains: Vec::new(),
            entities: Vec::new(),
            producer_id: None,
        }
        .identified()
    }

    /// The places in a profile that suit a query. What cannot be read is left out.
    pub(crate) fn of_profile(own: &NodeConfig, profile: &Value, query: &Query) -> Vec<Self> {
        let listed =
            profile["nfServiceList"].as_object().filter(|list| !list.is_empty()).map(|list| list.values().collect());
        let mut services: Vec<&Value> = listed.unwrap_or_else(|| items(&profile["nfServices"]).collect());
        services.retain(|service| service["nfServiceStatus"].as_str().is_none_or(|status| status == "REGISTERED"));
        let place = |service: &Value, root, path| Self::new(own, profile, service, query, root, path);

        if let Some(kind) = query.get("notification-type") {
            let fits = |subscription: &&Value| {
                let has =
                    |attribute: &str, factor| query.get(factor).is_none_or(|class| subscription[attribute] == class);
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
                place(owner, root, Some(path))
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
            .filter_map(|service| place(service, api_root(own, profile, service, query)?, None))
            .collect()
    }

    fn new(
        own: &NodeConfig,
        profile: &Value,
        service: &Value,
        query: &Query,
        root: ApiRoot,
        path: Option<PathAndQuery>,
    ) -> Option<Self> {
        let instance = profile["nfInstanceId"].as_str()?.parse().ok()?;
        // A service's value stands before its profile's (TS 29.510 6.1.6.2.3).
        let number =
            |name: &str| service[name].as_u64().or(profile[name].as_u64()).map(|number| number.min(65_535) as u16);
        let info = &profile[format!("{}Info", query.target_type.as_str().to_ascii_lowercase())];
        let chf = |attribute: &str, is_primary| {
            Some(AlternateChfId::new(info[attribute].as_str()?.parse().ok()?, is_primary))
        };
        let version = |version: &Value| version["apiVersionInUri"].as_str()?.strip_prefix('v')?.parse().ok();
        let candidate = Self {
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
            ..Self::configured(own, instance, root, None)
        };
        Some(candidate.identified())
    }

    /// Where a callback goes if this consumer takes it over from `old` (6.5.3.2): the authority
    /// changes, and so does the prefix if both are known. What is not known stays.
    pub(super) fn take_over(
        &self,
        old: &ApiRoot,
        old_prefix: Option<&str>,
        path: &str,
    ) -> Option<(ApiRoot, PathAndQuery)> {
        let port = old.port().filter(|_| self.root.port().is_none()).map(|port| format!(":{port}")).unwrap_or_default();
        let replaced = self.callback_prefix.as_deref().zip(old_prefix.and_then(|prefix| path.strip_prefix(prefix)));
        let (prefix, rest) = replaced.filter(|(_, rest)| rest.starts_with('/')).unwrap_or(("", path));
        Some((format!("{}{port}{prefix}", self.root.origin()).parse().ok()?, rest.parse().ok()?))
    }

    /// Fills in what follows from the ids.
    fn identified(mut self) -> Self {
        let service =
            self.service_instance.clone().map(|id| Entity::ServiceInstance { id, instance: Some(self.instance) });
        self.entities = service.into_iter().collect();
        self.entities.extend(self.service_sets.iter().cloned().map(Entity::ServiceSet));
        self.entities.push(Entity::Instance(self.instance));
        self.entities.extend(self.sets.iter().cloned().map(Entity::Set));
        let producer = build!(ProducerId {
            service_instance: self.service_instance.clone(),
            set: self.sets.first().cloned(),
            service_set: self.service_sets.first().cloned(),
            ..ProducerId::new(self.instance)
        });
        self.producer_id = producer.to_value();
        self
    }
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
    let by_name = fqdn.filter(|fqdn| is_tls || query.abroad.is_some() || own.directory.find(fqdn).is_some());
    let host = by_name.map(str::to_owned).or(ipv4).or_else(ipv6).or(fqdn.map(str::to_owned))?;
    let port = end_point["port"]
        .as_u64()
        .or(scp["scpPorts"][scheme].as_u64())
        .map(|port| format!(":{port}"))
        .unwrap_or_default();
    format!("{scheme}://{host}{port}/{}", prefix.trim_start_matches('/')).parse().ok()
}
