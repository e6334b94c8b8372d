//! What lies over a screen: a form, the help, or a copied command.

use lab_api::text::{Text, Tone, accent, bad, dim, good, plain, strong};
use ratatui::layout::{Constraint, Rect};

use super::{
    canvas::{Canvas, row, rows, split_top},
    help,
    table::{Table, text},
};
use crate::app::{Action, Form, Overlay, Pane};

pub(super) fn draw(canvas: &mut Canvas<'_>, area: Rect) {
    let Some(overlay) = &canvas.app.overlay else { return };
    canvas.target(area, Action::Back);
    match overlay {
        Overlay::Help => {
            let lines = help::lines(canvas.app.screen, usize::from(area.width.min(100) - 4));
            let inside = popup(canvas, area, (100, lines.len()), strong("Help").dim("  keys, signs and glossary"));
            canvas.page(inside, Pane::Overlay, lines);
        }
        Overlay::Lessons => lessons(canvas, area),
        Overlay::Profile(name, response) => {
            let lines = lab_api::inspect::body(response, usize::from(area.width.min(100) - 4));
            let title = strong(format!("NF profile of {name}")).dim("  as its NRF returns it");
            let inside = popup(canvas, area, (100, lines.len()), title);
            canvas.page(inside, Pane::Overlay, lines);
        }
        Overlay::Form(form) => draw_form(canvas, area, form),
        Overlay::Copied(command) => copied(canvas, area, command),
        // The Traffic screen draws it, above the list that it filters.
        Overlay::Filter(_) => canvas.target(area, Action::Open),
    }
}

fn popup(canvas: &mut Canvas<'_>, area: Rect, (width, lines): (u16, usize), title: Text) -> Rect {
    let place = area.centered(Constraint::Length(width), Constraint::Length(rows(lines + 2)));
    canvas.clear(place);
    canvas.target(place, Action::Focus(Pane::Overlay));
    canvas.frame(place, title, Tone::Accent)
}

fn lessons(canvas: &mut Canvas<'_>, area: Rect) {
    let lessons = &canvas.app.lessons;
    let title = strong("Lessons and tasks").dim("  each starts a lab of its own; q comes back here");
    let inside = popup(canvas, area, (100, lessons.len() + 1), title);
    let longest = lessons.iter().map(|(name, _)| name.len()).max().unwrap_or(0);
    let table = Table::new(&[text("name", longest), text("about", 20).up_to(90)], inside);
    canvas.list(inside, Pane::Overlay, &table, lessons.len(), |at| {
        vec![accent(&lessons[at].0), plain(&lessons[at].1).fit(table.width_of(1))]
    });
}

fn draw_form(canvas: &mut Canvas<'_>, area: Rect, form: &Form) {
    const WIDTH: u16 = 60;
    let wrapped = |text: Text| text.wrap(usize::from(WIDTH) - 4, 0);
    let mut lines = wrapped(dim(&form.about));
    lines.push(Text::default());
    let first = lines.len();
    for (index, field) in form.fields.iter().enumerate() {
        let value = if field.choices.is_empty() {
            strong(&field.value).squeeze(40).accent(if index == form.focus { "▌" } else { " " })
        } else {
            accent("‹ ").strong(&field.value).accent(" ›")
        };
        lines.push(plain(field.label).pad(11).then(value).dim(format!(" {}", field.unit)));
    }
    lines.extend(wrapped(form.error.as_ref().map_or_else(Text::default, |error| bad(format!("✕ {error}")))));
    let inside = popup(canvas, area, (WIDTH, lines.len()), strong(&form.title));
    canvas.lines(inside, lines);
    for index in 0..form.fields.len() {
        canvas.target(row(inside, first + index), Action::Select(Pane::Overlay, index));
    }
    canvas.mark_row(row(inside, first + form.focus));
}

/// With no border and no margin, so that selecting it by hand gives a command that runs.
fn copied(canvas: &mut Canvas<'_>, area: Rect, command: &str) {
    let width = usize::from(area.width);
    let lines: Vec<_> = command.lines().flat_map(|line| fold(line, width)).map(plain).collect();
    canvas.clear(area);
    let (title, rest) = split_top(area, 3);
    canvas.put(row(title, 1), good("✓ Copied.").dim(" If your terminal ignores OSC 52, select the command below."));
    canvas.page(rest, Pane::Overlay, lines);
}

/// Breaks a line of a command where the shell will join it again, closing and reopening any quotes.
fn fold(line: &str, width: usize) -> Vec<String> {
    let mut lines = Vec::new();
    let mut current = String::new();
    let mut in_quotes = false;
    let mut rest = line;
    while let Some(first) = rest.chars().next() {
        // Outside quotes, an escaped character and a call of printf must each stay in one piece.
        let length = match first {
            '\\' if !in_quotes => rest.len().min(2),
            '"' if !in_quotes => rest.find(")\"").map_or(rest.len(), |end| end + 2),
            _ => first.len_utf8(),
        };
        let (piece, after) = rest.split_at_checked(length).unwrap_or((rest, ""));
        if current.len() + piece.len() + 6 > width && current.len() + rest.len() > width {
            let quote = if in_quotes { "'" } else { "" };
            lines.push(std::mem::replace(&mut current, quote.to_owned()) + quote + "\\");
        }
        in_quotes ^= piece == "'";
        current.push_str(piece);
        rest = after;
    }
    lines.push(current);
    lines
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_command_is_folded_outside_its_quotes() {
        assert_eq!(fold("-d 'abcdefghijklmnop' \\", 16), ["-d 'abcdef'\\", "'ghijklmnop' \\"]);
        let escaped = r#"-H 'abcd'"$(printf '\033')"'efgh'\\'ijklmnop'"#;
        assert_eq!(fold(escaped, 26), [r"-H 'abcd'\", r#""$(printf '\033')"'e'\"#, r"'fgh'\\'ijklmnop'"]);
    }
}
