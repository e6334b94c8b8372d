//! A PRINS message as the dashboard shows it: in clear, beside what the IPX sees.

use bytes::Bytes;
use http::HeaderMap;
use sbi_common::{Response, admin::PrinsView, flow::Message};
use serde_json::Value;

use super::{
    Block, Envelope, Modifications, Received,
    block::{Location, reference, secrets},
};
use crate::request::InterPlmnRequest;

/// How much of a body a note holds; beyond it the note has the request line and headers only.
const MAX_SHOWN: usize = 16 << 10;

pub(crate) fn of_request(inter_plmn: &InterPlmnRequest, visible: &str, secret: &str) -> PrinsView {
    let InterPlmnRequest { target, request } = inter_plmn;
    let line = format!("{} {target}{}", request.method(), inter_plmn.path());
    view(line, request.headers(), request.body(), visible, secret)
}

pub(crate) fn of_response(response: &Response, visible: &str, secret: &str) -> PrinsView {
    view(response.status().to_string(), response.headers(), response.body(), visible, secret)
}

/// A request that did not open: only what came in clear.
pub(crate) fn of_refused(received: &Received) -> PrinsView {
    let mut view = PrinsView::default();
    if let Some(line) = &received.block.request_line {
        view.line = format!("{} {}://{}{}", line.method, line.scheme, line.authority, line.path);
    }
    if received.visible.len() <= 4 * MAX_SHOWN {
        view.visible = serde_json::from_str(received.visible).unwrap_or_default();
        view.modifications = modifications(received.envelope);
    }
    view
}

/// The operations of every IPX that signed the message.
pub(crate) fn modifications(envelope: &Envelope) -> Vec<Value> {
    let signed = envelope.modifications_block.iter().filter_map(Modifications::read);
    signed.filter_map(|modifications| modifications.operations).flatten().collect()
}

fn view(line: String, headers: &HeaderMap, body: &Bytes, visible: &str, secret: &str) -> PrinsView {
    let text = |value: &http::HeaderValue| String::from_utf8_lossy(value.as_bytes()).into_owned();
    let headers = headers.iter().map(|(name, value)| (name.to_string(), text(value))).collect();
    let mut view = PrinsView::default();
    view.line = line;
    view.clear = Message::new(headers, Bytes::copy_from_slice(&body[..body.len().min(MAX_SHOWN)]));
    view.clear.truncated = body.len() > MAX_SHOWN;
    if !view.clear.truncated {
        view.visible = serde_json::from_str(visible).unwrap_or_default();
        view.protected = protected(visible, secret).unwrap_or_default();
    }
    view
}

/// Each encrypted value with the place that it was taken from.
fn protected(visible: &str, secret: &str) -> Option<Vec<(String, Value)>> {
    let block = Block::parse(visible).ok()?;
    let secrets = secrets(secret).ok()?;
    let mut places: Vec<(String, &str)> = Vec::new();
    if let Some(line) = &block.request_line {
        places.extend(line.path.split('/').map(|segment| ("path".to_owned(), segment)));
        for parameter in line.query_fragment.iter().flat_map(|query| query.split('&')) {
            let (name, value) = parameter.split_once('=').unwrap_or(("", parameter));
            places.push((format!("query {name}"), value));
        }
    }
    places.extend(block.headers.iter().map(|entry| (format!("header {}", entry.header), entry.value.get())));
    places.extend(block.payload.iter().map(|entry| {
        let kind = if entry.ie_value_location == Location::MultipartBinary { "part" } else { "body" };
        (format!("{kind} {}", entry.ie_path).trim_end().to_owned(), entry.value.get())
    }));
    let value = |text| serde_json::from_str(secrets.get(reference(text)?)?.get()).ok();
    Some(places.into_iter().filter_map(|(place, text)| Some((place, value(text)?))).collect())
}
