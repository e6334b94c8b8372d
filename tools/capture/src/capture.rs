//! Reads a capture, in two passes: one to learn who is who, and one to give the hops.

use std::{
    cell::Cell,
    fmt,
    io::{self, Read, Seek, SeekFrom},
};

use sbi_types::flow::Hop;

use crate::{
    Coverage, Node, NodeName,
    calls::{Assembler, Knowledge, Survey},
    source,
    wire::{Block, CaptureFile, Decoder, Exchange, FileFormat, Hindsight},
};

/// Why a file gave no hops.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The file could not be read at all.
    #[error("cannot be read: {0}")]
    Io(#[from] io::Error),
    /// It is neither pcap nor pcapng.
    #[error("is not a capture: {0}")]
    NotACapture(&'static str),
    /// It is a capture of something else, or of TLS that stayed closed.
    #[error("has no SBI traffic in its {}", describe(.0))]
    NoSbi(Box<Coverage>),
    /// A key log has no line that could open a connection.
    #[error("has no TLS secrets: expected lines that start with CLIENT_RANDOM or CLIENT_TRAFFIC_SECRET_0")]
    NoSecrets,
}

fn describe(coverage: &Coverage) -> String {
    let packets = lab_api::text::units::count(coverage.packets as usize, "packet");
    let totals = format!("{packets} ({} of TCP).", coverage.tcp_segments);
    [vec![totals], coverage.remarks()].concat().join(" ")
}

/// Opens a pcap or pcapng file, to get the hops that a lab would have recorded.
///
/// ```no_run
/// let file = std::fs::File::open("core.pcap")?;
/// sbilab_capture::Reader::new().open(file)?.hops(|hop| println!("{} -> {}: {}", hop.from, hop.to, hop.uri))?;
/// # Ok::<(), sbilab_capture::Error>(())
/// ```
#[derive(Default)]
#[must_use]
pub struct Reader<'a> {
    hindsight: Hindsight,
    names: Vec<NodeName>,
    on_progress: Option<Box<dyn FnMut(f64) + 'a>>,
}

impl fmt::Debug for Reader<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reader").field("names", &self.names).finish_non_exhaustive()
    }
}

/// What one pass hands on.
#[expect(clippy::large_enum_variant, reason = "it is only ever an argument")]
enum Found {
    Exchange(Exchange),
    HostNames(Vec<(std::net::IpAddr, String)>),
}

impl<'a> Reader<'a> {
    /// A reader that needs no settings.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds the TLS secrets of a file in the format of `SSLKEYLOGFILE`.
    pub fn key_log(mut self, text: &[u8]) -> Result<Self, Error> {
        if self.hindsight.keys.add(text) == 0 { Err(Error::NoSecrets) } else { Ok(self) }
    }

    /// Names nodes.
    pub fn names(mut self, names: impl IntoIterator<Item = NodeName>) -> Self {
        self.names.extend(names);
        self
    }

    /// Reports the share of the work that is done, from 0 to 1, a few times for each megabyte.
    pub fn on_progress(self, report: impl FnMut(f64) + 'a) -> Self {
        Self { on_progress: Some(Box::new(report)), ..self }
    }

    /// Reads the file through, to find its nodes.
    pub fn open<R: Read + Seek>(mut self, mut input: R) -> Result<Capture<'a, R>, Error> {
        loop {
            let mut survey = Survey::new();
            let (mut coverage, had_late_keys) = self.pass(&mut input, 0.0, &mut |found| match found {
                Found::Exchange(exchange) => survey.add(exchange),
                Found::HostNames(names) => survey.add_host_names(names),
            })?;
            // Secrets at the end of a file open connections that have already gone by.
            if had_late_keys && coverage.closed_tls.no_key > 0 {
                continue;
            }
            let knowledge = survey.finish(&self.names);
            if knowledge.nodes.is_empty() {
                coverage.other_http = knowledge.exchanges;
                return Err(Error::NoSbi(coverage.into()));
            }
            return Ok(Capture { reader: self, input, knowledge });
        }
    }

    /// Decodes the file once, and says whether it had secrets after its first packet. `done` is the share of the work that came before.
    fn pass(
        &mut self,
        input: &mut (impl Read + Seek),
        done: f64,
        on_found: &mut impl FnMut(Found),
    ) -> Result<(Coverage, bool), Error> {
        let length = input.seek(SeekFrom::End(0))?.max(1);
        let position = Cell::new(0);
        let (start, content) = source::content(input, &position)?;
        let format = FileFormat::of(&start).ok_or_else(|| Error::NotACapture(source::describe(&start)))?;
        let mut file = CaptureFile::new(content, format);
        let mut decoder = Decoder::new(std::mem::take(&mut self.hindsight));
        let mut reported = 0;
        let ended_early = loop {
            match file.next_block() {
                Ok(Some(Block::Packet(packet))) => decoder.packet(&packet, &mut |it| on_found(Found::Exchange(it))),
                Ok(Some(Block::KeyLog(text))) => decoder.add_keys(text),
                Ok(Some(Block::HostNames(names))) => on_found(Found::HostNames(names)),
                Ok(Some(Block::Other)) => {}
                Ok(None) => break None,
                Err(cause) => break Some(cause),
            }
            if let Some(report) = self.on_progress.as_mut().filter(|_| position.get() != reported) {
                reported = position.get();
                report(done + (reported as f64 / length as f64).min(1.0) / 2.0);
            }
        };
        let totals = decoder.finish(&mut |exchange| on_found(Found::Exchange(exchange)));
        self.hindsight = totals.hindsight;
        let coverage = Coverage {
            packets: totals.packets,
            tcp_segments: totals.tcp_segments,
            ended_early: ended_early.map(|cause| cause.to_string()),
            gaps: totals.gaps,
            closed_tls: totals.closed_tls,
            unknown_link_types: totals.unknown_link_types.into_iter().collect(),
            ..Coverage::default()
        };
        Ok((coverage, totals.had_late_keys))
    }
}

/// A file that has SBI traffic.
pub struct Capture<'a, R> {
    reader: Reader<'a>,
    input: R,
    knowledge: Knowledge,
}

impl<R> fmt::Debug for Capture<'_, R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Capture").field("nodes", &self.knowledge.nodes).finish_non_exhaustive()
    }
}

impl<R: Read + Seek> Capture<'_, R> {
    /// The nodes that its hops name.
    pub fn nodes(&self) -> &[Node] {
        &self.knowledge.nodes
    }

    /// Hands each hop to `on_hop`, and keeps none. They come in the order of their requests, except
    /// that one which took very long may come late.
    pub fn hops(mut self, mut on_hop: impl FnMut(Hop)) -> Result<Coverage, Error> {
        let aliases = std::mem::replace(&mut self.knowledge.aliases, hashlink::LruCache::new(0));
        let mut assembler = Assembler::new(&self.knowledge, aliases);
        let mut other_http = 0;
        let (coverage, _) = self.reader.pass(&mut self.input, 0.5, &mut |found| {
            if let Found::Exchange(exchange) = found {
                // A stray piece of another protocol can look like a DATA frame.
                let is_request = exchange.request.has_head;
                assembler.hop(exchange).map_or_else(|| other_http += u64::from(is_request), &mut on_hop);
            }
        })?;
        let unused_names = self.knowledge.unused_names.iter().map(ToString::to_string).collect();
        Ok(Coverage { other_http, unused_names, ..coverage })
    }
}
