//! From an HTTP message to the two blocks that PRINS protects (TS 33.501 13.2.4.3).

use std::fmt::Write;

use base64::{Engine, prelude::BASE64_STANDARD};
use bytes::Bytes;
use http::{HeaderMap, Method, StatusCode, uri::PathAndQuery};
use percent_encoding::percent_decode_str;
use sbi_common::{ids::ApiRoot, multipart::Part};

use super::{
    EncryptionPolicy,
    block::{INDEX_NAMES, Location, NO_IPX},
    mapping::{Direction, IeRules, Operation, Place},
};
use crate::{
    content::Content,
    json::{Json, push_step, push_string, separate, unquote},
};

/// Every leaf repeats its whole pointer, so a body of modest size can make a huge block. Past this, the
/// content goes whole instead.
const MAX_VISIBLE: usize = 256 << 10;

/// An encrypted string is looked for elsewhere in the message only if it is this long: shorter ones,
/// such as an MCC, turn up by chance.
const MIN_ECHO: usize = 8;
/// How many encrypted strings are looked for.
const MAX_ECHOES: usize = 64;

/// Headers that belong to one hop, or that the request line replaces.
const NOT_CARRIED: [&str; 4] = ["content-length", "host", "te", "traceparent"];

/// Why a message cannot be sent with PRINS.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub(crate) enum ProtectError {
    /// With the IE, as `invalidParams` names it.
    #[error("it contains encBlockIndex, which only a SEPP may write")]
    ForgedIndex(String),
    #[error("its URI has data that must be encrypted, and the partner lacks the feature PSIU that allows it")]
    UriInClear,
    #[error("its {0} header is not UTF-8")]
    Header(String),
    #[error("the N32-f key has no sequence numbers left")]
    KeySpent,
}

#[derive(Clone, Copy)]
pub(super) enum StartLine<'a> {
    Request { method: &'a Method, target: &'a ApiRoot, path: &'a PathAndQuery },
    Status(StatusCode),
}

pub(super) struct Original<'a> {
    pub(super) context_id: &'a str,
    pub(super) message_id: &'a str,
    pub(super) ipx: Option<&'a str>,
    pub(super) line: StartLine<'a>,
    pub(super) operation: &'a Operation,
    pub(super) headers: &'a HeaderMap,
    pub(super) body: &'a Bytes,
}

/// The JSON of both blocks.
pub(super) struct Blocks {
    pub(super) visible: String,
    pub(super) secret: String,
}

pub(super) fn reformat(original: &Original, encryption: &EncryptionPolicy) -> Result<Blocks, ProtectError> {
    // Content-Encoding crosses as it is, and tells the partner to compress what it rebuilds (TS 29.573 5.3.2.4).
    let content = Content::within(original.headers, original.body, MAX_VISIBLE);
    let json = content.as_ref().and_then(|content| Some((Json::parse(&content.json).ok()?, &content.parts[..])));
    if let Some((json, _)) = &json {
        refuse_index_in_json(json)?;
    }
    let direction = match original.line {
        StartLine::Request { .. } => Direction::Request,
        StartLine::Status(_) => Direction::Response,
    };
    let rules = encryption.rules(original.operation, direction);
    let write = |echoes| {
        let mut writer = Writer::new(encryption, &rules, echoes, original.body.len());
        writer.message(original, json.as_ref()).map(|()| writer)
    };
    let mut writer = write(Vec::new())?;
    // What is encrypted in one place must not be in clear in another (TS 33.501 5.9.3.3).
    writer.hidden.retain(|text| writer.visible.contains(text));
    if !writer.hidden.is_empty() {
        writer = write(writer.hidden)?;
    }
    Ok(Blocks { visible: writer.visible, secret: writer.secret })
}

struct Writer<'a> {
    encryption: &'a EncryptionPolicy,
    rules: &'a IeRules<'a>,
    /// Strings that must be encrypted wherever they occur.
    echoes: Vec<String>,
    /// Strings that were encrypted only for their name's sake.
    hidden: Vec<String>,
    visible: String,
    secret: String,
    secrets: usize,
}

