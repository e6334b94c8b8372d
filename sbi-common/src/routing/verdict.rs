//! What to do after an attempt that did not succeed (5.2.8, 6.5.3, 6.10.8, 6.10.9).

use std::sync::atomic::Ordering::Relaxed;

use http::{StatusCode, header::LOCATION, uri::PathAndQuery};
use sbi_types::build;
use serde_json::Value;
use tokio::time::Instant;

use super::{
    allow::check_allowed,
    next_hop::{Hop, Way},
    rewrite::resolve,
    trip::{Aim, Outcome, Trip},
    why::{Miss, Setback, Why},
};
use crate::{
    Cause, Problem, Response,
    client::{Withheld, is_failover, is_own_failure},
    headers::{HeaderMapExt, RequestInfo, ResponseInfo, SbiHeader, TargetNfId},
    ids::{ApiRoot, NfType},
    message::{Marks, header_text},
};

pub(super) enum Verdict {
    Again(Aim),
    Final(Aim, Outcome),
}

impl Trip<'_> {
    pub(super) async fn verdict(&mut self, aim: &Aim, hop: &Hop, outcome: Outcome) -> Result<Verdict, Problem> {
        let (miss, is_proxys) = match &outcome {
            Outcome::Missed(miss) => (miss.clone(), hop.way != Way::Direct),
            Outcome::Answered(response) if self.meets_challenge(response) => return Ok(Verdict::Again(aim.clone())),
            Outcome::Answered(response) if response.status().is_redirection() => {
                return Ok(self
                    .redirect(aim, hop, response)
                    .await?
                    .map_or_else(|| Verdict::Final(aim.clone(), outcome), Verdict::Again));
            }
            Outcome::Answered(response) => {
                let is_proxys = hop.way != Way::Direct && is_own_failure(response) && is_congestion(response.status());
                let Some(setback) = rejection(response, hop.way) else {
                    return Ok(Verdict::Final(aim.clone(), outcome));
                };
                let name = aim
                    .root
                    .as_ref()
                    .filter(|_| !is_proxys)
                    .map_or_else(|| hop.upstream.name.clone(), |root| self.name_of(root));
                (Miss { name, setback }, is_proxys)
            }
        };
        self.note(aim, &miss, is_proxys);
        let has_choice =
            if is_proxys { hop.has_alternative && !self.marks.has(Marks::RETRY_INFO) } else { self.may_reselect() };
        if has_choice && self.may_repeat(&miss) {
            if is_proxys {
                self.reasons.push(Why::OtherProxy(miss));
                return Ok(Verdict::Again(aim.clone()));
            }
            match self.select(Some(miss.clone())).await {
                Ok(next) => {
                    self.explain_move(aim, &miss);
                    if let Outcome::Answered(response) = outcome {
                        self.history().rejection = Some((aim.clone(), response));
                    }
                    return Ok(Verdict::Again(next));
                }
                Err(_) if matches!(miss.setback, Setback::Withheld(_)) => {}
                Err(_) => self.reasons.push(Why::NotRepeated("no other producer is free to take it")),
            }
        }
        Ok(match (self.history().rejection.take(), outcome) {
            // A rejection invites a retry, which is not safe once another producer may have acted.
            (Some((earlier, rejection)), Outcome::Missed(miss)) if !miss.may_be_processed() => {
                Verdict::Final(earlier, Outcome::Answered(rejection))
            }
            (_, outcome) => Verdict::Final(aim.clone(), outcome),
        })
    }

    fn note(&mut self, aim: &Aim, miss: &Miss, is_proxys: bool) {
        let history = self.history();
        let is_about_service =
            matches!(&miss.setback, Setback::Rejected(_, Some(cause)) if cause.starts_with("NF_SERVICE_"));
        let service = aim.candidate.as_ref().map(|candidate| &candidate.root).or(aim.root.as_ref());
        match service.filter(|_| is_about_service && !is_proxys) {
            Some(service) => history.services.push(service.clone()),
            None => history.tried.push(miss.name.clone()),
        }
        history.last_miss = Some(miss.clone());
        match &miss.setback {
            Setback::Withheld(Withheld::Oci { entity, .. }) => history.overloaded.push(entity.clone()),
            Setback::Withheld(_) => {}
            _ if is_proxys => {}
            _ => {
                history.producers += 1;
                history.instances.extend(aim.instance());
            }
        }
    }

    /// Whether it is safe, and within the budget, to send the request again.
    fn may_repeat(&mut self, miss: &Miss) -> bool {
        let (was_sent, may_be_processed) = match &miss.setback {
            Setback::Unreachable(error) => (error.may_be_processed(), error.may_be_processed()),
            Setback::Rejected(status, _) => (true, *status == StatusCode::GATEWAY_TIMEOUT),
            _ => return true,
        };
        let because = if may_be_processed && !self.is_repeatable() {
            "the request may have been processed, and has no idempotency key"
        } else if was_sent && self.sent >= self.node.config().limits.attempts {
            "the limit of attempts is reached"
        } else if was_sent && !self.node.router().retry_budget.lock().take(Instant::now()) {
            "the node's budget of retries is spent"
        } else {
            return true;
        };
        self.reasons.push(Why::NotRepeated(because));
        false
    }

    /// The new aim, if this node follows the redirect. A proxy passes on those that it does not.
    async fn redirect(&mut self, aim: &Aim, hop: &Hop, response: &Response) -> Result<Option<Aim>, Problem> {
        let status = response.status();
        // A code that the client does not know counts as 300, which has it retry at Location (5.2.7.3).
        let is_followed = match status.as_u16() {
            307 | 308 => true,
            303 | 304 => false,
            _ => !self.options.is_relayed,
        };
        let body: Value = serde_json::from_slice(response.body()).unwrap_or_default();
        let other_proxy = match hop.way {
            Way::Scp if body["cause"] == Cause::SCP_REDIRECTION.name() => Some(&body["targetScp"]),
            Way::Sepp | Way::Telescopic if body["cause"] == Cause::SEPP_REDIRECTION.name() => Some(&body["targetSepp"]),
            _ => None,
        };
        let only_relays = self.options.is_relayed
            && (self.marks.has(Marks::RETRY_INFO) || self.node.config().nf_type == NfType::SEPP);
        let is_about_a_proxy =
            [Cause::SCP_REDIRECTION, Cause::SEPP_REDIRECTION].iter().any(|cause| body["cause"] == cause.name());
        let (path, base) = (aim.path.as_ref().unwrap_or(&self.path), aim.root.as_ref().unwrap_or(&hop.root));
        let destination = match other_proxy {
            Some(proxy) => proxy.as_str().map(str::to_owned),
            None if only_relays || is_about_a_proxy => None,
            None => header_text(response.headers(), LOCATION).map(|location| resolve(base, path.path(), location)),
        };
        let Some(destination) = destination.filter(|_| is_followed) else { return Ok(None) };
        let split = match (other_proxy, self.marks.has(Marks::CALLBACK)) {
            (Some(_), _) => destination.parse().map(|root| (root, path.clone())),
            (None, true) => ApiRoot::split_authority(&destination),
            (None, false) => ApiRoot::split(&destination),
        };
        let here = if other_proxy.is_some() { hop.root.to_string() } else { format!("{base}{path}") };
        // Only the 3xx itself can tell the consumer of a new path (6.10.9.1).
        let is_tellable = |(_, new): &(ApiRoot, PathAndQuery)| !self.options.is_relayed || new.path() == path.path();
        let Some((root, path)) = split.ok().filter(is_tellable) else { return Ok(None) };
        if check_allowed(self.node, &root).await.is_err() {
            self.reasons.push(Why::RedirectNotAllowed);
            return Ok(None);
        }
        self.history().redirects.push(here);
        if self.history().redirects.contains(&destination) {
            return Err(Problem::new(Cause::MSG_LOOP_DETECTED, format!("redirects lead back to {}", root.authority())));
        }
        if self.sent >= self.node.config().limits.attempts {
            self.reasons.push(Why::NotRepeated("the limit of attempts is reached"));
            return Ok(None);
        }
        if other_proxy.is_some() {
            self.reasons.push(Why::ProxyRedirected);
            if hop.way == Way::Telescopic {
                return Ok(under_sepp(&hop.root, &root).map(|root| Aim { root: Some(root), ..aim.clone() }));
            }
            self.history().proxy = Some(root);
            return Ok(Some(aim.clone()));
        }
        let name = self.name_of(base);
        self.history().tried.push(name);
        self.tell_next(build!(RequestInfo { retransmitted: true, ..self.moved(aim, RequestInfo::REDIRECT_3XX) }));
        self.reasons.push(Why::Redirected(status));
        let instance = response.headers().typed::<TargetNfId>().ok().flatten().map(|target| target.instance);
        Ok(Some(Aim { root: Some(root), path: Some(path), instance, is_chosen: true, ..Aim::default() }))
    }

    /// Prepares the `3gpp-Sbi-Request-Info` for the producer that takes `from`'s place (5.2.3.3.12).
    pub(super) fn explain_move(&mut self, from: &Aim, miss: &Miss) {
        let info = match &miss.setback {
            Setback::Unreachable(error) => {
                build!(RequestInfo {
                    retransmitted: error.may_be_processed(),
                    ..self.moved(from, RequestInfo::UNREACHABLE)
                })
            }
            Setback::Rejected(_, cause) => build!(RequestInfo {
                retransmitted: true,
                rejection_cause: cause.clone(),
                ..self.moved(from, RequestInfo::TEMPORARY_REJECTION)
            }),
            Setback::Withheld(_) => self.moved(from, RequestInfo::OVERLOADED),
            Setback::SetAside => self.moved(from, RequestInfo::UNREACHABLE),
            Setback::Excluded => return,
        };
        self.tell_next(info);
    }

    fn moved(&self, from: &Aim, reason: &str) -> RequestInfo {
        build!(RequestInfo {
            redirected: true,
            reason: Some(reason.to_owned()),
            instance: from.instance(),
            ..self.request_info()
        })
    }

    fn tell_next(&mut self, info: RequestInfo) {
        self.history().request_info = info.to_value();
    }

    pub(super) fn request_info(&self) -> RequestInfo {
        self.request.headers().typed().ok().flatten().unwrap_or_default()
    }

    /// The end of the trip: the response to pass on, or this node's own error.
    pub(super) fn conclude(&mut self, aim: &Aim, hop: &Hop, outcome: Outcome) -> Result<Response, Problem> {
        let monitor = self.node.monitor();
        match outcome {
            Outcome::Answered(mut response) => {
                let last_miss = self.history.as_ref().and_then(|past| past.last_miss.as_ref());
                if last_miss.is_some_and(|miss| matches!(miss.setback, Setback::Withheld(_)))
                    && response.status().is_success()
                {
                    monitor.diverted.fetch_add(1, Relaxed);
                }
                self.pass_token(&mut response);
                self.inbound(aim, hop, &mut response);
                Ok(response)
            }
            Outcome::Missed(miss) => {
                if matches!(miss.setback, Setback::Withheld(_)) {
                    monitor.throttled.fetch_add(1, Relaxed);
                    self.reasons.push(Why::Throttled(miss.clone()));
                }
                let mut problem = Problem::from(miss);
                if matches!(hop.way, Way::Sepp | Way::Telescopic) && problem.is(Cause::TARGET_NF_NOT_REACHABLE) {
                    problem = Problem::new(Cause::TARGET_PLMN_NOT_REACHABLE, problem.detail());
                }
                let mut headers = http::HeaderMap::new();
                self.account_for_attempts(aim, &mut headers, true);
                Err(headers.iter().fold(problem, |problem, (name, value)| problem.header(name.clone(), value)))
            }
        }
    }
}

