//! Ladders as SVG, for a file of their own and for the HTML page.

use std::{
    fmt::{self, Write as _},
    io::{self, Write},
};

use lab_api::{
    ladder::split_name,
    safe,
    sequence::{Kind, Row, Sequence, View},
    text::{self, Tone},
};
use sbi_types::flow::Hop;

use super::diagram::{title, traces, words, wrap};

pub(super) const STYLE: &str = include_str!("ladder.css");

/// Sizes in pixels. A label is set in a monospaced font, so its width can be known without the font.
const CHARACTER: usize = 7;
const LINE: usize = 15;
const ARROW_ROW: usize = 27;
const HEADING: usize = 62;
const MARGIN: usize = 64;
/// The lanes share this width if they can.
const LANES_WIDTH: usize = 780;
const MIN_WIDTH: usize = 640;
/// The most characters of a label and of a line of a note.
const MAX_LABEL: usize = 84;

/// A peer's text as the content of an element or of a quoted attribute, in XML and in HTML.
pub(super) struct Escaped<'a>(pub(super) &'a str);

impl fmt::Display for Escaped<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        safe(self.0).chars().try_for_each(|c| match c {
            '<' | '>' | '&' | '"' | '\'' => write!(f, "&#{};", u32::from(c)),
            // XML has no way to write these two.
            '\u{fffe}' | '\u{ffff}' => f.write_char(char::REPLACEMENT_CHARACTER),
            c => f.write_char(c),
        })
    }
}

pub(super) fn class(tone: Tone) -> &'static str {
    match tone {
        Tone::Plain => "plain",
        Tone::Strong => "strong",
        Tone::Dim | Tone::Faint => "dim",
        Tone::Accent => "accent",
        Tone::Good => "good",
        Tone::Warn => "warn",
        Tone::Bad => "bad",
        Tone::Why => "why",
    }
}

/// One ladder's elements, and the size that they take.
pub(super) struct Picture {
    pub(super) width: usize,
    pub(super) height: usize,
    pub(super) elements: String,
}

struct Layout<'a> {
    lanes: &'a [&'a str],
    pitch: usize,
    width: usize,
    folded: bool,
}

