//! Notable events in plain words, newest first.

use lab_api::text::{dim, strong, units};
use ratatui::layout::Rect;

use crate::{app::Pane, state::FeedEntry, view::canvas::Canvas};

/// An event stands out for this long.
const FRESH_US: u64 = 10_000_000;

pub(super) fn draw(canvas: &mut Canvas<'_>, area: Rect) {
    if area.height < 3 {
        return;
    }
    let lab = &canvas.app.model.lab;
    let inside = canvas.pane(area, Pane::Feed, strong("Events"));
    let sentence = |entry: &FeedEntry| {
        let age = units::age(entry.at_us, lab.status.at_us);
        let age = if lab.status.at_us.saturating_sub(entry.at_us) < FRESH_US { strong(age) } else { dim(age) };
        let others =
            if entry.nodes.len() > 1 { format!("  (and {} more)", entry.nodes.len() - 1) } else { String::new() };
        let node = entry.nodes.first().map_or("", String::as_str);
        age.align_right(3).plain(" ").accent(node).plain(" ").plain(&entry.text).dim(others)
    };
    // Only as far as a page beyond what can be in view.
    let wanted = canvas.app.cursor(Pane::Feed) + 2 * usize::from(inside.height);
    let lines: Vec<_> =
        lab.feed().flat_map(|it| sentence(it).wrap(usize::from(inside.width).max(20), 4)).take(wanted).collect();
    if lines.is_empty() {
        return canvas.empty(inside, Pane::Feed, "Nothing notable yet.");
    }
    canvas.page(inside, Pane::Feed, lines);
}
