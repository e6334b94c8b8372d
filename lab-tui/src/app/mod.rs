//! What the user is looking at and doing. Keys become an [`Action`], actions and updates change the
//! [`App`], and whatever must touch the world leaves as an [`Effect`].

mod action;
mod call;
mod commands;
mod cursor;
mod demo;
mod dispatch;
mod form;
mod geometry;
pub(crate) mod keys;
mod lesson;
#[cfg(test)]
mod tests;

use std::{collections::HashMap, path::PathBuf, sync::Arc};

pub(crate) use crate::screen::{Pane, Screen};
pub(crate) use action::{Action, Movement};
pub(crate) use call::Call;
pub(crate) use demo::DemoState;
pub(crate) use form::{Edit, Form, FormKind};
pub(crate) use geometry::{Extent, Geometry};
use lab_api::{
    Filter, Manifest,
    flow::{Hop, Message},
};
pub(crate) use lesson::{LessonState, Progress, StepState};

use crate::{
    Look,
    connection::{Command, Update},
    state::{HopBuffer, HopList, Model, Node, Scope},
};

#[derive(Debug)]
pub(crate) struct App {
    pub(crate) look: Look,
    pub(crate) connection: Connection,
    /// What is on show.
    pub(crate) model: Model,
    /// While paused, the model that goes on taking updates.
    pub(crate) while_paused: Option<Model>,
    pub(crate) screen: Screen,
    /// The screen that Esc returns to.
    came_from: Screen,
    pub(crate) focus: Pane,
    cursors: HashMap<Pane, usize>,
    /// The node that the user chose.
    node: Option<String>,
    /// Which NRF the Registry screen shows.
    pub(crate) nrf: usize,
    pub(crate) traffic: HopList,
    pub(crate) n32_hops: HopList,
    pub(crate) call: Option<Call>,
    pub(crate) overlay: Option<Overlay>,
    pub(crate) notice: Option<Notice>,
    pub(crate) lesson: Option<LessonState>,
    /// The name and title of each lesson that can be picked.
    pub(crate) lessons: Vec<(String, String)>,
    pub(crate) demo: Option<DemoState>,
    /// The hop that a lesson or the demo wants selected.
    evidence: Option<Filter>,
    /// Whether ladders show the textbook's view.
    pub(crate) folded: bool,
    /// What the last capacity form changed, which mending one of its nodes undoes.
    overload: Option<form::Overload>,
    /// The last UE form, to go on with the same UE.
    last_ue: Option<Form>,
    state: PathBuf,
    manifest: Manifest,
    effects: Vec<Effect>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Connection {
    Connecting,
    Live,
    /// With the cause.
    Lost(String),
    /// With the recording's title.
    Replay(String),
}

/// What takes the keys away from the screen.
#[derive(Debug)]
pub(crate) enum Overlay {
    Help,
    Form(Form),
    Filter(FilterLine),
    Copied(String),
    Lessons,
    /// An NF's name, and the NRF's response with its profile.
    Profile(String, Message),
}

#[derive(Debug)]
pub(crate) struct FilterLine {
    pub(crate) text: String,
    pub(crate) error: Option<String>,
    /// What Esc puts back.
    before: Filter,
}

/// A passing word on what an action did.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Notice {
    Working(String),
    Done(String),
    Failed(String),
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Effect {
    Quit,
    Command(Command),
    Copy(String),
    RunStep(usize),
    PickLesson(String),
    StartDemo,
    StopDemo,
}

/// The place `by` steps on in a ring of `length`.
fn cycle(at: usize, by: isize, length: usize) -> usize {
    (at as isize + by).rem_euclid(length.max(1) as isize) as usize
}

impl App {
    pub(crate) fn live(state: PathBuf, look: Look) -> Self {
        Self {
            look,
            connection: Connection::Connecting,
            model: Model::default(),
            while_paused: None,
            screen: Screen::Overview,
            came_from: Screen::Overview,
            focus: Pane::Nodes,
            cursors: HashMap::new(),
            node: None,
            nrf: 0,
            traffic: HopList::new(Scope::Calls),
            n32_hops: HopList::new(Scope::N32),
            call: None,
            overlay: None,
            notice: None,
            lesson: None,
            lessons: Vec::new(),
            demo: None,
            evidence: None,
            folded: false,
            overload: None,
            last_ue: None,
            state,
            manifest: Manifest::default(),
            effects: Vec::new(),
        }
    }

    pub(crate) fn replay(title: String, hops: Vec<Hop>, look: Look) -> Self {
        let mut app = Self { connection: Connection::Replay(title), ..Self::live(".sbilab".into(), look) };
        app.model.hops = HopBuffer::whole(hops);
        app.refresh_lists();
        app.show(Screen::Traffic);
        app.set_filter(Filter::default());
        app.traffic.pin(0);
        app
    }

