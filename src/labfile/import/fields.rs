//! Reading a JSON document by taking out what is understood, so that what is left can be named.

use sbi_common::ids::Snssai;
use sbilab_nfs::subscribers::Secret;
use serde_json::{Map, Value};

use super::{cells, draft::Import};

/// What the database and its tools keep for themselves, or what only repeats the IMSI.
const BOOKKEEPING: &[&str] = &["_id", "__v", "schema_version", "plmnID", "servingPlmnId", "tenantId"];

/// The most items that a heading such as `slice.0.sst` may count to, and the most steps that it may have.
const MAX_INDEX: usize = 64;
const MAX_STEPS: usize = 8;

/// Takes out a single value as text, whether it is written as a string, as a number or as MongoDB's
/// `{"$numberInt": "1"}`.
pub(super) fn take(document: &mut Value, pointer: &str) -> Option<String> {
    let place = document.pointer_mut(pointer)?;
    let value = match &*place {
        Value::Object(wrapper) => wrapper.iter().find(|(name, _)| name.starts_with("$number"))?.1,
        value => value,
    };
    let text = match value {
        Value::String(text) => text.trim().to_owned(),
        Value::Number(_) | Value::Bool(_) => value.to_string(),
        _ => return None,
    };
    *place = Value::Null;
    Some(text).filter(|text| !text.is_empty())
}

/// Takes out a value and reads it. The error names the field.
pub(super) fn read<T>(
    document: &mut Value,
    pointer: &str,
    parse: impl FnOnce(&str) -> Result<T, String>,
) -> Result<Option<T>, String> {
    let value = take(document, pointer).map(|text| parse(&text));
    value.transpose().map_err(|cause| format!("{}: {cause}", pointer[1..].replace('/', ".")))
}

pub(super) fn key(document: &mut Value, pointer: &str) -> Result<Option<Secret>, String> {
    read(document, pointer, |text| text.parse::<Secret>().map_err(|error| error.to_string()))
}

/// The slice of an object with an `sst` and perhaps an `sd`.
pub(super) fn slice(object: &mut Value) -> Result<Snssai, String> {
    let sst = read(object, "/sst", cells::sst)?.ok_or("a slice has no `sst`")?;
    Ok(read(object, "/sd", |sd| cells::slice_of_hex(sst, sd))?.unwrap_or(sst.into()))
}

/// The items of a list that hold anything. One object stands for a list of one.
pub(super) fn items<'a>(document: &'a mut Value, pointer: &str) -> impl Iterator<Item = &'a mut Value> + use<'a> {
    let items = match document.pointer_mut(pointer) {
        Some(Value::Array(items)) => &mut items[..],
        Some(single) => std::slice::from_mut(single),
        None => &mut [],
    };
    items.iter_mut().filter(|item| !is_blank(item))
}

/// The members of an object.
pub(super) fn members<'a>(
    document: &'a mut Value,
    pointer: &str,
) -> impl Iterator<Item = (&'a String, &'a mut Value)> + use<'a> {
    document.pointer_mut(pointer).and_then(Value::as_object_mut).into_iter().flatten()
}

/// Puts a cell of `mongoexport --type csv` back at its path, such as `slice.0.sst`.
pub(super) fn insert(document: &mut Value, path: &str, cell: &str) -> Result<(), String> {
    let mut place = document;
    for step in path.split('.').take(MAX_STEPS) {
        let index = step.parse::<usize>().ok();
        if place.is_null() {
            *place = if index.is_some() { Value::Array(Vec::new()) } else { Value::Object(Map::new()) };
        }
        place = match (place, index) {
            (Value::Array(items), Some(index @ ..MAX_INDEX)) => {
                items.resize(items.len().max(index + 1), Value::Null);
                &mut items[index]
            }
            (Value::Object(members), None) => members.entry(step).or_insert(Value::Null),
            _ => return Err(format!("the column {path:?} does not fit with the others")),
        };
    }
    *place = match cell.starts_with(['{', '[']) {
        true => serde_json::from_str(cell).map_err(|error| format!("{path}: not JSON: {error}"))?,
        false => cell.into(),
    };
    Ok(())
}

/// Names the fields that were not taken out.
pub(super) fn name_the_rest(document: &Value, import: &mut Import<'_>) {
    name_under("", document, import);
}

fn name_under(path: &str, value: &Value, import: &mut Import<'_>) {
    match value {
        _ if is_blank(value) => {}
        Value::Array(items) if has_gaps(value) => items.iter().for_each(|item| name_under(path, item, import)),
        Value::Object(members) if path.is_empty() || has_gaps(value) => {
            for (name, member) in members.iter().filter(|(name, _)| !BOOKKEEPING.contains(&name.as_str())) {
                name_under(format!("{path}.{name}").trim_start_matches('.'), member, import);
            }
        }
        _ => import.ignore(path),
    }
}

/// Whether something was taken out of it, so that its name alone would say too much.
fn has_gaps(value: &Value) -> bool {
    match value {
        Value::Array(items) => items.iter().any(has_gaps),
        Value::Object(members) => members.values().any(has_gaps),
        other => other.is_null(),
    }
}

fn is_blank(value: &Value) -> bool {
    match value {
        Value::Array(items) => items.iter().all(is_blank),
        Value::Object(members) => members.values().all(is_blank),
        other => other.is_null() || other == "",
    }
}
