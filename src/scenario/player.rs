//! Does a scenario's steps, through the control API alone.

use std::{
    collections::{BTreeMap, HashSet},
    path::Path,
    time::Duration,
};

use lab_api::{Client, FlowQuery, Status, TrafficChange};
use sbi_common::{
    admin::{Fault, NodeState},
    flow::{Hop, Message},
};
use serde_json::{Value, json};
use tokio::time::{Instant, sleep, sleep_until};

use super::{
    Scenario,
    action::{Action, FaultAction},
    attach::Snapshot,
    audit::{Audit, Conclusion},
    expect::Expect,
    facts::{Fact, is_heartbeat, time_taken},
    faults::{Injected, targets},
    file::{FindingsSince, Since, Step},
    judge::{Evaluation, Evidence, Reply, Unmet},
    variables::Variables,
    wait::{
        DEFAULT_TIMEOUT, FIRST_POLL, LAST_POLL, change_subscriber, end_of_journal, hops_after, wait_for, wait_until_up,
    },
};
use crate::{
    Error,
    external::{OUTPUT_COMMAND, SHOWN_LINES},
    files::Period,
    matching::{json_of, value_at},
    plan::Services,
};

/// The most hops that one step keeps, and the most that its ladder shows.
const MAX_HOPS: usize = 50_000;
const LADDER_HOPS: usize = 80;

pub(super) struct Player {
    client: Client,
    variables: Variables,
    /// What must be put back, if the lab is not the scenario's own.
    pub(super) snapshot: Option<Snapshot>,
    start: Mark,
    pub(super) audit: Audit,
    /// Whether the whole scenario counts findings from the start of the lab.
    since_lab: bool,
    injected: Vec<Injected>,
}

/// The hops that a step has collected, apart from those of its replies.
#[derive(Default)]
struct Collected {
    cursor: u64,
    hops: Vec<Hop>,
}

/// A moment in a lab's life.
#[derive(Debug, Clone, Default)]
struct Mark {
    status: Status,
    cursor: u64,
}

/// How a step went.
#[derive(Debug, Default)]
pub(super) struct Played {
    /// What came of it, in a line.
    pub(super) result: String,
    pub(super) unmet: Vec<Unmet>,
    /// The one trace that shows it best.
    pub(super) hops: Vec<Hop>,
}

impl Player {
    pub(super) async fn new(
        scenario: &Scenario,
        client: Client,
        is_attached: bool,
        openapi: Option<&Path>,
    ) -> Result<Self, Error> {
        let audit = Audit::begin(client.clone(), is_attached, openapi).await?;
        let start = Mark { status: client.status().await?, cursor: end_of_journal(&client).await? };
        let since_lab = scenario.file.since == Some(FindingsSince::Lab);
        let mut variables = Variables::default();
        for node in &start.status.nodes {
            variables.add_node(&node.name, &node.fqdn, &node.instance_id, &node.api_root);
        }
        scenario.file.vars.iter().for_each(|(name, value)| variables.set(name, value));
        Ok(Self { client, variables, snapshot: None, start, audit, since_lab, injected: Vec::new() })
    }

    /// What a step will do, with the variables that are known by now.
    pub(super) fn summary(&self, step: &Step) -> Option<String> {
        self.variables.preview(step).summary()
    }

