//! The N32 listener: handshakes, and partners' requests for our NFs.

use std::{
    sync::{Arc, atomic::Ordering::Relaxed},
    time::Instant,
};

use bytes::Bytes;
use http::Method;
use sbi_common::{
    Problem, Request, Response, call,
    headers::{HeaderMapExt, TargetApiRoot},
    server::{Handler, Peer},
};

use crate::{
    Addressed, Addressing, content,
    edge::Refusal,
    n32c::{self, Context},
    n32f::{self, reject},
    prins::{Arrival, Block, Envelope, Rejection},
    relation::Relation,
    sepp::Sepp,
    trust::Identity,
};

pub(crate) struct Inbound(pub(crate) Arc<Sepp>);

impl Handler for Inbound {
    async fn handle(&self, request: &Request) -> Response {
        self.0.take_in(request).await.unwrap_or_else(Response::from)
    }
}

impl Sepp {
    async fn take_in(&self, request: &Request) -> Result<Response, Problem> {
        let certificate = Peer::of(request).and_then(Peer::certificate);
        let is_peer = |identity: &Identity| certificate.is_some_and(|certificate| identity.is(certificate));
        let partner = self.relations.iter().find(|relation| relation.identity.as_ref().is_none_or(is_peer));
        let path = request.uri().path();
        if path == n32f::PROCESS {
            // One IPX may carry the messages of several partners.
            let carried = |relation: &&Arc<Relation>| relation.ipx.as_ref().is_some_and(|ipx| is_peer(&ipx.identity));
            return match partner {
                Some(partner) => self.process(request, &[partner], false).await,
                None => self.process(request, &self.relations.iter().filter(carried).collect::<Vec<_>>(), true).await,
            };
        }
        let partner = partner.ok_or_else(|| Refusal::Stranger.raise())?;
        match path.strip_prefix(n32c::API) {
            Some(operation) => partner.answer(operation, request, &self.posted_json(request, "POST")?),
            None => self.take_as_it_is(partner, request).await,
        }
    }

    /// N32-f under PRINS, from one of `senders`.
    async fn process(&self, request: &Request, senders: &[&Arc<Relation>], by_ipx: bool) -> Result<Response, Problem> {
        if senders.is_empty() {
            return Err(Refusal::Stranger.raise());
        }
        if request.method() == Method::OPTIONS {
            return Ok(n32f::options());
        }
        let body = self.posted_json(request, "OPTIONS, POST")?;
        let (envelope, visible) = Envelope::parse(&body).map_err(reject)?;
        let arrival =
            Arrival { envelope: &envelope, visible: &visible, block: &Block::parse(&visible).map_err(reject)? };
        let named = |link: &n32c::Link| link.find(&arrival.block.meta_data.n32f_context_id, Instant::now());
        // A partner that is known to have the context comes first, so that nobody waits for another's handshake.
        let known = senders.iter().position(|relation| named(&relation.link()).is_some());
        for relation in senders.iter().skip(known.unwrap_or(0)) {
            if let Some(context) = relation.context_for(named).await {
                let serve = |addressed| self.deliver(relation, &context, request, addressed);
                return relation.receive(&context, &arrival, by_ipx, serve).await;
            }
        }
        Err(reject(Rejection::UnknownContext))
    }

    /// N32-f in TLS mode. Under a PRINS context it is refused, or it would be a way around the policy.
    async fn take_as_it_is(&self, relation: &Relation, request: &Request) -> Result<Response, Problem> {
        let context = relation.context_for(|link| link.current().filter(|context| context.session.is_none())).await;
        let context = context.ok_or_else(|| reject(Rejection::UnknownContext))?;
        let uri = request.uri();
        let target = match request.headers().typed()? {
            Some(TargetApiRoot(target)) => Some(target),
            None => {
                uri.scheme().zip(uri.authority()).and_then(|(scheme, host)| format!("{scheme}://{host}").parse().ok())
            }
        };
        let target = target.ok_or_else(|| Refusal::NoTarget.raise())?;
        self.deliver(relation, &context, request, Addressed::copy_of(target, request)).await
    }

    /// Checks a partner's request and passes it to the NF. `carrier` is the request that brought it.
    async fn deliver(
        &self,
        relation: &Relation,
        context: &Context,
        carrier: &Request,
        mut addressed: Addressed,
    ) -> Result<Response, Problem> {
        let limit = self.node.config().limits.body_bytes;
        let telescopic = self.addressing == Addressing::Telescopic;
        relation.counts.received.fetch_add(1, Relaxed);
        let refuse = |refusal: Refusal| {
            relation.counts.refused.fetch_add(1, Relaxed);
            refusal.raise()
        };
        relation.admit().map_err(refuse)?;
        addressed.change(|headers, body| content::decode(headers, body, limit))?;
        self.edge.let_in(&mut addressed, &relation.terms, &context.agreement.purposes).map_err(refuse)?;
        if telescopic {
            addressed.change(|headers, body| self.fold(headers, body));
        }

        let mut request = addressed.into_relayed(self.node.api_root().prefix());
        *request.extensions_mut() = carrier.extensions().clone();
        let (mut head, mut body) = call::continue_with(&request, self.node.relay(&request)).await.into_parts();
        if telescopic || context.session.is_some() {
            // Content in a coding that we do not know passes as it is, and PRINS encrypts it whole.
            content::decode(&mut head.headers, &mut body, limit).ok();
        }
        if telescopic {
            self.unfold(&mut head.headers, &mut body);
        }
        Ok(Response::from_parts(head, body))
    }

    fn posted_json(&self, request: &Request, allow: &'static str) -> Result<Bytes, Problem> {
        n32f::posted_json(request, allow, self.node.config().limits.body_bytes)
    }
}
