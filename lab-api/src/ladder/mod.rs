//! Hops as a ladder diagram, with timings and the reason for each turn.

mod lanes;

use std::{borrow::Borrow, fmt};

use lanes::Lanes;
pub use lanes::split_name;
use sbi_types::flow::{Decision, Hop};

use crate::{
    Theme,
    text::{self, Text, Tone, units},
};

/// Columns for the time since the first request.
const GUTTER: usize = 8;
/// The fewest columns worth leaving for what is said beside an arrow.
const CAPTION: usize = 22;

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
    compact: bool,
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
            compact: false,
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

    /// Draws it whole if that fits in `rows`, and otherwise with one row for each decision.
    pub fn draw_in(self, rows: usize) -> Drawing {
        let whole = Some(self.draw()).filter(|whole| whole.heading.len() + whole.rows.len() <= rows);
        whole.unwrap_or_else(|| Self { compact: true, ..self }.draw())
    }

    fn draw(&self) -> Drawing {
        let mut by_start = self.hops.clone();
        by_start.sort_by_key(|hop| hop.start_us);
        let room = self.width - GUTTER;
        // The lifelines get a little under half of the width, and the captions the rest.
        let preferred = room * if self.compact { 7 } else { 9 } / 20;
        let lanes = Lanes::new(&by_start, preferred, room.saturating_sub(CAPTION));
        let heading = lanes.iter().flat_map(Lanes::heading);
        let heading = heading.map(|line| Text::default().pad(GUTTER).then(line).fit(self.width)).collect();
        let writer = RowWriter {
            lanes,
            compact: self.compact,
            width: self.width,
            origin: by_start.first().map_or(0, |hop| hop.start_us),
        };
        let mut rows = Vec::new();
        for (at, is_response, index) in self.events() {
            let hop = self.hops[index];
            let lines = if is_response { writer.response(hop, at) } else { writer.request(hop) };
            rows.extend(lines.into_iter().map(|line| (index, line.fit(self.width))));
        }
        Drawing { heading, rows }
    }

    /// Every request and response in order of time; of responses at one instant, the inner first.
    fn events(&self) -> Vec<(u64, bool, usize)> {
        let ends = |(index, hop): (usize, &&Hop)| {
            [(hop.start_us, false, index), (hop.start_us.saturating_add(hop.duration_us), true, index)]
        };
        let mut events: Vec<_> = self.hops.iter().enumerate().flat_map(ends).collect();
        events.sort_by_key(|&(at, is_response, index)| {
            let length = self.hops[index].duration_us;
            // At one instant responses come before requests, except that a hop of no length must start first.
            (at, is_response == (length == 0), if is_response { length } else { u64::MAX - length })
        });
        events
    }
}

impl fmt::Display for Ladder<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Drawing { heading, rows } = self.draw();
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
}

