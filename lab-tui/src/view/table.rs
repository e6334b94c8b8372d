//! Tables that give up their least needed columns as the screen narrows.

use lab_api::text::{Text, accent, dim};
use ratatui::layout::Rect;

use super::canvas::{Canvas, row, split_top};
use crate::app::{Action, Extent, Pane};

#[derive(Clone, Copy)]
pub(super) struct Column {
    title: &'static str,
    width: usize,
    /// How far it grows into spare room.
    widest: usize,
    is_number: bool,
    /// Columns go in descending order of this; 0 stays.
    optional: u8,
}

pub(super) const fn text(title: &'static str, width: usize) -> Column {
    Column { title, width, widest: width, is_number: false, optional: 0 }
}

pub(super) const fn number(title: &'static str, width: usize) -> Column {
    Column { is_number: true, ..text(title, width) }
}

impl Column {
    pub(super) const fn up_to(self, widest: usize) -> Self {
        Self { widest, ..self }
    }

    pub(super) const fn optional(self, optional: u8) -> Self {
        Self { optional, ..self }
    }
}

/// Columns with their widths settled; one that was given up has none.
pub(super) struct Table {
    columns: Vec<Column>,
    gap: usize,
}

impl Table {
    pub(super) fn new(columns: &[Column], area: Rect) -> Self {
        let mut columns = columns.to_vec();
        let room = usize::from(area.width);
        let gap = if room >= 110 { 2 } else { 1 };
        let used =
            |columns: &[Column]| columns.iter().filter(|it| it.width > 0).map(|it| it.width + gap).sum::<usize>();
        while used(&columns) > room + gap {
            let next = columns.iter_mut().filter(|it| it.width > 0 && it.optional > 0).max_by_key(|it| it.optional);
            let Some(column) = next else { break };
            column.width = 0;
            column.widest = 0;
        }
        // What is left over is shared out in proportion to how far each column can grow.
        let spare = (room + gap).saturating_sub(used(&columns));
        let wanted = columns.iter().map(|it| it.widest.saturating_sub(it.width)).sum::<usize>().max(1);
        columns.iter_mut().for_each(|it| it.width += it.widest.saturating_sub(it.width) * spare.min(wanted) / wanted);
        Self { columns, gap }
    }

    pub(super) fn width_of(&self, column: usize) -> usize {
        self.columns.get(column).map_or(0, |column| column.width)
    }

    pub(super) fn line(&self, cells: impl IntoIterator<Item = Text>) -> Text {
        let shown = self.columns.iter().zip(cells).filter(|(column, _)| column.width > 0);
        shown.enumerate().fold(Text::default(), |line, (at, (column, cell))| {
            let cell = cell.squeeze(column.width);
            let cell = if column.is_number { cell.align_right(column.width) } else { cell.pad(column.width) };
            line.plain(" ".repeat(if at == 0 { 0 } else { self.gap })).then(cell)
        })
    }

    pub(super) fn heading(&self) -> Text {
        self.line(self.columns.iter().map(|column| dim(column.title)))
    }
}

impl Canvas<'_> {
    /// A table with a cursor. Only the rows in view are asked for.
    pub(super) fn list(
        &mut self,
        area: Rect,
        pane: Pane,
        table: &Table,
        len: usize,
        cells: impl Fn(usize) -> Vec<Text>,
    ) {
        let (heading, body) = split_top(area, 1);
        self.put(heading, table.heading());
        let cursor = self.app.cursor(pane).min(len.saturating_sub(1));
        let page = usize::from(body.height);
        let offset = self.window(pane, len, (len, page), cursor);
        for index in offset..len.min(offset + page) {
            let place = row(body, index - offset);
            self.put(place, table.line(cells(index)));
            self.target(place, Action::Select(pane, index));
            if index == cursor {
                self.mark_row(place);
            }
        }
        self.scrollbar(body, offset, len);
    }

    /// A table that only scrolls.
    pub(super) fn sheet(&mut self, area: Rect, pane: Pane, table: &Table, rows: impl Iterator<Item = Vec<Text>>) {
        let (heading, body) = split_top(area, 1);
        self.put(heading, table.heading());
        self.page(body, pane, rows.map(|cells| table.line(cells)).collect());
    }

    /// Says why a pane is empty, and leaves its cursor nowhere to go.
    pub(super) fn empty(&mut self, area: Rect, pane: Pane, why: &str) {
        self.geometry.extents.insert(pane, Extent::default());
        self.placeholder(area, why);
    }

    /// Shows a row of a panel as selected, by a mark as well as by colour.
    pub(super) fn mark_row(&mut self, place: Rect) {
        let x = place.x.saturating_sub(1);
        self.put_at(x, place.y, accent("▸"));
        self.highlight(Rect { x, width: place.width + 2, ..place });
    }
}
