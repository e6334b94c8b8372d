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
    #[error("it contains encBlockIndex, which only a SEPP may write")]
    ForgedIndex,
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
    pub(super) headers: &'a HeaderMap,
    pub(super) body: &'a Bytes,
}

/// The JSON of both blocks.
pub(super) struct Blocks {
    pub(super) visible: String,
    pub(super) secret: String,
}

pub(super) fn reformat(original: &Original, encryption: &EncryptionPolicy) -> Result<Blocks, ProtectError> {
    let content = Content::of(original.headers, original.body).ok().flatten();
    let json = content.as_ref().and_then(|content| Some((Json::parse(&content.json).ok()?, &content.parts[..])));
    let forged = |name: &str, _: &Json| INDEX_NAMES.contains(&name).then_some(());
    if json.as_ref().is_some_and(|(json, _)| json.find("", &mut { forged }).is_some()) {
        return Err(ProtectError::ForgedIndex);
    }
    let write = |echoes| {
        let mut writer = Writer::new(encryption, echoes, original.body.len());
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
    /// Strings that must be encrypted wherever they occur.
    echoes: Vec<String>,
    /// Strings that were encrypted only for their name's sake.
    hidden: Vec<String>,
    visible: String,
    secret: String,
    secrets: usize,
}

impl<'a> Writer<'a> {
    fn new(encryption: &'a EncryptionPolicy, echoes: Vec<String>, body_length: usize) -> Self {
        let mut secret = String::with_capacity(1024);
        secret.push_str(r#"{"dataToEncrypt":["#);
        let visible = String::with_capacity((1024 + 4 * body_length).min(MAX_VISIBLE));
        Self { encryption, echoes, hidden: Vec::new(), visible, secret, secrets: 0 }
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
                self.opaque("", Location::OpaqueBody, original.body);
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
        refuse_index(target.prefix())?;
        refuse_index(path.as_str())?;
        self.member(r#"},"requestLine":{"method":"#, method.as_str());
        self.member(r#","scheme":"#, if target.is_tls() { "https" } else { "http" });
        self.member(r#","authority":"#, target.authority().as_str());

        let mut text = String::new();
        let mut protected = Vec::new();
        for segment in target.prefix().split('/').skip(1).chain(path.path().split('/').skip(1)) {
            text.push('/');
            self.uri_piece(&mut text, segment, false);
        }
        protected.extend((self.secrets > 0).then_some(r#""URI_PATH""#));
        self.member(r#","path":"#, &text);
        self.member(r#","protocolVersion":"#, "2");

        if let Some(query) = path.query() {
            let before = self.secrets;
            text.clear();
            for parameter in query.split('&') {
                match parameter.split_once('=').filter(|(name, _)| !self.hides_text(name)) {
                    Some((name, value)) => {
                        text.extend([name, "="]);
                        let named = self.encryption.hides_name(&percent_decode_str(name).decode_utf8_lossy());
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
            refuse_index(value)?;
            self.member(lead, name.as_str());
            self.visible.push_str(r#","value":"#);
            // The Location header is a URI, not a UE's whereabouts.
            let named = name != http::header::LOCATION && self.encryption.hides_name(name.as_str());
            let hide = self.hides(value, named);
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
        self.flatten(&mut String::new(), "", json)?;
        let places = self.places_of(json, parts)?;
        parts.iter().zip(places).for_each(|(part, place)| self.binary_part(&place, part));
        Some(())
    }

    /// Writes an entry for each leaf. Pointers cannot show an empty container, nor tell an object
    /// whose first name is `0` from an array, so those have an entry of their own.
    fn flatten(&mut self, pointer: &mut String, name: &str, json: &Json) -> Option<()> {
        if self.visible.len() > MAX_VISIBLE {
            return None;
        }
        let length = pointer.len();
        match json {
            _ if self.hides_whole(name, json) => {
                json.find("", &mut |_, value| {
                    self.remember(&value.as_str()?);
                    None::<()>
                });
                self.entry(pointer, Location::Body, true, |out| json.write(out));
            }
            Json::Leaf(text) => {
                let hide = self.hides_text(unquote(text).as_deref().unwrap_or(text));
                self.entry(pointer, Location::Body, hide, |out| out.push_str(text));
            }
            Json::Array(items) => {
                if items.is_empty() {
                    self.entry(pointer, Location::Body, false, |out| out.push_str("[]"));
                }
                for (index, item) in items.iter().enumerate() {
                    let _ = write!(pointer, "/{index}");
                    self.flatten(pointer, "", item)?;
                    pointer.truncate(length);
                }
            }
            Json::Object(members) => {
                if members.front().is_none_or(|(first, _)| first == "0") {
                    self.entry(pointer, Location::Body, false, |out| out.push_str("{}"));
                }
                for (name, value) in members {
                    push_step(pointer, name);
                    self.flatten(pointer, name, value)?;
                    pointer.truncate(length);
                }
            }
        }
        Some(())
    }

    /// A map keyed by SUPI is encrypted whole too, since pointers are in clear.
    fn hides_whole(&self, name: &str, json: &Json) -> bool {
        self.encryption.hides_name(name)
            || matches!(json, Json::Object(members) if members.keys().any(|name| self.hides_text(name)))
    }

    /// The pointer of the RefToBinaryData of each part, if each has one that will be in clear.
    fn places_of(&self, json: &Json, parts: &[Part]) -> Option<Vec<String>> {
        let mut places = Vec::new();
        for part in parts {
            let mut pointer = String::new();
            if !self.find_reference(&mut pointer, "", json, part.content_id.as_deref()?) || places.contains(&pointer) {
                return None;
            }
            places.push(pointer);
        }
        Some(places)
    }

    fn find_reference(&self, pointer: &mut String, name: &str, json: &Json, id: &str) -> bool {
        if self.hides_whole(name, json) {
            return false;
        }
        if json.get("contentId").and_then(Json::as_str).is_some_and(|given| given == id) {
            return true;
        }
        let length = pointer.len();
        let mut step = |name: &str, child| {
            pointer.truncate(length);
            push_step(pointer, name);
            self.find_reference(pointer, name, child, id)
        };
        match json {
            Json::Leaf(_) => false,
            Json::Array(items) => items.iter().enumerate().any(|(index, item)| step(&index.to_string(), item)),
            Json::Object(members) => members.iter().any(|(name, value)| step(name, value)),
        }
    }

    fn binary_part(&mut self, place: &str, part: &Part) {
        let write_type = |out: &mut String| push_string(out, &part.content_type);
        self.entry(&format!("{place}/contenttype"), Location::MultipartBinary, false, write_type);
        self.opaque(&format!("{place}/data"), Location::MultipartBinary, &part.body);
    }

    fn opaque(&mut self, pointer: &str, location: Location, bytes: &[u8]) {
        self.entry(pointer, location, self.encryption.hides_opaque(), |out| {
            out.push('"');
            BASE64_STANDARD.encode_string(bytes, out);
            out.push('"');
        });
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

fn refuse_index(text: &str) -> Result<(), ProtectError> {
    let has_index = |text: &str| INDEX_NAMES.iter().any(|name| text.contains(name));
    if has_index(text) || text.contains('%') && has_index(&percent_decode_str(text).decode_utf8_lossy()) {
        return Err(ProtectError::ForgedIndex);
    }
    Ok(())
}
