//! multipart/related (RFC 2387), in which binary N1 and N2 parts travel beside a JSON root (6.1.2.4
//! of TS 29.502).
//!
//! ```
//! use sbi_types::multipart::{self, Part};
//!
//! let parts = [Part::json(r#"{"n1SmMsg":{"contentId":"n1"}}"#), Part::binary("application/vnd.3gpp.5gnas", "n1", vec![0x2e, 1])];
//! let (content_type, body) = multipart::encode(&parts);
//! assert_eq!(multipart::parse(&content_type, &body)?, parts);
//! # Ok::<(), multipart::MultipartError>(())
//! ```

use bytes::Bytes;

/// The most parts that a body may have.
pub const MAX_PARTS: usize = 64;
/// The most bytes that the headers of a part may have.
pub const MAX_PART_HEADERS: usize = 4096;
/// RFC 2046 5.1.1.
const MAX_BOUNDARY: usize = 70;

/// One part of a body.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Part {
    /// The media type.
    pub content_type: String,
    /// The id by which the root refers to the part, without angle brackets.
    pub content_id: Option<String>,
    /// The content.
    pub body: Bytes,
}

impl Part {
    /// A JSON root.
    pub fn json(body: impl Into<Bytes>) -> Self {
        Self { content_type: "application/json".to_owned(), content_id: None, body: body.into() }
    }

    /// A part that the root refers to.
    pub fn binary(content_type: impl Into<String>, content_id: impl Into<String>, body: impl Into<Bytes>) -> Self {
        Self { content_type: content_type.into(), content_id: Some(content_id.into()), body: body.into() }
    }

    /// Whether `reference`, the `contentId` of a RefToBinaryData, names this part.
    pub fn has_id(&self, reference: &str) -> bool {
        self.content_id.as_deref() == Some(bare_id(reference))
    }
}

/// Why a body is not multipart/related.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum MultipartError {
    /// Another media type.
    #[error("the content type is not multipart/related")]
    NotRelated,
    /// No usable `boundary` parameter.
    #[error("the content type needs a boundary of 1 to {MAX_BOUNDARY} characters")]
    NoBoundary,
    /// No part at all.
    #[error("the multipart body has no part that starts with its boundary")]
    NoParts,
    /// The body is cut short.
    #[error("the multipart body lacks its closing boundary")]
    Unterminated,
    /// More than [`MAX_PARTS`].
    #[error("the multipart body has more than {MAX_PARTS} parts")]
    TooManyParts,
    /// The headers of this part, counted from 1, cannot be read.
    #[error("the headers of part {0} are malformed, or no empty line ends them within {MAX_PART_HEADERS} bytes")]
    BadHeaders(usize),
    /// The `start` parameter names no part.
    #[error("no part has the Content-Id that the start parameter names")]
    NoRoot,
}

/// Whether a Content-Type is multipart/related.
pub fn is_related(content_type: &str) -> bool {
    content_type.split(';').next().is_some_and(|essence| essence.trim().eq_ignore_ascii_case("multipart/related"))
}

fn bare_id(id: &str) -> &str {
    id.strip_prefix('<').and_then(|id| id.strip_suffix('>')).unwrap_or(id)
}

fn parameter<'a>(content_type: &'a str, wanted: &str) -> Option<&'a str> {
    let mut quoted = false;
    let separator = move |c| {
        quoted ^= c == '"';
        c == ';' && !quoted
    };
    let mut parameters = content_type.split(separator).filter_map(|parameter| parameter.split_once('='));
    parameters
        .find(|(name, _)| name.trim().eq_ignore_ascii_case(wanted))
        .map(|(_, value)| value.trim().trim_matches('"'))
}

fn find(haystack: &[u8], needle: &[u8]) -> Option<usize> {
    haystack.windows(needle.len()).position(|window| window.first() == needle.first() && window == needle)
}

/// A line that holds the boundary.
struct Delimiter {
    /// Where the content before it ends.
    start: usize,
    /// Where the next part starts; `None` after the last.
    next: Option<usize>,
}

