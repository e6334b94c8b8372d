//! The parts of a message, and conditions on them.

use std::{fmt, str::FromStr};

use sbi_common::{flow::Message, multipart};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::Value;

use super::{Equals, Pattern};
use crate::files::{Named, Scalar, Text};

/// The most characters of a value that a failure quotes.
const QUOTED: usize = 400;

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Part {
    Header(String),
    Json(String),
    Body,
}

impl Part {
    /// Refuses a name that no message can have.
    pub(crate) fn check(&self) -> Result<(), String> {
        match self {
            Self::Json(pointer) if !pointer.starts_with('/') => {
                Err(format!("a JSON pointer starts with a slash: /{}", pointer.escape_debug()))
            }
            Self::Header(name) if http::HeaderName::try_from(name).is_err() => {
                Err(format!("{name:?} cannot name a header"))
            }
            _ => Ok(()),
        }
    }

    pub(crate) fn of(&self, message: &Message) -> Vec<String> {
        match self {
            Self::Header(name) => {
                let fields = message.headers.iter().filter(|(given, _)| given.eq_ignore_ascii_case(name));
                fields
                    .map(|(_, value)| value.clone())
                    .reduce(|all, next| format!("{all}, {next}"))
                    .into_iter()
                    .collect()
            }
            Self::Json(pointer) => json_of(message).map(|json| value_at(&json, pointer)).unwrap_or_default(),
            Self::Body if message.body.is_empty() => Vec::new(),
            Self::Body => vec![String::from_utf8_lossy(&message.body).into_owned()],
        }
    }
}

impl FromStr for Part {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text {
            "body" => Ok(Self::Body),
            _ if text.starts_with('/') => Ok(Self::Json(text.to_owned())),
            _ if http::HeaderName::try_from(text).is_ok() => Ok(Self::Header(text.to_owned())),
            _ => Err(format!("{text:?} is not a header's name, a JSON pointer or `body`")),
        }
    }
}

impl fmt::Display for Part {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Header(name) => write!(f, "header {name}"),
            Self::Json(pointer) => write!(f, "JSON {pointer}"),
            Self::Body => write!(f, "body"),
        }
    }
}

/// A JSON body, or the root part of a multipart one.
pub(crate) fn json_of(message: &Message) -> Option<Value> {
    match message.header("content-type").filter(|content_type| multipart::is_related(content_type)) {
        Some(related) => serde_json::from_slice(&multipart::parse(related, &message.body).ok()?.first()?.body).ok(),
        None => message.json(),
    }
}

/// A string without its quotes, anything else as JSON, and nothing for null.
pub(crate) fn value_at(json: &Value, pointer: &str) -> Vec<String> {
    match json.pointer(pointer) {
        None | Some(Value::Null) => Vec::new(),
        Some(Value::String(text)) => vec![text.clone()],
        Some(other) => vec![other.to_string()],
    }
}

/// Conditions on the headers and body of a message.
#[derive(Debug, Clone, Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub(crate) struct MessageCheck {
    /// Headers, by name.
    #[schemars(with = "Named<Scalar>")]
    pub(crate) headers: Named<Text<Pattern>>,
    /// Values in the body, or in the JSON part of a multipart body, by JSON pointer.
    #[schemars(with = "Named<Scalar>")]
    pub(crate) json: Named<Text<Pattern>>,
    /// The whole body.
    pub(crate) body: Option<Text<Pattern>>,
    /// The whole JSON body, or whole values by JSON pointer. Types count: "3" is not 3.
    pub(crate) equals: Option<Equals>,
}

impl MessageCheck {
    pub(crate) fn parts(&self) -> impl Iterator<Item = (Part, &Pattern)> {
        parts(&self.headers, &self.json, &self.body)
    }

    /// What a message has in place of the first condition that it does not meet.
    pub(crate) fn mismatch(&self, message: &Message) -> Option<String> {
        let of_parts = self.parts().find_map(|(part, pattern)| {
            let values = part.of(message);
            (!pattern.holds(&values)).then(|| format!("{part} is {}", quoted(&values)))
        });
        of_parts.or_else(|| self.equals.as_ref()?.difference(json_of(message).as_ref()))
    }
}

pub(crate) fn parts<'a>(
    headers: &'a Named<Text<Pattern>>,
    json: &'a Named<Text<Pattern>>,
    body: &'a Option<Text<Pattern>>,
) -> impl Iterator<Item = (Part, &'a Pattern)> {
    let headers = headers.iter().map(|(name, Text(pattern))| (Part::Header(name.to_owned()), pattern));
    let json = json.iter().map(|(pointer, Text(pattern))| (Part::Json(pointer.to_owned()), pattern));
    headers.chain(json).chain(body.iter().map(|Text(pattern)| (Part::Body, pattern)))
}

/// Every string in a JSON value.
pub(crate) fn strings_of(value: &mut Value) -> Vec<&mut String> {
    match value {
        Value::String(text) => vec![text],
        Value::Array(items) => items.iter_mut().flat_map(strings_of).collect(),
        Value::Object(fields) => fields.values_mut().flat_map(strings_of).collect(),
        _ => Vec::new(),
    }
}

/// Values as a failure shows them.
pub(crate) fn quoted(values: &[String]) -> String {
    let all = values.join(", ");
    match all.char_indices().nth(QUOTED) {
        _ if values.is_empty() => "absent".to_owned(),
        Some((end, _)) => format!("{}...", &all[..end]),
        None => all,
    }
}
