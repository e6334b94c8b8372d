//! What a user can do in the dashboard.

use super::{Edit, FormKind};
use crate::screen::{Pane, Screen};

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Action {
    Quit,
    Help,
    Back,
    Open,
    Show(Screen),
    Move(Movement),
    Sideways(isize),
    NextPane(isize),
    Focus(Pane),
    Select(Pane, usize),
    Scroll(Pane, isize),
    Edit(Edit),
    Pause,
    NextTheme,
    EditFilter,
    ErrorsOnly,
    Follow,
    CallsOrHops,
    ToggleProcedure,
    CopyCall,
    CopyCurl,
    StopOrStart,
    Kill,
    ClearFaults,
    OpenForm(FormKind),
    NextStep,
    SkipStep,
    PreviousStep,
    /// A choice of the step's question, from 0.
    Answer(usize),
    Hint,
    Lessons,
    ToggleDemo,
    ToggleFold,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Movement {
    Rows(isize),
    Pages(isize),
    First,
    Last,
}
