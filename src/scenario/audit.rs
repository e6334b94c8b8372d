//! What a run knows apart from its steps: what was checked, what was found, and what is worth a warning.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap, HashSet},
    path::Path,
    sync::Arc,
    time::Duration,
};

use lab_api::{Checks, Client, FlowQuery, Status};
use parking_lot::Mutex;
use sbi_common::{
    admin::{Finding, NodeReport},
    flow::Hop,
};
use serde::Serialize;
use tokio::time::{Instant, sleep};

use super::{
    findings::{FindingKey, Findings, key_of},
    wait::{FIRST_POLL, end_of_journal, hops_after},
};
use crate::{
    Error,
    conformance::{Checker, is_injected},
    openapi::OpenApi,
};

/// Longer than a node waits for a response, after which a hop has ended one way or the other.
const UNDER_WAY_TIMEOUT: Duration = Duration::from_secs(12);
/// A run ends once the nodes under test have been silent for this long, or at the latest after the longer time.
const QUIET: Duration = Duration::from_millis(300);
const QUIET_TIMEOUT: Duration = Duration::from_secs(3);
/// Generous, since a busy machine must change how long a run takes and not its verdict.
const COLLECT_TIMEOUT: Duration = Duration::from_secs(300);
const MAX_ERRORS: usize = 1_000;

pub(super) struct Audit {
    client: Client,
    nodes: Vec<NodeReport>,
    /// The run's own check, when `--openapi` comes with `--attach`: the lab may have no files, or other ones.
    local: Option<Arc<Mutex<Checker>>>,
    /// Where in the journal to go on from, and how many hops it has dropped unread.
    cursor: u64,
    missed: u64,
    /// What there was when the scenario began.
    earlier_findings: Findings,
    earlier_checks: Checks,
    /// The step after which each finding was first seen.
    steps: HashMap<FindingKey, usize>,
    pub(super) expected: HashSet<FindingKey>,
    /// The traces whose outcome a step has judged, and the nodes that a step has stopped.
    pub(super) judged_traces: HashSet<String>,
    pub(super) stopped: HashSet<String>,
    seen: Seen,
}

/// What the hops of external nodes and mocks have shown.
#[derive(Default)]
struct Seen {
    hops: u64,
    names: BTreeSet<String>,
    services: BTreeSet<String>,
    errors: Vec<Hop>,
}

/// A lab at a moment when all that it had recorded was checked.
pub(super) struct Observation {
    pub(super) status: Status,
    /// Since the lab started.
    pub(super) findings: Findings,
}

/// A broken rule that the scenario did not expect.
#[derive(Debug, Serialize)]
pub(crate) struct Violation {
    pub(crate) node: String,
    pub(crate) what: String,
    pub(crate) clause: String,
    pub(crate) count: u64,
    /// The step by whose end it was first seen; 0 is before the first, and none after the last.
    pub(crate) step: Option<usize>,
    #[serde(skip)]
    pub(super) trace: Option<String>,
}

/// How much of a run was checked against 3GPP's OpenAPI files.
#[derive(Debug, Serialize)]
pub(crate) struct Coverage {
    pub(crate) messages: u64,
    /// The hops that were not, by API and reason.
    pub(crate) unchecked: BTreeMap<String, u64>,
}

#[derive(Default)]
pub(super) struct Conclusion {
    pub(super) violations: Vec<Violation>,
    pub(super) coverage: Option<Coverage>,
    pub(super) warnings: Vec<String>,
    /// Hops that may be those of a node under test, and were lost unchecked.
    pub(super) lost: u64,
}

impl Audit {
    /// In a lab of the scenario's own all counts, since the nodes registered for it alone.
    pub(super) async fn begin(client: Client, is_attached: bool, openapi: Option<&Path>) -> Result<Self, Error> {
        let nodes = client.status().await?.nodes;
        let api = openapi.filter(|_| is_attached).map(OpenApi::open_shared).transpose().map_err(Error::input)?;
        let mut audit = Self {
            local: api.map(|api| Arc::new(Mutex::new(Checker::new(&nodes, Some(api))))),
            client,
            nodes,
            cursor: 0,
            missed: 0,
            earlier_findings: Findings::default(),
            earlier_checks: Checks::default(),
            steps: HashMap::new(),
            expected: HashSet::new(),
            judged_traces: HashSet::new(),
            stopped: HashSet::new(),
            seen: Seen::default(),
        };
        if is_attached {
            let Observation { status, findings } = audit.settle().await?;
            audit.earlier_findings = findings;
            audit.earlier_checks = status.checks;
            audit.seen = Seen::default();
        }
        audit.note_step(0).await?;
        Ok(audit)
    }

