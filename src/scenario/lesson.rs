//! A scenario as a lesson: played in the dashboard a step for each key press, or written as a hand-out.

use lab_tui::{Dashboard, Exit, Lesson, Outcome, Runner};
use sbilab_capture::export::HandoutStep;
use tokio_util::sync::CancellationToken;

use super::{
    LabMode, Report, Scenario, Step,
    fixture::{Fixture, SetupError},
    judge::Unmet,
    player::Player,
};
use crate::{
    Error,
    files::{Document, FileError, Text},
};

/// Refuses questions and tasks that could not be played.
pub(super) fn check(steps: &[Step], document: &Document) -> Result<(), FileError> {
    for (index, step) in steps.iter().enumerate() {
        let error = |key: &str, cause: &str| Err(document.error(&["steps", &index.to_string(), key], cause));
        if let Some(ask) = &step.ask {
            if !(2..=4).contains(&ask.choices.len()) || ask.right_choice().is_none() {
                return error("ask", "a question has two to four choices, and its answer is the letter of one");
            } else if step.summary().is_none() || step.task.is_some() {
                return error("ask", "a question goes with a step that the lab does, so that it can show the answer");
            }
        }
        if step.task.is_some() {
            let is_checked = steps.get(index + 1).is_some_and(|next| next.summary().is_some() && next.task.is_none());
            if step.action().is_none() || step.say.is_none() {
                return error("task", "a task needs `say` for the student, and an action that solves it");
            } else if !is_checked {
                return error("task", "the step after a task checks it, so it must do or expect something");
            }
        }
    }
    Ok(())
}

/// Each step that the student sees: the step that the lab runs, and the task that it checks if there is one.
pub(super) fn pages(steps: &[Step]) -> Vec<(&Step, Option<&Step>)> {
    let earlier = std::iter::once(None).chain(steps.iter().map(Some));
    let pairs = steps.iter().zip(earlier).filter(|(step, _)| step.task.is_none());
    pairs.map(|(step, earlier)| (step, earlier.filter(|earlier| earlier.task.is_some()))).collect()
}

/// Plays a lesson until the user leaves it or `stop` is cancelled. `dress` sets the dashboard's look and what
/// it offers. Gives why it closed, and what could not be put back in a running lab.
pub(crate) async fn teach(
    scenario: &Scenario,
    mode: &LabMode,
    stop: &CancellationToken,
    dress: impl Fn(Dashboard) -> Dashboard,
) -> Result<(Exit, Vec<String>), Error> {
    let mut fixture = Fixture::open(scenario, mode).await.map_err(|error| match error {
        SetupError::Error(error) => error,
        wrong_lab => Error::Failed(format!("{} {wrong_lab}", scenario.name)),
    })?;
    let pages = pages(scenario.steps());
    let steps = pages.iter().map(|&(step, task)| narrated(step, task, &fixture.player)).collect();
    let (lesson, runner) = Lesson::new(scenario.title(), steps);
    let shown = tokio::select! {
        shown = dress(Dashboard::live(&fixture.state)).lesson(lesson).show() => shown,
        () = run_steps(runner, &pages, &mut fixture.player) => Ok(Exit::Quit),
        () = stop.cancelled() => Ok(Exit::Terminated),
    };
    let not_restored = fixture.close().await;
    shown.map(|exit| (exit, not_restored)).map_err(|error| Error::Failed(format!("the dashboard failed: {error}")))
}

/// A task's hints, with its own action as the last.
fn hints(task: &Step, solution: Option<String>) -> Vec<String> {
    let given = task.task.iter().flat_map(|task| task.hints.0.iter().cloned());
    given.chain(solution.map(|solution| format!("One answer: {solution}."))).collect()
}

fn narrated(step: &Step, task: Option<&Step>, player: &Player) -> lab_tui::Step {
    // A task sets the scene, and its check gives the explanation.
    let scene = task.unwrap_or(step);
    let mut shown = lab_tui::Step::new(scene.say.clone().unwrap_or_default());
    shown = step.clause.iter().fold(shown, lab_tui::Step::clause);
    shown = scene.select.iter().fold(shown, lab_tui::Step::node);
    shown = scene.screen.iter().fold(shown, |shown, Text(screen)| shown.screen(*screen));
    shown = scene.filter.iter().fold(shown, |shown, Text(filter)| shown.filter(filter.clone()));
    shown = step.show.hop.iter().fold(shown, |shown, Text(filter)| shown.hop(filter.clone()));
    shown = step.show.words.0.iter().fold(shown, lab_tui::Step::highlight).folded(step.show.fold);
    if let Some(ask) = &step.ask {
        shown = shown.question(&ask.question, ask.choices.clone(), ask.answer as usize);
    }
    if let Some(task) = task {
        shown = shown.task(hints(task, player.summary(task)), step.say.clone().unwrap_or_default());
    }
    player.summary(step).iter().fold(shown, lab_tui::Step::action)
}

/// Runs the steps that the user asks for. It never ends: the lab is the user's once the lesson is over.
async fn run_steps(mut runner: Runner, pages: &[(&Step, Option<&Step>)], player: &mut Player) {
    while let Some(&(step, task)) = runner.next().await.and_then(|index| pages.get(index)) {
        let progress =
            |unmet: &Unmet| runner.progress(format!("waiting for: {} (now: {})", unmet.expected, unmet.actual));
        let outcome = match player.play(step, progress).await {
            Err(error) => Outcome::failed(error.to_string()),
            Ok(played) => {
                let outcome = match played.unmet.first() {
                    None => Outcome::passed(played.result),
                    Some(unmet) if task.is_some() => Outcome::failed(format!("Not yet: {}", unmet.actual)),
                    Some(unmet) => Outcome::failed(unmet.lines().join("\n")),
                };
                played.hops.first().iter().fold(outcome, |outcome, hop| outcome.trace(&hop.trace))
            }
        };
        runner.finish(outcome);
    }
    std::future::pending().await
}

/// A scenario's steps with what a run of it showed, for a student to take away.
pub(crate) fn handout(scenario: &Scenario, report: Report) -> Vec<HandoutStep> {
    let mut handout = Vec::new();
    for (step, ran) in scenario.steps().iter().zip(report.steps) {
        let mut page = HandoutStep::default();
        page.clause = step.clause.as_ref().map(|clause| match clause.starts_with(|c: char| c.is_ascii_digit()) {
            true => format!("TS 29.500 {clause}"),
            false => clause.clone(),
        });
        page.question = step.ask.as_ref().map(|ask| (ask.question.clone(), ask.choices.clone()));
        page.paragraphs.extend(step.ask.iter().filter_map(|ask| Some(format!("Answer: {}", ask.right_choice()?))));
        page.paragraphs.extend(step.say.clone());
        if step.task.is_some() {
            page.heading = "Task".to_owned();
            page.paragraphs.extend(hints(step, Some(ran.action)));
        } else {
            page.heading = ran.action;
            page.paragraphs.extend(
                (!["", "done", "as expected"].contains(&ran.result.as_str()))
                    .then(|| format!("Result: {}", ran.result)),
            );
            page.hops = ran.hops;
        }
        handout.push(page);
    }
    handout
}
