//! Kinds of value that lab and scenario files share.
//!
//! None of these buffers its input as `#[serde(flatten)]` and `#[serde(untagged)]` do, so errors keep
//! their line and `mnc: 01` keeps its zero.

use std::{borrow::Cow, fmt, marker::PhantomData, str::FromStr, time::Duration};

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{
    Deserialize, Deserializer,
    de::{self, DeserializeOwned, IntoDeserializer, MapAccess, SeqAccess, Visitor, value::MapAccessDeserializer},
};
use serde_json::{Map, Value};

use super::number::parse_whole;

/// Gives a wrapper a schema that is written where it is used.
macro_rules! schema {
    ($type:ty $(where $parameter:ident $(: $bound:path)?)?, |$generator:pat_param| $schema:expr) => {
        impl$(<$parameter $(: $bound)?>)? JsonSchema for $type {
            fn inline_schema() -> bool {
                true
            }

            fn schema_name() -> Cow<'static, str> {
                std::any::type_name::<Self>().into()
            }

            fn json_schema($generator: &mut SchemaGenerator) -> Schema {
                $schema
            }
        }
    };
}

/// A value that is written as its text form, quoted or not.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Text<T>(pub(crate) T);

impl<'de, T: FromStr<Err: fmt::Display>> Deserialize<'de> for Text<T> {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        String::deserialize(input)?.trim().parse().map(Self).map_err(de::Error::custom)
    }
}

schema!(Text<T> where T, |_| json_schema!({ "type": ["string", "number"] }));

/// A whole number, which may be quoted or have its thousands separated.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Whole<T>(pub(crate) T);

impl<'de, T: TryFrom<u64>> Deserialize<'de> for Whole<T> {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let text = String::deserialize(input)?;
        let hexadecimal = text.strip_prefix("0x").and_then(|digits| u64::from_str_radix(digits, 16).ok());
        parse_whole(&hexadecimal.map_or(text, |number| number.to_string())).map(Self).map_err(de::Error::custom)
    }
}

schema!(Whole<T> where T, |_| json_schema!({ "type": ["integer", "string"], "minimum": 0 }));

/// A length of time: `250ms`, `1.5s`, `2m` or `1h`. A bare number is seconds.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Period(pub(crate) Duration);

impl FromStr for Period {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (number, unit) = text.split_at(text.find(|c: char| c.is_alphabetic()).unwrap_or(text.len()));
        let unit = match unit.trim() {
            "ms" => Some(0.001),
            "s" | "" => Some(1.0),
            "m" | "min" => Some(60.0),
            "h" => Some(3600.0),
            _ => None,
        };
        let seconds = number.trim().parse::<f64>().ok().zip(unit).map(|(number, unit)| number * unit);
        // A year is far inside what can be added to an instant.
        let period = seconds.filter(|&seconds| seconds < 3.2e7).and_then(|s| Duration::try_from_secs_f64(s).ok());
        period.map(Self).ok_or_else(|| format!("{text:?} is not a length of time (such as 250ms, 2s or 5m)"))
    }
}

impl<'de> Deserialize<'de> for Period {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        Text::deserialize(input).map(|Text(period)| period)
    }
}

schema!(Period, |_| json_schema!({ "type": ["string", "number"] }));

/// A list, which may be left empty by writing nothing; one word or mapping stands for a list of one.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct List<T>(pub(crate) Vec<T>);

impl<T> Default for List<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T: Clone> List<T> {
    /// The items of a list that may be absent.
    pub(crate) fn items(list: &Option<Self>) -> Vec<T> {
        list.as_ref().map_or_else(Vec::new, |list| list.0.clone())
    }
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for List<T> {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        struct Items<T>(PhantomData<T>);
        impl<'de, T: Deserialize<'de>> Visitor<'de> for Items<T> {
            type Value = Vec<T>;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a list, as in [a, b]")
            }

