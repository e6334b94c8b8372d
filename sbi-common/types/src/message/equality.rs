use serde_json::{Number, Value};

/// Whether two JSON values are equal as JSON Patch's `test` means it (RFC 6902 4.6): numbers by their
/// value, and objects in any order.
///
/// ```
/// use sbi_types::message::same_json;
/// use serde_json::json;
///
/// assert!(same_json(&json!({ "load": [50], "sst": 1 }), &json!({ "sst": 1.0, "load": [5e1] })));
/// assert!(!same_json(&json!(9007199254740993_u64), &json!(9007199254740992.0)));
/// assert!(!same_json(&json!(1), &json!("1")));
/// ```
pub fn same_json(a: &Value, b: &Value) -> bool {
    match (a, b) {
        (Value::Number(a), Value::Number(b)) => a == b || whole(a).is_some_and(|a| Some(a) == whole(b)),
        (Value::Array(a), Value::Array(b)) => a.len() == b.len() && a.iter().zip(b).all(|(a, b)| same_json(a, b)),
        (Value::Object(a), Value::Object(b)) => {
            a.len() == b.len() && a.iter().all(|(name, a)| b.get(name).is_some_and(|b| same_json(a, b)))
        }
        _ => a == b,
    }
}

/// Integers are not compared as floats, which cannot tell large ones apart.
fn whole(number: &Number) -> Option<i128> {
    let is_whole = |float: &f64| float.fract() == 0.0 && float.abs() < 1e20;
    number.as_i128().or_else(|| number.as_f64().filter(is_whole).map(|float| float as i128))
}
