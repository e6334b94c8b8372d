//! `inspect`: what went wrong in a capture.

use std::{
    io::{self, IsTerminal},
    path::PathBuf,
};

use clap::Args;
use sbilab_capture::summary::Summarizer;

use super::{Global, Outcome, console, recording::CaptureArgs};
use crate::{Error, FileError, conformance::CaptureChecker, openapi::OpenApi};

const PIPED_COLUMNS: usize = 120;

#[derive(Debug, Args)]
pub(super) struct Inspect {
    /// A pcap or pcapng file, gzipped or not, or a jsonl export; - is standard input
    #[arg(value_name = "CAPTURE")]
    path: PathBuf,
    /// Show every list whole, and not only what fits on a screen
    #[arg(long)]
    all: bool,
    /// Count a call as slow from so many milliseconds
    #[arg(long, value_name = "MS", default_value_t = 200)]
    slow_ms: u32,
    /// Also check the messages against your copy of 3GPP's OpenAPI files
    #[arg(long, value_name = "FOLDER")]
    openapi: Option<PathBuf>,
    #[command(flatten)]
    capture: CaptureArgs,
}

impl Inspect {
    /// What the capture shows is no failure of the command.
    pub(super) fn run(self, global: &Global) -> Result<Outcome, Error> {
        let api = self.openapi.as_deref().map(OpenApi::open).transpose().map_err(Error::input)?;
        let recording = self.capture.open(&self.path)?;
        let mut summarizer = Summarizer::new(recording.nodes(), u64::from(self.slow_ms) * 1000);
        let mut checker = CaptureChecker::new(recording.nodes(), api);
        let coverage = recording.for_each(|hop| {
            summarizer.add(&hop);
            checker.check(&hop);
        })?;
        let mut summary = summarizer.finish(coverage);
        let (findings, unchecked) = checker.finish();
        summary.findings = findings;
        summary.remarks.extend(unchecked);
        if summary.hops == 0 {
            return Err(
                FileError::new(self.path.display(), None, "is empty: it is not a capture, and has no hops").into()
            );
        }
        if global.json {
            return console::json(&summary);
        }
        let terminal =
            crossterm::terminal::size().ok().filter(|(columns, _)| *columns > 0 && io::stdout().is_terminal());
        console::print(summary.text(terminal.map_or(PIPED_COLUMNS, |(columns, _)| columns.into()), self.all))
    }
}
