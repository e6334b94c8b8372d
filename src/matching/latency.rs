//! A bound on how long an answer takes.

use std::{fmt, str::FromStr, time::Duration};

use crate::files::Period;

/// `at most 200ms`, `at least 1s` or `1s to 2s`. A time alone is the most.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Latency {
    least: Duration,
    most: Duration,
}

impl Latency {
    pub(crate) fn holds(self, taken: Duration) -> bool {
        (self.least..=self.most).contains(&taken)
    }
}

impl FromStr for Latency {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        // Elsewhere a bare number is seconds, which here would make `latency: 200` a bound that always holds.
        let time = |text: &str| {
            let Period(time) = text.trim().parse().ok().filter(|_| text.ends_with(char::is_alphabetic))?;
            Some(time)
        };
        let after = |words: [&str; 2]| words.iter().find_map(|word| text.strip_prefix(word)).and_then(time);
        let bounds = (after(["at most ", "<="]).or_else(|| time(text)).map(|most| (Duration::ZERO, most)))
            .or_else(|| after(["at least ", ">="]).map(|least| (least, Duration::MAX)))
            .or_else(|| text.split_once(" to ").and_then(|(least, most)| time(least).zip(time(most))));
        let latency = bounds.filter(|(least, most)| least < most).map(|(least, most)| Self { least, most });
        latency.ok_or_else(|| format!("{text:?} is not a latency (such as at most 200ms, at least 1s or 1s to 2s)"))
    }
}

impl fmt::Display for Latency {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.least, self.most) {
            (Duration::ZERO, most) => write!(f, "at most {most:?}"),
            (least, Duration::MAX) => write!(f, "at least {least:?}"),
            (least, most) => write!(f, "{least:?} to {most:?}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bound_needs_its_unit_and_must_be_possible() {
        for (text, inside, outside) in [("200ms", 0, 201), ("at least 1s", 1000, 999), ("1s to 2s", 2000, 2001)] {
            let latency: Latency = text.parse().unwrap();
            assert!(latency.holds(Duration::from_millis(inside)) && !latency.holds(Duration::from_millis(outside)));
            assert_eq!(latency.to_string().parse(), Ok(latency));
        }
        for text in ["200", "at most 200", "2s to 1s", "0ms", "quick", ""] {
            assert!(text.parse::<Latency>().is_err(), "{text}");
        }
    }
}
