//! How a request finds its producer (6.5, 6.10, 6.12).
//!
//! One engine serves an NF in any communication model, an SCP and a SEPP. A `Trip` takes one request
//! through as many attempts as it needs. For each it takes `aim`, by `select` if need be, finds the
//! `next_hop`, gets a token (`access`), sends what `rewrite` makes of the request, and reaches a
//! `verdict` on the outcome. Each choice leaves a `Why`.

mod access;
mod aim;
mod allow;
mod candidate;
mod config;
mod next_hop;
mod relay;
mod rewrite;
mod select;
mod trip;
mod verdict;
mod why;

use std::sync::OnceLock;

pub(crate) use allow::check_allowed;
pub(crate) use candidate::Candidate;
pub use config::{Allowed, Model, Producer, Route, Routing};
use http::HeaderValue;
use parking_lot::Mutex;
pub(crate) use rewrite::RedirectedTo;
pub(crate) use select::rank;
use serde_json::{Map, Value};
use tokio::time::Instant;
pub(crate) use trip::{Options, Trip};

use crate::{
    Node, NodeConfig, StartError,
    admin::NodeReport,
    client::{Bindings, Pool},
    nrf::{Discoveries, Registered, Tokens, Watches},
    overload::{Bucket, Outlook},
    server::Siblings,
};

/// What a running node knows of its peers.
pub(crate) struct Router {
    pub pool: Pool,
    pub outlook: Mutex<Outlook>,
    pub discoveries: Discoveries,
    pub watches: Watches,
    pub registered: Registered,
    pub tokens: Tokens,
    pub bindings: Bindings,
    pub siblings: Siblings,
    /// The NF profile that the node registers.
    pub profile: OnceLock<Map<String, Value>>,
    /// Retries that the node may still make (5.2.8).
    retry_budget: Mutex<Bucket>,
    /// What it adds to Via as a proxy.
    via: HeaderValue,
}

/// The retry budget grows by this for each request, and by `RETRIES_PER_SECOND`, up to `RETRIES`.
const RETRY_SHARE: f64 = 0.2;
const RETRIES_PER_SECOND: f64 = 50.0;
const RETRIES: f64 = 1000.0;

impl Router {
    pub(crate) fn new(config: &NodeConfig) -> Result<Self, StartError> {
        let tls = config
            .credentials
            .as_ref()
            .map(|credentials| credentials.client_config(credentials.anchor()))
            .transpose()?;
        Ok(Self {
            pool: Pool::new(tls, None),
            outlook: Mutex::default(),
            discoveries: Discoveries::default(),
            watches: Watches::default(),
            registered: Registered::default(),
            tokens: Tokens::default(),
            bindings: Bindings::default(),
            siblings: Siblings::default(),
            profile: OnceLock::new(),
            retry_budget: Bucket::new(RETRIES_PER_SECOND, RETRIES, Instant::now()).into(),
            via: format!("2.0 {}-{}", config.nf_type, config.fqdn).try_into()?,
        })
    }

    pub(crate) fn report(&self, node: &Node, report: &mut NodeReport) {
        (report.load.lci_held, report.load.oci_held) =
            self.outlook.lock().report(Instant::now(), |id| node.name_of(id));
        report.bindings = self.bindings.report();
    }
}
