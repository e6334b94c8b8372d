//! NFDiscover, and the cache of its results (TS 29.510 5.3.2.2).

use std::{sync::Arc, time::Duration};

use http::{
    HeaderMap, Method, StatusCode,
    header::{AGE, AUTHORIZATION, CACHE_CONTROL},
};
use serde_json::Value;
use tokio::time::Instant;

use super::{
    cache::{Cache, Fetched, Source},
    profile,
    query::{DiscoveryFactors, Query},
    registered_hosts::RegisteredHosts,
    requests::{NrfRequests, send},
    results::{self, Results, SearchResult},
    subscriptions::{StatusChange, Subscriptions},
    tokens::{Token, TokenKey, Tokens},
};
use crate::{
    Cause, Problem, Request, Response,
    client::Discovery,
    config::{Model, NodeConfig},
    ids::{ApiRoot, NfInstanceId, NfType},
    message::{self, header_text},
    selection::Candidate,
    tasks::Tasks,
};

const RESULTS: usize = 2048;
const LONGEST_SUPI: usize = 260;
/// However long the NRF allows, a result is renewed after this, in case a notification was lost.
const LONGEST_VALIDITY: Duration = Duration::from_secs(300);
/// How long a result stands in while the NRF is down.
const OUTAGE: Duration = Duration::from_secs(24 * 3600);

pub(crate) struct Discoverer {
    nrf: NrfRequests,
    results: Arc<Results>,
    subscriptions: Subscriptions,
    registered_hosts: Arc<RegisteredHosts>,
    tokens: Arc<Tokens>,
}

impl Discoverer {
    pub(super) fn new(
        nrf: NrfRequests,
        tasks: Tasks,
        registered_hosts: Arc<RegisteredHosts>,
        tokens: Arc<Tokens>,
    ) -> Self {
        let results = Arc::new(Cache::new(RESULTS));
        Self {
            subscriptions: Subscriptions::new(nrf.clone(), tasks, results.clone()),
            nrf,
            results,
            registered_hosts,
            tokens,
        }
    }

    /// The result, if the cache has it: the path that nearly every request takes.
    pub(crate) fn cached(&self, factors: &DiscoveryFactors<'_>, now: Instant) -> Option<(Arc<SearchResult>, Source)> {
        let key = factors.key();
        let general = self.results.fresh(&key, now);
        let is_for_all = general.as_ref().is_some_and(|(result, _)| !result.is_by_supi);
        let Some(supi) = (!is_for_all).then(|| factors.supi()).flatten() else { return general };
        general.filter(|(result, _)| result.covers(supi)).or_else(|| self.results.fresh(&with_supi(key, supi), now))
    }

    pub(crate) async fn find(&self, factors: &DiscoveryFactors<'_>) -> Result<(Arc<SearchResult>, Source), Problem> {
        let config = self.nrf.config();
        let query = Query::new(factors, config)?;
        if let Some(candidates) = configured(config, &query) {
            let result = Arc::new(SearchResult::configured(query, candidates));
            let until = Instant::now() + OUTAGE;
            self.results
                .insert(&factors.key(), Fetched { value: result.clone(), fresh_until: until, usable_until: until });
            return Ok((result, Source::Cache));
        }
        if !config.mechanisms.discovery_cache {
            return self.fetch(query).await.map(|fetched| (fetched.value, Source::Fetched));
        }
        let nf_type = query.target_type.clone();
        let is_at_own_nrf = query.other_plmn.is_none() && query.nrf.is_none();
        // A type that may be made up takes a subscription only once the NRF has shown that it is not.
        if is_at_own_nrf && nf_type.is_common() {
            self.subscriptions.subscribe(&nf_type).await;
        }
        let (result, source) = self.look_up(factors, query).await?;
        if is_at_own_nrf && !result.candidates.is_empty() {
            self.subscriptions.subscribe(&nf_type).await;
        }
        Ok((result, source))
    }

    /// The result for the request's own SUPI, if `shared` was fetched for another.
    pub(crate) async fn find_exactly(
        &self,
        factors: &DiscoveryFactors<'_>,
        shared: &SearchResult,
    ) -> Option<Arc<SearchResult>> {
        let supi = factors.supi().filter(|supi| shared.is_by_supi && shared.query.get("supi") != Some(supi))?;
        let query = Query::new(factors, self.nrf.config()).ok()?;
        self.results.get(&with_supi(factors.key(), supi), self.fetch(query)).await.ok().map(|(result, _)| result)
    }

