//! An NRF (TS 29.510). Each case looks only at the profiles that it has registered, so others may be there.

mod discovery;
mod management;
mod search;
mod subscriptions;
mod tokens;

use crate::case::Case;

pub(super) fn cases() -> Vec<Case> {
    [management::CASES, discovery::RESULTS, discovery::FILTERS, subscriptions::CASES, tokens::CASES].concat()
}