/// `marker` is CRLF, two hyphens and the boundary. Content may have it as the start of a longer line.
fn next_delimiter(body: &[u8], marker: &[u8], mut from: usize) -> Option<Delimiter> {
    loop {
        // The first delimiter may open the body, with no CRLF before it.
        let (start, end) = if from == 0 && body.starts_with(&marker[2..]) {
            (0, marker.len() - 2)
        } else {
            let start = from + find(body.get(from..)?, marker)?;
            (start, start + marker.len())
        };
        let rest = &body[end..];
        let padding = rest.iter().take_while(|byte| matches!(byte, b' ' | b'\t')).count();
        if rest.starts_with(b"--") {
            return Some(Delimiter { start, next: None });
        } else if rest[padding..].starts_with(b"\r\n") {
            return Some(Delimiter { start, next: Some(end + padding + 2) });
        }
        from = end;
    }
}

fn parse_part(raw: Bytes) -> Option<Part> {
    let (headers_end, content_start) = if raw.starts_with(b"\r\n") {
        (0, 2)
    } else {
        match find(&raw[..raw.len().min(MAX_PART_HEADERS)], b"\r\n\r\n") {
            Some(end) => (end, end + 4),
            // RFC 2046 5.1.1 lets a part with no content leave out the empty line.
            None if raw.ends_with(b"\r\n") && raw.len() <= MAX_PART_HEADERS => (raw.len(), raw.len()),
            None => return None,
        }
    };
    let mut part = Part { content_type: "text/plain".to_owned(), content_id: None, body: raw.slice(content_start..) };
    let unfolded = str::from_utf8(&raw[..headers_end]).ok()?.replace("\r\n ", " ").replace("\r\n\t", " ");
    for line in unfolded.lines() {
        let (name, value) = line.split_once(':')?;
        if name.trim().eq_ignore_ascii_case("content-type") {
            part.content_type = value.trim().to_owned();
        } else if name.trim().eq_ignore_ascii_case("content-id") {
            part.content_id = Some(bare_id(value.trim()).to_owned());
        }
    }
    Some(part)
}

/// The parts of a body, the root first. They share the body's memory.
pub fn parse(content_type: &str, body: &Bytes) -> Result<Vec<Part>, MultipartError> {
    if !is_related(content_type) {
        return Err(MultipartError::NotRelated);
    }
    let boundary = parameter(content_type, "boundary").filter(|boundary| (1..=MAX_BOUNDARY).contains(&boundary.len()));
    let marker = format!("\r\n--{}", boundary.ok_or(MultipartError::NoBoundary)?).into_bytes();
    let mut next = Some(next_delimiter(body, &marker, 0).and_then(|first| first.next).ok_or(MultipartError::NoParts)?);
    let mut parts = Vec::new();
    while let Some(start) = next {
        if parts.len() == MAX_PARTS {
            return Err(MultipartError::TooManyParts);
        }
        let end = next_delimiter(body, &marker, start).ok_or(MultipartError::Unterminated)?;
        parts.push(parse_part(body.slice(start..end.start)).ok_or(MultipartError::BadHeaders(parts.len() + 1))?);
        next = end.next;
    }
    if let Some(root) = parameter(content_type, "start") {
        let index = parts.iter().position(|part| part.has_id(root)).ok_or(MultipartError::NoRoot)?;
        // The root goes first, and the other parts keep their order.
        parts[..=index].rotate_right(1);
    }
    Ok(parts)
}

/// The Content-Type and the body that carry `parts`, of which the first is the root. The boundary
/// occurs in no part, and characters that a header cannot hold are left out of the parts' headers.
pub fn encode(parts: &[Part]) -> (String, Bytes) {
    let mut boundary = "sbi-part".to_owned();
    while parts.iter().any(|part| find(&part.body, boundary.as_bytes()).is_some()) {
        boundary = format!("sbi-part-{:016x}", fastrand::u64(..));
    }
    let visible = |text: &str| text.replace(|c: char| !matches!(c, ' '..='~'), "");
    let mut body = Vec::with_capacity(parts.iter().map(|part| part.body.len() + 128).sum());
    for part in parts {
        body.extend(format!("--{boundary}\r\nContent-Type: {}\r\n", visible(&part.content_type)).bytes());
        if let Some(id) = &part.content_id {
            body.extend(format!("Content-Id: {}\r\n", visible(id)).bytes());
        }
        body.extend_from_slice(b"\r\n");
        body.extend_from_slice(&part.body);
        body.extend_from_slice(b"\r\n");
    }
    body.extend(format!("--{boundary}--\r\n").bytes());
    let root = parts.first().and_then(|root| root.content_type.split(';').next()).unwrap_or("application/json");
    let root = visible(root).replace(['"', '\\'], "");
    (format!("multipart/related; boundary={boundary}; type=\"{root}\""), body.into())
}

