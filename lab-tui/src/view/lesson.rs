//! The panel under the screens: a lesson's narration and how its step is going, or the demo's caption.

use lab_api::text::{Text, Tone, accent, bad, dim, good, plain, strong, warn};
use ratatui::layout::{Margin, Rect};

use super::canvas::{Canvas, row, rows, split_top};
use crate::{
    Step,
    app::{Action, Connection, DemoState, LessonState, Progress, Screen, StepState},
};

/// Longer lines are hard to read.
const MAX_WIDTH: usize = 140;

/// Draws at the bottom of the area, and returns what is left above.
pub(super) fn draw(canvas: &mut Canvas<'_>, area: Rect) -> Rect {
    let app = canvas.app;
    match (&app.lesson, &app.demo) {
        (Some(lesson), _) => draw_lesson(canvas, area, lesson),
        (None, Some(demo)) => draw_demo(canvas, area, demo),
        _ if app.connection == Connection::Live && app.screen == Screen::Overview && app.call.is_none() => {
            draw_offer(canvas, area)
        }
        _ => area,
    }
}

/// The first screen's pointer to the demo and the lessons.
fn draw_offer(canvas: &mut Canvas<'_>, area: Rect) -> Rect {
    let (above, line) = split_top(area, area.height - 1);
    // A notice is drawn on this line.
    if canvas.app.notice.is_some() {
        return above;
    }
    let demo = Text::of(Tone::Why, " New here?  ").accent("D").plain(" plays a demo of real faults.  ");
    let lessons = accent("L").plain(" opens the lessons and tasks.");
    let (left, right) = super::canvas::split_left(line, rows(demo.width()));
    canvas.put(left, demo);
    canvas.target(left, Action::ToggleDemo);
    if !canvas.app.lessons.is_empty() {
        canvas.put(right, lessons);
        canvas.target(right, Action::Lessons);
    }
    above
}

/// A framed panel with keys on its lower edge. Gives the area above it, and its own.
fn panel(canvas: &mut Canvas<'_>, area: Rect, title: Text, lines: Vec<Text>, keys: (Text, Action)) -> (Rect, Rect) {
    let (above, panel) = split_top(area, area.height.saturating_sub(rows(lines.len()) + 2));
    let inside = canvas.frame(panel, title, Tone::Why);
    canvas.lines(inside, lines);
    let bottom = row(panel.inner(Margin::new(2, 0)), usize::from(panel.height).saturating_sub(1));
    canvas.put_right(bottom, keys.0);
    canvas.target(bottom, keys.1);
    (above, panel)
}

fn draw_demo(canvas: &mut Canvas<'_>, area: Rect, demo: &DemoState) -> Rect {
    let caption = demo.caption.as_ref().filter(|_| !demo.is_stopping);
    let waiting = if demo.is_stopping { "Putting the lab back as it was…" } else { "Starting…" };
    let text = caption.map_or(waiting, |caption| &caption.text);
    let mut lines = strong(text).wrap(usize::from(area.width - 4).min(MAX_WIDTH), 0);
    // A steady height keeps the screen above from jumping.
    lines.resize(if area.width < 80 { 3 } else { 2 }, Text::default());
    let title = strong("Demo").plain(caption.map_or_else(String::new, |caption| format!(": {}", caption.scene)));
    let keys = dim(" real faults on this lab; ").accent("D").plain(" stops ");
    panel(canvas, area, title, lines, (keys, Action::ToggleDemo)).0
}

