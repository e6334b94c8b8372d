//! The only thing that writes to the screen's buffer, and it takes nothing but [`Text`].

use lab_api::{
    Theme,
    text::{Text, Tone, dim, plain},
};
use ratatui::{
    buffer::Buffer,
    layout::{Margin, Rect},
    style::{Color, Modifier, Style},
};

use crate::app::{Action, App, Extent, Geometry, Pane};

pub(super) struct Canvas<'a> {
    pub(super) app: &'a App,
    pub(super) geometry: &'a mut Geometry,
    pub(super) buffer: &'a mut Buffer,
}

/// A row of an area, which is empty if the area has no such row.
pub(super) fn row(area: Rect, at: usize) -> Rect {
    match u16::try_from(at) {
        Ok(at) if at < area.height => Rect { y: area.y + at, height: 1, ..area },
        _ => Rect::ZERO,
    }
}

/// An area's first rows, and the rest.
pub(super) fn split_top(area: Rect, height: u16) -> (Rect, Rect) {
    let height = height.min(area.height);
    (Rect { height, ..area }, Rect { y: area.y + height, height: area.height - height, ..area })
}

/// An area's first columns, and the rest.
pub(super) fn split_left(area: Rect, width: u16) -> (Rect, Rect) {
    let width = width.min(area.width);
    (Rect { width, ..area }, Rect { x: area.x + width, width: area.width - width, ..area })
}

/// A number of lines as rows.
pub(super) fn rows(lines: usize) -> u16 {
    lines.min(1_000) as u16
}

