//! The JSON in a message's content, whether it stands alone or is the root of multipart/related.

use bytes::Bytes;
use http::{
    HeaderMap, HeaderValue,
    header::{CONTENT_ENCODING, CONTENT_LENGTH, CONTENT_TYPE},
};
use sbi_common::{
    Problem,
    message::{self, decoded_body, header_text},
    multipart::{self, MultipartError, Part},
};

use crate::json::Json;

pub(crate) struct Content {
    pub(crate) json: Bytes,
    /// The binary parts after it.
    pub(crate) parts: Vec<Part>,
}

impl Content {
    /// Nothing if the content is empty, compressed or of another type.
    pub(crate) fn of(headers: &HeaderMap, body: &Bytes) -> Result<Option<Self>, MultipartError> {
        if headers.contains_key(CONTENT_ENCODING) { Ok(None) } else { Self::of_decoded(headers, body) }
    }

    /// Looks into compressed content too, if it is no more than `limit` bytes once it is decoded.
    pub(crate) fn within(headers: &HeaderMap, body: &Bytes, limit: usize) -> Option<Self> {
        if !headers.contains_key(CONTENT_ENCODING) {
            return Self::of_decoded(headers, body).ok()?;
        }
        Self::of_decoded(headers, &decoded_body(headers, body, limit).ok()?).ok()?
    }

    fn of_decoded(headers: &HeaderMap, body: &Bytes) -> Result<Option<Self>, MultipartError> {
        let content_type = header_text(headers, CONTENT_TYPE).unwrap_or_default();
        if body.is_empty() {
            return Ok(None);
        }
        if !multipart::is_related(content_type) {
            return Ok(is_json(content_type).then(|| Self { json: body.clone(), parts: Vec::new() }));
        }
        let mut parts = multipart::parse(content_type, body)?.into_iter();
        let root = parts.next().filter(|root| is_json(&root.content_type));
        Ok(root.map(|root| Self { json: root.body, parts: parts.collect() }))
    }

    /// The content as a body. Multipart gets a new boundary, which goes into `headers`.
    pub(crate) fn into_body(self, headers: &mut HeaderMap) -> Bytes {
        headers.remove(CONTENT_LENGTH);
        if self.parts.is_empty() && !header_text(headers, CONTENT_TYPE).is_some_and(multipart::is_related) {
            return self.json;
        }
        let parts: Vec<_> = [Part::json(self.json)].into_iter().chain(self.parts).collect();
        let (content_type, body) = multipart::encode(&parts);
        if let Ok(content_type) = content_type.parse() {
            headers.insert(CONTENT_TYPE, content_type);
        }
        body
    }
}

fn is_json(content_type: &str) -> bool {
    let media_type = content_type.split(';').next().unwrap_or_default().trim();
    media_type.rsplit(['/', '+']).next().is_some_and(|last| last.eq_ignore_ascii_case("json"))
}

/// Undoes any Content-Encoding, so that the content can be looked into.
pub(crate) fn decode(headers: &mut HeaderMap, body: &mut Bytes, limit: usize) -> Result<(), Problem> {
    if headers.contains_key(CONTENT_ENCODING) {
        *body = decoded_body(headers, body, limit)?;
        headers.remove(CONTENT_ENCODING);
        headers.remove(CONTENT_LENGTH);
    }
    Ok(())
}

pub(crate) fn is_gzip(headers: &HeaderMap) -> bool {
    let coding = header_text(headers, CONTENT_ENCODING).unwrap_or_default().trim();
    coding.eq_ignore_ascii_case("gzip") || coding.eq_ignore_ascii_case("x-gzip")
}

/// Compresses content that has been decoded.
pub(crate) fn compress(headers: &mut HeaderMap, body: &mut Bytes) {
    *body = message::gzip(body);
    headers.insert(CONTENT_ENCODING, HeaderValue::from_static("gzip"));
    headers.remove(CONTENT_LENGTH);
}

/// Lets `change` alter the JSON of a body, and says whether it did. If not, the body stays byte for byte.
pub(crate) fn rewrite(headers: &mut HeaderMap, body: &mut Bytes, change: impl FnOnce(&mut Json) -> bool) -> bool {
    let Ok(Some(Content { json, parts })) = Content::of(headers, body) else { return false };
    let Ok(mut document) = Json::parse(&json) else { return false };
    let changed = change(&mut document);
    if changed {
        *body = Content { json: document.to_text().into(), parts }.into_body(headers);
    }
    changed
}
