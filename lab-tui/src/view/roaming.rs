//! Screen 7: the N32 contexts, and a message in clear beside what an IPX sees of it.

use lab_api::{
    admin::{N32Report, PrinsNote, PrinsView},
    flow::{Hop, Message},
    inspect,
    text::{self, Text, Tone, accent, bad, dim, good, plain, strong, units, warn},
};
use ratatui::layout::Rect;
use serde::Deserialize;
use serde_json::Value;

use super::{
    canvas::{Canvas, rows, split_left, split_top},
    marks,
    table::{Table, number, text},
};
use crate::{app::Pane, state::Node};

pub(super) fn draw(canvas: &mut Canvas<'_>, area: Rect) {
    let app = canvas.app;
    let width = usize::from(area.width - 4);
    let sepps = app.model.lab.nodes().flat_map(|node| node.report.n32.iter().map(move |partner| (node, partner)));
    let is_brief = area.height < 50 && app.focus != Pane::Contexts;
    let lines: Vec<_> = sepps
        .flat_map(|(node, partner)| {
            let lines = context(node, partner, width);
            lines.into_iter().take(if is_brief { 1 + usize::from(area.height >= 30) } else { usize::MAX })
        })
        .collect();
    let (most, listed) = match app.focus {
        Pane::Protection if area.height < 50 => (0, 0),
        Pane::Contexts => (area.height * 3 / 4, area.height / 4),
        // Under a lesson's panel on a small terminal, the selected message needs the room.
        _ if area.height < 20 && app.evidence_is_a_hop() => (0, 4),
        _ if area.height < 20 => (4, 4),
        _ => (area.height / 4, (area.height / 5).max(6)),
    };
    let (top, rest) = split_top(area, if lines.is_empty() { 0 } else { rows(lines.len() + 2).min(most) });
    let inside = canvas.pane(top, Pane::Contexts, strong("N32 contexts and policy"));
    canvas.page(inside, Pane::Contexts, lines);
    let (middle, bottom) = split_top(rest, listed);
    n32_hops(canvas, middle);
    protection(canvas, bottom);
}

fn context(sepp: Node<'_>, n32: &N32Report, width: usize) -> Vec<Text> {
    let agreed = [&n32.mechanism, &n32.suite].into_iter().flatten().cloned().collect::<Vec<_>>().join(" ");
    let state = if n32.established { good(agreed) } else { bad("✕ not established") };
    let by = n32.ipx.as_ref().map_or_else(String::new, |ipx| format!(" by {ipx}"));
    let counts = format!("  {} out, {} in, ", units::amount(n32.sent as f64), units::amount(n32.received as f64));
    let refused = Text::of(if n32.refused == 0 { Tone::Dim } else { Tone::Bad }, format!("{} refused", n32.refused));
    let ends = strong(&sepp.report.name).plain(format!(" → {}{by}  ", n32.plmns.join(", ")));
    let mut lines = vec![ends.then(state).dim(counts).then(refused)];
    lines.extend(n32.last_error.iter().flat_map(|error| dim("  last error ").warn(error).wrap(width, 4)));
    let ids = [&n32.local_context, &n32.remote_context].into_iter().flatten().cloned().collect();
    let facts = [
        ("encrypts", &n32.encrypted),
        ("an IPX may modify", &n32.modifiable),
        ("purposes", &n32.purposes),
        ("context ids", &ids),
        ("partner", &vec![n32.partner.clone()]),
    ];
    let told = facts.into_iter().filter(|(_, values)| !values.is_empty());
    lines.extend(told.flat_map(|(label, values)| dim(format!("  {label} ")).plain(values.join(", ")).wrap(width, 4)));
    lines
}

fn note(hop: &Hop) -> Option<PrinsNote> {
    PrinsNote::deserialize(hop.notes.get("prins")?).ok()
}

