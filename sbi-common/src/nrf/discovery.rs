//! NFDiscover, and the cache of its results (TS 29.510 5.3.2.2).

use std::{ops::RangeInclusive, sync::Arc, time::Duration};

use bytes::Bytes;
use futures_util::future::BoxFuture;
use http::{
    HeaderMap, Method,
    header::{AGE, CACHE_CONTROL},
};
use serde_json::Value;
use tokio::time::Instant;

use super::{Query, Wanted, request, send};
use crate::{
    Cause, Discovery, Node, Problem,
    cache::{Cache, Fetched, Source},
    ids::{ApiRoot, NfInstanceId, NfType},
    message::header_text,
    routing::{Candidate, Model},
};

const RESULTS: usize = 2048;
const LONGEST_SUPI: usize = 260;
/// However long the NRF allows, a result is renewed after this, in case a notification was lost.
const LONGEST_VALIDITY: Duration = Duration::from_secs(300);
/// How long a result stands in while the NRF is down.
const OUTAGE: Duration = Duration::from_secs(24 * 3600);

/// The producers that a query found.
#[derive(Debug)]
pub(crate) struct Found {
    pub query: Query,
    pub candidates: Vec<Arc<Candidate>>,
    /// Whether the NRF was asked about one SUPI.
    is_by_supi: bool,
    /// The SearchResult; empty if the producers are configured.
    body: Bytes,
    /// If every producer lists the IMSIs that it serves: those lists.
    imsis: Option<Vec<Vec<RangeInclusive<u64>>>>,
}

impl Found {
    /// Whether the result also answers the same query for another SUPI, because each of its
    /// producers serves that one too (TS 29.510 5.3.2.2.1).
    fn covers(&self, supi: &str) -> bool {
        if !self.is_by_supi || self.query.get("supi") == Some(supi) {
            return true;
        }
        let imsi =
            supi.strip_prefix("imsi-").filter(|digits| digits.len() == 15).and_then(|digits| digits.parse().ok());
        let serves = |ranges: &Vec<RangeInclusive<u64>>| {
            imsi.is_some_and(|imsi| ranges.iter().any(|range| range.contains(&imsi)))
        };
        self.imsis.as_ref().is_some_and(|producers| !producers.is_empty() && producers.iter().all(serves))
    }
}

/// Results, by requester and query.
pub(crate) struct Discoveries(Cache<Vec<u8>, Arc<Found>>);

impl Default for Discoveries {
    fn default() -> Self {
        Self(Cache::new(RESULTS))
    }
}

impl Discoveries {
    /// The result, if the cache has it: the path that nearly every request takes.
    pub(crate) fn cached(&self, wanted: &Wanted<'_>, now: Instant) -> Option<(Arc<Found>, Source)> {
        let mut key = wanted.key();
        let general = self.0.fresh(&key, now);
        let is_for_all = general.as_ref().is_some_and(|(found, _)| !found.is_by_supi);
        let Some(supi) = (!is_for_all).then(|| wanted.supi()).flatten() else { return general };
        general.filter(|(found, _)| found.covers(supi)).or_else(|| {
            key.extend(supi.as_bytes());
            self.0.fresh(&key, now)
        })
    }

    pub(crate) async fn find(&self, node: &Node, wanted: &Wanted<'_>) -> Result<(Arc<Found>, Source), Problem> {
        let (query, general, now) = (Query::new(wanted, node.config())?, wanted.key(), Instant::now());
        if let Some(candidates) = configured(node, &query) {
            let found = Arc::new(Found { query, candidates, is_by_supi: false, body: Bytes::new(), imsis: None });
            self.0.insert(
                &general,
                Fetched { value: found.clone(), fresh_until: now + OUTAGE, usable_until: now + OUTAGE },
            );
            return Ok((found, Source::Cache));
        }
        if !node.config().mechanisms.discovery_cache {
            return fetch(node, query).await.map(|fetched| (fetched.value, Source::Fetched));
        }
        // A type that may be made up takes a subscription only once the NRF has shown that it is not.
        let (nf_type, is_local) = (query.target_type.clone(), query.abroad.is_none() && query.nrf.is_none());
        if is_local && nf_type.is_common() {
            node.router().watches.watch(node, &nf_type).await;
        }
        let (found, source) = self.look_up(node, wanted, query, general).await?;
        if is_local && !found.candidates.is_empty() {
            node.router().watches.watch(node, &nf_type).await;
        }
        Ok((found, source))
    }

