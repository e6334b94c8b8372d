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

mod client;
mod config;
mod discovery;
mod json;
mod management;
mod profile;
mod registry;
mod replica;
mod report;
mod roaming;
mod state;
mod store;
mod subscription;
#[cfg(test)]
mod tests;
mod token;
mod upkeep;

use std::sync::Arc;

use axum::{
    Router,
    routing::{get, patch, post},
};
pub use config::NrfConfig;
use sbi_common::{
    Node, StartError,
    server::{Api, Services},
};
use state::Nrf;

/// Reads the stored registry and serves it on the node's port. Returns once it listens.
pub async fn start(node: Node, config: NrfConfig) -> Result<(), StartError> {
    let nrf = Nrf::open(node.clone(), config).await?;
    let instance =
        get(management::retrieve).put(management::register).patch(management::update).delete(management::deregister);
    let management = Router::new()
        .route("/nf-instances", get(management::list).options(management::options))
        .route("/nf-instances/{id}", instance)
        .route("/subscriptions", post(subscription::subscribe))
        .route("/subscriptions/{id}", patch(subscription::renew).delete(subscription::unsubscribe));
    let other =
        Router::new().route("/oauth2/token", post(token::issue)).route("/bootstrapping", get(management::bootstrap));
    node.serve(
        Services::new()
            .api(Api::new("nnrf-nfm", "1.3.0").open(), management.with_state(nrf.clone()))
            .api_handler(Api::new("nnrf-disc", "1.3.0").open(), discovery::Discover(nrf.clone()))
            .other(other.with_state(nrf.clone())),
    )?;

    let reported = Arc::downgrade(&nrf);
    node.on_report(move || {
        let contents = reported.upgrade().map(|nrf| report::Contents::of(&nrf));
        async move { |report: &mut _| contents.into_iter().for_each(|contents| contents.add_to(report)) }
    });
    node.spawn(upkeep::follow(nrf.clone()));
    node.spawn(upkeep::expire(nrf));
    Ok(())
}

/// Parses the query of a discovery request and says whether it is sound. For fuzzing.
#[doc(hidden)]
pub fn parse_discovery_query(query: &str) -> Result<(), sbi_common::Problem> {
    discovery::Query::parse(query, &mut json::Departures::default()).map(drop)
}
