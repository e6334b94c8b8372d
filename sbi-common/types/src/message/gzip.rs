//! The gzip content coding (6.9).

use std::io::{Read, Write};

use bytes::Bytes;
use flate2::{Compression, read::MultiGzDecoder, write::GzEncoder};
use http::{
    HeaderMap, StatusCode,
    header::{ACCEPT_ENCODING, CONTENT_ENCODING},
};

use crate::{
    Cause, Problem,
    content::{accepts, header_text},
};

/// Compresses a body.
pub fn gzip(body: &[u8]) -> Bytes {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    // Writing to memory cannot fail.
    encoder.write_all(body).and_then(|()| encoder.finish()).unwrap_or_default().into()
}

/// Decompresses a body, if that gives at most `limit` bytes.
pub fn gunzip(body: &[u8], limit: usize) -> Result<Bytes, Problem> {
    let mut plain = Vec::new();
    // One byte past the limit tells a body that is too long from one that just fits.
    match MultiGzDecoder::new(body).take((limit as u64).saturating_add(1)).read_to_end(&mut plain) {
        Err(error) => Err(Problem::new(Cause::INVALID_MSG_FORMAT, format!("the body is not valid gzip: {error}"))),
        Ok(length) if length > limit => Err(Problem::of_status(
            StatusCode::PAYLOAD_TOO_LARGE,
            format!("the body unzips to more than the limit of {limit} bytes"),
        )),
        Ok(_) => Ok(plain.into()),
    }
}

/// A body with its Content-Encoding undone, if that gives at most `limit` bytes.
pub fn decoded_body(headers: &HeaderMap, body: &Bytes, limit: usize) -> Result<Bytes, Problem> {
    if body.is_empty() || !headers.contains_key(CONTENT_ENCODING) {
        return Ok(body.clone());
    }
    match header_text(headers, CONTENT_ENCODING).unwrap_or_default().trim().to_ascii_lowercase().as_str() {
        "identity" => Ok(body.clone()),
        "gzip" | "x-gzip" => gunzip(body, limit),
        other => {
            Err(Problem::of_status(StatusCode::UNSUPPORTED_MEDIA_TYPE, format!("unsupported content coding {other:?}"))
                .header(ACCEPT_ENCODING, "gzip"))
        }
    }
}

/// Whether a list of codings, as in Accept-Encoding, allows gzip.
pub fn accepts_gzip(codings: &str) -> bool {
    accepts(codings, &["gzip", "*"])
}