fn n32_hops(canvas: &mut Canvas<'_>, area: Rect) {
    let listing = &canvas.app.n32_hops;
    let hops = &canvas.app.model.hops;
    let mode = if listing.follows() { "  following" } else { "" };
    let inside =
        canvas.pane(area, Pane::N32Hops, strong(units::count(listing.len(), "message")).dim(" on N32").good(mode));
    if listing.len() == 0 {
        return canvas.empty(inside, Pane::N32Hops, "None yet. Press u, and register a UE in another network.");
    }
    let name = marks::name_width(canvas);
    let columns = [
        text("time (UTC)", 12).optional(1),
        text("from", name),
        text("to", name),
        text("carries", 36).up_to(130),
        number("", 4),
        text("outcome", 20).up_to(30).optional(2),
    ];
    let table = Table::new(&columns, inside);
    let cells = |hop: &Hop| {
        let line = super::traffic::request(hop, table.width_of(3));
        // N32-f answers 200 for any message that it delivers. What the producer said is inside.
        let (status, outcome) = match inspect::inner_outcome(hop) {
            Some((status, outcome)) => (Some(status), outcome),
            None => (hop.status, lab_api::ladder::outcome(hop)),
        };
        vec![
            dim(units::clock(hop.start_us)),
            plain(&hop.from),
            plain(&hop.to),
            line,
            marks::status(status),
            dim(outcome),
        ]
    };
    canvas.list(inside, Pane::N32Hops, &table, listing.len(), |at| {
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
    let mut clear = Vec::new();
    let mut seen = inspect::reasons(hop.decisions.iter().filter(|_| hop.failed()), width);
    if let Some(note) = note(hop) {
        for view in std::iter::once(&note.request).chain(&note.response) {
            clear.extend(in_clear(&view.line, &view.clear, Some(view), width));
            seen.extend(in_transit(view, width));
            let length = clear.len().max(seen.len()) + 1;
            [&mut clear, &mut seen].into_iter().for_each(|lines| lines.resize(length, Text::default()));
        }
    } else if inspect::is_envelope(hop) {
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

fn words(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), str::to_owned)
}

/// A name and its value on one line, so that the two halves stay level.
fn field(is_encrypted: bool, name: &str, value: Text, width: usize) -> Text {
    // An index into the encrypted block needs 20 columns, and most names begin alike.
    let name_room = (width * 2 / 3).min(width.saturating_sub(if is_encrypted { 20 } else { 0 })).max(8);
    let short = name.strip_prefix("3gpp-sbi-").filter(|_| name.len() + 2 > name_room);
    let name = short.map_or_else(|| name.to_owned(), |rest| format!("…{rest}"));
    let name = if is_encrypted { Text::of(Tone::Why, format!("◆ {name}")) } else { dim(format!("  {name}")) };
    let name = name.squeeze(name_room).plain(" ");
    let room = width.saturating_sub(name.width());
    name.then(value.fit(room))
}

fn start_line(method: &str, uri: &str, width: usize) -> Text {
    accent(method).plain(" ").then(text::path(uri, width.saturating_sub(text::width(method) + 1)))
}

fn in_clear(line: &str, message: &Message, view: Option<&PrinsView>, width: usize) -> Vec<Text> {
    let request = line.split_once(' ').filter(|(_, uri)| uri.contains('/'));
    let mut lines = vec![request.map_or_else(|| accent(line), |(method, uri)| start_line(method, uri, width))];
    let protected = view.map_or(&[][..], |view| &view.protected);
    lines.extend(message.headers.iter().map(|(name, value)| {
        let is_encrypted = protected.iter().any(|(place, _)| place.strip_prefix("header ") == Some(name));
        field(is_encrypted, name, plain(value), width)
    }));
    let elsewhere = protected.iter().filter(|(place, _)| !place.starts_with("header "));
    lines.extend(elsewhere.map(|(place, value)| field(true, place, plain(words(value)), width)));
    lines.extend(inspect::body(message, width));
    lines
}

/// The integrity-protected block of TS 29.573, a line for each element; the hop's detail has it as JSON.
fn in_transit(view: &PrinsView, width: usize) -> Vec<Text> {
    let block = &view.visible;
    let sealed = |index: &str| format!("{{\"encBlockIndex\":{index}}}");
    let hide =
        |path: String| (0..view.protected.len()).fold(path, |path, at| path.replace(&sealed(&at.to_string()), "◆"));
    let mut lines = vec![match block.get("requestLine") {
        Some(line) => start_line(&words(&line["method"]), &hide(words(&line["path"])), width),
        None => accent(words(&block["statusLine"])),
    }];
    for (list, key) in [("headers", "header"), ("payload", "iePath")] {
        lines.extend(block[list].as_array().into_iter().flatten().map(|element| {
            let index = element["value"].get("encBlockIndex");
            let value =
                index.map_or_else(|| plain(words(&element["value"])), |at| Text::of(Tone::Why, sealed(&words(at))));
            field(index.is_some(), &words(&element[key]), value, width)
        }));
    }
    let query = block.pointer("/requestLine/queryFragment");
    lines.extend(query.into_iter().flat_map(|query| dim("  query ").plain(hide(words(query))).wrap(width, 4)));
    lines.extend(view.modifications.iter().flat_map(|change| warn(format!("~ an IPX added {change}")).wrap(width, 2)));
    lines
}
