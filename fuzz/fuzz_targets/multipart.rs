//! A Content-Type on the first line, then a body. Parts that are accepted keep their content when sent on.

#![no_main]

use bytes::Bytes;
use sbi_common::multipart::{self, MultipartError};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some(end) = input.iter().position(|&byte| byte == b'\n') else { return };
    let (content_type, body) = (String::from_utf8_lossy(&input[..end]), Bytes::copy_from_slice(&input[end + 1..]));
    let Ok(parts) = multipart::parse(&content_type, &body) else { return };
    let (content_type, body) = multipart::encode(&parts);
    match multipart::parse(&content_type, &body) {
        Ok(again) => assert!(again.iter().map(|part| &part.body).eq(parts.iter().map(|part| &part.body))),
        // Headers just within their limit can outgrow it when they are written out in full.
        Err(MultipartError::BadHeaders(_)) if input.len() > multipart::MAX_PART_HEADERS => {}
        Err(error) => panic!("{parts:?} are not accepted back: {error}"),
    }
});