impl<'a> Writer<'a> {
    fn new(encryption: &'a EncryptionPolicy, rules: &'a IeRules<'a>, echoes: Vec<String>, body_length: usize) -> Self {
        let mut secret = String::with_capacity(1024);
        secret.push_str(r#"{"dataToEncrypt":["#);
        let visible = String::with_capacity((1024 + 4 * body_length).min(MAX_VISIBLE));
        Self { encryption, rules, echoes, hidden: Vec::new(), visible, secret, secrets: 0 }
    }

    fn message(&mut self, original: &Original, json: Option<&(Json, &[Part])>) -> Result<(), ProtectError> {
        self.member(r#"{"metaData":{"n32fContextId":"#, original.context_id);
        self.member(r#","messageId":"#, original.message_id);
        self.member(r#","authorizedIpxId":"#, original.ipx.unwrap_or(NO_IPX));
        match original.line {
            StartLine::Request { method, target, path } => self.request_line(method, target, path)?,
            StartLine::Status(status) => self.member(r#"},"statusLine":"#, status.as_str()),
        }
        self.headers(original.headers)?;
        if !original.body.is_empty() {
            self.visible.push_str(r#","payload":["#);
            let visible_length = self.visible.len();
            let secret_length = self.secret.len();
            let secrets = self.secrets;
            if json.and_then(|(json, parts)| self.payload(json, parts)).is_none() {
                // What was written of the entries is taken back, and the content goes whole.
                self.visible.truncate(visible_length);
                self.secret.truncate(secret_length);
                self.secrets = secrets;
                self.bytes("", Location::OpaqueBody, true, original.body);
            }
            self.visible.push(']');
        }
        self.visible.push('}');
        // The schema wants at least one item.
        self.secret.push_str(if self.secrets == 0 { "null]}" } else { "]}" });
        Ok(())
    }

    fn member(&mut self, lead: &str, text: &str) {
        self.visible.push_str(lead);
        push_string(&mut self.visible, text);
    }

    fn request_line(&mut self, method: &Method, target: &ApiRoot, path: &PathAndQuery) -> Result<(), ProtectError> {
        refuse_index(target.prefix(), format_args!("header 3gpp-Sbi-Target-apiRoot"))?;
        refuse_index(path.path(), format_args!("header :path"))?;
        self.member(r#"},"requestLine":{"method":"#, method.as_str());
        self.member(r#","scheme":"#, if target.is_tls() { "https" } else { "http" });
        self.member(r#","authority":"#, target.authority().as_str());

        let mut text = String::new();
        let mut protected = Vec::new();
        let segments = target.prefix().split('/').skip(1).chain(path.path().split('/').skip(1));
        let count = segments.clone().count();
        for (index, segment) in segments.enumerate() {
            text.push('/');
            self.uri_piece(&mut text, segment, self.is_listed(Place::Segment(count - 1 - index)));
        }
        protected.extend((self.secrets > 0).then_some(r#""URI_PATH""#));
        self.member(r#","path":"#, &text);
        self.member(r#","protocolVersion":"#, "2");

        if let Some(query) = path.query() {
            let before = self.secrets;
            text.clear();
            for parameter in query.split('&') {
                refuse_index(
                    parameter,
                    format_args!("query {:.120}", parameter.split('=').next().unwrap_or_default()),
                )?;
                match parameter.split_once('=').filter(|(name, _)| !self.hides_text(name)) {
                    Some((name, value)) => {
                        text.extend([name, "="]);
                        let name = percent_decode_str(name).decode_utf8_lossy();
                        let named = self.encryption.hides_name(&name) || self.is_listed(Place::Query(&name));
                        self.uri_piece(&mut text, value, named);
                    }
                    None => self.uri_piece(&mut text, parameter, false),
                }
                text.push('&');
            }
            text.pop();
            protected.extend((self.secrets > before).then_some(r#""URI_PARAM""#));
            self.member(r#","queryFragment":"#, &text);
        }
        if !protected.is_empty() {
            if !self.encryption.can_encrypt_uris {
                return Err(ProtectError::UriInClear);
            }
            self.visible.extend([r#","pathQueryProtectInd":["#, &protected.join(","), "]"]);
        }
        self.visible.push('}');
        Ok(())
    }

    fn uri_piece(&mut self, uri: &mut String, piece: &str, named: bool) {
        if self.hides(piece, named) {
            push_reference(uri, self.encrypt(|secret| push_string(secret, piece)));
        } else {
            uri.push_str(piece);
        }
    }

    fn headers(&mut self, headers: &HeaderMap) -> Result<(), ProtectError> {
        let mut lead = r#","headers":[{"header":"#;
        for (name, value) in headers.iter().filter(|(name, _)| !NOT_CARRIED.contains(&name.as_str())) {
            let value = str::from_utf8(value.as_bytes()).map_err(|_| ProtectError::Header(name.to_string()))?;
            refuse_index(value, format_args!("header {name}"))?;
            self.member(lead, name.as_str());
            self.visible.push_str(r#","value":"#);
            // The Location header is a URI, not a UE's whereabouts.
            let named = name != http::header::LOCATION && self.encryption.hides_name(name.as_str());
            let hide = self.hides(value, named || self.is_listed(Place::Header(name.as_str())));
            self.value(hide, |out| push_string(out, value));
            lead = r#",{"header":"#;
        }
        if lead.starts_with(",{") {
            self.visible.push(']');
        }
        Ok(())
    }

    /// Gives nothing if the content cannot be written as entries after all.
    fn payload(&mut self, json: &Json, parts: &[Part]) -> Option<()> {
        let mut unwritten: Vec<&Part> = parts.iter().collect();
        self.flatten(&mut String::new(), json, false, &mut unwritten)?;
        // A part that nothing refers to has no pointer to stand under.
        unwritten.is_empty().then_some(())
    }

    /// Writes an entry for each leaf IE (TS 29.573 6.2.5.2.8). `named` says that the value lies under a
    /// name whose type is encrypted.
    fn flatten(&mut self, pointer: &mut String, json: &Json, named: bool, parts: &mut Vec<&Part>) -> Option<()> {
        if self.visible.len() > MAX_VISIBLE {
            return None;
        }
        let length = pointer.len();
        match json {
            Json::Array(items) if !json.is_leaf_ie() => {
                for (index, item) in items.iter().enumerate() {
                    let _ = write!(pointer, "/{index}");
                    self.flatten(pointer, item, named, parts)?;
                    pointer.truncate(length);
                }
            }
            // Pointers are in clear, so a map that is keyed by SUPI is encrypted whole.
            Json::Object(members) if members.keys().any(|name| self.hides_text(name)) => self.leaf(pointer, json, true),
            Json::Object(members) if !members.is_empty() => {
                // By its pointers alone, an object whose first name is `0` would be rebuilt as an array.
                if members.front().is_some_and(|(first, _)| first == "0") {
                    self.entry(pointer, Location::Body, false, |out| out.push_str("{}"));
                }
                for (name, value) in members {
                    push_step(pointer, name);
                    self.flatten(pointer, value, named || self.encryption.hides_name(name), parts)?;
                    pointer.truncate(length);
                    if name == "contentId" {
                        self.binary_part(pointer, value, parts);
                    }
                }
            }
            _ => self.leaf(pointer, json, named || self.is_listed(Place::Body(pointer))),
        }
        Some(())
    }

    fn leaf(&mut self, pointer: &str, json: &Json, named: bool) {
        let mut hide = named;
        json.find("", &mut |_, value| {
            if let Json::Leaf(text) = value {
                match unquote(text) {
                    Some(string) => hide |= self.hides(&string, named),
                    None => hide |= self.hides_text(text),
                }
            }
            None::<()>
        });
        self.entry(pointer, Location::Body, hide, |out| json.write(out));
    }

    /// Writes the part that the RefToBinaryData at `place` refers to, right after the entry of its Content-ID.
    fn binary_part(&mut self, place: &str, content_id: &Json, unwritten: &mut Vec<&Part>) {
        let Some(id) = content_id.as_str() else { return };
        let Some(at) = unwritten.iter().position(|part| part.content_id.as_deref() == Some(&id)) else { return };
        let part = unwritten.remove(at);
        let write_type = |out: &mut String| push_string(out, &part.content_type);
        self.entry(&format!("{place}/contenttype"), Location::MultipartBinary, false, write_type);
        let pointer = format!("{place}/data");
        let hide = self.encryption.hides_part(self.rules, &pointer, &part.content_type);
        self.bytes(&pointer, Location::MultipartBinary, hide, &part.body);
    }

    fn bytes(&mut self, pointer: &str, location: Location, hide: bool, bytes: &[u8]) {
        self.entry(pointer, location, hide, |out| {
            out.push('"');
            BASE64_STANDARD.encode_string(bytes, out);
            out.push('"');
        });
    }

    fn is_listed(&self, place: Place) -> bool {
        self.encryption.lists_as_encrypted(self.rules, place)
    }

    fn entry(&mut self, pointer: &str, location: Location, hide: bool, write: impl FnOnce(&mut String)) {
        separate(&mut self.visible);
        self.member(r#"{"iePath":"#, pointer);
        self.visible.extend([r#","ieValueLocation":""#, location.name(), r#"","value":"#]);
        self.value(hide, write);
    }

    /// Ends an entry with its value, or with a reference to it.
    fn value(&mut self, hide: bool, write: impl FnOnce(&mut String)) {
        if hide {
            let index = self.encrypt(write);
            push_reference(&mut self.visible, index);
        } else {
            write(&mut self.visible);
        }
        self.visible.push('}');
    }

    fn encrypt(&mut self, write: impl FnOnce(&mut String)) -> usize {
        separate(&mut self.secret);
        write(&mut self.secret);
        self.secrets += 1;
        self.secrets - 1
    }

    fn hides(&mut self, text: &str, named: bool) -> bool {
        if named {
            self.remember(text);
        }
        named || self.hides_text(text)
    }

    fn hides_text(&self, text: &str) -> bool {
        self.encryption.hides_text(text) || self.echoes.iter().any(|echo| text.contains(echo))
    }

    fn remember(&mut self, text: &str) {
        if text.len() >= MIN_ECHO && self.hidden.len() < MAX_ECHOES && !self.encryption.hides_text(text) {
            self.hidden.push(text.to_owned());
        }
    }
}

fn push_reference(out: &mut String, index: usize) {
    let _ = write!(out, r#"{{"encBlockIndex":{index}}}"#);
}

/// Refuses content in which an NF has written an index (TS 33.501 5.9.3.2). `reformat` does this by itself.
pub(crate) fn refuse_index_in_content(headers: &HeaderMap, body: &Bytes, limit: usize) -> Result<(), ProtectError> {
    let Some(content) = Content::within(headers, body, limit) else { return Ok(()) };
    // A name can be spelt only as it is, or with escapes. Most content has neither, and is not parsed.
    let is_suspect = |text: &str| text.contains("encBlockI") || text.contains("\\u");
    if !str::from_utf8(&content.json).is_ok_and(is_suspect) {
        return Ok(());
    }
    Json::parse(&content.json).map_or(Ok(()), |json| refuse_index_in_json(&json))
}

fn refuse_index_in_json(json: &Json) -> Result<(), ProtectError> {
    json.pointer_of(&INDEX_NAMES).map_or(Ok(()), |pointer| Err(ProtectError::ForgedIndex(pointer)))
}

fn refuse_index(text: &str, ie: std::fmt::Arguments) -> Result<(), ProtectError> {
    let has_index = |text: &str| INDEX_NAMES.iter().any(|name| text.contains(name));
    if has_index(text) || text.contains('%') && has_index(&percent_decode_str(text).decode_utf8_lossy()) {
        return Err(ProtectError::ForgedIndex(ie.to_string()));
    }
    Ok(())
}
