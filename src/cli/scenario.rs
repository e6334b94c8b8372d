//! `run` and `learn`.

use std::{
    num::NonZeroUsize,
    path::{Path, PathBuf},
    time::Instant,
};

use clap::Args;
use futures_util::{StreamExt, stream};
use serde_json::json;
use tokio_util::sync::CancellationToken;

use super::{
    Global, Outcome,
    classroom::Classroom,
    console,
    process::{Signals, start_logs},
};
use crate::{
    Error,
    openapi::OpenApi,
    scenario::{self, BUILT_IN, LabMode, Mechanism, Report, Scenario, Step, StepReport, TASKS, TestResult},
};

/// How many private labs run at once by default. They mostly wait, so this is not tied to the cores.
const JOBS: usize = 4;
const NARRATION_WIDTH: usize = 100;

/// As many labs as the limit of open files has room for.
fn default_jobs() -> usize {
    const DESCRIPTORS_FOR_A_LAB: u64 = 320;
    let room = sbi_common::descriptors::limit() / DESCRIPTORS_FOR_A_LAB;
    usize::try_from(room).unwrap_or(JOBS).clamp(1, JOBS)
}

/// Which lab to use.
#[derive(Debug, Args)]
struct LabOptions {
    /// Use the lab that is running on the state folder, and leave it as it was found
    #[arg(long, conflicts_with_all = ["without", "strict", "seed"])]
    attach: bool,
    /// Turn a mechanism off, to see what it is for; `sbilab learn` lists each scenario's
    #[arg(long, value_name = "MECHANISM", value_delimiter = ',')]
    without: Vec<Mechanism>,
    /// Refuse harmless departures from the specification, instead of noting them
    #[arg(long)]
    strict: bool,
    /// Make random choices repeat
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// Check recorded messages against your copy of 3GPP's OpenAPI files; a violation by an external node or a mock fails the run
    #[arg(long, value_name = "DIR")]
    openapi: Option<PathBuf>,
}

impl LabOptions {
    /// Reads every scenario before any starts.
    async fn open(self, paths: &[PathBuf], global: &Global) -> Result<(Vec<Scenario>, LabMode), Error> {
        let Self { attach, without, strict, seed, openapi } = self;
        let running = if attach { Some(global.client()?.status().await?) } else { None };
        let paths = scenario::expand_folders(paths)?;
        let mut scenarios: Vec<_> =
            paths.iter().map(|path| Scenario::open(path, running.as_ref())).collect::<Result<_, _>>()?;
        scenario::number_repeats(&mut scenarios);
        let mode = if attach {
            LabMode::Running { state: global.state.clone(), openapi }
        } else {
            LabMode::Private { without, strict, seed, openapi }
        };
        Ok((scenarios, mode))
    }
}

#[derive(Debug, Args)]
pub(super) struct Run {
    /// Scenario files, folders of them, or built-in scenarios by name [default: every built-in one]
    #[arg(value_name = "SCENARIO")]
    scenarios: Vec<PathBuf>,
    #[command(flatten)]
    lab: LabOptions,
    /// Write the results as JUnit XML
    #[arg(long, value_name = "FILE")]
    junit: Option<PathBuf>,
    /// How many to run side by side [default: 4]
    #[arg(long, short, value_name = "N", conflicts_with = "attach")]
    jobs: Option<NonZeroUsize>,
    /// Show every step's narration and ladder, one scenario at a time
    #[arg(long, short, conflicts_with = "jobs")]
    verbose: bool,
}

fn built_in_paths() -> Vec<PathBuf> {
    BUILT_IN.iter().map(|(name, _)| name.into()).collect()
}

