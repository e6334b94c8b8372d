//! One request's way to a producer, through as many attempts as it takes.

use std::{
    borrow::Cow,
    sync::{Arc, atomic::Ordering::Relaxed},
    time::Duration,
};

use http::{HeaderValue, header::VIA, uri::PathAndQuery};
use tokio::time::Instant;

use super::{
    Candidate, RETRY_SHARE,
    access::Access,
    next_hop::{Hop, Way},
    verdict::Verdict,
    why::{Miss, Setback, Why},
};
use crate::{
    Cause, Node, Problem, Request, Response,
    call::{self, Context},
    client::{Exchange, Kind, Upstream},
    flow::{Remarks, Seen, SeenBy},
    headers::{Entity, HeaderMapExt, RoutingBinding, SbiHeader, TargetApiRoot, name},
    ids::{ApiRoot, NfInstanceId},
    limits::millis,
    message::{ApiInPath, Marks, api_of, header_text, time_left},
    nrf::Found,
    overload::{Topic, breadth},
};

/// However many producers there are, a request considers no more than this in turn.
const MOST_STEPS: usize = 16;

/// What the node's own code asks for, beyond the request's headers.
#[derive(Debug, Clone, Default)]
pub(crate) struct Options {
    /// Whether the request is another node's.
    pub is_relayed: bool,
    pub direct: bool,
    pub no_token: bool,
    /// Whether only the named target will do.
    pub pinned: bool,
    pub scope: Option<String>,
}

/// Where an attempt is meant to end.
#[derive(Debug, Clone, Default)]
pub(super) struct Aim {
    /// None if the next SCP is to choose.
    pub root: Option<ApiRoot>,
    /// The path, where a redirect or a default subscription replaces the request's.
    pub path: Option<PathAndQuery>,
    pub candidate: Option<Arc<Candidate>>,
    /// The instance that a redirect named.
    pub instance: Option<NfInstanceId>,
    /// Whether this node arrived at it, and did not just take it from the request.
    pub is_chosen: bool,
    /// Whether it is known to have no alternative.
    pub is_last: bool,
    /// The result that it was chosen from.
    pub found: Option<Arc<Found>>,
}

impl Aim {
    pub(super) fn instance(&self) -> Option<NfInstanceId> {
        self.candidate.as_ref().map(|candidate| candidate.instance).or(self.instance)
    }
}

/// How an attempt ended.
pub(super) enum Outcome {
    Answered(Response),
    Missed(Miss),
}

pub(crate) struct Trip<'a> {
    pub(super) node: &'a Node,
    pub(super) request: &'a Request,
    pub(super) context: &'a Context,
    pub(super) options: &'a Options,
    pub(super) marks: Marks,
    /// The path and query, without any apiRoot's prefix.
    pub(super) path: PathAndQuery,
    api: Option<ApiInPath<'a>>,
    pub(super) target: Option<ApiRoot>,
    pub(super) deadline: Instant,
    pub(super) access: Access,
    /// The reasons for the next attempt.
    pub(super) reasons: Vec<Why>,
    /// What has happened so far; none until something goes wrong, to keep the usual trip small.
    pub(super) history: Option<Box<History>>,
    pub(super) sent: u8,
}

#[derive(Default)]
pub(super) struct History {
    /// The names of the producers and proxies that have had their chance.
    pub tried: Vec<Arc<str>>,
    /// Service instances that have refused, whose NFs may have others.
    pub services: Vec<ApiRoot>,
    pub instances: Vec<NfInstanceId>,
    /// Scopes whose OCI withheld the request; it must not go to another producer in them (6.4.3.5.1).
    pub overloaded: Vec<Entity>,
    pub last_miss: Option<Miss>,
    /// The last rejection, which says more than a later failure to connect.
    pub rejection: Option<(Aim, Response)>,
    pub redirects: Vec<String>,
    /// The proxy that another proxy redirected to.
    pub proxy: Option<ApiRoot>,
    /// The `3gpp-Sbi-Request-Info` that tells the next producer why the request comes to it.
    pub request_info: Option<HeaderValue>,
    /// How many different producers it was sent to.
    pub producers: u8,
}

