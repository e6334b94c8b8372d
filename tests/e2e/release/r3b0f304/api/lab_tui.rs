//! `lab_tui`

use lab_tui::{Dashboard, Filter, FilterError, Ladder, Lesson, Look, Outcome, Runner, Screen, Step, Theme, safe};
use sbi_common::flow::Hop;
use std::{
    borrow::{Borrow, Cow},
    error::Error,
    fmt::{Debug, Display},
    path::PathBuf,
    str::FromStr,
};

use crate::release::pins::Threadsafe;

implements! { Dashboard: [Debug + Threadsafe]; }
functions! {
    Dashboard::live(state: impl Into<PathBuf>) -> Dashboard;
    Dashboard::replay(title: impl Into<String>, hops: Vec<Hop>) -> Dashboard;
    Dashboard::look(this: Dashboard, look: Look) -> Dashboard;
    Dashboard::filter(this: Dashboard, filter: Filter) -> Dashboard;
    Dashboard::lesson(this: Dashboard, lesson: Lesson) -> Dashboard;
    Dashboard::run(this: Dashboard) -> impl Future<Output = std::io::Result<()>> + Send;
}

implements! {
    Filter: [Debug + Clone + Default + PartialEq + Eq + FromStr<Err = FilterError> + Display + Threadsafe];
}
functions! {
    Filter::matches(this: &Filter, hop: &Hop) -> bool;
    Filter::is_empty(this: &Filter) -> bool;
}

implements! { FilterError: [Debug + Clone + PartialEq + Eq + Error + Display + Threadsafe]; }

implements! {
    ['a] Ladder<'a>: [Debug + Clone + Threadsafe];
    Ladder<'_>: [Display];
}
functions! {
    Ladder::new['a, H: Borrow<Hop>](hops: &'a [H]) -> Ladder<'a> => [H];
    Ladder::width['a](this: Ladder<'a>, columns: usize) -> Ladder<'a>;
    Ladder::ascii['a](this: Ladder<'a>, ascii: bool) -> Ladder<'a>;
    Ladder::theme['a](this: Ladder<'a>, theme: Theme) -> Ladder<'a>;
}

implements! { Lesson: [Debug + Threadsafe]; }
functions! { Lesson::new(title: impl Into<String>, steps: Vec<Step>) -> (Lesson, Runner); }

implements! { Look: [Debug + Clone + Copy + Default + PartialEq + Eq + Threadsafe]; }
fields! { Look { theme: Theme, ascii: bool } }
functions! { Look::from_env() -> Look; }

implements! { Outcome: [Debug + Clone + Threadsafe]; }
functions! {
    Outcome::passed(text: impl Into<String>) -> Outcome;
    Outcome::failed(text: impl Into<String>) -> Outcome;
    Outcome::trace(this: Outcome, trace: impl Into<String>) -> Outcome;
}

implements! { Runner: [Debug + Threadsafe]; }
functions! {
    Runner::next(this: &mut Runner) -> impl Future<Output = Option<usize>> + Send;
    Runner::progress(this: &Runner, text: impl Into<String>);
    Runner::finish(this: &Runner, outcome: Outcome);
}

implements! {
    Screen: [Debug + Clone + Copy + Default + PartialEq + Eq + Display + FromStr<Err = String> + Threadsafe];
}
constants! {
    Screen = Screen::Overview, Screen::Traffic, Screen::Priorities, Screen::Overload, Screen::Bindings,
        Screen::Registry, Screen::Roaming;
}

implements! { Step: [Debug + Clone + Default + Threadsafe]; }
functions! {
    Step::new(narration: impl Into<String>) -> Step;
    Step::clause(this: Step, clause: impl Into<String>) -> Step;
    Step::screen(this: Step, screen: Screen) -> Step;
    Step::filter(this: Step, filter: Filter) -> Step;
    Step::node(this: Step, name: impl Into<String>) -> Step;
    Step::action(this: Step, summary: impl Into<String>) -> Step;
}

implements! { Theme: [Debug + Clone + Copy + Default + PartialEq + Eq + FromStr<Err = String> + Threadsafe]; }
constants! { Theme = Theme::Dark, Theme::Light, Theme::Mono; }

functions! { safe(text: &str) -> Cow<'_, str>; }
