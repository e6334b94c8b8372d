//! The results of discovery that a node keeps.

use std::{ops::RangeInclusive, sync::Arc};

use bytes::Bytes;
use serde_json::Value;

use super::{cache::Cache, query::Query};
use crate::{
    Cause, Problem,
    ids::{NfInstanceId, NfType},
    selection::Candidate,
};

/// Results, by requester and query.
pub(super) type Results = Cache<Vec<u8>, Arc<SearchResult>>;

/// Makes results due for renewal: those for a type, or those with an instance.
pub(super) fn expire(results: &Results, nf_type: Option<&NfType>, instance: Option<NfInstanceId>) {
    results.expire(|result| {
        nf_type == Some(&result.query.target_type) || result.candidates.iter().any(|one| Some(one.instance) == instance)
    });
}

/// The producers that a query found.
#[derive(Debug)]
pub(crate) struct SearchResult {
    pub query: Query,
    pub candidates: Vec<Arc<Candidate>>,
    /// Whether the NRF was asked about one SUPI.
    pub(super) is_by_supi: bool,
    /// The NRF's answer; empty if the producers are configured.
    body: Bytes,
    /// If every producer lists the IMSIs that it serves: those lists.
    imsis: Option<Vec<Vec<RangeInclusive<u64>>>>,
}

impl SearchResult {
    pub(super) fn configured(query: Query, candidates: Vec<Arc<Candidate>>) -> Self {
        Self { query, candidates, is_by_supi: false, body: Bytes::new(), imsis: None }
    }

    /// The NRF's answer `body`, which lists `profiles`.
    pub(super) fn answered(query: Query, candidates: Vec<Arc<Candidate>>, body: &[u8], profiles: &[Value]) -> Self {
        Self {
            is_by_supi: query.get("supi").is_some(),
            query,
            candidates,
            body: Bytes::copy_from_slice(body),
            // With several groups in a profile, the group that a response names depends on the SUPI.
            imsis: profiles.iter().map(|profile| imsi_ranges(profile).filter(|_| !has_info_list(profile))).collect(),
        }
    }

    pub(crate) fn profiles(&self) -> Vec<Value> {
        let mut answer: Value = serde_json::from_slice(&self.body).unwrap_or_default();
        answer.get_mut("nfInstances").and_then(Value::as_array_mut).map(std::mem::take).unwrap_or_default()
    }

    /// The error for a request that none of these producers can take.
    pub(crate) fn no_match(&self) -> Problem {
        let nf_type = &self.query.target_type;
        let offering = self.query.service.as_ref().map(|service| format!(" that offers {service}")).unwrap_or_default();
        let detail = format!("no {nf_type}{offering} matches the discovery factors");
        if !self.candidates.is_empty() {
            return Problem::new(Cause::NF_DISCOVERY_FAILURE, format!("{detail} and is free to take the request"));
        }
        // What the NRF said, and what it was asked, is the only trace of a mistake in the set-up (6.10.6).
        let mut answer: Value = serde_json::from_slice(&self.body).unwrap_or_default();
        let listed = answer["nfInstances"].as_array().map_or(0, Vec::len);
        let why = match (answer["noProfileMatchInfo"]["reason"].as_str(), listed) {
            (Some(reason), _) => format!("the NRF gives the reason {reason}"),
            (None, 0) if self.body.is_empty() => "none is configured".to_owned(),
            (None, 0) => "the NRF found none".to_owned(),
            (None, _) => format!("none of the {listed} that the NRF found has such a service at a usable address"),
        };
        let problem =
            Problem::new(Cause::NF_DISCOVERY_FAILURE, format!("{detail}: {why} (asked with {})", self.query.summary()));
        match answer.get_mut("noProfileMatchInfo") {
            Some(info) => problem.with("noProfileMatchInfo", info.take()),
            None => problem,
        }
    }

    /// Whether the result also answers the same query for another SUPI, because each of its
    /// producers serves that one too (TS 29.510 5.3.2.2.1).
    pub(super) fn covers(&self, supi: &str) -> bool {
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

fn has_info_list(profile: &Value) -> bool {
    profile.as_object().is_some_and(|attributes| attributes.keys().any(|name| name.ends_with("InfoList")))
}

/// The numeric `supiRanges` of a profile's `udmInfo` and the like, if it has any.
fn imsi_ranges(profile: &Value) -> Option<Vec<RangeInclusive<u64>>> {
    let infos = profile.as_object()?.iter().filter(|(name, _)| name.ends_with("Info"));
    let ranges = infos.filter_map(|(_, info)| info["supiRanges"].as_array()).flatten();
    let bound = |bound: &Value| bound.as_str().filter(|digits| digits.len() == 15)?.parse().ok();
    let ranges: Vec<_> = ranges.filter_map(|range| Some(bound(&range["start"])?..=bound(&range["end"])?)).collect();
    (!ranges.is_empty()).then_some(ranges)
}
