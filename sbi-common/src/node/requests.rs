//! A node as a client: requests, discovery, bindings and relaying.

use std::sync::Arc;

use futures_util::{FutureExt, future::BoxFuture};
use http::{HeaderMap, Method};
use serde_json::Value;

use super::Node;
use crate::{
    Problem, Request, Response,
    client::{Discovery, HopClient, Reply, RequestBuilder, Resource, Target},
    ids::{ApiRoot, NfInstanceId, NfType},
    routing,
};

impl Node {
    /// Starts a request. `path` has any query, and follows the apiRoot or the resource's URI.
    ///
    /// The request is written as an SCP would want it, whatever the communication model. Then either
    /// an SCP routes it, or this node does with the same code.
    pub fn request<'a>(&self, method: Method, target: impl Into<Target<'a>>, path: impl AsRef<str>) -> RequestBuilder {
        self.0.router.requester.request(method, target.into(), path.as_ref())
    }

    /// A client for single hops, which uses `tls` for `https` peers.
    pub fn hop_client(&self, tls: Option<Arc<rustls::ClientConfig>>) -> HopClient {
        HopClient::new(self.0.client.clone(), tls)
    }

    /// The earlier name of [`hop_client`](Self::hop_client).
    #[deprecated(note = "use `hop_client`")]
    pub fn wire(&self, tls: Option<Arc<rustls::ClientConfig>>) -> HopClient {
        self.hop_client(tls)
    }

    /// The NF profiles that match, from the NRF or the cache. Model A has none.
    pub async fn discover(&self, discovery: &Discovery) -> Result<Vec<Value>, Problem> {
        Ok(self.0.router.nrf.discoverer.discover(discovery).await?.profiles())
    }

    /// The apiRoots and instance ids of the producers that match, in the order that a request would
    /// try them. None at all is 400 NF_DISCOVERY_FAILURE.
    pub async fn select(&self, discovery: &Discovery) -> Result<Vec<(ApiRoot, Option<NfInstanceId>)>, Problem> {
        let ranked = self.0.router.rank(discovery).await?;
        Ok(ranked.iter().map(|candidate| (candidate.root.clone(), Some(candidate.instance))).collect())
    }

    /// A callback URI that came in a request, with that request's binding. `kind` is its name in
    /// Annex B, such as `Nudm_SDM_Notification`, and `nf_type` is the consumer's.
    pub fn callback(
        &self,
        uri: impl Into<String>,
        kind: &str,
        nf_type: NfType,
        request: &HeaderMap,
    ) -> Result<Resource, Problem> {
        self.0.client.bindings.callback(uri.into(), kind, nf_type, request)
    }

    /// Follows a resource to the instance that answered a request for it, and takes any new binding.
    /// Tells whether it changed, and so needs storing again.
    pub fn follow(&self, resource: &mut Resource, reply: &Reply) -> bool {
        self.0.client.bindings.follow(resource, reply.answer())
    }

    /// Takes a new binding from a request that the resource's owner sent, and tells whether it
    /// changed. If it names another entity, the next request goes there.
    pub fn rebind(&self, resource: &mut Resource, request: &HeaderMap) -> bool {
        self.0.client.bindings.rebind(resource, request)
    }

    /// Whether the bound entity has told of a restart since this resource was bound, and so has
    /// lost it (TS 23.527 6.3). A request for it then fails as not found, unsent.
    pub fn is_lost(&self, resource: &Resource) -> bool {
        self.0.client.bindings.is_lost(resource)
    }

    /// Takes a resource that has ended out of the node's report.
    pub fn forget(&self, resource: &Resource) {
        self.0.client.bindings.forget(resource);
    }

    /// Sends a request on towards its target, and gives the response to return.
    ///
    /// The target is the request's `3gpp-Sbi-Target-apiRoot`; or else is discovered and selected by
    /// its discovery headers and routing binding; or else is its `:authority` (6.10.2A).
    pub fn relay<'a>(&'a self, request: &'a Request) -> BoxFuture<'a, Response> {
        // Boxed, so that routing is compiled here and not again in each crate that relays.
        self.0.router.relay(request).boxed()
    }

    /// Does a proxy's duties to the headers (loop detection, Via, peer info, LCI and OCI) around a
    /// transport of the caller's own. Its `Ok` is a response to relay, its `Err` this node's own error.
    pub async fn relay_with<F>(&self, request: &Request, send: impl FnOnce(Request) -> F) -> Response
    where
        F: Future<Output = Result<Response, Problem>>,
    {
        routing::relay_with(&self.0.identity, request, send).await
    }
}
