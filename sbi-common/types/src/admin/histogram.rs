use std::{
    sync::atomic::{AtomicU64, Ordering::Relaxed},
    time::Duration,
};

use serde::{Deserialize, Serialize};

/// Two buckets for each doubling, from 32 µs to about half a minute.
const BUCKETS: usize = 42;

/// Counts of durations in fixed buckets, which can be added across nodes and subtracted over time.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Histogram {
    counts: Vec<u64>,
    sum_us: u64,
}

fn bucket(micros: u64) -> usize {
    let Some(above) = micros.checked_sub(1).filter(|&above| above >= 32) else { return 0 };
    // The highest set bit picks the doubling, and the bit below it the half.
    let doubling = above.ilog2();
    let upper_half = (above >> (doubling - 1)) & 1;
    ((doubling as usize - 5) * 2 + upper_half as usize + 1).min(BUCKETS - 1)
}

fn upper_bound(bucket: usize) -> Duration {
    Duration::from_micros((if bucket.is_multiple_of(2) { 32 } else { 48 }) << (bucket.min(BUCKETS) / 2))
}

impl Histogram {
    /// Counts one duration.
    pub fn record(&mut self, duration: Duration) {
        let micros = duration.as_micros() as u64;
        let bucket = bucket(micros);
        self.counts.resize(self.counts.len().max(bucket + 1), 0);
        self.counts[bucket] += 1;
        self.sum_us += micros;
    }

    /// How many durations were counted.
    pub fn count(&self) -> u64 {
        self.counts.iter().sum()
    }

    /// Their total.
    pub fn sum(&self) -> Duration {
        Duration::from_micros(self.sum_us)
    }

    /// Each bucket's upper bound and count.
    pub fn buckets(&self) -> impl Iterator<Item = (Duration, u64)> {
        (0..BUCKETS).map(|bucket| (upper_bound(bucket), self.counts.get(bucket).copied().unwrap_or(0)))
    }

    /// The upper bound of the bucket that holds a quantile (0 to 1): at most half as much again
    /// as the true value.
    pub fn quantile(&self, quantile: f64) -> Option<Duration> {
        let rank = ((self.count() as f64 * quantile).ceil() as u64).max(1);
        let mut seen = 0;
        self.buckets().find_map(|(bound, count)| {
            seen += count;
            (seen >= rank).then_some(bound)
        })
    }

    /// Adds another histogram's counts.
    pub fn add(&mut self, other: &Self) {
        self.counts.resize(self.counts.len().max(other.counts.len()), 0);
        self.counts.iter_mut().zip(&other.counts).for_each(|(mine, theirs)| *mine += theirs);
        self.sum_us += other.sum_us;
    }

    /// What was counted since an earlier copy.
    #[must_use]
    pub fn since(&self, earlier: &Self) -> Self {
        let mut counts = self.counts.clone();
        counts.iter_mut().zip(&earlier.counts).for_each(|(now, then)| *now = now.saturating_sub(*then));
        Self { counts, sum_us: self.sum_us.saturating_sub(earlier.sum_us) }
    }
}

/// A [`Histogram`] that many tasks count into.
#[derive(Debug)]
pub struct SharedHistogram {
    counts: [AtomicU64; BUCKETS],
    sum_us: AtomicU64,
}

impl Default for SharedHistogram {
    fn default() -> Self {
        Self { counts: std::array::from_fn(|_| AtomicU64::new(0)), sum_us: AtomicU64::new(0) }
    }
}

impl SharedHistogram {
    /// Counts one duration.
    pub fn record(&self, duration: Duration) {
        let micros = duration.as_micros() as u64;
        self.counts[bucket(micros)].fetch_add(1, Relaxed);
        self.sum_us.fetch_add(micros, Relaxed);
    }

    /// The counts so far.
    pub fn snapshot(&self) -> Histogram {
        let mut counts: Vec<u64> = self.counts.iter().map(|count| count.load(Relaxed)).collect();
        counts.truncate(counts.iter().rposition(|&count| count > 0).map_or(0, |last| last + 1));
        Histogram { counts, sum_us: self.sum_us.load(Relaxed) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_duration_falls_in_the_first_bucket_that_bounds_it() {
        for micros in (0..3000).chain([1 << 20, (1 << 20) + 1]) {
            let (found, duration) = (bucket(micros), Duration::from_micros(micros));
            assert!(duration <= upper_bound(found), "{micros}");
            assert!(found == 0 || duration > upper_bound(found - 1), "{micros}");
        }
    }
}
