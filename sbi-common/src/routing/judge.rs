//! Judging an attempt that did not succeed (5.2.8, 6.5.3, 6.10.8, 6.10.9).

use http::{StatusCode, header::LOCATION, uri::PathAndQuery};
use serde_json::Value;

use super::{
    attempts::{Attempts, Destination, HopKind, NextHop, Outcome},
    reason::RoutingReason,
    request::RoutedRequest,
    rewrite::resolve_reference,
};
use crate::{
    Cause, Problem, Response,
    headers::{HeaderMapExt, TargetNfId},
    ids::{ApiRoot, NfType},
    message::header_text,
    retry::{Failure, FailureKind, is_congestion, is_own_failure},
};

#[derive(Debug)]
pub(super) enum Verdict {
    /// The outcome is the request's.
    Final,
    /// The request has failed at this node, and no other may be tried.
    GiveUp,
    Follow(Redirect),
    OtherProxy(Failure),
    Reselect(Failure),
}

/// Where a 3xx leads.
#[derive(Debug)]
pub(super) struct Redirect {
    pub root: ApiRoot,
    path: PathAndQuery,
    status: StatusCode,
    instance: Option<TargetNfId>,
    cause: Option<String>,
    /// Whether only the proxy changes, and the destination stays.
    is_other_proxy: bool,
    /// The URIs that it leads from and to, for finding loops.
    from: String,
    to: String,
}

/// `take_retry` takes a retry from the node's budget, if one is left.
pub(super) fn judge(
    request: &RoutedRequest<'_>,
    destination: &Destination,
    hop: &NextHop,
    outcome: &Outcome,
    attempts: &mut Attempts,
    take_retry: impl FnOnce() -> bool,
) -> Verdict {
    let (failure, is_proxys) = match outcome {
        Outcome::Failed(failure) => (failure.clone(), hop.is_proxy() && failure.node == request.name_at(&hop.root)),
        Outcome::Answered(response) if response.status().is_redirection() => {
            return Redirect::read(request, destination, hop, response).map_or(Verdict::Final, Verdict::Follow);
        }
        Outcome::Answered(response) => {
            let Some(kind) = FailureKind::of_response(response, hop.is_proxy()) else { return Verdict::Final };
            let is_proxys = hop.is_proxy() && is_own_failure(response) && is_congestion(response.status());
            let failed = destination.root.as_ref().filter(|_| !is_proxys).unwrap_or(&hop.root);
            (Failure { node: request.name_at(failed), kind }, is_proxys)
        }
    };
    attempts.note_failure(destination, &failure, is_proxys);
    let has_alternative = match &failure.kind {
        _ if is_proxys => hop.has_alternative && !request.forbids_retries(),
        // The SCP would choose the overloaded producer again, so what is withheld is diverted here.
        FailureKind::Throttled(_) => request.may_move(),
        _ => request.may_reselect(),
    };
    if !has_alternative {
        return Verdict::GiveUp;
    }
    if let Err(why_not) = may_repeat(request, &failure.kind, attempts.sent, take_retry) {
        attempts.reasons.push(RoutingReason::NotRepeated(why_not));
        return Verdict::GiveUp;
    }
    if is_proxys { Verdict::OtherProxy(failure) } else { Verdict::Reselect(failure) }
}

const OUT_OF_ATTEMPTS: &str = "the limit of attempts is reached";

/// Whether it is safe, and within the limits, to send the request again.
fn may_repeat(
    request: &RoutedRequest<'_>,
    failure: &FailureKind,
    sent: u8,
    take_retry: impl FnOnce() -> bool,
) -> Result<(), &'static str> {
    if !failure.was_sent() {
        // No peer has had any work from it, so this is no retry.
        Ok(())
    } else if failure.may_be_processed() && !request.is_repeatable() {
        Err("the request may have been processed, and has no idempotency key")
    } else if sent >= request.config.limits.attempts {
        Err(OUT_OF_ATTEMPTS)
    } else if !take_retry() {
        Err("the node's budget of retries is spent")
    } else {
        Ok(())
    }
}

