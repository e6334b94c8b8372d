//! Numbers as people read them.

/// Three significant digits at most, with a unit: `840 µs`, `12.3 ms`, `2.50 s`.
pub fn duration(micros: u64) -> String {
    let (value, unit) = match micros {
        0..1_000 => return format!("{micros} µs"),
        1_000..999_500 => (micros as f64 / 1e3, "ms"),
        _ => (micros as f64 / 1e6, "s"),
    };
    let decimals = usize::from(value < 99.95) + usize::from(value < 9.995);
    format!("{value:.decimals$} {unit}")
}

/// Four columns at most: `0`, `0.3`, `12`, `1.2k`, `34k`.
pub fn amount(value: f64) -> String {
    match value {
        ..0.05 => "0".into(),
        ..0.95 => format!("{value:.1}"),
        ..999.5 => format!("{value:.0}"),
        ..9_950.0 => format!("{:.1}k", value / 1e3),
        ..999_500.0 => format!("{:.0}k", value / 1e3),
        _ => format!("{:.1}M", value / 1e6),
    }
}

/// An [`amount`] each second: `12/s`.
pub fn rate(per_second: f64) -> String {
    amount(per_second) + "/s"
}

/// One part of a whole, from 0 to 1.
pub fn share(part: f64, whole: f64) -> f64 {
    if whole > 0.0 { (part / whole).min(1.0) } else { 0.0 }
}

/// A share that never rounds to nothing.
pub fn percent(share: f64) -> String {
    if share > 0.0 && share < 0.005 { "<1%".into() } else { format!("{:.0}%", share * 100.0) }
}

/// A span of time in its largest whole unit: `7s`, `3m`, `2h`.
pub fn span(seconds: u64) -> String {
    match seconds {
        0..100 => format!("{seconds}s"),
        100..6_000 => format!("{}m", seconds / 60),
        6_000..172_800 => format!("{}h", seconds / 3_600),
        _ => format!("{}d", seconds / 86_400),
    }
}

/// The [`span`] between two times in microseconds.
pub fn age(then_us: u64, now_us: u64) -> String {
    span(now_us.saturating_sub(then_us) / 1_000_000)
}

/// The time of day in UTC, to the millisecond.
pub fn clock(at_us: u64) -> String {
    let seconds = at_us / 1_000_000;
    let millis = at_us / 1_000 % 1_000;
    format!("{:02}:{:02}:{:02}.{millis:03}", seconds / 3_600 % 24, seconds / 60 % 60, seconds % 60)
}

/// `1 hop`, `2 hops`.
pub fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rounding_never_outgrows_a_column() {
        assert_eq!([0.04, 0.96, 999.6, 9_949.0, 9_951.0].map(amount), ["0", "1", "1.0k", "9.9k", "10k"]);
        assert_eq!([999, 9_996, 99_960, 999_600].map(duration), ["999 µs", "10.0 ms", "100 ms", "1.00 s"]);
        assert_eq!([0.0, 0.001, 1.0].map(percent), ["0%", "<1%", "100%"]);
    }
}
