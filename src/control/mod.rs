//! The control service: one view of every node, and one way to act on them, in a process or across
//! containers.

mod actions;
mod amfs;
mod conformance;
mod external;
mod journal;
mod member;
mod routes;

use std::{
    net::SocketAddr,
    sync::Arc,
    time::{Duration, Instant, SystemTime},
};

use conformance::Conformance;
pub(crate) use external::External;
use futures_util::future::{join_all, try_join_all};
use journal::{Journal, Page};
use lab_api::{self as api, FlowQuery, Manifest, Status};
pub(crate) use member::AdminEndpoint;
use member::{Member, Members};
use parking_lot::Mutex;
use sbi_common::{
    descriptors,
    flow::{Hop, SeenBy},
};
use sbilab_nfs::ue::Simulator;
use tokio::{net::TcpListener, time::sleep};
use tokio_util::sync::{CancellationToken, DropGuard};

use crate::{
    Error,
    openapi::OpenApi,
    plan::{NodePlan, Plan},
};

/// How often each node's flow records are collected.
const COLLECT_INTERVAL: Duration = Duration::from_millis(200);
/// A trace counts as ended once nothing has joined it for this long.
const QUIET: Duration = Duration::from_millis(40);
const SETTLE_TIMEOUT: Duration = Duration::from_secs(2);

pub(crate) struct Control {
    plan: Plan,
    run: String,
    plmns: Vec<api::Plmn>,
    members: Members,
    journal: Arc<Mutex<Journal>>,
    simulator: Simulator,
    /// Whether a client has set the rate. Held while the traffic settings are read and written back.
    rate_overridden: Mutex<bool>,
    conformance: Option<Conformance>,
}

/// The control API and its background work, which end when this is dropped.
pub(crate) struct Service {
    control: Arc<Control>,
    _running: DropGuard,
}

impl Drop for Service {
    fn drop(&mut self) {
        // Open connections may keep the simulator a little longer.
        self.stop_traffic();
        self.control.members.processes().for_each(|(_, process)| process.abort());
    }
}

/// Accepts as the nodes do, so that idle connections to any of them cannot silence the control API.
struct Listener(TcpListener);

impl axum::serve::Listener for Listener {
    type Io = descriptors::Accepted;
    type Addr = SocketAddr;

    async fn accept(&mut self) -> (Self::Io, SocketAddr) {
        descriptors::accept(&self.0).await
    }

    fn local_addr(&self) -> std::io::Result<SocketAddr> {
        self.0.local_addr()
    }
}

impl Service {
    pub(crate) fn start(control: Arc<Control>, listener: TcpListener, token: String) -> Self {
        let stop = CancellationToken::new();
        for index in 0..control.members.all().len() {
            let control = control.clone();
            tokio::spawn(stop.clone().run_until_cancelled_owned(async move { control.watch(index).await }));
        }
        tokio::spawn(stop.clone().run_until_cancelled_owned(control.clone().housekeeping()));
        tokio::spawn(stop.clone().run_until_cancelled_owned(control.clone().check()));
        let server = axum::serve(Listener(listener), routes::router(control.clone(), token));
        tokio::spawn(server.with_graceful_shutdown(stop.clone().cancelled_owned()).into_future());
        Self { control, _running: stop.drop_guard() }
    }

    pub(crate) fn stop_traffic(&self) {
        if self.control.traffic().rate > 0.0 {
            self.control.set_traffic(&api::TrafficChange::rate(0.0)).ok();
        }
    }

    /// Starts the commands that do not run yet, and waits until their nodes are ready.
    pub(crate) async fn start_commands(&self) -> Result<(), Error> {
        let Control { members, journal, .. } = &*self.control;
        let starts = members
            .processes()
            .map(|(member, process)| external::start(process.clone(), member.planned(), journal.clone()));
        try_join_all(starts).await.map(drop).map_err(Error::Failed)
    }

    pub(crate) async fn stop_commands(&self, only_nfs: bool) {
        let is_nf = |member: &Member| self.control.plan.node(&member.planned().name).is_ok_and(NodePlan::may_be_absent);
        let chosen = self.control.members.processes().filter(|(member, _)| !only_nfs || is_nf(member));
        join_all(chosen.map(|(_, process)| process.stop(false))).await;
    }
}

impl Control {
    /// `endpoints` has one for each node of the plan.
    pub(crate) fn new(
        plan: Plan,
        manifest: &Manifest,
        endpoints: Vec<AdminEndpoint>,
        openapi: Option<OpenApi>,
    ) -> Result<Self, Error> {
        let members =
            Members::new(plan.nodes.iter().zip(endpoints).map(|(node, endpoint)| Member::new(node, endpoint)));
        let seed = plan.seed.unwrap_or_else(|| fastrand::u64(..));
        let nodes = members.planned();
        let has_checks = openapi.is_some() || nodes.iter().any(|node| node.external || node.mock);
        let mut traffic = plan.traffic.clone();
        if members.any_come_later() {
            // `housekeeping` starts it when the nodes are up.
            traffic.rate = 0.0;
        }
        Ok(Self {
            simulator: Simulator::start(members.clone(), plan.radio_networks(), traffic, seed).map_err(Error::input)?,
            journal: Arc::new(Mutex::new(Journal::new(plan.journal_bytes))),
            run: manifest.run.clone(),
            plmns: manifest.plmns.clone(),
            rate_overridden: Mutex::new(false),
            conformance: has_checks.then(|| Conformance::new(&nodes, openapi)),
            members,
            plan,
        })
    }

