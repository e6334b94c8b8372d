//! Drawing: a function of the [`App`], with a file for each panel.

mod bindings;
mod call;
mod canvas;
mod footer;
mod header;
mod help;
mod lesson;
mod marks;
mod overlay;
mod overload;
mod overview;
mod priorities;
mod registry;
mod roaming;
mod table;
#[cfg(test)]
mod tests;
mod traffic;

use canvas::{Canvas, split_top};
use lab_api::text;
use ratatui::{buffer::Buffer, layout::Rect};

use crate::app::{App, Connection, Geometry, Screen};

const MIN_SIZE: (u16, u16) = (60, 16);

pub(crate) fn draw(app: &App, geometry: &mut Geometry, buffer: &mut Buffer) {
    geometry.targets.clear();
    let area = buffer.area;
    let canvas = &mut Canvas { app, geometry, buffer };
    if area.width < MIN_SIZE.0 || area.height < MIN_SIZE.1 {
        canvas.placeholder(area, &format!("The dashboard needs {}×{} or more. q quits.", MIN_SIZE.0, MIN_SIZE.1));
    } else {
        let rest = header::draw(canvas, area);
        let (rest, footer) = split_top(rest, rest.height - 1);
        let body = lesson::draw(canvas, rest);
        screen(canvas, body);
        canvas.highlight_words(body, app.highlights());
        overlay::draw(canvas, rest);
        footer::draw(canvas, footer);
    }
    if app.look.ascii {
        for cell in buffer.content.iter_mut().filter(|cell| !cell.symbol().is_ascii()) {
            cell.set_char(cell.symbol().chars().next().map_or(' ', text::ascii));
        }
    }
}

fn screen(canvas: &mut Canvas<'_>, area: Rect) {
    let app = canvas.app;
    let is_replay = matches!(app.connection, Connection::Replay(_));
    match (&app.call, app.screen) {
        (Some(call), _) => call::draw(canvas, area, call),
        (None, Screen::Traffic) => traffic::draw(canvas, area),
        (None, Screen::Roaming) => roaming::draw(canvas, area),
        _ if is_replay && app.model.lab.status.nodes.is_empty() => canvas.placeholder(
            area,
            "This screen shows a running lab, and a recording holds only messages. Press 2 for them, or 7 for N32.",
        ),
        _ if app.model.lab.status.nodes.is_empty() => canvas.placeholder(area, "Waiting for the lab…"),
        (None, Screen::Overview) => overview::draw(canvas, area),
        (None, Screen::Priorities) => priorities::draw(canvas, area),
        (None, Screen::Overload) => overload::draw(canvas, area),
        (None, Screen::Bindings) => bindings::draw(canvas, area),
        (None, Screen::Registry) => registry::draw(canvas, area),
    }
}