fn draw_lesson(canvas: &mut Canvas<'_>, area: Rect, lesson: &LessonState) -> Rect {
    let width = usize::from(area.width - 4).min(MAX_WIDTH);
    let room = usize::from(area.height) * 3 / 5 - 2;
    let (narration, state, keys) = match lesson.current() {
        Some((step, progress)) => (narration(step, progress), state(step, progress), keys(step, progress)),
        None => {
            let end = "That is the end of the lesson. The lab is yours to try things on.";
            (end, Vec::new(), press("n", "to close this panel"))
        }
    };
    let mut lines = plain(narration.split_whitespace().collect::<Vec<_>>().join(" ")).wrap(width, 0);
    let state: Vec<_> = state.into_iter().flat_map(|line| line.wrap(width, 2)).take(room.div_ceil(2)).collect();
    lines.truncate(room - state.len());
    let state_row = lines.len();
    lines.extend(state);

    let keys = if lesson.index > 0 { accent(" p").dim(" back ·").then(keys) } else { keys };
    let place = format!("  {} of {}", (lesson.index + 1).min(lesson.steps.len()), lesson.steps.len());
    let clause = lesson.current().and_then(|(step, _)| step.clause.as_ref()).map_or_else(Text::default, |clause| {
        let document = if clause.starts_with(|c: char| c.is_ascii_digit()) { "TS 29.500 " } else { "" };
        Text::of(Tone::Why, format!(" {document}{clause} "))
    });
    let title_room = usize::from(area.width).saturating_sub(clause.width() + place.len() + 7);
    let title = strong(&lesson.title).fit(title_room).dim(place);
    let (above, panel) = panel(canvas, area, title, lines, (keys, Action::NextStep));
    canvas.put_right(panel.inner(Margin::new(2, 0)), clause);
    for choice in 0..lesson.open_choices() {
        canvas.target(row(panel.inner(Margin::new(2, 1)), state_row + choice), Action::Answer(choice));
    }
    above
}

/// A question stands in place of the narration, which would give its answer away. A solved task is explained.
fn narration<'a>(step: &'a Step, progress: &Progress) -> &'a str {
    match (&progress.state, &step.question, &step.task) {
        (StepState::Ready | StepState::Running(_), Some(question), _) => &question.text,
        (StepState::Ended(outcome), _, Some(task)) if outcome.passed => &task.explanation,
        _ => &step.narration,
    }
}

fn letter(choice: usize) -> char {
    char::from(b'a' + choice.min(25) as u8)
}

/// How the step stands.
fn state(step: &Step, progress: &Progress) -> Vec<Text> {
    let mut lines = Vec::new();
    let is_solved = matches!(&progress.state, StepState::Ended(outcome) if outcome.passed);
    if let Some(task) = step.task.as_ref().filter(|_| !is_solved && progress.hints > 0) {
        lines.push(Text::of(Tone::Why, format!("Hint {}: ", progress.hints)).plain(&task.hints[progress.hints - 1]));
    }
    match (&progress.state, &step.question, &step.action) {
        (StepState::Ready, Some(question), _) => {
            let choices = question.choices.iter().enumerate();
            lines.extend(choices.map(|(at, choice)| accent(format!("{}  ", letter(at))).plain(choice)));
        }
        (StepState::Ready, None, Some(action)) if step.task.is_none() => lines.push(accent("▸ ").strong(action)),
        (StepState::Ready, ..) => {}
        (StepState::Running(doing), ..) => lines.push(warn(format!("◐ {doing}…"))),
        (StepState::Ended(outcome), question, _) => {
            // The verdict stands only if the lab did what the lesson expects.
            if let Some((question, answer)) = question.as_ref().zip(progress.answer).filter(|_| outcome.passed) {
                let right = question.choices.get(question.answer).map_or("", String::as_str);
                let verdict =
                    if answer == question.answer { good("✓ Right: ") } else { warn("✕ No. The answer: ") };
                return vec![verdict.plain(right)];
            }
            lines.extend(outcome.text.lines().enumerate().map(|(at, line)| match (at, outcome.passed) {
                (0, true) => good(format!("✓ {line}")),
                (0, false) => bad(format!("✕ {line}")),
                _ => plain(format!("  {line}")),
            }));
        }
    }
    lines
}

fn press(key: &str, what: &str) -> Text {
    dim(" press ").accent(key).plain(format!(" {what} "))
}

/// The keys that move the step on.
fn keys(step: &Step, progress: &Progress) -> Text {
    match (&progress.state, &step.question) {
        (StepState::Running(_), _) => dim(" running "),
        (StepState::Ended(outcome), _) if outcome.passed => press("n", "to go on"),
        _ if step.task.is_some() => {
            press("n", "to check,").accent("H").plain(" for a hint, ").accent("N").plain(" to skip ")
        }
        (StepState::Ended(_), _) => press("n", "to try again,").accent("N").plain(" to skip "),
        (StepState::Ready, Some(_)) => plain(" predict with a letter, or").then(press("n", "to do it")),
        (StepState::Ready, None) if step.action.is_some() => press("n", "to do it"),
        (StepState::Ready, None) => press("n", "to go on"),
    }
}
