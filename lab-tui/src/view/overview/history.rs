//! The lab's rate, errors and latency over time.

use lab_api::text::{Text, Tone, dim, strong, units};
use ratatui::layout::{Margin, Rect};

use crate::{
    state::Totals,
    view::{
        canvas::{Canvas, row},
        marks,
    },
};

struct Series {
    title: &'static str,
    label: &'static str,
    tone: Tone,
    value: fn(&Totals) -> f64,
    written: fn(f64) -> String,
}

const SERIES: [Series; 3] = [
    Series { title: "Requests", label: "rate", tone: Tone::Accent, value: |it| it.requests, written: units::rate },
    Series { title: "Errors", label: "errors", tone: Tone::Bad, value: |it| it.errors, written: units::rate },
    Series {
        title: "Latency p95",
        label: "p95",
        tone: Tone::Why,
        value: |it| it.latency_us,
        written: |micros| if micros > 0.0 { units::duration(micros as u64) } else { "–".into() },
    },
];

impl Series {
    fn read(&self, canvas: &Canvas<'_>) -> (Vec<f64>, Text) {
        let values: Vec<_> = canvas.app.model.lab.totals.iter().map(self.value).collect();
        let now = values.last().copied().unwrap_or(0.0);
        (values, Text::of(if now > 0.0 { self.tone } else { Tone::Dim }, (self.written)(now)))
    }
}

pub(super) fn charts(canvas: &mut Canvas<'_>, areas: [Rect; 3]) {
    for (series, area) in SERIES.iter().zip(areas) {
        let (values, now) = series.read(canvas);
        let inside = canvas.panel(area, strong(series.title).plain(" ").then(now));
        let peak = marks::peak(&values, inside.width.into());
        if peak > 0.0 {
            canvas.put_right(area.inner(Margin::new(2, 0)), dim(format!(" max {} ", (series.written)(peak))));
        }
        canvas.chart(inside, &values, series.tone);
    }
}

/// A line for each.
pub(super) fn strip(canvas: &mut Canvas<'_>, area: Rect) {
    let inside = canvas.panel(area, strong("Traffic"));
    let width = usize::from(inside.width).saturating_sub(15);
    for (at, series) in SERIES.iter().enumerate() {
        let (values, now) = series.read(canvas);
        let spark = marks::spark(&values, marks::ceiling(&values, width), width, (0, 1), series.tone);
        canvas.put(row(inside, at), dim(series.label).pad(7).then(now.align_right(7)).plain(" ").then(spark));
    }
}
