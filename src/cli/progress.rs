//! A progress bar on standard error, for work that turns out to be long.

use std::{
    io::{self, IsTerminal, Write},
    time::{Duration, Instant},
};

const REDRAW: Duration = Duration::from_millis(200);
const WIDTH: usize = 30;

/// It shows only on a terminal, and leaves nothing behind.
pub(super) struct ProgressBar {
    label: &'static str,
    /// `None` if there is no terminal.
    next_draw: Option<Instant>,
    is_shown: bool,
}

impl ProgressBar {
    pub(super) fn new(label: &'static str) -> Self {
        Self { label, next_draw: io::stderr().is_terminal().then(|| Instant::now() + REDRAW), is_shown: false }
    }

    /// `share` is from 0 to 1.
    pub(super) fn show(&mut self, share: f64) {
        if self.next_draw.is_some_and(|due| due <= Instant::now()) {
            self.next_draw = Some(Instant::now() + REDRAW);
            self.is_shown = true;
            let done = "#".repeat((share * WIDTH as f64) as usize);
            write!(io::stderr(), "\r{} [{done:-<WIDTH$}] {:3.0}%", self.label, share * 100.0).ok();
        }
    }
}

impl Drop for ProgressBar {
    fn drop(&mut self) {
        if self.is_shown {
            write!(io::stderr(), "\r{:1$}\r", "", self.label.len() + WIDTH + 8).ok();
        }
    }
}
