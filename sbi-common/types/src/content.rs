//! What a message's headers say of its content. It lies below [`Problem`](crate::Problem), which is
//! itself content.

use bytes::Bytes;
use http::{HeaderMap, HeaderValue, header::CONTENT_TYPE};

use crate::multipart;

/// A whole request.
pub type Request = http::Request<Bytes>;

/// A whole response.
pub type Response = http::Response<Bytes>;

/// `application/json`
pub const JSON: HeaderValue = HeaderValue::from_static("application/json");
/// `application/problem+json`
pub const PROBLEM_JSON: HeaderValue = HeaderValue::from_static("application/problem+json");
/// `application/json-patch+json`
pub const JSON_PATCH: HeaderValue = HeaderValue::from_static("application/json-patch+json");

/// The first value of a header, if it is text.
pub fn header_text(headers: &HeaderMap, name: impl http::header::AsHeaderName) -> Option<&str> {
    headers.get(name)?.to_str().ok()
}

/// Whether Content-Type, less its parameters, is `media_type`.
pub fn has_media_type(headers: &HeaderMap, media_type: &str) -> bool {
    let given = header_text(headers, CONTENT_TYPE).and_then(|value| value.split(';').next());
    given.is_some_and(|given| given.trim().eq_ignore_ascii_case(media_type))
}

/// The JSON of a body, or of its root part if it is multipart/related.
pub fn json_root(content_type: Option<&str>, body: &Bytes) -> Option<serde_json::Value> {
    match content_type.filter(|content_type| multipart::is_related(content_type)) {
        Some(related) => serde_json::from_slice(&multipart::parse(related, body).ok()?.first()?.body).ok(),
        None => serde_json::from_slice(body).ok(),
    }
}

/// Whether a weighted list (RFC 9110 12.4.2) accepts something, given the names that cover it, most
/// specific first.
pub fn accepts(list: &str, names: &[&str]) -> bool {
    let weight_of = |name: &&str| {
        let mut entries = list.split(',').map(|entry| entry.split(';').map(str::trim));
        let mut parameters = entries.find_map(|mut entry| entry.next()?.eq_ignore_ascii_case(name).then_some(entry))?;
        Some(parameters.find_map(|parameter| parameter.strip_prefix("q=")?.parse().ok()).unwrap_or(1.0))
    };
    names.iter().find_map(weight_of).is_some_and(|weight: f32| weight > 0.0)
}
