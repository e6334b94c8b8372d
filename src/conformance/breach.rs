//! Something wrong with one message of a hop, before anybody is blamed for it.

use std::fmt::Display;

use crate::openapi::{Side, Violation};

pub(super) struct Breach {
    pub(super) side: Side,
    pub(super) what: String,
    pub(super) clause: String,
    /// Otherwise it is a remark.
    pub(super) is_violation: bool,
    /// Whether the message has the marks of one that a proxy passes on.
    pub(super) is_relayed: bool,
}

pub(super) fn violation(side: Side, what: impl Display, clause: &str) -> Breach {
    // It may quote a peer.
    let what = lab_api::safe(&format!("{side} {what}")).chars().take(320).collect();
    Breach { side, what, clause: clause.to_owned(), is_violation: true, is_relayed: false }
}

impl From<&Violation> for Breach {
    fn from(found: &Violation) -> Self {
        Self { is_relayed: found.relayed, ..violation(found.side, &found.what, &found.source) }
    }
}
