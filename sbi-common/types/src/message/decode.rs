//! JSON bodies into types, with the cause and the JSON pointer that 5.2.7.2 asks for.

use http::StatusCode;
use serde::de::DeserializeOwned;
use serde_json::{Value, error::Category};
use serde_path_to_error::Segment;

use crate::{Cause, Problem};

/// The most values in a JSON body. Built as a tree, one costs up to 300 bytes however short its text is.
/// Two megabytes of an NF profile's tracking areas stay below this.
const MAX_VALUES: usize = 200_000;

/// Reads a JSON body. Attributes that `T` does not know are ignored (5.2.7.2).
pub fn from_json<T: DeserializeOwned>(body: &[u8]) -> Result<T, Problem> {
    check_value_count(body)?;
    // Tracking the path costs time, so only a body of the wrong shape is read a second time with it.
    serde_json::from_slice(body).or_else(|error| match error.classify() {
        Category::Data => from_value(&serde_json::from_slice(body).map_err(malformed)?),
        _ => Err(malformed(error)),
    })
}

fn malformed(error: serde_json::Error) -> Problem {
    Problem::new(Cause::INVALID_MSG_FORMAT, format!("the body is not JSON: {error}"))
}

/// Like [`from_json`], for a body that is already parsed.
pub fn from_value<T: DeserializeOwned>(body: &Value) -> Result<T, Problem> {
    let (pointer, reason) = match deserialize::<T>(body) {
        Ok(typed) => return Ok(typed),
        Err(fault) => fault,
    };
    if let Some(missing) = missing_attribute(&pointer, &reason) {
        return Err(
            Problem::new(Cause::MANDATORY_IE_MISSING, format!("{missing} is missing")).param(missing, "missing")
        );
    }
    let Some((parent, name)) = pointer.rsplit_once('/') else {
        return Err(Problem::new(Cause::INVALID_MSG_FORMAT, format!("the body has the wrong shape: {reason}")));
    };
    // An attribute is mandatory if leaving it out makes it missing.
    let mut without = body.clone();
    if let Some(Value::Object(object)) = without.pointer_mut(parent) {
        object.shift_remove(name);
    }
    let optional = deserialize::<T>(&without)
        .err()
        .is_none_or(|(at, why)| at != pointer && missing_attribute(&at, &why).as_ref() != Some(&pointer));
    let cause = if optional { Cause::OPTIONAL_IE_INCORRECT } else { Cause::MANDATORY_IE_INCORRECT };
    Err(Problem::new(cause, format!("{pointer}: {reason}")).param(pointer, reason))
}

/// On failure, the JSON pointer and what is wrong there.
fn deserialize<T: DeserializeOwned>(body: &Value) -> Result<T, (String, String)> {
    serde_path_to_error::deserialize(body).map_err(|error| {
        let pointer = error.path().iter().filter_map(|segment| match segment {
            Segment::Seq { index } => Some(format!("/{index}")),
            Segment::Map { key } => Some(format!("/{}", key.replace('~', "~0").replace('/', "~1"))),
            _ => None,
        });
        (pointer.collect(), error.inner().to_string().chars().take(200).collect())
    })
}

fn missing_attribute(pointer: &str, reason: &str) -> Option<String> {
    Some(format!("{pointer}/{}", reason.strip_prefix("missing field `")?.split('`').next()?))
}

/// Refuses JSON with so many values that building it would take too much memory, without parsing it.
pub fn check_value_count(body: &[u8]) -> Result<(), Problem> {
    // Each value takes at least two bytes, so nearly every body is too short to need counting.
    let mut values = structure(body).filter(|byte| matches!(byte, b',' | b'{' | b'['));
    if body.len() > 2 * MAX_VALUES && values.nth(MAX_VALUES).is_some() {
        let detail = format!("the JSON has more values than the limit of {MAX_VALUES}");
        return Err(Problem::of_status(StatusCode::PAYLOAD_TOO_LARGE, detail));
    }
    Ok(())
}

/// The bytes of JSON that are outside its strings.
fn structure(body: &[u8]) -> impl Iterator<Item = u8> {
    let mut in_string = false;
    let mut escaped = false;
    body.iter().copied().filter(move |&byte| {
        match byte {
            _ if escaped => escaped = false,
            b'\\' if in_string => escaped = true,
            b'"' => in_string = !in_string,
            _ => {}
        }
        !in_string
    })
}

/// Refuses JSON that nests deeper than `limit`, without parsing it.
pub fn check_depth(body: &[u8], limit: usize) -> Result<(), Problem> {
    let mut depth = 0usize;
    for byte in structure(body) {
        match byte {
            b'{' | b'[' => depth += 1,
            b'}' | b']' => depth = depth.saturating_sub(1),
            _ => {}
        }
        if depth > limit {
            return Err(Problem::new(
                Cause::INVALID_MSG_FORMAT,
                format!("the JSON nests deeper than the limit of {limit}"),
            ));
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[derive(Debug, PartialEq, serde::Deserialize)]
    struct Context {
        id: u8,
        slice: Option<crate::ids::Snssai>,
    }

    #[test]
    fn each_fault_gets_its_cause_and_pointer() {
        for (body, cause, param) in [
            (r#"{"id":"#, "INVALID_MSG_FORMAT", None),
            ("7", "INVALID_MSG_FORMAT", None),
            ("{}", "MANDATORY_IE_MISSING", Some("/id")),
            (r#"{"id":"x"}"#, "MANDATORY_IE_INCORRECT", Some("/id")),
            (r#"{"id":1,"slice":3}"#, "OPTIONAL_IE_INCORRECT", Some("/slice")),
            (r#"{"id":1,"slice":{}}"#, "MANDATORY_IE_MISSING", Some("/slice/sst")),
        ] {
            let problem = from_json::<Context>(body.as_bytes()).unwrap_err();
            assert_eq!(problem.cause(), Some(cause), "{body}");
            assert_eq!(problem.to_json()["invalidParams"][0]["param"].as_str(), param, "{body}");
        }
    }

    #[test]
    fn vendor_specific_attributes_are_ignored() {
        let body = br#"{"id":1,"vendorSpecific-010415":{"rack":2}}"#;
        assert_eq!(from_json::<Context>(body).unwrap(), Context { id: 1, slice: None });
    }

    #[test]
    fn a_body_of_too_many_values_is_refused_before_it_is_built() {
        let list = |item: &str, count| format!("[{}0]", item.repeat(count)).into_bytes();
        assert!(from_json::<Value>(&list("10,", MAX_VALUES - 1)).is_ok());
        assert!(from_json::<Value>(&list("\",,,,\",", MAX_VALUES / 2)).is_ok());
        for body in [list("0,", MAX_VALUES), list(r#"{"a":0},"#, MAX_VALUES / 2)] {
            assert_eq!(from_json::<Value>(&body).unwrap_err().status(), 413);
        }
    }

    #[test]
    fn brackets_in_strings_do_not_count_as_depth() {
        assert!(check_depth(br#"[["[[\"[["]]"#, 2).is_ok());
        assert!(check_depth(b"[[[]]]", 2).is_err());
    }
}
