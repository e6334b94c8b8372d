//! A scenario run as a test, and what came of it.

use std::{collections::BTreeMap, time::Instant};

use sbi_common::flow::Hop;
use serde::Serialize;
use tokio_util::sync::CancellationToken;

use super::{
    LabMode, Scenario, Step,
    audit::{Coverage, Violation},
    fixture::{Fixture, SetupError},
    judge::Unmet,
};

use crate::Error;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum TestResult {
    Passed,
    /// An expectation was not met.
    Failed,
    /// It could not be run to its end.
    Error,
    /// The running lab is of another shape.
    Skipped,
}

#[derive(Debug, Serialize)]
pub(crate) struct Report {
    pub(crate) name: String,
    /// Its path less `.yaml`, or its name if it is built in. No two scenarios of a run share one.
    pub(crate) id: String,
    pub(crate) title: String,
    pub(crate) outcome: TestResult,
    pub(crate) seconds: f64,
    /// Why it was skipped or ended in an error.
    pub(crate) error: Option<String>,
    /// The steps that were run. One that did not pass is the last.
    pub(crate) steps: Vec<StepReport>,
    /// What could not be put back in a running lab.
    pub(crate) not_restored: Vec<String>,
    /// What external nodes and mocks did wrong under `--openapi`, and no step expected.
    pub(crate) violations: Vec<Violation>,
    /// None without `--openapi`.
    pub(crate) checked: Option<Coverage>,
    /// What did not fail the run, and may mean that it showed less than it seems to.
    pub(crate) warnings: Vec<String>,
    /// After a failure, the last lines that each node's command printed.
    pub(crate) output: BTreeMap<String, Vec<String>>,
    /// The trace of the first violation.
    #[serde(skip)]
    violation_hops: Vec<Hop>,
}

#[derive(Debug, Serialize)]
pub(crate) struct StepReport {
    /// From 1, counting those that only narrate.
    pub(crate) number: usize,
    /// Its file and line.
    pub(crate) at: String,
    /// Empty if it only narrates.
    pub(crate) action: String,
    pub(crate) passed: bool,
    pub(crate) seconds: f64,
    pub(crate) result: String,
    pub(crate) unmet: Vec<Unmet>,
    /// The trace that shows a failure best. Hops hold tokens, so reports give them only as a ladder.
    #[serde(skip)]
    pub(crate) hops: Vec<Hop>,
}

/// Runs a scenario until a step fails or `stop` is cancelled. `watch` is told of each step as it ends.
pub(crate) async fn run(
    scenario: &Scenario,
    mode: &LabMode,
    stop: &CancellationToken,
    watch: impl Fn(&Step, &StepReport),
) -> Report {
    let started = Instant::now();
    let mut report = Report {
        name: scenario.name.clone(),
        id: scenario.id.clone(),
        title: scenario.title().to_owned(),
        outcome: TestResult::Passed,
        seconds: 0.0,
        error: None,
        steps: Vec::new(),
        not_restored: Vec::new(),
        violations: Vec::new(),
        checked: None,
        warnings: Vec::new(),
        output: BTreeMap::new(),
        violation_hops: Vec::new(),
    };
    let opened = match mode {
        // This is not cut short, since a running lab's traffic would then stay paused.
        LabMode::Running { .. } if !stop.is_cancelled() => Some(Fixture::open(scenario, mode).await),
        _ => stop.run_until_cancelled(Fixture::open(scenario, mode)).await,
    };
    match opened {
        None => report.end(TestResult::Error, "interrupted"),
        Some(Err(wrong_lab @ SetupError::WrongLab(_))) => report.end(TestResult::Skipped, wrong_lab),
        Some(Err(error)) => report.end(TestResult::Error, error),
        Some(Ok(mut fixture)) => {
            let whole = async {
                report.play(scenario, &mut fixture, watch).await;
                if let Err(error) = report.conclude(scenario, &mut fixture).await
                    && report.outcome == TestResult::Passed
                {
                    report.end(TestResult::Error, error);
                }
            };
            if stop.run_until_cancelled(whole).await.is_none() {
                report.end(TestResult::Error, "interrupted");
            }
            report.not_restored = fixture.close().await;
            if report.outcome == TestResult::Passed && !report.not_restored.is_empty() {
                report.end(TestResult::Error, "the lab could not be left as it was found");
            }
        }
    }
    report.seconds = seconds_since(started);
    report
}

fn seconds_since(start: Instant) -> f64 {
    start.elapsed().as_millis() as f64 / 1000.0
}

