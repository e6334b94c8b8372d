//! The words that a hop can hold. An expectation of any other would never match, and `count: 0` always hold.

use lab_api::Filter;
use sbi_common::{
    Cause,
    admin::NodeReport,
    headers::{Explanation, explain},
};

use crate::{
    files::unknown,
    matching::{METHODS, Part, Pattern},
    plan::Services,
};

/// The `code` of every reason that a node gives for a decision.
const DECISIONS: &str = "\
    amf-displaced authenticated authentication-failed binding-moved challenged delegated diverted duplicate fault \
    finding foreign-callback forged-index forwarded found found-nothing home-routed inbound-server-error inter-plmn \
    ipx-carried ipx-tampered key-spent left-out local-breakout malformed mocked n32-capability n32-context-renewed \
    n32-context-unknown n32-parameters n32-redirected n32-refused n32-terminated n32f-error n32f-tls next-hop \
    no-n32-context no-partner no-psiu no-target not-a-partner not-allowed not-our-nf not-reformattable not-retried \
    offloaded outdated-notification partner-rate plmn-mismatch policy-decided policy-denied prins-altered \
    prins-malformed prins-modification-refused prins-opened prins-policy-mismatch prins-protected prins-replayed \
    proxy-failover purpose-not-allowed rate-limited redirected remote-error repeated-create reselected \
    response-withheld resynchronised selected sender-named sender-refused sepp-redirection service-not-allowed \
    session-collision shed slice-mapped stale-discovery suci-revealed targeted telescopic-rewritten \
    telescopic-target throttled token-granted token-obtained token-refused too-late unauthorized unknown-label \
    wrong-origin";
/// The application errors that the built-in NFs send, beyond the causes of TS 29.500.
const APPLICATION_CAUSES: &str = "CONTEXT_NOT_FOUND DATA_NOT_FOUND DNN_DENIED DNN_NOT_ALLOWED DNN_NOT_SUPPORTED \
    INVALID_GUAMI PEER_NOT_RESPONDING ROAMING_NOT_ALLOWED SNSSAI_DENIED SUBSCRIPTION_DENIED UNKNOWN_5GS_SUBSCRIPTION \
    USER_NOT_FOUND";
const NF_STATUSES: [&str; 4] = ["REGISTERED", "SUSPENDED", "UNDISCOVERABLE", "CANARY_RELEASE"];

fn one_of<'a>(kind: &str, pattern: &Pattern, words: impl IntoIterator<Item = &'a str> + Clone) -> Result<(), String> {
    if words.clone().into_iter().any(|word| pattern.is_about(word)) {
        return Ok(());
    }
    Err(unknown(kind, pattern.written(), words))
}

pub(super) fn decision(pattern: &Pattern) -> Result<(), String> {
    one_of("decision", pattern, DECISIONS.split_whitespace())
}

pub(super) fn method(pattern: &Pattern) -> Result<(), String> {
    one_of("method", pattern, METHODS)
}

pub(super) fn nf_status(pattern: &Pattern) -> Result<(), String> {
    one_of("NF status", pattern, NF_STATUSES)
}

pub(super) fn status(pattern: &Pattern) -> Result<(), String> {
    if (100..600).any(|status| pattern.is_about(&status.to_string())) {
        return Ok(());
    }
    let written = pattern.written();
    let plain = |text: &str| text.to_lowercase().replace(['-', '_', ' '], "");
    let mut statuses = (100..600).filter_map(|code| http::StatusCode::from_u16(code).ok());
    let named = statuses
        .find(|status| status.canonical_reason().is_some_and(|reason| plain(written).ends_with(&plain(reason))));
    let hint = named.map_or("expected 100 to 599, or a class such as 5xx".to_owned(), |it| {
        format!("did you mean `{}`?", it.as_u16())
    });
    Err(format!("unknown status `{}`; {hint}", written.escape_debug()))
}

pub(super) fn priority(pattern: &Pattern) -> Result<(), String> {
    let is_possible = (0..32).any(|priority| pattern.is_about(&priority.to_string()));
    is_possible.then_some(()).ok_or_else(|| format!("unknown priority `{}`; expected 0 to 31", pattern.written()))
}

