//! Entity tags and conditional requests (5.2.2.2; RFC 9110 13).

use aws_lc_rs::digest::{SHA256, digest};
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use http::{
    HeaderMap, HeaderName, HeaderValue, Method, StatusCode,
    header::{CONTENT_LENGTH, CONTENT_TYPE, ETAG, IF_MATCH, IF_MODIFIED_SINCE, IF_NONE_MATCH, LAST_MODIFIED},
};

use crate::{Problem, Request, Response, message::header_text};

/// A strong entity tag for some content, the same on every member of a set.
pub fn etag_of(content: impl AsRef<[u8]>) -> HeaderValue {
    let hash = BASE64_URL_SAFE_NO_PAD.encode(&digest(&SHA256, content.as_ref()).as_ref()[..12]);
    HeaderValue::try_from(format!("\"{hash}\"")).unwrap_or(HeaderValue::from_static("\"\""))
}

/// Checks If-Match and If-None-Match before a change. `current` is the resource's tag, or none if
/// it does not exist. The error is 412.
pub fn check_preconditions(request: &HeaderMap, current: Option<&HeaderValue>) -> Result<(), Problem> {
    let failed = |detail| Err(Problem::of_status(StatusCode::PRECONDITION_FAILED, detail));
    if lists(request, IF_MATCH, current, false) == Some(false) {
        failed("If-Match does not name the resource's current ETag")
    } else if lists(request, IF_NONE_MATCH, current, true) == Some(true) {
        failed("If-None-Match names the resource's current ETag")
    } else {
        Ok(())
    }
}

/// Whether a header lists the current tag; none if the header is absent.
fn lists(request: &HeaderMap, header: HeaderName, current: Option<&HeaderValue>, weakly: bool) -> Option<bool> {
    let fields = request.get_all(header);
    fields.iter().next()?;
    let Some(current) = current.and_then(|tag| tag.to_str().ok()) else { return Some(false) };
    let mut tags =
        fields.iter().filter_map(|field| field.to_str().ok()).flat_map(|field| field.split(',')).map(str::trim);
    Some(tags.any(|tag| match weakly {
        true => tag == "*" || tag.trim_start_matches("W/") == current.trim_start_matches("W/"),
        false => tag == "*" || tag == current && !tag.starts_with("W/"),
    }))
}

/// Turns a 200 to a conditional GET into 304 or 412, as the validators of the response say.
pub(super) fn apply(request: &Request, response: &mut Response) {
    if request.method() != Method::GET || response.status() != StatusCode::OK {
        return;
    }
    let (asked, tag) = (request.headers(), response.headers().get(ETAG));
    let date = |headers, name| chrono::DateTime::parse_from_rfc2822(header_text(headers, name)?).ok();
    let is_unmodified = || {
        date(asked, IF_MODIFIED_SINCE)
            .zip(date(response.headers(), LAST_MODIFIED))
            .is_some_and(|(since, at)| at <= since)
    };
    if tag.is_some() && lists(asked, IF_MATCH, tag, false) == Some(false) {
        *response =
            Problem::of_status(StatusCode::PRECONDITION_FAILED, "If-Match does not name the current ETag").into();
    } else if lists(asked, IF_NONE_MATCH, tag, true).unwrap_or_else(is_unmodified) {
        *response.status_mut() = StatusCode::NOT_MODIFIED;
        response.body_mut().clear();
        response.headers_mut().remove(CONTENT_TYPE);
        response.headers_mut().remove(CONTENT_LENGTH);
    }
}
