//! Recorded traffic as files for other tools.

mod http2;
mod mermaid;
mod pcapng;
mod redact;
mod tcp;
#[cfg(test)]
mod tests;

use std::{
    borrow::Cow,
    io::{self, BufWriter, Write},
};

use sbi_types::flow::Hop;

/// A kind of export.
#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
#[non_exhaustive]
pub enum Format {
    /// One hop a line, as JSON, which `sbilab tui --replay` opens
    Jsonl,
    /// Cleartext HTTP/2 for Wireshark, rebuilt from the records
    Pcapng,
    /// A sequence diagram
    Mermaid,
}

/// What becomes of access tokens and client credentials assertions.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub enum Secrets {
    /// They keep their claims and lose their signature, so nobody can use them.
    #[default]
    Redact,
    /// They are exported whole.
    Keep,
}

/// Writes `hops`, which may be in any order.
pub fn write(out: impl Write, hops: &[Hop], format: Format, secrets: Secrets) -> io::Result<()> {
    let hops: Cow<[Hop]> = match secrets {
        Secrets::Redact => hops.iter().cloned().map(redact::hop).collect(),
        Secrets::Keep => hops.into(),
    };
    let mut hops: Vec<&Hop> = hops.iter().collect();
    hops.sort_by_key(|hop| hop.start_us);
    let mut out = BufWriter::new(out);
    match format {
        Format::Jsonl => jsonl(&mut out, &hops)?,
        Format::Pcapng => pcapng::write(&mut out, &hops)?,
        Format::Mermaid => mermaid::write(&mut out, &hops)?,
    }
    out.flush()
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
