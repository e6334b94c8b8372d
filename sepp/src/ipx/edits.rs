//! The patches that an IPX writes, and the faults that it can be told to commit.

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::{
    policy::Ie,
    prins::{Block, Envelope, Location},
};

/// The header that a faulty IPX adds.
const FORGED_HEADER: &str = "x-forged-by-ipx";

/// A change that an IPX makes to each request.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
#[non_exhaustive]
pub struct Edit {
    /// The place. A header is added if it is absent; an attribute is changed only where it exists.
    pub at: Ie,
    /// The new value. Without one, the header or attribute is removed.
    #[serde(default)]
    pub value: Option<Value>,
}

/// The JSON Patch that makes `edits` to a block. Of several edits of one place, the first counts.
pub(super) fn patch(edits: &[Edit], block: &Block) -> Vec<Value> {
    let edit_of = |place: Ie| edits.iter().find(|edit| edit.at == place);
    let headers = block.headers.iter().map(|entry| edit_of(Ie::Header(entry.header.to_ascii_lowercase())));
    let payload = block.payload.iter().map(|entry| {
        edit_of(Ie::Body(entry.ie_path.to_string())).filter(|_| entry.ie_value_location == Location::Body)
    });
    let mut operations = Vec::new();
    for (list, edits) in [("headers", headers.collect::<Vec<_>>()), ("payload", payload.collect())] {
        // From the end, so that a removal does not shift what is still to be changed.
        operations.extend(edits.iter().enumerate().rev().filter_map(|(index, edit)| {
            Some(match (*edit)?.wire_value() {
                Some(value) => json!({ "op": "replace", "path": format!("/{list}/{index}/value"), "value": value }),
                None => json!({ "op": "remove", "path": format!("/{list}/{index}") }),
            })
        }));
    }
    let mut has_headers = !block.headers.is_empty();
    for edit in edits {
        let (Ie::Header(name), Some(value)) = (&edit.at, edit.wire_value()) else { continue };
        let is_first = edit_of(edit.at.clone()).is_some_and(|first| std::ptr::eq(first, edit));
        if is_first && !block.headers.iter().any(|entry| entry.header.eq_ignore_ascii_case(name)) {
            if !std::mem::replace(&mut has_headers, true) {
                operations.push(json!({ "op": "add", "path": "/headers", "value": [] }));
            }
            operations.push(json!({ "op": "add", "path": "/headers/-", "value": { "header": name, "value": value } }));
        }
    }
    operations
}

impl Edit {
    /// A header's value is text, even where the lab file has a number.
    fn wire_value(&self) -> Option<Value> {
        match (&self.at, self.value.as_ref()?) {
            (Ie::Header(_), value) if !value.is_string() => Some(value.to_string().into()),
            (_, value) => Some(value.clone()),
        }
    }

    /// An edit that a modification policy has no reason to allow.
    pub(super) fn forged() -> Self {
        Self { at: Ie::Header(FORGED_HEADER.to_owned()), value: Some("1".into()) }
    }
}

/// Changes the method inside the integrity-protected block, as a patch could not.
pub(super) fn alter(envelope: &mut Envelope, visible: &str) -> Option<()> {
    let mut block: Value = serde_json::from_str(visible).ok()?;
    let method = block.pointer_mut("/requestLine/method")?;
    *method = if method == "DELETE" { "GET" } else { "DELETE" }.into();
    envelope.reformatted_data.aad = BASE64_URL_SAFE_NO_PAD.encode(block.to_string()).into();
    Some(())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn edited(mut block: Value, edits: Value) -> Value {
        block["metaData"] = json!({"n32fContextId": "0", "messageId": "1"});
        let edits: Vec<Edit> = serde_json::from_value(edits).unwrap();
        let operations = patch(&edits, &Block::parse(&block.to_string()).unwrap());
        json_patch::patch(&mut block, &serde_json::from_value::<json_patch::Patch>(operations.into()).unwrap())
            .unwrap();
        block.as_object_mut().unwrap().remove("metaData");
        block
    }

    #[test]
    fn edits_replace_remove_and_add_without_disturbing_each_other() {
        let header = |name: &str, value: &str| json!({"header": name, "value": value});
        let entry = |path: &str, value: u8| json!({"iePath": path, "ieValueLocation": "BODY", "value": value});
        let block =
            json!({"headers": [header("a", "1"), header("b", "2")], "payload": [entry("/x", 1), entry("/y", 2)]});
        let edits = json!([
            {"at": "header:a"}, {"at": "header:b", "value": 3}, {"at": "header:c", "value": "new"},
            {"at": "header:c", "value": "again"}, {"at": "body:/x"}, {"at": "body:/y", "value": 9},
            {"at": "body:/absent", "value": 1},
        ]);
        let expected = json!({"headers": [header("b", "3"), header("c", "new")], "payload": [entry("/y", 9)]});
        assert_eq!(edited(block, edits), expected);
        assert_eq!(
            edited(json!({}), json!([{"at": "header:a", "value": "1"}])),
            json!({"headers": [header("a", "1")]})
        );
    }
}
