//! A Mermaid sequence diagram: one procedure after another, each in the order of time.

use std::{
    fmt::{self, Write as _},
    io::{self, Write},
};

use hashlink::LinkedHashMap;
use sbi_types::{flow::Hop, ids::Priority};

use super::{number_nodes, timeline};

/// A longer label would stretch the whole diagram.
const MAX_LABEL: usize = 90;
const NOTE_WIDTH: usize = 50;
const MAX_NOTE_LINES: usize = 8;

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

fn wrapped(text: &str) -> String {
    let mut lines: Vec<String> = Vec::new();
    for word in text.split_whitespace() {
        match lines.last_mut() {
            Some(line) if line.len() + word.len() < NOTE_WIDTH => line.extend([" ", word]),
            _ => lines.push(word.to_owned()),
        }
    }
    lines.iter().take(MAX_NOTE_LINES).map(|line| Label(line).to_string()).collect::<Vec<_>>().join("<br/>")
}

pub(super) fn write(out: &mut impl Write, hops: &[&Hop]) -> io::Result<()> {
    writeln!(out, "sequenceDiagram")?;
    let nodes = number_nodes(hops);
    for (name, number) in &nodes {
        writeln!(out, "    participant n{number} as {}", Label(name))?;
    }
    let mut traces: LinkedHashMap<&str, Vec<&Hop>> = LinkedHashMap::new();
    for hop in hops {
        match traces.get_mut(hop.trace.as_str()) {
            Some(trace) => trace.push(hop),
            None => drop(traces.insert(&hop.trace, vec![hop])),
        }
    }
    for hops in traces.values() {
        if let Some(title) = title(hops) {
            writeln!(out, "    Note over n0,n{}: {}", nodes.len() - 1, Label(&title))?;
        }
        for event in timeline(hops) {
            let hop = hops[event.hop];
            let (from, to) = (nodes[hop.from.as_str()], nodes[hop.to.as_str()]);
            if event.is_response { response(out, hop, from, to)? } else { request(out, hop, from, to)? }
        }
    }
    Ok(())
}

fn title(hops: &[&Hop]) -> Option<String> {
    let hop = hops.iter().find(|hop| hop.procedure.is_some())?;
    Some(format!("{} {}", hop.procedure.as_ref()?, hop.supi.as_deref().unwrap_or_default()))
}

fn request(out: &mut impl Write, hop: &Hop, from: usize, to: usize) -> io::Result<()> {
    decisions(out, hop, from, true)?;
    let path = hop.path().split('?').next().unwrap_or_default();
    write!(out, "    n{from}->>n{to}: {}", Label(&format!("{} {path}", hop.method)))?;
    if hop.priority != Priority::DEFAULT {
        write!(out, " (priority {})", hop.priority)?;
    }
    writeln!(out)?;
    decisions(out, hop, to, false)
}

fn decisions(out: &mut impl Write, hop: &Hop, node: usize, of_sender: bool) -> io::Result<()> {
    for decision in hop.decisions.iter().filter(|decision| (decision.node == hop.from) == of_sender) {
        writeln!(out, "    Note over n{node}: {}", wrapped(&format!("{} ({})", decision.text, decision.clause)))?;
    }
    Ok(())
}

fn response(out: &mut impl Write, hop: &Hop, from: usize, to: usize) -> io::Result<()> {
    let (arrow, outcome) = match hop.status {
        Some(status) => ("-->>", format!("{status} {}", hop.cause().unwrap_or_default())),
        None => ("--x", hop.error.clone().unwrap_or_else(|| "no response".to_owned())),
    };
    writeln!(out, "    n{to}{arrow}n{from}: {} ({:.1} ms)", Label(&outcome), hop.duration_us as f64 / 1000.0)
}
