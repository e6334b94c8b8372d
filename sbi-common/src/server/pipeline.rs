//! What happens to every request at every node, in order.

use std::{
    fmt,
    panic::AssertUnwindSafe,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
};

use futures_util::FutureExt;
use http::{
    Method, StatusCode,
    header::{AUTHORIZATION, CONTENT_LENGTH, RETRY_AFTER, SERVER, USER_AGENT, VIA},
};
use sbi_types::{build, findings};
use tokio::time::Instant;

use super::sender::Sender;
use super::{faults, handler::AnyHandler, offload::Offloader};
use crate::{
    Cause, Problem, Request, Response,
    call::{self, Context, Receiver, Serving},
    client::LoadSource,
    config::NodeConfig,
    flow::{ObservedHop, Reason, SeenBy, Span, TRACEPARENT},
    headers::{HeaderMapExt, NfPeerInfo, PeerIds, name},
    identity::Identity,
    ids::{NfType, Priority},
    message::{Marks, header_text, time_left},
    monitor::Monitor,
    nrf::STATUS_CALLBACK,
    overload::{Admission, Shed},
    random::Random,
    routing::Router,
    security::AccessTokenClaims,
    tasks::Tasks,
    transport::Peer,
};

/// The stages that the requests of all of a node's listeners pass.
pub(crate) struct Pipeline {
    pub(super) own: Arc<Identity>,
    receiver: Arc<Receiver>,
    random: Arc<Random>,
    /// For the LCI and OCI in requests, and the NRF's notifications.
    router: Arc<Router>,
    offloader: Offloader,
}

/// A request as its connection hands it over.
pub(super) struct Arrival<'a> {
    pub request: &'a Request,
    pub at: Instant,
    pub handler: &'a dyn AnyHandler,
    /// Whether it came to the node's own SBI port.
    pub is_main: bool,
    /// The version of the LCI that its connection was last sent.
    pub lci_seen: &'a AtomicU64,
}

impl Pipeline {
    pub(crate) fn new(router: Arc<Router>, admission: Arc<Admission>, random: Arc<Random>, tasks: Tasks) -> Self {
        let own = router.client.identity.clone();
        let receiver =
            Arc::new(Receiver { config: own.config.clone(), monitor: router.client.monitor.clone(), admission });
        Self { own, receiver, random, offloader: Offloader::new(router.clone(), tasks), router }
    }

    pub(super) fn config(&self) -> &NodeConfig {
        &self.own.config
    }

    pub(super) fn monitor(&self) -> &Monitor {
        &self.receiver.monitor
    }

    pub(super) fn admission(&self) -> &Admission {
        &self.receiver.admission
    }

    /// `refusal` is why the body could not be taken, if it could not.
    pub(super) async fn run(&self, arrival: Arrival<'_>, peer: Peer, refusal: Option<Problem>) -> Response {
        let monitor = self.monitor();
        let request = arrival.request;
        let marks = Marks::of(request.headers());
        let tested = peer.is_under_test().then(|| monitor.recorder.begin_tested());
        let (context, serving) = self.open_call(peer, request, marks, arrival.at, tested.is_some());
        let Context { span, priority, deadline, .. } = context;
        monitor.received.requests.fetch_add(1, Relaxed);

        let outcome = match refusal {
            Some(problem) => Err(problem),
            None => context
                .scope(AssertUnwindSafe(self.process(&arrival, marks, priority, deadline)).catch_unwind())
                .await
                .unwrap_or_else(|_| Err(Problem::new(Cause::SYSTEM_FAILURE, "the handler panicked"))),
        };
        let mut response = outcome.unwrap_or_else(Response::from);
        sign(&self.own, request, marks, &mut response);
        self.admission().advertise(response.headers_mut(), marks.has(Marks::CALLBACK), arrival.lci_seen);

        let failed = response.status().as_u16() >= 400;
        if failed {
            monitor.received.errors.fetch_add(1, Relaxed);
        }
        monitor.latency.record(arrival.at.elapsed());
        if tested.is_some() || monitor.recorder.wants(span, failed) {
            monitor.recorder.record(ObservedHop {
                by: SeenBy::Receiver,
                span,
                parent: None,
                started: arrival.at,
                other_end: serving.peer.name().into(),
                priority,
                procedure: None,
                supi: call::supi_of(request.headers().get(name::CORRELATION_INFO)),
                request,
                response: Ok(&response),
                annotations: std::mem::take(&mut serving.annotations.lock()),
                tested,
            });
        }
        response
    }

