//! Whom a trip aims at: the target that its request names, or a producer that it finds (6.10.3, 6.10.5).

use std::sync::Arc;

use tokio::time::{Instant, timeout_at};

use super::{
    Candidate, Model,
    select::{Standing, Tier, nothing_found, pick},
    trip::{Aim, Trip},
    why::{Choice, Miss, Setback, Why},
};
use crate::{
    Cause, Problem,
    cache::Source,
    headers::{RoutingBinding, SelectionInfo},
    ids::ApiRoot,
    message::Marks,
    nrf::{Found, Wanted},
    server::Peer,
};

impl Trip<'_> {
    pub(super) async fn first_aim(&mut self) -> Result<Aim, Problem> {
        let mut named = Aim { root: self.target.clone(), ..Aim::default() };
        let Some(target) = self.target.clone() else {
            return if self.selects() { self.select(None).await } else { Ok(named) };
        };
        // This is no retry, so no-retries does not forbid it (5.2.3.3.13).
        let is_excluded = self.knows_alternatives()
            && self.header::<SelectionInfo>(Marks::SELECTION_INFO)?.is_some_and(|info| info.is_reselection());
        if !is_excluded && !self.may_reselect() {
            return Ok(named);
        }
        let known = self.node.router().discoveries.cached(&self.wanted(self.binding()?.as_ref()), Instant::now());
        named.is_last = known.is_some_and(|(found, _)| found.candidates.iter().all(|one| one.root == target));
        let upstream = self.node.router().pool.known(&target);
        let setback = if is_excluded {
            Setback::Excluded
        } else if upstream.is_some_and(|upstream| upstream.is_set_aside(Instant::now())) {
            Setback::SetAside
        } else {
            return Ok(named);
        };
        let name = self.name_of(&target);
        if is_excluded {
            self.history().tried.push(name.clone());
        }
        let miss = Miss { name, setback };
        match Box::pin(self.select(Some(miss.clone()))).await {
            Ok(other) if other.root.as_ref().is_some_and(|root| self.name_of(root) != miss.name) => {
                self.explain_move(&named, &miss);
                Ok(other)
            }
            Err(problem) if is_excluded => Err(problem),
            // Nothing better is known, so the target gets its chance after all.
            _ => {
                self.reasons.clear();
                Ok(named)
            }
        }
    }

    /// Chooses a producer that has not been tried. `after` is what went wrong with the last.
    pub(super) async fn select(&mut self, after: Option<Miss>) -> Result<Aim, Problem> {
        let binding = self.binding()?;
        let found = self.discover(binding.as_ref()).await?;
        let is_unreachable = matches!(after, Some(Miss { setback: Setback::Unreachable(_), .. }));
        let none = match self.select_among(&found, binding.as_ref(), after.clone()) {
            Err(none) if is_unreachable => none,
            outcome => return outcome,
        };
        // A result for another SUPI lacks the producers that serve this one and not that.
        let (wanted, discoveries) = (self.wanted(binding.as_ref()), &self.node.router().discoveries);
        match timeout_at(self.deadline, Box::pin(discoveries.find_exactly(self.node, &wanted, &found))).await {
            Ok(Some(exact)) => self.select_among(&exact, binding.as_ref(), after),
            _ => Err(none),
        }
    }

    fn select_among(
        &mut self,
        found: &Arc<Found>,
        binding: Option<&RoutingBinding>,
        after: Option<Miss>,
    ) -> Result<Aim, Problem> {
        let (node, now, exclusions) = (self.node, Instant::now(), self.header::<SelectionInfo>(Marks::SELECTION_INFO)?);
        let version = self.api().map(|api| api.version);
        let has_version =
            |one: &Candidate| version.is_none_or(|version| one.versions.is_empty() || one.versions.contains(&version));
        let topic = self.topic(None);
        // What one producer cannot take goes only where there is no sign of overload (5.2.8, 6.4.3.5.1).
        let avoids_busy = after.as_ref().is_some_and(|miss| match miss.setback {
            Setback::Rejected(status, _) => status != 500,
            Setback::Withheld(_) => true,
            _ => false,
        });
        let is_busy = |one: &Candidate| {
            node.router().pool.known(&one.root).is_some_and(|upstream| upstream.is_busy(now))
                || node.router().outlook.lock().reduction(&one.entities, &topic, now).is_some()
        };
        let is_spent = |one: &Candidate| {
            self.history.as_ref().is_some_and(|past| {
                past.tried.contains(&one.name)
                    || past.services.contains(&one.root)
                    || one.entities.iter().any(|it| past.overloaded.contains(it))
            })
        };
        let standing = |one: &'_ Arc<Candidate>| -> Option<Option<Tier>> {
            let is_out = is_spent(one)
                || exclusions.as_ref().is_some_and(|info| is_excluded(one, info))
                || avoids_busy && is_busy(one)
                || self.options.is_relayed && super::allow::list_allows(node, &one.root) == Some(false);
            (has_version(one) && !is_out)
                .then(|| binding.map_or(Some(None), |binding| Tier::of(one, binding).map(Some)))
                .flatten()
        };
        let standings: Vec<_> = found
            .candidates
            .iter()
            .filter_map(|one| Some(Standing::of(node, one, standing(one)?, &topic, now)))
            .collect();
        let Some((chosen, share)) = pick(&standings, |bound| node.random_below(bound)) else {
            return Err(match found.candidates.iter().any(|one| has_version(one)) || found.candidates.is_empty() {
                true => nothing_found(found),
                false => wrong_version(found),
            });
        };
        let candidate = chosen.candidate.clone();
        let (mut root, mut path) = (candidate.root.clone(), candidate.path.clone());
        if self.marks.has(Marks::CALLBACK) && path.is_none() {
            let (old, prefix) =
                (self.target.as_ref().unwrap_or(&root), binding.and_then(|it| it.callback_uri_prefix.as_deref()));
            let moved = candidate.take_over(old, prefix, self.path.as_str()).ok_or_else(|| nothing_found(found))?;
            (root, path) = (moved.0, Some(moved.1));
        }
        let binding = chosen.rank.tier.zip(binding.map(|binding| binding.level));
        let choice =
            Choice { candidate: candidate.clone(), among: standings.len(), share, load: chosen.load, binding, after };
        if choice.after.is_some() || found.candidates.len() > 1 || found.query.target_type != crate::ids::NfType::NRF {
            self.reasons.push(Why::Chose(choice));
        }
        Ok(Aim {
            root: Some(root),
            path,
            candidate: Some(candidate),
            instance: None,
            is_chosen: true,
            is_last: standings.len() == 1,
            found: Some(found.clone()),
        })
    }

    pub(super) async fn discover(&mut self, binding: Option<&RoutingBinding>) -> Result<Arc<Found>, Problem> {
        let (wanted, discoveries) = (self.wanted(binding), &self.node.router().discoveries);
        let (found, source) = match discoveries.cached(&wanted, Instant::now()) {
            Some(cached) => cached,
            None => timeout_at(self.deadline, Box::pin(discoveries.find(self.node, &wanted)))
                .await
                .unwrap_or_else(|_| Err(Problem::new(Cause::NRF_NOT_REACHABLE, "the NRF did not answer in time")))?,
        };
        if source == Source::Stale {
            self.reasons.push(Why::StaleDiscovery);
        }
        Ok(found)
    }

    pub(super) fn wanted<'b>(&'b self, binding: Option<&'b RoutingBinding>) -> Wanted<'b> {
        let consumer = Peer::of(self.request).filter(|peer| self.options.is_relayed && !peer.is_proxy());
        Wanted {
            headers: self.request.headers(),
            service: self.api().map(|api| api.name),
            binding,
            plmn: self.target.as_ref().and_then(ApiRoot::plmn).filter(|plmn| !plmn.same_network(self.node.plmn())),
            consumer: consumer.and_then(Peer::certificate).map(Arc::as_ref),
        }
    }

    /// Whether this node chooses the producer, and does not leave that to an SCP.
    pub(super) fn selects(&self) -> bool {
        let routing = &self.node.config().routing;
        let delegates = !routing.scps.is_empty() && (self.options.is_relayed || routing.model == Model::D);
        self.options.direct || !delegates && self.route(None).is_none()
    }

    pub(super) fn may_reselect(&self) -> bool {
        !self.marks.has(Marks::RETRY_INFO) && !self.options.pinned && self.knows_alternatives()
    }

    /// Whether this node is the one to find another producer, and has something to go by.
    fn knows_alternatives(&self) -> bool {
        (self.marks.has(Marks::DISCOVERY) || self.marks.has(Marks::ROUTING_BINDING))
            && self.node.config().mechanisms.reselection
            && self.selects()
    }
}

fn is_excluded(candidate: &Candidate, info: &SelectionInfo) -> bool {
    let service = candidate.service_instance.as_deref().unwrap_or_default();
    info.excludes_instance(candidate.instance)
        || candidate.sets.iter().any(|set| info.excludes_set(set))
        || info.excludes_service(candidate.instance, service, &candidate.service_sets)
}

fn wrong_version(found: &Found) -> Problem {
    let versions: std::collections::BTreeSet<_> = found.candidates.iter().flat_map(|one| &one.versions).collect();
    let versions: Vec<_> = versions.into_iter().map(|version| format!("v{version}")).collect();
    Problem::new(Cause::INVALID_API, format!("the producers that match offer only {}", versions.join(", ")))
        .with("supportedApiVersions", versions)
}
