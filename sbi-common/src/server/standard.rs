//! What 3GPP's own APIs take: their methods (5.2.7.2), and the query parameters of their unsafe
//! operations (5.2.9).

use http::{Method, StatusCode};

use crate::{Cause, Problem, Request, identity::Api};

/// The APIs that do not use all five methods, with those that they do use.
const METHODS: [(&str, &str); 8] = [
    ("namf-comm", "POST PUT DELETE"),
    ("nausf-auth", "POST PUT DELETE"),
    ("nnrf-disc", "GET POST DELETE"),
    ("nnssf-nsselection", "GET"),
    ("npcf-am-policy-control", "GET POST DELETE"),
    ("npcf-smpolicycontrol", "GET POST"),
    ("nsmf-pdusession", "POST"),
    ("nudm-ueau", "GET POST PUT"),
];

/// The unsafe operations that have query parameters: API, method, a part of the path, and the names.
const PARAMETERS: [(&str, &str, &str, &str); 5] = [
    ("nudm-sdm", "POST", "/sdm-subscriptions", "shared-data-ids"),
    ("nudm-sdm", "PATCH", "-subscriptions/", "supported-features"),
    ("nudm-uecm", "PATCH", "/registrations/", "supported-features"),
    ("nudm-uecm", "DELETE", "/smf-registrations/", "smf-set-id smf-instance-id smf-events-implicitly-unsubscribed"),
    ("nudm-uecm", "DELETE", "/smsf-", "smsf-set-id"),
];

/// Parameters that one error names.
const NAMED: usize = 10;

/// Refuses a request that the standard definition of its API has no place for.
pub(super) fn check(api: &Api, request: &Request) -> Result<(), Problem> {
    let method = request.method();
    let lists = |list: &str, word: &str| list.split(' ').any(|listed| listed == word);
    let methods = METHODS.iter().find(|(name, _)| *name == api.name());
    if method != Method::OPTIONS && methods.is_some_and(|(_, methods)| !lists(methods, method.as_str())) {
        return Err(Problem::of_status(
            StatusCode::NOT_IMPLEMENTED,
            format!("no resource of {} takes {method}", api.name()),
        ));
    }
    let Some(query) = request.uri().query().filter(|_| !method.is_safe()) else { return Ok(()) };
    let operation = PARAMETERS.iter().find(|(name, verb, path, _)| {
        *name == api.name() && *verb == method.as_str() && request.uri().path().contains(path)
    });
    let supported = operation.map_or("", |(.., names)| names);
    let names = form_urlencoded::parse(query.as_bytes()).map(|(name, _)| name);
    let unsupported: Vec<_> = names.filter(|name| !lists(supported, name)).take(NAMED).collect();
    if unsupported.is_empty() {
        return Ok(());
    }
    let mut problem =
        Problem::new(Cause::INVALID_QUERY_PARAM, format!("unsupported query parameters: {}", unsupported.join(", ")));
    for name in unsupported {
        problem = problem.param(format!("query {name}"), "unsupported");
    }
    Err(if api.features.is_empty() { problem } else { problem.with("supportedFeatures", api.features.to_string()) })
}
