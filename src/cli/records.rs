//! The commands that read recorded traffic: `tui` and `export`.

use std::{
    collections::HashSet,
    fs::File,
    io::{self, IsTerminal, Write},
    path::{Path, PathBuf},
};

use clap::Args;
use lab_api::{Filter, FlowQuery, Theme};
use lab_tui::{Dashboard, Look};
use sbilab_capture::export::{self, Format, HandoutStep, Options, Secrets};
use tokio_util::sync::CancellationToken;

use super::{Global, Outcome, classroom::Classroom, console, recording::CaptureArgs};
use crate::{
    Error,
    lab::all_hops,
    openapi::OpenApi,
    scenario::{self, LabMode, Scenario, TestResult},
};

#[derive(Debug, Args)]
pub(super) struct Tui {
    /// Open a packet capture or a jsonl export, with no lab running
    #[arg(long, value_name = "FILE")]
    replay: Option<PathBuf>,
    /// Start with a filter on the traffic, as in 'node:udm1 status:5xx'
    #[arg(long)]
    filter: Option<Filter>,
    /// dark, light or mono [default: from the environment]
    #[arg(long)]
    theme: Option<Theme>,
    /// Draw with ASCII characters only
    #[arg(long)]
    ascii: bool,
    /// Fold ladders to the textbook's view: no proxies, NRF calls or routine decisions
    #[arg(long)]
    fold: bool,
    /// Also check a capture's messages against your copy of 3GPP's OpenAPI files
    #[arg(long, value_name = "FOLDER", requires = "replay")]
    openapi: Option<PathBuf>,
    #[command(flatten)]
    capture: CaptureArgs,
}

impl Tui {
    pub(super) async fn run(self, global: &Global) -> Result<Outcome, Error> {
        let dashboard = match &self.replay {
            Some(path) => {
                let api = self.openapi.as_deref().map(OpenApi::open).transpose().map_err(Error::input)?;
                self.capture.open(path)?.replay(api)?
            }
            None => global.client().map(|_| Dashboard::live(&global.state))?,
        };
        if !console::is_interactive() {
            return Err(Error::input("the dashboard needs a terminal; `sbilab status` and `sbilab export` do not"));
        }
        let mut look = Look::from_env();
        look.theme = self.theme.unwrap_or(look.theme);
        look.ascii = self.ascii || look.ascii;
        let dashboard = dashboard.filter(self.filter.unwrap_or_default()).folded(self.fold);
        if self.replay.is_none() {
            let again = || Dashboard::live(&global.state).folded(self.fold);
            return Classroom::new(look).show(dashboard, again).await.map(|()| Outcome::Success);
        }
        let shown = dashboard.look(look).run().await;
        shown.map(|()| Outcome::Success).map_err(|error| Error::Failed(format!("the dashboard failed: {error}")))
    }
}

#[derive(Debug, Args)]
pub(super) struct Export {
    /// The kind of file [default: by the output's extension, or jsonl]
    #[arg(long, short)]
    format: Option<Format>,
    /// Where to write [default: standard output]
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Read a packet capture or an earlier jsonl export, in place of the running lab
    #[arg(long, value_name = "FILE")]
    input: Option<PathBuf>,
    /// Only hops that fit the dashboard's filter, as in 'node:udm1 status:5xx !service:nnrf'
    #[arg(long)]
    filter: Option<Filter>,
    /// Only hops from or to a node whose name contains this
    #[arg(long)]
    node: Option<String>,
    /// Only hops of this service, such as nudm-sdm
    #[arg(long)]
    service: Option<String>,
    /// Only hops with this status: 503, 4xx, error, ok or none
    #[arg(long)]
    status: Option<String>,
    /// Only hops with this priority: 24, 0-8 or '<24'
    #[arg(long)]
    priority: Option<String>,
    /// Only the procedures of this UE
    #[arg(long)]
    supi: Option<String>,
    /// Only the hops of this trace
    #[arg(long)]
    trace: Option<String>,
    /// Only the newest so many of the hops that are left
    #[arg(long, value_name = "N")]
    last: Option<usize>,
    /// Leave tokens whole, and so usable until they expire
    #[arg(long)]
    keep_signatures: bool,
    /// Fold ladders to the textbook's view: no proxies, NRF calls or routine decisions
    #[arg(long)]
    fold: bool,
    /// Run a lesson on a lab of its own and export that; as html it is a hand-out
    #[arg(long, value_name = "LESSON", conflicts_with = "input")]
    lesson: Option<PathBuf>,
    #[command(flatten)]
    capture: CaptureArgs,
}

