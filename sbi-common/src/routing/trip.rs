//! One request's way to a producer, through as many attempts as it takes.

use std::{
    sync::{Arc, atomic::Ordering::Relaxed},
    time::Duration,
};

use http::{HeaderValue, header::VIA, uri::PathAndQuery};
use tokio::time::{Instant, timeout_at};

use super::{
    Candidate, Model, RETRY_SHARE,
    access::Access,
    next_hop::{Hop, Way},
    select::{Standing, Tier, nothing_found, pick},
    verdict::Verdict,
    why::{Choice, Miss, Setback, Why},
};
use crate::{
    Cause, Node, Problem, Request, Response,
    cache::Source,
    call::{self, Context},
    client::{Exchange, SendError},
    flow::{Remarks, Seen, SeenBy},
    headers::{Entity, HeaderMapExt, RoutingBinding, SbiHeader, SelectionInfo, TargetApiRoot, name},
    ids::{ApiRoot, NfInstanceId},
    limits::millis,
    message::{ApiInPath, Marks, api_of, header_text, time_left},
    nrf::{Found, Wanted},
    overload::Topic,
    server::Peer,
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

    async fn first_aim(&mut self) -> Result<Aim, Problem> {
        let mut named = Aim { root: self.target.clone(), ..Aim::default() };
        let Some(target) = self.target.clone() else {
            return if self.selects() { self.select(None).await } else { Ok(named) };
        };
        if !self.may_reselect() {
            return Ok(named);
        }
        let known = self.node.router().discoveries.cached(&self.wanted(self.binding()?.as_ref()), Instant::now());
        named.is_last = known.is_some_and(|(found, _)| found.candidates.iter().all(|one| one.root == target));
        let upstream = self.node.router().pool.known(&target);
        let setback = if self.header::<SelectionInfo>(Marks::SELECTION_INFO)?.is_some_and(|info| info.is_reselection())
        {
            Setback::Excluded
        } else if upstream.is_some_and(|upstream| upstream.is_set_aside(Instant::now())) {
            Setback::SetAside
        } else {
            return Ok(named);
        };
        let (name, is_excluded) = (self.name_of(&target), matches!(setback, Setback::Excluded));
        if is_excluded {
            self.history().tried.push(name.clone());
        }
        let miss = Miss { name, setback };
        match Box::pin(self.select(Some(miss.clone()))).await {
            Ok(other) if other.root.as_ref().is_some_and(|root| self.name_of(root) != miss.name) => {
                self.explain_move(&named, &miss);
                Ok(other)
            }
            Err(problem) if is_excluded => Err(problem),
            // Nothing better is known, so the target gets its chance after all.
            _ => {
                self.reasons.clear();
                Ok(named)
            }
        }
    }

    /// Chooses a producer that has not been tried. `after` is what went wrong with the last.
    pub(super) async fn select(&mut self, after: Option<Miss>) -> Result<Aim, Problem> {
        let binding = self.binding()?;
        let found = self.discover(binding.as_ref()).await?;
        let (node, now, exclusions) = (self.node, Instant::now(), self.header::<SelectionInfo>(Marks::SELECTION_INFO)?);
        let version = self.api().map(|api| api.version);
        let has_version =
            |one: &Candidate| version.is_none_or(|version| one.versions.is_empty() || one.versions.contains(&version));
        let topic = self.topic(None);
        // A rejection is retried only where there is no sign of overload (5.2.8).
        let avoids_busy = matches!(&after, Some(Miss { setback: Setback::Rejected(status, _), .. }) if *status != 500);
        let is_busy = |one: &Candidate| {
            node.router().pool.known(&one.root).is_some_and(|upstream| upstream.is_busy(now))
                || node.router().outlook.lock().reduction(&one.entities, &topic, now).is_some()
        };
        let is_spent = |one: &Candidate| {
            self.history.as_ref().is_some_and(|past| {
                past.tried.contains(&one.name)
                    || past.services.contains(&one.root)
                    || one.entities.iter().any(|it| past.overloaded.contains(it))
            })
        };
        let standing = |one: &'_ Arc<Candidate>| -> Option<Option<Tier>> {
            let is_out = is_spent(one)
                || exclusions.as_ref().is_some_and(|info| is_excluded(one, info))
                || avoids_busy && is_busy(one)
                || self.options.is_relayed && super::allow::list_allows(node, &one.root) == Some(false);
            (has_version(one) && !is_out)
                .then(|| binding.as_ref().map_or(Some(None), |binding| Tier::of(one, binding).map(Some)))
                .flatten()
        };
        let standings: Vec<_> = found
            .candidates
            .iter()
            .filter_map(|one| Some(Standing::of(node, one, standing(one)?, &topic, now)))
            .collect();
        let Some((chosen, share)) = pick(&standings, |bound| node.random_below(bound)) else {
            return Err(match found.candidates.iter().any(|one| has_version(one)) || found.candidates.is_empty() {
                true => nothing_found(&found),
                false => wrong_version(&found),
            });
        };
        let candidate = chosen.candidate.clone();
        let (mut root, mut path) = (candidate.root.clone(), candidate.path.clone());
        if self.marks.has(Marks::CALLBACK) && path.is_none() {
            let (old, prefix) = (
                self.target.as_ref().unwrap_or(&root),
                binding.as_ref().and_then(|it| it.callback_uri_prefix.as_deref()),
            );
            let moved = candidate.take_over(old, prefix, self.path.as_str()).ok_or_else(|| nothing_found(&found))?;
            (root, path) = (moved.0, Some(moved.1));
        }
        let binding = chosen.rank.tier.zip(binding.map(|binding| binding.level));
        let choice =
            Choice { candidate: candidate.clone(), among: standings.len(), share, load: chosen.load, binding, after };
        if choice.after.is_some() || found.candidates.len() > 1 || found.query.target_type != crate::ids::NfType::NRF {
            self.reasons.push(Why::Chose(choice));
        }
        Ok(Aim {
            root: Some(root),
            path,
            candidate: Some(candidate),
            instance: None,
            is_chosen: true,
            is_last: standings.len() == 1,
            found: Some(found.clone()),
        })
    }

    pub(super) async fn discover(&mut self, binding: Option<&RoutingBinding>) -> Result<Arc<Found>, Problem> {
        let (wanted, discoveries) = (self.wanted(binding), &self.node.router().discoveries);
        let (found, source) = match discoveries.cached(&wanted, Instant::now()) {
            Some(cached) => cached,
            None => timeout_at(self.deadline, Box::pin(discoveries.find(self.node, &wanted)))
                .await
                .unwrap_or_else(|_| Err(Problem::new(Cause::NRF_NOT_REACHABLE, "the NRF did not answer in time")))?,
        };
        if source == Source::Stale {
            self.reasons.push(Why::StaleDiscovery);
        }
        Ok(found)
    }

    async fn attempt(&mut self, aim: &Aim, hop: &Hop) -> Result<Outcome, Problem> {
        let (node, upstream) = (self.node, &hop.upstream);
        let missed = |setback| Ok(Outcome::Missed(Miss { name: upstream.name.clone(), setback }));
        let mut now = Instant::now();
        // Only the node next to a producer obeys its OCI, so that the reduction is applied once.
        let subject = || match hop.way {
            Way::Direct => (self.entities(aim), self.topic(aim.root.as_ref())),
            _ => (upstream.proxy_entities(), Topic::default()),
        };
        if let Some(why) = upstream.withholds(node, self.context.priority, now, subject) {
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

    pub(super) fn wanted<'b>(&'b self, binding: Option<&'b RoutingBinding>) -> Wanted<'b> {
        let consumer = Peer::of(self.request).filter(|peer| self.options.is_relayed && !peer.is_proxy());
        Wanted {
            headers: self.request.headers(),
            service: self.api().map(|api| api.name),
            binding,
            plmn: self.target.as_ref().and_then(ApiRoot::plmn).filter(|plmn| !plmn.same_network(self.node.plmn())),
            consumer: consumer.and_then(Peer::certificate).map(Arc::as_ref),
        }
    }

    /// Whether this node chooses the producer, and does not leave that to an SCP.
    pub(super) fn selects(&self) -> bool {
        let routing = &self.node.config().routing;
        let delegates = !routing.scps.is_empty() && (self.options.is_relayed || routing.model == Model::D);
        self.options.direct || !delegates && self.route(None).is_none()
    }

    pub(super) fn may_reselect(&self) -> bool {
        (self.marks.has(Marks::DISCOVERY) || self.marks.has(Marks::ROUTING_BINDING))
            && !self.marks.has(Marks::RETRY_INFO)
            && !self.options.pinned
            && self.node.config().mechanisms.reselection
            && self.selects()
    }

    /// Whether the request may be sent again although it may have been processed (5.2.8).
    pub(super) fn is_repeatable(&self) -> bool {
        self.request.method().is_idempotent() || self.request_info().idempotency_key.is_some()
    }

    /// Who the producer is, for the scopes of OCI; nothing if only its address is known.
    fn entities(&self, aim: &Aim) -> Vec<Entity> {
        match (&aim.candidate, aim.instance) {
            (Some(candidate), _) => candidate.entities.clone(),
            (None, instance) => instance.map(Entity::Instance).into_iter().collect(),
        }
    }

    fn topic(&self, root: Option<&ApiRoot>) -> Topic<'_> {
        let factor = |name| header_text(self.request.headers(), name);
        let dnn = self.marks.has(Marks::DNN).then(|| factor("3gpp-sbi-discovery-dnn")).flatten();
        let slices =
            dnn.and_then(|_| serde_json::from_str(factor("3gpp-sbi-discovery-snssais")?).ok()).unwrap_or_default();
        let uri = || format!("{}{}", root.map(ApiRoot::as_str).unwrap_or_default(), self.path);
        Topic {
            callback: self.marks.has(Marks::CALLBACK).then(uri),
            service: self.api().map(|api| api.name),
            slices,
            dnn,
        }
    }
}

