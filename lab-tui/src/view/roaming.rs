//! Screen 7: the N32 contexts, and a message in clear beside what an IPX sees of it.

use ratatui::layout::Rect;
use sbi_common::{
    admin::{N32Report, PrinsNote, PrinsView},
    flow::{Hop, Message},
};
use serde::Deserialize;

use super::{
    canvas::{Canvas, rows, split_left, split_top},
    marks,
    table::{Table, number, text},
};
use crate::{
    app::Pane,
    inspect,
    state::Node,
    text::{Text, Tone, accent, bad, dim, good, plain, strong, units, warn},
};

pub(super) fn draw(canvas: &mut Canvas<'_>, area: Rect) {
    let app = canvas.app;
    let width = usize::from(area.width - 4);
    let sepps = app.model.lab.nodes().flat_map(|node| node.report.n32.iter().map(move |partner| (node, partner)));
    let is_brief = area.height < 30 && app.focus != Pane::Contexts;
    let lines: Vec<_> = sepps.flat_map(|(node, partner)| context(node, partner, width, is_brief)).collect();
    let (most, listed) = match app.focus {
        Pane::Protection if area.height < 50 => (0, 0),
        Pane::Contexts => (area.height * 3 / 4, area.height / 4),
        _ => (area.height / 4, (area.height / 5).max(6)),
    };
    let (top, rest) = split_top(area, if lines.is_empty() { 0 } else { rows(lines.len() + 2).min(most) });
    let inside = canvas.pane(top, Pane::Contexts, strong("N32 contexts and policy"));
    canvas.page(inside, Pane::Contexts, lines);
    let (middle, bottom) = split_top(rest, listed);
    crossings(canvas, middle);
    protection(canvas, bottom);
}

fn context(sepp: Node<'_>, n32: &N32Report, width: usize, is_brief: bool) -> Vec<Text> {
    let agreed = [&n32.mechanism, &n32.suite].into_iter().flatten().cloned().collect::<Vec<_>>().join(" ");
    let state = if n32.established { good(agreed) } else { bad("✕ not established") };
    let by = n32.ipx.as_ref().map_or_else(String::new, |ipx| format!(" by {ipx}"));
    let counts = format!("  {} out, {} in, ", units::amount(n32.sent as f64), units::amount(n32.received as f64));
    let refused = Text::of(if n32.refused == 0 { Tone::Dim } else { Tone::Bad }, format!("{} refused", n32.refused));
    let ends = strong(&sepp.report.name).plain(format!(" → {}{by}  ", n32.plmns.join(", ")));
    let mut lines = vec![ends.then(state).dim(counts).then(refused)];
    lines.extend(n32.last_error.iter().flat_map(|error| dim("  last error ").warn(error).wrap(width, 4)));
    if !is_brief {
        let ids = [&n32.local_context, &n32.remote_context].into_iter().flatten().cloned().collect();
        let facts = [
            ("encrypts", &n32.encrypted),
            ("an IPX may modify", &n32.modifiable),
            ("purposes", &n32.purposes),
            ("context ids", &ids),
            ("partner", &vec![n32.partner.clone()]),
        ];
        let told = facts.into_iter().filter(|(_, values)| !values.is_empty());
        let line = told
            .fold(Text::default(), |line, (label, values)| line.dim(format!("  {label} ")).plain(values.join(", ")));
        lines.extend(line.wrap(width, 2));
    }
    lines
}

fn note(hop: &Hop) -> Option<PrinsNote> {
    PrinsNote::deserialize(hop.notes.get("prins")?).ok()
}

