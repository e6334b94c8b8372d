//! Screen 1: the whole lab at a glance.

mod card;
mod feed;
mod glance;
mod history;
mod map;
mod network;
mod node;

use lab_api::text::strong;
use ratatui::layout::Rect;

use super::{
    canvas::{Canvas, split_left, split_top},
    traffic,
};
use crate::state::Scope;

fn thirds(area: Rect) -> [Rect; 3] {
    let (first, rest) = split_left(area, area.width / 3);
    let (second, third) = split_left(rest, rest.width / 2);
    [first, second, third]
}

pub(super) fn draw(canvas: &mut Canvas<'_>, area: Rect) {
    let rest = map::draw(canvas, area);
    if rest.height >= 16 && rest.width >= 110 {
        let is_tall = rest.height >= 36;
        let (charts, rest) = split_top(rest, if is_tall { 9 } else { 5 });
        history::charts(canvas, thirds(charts));
        let (glances, rest) = split_top(rest, if is_tall { 9 } else { 6 });
        glance::panels(canvas, thirds(glances));
        let (middle, bottom) = split_top(rest, if is_tall { rest.height / 2 } else { rest.height });
        let (left, right) = split_left(middle, thirds(middle)[2].x - middle.x);
        feed::draw(canvas, left);
        node::draw(canvas, right);
        latest_calls(canvas, bottom);
    } else {
        let (strip, rest) = split_top(rest, if rest.height >= 5 { 5 } else { 0 });
        let (left, right) = split_left(strip, strip.width * 9 / 20);
        history::strip(canvas, left);
        glance::strip(canvas, right);
        let (events, selected) = split_top(rest, if rest.height >= 12 { rest.height / 2 } else { rest.height });
        feed::draw(canvas, events);
        node::draw(canvas, selected);
    }
}

fn latest_calls(canvas: &mut Canvas<'_>, area: Rect) {
    let inside = canvas.panel(area, strong("Latest calls").dim("  2 opens them"));
    let table = traffic::table(canvas, inside);
    let hops = &canvas.app.model.hops;
    let calls = hops.numbers().rev().filter_map(|number| hops.get(number)).filter(|hop| Scope::Calls.includes(hop));
    let lines = calls.map(|hop| table.line(traffic::cells(&table, hop, Scope::Calls, hops)));
    canvas.lines(inside, std::iter::once(table.heading()).chain(lines));
}
