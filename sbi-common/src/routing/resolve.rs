//! Resolving the target: the one that a request names, or a producer that is found and selected
//! (6.10.3, 6.10.5).

use std::{collections::BTreeSet, sync::Arc, time::Duration};

use tokio::time::{Instant, timeout, timeout_at};

use super::{
    allow,
    attempts::{Attempts, Destination},
    reason::RoutingReason,
    request::RoutedRequest,
};
use crate::{
    Cause, Problem,
    client::{Client, Discovery},
    headers::{Callback, RoutingBinding, SelectionInfo},
    ids::NfType,
    message::Marks,
    nrf::{Discoverer, SearchResult, Source},
    overload::RequestScope,
    random::Random,
    retry::{Failure, FailureKind},
    selection::{self, Candidate, Criteria, NoChoice},
};

/// A request that can do without its target's profile waits no longer for it.
const PROFILE_WAIT: Duration = Duration::from_millis(250);

#[derive(Clone, Copy)]
pub(super) struct Resolver<'a> {
    pub discoverer: &'a Discoverer,
    /// For what it knows of the producers' health and load.
    pub client: &'a Client,
    pub random: &'a Random,
}

impl Resolver<'_> {
    /// The destination of the first attempt.
    pub(super) async fn resolve(
        self,
        request: &RoutedRequest<'_>,
        attempts: &mut Attempts,
    ) -> Result<Destination, Problem> {
        let mut named = Destination { root: request.target.clone(), ..Destination::default() };
        let Some(target) = &request.target else {
            return if request.is_selected_here() { self.select(request, attempts, None).await } else { Ok(named) };
        };
        // This is no retry, so no-retries does not forbid it (5.2.3.3.13).
        let is_excluded = request.config.mechanisms.reselection
            && request.is_selected_here()
            && request.header::<SelectionInfo>(Marks::SELECTION_INFO)?.is_some_and(|info| info.is_reselection());
        if !is_excluded && !request.may_reselect() {
            return Ok(named);
        }
        let now = Instant::now();
        let known = self.discoverer.cached(&request.discovery_factors(request.binding()?.as_ref()), now);
        named.is_last = known.is_some_and(|(result, _)| result.candidates.iter().all(|one| one.root == *target));
        let kind = if is_excluded {
            FailureKind::Excluded
        } else if self.client.upstreams.is_set_aside(target, request.service(), now) {
            FailureKind::SetAside
        } else {
            return Ok(named);
        };
        let failure = Failure { node: request.name_at(target), kind };
        if is_excluded {
            attempts.history_mut().tried.push(failure.node.clone());
            attempts.history_mut().reached.push(failure.node.clone());
        }
        match Box::pin(self.select(request, attempts, Some(&failure))).await {
            Ok(other) if other.root.as_ref().is_some_and(|root| request.name_at(root) != failure.node) => {
                attempts.note_reselection(request, &named, &failure.kind);
                Ok(other)
            }
            Err(problem) if is_excluded => Err(problem),
            // Nothing better is known, so the target gets its chance after all.
            _ => {
                attempts.reasons.clear();
                Ok(named)
            }
        }
    }

    /// Selects a producer that has not been tried. `after` is what went wrong with the last.
    pub(super) async fn select(
        self,
        request: &RoutedRequest<'_>,
        attempts: &mut Attempts,
        after: Option<&Failure>,
    ) -> Result<Destination, Problem> {
        let binding = request.binding()?;
        let binding = binding.as_ref();
        let result = self.discover(request, binding, attempts).await?;
        let (none_left, failure) = match (self.select_among(&result, request, binding, attempts, after), after) {
            (Err(none_left), Some(failure)) => (none_left, failure),
            (outcome, _) => return outcome,
        };
        // A request for one instance may go to those that its profile says can stand in for it (6.10.5.1, 6.12.4).
        if binding.is_none() && request.config.mechanisms.binding && result.query.get("target-nf-instance-id").is_some()
        {
            let Some(implied) = result.candidates.first().and_then(|named| named.binding.as_ref()) else {
                return Err(none_left);
            };
            let wider = self.discover(request, Some(implied), attempts).await?;
            return self.select_among(&wider, request, Some(implied), attempts, after);
        }
        if !matches!(failure.kind, FailureKind::Unreachable(_)) {
            return Err(none_left);
        }
        // A result for another SUPI lacks the producers that serve this one and not that.
        let factors = request.discovery_factors(binding);
        match timeout_at(request.deadline, Box::pin(self.discoverer.find_exactly(&factors, &result))).await {
            Ok(Some(exact)) => self.select_among(&exact, request, binding, attempts, after),
            _ => Err(none_left),
        }
    }

    fn select_among(
        self,
        result: &Arc<SearchResult>,
        request: &RoutedRequest<'_>,
        binding: Option<&RoutingBinding>,
        attempts: &mut Attempts,
        after: Option<&Failure>,
    ) -> Result<Destination, Problem> {
        let exclusions = request.header::<SelectionInfo>(Marks::SELECTION_INFO)?;
        let criteria = Criteria {
            binding,
            api_version: request.api.map(|api| api.version),
            exclusions: exclusions.as_ref(),
            avoids_busy: after.is_some_and(|failure| failure.kind.is_overload()),
        };
        let is_off_the_list =
            |candidate: &Candidate| request.is_relayed() && allow::is_off_the_list(request.config, &candidate.root);
        let is_ruled_out = |candidate: &Candidate| attempts.rules_out(candidate) || is_off_the_list(candidate);
        let peers = self.client.peer_states(request.scope(None), Instant::now());
        let choice =
            selection::select(&result.candidates, &criteria, is_ruled_out, &peers, |bound| self.random.below(bound));
        let choice = choice.map_err(|why| match why {
            NoChoice::NoneLeft => {
                match result.candidates.iter().find(|one| is_off_the_list(one) && !attempts.rules_out(one)) {
                    Some(unlisted) => Problem::new(
                        Cause::NF_DISCOVERY_FAILURE,
                        allow::refusal(request.config, &unlisted.root).detail(),
                    ),
                    None => result.no_match(),
                }
            }
            NoChoice::WrongVersion => wrong_version(result),
        })?;

        let candidate = choice.candidate.clone();
        let mut root = candidate.root.clone();
        let mut path = candidate.path.clone();
        if request.is_callback() && path.is_none() {
            let old_root = request.target.as_ref().unwrap_or(&root);
            let bound_prefix = binding.and_then(|binding| binding.callback_uri_prefix.clone());
            let old_prefix = bound_prefix.or_else(|| request.request_info().callback_uri_prefix);
            let kind = request
                .header::<Callback>(Marks::CALLBACK)
                .ok()
                .flatten()
                .map(|callback| callback.kind)
                .unwrap_or_default();
            let (new_root, new_path) = candidate
                .take_over(&kind, old_root, old_prefix.as_deref(), request.path.as_str())
                .ok_or_else(|| result.no_match())?;
            root = new_root;
            path = Some(new_path);
        }
        let is_last = choice.among == 1;
        // That a node went to its only NRF needs no explaining.
        if after.is_some() || result.candidates.len() > 1 || result.query.target_type != NfType::NRF {
            attempts.reasons.push(RoutingReason::Chose { choice, after: after.cloned() });
        }
        Ok(Destination {
            root: Some(root),
            path,
            candidate: Some(candidate),
            redirected_to: None,
            is_chosen: true,
            is_last,
            found_in: Some(result.clone()),
        })
    }

    pub(super) async fn discover(
        self,
        request: &RoutedRequest<'_>,
        binding: Option<&RoutingBinding>,
        attempts: &mut Attempts,
    ) -> Result<Arc<SearchResult>, Problem> {
        let factors = request.discovery_factors(binding);
        let (result, source) = match self.discoverer.cached(&factors, Instant::now()) {
            Some(cached) => cached,
            None => timeout_at(request.deadline, Box::pin(self.discoverer.find(&factors)))
                .await
                .unwrap_or_else(|_| Err(Problem::new(Cause::NRF_NOT_REACHABLE, "the NRF did not answer in time")))?,
        };
        if source == Source::Stale {
            attempts.reasons.push(RoutingReason::StaleDiscovery);
        }
        Ok(result)
    }

    /// What the NRF has for a target that the request only names, if it tells in good time.
    pub(super) async fn profile_of(self, request: &RoutedRequest<'_>, named: &Destination) -> Option<Arc<Candidate>> {
        // Looking for an NRF would need the NRF.
        request.service().filter(|service| !service.starts_with("nnrf-"))?;
        let name = request.name_at(named.root.as_ref()?);
        let found = timeout(PROFILE_WAIT, self.discover(request, None, &mut Attempts::default())).await;
        found.ok()?.ok()?.candidates.iter().find(|candidate| candidate.name == name).cloned()
    }

    /// Every producer that matches, in the order that one request might try them. None at all is an error.
    pub(super) async fn rank(self, discovery: &Discovery) -> Result<Vec<Arc<Candidate>>, Problem> {
        let result = self.discoverer.discover(discovery).await?;
        let peers = self.client.peer_states(RequestScope::default(), Instant::now());
        let ranked = selection::rank(&result.candidates, &peers, |bound| self.random.below(bound));
        if ranked.is_empty() { Err(result.no_match()) } else { Ok(ranked) }
    }
}

fn wrong_version(result: &SearchResult) -> Problem {
    let versions: BTreeSet<_> = result.candidates.iter().flat_map(|one| &one.versions).collect();
    let versions: Vec<_> = versions.into_iter().map(|version| format!("v{version}")).collect();
    Problem::new(Cause::INVALID_API, format!("the producers that match offer only {}", versions.join(", ")))
        .with("supportedApiVersions", versions)
}
