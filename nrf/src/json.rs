//! Reads the attributes that we model out of a document that is kept whole.

use std::fmt::Display;

use sbi_common::{Cause, Problem, call};
use serde::Deserialize;
use serde_json::Value;

/// The most deviations noted for one message.
const MAX_DEVIATIONS: usize = 16;

/// The harmless deviations from the specifications in one message, each with its clause.
#[derive(Debug, Default)]
pub(crate) struct Deviations(pub(crate) Vec<(String, &'static str)>);

impl Deviations {
    pub(crate) fn note(&mut self, what: impl Into<String>, clause: &'static str) {
        let deviation = (what.into(), clause);
        if self.0.len() < MAX_DEVIATIONS && !self.0.contains(&deviation) {
            self.0.push(deviation);
        }
    }

    /// Raises each as a finding against the peer being served. A strict node refuses the first.
    pub(crate) fn tolerate(self) -> Result<(), Problem> {
        self.0.into_iter().try_for_each(|(what, clause)| call::tolerate(what, clause))
    }
}

/// A value and its place in the document, so that an error can point at it.
#[derive(Debug, Clone)]
pub(crate) struct Attr<'a> {
    pub(crate) value: &'a Value,
    pointer: String,
    mandatory: bool,
}

impl<'a> Attr<'a> {
    pub(crate) fn root(value: &'a Value) -> Self {
        Self { value, pointer: String::new(), mandatory: true }
    }

    fn child(&self, name: &str, value: &'a Value, mandatory: bool) -> Self {
        let pointer = format!("{}/{}", self.pointer, name.replace('~', "~0").replace('/', "~1"));
        Self { value, pointer, mandatory: self.mandatory && mandatory }
    }

    pub(crate) fn invalid(&self, why: impl Display) -> Problem {
        let cause = if self.mandatory { Cause::MANDATORY_IE_INCORRECT } else { Cause::OPTIONAL_IE_INCORRECT };
        let why = shortened(&why.to_string(), 200).to_owned();
        let place = if self.pointer.is_empty() { "the value" } else { &self.pointer };
        Problem::new(cause, format!("{place}: {why}")).param(&self.pointer, why)
    }

    pub(crate) fn missing(&self, name: &str) -> Problem {
        let pointer = format!("{}/{name}", self.pointer);
        Problem::new(Cause::MANDATORY_IE_MISSING, format!("{pointer} is missing")).param(pointer, "missing")
    }

    /// Itself, if it is a JSON object.
    pub(crate) fn object(&self) -> Result<&Self, Problem> {
        if self.value.is_object() { Ok(self) } else { Err(self.invalid("expected an object")) }
    }

    pub(crate) fn get(&self, name: &str) -> Option<Self> {
        self.value.get(name).filter(|value| !value.is_null()).map(|value| self.child(name, value, false))
    }

    pub(crate) fn require(&self, name: &str) -> Result<Self, Problem> {
        let value = self.object()?.value.get(name).filter(|value| !value.is_null());
        value.map(|value| self.child(name, value, true)).ok_or_else(|| self.missing(name))
    }

    pub(crate) fn parse<T: Deserialize<'a>>(&self) -> Result<T, Problem> {
        T::deserialize(self.value).map_err(|error| self.invalid(error))
    }

    pub(crate) fn text(&self) -> Result<&'a str, Problem> {
        self.value.as_str().ok_or_else(|| self.invalid("expected a string"))
    }

    pub(crate) fn optional<T: Deserialize<'a>>(&self, name: &str) -> Result<Option<T>, Problem> {
        self.get(name).map(|attr| attr.parse()).transpose()
    }

    /// The elements of an array.
    pub(crate) fn elements(&self) -> Result<Vec<Self>, Problem> {
        let elements = self.value.as_array().ok_or_else(|| self.invalid("expected an array"))?;
        Ok(elements.iter().enumerate().map(|(at, value)| self.child(&at.to_string(), value, true)).collect())
    }

    /// The members of an object, with their names.
    pub(crate) fn members(&self) -> Result<Vec<(&'a str, Self)>, Problem> {
        let members = self.value.as_object().ok_or_else(|| self.invalid("expected an object"))?;
        Ok(members.iter().map(|(name, value)| (name.as_str(), self.child(name, value, false))).collect())
    }

    /// The elements of an array or the values of a map: TS 29.510 has lists of both kinds.
    pub(crate) fn items(&self) -> Result<Vec<Self>, Problem> {
        if self.value.is_object() {
            Ok(self.members()?.into_iter().map(|(_, member)| member).collect())
        } else {
            self.elements()
        }
    }

    /// Each element of an optional array, as `read` sees it.
    pub(crate) fn each<T>(&self, name: &str, read: impl FnMut(&Self) -> Result<T, Problem>) -> Result<Vec<T>, Problem> {
        self.get(name).map_or(Ok(Vec::new()), |list| list.elements()?.iter().map(read).collect())
    }

    pub(crate) fn list<T: Deserialize<'a>>(&self, name: &str) -> Result<Vec<T>, Problem> {
        self.each(name, Self::parse)
    }
}

/// The start of what a peer sent, for quoting.
pub(crate) fn shortened(text: &str, characters: usize) -> &str {
    text.char_indices().nth(characters).map_or(text, |(at, _)| &text[..at])
}

/// How many levels of arrays and objects a value has.
pub(crate) fn depth(value: &Value) -> usize {
    match value {
        Value::Array(elements) => 1 + elements.iter().map(depth).max().unwrap_or(0),
        Value::Object(members) => 1 + members.values().map(depth).max().unwrap_or(0),
        _ => 0,
    }
}