    /// Applies an update, and says whether the screen may have changed.
    pub(crate) fn apply(&mut self, update: Update) -> bool {
        let model = self.while_paused.as_mut().unwrap_or(&mut self.model);
        match update {
            Update::Connected(manifest) => {
                self.connection = Connection::Live;
                self.manifest = manifest;
            }
            Update::Lost(cause) => self.connection = Connection::Lost(cause),
            Update::Status(status) => {
                if status.run != model.lab.status.run {
                    model.left_out = 0;
                }
                model.lab.advance(status);
            }
            Update::Hops { hops, left_out } => {
                let call = self.call.as_mut().filter(|call| hops.iter().any(|hop| hop.trace == call.trace_id));
                model.left_out = left_out;
                model.hops.extend(hops);
                let grown = call.map(|call| call.add(model.hops.of_trace(&call.trace_id))).is_some();
                self.refresh_lists();
                self.select_evidence();
                return grown
                    || self.evidence.is_some()
                    || self.call.is_none() && matches!(self.screen, Screen::Traffic | Screen::Roaming);
            }
            Update::Trace(hops) => {
                if let Some(call) = &mut self.call {
                    call.add(hops.into_iter().map(Arc::new));
                }
                self.select_evidence();
            }
            Update::Done { ok, text, hops } => {
                self.notice = Some(if ok { Notice::Done(text) } else { Notice::Failed(text) });
                if let Some(trace) = hops.first().map(|hop| hop.trace.clone()) {
                    self.show_call(Call::open(trace, hops.into_iter().map(Arc::new).collect(), None));
                }
            }
            Update::Profile { name, response } => {
                self.notice = None;
                self.open_overlay(Overlay::Profile(name, response));
            }
            Update::Caption(caption) => self.show_caption(caption),
            Update::DemoEnded(failure) => self.demo_ended(failure),
            Update::StepProgress(text) => self.step_progressed(text),
            Update::StepEnded(outcome) => self.step_ended(outcome),
        }
        true
    }

    pub(crate) fn take_effects(&mut self) -> Vec<Effect> {
        std::mem::take(&mut self.effects)
    }

    /// A filter looks at every hop; without one the list goes back to calls, if there are any.
    pub(crate) fn set_filter(&mut self, filter: Filter) {
        let scope = if filter.is_empty() { Scope::Calls } else { Scope::Hops };
        self.traffic.show(scope, filter, &self.model.hops);
        if self.traffic.len() == 0 && matches!(self.connection, Connection::Replay(_)) {
            self.traffic.show(Scope::Hops, self.traffic.filter().clone(), &self.model.hops);
        }
    }

    /// The chosen node; until there is one, the node most worth a look.
    pub(crate) fn selected_node(&self) -> Option<Node<'_>> {
        let lab = &self.model.lab;
        let chosen = lab.nodes().find(|node| Some(&node.report.name) == self.node.as_ref());
        chosen.or_else(|| lab.nodes().nth(lab.most_notable()))
    }

    /// The NRF that the Registry screen shows.
    pub(crate) fn selected_nrf(&self) -> Option<Node<'_>> {
        self.model.lab.nodes().filter(|node| node.is("NRF")).take(self.nrf + 1).last()
    }

    /// Whether a lesson or the demo is pointing at one message.
    pub(crate) fn evidence_is_a_hop(&self) -> bool {
        self.evidence.is_some()
    }

    /// The words that a lesson wants highlighted.
    pub(crate) fn highlights(&self) -> &[String] {
        self.lesson.as_ref().map_or(&[], LessonState::highlights)
    }

    /// While a command is on show, the terminal has the mouse so that it can be selected.
    pub(crate) fn wants_mouse(&self) -> bool {
        !matches!(self.overlay, Some(Overlay::Copied(_)))
    }

    fn refresh_lists(&mut self) {
        self.traffic.refresh(&self.model.hops);
        self.n32_hops.refresh(&self.model.hops);
    }

    fn resume(&mut self) {
        if let Some(model) = self.while_paused.take() {
            self.model = model;
            self.refresh_lists();
        }
    }

    fn show(&mut self, screen: Screen) {
        self.screen = screen;
        self.came_from = Screen::Overview;
        self.call = None;
        self.focus = screen.panes()[0];
    }

    fn open_call(&mut self, trace: String, hop: Option<Arc<Hop>>) {
        if self.connection == Connection::Live {
            self.effects.push(Effect::Command(Command::Trace(trace.clone())));
        }
        let hops = self.model.hops.of_trace(&trace);
        self.show_call(Call::open(trace, hops, hop));
    }

    fn show_call(&mut self, mut call: Call) {
        call.fold(self.folded);
        self.call = Some(call);
        self.focus = Pane::Ladder;
        self.cursors.remove(&Pane::Detail);
    }
}
