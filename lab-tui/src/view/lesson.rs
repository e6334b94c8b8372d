//! The lesson's panel: narration, and how the step is going.

use lab_api::text::{Text, Tone, accent, bad, dim, good, plain, strong, warn};
use ratatui::layout::{Margin, Rect};

use super::canvas::{Canvas, row, rows, split_top};
use crate::app::{Action, LessonState, StepState};

/// Draws at the bottom of the area, and returns what is left above.
pub(super) fn draw(canvas: &mut Canvas<'_>, area: Rect) -> Rect {
    let Some(lesson) = &canvas.app.lesson else { return area };
    let width = usize::from(area.width - 4).min(140);
    let narration =
        lesson.step().map_or("That is the end of the lesson. The lab is yours to try things on.", |it| &it.narration);
    let mut lines = plain(narration.split_whitespace().collect::<Vec<_>>().join(" ")).wrap(width, 0);
    let (state, keys) = state(lesson);
    let room = usize::from(area.height) * 3 / 5 - 2;
    let state: Vec<_> = state.into_iter().flat_map(|line| line.wrap(width, 2)).take(room / 2).collect();
    lines.truncate(room - state.len());
    lines.extend(state);

    let (above, panel) = split_top(area, area.height - rows(lines.len()) - 2);
    let place = format!("  {} of {}", (lesson.index + 1).min(lesson.steps.len()), lesson.steps.len());
    let inside = canvas.frame(panel, strong(&lesson.title).dim(place), Tone::Why);
    canvas.lines(inside, lines);
    let edges = panel.inner(Margin::new(2, 0));
    if let Some(clause) = lesson.step().and_then(|step| step.clause.as_ref()) {
        let document = if clause.starts_with(|c: char| c.is_ascii_digit()) { "TS 29.500 " } else { "" };
        canvas.put_right(edges, Text::of(Tone::Why, format!(" {document}{clause} ")));
    }
    let bottom = row(edges, usize::from(panel.height) - 1);
    canvas.put_right(bottom, keys);
    canvas.target(bottom, Action::NextStep);
    above
}

/// How the step stands, and the keys that move it on.
fn state(lesson: &LessonState) -> (Vec<Text>, Text) {
    let press = |what: &str| dim(" press ").accent("n").plain(format!(" {what} "));
    let Some(step) = lesson.step() else { return (Vec::new(), press("to close this panel")) };
    match (&lesson.state, &step.action) {
        (StepState::Ready, None) => (Vec::new(), press("to go on")),
        (StepState::Ready, Some(action)) => (vec![accent("▸ ").strong(action)], press("to do it")),
        (StepState::Running(doing), _) => (vec![warn(format!("◐ {doing}…"))], dim(" running ")),
        (StepState::Ended(outcome), _) => {
            let lines = outcome.text.lines().enumerate().map(|(at, line)| match (at, outcome.passed) {
                (0, true) => good(format!("✓ {line}")),
                (0, false) => bad(format!("✕ {line}")),
                _ => plain(format!("  {line}")),
            });
            let keys =
                if outcome.passed { press("to go on") } else { press("to try again,").accent("N").plain(" to skip ") };
            (lines.collect(), keys)
        }
    }
}
