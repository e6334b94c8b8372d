//! Screen 2: the list of calls or hops, and why the selected one went where it did.

use lab_api::{
    Ladder,
    flow::Hop,
    ids::Priority,
    inspect::{self, Trace},
    ladder::{inner_request, is_routine, outcome},
    naming::{operation, priority_meaning},
    sequence::is_late,
    text::{self, Text, Tone, accent, bad, dim, good, plain, strong, units, warn},
};
use ratatui::layout::{Margin, Rect};

use super::{
    canvas::{Canvas, row, split_top},
    marks,
    table::{Table, number, text},
};
use crate::{
    app::{Connection, FilterLine, Overlay, Pane},
    state::{HopBuffer, Scope},
};

pub(super) fn draw(canvas: &mut Canvas<'_>, mut area: Rect) {
    let app = canvas.app;
    if let Some(Overlay::Filter(line)) = &app.overlay {
        area = filter_line(canvas, area, line);
    }
    let preview_height = match area.height {
        ..14 => 0,
        14..28 => 5,
        height => height * 2 / 5,
    };
    let (list, below) = split_top(area, area.height - preview_height);
    let listing = &app.traffic;
    let hops = &app.model.hops;
    let noun = if listing.scope() == Scope::Calls { "call" } else { "hop" };
    let mut title = strong(units::count(listing.len(), noun));
    if !listing.filter().is_empty() {
        title = title.dim(" matching ").accent(listing.filter());
    } else if listing.scope() == Scope::Calls {
        title = title.dim(", without heartbeats");
    }
    let inside = canvas.pane(list, Pane::Hops, title);
    canvas.put_right(list.inner(Margin::new(2, 0)), mode(canvas));
    if listing.len() == 0 {
        let why = if listing.filter().is_empty() { "No messages yet. u runs a UE." } else { "Nothing matches yet." };
        canvas.empty(inside, Pane::Hops, why);
    } else {
        let table = table(canvas, inside);
        let cells = |at| listing.hop(at, hops).map_or_else(Vec::new, |hop| cells(&table, hop, listing.scope(), hops));
        canvas.list(inside, Pane::Hops, &table, listing.len(), cells);
    }
    preview(canvas, below);
}

fn filter_line(canvas: &mut Canvas<'_>, area: Rect, line: &FilterLine) -> Rect {
    let (place, rest) = split_top(area, 5);
    let inside = canvas.frame(place, strong("Filter"), Tone::Accent);
    let width = usize::from(inside.width);
    canvas.put(inside, accent("/ ").then(strong(&line.text).squeeze(width - 3)).accent("▌"));
    let advice = line.error.as_ref().map_or_else(
        || dim("node:udm1  op:CreateSMContext  status:5xx  priority:<24  supi:0042  why:set  any text  !not  a,b for either"),
        bad,
    );
    canvas.lines(split_top(inside, 1).1, advice.wrap(width, 0));
    rest
}

fn mode(canvas: &Canvas<'_>) -> Text {
    let app = canvas.app;
    let left_out = match app.model.left_out {
        0 => Text::default(),
        left_out => warn(format!(" {} left out ", units::amount(left_out as f64))),
    };
    left_out.then(match &app.while_paused {
        Some(while_paused) => {
            warn(format!(" paused: {} new ", while_paused.hops.numbers().end - app.model.hops.numbers().end))
        }
        None if matches!(app.connection, Connection::Replay(_)) => Text::default(),
        None if app.traffic.follows() => good(" following "),
        None => dim(" f follows "),
    })
}

pub(super) fn table(canvas: &Canvas<'_>, area: Rect) -> Table {
    let name = marks::name_width(canvas);
    let columns = [
        text("time (UTC)", 12).optional(2),
        text("from", name),
        text("to", name),
        text("request", 35).up_to(110),
        number("", 4),
        number("took", 7),
        text("priority", 12).optional(1),
        text("UE", 15).optional(3),
        text("procedure", 10).optional(4),
        text("outcome", 24).up_to(40).optional(5),
    ];
    Table::new(&columns, area)
}

