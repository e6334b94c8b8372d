//! An open call or procedure: its ladder, and the selected hop in detail.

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
    let width = if area.width >= WIDE { area.width * 11 / 20 } else { area.width };
    let height = if area.width >= WIDE || area.height < 20 { area.height } else { area.height * 7 / 10 };
    let drawing = Ladder::new(&call.shown).width(usize::from(width) - 4).draw_in(height.saturating_sub(2).into());
    let (above, below) = match canvas.app.focus {
        _ if area.width >= WIDE => split_left(area, width),
        Pane::Detail => split_top(area, 0),
        _ => {
            let wanted = rows(drawing.heading.len() + drawing.rows.len() + 2);
            split_top(area, wanted.min(height))
        }
    };
    ladder(canvas, above, call, drawing);

    let title = strong(format!("Hop {} of {}", call.cursor() + 1, call.shown.len()));
    let inside = canvas.pane(below, Pane::Detail, title.plain(format!("  {} → {}", hop.from, hop.to)));
    canvas.page(inside, Pane::Detail, inspect::describe(hop, call.trace(), usize::from(inside.width).max(20)));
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

fn ladder(canvas: &mut Canvas<'_>, area: Rect, call: &Call, drawing: Drawing) {
    let inside = canvas.pane(area, Pane::Ladder, title(call));
    let (heading, body) = split_top(inside, rows(drawing.heading.len()));
    canvas.lines(heading, drawing.heading);

    // Brings in the hop's response if that can be done, then its request, which matters more.
    let cursor = call.cursor();
    let size = (drawing.rows.len(), usize::from(body.height));
    let first = drawing.rows.iter().position(|&(hop, _)| hop == cursor).unwrap_or(0);
    let last = drawing.rows.iter().rposition(|&(hop, _)| hop == cursor).unwrap_or(0);
    let ahead = if cursor + 1 == call.shown.len() { drawing.rows.len() } else { last.min(first + size.1 / 2) };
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
