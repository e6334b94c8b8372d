//! Names and values that are the API's own but for their case or punctuation.
//!
//! A schema lets them pass, since an object may have further attributes and an enumeration further values.
//! A consumer then ignores what was meant for it.

use serde_json::Value;

use super::library::{Element, Library};

/// Deeper than the nesting of `allOf` and its like in any of 3GPP's files.
const MAX_COMBINATIONS: usize = 8;

/// Adds a JSON pointer and what is wrong there for each misspelling in `value`.
pub(super) fn check<'a>(
    library: &'a Library,
    schemas: &[Element<'a>],
    value: &Value,
    at: &str,
    found: &mut Vec<(String, String)>,
) {
    let mut forms = Vec::new();
    schemas.iter().for_each(|&schema| alternatives(library, schema, 0, &mut forms));
    let below = |key: &str| forms.iter().filter_map(|form| form.get(key)).collect::<Vec<_>>();
    match value {
        Value::Object(members) if !forms.is_empty() => {
            let properties = below("properties");
            for (name, member) in members {
                let mut schemas: Vec<_> = properties.iter().filter_map(|all| all.get(name)).collect();
                if schemas.is_empty() {
                    let mut names = properties.iter().flat_map(|all| all.entries()).map(|(known, _)| known);
                    let meant = names.find(|known| is_alike(known, name) && !members.contains_key(*known));
                    found.extend(
                        meant.map(|meant| (format!("{at}/{name}"), format!("the API spells this attribute {meant}"))),
                    );
                    schemas = below("additionalProperties");
                }
                check(library, &schemas, member, &format!("{at}/{name}"), found);
            }
        }
        Value::Array(items) if !forms.is_empty() => {
            let schemas = below("items");
            for (index, item) in items.iter().enumerate() {
                check(library, &schemas, item, &format!("{at}/{index}"), found);
            }
        }
        Value::String(text) => {
            let lists = below("enum");
            let values = || lists.iter().flat_map(|list| list.items()).filter_map(|item| item.value.as_str());
            let meant = values().find(|known| is_alike(known, text)).filter(|_| values().all(|known| known != text));
            found.extend(meant.map(|meant| (at.to_owned(), format!("the API spells this value {meant}"))));
        }
        _ => {}
    }
}

/// A schema, and every one that it combines.
fn alternatives<'a>(library: &'a Library, schema: Element<'a>, depth: usize, forms: &mut Vec<Element<'a>>) {
    let Some(schema) = library.resolve(schema).ok().filter(|_| depth < MAX_COMBINATIONS) else { return };
    if forms.iter().any(|form| form.identity() == schema.identity()) {
        return;
    }
    forms.push(schema);
    for part in ["allOf", "anyOf", "oneOf"].iter().filter_map(|key| schema.get(key)).flat_map(Element::items) {
        alternatives(library, part, depth + 1, forms);
    }
}

fn is_alike(known: &str, given: &str) -> bool {
    fn letters(text: &str) -> impl Iterator<Item = u8> {
        text.bytes().filter(|byte| !b"-_ ".contains(byte)).map(|byte| byte.to_ascii_lowercase())
    }
    letters(known).eq(letters(given))
}