impl Run {
    pub(super) async fn run(self, global: &Global) -> Result<Outcome, Error> {
        let are_named = !self.scenarios.is_empty();
        let paths = if are_named { self.scenarios } else { built_in_paths() };
        let jobs = if self.lab.attach || self.verbose { 1 } else { self.jobs.map_or_else(default_jobs, usize::from) };
        // Held for the whole run, so that its scenarios share what is parsed. A wrong folder is bad input.
        let _files = self.lab.openapi.as_deref().map(OpenApi::open_shared).transpose().map_err(Error::input)?;
        let (scenarios, mode) = self.lab.open(&paths, global).await?;
        let jobs = if scenarios.iter().any(Scenario::has_fixed_address) { 1 } else { jobs };
        // A report that cannot be written is better known before the run, and an old one must not stand.
        self.junit.iter().try_for_each(|path| write_junit(path, ""))?;
        if std::env::var_os("RUST_LOG").is_some() {
            start_logs(global.log_format, None)?;
        }

        let started = Instant::now();
        let stop = CancellationToken::new();
        let shows_steps = !global.json && (self.verbose || scenarios.len() == 1);
        let run_one = async |(index, scenario): (usize, &Scenario)| {
            if shows_steps {
                console::line(format_args!("{}: {}", scenario.name, scenario.title())).ok();
            }
            let watch = |step: &Step, report: &StepReport| {
                if shows_steps {
                    console::print(show_step(step, report, self.verbose)).ok();
                }
            };
            let mut report = scenario::run(scenario, &mode, &stop, watch).await;
            // A scenario that was asked for by name and did not run is no success.
            if are_named && report.outcome == TestResult::Skipped {
                report.outcome = TestResult::Error;
            }
            if !global.json {
                console::print(show_report(&report)).ok();
            }
            (index, report)
        };
        let all = stream::iter(scenarios.iter().enumerate()).map(run_one).buffer_unordered(jobs).collect::<Vec<_>>();
        let mut reports = with_signals(&stop, all).await?;
        reports.sort_by_key(|(index, _)| *index);
        let reports: Vec<Report> = reports.into_iter().map(|(_, report)| report).collect();

        self.junit.iter().try_for_each(|path| write_junit(path, &scenario::junit(&reports)))?;
        let count = |result| reports.iter().filter(|report| report.outcome == result).count();
        let passed = count(TestResult::Passed);
        let skipped = count(TestResult::Skipped);
        let failed = reports.len() - passed - skipped;
        if global.json {
            console::json(&json!({ "passed": passed, "failed": failed, "skipped": skipped, "scenarios": reports }))?;
        } else if reports.len() > 1 {
            let skipped = if skipped > 0 { format!(", {skipped} skipped") } else { String::new() };
            let seconds = started.elapsed().as_secs_f64();
            console::line(format_args!("{passed} passed, {failed} failed{skipped}, in {seconds:.1} s"))?;
        }
        Ok(Outcome::of(failed == 0 && passed > 0))
    }
}

fn write_junit(path: &Path, xml: &str) -> Result<(), Error> {
    let folder = path.parent().map_or(Ok(()), std::fs::create_dir_all);
    folder.and_then(|()| std::fs::write(path, xml)).map_err(Error::at(path))
}

/// The first signal asks the work to stop and tidy up; a second does not wait for that.
async fn with_signals<T>(stop: &CancellationToken, work: impl Future<Output = T>) -> Result<T, Error> {
    let mut signals = Signals::new()?;
    let mut work = std::pin::pin!(work);
    if let Some(done) = signals.unless(&mut work).await {
        return Ok(done);
    }
    stop.cancel();
    signals.unless(work).await.ok_or_else(|| Error::failed("interrupted while tidying up"))
}

fn show_step(step: &Step, report: &StepReport, verbose: bool) -> String {
    let mut text = String::new();
    if let Some(narration) = step.say.as_ref().filter(|_| verbose) {
        let clause = step.clause.as_ref().map(|clause| match clause.starts_with(|c: char| c.is_ascii_digit()) {
            true => format!("(TS 29.500 {clause})"),
            false => format!("({clause})"),
        });
        text = format!("\n{}", wrap(narration.split_whitespace().chain(clause.as_deref())));
    }
    if !report.action.is_empty() {
        let mark = if report.passed { "ok" } else { "FAILED" };
        let line = format!("  {:>2}. {mark}  {}: {}", report.number, report.action, report.result);
        text += &format!("{}\n", lab_api::safe(line.trim_end_matches(": ")));
    }
    if verbose && report.passed {
        text += &console::ladder(&report.hops);
    }
    text
}