impl RowWriter<'_> {
    fn request(&self, hop: &Hop) -> Vec<Text> {
        // The sender decided before it sent the request, and the receiver after it came.
        let (before, after): (Vec<_>, Vec<_>) = hop.decisions.iter().partition(|why| why.node == hop.from);
        let row = self.arrow(hop.start_us, (&hop.from, &hop.to), '─', Tone::Accent, &hop.method);
        let room = self.width.saturating_sub(row.width());
        let caption = match inner_request(hop) {
            Some((method, uri)) if room >= 36 => {
                let envelope = Text::of(Tone::Strong, "n32f-process").and(Tone::Dim, format!(" of {method} "));
                let room = room.saturating_sub(envelope.width());
                envelope.then(text::path(uri, room))
            }
            _ => text::path(&hop.uri, room),
        };
        let mut rows: Vec<Text> = before.into_iter().flat_map(|why| self.decision(hop, why)).collect();
        rows.push(row.then(caption));
        rows.extend(after.into_iter().flat_map(|why| self.decision(hop, why)));
        rows
    }

    fn response(&self, hop: &Hop, at: u64) -> Vec<Text> {
        let tone = Tone::of_status(hop.status);
        let took = units::duration(hop.duration_us);
        let Some(status) = hop.status else {
            let error = hop.error.as_deref().map_or_else(String::new, |error| format!(": {error}"));
            let words = Text::of(tone, format!("no response from {}{error}", split_name(&hop.to).1));
            return self.note(self.time(at), (&hop.to, '✕', tone), words.and(Tone::Dim, format!("  {took}")));
        };
        let row = self.arrow(at, (&hop.to, &hop.from), '╌', tone, &status.to_string());
        let words = Text::of(tone, outcome(hop));
        let room = self.width.saturating_sub(row.width() + text::width(&took) + 2);
        vec![row.then(words.fit(room)).and(Tone::Dim, format!("  {took}"))]
    }

    fn arrow(&self, at: u64, (from, to): (&str, &str), shaft: char, tone: Tone, label: &str) -> Text {
        let short = label.len() <= 6 && label.bytes().all(|byte| byte.is_ascii_graphic());
        let arrow = match &self.lanes {
            Some(lanes) if lanes.labels_arrows() && short && from != to => {
                return self.time(at).then(lanes.arrow(from, to, shaft, tone, label));
            }
            Some(lanes) => lanes.arrow(from, to, shaft, tone, ""),
            None => Text::of(Tone::Plain, from).and(tone, format!(" {shaft}▶ ")).and(Tone::Plain, format!("{to}  ")),
        };
        self.time(at).then(arrow).and(tone, format!("{label} "))
    }

    fn decision(&self, hop: &Hop, why: &Decision) -> Vec<Text> {
        let node = if why.node == hop.from { &hop.from } else { &hop.to };
        let tone = if is_routine(why) { Tone::Dim } else { Tone::Why };
        let words = Text::of(tone, format!("{} {}", split_name(&why.node).1, why.text)).then(clause(&why.clause));
        self.note(Text::default().pad(GUTTER), (node, '◆', tone), words)
    }

    /// Words about one node: beside the lifelines if there is room to read them, otherwise across them.
    fn note(&self, gutter: Text, mark: (&str, char, Tone), words: Text) -> Vec<Text> {
        let blank = || Text::default().pad(GUTTER);
        let beside = |lanes: &&Lanes| {
            self.width - GUTTER - lanes.width() >= words.width().min(if self.compact { 36 } else { 40 })
        };
        let (first, later) = match self.lanes.as_ref().filter(beside) {
            Some(lanes) => (gutter.then(lanes.marked(Some(mark))), blank().then(lanes.marked(None))),
            None => (gutter.and(mark.2, format!(" {} ", mark.1)), blank().pad(GUTTER + 3)),
        };
        let lines = if self.compact { vec![words] } else { words.wrap(self.width - first.width(), 0) };
        let margins = std::iter::once(first).chain(std::iter::repeat(later));
        margins.zip(lines).map(|(margin, line)| margin.then(line)).collect()
    }

    fn time(&self, at: u64) -> Text {
        let since = at.saturating_sub(self.origin);
        let time = if since < 1000 { format!("{:.2} ms", since as f64 / 1e3) } else { units::duration(since) };
        Text::of(Tone::Dim, format!("{time:>7}")).fit(GUTTER - 1).pad(GUTTER)
    }
}

/// Whether a decision is one that nearly every request meets, which real choices should outshine.
pub fn is_routine(why: &Decision) -> bool {
    ["delegated", "next-hop", "targeted"].contains(&why.code.as_str())
}

/// The method and URI of the request inside an N32-f message.
pub fn inner_request(hop: &Hop) -> Option<(&str, &str)> {
    hop.notes.get("prins")?.pointer("/request/line")?.as_str()?.split_once(' ')
}

/// A response's cause, or else the name of its status.
pub fn outcome(hop: &Hop) -> String {
    let name = || Some(http::StatusCode::from_u16(hop.status?).ok()?.canonical_reason()?.to_owned());
    hop.cause().or_else(name).unwrap_or_default()
}

/// A clause in brackets, to follow a sentence.
pub fn clause(clause: &str) -> Text {
    if clause.is_empty() { Text::default() } else { Text::of(Tone::Dim, format!(" ({clause})")) }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::{failover, hop};

    #[test]
    fn a_failover_reads_in_order_with_its_reason() {
        insta::assert_snapshot!(Ladder::new(&failover()).width(130).to_string());
    }

    #[test]
    fn a_narrow_ascii_ladder_says_the_same() {
        insta::assert_snapshot!(Ladder::new(&failover()).width(72).ascii(true).to_string());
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
            let ladder = Ladder::new(&hops).width(width);
            prop_assert!(ladder.clone().ascii(true).to_string().is_ascii());
            for line in ladder.to_string().split('\n') {
                prop_assert!(text::width(line) <= width && !line.contains(char::is_control), "{line:?}");
            }
        }
    }
}
