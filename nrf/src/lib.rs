//! The NF Repository Function of 3GPP TS 29.510: NF management, discovery and access tokens.
//!
//! ```no_run
//! use sbi_common::{Host, NodeConfig, ids::NfType, store::Location};
//! use sbilab_nrf::NrfConfig;
//!
//! # async fn run() -> Result<(), sbi_common::StartError> {
//! let host = Host::bind(NodeConfig::new("nrf", NfType::NRF, "001-01".parse()?))?;
//! let config = NrfConfig::new(Location::sqlite("nrf.db"));
//! host.run(move |node| sbilab_nrf::start(node, config.clone())).await?;
//! # Ok(()) }
//! ```
//!
//! # Layers
//!
//! A module uses only those that come before it here, from the bottom:
//!
//! | Layer | Modules | Job |
//! |---|---|---|
//! | Foundations | `config`, `features`, `json`, `store` | Settings, reading JSON, and the database. |
//! | Data | `profile`, `query`, `registry`, `names` | Profiles and discovery queries, and the index between them. |
//! | Rules | `client`, `heartbeat`, `subscription`, `token`, `discovery`, `diagnosis`, `deviations` | Who may do what, and what matches. |
//! | State | `outbox`, `replica`, `repository` | Memory that follows the store's log, and what it publishes. |
//! | Tasks | `roaming`, `notifier`, `upkeep`, `report` | What the NRF sends, and what it does unasked. |
//! | API | `api` | The handlers of each service. |

mod api;
mod client;
mod config;
mod deviations;
mod diagnosis;
mod discovery;
mod features;
mod heartbeat;
mod json;
mod names;
mod notifier;
mod outbox;
mod profile;
mod query;
mod registry;
mod replica;
mod report;
mod repository;
mod roaming;
mod store;
mod subscription;
#[cfg(test)]
mod tests;
mod token;
mod upkeep;

use std::sync::Arc;

pub use config::NrfConfig;
pub use deviations::deviations;
use discovery::Journal;
use heartbeat::HeartbeatPolicy;
use outbox::Outbox;
use repository::Repository;
pub use repository::check_profile;
use sbi_common::{Node, StartError, Startup};

/// Reads the stored registry and serves it on the node's port. Returns once it listens.
pub fn start(node: Node, config: NrfConfig) -> Startup {
    Box::pin(assemble(node, config))
}

async fn assemble(node: Node, config: NrfConfig) -> Result<(), StartError> {
    let subscriptions = Arc::default();
    let (outbox, new_queues) = Outbox::new(Arc::clone(&subscriptions));
    let repository = Repository::open(node.clone(), &config, subscriptions, outbox.clone()).await?;
    let heartbeats = HeartbeatPolicy::of(&config);
    let journal = Arc::new(Journal::default());

    node.serve(api::services(&node, config, &repository, &journal))?;
    report::attach(&node, &repository, heartbeats.clone(), journal);
    node.spawn(notifier::run(node.clone(), repository.clone(), outbox, new_queues));
    node.spawn(upkeep::follow_log(repository.clone()));
    node.spawn(upkeep::expire(node.clone(), repository, heartbeats));
    Ok(())
}

/// Parses the query of a discovery request and says whether it is sound. For fuzzing.
#[doc(hidden)]
pub fn parse_discovery_query(query: &str) -> Result<(), sbi_common::Problem> {
    query::Query::parse(query, &mut json::Deviations::default()).map(drop)
}
