//! Data types and encodings that more than one of the NFs uses. What an NF reads has a type, which
//! names only the attributes that it needs; what it only writes is built as JSON.

use std::{
    net::{AddrParseError, Ipv6Addr},
    str::FromStr,
};

use axum::response::{IntoResponse, Response};
use http::{
    StatusCode,
    header::{CONTENT_LOCATION, LOCATION},
};
use sbi_common::{
    Cause, Problem,
    features::SupportedFeatures,
    ids::{PlmnId, Supi},
    server::Json,
};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::{cause, ue::Route};

pub(crate) const ACCESS: &str = "3GPP_ACCESS";
pub(crate) const RAT: &str = "NR";

/// TS 24.007 11.2.3.1b.
pub(crate) const SESSION_IDS: std::ops::RangeInclusive<u8> = 1..=15;

/// The optional features of each API that these NFs support (6.6.2).
pub(crate) mod features {
    use super::SupportedFeatures;

    pub(crate) const IMMEDIATE_REPORT: u16 = 2;

    pub(crate) fn sdm() -> SupportedFeatures {
        SupportedFeatures::of([IMMEDIATE_REPORT])
    }

    pub(crate) fn uecm() -> SupportedFeatures {
        SupportedFeatures::of([])
    }

    /// HOFAIL and ES3XX, which are mandatory.
    pub(crate) fn pdu_session() -> SupportedFeatures {
        SupportedFeatures::of([7, 8])
    }

    /// ES3XX, which is mandatory.
    pub(crate) fn communication() -> SupportedFeatures {
        SupportedFeatures::of([7])
    }

    /// Tells a consumer that named its features which of them apply.
    pub(crate) fn agree(body: &mut serde_json::Value, theirs: Option<&SupportedFeatures>, ours: &SupportedFeatures) {
        if let (Some(theirs), Some(body)) = (theirs, body.as_object_mut()) {
            body.insert("supportedFeatures".into(), theirs.intersection(ours).to_string().into());
        }
    }
}

/// Ipv6Prefix, of which only the address is kept: a UE's prefix always has 64 bits.
#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(try_from = "String")]
pub(crate) struct Ipv6Prefix(pub(crate) Ipv6Addr);

impl TryFrom<String> for Ipv6Prefix {
    type Error = AddrParseError;

    fn try_from(text: String) -> Result<Self, AddrParseError> {
        text.split('/').next().unwrap_or_default().parse().map(Self)
    }
}

/// Whether an attribute asks for anything: it is not false, null or empty.
pub(crate) fn is_set(value: &Value) -> bool {
    !matches!(value, Value::Null | Value::Bool(false)) && value.as_array().is_none_or(|items| !items.is_empty())
}

/// Whether an OdbPacketServices bars a session on this route (TS 23.015 2.6A).
pub(crate) fn bars(barring: &str, route: Route) -> bool {
    matches!(
        (barring, route),
        ("ALL_PACKET_SERVICES", _)
            | ("ROAMER_ACCESS_HPLMN_AP", Route::HomeRouted)
            | ("ROAMER_ACCESS_VPLMN_AP", Route::LocalBreakout)
    )
}

#[derive(Debug, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct DeregistrationData {
    pub(crate) dereg_reason: String,
}

/// Only that it is one matters: its receivers fetch the data afresh.
#[derive(Debug, Deserialize)]
pub(crate) struct ModificationNotification {
    #[serde(rename = "notifyItems")]
    _items: Vec<serde::de::IgnoredAny>,
}

/// SmContextStatusNotification, and StatusNotification.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct StatusNotification {
    pub(crate) status_info: StatusInfo,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct StatusInfo {
    resource_status: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) cause: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) remote_error: Option<bool>,
}

impl StatusNotification {
    pub(crate) fn released(cause: Option<&str>) -> Self {
        let cause = cause.map(str::to_owned);
        Self { status_info: StatusInfo { resource_status: "RELEASED".into(), cause, remote_error: None } }
    }

    pub(crate) fn is_released(&self) -> bool {
        self.status_info.resource_status == "RELEASED"
    }
}

/// The 201 for a new resource.
pub(crate) fn created(location: String, body: Value) -> Response {
    (StatusCode::CREATED, [(LOCATION, location)], Json(body)).into_response()
}

/// The answer to a PUT. A 200 says where the resource is too, because not every SCP tells the
/// consumer which producer it chose.
pub(crate) fn stored(is_new: bool, location: String, body: Value) -> Response {
    if is_new { created(location, body) } else { ([(CONTENT_LOCATION, location)], Json(body)).into_response() }
}

pub(crate) fn incorrect(name: &str, why: impl std::fmt::Display) -> Problem {
    Problem::new(Cause::MANDATORY_IE_INCORRECT, format!("{name}: {why}")).param(name, why.to_string())
}

/// An attribute that the schema leaves optional, but that this procedure cannot do without.
pub(crate) fn needed<T>(value: Option<T>, pointer: &str) -> Result<T, Problem> {
    value.ok_or_else(|| {
        Problem::new(Cause::MANDATORY_IE_MISSING, format!("{pointer} is missing")).param(pointer, "missing")
    })
}

/// A path variable, where `name` is as in `{supi}`.
pub(crate) fn variable<T: FromStr<Err: std::fmt::Display>>(text: &str, name: &str) -> Result<T, Problem> {
    text.parse().map_err(|error| incorrect(name, error))
}

pub(crate) fn session_id(id: u8, name: &str) -> Result<u8, Problem> {
    SESSION_IDS.contains(&id).then_some(id).ok_or_else(|| incorrect(name, format_args!("{id} is not between 1 and 15")))
}

/// A query with its `?`.
pub(crate) fn query<'a>(pairs: impl IntoIterator<Item = (&'a str, String)>) -> String {
    form_urlencoded::Serializer::for_suffix(String::from("?"), 1).extend_pairs(pairs).finish()
}

/// The path of an absolute URI, which is the same at every member of a set.
pub(crate) fn path_of(uri: &str) -> &str {
    let rest = uri.split_once("://").map_or(uri, |(_, rest)| rest);
    rest.find('/').map_or("", |start| &rest[start..])
}

/// A short name that the same text always gets, in every process and release.
pub(crate) fn digest(text: impl AsRef<[u8]>) -> u64 {
    uuid::Uuid::new_v5(&uuid::Uuid::NAMESPACE_URL, text.as_ref()).as_u64_pair().1
}

/// The home network of a UE that is served in `here`.
pub(crate) fn home_of(supi: &Supi, here: PlmnId, partners: &[PlmnId]) -> Result<PlmnId, Problem> {
    let known = std::iter::once(&here).chain(partners).filter(|&&plmn| supi.belongs_to(plmn));
    known.copied().max_by_key(|plmn| plmn.mnc().len()).ok_or_else(|| {
        Problem::new(cause::ROAMING_NOT_ALLOWED, format!("{here} has no roaming agreement with the network of {supi}"))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_longest_matching_network_is_a_subscribers_home() {
        let [short, long] = ["001-01", "001-010"].map(|plmn| plmn.parse().unwrap());
        let home = |supi: &str| home_of(&supi.parse().unwrap(), short, &[long]).ok();
        assert_eq!(["imsi-0010100", "imsi-0010110", "imsi-99970"].map(home), [Some(long), Some(short), None]);
    }
}