    /// Does a step. `progress` is told what it is still waiting for.
    pub(super) async fn play(&mut self, step: &Step, progress: impl Fn(&Unmet)) -> Result<Played, Error> {
        let step = self.variables.resolve(step).map_err(Error::Input)?;
        let Mark { status, cursor } = self.beginning_of(&step).await?;
        let mut collected = Collected { cursor, hops: Vec::new() };
        let mut evidence = Evidence { before: status, ..Evidence::default() };
        self.act(&step, &mut collected, &mut evidence).await?;

        let mut success = Expect::default();
        success.ok = (!step.needs(Expect::judges_outcome)).then_some(true);
        let until = step.until.clone().unwrap_or_default();
        let limit = step.within.map_or(DEFAULT_TIMEOUT, |Period(it)| it);
        let deadline = Instant::now() + limit;
        let mut pause = FIRST_POLL;
        let mut evaluation = loop {
            // The deadline is read before the lab, so that a slow look cannot time a step out unseen.
            let is_late = Instant::now() >= deadline;
            self.observe(&step, step.until.is_none(), &mut collected, &mut evidence).await?;
            let mut evaluation = Evaluation::of_replies(&success, &evidence.replies);
            if evaluation.unmet.is_empty() {
                evaluation = Evaluation::of_replies(&until, &evidence.replies);
            }
            if evaluation.unmet.is_empty() {
                evaluation = Evaluation::of(&until, &evidence);
            } else if step.every.is_none() {
                break evaluation;
            }
            match evaluation.unmet.first() {
                None => break evaluation,
                Some(_) if is_late => {
                    evaluation.unmet.iter_mut().for_each(|unmet| unmet.expected += &format!(", within {limit:?}"));
                    break evaluation;
                }
                Some(unmet) => progress(unmet),
            }
            sleep(step.every.map_or(pause, |Period(every)| every).min(limit)).await;
            pause = (pause * 2).min(LAST_POLL);
            if step.every.is_some() {
                self.act(&step, &mut collected, &mut evidence).await?;
            }
        };
        if let Some(expect) = step.expect.as_ref().filter(|_| evaluation.unmet.is_empty()) {
            if step.until.is_some() {
                self.observe(&step, true, &mut collected, &mut evidence).await?;
            }
            let last = Evaluation::of(expect, &evidence);
            evaluation.expected.extend(last.expected);
            evaluation.saved.extend(last.saved);
            evaluation.measured.extend(last.measured);
            evaluation.unmet = last.unmet;
        }
        self.audit.expected.extend(evaluation.expected.drain(..));
        evaluation.saved.drain(..).for_each(|(name, value)| self.variables.set(&name, value));
        Ok(conclude(&step, evaluation, evidence))
    }

    /// Where a step's hops and counts begin.
    async fn beginning_of(&self, step: &Step) -> Result<Mark, Error> {
        let mut mark = if step.since == Since::Scenario { self.start.clone() } else { Mark::default() };
        if step.since == Since::Step && step.needs(Expect::needs_status) {
            mark.status = self.client.status().await?;
        }
        if step.since == Since::Step && self.reads_journal(step) {
            mark.cursor = end_of_journal(&self.client).await?;
        }
        Ok(mark)
    }

    /// Whether a step needs more hops than those of its own traces.
    fn reads_journal(&self, step: &Step) -> bool {
        step.needs(Expect::needs_hops)
            && (!step.sees_own_traces() || self.start.status.nodes.iter().any(|it| it.external))
    }

    /// Gathers what the step's conditions need. The `last` look also waits for the hops that are under way.
    async fn observe(
        &mut self,
        step: &Step,
        last: bool,
        collected: &mut Collected,
        evidence: &mut Evidence,
    ) -> Result<(), Error> {
        let needs_hops = step.needs(Expect::needs_hops);
        if step.needs(Expect::needs_findings) || self.reads_journal(step) {
            let observation = if last { self.audit.settle().await? } else { self.audit.observe().await? };
            evidence.findings = self.audit.findings_of(&observation, self.since_lab || step.since == Since::Lab);
            evidence.now = observation.status;
        } else if step.needs(Expect::needs_status) {
            evidence.now = self.client.status().await?;
        }
        self.keep_up(step, collected).await?;
        if needs_hops && step.sees_own_traces() {
            evidence.hops = self.hops_of_action(&evidence.replies, &collected.hops).await?;
        } else if needs_hops {
            evidence.hops.clone_from(&collected.hops);
            evidence.hops.sort_by_key(|hop| hop.start_us);
        }
        Ok(())
    }

