//! A node: its configuration, its life, and the handle that its own code works through.

mod config;
mod directory;
mod host;
mod port;

use std::{
    collections::HashMap,
    sync::{Arc, OnceLock},
};

pub use config::{Level, NodeConfig};
pub use directory::{Directory, Entry};
use futures_util::{FutureExt, future::BoxFuture};
pub use host::Host;
use http::HeaderValue;
use parking_lot::Mutex;
pub(crate) use port::OpenPort;
pub use port::Port;
use serde::{Serialize, de::DeserializeOwned};
use serde_json::Value;
use tokio::sync::watch;
use tokio_util::{sync::CancellationToken, task::TaskTracker};

use crate::{
    Cause, Problem,
    admin::{Fault, NodeReport},
    call::Context,
    ids::{ApiRoot, NfInstanceId, PlmnId},
    monitor::{Events, Monitor},
    overload::Admission,
    routing::Router,
    server::Api,
};

/// Why a node could not start.
pub type StartError = Box<dyn std::error::Error + Send + Sync>;

/// A running node, as its own code sees it. Cheap to clone.
///
/// A [`Host`] makes a new one for each start, so nothing in memory survives a stop.
#[derive(Clone)]
pub struct Node(Arc<Running>);

struct Running {
    shared: Arc<Shared>,
    router: Router,
    apis: OnceLock<Vec<Api>>,
    hooks: Mutex<Hooks>,
    rng: Mutex<fastrand::Rng>,
    /// How many things the node waits for before it is up.
    holds: watch::Sender<usize>,
    draining: CancellationToken,
    stopped: CancellationToken,
    listeners: TaskTracker,
    tasks: TaskTracker,
}

/// What a node keeps across starts.
struct Shared {
    config: NodeConfig,
    api_root: ApiRoot,
    product: HeaderValue,
    port: Port,
    monitor: Monitor,
}

type Amendment = Box<dyn FnOnce(&mut NodeReport) + Send>;
type Command = Arc<dyn Fn(Value) -> BoxFuture<'static, Result<Value, Problem>> + Send + Sync>;

#[derive(Default)]
struct Hooks {
    reports: Vec<Arc<dyn Fn() -> BoxFuture<'static, Amendment> + Send + Sync>>,
    commands: HashMap<&'static str, Command>,
    stops: Vec<Box<dyn FnOnce() -> BoxFuture<'static, ()> + Send>>,
}

/// While this lives, its node is `starting`.
#[must_use]
pub struct ReadyHold(watch::Sender<usize>);

impl Drop for ReadyHold {
    fn drop(&mut self) {
        self.0.send_modify(|holds| *holds -= 1);
    }
}

impl Node {
    fn new(shared: Arc<Shared>) -> Result<Self, StartError> {
        let config = &shared.config;
        let salt = config.name.bytes().fold(0, |hash: u64, byte| hash.wrapping_mul(31).wrapping_add(byte.into()));
        let rng = config.seed.map_or_else(fastrand::Rng::new, |seed| fastrand::Rng::with_seed(seed ^ salt));
        Ok(Self(Arc::new(Running {
            router: Router::new(config)?,
            apis: OnceLock::new(),
            hooks: Mutex::default(),
            rng: rng.into(),
            holds: watch::Sender::new(0),
            draining: CancellationToken::new(),
            stopped: CancellationToken::new(),
            listeners: TaskTracker::new(),
            tasks: TaskTracker::new(),
            shared,
        })))
    }

    /// Its configuration.
    pub fn config(&self) -> &NodeConfig {
        &self.0.shared.config
    }

    /// Its name in the lab.
    pub fn name(&self) -> &str {
        &self.config().name
    }

    /// Its network.
    pub fn plmn(&self) -> PlmnId {
        self.config().plmn
    }

    /// Its NF instance id.
    pub fn instance_id(&self) -> NfInstanceId {
        self.config().instance_id
    }

    /// The start of the URIs that it gives out.
    pub fn api_root(&self) -> &ApiRoot {
        &self.0.shared.api_root
    }

    /// The lab's name for an FQDN or NF instance id, or else the text itself.
    pub fn name_of(&self, host_or_instance_id: &str) -> String {
        let entry = self.config().directory.find(host_or_instance_id);
        entry.map_or_else(|| host_or_instance_id.to_owned(), |entry| entry.name.to_string())
    }

    /// The faults in force.
    pub fn faults(&self) -> Vec<Fault> {
        self.monitor().faults.load().to_vec()
    }

    /// A source of random numbers, which repeats if the node has a seed.
    pub fn rng(&self) -> fastrand::Rng {
        self.0.rng.lock().fork()
    }

