//! Recorded traffic as files for other tools.

mod diagram;
mod format;
mod html;
mod http2;
mod mermaid;
mod pcapng;
mod plantuml;
mod redact;
mod svg;
mod tcp;
#[cfg(test)]
mod tests;

use std::{
    borrow::Cow,
    io::{self, BufWriter, Write},
};

pub use format::Format;
pub use html::HandoutStep;
use lab_api::sequence::View;
use sbi_types::flow::Hop;

/// What becomes of access tokens and client credentials assertions.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub enum Secrets {
    /// They keep their claims and lose their signature, so nobody can use them.
    #[default]
    Redact,
    /// They are exported whole.
    Keep,
}

/// How to export.
#[derive(Debug, Clone, Copy, Default)]
#[non_exhaustive]
pub struct Options {
    /// What becomes of tokens.
    pub secrets: Secrets,
    /// Whether ladders show the textbook's view. The HTML page has both, and opens with this one.
    pub folded: bool,
}

/// Writes `hops`, which may be in any order.
pub fn write(out: impl Write, hops: &[Hop], format: Format, secrets: Secrets) -> io::Result<()> {
    write_with(out, hops, format, Options { secrets, folded: false }).map(drop)
}

/// As [`write()`], and gives a warning if the file's usual reader will not take it.
pub fn write_with(out: impl Write, hops: &[Hop], format: Format, options: Options) -> io::Result<Option<String>> {
    let hops = cleared(hops, options.secrets);
    let mut hops: Vec<&Hop> = hops.iter().collect();
    hops.sort_by_key(|hop| hop.start_us);
    let view = View::whole(options.folded);
    let mut out = BufWriter::new(out);
    let mut warning = None;
    match format {
        Format::Jsonl => jsonl(&mut out, &hops)?,
        Format::Pcapng => pcapng::write(&mut out, &hops)?,
        Format::Mermaid => {
            let mut diagram = Vec::new();
            mermaid::write(&mut diagram, &hops, view)?;
            warning = mermaid::size_warning(&String::from_utf8_lossy(&diagram));
            out.write_all(&diagram)?;
        }
        Format::Plantuml => plantuml::write(&mut out, &hops, view)?,
        Format::Svg => svg::write(&mut out, &hops, view)?,
        Format::Html => html::write(&mut out, &hops, view)?,
    }
    out.flush().map(|()| warning)
}

/// Writes a lesson as one HTML page, with each step's words above its ladder.
pub fn write_handout(out: impl Write, title: &str, steps: &[HandoutStep], options: Options) -> io::Result<()> {
    let clear =
        |step: &HandoutStep| HandoutStep { hops: cleared(&step.hops, options.secrets).into_owned(), ..step.clone() };
    let steps: Vec<_> = steps.iter().map(clear).collect();
    let mut out = BufWriter::new(out);
    html::write_handout(&mut out, title, &steps, View::whole(options.folded))?;
    out.flush()
}

fn cleared(hops: &[Hop], secrets: Secrets) -> Cow<'_, [Hop]> {
    match secrets {
        Secrets::Redact => hops.iter().cloned().map(redact::hop).collect(),
        Secrets::Keep => hops.into(),
    }
}

fn jsonl(out: &mut impl Write, hops: &[&Hop]) -> io::Result<()> {
    hops.iter().try_for_each(|hop| {
        serde_json::to_writer(&mut *out, hop)?;
        out.write_all(b"\n")
    })
}

/// The start or the end of a hop.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Event {
    at_us: u64,
    is_response: bool,
    /// An index into the hops.
    hop: usize,
}

/// Requests and responses in the order in which they happened.
fn timeline(hops: &[&Hop]) -> Vec<Event> {
    let both_ends = |(index, hop): (usize, &&Hop)| {
        let request = Event { at_us: hop.start_us, is_response: false, hop: index };
        [request, Event { at_us: hop.start_us.saturating_add(hop.duration_us), is_response: true, ..request }]
    };
    let mut events: Vec<_> = hops.iter().enumerate().flat_map(both_ends).collect();
    events.sort_unstable();
    events
}

/// Numbers the nodes from 0, in the order in which they first appear.
fn number_nodes<'a>(hops: &[&'a Hop]) -> hashlink::LinkedHashMap<&'a str, usize> {
    let mut nodes = hashlink::LinkedHashMap::new();
    for name in hops.iter().flat_map(|hop| [hop.from.as_str(), hop.to.as_str()]) {
        if !nodes.contains_key(name) {
            nodes.insert(name, nodes.len());
        }
    }
    nodes
}
