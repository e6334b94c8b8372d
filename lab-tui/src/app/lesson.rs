//! A lesson being played.

use lab_api::{Filter, flow::Hop, sequence::is_routine};

use super::{App, Effect, Notice, Screen};
use crate::{Outcome, Step};

#[derive(Debug)]
pub(crate) struct LessonState {
    pub(crate) title: String,
    pub(crate) steps: Vec<Step>,
    /// Past the last step, the lesson is over.
    pub(crate) index: usize,
    /// One for each step, so that going back shows what happened and runs nothing again.
    progress: Vec<Progress>,
}

/// How far the student has got with one step.
#[derive(Debug, Default)]
pub(crate) struct Progress {
    pub(crate) state: StepState,
    /// The choice that was predicted.
    pub(crate) answer: Option<usize>,
    /// How many of a task's hints are on show.
    pub(crate) hints: usize,
}

#[derive(Debug, Default)]
pub(crate) enum StepState {
    #[default]
    Ready,
    Running(String),
    Ended(Outcome),
}

impl LessonState {
    pub(crate) fn current(&self) -> Option<(&Step, &Progress)> {
        self.steps.get(self.index).zip(self.progress.get(self.index))
    }

    fn current_mut(&mut self) -> Option<(&Step, &mut Progress)> {
        self.steps.get(self.index).zip(self.progress.get_mut(self.index))
    }

    /// How many choices the step's question has, while it waits for an answer.
    pub(crate) fn open_choices(&self) -> usize {
        match self.current() {
            Some((Step { question: Some(question), .. }, Progress { state: StepState::Ready, .. })) => {
                question.choices.len()
            }
            _ => 0,
        }
    }

    /// The words to highlight, once there is something to see.
    pub(crate) fn highlights(&self) -> &[String] {
        match self.current() {
            Some((step, Progress { state: StepState::Ended(Outcome { passed: true, .. }), .. })) => &step.highlights,
            Some((step, _)) if step.action.is_none() => &step.highlights,
            _ => &[],
        }
    }
}

impl App {
    pub(crate) fn start_lesson(&mut self, title: String, steps: Vec<Step>) {
        let progress = steps.iter().map(|_| Progress::default()).collect();
        self.lesson = Some(LessonState { title, steps, index: 0, progress });
        self.reach_step(0);
    }

    fn reach_step(&mut self, index: usize) {
        let Some(lesson) = &mut self.lesson else { return };
        lesson.index = index;
        let step = lesson.steps.get(index).cloned().unwrap_or_default();
        self.set_filter(step.filter.unwrap_or_default());
        self.node = step.node;
        self.evidence = None;
        // A step that stays on the screen may go on about the ladder that is open.
        if let Some(screen) = step.screen.filter(|&screen| screen != self.screen || step.action.is_some()) {
            self.show(screen);
        }
        self.show_evidence();
    }

    /// Opens and selects what bears the step out, if it has happened.
    fn show_evidence(&mut self) {
        let Some((step, progress)) = self.lesson.as_ref().and_then(LessonState::current) else { return };
        let outcome = match &progress.state {
            StepState::Ended(outcome) => Some(outcome),
            StepState::Ready if step.action.is_none() => None,
            _ => return,
        };
        let step = step.clone();
        let has_failed = outcome.is_some_and(|outcome| !outcome.passed);
        let trace = outcome.and_then(|outcome| outcome.trace.clone());
        if let Some(screen) = step.screen.filter(|&screen| screen != self.screen && !has_failed) {
            self.show(screen);
        }
        if let Some(trace) = trace.filter(|_| step.screen.is_none_or(|screen| screen == Screen::Traffic)) {
            self.folded = step.folded;
            self.open_call(trace, None);
        } else if step.hop.is_some() {
            self.folded = step.folded;
            self.call = None;
            self.focus = self.panes()[0];
        }
        self.evidence = step.hop.filter(|_| !has_failed).or_else(|| self.call.as_ref().map(|_| Filter::default()));
        self.select_evidence();
    }

    /// Selects the hop that `evidence` describes. Its record may still be on its way, so this is tried again as
    /// hops arrive.
    pub(super) fn select_evidence(&mut self) {
        let Some(filter) = self.evidence.clone() else { return };
        let hops = &self.model.hops;
        if self.call.is_none() && self.screen == Screen::Roaming {
            let passes = |&row: &usize| self.n32_hops.hop(row, hops).is_some_and(|hop| filter.matches(hop));
            if let Some(row) = (0..self.n32_hops.len()).rev().find(passes) {
                self.n32_hops.pin(row);
            }
            return;
        }
        if self.call.is_none() {
            let newest = hops.numbers().rev().filter_map(|number| hops.get(number)).find(|hop| filter.matches(hop));
            let Some(trace) = newest.map(|hop| hop.trace.clone()) else { return };
            self.open_call(trace, None);
        }
        // With nothing named, the hop worth a look is one that failed, or that a real choice led to.
        let is_notable = |hop: &Hop| hop.failed() || hop.decisions.iter().any(|why| !is_routine(why));
        if let Some(call) = &mut self.call {
            call.select_first(|hop| if filter.is_empty() { is_notable(hop) } else { filter.matches(hop) });
        }
    }

    /// Runs the step, runs a failed one again, or goes on to the next.
    pub(super) fn next_step(&mut self, skip: bool) {
        let Some(lesson) = &mut self.lesson else { return };
        let index = lesson.index;
        let Some((step, progress)) = lesson.current_mut() else { return self.lesson = None };
        match (&step.action, &progress.state) {
            (_, StepState::Running(_)) => {}
            (Some(action), StepState::Ready | StepState::Ended(Outcome { passed: false, .. })) if !skip => {
                progress.state = StepState::Running(action.clone());
                self.effects.push(Effect::RunStep(index));
                self.resume();
            }
            _ => self.reach_step(index + 1),
        }
    }

    pub(super) fn previous_step(&mut self) {
        let Some(lesson) = &self.lesson else { return };
        let is_running = matches!(lesson.current(), Some((_, Progress { state: StepState::Running(_), .. })));
        if let Some(index) = lesson.index.checked_sub(1).filter(|_| !is_running) {
            self.reach_step(index);
        }
    }

    /// Notes a prediction, and runs the step to see.
    pub(super) fn answer(&mut self, choice: usize) {
        let Some(lesson) = self.lesson.as_mut().filter(|lesson| choice < lesson.open_choices()) else { return };
        lesson.current_mut().into_iter().for_each(|(_, progress)| progress.answer = Some(choice));
        self.next_step(false);
    }

    pub(super) fn hint(&mut self) {
        match self.lesson.as_mut().and_then(LessonState::current_mut) {
            Some((Step { task: Some(task), .. }, progress)) => {
                progress.hints = task.hints.len().min(progress.hints + 1)
            }
            _ => self.notice = Some(Notice::Failed("only a task has hints".into())),
        }
    }

    fn running_step(&mut self) -> Option<&mut StepState> {
        let (_, progress) = self.lesson.as_mut()?.current_mut()?;
        Some(&mut progress.state).filter(|state| matches!(state, StepState::Running(_)))
    }

    pub(super) fn step_progressed(&mut self, text: String) {
        self.running_step().into_iter().for_each(|state| *state = StepState::Running(text.clone()));
    }

    pub(super) fn step_ended(&mut self, outcome: Outcome) {
        if let Some(state) = self.running_step() {
            *state = StepState::Ended(outcome);
            self.show_evidence();
        }
    }
}
