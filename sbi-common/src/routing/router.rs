//! The loop that takes a request through its attempts.

use std::sync::{Arc, Weak, atomic::Ordering::Relaxed};

use futures_util::{FutureExt, future::BoxFuture};
use http::{HeaderMap, StatusCode};
use parking_lot::Mutex;
use tokio::time::Instant;

use super::{
    allow,
    attempts::{Attempts, Destination, NextHop, Outcome},
    authorize::Authorization,
    judge::{Verdict, judge},
    next_hop,
    reason::{self, RoutingReason},
    relay,
    request::RoutedRequest,
    resolve::Resolver,
    rewrite,
    send::Attempt,
};
use crate::{
    Cause, Problem, Request, Response,
    call::{self, Context},
    client::{Client, Discovery, Dispatch, Requester, RoutingOptions},
    flow::{ObservedHop, SeenBy},
    ids::ApiRoot,
    message::header_text,
    nrf::NrfClient,
    random::Random,
    retry::{Failure, FailureKind, RetryBudget},
    selection::Candidate,
    tasks::Tasks,
};

/// However many producers there are, a request considers no more than this in turn.
const MOST_ATTEMPTS: usize = 16;

const RELAYED: RoutingOptions =
    RoutingOptions { is_relayed: true, direct: false, no_token: false, pinned: false, scope: None };

pub(crate) struct Router {
    pub client: Arc<Client>,
    pub nrf: NrfClient,
    pub requester: Requester,
    random: Arc<Random>,
    retry_budget: Mutex<RetryBudget>,
}

/// What follows an attempt that did not succeed.
enum Next {
    Attempt(Destination),
    Conclude(Destination, Outcome),
}

impl Router {
    pub(crate) fn new(client: Arc<Client>, tasks: Tasks, random: Arc<Random>) -> Arc<Self> {
        Arc::new_cyclic(|router: &Weak<Self>| {
            let requester = Requester::new(client.clone(), router.clone());
            let retry_budget = RetryBudget::new(Instant::now()).into();
            Self { client, nrf: NrfClient::new(requester.clone(), tasks), requester, random, retry_budget }
        })
    }

    /// Sends another node's request on towards its target, and gives the response to return.
    pub(crate) async fn relay(&self, request: &Request) -> Response {
        let context = Context::current_or_new(&self.client.monitor);
        if let Err(problem) = relay::check_loop(&self.client.identity, request) {
            return problem.into();
        }
        self.route(request, &context, &RELAYED).await.unwrap_or_else(Response::from)
    }

    /// The producers that match, in the order that a request would try them.
    pub(crate) async fn rank(&self, discovery: &Discovery) -> Result<Vec<Arc<Candidate>>, Problem> {
        self.resolver().rank(discovery).await
    }

    /// The response to pass on, or this node's own error.
    async fn route(&self, message: &Request, context: &Context, options: &RoutingOptions) -> Result<Response, Problem> {
        let started = Instant::now();
        let known_root = |text: &str| self.client.upstreams.root_written(text);
        let request = RoutedRequest::new(&self.client.identity, message, options, known_root, started)?;
        self.client.monitor.wanted.fetch_add(1, Relaxed);
        self.retry_budget.lock().count_request();

        let mut attempts = Attempts::default();
        let outcome = self.make_attempts(&request, context, &mut attempts).await;
        // Under a handler, the hop being served shows the error instead.
        if let Err(problem) = &outcome
            && attempts.sent == 0
            && context.serving.is_none()
        {
            self.record_unsent(&request, context, &mut attempts, started, problem);
        }
        attempts.reasons.into_iter().for_each(call::decide);
        outcome
    }