    fn open_call(
        &self,
        peer: Peer,
        request: &Request,
        marks: Marks,
        now: Instant,
        is_tested: bool,
    ) -> (Context, Arc<Serving>) {
        let headers = request.headers();
        let given = marks.get(Marks::TRACEPARENT, headers, TRACEPARENT).and_then(Span::parse);
        // One of our proxies that sent no trace has chosen not to record this call.
        let mut span =
            given.unwrap_or_else(|| Span::start(self.monitor().recorder.sample(now) && !peer.is_lab_proxy()));
        // A node under test cannot opt out with its `traceparent`, here or at the hops that follow.
        span.sampled |= is_tested;
        let serving = Arc::new(Serving { receiver: self.receiver.clone(), peer, annotations: Default::default() });
        let context = Context {
            span,
            traced: given.is_some() || span.sampled,
            priority: marks.has(Marks::PRIORITY).then(|| call::priority_of(headers)).flatten().unwrap_or_default(),
            correlation: marks.get(Marks::CORRELATION, headers, name::CORRELATION_INFO).cloned(),
            procedure: None,
            deadline: marks.has(Marks::MAX_RSP_TIME).then(|| Some(Instant::now() + time_left(headers)?)).flatten(),
            serving: Some(serving.clone()),
        };
        (context, serving)
    }

    async fn process(
        &self,
        arrival: &Arrival<'_>,
        marks: Marks,
        priority: Priority,
        deadline: Option<Instant>,
    ) -> Result<Response, Problem> {
        let request = arrival.request;
        inspect(self.config(), request)?;
        if marks.has(Marks::LOAD_INFO) {
            let source = LoadSource::Client(Peer::of(request).and_then(Peer::certificate).map(Arc::as_ref));
            self.router.client.learn_load(source, request.headers(), !marks.has(Marks::CALLBACK), arrival.at);
        }

        // A proxy relays other nodes' status notifications, at the same path as its own.
        let is_own =
            || !marks.has(Marks::TARGET) && (!self.config().nf_type.is_proxy() || self.own.is_addressed(request));
        if arrival.is_main && request.uri().path().ends_with(STATUS_CALLBACK) && is_own() {
            let sender = Sender::of(request, self.config().plmn);
            if sender.is_authenticated {
                sender.ensure_is(self.config().plmn, &NfType::NRF)?;
            }
            return self.router.nrf.discoverer.on_status_change(request);
        }
        let faults = &self.monitor().faults;
        if !faults.is_empty()
            && let Some(response) =
                Box::pin(faults::apply(faults, &self.own, &self.random, request, arrival.is_main)).await
        {
            return Ok(response);
        }
        let _permit = match is_heartbeat(request) {
            true => None,
            false => match self.admit(request, priority, arrival.at).await {
                Ok(permit) => Some(permit),
                Err(why) => return Ok(self.refuse(request, why)),
            },
        };
        // Checked after the queue, where the time may have run out.
        if deadline.is_some_and(|deadline| deadline <= Instant::now()) {
            call::decide(TooLate);
            return Err(Problem::new(Cause::TIMED_OUT_REQUEST, "the request's 3gpp-Sbi-Max-Rsp-Time has passed"));
        }
        Ok(arrival.handler.call(request).await)
    }

    async fn admit(&self, request: &Request, priority: Priority, arrived: Instant) -> Result<impl Send + use<>, Shed> {
        if let Some(limit) = self.config().overload.rate_limit {
            self.admission().limit(consumer(request), limit, priority, arrived)?;
        }
        self.admission().admit(priority, arrived).await
    }

