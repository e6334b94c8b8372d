//! The PCF: Npcf_AMPolicyControl (TS 29.507) and Npcf_SMPolicyControl (TS 29.512).

mod am;
mod association;
mod rules;
mod sm;
mod updates;

use std::sync::Arc;

pub use rules::{Policy, Rule};
use sbi_common::{
    Node, Problem, StartError, Startup,
    server::{Api, Services},
    store::{Database, Documents, Location},
};
use serde_json::json;
pub use updates::{POLICY_COMMAND, PolicyChange, PolicyOutcome};

use crate::admin::{self, CONTEXT_COMMAND, ContextQuery};

const MIGRATIONS: &[&str] = &[include_str!("../../migrations/pcf-1.sql")];

/// A PCF's settings.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct PcfConfig {
    /// The store that its set shares.
    pub store: Location,
    /// Its rules for sessions. Where several apply, the later counts.
    pub rules: Vec<Rule>,
}

impl PcfConfig {
    /// A PCF that authorizes whatever is subscribed.
    pub fn new(store: Location) -> Self {
        Self { store, rules: Vec::new() }
    }
}

/// Runs a PCF on `node`, and returns once it is listening.
pub fn start(node: Node, config: PcfConfig) -> Startup {
    Box::pin(assemble(node, config))
}

async fn assemble(node: Node, config: PcfConfig) -> Result<(), StartError> {
    config.rules.iter().try_for_each(|rule| rule.policy.validate())?;
    let database = Database::open(&config.store, MIGRATIONS).await?;
    admin::report_counts(&node, &database, &["am_policies", "sm_policies", "policy_timers"]);
    let am = Arc::new(am::AmPolicies { node: node.clone(), table: Documents::new(&database, "am_policies") });
    let table = Documents::new(&database, "sm_policies");
    let sm = Arc::new(sm::SmPolicies { node: node.clone(), rules: config.rules, database, table });

    let shared = Arc::clone(&sm);
    node.on_command(POLICY_COMMAND, move |change| Arc::clone(&shared).change(change));
    let shared = (Arc::clone(&am), Arc::clone(&sm));
    node.on_command(CONTEXT_COMMAND, move |query: ContextQuery| {
        let (am, sm) = shared.clone();
        async move {
            let access = am.table.get(query.supi.as_str()).await?.map(|stored| stored.value);
            let sessions = sm.of_ue(&query.supi).await?;
            let is_known = access.is_some() || !sessions.is_empty();
            Ok::<_, Problem>(is_known.then(|| json!({ "am_policy": access, "sm_policies": sessions })))
        }
    });
    if sm.rules.iter().any(|rule| !rule.after.is_zero()) {
        node.spawn(Arc::clone(&sm).run_timers());
    }
    node.serve(
        Services::new()
            .api(Api::new(am::SERVICE, "1.3.0").standard(), am::routes().with_state(am))
            .api(Api::new(sm::SERVICE, "1.3.0").standard(), sm::routes().with_state(sm)),
    )?;
    node.register(json!({}));
    Ok(())
}