fn remarks(reasons: impl Iterator<Item = Why>) -> Remarks {
    Remarks { reasons: reasons.map(|why| Box::new(why) as _).collect(), notes: Vec::new() }
}

fn is_excluded(candidate: &Candidate, info: &SelectionInfo) -> bool {
    let service = candidate.service_instance.as_deref().unwrap_or_default();
    info.excludes_instance(candidate.instance)
        || candidate.sets.iter().any(|set| info.excludes_set(set))
        || info.excludes_service(candidate.instance, service, &candidate.service_sets)
}

fn wrong_version(found: &Found) -> Problem {
    let versions: std::collections::BTreeSet<_> = found.candidates.iter().flat_map(|one| &one.versions).collect();
    let versions: Vec<_> = versions.into_iter().map(|version| format!("v{version}")).collect();
    Problem::new(Cause::INVALID_API, format!("the producers that match offer only {}", versions.join(", ")))
        .with("supportedApiVersions", versions)
}

impl From<Miss> for Problem {
    fn from(miss: Miss) -> Self {
        match &miss.setback {
            Setback::Withheld(_) => Problem::new(Cause::NF_CONGESTION, format!("the request was throttled: {miss}")),
            Setback::Unreachable(SendError::TimedOut) => Problem::new(Cause::TARGET_NF_NOT_REACHABLE, miss.to_string()),
            Setback::Unreachable(error) => Problem::new(Cause::TARGET_NF_NOT_REACHABLE, format!("{miss}: {error}")),
            _ => Problem::new(Cause::TARGET_NF_NOT_REACHABLE, miss.to_string()),
        }
    }
}
