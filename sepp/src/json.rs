//! A JSON document whose structure can be changed while every scalar keeps its exact text, so that
//! no number is rounded on its way through a SEPP.

use std::{borrow::Cow, fmt};

use hashlink::LinkedHashMap;
use serde::{Deserialize, de};
use serde_json::value::RawValue;

/// How deeply containers may nest.
pub(crate) const MAX_DEPTH: usize = 64;

pub(crate) type Members<'a> = LinkedHashMap<Cow<'a, str>, Json<'a>>;

#[derive(Debug, Clone)]
pub(crate) enum Json<'a> {
    /// JSON text that is not looked into. In a parsed document it is a scalar.
    Leaf(Cow<'a, str>),
    Array(Vec<Json<'a>>),
    Object(Members<'a>),
}

impl<'a> Json<'a> {
    /// Refuses repeated names and deep nesting too, as TS 29.501 6.2 lets a receiver do.
    pub(crate) fn parse(text: &'a [u8]) -> serde_json::Result<Self> {
        sbi_common::message::check_value_count(text).map_err(|problem| de::Error::custom(problem.detail()))?;
        Self::from_raw(serde_json::from_slice(text)?, 0)
    }

    fn from_raw(raw: &'a RawValue, depth: usize) -> serde_json::Result<Self> {
        let text = raw.get();
        match text.as_bytes().first() {
            Some(b'[' | b'{') if depth == MAX_DEPTH => {
                Err(de::Error::custom(format_args!("nested more than {MAX_DEPTH} deep")))
            }
            Some(b'[') => {
                let items: Vec<&RawValue> = serde_json::from_str(text)?;
                items.into_iter().map(|item| Self::from_raw(item, depth + 1)).collect::<Result<_, _>>().map(Self::Array)
            }
            Some(b'{') => {
                de::Deserializer::deserialize_map(&mut serde_json::Deserializer::from_str(text), ObjectAt(depth))
            }
            _ => Ok(Self::Leaf(text.into())),
        }
    }

    pub(crate) fn string(text: &str) -> Self {
        let mut quoted = String::new();
        push_string(&mut quoted, text);
        Self::Leaf(quoted.into())
    }

    pub(crate) fn as_str(&self) -> Option<Cow<'_, str>> {
        match self {
            Self::Leaf(text) => unquote(text),
            _ => None,
        }
    }

    pub(crate) fn get(&self, step: &str) -> Option<&Self> {
        match self {
            Self::Leaf(_) => None,
            Self::Array(items) => items.get(step.parse::<usize>().ok()?),
            Self::Object(members) => members.get(step),
        }
    }

    pub(crate) fn get_mut(&mut self, step: &str) -> Option<&mut Self> {
        match self {
            Self::Leaf(_) => None,
            Self::Array(items) => items.get_mut(step.parse::<usize>().ok()?),
            Self::Object(members) => members.get_mut(step),
        }
    }

    /// Whether it is a scalar or an array of scalars, which PRINS does not take apart (TS 29.573 3.1).
    pub(crate) fn is_leaf_ie(&self) -> bool {
        match self {
            Self::Leaf(_) => true,
            Self::Array(items) => items.iter().all(|item| matches!(item, Self::Leaf(_))),
            Self::Object(members) => members.is_empty(),
        }
    }

    /// The pointer of the first attribute, at any depth, that has one of these names.
    pub(crate) fn pointer_of(&self, names: &[&str]) -> Option<String> {
        let under = |step: &str, rest: String| {
            let mut pointer = String::new();
            push_step(&mut pointer, step);
            pointer + &rest
        };
        match self {
            Self::Leaf(_) => None,
            Self::Array(items) => items
                .iter()
                .enumerate()
                .find_map(|(index, item)| item.pointer_of(names).map(|rest| under(&index.to_string(), rest))),
            Self::Object(members) => members.iter().find_map(|(name, value)| {
                let rest = if names.contains(&&**name) { Some(String::new()) } else { value.pointer_of(names) };
                rest.map(|rest| under(name, rest))
            }),
        }
    }

    /// The first value, in document order, for which `test` of its attribute's name gives something.
    /// The items of an array go by the array's name.
    pub(crate) fn find<T>(&self, name: &str, test: &mut impl FnMut(&str, &Self) -> Option<T>) -> Option<T> {
        test(name, self).or_else(|| match self {
            Self::Leaf(_) => None,
            Self::Array(items) => items.iter().find_map(|item| item.find(name, test)),
            Self::Object(members) => members.iter().find_map(|(name, value)| value.find(name, test)),
        })
    }

    pub(crate) fn children_mut(&mut self) -> impl Iterator<Item = &mut Self> {
        let (items, members) = match self {
            Self::Leaf(_) => (None, None),
            Self::Array(items) => (Some(items.iter_mut()), None),
            Self::Object(members) => (None, Some(members.values_mut())),
        };
        items.into_iter().flatten().chain(members.into_iter().flatten())
    }

    pub(crate) fn write(&self, out: &mut String) {
        match self {
            Self::Leaf(text) => out.push_str(text),
            Self::Array(items) => {
                out.push('[');
                for item in items {
                    separate(out);
                    item.write(out);
                }
                out.push(']');
            }
            Self::Object(members) => {
                out.push('{');
                for (name, value) in members {
                    separate(out);
                    push_string(out, name);
                    out.push(':');
                    value.write(out);
                }
                out.push('}');
            }
        }
    }

    pub(crate) fn to_text(&self) -> String {
        let mut text = String::with_capacity(512);
        self.write(&mut text);
        text
    }
}

struct ObjectAt(usize);

impl<'de> de::Visitor<'de> for ObjectAt {
    type Value = Json<'de>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: de::MapAccess<'de>>(self, mut input: A) -> Result<Json<'de>, A::Error> {
        let mut members = Members::new();
        while let Some((Text(name), raw)) = input.next_entry()? {
            let value = Json::from_raw(raw, self.0 + 1).map_err(de::Error::custom)?;
            if members.insert(name, value).is_some() {
                return Err(de::Error::custom("an object has the same name twice"));
            }
        }
        Ok(Json::Object(members))
    }
}

