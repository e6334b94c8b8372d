//! Respells the identifiers that OAI writes in forms of its own, so that they match the queries of
//! other NFs and are passed on as TS 29.571 defines them.

use serde_json::{Map, Value};

use crate::json::Deviations;

const NO_SD: &str = "ffffff";

/// Respells those among the members of one object. What cannot be understood is left to be refused.
pub(super) fn respell(members: &mut Map<String, Value>, deviations: &mut Deviations) {
    for (name, value) in members.iter_mut() {
        let (respelt, clause) = match name.as_str() {
            "sd" => (hexadecimal(value, &[6], 24), "TS 29.571 5.4.4.2"),
            "tac" => (hexadecimal(value, &[4, 6], 24), "TS 29.571 5.4.2"),
            "amfRegionId" => (hexadecimal(value, &[2], 8), "TS 29.571 5.3.2"),
            "amfSetId" => (hexadecimal(value, &[3], 10), "TS 29.571 5.3.2"),
            "amfId" => (value.as_str().and_then(amf_id), "TS 29.571 5.3.2"),
            _ => continue,
        };
        if let Some(respelt) = respelt {
            deviations.note(format!("{name} is not written as {} hexadecimal digits", respelt.len()), clause);
            *value = respelt.into();
        }
    }
    // Beside ranges or a wildcard, a differentiator must be there whatever its value.
    let is_single = !members.contains_key("sdRanges") && !members.contains_key("wildcardSd");
    if is_single && members.get("sd").and_then(Value::as_str).is_some_and(|sd| sd.eq_ignore_ascii_case(NO_SD)) {
        deviations.note("a slice with no differentiator has the sd ffffff", "TS 29.571 5.4.4.2");
        members.shift_remove("sd");
    }
}

/// A number of `bits` bits in hexadecimal, unless it has one of the right `lengths` already. Digits
/// alone are taken for decimal, as OAI's SMF and UPF mean them; its AMF only leaves out the leading zeros.
fn hexadecimal(value: &Value, lengths: &[usize], bits: u32) -> Option<String> {
    let number = match value {
        Value::Number(number) => number.as_u64()?,
        Value::String(text) if text.contains('+') => return None,
        Value::String(text) => match text.strip_prefix("0x") {
            Some(digits) => u64::from_str_radix(digits, 16).ok()?,
            None if lengths.contains(&text.len()) => return None,
            None => text.parse().or_else(|_| u64::from_str_radix(text, 16)).ok()?,
        },
        _ => return None,
    };
    let width = bits.div_ceil(4) as usize;
    (number >> bits == 0).then(|| format!("{number:0width$x}"))
}

/// From a region, a set and a pointer in decimal, such as `128:1:1` (TS 23.003 2.10.1).
fn amf_id(text: &str) -> Option<String> {
    let parts: Vec<u32> = text.split(':').map(|part| part.parse().ok()).collect::<Option<_>>()?;
    let [region @ ..256, set @ ..1024, pointer @ ..64] = parts[..] else { return None };
    Some(format!("{:06x}", region << 16 | set << 6 | pointer))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn only_what_is_misspelt_and_clear_is_respelt() {
        for (name, sent, kept) in [
            ("sd", json!("123"), json!("00007b")),
            ("sd", json!("7b"), json!("00007b")),
            ("sd", json!(123), json!("00007b")),
            ("sd", json!("0x7B"), json!("00007b")),
            ("sd", json!("000123"), json!("000123")),
            ("sd", json!("16777215"), Value::Null),
            ("sd", json!("FFFFFF"), Value::Null),
            ("sd", json!("16777216"), json!("16777216")),
            ("sd", json!("+1"), json!("+1")),
            ("tac", json!("40960"), json!("00a000")),
            ("tac", json!("0001"), json!("0001")),
            ("amfRegionId", json!("128"), json!("80")),
            ("amfSetId", json!("1"), json!("001")),
            ("amfId", json!("128:1:1"), json!("800041")),
            ("amfId", json!("128:1:64"), json!("128:1:64")),
        ] {
            let mut members = Map::from_iter([(name.to_owned(), sent.clone())]);
            let mut deviations = Deviations::default();
            respell(&mut members, &mut deviations);
            assert_eq!((members.get(name).unwrap_or(&Value::Null), deviations.0.is_empty()), (&kept, sent == kept));
        }
    }
}
