//! One network as TS 23.501 draws it: functions above and below a service bus, with the proxies in line.

use lab_api::text::{Text, Tone, dim, units};
use ratatui::layout::Rect;

use super::card;
use crate::{
    app::Pane,
    state::Node,
    view::canvas::{Canvas, row, rows, split_left},
};

/// How large the nodes are drawn.
#[derive(Debug, Clone, Copy)]
pub(super) struct Scale {
    /// The rows of a node.
    card: u16,
    /// The rows of its link to the bus.
    stub: u16,
    /// The fewest columns from one node to the next.
    pitch: u16,
    /// How many nodes stand on top of each other on either side of the bus.
    stack: u16,
}

impl Scale {
    /// Largest first.
    pub(super) const ALL: [Self; 4] = [
        Self { card: 5, stub: 3, pitch: 15, stack: 1 },
        Self { card: 4, stub: 2, pitch: 11, stack: 1 },
        Self { card: 3, stub: 1, pitch: 7, stack: 1 },
        Self { card: 2, stub: 1, pitch: 9, stack: 2 },
    ];

    pub(super) fn height(self) -> u16 {
        2 * self.bus() + 1
    }

    /// The row of the bus.
    pub(super) fn bus(self) -> u16 {
        self.card * self.stack + self.stub
    }

    pub(super) fn is_boxed(self) -> bool {
        self.card > 3
    }
}

struct Column<'a> {
    above: Vec<Node<'a>>,
    in_line: Option<Node<'a>>,
    below: Vec<Node<'a>>,
}

pub(super) struct Network<'a> {
    pub(super) name: &'a str,
    pub(super) id: &'a str,
    pub(super) nodes: Vec<Node<'a>>,
}

