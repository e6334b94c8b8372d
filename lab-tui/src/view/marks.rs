//! Small pictures and cells that several screens share.

use lab_api::{
    admin::{Fault, Histogram, NodeState},
    text::{self, Text, Tone, bad, dim, good, plain, units, warn},
};
use ratatui::layout::Rect;

use super::canvas::{Canvas, row};
use crate::state::{Node, QueueRates};

const EIGHTHS: [char; 9] = [' ', '▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];

/// A bar filled to a share of its width; any share at all shows.
pub(super) fn bar(share: f64, width: usize, tone: Tone) -> Text {
    let filled = ((share * width as f64).round() as usize).max(usize::from(share >= 0.02)).min(width);
    Text::of(tone, "■".repeat(filled)).and(Tone::Faint, "┄".repeat(width - filled))
}

/// Served and shed side by side, to the scale of `most` requests.
pub(super) fn queue_bar(queue: &QueueRates, most: f64, width: usize) -> Text {
    let cells = |rate: f64| (units::share(rate, most) * width as f64).ceil() as usize;
    let shed = cells(queue.shed);
    good("■".repeat(cells(queue.served).min(width - shed))).bad("×".repeat(shed))
}

/// A node's load as a bar and a number.
pub(super) fn load(percent: u8, width: usize) -> Text {
    let tone = match percent {
        90.. => Tone::Bad,
        70.. => Tone::Warn,
        _ => Tone::Good,
    };
    let number = Text::of(if percent < 70 { Tone::Plain } else { tone }, format!("{percent:>3}%"));
    bar(f64::from(percent) / 100.0, width.saturating_sub(4), tone).then(number)
}

/// One row of a column chart whose last values stand at the right; `level` 0 is the bottom row.
pub(super) fn spark(values: &[f64], top: f64, width: usize, (level, height): (usize, usize), tone: Tone) -> Text {
    let column = |&value: &f64| match (units::share(value, top) * (height * 8) as f64).ceil() as usize {
        0 if level == 0 => ('▁', Tone::Faint),
        eighths => (EIGHTHS[eighths.saturating_sub(level * 8).min(8)], tone),
    };
    values[values.len().saturating_sub(width)..].iter().map(column).collect::<Text>().align_right(width)
}

/// The greatest of the last `width` values.
pub(super) fn peak(values: &[f64], width: usize) -> f64 {
    values.iter().rev().take(width).copied().fold(0.0, f64::max)
}

/// The top of a chart of those values, with some air above a steady line.
pub(super) fn ceiling(values: &[f64], width: usize) -> f64 {
    peak(values, width) * 1.2
}

impl Canvas<'_> {
    pub(super) fn chart(&mut self, area: Rect, values: &[f64], tone: Tone) {
        let width = usize::from(area.width);
        let height = usize::from(area.height);
        for level in 0..height {
            self.put(
                row(area, height - 1 - level),
                spark(values, ceiling(values, width), width, (level, height), tone),
            );
        }
    }
}

/// A node's state as a sign that needs no colour.
pub(super) fn sign(node: Node<'_>) -> Text {
    match node.report.state {
        NodeState::Up if node.report.failure.is_some() => bad("!"),
        NodeState::Up if node.is_overloaded() => bad("▲"),
        NodeState::Up if !node.report.faults.is_empty() => warn("!"),
        NodeState::Up => good("●"),
        NodeState::Starting => warn("◐"),
        NodeState::External => plain("◇"),
        _ => bad("✕"),
    }
}

/// A word for a node that is not simply up.
pub(super) fn absence(node: Node<'_>) -> Option<Text> {
    match node.report.state {
        NodeState::Up | NodeState::External => None,
        NodeState::Starting => Some(warn("starting")),
        NodeState::Stopped => Some(bad("stopped")),
        _ => Some(bad("silent")),
    }
}

/// What is special about a node, in eight columns or so.
pub(super) fn flag(node: Node<'_>) -> Option<Text> {
    let fault = |fault: &Fault| match fault {
        Fault::Delay { ms, .. } => Some(format!("+{ms}ms")),
        Fault::Reject { percent, .. } => Some(format!("rej {percent}%")),
        Fault::Capacity { per_second } => Some(format!("cap {}", units::amount(f64::from(*per_second)))),
        Fault::Redirect { .. } => Some("307".into()),
        Fault::Tamper { .. } => Some("tampers".into()),
        _ => None,
    };
    let overload = node.reduction().map(|metric| bad(format!("OCI {metric}%")));
    let shedding = || node.is_overloaded().then(|| bad("sheds"));
    let external = || (node.report.state == NodeState::External).then(|| dim("external"));
    let failing = node.report.failure.as_ref().map(|_| bad("failing"));
    failing
        .or(overload)
        .or_else(shedding)
        .or_else(|| node.report.faults.iter().find_map(fault).map(warn))
        .or_else(external)
}

pub(super) fn named(node: Node<'_>) -> Text {
    sign(node).plain(" ").plain(&node.report.name)
}

/// The columns that the longest node name takes, within reason.
pub(super) fn name_width(canvas: &Canvas<'_>) -> usize {
    let widths = canvas.app.model.lab.status.nodes.iter().map(|node| text::width(&node.name));
    widths.max().unwrap_or(12).clamp(9, 20)
}

/// A number that fades when it is nothing, and takes `tone` when it is something.
pub(super) fn amount(value: f64, tone: Tone) -> Text {
    Text::of(if value < 0.05 { Tone::Dim } else { tone }, units::amount(value))
}

pub(super) fn percent(share: f64, tone: Tone) -> Text {
    Text::of(if share > 0.0 { tone } else { Tone::Dim }, units::percent(share))
}

pub(super) fn latency(histogram: &Histogram, quantile: f64) -> Text {
    histogram.quantile(quantile).map_or_else(|| dim("–"), |bound| plain(units::duration(bound.as_micros() as u64)))
}

pub(super) fn status(status: Option<u16>) -> Text {
    let text = status.map_or_else(|| " – ".into(), |status| status.to_string());
    let mark = if status.is_none_or(|status| status >= 400) { "✕" } else { "" };
    Text::of(Tone::of_status(status), format!("{mark}{text}"))
}
