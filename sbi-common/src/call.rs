//! The call in progress.
//!
//! While a handler or a [`Procedure`] runs, its trace, priority and UE are known to the task. Requests
//! that it sends inherit them, and the functions here add to its flow record. Outside a call they
//! do nothing.

use std::{sync::Arc, time::Duration};

use http::{HeaderMap, HeaderValue};
use parking_lot::Mutex;
use serde_json::Value;
use tokio::time::Instant;

use crate::{
    Cause, Problem, Request,
    config::NodeConfig,
    flow::{Annotations, Reason, Span, TRACEPARENT},
    headers::{CorrelationInfo, SbiHeader, name},
    ids::{Priority, Snssai, Supi},
    monitor::Monitor,
    overload::Admission,
    transport::Peer,
};

tokio::task_local! {
    static CURRENT: Context;
}

#[derive(Clone)]
pub(crate) struct Context {
    /// The hop being served, or a stand-in for it at the start of a procedure.
    pub span: Span,
    /// Whether to send `traceparent`; not for a call that came without one and is not recorded.
    pub traced: bool,
    pub priority: Priority,
    pub correlation: Option<HeaderValue>,
    pub procedure: Option<&'static str>,
    /// When the sender of the request being served stops waiting, if it said (6.11.2).
    pub deadline: Option<Instant>,
    pub serving: Option<Arc<Serving>>,
}

/// The request that a handler is serving.
pub(crate) struct Serving {
    pub receiver: Arc<Receiver>,
    pub peer: Peer,
    pub annotations: Mutex<Annotations>,
}

/// The parts of the serving node that the functions of this module reach.
pub(crate) struct Receiver {
    pub config: Arc<NodeConfig>,
    pub monitor: Arc<Monitor>,
    pub admission: Arc<Admission>,
}

impl Context {
    pub(crate) fn current() -> Option<Self> {
        CURRENT.try_with(Self::clone).ok()
    }

    /// The current call, or a new one for a request that is part of none.
    pub(crate) fn current_or_new(monitor: &Monitor) -> Self {
        Self::current().unwrap_or_else(|| Self::start(monitor.recorder.sample(Instant::now())))
    }

    pub(crate) fn of_procedure(procedure: Procedure, monitor: &Monitor) -> Self {
        let Procedure { name, correlation, priority, recorded } = procedure;
        let sampled = recorded || monitor.recorder.sample(Instant::now());
        Self { priority, correlation, procedure: Some(name), ..Self::start(sampled) }
    }

    pub(crate) fn start(sampled: bool) -> Self {
        let span = Span::start(sampled);
        Self {
            span,
            traced: true,
            priority: Priority::DEFAULT,
            correlation: None,
            procedure: None,
            deadline: None,
            serving: None,
        }
    }

    pub(crate) fn scope<F: Future>(self, future: F) -> impl Future<Output = F::Output> {
        CURRENT.scope(self, future)
    }

    /// The id of the hop that requests sent now are part of.
    pub(crate) fn parent(&self) -> Option<u64> {
        self.serving.as_ref().map(|_| self.span.id)
    }
}

/// The SUPI in a `3gpp-Sbi-Correlation-Info`.
pub(crate) fn supi_of(correlation: Option<&HeaderValue>) -> Option<String> {
    Some(CorrelationInfo::parse(correlation?.to_str().ok()?).ok()?.supi()?.to_string())
}

/// The priority that a message's header gives, if it has a valid one.
pub(crate) fn priority_of(headers: &HeaderMap) -> Option<Priority> {
    Priority::new(headers.get(name::MESSAGE_PRIORITY)?.to_str().ok()?.trim().parse().ok()?)
}

/// How long a request made now should wait, at most `usual`. It gives up before the call's own sender
/// does, so that a silent producer is blamed and not this node, but always gets time to undo things.
pub(crate) fn request_timeout(usual: Duration) -> Duration {
    const LEAST: Duration = Duration::from_secs(1);
    let left = CURRENT.try_with(|context| Some(context.deadline?.saturating_duration_since(Instant::now())));
    left.ok().flatten().map_or(usual, |left| (left / 5 * 4).max(LEAST).min(usual))
}

fn with_serving<T>(action: impl FnOnce(&Serving) -> T) -> Option<T> {
    CURRENT.try_with(|context| context.serving.as_deref().map(action)).ok().flatten()
}

/// Adds a reason to the record of the hop being served.
pub fn decide(reason: impl Reason) {
    with_serving(|serving| serving.annotations.lock().reasons.push(Box::new(reason)));
}

