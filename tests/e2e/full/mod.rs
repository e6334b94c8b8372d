//! The lab `full`: authentication, policy, slice selection and mobility.

mod services;

use sbilab::{
    Lab,
    api::{CallOutcome, CallRequest},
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
