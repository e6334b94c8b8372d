//! Rewrites what OAI sends as a SubscriptionData into the form of TS 29.510 6.1.6.2.16.

use chrono::{NaiveDateTime, SecondsFormat};
use serde_json::Value;

use crate::{json::Deviations, profile::normalize::within};

const CLAUSE: &str = "TS 29.510 6.1.6.2.16";

/// Forms of ISO 8601 that RFC 3339 does not allow. They are taken for UTC.
const TIME_FORMATS: [&str; 3] = ["%Y%m%dT%H%M%S%.f", "%Y%m%dT%H%M%S%.fZ", "%Y-%m-%dT%H:%M:%S%.f"];

/// A callback URI with no scheme gets `scheme`, which is the NRF's own.
pub(crate) fn normalize(data: &mut Value, scheme: &str, deviations: &mut Deviations) {
    within(data, deviations);
    if let Some(Value::String(uri)) = data.get_mut("nfStatusNotificationUri")
        && starts_with_host(uri)
    {
        deviations.note("nfStatusNotificationUri has no scheme", CLAUSE);
        *uri = format!("{scheme}://{uri}");
    }
    if let Some(condition) = data.get_mut("subscrCond")
        && let Some(inner) = unwrapped(condition)
    {
        deviations.note("subscrCond is wrapped in the name of its type", "TS 29.510 6.1.6.2.35");
        *condition = inner;
    }
    if let Some(Value::String(time)) = data.get_mut("validityTime")
        && let Some(utc) = TIME_FORMATS.iter().find_map(|format| NaiveDateTime::parse_from_str(time, format).ok())
    {
        deviations.note("validityTime is not a date and time of RFC 3339", "TS 29.571 5.2.2");
        *time = utc.and_utc().to_rfc3339_opts(SecondsFormat::AutoSi, true);
    }
}

/// A bare word, such as `notify`, is more likely a relative path than a host.
fn starts_with_host(uri: &str) -> bool {
    let authority = uri.split('/').next().unwrap_or_default();
    !uri.contains("://") && authority.contains(['.', ':']) && !authority.starts_with('.')
}

/// The condition within one such as `{"NfTypeCond": {"nfType": "UPF"}}`.
fn unwrapped(condition: &Value) -> Option<Value> {
    let (name, inner) = condition.as_object().filter(|members| members.len() == 1)?.iter().next()?;
    (name.ends_with("Cond") && inner.is_object()).then(|| inner.clone())
}
