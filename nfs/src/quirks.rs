//! JSON as deployed cores really write it. Each departure is mended before the body is read, and is
//! raised as a finding, which a strict node refuses.

use axum::extract::{FromRequest, Request};
use sbi_common::{
    Problem, call,
    ids::PlmnId,
    message,
    multipart::Part,
    qos::BitRate,
    server::{Json, Related},
};
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::{dnn, guami::AmfId};

/// The clause that defines the data types that these departures are from.
pub(crate) const CLAUSE: &str = "TS 29.571 5";

/// The most departures to report in one body.
const MAX_REPORTED: usize = 8;

/// Attributes whose schema allows null.
const NULLABLE: [&str; 7] =
    ["traceData", "backupAmfInfo", "pcfUeCallbackInfo", "odbPacketServices", "subscribedUeAmbr", "nssai", "rfspIndex"];

/// Mandatory attributes that free5GC leaves empty. They stay, so that the request is not refused.
const KEPT_EMPTY: [&str; 3] = ["ratType", "callbackReference", "deregCallbackUri"];

/// Lists and objects that the NFs read, and that may not be empty.
const NEVER_EMPTY: [&str; 16] = [
    "guamiList",
    "additionalHsmfUri",
    "monitoredResourceUris",
    "notifyItems",
    "defaultSingleNssais",
    "allowedSessionTypes",
    "allowedSscModes",
    "staticIpAddress",
    "guami",
    "hplmnSnssai",
    "singleNssai",
    "nssai",
    "sessionAmbr",
    "subscribedUeAmbr",
    "5gQosProfile",
    "upSecurity",
];

const CALLBACKS: [&str; 5] =
    ["smContextStatusUri", "vsmfPduSessionUri", "deregCallbackUri", "callbackReference", "amfStatusUri"];

/// Mends `json`, and says what was wrong with it.
pub(crate) fn mend(json: &mut Value) -> Vec<String> {
    let mut departures = Vec::new();
    mend_within(json, &mut departures);
    departures
}

fn mend_within(json: &mut Value, departures: &mut Vec<String>) {
    match json {
        Value::Array(items) => items.iter_mut().for_each(|item| mend_within(item, departures)),
        Value::Object(attributes) => attributes.retain(|name, value| {
            // A ChangeItem's path may be empty, and its values may be anything.
            if name == "changes" {
                return true;
            }
            if let Some(what) = mend_attribute(name, value) {
                let departure = format!("{name:.40} {what}");
                if departures.len() < MAX_REPORTED && !departures.contains(&departure) {
                    departures.push(departure);
                }
            }
            mend_within(value, departures);
            !value.is_null()
        }),
        _ => {}
    }
}

/// Says what was wrong with the attribute, if anything. One that is left null is then removed.
fn mend_attribute(name: &str, value: &mut Value) -> Option<&'static str> {
    let (mended, what) = match &*value {
        Value::Null if NULLABLE.contains(&name) => return None,
        Value::Null if name == "monitoredResourceUris" => (Value::Array(Vec::new()), "is null"),
        Value::Null => (Value::Null, "is null"),
        Value::Array(items) if items.is_empty() && NEVER_EMPTY.contains(&name) => return Some("is empty"),
        Value::Object(inner) if inner.is_empty() && NEVER_EMPTY.contains(&name) => (Value::Null, "is empty"),
        Value::String(text) if text.is_empty() => match name {
            "supportedFeatures" => return None,
            _ if KEPT_EMPTY.contains(&name) => return Some("is empty"),
            _ => (Value::Null, "is empty"),
        },
        Value::String(text) => mend_text(name, text).map(|(text, what)| (text.into(), what))?,
        Value::Number(number) if name == "sd" => (decimal_sd(&number.to_string())?.into(), "is decimal"),
        _ => return None,
    };
    *value = mended;
    Some(what)
}

fn mend_text(name: &str, text: &str) -> Option<(String, &'static str)> {
    match name {
        "sd" if text.len() != 6 => Some((decimal_sd(text)?, "is decimal")),
        "amfId" if text.contains(':') => Some((amf_id_of_fields(text)?, "is written as region:set:pointer")),
        "dnn" | "selectedDnn" => mend_dnn(text),
        "uplink" | "downlink" if !text.contains(' ') => {
            let (number, unit) = text.split_at(text.find(char::is_alphabetic)?);
            let rate: BitRate = format!("{number} {unit}").parse().ok()?;
            Some((rate.to_string(), "has no space before its unit"))
        }
        _ if CALLBACKS.contains(&name) && !text.contains("://") && text.split('/').next()?.contains(':') => {
            Some((format!("http://{text}"), "has no scheme"))
        }
        _ => None,
    }
}

fn decimal_sd(text: &str) -> Option<String> {
    text.parse::<u32>().ok().filter(|sd| *sd <= 0xff_ffff).map(|sd| format!("{sd:06x}"))
}