    /// The result of the node's own discovery, from the cache if it can be.
    pub(crate) async fn discover(&self, discovery: &Discovery) -> Result<Arc<SearchResult>, Problem> {
        let headers = self.headers_of(discovery)?;
        let factors = DiscoveryFactors::of_headers(&headers);
        match self.cached(&factors, Instant::now()) {
            Some((result, _)) => Ok(result),
            None => Ok(Box::pin(self.find(&factors)).await?.0),
        }
    }

    /// Asks the NRF, for the load that it knows now.
    pub(crate) async fn discover_afresh(&self, discovery: &Discovery) -> Result<Arc<SearchResult>, Problem> {
        let headers = self.headers_of(discovery)?;
        let query = Query::new(&DiscoveryFactors::of_headers(&headers), self.nrf.config())?;
        Ok(self.fetch(query).await?.value)
    }

    /// NFStatusNotify. It only makes results due for renewal, so a forged one can do no harm.
    pub(crate) fn on_status_change(&self, request: &Request) -> Result<Response, Problem> {
        let change = StatusChange::read(request, self.nrf.config())?;
        results::expire(&self.results, change.nf_type.as_ref(), change.instance);
        if change.is_deregistration {
            self.registered_hosts.remove(change.instance);
        }
        Ok(message::empty(StatusCode::NO_CONTENT))
    }

    fn headers_of(&self, discovery: &Discovery) -> Result<HeaderMap, Problem> {
        let mut headers = HeaderMap::new();
        discovery.write(self.nrf.config(), &mut headers).map(|()| headers)
    }

    async fn look_up(
        &self,
        factors: &DiscoveryFactors<'_>,
        query: Query,
    ) -> Result<(Arc<SearchResult>, Source), Problem> {
        let general = factors.key();
        let Some(supi) = factors.supi() else { return self.results.get(&general, self.fetch(query)).await };
        if supi.len() > LONGEST_SUPI {
            return self.fetch(query).await.map(|fetched| (fetched.value, Source::Fetched));
        }
        // The entry without the SUPI holds the latest result, and serves every SUPI that it covers.
        let latest = self.results.usable(&general, Instant::now());
        if latest.is_none_or(|result| result.covers(supi) || result.candidates.is_empty()) {
            match self.results.get(&general, self.fetch(query.clone())).await {
                Ok((result, source)) if result.covers(supi) => return Ok((result, source)),
                Err(problem) if problem.status().is_server_error() => return Err(problem),
                // The answer, or the refusal, may have been about another request's SUPI.
                _ => {}
            }
        }
        self.results.get(&with_supi(general, supi), self.fetch(query)).await
    }

    /// The token for an NRF that the consumer named, if it said that one is needed (5.2.3.2.12).
    async fn token_for_named_nrf(&self, query: &Query) -> Result<Option<Token>, Problem> {
        if !query.nrf.as_ref().is_some_and(|nrf| nrf.discovery_needs_token) {
            return Ok(None);
        }
        let config = self.nrf.config();
        let key = TokenKey {
            consumer: config.instance_id,
            consumer_type: config.nf_type.clone(),
            target_type: NfType::NRF,
            scope: "nnrf-disc".to_owned(),
            other_plmn: None,
            nrf: query.named_nrf(|nrf| &nrf.oauth2)?,
            instance: None,
            factors: Arc::default(),
        };
        Ok(Some(self.tokens.get(&key, None).await?.0))
    }

    async fn fetch(&self, query: Query) -> Result<Fetched<Arc<SearchResult>>, Problem> {
        let named = query.named_nrf(|nrf| &nrf.discovery)?;
        let mut request = self.nrf.request_at(named.as_ref(), Method::GET, &query.path()).await?;
        let token = self.token_for_named_nrf(&query).await?;
        if let Some(token) = &token {
            request = request.header(AUTHORIZATION, &token.header);
        }
        let reply = send(request).await?;
        let status = reply.status();
        if let Some(refused) = token.filter(|_| status == StatusCode::UNAUTHORIZED) {
            self.tokens.discard(&refused);
        }
        let reply = reply.ok().map_err(|refusal| match status.as_u16() {
            429 | 500.. => Problem::new(Cause::NF_DISCOVERY_ERROR, format!("the NRF failed the discovery: {refusal}")),
            _ => refusal,
        })?;
        let answer: Value =
            reply.json().map_err(|problem| Problem::new(Cause::NF_DISCOVERY_ERROR, problem.detail()))?;
        let profiles = answer["nfInstances"].as_array().map(Vec::as_slice).unwrap_or_default();
        let candidates = profiles.iter().flat_map(|profile| profile::candidates(self.nrf.config(), profile, &query));
        let candidates: Vec<_> = candidates.map(Arc::new).collect();
        if named.is_none() {
            self.registered_hosts.add(profiles);
        }
        let validity = Duration::from_secs(answer["validityPeriod"].as_u64().unwrap_or(0)).min(LONGEST_VALIDITY);
        // An empty result is not kept: the producer may be about to register.
        let (fresh, usable) =
            if candidates.is_empty() { Default::default() } else { cacheable(reply.headers(), validity) };
        let now = Instant::now();
        let result = SearchResult::answered(query, candidates, reply.body(), profiles);
        Ok(Fetched { value: Arc::new(result), fresh_until: now + fresh, usable_until: now + usable })
    }
}

