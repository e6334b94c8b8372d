//! The side of a node that outlives its stops and starts.

mod admin_routes;
mod metrics;

use std::{
    net::SocketAddr,
    sync::{Arc, OnceLock},
    time::Duration,
};

use futures_util::{
    FutureExt,
    future::{BoxFuture, join_all},
};
use http::StatusCode;
use parking_lot::Mutex;
use sbi_types::build;
use serde_json::Value;
use tokio::{sync::oneshot, time::timeout};
use tokio_util::sync::CancellationToken;

use super::{Hooks, Lasting, Node, admin_call};
use crate::{
    Cause, Problem,
    admin::{Fault, NodeReport, NodeState},
    config::{NodeConfig, millis},
    flow::FlowPage,
    identity::Identity,
    ids::{ApiRoot, NfType},
    monitor::Monitor,
    overload::Admission,
    store::Database,
    tasks::StartError,
    transport::Port,
};

/// How long a report waits for the role's part.
const REPORT_TIMEOUT: Duration = Duration::from_secs(1);

type Role = Box<dyn Fn(Node) -> BoxFuture<'static, Result<(), StartError>> + Send + Sync>;

/// The side of a node that outlives its stops and starts: its port, counters, flow records, faults
/// and admin API. Cheap to clone. End it with [`shutdown`](Self::shutdown).
#[derive(Clone)]
pub struct Host(Arc<Inner>);

struct Inner {
    lasting: Arc<Lasting>,
    admin: Option<Port>,
    role: OnceLock<Role>,
    node: Mutex<Option<Node>>,
    /// Held while the node starts or stops.
    changing: tokio::sync::Mutex<()>,
    ended: CancellationToken,
}

impl Host {
    /// Binds the configured addresses.
    pub fn bind(config: NodeConfig) -> Result<Self, StartError> {
        let port = Port::bind(config.listen)?;
        Self::new(config, port)
    }

    /// Like [`bind`](Self::bind), with an SBI port that was bound earlier.
    pub fn new(mut config: NodeConfig, port: Port) -> Result<Self, StartError> {
        config.listen = port.address();
        let api_root = config.api_root.clone().map_or_else(|| config.default_api_root(), Ok)?;
        if config.tls {
            let credentials = config.credentials.as_ref().ok_or("TLS needs a certificate, a key and a CA")?;
            credentials.check_names(api_root.host(), config.instance_id)?;
        }
        let admin = config.admin.map(Port::bind).transpose()?;
        let config = Arc::new(config);
        // Each start makes its own; this one only shows a name that no header can hold.
        Identity::new(config.clone(), api_root.clone())?;
        let monitor = Arc::new(Monitor::new(&config));
        let admission = Arc::new(Admission::new(&config));
        Ok(Self(Arc::new(Inner {
            lasting: Arc::new(Lasting { config, api_root, port, monitor, admission }),
            admin,
            role: OnceLock::new(),
            node: Mutex::default(),
            changing: Default::default(),
            ended: CancellationToken::new(),
        })))
    }