    /// Reads the journal before it drops what the step or the run still needs.
    async fn keep_up(&mut self, step: &Step, collected: &mut Collected) -> Result<(), Error> {
        self.audit.keep_up().await?;
        if !self.reads_journal(step) {
            return Ok(());
        }
        // With `since: lab` the first look takes what the lab still holds.
        let may_miss = step.since == Since::Lab && collected.cursor == 0;
        let (hops, missed) = hops_after(&self.client, &mut collected.cursor).await?;
        collected.hops.extend(hops);
        if collected.hops.len() > MAX_HOPS {
            return Err(Error::Failed(format!("the step saw over {MAX_HOPS} hops; count with `nodes` instead")));
        } else if missed > 0 && !may_miss {
            return Err(Error::Failed(format!(
                "the lab no longer holds {missed} hops of this step; raise its `journal-mb`"
            )));
        }
        Ok(())
    }

    /// The hops of an action's own traces, and of those that an external node began meanwhile: it need not
    /// pass `traceparent` on, so its notification may belong to no trace of ours.
    async fn hops_of_action(&self, replies: &[Reply], others: &[Hop]) -> Result<Vec<Hop>, Error> {
        let own: Vec<&String> = replies.iter().filter_map(|reply| reply.trace.as_ref()).collect();
        let mut hops = Vec::new();
        for trace in &own {
            // Only the first query need wait for the nodes.
            let mut query = FlowQuery::trace(*trace);
            query.fresh = hops.is_empty();
            hops.extend(self.client.flows(&query).await?.hops);
        }
        let is_own = |name: &str| self.start.status.node(name).is_some_and(|node| !node.external);
        let begins_in_lab = |hop: &&Hop| hop.parent.is_none() && is_own(&hop.from) || is_heartbeat(hop);
        let unrelated: HashSet<&String> =
            others.iter().filter(begins_in_lab).map(|hop| &hop.trace).chain(own).collect();
        let external: HashSet<&String> = others.iter().filter(|hop| !is_own(&hop.from)).map(|hop| &hop.trace).collect();
        hops.extend(
            others.iter().filter(|hop| external.contains(&hop.trace) && !unrelated.contains(&hop.trace)).cloned(),
        );
        hops.sort_by_key(|hop| hop.start_us);
        Ok(hops)
    }

    async fn act(&mut self, step: &Step, collected: &mut Collected, evidence: &mut Evidence) -> Result<(), Error> {
        let Some(action) = step.action() else { return Ok(()) };
        if let Action::Wait(time) = action {
            let end = Instant::now() + time;
            while Instant::now() < end {
                sleep_until(end.min(Instant::now() + Duration::from_secs(1))).await;
                self.keep_up(step, collected).await?;
            }
        }
        evidence.replies.clear();
        if step.sees_own_traces() {
            evidence.hops.clear();
        }
        for _ in 0..step.repeat.map_or(1, u16::from) {
            let Some((mut reply, hops)) = self.act_once(action).await? else { break };
            reply.latency = time_taken(&hops);
            if step.call.is_some() || step.needs(Expect::judges_outcome) {
                self.audit.judged_traces.extend(reply.trace.clone());
            }
            evidence.replies.push(reply);
            evidence.hops.extend(hops.into_iter().filter(|_| step.sees_own_traces()));
            self.keep_up(step, collected).await?;
        }
        Ok(())
    }