    async fn make_attempts(
        &self,
        request: &RoutedRequest<'_>,
        context: &Context,
        attempts: &mut Attempts,
    ) -> Result<Response, Problem> {
        let mut authorization = Authorization::default();
        let mut destination = self.resolver().resolve(request, attempts).await?;
        for _ in 0..MOST_ATTEMPTS {
            let hop = match next_hop::pick(request, &destination, attempts, self.resolver(), &self.nrf.registered_hosts)
                .await
            {
                Ok(hop) => hop,
                Err(refusal) => {
                    destination = Box::pin(self.replace_departed(request, &destination, attempts, refusal)).await?;
                    continue;
                }
            };
            let upstream = self.client.upstreams.get(&hop.root);
            let attempt = Attempt {
                client: &self.client,
                context,
                request,
                destination: &destination,
                hop: &hop,
                upstream: &upstream,
            };
            let is_only_named = destination.candidate.is_none() && destination.root.is_some();
            let profile = match is_only_named && self.client.needs_profiles(Instant::now()) {
                true => Box::pin(self.resolver().profile_of(request, &destination)).await,
                false => None,
            };
            // Throttling comes first, so that no token is fetched for a request that is not sent.
            let outcome = match attempt.throttled(profile.as_deref()) {
                Some(failure) => Outcome::Failed(failure),
                None => {
                    if authorization.is_needed(request, &destination) {
                        let obtained =
                            authorization.obtain(request, &destination, &hop, &self.nrf.discoverer, &self.nrf.tokens);
                        attempts.reasons.extend(obtained.await?);
                    }
                    attempt.send(&authorization, attempts).await?
                }
            };
            let next = match &outcome {
                Outcome::Answered(response) if response.status().is_success() => Next::Conclude(destination, outcome),
                Outcome::Answered(response)
                    if authorization.meets_challenge(request, &destination, response, &self.nrf.tokens) =>
                {
                    attempts.reasons.push(RoutingReason::TokenRefused);
                    continue;
                }
                // Boxed, so that the future of a request that succeeds at once stays small.
                _ => Box::pin(self.recover(request, destination, &hop, outcome, attempts)).await?,
            };
            match next {
                Next::Attempt(other) => destination = other,
                Next::Conclude(last, outcome) => {
                    return self.conclude(request, &last, &hop, outcome, &authorization, attempts);
                }
            }
        }
        Err(Problem::new(
            Cause::TARGET_NF_NOT_REACHABLE,
            format!("no producer took the request in {MOST_ATTEMPTS} attempts"),
        ))
    }

    /// A producer that has left the network is no longer one that a proxy may relay to, but its binding
    /// still says who has its contexts. Without such a one, the `refusal` stands.
    async fn replace_departed(
        &self,
        request: &RoutedRequest<'_>,
        destination: &Destination,
        attempts: &mut Attempts,
        refusal: Problem,
    ) -> Result<Destination, Problem> {
        let is_replaceable = refusal.status() == StatusCode::FORBIDDEN
            && !destination.is_chosen
            && request.may_reselect()
            && request.binding()?.is_some();
        let Some(root) = destination.root.as_ref().filter(|_| is_replaceable) else { return Err(refusal) };
        let failure = Failure { node: request.name_at(root), kind: FailureKind::NotAllowed };
        attempts.history_mut().tried.push(failure.node.clone());
        let other = self.resolver().select(request, attempts, Some(&failure)).await.map_err(|_| refusal)?;
        attempts.note_reselection(request, destination, &failure.kind);
        Ok(other)
    }

    /// Carries out the verdict on an attempt.
    async fn recover(
        &self,
        request: &RoutedRequest<'_>,
        destination: Destination,
        hop: &NextHop,
        outcome: Outcome,
        attempts: &mut Attempts,
    ) -> Result<Next, Problem> {
        let take_retry = || self.retry_budget.lock().take(Instant::now());
        match judge(request, &destination, hop, &outcome, attempts, take_retry) {
            Verdict::Final => return Ok(Next::Conclude(destination, outcome)),
            Verdict::GiveUp => {}
            Verdict::Follow(redirect) => {
                if self.check_allowed(&redirect.root).await.is_err() {
                    attempts.reasons.push(RoutingReason::RedirectNotAllowed);
                    return Ok(Next::Conclude(destination, outcome));
                }
                let next = redirect.follow(request, &destination, hop, attempts)?;
                return Ok(next.map_or(Next::Conclude(destination, outcome), Next::Attempt));
            }
            Verdict::OtherProxy(failure) => {
                attempts.reasons.push(RoutingReason::OtherProxy(failure));
                return Ok(Next::Attempt(destination));
            }
            Verdict::Reselect(failure) => match self.resolver().select(request, attempts, Some(&failure)).await {
                Ok(next) => {
                    attempts.note_reselection(request, &destination, &failure.kind);
                    if let Outcome::Answered(response) = outcome {
                        attempts.history_mut().rejection = Some((destination, response));
                    }
                    return Ok(Next::Attempt(next));
                }
                Err(_) if matches!(failure.kind, FailureKind::Throttled(_)) => {}
                Err(_) => attempts.reasons.push(RoutingReason::NotRepeated("no other producer is free to take it")),
            },
        }
        Ok(match (attempts.history_mut().rejection.take(), outcome) {
            // An earlier rejection says more than a failure to connect. But it invites a retry, which
            // is not safe once another producer may have acted.
            (Some((earlier, rejection)), Outcome::Failed(failure)) if !failure.kind.may_be_processed() => {
                Next::Conclude(earlier, Outcome::Answered(rejection))
            }
            (_, outcome) => Next::Conclude(destination, outcome),
        })
    }

