//! Screen 5: which instance each resource is bound to, and which have moved (6.12).

use lab_api::{
    admin::BindingReport,
    text::{self, Text, Tone, accent, dim, plain, strong, units, warn},
};
use ratatui::layout::Rect;

use super::{
    canvas::{Canvas, split_top},
    marks,
    table::{Table, number, text},
};
use crate::{app::Pane, state::Lab};

/// How many resources have moved, in the whole lab.
pub(super) fn moves(lab: &Lab) -> Text {
    let moves = lab.status.nodes.iter().map(|node| node.binding_moves as usize).sum();
    Text::of(if moves == 0 { Tone::Dim } else { Tone::Warn }, units::count(moves, "move"))
}

pub(super) fn draw(canvas: &mut Canvas<'_>, area: Rect) {
    let lab = &canvas.app.model.lab;
    let bindings = lab.bindings();
    let (list, below) = split_top(area, area.height.saturating_sub(if area.width >= 110 { 5 } else { 6 }));
    let title = strong("Bindings").dim(format!("  the {} last used, ", bindings.len())).then(moves(lab));
    let inside = canvas.pane(list, Pane::Bindings, title);
    if bindings.is_empty() {
        canvas.empty(inside, Pane::Bindings, "No node holds a binding yet. u registers a UE, which makes some.");
    } else {
        let name = marks::name_width(canvas);
        let columns = [
            text("holder", name),
            text("resource", 20).up_to(90),
            text("level", bindings.iter().map(|(_, it)| text::width(&it.level)).max().unwrap_or(0).clamp(5, 18)),
            text("bound to", 12).up_to(50).optional(2),
            text("served by", name + 7),
            number("age", 3).optional(1),
        ];
        let table = Table::new(&columns, inside);
        canvas.list(inside, Pane::Bindings, &table, bindings.len(), |at| {
            let (holder, binding) = bindings[at];
            let node = match &binding.moved_from {
                Some(before) => warn(format!("{} → {}", before, short(&binding.node, before))),
                None => plain(&binding.node),
            };
            let entity = dim(&binding.entity);
            let age = units::age(binding.at_us, lab.status.at_us);
            vec![
                plain(holder),
                text::path(&binding.resource, table.width_of(1)),
                accent(&binding.level),
                entity,
                node,
                dim(age),
            ]
        });
    }
    let inside = canvas.panel(below, strong("What it means"));
    if let Some(&(holder, binding)) = bindings.get(canvas.app.cursor(Pane::Bindings)).or(bindings.last()) {
        canvas.lines(inside, meaning(holder, binding, lab.status.at_us).wrap(inside.width.into(), 0));
    }
}

/// A node's name, without its network if that goes without saying.
pub(super) fn short<'a>(name: &'a str, beside: &str) -> &'a str {
    let (network, local) = lab_api::ladder::split_name(name);
    if network == lab_api::ladder::split_name(beside).0 { local } else { name }
}

fn meaning(holder: &str, binding: &BindingReport, now_us: u64) -> Text {
    let fallback = match binding.level.as_str() {
        "nf-set" => "any NF of the set",
        "nfservice-set" => "any service instance of the set",
        "nf-instance" => "another service instance of that NF, or else its backup or set:",
        _ => "what the rest of the binding names, beginning with",
    };
    let moved = binding.moved_from.as_ref().map_or_else(Text::default, |before| {
        warn(format!("It moved from {before} {} ago. ", units::age(binding.at_us, now_us)))
    });
    let now = moved.strong(holder).plain(" sends requests for it to ").strong(&binding.node);
    let then = now.plain(format!(". Should that fail, they go to {fallback} ")).accent(&binding.entity);
    then.dim(" (6.12.1). ").dim(&binding.resource)
}