    async fn act_once(&mut self, action: Action<'_>) -> Result<Option<(Reply, Vec<Hop>)>, Error> {
        let client = &self.client;
        Ok(match action {
            Action::Ue(ue) => {
                let request = ue.request().map_err(Error::Input)?;
                if let Some(snapshot) = &mut self.snapshot {
                    snapshot.track_ue(&request.supi).await?;
                }
                let it = client.ue(&request).await?;
                let message = as_message(&json!({ "node": it.node, "summary": it.summary, "session": it.session }));
                let ok = it.ok;
                let status = it.status;
                let trace = Some(it.trace);
                Some((
                    Reply { ok, status, cause: it.cause, summary: it.summary, message, trace, latency: None },
                    it.hops,
                ))
            }
            Action::Call(call) => {
                let it = client.call(&call.request().map_err(Error::Input)?).await?;
                let ok = it.status.is_some_and(|status| status < 400);
                let problem = json_of(&it.response).filter(|_| !ok).unwrap_or_default();
                let field = |names: [&str; 2]| names.iter().find_map(|name| value_at(&problem, name).pop());
                let cause = field(["/cause", "/error/cause"]);
                let detail = field(["/detail", "/error_description"]);
                let mut summary = it.status.map_or_else(|| "no response".to_owned(), |status| status.to_string());
                cause.iter().for_each(|cause| summary += &format!(" {cause}"));
                it.error.or(detail).iter().for_each(|detail| summary += &format!(": {detail}"));
                let status = it.status;
                let trace = Some(it.trace);
                Some((Reply { ok, status, cause, summary, message: it.response, trace, latency: None }, it.hops))
            }
            Action::Subscriber(subscriber) => {
                let change = subscriber.change().map_err(Error::Input)?;
                if let Some(snapshot) = &mut self.snapshot {
                    snapshot.save_subscription(&change.supi).await?;
                }
                let it = change_subscriber(client, &change).await?;
                let failures: String = it.failures.iter().map(|failure| format!("; failed: {failure}")).collect();
                let ok = it.failures.is_empty();
                let summary = format!("{} notified{failures}", it.notified);
                let hops = client.flows(&FlowQuery::trace(&it.trace)).await?.hops;
                let message = as_message(&json!(it));
                Some((Reply { ok, summary, message, trace: Some(it.trace), ..Reply::default() }, hops))
            }
            Action::Command(command) => {
                let reply = match client.command(&command.node, &command.name, &command.arguments()).await {
                    Ok(it) => Reply { ok: true, summary: "done".into(), message: as_message(&it), ..Reply::default() },
                    Err(lab_api::Error::Refused(problem)) => {
                        let status = Some(problem.status().as_u16());
                        Reply { status, summary: problem.to_string(), ..Reply::default() }
                    }
                    Err(error) => return Err(error.into()),
                };
                Some((reply, Vec::new()))
            }
            Action::Wait(_) => None,
            Action::Traffic(traffic) => {
                client.set_traffic(&traffic.change().map_err(Error::Input)?).await?;
                None
            }
            Action::Faults(faults) => {
                for fault in faults {
                    self.apply(fault).await?;
                }
                None
            }
        })
    }

    async fn apply(&mut self, action: &FaultAction) -> Result<(), Error> {
        let faults = action.faults(|name| self.variables.api_root(name)).map_err(Error::Input)?;
        for fault in faults {
            let targets = targets(&action.node, &fault, &self.start.status.nodes).map_err(Error::Input)?;
            // A pattern may take in nodes that lack the fault's service.
            let serves = |node: &&_| {
                fault.service().is_none_or(|it| Services::of(&[*node], &self.start.status.nodes).check(it).is_ok())
            };
            let names: Vec<String> = targets.into_iter().filter(serves).map(|node| node.name.clone()).collect();
            let before = self.client.status().await?;
            for name in &names {
                self.snapshot.iter_mut().for_each(|snapshot| snapshot.track_node(name));
                // Stopping or starting it would wipe out that it had ended by itself.
                if let Some(exit) = before.node(name).and_then(|node| node.exit.as_ref()) {
                    return Err(Error::Failed(format!("{name} has ended by itself ({exit})")));
                }
                self.client.fault(name, &fault).await?;
            }
            match fault {
                Fault::Start => wait_until_up(&self.client, &names).await?,
                Fault::Stop { .. } => self.audit.stopped.extend(names.clone()),
                _ => {}
            }
            self.injected.push(Injected::new(action.to_string(), names, fault, &before));
        }
        Ok(())
    }

