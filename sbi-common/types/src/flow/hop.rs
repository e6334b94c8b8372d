use std::{borrow::Cow, collections::BTreeMap};

use base64::{Engine, prelude::BASE64_STANDARD};
use bytes::Bytes;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::Decision;
use crate::ids::Priority;

/// One request and its response between two nodes: a line of a `jsonl` export.
///
/// Sender and receiver each record their view, and [`Hop::merge`] joins the two.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Hop {
    /// The W3C trace id, shared by every hop of a procedure.
    pub trace: String,
    /// The W3C span id of this hop.
    pub id: String,
    /// The hop that the sender was serving. A hop with none starts a call.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub parent: Option<String>,
    /// Who recorded it.
    pub seen_by: SeenBy,
    /// When the request started, in microseconds since 1970.
    pub start_us: u64,
    /// How long the response took.
    pub duration_us: u64,
    /// The sender's node name, or what it said of itself if it is no lab node.
    pub from: String,
    /// The receiver's node name, or its authority if it is no lab node.
    pub to: String,
    /// The HTTP method.
    pub method: String,
    /// The absolute request URI.
    pub uri: String,
    /// The response's status; none if no response came.
    pub status: Option<u16>,
    /// Why no response came.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
    /// The message priority.
    pub priority: Priority,
    /// The UE that the hop is about, from `3gpp-Sbi-Correlation-Info`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub supi: Option<String>,
    /// The procedure that the sender was running, such as `register`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub procedure: Option<String>,
    /// Why the sender sent it here, then what the receiver decided.
    pub decisions: Vec<Decision>,
    /// The request.
    pub request: Message,
    /// The response; empty if none came.
    pub response: Message,
    /// What a node attached, by topic, such as the SEPP's `prins`.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub notes: BTreeMap<String, Value>,
}

/// Which end of a hop recorded it.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum SeenBy {
    /// The client.
    #[default]
    Sender,
    /// The server.
    Receiver,
    /// Both, merged.
    Both,
}

impl Hop {
    /// Joins the other end's view of the same hop to this one. The sender's timing and messages
    /// stand.
    pub fn merge(&mut self, mut other: Hop) {
        // Whichever view came first, `self` becomes the sender's.
        if other.seen_by == SeenBy::Sender {
            std::mem::swap(self, &mut other);
        }
        self.seen_by = SeenBy::Both;
        self.decisions.append(&mut other.decisions);
        self.notes.append(&mut other.notes);
        self.supi = self.supi.take().or(other.supi);
    }

    /// The URI's path and query.
    pub fn path(&self) -> &str {
        let rest = self.uri.split_once("://").map_or(self.uri.as_str(), |(_, rest)| rest);
        rest.find('/').map_or("/", |at| &rest[at..])
    }

    /// The API that the URI addresses, or its first segment.
    pub fn service(&self) -> &str {
        let path = self.path().split('?').next().unwrap_or_default();
        crate::message::api_of(path).map_or_else(|| path.split('/').nth(1).unwrap_or_default(), |api| api.name)
    }

    /// Whether it got an error status or no response.
    pub fn failed(&self) -> bool {
        self.status.is_none_or(|status| status >= 400)
    }

    /// The `cause` of an error response.
    pub fn cause(&self) -> Option<String> {
        let response = Some(&self.response).filter(|_| self.failed())?;
        let body = crate::message::json_root(response.header("content-type"), &response.body)?;
        let cause = body.get("cause").or_else(|| body.pointer("/error/cause"))?;
        cause.as_str().map(str::to_owned)
    }
}

/// The headers and body of a recorded request or response.
///
/// As JSON, `headers` is an object in which repeated fields are comma-joined, and `body` is a JSON
/// object or array as itself, other content as a string, or null. Content that is not UTF-8 also
/// comes whole in `body_base64`.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "MessageJson", into = "MessageJson")]
#[non_exhaustive]
pub struct Message {
    /// Lower-case names and their values, in order.
    pub headers: Vec<(String, String)>,
    /// The content, after any gzip is undone.
    pub body: Bytes,
    /// Whether the body was too long to keep whole.
    pub truncated: bool,
}

impl Message {
    /// A whole message.
    pub fn new(headers: Vec<(String, String)>, body: impl Into<Bytes>) -> Self {
        Self { headers, body: body.into(), truncated: false }
    }

    /// The first value of a header.
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.iter().find(|(given, _)| given.eq_ignore_ascii_case(name)).map(|(_, value)| value.as_str())
    }

    /// The body, if it is JSON.
    pub fn json(&self) -> Option<Value> {
        serde_json::from_slice(&self.body).ok()
    }
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct MessageJson {
    headers: Map<String, Value>,
    body: Value,
    #[serde(skip_serializing_if = "Option::is_none")]
    body_base64: Option<String>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    truncated: bool,
}

impl From<Message> for MessageJson {
    fn from(message: Message) -> Self {
        let (body, body_base64) = match (message.json(), String::from_utf8_lossy(&message.body)) {
            (Some(json @ (Value::Object(_) | Value::Array(_))), _) => (json, None),
            (_, Cow::Borrowed("")) => (Value::Null, None),
            (_, Cow::Borrowed(text)) => (text.into(), None),
            (_, Cow::Owned(lossy)) => (lossy.into(), Some(BASE64_STANDARD.encode(&message.body))),
        };
        let mut headers = Map::new();
        for (name, value) in message.headers {
            match headers.get_mut(&name) {
                Some(Value::String(earlier)) => *earlier = format!("{earlier}, {value}"),
                _ => drop(headers.insert(name, value.into())),
            }
        }
        Self { headers, body, body_base64, truncated: message.truncated }
    }
}

impl From<MessageJson> for Message {
    fn from(json: MessageJson) -> Self {
        let text = |value: Value| match value {
            Value::Null => String::new(),
            Value::String(text) => text,
            other => other.to_string(),
        };
        let exact = json.body_base64.and_then(|encoded| BASE64_STANDARD.decode(encoded).ok());
        Self {
            headers: json.headers.into_iter().map(|(name, value)| (name, text(value))).collect(),
            body: exact.unwrap_or_else(|| text(json.body).into_bytes()).into(),
            truncated: json.truncated,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_kind_of_body_survives_json() {
        for body in [&b""[..], br#"{"a":[1]}"#, b"a=b&c", b"\"quoted\"", b"\x2e\xc1\xff"] {
            let message = Message::new(vec![("via".into(), "2.0 SCP-a".into())], body);
            let line = serde_json::to_string(&message).unwrap();
            assert_eq!(serde_json::from_str::<Message>(&line).unwrap(), message, "{line}");
        }
    }
}