    /// The result for the very SUPI that is wanted, if `shared` was fetched for another.
    pub(crate) async fn find_exactly(&self, node: &Node, wanted: &Wanted<'_>, shared: &Found) -> Option<Arc<Found>> {
        let supi = wanted.supi().filter(|supi| shared.is_by_supi && shared.query.get("supi") != Some(supi))?;
        let (key, query) = ([&wanted.key(), supi.as_bytes()].concat(), Query::new(wanted, node.config()).ok()?);
        self.0.get(&key, fetch(node, query)).await.ok().map(|(found, _)| found)
    }

    async fn look_up(
        &self,
        node: &Node,
        wanted: &Wanted<'_>,
        query: Query,
        general: Vec<u8>,
    ) -> Result<(Arc<Found>, Source), Problem> {
        let Some(supi) = wanted.supi() else { return self.0.get(&general, fetch(node, query)).await };
        if supi.len() > LONGEST_SUPI {
            return fetch(node, query).await.map(|fetched| (fetched.value, Source::Fetched));
        }
        // The entry without the SUPI holds the latest result, and serves every SUPI that it covers.
        if self.0.usable(&general, Instant::now()).is_none_or(|found| found.covers(supi) || found.candidates.is_empty())
        {
            match self.0.get(&general, fetch(node, query.clone())).await {
                Ok((found, source)) if found.covers(supi) => return Ok((found, source)),
                Err(problem) if problem.status().is_server_error() => return Err(problem),
                // The answer, or the refusal, may have been about another request's SUPI.
                _ => {}
            }
        }
        self.0.get(&[&general, supi.as_bytes()].concat(), fetch(node, query)).await
    }

    /// Makes results due for renewal: those for a type, or those with an instance.
    pub(super) fn expire(&self, nf_type: Option<&NfType>, instance: Option<NfInstanceId>) {
        self.0.expire(|found| {
            nf_type == Some(&found.query.target_type)
                || found.candidates.iter().any(|one| Some(one.instance) == instance)
        });
    }
}