            fn visit_unit<E: de::Error>(self) -> Result<Vec<T>, E> {
                Ok(Vec::new())
            }

            fn visit_str<E: de::Error>(self, text: &str) -> Result<Vec<T>, E> {
                T::deserialize(text.into_deserializer()).map(|item| vec![item])
            }

            fn visit_u64<E: de::Error>(self, number: u64) -> Result<Vec<T>, E> {
                self.visit_str(&number.to_string())
            }

            fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<Vec<T>, A::Error> {
                T::deserialize(MapAccessDeserializer::new(map)).map(|item| vec![item])
            }

            fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Vec<T>, A::Error> {
                std::iter::from_fn(|| items.next_element().transpose()).collect()
            }
        }
        input.deserialize_any(Items(PhantomData)).map(Self)
    }
}

schema!(List<T> where T: JsonSchema, |generator| {
    let item = generator.subschema_for::<T>();
    json_schema!({ "anyOf": [{ "type": ["array", "null"], "items": item }, item] })
});

/// A mapping from names, in the order that it was written.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Named<T>(pub(crate) Vec<(String, T)>);

impl<T> Default for Named<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T> Named<T> {
    pub(crate) fn iter(&self) -> impl Iterator<Item = (&str, &T)> {
        self.0.iter().map(|(name, value)| (name.as_str(), value))
    }

    pub(crate) fn get(&self, name: &str) -> Option<&T> {
        self.iter().find_map(|(given, value)| (given == name).then_some(value))
    }
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Named<T> {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        struct Entries<T>(PhantomData<T>);
        impl<'de, T: Deserialize<'de>> Visitor<'de> for Entries<T> {
            type Value = Vec<(String, T)>;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("names, each followed by a colon")
            }

            fn visit_unit<E: de::Error>(self) -> Result<Self::Value, E> {
                Ok(Vec::new())
            }

            fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
                std::iter::from_fn(|| map.next_entry().transpose()).collect()
            }
        }
        input.deserialize_any(Entries(PhantomData)).map(Self)
    }
}

schema!(Named<T> where T: JsonSchema, |generator| {
    json_schema!({ "type": ["object", "null"], "additionalProperties": generator.subschema_for::<T>() })
});

/// Settings, or `off`. Nothing, or `on`, stands for the default settings.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Toggle<T>(pub(crate) Option<T>);

impl<'de, T: Deserialize<'de> + Default> Deserialize<'de> for Toggle<T> {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        struct Switch<T>(PhantomData<T>);
        impl<'de, T: Deserialize<'de> + Default> Visitor<'de> for Switch<T> {
            type Value = Option<T>;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("settings, or off")
            }

            fn visit_unit<E: de::Error>(self) -> Result<Option<T>, E> {
                self.visit_bool(true)
            }

            fn visit_bool<E: de::Error>(self, on: bool) -> Result<Option<T>, E> {
                Ok(on.then(T::default))
            }

            fn visit_str<E: de::Error>(self, text: &str) -> Result<Option<T>, E> {
                match text {
                    "on" | "off" => self.visit_bool(text == "on"),
                    _ => Err(E::invalid_type(de::Unexpected::Str(text), &self)),
                }
            }

            fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<Option<T>, A::Error> {
                T::deserialize(MapAccessDeserializer::new(map)).map(Some)
            }
        }
        input.deserialize_any(Switch(PhantomData)).map(Self)
    }
}

schema!(Toggle<T> where T: JsonSchema, |generator| {
    json_schema!({ "anyOf": [generator.subschema_for::<T>(), { "enum": ["on", "off", true, false, null] }] })
});

/// How an error about one field of a [`Partial`] starts.
pub(super) const IN_FIELD: &str = "in `";

/// Some of the fields of a `T` whose fields all have defaults, to be laid over others.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Partial<T>(Map<String, Value>, PhantomData<T>);

