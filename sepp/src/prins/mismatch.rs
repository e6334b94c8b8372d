//! Whether a message that has come in was encrypted as agreed (TS 29.573 6.2.4.2.2, POLICY_MISMATCH).

use percent_encoding::percent_decode_str;

use super::{
    block::{Block, Location, reference},
    mapping::{Direction, IeRules, Operation, Place},
    rejection::{Mismatch, Rejection},
    sensitive::EncryptionPolicy,
};
use crate::json::{Json, push_step};

/// How many IEs a refusal names.
const MAX_LISTED: usize = 16;

/// Checks the block as its sender wrote it, since no IPX can encrypt or decrypt anything.
pub(crate) fn check_encryption(
    block: &Block,
    policy: &EncryptionPolicy,
    operation: &Operation,
    direction: Direction,
) -> Result<(), Rejection> {
    let mut check = Check { policy, rules: policy.rules(operation, direction), mismatches: Vec::new() };
    if let Some(line) = &block.request_line {
        let has_index = |text: &str| text.contains(r#"{"encBlockI"#);
        for (index, segment) in line.path.rsplit('/').enumerate() {
            // The segment itself must not be quoted, since the refusal passes the IPX.
            check.value(Place::Segment(index), has_index(segment));
        }
        let parameters = line.query_fragment.iter().flat_map(|query| query.split('&'));
        for (name, value) in parameters.filter_map(|parameter| parameter.split_once('=')) {
            check.value(Place::Query(&percent_decode_str(name).decode_utf8_lossy()), has_index(value));
        }
    }
    for entry in &block.headers {
        check.value(Place::Header(&entry.header), reference(entry.value.get()).is_some());
    }
    for entry in &block.payload {
        let pointer = &*entry.ie_path;
        let value = entry.value.get();
        let is_encrypted = reference(value).is_some();
        match entry.ie_value_location {
            Location::Body if !is_encrypted && value.starts_with(['{', '[']) => {
                // Whatever cannot be parsed here is refused by the edge.
                if let Ok(container) = Json::parse(value.as_bytes()) {
                    check.clear_container(&mut pointer.to_owned(), &container);
                }
            }
            Location::Body => check.value(Place::Body(pointer), is_encrypted),
            Location::MultipartBinary if pointer.ends_with("/data") => {
                check.value(Place::Binary(pointer), is_encrypted)
            }
            Location::MultipartBinary | Location::OpaqueBody => {}
        }
    }
    if check.mismatches.is_empty() { Ok(()) } else { Err(Rejection::PolicyMismatch(check.mismatches)) }
}

struct Check<'a> {
    policy: &'a EncryptionPolicy,
    rules: IeRules<'a>,
    mismatches: Vec<Mismatch>,
}

impl Check<'_> {
    fn value(&mut self, place: Place, is_encrypted: bool) {
        let is_wrong = match is_encrypted {
            true => self.policy.demands_clear(&self.rules, place),
            false => self.policy.demands_encryption(&self.rules, place),
        };
        if is_wrong && self.mismatches.len() < MAX_LISTED {
            // As `invalidParams` names them (TS 29.571 5.2.4.6).
            let param = match place {
                Place::Segment(index) => self.rules.variable_at(index).unwrap_or_default().to_owned(),
                Place::Query(name) => format!("query {name:.120}"),
                Place::Header(name) => format!("header {name:.120}"),
                Place::Body(pointer) | Place::Binary(pointer) => format!("{pointer:.120}"),
            };
            self.mismatches.push(Mismatch { param, is_encrypted });
        }
    }

    /// A sender that does not flatten must not hide an IE from the check that way.
    fn clear_container(&mut self, pointer: &mut String, json: &Json) {
        let length = pointer.len();
        let mut descend = |step: &str, child: &Json| {
            push_step(pointer, step);
            self.clear_container(pointer, child);
            pointer.truncate(length);
        };
        match json {
            Json::Array(items) => items.iter().enumerate().for_each(|(index, item)| descend(&index.to_string(), item)),
            Json::Object(members) => members.iter().for_each(|(name, value)| descend(name, value)),
            Json::Leaf(_) => self.value(Place::Body(pointer), false),
        }
    }
}
