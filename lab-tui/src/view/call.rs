//! An open call or procedure: its ladder, and the selected hop in detail.

use std::collections::BTreeSet;

use lab_api::{
    Ladder, inspect,
    ladder::Drawing,
    text::{Text, strong, units},
};
use ratatui::layout::Rect;

use super::canvas::{Canvas, row, rows, split_left, split_top};
use crate::app::{Action, Call, Pane};

/// From this width the two panes stand side by side.
const WIDE: u16 = 170;

pub(super) fn draw(canvas: &mut Canvas<'_>, area: Rect, call: &Call) {
    let Some(hop) = call.hop() else {
        return canvas.placeholder(area, "No hop of this trace is on record yet. Esc goes back.");
    };
    let app = canvas.app;
    let is_wide = area.width >= WIDE;
    let width = if is_wide { area.width * 11 / 20 } else { area.width };
    let detail_width = usize::from(if is_wide { area.width - width } else { width }).saturating_sub(4).max(20);
    let mut detail = inspect::describe(hop, call.trace(), detail_width);
    let evidence = evidence(&detail, app.highlights(), usize::from(area.height * 2 / 5).saturating_sub(2));
    let shows_evidence = !evidence.is_empty() && app.focus == Pane::Ladder;
    let height = match area.height {
        height if is_wide => height,
        height if shows_evidence => height - rows(evidence.len() + 2),
        // The textbook's view is there to be seen whole.
        height if app.folded || height < 20 => height,
        height => height * 7 / 10,
    };
    let ladder = Ladder::new(&call.shown).width(usize::from(width) - 4).folded(app.folded).partial(!call.whole);
    let drawing = ladder.draw_in(height.saturating_sub(2).into());
    let (above, below) = match app.focus {
        _ if is_wide => split_left(area, width),
        Pane::Detail => split_top(area, 0),
        _ => split_top(area, rows(drawing.heading.len() + drawing.rows.len() + 2).min(height)),
    };
    draw_ladder(canvas, above, call, drawing);

    let mut title = strong(format!("Hop {} of {}", call.cursor() + 1, call.shown.len()));
    title = title.plain(format!("  {} → {}", hop.from, hop.to));
    if shows_evidence {
        // With room for it, the evidence is shown where it stands, among the lines around it.
        let room = usize::from(below.height).saturating_sub(2);
        let span = evidence[evidence.len() - 1] + 1 - evidence[0];
        detail = match room.checked_sub(span) {
            Some(spare) => {
                let first = evidence[0].saturating_sub(spare / 2).min(detail.len().saturating_sub(room));
                detail.into_iter().skip(first).take(room).collect()
            }
            None => evidence.iter().map(|&at| detail[at].clone()).collect(),
        };
        title = title.dim("  Enter reads it all");
    }
    let inside = canvas.pane(below, Pane::Detail, title);
    canvas.page(inside, Pane::Detail, detail);
}

/// The indexes of the lines that have a lesson's words, each word's first before any word's second. While there is room, each
/// keeps the indented line after it, which continues or explains it.
fn evidence(detail: &[Text], words: &[String], room: usize) -> Vec<usize> {
    let lines: Vec<String> = detail.iter().map(|line| line.to_string().to_ascii_lowercase()).collect();
    let places = |word: &String| {
        let word = word.to_ascii_lowercase();
        (0..lines.len()).filter(|&at| lines[at].contains(&word)).collect::<Vec<_>>()
    };
    let found: Vec<Vec<usize>> = words.iter().map(places).collect();
    let nth = |rank: usize| found.iter().filter_map(move |places| places.get(rank).copied());
    let indent = |at: usize| lines.get(at).map_or(0, |line| line.len() - line.trim_start().len());
    let sequels = nth(0).filter(|&at| indent(at + 1) > indent(at)).map(|at| at + 1);
    let mut chosen = BTreeSet::new();
    for at in nth(0).chain(sequels).chain((1..room).flat_map(nth)) {
        if chosen.len() < room {
            chosen.insert(at);
        }
    }
    chosen.into_iter().collect()
}

fn title(call: &Call) -> Text {
    let start = call.shown.iter().map(|hop| hop.start_us).min().unwrap_or(0);
    let end = call.shown.iter().map(|hop| hop.start_us.saturating_add(hop.duration_us)).max().unwrap_or(0);
    let procedure = call.shown.iter().find_map(|hop| hop.procedure.as_deref());
    let name = match (procedure, call.whole) {
        (Some(procedure), true) => format!("Procedure: {procedure}"),
        (Some(procedure), false) => format!("One call of {procedure}"),
        (None, true) => "Trace".into(),
        (None, false) => "Call".into(),
    };
    let supi = call.shown.iter().find_map(|hop| hop.supi.as_ref()).map_or_else(String::new, |supi| format!("  {supi}"));
    let size = format!("  {} in {}", units::count(call.shown.len(), "hop"), units::duration(end - start));
    strong(name).plain(supi).dim(size)
}

fn draw_ladder(canvas: &mut Canvas<'_>, area: Rect, call: &Call, drawing: Drawing) {
    let inside = canvas.pane(area, Pane::Ladder, title(call).accent(if canvas.app.folded { "  folded" } else { "" }));
    let (heading, body) = split_top(inside, rows(drawing.heading.len()));
    canvas.lines(heading, drawing.heading);

    // Brings in the hop's response if that can be done, then its request, which matters more.
    let cursor = call.cursor();
    let size = (drawing.rows.len(), usize::from(body.height));
    let first = drawing.rows.iter().position(|&(hop, _)| hop == cursor).unwrap_or(0);
    let last = drawing.rows.iter().rposition(|&(hop, _)| hop == cursor).unwrap_or(0);
    let ahead = match cursor + 1 == call.shown.len() {
        true => drawing.rows.len(),
        false if last - first < size.1 => last,
        false => first + size.1 / 2,
    };
    canvas.window(Pane::Ladder, call.shown.len(), size, ahead);
    let offset = canvas.window(Pane::Ladder, call.shown.len(), size, first);
    for (at, (hop, line)) in drawing.rows.into_iter().skip(offset).take(size.1).enumerate() {
        canvas.put(row(body, at), line);
        canvas.target(row(body, at), Action::Select(Pane::Ladder, hop));
        if hop == cursor {
            canvas.mark_row(row(body, at));
        }
    }
    canvas.scrollbar(body, offset, size.0);
}
