//! Findings from checking recorded messages against 3GPP's OpenAPI files, away from the nodes.

use std::sync::Arc;

use hashlink::LruCache;
use lab_tui::api::FlowQuery;
use parking_lot::Mutex;
use sbi_common::admin::{Finding, NodeReport};

use super::journal::Journal;
use crate::openapi::OpenApi;

const MAX_FINDINGS: usize = 512;

#[derive(PartialEq, Eq, Hash)]
struct Key {
    /// The node in whose report it shows.
    witness: String,
    peer: String,
    what: String,
    source: String,
}

pub(super) struct Conformance {
    api: Arc<OpenApi>,
    /// Where in the journal to go on from; held while checking.
    cursor: tokio::sync::Mutex<u64>,
    findings: Mutex<LruCache<Key, u64>>,
}

impl Conformance {
    pub(super) fn new(api: OpenApi) -> Self {
        Self { api: Arc::new(api), cursor: 0.into(), findings: Mutex::new(LruCache::new(MAX_FINDINGS)) }
    }

    /// Checks the hops that have not been. If traffic outruns it, it takes the newest.
    pub(super) async fn catch_up(&self, journal: &Mutex<Journal>, is_ours: impl Fn(&str) -> bool) {
        let mut cursor = self.cursor.lock().await;
        let mut query = FlowQuery::after(*cursor);
        query.newest = true;
        let mut page = journal.lock().page(&query);
        let api = self.api.clone();
        if page.hops.is_empty() {
            return;
        }
        // A subscription tells the checker what its callbacks are.
        page.hops.sort_by_key(|hop| hop.start_us);
        let verdicts = move || page.hops.into_iter().map(|hop| (api.check(&hop), hop)).collect::<Vec<_>>();
        let verdicts = tokio::task::spawn_blocking(verdicts).await.unwrap_or_default();
        *cursor = page.next;
        let mut findings = self.findings.lock();
        for (verdict, hop) in verdicts {
            // A proxy is not to blame for what it relays; the hop that it came in on has the finding.
            for violation in verdict.violations.iter().filter(|violation| !violation.relayed) {
                let peer = violation.culprit(&hop);
                let other = if peer == hop.from { &hop.to } else { &hop.from };
                let witness = if is_ours(other) { other } else { peer };
                let what = violation.what.clone();
                let source = violation.source.clone();
                let key = Key { witness: witness.to_owned(), peer: peer.to_owned(), what, source };
                let count = findings.remove(&key).unwrap_or(0);
                findings.insert(key, count + 1);
            }
        }
    }

    pub(super) fn add_findings(&self, reports: &mut [NodeReport]) {
        for (key, count) in self.findings.lock().iter() {
            if let Some(report) = reports.iter_mut().find(|report| report.name == key.witness) {
                let mut finding = Finding::default();
                finding.peer = key.peer.clone();
                finding.what = key.what.clone();
                finding.clause = key.source.clone();
                finding.count = *count;
                report.findings.push(finding);
            }
        }
    }
}
