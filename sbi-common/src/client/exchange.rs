//! One hop: a request to the next node and its response, counted and recorded.

use std::{
    sync::{Arc, atomic::Ordering::Relaxed},
    time::Duration,
};

use http::{HeaderMap, HeaderValue, header::CONTENT_LENGTH};
use serde_json::Value;
use tokio::time::{Instant, timeout_at};

use super::{Kind, Pool, SendError, Upstream};
use crate::{
    Node, Request, Response,
    call::{self, Context},
    flow::{Remarks, Seen, SeenBy, Span, TRACEPARENT},
    headers::{Entity, HeaderMapExt, Lci, Oci, Scope, Timestamp, name},
    ids::ApiRoot,
    limits::millis,
    overload::{Topic, breadth, is_modest},
    security::PeerCertificate,
};

/// Times that a request is sent again after the peer says that it did not process it (5.2.8).
const REFUSALS: usize = 3;
/// A timeout shorter than this says more about the consumer than about the peer.
const FAIR_WAIT: Duration = Duration::from_millis(500);
const CLOCK_SLACK_SECONDS: i64 = 300;

pub(crate) struct Exchange<'a> {
    pub node: &'a Node,
    pub upstream: &'a Upstream,
    pub context: &'a Context,
    pub kind: Kind<'a>,
    pub started: Instant,
    pub deadline: Instant,
    pub is_callback: bool,
    /// Whether to put the [`Connection`](super::Connection) in the response's extensions.
    pub tells_connection: bool,
}

impl Exchange<'_> {
    /// `build` makes the request, again for each try and for the record, which saves the common case
    /// a copy. `remarks` is called only if the hop is recorded.
    pub(crate) async fn run(
        &self,
        build: &(dyn Fn() -> Request + Sync),
        remarks: impl FnOnce(Option<&Response>) -> Remarks,
    ) -> Result<Response, SendError> {
        let Self { node, upstream, context, .. } = *self;
        let span = context.span.child();
        let outcome = self.send(&|| self.traced(build(), span)).await;
        let now = Instant::now();
        let failed = outcome.as_ref().map_or(true, |response| response.status().as_u16() >= 400);
        upstream.counts.requests.fetch_add(1, Relaxed);
        if failed {
            upstream.counts.errors.fetch_add(1, Relaxed);
        }
        if outcome.is_ok() || now < self.deadline || self.is_fair() {
            upstream.observe(node, self.kind, &outcome, now);
        }
        if let Ok(response) = &outcome {
            learn(node, Informant::Upstream(upstream), response.headers(), self.is_callback, now);
        }
        if node.monitor().recorder.wants(span, failed) {
            node.monitor().recorder.record(Seen {
                by: SeenBy::Sender,
                span,
                parent: context.parent(),
                started: self.started,
                other_end: upstream.name.clone(),
                priority: context.priority,
                procedure: context.procedure,
                supi: call::supi_of(context.correlation.as_ref()),
                request: &self.traced(build(), span),
                remarks: remarks(outcome.as_ref().ok()),
                response: outcome.as_ref().map_err(ToString::to_string),
            });
        }
        outcome
    }

    fn is_fair(&self) -> bool {
        self.deadline >= self.started + FAIR_WAIT
    }

    fn traced(&self, mut request: Request, span: Span) -> Request {
        if let Some(traceparent) = self.context.traced.then(|| span.header_value()).flatten() {
            request.headers_mut().insert(TRACEPARENT, traceparent);
        }
        request
    }

    async fn send(&self, build: &(dyn Fn() -> Request + Sync)) -> Result<Response, SendError> {
        let config = self.node.config();
        let class = config.overload.dscp.iter().position(|class| self.context.priority <= class.up_to);
        let links = &self.upstream.links[class.unwrap_or(config.overload.dscp.len())];
        for _ in 0..=REFUSALS {
            let link = match links.pick(self.node) {
                Some(link) => link,
                None => timeout_at(self.deadline, Box::pin(links.connect(self.node)))
                    .await
                    .unwrap_or_else(|_| Err(SendError::Connect("no connection before the deadline".into())))?,
            };
            let responses = link.responses.load(Relaxed);
            let Ok(pending) = link.send(build()) else { continue };
            match timeout_at(self.deadline, link.receive(pending, config.limits.body_bytes)).await {
                Ok(Err(SendError::Refused)) => {}
                Ok(Ok(mut response)) if self.tells_connection => {
                    response.extensions_mut().insert(link.peer.clone());
                    return Ok(response);
                }
                Ok(outcome) => return outcome,
                Err(_) => {
                    // Nothing at all came back, so the path may be dead.
                    if link.responses.load(Relaxed) == responses && self.is_fair() {
                        link.retire();
                    }
                    return Err(SendError::TimedOut);
                }
            }
        }
        Err(SendError::Refused)
    }
}