/// The key of a result that holds for one SUPI only.
fn with_supi(mut key: Vec<u8>, supi: &str) -> Vec<u8> {
    key.extend(supi.as_bytes());
    key
}

/// The producers that need no NRF to be found: NRFs themselves, and those of Model A.
fn configured(config: &NodeConfig, query: &Query) -> Option<Vec<Arc<Candidate>>> {
    let routing = &config.routing;
    if query.target_type == NfType::NRF {
        let scheme = if config.tls { "https" } else { "http" };
        let remote_nrf = query.other_plmn.and_then(|plmn| format!("{scheme}://nrf.{}", plmn.domain()).parse().ok());
        let roots: Vec<ApiRoot> = remote_nrf.map_or_else(|| routing.nrfs.clone(), |root| vec![root]);
        let candidate = |(rank, root): (usize, ApiRoot)| {
            let instance = config
                .directory
                .at(&root)
                .map_or_else(|| NfInstanceId::of_fqdn(root.authority().as_str()), |nrf| nrf.instance_id);
            Arc::new(Candidate { priority: rank as u16, ..Candidate::configured(config, instance, root, None) })
        };
        return Some(roots.into_iter().enumerate().map(candidate).collect());
    }
    let plmn = query.other_plmn.unwrap_or(config.plmn);
    let producers = routing.producers.iter().filter(|producer| {
        producer.nf_type == query.target_type
            && producer.plmn.same_network(plmn)
            && query.get("target-nf-instance-id").is_none_or(|id| id.parse() == Ok(producer.instance_id))
            && query.get("target-nf-set-id").is_none_or(|set| set.parse().ok() == producer.set)
    });
    let candidates = producers
        .map(|it| Arc::new(Candidate::configured(config, it.instance_id, it.api_root.clone(), it.set.clone())));
    (routing.model == Model::A && !config.nf_type.is_proxy()).then(|| candidates.collect())
}

/// How long a result is fresh, and how long it may stand in, as Cache-Control and Age allow.
fn cacheable(headers: &HeaderMap, validity: Duration) -> (Duration, Duration) {
    let seconds = |text: &str| text.trim().parse().ok().map(Duration::from_secs);
    let directives = header_text(headers, CACHE_CONTROL).unwrap_or_default().to_ascii_lowercase();
    let has = |wanted: &str| directives.split(',').any(|directive| directive.trim() == wanted);
    let max_age = directives.split(',').find_map(|directive| seconds(directive.trim().strip_prefix("max-age=")?));
    let age = header_text(headers, AGE).and_then(seconds).unwrap_or_default();
    let fresh = max_age.map_or(validity, |max_age| max_age.min(validity)).saturating_sub(age);
    if has("no-store") || has("no-cache") {
        Default::default()
    } else {
        (fresh, if has("must-revalidate") { fresh } else { OUTAGE })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cache_control_and_age_shorten_a_results_life() {
        for (directives, expected) in [
            ("max-age=600", (55, OUTAGE.as_secs())),
            ("Max-Age=20, must-revalidate", (15, 15)),
            ("no-store", (0, 0)),
            ("no-cache", (0, 0)),
        ] {
            let headers = HeaderMap::from_iter([(CACHE_CONTROL, directives.parse().unwrap()), (AGE, 5.into())]);
            let (fresh, usable) = cacheable(&headers, Duration::from_secs(60));
            assert_eq!((fresh.as_secs(), usable.as_secs()), expected, "{directives}");
        }
    }
}