impl Picture {
    pub(super) fn of(sequence: &Sequence, folded: bool) -> Self {
        let gaps = sequence.lanes.len().saturating_sub(1);
        let pitch = (LANES_WIDTH / gaps.max(1)).clamp(96, 300);
        let width = (gaps * pitch + 2 * MARGIN).max(MIN_WIDTH);
        let layout = Layout { lanes: &sequence.lanes, pitch, width, folded };
        let mut rows = String::new();
        let mut y = HEADING;
        for row in &sequence.rows {
            let (elements, height) = layout.row(row, y);
            // The rectangle makes the whole row answer to a click.
            let area = format!(r#"<rect class="area" y="{y}" width="{width}" height="{height}"/>"#);
            rows += &format!(r#"<g class="row {}" data-hop="{}">{area}{elements}</g>"#, class(row.tone), row.hop);
            rows.push('\n');
            y += height;
        }
        let height = y + 12;
        Self { width, height, elements: layout.heading(height) + &rows }
    }
}

impl Layout<'_> {
    /// A folded ladder has no lane for a proxy, whose decision then stands between the last two.
    fn x(&self, node: &str) -> usize {
        let between = || (self.lanes.len().saturating_sub(1) * self.pitch).saturating_sub(self.pitch / 2);
        MARGIN + self.lanes.iter().position(|lane| *lane == node).map_or_else(between, |at| at * self.pitch)
    }

    /// How many characters fit between `x` and the right edge.
    fn columns_from(&self, x: usize) -> usize {
        self.width.saturating_sub(x + 8) / CHARACTER
    }

    /// Where a text starts if it should start at `x`, but must end inside the picture.
    fn start(&self, x: usize, characters: usize) -> usize {
        x.min(self.width.saturating_sub(characters * CHARACTER + 8)).max(4)
    }

    fn heading(&self, height: usize) -> String {
        let mut elements = String::new();
        let half = (self.pitch / 2 - 6).min(MARGIN - 8);
        for group in self.lanes.chunk_by(|a, b| split_name(a).0 == split_name(b).0) {
            let left = self.x(group[0]) - half - 4;
            let width = (group.len() - 1) * self.pitch + 2 * half + 8;
            let network = split_name(group[0]).0;
            if !network.is_empty() {
                elements += &format!(
                    r#"<rect class="network" x="{left}" y="2" width="{width}" height="{}" rx="6"/>"#,
                    height - 4
                );
                elements += &format!(r#"<text class="dim" x="{}" y="18">{}</text>"#, left + 6, Escaped(network));
            }
        }
        for lane in self.lanes {
            let x = self.x(lane);
            let name = text::plain(split_name(lane).1).squeeze(2 * half / CHARACTER - 1).to_string();
            elements += &format!(r#"<path class="lifeline" d="M{x} 52V{}"/>"#, height - 6);
            elements +=
                &format!(r#"<rect class="node" x="{}" y="26" width="{}" height="26" rx="4"/>"#, x - half, 2 * half);
            elements += &format!(r#"<text class="name" x="{x}" y="43">{}</text>"#, Escaped(&name));
        }
        elements + "\n"
    }

    /// A row's elements and its height.
    fn row(&self, row: &Row, y: usize) -> (String, usize) {
        let (main, detail) = words(row, self.folded);
        if matches!(row.kind, Kind::Request | Kind::Response | Kind::Simulated) {
            return (self.arrow(row, y + ARROW_ROW - 6) + &self.label(row, &main, &detail, y + 15), ARROW_ROW);
        }
        let mark = match row.kind {
            Kind::NoResponse => '✕',
            Kind::Parts => '+',
            _ => '◆',
        };
        // The mark stays on its lifeline. The words go on its right, or on its left if they have more room there.
        let x = self.x(row.from);
        let words = format!("{main} {detail}");
        let right = self.columns_from(x + 10);
        let left = x.saturating_sub(14) / CHARACTER;
        let is_left = text::width(&words) > right && left > right;
        let lines = wrap(words.trim_end(), if is_left { left } else { right }.min(MAX_LABEL));
        let (start, anchor) = if is_left { (x - 10, "end") } else { (x + 10, "start") };
        let mut elements = format!(r#"<text x="{x}" y="{}" text-anchor="middle">{mark}</text>"#, y + 14);
        for (at, line) in lines.iter().enumerate() {
            let baseline = y + 14 + at * LINE;
            elements += &format!(r#"<text x="{start}" y="{baseline}" text-anchor="{anchor}">{}</text>"#, Escaped(line));
        }
        (elements, lines.len() * LINE + 4)
    }

    fn arrow(&self, row: &Row, y: usize) -> String {
        let from = self.x(row.from);
        let to = self.x(row.to);
        let style = match row.kind {
            Kind::Request => "request",
            Kind::Response => "response",
            _ => "simulated",
        };
        let back = if from < to { -9 } else { 9 };
        // A request to the sender itself comes back from the right.
        let from = if from == to { to + 30 } else { from };
        format!(r#"<path class="{style}" d="M{from} {y}H{to}"/><path class="head" d="M{to} {y}l{back} -4v8z"/>"#)
    }

    fn label(&self, row: &Row, main: &str, detail: &str, y: usize) -> String {
        let main = text::plain(main).squeeze(MAX_LABEL);
        let preferred = self.x(row.from).min(self.x(row.to)) + 12;
        let spare = self.columns_from(preferred).min(MAX_LABEL).saturating_sub(main.width() + 1);
        // A path gives way, so that the name can stand over its arrow.
        let detail = match row.kind {
            Kind::Request if detail.is_empty() || spare < 18 => text::Text::default(),
            Kind::Request => {
                let method = text::plain(&row.label).fit(7).plain(" ");
                let room = spare - method.width();
                method.then(text::path(&row.detail, room))
            }
            _ => text::plain(detail),
        };
        let x = self.start(preferred, main.width() + detail.width() + 1);
        let weight = if row.kind == Kind::Request { "operation" } else { "" };
        let main = format!(r#"<tspan class="{weight}">{}</tspan>"#, Escaped(&main.to_string()));
        format!(r#"<text x="{x}" y="{y}">{main} <tspan class="dim">{}</tspan></text>"#, Escaped(&detail.to_string()))
    }
}

/// One picture with each trace's ladder under the one before.
pub(super) fn write(out: &mut impl Write, hops: &[&Hop], view: View) -> io::Result<()> {
    let mut elements = String::new();
    let mut width = MIN_WIDTH;
    let mut y = 4;
    for hops in traces(hops) {
        let sequence = Sequence::new(&hops, view);
        if let Some(title) = title(&hops, sequence.clause()) {
            elements += &format!(r#"<text class="title" x="6" y="{}">{}</text>"#, y + 16, Escaped(&title));
            y += 24;
        }
        let picture = Picture::of(&sequence, view.folded);
        elements += &format!("<g transform=\"translate(0 {y})\">{}</g>\n", picture.elements);
        width = width.max(picture.width);
        y += picture.height + 12;
    }
    let size = format!(r#"width="{width}" height="{y}" viewBox="0 0 {width} {y}""#);
    writeln!(out, r#"<svg xmlns="http://www.w3.org/2000/svg" class="ladder" {size}>"#)?;
    writeln!(out, r##"<style>{STYLE}</style><rect width="100%" height="100%" fill="#fff"/>"##)?;
    writeln!(out, "{elements}</svg>")
}
