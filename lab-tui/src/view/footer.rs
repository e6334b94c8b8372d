//! The bottom lines: the keys that work now, and what the last action did.

use crossterm::event::KeyCode;
use lab_api::{
    admin::NodeState,
    text::{Text, accent, bad, good, warn},
};
use ratatui::layout::Rect;

use super::canvas::{Canvas, row, rows, split_left};
use crate::{
    app::{App, Connection, Notice, Overlay, Pane, Screen, keys},
    state::Scope,
};

type Hint = (&'static str, &'static str);

/// The keys of the moment, the most useful first.
fn hints(app: &App) -> Vec<Hint> {
    let mut hints = match (&app.overlay, &app.call, app.screen) {
        (Some(Overlay::Form(_)), ..) => {
            return vec![("Enter", "do it"), ("↑↓", "field"), ("←→", "choose"), ("Esc", "cancel")];
        }
        (Some(Overlay::Filter(_)), ..) => return vec![("Enter", "keep"), ("Ctrl-U", "clear"), ("Esc", "cancel")],
        (Some(Overlay::Lessons), ..) => return vec![("↑↓", "select"), ("Enter", "start it"), ("Esc", "close")],
        (Some(_), ..) => return vec![("↑↓", "scroll"), ("Esc", "close")],
        (None, Some(_), _) if app.focus == Pane::Detail => {
            vec![("↑↓", "scroll"), ("←→", "hop"), ("Esc", "ladder"), ("y", "copy"), ("Y", "as curl")]
        }
        (None, Some(call), _) => {
            let toggle = ("w", if call.whole { "this call" } else { "procedure" });
            vec![
                ("↑↓", "hop"),
                ("Enter", "read"),
                ("z", if app.folded { "unfold" } else { "fold" }),
                toggle,
                ("Esc", "back"),
                ("y", "copy"),
                ("Y", "as curl"),
            ]
        }
        (None, None, Screen::Traffic) => {
            let mut hints = vec![("↑↓", "select"), ("Enter", "ladder"), ("/", "filter")];
            hints.extend((!app.traffic.filter().is_empty()).then_some(("Esc", "unfilter")));
            hints.extend((!app.traffic.follows() && app.connection == Connection::Live).then_some(("f", "follow")));
            let other = if app.traffic.scope() == Scope::Calls { "hops" } else { "calls" };
            hints.extend([("e", "errors"), ("v", other), ("w", "procedure"), ("y", "copy")]);
            hints
        }
        (None, None, Screen::Bindings) => vec![("↑↓", "select"), ("Enter", "its traffic")],
        (None, None, Screen::Registry) => vec![("←→", "NRF"), ("Tab", "panel"), ("↑↓", "select"), ("Enter", "profile")],
        (None, None, Screen::Roaming) => {
            vec![("←→", "message"), ("Tab", "panel"), ("Enter", "ladder"), ("f", "follow")]
        }
        (None, None, _) => node_hints(app),
    };
    if app.while_paused.is_some() {
        hints.insert(0, ("Space", "resume"));
    }
    if app.connection == Connection::Live {
        hints.extend(
            [("t", "traffic"), ("u", "UE")].into_iter().filter(|hint| !hints.contains(hint)).collect::<Vec<_>>(),
        );
        hints.extend(app.while_paused.is_none().then_some(("Space", "pause")));
    }
    hints
}

fn node_hints(app: &App) -> Vec<Hint> {
    let Some(node) = app.selected_node() else { return Vec::new() };
    let mut hints = vec![(if app.screen == Screen::Overview { "←↑↓→" } else { "↑↓" }, "node")];
    hints.extend((!node.report.faults.is_empty()).then_some(("m", "mend")));
    hints.extend(node.is("IPX").then_some(("i", "tamper")));
    match node.report.state {
        NodeState::External => hints.push(("Enter", "messages")),
        NodeState::Stopped => hints.extend([("s", "start"), ("Enter", "messages")]),
        _ => {
            hints.extend([("s", "stop"), ("d", "slow"), ("c", "capacity"), ("t", "traffic"), ("u", "UE")]);
            hints.extend([("Enter", "messages"), ("x", "kill"), ("r", "reject")]);
        }
    }
    hints
}

fn notice(app: &App, area: Rect) -> Vec<Text> {
    let text = match &app.notice {
        Some(Notice::Working(text)) => warn(format!(" ◐ {text}…")),
        Some(Notice::Done(text)) => good(format!(" ✓ {text}")),
        Some(Notice::Failed(text)) => bad(format!(" ✕ {text}")),
        None => return Vec::new(),
    };
    text.plain(" ").wrap(usize::from(area.width).saturating_sub(2), 3).into_iter().take(3).collect()
}

pub(super) fn draw(canvas: &mut Canvas<'_>, area: Rect) {
    let app = canvas.app;
    // A notice lies over the bottom border, so that nothing moves when it comes and goes.
    let notice = notice(app, area);
    let height = rows(notice.len());
    canvas.lines(Rect::new(area.x + 1, area.y.saturating_sub(height), area.width - 2, height), notice);

    let always: &[Hint] = if app.overlay.is_none() { &[("?", "help"), ("q", "quit")] } else { &[] };
    let (left, right) = split_left(row(area, 0), area.width - if always.is_empty() { 0 } else { 16 });
    for (mut line, hints) in [(left, hints(app)), (right, always.to_vec())] {
        for (key, meaning) in hints {
            let label = accent(format!(" {key}")).dim(format!(" {meaning} "));
            if label.width() > usize::from(line.width) {
                break;
            }
            let (place, rest) = split_left(line, rows(label.width()));
            canvas.put(place, label);
            if let Some(action) = code(key).and_then(keys::of_key) {
                canvas.target(place, action);
            }
            line = rest;
        }
    }
}

/// The key that a click on a hint stands for.
fn code(key: &str) -> Option<KeyCode> {
    match key {
        "Enter" => Some(KeyCode::Enter),
        "Esc" => Some(KeyCode::Esc),
        "Tab" => Some(KeyCode::Tab),
        "Space" => Some(KeyCode::Char(' ')),
        _ => key.parse().ok().map(KeyCode::Char),
    }
}