    /// Judges the run as a whole, once all that its steps set off has ended. Also names the commands that have.
    pub(super) async fn finish(&mut self, scenario: &Scenario) -> Result<(Conclusion, Vec<String>), Error> {
        if self.audit.has_nodes_under_test() && self.client.traffic().await?.started > self.start.status.traffic.started
        {
            self.client.set_traffic(&TrafficChange::rate(0.0)).await?;
            wait_for(&self.client, |status| status.traffic.in_flight == 0).await?;
        }
        let last = self.audit.last_observation().await?;
        let since_lab = self.since_lab || scenario.steps().iter().any(|step| step.since == Since::Lab);
        let mut conclusion = self.audit.conclude(&last, since_lab);
        conclusion.warnings.extend(self.injected.iter().filter_map(|fault| fault.warning(&last.status)));
        conclusion.warnings.extend(self.unseen_services(scenario));
        let unreachable = last.status.nodes.iter().filter(|node| node.state == NodeState::Unreachable);
        conclusion
            .warnings
            .extend(unreachable.map(|node| format!("{} is unreachable, and its records are missing", node.name)));
        let exits = last
            .status
            .nodes
            .iter()
            .filter_map(|node| Some(format!("{} has ended by itself ({})", node.name, node.exit.as_ref()?)));
        Ok((conclusion, exits.collect()))
    }

    /// An external node may invent a service, so a wrong name for one cannot be refused beforehand.
    fn unseen_services(&self, scenario: &Scenario) -> Vec<String> {
        let services = Services::of_lab(&self.start.status.nodes);
        let expectations = scenario.steps().iter().flat_map(Step::expectations);
        let conditions = expectations.flat_map(|(_, expect)| &expect.hops.0).flat_map(|check| check.conditions());
        let names = conditions.filter(|(fact, _)| *fact == Fact::Service).filter_map(|(_, pattern)| pattern.literal());
        let is_unseen =
            |name: &&str| !services.known.contains(name) && !name.contains('$') && !self.audit.has_seen_service(name);
        names
            .filter(|_| services.is_open)
            .filter(is_unseen)
            .map(|name| format!("no external node used a service `{name}`"))
            .collect()
    }

    /// The last lines that each node with a command has printed.
    pub(super) async fn output(&self) -> BTreeMap<String, Vec<String>> {
        let mut all = BTreeMap::new();
        for node in self.start.status.nodes.iter().filter(|node| node.external && node.state != NodeState::External) {
            let answer = self.client.command(&node.name, OUTPUT_COMMAND, &json!({})).await.unwrap_or_default();
            let mut lines: Vec<String> = serde_json::from_value(answer["lines"].clone()).unwrap_or_default();
            all.insert(node.name.clone(), lines.split_off(lines.len().saturating_sub(SHOWN_LINES)));
        }
        all
    }
}

fn conclude(step: &Step, evaluation: Evaluation, evidence: Evidence) -> Played {
    let Evidence { replies, mut hops, .. } = evidence;
    let of_reply = replies.last().and_then(|reply| reply.trace.as_ref());
    let trace = evaluation.unmet.iter().find_map(|unmet| unmet.trace.as_ref()).or(of_reply);
    hops.retain(|hop| Some(&hop.trace) == trace);
    hops.truncate(LADDER_HOPS);
    let told = replies.last().map(|reply| reply.summary.clone());
    let mut result = told.into_iter().chain(evaluation.measured).collect::<Vec<_>>().join("; ");
    if result.is_empty() && evaluation.unmet.is_empty() {
        result = if step.expectations().next().is_some() { "as expected" } else { "done" }.to_owned();
    }
    Played { result, unmet: evaluation.unmet, hops }
}

fn as_message(json: &Value) -> Message {
    Message::new(Vec::new(), json.to_string())
}
