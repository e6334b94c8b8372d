//! One exchange as a hop that has no nodes, UE or parent yet. What HPACK left unknown is inferred
//! here, but only where the rest of the exchange allows one answer.

use std::net::SocketAddr;

use bytes::Bytes;
use sbi_types::{
    build,
    flow::{Hop, Message},
    headers::{MessagePriority, SbiHeader},
    message::{self, api_of},
};
use serde::de::IgnoredAny;

use crate::{
    provenance::{Part, Provenance, UNKNOWN_METHOD, UNKNOWN_PATH},
    record,
    wire::{Ending, Exchange, HttpMessage},
};

const MAX_UNZIPPED: usize = 4 << 20;
/// RFC 9113 7.
const RESET_CODES: &str = "NO_ERROR PROTOCOL_ERROR INTERNAL_ERROR FLOW_CONTROL_ERROR SETTINGS_TIMEOUT STREAM_CLOSED \
    FRAME_SIZE_ERROR REFUSED_STREAM CANCEL COMPRESSION_ERROR CONNECT_ERROR ENHANCE_YOUR_CALM INADEQUATE_SECURITY \
    HTTP_1_1_REQUIRED";

pub(super) struct Observed {
    pub(super) hop: Hop,
    pub(super) provenance: Provenance,
    pub(super) connection: u32,
    pub(super) client: SocketAddr,
    pub(super) server: SocketAddr,
    /// Whether our own export gave the whole record, so that nothing is left to work out.
    pub(super) is_restored: bool,
}

impl Observed {
    pub(super) fn new(exchange: Exchange) -> Self {
        let Exchange { connection, client, server, stream, start, ending, .. } = exchange;
        let mut provenance = Provenance {
            packet: start.packet,
            client: Some(client),
            server: Some(server),
            stream,
            ..Default::default()
        };
        let has_request_head = exchange.request.has_head;
        let has_response = exchange.response.was_seen() || ending == Ending::InGap;
        let request = message(exchange.request, [Part::RequestHeaders, Part::RequestContentType], &mut provenance);
        let response = match has_response {
            true => message(exchange.response, [Part::ResponseHeaders, Part::ResponseContentType], &mut provenance),
            false => Message::default(),
        };

        let mut settle = |part, is_known: bool| match is_known {
            true => provenance.inferred.push(part),
            false => provenance.unknown.push(part),
        };
        let path = exchange.path.filter(|path| path.starts_with('/')).unwrap_or_else(|| {
            settle(Part::Path, false);
            UNKNOWN_PATH.to_owned()
        });
        let authority = exchange.authority.or_else(|| request.header("host").map(str::to_owned)).unwrap_or_else(|| {
            settle(Part::Authority, false);
            server.to_string()
        });
        let status = exchange.status.or_else(|| {
            let status = has_response.then(|| infer_status(&response))?;
            settle(Part::Status, status.is_some());
            status
        });
        let method = exchange.method.filter(|method| !method.is_empty()).unwrap_or_else(|| {
            let method = infer_method(&path, &request, status, &response).filter(|_| has_request_head);
            settle(Part::Method, method.is_some());
            method.unwrap_or(UNKNOWN_METHOD).to_owned()
        });
        let scheme = exchange.scheme.as_deref().unwrap_or(if exchange.is_tls { "https" } else { "http" });
        let priority = request.header("3gpp-sbi-message-priority").and_then(|value| MessagePriority::parse(value).ok());
        let mut hop = build!(Hop {
            start_us: start.us,
            duration_us: exchange.end_us.saturating_sub(start.us),
            method,
            uri: format!("{scheme}://{authority}{path}"),
            status,
            error: status.is_none().then(|| silence(ending, has_response)),
            priority: priority.map(|priority| priority.0).unwrap_or_default(),
            request,
            response,
        });
        let is_restored = exchange.record.is_some_and(|record| record::restore(&mut hop, &record).is_some());
        Self { hop, provenance, connection, client, server, is_restored }
    }

    /// The URI's path without its query.
    pub(super) fn path(&self) -> &str {
        lab_api::text::path_of(&self.hop.uri)
    }

    pub(super) fn authority(&self) -> &str {
        authority_of(&self.hop.uri)
    }

    pub(super) fn query(&self, name: &str) -> Option<&str> {
        let (_, query) = self.hop.uri.split_once('?')?;
        query.split('&').find_map(|pair| pair.strip_prefix(name)?.strip_prefix('='))
    }

    /// The authority that an SCP or SEPP is asked to send the request to.
    pub(super) fn target(&self) -> Option<&str> {
        self.hop.request.header("3gpp-sbi-target-apiroot").map(authority_of)
    }

    /// Whether it has the headers of indirect communication (6.10).
    pub(super) fn is_routed(&self) -> bool {
        let mut names = self.hop.request.headers.iter().map(|(name, _)| name);
        names.any(|name| name == "3gpp-sbi-target-apiroot" || name.starts_with("3gpp-sbi-discovery-"))
    }

    /// Whether it is a notification. Cores choose those URIs freely, and often under another NF's API.
    pub(super) fn is_callback(&self) -> bool {
        let path = self.path();
        let is_named_so = ["notif", "callback"].iter().any(|word| path.contains(word));
        is_named_so || self.hop.request.header("3gpp-sbi-callback").is_some() || self.api().is_none()
    }

