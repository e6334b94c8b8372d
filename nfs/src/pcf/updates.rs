//! Changes to running sessions, by UpdateNotify (TS 29.512 4.2.3): on a command, or when a rule's time has come.

use std::{sync::Arc, time::Duration};

use chrono::Utc;
use futures_util::future::join_all;
use http::{Method, StatusCode};
use sbi_common::{Problem, call::Procedure, event, ids::Supi, store::Sql};
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{
    rules::Policy,
    sm::{SmPolicies, SmPolicy},
};
use crate::{cause, peer};

/// The admin command that takes a [`PolicyChange`] and gives a [`PolicyOutcome`].
pub const POLICY_COMMAND: &str = "policy";

/// How often each member looks for timers that are due.
const POLL: Duration = Duration::from_millis(250);
/// How long a timer is left to the member that has taken it. After that, it has failed or stopped.
const CLAIM_MILLISECONDS: i64 = 5_000;

/// Changes a UE's running sessions. It counts above the rules, for as long as each session lasts.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct PolicyChange {
    /// The UE.
    pub supi: Supi,
    /// Only its sessions on this data network.
    pub dnn: Option<String>,
    /// Whether to undo earlier changes first.
    #[serde(default)]
    pub reset: bool,
    /// What to change.
    #[serde(default)]
    pub set: Policy,
}

impl PolicyChange {
    /// Changes nothing, and so only shows the policies.
    pub fn new(supi: Supi) -> Self {
        Self { supi, dnn: None, reset: false, set: Policy::default() }
    }
}

/// What came of a [`PolicyChange`].
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct PolicyOutcome {
    /// A line for each session that has the policy asked for.
    pub sessions: Vec<String>,
    /// The trace of the notifications.
    pub trace: String,
    /// Why each of the other sessions has not.
    pub failures: Vec<String>,
}

impl SmPolicies {
    pub(super) async fn change(self: Arc<Self>, change: PolicyChange) -> Result<PolicyOutcome, Problem> {
        change.set.validate().map_err(|error| Problem::of_status(StatusCode::BAD_REQUEST, error.to_string()))?;
        let mut policies = self.of_ue(&change.supi).await?;
        policies.retain(|policy| change.dnn.as_ref().is_none_or(|dnn| policy.session.is_on(dnn)));
        let command = |policy: &mut SmPolicy| {
            let earlier = if change.reset { Policy::default() } else { policy.commanded };
            policy.commanded = earlier.overlaid(change.set);
        };
        let mut outcome = PolicyOutcome::default();
        let work = async {
            for policy in &policies {
                let apply = async { self.enforce(self.edit(&policy.id, command).await?, policy.age()).await };
                match apply.await {
                    Ok(in_force) => outcome.sessions.push(format!("{}: {in_force}", policy.session.dnn)),
                    Err(problem) => outcome.failures.push(format!("{}: {problem}", policy.session.dnn)),
                }
            }
        };
        let procedure = Procedure::new("policy change").supi(&change.supi).recorded(true);
        let (trace, ()) = self.node.procedure(procedure, work).await;
        Ok(PolicyOutcome { trace: trace.to_string(), ..outcome })
    }

    /// Tells the SMF if the policy for a session of that age is not the one in force. That it has been told is stored
    /// last, so that another try repeats what failed.
    async fn enforce(&self, mut policy: SmPolicy, age: Duration) -> Result<Policy, Problem> {
        let decided = policy.session.policy(&self.rules, age).overlaid(policy.commanded);
        if decided == policy.in_force && !decided.denies() {
            return Ok(decided);
        }
        let uri = self.uri(&policy.id);
        let (operation, body) = match decided.denies() {
            true => ("/terminate", json!({ "resourceUri": uri, "cause": "UNSPECIFIED" })),
            false => ("/update", json!({ "resourceUri": uri, "smPolicyDecision": policy.decision(decided) })),
        };
        let sent = self.node.request(Method::POST, &policy.callback, operation).json(&body).send().await;
        self.node.follow(&mut policy.callback, &peer::accepted(sent)?);
        let supi = &policy.session.supi;
        event!(self.node, supi = supi, dnn = policy.session.dnn, "changed a session's policy for {supi}: {decided}");
        // After a termination the SMF deletes the association.
        if !decided.denies() {
            let save = |stored: &mut SmPolicy| {
                stored.in_force = decided;
                stored.callback = policy.callback.clone();
            };
            self.edit(&policy.id, save).await?;
        }
        Ok(decided)
    }

    /// The timers are in the store, so they outlive the member that set them.
    pub(super) async fn run_timers(self: Arc<Self>) {
        loop {
            tokio::time::sleep(POLL).await;
            let due = Sql::new("SELECT id FROM policy_timers WHERE due <= $1 ORDER BY due LIMIT 64");
            // The store reports its own failures.
            let rows = self.database.read(due.bind(Utc::now().timestamp_millis())).await.unwrap_or_default();
            let fired = rows.iter().filter_map(|row| row.text(0).ok()).map(|id| self.fire(id));
            for problem in join_all(fired).await.into_iter().filter_map(Result::err) {
                event!(warn: self.node, "could not apply a timed rule: {problem}");
            }
        }
    }

    async fn fire(&self, id: &str) -> Result<(), Problem> {
        let now = Utc::now().timestamp_millis();
        let claim = Sql::new("UPDATE policy_timers SET due = $1 WHERE id = $2 AND due <= $3");
        if self.database.write(claim.bind(now + CLAIM_MILLISECONDS).bind(id).bind(now)).await?.changed == 0 {
            return Ok(());
        }
        let policy = match self.get(id).await {
            Err(problem) if problem.is(cause::POLICY_ASSOCIATION_NOT_FOUND) => return self.cancel_timer(id).await,
            found => found?,
        };
        let age = policy.age();
        let procedure = Procedure::new("timed policy rule").supi(&policy.session.supi);
        let (_, enforced) = self.node.procedure(procedure, self.enforce(policy.clone(), age)).await;
        // After a failure that may pass, the claim runs out and some member tries again.
        let may_pass = |problem: &Problem| peer::is_transient(problem) || problem.is(cause::PENDING_TRANSACTION);
        if !enforced.as_ref().is_err_and(may_pass) && !self.schedule(&policy, age).await? {
            self.cancel_timer(id).await?;
        }
        enforced.map(drop)
    }
}