impl<'a> Trip<'a> {
    pub(crate) fn new(
        node: &'a Node,
        request: &'a Request,
        context: &'a Context,
        options: &'a Options,
    ) -> Result<Self, Problem> {
        let (headers, marks) = (request.headers(), Marks::of(request.headers()));
        let patience = marks.has(Marks::MAX_RSP_TIME).then(|| time_left(headers)).flatten();
        let mut patience = patience.unwrap_or_else(|| millis(node.config().limits.response_ms));
        if options.is_relayed {
            // Each proxy gives up a twentieth sooner than the one before, so that the one next to a
            // silent node gets to say so.
            let before = headers.get_all(VIA).iter().flat_map(|via| via.as_bytes().split(|&byte| byte == b',')).count();
            patience = patience / 20 * (19 - before.min(9) as u32);
        }
        let mut trip = Self {
            node,
            request,
            context,
            options,
            marks,
            path: request.uri().path_and_query().cloned().unwrap_or_else(|| PathAndQuery::from_static("/")),
            api: api_of(request.uri().path()).filter(|_| !marks.has(Marks::CALLBACK)),
            target: None,
            deadline: Instant::now() + patience,
            access: Access::default(),
            reasons: Vec::new(),
            history: None,
            sent: 0,
        };
        trip.target = trip.named_target()?;
        Ok(trip)
    }

    fn named_target(&self) -> Result<Option<ApiRoot>, Problem> {
        if !self.marks.has(Marks::TARGET) {
            return Ok(None);
        }
        let mut fields = self.request.headers().get_all(name::TARGET_API_ROOT).into_iter();
        let only = fields.next().filter(|_| fields.next().is_none());
        match only.and_then(|field| self.node.router().pool.root_written(field.to_str().ok()?)) {
            Some(known) => Ok(Some(known)),
            None => Ok(self.request.headers().typed()?.map(|TargetApiRoot(root)| root)),
        }
    }

    /// The response to pass on, or this node's own error.
    pub(crate) async fn run(&mut self) -> Result<Response, Problem> {
        self.node.monitor().wanted.fetch_add(1, Relaxed);
        self.node.router().retry_budget.lock().add(RETRY_SHARE);
        let started = Instant::now();
        let outcome = self.travel().await;
        if let Err(problem) = &outcome
            && self.sent == 0
            && self.context.serving.is_none()
        {
            self.record_unsent(started, problem);
        }
        self.reasons.drain(..).for_each(call::decide);
        outcome
    }

    async fn travel(&mut self) -> Result<Response, Problem> {
        let mut aim = self.first_aim().await?;
        for _ in 0..MOST_STEPS {
            let hop = self.next_hop(&aim).await?;
            let outcome = self.attempt(&aim, &hop).await?;
            if let Outcome::Answered(response) = &outcome
                && response.status().is_success()
            {
                return self.conclude(&aim, &hop, outcome);
            }
            match Box::pin(self.verdict(&aim, &hop, outcome)).await? {
                Verdict::Again(next) => aim = next,
                Verdict::Final(aim, outcome) => return self.conclude(&aim, &hop, outcome),
            }
        }
        Err(Problem::new(
            Cause::TARGET_NF_NOT_REACHABLE,
            format!("no producer took the request in {MOST_STEPS} attempts"),
        ))
    }

    async fn attempt(&mut self, aim: &Aim, hop: &Hop) -> Result<Outcome, Problem> {
        let (node, upstream) = (self.node, &hop.upstream);
        let missed = |setback| Ok(Outcome::Missed(Miss { name: upstream.name.clone(), setback }));
        let mut now = Instant::now();
        // Only the node next to a producer obeys its OCI, so that the reduction is applied once.
        let subject = || match hop.way {
            Way::Direct => (self.entities(aim, upstream), self.topic(aim.root.as_ref())),
            _ => (upstream.proxy_entities(), Topic::default()),
        };
        let kind = Kind { api: self.api().map(|api| api.name), priority: self.context.priority };
        if let Some(why) = upstream.withholds(node, kind, now, subject) {
            return missed(Setback::Withheld(why));
        }
        if self.may_need_token(aim) {
            self.authorize(aim, hop).await?;
            now = Instant::now();
        }
        let left = self.deadline.saturating_duration_since(now);
        if left == Duration::ZERO {
            return Err(Problem::new(Cause::TIMED_OUT_REQUEST, "the request's time ran out before it could be sent"));
        }
        let uri = hop.root.join(aim.path.as_ref().unwrap_or(&self.path));
        let uri = uri.map_err(|error| Problem::new(Cause::MANDATORY_IE_INCORRECT, error.to_string()))?;
        // A silent peer gets half of the time if another could use the rest.
        let has_alternative =
            if hop.way == Way::Direct { self.may_reselect() && !aim.is_last } else { hop.has_alternative };
        let deadline = if has_alternative && self.is_repeatable() { now + left / 2 } else { self.deadline };
        let is_callback = self.marks.has(Marks::CALLBACK);
        let exchange = Exchange {
            node,
            upstream,
            context: self.context,
            kind,
            started: now,
            deadline,
            is_callback,
            tells_connection: false,
        };
        let reasons = std::mem::take(&mut self.reasons);
        let remarks = |_: Option<&Response>| remarks(reasons.into_iter().chain(self.routine_reason(aim, hop)));
        let outcome = exchange.run(&|| self.outbound(aim, hop, uri.clone()), remarks).await;
        self.sent += 1;
        match outcome {
            Ok(response) => Ok(Outcome::Answered(response)),
            Err(error) => missed(Setback::Unreachable(error)),
        }
    }