/// A string that is borrowed unless it has escapes.
#[derive(Deserialize)]
struct Text<'a>(#[serde(borrow)] Cow<'a, str>);

/// The content of JSON text, if it is a string.
pub(crate) fn unquote(text: &str) -> Option<Cow<'_, str>> {
    let inner = text.strip_prefix('"')?.strip_suffix('"')?;
    if inner.contains('\\') { serde_json::from_str(text).ok().map(|Text(text)| text) } else { Some(inner.into()) }
}

/// Appends `text` as a JSON string.
pub(crate) fn push_string(out: &mut String, text: &str) {
    if text.bytes().any(|byte| byte < b' ' || byte == b'"' || byte == b'\\') {
        out.push_str(&serde_json::Value::from(text).to_string());
    } else {
        out.push('"');
        out.push_str(text);
        out.push('"');
    }
}

/// Appends a comma, unless a container has just been opened.
pub(crate) fn separate(out: &mut String) {
    if !out.ends_with(['[', '{']) {
        out.push(',');
    }
}

/// Appends one step to a JSON pointer (RFC 6901).
pub(crate) fn push_step(pointer: &mut String, name: &str) {
    pointer.push('/');
    if name.contains(['~', '/']) {
        pointer.push_str(&name.replace('~', "~0").replace('/', "~1"));
    } else {
        pointer.push_str(name);
    }
}

/// The name that one step of a JSON pointer stands for, if the step is well formed.
pub(crate) fn read_step(step: &str) -> Option<Cow<'_, str>> {
    if !step.contains('~') {
        return Some(step.into());
    }
    let sound = step.split('~').skip(1).all(|after| after.starts_with(['0', '1']));
    sound.then(|| step.replace("~1", "/").replace("~0", "~").into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_and_order_survive_exactly() {
        let text = r#"{"z":123456789012345678901234567890,"a":[1e400,-0.10,"\u00e9"],"":{}}"#;
        assert_eq!(Json::parse(text.as_bytes()).unwrap().to_text(), text);
    }

    #[test]
    fn repeated_names_and_deep_nesting_are_refused() {
        assert!(Json::parse(br#"{"a":1,"\u0061":2}"#).unwrap_err().to_string().contains("twice"));
        let nested = |depth| "[".repeat(depth) + &"]".repeat(depth);
        assert!(Json::parse(nested(MAX_DEPTH).as_bytes()).is_ok());
        assert!(Json::parse(nested(MAX_DEPTH + 1).as_bytes()).unwrap_err().to_string().contains("deep"));
    }

    #[test]
    fn a_pointer_step_is_read_as_it_was_written() {
        let mut pointer = String::new();
        push_step(&mut pointer, "~1/~");
        assert_eq!(pointer, "/~01~1~0");
        assert_eq!(read_step(&pointer[1..]).unwrap(), "~1/~");
        assert_eq!(read_step("a~2"), None);
    }
}
