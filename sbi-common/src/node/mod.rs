//! A node: its configuration, its life, and the handle that its own code works through.

mod admin_call;
mod host;
mod requests;
mod serving;

use std::{collections::HashMap, sync::Arc};

use futures_util::{FutureExt, future::BoxFuture};
pub use host::Host;
use parking_lot::Mutex;
use serde::{Serialize, de::DeserializeOwned};
use serde_json::Value;

use crate::{
    Cause, Problem,
    admin::{Fault, NodeReport},
    call::{Context, Procedure},
    client::Client,
    config::NodeConfig,
    flow::TraceId,
    identity::Identity,
    ids::{ApiRoot, NfInstanceId, PlmnId},
    monitor::{Events, Monitor},
    overload::Admission,
    random::Random,
    routing::Router,
    server::Pipeline,
    store::Database,
    tasks::{ReadyHold, StartError, Tasks},
    transport::Port,
};

/// A running node, as its own code sees it. Cheap to clone.
///
/// A [`Host`] makes a new one for each start, so nothing in memory survives a stop.
#[derive(Clone)]
pub struct Node(Arc<Layers>);

/// The layers of one run, from the bottom. Each was handed the ones that it needs.
struct Layers {
    lasting: Arc<Lasting>,
    tasks: Tasks,
    random: Arc<Random>,
    identity: Arc<Identity>,
    client: Arc<Client>,
    router: Arc<Router>,
    pipeline: Arc<Pipeline>,
    hooks: Mutex<Hooks>,
}

/// What a node keeps across starts.
struct Lasting {
    config: Arc<NodeConfig>,
    api_root: ApiRoot,
    port: Port,
    monitor: Arc<Monitor>,
    admission: Arc<Admission>,
}

type Amendment = Box<dyn FnOnce(&mut NodeReport) + Send>;
type Command = Arc<dyn Fn(Value) -> BoxFuture<'static, Result<Value, Problem>> + Send + Sync>;

#[derive(Default)]
struct Hooks {
    reports: Vec<Arc<dyn Fn() -> BoxFuture<'static, Amendment> + Send + Sync>>,
    commands: HashMap<&'static str, Command>,
    stores: Vec<Database>,
}

impl Node {
    fn new(lasting: Arc<Lasting>) -> Result<Self, StartError> {
        let config = &lasting.config;
        let tasks = Tasks::default();
        let random = Arc::new(Random::new(config.seed, &config.name));
        let identity = Arc::new(Identity::new(config.clone(), lasting.api_root.clone())?);
        let client =
            Arc::new(Client::new(identity.clone(), lasting.monitor.clone(), lasting.admission.clone(), tasks.clone())?);
        let router = Router::new(client.clone(), tasks.clone(), random.clone());
        let pipeline =
            Arc::new(Pipeline::new(router.clone(), lasting.admission.clone(), random.clone(), tasks.clone()));
        Ok(Self(Arc::new(Layers {
            lasting,
            tasks,
            random,
            identity,
            client,
            router,
            pipeline,
            hooks: Mutex::default(),
        })))
    }

    /// Its configuration.
    pub fn config(&self) -> &NodeConfig {
        &self.0.lasting.config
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
        &self.0.lasting.api_root
    }

    /// The lab's name for an FQDN or NF instance id, or else the text itself.
    pub fn name_of(&self, host_or_instance_id: &str) -> String {
        self.config().directory.name_of(host_or_instance_id)
    }

    /// The faults in force.
    pub fn faults(&self) -> Vec<Fault> {
        self.monitor().faults.list()
    }

    /// A source of random numbers, which repeats if the node has a seed.
    pub fn rng(&self) -> fastrand::Rng {
        self.0.random.fork()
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
        self.monitor().finding(peer, what.as_ref(), clause);
    }

    /// Runs a task until it ends or the node stops.
    pub fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        self.0.tasks.spawn(task);
    }

    /// Like [`spawn`](Self::spawn), for work that follows from the current call and keeps its
    /// trace, priority and UE.
    pub fn spawn_in_call(&self, task: impl Future<Output = ()> + Send + 'static) {
        match Context::current() {
            Some(context) => self.spawn(Context { deadline: None, ..context }.scope(task.boxed())),
            None => self.spawn(task.boxed()),
        }
    }

    /// Runs `future` as a procedure: the requests that it sends share a new trace.
    pub async fn procedure<F: Future>(&self, procedure: Procedure, future: F) -> (TraceId, F::Output) {
        let context = Context::of_procedure(procedure, self.monitor());
        (context.span.trace, context.scope(future).await)
    }

    /// Keeps the node `starting` until the result is dropped.
    pub fn hold_ready(&self) -> ReadyHold {
        self.0.tasks.hold_ready()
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

    /// Makes the node's health and report say so while this store fails.
    pub fn watch_store(&self, database: &Database) {
        self.0.hooks.lock().stores.push(database.clone());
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

    /// Runs `hook` at a graceful stop, while the node can still send and serve.
    pub fn on_stop<F: Future<Output = ()> + Send + 'static>(&self, hook: impl FnOnce() -> F + Send + 'static) {
        self.0.tasks.on_stop(hook);
    }

    fn monitor(&self) -> &Monitor {
        &self.0.lasting.monitor
    }
}

impl std::fmt::Debug for Node {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Node").field(&self.name()).finish()
    }
}
