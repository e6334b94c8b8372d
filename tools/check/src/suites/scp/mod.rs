//! An SCP (TS 29.500 6.10), between the check as a consumer and its mocks as producers.

mod forwarding;
mod producers;
mod selection;

use crate::case::Case;

pub(super) fn cases() -> Vec<Case> {
    [forwarding::REQUESTS, forwarding::RESPONSES, selection::CASES].concat()
}
