use std::{
    borrow::Cow,
    path::{Path, PathBuf},
    sync::Arc,
};

use serde::de::DeserializeOwned;
use serde_saphyr::{Error, MessageFormatter, UserMessageFormatter};

use super::{FileError, NOT_UTF8, outline::Outline, parse_number, read_text, unknown, values::IN_FIELD};

/// A YAML file, or a part of one, that can say on which line a value was written.
#[derive(Debug, Clone)]
pub(crate) struct Document {
    source: Arc<Source>,
    /// The keys that lead from the top of the file to this part.
    part: Vec<String>,
}

#[derive(Debug)]
struct Source {
    name: String,
    folder: PathBuf,
    text: String,
    outline: Outline,
}

impl Document {
    pub(crate) fn read(path: &Path) -> Result<Self, FileError> {
        let folder = path.parent().unwrap_or(Path::new(""));
        Ok(Self::new(&path.display().to_string(), folder, &read_text(path)?))
    }

    /// A document whose errors bear `name`, and whose relative paths start from `folder`.
    pub(crate) fn new(name: &str, folder: &Path, text: &str) -> Self {
        let text = text.lines().map(plain_spaces).collect::<String>();
        let source = Source { name: name.to_owned(), folder: folder.to_owned(), outline: Outline::of(&text), text };
        Self { source: Arc::new(source), part: Vec::new() }
    }

    /// The part under a key: paths given to [`error`](Self::error) then start there.
    pub(crate) fn under(&self, key: &str) -> Self {
        let mut part = self.clone();
        part.part.push(key.to_owned());
        part
    }

    /// Whether a key is written at the top of this part.
    pub(crate) fn has(&self, key: &str) -> bool {
        self.keys().any(|written| written == key)
    }

    /// The keys that are written at the top of this part.
    pub(crate) fn keys(&self) -> impl Iterator<Item = &str> {
        self.source.outline.children(&self.part)
    }

    /// Whether the text is not YAML at all.
    pub(crate) fn is_malformed(&self) -> bool {
        serde_saphyr::granit_parser::Parser::new_from_str(&self.source.text).any(|event| event.is_err())
    }

    /// Where a path that the file gives leads.
    pub(crate) fn locate(&self, path: &Path) -> PathBuf {
        self.source.folder.join(path)
    }

    /// An error on the line of a path of keys and list indexes, or of as much of it as is written.
    pub(crate) fn error(&self, path: &[&str], cause: impl Into<String>) -> FileError {
        let path = self.part.iter().map(String::as_str).chain(path.iter().copied());
        FileError::new(&self.source.name, self.source.outline.line(path), cause)
    }

    /// Reads the whole file. One with nothing but comments is an empty mapping.
    pub(crate) fn parse<T: DeserializeOwned>(&self) -> Result<T, FileError> {
        let Source { name, text, outline, .. } = &*self.source;
        if outline.undecoded.is_some() {
            return Err(FileError::new(name, outline.undecoded, NOT_UTF8));
        }
        let is_blank = |line: &str| matches!(line.split('#').next().map(str::trim), Some("" | "---" | "..."));
        let mut text = Cow::from(if text.lines().all(is_blank) { "{}" } else { text });
        loop {
            // One anchor may well serve every node. The other limits still bound what aliases expand to.
            let budget = serde_saphyr::budget! { enforce_alias_anchor_ratio: false };
            let options =
                serde_saphyr::options! { with_snippet: false, leading_zero_numbers_as_strings: true, budget: budget };
            let error = match serde_saphyr::from_str_with_options(&text, options) {
                Ok(value) => return Ok(value),
                Err(error) => self.explain(error.original_error()),
            };
            // Only the reader knows where a number is wanted, and it says so one place at a time.
            text = with_plain_number(&text, &error).ok_or(error)?.into();
        }
    }