/// Who sent an LCI or OCI.
#[derive(Clone, Copy)]
pub(crate) enum Informant<'a> {
    /// A peer that this node chose to call.
    Upstream(&'a Upstream),
    /// A client, with its certificate if there is TLS.
    Client(Option<&'a PeerCertificate>),
}

impl Informant<'_> {
    /// Any client could otherwise silence any producer, and a date in the future could never be
    /// superseded.
    fn is_believed(self, scope: &Scope, at: Timestamp) -> bool {
        let is_own = |client: &PeerCertificate| match &scope.entity {
            Entity::Instance(id) | Entity::ServiceInstance { instance: Some(id), .. } => {
                client.instance_id == Some(*id)
            }
            Entity::Scp(fqdn) | Entity::Sepp(fqdn) => client.fqdns.contains(fqdn),
            Entity::CallbackUris(uris) => uris.iter().all(|uri| {
                ApiRoot::split_authority(uri).is_ok_and(|(root, _)| client.fqdns.iter().any(|fqdn| fqdn == root.host()))
            }),
            _ => false,
        };
        let is_entitled = if let Self::Client(Some(client)) = self { is_own(client) } else { true };
        is_entitled && at.unix() <= Timestamp::now().unix() + CLOCK_SLACK_SECONDS
    }
}

/// Keeps the LCI and OCI of a message. `as_consumer` is whether its sender spoke as a consumer.
pub(crate) fn learn(node: &Node, informant: Informant<'_>, headers: &HeaderMap, as_consumer: bool, now: Instant) {
    let (mechanisms, outlook) = (&node.config().mechanisms, &node.router().outlook);
    let from = if let Informant::Upstream(upstream) = informant { Some(upstream) } else { None };
    let malformed = |error: crate::headers::HeaderError, clause| {
        if let Some(from) = from {
            node.finding(&from.name, error.to_string(), clause);
        }
    };
    if mechanisms.load_control {
        match headers.typed::<Lci>() {
            Ok(None) => {}
            Ok(Some(mut lci)) => {
                lci.0.retain(|element| informant.is_believed(&element.scope, element.timestamp));
                outlook.lock().learn_load(lci);
            }
            Err(error) => malformed(error, "5.2.3.2.10"),
        }
    }
    let fields = headers.get_all(name::OCI);
    // An overloaded peer repeats its OCI in every response.
    let is_repeat = || from.is_some_and(|from| from.heard.lock().fields.iter().eq(&fields));
    if !mechanisms.overload_control || fields.iter().next().is_none() || is_repeat() {
        return;
    }
    let mut oci = match headers.typed::<Oci>() {
        Ok(oci) => oci.unwrap_or_default(),
        Err(error) => return malformed(error, "5.2.3.2.9"),
    };
    oci.0.retain(|element| informant.is_believed(&element.scope, element.timestamp));
    if let Some(from) = from {
        let mut heard = from.heard.lock();
        heard.fields = fields.iter().filter_map(|field| HeaderValue::from_bytes(field.as_bytes()).ok()).collect();
        heard.entities.splice(..0, oci.0.iter().filter(|it| is_modest(&it.scope)).map(|it| it.scope.entity.clone()));
        heard.entities.sort_by_key(breadth);
        let mut seen = std::collections::HashSet::new();
        heard.entities.retain(|entity| seen.len() < 32 && seen.insert(entity.clone()));
    }
    outlook.lock().learn_overload(oci, as_consumer, now);
}