    pub(super) fn has_nodes_under_test(&self) -> bool {
        self.nodes.iter().any(|node| node.external || node.mock)
    }

    fn has_external_nodes(&self) -> bool {
        self.nodes.iter().any(|node| node.external)
    }

    /// An undeclared peer counts in a lab with external nodes, since it may be one of them.
    fn is_under_test(&self, name: &str) -> bool {
        let node = self.nodes.iter().find(|node| node.name == name);
        node.map_or_else(|| self.has_external_nodes(), |node| node.external || node.mock)
    }

    /// Reads what the lab has recorded, before its journal drops it. A long step calls this as it goes.
    pub(super) async fn keep_up(&mut self) -> Result<(), Error> {
        if self.local.is_none() && !self.has_nodes_under_test() {
            return Ok(());
        }
        let (hops, missed) = hops_after(&self.client, &mut self.cursor).await?;
        self.missed += missed;
        hops.iter().for_each(|hop| self.note(hop));
        if let Some(checker) = self.local.clone() {
            let check = move || checker.lock().check(hops.into_iter().map(Arc::new).collect());
            tokio::task::spawn_blocking(check).await.map_err(Error::failed)?;
        }
        Ok(())
    }

    fn note(&mut self, hop: &Hop) {
        let is_sent = !hop.error.as_ref().is_some_and(|error| error.starts_with("not sent"));
        if !is_sent || !self.is_under_test(&hop.from) && !self.is_under_test(&hop.to) {
            return;
        }
        self.seen.hops += 1;
        if self.seen.names.len() + self.seen.services.len() < MAX_ERRORS {
            self.seen.names.extend([hop.from.clone(), hop.to.clone()]);
            self.seen.services.insert(hop.service().to_owned());
        }
        if hop.failed() && !is_injected(hop) && self.seen.errors.len() < MAX_ERRORS {
            self.seen.errors.push(hop.clone());
        }
    }

    /// Returns once every hop that has ended is collected and checked.
    pub(super) async fn observe(&mut self) -> Result<Observation, Error> {
        let deadline = Instant::now() + COLLECT_TIMEOUT;
        let mut status = loop {
            end_of_journal(&self.client).await?;
            let status = self.client.status().await?;
            match status.checks.uncollected.first() {
                None => break status,
                Some(node) if Instant::now() >= deadline => {
                    return Err(Error::Failed(format!(
                        "the records of {node} were not collected and checked in {COLLECT_TIMEOUT:?}"
                    )));
                }
                Some(_) => sleep(FIRST_POLL).await,
            }
        };
        self.keep_up().await?;
        let mut findings = Findings::of(status.nodes.iter().flat_map(|node| &node.findings));
        if let Some(checker) = &self.local {
            let results = checker.lock().results();
            findings.merge(Findings::of(results.findings.iter().map(|(_, finding)| finding)));
            status.checks.openapi = true;
            status.checks.checked = results.checks.checked;
            status.checks.unchecked = results.checks.unchecked;
            status.checks.lost += self.missed;
        }
        Ok(Observation { status, findings })
    }

    /// Like [`observe`](Self::observe), once the hops of nodes under test that have begun have ended too.
    pub(super) async fn settle(&mut self) -> Result<Observation, Error> {
        let mut first_look = None;
        loop {
            let observation = self.observe().await?;
            let started = *first_look.get_or_insert_with(Instant::now);
            // With traffic running, some hop may always be under way.
            let limit = if observation.status.traffic.rate > 0.0 { QUIET } else { UNDER_WAY_TIMEOUT };
            if observation.status.checks.under_way == 0 || started.elapsed() >= limit {
                return Ok(observation);
            }
            sleep(FIRST_POLL).await;
        }
    }

    /// The findings of this scenario, or with `since_lab` all.
    pub(super) fn findings_of(&self, observation: &Observation, since_lab: bool) -> Vec<Finding> {
        let none = Findings::default();
        observation.findings.since(if since_lab { &none } else { &self.earlier_findings })
    }

    pub(super) async fn note_step(&mut self, number: usize) -> Result<(), Error> {
        if self.has_nodes_under_test() {
            let observation = self.observe().await?;
            for finding in self.findings_of(&observation, false) {
                self.steps.entry(key_of(&finding)).or_insert(number);
            }
        }
        Ok(())
    }

    /// Waits for what follows from the last step, such as a notification, and takes the last look.
    pub(super) async fn last_observation(&mut self) -> Result<Observation, Error> {
        let mut observation = self.settle().await?;
        let deadline = Instant::now() + QUIET_TIMEOUT;
        while self.has_nodes_under_test() && Instant::now() < deadline {
            let before = self.seen.hops;
            sleep(QUIET).await;
            observation = self.settle().await?;
            if self.seen.hops == before {
                break;
            }
        }
        Ok(observation)
    }

