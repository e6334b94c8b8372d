//! What each action does to the dashboard.

use lab_api::{Filter, Theme};

use super::{
    App, Effect, FilterLine, Geometry, Notice, Overlay, Pane, Screen,
    action::{Action, Movement},
    cycle,
};
use crate::state::Scope;

const ERRORS: &str = "status:error";

impl App {
    pub(crate) fn act(&mut self, action: Action, geometry: &Geometry) {
        if !matches!(self.notice, Some(Notice::Working(_))) {
            self.notice = None;
        }
        // Once the user moves, neither a lesson nor the demo moves the cursor from under them.
        if matches!(
            action,
            Action::Show(_) | Action::Open | Action::Back | Action::Move(_) | Action::Sideways(_) | Action::Select(..)
        ) && self.overlay.is_none()
        {
            self.evidence = None;
            self.demo.iter_mut().for_each(|demo| demo.is_exploring = true);
        }
        match (action, self.overlay.take()) {
            (Action::Quit, None | Some(Overlay::Form(_) | Overlay::Filter(_))) => self.effects.push(Effect::Quit),
            (action, Some(overlay)) => self.overlay = self.act_in(overlay, action, geometry),
            (action, None) => self.act_on_screen(action, geometry),
        }
    }

    /// Returns the overlay if it stays.
    fn act_in(&mut self, mut overlay: Overlay, action: Action, geometry: &Geometry) -> Option<Overlay> {
        match (&mut overlay, action) {
            (Overlay::Filter(line), Action::Back) => {
                self.set_filter(line.before.clone());
                return None;
            }
            (Overlay::Filter(line), Action::Edit(edit)) => {
                edit.apply(&mut line.text);
                line.error = line.text.parse().map(|filter| self.set_filter(filter)).err().map(|it| it.to_string());
            }
            (Overlay::Filter(FilterLine { error: None, .. }), Action::Open) => return None,
            (Overlay::Form(form), Action::Edit(edit)) => form.edit(&edit),
            (Overlay::Form(form), Action::Move(Movement::Rows(by)) | Action::NextPane(by)) => form.step_focus(by),
            (Overlay::Form(form), Action::Select(Pane::Overlay, field)) => form.focus = field,
            (Overlay::Form(form), Action::Sideways(by)) => form.step_choice(by),
            (Overlay::Form(form), Action::Open) => match self.submit(form) {
                Ok(()) => return None,
                Err(error) => form.error = Some(error),
            },
            (Overlay::Lessons, Action::Open) => self.pick_lesson(self.cursor(Pane::Overlay)),
            (Overlay::Lessons, Action::Select(Pane::Overlay, index)) => self.pick_lesson(index),
            (_, Action::Quit) => self.effects.push(Effect::Quit),
            (_, Action::Back)
            | (Overlay::Help | Overlay::Copied(_) | Overlay::Profile(..), Action::Help | Action::Open) => return None,
            (_, Action::Move(movement)) => self.step(Pane::Overlay, movement, geometry),
            (_, Action::Scroll(Pane::Overlay, rows)) => self.step(Pane::Overlay, Movement::Rows(rows), geometry),
            _ => {}
        }
        Some(overlay)
    }

