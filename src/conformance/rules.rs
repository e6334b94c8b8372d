//! The rules of TS 29.500 and TS 29.501 that one hop shows, whatever its API.

use std::{collections::HashSet, fmt};

use http::{HeaderName, HeaderValue};
use sbi_common::{
    flow::{Hop, Message},
    headers,
};
use serde::de::{self, Deserialize, Deserializer, MapAccess, SeqAccess, Visitor};

use super::{
    breach::{Breach, violation},
    nodes::Nodes,
};
use crate::openapi::{Side, Verdict};

/// The causes with which a node says that a request was malformed (table 5.2.7.2-1).
const MALFORMED: [&str; 10] = [
    "INVALID_API",
    "INVALID_MSG_FORMAT",
    "INVALID_QUERY_PARAM",
    "MANDATORY_IE_INCORRECT",
    "MANDATORY_IE_MISSING",
    "MANDATORY_QUERY_PARAM_INCORRECT",
    "MANDATORY_QUERY_PARAM_MISSING",
    "OPTIONAL_IE_INCORRECT",
    "OPTIONAL_QUERY_PARAM_INCORRECT",
    "RESOURCE_URI_STRUCTURE_NOT_FOUND",
];

/// Whether a fault answered in the receiver's place, or held the request until its sender gave up.
pub(crate) fn is_injected(hop: &Hop) -> bool {
    let mut faults = hop.decisions.iter().filter(|decision| decision.code == "fault");
    faults.any(|fault| hop.status.is_none() || !fault.text.starts_with("delays"))
}

/// The node that receives a request has checked its `3gpp-Sbi-` headers itself.
pub(super) fn request(hop: &Hop, verdict: &Verdict, nodes: &Nodes) -> Vec<Breach> {
    let mut breaches = Vec::from_iter(repeated_name(Side::Request, &hop.request));
    if nodes.is_proxy(&hop.from) {
        // What a proxy relays may be a scenario's deliberate mistake.
        return breaches;
    }
    let is_callback = verdict.operation.as_ref().is_some_and(|operation| operation.contains(" callback "));
    if is_callback && nodes.is_proxy(&hop.to) && hop.request.header("3gpp-sbi-callback").is_none() {
        breaches.push(violation(
            Side::Request,
            "is a notification through a proxy and lacks 3gpp-Sbi-Callback",
            "6.10.7",
        ));
    }
    if let Some((sender, agent)) = nodes.get(&hop.from).zip(hop.request.header("user-agent"))
        && !agent.to_ascii_uppercase().starts_with(&sender.nf_type)
    {
        let what = format!("has a User-Agent that does not start with {}", sender.nf_type);
        breaches.push(Breach { is_violation: false, ..violation(Side::Request, what, "5.2.2.2") });
    }
    let cause = hop.cause().filter(|cause| MALFORMED.contains(&cause.as_str()));
    if let Some(status) = hop.status.filter(|status| cause.is_some() || matches!(status, 405 | 411 | 415))
        && nodes.has_own_error(hop)
        && !is_injected(hop)
        && !hop
            .response
            .json()
            .is_some_and(|problem| problem["detail"].as_str().is_some_and(|it| it.starts_with("a fault")))
    {
        let problem = hop.response.json().unwrap_or_default();
        let detail = problem["detail"].as_str().unwrap_or_default();
        let answer = format!("{status} {}", cause.unwrap_or_default());
        let what = format!("{} to {} was refused with {}: {detail}", hop.method, hop.service(), answer.trim_end());
        breaches.push(violation(Side::Request, what, "5.2.7.2"));
    }
    breaches
}

pub(super) fn response(hop: &Hop, verdict: &Verdict) -> Vec<Breach> {
    let response = &hop.response;
    let mut breaches = Vec::from_iter(repeated_name(Side::Response, response));
    let mut add = |what: &dyn fmt::Display, clause: &str| breaches.push(violation(Side::Response, what, clause));
    for (name, value) in &response.headers {
        let Some((name, value)) = HeaderName::try_from(name).ok().zip(HeaderValue::try_from(value).ok()) else {
            continue;
        };
        match headers::check(&name, &value) {
            Ok(departures) => departures.iter().for_each(|it| add(&format_args!("header: {it}"), it.clause)),
            Err(error) => add(&format_args!("header: {error}"), "5.2.3"),
        }
    }
    let is_reported = verdict.violations.iter().any(|violation| violation.what.ends_with("Location header"));
    let required = match hop.status {
        Some(201 | 307 | 308) if !is_reported => Some(("Location", "5.2.2.2")),
        Some(401) => Some(("WWW-Authenticate", "6.7.3")),
        Some(405) => Some(("Allow", "5.2.7.2")),
        _ => None,
    };
    if let Some(((name, clause), status)) = required.filter(|(name, _)| response.header(name).is_none()).zip(hop.status)
    {
        add(&format_args!("{status} lacks its {name} header"), clause);
    }
    // A closed connection or a timeout may be the test's own doing, but a broken stream is not.
    if let Some(error) = hop.error.as_ref().filter(|error| error.contains("stream error")) {
        add(&format_args!("to {} {} never came whole: {error}", hop.method, hop.service()), "5.2.1");
    }
    breaches
}

/// JSON parsers keep one of two attributes with the same name, so no schema sees this.
fn repeated_name(side: Side, message: &Message) -> Option<Breach> {
    let RepeatedName(name) = serde_json::from_slice(&message.body).ok()?;
    Some(violation(side, format_args!("body has the attribute {:?} twice", name?), "TS 29.501 6.2"))
}

/// The first name that occurs twice in one object of a JSON value.
struct RepeatedName(Option<String>);

impl<'de> Deserialize<'de> for RepeatedName {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        input.deserialize_any(Self(None))
    }
}

macro_rules! scalars {
    ($($visit:ident($($type:ty)?))*) => {$(
        fn $visit<E: de::Error>(self $(, _: $type)?) -> Result<Self, E> {
            Ok(self)
        }
    )*};
}

impl<'de> Visitor<'de> for RepeatedName {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a JSON value")
    }

    scalars!(visit_unit() visit_bool(bool) visit_i64(i64) visit_u64(u64) visit_f64(f64) visit_str(&str));

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut items: A) -> Result<Self, A::Error> {
        while let Some(Self(inside)) = items.next_element()? {
            self.0 = self.0.or(inside);
        }
        Ok(self)
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        let mut names = HashSet::new();
        while let Some((name, Self(inside))) = map.next_entry::<String, _>()? {
            self.0 = self.0.or(inside).or(names.replace(name));
        }
        Ok(self)
    }
}
