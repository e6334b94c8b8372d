use std::{borrow::Cow, fmt};

use serde::Serialize;

use crate::{Cause, Problem};

/// A header value that cannot be understood.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, thiserror::Error)]
#[error("{header}: expected {expected} at offset {offset}")]
#[non_exhaustive]
pub struct HeaderError {
    /// The header's name, as the specification writes it.
    pub header: Cow<'static, str>,
    /// Where the fault starts, in bytes from the start of the value.
    pub offset: usize,
    /// What should have been there.
    pub expected: &'static str,
}

impl HeaderError {
    /// An error at `offset` in the value of `header`.
    pub fn new(header: impl Into<Cow<'static, str>>, offset: usize, expected: &'static str) -> Self {
        Self { header: header.into(), offset, expected }
    }
}

impl From<HeaderError> for Problem {
    fn from(error: HeaderError) -> Self {
        // Table 5.2.7.2-1 counts a conditional IE as mandatory: a relay cannot route without these.
        let header = error.header.to_ascii_lowercase();
        let routes = header == "3gpp-sbi-target-apiroot" || header.starts_with("3gpp-sbi-discovery-");
        let cause = if routes { Cause::MANDATORY_IE_INCORRECT } else { Cause::OPTIONAL_IE_INCORRECT };
        Problem::new(cause, error.to_string())
            .param(format!("header {}", error.header), format!("expected {}", error.expected))
    }
}

/// A place where an accepted value does not follow the grammar: the matter of a finding.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Departure {
    /// The header's name, as the specification writes it.
    pub header: &'static str,
    /// The clause of TS 29.500 that defines the header.
    pub clause: &'static str,
    /// In bytes from the start of the value.
    pub offset: usize,
    /// What is wrong. It never quotes the peer, so findings can be grouped by it.
    pub what: &'static str,
}

impl fmt::Display for Departure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.header, self.what)
    }
}