pub(super) fn uri(pattern: &Pattern) -> Result<(), String> {
    match pattern.name().filter(|uri| !uri.starts_with(['/', '*'])) {
        Some(uri) => Err(format!("`uri` is a path and query, and starts with a slash; did you mean `has {uri}`?")),
        None => Ok(()),
    }
}

/// An API may have causes of its own, so only a near miss of a known one is refused.
pub(super) fn cause(pattern: &Pattern) -> Result<(), String> {
    let Some(given) = pattern.literal() else { return Ok(()) };
    let known = || Cause::COMMON.iter().map(|cause| cause.name()).chain(APPLICATION_CAUSES.split_whitespace());
    let plain = given.to_uppercase().replace(['-', ' '], "_");
    if known().any(|name| name == given) || known().all(|name| strsim::damerau_levenshtein(name, &plain) > 1) {
        return Ok(());
    }
    Err(format!("{} (or write `exactly {given}`)", unknown("cause", given, known())))
}

/// `called` has the services of the scenario's own requests, which nobody need serve.
pub(super) fn service(pattern: &Pattern, services: &Services<'_>, called: &[String]) -> Result<(), String> {
    let known = || services.known.iter().copied().chain(called.iter().map(String::as_str));
    match pattern.literal() {
        _ if known().any(|name| pattern.is_about(name)) => Ok(()),
        Some(name) => services.check(name),
        None if services.is_open => Ok(()),
        None => Err(unknown("service", pattern.written(), known())),
    }
}

/// A name that nothing can have would be `absent` for ever.
pub(super) fn part(part: &Part) -> Result<(), String> {
    part.check()?;
    match part {
        Part::Header(name) if name.to_lowercase().starts_with("3gpp") && !Explanation::exists_for(name) => {
            let hint = explain(name, "").err().map(|error| format!("; expected {}", error.expected));
            Err(format!("unknown header `{name}`{}", hint.unwrap_or_default()))
        }
        _ => Ok(()),
    }
}

/// A filter's terms look for parts of names, in any letter case.
pub(super) fn filter(filter: &Filter, nodes: &[NodeReport], services: &Services<'_>) -> Result<(), String> {
    let text = filter.to_string().to_lowercase();
    let terms = text.split_whitespace().filter(|_| !text.contains('"'));
    for (key, values) in terms.filter_map(|term| term.trim_start_matches('!').split_once(':')) {
        let known: Vec<&str> = match key {
            "node" | "from" | "to" if !services.is_open => nodes.iter().map(|node| node.name.as_str()).collect(),
            "service" => services.known.clone(),
            "method" => METHODS.into(),
            _ => continue,
        };
        for value in values.split(',').filter(|value| known.iter().all(|name| !name.to_lowercase().contains(value))) {
            match key {
                "service" => services.check(value)?,
                _ => return Err(unknown(if key == "method" { key } else { "node" }, value, known)),
            }
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use std::{collections::BTreeSet, fs, path::Path};

    use super::*;

    /// The texts in each `fn code` under a folder.
    fn codes_in(folder: &Path, codes: &mut BTreeSet<String>) {
        for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
            if path.is_dir() && !path.ends_with("tests") {
                codes_in(&path, codes);
            } else if path.extension().is_some_and(|extension| extension == "rs") {
                let source = fs::read_to_string(&path).unwrap();
                for rest in source.split(concat!("fn code(&self)", " -> &'static str {")).skip(1) {
                    let body = rest.split("\n    }").next().unwrap();
                    codes.extend(body.split('"').skip(1).step_by(2).map(String::from));
                }
            }
        }
    }

    #[test]
    fn every_decision_that_a_node_can_give_is_known() {
        let mut codes = BTreeSet::new();
        for folder in ["src", "sbi-common/src", "nrf/src", "scp/src", "sepp/src", "nfs/src"] {
            codes_in(&Path::new(env!("CARGO_MANIFEST_DIR")).join(folder), &mut codes);
        }
        let known: BTreeSet<_> = DECISIONS.split_whitespace().map(String::from).collect();
        assert_eq!(Vec::from_iter(codes.symmetric_difference(&known)), [""; 0], "bring DECISIONS up to date");
    }
}