fn crossings(canvas: &mut Canvas<'_>, area: Rect) {
    let (listing, hops) = (&canvas.app.crossings, &canvas.app.model.hops);
    let mode = if listing.follows() { "  following" } else { "" };
    let inside =
        canvas.pane(area, Pane::Crossings, strong(units::count(listing.len(), "message")).dim(" on N32").good(mode));
    if listing.len() == 0 {
        return canvas.empty(inside, Pane::Crossings, "None yet. Press u, and register a UE in another network.");
    }
    let name = marks::name_width(canvas);
    let columns = [
        text("time (UTC)", 12).expendable(1),
        text("from", name),
        text("to", name),
        text("carries", 36).up_to(130),
        number("", 4),
    ];
    let cells = |hop: &Hop| {
        let carried = hop.notes.get("prins").and_then(|note| note.pointer("/request/line")?.as_str());
        let line = carried.map_or_else(|| format!("{} {}", hop.method, hop.path()), str::to_owned);
        let line = plain(line.split('?').next().unwrap_or_default());
        vec![dim(units::clock(hop.start_us)), plain(&hop.from), plain(&hop.to), line, marks::status(hop)]
    };
    let table = Table::new(&columns, inside);
    canvas.list(inside, Pane::Crossings, &table, listing.len(), |at| {
        listing.hop(at, hops).map_or_else(Vec::new, |hop| cells(hop))
    });
}

/// Both halves scroll as one page, so that request stays beside request and response beside response.
fn protection(canvas: &mut Canvas<'_>, area: Rect) {
    let (left, right) = split_left(area, area.width / 2);
    let left = canvas.pane(left, Pane::Protection, strong("In clear").and(Tone::Why, "  ◆ is encrypted"));
    let right = canvas.pane(right, Pane::Protection, strong("As an IPX sees it"));
    let Some(hop) = canvas.app.selected_hop() else { return };
    let width = usize::from(left.width).max(10);
    let (mut clear, mut seen) = (Vec::new(), inspect::reasons(hop.decisions.iter().filter(|_| hop.failed()), width));
    if let Some(note) = note(hop) {
        for view in std::iter::once(&note.request).chain(&note.response) {
            clear.extend(in_clear(&view.line, &view.clear, Some(view), width));
            seen.extend(in_transit(view, width));
            let length = clear.len().max(seen.len()) + 1;
            [&mut clear, &mut seen].into_iter().for_each(|lines| lines.resize(length, Text::default()));
        }
    } else if hop.path().ends_with("/n32f-process") {
        clear.extend(dim("Only a SEPP has the keys: choose the hop that one sent.").wrap(width, 0));
        seen.extend(inspect::body(&hop.request, width));
    } else {
        clear.extend(in_clear(&format!("{} {}", hop.method, hop.path()), &hop.request, None, width));
        clear.push(Text::default());
        clear.extend(in_clear(&hop.status.map_or_else(String::new, |it| it.to_string()), &hop.response, None, width));
        seen.extend(dim("Nothing but TLS records: this message goes from SEPP to SEPP inside TLS.").wrap(width, 0));
    }
    let length = clear.len().max(seen.len());
    for (area, mut lines) in [(left, clear), (right, seen)] {
        lines.resize(length, Text::default());
        canvas.page(area, Pane::Protection, lines);
    }
}

fn in_clear(line: &str, message: &Message, view: Option<&PrinsView>, width: usize) -> Vec<Text> {
    let mut lines = accent(line).wrap(width, 2);
    for (place, value) in view.iter().flat_map(|view| &view.protected) {
        let value = value.as_str().map_or_else(|| value.to_string(), str::to_owned);
        lines.extend(Text::of(Tone::Why, format!("◆ {place} ")).then(plain(value).squeeze(width - 2)).wrap(width, 2));
    }
    let headers =
        message.headers.iter().map(|(name, value)| strong(name).dim(": ").then(plain(value).squeeze(width * 2)));
    lines.extend(headers.flat_map(|header| header.wrap(width, 2)));
    lines.extend(inspect::body(message, width));
    lines
}

fn in_transit(view: &PrinsView, width: usize) -> Vec<Text> {
    let changes = view.modifications.iter().flat_map(|change| warn(format!("~ an IPX added {change}")).wrap(width, 2));
    changes.chain(inspect::json(&view.visible, width)).collect()
}
