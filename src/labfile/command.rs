//! The program that the lab runs for an external node.

use std::{fmt, path::PathBuf, time::Duration};

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{
    Deserialize, Deserializer,
    de::{self, SeqAccess, Visitor},
};

/// A program and its arguments. One text stands for a line of the shell.
#[derive(Debug, Clone)]
pub(crate) struct CommandLine(pub(crate) Vec<String>);

impl<'de> Deserialize<'de> for CommandLine {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        struct Words;
        impl<'de> Visitor<'de> for Words {
            type Value = CommandLine;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a line for the shell, or a list of a program and its arguments")
            }

            fn visit_str<E: de::Error>(self, line: &str) -> Result<CommandLine, E> {
                match line.trim() {
                    "" => Err(E::custom("the command is empty")),
                    line => Ok(CommandLine(["sh", "-c", line].map(String::from).into())),
                }
            }

            fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<CommandLine, A::Error> {
                let words: Vec<String> =
                    std::iter::from_fn(|| items.next_element().transpose()).collect::<Result<_, _>>()?;
                if words.is_empty() { Err(de::Error::custom("the command is empty")) } else { Ok(CommandLine(words)) }
            }
        }
        input.deserialize_any(Words)
    }
}

impl JsonSchema for CommandLine {
    fn schema_name() -> std::borrow::Cow<'static, str> {
        "CommandLine".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({ "type": ["string", "array"], "items": { "type": ["string", "number"] } })
    }
}

/// What the lab waits for after it has started a command.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Readiness {
    /// The node has registered at the lab's NRF, and its port takes connections.
    Registered,
    /// Its port takes connections.
    Listening,
    /// Nothing: for a consumer that serves no API.
    Started,
}

/// A node's `command`, with the keys that go with it.
#[derive(Debug, Clone)]
pub(crate) struct NodeCommand {
    pub(crate) words: Vec<String>,
    /// The lab file's folder, in which it runs.
    pub(crate) folder: PathBuf,
    pub(crate) env: Vec<(String, String)>,
    pub(crate) ready: Option<Readiness>,
    pub(crate) ready_within: Duration,
}