/// Attaches data to the record of the hop being served. Ask [`is_recorded`] before making any that
/// is costly.
pub fn note(topic: &'static str, note: Value) {
    with_serving(|serving| serving.annotations.lock().notes.push((topic, note)));
}

/// Whether this call was sampled for recording. Failed hops of other calls are recorded too.
pub fn is_recorded() -> bool {
    CURRENT.try_with(|context| context.span.sampled).unwrap_or(false)
}

/// The call's priority.
pub fn priority() -> Priority {
    CURRENT.try_with(|context| context.priority).unwrap_or_default()
}

/// Counts the request being served towards the load of a slice and DNN, for an SMF's LCI (6.3.3.4.4).
pub fn count_load(slice: Snssai, dnn: &str) {
    with_serving(|serving| serving.receiver.admission.count_slice(slice, dnn));
}

/// Notes that the request being served, after [`count_load`], found a resource of its slice and DNN used up,
/// such as the pool of addresses. When many do, an SMF's OCI names that slice and DNN (6.4.3.4.5.2.2).
pub fn count_shortage(slice: Snssai, dnn: &str) {
    with_serving(|serving| serving.receiver.admission.count_shortage(slice, dnn));
}

/// Notes that the node that made the request departs from a clause, and goes on.
pub fn finding(what: impl Into<String>, clause: &'static str) {
    count_finding(what.into(), clause, false);
}

fn count_finding(what: String, clause: &'static str, is_violation: bool) {
    with_serving(|serving| {
        serving.receiver.monitor.count_finding(&serving.peer.origin(), &what, clause, is_violation);
        serving.annotations.lock().reasons.push(Box::new(FindingReason { what, clause }));
    });
}

/// A [`finding`] that a strict node refuses, with 400 INVALID_MSG_FORMAT.
pub fn tolerate(what: impl Into<String>, clause: &'static str) -> Result<(), Problem> {
    let what = what.into();
    count_finding(what.clone(), clause, true);
    match with_serving(|serving| serving.receiver.config.strict) {
        Some(true) => {
            Err(Problem::new(Cause::INVALID_MSG_FORMAT, format!("{what} ({clause}), and this node is strict")))
        }
        _ => Ok(()),
    }
}

struct FindingReason {
    what: String,
    clause: &'static str,
}

impl Reason for FindingReason {
    fn code(&self) -> &'static str {
        "finding"
    }

    fn clause(&self) -> &'static str {
        self.clause
    }
}

impl std::fmt::Display for FindingReason {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "noted: {}", self.what)
    }
}

/// Runs `future` under the priority and UE of a request that arrived inside another, as on N32-f.
/// If the outer request was not traced, the inner one's trace is taken too.
pub fn continue_with<F: Future>(request: &Request, future: F) -> impl Future<Output = F::Output> + use<F> {
    let headers = request.headers();
    let mut context = Context::current().unwrap_or_else(|| Context::start(false));
    context.priority = priority_of(headers).unwrap_or_default();
    context.correlation = headers.get(name::CORRELATION_INFO).cloned();
    if let Some(inner) =
        headers.get(TRACEPARENT).and_then(Span::parse).filter(|inner| inner.trace != context.span.trace)
    {
        (context.span, context.traced) = (inner, true);
    }
    context.scope(future)
}

/// Runs `future` as part of the call, but its requests do not name the call's UE: for the steps that come before a
/// network may know who the UE is.
pub async fn without_supi<F: Future>(future: F) -> F::Output {
    match Context::current() {
        Some(context) => Context { correlation: None, ..context }.scope(future).await,
        None => future.await,
    }
}

/// A piece of work that starts a trace, for [`Node::procedure`](crate::Node::procedure).
#[derive(Debug, Clone)]
pub struct Procedure {
    name: &'static str,
    correlation: Option<HeaderValue>,
    priority: Priority,
    recorded: bool,
}

impl Procedure {
    /// A procedure at the default priority, recorded if the sampling budget allows.
    pub fn new(name: &'static str) -> Self {
        Self { name, correlation: None, priority: Priority::DEFAULT, recorded: false }
    }

    /// The UE that it is about, sent as `3gpp-Sbi-Correlation-Info` (6.13).
    #[must_use]
    pub fn supi(mut self, supi: &Supi) -> Self {
        self.correlation = HeaderValue::from_str(supi.as_str()).ok();
        self
    }

    /// The priority of its requests.
    #[must_use]
    pub fn priority(mut self, priority: Priority) -> Self {
        self.priority = priority;
        self
    }

    /// Records it whatever the load, as for what a user asked for by hand.
    #[must_use]
    pub fn recorded(mut self, always: bool) -> Self {
        self.recorded = always;
        self
    }
}
