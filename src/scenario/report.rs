//! A scenario run as a test, and what came of it.

use std::time::Instant;

use sbi_common::flow::Hop;
use serde::Serialize;
use tokio_util::sync::CancellationToken;

use super::{
    LabMode, Scenario, Step,
    fixture::{Fixture, SetupError},
    judge::Unmet,
};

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
    pub(crate) title: String,
    pub(crate) outcome: TestResult,
    pub(crate) seconds: f64,
    /// Why it was skipped or ended in an error.
    pub(crate) error: Option<String>,
    /// The steps that were run. One that did not pass is the last.
    pub(crate) steps: Vec<StepReport>,
    /// What could not be put back in a running lab.
    pub(crate) not_restored: Vec<String>,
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
        title: scenario.title().to_owned(),
        outcome: TestResult::Passed,
        seconds: 0.0,
        error: None,
        steps: Vec::new(),
        not_restored: Vec::new(),
    };
    // Opening is not cut short, since a running lab's traffic would then stay paused.
    match if stop.is_cancelled() { None } else { Some(Fixture::open(scenario, mode).await) } {
        None => report.end(TestResult::Error, "interrupted"),
        Some(Err(wrong_lab @ SetupError::WrongLab(_))) => report.end(TestResult::Skipped, wrong_lab),
        Some(Err(error)) => report.end(TestResult::Error, error),
        Some(Ok(mut fixture)) => {
            if stop.run_until_cancelled(report.play(scenario, &mut fixture, watch)).await.is_none() {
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
            let played = match fixture.player.play(step, |_| {}).await {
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

    /// The step that failed.
    pub(crate) fn failure(&self) -> Option<&StepReport> {
        self.steps.last().filter(|step| !step.passed)
    }

    /// What went wrong, a line each, without the ladder.
    pub(crate) fn failure_lines(&self) -> Vec<String> {
        let mut lines: Vec<String> = self.error.iter().cloned().collect();
        if let Some(step) = self.failure() {
            lines.push(format!("{}: step {}: {}", step.at, step.number, step.action));
            lines.extend(step.unmet.iter().flat_map(Unmet::lines));
        }
        lines.extend(self.not_restored.iter().map(|what| format!("not restored: {what}")));
        lines
    }
}
