use crate::ids::Priority;

/// How many requests' worth of debt one step of priority is spared.
const SPARED_PER_STEP: f64 = 2.0;

/// The Loss algorithm (6.4.3.5.2), taking from the least urgent requests first (6.4.2.1).
///
/// Each request adds the reduction to a debt, and each withheld one pays off 1. A more urgent request
/// is withheld only at a higher debt, which is never reached while less urgent ones can pay.
#[derive(Debug, Clone, Default)]
pub(super) struct Loss {
    debt: f64,
    least_urgent: Priority,
}

impl Loss {
    /// `share` is the reduction, 0 to 1.
    pub(super) fn withholds(&mut self, share: f64, priority: Priority) -> bool {
        if share >= 1.0 {
            return true;
        }
        self.least_urgent = self.least_urgent.max(priority);
        self.debt += share;
        let withheld = self.debt >= 1.0 + SPARED_PER_STEP * f64::from(self.least_urgent.get() - priority.get());
        if withheld {
            self.debt -= 1.0;
        }
        withheld
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Of 10,000 requests, a tenth of them urgent: how many urgent and ordinary ones are withheld.
    fn withheld(share: f64) -> (i32, i32) {
        let (mut loss, mut rng, mut counts) = (Loss::default(), fastrand::Rng::with_seed(1), (0, 0));
        for _ in 0..10_000 {
            let urgent = rng.u8(..10) == 0;
            if loss.withholds(share, if urgent { Priority::new(2).unwrap() } else { Priority::DEFAULT }) {
                *(if urgent { &mut counts.0 } else { &mut counts.1 }) += 1;
            }
        }
        counts
    }

    #[test]
    fn urgent_requests_are_spared_while_others_can_make_up_the_reduction() {
        let (urgent, ordinary) = withheld(0.8);
        assert_eq!(urgent, 0);
        assert!((ordinary - 8000).abs() < 50, "{ordinary}");
    }

    #[test]
    fn urgent_requests_are_withheld_when_the_reduction_needs_them() {
        let (urgent, ordinary) = withheld(0.95);
        assert!((urgent + ordinary - 9500).abs() < 50 && urgent > 300, "{urgent} + {ordinary}");
    }
}
