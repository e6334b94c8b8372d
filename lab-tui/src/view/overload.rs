//! Screen 4: capacity, load and queues, and the LCI and OCI that nodes exchange (6.3, 6.4).

use lab_api::{
    admin::ControlInfo,
    text::{Text, Tone, accent, bad, dim, plain, strong, units, warn},
};
use ratatui::layout::Rect;

use super::{
    canvas::{Canvas, row, rows, split_left, split_top},
    marks,
    table::{Table, number, text},
};
use crate::{app::Pane, state::Node};

pub(super) fn draw(canvas: &mut Canvas<'_>, area: Rect) {
    let wanted = rows(canvas.app.model.lab.status.nodes.len() + 3);
    let (top, bottom) = split_top(area, wanted.min(area.height * if area.height >= 32 { 13 } else { 11 } / 20));
    nodes(canvas, top);
    let Some(node) = canvas.app.selected_node() else { return };
    let (left, right) = split_left(bottom, bottom.width / 2);
    history(canvas, left, node);
    controls(canvas, right, node);
}

fn countdown(oci: &ControlInfo) -> String {
    oci.remaining_ms.map_or_else(String::new, |ms| format!(" {}", units::span(ms.div_ceil(1_000))))
}

fn strongest(ocis: &[ControlInfo], tone: Tone) -> Text {
    let oci = ocis.iter().filter(|oci| oci.metric > 0).max_by_key(|oci| oci.metric);
    oci.map_or_else(|| dim("–"), |oci| Text::of(tone, format!("{}%", oci.metric)).dim(countdown(oci)))
}

fn nodes(canvas: &mut Canvas<'_>, area: Rect) {
    let inside = canvas.pane(area, Pane::Nodes, strong("Nodes").dim("  requests a second"));
    let nodes: Vec<_> = canvas.app.model.lab.nodes().collect();
    let columns = [
        text("", marks::name_width(canvas) + 2),
        number("cap./s", 6),
        number("offered", 7).optional(1),
        number("served", 6).optional(2),
        number("load", 8).up_to(44),
        number("queue", 5),
        number("wait", 7).optional(3),
        number("OCI sent", 8),
        number("OCI held", 8),
        number("diverted", 8),
        number("throttled", 9),
    ];
    let table = Table::new(&columns, inside);
    canvas.list(inside, Pane::Nodes, &table, nodes.len(), |at| {
        let node = nodes[at];
        let load = &nodes[at].report.load;
        let queue = nodes[at].rates.queue();
        vec![
            marks::named(node),
            load.capacity.map_or_else(|| dim("–"), |rate| plain(units::amount(rate.into()))),
            marks::amount(queue.offered, Tone::Plain),
            marks::amount(node.rates.passed(node.report), Tone::Plain),
            marks::absence(node).unwrap_or_else(|| marks::load(load.load, table.width_of(4))),
            marks::amount(load.queued as f64, Tone::Warn),
            if load.queue_delay_us == 0 { dim("–") } else { plain(units::duration(load.queue_delay_us)) },
            strongest(&load.oci_sent, Tone::Bad),
            strongest(&load.oci_held, Tone::Warn),
            marks::percent(node.rates.diverted, Tone::Warn),
            marks::percent(node.rates.throttled, Tone::Bad),
        ]
    });
}

/// A column for each second: what was served, and above it what was offered and not served.
fn history(canvas: &mut Canvas<'_>, area: Rect, node: Node<'_>) {
    let queue = node.rates.queue();
    let refused = if node.rates.throttled > 0.0 { " ▒ throttled" } else { " ▒ shed" };
    let title = plain("offered ").strong(units::amount(queue.offered)).good(" █ served ");
    let inside = canvas.panel(area, title.strong(units::amount(node.rates.passed(node.report))).bad(refused));
    let (axis, plot) = split_left(inside, 5);
    let width = usize::from(plot.width);
    let height = usize::from(plot.height);
    let (offered, served): (Vec<f64>, Vec<f64>) = node.history.iter().rev().take(width).rev().copied().unzip();
    let capacity = node.report.load.capacity.map(f64::from);
    let peak = marks::peak(&offered, width).max(marks::peak(&served, width)).max(1.0);
    // A capacity far above the traffic would flatten the chart, so it is left off the scale.
    let top = capacity.filter(|&capacity| capacity < peak * 4.0).map_or(peak, |capacity| peak.max(capacity));
    let level_of = |rate: f64| (rate / top * height as f64).ceil() as usize;
    for level in 0..height {
        let is_capacity = capacity.is_some_and(|capacity| level_of(capacity) == level + 1);
        let solid = marks::spark(&served, top, width, (level, height), Tone::Good).to_string();
        let excess = offered.iter().zip(&served).map(|(&offered, &served)| {
            offered > served * 1.1 && level_of(offered) > level && (served / top * height as f64) < level as f64 + 0.5
        });
        let excess = std::iter::repeat_n(false, width - offered.len()).chain(excess);
        let cells = solid.chars().zip(excess).map(|(c, excess)| match c {
            _ if excess => ('▒', Tone::Bad),
            ' ' if is_capacity => ('╌', Tone::Warn),
            c => (c, Tone::Good),
        });
        canvas.put(row(plot, height - 1 - level), cells.collect());
        let label = match capacity {
            Some(capacity) if is_capacity => warn(units::amount(capacity)),
            _ if level + 1 == height => dim(units::amount(top)),
            _ if level == 0 => dim(0),
            _ => continue,
        };
        canvas.put(row(axis, height - 1 - level), label.align_right(4));
    }
    let bottom = row(Rect { height: area.height, y: area.y, ..plot }, usize::from(area.height).saturating_sub(1));
    canvas.put(bottom, dim(format!(" {width}s ago ")));
    canvas.put_right(bottom, dim(" now "));
}

fn controls(canvas: &mut Canvas<'_>, area: Rect, node: Node<'_>) {
    let inside = canvas.pane(area, Pane::Controls, strong(&node.report.name).dim("  OCI and LCI"));
    let load = &node.report.load;
    let kinds = [
        (bad("sends OCI"), &load.oci_sent, true),
        (warn("holds OCI"), &load.oci_held, true),
        (accent("sends LCI"), &load.lci_sent, false),
        (plain("holds LCI"), &load.lci_held, false),
    ];
    if kinds.iter().all(|(_, infos, _)| infos.is_empty()) {
        return canvas.empty(inside, Pane::Controls, "It sends and holds none. c cuts its capacity.");
    }
    let columns = [
        text("", 9),
        text("about", marks::name_width(canvas)),
        text("says", if inside.width >= 50 { 12 } else { 9 }).up_to(18),
        text("scope", 11).up_to(70).optional(1),
    ];
    let table = Table::new(&columns, inside);
    let is_roomy = table.width_of(2) >= 12;
    let scope = table.width_of(3);
    let rows = kinds.iter().flat_map(|(kind, infos, is_oci)| {
        infos.iter().map(move |info| {
            let says = match (is_oci, is_roomy) {
                (true, _) if info.metric == 0 => dim("ended"),
                (true, true) => strong(format!("cut {}%", info.metric)).dim(countdown(info)),
                (true, false) => strong(format!("−{}%", info.metric)).dim(countdown(info)),
                (false, _) => plain(format!("load {}%", info.metric)),
            };
            vec![kind.clone(), plain(&info.about), says, dim(&info.scope).fit(scope)]
        })
    });
    canvas.sheet(inside, Pane::Controls, &table, rows);
}