impl Upstream {
    /// Whom this peer's OCIs were about, as far as they may cover a service.
    pub(crate) fn heard_entities(&self, service: Option<&str>) -> Vec<Entity> {
        // A service set's id names its service (TS 23.003 28.13).
        let label = format!(".sn{}.", service.unwrap_or_default());
        let applies = |entity: &&Entity| !matches!(entity, Entity::ServiceSet(id) if !id.contains(&label));
        self.heard.lock().entities.iter().filter(applies).cloned().collect()
    }

    /// The proxy scopes that this peer has used, which are about the peer itself: proxies remove
    /// those of others (6.4.3.4).
    pub(crate) fn proxy_entities(&self) -> Vec<Entity> {
        let heard = self.heard.lock();
        let mut own: Vec<_> = heard
            .entities
            .iter()
            .filter(|entity| matches!(entity, Entity::Scp(_) | Entity::Sepp(_)))
            .cloned()
            .collect();
        if own.is_empty() {
            own.push(Entity::Scp(self.name.to_string()));
        }
        own
    }
}

/// Connections of their own to peers that are reached in one hop, as on N32. Requests are counted,
/// traced and recorded, and obey the peer's own overload control; nothing else is added. Cheap to clone.
#[derive(Clone)]
pub struct Wire {
    node: Node,
    pool: Arc<Pool>,
}

impl Node {
    /// A wire that uses `tls` for `https` peers.
    pub fn wire(&self, tls: Option<Arc<rustls::ClientConfig>>) -> Wire {
        Wire { node: self.clone(), pool: Arc::new(Pool::new(tls, None)) }
    }
}

impl Wire {
    /// Exports key material from each TLS session, into the [`Connection`](super::Connection) that
    /// responses carry in their extensions.
    #[must_use]
    pub fn export_key(self, label: &'static (impl AsRef<[u8]> + ?Sized), length: usize) -> Self {
        Self { pool: Arc::new(Pool::new(self.pool.tls(), Some((label.as_ref(), length)))), node: self.node }
    }

    /// Sends a request to `to`. A URI that is only a path goes under `to`; an absolute one keeps
    /// its own `:authority`.
    pub async fn send(&self, to: &ApiRoot, request: Request) -> Result<Response, SendError> {
        self.send_noted(to, request, |_| None).await
    }

    /// Like [`send`](Self::send), with a note for the hop's record, made only if it is recorded.
    pub async fn send_noted(
        &self,
        to: &ApiRoot,
        mut request: Request,
        note: impl FnOnce(Option<&Response>) -> Option<(&'static str, Value)>,
    ) -> Result<Response, SendError> {
        let (node, started) = (&self.node, Instant::now());
        if let Some(path) = request.uri().path_and_query().filter(|_| request.uri().scheme().is_none()) {
            *request.uri_mut() = to.join(path).map_err(|error| SendError::Connect(error.to_string()))?;
        }
        let length = request.body().len();
        if length > 0 {
            request.headers_mut().insert(CONTENT_LENGTH, length.into());
        }
        request.headers_mut().entry(http::header::USER_AGENT).or_insert_with(|| node.product().clone());
        let (upstream, context) = (self.pool.upstream(node, to), node.context());
        let kind = Kind { api: None, priority: context.priority };
        if let Some(why) = upstream.withholds(node, kind, started, || (upstream.proxy_entities(), Topic::default())) {
            node.monitor().throttled.fetch_add(1, Relaxed);
            return Err(SendError::Withheld(format!("{} {why}", upstream.name)));
        }
        // Sooner than the consumer and its SCP give up, and later than the proxies beyond the peer do.
        let deadline = started + millis(node.config().limits.response_ms) / 8 * 7;
        let exchange = Exchange {
            node,
            upstream: &upstream,
            context: &context,
            kind,
            started,
            deadline,
            is_callback: false,
            tells_connection: true,
        };
        let remarks =
            |response: Option<&Response>| Remarks { notes: note(response).into_iter().collect(), ..Remarks::default() };
        exchange.run(&|| request.clone(), remarks).await
    }
}

impl std::fmt::Debug for Wire {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Wire").field(&self.node).finish()
    }
}