fn wrap<'a>(words: impl Iterator<Item = &'a str>) -> String {
    let mut lines: Vec<String> = Vec::new();
    for word in words {
        match lines.last_mut().filter(|line| line.chars().count() + word.chars().count() < NARRATION_WIDTH) {
            Some(line) => *line += &format!(" {word}"),
            None => lines.push(word.to_owned()),
        }
    }
    lines.iter().map(|line| format!("{}\n", lab_api::safe(line))).collect()
}

fn show_report(report: &Report) -> String {
    let word = match report.outcome {
        TestResult::Passed => "passed",
        TestResult::Failed => "FAILED",
        TestResult::Error => "ERROR",
        TestResult::Skipped => "skipped",
    };
    let head = format!("{word:8}{} ({:.1} s)", report.id, report.seconds);
    let lines = std::iter::once(head)
        .chain(report.failure_lines().into_iter().chain(report.remarks()).map(|line| format!("  {line}")));
    let text: String = lines.map(|line| format!("{}\n", lab_api::safe(&line))).collect();
    let output: String = report.output_lines().iter().map(|line| format!("  {}\n", lab_api::safe(line))).collect();
    text + &console::ladder(report.failure_hops()) + &output
}

#[derive(Debug, Args)]
pub(super) struct Learn {
    /// A built-in scenario or a scenario file [default: list the built-in ones]
    lesson: Option<PathBuf>,
    #[command(flatten)]
    lab: LabOptions,
    /// Print a built-in scenario's file, to start your own from
    #[arg(long, requires = "lesson")]
    source: bool,
}

impl Learn {
    pub(super) async fn run(self, global: &Global) -> Result<Outcome, Error> {
        let Some(path) = self.lesson else { return list(global) };
        if self.source {
            return console::print(scenario::built_in(&path.to_string_lossy()).map_err(Error::Input)?);
        } else if global.json || !console::is_interactive() {
            let as_text = Run { scenarios: vec![path], lab: self.lab, junit: None, jobs: None, verbose: true };
            return as_text.run(global).await;
        }
        let (scenarios, mode) = self.lab.open(&[path], global).await?;
        let stop = CancellationToken::new();
        let classroom = Classroom::new(lab_tui::Look::from_env());
        let mut not_restored = Vec::new();
        for scenario in &scenarios {
            let lessons = async {
                let (exit, left) =
                    scenario::teach(scenario, &mode, &stop, |dashboard| classroom.dress(dashboard)).await?;
                classroom.follow(exit, &stop).await.map(|_| left)
            };
            not_restored = with_signals(&stop, lessons).await??;
        }
        not_restored.iter().for_each(|what| console::complain(format_args!("not restored: {what}")));
        Ok(Outcome::of(not_restored.is_empty()))
    }
}

fn list(global: &Global) -> Result<Outcome, Error> {
    let all = BUILT_IN.iter().map(|(name, text)| Scenario::of_text(name, text)).collect::<Result<Vec<_>, _>>()?;
    let tasks = TASKS.iter().map(|(name, text)| Scenario::of_text(name, text)).collect::<Result<Vec<_>, _>>()?;
    let teaches = |it: &Scenario| it.teaches().map(ToString::to_string).unwrap_or_default();
    if global.json {
        let entry = |it: &Scenario| json!({ "name": it.name, "title": it.title(), "teaches": teaches(it), "steps": it.steps().len() });
        let entries = |list: &[Scenario]| list.iter().map(entry).collect::<Vec<_>>();
        return console::json(&json!({ "lessons": entries(&all), "tasks": entries(&tasks) }));
    }
    let mut rows = vec![["LESSON", "SHOWS", "FAILS --without"].map(String::from).to_vec()];
    rows.extend(all.iter().chain(&tasks).map(|it| vec![it.name.clone(), it.title().to_owned(), teaches(it)]));
    let advice = "Play one with `sbilab learn LESSON`, or run it as a test with `sbilab run LESSON`.";
    console::print(format_args!("{}\n{advice}\n", console::table(&rows, &[])))
}