    /// The name of the 3GPP API that it addresses.
    pub(super) fn api(&self) -> Option<&str> {
        let path = self.path();
        let named = api_of(path).map(|api| api.name).filter(|name| name.starts_with('n') || name.starts_with("3gpp-"));
        named.or_else(|| path.ends_with("/oauth2/token").then_some("nnrf-oauth2"))
    }
}

pub(super) fn authority_of(uri: &str) -> &str {
    uri.split_once("://").map_or("", |(_, rest)| rest.split(['/', '?']).next().unwrap_or_default())
}

fn message(captured: HttpMessage, [headers, content_type]: [Part; 2], provenance: &mut Provenance) -> Message {
    let declared = captured.header("content-length").and_then(|length| length.parse::<usize>().ok());
    let may_lack_bytes = captured.spans_gap || !captured.has_ended || !captured.has_head;
    let is_short = || declared.map_or_else(|| !is_whole(&captured.body), |length| captured.body.len() < length);
    let was_seen = captured.was_seen();
    let truncated = captured.is_cut || was_seen && may_lack_bytes && is_short();
    let is_gzip = captured.header("content-encoding").is_some_and(|coding| coding.eq_ignore_ascii_case("gzip"));
    let mut message = build!(Message { headers: captured.headers, body: Bytes::from(captured.body), truncated });
    if is_gzip && !message.body.is_empty() {
        match message::gunzip(&message.body, MAX_UNZIPPED) {
            Ok(body) => message.body = body,
            Err(_) => message.truncated = true,
        }
    }
    if captured.has_unknown_fields || !captured.has_head {
        provenance.unknown.push(headers);
        if message.header("content-type").is_none()
            && let Some(media_type) = infer_content_type(&message.body)
        {
            message.headers.push(("content-type".to_owned(), media_type));
            provenance.inferred.push(content_type);
        }
    }
    message
}

pub(super) fn is_json(body: &[u8]) -> bool {
    matches!(body.trim_ascii_start(), [b'{' | b'[', ..]) && serde_json::from_slice::<IgnoredAny>(body).is_ok()
}

fn is_whole(body: &[u8]) -> bool {
    is_json(body) || boundary(body).is_some() && body.trim_ascii_end().ends_with(b"--")
}

/// The boundary of a multipart body, which its first line gives if a part's header follows.
fn boundary(body: &[u8]) -> Option<&str> {
    let line = body.trim_ascii_start().strip_prefix(b"--")?;
    let (boundary, rest) = line.split_at(memchr::memchr(b'\r', line)?);
    let boundary = str::from_utf8(boundary).ok().filter(|text| text.len() <= 70 && !text.contains('"'))?;
    rest.get(..10)?.eq_ignore_ascii_case(b"\r\ncontent-").then_some(boundary)
}

/// JSON has several media types that only the operation tells apart, so none is inferred for it.
fn infer_content_type(body: &[u8]) -> Option<String> {
    boundary(body).map(|boundary| format!("multipart/related; boundary=\"{boundary}\""))
}

/// Only a status outside HPACK's static table can be unknown: not 200, 204, 400, 404 or 500.
fn infer_status(response: &Message) -> Option<u16> {
    let body = message::json_root(response.header("content-type"), &response.body).unwrap_or_default();
    let problem = body.get("error").unwrap_or(&body);
    if let Some(status) = problem["status"].as_u64().filter(|status| (300..600).contains(status)) {
        return Some(status as u16);
    }
    // A redirection has a Location too, but its body is a RedirectResponse or nothing.
    let is_redirection = |name: &String| matches!(name.as_str(), "cause" | "targetScp" | "targetSepp");
    let is_resource = body.as_object().is_some_and(|body| !body.keys().all(is_redirection));
    (is_resource && response.header("location").is_some()).then_some(201)
}

/// GET and POST are in HPACK's static table, so a method that is unknown is another one.
fn infer_method(path: &str, request: &Message, status: Option<u16>, response: &Message) -> Option<&'static str> {
    let content_type = request.header("content-type").unwrap_or_default();
    let body = request.json().unwrap_or_default();
    if content_type.contains("patch+json") || body[0]["op"].is_string() {
        return Some("PATCH");
    }
    if request.body.is_empty() {
        // OPTIONS has no body either. It is answered with Allow or Accept-Encoding, on a collection.
        let is_options = ["allow", "accept-encoding"].iter().any(|name| response.header(name).is_some());
        let is_deleted = status == Some(204) && !request.truncated && !is_options && !path.ends_with("/nf-instances");
        return is_deleted.then_some("DELETE");
    }
    // An object could be a merge patch, but that creates nothing, and the NRF takes none.
    let is_put = status == Some(201) || content_type.starts_with("application/json") || body["nfType"].is_string();
    is_put.then_some("PUT")
}

/// Why a hop has no status.
fn silence(ending: Ending, has_response: bool) -> String {
    match ending {
        Ending::InGap => "the capture has a gap where the response may be".to_owned(),
        _ if has_response => "it was answered, but the capture does not show the status".to_owned(),
        Ending::Reset { by_client, code } => {
            let code = RESET_CODES.split(' ').nth(code as usize).map_or_else(|| code.to_string(), str::to_owned);
            format!("the {} reset the stream ({code})", if by_client { "client" } else { "server" })
        }
        Ending::ConnectionClosed => "the connection closed with no response".to_owned(),
        Ending::EndOfCapture => "no response before the capture ends".to_owned(),
        Ending::TimedOut | Ending::Answered => "no response".to_owned(),
    }
}
