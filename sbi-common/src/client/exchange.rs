//! One hop: a request to the next node and its response, counted and recorded.

use std::{sync::atomic::Ordering::Relaxed, time::Duration};

use tokio::time::{Instant, sleep, timeout_at};

use super::{Client, load_control::LoadSource, upstream::Upstream};
use crate::{
    Request, Response,
    admin::Fault,
    call::{self, Context},
    config::millis,
    event,
    faults::{Faults, Injected, rejection},
    flow::{Annotations, ObservedHop, SeenBy, Span, TRACEPARENT},
    ids::NfInstanceId,
    retry::{HealthChange, RequestClass},
    transport::SendError,
};

/// Times that a request is sent again after the peer says that it did not process it (5.2.8).
const REFUSALS: usize = 3;
/// A timeout shorter than this says more about the consumer than about the peer.
const FAIR_WAIT: Duration = Duration::from_millis(500);

pub(crate) struct Exchange<'a> {
    pub client: &'a Client,
    pub upstream: &'a Upstream,
    pub context: &'a Context,
    pub class: RequestClass<'a>,
    /// The NF instance that is to serve the request, if that is known.
    pub instance: Option<NfInstanceId>,
    pub started: Instant,
    pub deadline: Instant,
    pub is_callback: bool,
    /// Whether to put the [`Connection`](super::Connection) in the response's extensions.
    pub tells_connection: bool,
}

impl Exchange<'_> {
    /// `build` makes the request, again for each try and for the record, which saves the common case
    /// a copy. `annotations` is called only if the hop is recorded.
    pub(crate) async fn run(
        &self,
        build: &(dyn Fn() -> Request + Sync),
        annotations: impl FnOnce(Option<&Response>) -> Annotations,
    ) -> Result<Response, SendError> {
        let Self { client, upstream, context, .. } = *self;
        let tested = upstream.is_under_test.then(|| client.monitor.recorder.begin_tested());
        let mut span = context.span.child();
        span.sampled |= upstream.is_under_test;
        let (injected, outcome) = match upstream.external.as_ref().filter(|node| !node.faults.is_empty()) {
            Some(node) => Box::pin(self.send_through(&node.faults, &|| self.traced(build(), span))).await,
            None => (Vec::new(), self.send(&|| self.traced(build(), span)).await),
        };
        let now = Instant::now();
        let failed = outcome.as_ref().map_or(true, |response| response.status().as_u16() >= 400);
        upstream.counts.requests.fetch_add(1, Relaxed);
        if failed {
            upstream.counts.errors.fetch_add(1, Relaxed);
        }
        if outcome.is_ok() || now < self.deadline || self.is_fair() {
            self.update_health(&outcome, now);
        }
        if let Ok(response) = &outcome {
            let source = LoadSource::Upstream { upstream, class: self.class, instance: self.instance };
            client.learn_load(source, response.headers(), self.is_callback, now);
        }
        if tested.is_some() || client.monitor.recorder.wants(span, failed) {
            let mut annotations = annotations(outcome.as_ref().ok());
            annotations.reasons.extend(injected.into_iter().map(|fault| Box::new(Injected(fault)) as _));
            client.monitor.recorder.record(ObservedHop {
                by: SeenBy::Sender,
                span,
                parent: context.parent(),
                started: self.started,
                other_end: upstream.name.clone(),
                priority: context.priority,
                procedure: context.procedure,
                supi: call::supi_of(context.correlation.as_ref()),
                request: &self.traced(build(), span),
                annotations,
                tested,
                response: outcome.as_ref().map_err(ToString::to_string),
            });
        }
        outcome
    }

    /// An external node has no faults of its own, so its senders play them. Gives those that met the request.
    async fn send_through(
        &self,
        faults: &Faults,
        build: &(dyn Fn() -> Request + Sync),
    ) -> (Vec<Fault>, Result<Response, SendError>) {
        let met = faults.meeting(build().uri().path(), false, || self.client.fault_draws.below(100));
        let play = async {
            for fault in &met {
                match fault {
                    Fault::Delay { ms, .. } => {
                        timeout_at(self.deadline, sleep(millis(*ms))).await.map_err(|_| SendError::TimedOut)?
                    }
                    Fault::Reject { status, cause, .. } => {
                        return Ok(rejection(&self.upstream.name, *status, cause.as_deref()).into());
                    }
                    _ => {}
                }
            }
            self.send(build).await
        };
        let outcome = play.await;
        (met, outcome)
    }

    fn update_health(&self, outcome: &Result<Response, SendError>, now: Instant) {
        let change = self.upstream.health.lock().on_outcome(self.client.config(), self.class, outcome, now);
        let monitor = &self.client.monitor;
        let peer = &self.upstream.name;
        match (change, outcome) {
            (Some(HealthChange::Lost), Err(error)) => event!(warn: monitor, peer = peer, "set {peer} aside: {error}"),
            (Some(HealthChange::Lost), Ok(response)) => {
                let status = response.status().as_u16();
                event!(warn: monitor, peer = peer, "set {peer} aside: its {status} says that it is out of service")
            }
            (Some(HealthChange::Back), _) => event!(monitor, peer = peer, "reaches {peer} again"),
            (None, _) => {}
        }
    }

    /// Whether the peer had time enough to be blamed for a timeout.
    fn is_fair(&self) -> bool {
        self.deadline >= self.started + FAIR_WAIT
    }

    fn traced(&self, mut request: Request, span: Span) -> Request {
        if let Some(traceparent) = (self.context.traced || span.sampled).then(|| span.header_value()).flatten() {
            request.headers_mut().insert(TRACEPARENT, traceparent);
        }
        request
    }

    async fn send(&self, build: &(dyn Fn() -> Request + Sync)) -> Result<Response, SendError> {
        let config = self.client.config();
        let class = config.overload.dscp.iter().position(|class| self.context.priority <= class.up_to);
        let pool = &self.upstream.pools[class.unwrap_or(config.overload.dscp.len())];
        for _ in 0..=REFUSALS {
            let connection = match pool.pick() {
                Some(connection) => connection,
                None => timeout_at(self.deadline, Box::pin(pool.connect()))
                    .await
                    .unwrap_or_else(|_| Err(SendError::Connect("no connection before the deadline".into())))?,
            };
            let responses = connection.responses.load(Relaxed);
            let Ok(pending) = connection.send(build()) else { continue };
            match timeout_at(self.deadline, connection.receive(pending, config.limits.body_bytes)).await {
                Ok(Err(SendError::Refused)) => {}
                Ok(Ok(mut response)) if self.tells_connection => {
                    response.extensions_mut().insert(connection.peer.clone());
                    return Ok(response);
                }
                Ok(outcome) => return outcome,
                Err(_) => {
                    // Nothing at all came back, so the path may be dead.
                    if connection.responses.load(Relaxed) == responses && self.is_fair() {
                        connection.retire();
                    }
                    return Err(SendError::TimedOut);
                }
            }
        }
        Err(SendError::Refused)
    }
}
