//! One search: who matches, in what order, and the SearchResult that says so (TS 29.510 6.2.6.2.2).

use std::{fmt::Write, sync::Arc};

use serde_json::{Map, Value};

use super::{
    matching::{GuamiRole, Mismatch, check},
    query::Query,
};
use crate::{
    profile::{Chosen, Denial, Profile, Status, View},
    registry::Registry,
};

/// Nnrf_NFDiscovery's Query-Params-Ext1 and Service-Map (TS 29.510 6.2.9).
pub(crate) const FEATURES: &str = "22";

/// How many left-out candidates one search explains.
const MOST_EXPLAINED: usize = 16;

/// An empty result is not worth remembering: the NF that is wanted may be just starting.
const EMPTY_VALIDITY: u32 = 1;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Match<'a> {
    pub(crate) profile: &'a Arc<Profile>,
    services: Chosen,
    missed: Missed,
}

/// The preferences that a match does not meet, the weightiest first.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Missed {
    instance: bool,
    locality: bool,
    version: bool,
}

pub(crate) struct Search<'a> {
    registry: &'a Registry,
    pub(super) query: &'a Query,
    role: GuamiRole,
    /// The best first, as far as they can be shown or explained.
    pub(crate) matches: Vec<Match<'a>>,
}

/// A SearchResult as JSON.
pub(crate) struct Answer {
    pub(crate) body: String,
    pub(crate) validity: u32,
    /// How many of the matches it holds.
    pub(crate) shown: usize,
}

impl<'a> Search<'a> {
    pub(crate) fn new(registry: &'a Registry, query: &'a Query) -> Self {
        Self::among(registry, query, &registry.candidates(query))
    }

    /// Searches given candidates, which are of the target's type.
    pub(super) fn among(registry: &'a Registry, query: &'a Query, candidates: &[&'a Arc<Profile>]) -> Self {
        let matching = |role| -> Vec<_> {
            let matched = |profile: &&'a Arc<Profile>| {
                let services = check(profile, query, role).ok()?;
                Some(Match { profile, services, missed: Missed::by(profile, services, query) })
            };
            candidates.iter().filter_map(matched).collect()
        };
        let mut search = Self { registry, query, role: GuamiRole::Served, matches: matching(GuamiRole::Served) };
        if let Some(guami) = query.factors.guami.filter(|_| search.matches.is_empty()) {
            let holders = || registry.holders_of(&query.target, guami);
            if !holders().any(|holder| holder.status == Status::Registered) {
                let has_failed = holders().any(|holder| holder.status == Status::Suspended);
                search.role = if has_failed { GuamiRole::BackupForFailed } else { GuamiRole::BackupForRemoved };
                search.matches = matching(search.role);
            }
        }
        let rank = |it: &Match| (it.missed, it.profile.priority(), it.profile.id);
        let ranked = search.matches.len().min(query.most_profiles().saturating_add(MOST_EXPLAINED));
        if ranked < search.matches.len() {
            search.matches.select_nth_unstable_by_key(ranked, rank);
        }
        search.matches[..ranked].sort_unstable_by_key(rank);
        search
    }

