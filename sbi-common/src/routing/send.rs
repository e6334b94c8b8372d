//! Sending one attempt, unless overload control holds it back.

use std::time::Duration;

use tokio::time::Instant;

use super::{
    attempts::{Attempts, Destination, HopKind, NextHop, Outcome},
    authorize::Authorization,
    reason::{self, RoutingReason},
    request::RoutedRequest,
    rewrite,
};
use crate::{
    Cause, Problem, Response,
    call::Context,
    client::{Client, Exchange, Upstream},
    headers::Entity,
    ids::ApiRoot,
    overload::{RequestScope, breadth},
    retry::{Failure, FailureKind, RequestClass},
};

/// A request on its way to one next hop.
pub(super) struct Attempt<'a> {
    pub client: &'a Client,
    pub context: &'a Context,
    pub request: &'a RoutedRequest<'a>,
    pub destination: &'a Destination,
    pub hop: &'a NextHop,
    pub upstream: &'a Upstream,
}

impl Attempt<'_> {
    /// The failure, if overload control keeps the request from the next hop.
    pub(super) fn throttled(&self) -> Option<Failure> {
        // Only the node next to a producer obeys its OCI, so that the reduction is applied once.
        let subject = || match self.hop.kind {
            HopKind::Direct => (self.producer_entities(), self.request.scope(self.destination.root.as_ref())),
            _ => (self.upstream.proxy_entities(), RequestScope::default()),
        };
        let throttling = self.client.throttles(self.upstream, self.class(), Instant::now(), subject)?;
        Some(self.failure(FailureKind::Throttled(throttling)))
    }

    pub(super) async fn send(
        &self,
        authorization: &Authorization,
        attempts: &mut Attempts,
    ) -> Result<Outcome, Problem> {
        let Self { client, context, request, destination, hop, upstream } = *self;
        let now = Instant::now();
        let left = request.deadline.saturating_duration_since(now);
        if left == Duration::ZERO {
            return Err(Problem::new(Cause::TIMED_OUT_REQUEST, "the request's time ran out before it could be sent"));
        }
        let uri = hop.root.join(destination.path(request));
        let uri = uri.map_err(|error| Problem::new(Cause::MANDATORY_IE_INCORRECT, error.to_string()))?;
        // A silent peer gets half of the time if another could use the rest.
        let has_alternative =
            if hop.is_proxy() { hop.has_alternative } else { request.may_reselect() && !destination.is_last };
        let deadline = if has_alternative && request.is_repeatable() { now + left / 2 } else { request.deadline };
        let exchange = Exchange {
            client,
            upstream,
            context,
            class: self.class(),
            started: now,
            deadline,
            is_callback: request.is_callback(),
            tells_connection: false,
        };
        let reasons = std::mem::take(&mut attempts.reasons);
        let annotations = |_: Option<&Response>| reason::annotations(reasons.into_iter().chain(self.routine_reason()));
        let history = attempts.history();
        let build =
            || rewrite::outbound(&client.identity, request, destination, hop, authorization, history, uri.clone());
        let outcome = exchange.run(&build, annotations).await;
        attempts.sent += 1;
        Ok(outcome
            .map_or_else(|error| Outcome::Failed(self.failure(FailureKind::Unreachable(error))), Outcome::Answered))
    }

    fn class(&self) -> RequestClass<'_> {
        RequestClass { api: self.request.service(), priority: self.context.priority }
    }

    fn failure(&self, kind: FailureKind) -> Failure {
        Failure { node: self.upstream.name.clone(), kind }
    }

    /// Who the producer is, for the scopes of OCI, finest first. A target that is only an address is
    /// known by its binding, and by the OCIs that came from there.
    fn producer_entities(&self) -> Vec<Entity> {
        if let Some(candidate) = &self.destination.candidate {
            return candidate.entities.clone();
        }
        let mut entities = self.upstream.oci_entities(self.request.service());
        entities.extend(self.destination.redirected_to.map(Entity::Instance));
        if let Some(binding) = self.request.binding().ok().flatten().filter(|_| !self.destination.is_chosen) {
            let instance = binding.instance;
            entities.extend(binding.service_instance.map(|id| Entity::ServiceInstance { id, instance }));
            entities.extend(binding.service_set.map(|id| Entity::ServiceSet(id.to_ascii_lowercase())));
            entities.extend(instance.map(Entity::Instance).into_iter().chain(binding.set.map(Entity::Set)));
        }
        entities.sort_by_key(breadth);
        entities
    }

    /// Why a hop goes where it does when nothing had to be chosen. It is made only for the record.
    fn routine_reason(&self) -> Option<RoutingReason> {
        let root = self.destination.root.as_ref();
        match self.hop.kind {
            HopKind::Scp if root.is_none() => Some(RoutingReason::Delegated),
            HopKind::Scp if self.request.config.routing.scps.contains(&self.hop.root) => Some(RoutingReason::ByScp),
            HopKind::Sepp => Some(RoutingReason::BySepp(root.and_then(ApiRoot::plmn))),
            HopKind::Telescopic => Some(RoutingReason::BySepp(None)),
            HopKind::Direct if self.request.is_relayed() && !self.destination.is_chosen => {
                Some(RoutingReason::Named(self.upstream.name.clone()))
            }
            _ => None,
        }
    }
}