/// The producers that need no NRF to be found: NRFs themselves, and those of Model A.
fn configured(node: &Node, query: &Query) -> Option<Vec<Arc<Candidate>>> {
    let (config, routing) = (node.config(), &node.config().routing);
    if query.target_type == NfType::NRF {
        let scheme = if config.tls { "https" } else { "http" };
        let abroad = query.abroad.and_then(|plmn| format!("{scheme}://nrf.{}", plmn.domain()).parse().ok());
        let roots: Vec<ApiRoot> = abroad.map_or_else(|| routing.nrfs.clone(), |root| vec![root]);
        let candidate = |(rank, root): (usize, ApiRoot)| {
            let instance = config
                .directory
                .at(&root)
                .map_or_else(|| NfInstanceId::of_fqdn(root.authority().as_str()), |nrf| nrf.instance_id);
            Arc::new(Candidate { priority: rank as u16, ..Candidate::configured(config, instance, root, None) })
        };
        return Some(roots.into_iter().enumerate().map(candidate).collect());
    }
    let plmn = query.abroad.unwrap_or(config.plmn);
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

async fn fetch(node: &Node, query: Query) -> Result<Fetched<Arc<Found>>, Problem> {
    let named = query.named_nrf(|nrf| &nrf.discovery)?;
    if let Some(named) = &named {
        crate::routing::check_allowed(node, named).await?;
    }
    let reply = send(request(node, named.as_ref(), Method::GET, &query.path())).await?;
    let status = reply.status();
    let reply = reply.ok().map_err(|refusal| match status.as_u16() {
        429 | 500.. => Problem::new(Cause::NF_DISCOVERY_ERROR, format!("the NRF failed the discovery: {refusal}")),
        _ => refusal,
    })?;
    let result: Value = reply.json().map_err(|problem| Problem::new(Cause::NF_DISCOVERY_ERROR, problem.detail()))?;
    let profiles = result["nfInstances"].as_array().map(Vec::as_slice).unwrap_or_default();
    let candidates: Vec<_> = profiles
        .iter()
        .flat_map(|profile| Candidate::of_profile(node.config(), profile, &query))
        .map(Arc::new)
        .collect();
    if named.is_none() {
        node.router().registered.add(profiles);
    }
    // An empty result is not kept: the producer may be about to register.
    let validity = Duration::from_secs(result["validityPeriod"].as_u64().unwrap_or(0)).min(LONGEST_VALIDITY);
    let (validity, outage) =
        if candidates.is_empty() { Default::default() } else { cacheable(reply.headers(), validity) };
    let found = Found {
        is_by_supi: query.get("supi").is_some(),
        query,
        candidates,
        body: Bytes::copy_from_slice(reply.body()),
        imsis: profiles.iter().map(imsi_ranges).collect(),
    };
    Ok(Fetched {
        value: Arc::new(found),
        fresh_until: Instant::now() + validity,
        usable_until: Instant::now() + outage,
    })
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

/// The numeric `supiRanges` of a profile's `udmInfo` and the like, if it has any.
fn imsi_ranges(profile: &Value) -> Option<Vec<RangeInclusive<u64>>> {
    let infos = profile.as_object()?.iter().filter(|(name, _)| name.ends_with("Info"));
    let ranges = infos.filter_map(|(_, info)| info["supiRanges"].as_array()).flatten();
    let bound = |bound: &Value| bound.as_str().filter(|digits| digits.len() == 15)?.parse().ok();
    let ranges: Vec<_> = ranges.filter_map(|range| Some(bound(&range["start"])?..=bound(&range["end"])?)).collect();
    (!ranges.is_empty()).then_some(ranges)
}

fn headers_of(node: &Node, discovery: &Discovery) -> Result<HeaderMap, Problem> {
    let mut headers = HeaderMap::new();
    discovery.write(node.config(), &mut headers).map(|()| headers)
}

fn own<'a>(headers: &'a HeaderMap) -> Wanted<'a> {
    Wanted { headers, service: None, binding: None, plmn: None, consumer: None }
}

/// Asks the NRF, for the load that it knows now.
pub(crate) async fn discover_afresh(node: &Node, discovery: &Discovery) -> Result<Vec<Arc<Candidate>>, Problem> {
    let query = Query::new(&own(&headers_of(node, discovery)?), node.config())?;
    Ok(fetch(node, query).await?.value.candidates.clone())
}

impl Node {
    /// The NF profiles that match, from the NRF or the cache. Model A has none.
    pub async fn discover(&self, discovery: &Discovery) -> Result<Vec<Value>, Problem> {
        let mut result: Value = serde_json::from_slice(&self.found(discovery).await?.body).unwrap_or_default();
        Ok(result.get_mut("nfInstances").and_then(Value::as_array_mut).map(std::mem::take).unwrap_or_default())
    }

    /// The apiRoots and instance ids of the producers that match, in the order that a request would
    /// try them. None at all is 400 NF_DISCOVERY_FAILURE.
    pub async fn select(&self, discovery: &Discovery) -> Result<Vec<(ApiRoot, Option<NfInstanceId>)>, Problem> {
        let found = self.found(discovery).await?;
        let ranked = crate::routing::rank(self, &found)?;
        Ok(ranked.iter().map(|candidate| (candidate.root.clone(), Some(candidate.instance))).collect())
    }

    pub(crate) fn found<'a>(&'a self, discovery: &'a Discovery) -> BoxFuture<'a, Result<Arc<Found>, Problem>> {
        Box::pin(async move {
            let (headers, discoveries) = (headers_of(self, discovery)?, &self.router().discoveries);
            match discoveries.cached(&own(&headers), Instant::now()) {
                Some((found, _)) => Ok(found),
                None => Ok(discoveries.find(self, &own(&headers)).await?.0),
            }
        })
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
