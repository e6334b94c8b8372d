//! A node as a server: its listeners, and its registration at the NRF.

use serde_json::Value;

use super::Node;
use crate::{
    headers::Timestamp,
    server::{self, Handler, Listener, Services},
    tasks::StartError,
};

impl Node {
    /// Serves an NF's APIs on the node's port.
    pub fn serve(&self, services: Services) -> Result<(), StartError> {
        self.serve_proxy(services.into_handler(self.0.identity.clone(), self.0.client.clone())?)
    }

    /// Serves a proxy's handler on the node's port. Requests pass the limits, the faults and the
    /// queue, and reach it otherwise untouched.
    pub fn serve_proxy(&self, handler: impl Handler) -> Result<(), StartError> {
        let mut listener = Listener::new(self.0.lasting.port.clone());
        if let Some(credentials) = self.config().credentials.as_ref().filter(|_| self.config().tls) {
            listener = listener.tls(credentials.server_config(&[credentials.anchor()])?);
        }
        Ok(server::listen(listener, handler, true, self.0.pipeline.clone(), &self.0.tasks)?)
    }

    /// Like [`serve_proxy`](Self::serve_proxy), on a further port.
    pub fn listen(&self, listener: Listener, handler: impl Handler) -> Result<(), StartError> {
        Ok(server::listen(listener, handler, false, self.0.pipeline.clone(), &self.0.tasks)?)
    }

    /// Says since when the NF has had its contexts, which for a set that shares them is when their store
    /// was made. Its bindings and its profile carry the time, so that peers know their older resources
    /// to be lost (TS 23.527 6.2, 6.3). Call it before [`serve`](Self::serve); only the first call counts.
    pub fn set_recovery_time(&self, time: Timestamp) {
        self.0.identity.recovery_time.get_or_init(|| time);
    }

    /// Registers at the NRF, if there is one, and stays registered until a graceful stop. The node
    /// is `starting` until the first registration, except for an SCP, which works without it.
    ///
    /// The profile is made from the configuration and the APIs being served; the attributes of
    /// `more`, such as `udmInfo`, are added to it.
    pub fn register(&self, more: Value) {
        self.0.router.nrf.registration.start(more, self.0.lasting.admission.load());
    }
}
