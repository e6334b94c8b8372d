//! Files as people write them: any usual encoding, and errors that give file, line and cause.

mod number;
mod outline;
mod text;
mod values;
mod yaml;

use std::fmt;

pub(crate) use number::{parse_number, parse_whole};
pub(crate) use text::{NOT_UTF8, UNDECODED, decode, read_bytes, read_text};
pub(crate) use values::{Json, List, Named, Overlay, Partial, Period, Scalar, Text, Toggle, Whole};
pub(crate) use yaml::Document;

/// Something wrong with a lab, scenario or subscriber file.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct FileError {
    /// The file's name.
    pub file: String,
    /// The line, counting from 1, if the fault is on one.
    pub line: Option<usize>,
    /// What is wrong.
    pub cause: String,
}

impl FileError {
    pub(crate) fn new(file: impl fmt::Display, line: Option<usize>, cause: impl Into<String>) -> Self {
        Self { file: file.to_string(), line, cause: cause.into() }
    }
}

impl fmt::Display for FileError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.line {
            Some(line) => write!(f, "{}:{line}: {}", self.file, self.cause),
            None => write!(f, "{}: {}", self.file, self.cause),
        }
    }
}

impl std::error::Error for FileError {}

/// Says that `given` is no known `kind` of thing, and which one was probably meant or else what there is.
pub(crate) fn unknown<'a>(kind: &str, given: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    let known: Vec<&str> = known.into_iter().collect();
    let plain = |name: &str| name.to_lowercase().replace(['-', '_', ' '], "");
    let likeness = |name: &str| match (plain(given), plain(name)) {
        (given, name) if given.len() > 2 && given != name && name.contains(&given) => 0.7,
        (given, name) => strsim::normalized_damerau_levenshtein(&given, &name),
    };
    // Of spellings that differ only in case, the one nearest to what was written.
    let score = |name: &str| likeness(name) + strsim::normalized_damerau_levenshtein(given, name) / 1e3;
    let best = known.iter().rev().map(|name| (score(name), name)).max_by(|a, b| a.0.total_cmp(&b.0));
    let hint = match best {
        Some((likeness, name)) if likeness >= 0.6 => format!("did you mean `{name}`?"),
        Some(_) => format!("expected one of {}", known.join(", ")),
        None => "none is expected here".to_owned(),
    };
    format!("unknown {kind} `{}`; {hint}", given.escape_debug())
}
