//! The tasks of one run of a node, and the stages by which that run starts and stops.

use std::{sync::Arc, time::Duration};

use futures_util::{
    FutureExt,
    future::{BoxFuture, join_all},
};
use parking_lot::Mutex;
use tokio::{sync::watch, time::timeout};
use tokio_util::{sync::CancellationToken, task::TaskTracker};

/// Why a node could not start.
pub type StartError = Box<dyn std::error::Error + Send + Sync>;

/// The start of a node's role, for a crate's `start` to return. The body of a public `async fn` would
/// be compiled in the caller's crate and with its settings, along with every handler that it sets up.
pub type Startup = futures_util::future::BoxFuture<'static, Result<(), StartError>>;

/// How long a graceful stop waits for its hooks.
const STOP_HOOK_TIMEOUT: Duration = Duration::from_secs(1);

type StopHook = Box<dyn FnOnce() -> BoxFuture<'static, ()> + Send>;

/// Starts tasks that end with the node. Cheap to clone.
#[derive(Clone, Default)]
pub(crate) struct Tasks(Arc<Inner>);

#[derive(Default)]
struct Inner {
    /// How many things the node waits for before it is up.
    holds: watch::Sender<usize>,
    stop_hooks: Mutex<Vec<StopHook>>,
    draining: CancellationToken,
    stopped: CancellationToken,
    listeners: TaskTracker,
    all: TaskTracker,
}

/// While this lives, its node is `starting`.
#[must_use]
pub struct ReadyHold(watch::Sender<usize>);

impl Drop for ReadyHold {
    fn drop(&mut self) {
        self.0.send_modify(|holds| *holds -= 1);
    }
}

impl Tasks {
    pub(crate) fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        let stopped = self.0.stopped.clone();
        // The stop comes first: in one more turn, a task would blame its peers for the node's own closed sockets.
        self.0.all.spawn(async move {
            tokio::select! {
                biased;
                () = stopped.cancelled() => {}
                () = task => {}
            }
        });
    }

    /// Runs a task that a graceful stop waits for.
    pub(crate) fn spawn_listener(&self, task: impl Future<Output = ()> + Send + 'static) {
        self.spawn(self.0.listeners.track_future(task));
    }

    pub(crate) fn hold_ready(&self) -> ReadyHold {
        self.0.holds.send_modify(|holds| *holds += 1);
        ReadyHold(self.0.holds.clone())
    }

    pub(crate) fn is_ready(&self) -> bool {
        *self.0.holds.borrow() == 0
    }

    /// Waits until nothing holds the node in `starting`, or it stops.
    pub(crate) async fn ready(&self) {
        let mut holds = self.0.holds.subscribe();
        let released = async { holds.wait_for(|&holds| holds == 0).await.is_ok() };
        self.0.stopped.run_until_cancelled(released).await;
    }

    pub(crate) fn on_stop<F: Future<Output = ()> + Send + 'static>(&self, hook: impl FnOnce() -> F + Send + 'static) {
        self.0.stop_hooks.lock().push(Box::new(move || hook().boxed()));
    }

    /// Cancelled when a graceful stop wants listeners closed and connections drained.
    pub(crate) fn draining(&self) -> &CancellationToken {
        &self.0.draining
    }

    /// The graceful part of a stop. The hooks run first, while the node can still send and serve.
    pub(crate) async fn drain(&self, drain_timeout: Duration) {
        let hooks = std::mem::take(&mut *self.0.stop_hooks.lock());
        let running: Vec<_> = hooks.into_iter().map(|hook| hook()).collect();
        timeout(STOP_HOOK_TIMEOUT, join_all(running)).await.ok();
        self.0.draining.cancel();
        self.0.listeners.close();
        timeout(drain_timeout, self.0.listeners.wait()).await.ok();
    }

    /// Ends every task at its next await.
    pub(crate) fn stop(&self) {
        self.0.stopped.cancel();
        self.0.all.close();
        // Hooks hold parts of the node, which they would keep alive. They are dropped outside the lock.
        let hooks = std::mem::take(&mut *self.0.stop_hooks.lock());
        drop(hooks);
    }

    pub(crate) fn is_stopped(&self) -> bool {
        self.0.stopped.is_cancelled()
    }

    /// Waits until the tasks have ended, after a [`stop`](Self::stop).
    pub(crate) async fn ended(&self) {
        self.0.all.wait().await;
    }
}