    /// Tells the dashboard and the log of something notable, in a sentence whose subject is the node.
    /// [`event!`](crate::event) does the same with fields.
    #[track_caller]
    pub fn event(&self, text: impl AsRef<str>) {
        crate::event!(self, "{}", text.as_ref());
    }

    #[doc(hidden)]
    pub fn events(&self) -> &Events {
        self.monitor().events()
    }

    /// Notes that a peer departs from a clause. Under a handler, use [`call::finding`](crate::call::finding).
    pub fn finding(&self, peer: &str, what: impl AsRef<str>, clause: &'static str) {
        if self.monitor().finding(peer, what.as_ref(), clause) {
            tracing::debug!(node = self.name(), peer, clause, "{}", what.as_ref().escape_debug());
        }
    }

    /// Runs a task until it ends or the node stops.
    pub fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        let stopped = self.0.stopped.clone();
        // The stop comes first: in one more turn, a task would blame its peers for the node's own closed sockets.
        self.0.tasks.spawn(async move {
            tokio::select! {
                biased;
                () = stopped.cancelled() => {}
                () = task => {}
            }
        });
    }

    /// Like [`spawn`](Self::spawn), for work that follows from the current call and keeps its
    /// trace, priority and UE.
    pub fn spawn_in_call(&self, task: impl Future<Output = ()> + Send + 'static) {
        match Context::current() {
            Some(context) => self.spawn(Context { deadline: None, ..context }.scope(task.boxed())),
            None => self.spawn(task.boxed()),
        }
    }

    /// Keeps the node `starting` until the result is dropped.
    pub fn hold_ready(&self) -> ReadyHold {
        self.0.holds.send_modify(|holds| *holds += 1);
        ReadyHold(self.0.holds.clone())
    }

    /// Adds to the node's report: `gather` runs for each report and gives the change to make.
    pub fn on_report<F, A>(&self, gather: impl Fn() -> F + Send + Sync + 'static)
    where
        F: Future<Output = A> + Send + 'static,
        A: FnOnce(&mut NodeReport) + Send + 'static,
    {
        self.0
            .hooks
            .lock()
            .reports
            .push(Arc::new(move || gather().map(|change| Box::new(change) as Amendment).boxed()));
    }

    /// Offers a command on the admin side, with JSON in and out.
    pub fn on_command<In, Out, F>(&self, name: &'static str, run: impl Fn(In) -> F + Send + Sync + 'static)
    where
        In: DeserializeOwned,
        Out: Serialize,
        F: Future<Output = Result<Out, Problem>> + Send + 'static,
    {
        let command = move |arguments: Value| {
            let running = crate::message::from_value(&arguments).map(&run);
            async move {
                let output = running?.await?;
                serde_json::to_value(output).map_err(|error| Problem::new(Cause::SYSTEM_FAILURE, error.to_string()))
            }
            .boxed()
        };
        self.0.hooks.lock().commands.insert(name, Arc::new(command));
    }

    /// Runs `farewell` at a graceful stop, while the node can still send and serve.
    pub fn on_stop<F: Future<Output = ()> + Send + 'static>(&self, farewell: impl FnOnce() -> F + Send + 'static) {
        self.0.hooks.lock().stops.push(Box::new(move || farewell().boxed()));
    }

    pub(crate) fn monitor(&self) -> &Monitor {
        &self.0.shared.monitor
    }

    pub(crate) fn admission(&self) -> &Admission {
        &self.monitor().admission
    }

    pub(crate) fn router(&self) -> &Router {
        &self.0.router
    }

    pub(crate) fn port(&self) -> &Port {
        &self.0.shared.port
    }

    /// The value of its Server and User-Agent headers.
    pub(crate) fn product(&self) -> &HeaderValue {
        &self.0.shared.product
    }

    pub(crate) fn apis(&self) -> &OnceLock<Vec<Api>> {
        &self.0.apis
    }

    pub(crate) fn random_below(&self, bound: u64) -> u64 {
        self.0.rng.lock().u64(..bound.max(1))
    }

    /// A task that was running at the stop may see the node's own connections break. Nobody should hear of that.
    pub(crate) fn is_cut_off(&self) -> bool {
        self.0.stopped.is_cancelled()
    }

    /// Cancelled when a graceful stop wants listeners closed and connections drained.
    pub(crate) fn draining(&self) -> &CancellationToken {
        &self.0.draining
    }

    /// Runs a task that a graceful stop waits for.
    pub(crate) fn spawn_listener(&self, task: impl Future<Output = ()> + Send + 'static) {
        self.spawn(self.0.listeners.track_future(task));
    }
}

impl std::fmt::Debug for Node {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Node").field(&self.name()).finish()
    }
}
