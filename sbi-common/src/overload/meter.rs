//! From what a node counted to the load that it reports and the reduction that it asks for.

use std::time::Duration;

/// The load follows a change with this time constant. Consumers balance by it, and would swing
/// between producers if it moved faster.
const SMOOTHING: Duration = Duration::from_secs(2);
/// Arrivals are aimed this far above capacity, so that the queue never runs dry.
const HEADROOM: f64 = 1.08;
/// The reduction changes only if that changes the traffic by this share or more.
const HYSTERESIS: f64 = 0.08;
/// Some requests must get through, to carry the next OCI back.
const MOST_REDUCTION: u8 = 98;
/// Less than this is not worth telling (6.4.3.4.3).
const LEAST_REDUCTION: u8 = 5;
/// Consumers turn away from an overloaded node, and would come straight back if it said at once that it is well.
const SHORTEST_OVERLOAD: Duration = Duration::from_secs(5);
/// The share that one second's arrivals have in the estimate of a steady demand.
const DEMAND_WEIGHT: f64 = 0.25;
/// In seconds. It is what one request takes at the least capacity.
const LONGEST_BACKLOG: f64 = 1.0;

/// What happened in a stretch of time.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Window {
    pub length: Duration,
    pub offered: u64,
    pub shed: u64,
}

impl Window {
    pub(super) fn rate(&self, count: u64) -> f64 {
        count as f64 / self.length.as_secs_f64().max(1e-3)
    }
}

/// A smoothed load.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Load {
    share: f64,
    /// Seconds of work that arrived in a short window and are done in the next ones.
    backlog: f64,
}

impl Load {
    /// `share` is the work that arrived during `length`, as a share of what the node can do in that time.
    pub(super) fn measure(&mut self, share: f64, length: Duration) {
        let seconds = length.as_secs_f64().max(1e-3);
        let work = self.backlog + share * seconds;
        self.backlog = (work - seconds).clamp(0.0, LONGEST_BACKLOG);
        let weight = 1.0 - (-length.div_duration_f64(SMOOTHING)).exp();
        self.share += ((work / seconds).min(1.0) - self.share) * weight;
    }

    pub(super) fn percent(self) -> u8 {
        (self.share * 100.0).round() as u8
    }
}

/// Chooses the Overload-Reduction-Metric (6.4.3.4.3).
///
/// Overload starts when the queue sheds and the demand is well above the capacity. It ends only when
/// the demand, worked back from what arrives under the current reduction, is clearly below it.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Controller {
    reduction: u8,
    /// Requests a second that consumers would send with no reduction.
    demand: f64,
    /// For a node with no set capacity, what it managed when it last had to shed.
    managed: f64,
    overloaded_for: Duration,
}

impl Controller {
    pub(super) fn reduction(&self) -> u8 {
        self.reduction
    }

    /// `window` must lie wholly after the last change.
    pub(super) fn decide(&mut self, window: Window, capacity: Option<f64>) {
        let passing = f64::from(100 - self.reduction) / 100.0;
        self.estimate_demand(window, passing);
        let is_shedding = window.shed * 50 > window.offered;
        if self.reduction == 0 && !is_shedding {
            return;
        }
        // With nothing shed, the real limit may be higher: probe upwards.
        self.managed =
            if is_shedding { window.rate(window.offered.saturating_sub(window.shed)) } else { self.managed * 1.25 };
        let capacity = capacity.unwrap_or(self.managed).max(1.0);
        let wanted = HEADROOM * capacity / self.demand;
        let needed = (((1.0 - wanted) * 100.0) as u8).min(MOST_REDUCTION);
        if self.reduction == 0 {
            self.overloaded_for = Duration::ZERO;
            self.reduction = if needed >= LEAST_REDUCTION { needed } else { 0 };
            return;
        }
        self.overloaded_for += window.length;
        // The standard deviation that chance leaves in the estimate of the demand.
        let noise = (capacity * DEMAND_WEIGHT / (2.0 - DEMAND_WEIGHT)).sqrt();
        if self.demand < capacity - noise && self.overloaded_for >= SHORTEST_OVERLOAD {
            self.reduction = 0;
        } else if (wanted / passing - 1.0).abs() >= HYSTERESIS {
            self.reduction = needed.max(LEAST_REDUCTION);
        }
    }

    /// Requests arrive at random, so a count within three standard deviations of what was expected
    /// moves the estimate only a little. Any other shows a real change, and replaces it.
    fn estimate_demand(&mut self, window: Window, passing: f64) {
        let expected = self.demand * passing * window.length.as_secs_f64();
        let is_real_change = (window.offered as f64 - expected).abs() > 3.0 * expected.max(1.0).sqrt();
        let weight = if is_real_change { 1.0 } else { DEMAND_WEIGHT };
        self.demand += (window.rate(window.offered) / passing - self.demand) * weight;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// One second of a node that serves 1,000 requests, under consumers that obey it.
    fn second(controller: &mut Controller, demand: u64, capacity: Option<f64>) -> u64 {
        let offered = demand * u64::from(100 - controller.reduction()) / 100;
        controller
            .decide(Window { length: Duration::from_secs(1), offered, shed: offered.saturating_sub(1000) }, capacity);
        offered
    }

    #[test]
    fn the_reduction_settles_just_above_capacity_and_ends_with_the_load() {
        for capacity in [Some(1000.0), None] {
            for demand in [2000, 5000, 10_000] {
                let mut controller = Controller::default();
                second(&mut controller, demand, capacity);
                let settled = controller.reduction();
                for _ in 0..20 {
                    assert!((1000..1200).contains(&second(&mut controller, demand, capacity)));
                    assert_eq!(controller.reduction(), settled);
                }
                second(&mut controller, 800, capacity);
                assert_eq!(controller.reduction(), 0);
            }
        }
    }

    #[test]
    fn a_steady_demand_that_arrives_at_random_does_not_start_and_end_overload_over_and_over() {
        let mut rng = fastrand::Rng::with_seed(3);
        for (capacity, demand) in [(1, 3.0), (5, 8.0), (20, 26.0), (200, 230.0)] {
            let mut controller = Controller::default();
            let mut starts = 0;
            for _ in 0..300 {
                let before = controller.reduction();
                let chance = demand * f64::from(100 - before) / 100.0 / 2000.0;
                let offered = (0..2000).filter(|_| rng.f64() < chance).count() as u64;
                let window = Window { length: Duration::from_secs(1), offered, shed: offered.saturating_sub(capacity) };
                controller.decide(window, Some(capacity as f64));
                starts += u32::from(before == 0 && controller.reduction() > 0);
            }
            assert!((1..=3).contains(&starts), "{starts} overloads in five minutes at capacity {capacity}");
        }
    }

    #[test]
    fn one_request_a_second_fills_a_capacity_of_one() {
        let mut load = Load::default();
        for tick in 0..60 {
            load.measure(if tick % 4 == 0 { 4.0 } else { 0.0 }, Duration::from_millis(250));
        }
        assert_eq!(load.percent(), 100);
    }

    #[test]
    fn a_full_node_that_sheds_nothing_is_not_overloaded() {
        let mut controller = Controller::default();
        second(&mut controller, 1000, Some(1000.0));
        assert_eq!(controller.reduction(), 0);
    }
}
