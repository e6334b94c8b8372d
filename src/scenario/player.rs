//! Does a scenario's steps, through the control API alone.

use lab_tui::api::{Client, FlowQuery, Status};
use sbi_common::{
    admin::{Fault, NodeState},
    flow::{Hop, Message},
};
use serde_json::{Value, json};
use tokio::time::{Instant, sleep};

use super::{
    Scenario,
    action::{Action, FaultAction},
    attach::Snapshot,
    expect::Expect,
    facts::{json_of, value_at},
    file::{Since, Step},
    judge::{Evaluation, Evidence, Reply, Unmet},
    variables::Variables,
    wait::{DEFAULT_TIMEOUT, FIRST_POLL, LAST_POLL, change_subscriber, wait_until_up},
};
use crate::{Error, files::Period, plan::matches};

/// The most hops that one step keeps, and the most that its ladder shows.
const MAX_HOPS: usize = 50_000;
const LADDER_HOPS: usize = 80;

pub(super) struct Player {
    client: Client,
    variables: Variables,
    /// What must be put back, if the lab is not the scenario's own.
    pub(super) snapshot: Option<Snapshot>,
    start: Mark,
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
    pub(super) async fn new(scenario: &Scenario, client: Client) -> Result<Self, Error> {
        let start = Mark { status: client.status().await?, cursor: cursor(&client).await? };
        let mut variables = Variables::default();
        for node in &start.status.nodes {
            variables.add_node(&node.name, &node.fqdn, &node.instance_id, &node.api_root);
        }
        scenario.file.vars.iter().for_each(|(name, value)| variables.set(name, value));
        Ok(Self { client, variables, snapshot: None, start })
    }

    /// What a step will do, with the variables that are known by now.
    pub(super) fn summary(&self, step: &Step) -> Option<String> {
        self.variables.preview(step).summary()
    }

    /// Does a step. `progress` is told what it is still waiting for.
    pub(super) async fn play(&mut self, step: &Step, progress: impl Fn(&Unmet)) -> Result<Played, Error> {
        let step = self.variables.resolve(step).map_err(Error::Input)?;
        let Mark { status, mut cursor } = self.beginning_of(&step).await?;
        let mut evidence = Evidence { before: status, ..Evidence::default() };
        self.act(&step, &mut evidence).await?;

        let mut success = Expect::default();
        success.ok = (!step.needs(Expect::judges_outcome)).then_some(true);
        let until = step.until.clone().unwrap_or_default();
        let limit = step.within.map_or(DEFAULT_TIMEOUT, |Period(it)| it);
        let deadline = Instant::now() + limit;
        let mut pause = FIRST_POLL;
        let mut evaluation = loop {
            // The deadline is read before the lab, so that a slow look cannot time a step out unseen.
            let is_late = Instant::now() >= deadline;
            self.observe(&step, &mut cursor, &mut evidence).await?;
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
                self.act(&step, &mut evidence).await?;
            } else if step.sees_own_traces() {
                self.collect_traces(&mut evidence).await?;
            }
        };
        if let Some(expect) = step.expect.as_ref().filter(|_| evaluation.unmet.is_empty()) {
            let last = Evaluation::of(expect, &evidence);
            evaluation.saved.extend(last.saved);
            evaluation.measured.extend(last.measured);
            evaluation.unmet = last.unmet;
        }
        evaluation.saved.drain(..).for_each(|(name, value)| self.variables.set(&name, value));
        Ok(conclude(&step, evaluation, evidence))
    }

    /// Where a step's hops and counts begin.
    async fn beginning_of(&self, step: &Step) -> Result<Mark, Error> {
        let mut mark = if step.since == Since::Scenario { self.start.clone() } else { Mark::default() };
        if step.since == Since::Step && step.needs(Expect::needs_status) {
            mark.status = self.client.status().await?;
        }
        if step.since == Since::Step && step.needs(Expect::needs_hops) && !step.sees_own_traces() {
            mark.cursor = cursor(&self.client).await?;
        }
        Ok(mark)
    }

    /// Adds what the step's conditions need, beyond what came with the replies.
    async fn observe(&self, step: &Step, cursor: &mut u64, evidence: &mut Evidence) -> Result<(), Error> {
        if step.needs(Expect::needs_status) {
            evidence.now = self.client.status().await?;
        }
        if step.needs(Expect::needs_hops) && !step.sees_own_traces() {
            self.collect_all(cursor, &mut evidence.hops).await?;
        }
        Ok(())
    }

    async fn collect_all(&self, cursor: &mut u64, hops: &mut Vec<Hop>) -> Result<(), Error> {
        let end = self::cursor(&self.client).await?;
        while *cursor < end {
            let page = self.client.flows(&FlowQuery::after(*cursor)).await?;
            hops.extend(page.hops);
            if hops.len() > MAX_HOPS {
                return Err(Error::Failed(format!("the step saw over {MAX_HOPS} hops; count with `nodes` instead")));
            } else if std::mem::replace(cursor, page.next) >= page.next {
                break;
            }
        }
        hops.sort_by_key(|hop| hop.start_us);
        Ok(())
    }

    async fn collect_traces(&self, evidence: &mut Evidence) -> Result<(), Error> {
        evidence.hops.clear();
        for trace in evidence.replies.iter().filter_map(|reply| reply.trace.as_ref()) {
            evidence.hops.extend(self.client.flows(&FlowQuery::trace(trace)).await?.hops);
        }
        Ok(())
    }

    async fn act(&mut self, step: &Step, evidence: &mut Evidence) -> Result<(), Error> {
        let Some(action) = step.action() else { return Ok(()) };
        evidence.replies.clear();
        if step.sees_own_traces() {
            evidence.hops.clear();
        }
        for _ in 0..step.repeat.map_or(1, u16::from) {
            let Some((reply, hops)) = self.act_once(action).await? else { break };
            evidence.replies.push(reply);
            evidence.hops.extend(hops.into_iter().filter(|_| step.sees_own_traces()));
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
                Some((Reply { ok, status, cause: it.cause, summary: it.summary, message, trace }, it.hops))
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
                Some((Reply { ok, status, cause, summary, message: it.response, trace }, it.hops))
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
                    Err(lab_tui::api::Error::Refused(problem)) => {
                        let status = Some(problem.status().as_u16());
                        Reply { status, summary: problem.to_string(), ..Reply::default() }
                    }
                    Err(error) => return Err(error.into()),
                };
                Some((reply, Vec::new()))
            }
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
        let own = self.start.status.nodes.iter().filter(|node| node.state != NodeState::External);
        let names: Vec<_> = own.map(|node| node.name.clone()).filter(|name| matches(&action.node, name)).collect();
        if names.is_empty() {
            return Err(Error::Input(format!("the lab runs no node {}", action.node)));
        }
        for fault in &faults {
            for name in &names {
                self.snapshot.iter_mut().for_each(|snapshot| snapshot.track_node(name));
                self.client.fault(name, fault).await?;
            }
        }
        if faults.last() == Some(&Fault::Start) {
            wait_until_up(&self.client, &names).await?;
        }
        Ok(())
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

/// The end of what the lab has recorded.
async fn cursor(client: &Client) -> Result<u64, Error> {
    let mut probe = FlowQuery::default();
    probe.fresh = true;
    probe.newest = true;
    probe.limit = Some(0);
    Ok(client.flows(&probe).await?.next)
}