impl Canvas<'_> {
    fn style(&self, tone: Tone) -> Style {
        let theme = self.app.look.theme;
        match (theme.colour(tone), tone) {
            (Some(colour), _) => Style::new().fg(Color::Indexed(colour)),
            (None, Tone::Strong | Tone::Bad | Tone::Warn) => Style::new().add_modifier(Modifier::BOLD),
            (None, Tone::Dim | Tone::Faint) => Style::new().add_modifier(Modifier::DIM),
            (None, _) => Style::new(),
        }
    }

    /// Writes on the first row of an area, as much as fits.
    pub(super) fn put(&mut self, area: Rect, text: Text) {
        let area = area.intersection(self.buffer.area);
        if area.is_empty() {
            return;
        }
        let mut x = area.x;
        for (run, tone) in text.fit(area.width.into()).runs() {
            let style = Style::reset().patch(self.style(tone));
            x = self.buffer.set_stringn(x, area.y, run, area.right().saturating_sub(x).into(), style).0;
        }
    }

    pub(super) fn put_at(&mut self, x: u16, y: u16, text: Text) {
        self.put(Rect::new(x, y, rows(text.width()), 1), text);
    }

    pub(super) fn put_right(&mut self, area: Rect, text: Text) {
        self.put(split_left(area, area.width.saturating_sub(rows(text.width()))).1, text);
    }

    pub(super) fn put_centred(&mut self, area: Rect, text: Text) {
        self.put(split_left(area, area.width.saturating_sub(rows(text.width())) / 2).1, text);
    }

    pub(super) fn lines(&mut self, area: Rect, lines: impl IntoIterator<Item = Text>) {
        lines.into_iter().take(area.height.into()).enumerate().for_each(|(at, line)| self.put(row(area, at), line));
    }

    /// Says in the middle of an area why it is empty, and how to fill it.
    pub(super) fn placeholder(&mut self, area: Rect, text: &str) {
        let lines = dim(text).wrap(usize::from(area.width).clamp(1, 70), 0);
        let top = usize::from(area.height).saturating_sub(lines.len()) / 2;
        lines.into_iter().enumerate().for_each(|(at, line)| self.put_centred(row(area, top + at), line));
    }

    /// Marks a selection, keeping the text's own colours where there are any.
    pub(super) fn highlight(&mut self, area: Rect) {
        let (text, ground) = match self.app.look.theme {
            Theme::Dark => (231, 237),
            Theme::Light => (16, 254),
            _ => return self.invert(area),
        };
        for position in area.intersection(self.buffer.area).positions() {
            let cell = &mut self.buffer[position];
            cell.bg = Color::Indexed(ground);
            if cell.fg == Color::Reset {
                cell.fg = Color::Indexed(text);
            }
        }
    }

    /// Marks each place in an area where one of the words stands, in any letter case.
    pub(super) fn highlight_words(&mut self, area: Rect, words: &[String]) {
        let style = match self.app.look.theme {
            Theme::Mono => Style::reset().add_modifier(Modifier::BOLD | Modifier::UNDERLINED),
            _ => Style::reset().fg(Color::Indexed(16)).bg(Color::Indexed(220)),
        };
        let area = area.intersection(self.buffer.area);
        for word in words.iter().filter(|word| !word.is_empty()) {
            let word: Vec<char> = word.chars().map(|c| c.to_ascii_lowercase()).collect();
            for line in area.rows() {
                let first =
                    |position| self.buffer[position].symbol().chars().next().unwrap_or(' ').to_ascii_lowercase();
                let shown: Vec<char> = line.positions().map(first).collect();
                for (at, _) in shown.windows(word.len()).enumerate().filter(|(_, window)| *window == word) {
                    self.buffer.set_style(Rect { x: line.x + rows(at), width: rows(word.len()), ..line }, style);
                }
            }
        }
    }

    /// Marks a label: the open screen, or the selected node.
    pub(super) fn invert(&mut self, area: Rect) {
        let style = match self.app.look.theme {
            Theme::Mono => Style::reset().add_modifier(Modifier::REVERSED),
            _ => Style::reset().fg(Color::Indexed(231)).bg(Color::Indexed(26)).add_modifier(Modifier::BOLD),
        };
        self.buffer.set_style(area, style);
    }

    pub(super) fn clear(&mut self, area: Rect) {
        area.intersection(self.buffer.area).positions().for_each(|position| self.buffer[position].reset());
    }

    pub(super) fn target(&mut self, area: Rect, action: Action) {
        self.geometry.targets.push((area, action));
    }

    pub(super) fn border(&mut self, area: Rect, tone: Tone) {
        if area.width < 2 || area.height < 2 {
            return self.put(area, Text::of(tone, "─".repeat(area.width.into())));
        }
        let rule = "─".repeat(usize::from(area.width) - 2);
        self.put(area, Text::of(tone, format!("╭{rule}╮")));
        self.put(row(area, usize::from(area.height) - 1), Text::of(tone, format!("╰{rule}╯")));
        for y in area.y + 1..area.bottom() - 1 {
            self.put_at(area.x, y, Text::of(tone, "│"));
            self.put_at(area.right() - 1, y, Text::of(tone, "│"));
        }
    }

    /// A titled box; returns its inside.
    pub(super) fn frame(&mut self, area: Rect, title: Text, tone: Tone) -> Rect {
        self.border(area, tone);
        self.put(row(area, 0).inner(Margin::new(1, 0)), plain(" ").then(title).plain(" "));
        area.inner(Margin::new(2, 1))
    }

    pub(super) fn panel(&mut self, area: Rect, title: Text) -> Rect {
        self.frame(area, title, Tone::Faint)
    }

    /// A panel that Tab or a click gives the keys to.
    pub(super) fn pane(&mut self, area: Rect, pane: Pane, title: Text) -> Rect {
        self.target(area, Action::Focus(pane));
        if self.app.focus == pane {
            self.frame(area, Text::of(Tone::Accent, "▸ ").then(title), Tone::Accent)
        } else {
            self.panel(area, title)
        }
    }

    /// Which of a list's rows to show so that `cursor` is among them, moving as little as can be.
    pub(super) fn window(
        &mut self,
        pane: Pane,
        positions: usize,
        (rows, page): (usize, usize),
        cursor: usize,
    ) -> usize {
        let before = self.geometry.extent(pane).offset;
        let offset = before.max((cursor + 1).saturating_sub(page)).min(cursor).min(rows.saturating_sub(page));
        self.geometry.extents.insert(pane, Extent { positions, page, offset });
        offset
    }

    /// Lines that scroll inside a panel.
    pub(super) fn page(&mut self, area: Rect, pane: Pane, lines: Vec<Text>) {
        let page = usize::from(area.height);
        let positions = lines.len().saturating_sub(page) + 1;
        let offset = self.app.cursor(pane).min(positions - 1);
        self.geometry.extents.insert(pane, Extent { positions, page, offset });
        self.scrollbar(area, offset, lines.len());
        self.lines(area, lines.into_iter().skip(offset));
    }

    /// Thickens the border right of a panel's inside to show which part is in view.
    pub(super) fn scrollbar(&mut self, inside: Rect, offset: usize, total: usize) {
        let page = usize::from(inside.height);
        if total <= page || page == 0 {
            return;
        }
        let thumb = if self.app.look.ascii { "#" } else { "┃" };
        let length = (page * page / total).max(1);
        let top = (offset * (page - length)).div_ceil(total - page).min(page - length);
        for at in top..top + length {
            self.put_at(inside.right() + 1, inside.y + at as u16, Text::of(Tone::Accent, thumb));
        }
    }
}