impl<'a> Network<'a> {
    /// From the far end to the edge: NFs in pairs, each SCP under an NRF, and the SEPPs.
    fn columns(&self, scale: Scale) -> Vec<Column<'a>> {
        let of_type = |nf_type: &'static str| self.nodes.iter().copied().filter(move |node| node.is(nf_type));
        let mut nrfs = of_type("NRF");
        let mut proxies: Vec<_> = of_type("SCP")
            .chain(of_type("SEPP"))
            .map(|proxy| Column {
                above: nrfs.by_ref().take(proxy.is("SCP").into()).collect(),
                in_line: Some(proxy),
                below: Vec::new(),
            })
            .collect();
        let functions = self.nodes.iter().copied().filter(|node| !["NRF", "SCP", "SEPP"].iter().any(|it| node.is(it)));
        let functions: Vec<_> = functions.chain(nrfs).collect();
        // Two NFs of one type share a column, and those left over pair up with each other.
        let mut pairs = Vec::new();
        let mut odd = Vec::new();
        for same in functions.chunk_by(|a, b| a.report.nf_type == b.report.nf_type) {
            let (even, last) = same.split_at(same.len() / 2 * 2);
            pairs.extend(even);
            odd.extend(last);
        }
        pairs.append(&mut odd);
        let stack = usize::from(scale.stack);
        let column = |nodes: &[Node<'a>]| {
            let (above, below) = nodes.split_at(stack.min(nodes.len()));
            Column { above: above.to_vec(), in_line: None, below: below.to_vec() }
        };
        let mut columns: Vec<_> = pairs.chunks(2 * stack).map(column).collect();
        columns.append(&mut proxies);
        columns
    }

    /// The columns that its box needs.
    pub(super) fn width(&self, scale: Scale) -> u16 {
        rows(self.columns(scale).len().max(2) * usize::from(scale.pitch)) + 2 - u16::from(scale.is_boxed())
    }

    /// Draws the bus with its edge on the right, or mirrored. If `to_edge`, it runs on to N32.
    pub(super) fn draw(&self, canvas: &mut Canvas<'_>, area: Rect, scale: Scale, (mirrored, to_edge): (bool, bool)) {
        let mut columns = self.columns(scale);
        if mirrored {
            columns.reverse();
        }
        let count = columns.len().max(1) as u16;
        let gap = u16::from(scale.is_boxed());
        let pitch = (area.width + gap) / count;
        let width = (pitch - gap).min(if pitch >= 15 { pitch - 4 } else { pitch }).min(20);
        let left = area.x + (area.width + pitch - width - pitch * count) / 2;
        let xs = (0..count).map(|at| left + at * pitch);

        let bus = area.y + scale.bus();
        let is_busy = self.nodes.iter().any(|node| node.rates.received > 0.0);
        let tone = if is_busy { Tone::Accent } else { Tone::Dim };
        let start = if to_edge && mirrored { area.x } else { left + (width / 2).min(2) };
        let end =
            if to_edge && !mirrored { area.right() } else { left + (count - 1) * pitch + width - (width / 2).min(2) };
        canvas.put_at(start, bus, Text::of(tone, "━".repeat(end.saturating_sub(start).into())));

        for (column, x) in columns.iter().zip(xs) {
            let place = |y| Rect::new(x, y, width, scale.card);
            let in_line = if scale.is_boxed() { bus - (scale.card - 1) / 2 } else { bus };
            let middle = x + (width - 1) / 2;
            let beside = x + width - middle;
            let stack_bottom = area.y + scale.card * scale.stack;
            if let Some(&node) = column.above.last() {
                let end = if column.in_line.is_some() { in_line } else { bus };
                stub(canvas, Rect::new(middle, stack_bottom, beside, end - stack_bottom), node, "▼▲");
                let junction = if column.below.is_empty() { "┻" } else { "╋" };
                canvas.put_at(middle, bus, Text::of(tone, junction));
            }
            if let Some(&node) = column.below.first() {
                stub(canvas, Rect::new(middle, bus + 1, beside, scale.stub), node, "▲▼");
            }
            // Each stack starts at the bus.
            let above = column.above.iter().rev().zip(1..).map(|(&node, at)| (node, stack_bottom - at * scale.card));
            let below = column.below.iter().zip(0..).map(|(&node, at)| (node, bus + 1 + scale.stub + at * scale.card));
            for (node, y) in above.chain(column.in_line.map(|node| (node, in_line))).chain(below) {
                if scale.is_boxed() { card::boxed(canvas, place(y), node) } else { card::bare(canvas, place(y), node) }
            }
        }
    }

    /// The nodes a row each, in as many columns as fit, scrolled to the selected one.
    pub(super) fn list(&self, canvas: &mut Canvas<'_>, area: Rect) {
        let height = usize::from(area.height).max(1);
        let columns = usize::from(area.width / 16).max(1);
        let columns = columns.min(self.nodes.len().div_ceil(height)).max(1);
        let selected = self.nodes.iter().position(|node| node.index == canvas.app.cursor(Pane::Nodes)).unwrap_or(0);
        let skipped = (selected + 1).saturating_sub(height * columns);
        let width = area.width / columns as u16;
        for (at, node) in self.nodes.iter().skip(skipped).take(height * columns).enumerate() {
            let column = split_left(split_left(area, width * (at / height) as u16).1, width).0;
            card::line(canvas, row(column, at % height), *node);
        }
        if let Some(hidden @ 1..) = self.nodes.len().checked_sub(height * columns) {
            canvas.put_right(Rect { y: area.bottom(), height: 1, ..area }, dim(format!(" {hidden} more ")));
        }
    }
}

/// A node's link to the bus, with the rates at which it sends and receives if there is room.
fn stub(canvas: &mut Canvas<'_>, area: Rect, node: Node<'_>, arrows: &str) {
    let sent = node.rates.sent();
    let received = node.rates.received;
    let errors = node.rates.errors + node.rates.links.iter().map(|link| link.errors).sum::<f64>();
    let line = match sent + received {
        0.0 => Text::of(Tone::Faint, "┆"),
        all => Text::of(if errors > all * 0.05 { Tone::Bad } else { Tone::Accent }, "┃"),
    };
    let labels = arrows.chars().zip([sent, received]).map(|(arrow, rate)| {
        if rate > 0.0 && area.height > 1 { dim(format!("{arrow}{}", units::amount(rate))) } else { Text::default() }
    });
    let labels = labels.chain(std::iter::repeat(Text::default()));
    canvas.lines(area, labels.map(|label| line.clone().then(label)));
}
