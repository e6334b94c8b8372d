//! What every NF shows its operator: a UE's context, and the sizes of its tables.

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

/// Puts the sizes of these tables in the node's report, or else why the database fails.
pub(crate) fn report_counts(node: &Node, database: &Database, tables: &'static [&'static str]) {
    const COUNT_TIMEOUT: Duration = Duration::from_secs(1);
    node.watch_store(database);
    let database = database.clone();
    node.on_report(move || {
        let database = database.clone();
        async move {
            let mut counts = Vec::new();
            for &table in tables {
                let Ok(Ok(count)) = tokio::time::timeout(COUNT_TIMEOUT, database.count(table)).await else { break };
                counts.push((table.to_owned(), count));
            }
            move |report: &mut NodeReport| report.counts.extend(counts)
        }
    });
}