impl Redirect {
    /// The redirect, if this node is the one to follow it. A proxy passes on those that it does not.
    fn read(
        request: &RoutedRequest<'_>,
        destination: &Destination,
        hop: &NextHop,
        response: &Response,
    ) -> Option<Self> {
        let status = response.status();
        // A code that the client does not know counts as 300, which has it retry at Location (5.2.7.3).
        let is_followed = match status.as_u16() {
            307 | 308 => true,
            303 | 304 => false,
            _ => !request.is_relayed(),
        };
        if !is_followed {
            return None;
        }
        let body: Value = crate::message::from_json(response.body()).unwrap_or_default();
        let is_about_scp = body["cause"] == Cause::SCP_REDIRECTION.name();
        let is_about_sepp = body["cause"] == Cause::SEPP_REDIRECTION.name();
        let path = destination.path(request);
        if is_about_scp && hop.kind == HopKind::Scp || is_about_sepp && hop.is_sepp() {
            let to = body[if is_about_scp { "targetScp" } else { "targetSepp" }].as_str()?.to_owned();
            let from = hop.root.to_string();
            return Some(Self {
                root: to.parse().ok()?,
                path: path.clone(),
                status,
                instance: None,
                cause: None,
                is_other_proxy: true,
                from,
                to,
            });
        }
        let only_relays = request.is_relayed() && (request.forbids_retries() || request.config.nf_type == NfType::SEPP);
        if only_relays || is_about_scp || is_about_sepp {
            return None;
        }
        let base = destination.root.as_ref().unwrap_or(&hop.root);
        let to = resolve_reference(base, path.path(), header_text(response.headers(), LOCATION)?);
        let (root, new_path) =
            if request.is_callback() { ApiRoot::split_authority(&to) } else { ApiRoot::split(&to) }.ok()?;
        // Only the 3xx itself can tell the consumer of a new path (6.10.9.1).
        if request.is_relayed() && new_path.path() != path.path() {
            return None;
        }
        let instance = response.headers().typed::<TargetNfId>().ok().flatten();
        let cause = body["cause"].as_str().map(|cause| cause.chars().take(60).collect());
        Some(Self {
            root,
            path: new_path,
            status,
            instance,
            cause,
            is_other_proxy: false,
            from: format!("{base}{path}"),
            to,
        })
    }

    /// The destination of the next attempt, if there may be one.
    pub(super) fn follow(
        self,
        request: &RoutedRequest<'_>,
        from: &Destination,
        hop: &NextHop,
        attempts: &mut Attempts,
    ) -> Result<Option<Destination>, Problem> {
        let redirects = &mut attempts.history_mut().redirects;
        redirects.push(self.from);
        if redirects.contains(&self.to) {
            return Err(Problem::new(
                Cause::MSG_LOOP_DETECTED,
                format!("redirects lead back to {}", self.root.authority()),
            ));
        }
        if attempts.sent >= request.config.limits.attempts {
            attempts.reasons.push(RoutingReason::NotRepeated(OUT_OF_ATTEMPTS));
            return Ok(None);
        }
        if self.is_other_proxy {
            attempts.reasons.push(RoutingReason::ProxyRedirected);
            if hop.kind == HopKind::Telescopic {
                return Ok(
                    under_sepp(&hop.root, &self.root).map(|root| Destination { root: Some(root), ..from.clone() })
                );
            }
            attempts.history_mut().proxy = Some(self.root);
            return Ok(Some(from.clone()));
        }
        attempts.history_mut().tried.push(request.name_at(from.root.as_ref().unwrap_or(&hop.root)));
        attempts.note_redirect(request, from, self.cause);
        attempts.reasons.push(RoutingReason::Redirected(self.status));
        Ok(Some(Destination {
            root: Some(self.root),
            path: Some(self.path),
            redirected_to: self.instance,
            is_chosen: true,
            ..Destination::default()
        }))
    }
}

/// A telescopic apiRoot with its label under another SEPP's name.
fn under_sepp(telescopic: &ApiRoot, sepp: &ApiRoot) -> Option<ApiRoot> {
    let (label, _) = telescopic.host().split_once('.')?;
    let (scheme, authority) = sepp.origin().split_once("://")?;
    format!("{scheme}://{label}.{authority}{}", telescopic.prefix()).parse().ok()
}
