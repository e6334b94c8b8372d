//! HTTP messages with their bodies in memory, and the content that SBI messages carry.

mod decode;
mod gzip;
mod marks;

use bytes::Bytes;
pub(crate) use decode::check_depth;
pub use decode::{from_json, from_value};
pub(crate) use gzip::{accepts_gzip, gunzip};
pub use gzip::{decoded_body, gzip};
use http::{HeaderMap, HeaderValue, StatusCode, header::CONTENT_TYPE};
pub(crate) use marks::{Marks, time_left};
use serde::Serialize;

use crate::{Cause, Problem, multipart};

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

/// A response with no body.
pub fn empty(status: StatusCode) -> Response {
    let mut response = Response::default();
    *response.status_mut() = status;
    response
}

/// A response with a JSON body.
pub fn json(status: StatusCode, body: &impl Serialize) -> Response {
    match serde_json::to_vec(body) {
        Ok(body) => {
            let mut response = empty(status).map(|_| body.into());
            response.headers_mut().insert(CONTENT_TYPE, JSON);
            response
        }
        Err(error) => Problem::new(Cause::SYSTEM_FAILURE, format!("the response cannot be encoded: {error}")).into(),
    }
}

/// The first value of a header, if it is text.
pub fn header_text(headers: &HeaderMap, name: impl http::header::AsHeaderName) -> Option<&str> {
    headers.get(name)?.to_str().ok()
}

/// Sets a header, if there is a value and a header can hold it.
pub(crate) fn put(headers: &mut HeaderMap, name: http::HeaderName, value: Option<impl TryInto<HeaderValue>>) {
    if let Some(value) = value.and_then(|value| value.try_into().ok()) {
        headers.insert(name, value);
    }
}

/// Whether Content-Type, less its parameters, is `media_type`.
pub fn has_media_type(headers: &HeaderMap, media_type: &str) -> bool {
    let given = header_text(headers, CONTENT_TYPE).and_then(|value| value.split(';').next());
    given.is_some_and(|given| given.trim().eq_ignore_ascii_case(media_type))
}

/// The JSON of a body, or of its root part if it is multipart/related.
pub(crate) fn json_root(content_type: Option<&str>, body: &Bytes) -> Option<serde_json::Value> {
    match content_type.filter(|content_type| multipart::is_related(content_type)) {
        Some(related) => serde_json::from_slice(&multipart::parse(related, body).ok()?.first()?.body).ok(),
        None => serde_json::from_slice(body).ok(),
    }
}

/// The `/{apiName}/{apiVersion}` of a path (TS 29.501 4.4.1).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct ApiInPath<'a> {
    /// The API's name, which is the service name.
    pub name: &'a str,
    /// Its major version.
    pub version: u32,
    /// The length of the deployment prefix before it.
    pub offset: usize,
}

/// Finds the API that a path addresses: a hyphenated name followed by `v` and a number.
pub fn api_of(path: &str) -> Option<ApiInPath<'_>> {
    let mut segments = path.strip_prefix('/')?.split('/');
    let (mut name, mut offset) = (segments.next()?, 0);
    for segment in segments {
        let version = segment.strip_prefix('v').and_then(|digits| digits.parse().ok());
        if let Some(version) = version.filter(|_| name.contains('-')) {
            return Some(ApiInPath { name, version, offset });
        }
        offset += name.len() + 1;
        name = segment;
    }
    None
}

/// Whether a weighted list (RFC 9110 12.4.2) accepts something, given the names that cover it, most
/// specific first.
pub(crate) fn accepts(list: &str, names: &[&str]) -> bool {
    let weight_of = |name: &&str| {
        let mut entries = list.split(',').map(|entry| entry.split(';').map(str::trim));
        let mut parameters = entries.find_map(|mut entry| entry.next()?.eq_ignore_ascii_case(name).then_some(entry))?;
        Some(parameters.find_map(|parameter| parameter.strip_prefix("q=")?.parse().ok()).unwrap_or(1.0))
    };
    names.iter().find_map(weight_of).is_some_and(|weight: f32| weight > 0.0)
}
