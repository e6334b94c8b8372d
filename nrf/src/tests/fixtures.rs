//! Profiles and registries to test with.

use std::time::Instant;

use sbi_common::{
    Problem,
    ids::{NfInstanceId, PlmnId},
};
use serde_json::{Value, json};

use crate::{
    profile::{ParseContext, Profile},
    registry::{Entry, Registry, Source},
};

pub(crate) fn home() -> PlmnId {
    "001-01".parse().unwrap()
}

pub(crate) fn visited() -> PlmnId {
    "999-70".parse().unwrap()
}

pub(crate) fn merged(mut base: Value, more: Value) -> Value {
    base.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    base
}

pub(crate) fn fqdn(name: &str) -> String {
    format!("{name}.{}", home().domain())
}

pub(crate) fn id(name: &str) -> NfInstanceId {
    NfInstanceId::of_fqdn(&fqdn(name))
}

/// The profile of `udm1`, `amf2` and so on: the name gives the type, the FQDN and the id.
pub(crate) fn nf(name: &str, more: Value) -> Value {
    let profile = json!({
        "nfInstanceId": id(name),
        "nfInstanceName": name,
        "nfType": name.trim_end_matches(char::is_numeric).to_uppercase(),
        "nfStatus": "REGISTERED",
        "fqdn": fqdn(name),
    });
    merged(profile, more)
}

pub(crate) fn service(name: &str, more: Value) -> Value {
    let service = json!({
        "serviceInstanceId": format!("{name}-1"),
        "serviceName": name,
        "versions": [{ "apiVersionInUri": "v2", "apiFullVersion": "2.1.0" }],
        "scheme": "http",
        "nfServiceStatus": "REGISTERED",
        "ipEndPoints": [{ "ipv4Address": "127.0.0.1", "port": 7777 }],
    });
    merged(service, more)
}

/// A UDM that offers `nudm-sdm`.
pub(crate) fn udm(name: &str, more: Value) -> Value {
    nf(name, merged(json!({ "nfServices": [service("nudm-sdm", json!({}))] }), more))
}

/// A profile as the NRF would keep it, and the deviations that it would note.
pub(crate) fn try_read(mut document: Value) -> Result<(Profile, Vec<String>), Problem> {
    let mut context = ParseContext::default();
    Profile::prepare(&mut document, home(), None, &mut context.deviations)?;
    let profile = Profile::read(&document, &mut context)?;
    Ok((profile, context.deviations.0.into_iter().map(|(what, _)| what).collect()))
}

pub(crate) fn entry(document: Value) -> Entry {
    Entry { profile: try_read(document).unwrap().0.into(), source: Source::Store(1), last_heartbeat: Instant::now() }
}

pub(crate) fn registry(documents: impl IntoIterator<Item = Value>) -> Registry {
    let mut registry = Registry::default();
    documents.into_iter().for_each(|document| drop(registry.insert(entry(document))));
    registry
}

/// The names of the profiles in a SearchResult, in its order.
pub(crate) fn names(result: &Value) -> Vec<String> {
    let profiles = result["nfInstances"].as_array().unwrap_or_else(|| panic!("no SearchResult: {result}"));
    profiles.iter().map(|profile| profile["nfInstanceName"].as_str().unwrap().to_owned()).collect()
}

/// The same cases on every run, and no files.
pub(crate) fn seeded(cases: u32) -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(29510);
    proptest::test_runner::Config { cases, rng_seed, failure_persistence: None, ..Default::default() }
}
