//! Keeps each log entry on its own line, whatever text a peer or a user has put into it.

use std::fmt::{self, Write};

use tracing_subscriber::{
    field::RecordFields,
    fmt::{
        FormatFields,
        format::{DefaultFields, Writer},
    },
};

/// The usual text of an entry's message and fields, with control characters escaped. It is done here so
/// that it also holds for the entries of libraries.
pub(super) struct OneLine;

impl<'writer> FormatFields<'writer> for OneLine {
    fn format_fields<R: RecordFields>(&self, writer: Writer<'writer>, fields: R) -> fmt::Result {
        DefaultFields::new().format_fields(Writer::new(&mut Escaping(writer)), fields)
    }
}

struct Escaping<W>(W);

impl<W: Write> Write for Escaping<W> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        text.chars().try_for_each(|character| match character {
            // Unicode's line separators and its overrides of direction disguise a line as well.
            '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}' => write!(self.0, "{}", character.escape_unicode()),
            _ if character.is_control() => write!(self.0, "{}", character.escape_debug()),
            _ => self.0.write_char(character),
        })
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;

    #[test]
    fn neither_a_message_nor_a_field_can_start_a_line_or_steer_a_terminal() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let writer = Arc::new(file.reopen().unwrap());
        let logs = tracing_subscriber::fmt().with_ansi(false).fmt_fields(OneLine).with_writer(writer).finish();
        let text = "Zürich\nINFO forged\r\u{1b}[2J\u{85}\u{2028}\u{202e}";
        tracing::subscriber::with_default(logs, || tracing::info!(peer = %text, "heard {text}"));
        let log = std::fs::read_to_string(file.path()).unwrap();
        let line = log.strip_suffix('\n').unwrap();
        assert_eq!(line.matches(r"Zürich\nINFO forged\r").count(), 2, "{line}");
        assert!(line.chars().all(|character| character == 'ü' || character == ' ' || character.is_ascii_graphic()));
    }
}