/// A request by its service operation and, if there is room, its path; or else by its method and path.
pub(super) fn request(hop: &Hop, width: usize) -> Text {
    let (method, uri) = inner_request(hop).unwrap_or((&hop.method, &hop.uri));
    let Some(name) = operation(hop) else {
        return accent(method).fit(6).pad(7).then(text::path(uri, width.saturating_sub(7)));
    };
    let spare = width.saturating_sub(text::width(&name) + 2);
    // In little room, the API's name says more than a path with its middle cut out.
    let path = text::path(uri, spare.max(20)).to_string();
    let api = path.split_inclusive('/').take(2).collect::<String>();
    let fitting = [path, api].into_iter().find(|it| text::width(it) <= spare);
    strong(name).dim(fitting.map_or_else(String::new, |path| format!("  {path}")))
}

pub(super) fn cells(table: &Table, hop: &Hop, scope: Scope, hops: &HopBuffer) -> Vec<Text> {
    let trace = if scope == Scope::Calls { hops.of_trace(&hop.trace) } else { Vec::new() };
    let to = &Trace(&trace).destination(hop).to;
    let supi = hop.supi.as_deref().unwrap_or_default();
    vec![
        dim(units::clock(hop.start_us)),
        plain(&hop.from),
        plain(to),
        request(hop, table.width_of(3)),
        marks::status(hop.status),
        plain(units::duration(hop.duration_us)),
        Text::of(
            if hop.priority < Priority::DEFAULT { Tone::Plain } else { Tone::Dim },
            format!("{:>2} {}", hop.priority.get(), priority_meaning(hop.priority)),
        ),
        dim(supi.strip_prefix("imsi-").unwrap_or(supi)),
        plain(hop.procedure.as_deref().unwrap_or_default()),
        if hop.failed() { bad(hop.error.clone().unwrap_or_else(|| outcome(hop))) } else { dim(outcome(hop)) },
    ]
}

/// The selected call's ladder if there is room for one, and otherwise its reasons.
fn preview(canvas: &mut Canvas<'_>, area: Rect) {
    let app = canvas.app;
    let is_roomy = area.height > 8;
    let inside = canvas.panel(area, strong(if is_roomy { "Its call" } else { "Why" }).dim("  Enter opens it"));
    let Some(hop) = app.selected_hop() else { return };
    let trace = app.model.hops.of_trace(&hop.trace);
    let call = Trace(&trace[..trace.len().min(500)]).call(hop);
    let width = usize::from(inside.width);
    let lines = if is_roomy {
        let drawing = Ladder::new(&call).width(width).folded(app.folded).partial(true).draw_in(inside.height.into());
        drawing.heading.into_iter().chain(drawing.rows.into_iter().map(|(_, row)| row)).collect()
    } else if app.traffic.scope() == Scope::Calls {
        let mut decisions: Vec<_> = call
            .iter()
            .flat_map(|hop| {
                hop.decisions
                    .iter()
                    .map(|why| (hop.start_us.saturating_add(if is_late(hop, why) { hop.duration_us } else { 0 }), why))
            })
            .collect();
        decisions.sort_by_key(|&(at_us, why)| (is_routine(why), at_us));
        inspect::reasons(decisions.into_iter().map(|(_, why)| why), width)
    } else {
        inspect::reasons(&hop.decisions, width)
    };
    if lines.is_empty() {
        canvas.put(inside, dim("No node had a choice to make."));
    } else if lines.len() > usize::from(inside.height) {
        let more = dim(format!(" {} more ", units::count(lines.len() - usize::from(inside.height), "line")));
        canvas.put_right(row(area.inner(Margin::new(2, 0)), usize::from(area.height).saturating_sub(1)), more);
    }
    canvas.lines(inside, lines);
}