impl<T> Default for Partial<T> {
    fn default() -> Self {
        Self(Map::new(), PhantomData)
    }
}

/// A setting that a more specific one replaces, wholly or in part.
pub(crate) trait Overlay {
    fn overlay(&mut self, other: &Self);
}

impl<T: Clone> Overlay for Option<T> {
    fn overlay(&mut self, other: &Self) {
        if other.is_some() {
            self.clone_from(other);
        }
    }
}

impl<T> Overlay for Partial<T> {
    fn overlay(&mut self, other: &Self) {
        self.0.extend(other.0.clone());
    }
}

impl<T: DeserializeOwned + Default> Partial<T> {
    /// The whole, with defaults for the rest.
    pub(crate) fn complete(&self) -> T {
        // Each field was read as part of a `T` when it came in.
        T::deserialize(&self.0).unwrap_or_default()
    }
}

impl<'de, T: DeserializeOwned> Deserialize<'de> for Partial<T> {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        struct Fields<T>(PhantomData<T>);
        impl<'de, T: DeserializeOwned> Visitor<'de> for Fields<T> {
            type Value = Map<String, Value>;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("keys and their values")
            }

            fn visit_unit<E: de::Error>(self) -> Result<Self::Value, E> {
                Ok(Map::new())
            }

            fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
                let mut fields = Map::new();
                while let Some((name, Json(value))) = map.next_entry::<String, _>()? {
                    fields.insert(name.clone(), value);
                    // The reader knows only where the mapping starts; the name leads to the line.
                    T::deserialize(&fields)
                        .map_err(|error| de::Error::custom(format!("{IN_FIELD}{name}`: {error}")))?;
                }
                Ok(fields)
            }
        }
        input.deserialize_any(Fields::<T>(PhantomData)).map(|fields| Self(fields, PhantomData))
    }
}

schema!(Partial<T> where T: JsonSchema, |generator| generator.subschema_for::<T>());

/// Any JSON value. The attributes that TS 29.571 writes as strings of digits stay as they were
/// written, quoted or not.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Json(pub(crate) Value);

const DIGIT_STRINGS: &[&str] = &[
    "mcc",
    "mnc",
    "sd",
    "tac",
    "nid",
    "amfId",
    "amfSetId",
    "amfRegionId",
    "nrCellId",
    "routingIndicator",
    "supportedFeatures",
];

impl<'de> Deserialize<'de> for Json {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        input.deserialize_any(JsonVisitor).map(Self)
    }
}

struct JsonVisitor;

impl<'de> Visitor<'de> for JsonVisitor {
    type Value = Value;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a JSON value")
    }

    fn visit_unit<E>(self) -> Result<Value, E> {
        Ok(Value::Null)
    }

    fn visit_bool<E>(self, value: bool) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_i64<E>(self, value: i64) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_u64<E>(self, value: u64) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_f64<E>(self, value: f64) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_str<E>(self, value: &str) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Value, A::Error> {
        std::iter::from_fn(|| items.next_element().transpose()).map(|item| item.map(|Json(value)| value)).collect()
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Value, A::Error> {
        let mut object = Map::new();
        while let Some(name) = map.next_key::<String>()? {
            let value = match name.as_str() {
                name if DIGIT_STRINGS.contains(&name) => map.next_value::<Option<String>>()?.into(),
                // The bounds of SUPI, GPSI and TAC ranges; of an address range they are text anyway.
                "start" | "end" => map.next_value::<Option<String>>()?.into(),
                _ => map.next_value::<Json>()?.0,
            };
            object.insert(name, value);
        }
        Ok(object.into())
    }
}

schema!(Json, |_| json_schema!({}));

/// The schema of text that YAML, and so an editor, may take for a number or a truth value.
pub(crate) struct Scalar;

impl JsonSchema for Scalar {
    fn schema_name() -> Cow<'static, str> {
        "Scalar".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({ "type": ["string", "number", "boolean"] })
    }
}
