//! A lab inside a Rust program, such as a test.

use std::{
    fmt,
    path::{Path, PathBuf},
    time::Duration,
};

use lab_api::{
    CallOutcome, CallRequest, Client, FlowQuery, Manifest, Status, Traffic, TrafficChange, UeOutcome, UeRequest,
};
use sbi_common::{Host, admin::Fault, flow::Hop};
use serde::Serialize;
use serde_json::Value;
use tempfile::TempDir;
use tokio::time::{Instant, sleep};

use crate::{
    Error,
    files::Document,
    labfile,
    launch::{self, Running, StateDir},
    plan::{Overrides, Placement, Plan},
};

/// How long the `wait_for` methods wait.
const WAIT_TIMEOUT: Duration = Duration::from_secs(60);
const POLL: Duration = Duration::from_millis(25);

/// A running lab, on free loopback ports and with its state in a temporary folder. It has no simulated
/// traffic unless its lab file or [`set_traffic`](Self::set_traffic) asks for some, and it stops when
/// dropped.
///
/// ```
/// use sbilab::{Lab, api::{UeProcedure, UeRequest}};
///
/// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let lab = Lab::from_yaml("model: B").await?;
/// let register = UeRequest::new(UeProcedure::Register, "imsi-001010000000001".parse()?);
/// let outcome = lab.ue(register.at("visited")).await?;
/// assert!(outcome.ok);
/// assert!(outcome.hops.iter().any(|hop| hop.from == "visited-sepp" && hop.to == "home-sepp"));
/// # Ok(()) }
/// ```
pub struct Lab {
    client: Client,
    state: PathBuf,
    runs_commands: bool,
    // Fields drop in order: the nodes stop before their folder goes.
    running: Running,
    _folder: Option<TempDir>,
}

/// How to start a [`Lab`].
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct Builder {
    source: Source,
    overrides: Overrides,
    state: Option<PathBuf>,
    openapi: Option<PathBuf>,
}

#[derive(Debug, Clone, Default)]
enum Source {
    #[default]
    Default,
    Yaml(String),
    File(PathBuf),
}

impl Builder {
    /// Takes the lab from the text of a lab file.
    pub fn yaml(self, text: impl Into<String>) -> Self {
        Self { source: Source::Yaml(text.into()), ..self }
    }

    /// Takes the lab from a lab file, or from the built-in lab of that name, such as `ipx`.
    pub fn file(self, path: impl Into<PathBuf>) -> Self {
        Self { source: Source::File(path.into()), ..self }
    }

    /// Keeps the state in this folder, which outlives the lab.
    pub fn state(self, folder: impl Into<PathBuf>) -> Self {
        Self { state: Some(folder.into()), ..self }
    }

    /// Checks recorded messages against 3GPP's OpenAPI files in this folder; violations become findings.
    pub fn openapi(self, folder: impl Into<PathBuf>) -> Self {
        Self { openapi: Some(folder.into()), ..self }
    }

    /// Uses cleartext and no OAuth2 inside the PLMNs.
    pub fn plain(mut self) -> Self {
        self.overrides.plain = true;
        self
    }

    /// Refuses harmless departures from the specification, instead of noting them.
    pub fn strict(mut self) -> Self {
        self.overrides.strict = true;
        self
    }

    /// Makes random choices repeat.
    pub fn seed(mut self, seed: u64) -> Self {
        self.overrides.seed = Some(seed);
        self
    }

    /// Keeps the state of NRFs and NF sets at a `postgres://` URL.
    pub fn database(mut self, url: impl Into<String>) -> Self {
        self.overrides.database = Some(url.into());
        self
    }

    /// Starts the lab on the current Tokio runtime, and returns when every node is up.
    pub async fn start(mut self) -> Result<Lab, Error> {
        let document = match &self.source {
            Source::Default => Document::new("the default lab", Path::new(""), ""),
            Source::Yaml(text) => Document::new("the lab file", Path::new(""), text),
            Source::File(path) => labfile::open(path)?,
        };
        self.overrides.quiet = true;
        self.overrides.base_port = self.overrides.base_port.or(Some(0));
        let plan = Plan::read(&document, &self.overrides, Placement::Loopback)?;
        Lab::launch(plan, self.state, self.openapi.as_deref()).await
    }
}

impl Lab {
    /// The default lab.
    pub async fn start() -> Result<Self, Error> {
        Self::builder().start().await
    }

    /// The lab that the text of a lab file describes.
    pub async fn from_yaml(text: &str) -> Result<Self, Error> {
        Self::builder().yaml(text).start().await
    }

    /// Any other way to start.
    pub fn builder() -> Builder {
        Builder::default()
    }

    /// Runs a plan on a state folder, or on a temporary one.
    pub(crate) async fn launch(plan: Plan, state: Option<PathBuf>, openapi: Option<&Path>) -> Result<Self, Error> {
        let (state, folder) = match state {
            Some(state) => (state, None),
            None => {
                let folder = TempDir::with_prefix("sbilab-").map_err(Error::at(&std::env::temp_dir()))?;
                (folder.path().to_owned(), Some(folder))
            }
        };
        let runs_commands = plan.nodes.iter().any(|node| node.command().is_some());
        let running = launch::lab(plan, &StateDir::open(&state)?, openapi).await?;
        Ok(Self { client: Client::open(&state)?, state, runs_commands, running, _folder: folder })
    }