    fn conclude(
        &self,
        request: &RoutedRequest<'_>,
        destination: &Destination,
        hop: &NextHop,
        outcome: Outcome,
        authorization: &Authorization,
        attempts: &mut Attempts,
    ) -> Result<Response, Problem> {
        let monitor = &self.client.monitor;
        match outcome {
            Outcome::Answered(mut response) => {
                let last_failure = attempts.history().and_then(|history| history.last_failure.as_ref());
                let was_throttled =
                    last_failure.is_some_and(|failure| matches!(failure.kind, FailureKind::Throttled(_)));
                if was_throttled && response.status().is_success() {
                    monitor.diverted.fetch_add(1, Relaxed);
                }
                authorization.pass_token(request, &mut response, &self.nrf.tokens);
                rewrite::inbound(&self.client.identity, request, destination, hop, attempts.history(), &mut response);
                Ok(response)
            }
            Outcome::Failed(failure) => {
                if matches!(failure.kind, FailureKind::Throttled(_)) {
                    monitor.throttled.fetch_add(1, Relaxed);
                    attempts.reasons.push(RoutingReason::Throttled(failure.clone()));
                }
                let mut problem = Problem::from(failure);
                if hop.is_sepp() && problem.is(Cause::TARGET_NF_NOT_REACHABLE) {
                    problem = Problem::new(Cause::TARGET_PLMN_NOT_REACHABLE, problem.detail());
                }
                let mut headers = HeaderMap::new();
                rewrite::account_for_attempts(request, destination, attempts.history(), &mut headers, true);
                Err(headers.iter().fold(problem, |problem, (name, value)| problem.header(name.clone(), value)))
            }
        }
    }

    /// A procedure whose request never left still shows in the flow.
    fn record_unsent(
        &self,
        request: &RoutedRequest<'_>,
        context: &Context,
        attempts: &mut Attempts,
        started: Instant,
        problem: &Problem,
    ) {
        let recorder = &self.client.monitor.recorder;
        if !recorder.wants(context.span, true) {
            return;
        }
        let failed = attempts.history().and_then(|history| Some(history.last_failure.as_ref()?.node.clone()));
        let named = || Some(request.name_at(request.target.as_ref()?));
        let target_type =
            || header_text(request.headers(), "3gpp-sbi-discovery-target-nf-type").unwrap_or("nobody").into();
        recorder.record(ObservedHop {
            tested: None,
            by: SeenBy::Sender,
            span: context.span.child(),
            parent: None,
            started,
            other_end: failed.or_else(named).unwrap_or_else(target_type),
            priority: context.priority,
            procedure: context.procedure,
            supi: call::supi_of(context.correlation.as_ref()),
            request: request.message,
            response: Err(format!("not sent: {problem}")),
            annotations: reason::annotations(attempts.reasons.drain(..)),
        });
    }

    fn resolver(&self) -> Resolver<'_> {
        Resolver { discoverer: &self.nrf.discoverer, client: &self.client, random: &self.random }
    }
}

impl Dispatch for Router {
    fn dispatch<'a>(
        &'a self,
        request: &'a Request,
        context: &'a Context,
        options: &'a RoutingOptions,
    ) -> BoxFuture<'a, Result<Response, Problem>> {
        self.route(request, context, options).boxed()
    }

    fn check_allowed<'a>(&'a self, target: &'a ApiRoot) -> BoxFuture<'a, Result<(), Problem>> {
        allow::check(self.client.config(), &self.nrf.registered_hosts, target).boxed()
    }
}
