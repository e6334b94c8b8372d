//! One node on the map.

use lab_api::{
    admin::NodeState,
    ladder::split_name,
    text::{Text, Tone, bad, dim, plain, strong, units, warn},
};
use ratatui::layout::{Margin, Rect};

use crate::{
    app::{Action, Pane},
    state::Node,
    view::{
        canvas::{Canvas, row, rows},
        marks,
    },
};

/// A node's name inside its network's box.
fn local_name<'a>(canvas: &Canvas<'_>, node: Node<'a>) -> &'a str {
    let name = node.report.name.as_str();
    let networks = canvas.app.model.lab.status.plmns.iter();
    let local = networks.filter_map(|plmn| name.strip_prefix(&plmn.name)?.strip_prefix('-')).next();
    local.unwrap_or(if node.is("IPX") { split_name(name).1 } else { name })
}

fn title(canvas: &Canvas<'_>, node: Node<'_>, width: usize) -> Text {
    marks::sign(node).plain(" ").then(strong(local_name(canvas, node)).squeeze(width.saturating_sub(2)))
}

fn rate(node: Node<'_>) -> Text {
    let rate = units::rate(node.rates.received);
    marks::absence(node).unwrap_or_else(|| if node.rates.received > 0.0 { plain(rate) } else { dim(rate) })
}

fn has_load(node: Node<'_>) -> bool {
    node.report.state == NodeState::Up
}

/// Makes a node clickable, and marks its title if it is the selected one.
fn finish(canvas: &mut Canvas<'_>, node: Node<'_>, area: Rect, title: Rect) {
    canvas.target(area, Action::Select(Pane::Nodes, node.index));
    if canvas.app.cursor(Pane::Nodes) == node.index {
        canvas.invert(title);
    }
}

/// A box of four rows, or of five with the recent rate.
pub(super) fn boxed(canvas: &mut Canvas<'_>, area: Rect, node: Node<'_>) {
    let tone = match node.report.state {
        NodeState::Stopped | NodeState::Unreachable => Tone::Bad,
        _ if node.is_overloaded() => Tone::Bad,
        _ if !node.report.faults.is_empty() => Tone::Warn,
        _ if canvas.app.cursor(Pane::Nodes) == node.index => Tone::Accent,
        _ => Tone::Faint,
    };
    canvas.clear(area);
    canvas.border(area, tone);
    let edges = area.inner(Margin::new(1, 0));
    let inside = area.inner(Margin::new(if area.width >= 14 { 2 } else { 1 }, 1));
    let width = usize::from(inside.width);
    let title = title(canvas, node, edges.width.into());
    let spaced =
        |text: Text| if text.width() + 2 <= edges.width.into() { plain(" ").then(text).plain(" ") } else { text };
    let title = spaced(title);
    let title_place = Rect { width: rows(title.width()), ..row(edges, 0) };
    canvas.put(edges, title);

    canvas.put_right(inside, rate(node));
    let errors = bad(format!("✕{}", units::amount(node.rates.errors)));
    if node.rates.errors > 0.0 && errors.width() + rate(node).width() < width {
        canvas.put(inside, errors);
    }
    if has_load(node) {
        canvas.put(row(inside, usize::from(inside.height) - 1), marks::load(node.report.load.load, width));
    }
    if inside.height > 2 {
        let served: Vec<_> = node.history.iter().rev().take(width).rev().map(|&(offered, _)| offered).collect();
        canvas.put(row(inside, 1), marks::spark(&served, marks::ceiling(&served, width), width, (0, 1), Tone::Accent));
    }
    if let Some(flag) = marks::flag(node) {
        canvas.put_centred(row(edges, usize::from(area.height) - 1), spaced(flag));
    }
    finish(canvas, node, area, title_place);
}

/// Three rows with no box: name, rate, and load or what is wrong. In two rows, what is wrong replaces the rate.
pub(super) fn bare(canvas: &mut Canvas<'_>, area: Rect, node: Node<'_>) {
    let title = title(canvas, node, area.width.into());
    let indent = area.width.saturating_sub(rows(title.width())) / 2;
    let title_place = Rect { x: area.x + indent, width: rows(title.width()), ..row(area, 0) };
    canvas.put(title_place, title);
    canvas.put_centred(row(area, 1), marks::flag(node).filter(|_| area.height < 3).unwrap_or_else(|| rate(node)));
    let load = has_load(node).then(|| match (node.report.load.load, area.width) {
        (load, 10..) => marks::load(load, usize::from(area.width) - 2),
        (load @ 70.., _) => warn(format!("{load}%")),
        (load, _) => dim(format!("{load}%")),
    });
    canvas.put_centred(row(area, 2), marks::flag(node).or(load).unwrap_or_default());
    finish(canvas, node, area, title_place);
}

/// One row, for a network with more nodes than its map has room for.
pub(super) fn line(canvas: &mut Canvas<'_>, area: Rect, node: Node<'_>) {
    let name = usize::from(area.width / 3).clamp(8, 16);
    let rest = usize::from(area.width).saturating_sub(name + 8);
    let load = has_load(node).then(|| marks::load(node.report.load.load, rest.min(14)));
    let last = marks::flag(node).or(load).unwrap_or_default();
    let line = title(canvas, node, name).pad(name).then(rate(node).align_right(7));
    // A narrow column has no room for more, and the sign says whether something is wrong.
    canvas.put(area, if rest >= 4 { line.plain(" ").then(last) } else { line });
    finish(canvas, node, area, Rect { width: area.width.min(name as u16), ..area });
}
