//! `sbi_common::multipart`

use bytes::Bytes;
use sbi_common::{
    Problem,
    multipart::{MAX_PART_HEADERS, MAX_PARTS, MultipartError, Part, encode, is_related, parse},
};
use std::{
    error::Error,
    fmt::{Debug, Display},
};

use crate::release::pins::Threadsafe;

implements! {
    MultipartError: [Debug + Clone + Copy + PartialEq + Eq + Error + Display + Threadsafe];
    Problem: [From<MultipartError>];
}
constants! {
    MultipartError = MultipartError::NotRelated, MultipartError::NoBoundary, MultipartError::NoParts,
        MultipartError::Unterminated, MultipartError::TooManyParts, MultipartError::NoRoot;
}
functions! { MultipartError::BadHeaders(a: usize) -> MultipartError; }

implements! { Part: [Debug + Clone + PartialEq + Eq + Threadsafe]; }
fields! { Part { content_type: String, content_id: Option<String>, body: Bytes } }
functions! {
    Part::json(body: impl Into<Bytes>) -> Part;
    Part::binary(content_type: impl Into<String>, content_id: impl Into<String>, body: impl Into<Bytes>) -> Part;
    Part::has_id(this: &Part, reference: &str) -> bool;
}

constants! { usize = MAX_PARTS, MAX_PART_HEADERS; }
functions! {
    encode(parts: &[Part]) -> (String, Bytes);
    is_related(content_type: &str) -> bool;
    parse(content_type: &str, body: &Bytes) -> Result<Vec<Part>, MultipartError>;
}
