//! A PlantUML sequence diagram: one procedure after another, with each network's nodes in a box.

use std::{
    fmt::{self, Write as _},
    io::{self, Write},
};

use lab_api::{
    ladder::split_name,
    safe,
    sequence::{Kind, Sequence, View},
};
use sbi_types::flow::Hop;

use super::diagram::{title, traces, words, wrap};

const MAX_LABEL: usize = 90;
const NOTE_WIDTH: usize = 50;

/// Text that PlantUML shows and does not interpret: all but plain characters are written by their code.
struct Label<'a>(&'a str);

impl fmt::Display for Label<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // Markup is made of doubled characters, and of those that begin a line.
        let mut previous = None;
        for c in safe(self.0.trim()).chars().take(MAX_LABEL) {
            let is_single = "-_./".contains(c) && previous.is_some_and(|previous| previous != c);
            match c {
                c if c.is_ascii_alphanumeric() || " ,:;()?".contains(c) || is_single => f.write_char(c)?,
                c if u32::from(c) <= 0xffff => write!(f, "<U+{:04X}>", u32::from(c))?,
                _ => f.write_char('?')?,
            }
            previous = Some(c);
        }
        if previous.is_none() { f.write_char('?') } else { Ok(()) }
    }
}

pub(super) fn write(out: &mut impl Write, hops: &[&Hop], view: View) -> io::Result<()> {
    writeln!(out, "@startuml\nhide footbox")?;
    let lanes = Sequence::new(hops, view).lanes;
    let number = |node: &str| lanes.iter().position(|lane| *lane == node).unwrap_or(lanes.len().saturating_sub(1));
    for group in lanes.chunk_by(|a, b| split_name(a).0 == split_name(b).0) {
        let network = split_name(group[0]).0;
        if !network.is_empty() {
            writeln!(out, "box \"{}\" #F4F6FA", Label(network))?;
        }
        for lane in group {
            writeln!(out, "participant \"{}\" as n{}", Label(split_name(lane).1), number(lane))?;
        }
        if !network.is_empty() {
            writeln!(out, "end box")?;
        }
    }
    for hops in traces(hops) {
        let sequence = Sequence::new(&hops, view);
        if let Some(title) = title(&hops, sequence.clause()) {
            writeln!(out, "== {} ==", Label(&title))?;
        }
        for row in &sequence.rows {
            let (main, detail) = words(row, view.folded);
            let arrow = match row.kind {
                Kind::Request => "->",
                Kind::Response => "-->",
                Kind::NoResponse => "-[#red]->x",
                Kind::Simulated => "-[#gray]->>",
                Kind::Decision | Kind::Parts => {
                    let lines = wrap(&format!("{main} {detail}"), NOTE_WIDTH);
                    let lines: Vec<_> = lines.iter().map(|line| Label(line).to_string()).collect();
                    writeln!(out, "note over n{} : {}", number(row.from), lines.join("\\n"))?;
                    continue;
                }
            };
            write!(out, "n{} {arrow} n{} : {}", number(row.from), number(row.to), Label(&main))?;
            if !detail.is_empty() {
                write!(out, "{}{}", if row.kind == Kind::Request { "\\n" } else { " " }, Label(&detail))?;
            }
            writeln!(out)?;
        }
    }
    writeln!(out, "@enduml")
}
