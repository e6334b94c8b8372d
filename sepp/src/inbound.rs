//! The N32 listener: handshakes, and partners' requests for our NFs.

use std::{
    sync::{Arc, atomic::Ordering::Relaxed},
    time::Instant,
};

use http::Method;
use sbi_common::{
    Node, Problem, Request, Response, call,
    headers::{HeaderMapExt, TargetApiRoot},
    server::{Handler, Peer},
};

use crate::{
    content,
    edge::{Edge, Refusal},
    handshake::{N32Context, N32State},
    n32c,
    n32f::{self, reject},
    partner::{PartnerSepp, Partners},
    prins::{Block, Envelope, Received, Rejection},
    request::{InterPlmnRequest, origin_of},
    telescopic::TelescopicMapping,
    trust::Identity,
};

pub(crate) struct Inbound {
    pub(crate) node: Node,
    pub(crate) partners: Partners,
    pub(crate) edge: Arc<Edge>,
    /// Present if our NFs are given telescopic names for all that is foreign.
    pub(crate) mapping: Option<Arc<TelescopicMapping>>,
}

impl Handler for Inbound {
    async fn handle(&self, request: &Request) -> Response {
        self.serve(request).await.unwrap_or_else(Response::from)
    }
}

impl Inbound {
    async fn serve(&self, request: &Request) -> Result<Response, Problem> {
        let certificate = Peer::of(request).and_then(Peer::certificate);
        let is_peer = |identity: &Identity| certificate.is_some_and(|certificate| identity.is(certificate));
        let partner = self.partners.iter().find(|partner| partner.is(certificate.map(Arc::as_ref)));
        let path = request.uri().path();
        if path == n32f::PROCESS {
            if let Some(partner) = partner {
                return self.process(request, &[partner], false).await;
            }
            // One IPX may carry the messages of several partners.
            let is_carried =
                |partner: &&Arc<PartnerSepp>| partner.ipx.as_ref().is_some_and(|ipx| is_peer(&ipx.identity));
            let senders: Vec<_> = self.partners.iter().filter(is_carried).collect();
            return self.process(request, &senders, true).await;
        }
        let partner = partner.ok_or_else(|| Refusal::UnknownPeer.raise())?;
        match path.strip_prefix(n32c::API) {
            Some(operation) => {
                let body = n32f::posted_json(request, "POST", self.body_limit())?;
                n32c::answer(partner, operation, request, &body)
            }
            None => self.receive_in_tls_mode(partner, request).await,
        }
    }

    /// N32-f under PRINS, from one of `senders`.
    async fn process(
        &self,
        request: &Request,
        senders: &[&Arc<PartnerSepp>],
        by_ipx: bool,
    ) -> Result<Response, Problem> {
        if senders.is_empty() {
            return Err(Refusal::UnknownPeer.raise());
        }
        if request.method() == Method::OPTIONS {
            return Ok(n32f::options());
        }
        let body = n32f::posted_json(request, "OPTIONS, POST", self.body_limit())?;
        let (envelope, visible) = Envelope::parse(&body).map_err(reject)?;
        let block = Block::parse(&visible).map_err(reject)?;
        let received = Received { envelope: &envelope, visible: &visible, block: &block };
        let named = |state: &N32State| state.find(&block.meta_data.n32f_context_id, Instant::now());
        // A partner that is known to have the context comes first, so that nobody waits for another's handshake.
        let known = senders.iter().position(|partner| named(&partner.state()).is_some());
        for partner in senders.iter().skip(known.unwrap_or(0)) {
            if let Some(context) = partner.receiving_context(named).await {
                let serve = |inbound| self.deliver(partner, &context, request, inbound);
                return n32f::receive(partner, &context, &received, by_ipx, serve).await;
            }
        }
        Err(reject(Rejection::UnknownContext))
    }

    /// Under a PRINS context a bare request is refused, or it would be a way around the policy.
    async fn receive_in_tls_mode(&self, partner: &PartnerSepp, request: &Request) -> Result<Response, Problem> {
        let in_tls_mode = |state: &N32State| state.current().filter(|context| context.security.is_none());
        let context = partner.receiving_context(in_tls_mode).await.ok_or_else(|| reject(Rejection::UnknownContext))?;
        let target = match request.headers().typed()? {
            Some(TargetApiRoot(target)) => target,
            None => origin_of(request.uri()).ok_or_else(|| Refusal::NoTarget.raise())?,
        };
        self.deliver(partner, &context, request, InterPlmnRequest::copy_of(target, request)).await
    }

    /// Checks a partner's request and passes it to the NF. `carrier` is the request that brought it.
    async fn deliver(
        &self,
        partner: &PartnerSepp,
        context: &N32Context,
        carrier: &Request,
        mut inbound: InterPlmnRequest,
    ) -> Result<Response, Problem> {
        let limit = self.body_limit();
        partner.counts.received.fetch_add(1, Relaxed);
        let refuse = |refusal: Refusal| {
            partner.counts.refused.fetch_add(1, Relaxed);
            refusal.raise()
        };
        // The rate comes first, since it is the only check that costs nothing.
        partner.admit().map_err(refuse)?;
        let was_gzip = content::is_gzip(inbound.request.headers());
        inbound.edit(|headers, body| content::decode(headers, body, limit))?;
        self.edge.check_inbound(&mut inbound, &partner.agreement, &context.capability.purposes).map_err(refuse)?;
        if let Some(mapping) = &self.mapping {
            inbound.edit(|headers, body| mapping.fold_message(headers, body));
        }
        // The NF gets the coding that its consumer chose (TS 29.573 5.3.2.4).
        if was_gzip {
            inbound.edit(content::compress);
        }

        let mut request = inbound.into_relayed(self.node.api_root().prefix());
        *request.extensions_mut() = carrier.extensions().clone();
        let response = call::continue_with(&request, self.node.relay(&request)).await;
        let (mut head, mut body) = response.into_parts();
        if let Some(mapping) = &self.mapping {
            // Content in a coding that we do not know passes as it is.
            content::decode(&mut head.headers, &mut body, limit).ok();
            mapping.unfold_message(&mut head.headers, &mut body);
        }
        Ok(Response::from_parts(head, body))
    }

    fn body_limit(&self) -> usize {
        self.node.config().limits.body_bytes
    }
}
