//! The top line: the screens, and how the lab is reached.

use lab_api::text::{Text, accent, bad, dim, good, plain, strong, units, warn};
use ratatui::layout::Rect;

use super::canvas::{Canvas, rows, split_left, split_top};
use crate::app::{Action, Connection, Screen};

/// Returns the area that is left.
pub(super) fn draw(canvas: &mut Canvas<'_>, area: Rect) -> Rect {
    let app = canvas.app;
    let (mut line, rest) = split_top(area, 1);
    let state = match &app.connection {
        _ if app.while_paused.is_some() => warn("paused"),
        Connection::Live => good("● live"),
        Connection::Connecting => warn("◐ …"),
        Connection::Lost(_) => bad("✕ lost"),
        Connection::Replay(_) => accent("replay"),
    };
    let roomy = area.width >= 104;
    if roomy {
        canvas.put(line, strong(" sbi").accent("lab"));
        line = split_left(line, 9).1;
    }
    for (index, screen) in Screen::ALL.into_iter().enumerate() {
        let is_open = screen == app.screen;
        let name = if area.width >= 80 || is_open { screen.to_string() } else { screen.to_string()[..3].to_owned() };
        let space = if roomy { " " } else { "" };
        let label = accent(format!("{space}{}{space}", index + 1)).plain(name).plain(" ");
        let (place, after) = split_left(line, rows(label.width()));
        canvas.put(place, label);
        canvas.target(place, Action::Show(screen));
        if is_open {
            canvas.invert(Rect { width: place.width - u16::from(!roomy), ..place });
        }
        line = after;
    }
    let status = &app.model.lab.status;
    let extras = match &app.connection {
        Connection::Replay(title) => vec![plain(title).squeeze(24)],
        _ if status.nodes.is_empty() => Vec::new(),
        _ => vec![
            dim("UEs ").plain(units::rate(status.traffic.rate)),
            dim(format!("{} procedures, {} failed", status.traffic.started, status.traffic.failed)),
            dim(format!("{} UTC", &units::clock(status.at_us)[..8])),
        ],
    };
    let state = extras.into_iter().fold(state, |shown: Text, extra| {
        let fits = shown.width() + extra.width() + 4 <= usize::from(line.width);
        if fits { extra.plain("  ").then(shown) } else { shown }
    });
    canvas.put_right(line, state.plain(if roomy { " " } else { "" }));

    let Connection::Lost(cause) = &app.connection else { return rest };
    let lines = bad(format!(" {cause}")).dim("  Trying again…").wrap(area.width.into(), 1);
    let (banner, rest) = split_top(rest, rows(lines.len()).min(3));
    canvas.lines(banner, lines);
    rest
}
