//! OpenAPI 3.0 schemas, translated to JSON Schema draft 4 and compiled on first use.

use std::{collections::HashMap, sync::Arc};

use base64::{Engine, prelude::BASE64_STANDARD};
use jsonschema::{Draft, ValidationError, Validator, error::ValidationErrorKind};
use parking_lot::Mutex;
use sbi_common::ids::NfInstanceId;
use serde_json::{Map, Value, json};

use super::{
    Side,
    library::{Element, Library},
};

/// One body yields no more violations than this.
const MAX_ERRORS: usize = 8;

/// The keywords that mean the same in both dialects and hold no schemas.
const PLAIN_KEYWORDS: &str = "type format multipleOf maximum exclusiveMaximum minimum exclusiveMinimum maxLength \
    minLength maxItems minItems uniqueItems maxProperties minProperties";

/// What a schema makes of a value.
pub(super) enum Validation {
    Valid,
    /// Each is a JSON pointer and what is wrong there.
    Invalid(Vec<(String, String)>),
    /// Why it cannot be told.
    Unknown(String),
}

/// What stands in for a schema in a file that the folder lacks.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Absent {
    RefusesAll,
    AllowsAll,
}

struct Compiled {
    validator: Result<Validator, String>,
    /// Whether some reference leads out of the folder.
    has_gaps: bool,
}

/// Compiled schemas. The files bound their number.
#[derive(Default)]
pub(super) struct Schemas(Mutex<HashMap<(usize, Side, Absent), Arc<Compiled>>>);

impl Schemas {
    pub(super) fn check(&self, library: &Library, schema: Element<'_>, side: Side, value: &Value) -> Validation {
        let schema = match library.resolve(schema) {
            Ok(schema) => schema,
            Err(why) => return Validation::Unknown(why),
        };
        // A value that fails only while absent schemas refuse all has reached one of them.
        let mut compiled = self.compiled(library, schema, side, Absent::RefusesAll);
        if compiled.validator.as_ref().is_ok_and(|validator| validator.is_valid(value)) {
            return Validation::Valid;
        } else if compiled.has_gaps {
            compiled = self.compiled(library, schema, side, Absent::AllowsAll);
        }
        match &compiled.validator {
            Ok(validator) if validator.is_valid(value) => {
                Validation::Unknown("part of it is described in a file that is not in the folder".to_owned())
            }
            Ok(validator) => Validation::Invalid(
                validator.iter_errors(value).take(MAX_ERRORS).map(|error| describe(&error)).collect(),
            ),
            Err(why) => Validation::Unknown(format!("a schema in {} is unusable: {why}", schema.file.name)),
        }
    }

    fn compiled(&self, library: &Library, schema: Element<'_>, side: Side, absent: Absent) -> Arc<Compiled> {
        let compile = || {
            let mut bundle =
                Bundle { library, side, absent, has_gaps: false, numbers: HashMap::new(), queue: Vec::new() };
            let validator = jsonschema::options()
                .with_draft(Draft::Draft4)
                .should_validate_formats(true)
                .with_format("uuid", |text: &str| text.parse::<NfInstanceId>().is_ok())
                .with_format("byte", |text: &str| BASE64_STANDARD.decode(text).is_ok())
                .build(&bundle.document(schema));
            Arc::new(Compiled {
                validator: validator.map_err(|error| error.masked().to_string()),
                has_gaps: bundle.has_gaps,
            })
        };
        self.0.lock().entry((schema.identity(), side, absent)).or_insert_with(compile).clone()
    }
}

