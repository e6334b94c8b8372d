//! Hops as a ladder diagram, with timings and the reason for each turn.

mod lanes;

use std::{borrow::Borrow, fmt};

use lanes::Lanes;
use sbi_types::flow::Hop;

use crate::{
    Theme,
    sequence::{Kind, Row, Sequence, View},
    text::{self, Text, Tone, dim, strong, units},
};
pub use crate::{
    sequence::is_routine,
    trace::{inner_request, outcome, split_name},
};

/// Columns for the time since the first request.
const GUTTER: usize = 8;
/// The fewest columns worth leaving for what is said beside an arrow.
const CAPTION: usize = 22;
/// Columns for a method, a step and the name of a service operation.
const NAMED_CAPTION: usize = 44;
/// A path after a name is shown only if it has this much room.
const MIN_PATH: usize = 13;

/// A ladder diagram as plain text, free of control characters but for its line ends.
///
/// ```
/// # let hops: Vec<lab_api::flow::Hop> = Vec::new();
/// print!("{}", lab_api::Ladder::new(&hops).width(100).ascii(true));
/// ```
#[derive(Debug, Clone)]
#[must_use]
pub struct Ladder<'a> {
    hops: Vec<&'a Hop>,
    width: usize,
    ascii: bool,
    theme: Theme,
    view: View,
}

/// A ladder's lines: the names of the lifelines, then each row with the index of its hop.
#[derive(Debug)]
#[non_exhaustive]
pub struct Drawing {
    /// The networks and the nodes.
    pub heading: Vec<Text>,
    /// The arrows and decisions.
    pub rows: Vec<(usize, Text)>,
}

impl<'a> Ladder<'a> {
    /// A ladder of hops in any order, 100 columns wide.
    pub fn new<H: Borrow<Hop>>(hops: &'a [H]) -> Self {
        Self {
            hops: hops.iter().map(Borrow::borrow).collect(),
            width: 100,
            ascii: false,
            theme: Theme::Mono,
            view: View::default(),
        }
    }

    /// Sets the width that no line exceeds, 20 columns at least.
    pub fn width(self, columns: usize) -> Self {
        Self { width: columns.clamp(20, 1000), ..self }
    }

    /// Draws with ASCII characters only.
    pub fn ascii(self, ascii: bool) -> Self {
        Self { ascii, ..self }
    }

    /// Adds the escape sequences that colour it; by default there are none.
    pub fn theme(self, theme: Theme) -> Self {
        Self { theme, ..self }
    }

    /// Folds it to the textbook's view: from consumer to producer, with no proxies, NRF calls or routine
    /// decisions.
    pub fn folded(mut self, folded: bool) -> Self {
        self.view.folded = folded;
        self
    }

    /// Says that the hops are only a part of their procedure, so that the UE gets no lane.
    pub fn partial(mut self, partial: bool) -> Self {
        self.view.partial = partial;
        self
    }

    /// Draws it whole if that fits in `rows`. Otherwise each decision gets one row, and when folded a prompt
    /// success shares the row of its request.
    pub fn draw_in(self, rows: usize) -> Drawing {
        let whole = Some(self.draw(false)).filter(|whole| whole.heading.len() + whole.rows.len() <= rows);
        whole.unwrap_or_else(|| self.draw(true))
    }

    fn draw(&self, compact: bool) -> Drawing {
        let sequence = Sequence::of(&self.hops, self.view);
        let room = self.width - GUTTER;
        // The captions get what the longest name needs, and the lifelines at most half of the width.
        let preferred = (room * if compact { 7 } else { 9 } / 20).min(room.saturating_sub(NAMED_CAPTION));
        let lanes = Lanes::new(sequence.lanes.clone(), preferred, room.saturating_sub(CAPTION));
        let mut heading: Vec<_> = lanes.iter().flat_map(|lanes| lanes.heading(GUTTER)).collect();
        if let (Some(clause), Some(line)) = (sequence.clause(), heading.last_mut()) {
            let note = dim(format!("steps of TS 23.502 {clause}"));
            if line.width() + note.width() <= self.width {
                *line = line.clone().then(note);
            }
        }
        let folded = self.view.folded;
        let writer = RowWriter { lanes, compact, folded, width: self.width, origin: sequence.start_us };
        let mut rows = Vec::new();
        let mut remaining = sequence.rows.iter().peekable();
        while let Some(row) = remaining.next() {
            let is_its_success = |next: &&Row| {
                (row.kind, next.kind, next.hop, next.tone) == (Kind::Request, Kind::Response, row.hop, Tone::Good)
            };
            let success = remaining.next_if(|next| compact && folded && is_its_success(next));
            rows.extend(writer.lines(row, success).into_iter().map(|line| (row.hop, line.fit(self.width))));
        }
        Drawing { heading: heading.into_iter().map(|line| line.fit(self.width)).collect(), rows }
    }
}