/// A telescopic apiRoot with its label under another SEPP's name.
fn under_sepp(telescopic: &ApiRoot, sepp: &ApiRoot) -> Option<ApiRoot> {
    let ((label, _), (scheme, authority)) = (telescopic.host().split_once('.')?, sepp.origin().split_once("://")?);
    format!("{scheme}://{label}.{authority}{}", telescopic.prefix()).parse().ok()
}

fn is_congestion(status: StatusCode) -> bool {
    matches!(status, StatusCode::SERVICE_UNAVAILABLE | StatusCode::TOO_MANY_REQUESTS)
}

/// The setback, if an error leaves hope that another node would serve the request.
fn rejection(response: &Response, way: Way) -> Option<Setback> {
    let status = response.status();
    if !is_congestion(status) && !matches!(status.as_u16(), 500 | 504) {
        return None;
    }
    let info = response.headers().typed::<ResponseInfo>().ok().flatten().unwrap_or_default();
    let problem = Problem::from_response(response);
    let is_unreachable = way != Way::Direct && problem.is(Cause::TARGET_NF_NOT_REACHABLE);
    let is_spent = info.no_retry || info.retransmitted == Some(true) || problem.to_json()["remoteError"] == true;
    let has_hope = !is_spent && (is_congestion(status) || is_failover(response) || is_unreachable);
    has_hope.then(|| Setback::Rejected(status, problem.cause().map(|cause| cause.chars().take(60).collect())))
}
