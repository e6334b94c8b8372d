//! Conditions on texts and messages, as scenarios and mocks write them.

mod equals;
mod latency;
mod message;
mod pattern;

pub(crate) use equals::Equals;
pub(crate) use latency::Latency;
pub(crate) use message::{MessageCheck, Part, json_of, parts, quoted, strings_of, value_at};
pub(crate) use pattern::{Amount, Pattern, matches};

/// The HTTP methods that a request may have (TS 29.500 5.2.7.1).
pub(crate) const METHODS: [&str; 7] = ["GET", "PUT", "POST", "PATCH", "DELETE", "OPTIONS", "HEAD"];
