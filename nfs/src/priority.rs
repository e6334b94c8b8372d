//! Message priorities (6.8.4): MPS above emergency above the rest, and within each, later steps of a
//! procedure above earlier ones, and ending above starting.

use sbi_common::{call, ids::Priority};

use crate::ue::Class;

#[derive(Debug, Clone, Copy)]
pub(crate) enum Step {
    /// The first request for a registration or a session.
    Opening,
    /// One that follows it, or that changes what exists.
    Continuing,
    /// The last, whose failure would waste the others.
    Completing,
    /// Any of a release or a deregistration, which free resources.
    Ending,
}

pub(crate) fn of(class: Class, step: Step) -> Priority {
    let (opening, spacing) = match class {
        Class::Mps => (5, 1),
        Class::Emergency => (11, 1),
        _ => (26, 2),
    };
    Priority::new(opening).unwrap_or_default().raised(spacing * step as u8)
}

/// For a later step of the call being served, whose UE's class only the AMF knows.
pub(crate) fn later() -> Priority {
    call::priority().raised(1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn classes_never_overlap_and_later_steps_come_first() {
        let steps = [Step::Ending, Step::Completing, Step::Continuing, Step::Opening];
        let all = [Class::Mps, Class::Emergency, Class::Normal].map(|class| steps.map(|step| of(class, step).get()));
        assert_eq!(all, [[2, 3, 4, 5], [8, 9, 10, 11], [20, 22, 24, 26]]);
    }
}
