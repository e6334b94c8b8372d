//! A ladder's columns: one lifeline for each node, grouped by network.

use crate::{
    sequence::UE_LANE,
    text::{self, Text, Tone},
    trace::split_name,
};

/// An arrow needs a tail, a shaft and a head.
const MIN_PITCH: usize = 3;
const MAX_PITCH: usize = 13;

pub(super) struct Lanes<'a> {
    names: Vec<&'a str>,
    /// Columns from one lifeline to the next.
    pitch: usize,
}

impl<'a> Lanes<'a> {
    /// Lays the nodes out in at most `room` columns, and in `preferred` if that leaves their names whole.
    pub(super) fn new(names: Vec<&'a str>, preferred: usize, room: usize) -> Option<Self> {
        if names.len() * MIN_PITCH > room {
            return None;
        }
        let longest = names.iter().map(|name| text::width(split_name(name).1)).max()?;
        let pitch = (preferred / names.len()).max(longest + 1).min(MAX_PITCH).min(room / names.len());
        Some(Self { names, pitch })
    }

    /// The columns up to the last lifeline and a gap after it.
    pub(super) fn width(&self) -> usize {
        self.names.len().saturating_sub(1) * self.pitch + 4
    }

    /// Whether a method or a status fits on the shortest arrow.
    pub(super) fn labels_arrows(&self) -> bool {
        self.pitch >= 10
    }

    fn column(&self, name: &str) -> usize {
        self.names.iter().position(|other| *other == name).unwrap_or(0) * self.pitch + 1
    }

    /// The networks over their nodes, then the nodes' names, on two lines if they would touch.
    pub(super) fn heading(&self, margin: usize) -> Vec<Text> {
        let mut networks = Text::default().pad(margin);
        for group in self.names.chunk_by(|a, b| split_name(a).0 == split_name(b).0) {
            let network = split_name(group[0]).0;
            let room = group.len() * self.pitch;
            if group == [UE_LANE] {
                // It is the first lane, so its label can reach into the margin rather than be cut.
                networks = Text::of(Tone::Accent, network)
                    .align_right(margin + (room - 1).min(network.len()))
                    .pad(margin + room);
                continue;
            }
            let rule = if network.is_empty() { 0 } else { room.saturating_sub(text::width(network) + self.pitch - 3) };
            let label = Text::of(Tone::Accent, network).and(Tone::Faint, format!(" {}", "─".repeat(rule)).trim_end());
            networks = networks.then(label.fit(room - 1).pad(room));
        }
        let locals = || self.names.iter().map(|name| Text::of(Tone::Strong, split_name(name).1));
        // Names that would touch take turns on two lines, which doubles the room of each.
        let lines = if locals().all(|name| name.width() < self.pitch) { 1 } else { 2 };
        let room = lines * self.pitch;
        let names = (0..lines).map(|line| {
            let names = locals().skip(line).step_by(lines);
            names.fold(Text::default().pad(margin + line * self.pitch), |row, name| {
                row.then(name.squeeze(room - 1).pad(room))
            })
        });
        let named = self.names.iter().any(|name| !split_name(name).0.is_empty());
        named.then_some(networks).into_iter().chain(names).collect()
    }

    fn lifelines(&self) -> Vec<(char, Tone)> {
        let is_lifeline = |column: usize| column % self.pitch == 1 && column + 2 < self.width();
        (0..self.width()).map(|column| (if is_lifeline(column) { '│' } else { ' ' }, Tone::Faint)).collect()
    }

    /// The lifelines, with a mark on one of them.
    pub(super) fn marked(&self, mark: Option<(&str, char, Tone)>) -> Text {
        let mut cells = self.lifelines();
        // A folded ladder has no lifeline for a proxy, whose mark then stands at the right.
        if let Some((name, mark, tone)) = mark {
            let column = if self.names.contains(&name) { self.column(name) } else { self.width() - 2 };
            cells[column] = (mark, tone);
        }
        cells.into_iter().collect()
    }

    /// The lifelines, with an arrow across them.
    pub(super) fn arrow(&self, from: &str, to: &str, shaft: char, tone: Tone, label: &str) -> Text {
        let from = self.column(from);
        let to = self.column(to);
        let left = from.min(to);
        let right = from.max(to);
        let mut cells = self.lifelines();
        if from == to {
            cells[from..from + 2].copy_from_slice(&[('├', tone), ('◀', tone)]);
            return cells.into_iter().collect();
        }
        cells[left + 1..right].fill((shaft, tone));
        let (tail, head, at) = if from < to { ('├', '▶', to - 1) } else { ('┤', '◀', to + 1) };
        cells[from] = (tail, tone);
        cells[at] = (head, tone);
        if !label.is_empty() {
            let start = (left + right + 1 - label.len()) / 2;
            cells[start..].iter_mut().zip(label.chars()).for_each(|(cell, c)| *cell = (c, tone));
        }
        cells.into_iter().collect()
    }
}
