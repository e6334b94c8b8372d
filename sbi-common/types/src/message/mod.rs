//! HTTP messages with their bodies in memory, and the content that SBI messages carry.

mod decode;
mod equality;
mod gzip;

pub use decode::{check_depth, check_value_count, from_json, from_value};
pub use equality::same_json;
pub use gzip::{accepts_gzip, decoded_body, gunzip, gzip};
use http::{StatusCode, header::CONTENT_TYPE};
use serde::Serialize;

use crate::{Cause, Problem};
pub use crate::{
    api_path::{ApiInPath, api_of},
    content::{JSON, JSON_PATCH, PROBLEM_JSON, Request, Response, accepts, has_media_type, header_text, json_root},
};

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
