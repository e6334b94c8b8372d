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
pub(super) struct Load(f64);

impl Load {
    /// `share` is how much of the node was in use during `length`, 0 to 1.
    pub(super) fn measure(&mut self, share: f64, length: Duration) {
        let weight = 1.0 - (-length.div_duration_f64(SMOOTHING)).exp();
        self.0 += (share.min(1.0) - self.0) * weight;
    }

    pub(super) fn percent(self) -> u8 {
        (self.0 * 100.0).round() as u8
    }
}

/// Chooses the Overload-Reduction-Metric (6.4.3.4.3).
///
/// Overload starts when the queue sheds, and ends only when the demand, worked back from what
/// arrives under the current reduction, fits again.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Controller {
    reduction: u8,
    /// For a node with no set capacity, what it managed when it last had to shed.
    managed: f64,
}

impl Controller {
    pub(super) fn reduction(&self) -> u8 {
        self.reduction
    }

    /// `window` must lie wholly after the last change.
    pub(super) fn decide(&mut self, window: Window, capacity: Option<f64>) {
        let is_shedding = window.shed * 50 > window.offered;
        if self.reduction == 0 && !is_shedding {
            return;
        }
        // With nothing shed, the real limit may be higher: probe upwards.
        self.managed =
            if is_shedding { window.rate(window.offered.saturating_sub(window.shed)) } else { self.managed * 1.25 };
        let passing = f64::from(100 - self.reduction) / 100.0;
        let demand = window.rate(window.offered) / passing;
        let wanted = HEADROOM * capacity.unwrap_or(self.managed).max(1.0) / demand;
        if wanted > 0.95 {
            self.reduction = 0;
        } else if (wanted / passing - 1.0).abs() >= HYSTERESIS {
            self.reduction = (((1.0 - wanted) * 100.0) as u8).min(MOST_REDUCTION);
        }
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
    fn a_full_node_that_sheds_nothing_is_not_overloaded() {
        let mut controller = Controller::default();
        second(&mut controller, 1000, Some(1000.0));
        assert_eq!(controller.reduction(), 0);
    }
}
