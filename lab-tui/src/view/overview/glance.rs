//! Priorities, overload and bindings, each in a few lines.

use std::{collections::BTreeMap, ops::RangeInclusive};

use lab_api::text::{Text, bad, dim, good, plain, strong, units, warn};
use ratatui::layout::Rect;

use crate::{
    app::{Action, Screen},
    state::{Lab, Node, QueueRates},
    view::{
        bindings::{moves, short},
        canvas::{Canvas, row},
        marks,
    },
};

const BANDS: [(&str, RangeInclusive<u8>); 4] =
    [("MPS", 0..=5), ("emergency", 6..=17), ("release", 18..=20), ("ordinary", 21..=31)];
const SCREENS: [Screen; 3] = [Screen::Priorities, Screen::Overload, Screen::Bindings];

pub(super) fn panels(canvas: &mut Canvas<'_>, areas: [Rect; 3]) {
    let lab = &canvas.app.model.lab;
    let name = marks::name_width(canvas);
    for (screen, area) in SCREENS.into_iter().zip(areas) {
        let width = usize::from(area.width).saturating_sub(4);
        let (summary, lines) = match screen {
            Screen::Priorities => (shedding(lab), bands(lab, width)),
            Screen::Overload => (overloaded(lab), busiest(lab, name, width)),
            _ => (moves(lab), bound(lab, width)),
        };
        let inside = canvas.panel(area, strong(screen).plain(" ").then(summary));
        canvas.lines(inside, lines);
        canvas.target(area, Action::Show(screen));
    }
}

/// A line for each.
pub(super) fn strip(canvas: &mut Canvas<'_>, area: Rect) {
    let lab = &canvas.app.model.lab;
    let inside = canvas.panel(area, strong("At a glance"));
    let bindings = plain(format!("{} shown, ", lab.bindings().len())).then(moves(lab));
    for (at, (screen, summary)) in SCREENS.into_iter().zip([shedding(lab), overloaded(lab), bindings]).enumerate() {
        canvas.put(row(inside, at), dim(screen.to_string().to_lowercase()).pad(11).then(summary));
        canvas.target(row(inside, at), Action::Show(screen));
    }
}

fn shedding(lab: &Lab) -> Text {
    match lab.priorities().into_iter().find(|(_, queue)| queue.shed > 0.0) {
        Some((priority, _)) => bad(format!("shedding from priority {priority}")),
        None => good("all served"),
    }
}

fn bands(lab: &Lab, width: usize) -> Vec<Text> {
    let priorities = lab.priorities();
    let bands = BANDS.map(|(label, range)| (label, QueueRates::total(priorities.range(range).map(|(_, it)| it))));
    let most = bands.iter().map(|(_, queue)| queue.served + queue.shed).fold(0.0, f64::max);
    let room = width.saturating_sub(26);
    let line = |(label, queue): &(&str, QueueRates)| {
        let shed = if queue.shed > 0.0 { bad(units::percent(queue.shed_share()) + " shed") } else { plain("") };
        let rate = if queue.offered > 0.0 { plain(units::rate(queue.offered)) } else { dim("0/s") };
        let bar = marks::queue_bar(queue, most, room).pad(room);
        dim(label).pad(9).then(rate.align_right(6)).plain(" ").then(bar).then(shed.align_right(10))
    };
    bands.iter().map(line).collect()
}

fn overloaded(lab: &Lab) -> Text {
    let nodes: Vec<_> = lab.nodes().filter(Node::is_overloaded).collect();
    match nodes.as_slice() {
        [] => good("none"),
        [node] => bad(&node.report.name),
        nodes => bad(units::count(nodes.len(), "node")),
    }
}

fn busiest(lab: &Lab, name: usize, width: usize) -> Vec<Text> {
    let backing_off = |node: &Node<'_>| node.rates.diverted + node.rates.throttled > 0.0;
    let mut nodes: Vec<_> = lab.nodes().collect();
    nodes.sort_by_key(|node| std::cmp::Reverse((node.is_overloaded(), backing_off(node), node.report.load.load)));
    let line = |node: Node<'_>| {
        let remark = match (node.rates.throttled, node.rates.diverted) {
            _ if node.is_overloaded() => marks::flag(node).unwrap_or_default(),
            (0.0, 0.0) => marks::flag(node).unwrap_or_default(),
            (0.0, diverted) => warn(format!("diverts {}", units::percent(diverted))),
            (throttled, _) => bad(format!("drops {}", units::percent(throttled))),
        };
        let load = marks::load(node.report.load.load, width.saturating_sub(name + 13));
        plain(&node.report.name).squeeze(name).pad(name + 1).then(load).plain(" ").then(remark)
    };
    nodes.into_iter().map(line).collect()
}

/// Moves, and then where the rest are served, most first.
fn bound(lab: &Lab, width: usize) -> Vec<Text> {
    let mut counts = BTreeMap::<_, usize>::new();
    for (_, binding) in lab.bindings() {
        *counts.entry((binding.moved_from.as_deref(), binding.node.as_str())).or_default() += 1;
    }
    let mut counts: Vec<_> = counts.into_iter().collect();
    counts.sort_by_key(|&((moved_from, _), count)| std::cmp::Reverse((moved_from.is_some(), count)));
    let lines = counts.into_iter().map(|((moved_from, node), count)| match moved_from {
        Some(before) => warn(format!("{count:>3} moved {before} → {}", short(node, before))),
        None => plain(format!("{count:>3}")).dim(" served by ").plain(node),
    });
    let lines: Vec<_> = lines.map(|line| line.fit(width)).collect();
    if lines.is_empty() { vec![dim("none held yet")] } else { lines }
}
