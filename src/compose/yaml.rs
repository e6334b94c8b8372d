//! Values as Compose reads them: YAML 1.1, and then `$` for variables.

/// What YAML 1.1 would take for a boolean or for nothing.
const WORDS: [&str; 9] = ["y", "n", "yes", "no", "on", "off", "true", "false", "null"];

/// A text that stays itself, in quotes only if it needs them.
pub(super) fn scalar(text: &str) -> String {
    let is_plain = text.trim_start_matches('-').starts_with(|first: char| first.is_ascii_alphabetic() || first == '/')
        && !text.starts_with("---")
        && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"./_-=".contains(&byte))
        && !WORDS.iter().any(|word| word.eq_ignore_ascii_case(text));
    if is_plain {
        return text.to_owned();
    }
    let escape = |letter: char| match letter {
        '$' => "$$".to_owned(),
        '"' | '\\' => format!("\\{letter}"),
        ' '..='~' => letter.to_string(),
        _ if letter.is_alphanumeric() => letter.to_string(),
        _ => format!("\\U{:08x}", u32::from(letter)),
    };
    format!("\"{}\"", text.chars().map(escape).collect::<String>())
}

/// Texts as a list on one line.
pub(super) fn list<'a>(items: impl IntoIterator<Item = &'a str>) -> String {
    format!("[{}]", items.into_iter().map(scalar).collect::<Vec<_>>().join(", "))
}