fn margin() -> Text {
    Text::default().pad(GUTTER)
}

impl fmt::Display for Ladder<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Drawing { heading, rows } = self.draw(false);
        for line in heading.into_iter().chain(rows.into_iter().map(|(_, line)| line)) {
            let mut written = String::new();
            for (run, tone) in line.runs() {
                let run = if self.ascii { run.chars().map(text::ascii).collect() } else { run.to_owned() };
                written += &match self.theme.colour(tone) {
                    Some(colour) => format!("\x1b[38;5;{colour}m{run}\x1b[39m"),
                    None => run,
                };
            }
            writeln!(f, "{}", written.trim_end())?;
        }
        Ok(())
    }
}

/// Draws rows. With too many nodes for lifelines it names both ends on each row instead.
struct RowWriter<'a> {
    lanes: Option<Lanes<'a>>,
    width: usize,
    origin: u64,
    compact: bool,
    folded: bool,
}

impl RowWriter<'_> {
    /// `success` is the response that shares a request's row.
    fn lines(&self, row: &Row, success: Option<&Row>) -> Vec<Text> {
        let words = Text::of(row.tone, &row.text);
        match row.kind {
            Kind::Request => vec![self.request(row, success)],
            Kind::Response => {
                let arrow = self.arrow(row, '╌', &row.label);
                let room = self.width.saturating_sub(arrow.width() + text::width(&row.detail) + 2);
                vec![arrow.then(words.fit(room)).dim(format!("  {}", row.detail))]
            }
            Kind::NoResponse => {
                self.note(self.time(row), (row.from, '✕', row.tone), words.dim(format!("  {}", row.detail)))
            }
            Kind::Decision => self.note(margin(), (row.from, '◆', row.tone), words.then(clause(&row.detail))),
            Kind::Parts => self.note(margin(), (row.from, '+', row.tone), words),
            Kind::Simulated => {
                let line = self.arrow(row, '┄', "").then(words);
                let remark = dim("  simulated");
                vec![if line.width() + remark.width() <= self.width { line.then(remark) } else { line }]
            }
        }
    }

    fn request(&self, row: &Row, success: Option<&Row>) -> Text {
        // The textbook has no methods, so beside a name one is shown only where it costs no room.
        let is_free = self.lanes.as_ref().is_some_and(Lanes::labels_arrows);
        let method = if self.folded && !row.text.is_empty() && !is_free { "" } else { &row.label };
        let arrow = self.arrow(row, '─', method);
        let status = success.map_or_else(Text::default, |response| dim(" → ").good(&response.label));
        let room = self.width.saturating_sub(arrow.width() + status.width());
        if row.text.is_empty() {
            return arrow.then(text::path(&row.detail, room)).then(status);
        }
        let step = row.step.map_or_else(Text::default, |step| Text::of(Tone::Why, format!("{}. ", step.number)));
        let is_envelope = row.text.starts_with("n32f-process");
        let name = step.then(strong(&row.text));
        let name = if is_envelope { name.fit(room) } else { name.squeeze(room) };
        let spare = room.saturating_sub(name.width() + 2);
        let has_path = spare >= if self.folded { 2 * MIN_PATH } else { MIN_PATH } && !is_envelope;
        let path = if has_path { dim(format!("  {}", text::path(&row.detail, spare))) } else { Text::default() };
        arrow.then(name).then(status).then(path)
    }

    fn arrow(&self, row: &Row, shaft: char, label: &str) -> Text {
        let Row { from, to, tone, .. } = *row;
        let short = label.len() <= 6 && label.bytes().all(|byte| byte.is_ascii_graphic());
        let arrow = match &self.lanes {
            Some(lanes) if lanes.labels_arrows() && short && from != to => {
                return self.time(row).then(lanes.arrow(from, to, shaft, tone, label));
            }
            Some(lanes) => lanes.arrow(from, to, shaft, tone, ""),
            None => Text::of(Tone::Plain, from).and(tone, format!(" {shaft}▶ ")).and(Tone::Plain, format!("{to}  ")),
        };
        self.time(row).then(arrow).and(tone, if label.is_empty() { String::new() } else { format!("{label} ") })
    }

    /// Words about one node: beside the lifelines if there is room to read them, otherwise across them.
    fn note(&self, gutter: Text, mark: (&str, char, Tone), words: Text) -> Vec<Text> {
        let beside = |lanes: &&Lanes| {
            self.width - GUTTER - lanes.width() >= words.width().min(if self.compact { 36 } else { 40 })
        };
        let (first, later) = match self.lanes.as_ref().filter(beside) {
            Some(lanes) => (gutter.then(lanes.marked(Some(mark))), margin().then(lanes.marked(None))),
            None => (gutter.and(mark.2, format!(" {} ", mark.1)), margin().pad(GUTTER + 3)),
        };
        let lines = if self.compact { vec![words] } else { words.wrap(self.width - first.width(), 0) };
        let margins = std::iter::once(first).chain(std::iter::repeat(later));
        margins.zip(lines).map(|(start, line)| start.then(line)).collect()
    }

    fn time(&self, row: &Row) -> Text {
        let Some(at) = row.at_us else { return margin() };
        let since = at.saturating_sub(self.origin);
        let time = if since < 1000 { format!("{:.2} ms", since as f64 / 1e3) } else { units::duration(since) };
        Text::of(Tone::Dim, format!("{time:>7}")).fit(GUTTER - 1).pad(GUTTER)
    }
}

