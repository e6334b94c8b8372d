//! An IPX: it carries PRINS messages between SEPPs, reads what is in clear, and appends signed
//! modifications (TS 33.501 13.2.4.5).

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::Ie;

/// A change that an IPX makes to each request.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
#[non_exhaustive]
pub struct Edit {
    /// The place. A header is added if it is absent; an attribute is changed only where it exists.
    pub at: Ie,
    /// The new value. Without one, the header or attribute is removed.
    #[serde(default)]
    pub value: Option<Value>,
}
