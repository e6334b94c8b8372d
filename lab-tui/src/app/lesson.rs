//! A lesson being played.

use super::{App, Effect, Screen};
use crate::{Outcome, Step};

#[derive(Debug)]
pub(crate) struct LessonState {
    pub(crate) title: String,
    pub(crate) steps: Vec<Step>,
    /// Past the last step, the lesson is over.
    pub(crate) index: usize,
    pub(crate) state: StepState,
}

#[derive(Debug)]
pub(crate) enum StepState {
    Ready,
    Running(String),
    Ended(Outcome),
}

impl LessonState {
    pub(crate) fn step(&self) -> Option<&Step> {
        self.steps.get(self.index)
    }
}

impl App {
    pub(crate) fn start_lesson(&mut self, title: String, steps: Vec<Step>) {
        self.lesson = Some(LessonState { title, steps, index: 0, state: StepState::Ready });
        self.reach_step(0);
    }

    fn reach_step(&mut self, index: usize) {
        let Some(lesson) = &mut self.lesson else { return };
        lesson.index = index;
        lesson.state = StepState::Ready;
        let step = lesson.step().cloned().unwrap_or_default();
        self.set_filter(step.filter.unwrap_or_default());
        self.node = step.node.or(self.node.take());
        // A step that stays on the screen may go on about the ladder that is open.
        if let Some(screen) = step.screen.filter(|&screen| screen != self.screen || step.action.is_some()) {
            self.show(screen);
        }
    }

    /// Runs the step, runs a failed one again, or goes on to the next.
    pub(super) fn next_step(&mut self, skip: bool) {
        let Some(lesson) = &mut self.lesson else { return };
        let index = lesson.index;
        match (lesson.step(), &lesson.state) {
            (None, _) => self.lesson = None,
            (_, StepState::Running(_)) => {}
            (
                Some(Step { action: Some(action), .. }),
                StepState::Ready | StepState::Ended(Outcome { passed: false, .. }),
            ) if !skip => {
                lesson.state = StepState::Running(action.clone());
                self.effects.push(Effect::RunStep(index));
                self.resume();
            }
            _ => self.reach_step(index + 1),
        }
    }

    pub(super) fn step_progressed(&mut self, text: String) {
        if let Some(LessonState { state: StepState::Running(doing), .. }) = &mut self.lesson {
            *doing = text;
        }
    }

    pub(super) fn step_ended(&mut self, outcome: Outcome) {
        let Some(lesson @ LessonState { state: StepState::Running(_), .. }) = &mut self.lesson else { return };
        let elsewhere = lesson.step().and_then(|step| step.screen).is_some_and(|screen| screen != Screen::Traffic);
        let trace = outcome.trace.clone().filter(|_| !elsewhere);
        lesson.state = StepState::Ended(outcome);
        if let Some(trace) = trace {
            self.open_call(trace, None);
        }
    }
}
