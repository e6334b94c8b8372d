//! Requests about another PLMN, which its own NRF answers (TS 29.510 5.2.2.5.3, 5.3.2.2.3, 5.4.2.2.2).

use std::fmt;

use bytes::Bytes;
use http::{
    HeaderValue, Method, StatusCode,
    header::{CACHE_CONTROL, CONTENT_TYPE, ETAG, PRAGMA, RETRY_AFTER, SERVER},
};
use sbi_common::{
    Node, Problem, Response, call,
    flow::Reason,
    ids::{ApiRoot, PlmnId},
    message,
};

/// The ways to other PLMNs' NRFs.
#[derive(Clone)]
pub(crate) struct Partners {
    node: Node,
    /// Those that are not at their default names.
    configured: Vec<(PlmnId, ApiRoot)>,
}

/// Another PLMN's NRF.
pub(crate) struct Partner<'a> {
    node: &'a Node,
    plmn: PlmnId,
    /// Its replicas, in the order that they are tried.
    roots: Vec<ApiRoot>,
}

struct Forwarded {
    plmn: PlmnId,
    clause: &'static str,
}

impl Reason for Forwarded {
    fn code(&self) -> &'static str {
        "forwarded"
    }

    fn clause(&self) -> &'static str {
        self.clause
    }
}

impl fmt::Display for Forwarded {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "asked the NRF of {}: the target is in that PLMN", self.plmn)
    }
}

impl Partners {
    pub(crate) fn new(node: Node, configured: Vec<(PlmnId, ApiRoot)>) -> Self {
        Self { node, configured }
    }

    pub(crate) fn is_home(&self, plmn: PlmnId) -> bool {
        plmn.same_network(self.node.plmn())
    }

    /// The NRF of another PLMN, if there is a way to it. Its default name is that of TS 23.003 28.3.2.3.
    pub(crate) fn find(&self, plmn: PlmnId) -> Option<Partner<'_>> {
        let configured = self.configured.iter().filter(|(partner, _)| partner.same_network(plmn));
        let roots: Vec<_> = configured.map(|(_, root)| root.clone()).collect();
        if !roots.is_empty() {
            return Some(Partner { node: &self.node, plmn, roots });
        }
        let routing = &self.node.config().routing;
        let scheme = if self.node.api_root().is_tls() { "https" } else { "http" };
        let root = format!("{scheme}://nrf.{}", plmn.domain()).parse().ok()?;
        // The default name resolves only at a SEPP, which an SCP knows the way to.
        let has_proxy = !routing.sepps.is_empty() || !routing.scps.is_empty();
        has_proxy.then_some(Partner { node: &self.node, plmn, roots: vec![root] })
    }
}

pub(crate) fn no_route(plmn: PlmnId) -> Problem {
    Problem::of_status(StatusCode::NOT_FOUND, format!("this NRF has no way to the NRF of {plmn}"))
}

impl Partner<'_> {
    /// Sends a request, and gives the answer without the headers that were about its last hop.
    pub(crate) async fn forward(
        &self,
        method: Method,
        path: &str,
        body: Option<(HeaderValue, Bytes)>,
        clause: &'static str,
    ) -> Result<Response, Problem> {
        call::decide(Forwarded { plmn: self.plmn, clause });
        let mut outcome = Err(no_route(self.plmn));
        for root in &self.roots {
            let mut request = self.node.request(method.clone(), root, path).no_token();
            if let Some((content_type, body)) = body.clone() {
                request = request.body(content_type, body);
            }
            outcome = request.send().await;
            if outcome.as_ref().is_ok_and(|reply| !reply.status().is_server_error()) {
                break;
            }
        }
        let reply = outcome?;
        let mut response = message::empty(reply.status()).map(|_| reply.body().clone());
        for name in [CONTENT_TYPE, CACHE_CONTROL, PRAGMA, ETAG, RETRY_AFTER, SERVER] {
            if let Some(value) = reply.headers().get(&name) {
                response.headers_mut().insert(name, value.clone());
            }
        }
        Ok(response)
    }
}