    fn act_on_screen(&mut self, action: Action, geometry: &Geometry) {
        let hops = &self.model.hops;
        match action {
            Action::Help => self.open_overlay(Overlay::Help),
            Action::Back => self.back(),
            Action::Open => self.open(),
            Action::Show(screen) => self.show(screen),
            Action::Move(movement) => self.move_focused(movement, geometry),
            Action::Sideways(by) => self.move_sideways(by, geometry),
            Action::NextPane(by) => {
                let panes = self.panes();
                let at = panes.iter().position(|&pane| pane == self.focus).unwrap_or(0);
                self.focus = panes[cycle(at, by, panes.len())];
            }
            Action::Focus(pane) if self.panes().contains(&pane) => self.focus = pane,
            Action::Select(pane, index) => self.click(pane, index),
            Action::Scroll(pane, rows) => self.step(pane, Movement::Rows(rows), geometry),
            Action::Pause if self.while_paused.is_some() => self.resume(),
            Action::Pause => self.while_paused = Some(self.model.clone()),
            Action::NextTheme => {
                self.look.theme = match self.look.theme {
                    Theme::Dark => Theme::Light,
                    Theme::Light => Theme::Mono,
                    _ => Theme::Dark,
                };
                self.notice = Some(Notice::Done(format!("{:?} theme", self.look.theme)));
            }
            Action::EditFilter => {
                let before = self.traffic.filter().clone();
                self.look_at_traffic(before.clone());
                self.open_overlay(Overlay::Filter(FilterLine { text: before.to_string(), error: None, before }));
            }
            Action::ErrorsOnly => {
                let undo = self.screen == Screen::Traffic && self.traffic.filter().to_string() == ERRORS;
                self.look_at_traffic(if undo { "" } else { ERRORS }.parse().unwrap_or_default());
            }
            Action::Follow => {
                self.resume();
                self.traffic.follow();
                self.n32_hops.follow();
            }
            Action::CallsOrHops if self.focus == Pane::Hops => {
                let scope = if self.traffic.scope() == Scope::Calls { Scope::Hops } else { Scope::Calls };
                self.traffic.show(scope, self.traffic.filter().clone(), hops);
            }
            Action::ToggleProcedure => match (&mut self.call, self.focus) {
                (Some(call), _) => call.show_whole(!call.whole),
                (None, Pane::Hops | Pane::N32Hops) => {
                    self.open();
                    self.call.iter_mut().for_each(|call| call.show_whole(true));
                }
                _ => {}
            },
            Action::CopyCall | Action::CopyCurl => self.copy(action == Action::CopyCurl),
            Action::StopOrStart | Action::Kill | Action::ClearFaults => self.act_on_node(&action),
            Action::OpenForm(kind) => self.open_form(kind),
            Action::NextStep | Action::SkipStep => self.next_step(action == Action::SkipStep),
            Action::PreviousStep => self.previous_step(),
            Action::Answer(choice) => self.answer(choice),
            Action::Hint => self.hint(),
            Action::Lessons if self.lessons.is_empty() => {
                self.notice = Some(Notice::Failed("`sbilab learn` has the lessons".into()))
            }
            Action::Lessons => self.open_overlay(Overlay::Lessons),
            Action::ToggleDemo => self.toggle_demo(),
            Action::ToggleFold => {
                self.folded = !self.folded;
                self.call.iter_mut().for_each(|call| call.fold(self.folded));
            }
            Action::Quit | Action::Focus(_) | Action::Edit(_) | Action::CallsOrHops => {}
        }
    }

    fn pick_lesson(&mut self, index: usize) {
        self.effects.extend(self.lessons.get(index).map(|(name, _)| Effect::PickLesson(name.clone())));
    }

    pub(super) fn open_overlay(&mut self, overlay: Overlay) {
        self.overlay = Some(overlay);
        self.cursors.remove(&Pane::Overlay);
    }

    pub(super) fn panes(&self) -> &'static [Pane] {
        if self.call.is_some() { &[Pane::Ladder, Pane::Detail] } else { self.screen.panes() }
    }

    /// Undoes one step inwards: the pane, the call, the filter, and at last the screen.
    fn back(&mut self) {
        if self.focus != self.panes()[0] || self.call.take().is_some() {
            self.focus = self.panes()[0];
        } else if self.screen == Screen::Traffic && !self.traffic.filter().is_empty() {
            self.set_filter(Filter::default());
            if self.came_from != Screen::Overview {
                self.show(self.came_from);
            }
        } else if !matches!(self.connection, super::Connection::Replay(_)) {
            self.show(Screen::Overview);
        }
    }

    /// Goes one step inwards from whatever is selected.
    pub(super) fn open(&mut self) {
        let quoted = |text: &str| format!("\"{}\"", text.replace('"', ""));
        let filter = match self.focus {
            Pane::Hops | Pane::N32Hops | Pane::Protection => {
                if let Some(hop) = self.selected_hop().cloned() {
                    let list = if self.focus == Pane::Hops { &mut self.traffic } else { &mut self.n32_hops };
                    list.pin(list.cursor());
                    self.open_call(hop.trace.clone(), Some(hop));
                }
                return;
            }
            Pane::Profiles => return self.open_profile(),
            Pane::Ladder => return self.focus = Pane::Detail,
            Pane::Detail => return self.focus = Pane::Ladder,
            Pane::Nodes => self.selected_node().map(|node| format!("node:{}", node.report.name)),
            Pane::Bindings => {
                self.model.lab.bindings().get(self.cursor(Pane::Bindings)).map(|(_, it)| quoted(&it.resource))
            }
            _ => None,
        };
        if let Some(filter) = filter.and_then(|filter| filter.parse().ok()) {
            self.look_at_traffic(filter);
            self.traffic.follow();
        }
    }

    fn look_at_traffic(&mut self, filter: Filter) {
        let came_from = if self.screen == Screen::Traffic { self.came_from } else { self.screen };
        self.show(Screen::Traffic);
        self.came_from = came_from;
        self.set_filter(filter);
    }
}