impl Report {
    fn end(&mut self, outcome: TestResult, why: impl ToString) {
        self.outcome = outcome;
        self.error = Some(why.to_string());
    }

    async fn play(&mut self, scenario: &Scenario, fixture: &mut Fixture, watch: impl Fn(&Step, &StepReport)) {
        for (index, step) in scenario.steps().iter().enumerate() {
            let started = Instant::now();
            let at = scenario.place(index);
            let action = fixture.player.summary(step).unwrap_or_default();
            let played = fixture.player.play(step, |_| {}).await;
            let played = match fixture.player.audit.note_step(index + 1).await.and(played) {
                Ok(played) => played,
                Err(error) => return self.end(TestResult::Error, format_args!("{at}: {action}: {error}")),
            };
            let passed = played.unmet.is_empty();
            let seconds = seconds_since(started);
            let result = if action.is_empty() { String::new() } else { played.result };
            let unmet = played.unmet;
            let hops = played.hops;
            let report = StepReport { number: index + 1, at, action, passed, seconds, result, unmet, hops };
            watch(step, &report);
            self.steps.push(report);
            if !passed {
                self.outcome = TestResult::Failed;
                return;
            }
        }
    }

    /// Adds what no step judges: violations, commands that have ended, and hops that were never checked.
    async fn conclude(&mut self, scenario: &Scenario, fixture: &mut Fixture) -> Result<(), Error> {
        let (conclusion, exits) = fixture.player.finish(scenario).await?;
        self.violations = conclusion.violations;
        self.checked = conclusion.coverage;
        self.warnings = conclusion.warnings;
        if self.outcome != TestResult::Error && !exits.is_empty() {
            self.end(TestResult::Failed, exits.join("; "));
        } else if self.outcome == TestResult::Passed && !self.violations.is_empty() {
            self.outcome = TestResult::Failed;
        } else if self.outcome == TestResult::Passed && conclusion.lost > 0 {
            let lost = conclusion.lost;
            self.end(
                TestResult::Error,
                format!("{lost} hops were lost unchecked; lower the traffic or raise `journal-mb`"),
            );
        }
        if self.outcome != TestResult::Passed {
            self.output = fixture.player.output().await;
        }
        if let Some(trace) = self.violations.iter().find_map(|violation| violation.trace.as_ref()) {
            self.violation_hops = fixture.player.audit.hops_of(trace).await?;
        }
        Ok(())
    }

    /// The hops that show best why it failed.
    pub(crate) fn failure_hops(&self) -> &[Hop] {
        self.failure().map(|step| &step.hops).filter(|hops| !hops.is_empty()).unwrap_or(&self.violation_hops)
    }

    /// What was checked and what was not, and the warnings, a line each.
    pub(crate) fn remarks(&self) -> Vec<String> {
        let mut lines = Vec::new();
        if let Some(Coverage { messages, unchecked }) = &self.checked {
            lines.push(format!("checked {messages} messages against 3GPP's OpenAPI files"));
            lines.extend(unchecked.iter().map(|(what, count)| format!("not checked ({count}x): {what}")));
        }
        lines.extend(self.warnings.iter().map(|warning| format!("warning: {warning}")));
        lines
    }

    /// What the nodes' commands printed, a line each.
    pub(crate) fn output_lines(&self) -> Vec<String> {
        let mut all = Vec::new();
        for (node, lines) in self.output.iter().filter(|(_, lines)| !lines.is_empty()) {
            all.push(format!("output of {node}:"));
            all.extend(lines.iter().map(|line| format!("| {line}")));
        }
        all
    }

    /// The step that failed.
    pub(crate) fn failure(&self) -> Option<&StepReport> {
        self.steps.last().filter(|step| !step.passed)
    }

    /// What went wrong, a line each, without the ladder.
    pub(crate) fn failure_lines(&self) -> Vec<String> {
        let mut lines: Vec<String> = self.error.iter().flat_map(|error| error.lines()).map(String::from).collect();
        if let Some(step) = self.failure() {
            lines.push(format!("{}: step {}: {}", step.at, step.number, step.action));
            lines.extend(step.unmet.iter().flat_map(Unmet::lines));
        }
        for Violation { node, what, clause, count, step, .. } in &self.violations {
            let when = match step {
                Some(0) => "before the first step".to_owned(),
                Some(number) => format!("in step {number}"),
                None => "after the last step".to_owned(),
            };
            lines.push(format!("violation by {node}: {what} ({clause}; {count}x, first {when})"));
        }
        lines.extend(self.not_restored.iter().map(|what| format!("not restored: {what}")));
        lines
    }
}
