//! Keeps the checks of recorded hops up with the journal.

use std::{
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use lab_api::Status;
use parking_lot::Mutex;
use sbi_common::admin::NodeReport;

use super::journal::Journal;
use crate::{
    conformance::{Checker, Results},
    openapi::OpenApi,
};

/// The client of `lab-api` waits 15 s for a read.
const CLIENT_WAIT: Duration = Duration::from_secs(10);

pub(super) struct Conformance {
    /// Held while checking, so that whoever asks to catch up waits for a round that is under way.
    progress: Arc<tokio::sync::Mutex<Progress>>,
    /// The results so far, and the cursor up to which they go.
    latest: Arc<Mutex<(Results, u64)>>,
    /// The furthest cursor that a client has asked to have checked.
    asked: AtomicU64,
}

struct Progress {
    checker: Checker,
    /// Where in the journal to go on from.
    cursor: u64,
    /// Hops that the journal dropped before they were checked.
    missed: u64,
}

impl Conformance {
    pub(super) fn new(nodes: &[NodeReport], api: Option<OpenApi>) -> Self {
        let checker = Checker::new(nodes, api);
        let latest = Arc::new(Mutex::new((checker.results(), 0)));
        Self { progress: Arc::new(Progress { checker, cursor: 0, missed: 0 }.into()), latest, asked: 0.into() }
    }

    /// Like [`catch_up`](Self::catch_up), while a client waits. The first hops of an API may take longer than
    /// the client would, since its files must be parsed. The status then says that the check is behind.
    pub(super) async fn catch_up_briefly(&self, journal: &Mutex<Journal>) {
        self.asked.fetch_max(journal.lock().end(), Relaxed);
        tokio::time::timeout(CLIENT_WAIT, self.catch_up(journal)).await.ok();
    }

    /// Returns once every hop that the journal has given out is checked.
    pub(super) async fn catch_up(&self, journal: &Mutex<Journal>) {
        let mut progress = self.progress.clone().lock_owned().await;
        let page = journal.lock().all_after(progress.cursor);
        if page.next == progress.cursor {
            return;
        }
        let latest = self.latest.clone();
        let end = page.next;
        // The round owns the lock and stores its own results, so a client that goes away loses nothing.
        let round = move || {
            progress.cursor = page.next;
            // They count as missed until they are checked, so that a panic cannot pass them.
            let count = page.hops.len() as u64;
            progress.missed += page.left_out + count;
            progress.checker.check(page.hops);
            progress.missed -= count;
            let mut results = progress.checker.results();
            results.checks.lost = progress.missed;
            *latest.lock() = (results, page.next);
        };
        if tokio::task::spawn_blocking(round).await.is_err() {
            let mut latest = self.latest.lock();
            latest.0.checks.lost += 1;
            latest.1 = end;
        }
    }

    pub(super) fn add_to(&self, status: &mut Status) {
        let (Results { findings, checks }, checked_up_to) = self.latest.lock().clone();
        status.checks = checks;
        if checked_up_to < self.asked.load(Relaxed) {
            status.checks.uncollected.push("control".to_owned());
        }
        for (witness, finding) in findings {
            if let Some(report) = status.nodes.iter_mut().find(|report| report.name == witness) {
                report.findings.push(finding);
            }
        }
    }
}
