//! Sending requests.
//!
//! [`Node::request`](crate::Node::request) is all that an NF needs: the same code works in every
//! communication model, within a PLMN or across the SEPP. A [`HopClient`] is the layer beneath, one hop
//! with no routing.

mod bindings;
mod connection;
mod discovery;
mod exchange;
mod heard_scopes;
mod hop_client;
mod load_control;
mod pool;
mod reply;
mod request;
mod resource;
mod upstream;

use std::sync::Arc;

pub use discovery::Discovery;
pub(crate) use exchange::Exchange;
pub use hop_client::HopClient;
pub(crate) use load_control::LoadSource;
use parking_lot::Mutex;
pub(crate) use reply::RedirectedTo;
pub use reply::Reply;
pub(crate) use request::{Dispatch, Requester, RoutingOptions};
pub use request::{RequestBuilder, Target};
pub use resource::Resource;
pub(crate) use upstream::Upstream;

use self::{bindings::Bindings, connection::Connector, upstream::Upstreams};
pub use crate::transport::{Connection, SendError};
use crate::{
    admin::NodeReport,
    config::NodeConfig,
    identity::Identity,
    monitor::Monitor,
    overload::{Admission, PeerLoads},
    random::Random,
    tasks::{StartError, Tasks},
};

/// The earlier name of [`HopClient`].
#[deprecated(note = "use `HopClient`")]
pub type Wire = HopClient;

/// A node's connections to its peers, and what it has learned from their answers.
pub(crate) struct Client {
    pub identity: Arc<Identity>,
    pub monitor: Arc<Monitor>,
    pub upstreams: Upstreams,
    pub bindings: Bindings,
    /// For the LCI and OCI that its requests carry.
    admission: Arc<Admission>,
    peer_loads: Mutex<PeerLoads>,
    /// Chooses the requests that a fault on the way to an external node rejects.
    fault_draws: Random,
}

impl Client {
    pub(crate) fn new(
        identity: Arc<Identity>,
        monitor: Arc<Monitor>,
        admission: Arc<Admission>,
        tasks: Tasks,
    ) -> Result<Self, StartError> {
        let config = identity.config.clone();
        let tls = config.credentials.as_ref().map(|own| own.client_config(own.anchor())).transpose()?;
        Ok(Self {
            fault_draws: Random::new(config.seed, &config.name),
            bindings: Bindings::new(config.clone(), monitor.clone()),
            upstreams: Upstreams::new(Connector { config, tasks, tls, export: None }, monitor.clone()),
            admission,
            peer_loads: Mutex::default(),
            identity,
            monitor,
        })
    }

    pub(crate) fn config(&self) -> &NodeConfig {
        &self.identity.config
    }

    pub(crate) fn report(&self, report: &mut NodeReport) {
        let name_of = |id: &str| self.config().directory.name_of(id);
        (report.load.lci_held, report.load.oci_held) =
            self.peer_loads.lock().report(tokio::time::Instant::now(), name_of);
        report.bindings = self.bindings.report();
    }
}
