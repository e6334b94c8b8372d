use std::fmt;

use serde::{Deserialize, Serialize};

/// Why a node picked, skipped, retried, shed or rejected something.
///
/// Each mechanism has an enum of its own reasons. They stay typed in the node's ring and become a
/// [`Decision`] only when someone reads it. `Display` continues a sentence whose subject is the
/// node: "chose smf2: smf1 is unreachable".
pub trait Reason: fmt::Display + Send + Sync + 'static {
    /// A stable name for programs to match on, such as `reselected`.
    fn code(&self) -> &'static str;

    /// The clause behind it: `6.12.1` for TS 29.500, otherwise in full, as in `TS 29.510 5.3.2.2`.
    fn clause(&self) -> &'static str;
}

/// A [`Reason`] put into words.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Decision {
    /// The node that decided.
    pub node: String,
    /// See [`Reason::code`].
    pub code: String,
    /// What the node did and why.
    pub text: String,
    /// See [`Reason::clause`].
    pub clause: String,
}

impl Decision {
    /// The words for a reason that `node` gave.
    pub fn new(node: &str, reason: &dyn Reason) -> Self {
        Self {
            node: node.to_owned(),
            code: reason.code().to_owned(),
            text: reason.to_string(),
            clause: reason.clause().to_owned(),
        }
    }
}

impl fmt::Display for Decision {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {} ({})", self.node, self.text, self.clause)
    }
}