    /// A procedure whose request never left still shows in the flow.
    fn record_unsent(&mut self, started: Instant, problem: &Problem) {
        let (recorder, context) = (&self.node.monitor().recorder, self.context);
        let missed = self.history.as_ref().and_then(|past| past.last_miss.as_ref()).map(|miss| miss.name.clone());
        let wanted =
            || header_text(self.request.headers(), "3gpp-sbi-discovery-target-nf-type").unwrap_or("nobody").into();
        if recorder.wants(context.span, true) {
            recorder.record(Seen {
                by: SeenBy::Sender,
                span: context.span.child(),
                parent: None,
                started,
                other_end: missed.or_else(|| Some(self.name_of(self.target.as_ref()?))).unwrap_or_else(wanted),
                priority: context.priority,
                procedure: context.procedure,
                supi: call::supi_of(context.correlation.as_ref()),
                request: self.request,
                response: Err(format!("not sent: {problem}")),
                remarks: remarks(self.reasons.drain(..)),
            });
        }
    }

    pub(super) fn history(&mut self) -> &mut History {
        self.history.get_or_insert_default()
    }

    pub(super) fn header<H: SbiHeader>(&self, mark: Marks) -> Result<Option<H>, Problem> {
        Ok(if self.marks.has(mark) { self.request.headers().typed()? } else { None })
    }

    pub(super) fn binding(&self) -> Result<Option<RoutingBinding>, Problem> {
        Ok(self.header(Marks::ROUTING_BINDING)?.filter(|_| self.node.config().mechanisms.binding))
    }

    /// The API that the request is for. A callback's path is the consumer's own affair.
    pub(super) fn api(&self) -> Option<ApiInPath<'a>> {
        self.api
    }

    pub(super) fn name_of(&self, root: &ApiRoot) -> Arc<str> {
        self.node.config().directory.name_at(root)
    }

    /// Whether the request may be sent again although it may have been processed (5.2.8).
    pub(super) fn is_repeatable(&self) -> bool {
        self.request.method().is_idempotent() || self.request_info().idempotency_key.is_some()
    }

    /// Who the producer is, for the scopes of OCI, finest first. A target that is only an address is
    /// known by its binding, and by the OCIs that came from there.
    fn entities(&self, aim: &Aim, upstream: &Upstream) -> Vec<Entity> {
        if let Some(candidate) = &aim.candidate {
            return candidate.entities.clone();
        }
        let mut entities = upstream.heard_entities(self.api().map(|api| api.name));
        entities.extend(aim.instance.map(Entity::Instance));
        if let Some(binding) = self.binding().ok().flatten().filter(|_| !aim.is_chosen) {
            let instance = binding.instance;
            entities.extend(binding.service_instance.map(|id| Entity::ServiceInstance { id, instance }));
            entities.extend(binding.service_set.map(|id| Entity::ServiceSet(id.to_ascii_lowercase())));
            entities.extend(instance.map(Entity::Instance).into_iter().chain(binding.set.map(Entity::Set)));
        }
        entities.sort_by_key(breadth);
        entities
    }

    pub(super) fn topic(&self, root: Option<&ApiRoot>) -> Topic<'_> {
        let factor = |name| header_text(self.request.headers(), name);
        let dnn = self.marks.has(Marks::DNN).then(|| factor("3gpp-sbi-discovery-dnn")).flatten();
        let slices =
            dnn.and_then(|_| serde_json::from_str(factor("3gpp-sbi-discovery-snssais")?).ok()).unwrap_or_default();
        let uri = || format!("{}{}", root.map(ApiRoot::as_str).unwrap_or_default(), self.path);
        let is_callback = self.marks.has(Marks::CALLBACK);
        let receiver = || self.binding().ok()??.services.into_iter().next().map(Cow::Owned);
        Topic {
            callback: is_callback.then(uri),
            service: if is_callback { receiver() } else { self.api().map(|api| api.name.into()) },
            slices,
            dnn,
        }
    }
}

fn remarks(reasons: impl Iterator<Item = Why>) -> Remarks {
    Remarks { reasons: reasons.map(|why| Box::new(why) as _).collect(), notes: Vec::new() }
}