    pub(crate) fn runs_commands(&self) -> bool {
        self.runs_commands
    }

    /// The state folder: give it to `sbilab --state` to act on this lab from outside.
    pub fn state(&self) -> &Path {
        &self.state
    }

    /// The nodes' addresses and ids.
    pub fn manifest(&self) -> &Manifest {
        &self.running.manifest
    }

    /// A client of its control API.
    pub fn client(&self) -> &Client {
        &self.client
    }

    /// A node that the lab runs, for what the control API does not offer.
    pub fn host(&self, node: &str) -> Option<&Host> {
        self.running.hosts.get(node)
    }

    /// Every node's report.
    pub async fn status(&self) -> Result<Status, Error> {
        Ok(self.client.status().await?)
    }

    /// Runs a UE's procedure. One that the network refuses is an outcome, not an error.
    pub async fn ue(&self, request: UeRequest) -> Result<UeOutcome, Error> {
        Ok(self.client.ue(&request).await?)
    }

    /// Sends a request as a node. An error response, or none, is an outcome, not an error.
    pub async fn call(&self, request: CallRequest) -> Result<CallOutcome, Error> {
        Ok(self.client.call(&request).await?)
    }

    /// Breaks or mends a node.
    pub async fn fault(&self, node: &str, fault: Fault) -> Result<(), Error> {
        Ok(self.client.fault(node, &fault).await?)
    }

    /// Runs one of a node's admin commands.
    pub async fn command(&self, node: &str, command: &str, arguments: impl Serialize) -> Result<Value, Error> {
        Ok(self.client.command(node, command, &serde_json::to_value(arguments).map_err(Error::input)?).await?)
    }

    /// The settings and counts of the simulated UEs.
    pub async fn traffic(&self) -> Result<Traffic, Error> {
        Ok(self.client.traffic().await?)
    }

    /// Changes what the simulated UEs do.
    pub async fn set_traffic(&self, change: TrafficChange) -> Result<Traffic, Error> {
        Ok(self.client.set_traffic(&change).await?)
    }

    /// Every hop recorded so far that the lab still holds, in the order that they started.
    pub async fn flows(&self) -> Result<Vec<Hop>, Error> {
        Ok(all_hops(&self.client, FlowQuery::default()).await?)
    }

    /// The hops of one trace so far, in the order that they started.
    pub async fn trace(&self, trace: &str) -> Result<Vec<Hop>, Error> {
        Ok(self.client.flows(&FlowQuery::trace(trace)).await?.hops)
    }

    /// The first status that meets a condition, or an error after a minute.
    pub async fn wait_for(&self, mut condition: impl FnMut(&Status) -> bool) -> Result<Status, Error> {
        let deadline = Instant::now() + WAIT_TIMEOUT;
        while Instant::now() < deadline {
            let status = self.status().await?;
            if condition(&status) {
                return Ok(status);
            }
            sleep(POLL).await;
        }
        Err(Error::Failed(format!("the lab did not reach the awaited state in {WAIT_TIMEOUT:?}")))
    }

    /// The first hop, already recorded or still to come, that meets a condition, or an error after a minute.
    pub async fn wait_for_hop(&self, mut condition: impl FnMut(&Hop) -> bool) -> Result<Hop, Error> {
        let deadline = Instant::now() + WAIT_TIMEOUT;
        let mut query = FlowQuery::default();
        while Instant::now() < deadline {
            let page = self.client.flows(&query).await?;
            query.after = Some(page.next);
            if page.hops.is_empty() {
                sleep(POLL).await;
            } else if let Some(hop) = page.hops.into_iter().find(&mut condition) {
                return Ok(hop);
            }
        }
        Err(Error::Failed(format!("the awaited hop was not recorded in {WAIT_TIMEOUT:?}")))
    }

    /// Stops every node gracefully. Dropping the lab stops them at once.
    pub async fn shutdown(self) {
        self.running.shutdown().await;
    }
}

impl fmt::Debug for Lab {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Lab").field("state", &self.state).field("control", &self.client.url()).finish_non_exhaustive()
    }
}

/// Every page of a query up to this moment, however fast more is recorded.
pub(crate) async fn all_hops(client: &Client, mut query: FlowQuery) -> Result<Vec<Hop>, lab_api::Error> {
    let mut probe = FlowQuery::default();
    probe.fresh = true;
    probe.newest = true;
    probe.limit = Some(0);
    // The end is fixed first, or a busy lab would never let the loop finish.
    let end = client.flows(&probe).await?.next;
    let mut hops = Vec::new();
    query.newest = false;
    query.fresh = false;
    query.limit = Some(5_000);
    while query.after.is_none_or(|cursor| cursor < end) {
        let page = client.flows(&query).await?;
        let has_moved = query.after.replace(page.next) < Some(page.next);
        hops.extend(page.hops);
        if !has_moved {
            break;
        }
    }
    hops.sort_by_key(|hop| hop.start_us);
    Ok(hops)
}
