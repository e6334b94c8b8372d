//! The process of an external node that the lab starts from a `command`.

mod group;
mod output;

use std::{
    net::SocketAddr,
    sync::Arc,
    time::{Duration, Instant},
};

use group::{Group, Watch};
use output::Output;
use parking_lot::Mutex;
use sbi_common::admin::NodeState;
use tokio::{
    net::TcpStream,
    time::{sleep, timeout},
};

use crate::labfile::{NodeCommand, Readiness};

/// The admin command that gives the last lines of a node's output.
pub(crate) const OUTPUT_COMMAND: &str = "output";
/// How many lines of output a failure shows.
pub(crate) const SHOWN_LINES: usize = 30;
const POLL: Duration = Duration::from_millis(25);
/// How long a program gets to deregister and end after SIGTERM.
const GRACE: Duration = Duration::from_secs(5);
/// Long enough for the lab to have collected the last hops of a program that has ended.
const COLLECTED: Duration = Duration::from_millis(500);

pub(crate) struct Process {
    name: String,
    /// Its `env` has what the lab tells the node.
    command: NodeCommand,
    address: SocketAddr,
    output: Arc<Output>,
    run: Mutex<Option<Run>>,
    /// Held during a start, and during a stop.
    changing: tokio::sync::Mutex<()>,
}

struct Run {
    group: Group,
    is_ready: bool,
}

impl Process {
    pub(crate) fn new(name: &str, command: NodeCommand, address: SocketAddr) -> Self {
        let output = Arc::new(Output::new(name));
        Self { name: name.to_owned(), command, address, output, run: Mutex::default(), changing: Default::default() }
    }

    pub(crate) fn state(&self) -> NodeState {
        match self.run.lock().as_ref().filter(|run| run.group.watch.exit().is_none()) {
            Some(Run { is_ready: true, .. }) => NodeState::Up,
            Some(_) => NodeState::Starting,
            None => NodeState::Stopped,
        }
    }

    /// How the program ended, if the lab did not stop it.
    pub(crate) fn unasked_exit(&self) -> Option<String> {
        self.run.lock().as_ref()?.group.watch.exit()
    }

    pub(crate) fn output(&self) -> Vec<String> {
        self.output.lines()
    }

    /// Why it did not start, followed by the end of its output.
    pub(crate) fn explain(&self, why: &str) -> String {
        let lines = self.output();
        let shown = lines.iter().skip(lines.len().saturating_sub(SHOWN_LINES));
        let output: String = shown.map(|line| format!("\n  | {line}")).collect();
        let heading = if output.is_empty() { "It printed nothing." } else { "Its output:" };
        format!("{} {why}\n{heading}{output}", self.name)
    }

    /// Starts the program unless it runs, and waits until it is ready. The error continues a sentence
    /// whose subject is the node.
    pub(crate) async fn start(&self, has_registered: impl Fn() -> bool) -> Result<(), String> {
        let _changing = self.changing.lock().await;
        if self.state() != NodeState::Stopped {
            return Ok(());
        }
        self.end(true).await;
        // Otherwise a program left over from earlier would be tested in its place.
        if self.is_listening().await {
            return Err(format!("cannot start: another program already listens on {}", self.address));
        }
        let group = Group::spawn(&self.command, &self.output)?;
        let watch = group.watch.clone();
        *self.run.lock() = Some(Run { group, is_ready: false });
        if let Err(why) = self.wait_until_ready(&watch, has_registered).await {
            self.end(true).await;
            sleep(COLLECTED).await;
            return Err(why);
        }
        self.run.lock().iter_mut().for_each(|run| run.is_ready = true);
        tracing::info!(node = self.name, address = %self.address, "started");
        Ok(())
    }

    async fn wait_until_ready(&self, watch: &Watch, has_registered: impl Fn() -> bool) -> Result<(), String> {
        let limit = self.command.ready_within;
        let deadline = Instant::now() + limit;
        let mut is_listening = false;
        while self.command.ready != Some(Readiness::Started) {
            is_listening = is_listening || self.is_listening().await;
            if let Some(exit) = watch.exit() {
                return Err(format!("ended before it was ready ({exit})"));
            } else if is_listening && (self.command.ready != Some(Readiness::Registered) || has_registered()) {
                break;
            } else if Instant::now() >= deadline && is_listening {
                return Err(format!(
                    "did not register at its NRF within {limit:?}; if it need not, give it `ready: listening`"
                ));
            } else if Instant::now() >= deadline {
                return Err(format!(
                    "did not listen on {} within {limit:?}; SBILAB_LISTEN tells it that address",
                    self.address
                ));
            }
            sleep(POLL).await;
        }
        Ok(())
    }

    async fn is_listening(&self) -> bool {
        matches!(timeout(Duration::from_secs(2), TcpStream::connect(self.address)).await, Ok(Ok(_)))
    }

    /// Ends the program and all that it has started: with SIGTERM first, unless `abrupt`.
    pub(crate) async fn stop(&self, abrupt: bool) {
        if self.state() == NodeState::Starting {
            // A start holds the lock until its program is ready or gone.
            self.abort();
        }
        let _changing = self.changing.lock().await;
        if self.end(abrupt).await {
            tracing::info!(node = self.name, abrupt, "stopped");
        }
    }

    /// Kills it without waiting: for `Drop`.
    pub(crate) fn abort(&self) {
        self.run.lock().take();
    }

    async fn end(&self, abrupt: bool) -> bool {
        let run = self.run.lock().take();
        let Some(Run { group, .. }) = run else { return false };
        group.end(if abrupt { None } else { Some(GRACE) }).await;
        true
    }
}
