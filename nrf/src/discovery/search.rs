//! One search: who matches, in what order, and the SearchResult that says so (TS 29.510 6.2.6.2.2).

use std::{fmt::Write, sync::Arc};

use serde_json::{Map, Value, json};

use super::matching::{GuamiRole, Mismatch, check};
use crate::{
    features,
    profile::{Denial, Profile, ServiceSelection, Status, View},
    query::{LARGEST_MAX_BYTES, Query, names_and_values},
    registry::Registry,
};

/// How many left-out candidates one search explains.
const MAX_EXPLAINED: usize = 16;

/// Among more NFs of the type than this, a search does not work out which parameters left them all out.
const MAX_DIAGNOSED: usize = 64;

/// An empty result is not worth remembering: the NF that is wanted may be just starting.
const EMPTY_VALIDITY: u32 = 1;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Match<'a> {
    pub(crate) profile: &'a Arc<Profile>,
    services: ServiceSelection,
    unmet: UnmetPreferences,
}

/// The preferences that a match does not meet, the weightiest first.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct UnmetPreferences {
    /// Too large for the result on its own. It goes last, so that it does not hide the others.
    size: bool,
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
pub(crate) struct SearchResult {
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
                Some(Match { profile, services, unmet: UnmetPreferences::by(profile, services, query) })
            };
            candidates.iter().filter_map(matched).collect()
        };
        let mut search = Self { registry, query, role: GuamiRole::Served, matches: matching(GuamiRole::Served) };
        // A backup AMF answers for a GUAMI only while no AMF that serves it is in service.
        if let Some(guami) = query.factors.guami.filter(|_| search.matches.is_empty()) {
            let holders = || registry.holders_of(&query.target, guami);
            if !holders().any(|holder| holder.status == Status::Registered) {
                let has_failed = holders().any(|holder| holder.status == Status::Suspended);
                search.role = if has_failed { GuamiRole::BackupForFailed } else { GuamiRole::BackupForRemoved };
                search.matches = matching(search.role);
            }
        }
        // Sorting every match would cost more than the rest of a search with a small limit.
        let rank = |it: &Match| (it.unmet, it.profile.priority(), it.profile.id);
        let ranked = search.matches.len().min(query.max_profiles().saturating_add(MAX_EXPLAINED));
        if ranked < search.matches.len() {
            search.matches.select_nth_unstable_by_key(ranked, rank);
        }
        search.matches[..ranked].sort_unstable_by_key(rank);
        search
    }

    /// `text` is the query as it was sent.
    pub(crate) fn result(&self, text: &str, validity: u32) -> SearchResult {
        let Self { query, matches, .. } = self;
        let wanted = &matches[..matches.len().min(query.max_profiles())];
        let is_mixed = wanted.first().zip(wanted.last()).is_some_and(|(best, worst)| best.unmet != worst.unmet);
        // A consumer that set no limit is better served by a large result than by an empty one.
        let is_default_too_small = query.max_payload.is_none() && wanted.first().is_some_and(|best| best.unmet.size);
        let room = room_for_profiles(query, if is_default_too_small { LARGEST_MAX_BYTES } else { query.max_bytes() });
        let expected: usize = wanted.iter().take(256).map(|it| it.profile.json.len()).sum();
        let mut body = String::with_capacity(expected.min(room) + 256);
        body.push_str("{\"nfInstances\":[");

        let specific = query.factors.plmn_slices.iter().map(|(_, slice)| *slice);
        let mut slices: Vec<_> = query.factors.slices.iter().copied().chain(specific).collect();
        slices.sort_unstable();
        slices.dedup();
        let mut view = View {
            service_map: query.service_map,
            inter_plmn: query.requester.inter_plmn,
            slices: &slices,
            ..View::default()
        };
        let mut shown = 0;
        let mut priority_offset = 0;
        let mut worst = 0_u16;
        for (at, it) in wanted.iter().enumerate() {
            // Each lesser group of matches starts behind all of the group before it.
            if is_mixed {
                if at > 0 && wanted[at - 1].unmet != it.unmet {
                    priority_offset = worst.saturating_add(1);
                }
                worst = worst.max(it.profile.worst_priority(it.services).saturating_add(priority_offset));
                view.priority_offset = Some(priority_offset);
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
        let _ = write!(body, r#"],"validityPeriod":{validity},"nrfSupportedFeatures":"{}""#, features::DISCOVERY);
        for (name, value) in self.optional_attributes(text, shown, is_mixed) {
            let _ = write!(body, r#","{name}":{value}"#);
        }
        body.push('}');
        SearchResult { body, validity, shown }
    }

    /// The optional attributes of the result; usually none.
    fn optional_attributes(&self, text: &str, shown: usize, is_mixed: bool) -> Vec<(&'static str, Value)> {
        let Self { query, matches, .. } = self;
        let mut attributes = Vec::new();
        if shown < matches.len() {
            attributes.push(("numNfInstComplete", matches.len().into()));
        }
        if is_mixed {
            attributes.push(("alteredPriorityInd", true.into()));
        }
        let any =
            |holds: fn(UnmetPreferences) -> bool| Value::from(matches.iter().take(shown).any(|it| holds(it.unmet)));
        let mut preferred = Vec::new();
        if query.preferences.locality.is_some() {
            preferred.push(("preferredLocalityMatchInd", any(|unmet| !unmet.locality)));
            preferred.push(("otherLocalityInd", any(|unmet| unmet.locality)));
        }
        if !query.preferences.versions.is_empty() {
            preferred.push(("preferredApiVersionsMatchInd", any(|unmet| !unmet.version)));
            preferred.push(("otherApiVersionsInd", any(|unmet| unmet.version)));
        }
        if !preferred.is_empty() {
            let preferred: Map<_, _> = preferred.into_iter().map(|(name, value)| (name.to_owned(), value)).collect();
            attributes.push(("preferredSearch", preferred.into()));
        }
        if !query.ignored.is_empty() {
            attributes.push(("ignoredQueryParams", query.ignored.clone().into()));
        }
        if matches.is_empty() {
            attributes.push(("noProfileMatchInfo", self.no_match_info(text)));
        }
        attributes
    }

    /// A NoProfileMatchInfo (TS 29.510 6.2.6.2.13).
    fn no_match_info(&self, text: &str) -> Value {
        if let Some(reason) = self.common_reason() {
            return json!({ "reason": reason });
        }
        let is_diagnosed = self.registry.count_of(&self.query.target) <= MAX_DIAGNOSED;
        let mut culprits = vec!["target-nf-type"];
        if is_diagnosed {
            let mismatches =
                self.registry.of_type(&self.query.target).filter_map(|it| check(it, self.query, self.role).err());
            culprits.extend(mismatches.flat_map(Mismatch::parameters));
        }
        let parameters: Vec<_> = names_and_values(text)
            .filter(|(name, _)| !is_diagnosed || culprits.contains(&&**name))
            .map(|(name, value)| json!({ "name": name, "value": value }))
            .collect();
        let mut info = json!({ "reason": "QUERY_PARAMS_COMBINATION_NO_MATCH" });
        let combinations = json!([{ "queryParams": parameters }]);
        if combinations.to_string().len() <= room_for_profiles(self.query, self.query.max_bytes()) {
            info["queryParamCombinationList"] = combinations;
        }
        info
    }

    /// A NoProfileMatchReason about the NFs themselves, where the nearest candidates agree on it.
    fn common_reason(&self) -> Option<&'static str> {
        let candidates = self.registry.candidates(self.query);
        let mut reasons = candidates.iter().map(|profile| match check(profile, self.query, self.role) {
            Err(Mismatch::Status(Status::Suspended)) => Some("TARGET_NF_SUSPENDED"),
            Err(Mismatch::Status(Status::Undiscoverable)) => Some("TARGET_NF_UNDISCOVERABLE"),
            Err(Mismatch::Denied(Denial::Plmn)) => Some("REQUESTER_PLMN_NOT_ALLOWED"),
            _ => None,
        });
        reasons.next()?.filter(|first| reasons.all(|other| other == Some(first)))
    }

    /// Why some profiles of the target's type are not among the first `shown` matches: the near
    /// misses first. Also how many more there are.
    pub(crate) fn left_out(&self, shown: usize) -> (Vec<(Arc<Profile>, Mismatch)>, usize) {
        let Self { registry, query, role, matches } = self;
        let total = registry.count_of(&query.target).saturating_sub(shown);
        let cut = if shown == query.limit { Mismatch::Limit } else { Mismatch::Payload };
        let mut explained: Vec<_> =
            matches.iter().skip(shown).take(MAX_EXPLAINED).map(|it| (it.profile.clone(), cut)).collect();
        if explained.len() < total.min(MAX_EXPLAINED) {
            for profile in registry.candidates(query).into_iter().chain(registry.of_type(&query.target)) {
                if explained.len() == total.min(MAX_EXPLAINED) {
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

/// What is left of a result's size after the attributes around the profiles.
fn room_for_profiles(query: &Query, max_bytes: usize) -> usize {
    max_bytes.saturating_sub(400 + query.ignored.iter().map(|name| 6 * name.len() + 3).sum::<usize>())
}

impl UnmetPreferences {
    fn by(profile: &Profile, services: ServiceSelection, query: &Query) -> Self {
        let preferences = &query.preferences;
        let version = preferences.versions.iter().any(|(name, indication)| {
            let mut named = services.of(profile).filter(|service| service.name == *name).peekable();
            named.peek().is_some() && !named.flat_map(|it| &it.versions).any(|version| indication.admits(*version))
        });
        Self {
            size: profile.json.len() > room_for_profiles(query, query.max_bytes()),
            instance: !preferences.instances.is_empty() && !preferences.instances.contains(&profile.id),
            locality: preferences.locality.is_some() && preferences.locality != profile.locality,
            version,
        }
    }
}