#[cfg(test)]
mod tests {
    use proptest::{collection::vec, option, prelude::*, test_runner::RngSeed};

    use super::*;

    const TYPE: &str = "multipart/related; boundary=b";

    fn read(content_type: &str, body: &str) -> Result<Vec<Part>, MultipartError> {
        parse(content_type, &body.replace('|', "\r\n").into())
    }

    #[test]
    fn preamble_padding_folding_and_a_root_named_by_start_are_understood() {
        let content_type = r#"Multipart/Related; type="a;boundary=x"; BOUNDARY="=-b"; start="<root>""#;
        let body =
            "preamble|--=-b \t|content-id: n1|CONTENT-TYPE:| x/y||1|--=-bx|--=-b|Content-Id: <root>|||--=-b--|end";
        let expected = [Part::binary("text/plain", "root", ""), Part::binary("x/y", "n1", "1\r\n--=-bx")];
        assert_eq!(read(content_type, body).unwrap(), expected);
    }

    #[test]
    fn each_fault_has_its_own_error() {
        use MultipartError::*;
        let many = "--b||x|".repeat(MAX_PARTS + 1) + "--b--";
        let long = format!("--b|a: {}||x|--b--", "a".repeat(MAX_PART_HEADERS));
        for (content_type, body, error) in [
            ("multipart/mixed; boundary=b", "", NotRelated),
            ("multipart/related; boundary=\"\"", "", NoBoundary),
            (TYPE, "{}", NoParts),
            (TYPE, "--b--", NoParts),
            (TYPE, "--b||x|--b", Unterminated),
            (TYPE, "--b||x|--b|no colon||x|--b--", BadHeaders(2)),
            (TYPE, &long, BadHeaders(1)),
            (TYPE, &many, TooManyParts),
            ("multipart/related; boundary=b; start=a", "--b||x|--b--", NoRoot),
        ] {
            assert_eq!(read(content_type, body), Err(error), "{body}");
        }
    }

    #[test]
    fn a_content_id_cannot_add_headers() {
        let (content_type, body) = encode(&[Part::binary("a/b", "x\r\nContent-Type: c/d", "")]);
        assert_eq!(parse(&content_type, &body).unwrap()[0].content_type, "a/b");
    }

    fn content() -> impl Strategy<Value = Bytes> {
        let piece = prop_oneof![vec(any::<u8>(), 0..4), "\r\n|--|--b|--sbi-part|a:b".prop_map(String::into_bytes)];
        vec(piece, 0..16).prop_map(|pieces| pieces.concat().into())
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(2387), failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn any_content_survives(parts in vec((option::of("[a-z0-9]{1,5}"), content()), 1..4)) {
            let part = |(content_id, body)| Part { content_type: "a/b".to_owned(), content_id, body };
            let parts: Vec<_> = parts.into_iter().map(part).collect();
            let (content_type, body) = encode(&parts);
            prop_assert_eq!(parse(&content_type, &body).unwrap(), parts);
        }

        #[test]
        fn arbitrary_bytes_yield_an_error_or_slices_of_themselves(middle in content()) {
            let body = Bytes::from([b"--b\r\n", &middle[..], b"\r\n--b--"].concat());
            for part in parse(TYPE, &body).into_iter().chain(parse(TYPE, &middle)).flatten() {
                prop_assert!(part.body.is_empty() || find(&middle, &part.body).is_some());
            }
        }
    }
}
