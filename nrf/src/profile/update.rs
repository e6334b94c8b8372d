//! Changes to a profile's document: JSON Patch, and the load figures that heartbeats carry.

use std::collections::BTreeMap;

use http::StatusCode;
use json_patch::{AddOperation, PatchErrorKind, PatchOperation};
use sbi_common::{Cause, Problem, message::same_json};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use super::check_size;
use crate::json::{Deviations, shortened};

const MAX_OPERATIONS: usize = 512;
const LOAD: [&str; 2] = ["load", "loadTimeStamp"];

/// Applies a JSON Patch to a copy, so that it takes effect whole or not at all (TS 29.510 5.2.2.3.1B).
pub(crate) fn patched(
    mut document: Value,
    patch: &[PatchOperation],
    deviations: &mut Deviations,
) -> Result<Value, Problem> {
    if !(1..=MAX_OPERATIONS).contains(&patch.len()) {
        return Err(Problem::new(Cause::INVALID_MSG_FORMAT, format!("a patch needs 1 to {MAX_OPERATIONS} operations")));
    }
    for (number, operation) in patch.iter().enumerate() {
        // The library's own test tells 1 from 1.0, so it is asked only to describe a failure.
        if let PatchOperation::Test(test) = operation
            && document.pointer(test.path.as_str()).is_some_and(|value| same_json(value, &test.value))
        {
            continue;
        }
        let mut outcome = json_patch::patch_unsafe(&mut document, std::slice::from_ref(operation));
        // Heartbeats replace a load whether or not the registration had one.
        if let PatchOperation::Replace(replace) = operation
            && outcome.is_err()
            && replace.path.as_str().rsplit('/').next().is_some_and(|name| LOAD.contains(&name))
        {
            deviations.note("replaced a load that the profile does not have", "RFC 6902 4.3");
            let add = AddOperation { path: replace.path.clone(), value: replace.value.clone() };
            outcome = json_patch::patch_unsafe(&mut document, &[PatchOperation::Add(add)]);
        }
        outcome.map_err(|error| {
            let why = match error.kind {
                PatchErrorKind::TestFailed => "the value differs",
                PatchErrorKind::CannotMoveInsideItself => "a value cannot move into itself",
                _ => "there is no such attribute",
            };
            let path = shortened(error.path.as_str(), 200);
            Problem::of_status(StatusCode::CONFLICT, format!("operation {number} failed at {path}: {why}"))
                .param(path, why)
        })?;
        // Each copy can double the document, and each move deepen it.
        let may_grow = match operation {
            PatchOperation::Copy(_) | PatchOperation::Move(_) => true,
            other => other.path().count() > 8,
        };
        if may_grow {
            check_size(&document)?;
        }
    }
    Ok(document)
}

/// The load figures of a profile and its services, by the JSON pointer of each.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Loads(BTreeMap<String, Map<String, Value>>);

impl Loads {
    /// Takes them out of a document.
    pub(crate) fn take(document: &mut Value) -> Self {
        let listed = (0..document["nfServices"].as_array().map_or(0, Vec::len)).map(|at| format!("/nfServices/{at}"));
        let keys = document["nfServiceList"].as_object().into_iter().flat_map(Map::keys);
        let mapped = keys.map(|key| format!("/nfServiceList/{}", key.replace('~', "~0").replace('/', "~1")));
        let pointers: Vec<_> = listed.chain(mapped).chain([String::new()]).collect();
        let take = |pointer: String| {
            let entity = document.pointer_mut(&pointer)?.as_object_mut()?;
            let figures: Map<_, _> = LOAD.iter().filter_map(|name| entity.shift_remove_entry(*name)).collect();
            (!figures.is_empty()).then_some((pointer, figures))
        };
        Self(pointers.into_iter().filter_map(take).collect())
    }

    /// Puts them in place of a document's own.
    pub(crate) fn put(self, document: &mut Value) {
        Self::take(document);
        for (pointer, figures) in self.0 {
            if let Some(Value::Object(entity)) = document.pointer_mut(&pointer) {
                entity.extend(figures);
            }
        }
    }
}

/// Rewrites a document's services as `nfServiceList` or as `nfServices` (TS 29.510 6.1.6.2.2, note 15).
pub(crate) fn reshape_services(document: &mut Value, as_map: bool) {
    let Value::Object(profile) = document else { return };
    let mut services = Map::new();
    for list in ["nfServiceList", "nfServices"] {
        let list = match profile.shift_remove(list) {
            Some(Value::Array(list)) => list,
            Some(Value::Object(map)) => map.into_values().collect(),
            _ => Vec::new(),
        };
        for service in list {
            services.entry(service["serviceInstanceId"].as_str().unwrap_or_default().to_owned()).or_insert(service);
        }
    }
    match (services.is_empty(), as_map) {
        (true, _) => {}
        (false, true) => document["nfServiceList"] = services.into(),
        (false, false) => document["nfServices"] = json!(services.values().collect::<Vec<_>>()),
    }
}