    fn refuse(&self, request: &Request, why: Shed) -> Response {
        let cause = match why {
            Shed::RateLimit(_) => Cause::NF_CONGESTION_RISK,
            _ => match self.offloader.redirect(request) {
                Some(redirect) => return redirect,
                None => Cause::NF_CONGESTION,
            },
        };
        call::decide(why);
        Problem::new(cause, format!("{} {why}", self.config().name)).header(RETRY_AFTER, 1).into()
    }
}

/// The form of the request itself. Headers that this node does not act on are checked only if that
/// can show: in a recorded call, or at a strict node.
fn inspect(config: &NodeConfig, request: &Request) -> Result<(), Problem> {
    let length = request.uri().path_and_query().map_or(0, |path| path.as_str().len());
    if length > config.limits.uri_bytes {
        let detail = format!("the URI exceeds the limit of {} bytes", config.limits.uri_bytes);
        return Err(Problem::of_status(StatusCode::URI_TOO_LONG, detail));
    }
    // One mistake is one finding, however many of the lab's nodes the request passes.
    if !config.strict && (!call::is_recorded() || Peer::of(request).is_some_and(Peer::is_relayed_by_lab)) {
        return Ok(());
    }
    for deviation in findings::of_headers(request.headers(), !request.body().is_empty()) {
        call::tolerate(deviation.what, deviation.clause).map_err(|usual| deviation.refusal.unwrap_or(usual))?;
    }
    Ok(())
}

/// Heartbeats skip the queue: an NRF that shed them would suspend healthy NFs and add to the load.
fn is_heartbeat(request: &Request) -> bool {
    request.method() == Method::PATCH
        && request.body().len() <= 512
        && request.uri().path().contains("/nnrf-nfm/v1/nf-instances/")
}

/// Who is behind a request, for its rate limit. Only a proxy is believed about others.
fn consumer(request: &Request) -> String {
    let headers = request.headers();
    let peer = Peer::of(request);
    let relayed = || {
        let subject =
            header_text(headers, AUTHORIZATION).and_then(AccessTokenClaims::peek).map(|claims| claims.sub.to_string());
        subject.or_else(|| Some(header_text(headers, USER_AGENT)?.chars().take(100).collect()))
    };
    peer.filter(|peer| peer.is_proxy()).and_then(|_| relayed()).or_else(|| peer.map(Peer::name)).unwrap_or_default()
}

/// Adds what says who answered: Server on an error of its own (6.10.8.2), and the peer info (6.13).
fn sign(own: &Identity, request: &Request, marks: Marks, response: &mut Response) {
    let status = response.status();
    let length = response.body().len();
    let headers = response.headers_mut();
    if status.as_u16() >= 400 && !headers.contains_key(VIA) {
        headers.entry(SERVER).or_insert_with(|| own.product.clone());
    }
    if length > 0 {
        headers.entry(CONTENT_LENGTH).or_insert_with(|| length.into());
    }
    if marks.has(Marks::PEER_INFO)
        && !headers.contains_key(name::NF_PEER_INFO)
        && let Ok(Some(asked)) = request.headers().typed::<NfPeerInfo>()
    {
        let config = &own.config;
        let mut info = asked.reversed();
        if !config.nf_type.is_proxy() {
            info.source = build!(PeerIds {
                instance: Some(config.instance_id.to_string()),
                scp: None,
                sepp: None,
                ..info.source
            });
        } else if status.as_u16() >= 400 && !headers.contains_key(VIA) {
            info.source = own.peer_ids();
        } else {
            return;
        }
        headers.set_typed(&info);
    }
}

struct TooLate;

impl Reason for TooLate {
    fn code(&self) -> &'static str {
        "too-late"
    }

    fn clause(&self) -> &'static str {
        "6.11.2"
    }
}

impl fmt::Display for TooLate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("did not serve the request: its sender has stopped waiting")
    }
}
