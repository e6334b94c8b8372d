//! From the two blocks of a verified PRINS message back to an HTTP message.

use std::borrow::Cow;

use base64::{Engine, prelude::BASE64_STANDARD};
use bytes::Bytes;
use http::{HeaderMap, HeaderName, HeaderValue, StatusCode};
use sbi_common::{Request, Response, ids::ApiRoot, multipart::Part};
use serde_json::value::RawValue;

use super::{
    FailureReason, Rejection,
    block::{Block, Location, reference},
};
use crate::{
    content::{self, Content},
    json::{Json, MAX_DEPTH, Members, read_step, unquote},
    request::InterPlmnRequest,
};

/// Headers that HTTP/2 forbids (RFC 9113 8.2.2).
const FORBIDDEN: [&str; 5] = ["connection", "keep-alive", "proxy-connection", "transfer-encoding", "upgrade"];

/// The decrypted values. Each can be taken once, so references cannot multiply a message's size.
pub(super) struct Secrets<'a>(Vec<Option<&'a RawValue>>);

impl<'a> Secrets<'a> {
    pub(super) fn new(values: Vec<&'a RawValue>) -> Self {
        Self(values.into_iter().map(Some).collect())
    }

    /// The JSON text that `value` stands for.
    fn resolve(&mut self, value: &'a str, attribute: &str) -> Result<&'a str, Rejection> {
        let Some(index) = reference(value) else { return Ok(value) };
        self.0
            .get_mut(index)
            .and_then(Option::take)
            .map(RawValue::get)
            .ok_or_else(|| FailureReason::Index.at(attribute))
    }

    /// Appends a path or query, with each reference replaced.
    fn resolve_uri(&mut self, uri: &mut String, text: &'a str, attribute: &str) -> Result<(), Rejection> {
        let mut rest = text;
        while let Some((before, from)) = rest.find(r#"{"encBlockI"#).map(|at| rest.split_at(at)) {
            let (index, after) = from.split_at(from.find('}').map_or(0, |end| end + 1));
            let value = unquote(self.resolve(index, attribute)?).ok_or_else(|| FailureReason::Index.at(attribute))?;
            uri.extend([before, &value]);
            rest = after;
        }
        uri.push_str(rest);
        Ok(())
    }
}

pub(super) fn request<'a>(block: &'a Block<'a>, mut secrets: Secrets<'a>) -> Result<InterPlmnRequest, Rejection> {
    let line = block.request_line.as_ref().ok_or_else(|| FailureReason::Header.at("requestLine"))?;
    if line.authority.contains(['/', '?', '#']) || !line.path.starts_with('/') {
        return Err(FailureReason::Header.at("requestLine"));
    }
    let mut uri = [&*line.scheme, "://", &*line.authority].concat();
    secrets.resolve_uri(&mut uri, &line.path, ":path")?;
    if let Some(query) = &line.query_fragment {
        uri.push('?');
        secrets.resolve_uri(&mut uri, query, ":path")?;
    }
    let (target, path) = ApiRoot::split(&uri).map_err(|_| FailureReason::Header.at("requestLine"))?;
    let (headers, body) = content(block, secrets)?;
    let mut request = Request::new(body);
    *request.method_mut() = line.method.parse().map_err(|_| FailureReason::Header.at(":method"))?;
    *request.uri_mut() = path.into();
    *request.headers_mut() = headers;
    Ok(InterPlmnRequest { target, request })
}

pub(super) fn response<'a>(block: &'a Block<'a>, secrets: Secrets<'a>) -> Result<Response, Rejection> {
    // Takes `200`, `200 OK` and `HTTP/2 200 OK`, since the format is not settled.
    let words = block.status_line.as_deref().unwrap_or_default().split(' ');
    let status = words.filter_map(|word| word.parse::<StatusCode>().ok()).find(|status| !status.is_informational());
    let (headers, body) = content(block, secrets)?;
    let mut response = Response::new(body);
    *response.status_mut() = status.ok_or_else(|| FailureReason::Header.at("statusLine"))?;
    *response.headers_mut() = headers;
    Ok(response)
}

