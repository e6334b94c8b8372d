//! Screen 3: what each node serves and sheds, by message priority (6.8).

use std::collections::BTreeMap;

use lab_api::{
    ids::Priority,
    naming::priority_meaning,
    text::{Text, Tone, dim, plain, strong},
};
use ratatui::layout::Rect;

use super::{
    canvas::{Canvas, split_left, split_top},
    marks,
    table::{Table, number, text},
};
use crate::{app::Pane, state::QueueRates};

pub(super) fn draw(canvas: &mut Canvas<'_>, area: Rect) {
    let app = canvas.app;
    let width = marks::name_width(canvas) as u16 + if area.width >= 110 { 26 } else { 12 };
    let (left, right) = split_left(area, width + if area.width >= 200 { 30 } else { 0 });
    nodes(canvas, left);

    let (top, bottom) = match app.focus {
        _ if right.height >= 28 => split_top(right, right.height / 2),
        Pane::LabPriorities => split_top(right, 0),
        _ => split_top(right, if right.height >= 20 { right.height * 3 / 5 } else { right.height }),
    };
    if let Some(node) = app.selected_node() {
        let capacity = node.report.load.capacity.map_or_else(String::new, |rate| format!(", capacity {rate}/s"));
        let title = strong(&node.report.name).dim(format!("  requests a second{capacity}"));
        by_priority(canvas, top, Pane::NodePriorities, title, &node.rates.priorities);
    }
    let title = strong("All nodes").dim("  0 is the most urgent, 24 the default");
    by_priority(canvas, bottom, Pane::LabPriorities, title, &app.model.lab.priorities());
}

fn nodes(canvas: &mut Canvas<'_>, area: Rect) {
    let inside = canvas.pane(area, Pane::Nodes, strong("Nodes"));
    let nodes: Vec<_> = canvas.app.model.lab.nodes().map(|node| (node, node.rates.queue())).collect();
    let columns = [
        text("", marks::name_width(canvas) + 2),
        number("offered", 7).optional(1),
        number("queue", 5).optional(2),
        number("shed", 5),
        text("", 20).up_to(40).optional(3),
    ];
    let table = Table::new(&columns, inside);
    let most = nodes.iter().map(|(_, queue)| queue.offered).fold(0.0, f64::max);
    canvas.list(inside, Pane::Nodes, &table, nodes.len(), |at| {
        let (node, queue) = &nodes[at];
        vec![
            marks::named(*node),
            marks::amount(queue.offered, Tone::Plain),
            marks::amount(queue.queued as f64, Tone::Warn),
            marks::percent(queue.shed_share(), Tone::Bad),
            marks::queue_bar(queue, most, table.width_of(4)),
        ]
    });
}

/// A row for each priority. If there are more than `room`, the most urgent share rows, since it is
/// among the least urgent that shedding begins.
fn bands(rows: &BTreeMap<u8, QueueRates>, room: usize) -> Vec<((u8, u8), QueueRates)> {
    let mut bands: Vec<_> = rows.iter().map(|(&priority, queue)| ((priority, priority), queue.clone())).collect();
    while bands.len() > room
        && let Some(at) = bands.windows(2).position(|pair| pair[0].0.0 / 8 == pair[1].0.0 / 8)
    {
        let ((_, last), queue) = bands.remove(at + 1);
        bands[at].0.1 = last;
        bands[at].1.add(&queue);
    }
    bands
}

fn by_priority(canvas: &mut Canvas<'_>, area: Rect, pane: Pane, title: Text, rows: &BTreeMap<u8, QueueRates>) {
    let inside = canvas.pane(area, pane, title);
    if rows.is_empty() {
        return canvas.empty(inside, pane, "No request has arrived yet.");
    }
    let columns = [
        text("priority", 14),
        number("offered", 7),
        number("served", 6),
        number("queued", 6).optional(1),
        number("shed", 5),
        number("share", 5).optional(2),
        number("p50", 8).optional(3),
        number("p95", 8).optional(1),
        text("■ served  × shed", 16).up_to(90).optional(1),
    ];
    let mut table = Table::new(&columns, inside);
    if table.width_of(8) == 0 {
        table = Table::new(&[&columns[..8], &[text("", 4).up_to(16).optional(1)]].concat(), inside);
    }
    let bands = bands(rows, usize::from(inside.height).saturating_sub(2));
    let most = bands.iter().map(|(_, queue)| queue.served + queue.shed).fold(0.0, f64::max);
    let total = QueueRates::total(rows.values());
    let cells = |label: Text, queue: &QueueRates, bar: Text| {
        vec![
            label,
            marks::amount(queue.offered, Tone::Plain),
            marks::amount(queue.served, Tone::Good),
            marks::amount(queue.queued as f64, Tone::Warn),
            marks::amount(queue.shed, Tone::Bad),
            marks::percent(queue.shed_share(), Tone::Bad),
            marks::latency(&queue.latency, 0.5),
            marks::latency(&queue.latency, 0.95),
            bar,
        ]
    };
    let each = bands.iter().map(|((first, last), queue)| {
        let label = if first == last { first.to_string() } else { format!("{first}–{last}") };
        let meaning = |priority: &u8| Priority::new(*priority).map_or("", priority_meaning);
        let is_one_kind = meaning(first) == meaning(last);
        let label = format!("{label:>2} {}", if is_one_kind { meaning(first) } else { "" });
        let label = if queue.offered > 0.0 { strong(label) } else { dim(label) };
        cells(label, queue, marks::queue_bar(queue, most, table.width_of(8)))
    });
    canvas.sheet(inside, pane, &table, each.chain([cells(plain("all"), &total, Text::default())]));
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_urgent_share_rows_so_that_the_least_urgent_stay_in_view() {
        let rows =
            [0, 2, 5, 9, 11, 24, 26].map(|priority| (priority, QueueRates { offered: 1.0, ..QueueRates::default() }));
        let shown: Vec<_> = bands(&rows.into(), 4).into_iter().map(|(range, queue)| (range, queue.offered)).collect();
        assert_eq!(shown, [((0, 5), 3.0), ((9, 11), 2.0), ((24, 24), 1.0), ((26, 26), 1.0)]);
    }
}
