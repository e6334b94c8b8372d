//! A release's `surface.txt`, checked against today's parser, schemas and router.
//!
//! Its lines are `flag [COMMAND] FLAG`, `key KIND KEY` and `route METHOD PATH`.

use std::collections::BTreeSet;

use bytes::Bytes;
use http_body_util::Full;
use hyper_util::{client::legacy::Client, rt::TokioExecutor};
use sbilab::api::Manifest;
use serde_json::Value;

use crate::support::{Shell, lab};

/// The rest of each line that starts with `kind`.
fn entries<'a>(surface: &'a str, kind: &str) -> Vec<&'a str> {
    let entries: Vec<_> = surface.lines().filter_map(|line| line.strip_prefix(kind)?.strip_prefix(' ')).collect();
    assert!(!entries.is_empty(), "the surface has no {kind}");
    entries
}

/// The flags that the binary no longer knows.
pub(super) fn lost_flags(surface: &str) -> Vec<&str> {
    let shell = Shell::new();
    // The parser stops at `--help`, so nothing runs. Reading the help instead would miss a hidden alias.
    let is_known = |flag: &&str| {
        let ran = shell.run(&format!("{flag} --help --help"));
        ran.code == Some(0) || ran.err.contains("a value is required for")
    };
    entries(surface, "flag").into_iter().filter(|flag| !is_known(flag)).collect()
}

/// The keys that the JSON Schema of a `lab` or `scenario` file no longer has.
pub(super) fn lost_keys<'a>(surface: &'a str, kind: &str) -> Vec<&'a str> {
    let schema = Shell::new().json(&format!("schema {kind}"));
    let mut keys = BTreeSet::new();
    collect_properties(&schema, &mut keys);
    entries(surface, &format!("key {kind}")).into_iter().filter(|key| !keys.contains(key)).collect()
}

fn collect_properties<'a>(schema: &'a Value, keys: &mut BTreeSet<&'a str>) {
    match schema {
        Value::Object(members) => {
            if let Some(Value::Object(properties)) = members.get("properties") {
                keys.extend(properties.keys().map(String::as_str));
            }
            members.values().for_each(|member| collect_properties(member, keys));
        }
        Value::Array(items) => items.iter().for_each(|item| collect_properties(item, keys)),
        _ => {}
    }
}

/// The routes that a lab's control API no longer serves.
pub(super) async fn lost_routes(surface: &str) -> Vec<&str> {
    let lab = lab("plmns: {visited: off}").await;
    let token = std::fs::read_to_string(lab.state().join(Manifest::TOKEN_FILE)).unwrap();
    let client = Client::builder(TokioExecutor::new()).build_http();
    let mut lost = Vec::new();
    for route in entries(surface, "route") {
        let (method, path) = route.split_once(' ').unwrap();
        let path = path.replace("{node}", "home-udm1").replace("{command}", "context");
        let request = http::Request::builder()
            .method(method.to_uppercase().as_str())
            .uri(format!("{}{path}", lab.manifest().control))
            .header("authorization", format!("Bearer {}", token.trim()))
            .body(Full::<Bytes>::default());
        let status = client.request(request.unwrap()).await.unwrap().status();
        // Only a handler can object to the empty body.
        if !status.is_success() && status != http::StatusCode::BAD_REQUEST {
            lost.push(route);
        }
    }
    lost
}

#[tokio::test]
async fn what_is_not_there_is_reported_as_lost() {
    let surface = "flag up --seed\nflag up --sead\nflag down --seed\nflag --sead\n\
                   key lab seed\nkey lab sead\nkey lab steps\n\
                   route get /v1/status\nroute delete /v1/status\nroute get /v0/status";
    assert_eq!(lost_flags(surface), ["up --sead", "down --seed", "--sead"]);
    assert_eq!(lost_keys(surface, "lab"), ["sead", "steps"]);
    assert_eq!(lost_routes(surface).await, ["delete /v1/status", "get /v0/status"]);
}