/// A clause in brackets, to follow a sentence.
pub fn clause(clause: &str) -> Text {
    if clause.is_empty() { Text::default() } else { Text::of(Tone::Dim, format!(" ({clause})")) }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::{failover, hop, session};

    #[test]
    fn a_failover_reads_in_order_with_its_reason() {
        insta::assert_snapshot!(Ladder::new(&failover()).width(130).to_string());
    }

    #[test]
    fn a_narrow_ascii_ladder_says_the_same() {
        insta::assert_snapshot!(Ladder::new(&failover()).width(72).ascii(true).to_string());
    }

    #[test]
    fn a_folded_ladder_is_the_textbooks() {
        insta::assert_snapshot!(Ladder::new(&session()).width(100).folded(true).to_string());
    }

    #[test]
    fn a_theme_colours_a_failure() {
        assert!(Ladder::new(&failover()).theme(Theme::Dark).to_string().contains("\x1b[38;5;203m✕\x1b[39m"));
    }

    #[test]
    fn too_many_nodes_for_lifelines_are_named_on_each_row() {
        let hops: Vec<_> = (0..30).map(|n| hop("a", &format!("x{n}"), "y", "GET https://y/a", n * 10, 5)).collect();
        assert!(Ladder::new(&hops).width(60).to_string().contains("x29 ─▶ y  GET /a"));
    }

    proptest! {
        #![proptest_config(crate::testing::seeded())]

        #[test]
        fn any_hops_fit_the_width_and_stay_text(
            ends in prop::collection::vec(("[ab\\-\x1b界]{0,9}", "[ab\\-\n]{0,4}", any::<u64>(), any::<u64>()), 0..9),
            words in ".{0,40}",
            width in 20..200_usize,
        ) {
            let hops: Vec<_> = ends.iter().map(|(from, to, start, length)| {
                let mut hop = failover().remove(2);
                hop.from = from.clone();
                hop.to = to.clone();
                hop.start_us = *start;
                hop.duration_us = *length;
                hop.method = to.clone();
                hop.decisions[0].text = words.clone();
                hop
            }).collect();
            let ladder = Ladder::new(&hops).width(width).folded(width % 2 == 0);
            prop_assert!(ladder.clone().ascii(true).to_string().is_ascii());
            for line in ladder.to_string().split('\n') {
                prop_assert!(text::width(line) <= width && !line.contains(char::is_control), "{line:?}");
            }
        }
    }
}