    pub(crate) fn answer(&self, validity: u32) -> Answer {
        let Self { query, matches, .. } = self;
        let wanted = &matches[..matches.len().min(query.most_profiles())];
        let is_mixed = wanted.first().zip(wanted.last()).is_some_and(|(best, worst)| best.missed != worst.missed);
        // Room for the attributes around the profiles.
        let room =
            query.max_bytes.saturating_sub(400 + query.ignored.iter().map(|name| 6 * name.len() + 3).sum::<usize>());
        let expected: usize = wanted.iter().take(256).map(|it| it.profile.json.len()).sum();
        let mut body = String::with_capacity(expected.min(room) + 256);
        body.push_str("{\"nfInstances\":[");

        let specific = query.factors.plmn_slices.iter().map(|(_, slice)| *slice);
        let mut slices: Vec<_> = query.factors.slices.iter().copied().chain(specific).collect();
        slices.sort_unstable();
        slices.dedup();
        let mut view =
            View { service_map: query.service_map, abroad: query.requester.abroad, slices: &slices, ..View::default() };
        let (mut shown, mut demotion, mut worst) = (0, 0, 0_u16);
        for (at, it) in wanted.iter().enumerate() {
            // Each lesser group of matches starts behind all of the group before it.
            if is_mixed {
                if at > 0 && wanted[at - 1].missed != it.missed {
                    demotion = worst.saturating_add(1);
                }
                worst = worst.max(it.profile.worst_priority(it.services).saturating_add(demotion));
                view.demotion = Some(demotion);
            }
            let before = body.len();
            if at > 0 {
                body.push(',');
            }
            view.services = it.services;
            it.profile.write(&mut body, &view);
            if body.len() > room {
                body.truncate(before);
                break;
            }
            shown += 1;
        }

        let validity = if shown == 0 { EMPTY_VALIDITY } else { validity };
        let _ = write!(body, r#"],"validityPeriod":{validity},"nrfSupportedFeatures":"{FEATURES}""#);
        for (name, value) in self.remarks(shown, is_mixed) {
            let _ = write!(body, r#","{name}":{value}"#);
        }
        body.push('}');
        Answer { body, validity, shown }
    }

    /// The optional attributes of the result; usually none.
    fn remarks(&self, shown: usize, is_mixed: bool) -> Vec<(&'static str, Value)> {
        let Self { query, matches, .. } = self;
        let mut remarks = Vec::new();
        if shown < matches.len() {
            remarks.push(("numNfInstComplete", matches.len().into()));
        }
        if is_mixed {
            remarks.push(("alteredPriorityInd", true.into()));
        }
        let any = |holds: fn(Missed) -> bool| Value::from(matches.iter().take(shown).any(|it| holds(it.missed)));
        let mut preferred = Vec::new();
        if query.preferences.locality.is_some() {
            preferred.push(("preferredLocalityMatchInd", any(|missed| !missed.locality)));
            preferred.push(("otherLocalityInd", any(|missed| missed.locality)));
        }
        if !query.preferences.versions.is_empty() {
            preferred.push(("preferredApiVersionsMatchInd", any(|missed| !missed.version)));
            preferred.push(("otherApiVersionsInd", any(|missed| missed.version)));
        }
        if !preferred.is_empty() {
            let preferred: Map<_, _> = preferred.into_iter().map(|(name, value)| (name.to_owned(), value)).collect();
            remarks.push(("preferredSearch", preferred.into()));
        }
        if !query.ignored.is_empty() {
            remarks.push(("ignoredQueryParams", query.ignored.clone().into()));
        }
        if matches.is_empty() {
            remarks.push(("noProfileMatchInfo", serde_json::json!({ "reason": self.reason_for_no_match() })));
        }
        remarks
    }

    /// A NoProfileMatchReason: specific only where the nearest candidates agree on it.
    fn reason_for_no_match(&self) -> &'static str {
        let candidates = self.registry.candidates(self.query);
        let mut reasons = candidates.iter().map(|profile| match check(profile, self.query, self.role) {
            Err(Mismatch::Status(Status::Suspended)) => "TARGET_NF_SUSPENDED",
            Err(Mismatch::Status(Status::Undiscoverable)) => "TARGET_NF_UNDISCOVERABLE",
            Err(Mismatch::Denied(Denial::Plmn)) => "REQUESTER_PLMN_NOT_ALLOWED",
            _ => "UNSPECIFIED",
        });
        reasons
            .next()
            .filter(|first| *first != "UNSPECIFIED" && reasons.all(|other| other == *first))
            .unwrap_or("UNSPECIFIED")
    }

    /// Why some profiles of the target's type are not among the first `shown` matches: the near
    /// misses first. Also how many more there are.
    pub(crate) fn left_out(&self, shown: usize) -> (Vec<(Arc<Profile>, Mismatch)>, usize) {
        let Self { registry, query, role, matches } = self;
        let total = registry.count_of(&query.target).saturating_sub(shown);
        let cut = if shown == query.limit { Mismatch::Limit } else { Mismatch::Payload };
        let mut explained: Vec<_> =
            matches.iter().skip(shown).take(MOST_EXPLAINED).map(|it| (it.profile.clone(), cut)).collect();
        if explained.len() < total.min(MOST_EXPLAINED) {
            for profile in registry.candidates(query).into_iter().chain(registry.of_type(&query.target)) {
                if explained.len() == total.min(MOST_EXPLAINED) {
                    break;
                }
                if let Err(mismatch) = check(profile, query, *role)
                    && !explained.iter().any(|(other, _)| other.id == profile.id)
                {
                    explained.push((profile.clone(), mismatch));
                }
            }
        }
        let more = total.saturating_sub(explained.len());
        (explained, more)
    }
}

impl Missed {
    fn by(profile: &Profile, services: Chosen, query: &Query) -> Self {
        let preferences = &query.preferences;
        let version = preferences.versions.iter().any(|(name, indication)| {
            let mut named = services.of(profile).filter(|service| service.name == *name).peekable();
            named.peek().is_some() && !named.flat_map(|it| &it.versions).any(|version| indication.admits(*version))
        });
        Self {
            instance: !preferences.instances.is_empty() && !preferences.instances.contains(&profile.id),
            locality: preferences.locality.is_some() && preferences.locality != profile.locality,
            version,
        }
    }
}
