//! The control service's hold on each node.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use futures_util::future::join_all;
use http::StatusCode;
use lab_api::Checks;
use parking_lot::Mutex;
use sbi_common::{
    Cause, Host, Problem,
    admin::{Fault, NodeReport, NodeState, Remote},
    flow::Hop,
};
use sbilab_nfs::ue::{Radio, UE_COMMAND, UeCommand, UeOutcome};
use serde::{Serialize, de::DeserializeOwned};
use tokio::time::timeout;

use super::{external::External, journal::Journal};
use crate::{external::Process, files::unknown, plan::NodePlan};

/// How long a client is kept waiting for a node in another process.
const ADMIN_TIMEOUT: Duration = Duration::from_millis(400);
const PAGE: usize = 1_000;
/// Enough pages to empty a node's ring.
const PAGES: usize = 5;

/// The way to a node's admin side.
pub(crate) enum AdminEndpoint {
    Local(Host),
    Remote(Box<Remote>),
    /// Someone else's node, which has none.
    External(External),
}

pub(super) struct Member {
    name: String,
    endpoint: AdminEndpoint,
    records: bool,
    /// What the plan knows of it.
    planned: NodeReport,
    /// Its latest report, or what the plan knows of it.
    known: Mutex<NodeReport>,
    /// Whether it answered the latest request for flow records.
    is_reachable: AtomicBool,
    /// Where its flow records go on from; held while they are read.
    cursor: tokio::sync::Mutex<u64>,
    left_out: AtomicU64,
    /// See [`Checks`].
    lost: AtomicU64,
    under_way: AtomicU64,
    is_uncollected: AtomicBool,
}

impl Member {
    pub(super) fn new(node: &NodePlan, endpoint: AdminEndpoint) -> Self {
        let known = node.report();
        Self {
            name: node.name.clone(),
            planned: known.clone(),
            endpoint,
            records: !known.external && node.settings.mechanisms.complete().recording,
            known: Mutex::new(known),
            is_reachable: AtomicBool::new(true),
            cursor: 0.into(),
            left_out: 0.into(),
            lost: 0.into(),
            under_way: 0.into(),
            is_uncollected: false.into(),
        }
    }

    pub(super) fn is_external(&self) -> bool {
        self.planned.external
    }

    pub(super) fn planned(&self) -> NodeReport {
        self.planned.clone()
    }

    /// What keeps a node of this process from working. Another process has a health check of its own.
    pub(super) fn failure(&self) -> Option<String> {
        let AdminEndpoint::Local(host) = &self.endpoint else { return None };
        host.failure().map(|failure| format!("{}: {failure}", self.name))
    }

    /// A node that is slow shows its last report, and one that is silent shows that as unreachable.
    pub(super) async fn report(&self) -> NodeReport {
        let mut is_reachable = self.is_reachable.load(Relaxed);
        match &self.endpoint {
            AdminEndpoint::Local(host) => return self.with_plan(host.report().await),
            AdminEndpoint::External(external) => {
                let mut report = self.planned();
                external.report(&mut report);
                return report;
            }
            AdminEndpoint::Remote(remote) if is_reachable => match timeout(ADMIN_TIMEOUT, remote.report()).await {
                Ok(Ok(report)) => *self.known.lock() = self.with_plan(report),
                Ok(Err(_)) => is_reachable = false,
                Err(_) => {}
            },
            AdminEndpoint::Remote(_) => {}
        }
        let mut report = self.known.lock().clone();
        if !is_reachable {
            report.state = NodeState::Unreachable;
        }
        report
    }

    /// Adds what a node does not know of itself.
    fn with_plan(&self, mut report: NodeReport) -> NodeReport {
        report.mock = self.planned.mock;
        report.services.clone_from(&self.planned.services);
        report
    }

    /// Hands over the node's new flow records. Dropping the future loses none.
    pub(super) async fn collect(&self, take: impl Fn(Vec<Hop>)) {
        let mut cursor = self.cursor.lock().await;
        for _ in 0..PAGES {
            let page = match &self.endpoint {
                AdminEndpoint::Local(host) => Ok(host.flows(*cursor, PAGE)),
                AdminEndpoint::Remote(remote) => remote.flows(*cursor, PAGE).await,
                AdminEndpoint::External(_) => return,
            };
            // Only a change is logged, since a node is polled several times a second.
            if self.is_reachable.swap(page.is_ok(), Relaxed) != page.is_ok() {
                match &page {
                    Ok(_) => tracing::info!(node = self.name, "the admin side is back"),
                    Err(problem) => {
                        tracing::warn!(node = self.name, cause = %problem.detail(), "the admin side is lost")
                    }
                }
            }
            self.under_way.store(page.as_ref().map_or(0, |page| page.under_way), Relaxed);
            let Ok(page) = page else { return };
            self.lost.store(page.lost, Relaxed);
            let count = page.hops.len();
            *cursor = page.next;
            self.left_out.store(page.left_out, Relaxed);
            if count > 0 {
                take(page.hops);
            }
            if count < PAGE {
                return;
            }
        }
    }