fn content<'a>(block: &'a Block<'a>, mut secrets: Secrets<'a>) -> Result<(HeaderMap, Bytes), Rejection> {
    let mut headers = HeaderMap::with_capacity(block.headers.len().min(64) + 4);
    for entry in &block.headers {
        let invalid = || FailureReason::Header.at(&entry.header);
        let name: HeaderName = entry.header.parse().map_err(|_| invalid())?;
        let text = header_text(secrets.resolve(entry.value.get(), &entry.header)?).ok_or_else(invalid)?;
        let value = HeaderValue::from_bytes(text.as_bytes()).map_err(|_| invalid())?;
        if FORBIDDEN.contains(&name.as_str()) {
            return Err(invalid());
        }
        if name != http::header::CONTENT_LENGTH {
            headers.try_append(name, value).map_err(|_| invalid())?;
        }
    }

    let mut root = None;
    let mut binary = Vec::new();
    for entry in &block.payload {
        let pointer = &*entry.ie_path;
        let value = secrets.resolve(entry.value.get(), pointer)?;
        match entry.ie_value_location {
            Location::Body => insert(&mut root, pointer, value).ok_or_else(|| FailureReason::Pointer.at(pointer))?,
            Location::MultipartBinary => binary.push((pointer, value)),
            Location::OpaqueBody if block.payload.len() == 1 => {
                return Ok((headers, from_base64(value).ok_or_else(|| FailureReason::Pointer.at(pointer))?));
            }
            Location::OpaqueBody => return Err(FailureReason::Pointer.at(pointer)),
        }
    }
    let part = |pair: &[(&str, &str)]| part(root.as_mut(), pair).ok_or_else(|| FailureReason::Pointer.at(pair[0].0));
    let parts = binary.chunks(2).map(part).collect::<Result<_, _>>()?;
    let Some(root) = root else { return Ok((headers, Bytes::new())) };
    let mut body = Content { json: root.to_text().into(), parts }.into_body(&mut headers);
    // The entries are of the content as it was before it was compressed (TS 29.573 5.3.2.4).
    if content::is_gzip(&headers) {
        content::compress(&mut headers, &mut body);
    }
    Ok((headers, body))
}

/// The schema has a header's value as a string, and the examples of TS 29.573 as `{"headerval": …}`.
fn header_text(value: &str) -> Option<Cow<'_, str>> {
    unquote(value).or_else(|| Some(Json::parse(value.as_bytes()).ok()?.get("headerval")?.as_str()?.into_owned().into()))
}

/// Puts a value where nothing is yet. A container that is not there is made: an array if its first
/// step is `0`, and otherwise an object.
fn insert<'a>(root: &mut Option<Json<'a>>, pointer: &'a str, value: &'a str) -> Option<()> {
    let node_before = |next: Option<&&str>| match (next.copied(), value) {
        (Some("0"), _) | (None, "[]") => Json::Array(Vec::new()),
        (Some(_), _) | (None, "{}") => Json::Object(Members::new()),
        (None, _) => Json::Leaf(value.into()),
    };
    let mut steps = pointer.split('/').peekable();
    if steps.next() != Some("") || steps.clone().count() > MAX_DEPTH {
        return None;
    }
    let mut is_new = root.is_none();
    let mut node = root.get_or_insert_with(|| node_before(steps.peek()));
    while let Some(step) = steps.next() {
        is_new = false;
        let mut make = || {
            is_new = true;
            node_before(steps.peek())
        };
        node = match node {
            Json::Leaf(_) => return None,
            Json::Object(members) => match members.entry(read_step(step)?) {
                hashlink::linked_hash_map::Entry::Occupied(member) => member.into_mut(),
                hashlink::linked_hash_map::Entry::Vacant(place) => place.insert(make()),
            },
            Json::Array(items) => {
                let canonical = step == "0" || step.starts_with(|first| matches!(first, '1'..='9'));
                let index: usize = step.parse().ok().filter(|_| canonical)?;
                if index == items.len() {
                    items.push(make());
                }
                items.get_mut(index)?
            }
        };
    }
    is_new.then_some(())
}

/// A binary part from its two entries and the RefToBinaryData that they lie under.
fn part(root: Option<&mut Json>, entries: &[(&str, &str)]) -> Option<Part> {
    let [(type_at, content_type), (data_at, data)] = entries else { return None };
    let place = type_at.strip_suffix("/contenttype").filter(|place| data_at.strip_suffix("/data") == Some(place))?;
    let reference = place.split('/').skip(1).try_fold(root?, |json, step| json.get_mut(&read_step(step)?))?;
    // Table 6.2.5.2.8-1 has the Content-ID as the attribute's own value, and annex B has it under `contentId`.
    if matches!(reference, Json::Leaf(_)) {
        *reference = Json::Object(Members::from_iter([("contentId".into(), reference.clone())]));
    }
    let id = reference.get("contentId")?.as_str()?;
    Some(Part::binary(unquote(content_type)?, id, from_base64(data)?))
}

fn from_base64(value: &str) -> Option<Bytes> {
    BASE64_STANDARD.decode(&*unquote(value)?).ok().map(Bytes::from)
}
