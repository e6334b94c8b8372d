//! The connections that a node keeps to one peer (5.2.6).

use std::{
    sync::{Arc, atomic::Ordering::Relaxed},
    time::Duration,
};

use parking_lot::Mutex;
use tokio::time::{Instant, sleep_until};

use super::connection::{Connector, Http2Connection};
use crate::{ids::ApiRoot, transport::SendError};

/// More connections are opened, up to this many, while all are at their stream limit.
const MOST_CONNECTIONS: usize = 16;
/// A busy connection keeps this many requests in a row, so that they share system calls.
const RUN: usize = 64;
const FIRST_BACKOFF: Duration = Duration::from_millis(10);
const LONGEST_BACKOFF: Duration = Duration::from_millis(500);

/// The connections to one peer for one traffic class.
pub(super) struct Pool {
    to: ApiRoot,
    connector: Connector,
    dscp: Option<u8>,
    open: Mutex<Open>,
    /// Held while connecting, so that requests share one attempt.
    dialer: Arc<tokio::sync::Mutex<Dialer>>,
}

#[derive(Default)]
struct Open {
    connections: Vec<Arc<Http2Connection>>,
    current: usize,
    run: usize,
}

#[derive(Default)]
struct Dialer {
    failures: u32,
    last_failure: Option<(Instant, SendError)>,
}

impl Dialer {
    /// When the next attempt may start, if the last one failed.
    fn backoff(&self) -> Option<Instant> {
        let wait = (FIRST_BACKOFF * (1 << self.failures.min(10)) / 2).min(LONGEST_BACKOFF);
        self.last_failure.as_ref().map(|(at, _)| *at + wait)
    }
}

impl Pool {
    pub(super) fn new(to: ApiRoot, connector: Connector, dscp: Option<u8>) -> Self {
        Self { to, connector, dscp, open: Mutex::default(), dialer: Arc::default() }
    }

    /// An open connection, if there is one. Further ones are opened in the background.
    pub(super) fn pick(self: &Arc<Self>) -> Option<Arc<Http2Connection>> {
        let mut open = self.open.lock();
        open.connections.retain(|connection| !connection.is_retired());
        let count = open.connections.len();
        let current = open.connections.get(open.current.checked_rem(count)?)?;
        if current.in_flight.load(Relaxed) == 0 || current.is_full() || open.run >= RUN {
            let mut others = (1..=count).map(|step| (open.current + step) % count);
            let next = others.find(|&index| !open.connections[index].is_full());
            open.current = next.unwrap_or(open.current + 1);
            open.run = 0;
        }
        open.run += 1;
        let connection = open.connections[open.current % count].clone();
        drop(open);
        let wants_more = count < self.connector.config.limits.connections_per_peer || connection.is_full();
        if wants_more
            && count < MOST_CONNECTIONS
            && let Ok(mut dialer) = self.dialer.clone().try_lock_owned()
        {
            let pool = self.clone();
            self.connector.tasks.spawn(async move { drop(pool.dial(&mut dialer).await) });
        }
        Some(connection)
    }

    /// Waits for a connection. After a failure that includes the backoff, so a peer that has come
    /// back is never taken for dead.
    pub(super) async fn connect(self: &Arc<Self>) -> Result<Arc<Http2Connection>, SendError> {
        let asked = Instant::now();
        let mut dialer = self.dialer.lock().await;
        if let Some(connection) = self.pick() {
            return Ok(connection);
        }
        match &dialer.last_failure {
            // The attempt that this request waited for has failed.
            Some((at, error)) if *at > asked => Err(error.clone()),
            _ => self.dial(&mut dialer).await,
        }
    }

    async fn dial(&self, dialer: &mut Dialer) -> Result<Arc<Http2Connection>, SendError> {
        if let Some(until) = dialer.backoff() {
            sleep_until(until).await;
        }
        let opened = Http2Connection::open(&self.connector, &self.to, self.dscp).await.map(Arc::new);
        match &opened {
            Ok(connection) => {
                *dialer = Dialer::default();
                self.open.lock().connections.push(connection.clone());
            }
            Err(error) => {
                dialer.failures = dialer.failures.saturating_add(1);
                dialer.last_failure = Some((Instant::now(), error.clone()));
            }
        }
        opened
    }
}
