//! Encoding. Whatever text a field holds, it is escaped into the alphabet that the grammar allows.

use std::fmt::{self, Display, Formatter, Write};

use super::reader::is_tchar;

/// Text with every byte that `keep` refuses percent-encoded.
pub(super) struct Escaped<'a>(pub(super) &'a str, pub(super) fn(char) -> bool);

impl Display for Escaped<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Self(text, keep) = *self;
        if text.chars().all(|c| c.is_ascii() && keep(c)) {
            return f.write_str(text);
        }
        text.bytes().try_for_each(|byte| match char::from(byte) {
            c if c.is_ascii() && keep(c) => f.write_char(c),
            _ => write!(f, "%{byte:02X}"),
        })
    }
}

/// A token (5.2.3.1). It cannot be empty, so nothing is written as a hyphen.
pub(super) fn token(text: &str) -> Escaped<'_> {
    Escaped(if text.is_empty() { "-" } else { text }, |c| c != '%' && is_tchar(c))
}

fn is_path_char(c: char) -> bool {
    c.is_ascii_alphanumeric() || "-._~%!$&'()*+,;=:@/".contains(c)
}

/// A URI, whose own percent-encoding is kept.
pub(super) fn uri(text: &str) -> Escaped<'_> {
    Escaped(text, |c| is_path_char(c) || "?#[]".contains(c))
}

/// A URI without quotes, which must not hold the header's separators.
pub(super) fn bare_uri(text: &str) -> Escaped<'_> {
    Escaped(text, |c| !";,".contains(c) && (is_path_char(c) || "?#[]".contains(c)))
}

/// An absolute path in quotes.
pub(super) fn quoted_path(path: &str) -> impl Display {
    fmt::from_fn(move |f| write!(f, "\"/{}\"", Escaped(path.trim_start_matches('/'), is_path_char)))
}

pub(super) fn quoted(text: impl Display) -> impl Display {
    fmt::from_fn(move |f| write!(f, "\"{text}\""))
}

/// Writes `items` with `separator` between them.
pub(super) fn join(f: &mut Formatter<'_>, separator: &str, items: impl IntoIterator<Item: Display>) -> fmt::Result {
    items.into_iter().enumerate().try_for_each(|(index, item)| {
        f.write_str(if index == 0 { "" } else { separator })?;
        write!(f, "{item}")
    })
}

/// Writes parameters with semicolons between them.
pub(super) struct ParamWriter<'a, 'f> {
    out: &'a mut Formatter<'f>,
    assign: &'static str,
    separator: &'static str,
}

impl<'a, 'f> ParamWriter<'a, 'f> {
    pub(super) fn new(out: &'a mut Formatter<'f>, assign: &'static str) -> Self {
        Self { out, assign, separator: "" }
    }

    pub(super) fn put(&mut self, name: impl Display, value: impl Display) -> fmt::Result {
        let separator = std::mem::replace(&mut self.separator, "; ");
        write!(self.out, "{separator}{name}{}{value}", self.assign)
    }

    /// One parameter for each value: takes an `Option` or a list.
    pub(super) fn each(&mut self, name: &str, values: impl IntoIterator<Item: Display>) -> fmt::Result {
        values.into_iter().try_for_each(|value| self.put(name, value))
    }

    /// As [`each`](Self::each), for text that is written as tokens.
    pub(super) fn tokens<'t>(&mut self, name: &str, values: impl IntoIterator<Item = &'t String>) -> fmt::Result {
        self.each(name, values.into_iter().map(|value| token(value)))
    }

    /// `name=true`, or nothing.
    pub(super) fn flag(&mut self, name: &str, is_set: bool) -> fmt::Result {
        self.each(name, is_set.then_some(true))
    }

    /// Parameters that this release does not define.
    pub(super) fn extensions(&mut self, extensions: &[(String, String)]) -> fmt::Result {
        extensions.iter().try_for_each(|(name, value)| self.put(param_name(name), token(value)))
    }
}

/// The name of an extension parameter, which is read back without decoding.
pub(super) fn param_name(name: &str) -> Escaped<'_> {
    Escaped(if name.is_empty() { "-" } else { name }, is_tchar)
}
