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
    message::header_text,
    overload::{RequestScope, Throttling, breadth},
    retry::{Failure, FailureKind, FarEnd, RequestClass},
    selection::Candidate,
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
    /// The failure, if overload control keeps the request from its producer or from the proxy on the way.
    /// `profile` is that of a target which the request only names.
    pub(super) fn throttled(&self, profile: Option<&Candidate>) -> Option<Failure> {
        let now = Instant::now();
        let root = self.destination.root.as_ref();
        let producer = || {
            let scope = RequestScope { is_indirect: self.hop.is_proxy(), ..self.request.scope(root) };
            (self.producer_entities(profile), scope)
        };
        if let Some(throttling) = self.client.throttles(self.upstream, self.class(), now, producer) {
            let node = match (root, &throttling) {
                (Some(root), _) => self.request.name_at(root),
                (None, Throttling::Oci { entity: Entity::Instance(id), .. }) => {
                    self.request.config.directory.name_of(&id.to_string()).into()
                }
                (None, _) => "the producer".into(),
            };
            return Some(Failure { node, kind: FailureKind::Throttled(throttling) });
        }
        if !self.hop.is_proxy() {
            return None;
        }
        let proxy = || (self.upstream.proxy_entities(), RequestScope::default());
        let throttling = self.client.throttles(self.upstream, self.class().to_next_hop(), now, proxy)?;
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
            instance: destination.instance(),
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
        // Only a reselection or a redirect leaves a Request-Info.
        if attempts.history().is_some_and(|history| history.request_info.is_some()) {
            attempts.history_mut().was_retransmitted = true;
        }
        Ok(outcome
            .map_or_else(|error| Outcome::Failed(self.failure(FailureKind::Unreachable(error))), Outcome::Answered))
    }

    fn class(&self) -> RequestClass<'_> {
        let far_end = match &self.destination.root {
            _ if !self.hop.is_proxy() => FarEnd::NextHop,
            Some(root) => FarEnd::Named(root.origin()),
            None => {
                let networks = header_text(self.request.headers(), "3gpp-sbi-discovery-target-plmn-list");
                FarEnd::ChosenIn(networks.unwrap_or_default())
            }
        };
        // Consumers that share an authority are told apart by their callback prefixes (table 5.2.7.2-1, note 7).
        let prefix = || Some(self.destination.root.as_ref()?.prefix()).filter(|prefix| !prefix.is_empty());
        let api = if self.request.is_callback() { prefix() } else { self.request.service() };
        RequestClass { api, far_end, priority: self.context.priority }
    }

    fn failure(&self, kind: FailureKind) -> Failure {
        Failure { node: self.upstream.name.clone(), kind }
    }

    /// Who the producer is, for the scopes of OCI, finest first. A target that is only an address is
    /// known by its profile, or else by its binding, and by the OCIs that came from there.
    fn producer_entities(&self, profile: Option<&Candidate>) -> Vec<Entity> {
        if let Some(candidate) = self.destination.candidate.as_deref().or(profile) {
            return candidate.entities.clone();
        }
        let mut entities = self.upstream.producer_entities(self.class());
        entities.extend(self.destination.instance().map(Entity::Instance));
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
