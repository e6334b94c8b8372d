//! What the steps of routing hand to each other, and what a request's earlier attempts have shown.

use std::sync::Arc;

use http::{HeaderValue, uri::PathAndQuery};

use super::{reason::RoutingReason, request::RoutedRequest};
use crate::{
    Response,
    headers::{Entity, RequestInfo, SbiHeader, TargetNfId},
    ids::{ApiRoot, NfInstanceId},
    nrf::SearchResult,
    overload::Throttling,
    retry::{Failure, FailureKind},
    selection::Candidate,
};

/// Where an attempt is meant to end.
#[derive(Debug, Clone, Default)]
pub(super) struct Destination {
    /// None if the next SCP is to choose.
    pub root: Option<ApiRoot>,
    /// The path, where a redirect or a default subscription replaces the request's.
    pub path: Option<PathAndQuery>,
    pub candidate: Option<Arc<Candidate>>,
    /// The instance that a redirect named.
    pub redirected_to: Option<TargetNfId>,
    /// Whether this node arrived at it, and did not just take it from the request.
    pub is_chosen: bool,
    /// Whether it is known to have no alternative.
    pub is_last: bool,
    /// The result that it was chosen from.
    pub found_in: Option<Arc<SearchResult>>,
}

impl Destination {
    pub(super) fn instance(&self) -> Option<NfInstanceId> {
        self.candidate
            .as_ref()
            .map(|candidate| candidate.instance)
            .or(self.redirected_to.as_ref().map(|to| to.instance))
    }

    pub(super) fn path<'a>(&'a self, request: &'a RoutedRequest<'_>) -> &'a PathAndQuery {
        self.path.as_ref().unwrap_or(&request.path)
    }
}

/// The node that gets an attempt.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct NextHop {
    pub kind: HopKind,
    pub root: ApiRoot,
    /// Whether another proxy could take its place.
    pub has_alternative: bool,
    /// The `3gpp-Sbi-Max-Forward-Hops` to send, if it changes.
    pub hops_left: Option<u8>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum HopKind {
    Direct,
    Scp,
    Sepp,
    /// To the SEPP, which the target's own name leads to.
    Telescopic,
}

impl NextHop {
    pub(super) fn is_proxy(&self) -> bool {
        self.kind != HopKind::Direct
    }

    pub(super) fn is_sepp(&self) -> bool {
        matches!(self.kind, HopKind::Sepp | HopKind::Telescopic)
    }
}

/// How an attempt ended.
pub(super) enum Outcome {
    Answered(Response),
    Failed(Failure),
}

#[derive(Default)]
pub(super) struct Attempts {
    /// How many have left this node.
    pub sent: u8,
    /// The reasons for the next one.
    pub reasons: Vec<RoutingReason>,
    /// None until something goes wrong, to keep the usual request small.
    history: Option<Box<History>>,
}

#[derive(Default)]
pub(super) struct History {
    /// The names of the producers and proxies that have had their chance.
    pub tried: Vec<Arc<str>>,
    /// Of those, the producers that could be reached. Their other endpoints would answer the same.
    pub reached: Vec<Arc<str>>,
    /// Service instances that have refused, whose NFs may have others.
    pub services: Vec<ApiRoot>,
    pub instances: Vec<NfInstanceId>,
    /// Entities that have failed or are overloaded; it must not go to another producer in them (6.4.3.5.1).
    pub avoided: Vec<Entity>,
    pub last_failure: Option<Failure>,
    /// The last rejection, which says more than a later failure to connect.
    pub rejection: Option<(Destination, Response)>,
    /// The URIs that have answered with a redirect.
    pub redirects: Vec<String>,
    /// The proxy that another proxy redirected to.
    pub proxy: Option<ApiRoot>,
    /// The `3gpp-Sbi-Request-Info` that tells the next producer why the request comes to it.
    pub request_info: Option<HeaderValue>,
    /// Whether it has been sent to another producer than the first that it was meant for.
    pub was_retransmitted: bool,
}

