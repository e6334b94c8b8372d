use http::Method;

use crate::{
    Cause, Problem,
    client::{Discovery, Reply, RequestBuilder, Requester},
    config::NodeConfig,
    identity::Identity,
    ids::{ApiRoot, NfType, Priority},
    monitor::Monitor,
};

/// Registration, heartbeats and subscriptions keep everything else working.
pub(super) const HOUSEKEEPING: Priority = Priority::HIGHEST.lowered(1);

/// Starts requests to an NRF, which go by no SCP. Cheap to clone.
#[derive(Clone)]
pub(super) struct NrfRequests(pub Requester);

impl NrfRequests {
    /// A request to the node's own NRF, whose replicas are tried like any other producers.
    pub(super) fn request(&self, method: Method, path: &str) -> RequestBuilder {
        self.0.request(method, (&Discovery::nf_type(NfType::NRF)).into(), path).direct()
    }

    /// A request to the NRF that a consumer named, if it named one and the node may send there.
    pub(super) async fn request_at(
        &self,
        named: Option<&ApiRoot>,
        method: Method,
        path: &str,
    ) -> Result<RequestBuilder, Problem> {
        let Some(root) = named else { return Ok(self.request(method, path)) };
        self.0.router()?.check_allowed(root).await?;
        Ok(self.0.request(method, root.into(), path).direct())
    }

    pub(super) fn identity(&self) -> &Identity {
        &self.0.client.identity
    }

    pub(super) fn config(&self) -> &NodeConfig {
        self.0.client.config()
    }

    pub(super) fn monitor(&self) -> &Monitor {
        &self.0.client.monitor
    }
}

pub(super) async fn send(request: RequestBuilder) -> Result<Reply, Problem> {
    request.send().await.map_err(|problem| match problem.status().as_u16() {
        504 => Problem::new(Cause::NRF_NOT_REACHABLE, format!("the NRF cannot be reached: {}", problem.detail())),
        _ => problem,
    })
}