    /// Like [`collect`](Self::collect), while a client waits.
    pub(super) async fn collect_with_timeout(&self, take: impl Fn(Vec<Hop>)) {
        let is_late = self.is_reachable.load(Relaxed) && timeout(ADMIN_TIMEOUT, self.collect(take)).await.is_err();
        self.is_uncollected.store(is_late, Relaxed);
    }

    pub(super) async fn fault(&self, fault: Fault, journal: &Arc<Mutex<Journal>>) -> Result<(), Problem> {
        if let AdminEndpoint::External(external) = &self.endpoint {
            return external.fault(self.planned(), fault, journal).await;
        }
        match self.reachable()? {
            Reachable::Local(host) => host.fault(fault).await,
            Reachable::Remote(remote) => remote.fault(fault).await,
        }
    }

    pub(super) async fn command<T: DeserializeOwned>(
        &self,
        name: &str,
        arguments: &impl Serialize,
    ) -> Result<T, Problem> {
        let broken = |error: serde_json::Error| Problem::new(Cause::SYSTEM_FAILURE, format!("{}: {error}", self.name));
        if let AdminEndpoint::External(external) = &self.endpoint
            && let Some(answer) = external.command(name)
        {
            return serde_json::from_value(answer).map_err(broken);
        }
        let arguments = serde_json::to_value(arguments).map_err(broken)?;
        let answer = match self.reachable()? {
            Reachable::Local(host) => host.command(name, arguments).await?,
            Reachable::Remote(remote) => remote.command(name, arguments).await?,
        };
        serde_json::from_value(answer).map_err(broken)
    }

    fn reachable(&self) -> Result<Reachable<'_>, Problem> {
        let name = &self.name;
        match &self.endpoint {
            AdminEndpoint::Local(host) => Ok(Reachable::Local(host)),
            AdminEndpoint::Remote(remote) if self.is_reachable.load(Relaxed) => Ok(Reachable::Remote(remote)),
            AdminEndpoint::Remote(_) => {
                Err(Problem::of_status(StatusCode::GATEWAY_TIMEOUT, format!("{name} is unreachable")))
            }
            AdminEndpoint::External(_) => Err(Problem::of_status(
                StatusCode::BAD_REQUEST,
                format!("{name} is external: the lab cannot act on it"),
            )),
        }
    }
}

enum Reachable<'a> {
    Local(&'a Host),
    Remote(&'a Remote),
}

/// Every node, in the plan's order. Cheap to clone.
#[derive(Clone)]
pub(super) struct Members(Arc<[Member]>);

impl Members {
    pub(super) fn new(members: impl Iterator<Item = Member>) -> Self {
        Self(members.collect())
    }

    pub(super) fn all(&self) -> &[Member] {
        &self.0
    }

    pub(super) fn get(&self, name: &str) -> Result<&Member, Problem> {
        self.0.iter().find(|member| member.name == name).ok_or_else(|| {
            let cause = unknown("node", name, self.0.iter().map(|member| member.name.as_str()));
            Problem::of_status(StatusCode::NOT_FOUND, cause)
        })
    }

    /// Whether a name in a flow record is that of a node that keeps records itself.
    pub(super) fn records(&self, name: &str) -> bool {
        self.0.iter().any(|member| member.records && member.name == name)
    }

    pub(super) fn left_out(&self) -> u64 {
        self.0.iter().map(|member| member.left_out.load(Relaxed)).sum()
    }

    pub(super) fn add_to(&self, checks: &mut Checks) {
        for member in self.all() {
            checks.lost += member.lost.load(Relaxed);
            checks.under_way += member.under_way.load(Relaxed);
            checks.uncollected.extend(member.is_uncollected.load(Relaxed).then(|| member.name.clone()));
        }
    }

    pub(super) fn planned(&self) -> Vec<NodeReport> {
        self.0.iter().map(Member::planned).collect()
    }

    pub(super) fn processes(&self) -> impl Iterator<Item = (&Member, &Arc<Process>)> {
        self.0.iter().filter_map(|member| match &member.endpoint {
            AdminEndpoint::External(external) => Some((member, external.process.as_ref()?)),
            _ => None,
        })
    }

    /// Whether some nodes may come up after the control service.
    pub(super) fn any_come_later(&self) -> bool {
        self.processes().next().is_some()
            || self.0.iter().any(|member| matches!(member.endpoint, AdminEndpoint::Remote(_)))
    }

    pub(super) async fn are_up(&self) -> bool {
        let reports = join_all(self.0.iter().map(Member::report)).await;
        reports.iter().all(|report| matches!(report.state, NodeState::Up | NodeState::External))
    }
}

impl Radio for Members {
    async fn send(&self, amf: &str, command: &UeCommand) -> Result<UeOutcome, Problem> {
        self.get(amf)?.command(UE_COMMAND, command).await
    }
}
