//! Exact comparison of JSON values.

use std::fmt;

use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::Value;

use crate::files::Json;

/// A whole JSON body, or whole values by JSON pointer. Types count, and the order of attributes does not.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(transparent)]
pub(crate) struct Equals(pub(crate) Json);

impl Equals {
    /// Where a body first differs, in words; none if it is equal.
    pub(crate) fn difference(&self, body: Option<&Value>) -> Option<String> {
        let Some(body) = body else { return Some("body is no JSON".to_owned()) };
        let Json(expected) = &self.0;
        // No attribute of 3GPP's starts with a slash, so such keys can only be pointers.
        let by_pointer = expected.as_object().filter(|it| !it.is_empty() && it.keys().all(|key| key.starts_with('/')));
        match by_pointer {
            Some(values) => values.iter().find_map(|(at, value)| difference(at, Some(value), body.pointer(at))),
            None => difference("", Some(expected), Some(body)),
        }
    }
}

impl fmt::Display for Equals {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "JSON equals {}", self.0.0)
    }
}

fn difference(at: &str, expected: Option<&Value>, actual: Option<&Value>) -> Option<String> {
    match (expected, actual) {
        (Some(Value::Object(expected)), Some(Value::Object(actual))) => {
            let mut names = expected.keys().chain(actual.keys().filter(|name| !expected.contains_key(*name)));
            names.find_map(|name| difference(&format!("{at}/{name}"), expected.get(name), actual.get(name)))
        }
        (Some(Value::Array(expected)), Some(Value::Array(actual))) => (0..expected.len().max(actual.len()))
            .find_map(|index| difference(&format!("{at}/{index}"), expected.get(index), actual.get(index))),
        // JSON has one kind of number, so 3.0 is 3.
        (Some(a), Some(b)) if (a.is_f64() || b.is_f64()) && a.as_f64() == b.as_f64() => None,
        _ if expected == actual => None,
        _ => {
            let shown = |value: Option<&Value>| value.map_or_else(|| "absent".to_owned(), Value::to_string);
            let place = if at.is_empty() { "body".to_owned() } else { format!("JSON {at}") };
            Some(format!("{place} is {}, not {}", shown(actual), shown(expected)))
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn types_and_extra_values_count_and_the_order_of_attributes_does_not() {
        let body = json!({"a": "3", "b": [1, {"c": null}]});
        let differs = |expected: Value| Equals(Json(expected)).difference(Some(&body));
        assert_eq!(differs(json!({"b": [1.0, {"c": null}], "a": "3"})), None);
        assert_eq!(differs(json!({"/b/1": {"c": null}})), None);
        for (expected, difference) in [
            (json!({"/a": 3}), r#"JSON /a is "3", not 3"#),
            (json!({"/b": [1]}), r#"JSON /b/1 is {"c":null}, not absent"#),
            (json!({"/b/1": {}}), "JSON /b/1/c is null, not absent"),
            (json!({"/d": null}), "JSON /d is absent, not null"),
            (json!({}), r#"JSON /a is "3", not absent"#),
        ] {
            assert_eq!(differs(expected).as_deref(), Some(difference));
        }
    }
}