    pub(super) fn has_seen_service(&self, service: &str) -> bool {
        self.seen.services.contains(service)
    }

    pub(super) fn conclude(&self, last: &Observation, since_lab: bool) -> Conclusion {
        let checks = &last.status.checks;
        let mut conclusion =
            Conclusion { coverage: checks.openapi.then(|| self.coverage(checks)), ..Conclusion::default() };
        let findings = self.findings_of(last, since_lab).into_iter();
        for finding in findings.filter(|finding| !self.expected.contains(&key_of(finding))) {
            let key = key_of(&finding);
            let Finding { peer, what, clause, count, trace, violation, .. } = finding;
            if checks.openapi && violation && self.is_under_test(&peer) {
                let step = self.steps.get(&key).copied().or_else(|| self.earlier_findings.has(&key).then_some(0));
                conclusion.violations.push(Violation { node: peer, what, clause, count, step, trace });
            } else if self.is_under_test(&peer) {
                conclusion.warnings.push(format!("finding against {peer}: {what} ({clause})"));
            }
        }
        conclusion.violations.sort_by_key(|violation| violation.step.unwrap_or(usize::MAX));
        if self.has_nodes_under_test() {
            conclusion.lost = checks.lost.saturating_sub(self.earlier_checks.lost);
        }
        if self.has_external_nodes() {
            conclusion.warnings.extend(self.unjudged_errors());
            conclusion.warnings.extend(self.unrecognised());
            let hint = "no message was checked against its schema; give --openapi";
            conclusion.warnings.extend((!checks.openapi).then(|| hint.to_owned()));
        }
        conclusion
    }

    fn coverage(&self, checks: &Checks) -> Coverage {
        let earlier = &self.earlier_checks;
        let gain = |(what, count): (&String, &u64)| {
            (what.clone(), count.saturating_sub(earlier.unchecked.get(what).map_or(0, |it| *it)))
        };
        Coverage {
            messages: checks.checked.saturating_sub(earlier.checked),
            unchecked: checks.unchecked.iter().map(gain).filter(|(_, count)| *count > 0).collect(),
        }
    }

    /// A retry or a lenient consumer can hide these from every step.
    fn unjudged_errors(&self) -> BTreeSet<String> {
        let is_accounted_for = |hop: &Hop| {
            self.judged_traces.contains(&hop.trace) || hop.status.is_none() && self.stopped.contains(&hop.to)
        };
        let line = |hop: &Hop| {
            let problem = hop.response.json().unwrap_or_default();
            let detail = hop.error.as_deref().or(problem["detail"].as_str()).map(|detail| format!(": {detail:.300}"));
            let answer = hop.status.map_or_else(|| "nothing".to_owned(), |status| status.to_string());
            let Hop { from, to, method, .. } = hop;
            format!("{to} answered {answer} to {method} {} from {from}{}", hop.service(), detail.unwrap_or_default())
        };
        self.seen.errors.iter().filter(|hop| !is_accounted_for(hop)).map(line).collect()
    }

    /// Peers that no node of the lab file fits, and external nodes that nothing was seen of.
    fn unrecognised(&self) -> Vec<String> {
        let externals = || self.nodes.iter().filter(|node| node.external);
        let unknown = self.seen.names.iter().filter(|name| self.nodes.iter().all(|node| node.name != **name));
        let advice = |name: &String| {
            let id =
                name.split_once('-').map(|(_, id)| id).filter(|id| id.parse::<sbi_common::ids::NfInstanceId>().is_ok());
            let remedy = match id {
                Some(id) => format!("add `instance-id: {id}` to its entry in the lab file"),
                None if name.contains(':') || name.parse::<std::net::IpAddr>().is_ok() => {
                    "give that address as its `external`".to_owned()
                }
                None => "have it send `User-Agent: TYPE-ID`, and add that id to its entry as `instance-id`".to_owned(),
            };
            let names: Vec<_> = externals().map(|node| node.name.as_str()).collect();
            format!("{name} is no node of the lab; if it is {}, {remedy}", names.join(" or "))
        };
        let silent = externals().filter(|node| !self.seen.names.contains(&node.name));
        unknown
            .map(advice)
            .chain(silent.map(|node| format!("{} sent and got nothing during the scenario", node.name)))
            .collect()
    }

    pub(super) async fn hops_of(&self, trace: &str) -> Result<Vec<Hop>, Error> {
        Ok(self.client.flows(&FlowQuery::trace(trace)).await?.hops)
    }
}
