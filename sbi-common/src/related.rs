use bytes::Bytes;
use http::{HeaderMap, StatusCode, header::CONTENT_TYPE};
use serde::de::DeserializeOwned;

use crate::{
    Cause, Problem,
    message::{check_depth, from_json, has_media_type, header_text},
    multipart::{self, Part},
};

/// JSON with any binary parts that it refers to: multipart/related, or plain JSON if there are none.
#[derive(Debug, Clone, Default)]
pub struct Related<T> {
    /// The root part.
    pub json: T,
    /// The other parts.
    pub parts: Vec<Part>,
}

impl<T> Related<T> {
    /// The part that a `contentId` refers to.
    pub fn part(&self, content_id: &str) -> Option<&Part> {
        self.parts.iter().find(|part| part.has_id(content_id))
    }
}

impl<T: DeserializeOwned> Related<T> {
    pub(crate) fn read(headers: &HeaderMap, body: &Bytes, depth: usize) -> Result<Self, Problem> {
        let content_type = header_text(headers, CONTENT_TYPE).unwrap_or_default();
        if has_media_type(headers, "application/json") {
            return Ok(Self { json: from_json(body)?, parts: Vec::new() });
        } else if !multipart::is_related(content_type) {
            return Err(unsupported_media_type(headers, "application/json or multipart/related"));
        }
        let malformed = |what: String| Problem::new(Cause::INVALID_MSG_FORMAT, what);
        let mut parts = multipart::parse(content_type, body).map_err(|error| malformed(error.to_string()))?.into_iter();
        let root = parts.next().ok_or_else(|| malformed("the multipart body has no parts".into()))?;
        check_depth(&root.body, depth)?;
        Ok(Self { json: from_json(&root.body)?, parts: parts.collect() })
    }
}

pub(crate) fn unsupported_media_type(headers: &HeaderMap, wanted: &str) -> Problem {
    let given = header_text(headers, CONTENT_TYPE).unwrap_or("none");
    Problem::of_status(StatusCode::UNSUPPORTED_MEDIA_TYPE, format!("Content-Type must be {wanted}, not {given}"))
}
