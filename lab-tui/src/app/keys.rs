//! From a key or the mouse to an action.

use crossterm::event::{Event, KeyCode, KeyEventKind, KeyModifiers, MouseButton, MouseEvent, MouseEventKind};

use super::{Action, App, Edit, FormKind, Geometry, Movement, Overlay, Screen};

pub(crate) fn action(event: &Event, app: &App, geometry: &Geometry) -> Option<Action> {
    let typing = matches!(app.overlay, Some(Overlay::Form(_) | Overlay::Filter(_)));
    match event {
        Event::Key(key) if key.kind == KeyEventKind::Release => None,
        Event::Key(key) if key.modifiers.contains(KeyModifiers::CONTROL) => match key.code {
            KeyCode::Char('c') => Some(Action::Quit),
            KeyCode::Char('u') if typing => Some(Action::Edit(Edit::Clear)),
            KeyCode::Char('h') if typing => Some(Action::Edit(Edit::Erase)),
            _ => None,
        },
        Event::Key(key) if typing => while_typing(key.code),
        Event::Key(key) => answer(key.code, app).or_else(|| of_key(key.code)),
        Event::Paste(text) if typing => Some(Action::Edit(Edit::Insert(text.clone()))),
        Event::Mouse(mouse) => of_mouse(mouse, geometry),
        _ => None,
    }
}

/// While a question is open, the letters of its choices answer it.
fn answer(key: KeyCode, app: &App) -> Option<Action> {
    let choice = usize::try_from(u32::from(key.as_char()?).checked_sub('a'.into())?).ok()?;
    (app.overlay.is_none() && choice < app.lesson.as_ref()?.open_choices()).then_some(Action::Answer(choice))
}

fn while_typing(key: KeyCode) -> Option<Action> {
    match key {
        KeyCode::Char(c) => Some(Action::Edit(Edit::Insert(c.into()))),
        KeyCode::Backspace => Some(Action::Edit(Edit::Erase)),
        other => of_key(other),
    }
}

pub(crate) fn of_key(key: KeyCode) -> Option<Action> {
    Some(match key {
        KeyCode::Up | KeyCode::Char('k') => Action::Move(Movement::Rows(-1)),
        KeyCode::Down | KeyCode::Char('j') => Action::Move(Movement::Rows(1)),
        KeyCode::PageUp => Action::Move(Movement::Pages(-1)),
        KeyCode::PageDown => Action::Move(Movement::Pages(1)),
        KeyCode::Home | KeyCode::Char('g') => Action::Move(Movement::First),
        KeyCode::End | KeyCode::Char('G') => Action::Move(Movement::Last),
        KeyCode::Left | KeyCode::Char('h') => Action::Sideways(-1),
        KeyCode::Right | KeyCode::Char('l') => Action::Sideways(1),
        KeyCode::Tab => Action::NextPane(1),
        KeyCode::BackTab => Action::NextPane(-1),
        KeyCode::Enter => Action::Open,
        KeyCode::Esc | KeyCode::Backspace => Action::Back,
        KeyCode::Char(digit @ '1'..='9') => Action::Show(*Screen::ALL.get(digit as usize - '1' as usize)?),
        KeyCode::Char('q') => Action::Quit,
        KeyCode::Char('?') | KeyCode::F(1) => Action::Help,
        KeyCode::Char(' ') => Action::Pause,
        KeyCode::Char('T') => Action::NextTheme,
        KeyCode::Char('/') => Action::EditFilter,
        KeyCode::Char('e') => Action::ErrorsOnly,
        KeyCode::Char('f') => Action::Follow,
        KeyCode::Char('v') => Action::CallsOrHops,
        KeyCode::Char('w') => Action::ToggleProcedure,
        KeyCode::Char('y') => Action::CopyCall,
        KeyCode::Char('Y') => Action::CopyCurl,
        KeyCode::Char('s') => Action::StopOrStart,
        KeyCode::Char('x') => Action::Kill,
        KeyCode::Char('m') => Action::ClearFaults,
        KeyCode::Char('d') => Action::OpenForm(FormKind::Delay),
        KeyCode::Char('c') => Action::OpenForm(FormKind::Capacity),
        KeyCode::Char('r') => Action::OpenForm(FormKind::Reject),
        KeyCode::Char('i') => Action::OpenForm(FormKind::Tamper),
        KeyCode::Char('t') => Action::OpenForm(FormKind::Traffic),
        KeyCode::Char('u') => Action::OpenForm(FormKind::Ue),
        KeyCode::Char('n') => Action::NextStep,
        KeyCode::Char('N') => Action::SkipStep,
        KeyCode::Char('p') => Action::PreviousStep,
        KeyCode::Char('H') => Action::Hint,
        KeyCode::Char('L') => Action::Lessons,
        KeyCode::Char('D') => Action::ToggleDemo,
        KeyCode::Char('z') => Action::ToggleFold,
        KeyCode::Char('b') => Action::OpenForm(FormKind::Subscriber),
        _ => return None,
    })
}

fn of_mouse(mouse: &MouseEvent, geometry: &Geometry) -> Option<Action> {
    let target = geometry.target_at((mouse.column, mouse.row).into())?;
    let rows = match mouse.kind {
        MouseEventKind::Down(MouseButton::Left) => return Some(target.clone()),
        MouseEventKind::ScrollUp => -1,
        MouseEventKind::ScrollDown => 1,
        _ => return None,
    };
    match *target {
        Action::Select(pane, _) => Some(Action::Scroll(pane, rows)),
        Action::Focus(pane) => Some(Action::Scroll(pane, rows * 3)),
        _ => None,
    }
}
