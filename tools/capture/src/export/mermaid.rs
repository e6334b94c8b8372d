//! A Mermaid sequence diagram: one procedure after another, each in the order of time.

use std::{
    fmt::{self, Write as _},
    io::{self, Write},
};

use lab_api::sequence::{Kind, Sequence, View};
use sbi_types::{flow::Hop, ids::Priority};

use super::diagram::{lane_name, title, traces, words, wrap};

/// Mermaid's `maxTextSize`: it draws no longer diagram unless it is configured to.
const MAX_CHARACTERS: usize = 50_000;
/// A longer label would stretch the whole diagram.
const MAX_LABEL: usize = 90;
const NOTE_WIDTH: usize = 50;

/// Text that Mermaid shows and does not interpret: all but plain characters become entity codes.
struct Label<'a>(&'a str);

impl fmt::Display for Label<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let text = self.0.trim();
        // Mermaid reads `wrap:` at the start as an option, and treats `style` or `classDef`
        // followed by a colon and an entity code as CSS.
        let keeps_colons = !["wrap:", "style", "classdef"].iter().any(|word| text.to_lowercase().contains(word));
        for c in text.chars().take(MAX_LABEL) {
            match c {
                c if c.is_ascii_alphanumeric() || " -_./,()=?'@+".contains(c) => f.write_char(c)?,
                ':' if keeps_colons => f.write_char(c)?,
                c if c.is_control() => f.write_char(char::REPLACEMENT_CHARACTER)?,
                c => write!(f, "#{};", u32::from(c))?,
            }
        }
        match text.chars().count() {
            0 => f.write_str("?"),
            1..=MAX_LABEL => Ok(()),
            _ => f.write_str("..."),
        }
    }
}

pub(super) fn size_warning(diagram: &str) -> Option<String> {
    let characters = diagram.chars().count();
    (characters > MAX_CHARACTERS).then(|| {
        format!(
            "the diagram has {characters} characters, and Mermaid draws at most {MAX_CHARACTERS}: narrow it with --supi, \
             --trace, --last or --fold, or use --format svg or html"
        )
    })
}

pub(super) fn write(out: &mut impl Write, hops: &[&Hop], view: View) -> io::Result<()> {
    writeln!(out, "sequenceDiagram")?;
    let lanes = Sequence::new(hops, view).lanes;
    for (number, lane) in lanes.iter().enumerate() {
        writeln!(out, "    participant n{number} as {}", Label(lane_name(lane)))?;
    }
    let number = |node: &str| lanes.iter().position(|lane| *lane == node);
    for hops in traces(hops) {
        let sequence = Sequence::new(&hops, view);
        let last = lanes.len().saturating_sub(1);
        let clause = sequence.clause().map(|clause| format!("steps of TS 23.502 {clause}"));
        for title in title(&hops, None).into_iter().chain(clause) {
            writeln!(out, "    Note over n0,n{last}: {}", Label(&title))?;
        }
        for row in &sequence.rows {
            // A folded diagram has no lane for a proxy that made a decision.
            let from = number(row.from).unwrap_or(last);
            let to = number(row.to).unwrap_or(last);
            let (main, detail) = words(row, view.folded);
            let arrow = match row.kind {
                Kind::Request => "->>",
                Kind::Response => "-->>",
                Kind::NoResponse => "--x",
                Kind::Simulated => "--)",
                Kind::Decision | Kind::Parts => {
                    let lines = wrap(&format!("{main} {detail}"), NOTE_WIDTH);
                    let lines: Vec<_> = lines.iter().map(|line| Label(line).to_string()).collect();
                    writeln!(out, "    Note over n{from}: {}", lines.join("<br/>"))?;
                    continue;
                }
            };
            write!(out, "    n{from}{arrow}n{to}: {}", Label(&main))?;
            if !detail.is_empty() {
                write!(
                    out,
                    "{}{}",
                    if row.kind == Kind::Request { "<br/>" } else { " " },
                    Label(&detail.replace('µ', "u"))
                )?;
            }
            let priority = hops[row.hop].priority;
            if row.kind == Kind::Request && priority != Priority::DEFAULT && !view.folded {
                write!(out, " (priority {priority})")?;
            }
            writeln!(out)?;
        }
    }
    Ok(())
}
