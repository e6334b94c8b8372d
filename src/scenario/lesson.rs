//! A scenario played in the dashboard, a step for each key press.

use lab_tui::{Dashboard, Lesson, Outcome, Runner};
use tokio_util::sync::CancellationToken;

use super::{
    LabMode, Scenario, Step,
    fixture::{Fixture, SetupError},
    judge::Unmet,
    player::Player,
};
use crate::{Error, files::Text};

/// Plays a lesson until the user quits or `stop` is cancelled. Gives what could not be put back in a
/// running lab.
pub(crate) async fn teach(scenario: &Scenario, mode: &LabMode, stop: &CancellationToken) -> Result<Vec<String>, Error> {
    let mut fixture = Fixture::open(scenario, mode).await.map_err(|error| match error {
        SetupError::Error(error) => error,
        wrong_lab => Error::Failed(format!("{} {wrong_lab}", scenario.name)),
    })?;
    let steps = scenario.steps().iter().map(|step| narrated(step, &fixture.player)).collect();
    let (lesson, runner) = Lesson::new(scenario.title(), steps);
    let shown = tokio::select! {
        shown = Dashboard::live(&fixture.state).lesson(lesson).run() => shown,
        () = run_steps(runner, scenario, &mut fixture.player) => Ok(()),
        () = stop.cancelled() => Ok(()),
    };
    let not_restored = fixture.close().await;
    shown.map(|()| not_restored).map_err(|error| Error::Failed(format!("the dashboard failed: {error}")))
}

fn narrated(step: &Step, player: &Player) -> lab_tui::Step {
    let mut shown = lab_tui::Step::new(step.say.clone().unwrap_or_default());
    shown = step.clause.iter().fold(shown, lab_tui::Step::clause);
    shown = step.select.iter().fold(shown, lab_tui::Step::node);
    shown = step.screen.iter().fold(shown, |shown, Text(screen)| shown.screen(*screen));
    shown = step.filter.iter().fold(shown, |shown, Text(filter)| shown.filter(filter.clone()));
    player.summary(step).iter().fold(shown, lab_tui::Step::action)
}

/// Runs the steps that the user asks for. It never ends: the lab is the user's once the lesson is over.
async fn run_steps(mut runner: Runner, scenario: &Scenario, player: &mut Player) {
    while let Some(step) = runner.next().await.and_then(|index| scenario.steps().get(index)) {
        let progress =
            |unmet: &Unmet| runner.progress(format!("waiting for: {} (now: {})", unmet.expected, unmet.actual));
        let outcome = match player.play(step, progress).await {
            Err(error) => Outcome::failed(error.to_string()),
            Ok(played) => {
                let outcome = match played.unmet.first() {
                    None => Outcome::passed(played.result),
                    Some(unmet) => Outcome::failed(unmet.lines().join("\n")),
                };
                played.hops.first().iter().fold(outcome, |outcome, hop| outcome.trace(&hop.trace))
            }
        };
        runner.finish(outcome);
    }
    std::future::pending().await
}