fn amf_id_of_fields(text: &str) -> Option<String> {
    let (region, rest) = text.split_once(':')?;
    let (set, pointer) = rest.split_once(':')?;
    Some(AmfId::new(region.parse().ok()?, set.parse().ok()?, pointer.parse().ok()?).ok()?.to_string())
}

fn mend_dnn(text: &str) -> Option<(String, &'static str)> {
    // OAI copies the name out of the NAS message with the length before it.
    if let Some(name) = text.get(1..).filter(|name| name.len() < 32 && usize::from(text.as_bytes()[0]) == name.len()) {
        return Some((name.to_owned(), "starts with its length"));
    }
    // Open5GS 2.7 ends a full DNN with the home network's domain.
    let (network_id, _) = text.split_once(".5gc.mnc")?;
    Some((dnn::full(network_id, PlmnId::of_host(text)?), "ends with a domain, not an operator identifier"))
}

fn read<T: DeserializeOwned>(mut json: Value) -> Result<T, Problem> {
    let departures = mend(&mut json);
    // A body that is wrong in a way that cannot be mended gets the cause for that, even if the node is strict.
    let typed = message::from_value(&json)?;
    departures.into_iter().try_for_each(|departure| call::tolerate(departure, CLAUSE))?;
    Ok(typed)
}

/// Like [`Json`], after [`mend`].
pub(crate) struct MendedJson<T>(pub(crate) T);

impl<T: DeserializeOwned, S: Send + Sync> FromRequest<S> for MendedJson<T> {
    type Rejection = Problem;

    async fn from_request(request: Request, state: &S) -> Result<Self, Problem> {
        let Json(json) = Json::from_request(request, state).await?;
        read(json).map(Self)
    }
}

/// Like [`Related`], after [`mend`].
pub(crate) struct Mended<T> {
    pub(crate) json: T,
    pub(crate) parts: Vec<Part>,
}

impl<T: DeserializeOwned, S: Send + Sync> FromRequest<S> for Mended<T> {
    type Rejection = Problem;

    async fn from_request(request: Request, state: &S) -> Result<Self, Problem> {
        let Related { json, parts } = Related::from_request(request, state).await?;
        Ok(Self { json: read(json)?, parts })
    }
}

/// The JSON of a [`Mended`] body that may be absent.
pub(crate) struct OptionalBody<T>(pub(crate) T);

impl<T: DeserializeOwned + Default, S: Send + Sync> FromRequest<S> for OptionalBody<T> {
    type Rejection = Problem;

    async fn from_request(request: Request, state: &S) -> Result<Self, Problem> {
        if axum::body::HttpBody::size_hint(request.body()).exact() == Some(0) {
            return Ok(Self(T::default()));
        }
        Ok(Self(Mended::from_request(request, state).await?.json))
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn each_departure_is_mended_and_named_once() {
        let cases = [
            (json!({ "a": [{ "pei": null }, { "pei": null }] }), json!({ "a": [{}, {}] }), "pei is null"),
            (json!({ "gpsi": "" }), json!({}), "gpsi is empty"),
            (json!({ "ratType": "" }), json!({ "ratType": "" }), "ratType is empty"),
            (json!({ "guami": {} }), json!({}), "guami is empty"),
            (json!({ "sd": "123" }), json!({ "sd": "00007b" }), "sd is decimal"),
            (json!({ "sd": 16_777_215 }), json!({ "sd": "ffffff" }), "sd is decimal"),
            (json!({ "amfId": "128:1:1" }), json!({ "amfId": "800041" }), "amfId is written as region:set:pointer"),
            (json!({ "dnn": "\u{3}ims" }), json!({ "dnn": "ims" }), "dnn starts with its length"),
            (json!({ "uplink": "20Mbps" }), json!({ "uplink": "20 Mbps" }), "uplink has no space before its unit"),
            (
                json!({ "amfStatusUri": "a:80/b" }),
                json!({ "amfStatusUri": "http://a:80/b" }),
                "amfStatusUri has no scheme",
            ),
            (
                json!({ "dnn": "ims.5gc.mnc070.mcc999.3gppnetwork.org" }),
                json!({ "dnn": "ims.mnc070.mcc999.gprs" }),
                "dnn ends with a domain, not an operator identifier",
            ),
        ];
        for (mut given, mended, departure) in cases {
            assert_eq!(mend(&mut given), [departure]);
            assert_eq!(given, mended);
        }
    }

    #[test]
    fn what_the_schemas_allow_is_no_departure() {
        let mut valid = json!({ "traceData": null, "supportedFeatures": "", "sd": "000123", "gpsis": [], "dnn": "é" });
        assert_eq!(mend(&mut valid), [""; 0]);
    }
}
