//! The lab `full`: authentication, policy, slice selection and mobility.

mod procedures;
mod secrets;
mod services;

use sbilab::{
    Lab, NodeState,
    api::{CallOutcome, CallRequest, Status},
};
use serde_json::Value;

use crate::ue::PATIENT;

const FULL: &str = include_str!("../../../labs/full.yaml");

fn yaml(further: &str) -> String {
    format!("{FULL}\n{PATIENT}\n{further}")
}

/// The full lab, with further keys at the top of its file.
async fn full(further: &str) -> Lab {
    crate::support::lab(&yaml(further)).await
}

fn supi(number: u64) -> String {
    format!("imsi-00101{number:010}")
}

async fn call(lab: &Lab, from: &str, method: &str, url: &str, body: Value) -> CallOutcome {
    lab.call(CallRequest::new(from, method, url).body(body)).await.unwrap()
}

/// The body of a response that must have this status.
#[track_caller]
fn body(outcome: &CallOutcome, status: u16) -> Value {
    let body = outcome.response.json().unwrap_or_default();
    assert_eq!(outcome.status, Some(status), "{body}");
    body
}

/// Waits until every node is up, and none stores anything about any UE but its sequence number.
async fn until_nothing_is_left(lab: &Lab) -> Status {
    const TABLES: [&str; 10] = [
        "ue_contexts",
        "arrivals",
        "pdu_sessions",
        "addresses",
        "ue_records",
        "auth_events",
        "authentications",
        "am_policies",
        "sm_policies",
        "policy_timers",
    ];
    let mut left = Vec::new();
    let is_empty = |status: &Status| {
        let counts = status.nodes.iter().flat_map(|node| node.counts.iter().map(move |count| (&node.name, count)));
        let counts = counts.filter(|(_, (table, rows))| TABLES.contains(&table.as_str()) && **rows > 0);
        left = counts.map(|count| format!("{count:?}")).collect();
        let is_reported = |table: &&str| status.nodes.iter().any(|node| node.counts.contains_key(*table));
        left.is_empty() && TABLES.iter().all(is_reported) && status.nodes.iter().all(|node| node.state == NodeState::Up)
    };
    let waited = lab.wait_for(is_empty).await;
    waited.unwrap_or_else(|error| panic!("{error}: {left:?}"))
}
