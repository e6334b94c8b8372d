//! The AMF, SMF and UDM of sbilab, and the simulated UEs that drive them.
//!
//! Each NF keeps its contexts in a store that its whole set shares, and keeps nothing in memory
//! that a procedure depends on. Every step can be repeated, so when a member stops in the middle of
//! a procedure, the caller's retry at another member finishes it.

pub mod amf;
mod cause;
mod nas;
mod peer;
mod priority;
mod reason;
pub mod smf;
pub mod subscribers;
pub mod udm;
pub mod ue;
mod wire;

use std::time::Duration;

use sbi_common::{Node, admin::NodeReport, ids::Supi, store::Database};
use serde::{Deserialize, Serialize};

/// The admin command of every NF that takes a [`ContextQuery`] and gives what the NF stores for
/// that UE, or `null`. The shape of the answer may change between releases.
pub const CONTEXT_COMMAND: &str = "context";

/// The argument of [`CONTEXT_COMMAND`].
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct ContextQuery {
    /// The UE.
    pub supi: Supi,
}

impl ContextQuery {
    /// Asks about one UE.
    pub fn new(supi: Supi) -> Self {
        Self { supi }
    }
}

/// A setting that cannot work.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct InvalidSetting(String);

/// Puts the sizes of these tables in the node's report. A database that is down leaves them out.
fn report_counts(node: &Node, database: &Database, tables: &'static [&'static str]) {
    const PATIENCE: Duration = Duration::from_secs(1);
    let database = database.clone();
    node.on_report(move || {
        let database = database.clone();
        async move {
            let mut counts = Vec::new();
            for &table in tables {
                let Ok(Ok(count)) = tokio::time::timeout(PATIENCE, database.count(table)).await else { break };
                counts.push((table.to_owned(), count));
            }
            move |report: &mut NodeReport| report.counts.extend(counts)
        }
    });
}
