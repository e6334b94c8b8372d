//! `sbi_common::message`

use bytes::Bytes;
use http::{HeaderMap, HeaderValue, StatusCode, header::AsHeaderName};
use sbi_common::{
    Problem, Response,
    message::{
        ApiInPath, JSON, JSON_PATCH, PROBLEM_JSON, api_of, decoded_body, empty, from_json, from_value, gzip,
        has_media_type, header_text, json,
    },
};
use serde::{Serialize, de::DeserializeOwned};
use serde_json::Value;
use std::fmt::Debug;

use crate::release::pins::Threadsafe;

implements! { ['a] ApiInPath<'a>: [Debug + Clone + Copy + PartialEq + Eq + Threadsafe]; }
fields! { ['a] ApiInPath<'a> { name: &'a str, version: u32, offset: usize } }

constants! { HeaderValue = JSON, JSON_PATCH, PROBLEM_JSON; }
functions! {
    api_of(path: &str) -> Option<ApiInPath<'_>>;
    decoded_body(headers: &HeaderMap, body: &Bytes, limit: usize) -> Result<Bytes, Problem>;
    empty(status: StatusCode) -> Response;
    from_json[T: DeserializeOwned](body: &[u8]) -> Result<T, Problem> => [T];
    from_value[T: DeserializeOwned](body: &Value) -> Result<T, Problem> => [T];
    gzip(body: &[u8]) -> Bytes;
    has_media_type(headers: &HeaderMap, media_type: &str) -> bool;
    header_text(headers: &HeaderMap, name: impl AsHeaderName) -> Option<&str>;
    json(status: StatusCode, body: &impl Serialize) -> Response;
}

mod reexports {
    use sbi_common::message::{Request, Response};
}