    /// Starts the admin side and the node. `role` runs now and at each restart; it returns once
    /// the node listens.
    pub async fn run<F>(&self, role: impl Fn(Node) -> F + Send + Sync + 'static) -> Result<(), StartError>
    where
        F: Future<Output = Result<(), StartError>> + Send + 'static,
    {
        self.launch(Box::new(move |node| role(node).boxed()))?;
        self.start().await.map(drop)
    }

    fn launch(&self, role: Role) -> Result<(), StartError> {
        self.0.role.set(role).map_err(|_| "this host already runs a node")?;
        if let Some(port) = &self.0.admin {
            tokio::spawn(
                self.0.ended.clone().run_until_cancelled_owned(admin_routes::serve(self.clone(), port.open()?)),
            );
        }
        Ok(())
    }

    /// Its configuration, with the real port.
    pub fn config(&self) -> &NodeConfig {
        &self.0.lasting.config
    }

    /// Where the node serves.
    pub fn api_root(&self) -> &ApiRoot {
        &self.0.lasting.api_root
    }

    /// Where the admin side listens.
    pub fn admin_address(&self) -> Option<SocketAddr> {
        self.0.admin.as_ref().map(Port::address)
    }

    /// The node, unless it is stopped.
    pub fn node(&self) -> Option<Node> {
        self.0.node.lock().clone()
    }

    /// Its state.
    pub fn state(&self) -> NodeState {
        match self.node() {
            Some(node) if node.0.tasks.is_ready() => NodeState::Up,
            Some(_) => NodeState::Starting,
            None => NodeState::Stopped,
        }
    }

    /// What keeps the node from working although it is up: a store that fails.
    pub fn failure(&self) -> Option<String> {
        let node = self.node()?;
        let failure = node.0.hooks.lock().stores.iter().find_map(Database::failure)?;
        Some(Problem::from(failure).detail().to_owned())
    }

    /// Waits while the node is `starting`, which lasts until its NRF has registered it.
    pub async fn ready(&self) {
        if let Some(node) = self.node() {
            node.0.tasks.ready().await;
        }
    }

    /// What the node tells of itself.
    pub async fn report(&self) -> NodeReport {
        let config = self.config();
        let is_nf = !config.nf_type.is_proxy() && config.nf_type != NfType::NRF;
        let mut report = build!(NodeReport {
            name: config.name.clone(),
            nf_type: config.nf_type.to_string(),
            plmn: config.plmn.to_string(),
            state: self.state(),
            fqdn: config.fqdn.clone(),
            instance_id: config.instance_id.to_string(),
            set: config.set.as_ref().map(ToString::to_string),
            api_root: self.api_root().to_string(),
            model: is_nf.then(|| format!("{:?}", config.routing.model))
        });
        report.failure = self.failure();
        report.load = self.0.lasting.admission.report();
        self.0.lasting.monitor.report(&mut report);
        if let Some(node) = self.node() {
            node.0.client.report(&mut report);
            let hooks = node.0.hooks.lock().reports.clone();
            let gathering: Vec<_> = hooks.iter().map(|gather| gather()).collect();
            let changes = timeout(REPORT_TIMEOUT, join_all(gathering)).await;
            changes.into_iter().flatten().for_each(|change| change(&mut report));
        }
        report
    }

    /// Up to `limit` flow records from the cursor `after` on; start with 0. Asking with a cursor
    /// frees the records before it, so a node has one reader.
    pub fn flows(&self, after: u64, limit: usize) -> FlowPage {
        self.0.lasting.monitor.recorder.read(after, limit)
    }

    pub(super) fn left_out(&self) -> u64 {
        self.0.lasting.monitor.recorder.left_out()
    }

    /// Breaks or mends the node. A start returns when the node is up, or after a few seconds.
    pub async fn fault(&self, fault: Fault) -> Result<(), Problem> {
        fault.check()?;
        let monitor = &self.0.lasting.monitor;
        let host = self.clone();
        // A stop or start runs to its end even if the caller goes away.
        let changed = match fault {
            Fault::Stop { abrupt } => tokio::spawn(async move { Ok(host.stop(abrupt).await) }).await,
            Fault::Start => tokio::spawn(async move { host.start().await }).await,
            _ => {
                monitor.faults.apply(&fault);
                let capacity = monitor.faults.list().iter().find_map(Fault::capacity);
                self.0.lasting.admission.set_capacity(capacity.or(self.config().overload.capacity));
                Ok(Ok(true))
            }
        };
        let changed = changed.map_err(StartError::from).flatten();
        if changed.map_err(|error| Problem::new(Cause::SYSTEM_FAILURE, error.to_string()))? {
            tracing::info!(node = self.config().name, "{fault}");
            monitor.events().show(&fault.to_string());
        }
        if fault == Fault::Start {
            timeout(Duration::from_secs(3), self.ready()).await.ok();
        }
        Ok(())
    }

    /// Runs one of the node's commands. `call` takes an [`admin::Call`](crate::admin::Call).
    pub async fn command(&self, name: &str, arguments: Value) -> Result<Value, Problem> {
        let own = &self.config().name;
        let stopped = || Problem::of_status(StatusCode::SERVICE_UNAVAILABLE, format!("{own} is stopped"));
        let node = self.node().ok_or_else(stopped)?;
        let command = node.0.hooks.lock().commands.get(name).cloned();
        let command = command
            .ok_or_else(|| Problem::of_status(StatusCode::NOT_FOUND, format!("{own} has no command {name:?}")))?;
        let (done, result) = oneshot::channel();
        node.spawn(command(arguments).map(|output| drop(done.send(output))));
        result.await.ok().filter(|_| !node.0.tasks.is_stopped()).ok_or_else(stopped)?
    }

    /// Stops the node gracefully, then the admin side.
    pub async fn shutdown(&self) {
        self.stop(false).await;
        self.0.ended.cancel();
    }

    /// Ends everything at once, without waiting: for `Drop`.
    pub fn abort(&self) {
        self.0.ended.cancel();
        if let Some(node) = self.0.node.lock().take() {
            node.cut_off();
        }
    }

    /// Tells whether the node was stopped before.
    async fn start(&self) -> Result<bool, StartError> {
        let _changing = self.0.changing.lock().await;
        if self.node().is_some() {
            return Ok(false);
        }
        let role = self.0.role.get().filter(|_| !self.0.ended.is_cancelled()).ok_or("this host runs no node")?;
        let node = Node::new(self.0.lasting.clone())?;
        node.events().mute(false);
        let _starting = node.hold_ready();
        *self.0.node.lock() = Some(node.clone());
        node.start_basics();
        let started = role(node).await;
        if started.is_err() {
            self.halt().await;
        }
        started.map(|()| true)
    }

    /// Tells whether the node was running before.
    async fn stop(&self, abrupt: bool) -> bool {
        let _changing = self.0.changing.lock().await;
        let Some(node) = self.node() else { return false };
        if !abrupt {
            node.0.tasks.drain(millis(self.config().limits.drain_ms)).await;
        }
        self.halt().await;
        true
    }

    async fn halt(&self) {
        let node = self.0.node.lock().take();
        if let Some(node) = node {
            node.cut_off();
            node.0.tasks.ended().await;
        }
        self.0.lasting.admission.reset();
    }
}

impl Node {
    /// What every node runs, whatever its role.
    fn start_basics(&self) {
        let lasting = self.0.lasting.clone();
        let identity = self.0.identity.clone();
        self.spawn(async move { lasting.admission.run(&identity, &lasting.monitor).await });
        admin_call::offer_call(self);
    }

    fn cut_off(&self) {
        self.events().mute(true);
        self.0.tasks.stop();
        // Hooks hold clones of the node, which would keep it alive.
        let hooks: Hooks = std::mem::take(&mut self.0.hooks.lock());
        drop(hooks);
    }
}

impl std::fmt::Debug for Host {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Host").field(&self.config().name).finish()
    }
}