    fn explain(&self, error: &Error) -> FileError {
        let Source { name, text, outline, .. } = &*self.source;
        let at = error.location().map(|at| (at.line() as usize, at.column() as usize)).filter(|at| at.0 > 0);
        let mut line = at.map(|at| at.0);
        let key = at.and_then(|at| outline.key_at(at));
        let about_key = |cause: String| key.map_or(cause.clone(), |key| format!("{}: {cause}", key.escape_debug()));
        let cause = match error {
            Error::SerdeUnknownField { field, expected, .. } => unknown("key", field, expected.iter().copied()),
            Error::SerdeUnknownVariant { variant, expected, .. } => {
                about_key(unknown("value", variant, expected.iter().copied()))
            }
            Error::Message { msg, .. } => match msg.strip_prefix(IN_FIELD).and_then(|rest| rest.split_once("`: ")) {
                Some((field, cause)) => {
                    line = line.map(|line| outline.next(field, line).unwrap_or(line));
                    from_json(Some(field), cause)
                }
                None => from_json(key, msg),
            },
            Error::SerdeMissingField { field, .. } => format!("`{field}` is missing"),
            Error::DuplicateMappingKey { key: Some(key), .. } => format!("`{}` is given twice", key.escape_debug()),
            Error::InvalidScalar { ty, .. } => about_key(format!("expected {}", in_words(ty))),
            Error::Unexpected { expected, .. } => about_key(format!("expected {}", in_words(expected))),
            Error::MultipleDocuments { .. } => "a second document starts here; keep one to a file".to_owned(),
            Error::ExternalMessage { .. } => {
                let written = line.and_then(|line| text.lines().nth(line - 1)).unwrap_or_default();
                match written.trim_start_matches(' ').chars().next() {
                    Some('\t') => "YAML is indented with spaces, and this line has a tab".to_owned(),
                    Some('*') => "a key that starts with * needs quotes".to_owned(),
                    _ => format!("not valid YAML: {}", UserMessageFormatter.format_message(error)),
                }
            }
            _ => about_key(UserMessageFormatter.format_message(error).into_owned()),
        };
        FileError::new(name, line, cause)
    }
}

/// If an error is about a number that is quoted or has its thousands separated, the text with that number
/// made plain. It keeps its width, so that later errors are still in their places.
fn with_plain_number(text: &str, error: &FileError) -> Option<String> {
    let (key, _) = error.cause.split_once(": expected a").filter(|(_, wanted)| wanted.contains("number"))?;
    let line_start: usize = text.split_inclusive('\n').take(error.line?.checked_sub(1)?).map(str::len).sum();
    let line = text[line_start..].lines().next()?;
    line.match_indices(key).find_map(|(at, _)| {
        let value = line[at + key.len()..].trim_start_matches(['"', '\'']).strip_prefix(':')?.trim_start();
        let (written, number) = match value.chars().next()? {
            quote @ ('"' | '\'') => {
                let inside = value[1..].split_once(quote)?.0;
                (&value[..inside.len() + 2], inside)
            }
            _ => {
                let bare = value.split('#').next()?.trim_end();
                (bare, Some(bare).filter(|bare| bare.contains([',', ' ']))?)
            }
        };
        let plain = parse_number(number).ok()?.to_string();
        let start = line_start + line.len() - value.len();
        Some(format!("{}{plain:2$}{}", &text[..start], &text[start + written.len()..], written.chars().count()))
    })
}

/// Rewords an error about a value that was first read as JSON, which comes in serde's own words.
fn from_json(key: Option<&str>, cause: &str) -> String {
    let misspelt = |kind: &str, rest: &str| {
        let mut names = rest.split('`').step_by(2);
        unknown(kind, names.next().unwrap_or_default(), names.filter(|name| !name.is_empty()))
    };
    let cause = match cause.split_once('`') {
        Some(("unknown field ", rest)) => return misspelt("key", rest),
        Some(("unknown variant ", rest)) => misspelt("value", rest),
        _ => match cause.strip_prefix("invalid ").and_then(|rest| rest.rsplit_once(", expected ")) {
            Some((_, expected)) => format!("expected {}", in_words(expected)),
            None => cause.to_owned(),
        },
    };
    key.map_or(cause.clone(), |key| format!("{}: {cause}", key.escape_debug()))
}

/// A line and its end, with the no-break spaces of text pasted from a web page made plain where YAML needs a space.
fn plain_spaces(line: &str) -> String {
    let rest = line.trim_start_matches([' ', '\u{a0}']);
    let indentation = " ".repeat(line.chars().count() - rest.chars().count());
    match rest.split_once(":\u{a0}").filter(|(key, _)| !key.contains([':', '"', '\''])) {
        Some((key, value)) => format!("{indentation}{key}: {value}\n"),
        None => format!("{indentation}{rest}\n"),
    }
}

/// The reader's name for a type, for someone who does not write Rust.
fn in_words(expected: &str) -> &str {
    match expected {
        "u8" => "a whole number from 0 to 255",
        "u16" => "a whole number from 0 to 65535",
        "u32" | "u64" | "usize" => "a whole number, 0 or more",
        "f32" | "f64" | "floating point" => "a number, such as 2 or 0.5",
        "bool" | "boolean" | "a boolean" => "true or false",
        _ if expected.contains("mapping") => "keys and their values",
        _ if expected.contains("sequence") => "a list",
        _ if expected.contains("scalar") => "a single value",
        _ => expected,
    }
}
