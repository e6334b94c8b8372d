//! Discovery as a way to see what an NRF has done.

use serde_json::Value;

use crate::{
    exchange::{Call, Exchange, Verdict, items, skip},
    session::Run,
    suites::nf::{DISCOVERY, Nf},
};

/// A discovery of NFs of the same type as `nf`.
pub(super) fn discovery(run: &Run, nf: &Nf) -> Call {
    Call::get(DISCOVERY).query("target-nf-type", &nf.nf_type).query("requester-nf-type", &run.session.requester.nf_type)
}

pub(super) fn profile_in<'a>(result: &'a Exchange, nf: &Nf) -> Option<&'a Value> {
    items(&result.json["nfInstances"]).find(|profile| nf.is(&profile["nfInstanceId"]))
}

pub(super) fn services_of(profile: &Value) -> impl Iterator<Item = &Value> {
    items(&profile["nfServices"]).chain(items(&profile["nfServiceList"]))
}

/// The result, and the NF's profile in it.
pub(super) async fn expect_found(run: &Run<'_>, call: Call, nf: &Nf<'_>) -> Verdict<(Exchange, Value)> {
    let result = run.send(call).await?;
    result.expect_status(&[200])?;
    match profile_in(&result, nf).cloned() {
        Some(profile) => Ok((result, profile)),
        None if !result.json["numNfInstComplete"].is_null() => skip("so many NFs match that the result was cut short"),
        None => Err(result.failure(format_args!("the profile of {} in nfInstances", nf.id))),
    }
}

/// How an NRF says that it found nothing is for one case alone to judge.
pub(super) fn expect_absent(result: &Exchange, nf: &Nf, why: &str) -> Verdict {
    if !matches!(result.status(), 403 | 404) {
        result.expect_status(&[200])?;
    }
    result.expect(profile_in(result, nf).is_none(), format_args!("a result without {}, {why}", nf.id))
}

/// Whether a profile or one of its services shows whom it admits.
pub(super) fn shows_authorization(profile: &Value) -> bool {
    services_of(profile).chain([profile]).any(|entity| !entity["allowedNfTypes"].is_null())
}

/// An NF type that the requester is not.
pub(super) fn other_type(run: &Run) -> &'static str {
    if run.session.requester.nf_type.as_str() == "NEF" { "PCF" } else { "NEF" }
}
