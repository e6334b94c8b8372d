//! Recorded traffic that a command reads from a file: a packet capture, or a `jsonl` export.

use std::{
    fmt::Display,
    fs::File,
    io::{self, BufRead, BufReader, Seek},
    path::{Path, PathBuf},
};

use clap::Args;
use lab_tui::Dashboard;
use sbi_common::flow::Hop;
use sbilab_capture::{Capture, Coverage, Node, NodeName, Reader};

use super::{console, progress::ProgressBar};
use crate::{FileError, conformance::CaptureChecker, openapi::OpenApi};

/// The hops of a capture that the dashboard holds.
const MAX_REPLAYED: usize = 200_000;

#[derive(Debug, Args)]
#[command(next_help_heading = "Options for captures")]
pub(super) struct CaptureArgs {
    /// Open TLS with the secrets in this file, as SSLKEYLOGFILE makes programs write them
    #[arg(long, value_name = "FILE")]
    keylog: Vec<PathBuf>,
    /// Name the node at an address, as in 10.0.0.5=amf-east or 127.0.0.1:7777=scp
    #[arg(long = "name", value_name = "ADDRESS=NAME")]
    names: Vec<NodeName>,
}

pub(super) struct Recording<'a> {
    path: &'a Path,
    content: Content,
}

enum Content {
    Export(Vec<Hop>),
    Capture(Box<Capture<'static, File>>),
}

fn error(path: &Path, cause: impl Display) -> FileError {
    FileError::new(path.display(), None, cause.to_string())
}

fn unreadable(path: &Path) -> impl Fn(io::Error) -> FileError {
    move |cause| error(path, format_args!("cannot be read: {cause}"))
}

/// A capture is read twice, so what comes through a pipe is copied to a temporary file first.
fn open_seekable(path: &Path) -> io::Result<File> {
    let mut pipe: Box<dyn io::Read> = if path == Path::new("-") {
        Box::new(io::stdin())
    } else {
        let file = File::open(path)?;
        if file.metadata()?.is_file() {
            return Ok(file);
        }
        Box::new(file)
    };
    // A device such as /dev/zero has no end, so only what starts as a recording is copied further.
    let mut copy = tempfile::tempfile()?;
    io::copy(&mut io::Read::take(&mut pipe, 64 << 10), &mut copy)?;
    if sbilab_capture::is_capture(&mut copy)? || is_text(BufReader::new(&copy).fill_buf()?) {
        copy.seek(io::SeekFrom::End(0))?;
        io::copy(&mut pipe, &mut copy)?;
    }
    copy.rewind()?;
    Ok(copy)
}

fn is_utf16(start: &[u8]) -> bool {
    matches!(start, [0xff, 0xfe, ..] | [0xfe, 0xff, ..])
}

fn is_text(start: &[u8]) -> bool {
    is_utf16(start) || start.iter().take(512).all(|byte| !byte.is_ascii_control() || byte.is_ascii_whitespace())
}

impl CaptureArgs {
    /// The kind of file is told by its content.
    pub(super) fn open<'a>(&self, path: &'a Path) -> Result<Recording<'a>, FileError> {
        let mut file = open_seekable(path).map_err(unreadable(path))?;
        if !sbilab_capture::is_capture(&mut file).map_err(unreadable(path))? {
            let mut text = BufReader::new(&file);
            let start = text.fill_buf().map_err(unreadable(path))?;
            // PowerShell's `>` writes UTF-16.
            let hops = match (is_utf16(start), is_text(start)) {
                (true, _) => Some(hops_of(crate::files::read_text(path)?.as_bytes(), path)?),
                (_, true) => Some(hops_of(text, path)?),
                _ => None,
            };
            if let Some(hops) = hops {
                return Ok(Recording { path, content: Content::Export(hops) });
            }
        }
        let mut bar = ProgressBar::new("Reading");
        let mut reader = Reader::new().names(self.names.clone()).on_progress(move |share| bar.show(share));
        for key_log in &self.keylog {
            let text = std::fs::read(key_log).map_err(unreadable(key_log))?;
            reader = reader.key_log(&text).map_err(|cause| error(key_log, cause))?;
        }
        let capture = reader.open(file).map_err(|cause| error(path, cause))?;
        Ok(Recording { path, content: Content::Capture(capture.into()) })
    }
}

impl Recording<'_> {
    /// An export has none.
    pub(super) fn nodes(&self) -> &[Node] {
        match &self.content {
            Content::Export(_) => &[],
            Content::Capture(capture) => capture.nodes(),
        }
    }

    /// Gives the hops in the order of their requests. An export has no coverage.
    pub(super) fn for_each(self, on_hop: impl FnMut(Hop)) -> Result<Option<Coverage>, FileError> {
        match self.content {
            Content::Export(mut hops) => {
                hops.sort_by_key(|hop| hop.start_us);
                hops.into_iter().for_each(on_hop);
                Ok(None)
            }
            Content::Capture(capture) => capture.hops(on_hop).map(Some).map_err(|cause| error(self.path, cause)),
        }
    }

    /// The hops that `keep` accepts. What a capture lacks is said on standard error.
    pub(super) fn hops(self, mut keep: impl FnMut(&Hop) -> bool) -> Result<Vec<Hop>, FileError> {
        let mut hops = Vec::new();
        let coverage = self.for_each(|hop| hops.extend(Some(hop).filter(&mut keep)))?;
        coverage.iter().flat_map(Coverage::remarks).for_each(console::remark);
        Ok(hops)
    }

    pub(super) fn replay(self, api: Option<OpenApi>) -> Result<Dashboard, FileError> {
        let title = self.path.display().to_string();
        let nodes = self.nodes().to_vec();
        let mut count = 0;
        let hops = self.hops(|_| {
            count += 1;
            nodes.is_empty() || count <= MAX_REPLAYED
        })?;
        if hops.len() < count {
            console::remark(format_args!(
                "Only the first {} of {count} hops are shown; narrow them with `export`.",
                hops.len()
            ));
        }
        let mut statuses = sbilab_capture::replay::statuses(&nodes, &hops);
        if let Some(last) = statuses.last_mut() {
            let mut checker = CaptureChecker::new(&nodes, api);
            hops.iter().for_each(|hop| checker.check(hop));
            checker.add_findings(&mut last.nodes);
        }
        Ok(Dashboard::replay(title, hops).statuses(statuses))
    }
}

fn hops_of(text: impl BufRead, path: &Path) -> Result<Vec<Hop>, FileError> {
    let mut hops = Vec::new();
    for (index, line) in text.lines().enumerate() {
        let neither = if hops.is_empty() { "not a capture, and " } else { "" };
        let foreign = |cause: &dyn Display| {
            FileError::new(path.display(), Some(index + 1), format!("{neither}not a hop of a jsonl export: {cause}"))
        };
        let line = line.map_err(|cause| foreign(&cause))?;
        let line = line.trim_start_matches('\u{feff}').trim();
        if !line.is_empty() {
            let hop: Hop = serde_json::from_str(line).map_err(|cause| foreign(&cause))?;
            hops.push(Some(hop).filter(|hop| !hop.method.is_empty()).ok_or_else(|| foreign(&"it has no method"))?);
        }
    }
    Ok(hops)
}
