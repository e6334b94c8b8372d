//! HTTP messages with their bodies in memory, and the content that SBI messages carry.

mod marks;

use http::{HeaderMap, HeaderValue};
pub(crate) use marks::{Marks, time_left};
pub use sbi_types::message::{
    ApiInPath, JSON, JSON_PATCH, PROBLEM_JSON, Request, Response, api_of, check_value_count, decoded_body, empty,
    from_json, from_value, gzip, has_media_type, header_text, json, same_json,
};
pub(crate) use sbi_types::message::{accepts, accepts_gzip, check_depth, gunzip};

/// Sets a header, if there is a value and a header can hold it.
pub(crate) fn put(headers: &mut HeaderMap, name: http::HeaderName, value: Option<impl TryInto<HeaderValue>>) {
    if let Some(value) = value.and_then(|value| value.try_into().ok()) {
        headers.insert(name, value);
    }
}
