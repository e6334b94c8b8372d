//! A node's changes of state, for the dashboard and the log.

use std::{
    collections::{HashMap, VecDeque},
    panic::Location,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
};

use parking_lot::Mutex;
use sbi_types::build;
use tokio::time::Instant;

use super::shortened;
use crate::{admin::Event, bucket::Bucket, clock::unix_micros};

/// Events that a report shows.
const SHOWN: usize = 30;
/// Each place in the code may log this many lines at once, and then this many a second. A peer can
/// cause most events as often as it likes.
const BURST_LINES: f64 = 100.0;
const LINES_PER_SECOND: f64 = 1.0;

/// Tells the dashboard and the log of a change of state, in a sentence whose subject is the node.
///
/// The fields come first and are logged by their `Display`, quoted, so that a peer's text cannot
/// forge a line. With `warn:` before the node, the line is a warning. Each use of the macro has a rate
/// limit of its own at each node; the field `suppressed` counts the lines left out before this one.
///
/// ```
/// # fn log(node: &sbi_common::Node, partner: &str, seconds: u32) {
/// sbi_common::event!(node, partner = partner, "renewed its keys after {seconds} s");
/// sbi_common::event!(warn: node, partner = partner, "refused a handshake");
/// # }
/// ```
#[macro_export]
macro_rules! event {
    (@$level:ident $node:expr, $($field:ident = $(%)? $value:expr,)* $text:literal $($arguments:tt)*) => {{
        let events = $node.events();
        let text = format!($text $($arguments)*);
        if let Some(suppressed) = events.add(&text) {
            $crate::tracing::$level!(
                node = events.node(),
                $($field = $value.to_string().as_str(),)*
                suppressed = (suppressed > 0).then_some(suppressed),
                "{}",
                $crate::Events::one_line(&text),
            );
        }
    }};
    (warn: $($rest:tt)*) => { $crate::event!(@warn $($rest)*) };
    ($($rest:tt)*) => { $crate::event!(@info $($rest)*) };
}

/// What [`event!`] writes to.
#[doc(hidden)]
pub struct Events {
    node: String,
    recent: Mutex<VecDeque<Event>>,
    limits: Mutex<HashMap<&'static Location<'static>, LogLimit>>,
    is_muted: AtomicBool,
}

struct LogLimit {
    lines: Bucket,
    suppressed: u64,
}

impl Events {
    pub(super) fn new(node: &str) -> Self {
        Self { node: node.to_owned(), recent: Mutex::default(), limits: Mutex::default(), is_muted: false.into() }
    }

    pub fn node(&self) -> &str {
        &self.node
    }

    /// Shows an event on the dashboard. If it may be logged too, gives the number of lines that the
    /// caller's rate limit has suppressed since its last.
    #[track_caller]
    pub fn add(&self, text: &str) -> Option<u64> {
        if self.is_muted.load(Relaxed) {
            return None;
        }
        self.show(text);
        self.may_log()
    }

    /// The rate limit alone, for a line that is not for the dashboard.
    #[track_caller]
    pub(crate) fn may_log(&self) -> Option<u64> {
        let now = Instant::now();
        let mut limits = self.limits.lock();
        let limit = limits
            .entry(Location::caller())
            .or_insert_with(|| LogLimit { lines: Bucket::new(LINES_PER_SECOND, BURST_LINES, now), suppressed: 0 });
        if limit.lines.take(now) {
            return Some(std::mem::take(&mut limit.suppressed));
        }
        limit.suppressed += 1;
        None
    }

    /// A sentence cut to length, with its control characters escaped.
    pub fn one_line(text: &str) -> String {
        let mut line = String::new();
        for character in shortened(text).chars() {
            match character {
                '"' | '\'' => line.push(character),
                _ => line.extend(character.escape_debug()),
            }
        }
        line
    }

    pub(crate) fn show(&self, text: &str) {
        let mut recent = self.recent.lock();
        if recent.len() == SHOWN {
            recent.pop_front();
        }
        // Readers tell events apart by their time.
        let at_us = unix_micros().max(recent.back().map_or(0, |last| last.at_us + 1));
        recent.push_back(build!(Event { at_us, text: shortened(text) }));
    }

    /// A task that is running when its node stops may see the node's own connections break. Nobody
    /// should hear of that.
    pub(crate) fn mute(&self, is_muted: bool) {
        self.is_muted.store(is_muted, Relaxed);
    }

    pub(super) fn recent(&self) -> Vec<Event> {
        self.recent.lock().iter().cloned().collect()
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_repeated_event_is_logged_at_a_limited_rate_and_the_rest_are_counted() {
        let events = Events::new("nrf");
        let repeated = || events.add("refused a handshake");
        assert_eq!((0..1000).filter(|_| repeated().is_some()).count(), 100);
        assert_eq!(events.add("another event"), Some(0));
        tokio::time::advance(Duration::from_secs(1)).await;
        assert_eq!([repeated(), repeated()], [Some(900), None]);
    }

    #[test]
    fn a_peers_text_stays_on_its_line() {
        assert_eq!(Events::one_line("the NF's \"name\"\nINFO\u{1b}[0m"), "the NF's \"name\"\\nINFO\\u{1b}[0m");
    }
}