/// Of several alternatives that all fail, the one that got deepest is most likely the one meant.
fn describe(error: &ValidationError<'_>) -> (String, String) {
    let place = error.instance_path.to_string();
    let (ValidationErrorKind::AnyOf { context } | ValidationErrorKind::OneOfNotValid { context }) = &error.kind else {
        return (place, error.masked().to_string());
    };
    let mut problems: Vec<_> = context.iter().filter_map(|errors| errors.first()).map(describe).collect();
    let depth = |place: &str| place.matches('/').count();
    let deepest = problems.iter().map(|(place, _)| depth(place)).max().unwrap_or_default();
    problems.retain(|(place, _)| depth(place) == deepest);
    problems.dedup();
    match problems.first() {
        Some((place, _)) => {
            let here = problems.iter().filter(|(other, _)| other == place).map(|(_, what)| what.as_str());
            (place.clone(), here.take(3).collect::<Vec<_>>().join(", or "))
        }
        None => (place, error.masked().to_string()),
    }
}

/// Gathers a schema and all that it refers to into one document.
struct Bundle<'a> {
    library: &'a Library,
    side: Side,
    absent: Absent,
    has_gaps: bool,
    /// The place in `queue` of each schema that has been referred to.
    numbers: HashMap<usize, usize>,
    queue: Vec<Element<'a>>,
}

impl<'a> Bundle<'a> {
    fn document(&mut self, root: Element<'a>) -> Value {
        let root = self.translate(root);
        let mut definitions = Map::new();
        while let Some(&schema) = self.queue.get(definitions.len()) {
            definitions.insert(format!("s{}", definitions.len()), self.translate(schema));
        }
        json!({ "allOf": [root], "definitions": definitions })
    }

    fn translate(&mut self, schema: Element<'a>) -> Value {
        let translated = if schema.text("$ref").is_some() { self.reference(schema) } else { self.keywords(schema) };
        if schema.is("nullable") { json!({ "anyOf": [translated, { "type": "null" }] }) } else { translated }
    }

    fn reference(&mut self, schema: Element<'a>) -> Value {
        let Ok(target) = self.library.resolve(schema) else {
            self.has_gaps = true;
            return if self.absent == Absent::AllowsAll { json!({}) } else { json!({ "not": {} }) };
        };
        let number = *self.numbers.entry(target.identity()).or_insert_with(|| {
            self.queue.push(target);
            self.queue.len() - 1
        });
        json!({ "$ref": format!("#/definitions/s{number}") })
    }

    fn keywords(&mut self, schema: Element<'a>) -> Value {
        let mut out = Map::new();
        for (keyword, element) in schema.entries() {
            let value = match (keyword, element.value) {
                ("items" | "not" | "additionalProperties", Value::Object(_)) => self.translate(element),
                ("allOf" | "anyOf" | "oneOf", _) => element.items().map(|item| self.translate(item)).collect(),
                ("properties", _) => {
                    element.entries().map(|(name, property)| (name, self.translate(property))).collect()
                }
                // ECMAScript lets any punctuation be escaped.
                ("pattern", Value::String(pattern)) => pattern.replace(r"\@", "@").into(),
                ("enum", _) => distinct(element.items()).into(),
                ("required", _) => match distinct(element.items().filter(|name| self.travels(schema, name.value))) {
                    names if names.is_empty() => continue,
                    names => names.into(),
                },
                ("additionalProperties", value) => value.clone(),
                (_, value) if PLAIN_KEYWORDS.split(' ').any(|plain| plain == keyword) => value.clone(),
                _ => continue,
            };
            out.insert(keyword.to_owned(), value);
        }
        out.into()
    }

    /// A read-only attribute is required only in responses, and a write-only one only in requests.
    fn travels(&self, schema: Element<'a>, name: &Value) -> bool {
        let marker = if self.side == Side::Request { "readOnly" } else { "writeOnly" };
        let property = schema.get("properties").and_then(|properties| properties.get(name.as_str()?));
        !property.is_some_and(|property| {
            property.is(marker) || self.library.resolve(property).is_ok_and(|target| target.is(marker))
        })
    }
}

/// Draft 4 refuses the duplicates that some of the files have.
fn distinct<'a>(elements: impl Iterator<Item = Element<'a>>) -> Vec<Value> {
    let mut values = Vec::new();
    for element in elements {
        if !values.contains(element.value) {
            values.push(element.value.clone());
        }
    }
    values
}
