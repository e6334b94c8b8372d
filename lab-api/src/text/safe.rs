//! The one place that makes a peer's text fit for a terminal.

use std::{borrow::Cow, fmt::Write};

/// Whether a terminal would act on a character, or hide or reorder text for it, instead of showing it.
fn is_unsafe(c: char) -> bool {
    c.is_control()
        || matches!(c, '\u{ad}' | '\u{61c}' | '\u{200b}'..='\u{200f}' | '\u{2028}'..='\u{202e}')
        || matches!(c, '\u{2060}'..='\u{206f}' | '\u{feff}' | '\u{fff9}'..='\u{fffb}' | '\u{e0000}'..='\u{e007f}')
}

/// Writes control characters, line breaks and the invisible marks that reorder text as escapes.
///
/// ```
/// assert_eq!(lab_api::safe("a\x1b[2Jb\n"), r"a\x1b[2Jb\n");
/// ```
pub fn safe(text: &str) -> Cow<'_, str> {
    if !text.contains(is_unsafe) {
        return text.into();
    }
    let mut escaped = String::with_capacity(text.len() + 8);
    for c in text.chars() {
        // Writing to a String cannot fail.
        let _ = match c {
            '\n' | '\r' | '\t' => write!(escaped, "{}", c.escape_default()),
            c if !is_unsafe(c) => escaped.write_char(c),
            c if c.is_ascii() => write!(escaped, "\\x{:02x}", u32::from(c)),
            c => write!(escaped, "{}", c.escape_unicode()),
        };
    }
    escaped.into()
}

/// The ASCII character that stands in for another, one for one so that columns stay aligned.
pub fn ascii(c: char) -> char {
    match c {
        c if c.is_ascii() => c,
        '─' | '–' | '−' | '·' => '-',
        '━' | '═' => '=',
        '╌' | '┄' | '░' | '┆' => '.',
        '│' | '┃' | '├' | '┤' | '▌' => '|',
        '\u{2500}'..='\u{257f}' => '+',
        '▶' | '→' | '▸' | '›' => '>',
        '◀' | '←' | '‹' => '<',
        '↑' | '▲' => '^',
        '↓' | '▼' => 'v',
        '▁' | '▂' => '_',
        '▃' | '▄' => '-',
        '▅' | '▆' => '=',
        '▇' | '█' | '■' => '#',
        '▒' => 'x',
        '●' | '◆' | '•' => '*',
        '○' | '◇' => 'o',
        '◐' | '…' => '~',
        '✕' | '×' => 'x',
        '✓' => '+',
        'µ' => 'u',
        '‘' | '’' => '\'',
        '“' | '”' => '"',
        _ => '?',
    }
}

/// JSON text in which every character that [`safe`] would escape is a JSON escape. It parses to the same value.
///
/// ```
/// assert_eq!(lab_api::text::safe_json("[\n\"\u{9b}\u{e0001}\"]"), "[\n\"\\u009b\\udb40\\udc01\"]");
/// ```
pub fn safe_json(json: &str) -> String {
    let mut escaped = String::with_capacity(json.len());
    for c in json.chars() {
        // Below the space only white space between values is left: strings have theirs escaped already.
        if c >= ' ' && is_unsafe(c) {
            escaped.extend(c.encode_utf16(&mut [0; 2]).iter().map(|unit| format!("\\u{unit:04x}")));
        } else {
            escaped.push(c);
        }
    }
    escaped
}