/// A lesson's title and steps, from a run of it.
async fn run_lesson(path: &Path) -> Result<(String, Vec<HandoutStep>), Error> {
    let lesson = Scenario::open(path, None)?;
    let report = scenario::run(&lesson, &LabMode::private(), &CancellationToken::new(), |_, _| {}).await;
    if report.outcome != TestResult::Passed {
        return Err(Error::Failed(format!(
            "{} did not go as it says: {}",
            lesson.name,
            report.failure_lines().join("; ")
        )));
    }
    Ok((lesson.title().to_owned(), scenario::handout(&lesson, report)))
}

impl Export {
    pub(super) async fn run(self, global: &Global) -> Result<Outcome, Error> {
        let output = self.output.as_deref().filter(|path| *path != Path::new("-"));
        let usual = if self.lesson.is_some() { Format::Html } else { Format::Jsonl };
        let format = Format::choose(self.format, output).map_err(Error::Input)?.unwrap_or(usual);
        if format == Format::Pcapng && output.is_none() && io::stdout().is_terminal() {
            return Err(Error::input("pcapng is not text: give --output FILE, or pipe it"));
        }
        let filters = self.filters()?;
        let mut handout = match &self.lesson {
            Some(path) => Some(run_lesson(path).await?),
            None => None,
        };
        let mut hops = match &self.input {
            // A capture may be far larger than what is wanted of it. A UE's traces are known only at the end.
            Some(path) => self.capture.open(path)?.hops(|hop| match &self.supi {
                Some(supi) => hop.supi.as_ref().is_none_or(|given| given.ends_with(supi)),
                None => filters.iter().all(|filter| filter.matches(hop)),
            })?,
            None if let Some((_, steps)) = &handout => steps.iter().flat_map(|step| step.hops.clone()).collect(),
            None => all_hops(&global.client()?, FlowQuery::default()).await?,
        };
        if let Some(supi) = &self.supi {
            let about = hops.iter().filter(|hop| hop.supi.as_ref().is_some_and(|given| given.ends_with(supi)));
            let traces: HashSet<String> = about.map(|hop| hop.trace.clone()).collect();
            hops.retain(|hop| traces.contains(&hop.trace));
        }
        hops.retain(|hop| filters.iter().all(|filter| filter.matches(hop)));
        let hops = &hops[self.last.map_or(0, |last| hops.len().saturating_sub(last))..];
        for step in handout.iter_mut().flat_map(|(_, steps)| steps) {
            step.hops.retain(|hop| hops.contains(hop));
        }
        let mut options = Options::default();
        options.secrets = if self.keep_signatures { Secrets::Keep } else { Secrets::Redact };
        options.folded = self.fold;
        let write = |out: &mut dyn Write| match &handout {
            Some((title, steps)) if format == Format::Html => export::write_handout(out, title, steps, options),
            _ => export::write_with(out, hops, format, options)
                .map(|warning| warning.into_iter().for_each(console::complain)),
        };
        let Some(path) = output else { return console::written(write(&mut io::stdout().lock())) };
        create(path, self.keep_signatures).and_then(|mut file| write(&mut file)).map_err(Error::at(path))?;
        if global.json {
            return console::json(&serde_json::json!({ "hops": hops.len(), "output": path.display().to_string() }));
        }
        console::remark(format_args!("Wrote {} hops to {}", hops.len(), path.display()));
        Ok(Outcome::Success)
    }

    fn filters(&self) -> Result<Vec<Filter>, Error> {
        let Self { node, service, status, priority, trace, .. } = self;
        let terms =
            [("node", node), ("service", service), ("status", status), ("priority", priority), ("trace", trace)];
        let terms = terms.into_iter().filter_map(|(key, value)| Some(format!("{key}:{}", value.as_ref()?).parse()));
        terms.chain(self.filter.clone().map(Ok)).collect::<Result<_, _>>().map_err(Error::input)
    }
}

/// Whole tokens can be used until they expire, so a file that gets them is for its owner alone.
fn create(path: &Path, has_tokens: bool) -> io::Result<File> {
    #[cfg(unix)]
    if has_tokens {
        use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
        let file = File::options().write(true).create(true).truncate(true).mode(0o600).open(path)?;
        // One that was there already has kept its mode. A device, such as /dev/stdout, should.
        if file.metadata()?.is_file() {
            file.set_permissions(std::fs::Permissions::from_mode(0o600))?;
        }
        return Ok(file);
    }
    File::create(path)
}
