use serde::{Deserialize, Serialize};

/// One part of a header's value.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Field {
    /// Which element of a comma-separated list it belongs to, from 0.
    pub element: usize,
    /// The parameter or claim.
    pub name: String,
    /// Its value, decoded.
    pub value: String,
    /// What it says.
    pub meaning: String,
}

impl Field {
    pub(super) fn new(element: usize, name: &str, value: &str, meaning: &str) -> Self {
        Self { element, name: printable(name), value: printable(value), meaning: meaning.to_owned() }
    }
}

/// Decoding can bring out characters that the wire form could not hold.
pub(super) fn printable(text: &str) -> String {
    let mut out = String::with_capacity(text.len());
    for c in text.chars() {
        if c.is_control() { out.extend(c.escape_default()) } else { out.push(c) }
    }
    out
}