impl Attempts {
    pub(super) fn history(&self) -> Option<&History> {
        self.history.as_deref()
    }

    pub(super) fn history_mut(&mut self) -> &mut History {
        self.history.get_or_insert_default()
    }

    /// Whether an earlier attempt has ruled a producer out.
    pub(super) fn rules_out(&self, candidate: &Candidate) -> bool {
        self.history().is_some_and(|history| {
            history.tried.contains(&candidate.name)
                || candidate.endpoints.iter().any(|endpoint| history.reached.contains(endpoint))
                || history.services.contains(&candidate.root)
                || candidate.entities.iter().any(|entity| history.avoided.contains(entity))
        })
    }

    /// `is_proxys` is whether the failure is that of a proxy on the way, and not the producer's.
    pub(super) fn note_failure(&mut self, destination: &Destination, failure: &Failure, is_proxys: bool) {
        let history = self.history_mut();
        history.last_failure = Some(failure.clone());
        let cause = if let FailureKind::Rejected(_, cause) = &failure.kind { cause.as_deref() } else { None };
        let service = destination.candidate.as_ref().map(|candidate| &candidate.root).or(destination.root.as_ref());
        match service.filter(|_| !is_proxys && cause.is_some_and(|cause| cause.starts_with("NF_SERVICE_"))) {
            Some(service) => history.services.push(service.clone()),
            None => history.tried.push(failure.node.clone()),
        }
        match &failure.kind {
            FailureKind::Throttled(Throttling::Oci { entity, .. }) => history.avoided.push(entity.clone()),
            FailureKind::Throttled(_) => {}
            _ if is_proxys => {}
            _ => history.instances.extend(destination.instance()),
        }
        // These causes are about the whole NF instance (table 5.2.7.2-1).
        if matches!(cause, Some("NF_FAILOVER" | "NF_CONGESTION" | "NF_CONGESTION_RISK")) && !is_proxys {
            history.reached.push(failure.node.clone());
            history.avoided.extend(destination.instance().map(Entity::Instance));
        }
    }

    /// Prepares the `3gpp-Sbi-Request-Info` for the producer that takes `from`'s place (5.2.3.3.12).
    pub(super) fn note_reselection(&mut self, request: &RoutedRequest<'_>, from: &Destination, failure: &FailureKind) {
        let reason = match failure {
            FailureKind::Unreachable(_) | FailureKind::SetAside | FailureKind::NotAllowed => RequestInfo::UNREACHABLE,
            FailureKind::Rejected(..) => RequestInfo::TEMPORARY_REJECTION,
            FailureKind::Throttled(_) => RequestInfo::OVERLOADED,
            FailureKind::Excluded => return,
        };
        let mut info = redirected(request, from, reason);
        match failure {
            FailureKind::Unreachable(error) => info.retransmitted = error.may_be_processed(),
            FailureKind::Rejected(_, cause) => {
                info.retransmitted = true;
                info.rejection_cause = cause.clone();
            }
            _ => {}
        }
        self.history_mut().request_info = info.to_value();
    }

    /// The same for the producer that `from` has redirected to.
    pub(super) fn note_redirect(&mut self, request: &RoutedRequest<'_>, from: &Destination, cause: Option<String>) {
        self.history_mut().instances.extend(from.instance());
        let mut info = redirected(request, from, RequestInfo::REDIRECT_3XX);
        info.redirection_cause = cause;
        info.retransmitted = true;
        self.history_mut().request_info = info.to_value();
    }
}

fn redirected(request: &RoutedRequest<'_>, from: &Destination, reason: &str) -> RequestInfo {
    let mut info = request.request_info();
    info.redirected = true;
    info.reason = Some(reason.to_owned());
    // A target that the request only names is known by its binding.
    let bound = || request.binding().ok()??.instance.filter(|_| !from.is_chosen);
    info.instance = from.instance().or_else(bound);
    info.service_instance = from.candidate.as_ref().and_then(|candidate| candidate.service_instance.clone());
    info
}