    async fn status(&self) -> Status {
        let mut status = Status::default();
        status.nodes = join_all(self.members.all().iter().map(Member::report)).await;
        status.at_us = SystemTime::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_micros() as u64);
        status.run = self.run.clone();
        status.plmns = self.plmns.clone();
        status.traffic = self.traffic();
        status.left_out = self.members.left_out();
        if let Some(conformance) = &self.conformance {
            conformance.add_to(&mut status);
        }
        self.members.add_to(&mut status.checks);
        external::complete_reports(&mut status.nodes);
        status
    }

    async fn flows(&self, query: &FlowQuery) -> Page {
        let whole_trace = query.trace.as_ref().filter(|_| query.after.is_none() && query.supi.is_none());
        if query.fresh {
            self.collect_all().await;
            let collected = Instant::now();
            // A hop's two ends record it a moment apart.
            sleep(QUIET / 2).await;
            self.collect_all().await;
            if whole_trace.is_none() {
                self.journal.lock().release(collected);
            }
            if let Some(conformance) = &self.conformance {
                conformance.catch_up_briefly(&self.journal).await;
            }
        }
        let journal = self.journal.lock();
        let mut page = journal.page(query);
        if let Some(trace) = whole_trace.filter(|_| query.fresh && query.limit.is_none()) {
            page.hops = journal.trace(trace);
        }
        page.left_out = self.members.left_out() + query.after.map_or(0, |cursor| journal.missed_after(cursor));
        page
    }

    /// The hops of a call that has returned, with the notifications that follow from it.
    async fn settled(&self, trace: &str) -> Vec<Hop> {
        self.journal.lock().keep(trace);
        let deadline = Instant::now() + SETTLE_TIMEOUT;
        let mut before = None;
        loop {
            self.collect_all().await;
            let hops = self.journal.lock().trace(trace);
            let is_whole = |hop: &Arc<Hop>| {
                let is_there = |parent: &String| hops.iter().any(|other| other.id == *parent);
                !self.awaits_other(hop) && hop.parent.as_ref().is_none_or(is_there)
            };
            // A notification may follow the answer, so the trace must also have stopped growing.
            if before == Some(hops.len()) && hops.iter().all(is_whole) || Instant::now() > deadline {
                return hops.into_iter().map(Arc::unwrap_or_clone).collect();
            }
            before = Some(hops.len());
            sleep(QUIET).await;
        }
    }

    /// Whether the other end's view of a hop is still to come.
    fn awaits_other(&self, hop: &Hop) -> bool {
        match hop.seen_by {
            SeenBy::Both => false,
            SeenBy::Sender => hop.status.is_some() && self.members.records(&hop.to),
            SeenBy::Receiver => self.members.records(&hop.from),
        }
    }

    fn take(&self, hops: Vec<Hop>) {
        let mut journal = self.journal.lock();
        let now = Instant::now();
        for hop in hops {
            let awaits_other = self.awaits_other(&hop);
            journal.add(hop, awaits_other, now);
        }
    }

    async fn collect_all(&self) {
        join_all(self.members.all().iter().map(|member| member.collect_with_timeout(|hops| self.take(hops)))).await;
    }

    /// Each node has a task of its own, so one that does not answer holds up no other.
    async fn watch(&self, index: usize) {
        let member = &self.members.all()[index];
        // The same instants for all, so that an idle lab wakes once.
        let mut ticks = tokio::time::interval(COLLECT_INTERVAL);
        ticks.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Skip);
        while !member.is_external() {
            ticks.tick().await;
            member.collect(|hops| self.take(hops)).await;
        }
    }

    async fn housekeeping(self: Arc<Self>) {
        let mut held_back = self.members.any_come_later();
        loop {
            sleep(COLLECT_INTERVAL).await;
            self.journal.lock().expire(Instant::now());
            if held_back && self.members.are_up().await {
                held_back = false;
                tracing::info!(nodes = self.members.all().len(), "every node is up");
                self.start_planned_traffic();
            }
        }
    }

    /// Checks the hops as they come against the rules, and 3GPP's schemas if there are any.
    async fn check(self: Arc<Self>) {
        while let Some(conformance) = &self.conformance {
            sleep(COLLECT_INTERVAL).await;
            conformance.catch_up(&self.journal).await;
        }
    }
}
