//! The parts of a recorded body.

use sbi_types::{flow::Message, parts::Description};
use serde_json::Value;

/// The N1 and N2 parts of a message, named and decoded.
pub fn binary_parts(message: &Message) -> Vec<Description> {
    sbi_types::parts::describe_all(message.header("content-type").unwrap_or_default(), &message.body)
}

/// A JSON body, or the root part of a multipart one.
pub(super) fn json_root(message: &Message) -> Option<Value> {
    sbi_types::message::json_root(message.header("content-type"), &message.body).or_else(|| message.json())
}
