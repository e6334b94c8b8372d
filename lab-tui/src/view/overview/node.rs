//! The selected node: who it is, what ails it, and whom it talks to.

use lab_api::text::{Text, bad, dim, plain, units, warn};
use ratatui::layout::Rect;

use crate::{
    connection::describe,
    view::{canvas::Canvas, marks},
};

pub(super) fn draw(canvas: &mut Canvas<'_>, area: Rect) {
    let Some(node) = canvas.app.selected_node() else { return };
    let report = node.report;
    let rates = node.rates;
    let model = report.model.as_ref().map_or_else(String::new, |model| format!(", Model {model}"));
    let inside = canvas
        .panel(area, marks::sign(node).plain(" ").strong(&report.name).dim(format!("  {}{model}", report.nf_type)));

    let mut lines: Vec<Text> = marks::absence(node).into_iter().collect();
    lines.extend(
        report.failure.iter().flat_map(|cause| bad(format!("! {cause}")).wrap(usize::from(inside.width).max(20), 2)),
    );
    lines.extend(report.faults.iter().map(|fault| warn(format!("! {}", describe(fault)))));
    let counts = report.counts.iter().filter(|&(_, &count)| count > 0);
    let counts: Vec<_> =
        counts.map(|(kind, count)| format!("{} {}", units::amount(*count as f64), kind.replace('_', " "))).collect();
    if !counts.is_empty() {
        lines.extend(plain(counts.join(", ")).wrap(usize::from(inside.width).max(20), 0));
    }
    let out = rates.links.iter().map(|link| ("to   ", link.to.as_str(), link));
    let senders = canvas.app.model.lab.nodes().flat_map(|other| other.rates.links.iter().map(move |it| (other, it)));
    let inward =
        senders.filter(|(_, link)| link.to == report.name).map(|(other, it)| ("from ", other.report.name.as_str(), it));
    let mut links: Vec<_> = out.chain(inward).filter(|(.., link)| link.requests > 0.0).collect();
    links.sort_by(|a, b| b.2.requests.total_cmp(&a.2.requests));
    let name = marks::name_width(canvas);
    lines.extend(links.into_iter().map(|(way, peer, link)| {
        let errors = if link.errors > 0.0 { format!("  ✕ {}", units::rate(link.errors)) } else { String::new() };
        dim(way)
            .then(plain(peer).squeeze(name).pad(name))
            .then(plain(units::rate(link.requests)).align_right(7))
            .bad(errors)
    }));
    lines.push(
        dim("p50 ").then(marks::latency(&rates.latency, 0.5)).dim("  p95 ").then(marks::latency(&rates.latency, 0.95)),
    );
    lines.extend(
        [Some(&report.api_root), report.set.as_ref(), Some(&report.instance_id)].into_iter().flatten().map(dim),
    );
    canvas.lines(inside, lines);
}
