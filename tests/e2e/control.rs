//! The control API, against its OpenAPI description.

use std::collections::{BTreeSet, HashSet};

use bytes::Bytes;
use http_body_util::{BodyExt, Full};
use hyper_util::{client::legacy::Client, rt::TokioExecutor};
use sbi_common::flow::SeenBy;
use sbilab::{
    Lab,
    api::{CallRequest, FlowQuery, Manifest, TrafficChange, UeProcedure::Register, UeRequest},
};
use serde_json::{Value, json};

use crate::support::{HOME_UE, lab, request, succeed};

const DESCRIPTION: &str = include_str!("../../docs/control-api.yaml");

async fn send(lab: &Lab, token: &str, method: &str, path: &str, body: &Value) -> (u16, Bytes) {
    let request = http::Request::builder().method(method).uri(format!("{}{path}", lab.manifest().control));
    let request =
        request.header("authorization", format!("Bearer {token}")).body(Full::<Bytes>::from(body.to_string()));
    let response = Client::builder(TokioExecutor::new()).build_http().request(request.unwrap()).await.unwrap();
    (response.status().as_u16(), response.into_body().collect().await.unwrap().to_bytes())
}

/// The description, with its objects closed, so that an attribute that it lacks is an error too.
fn description() -> Value {
    let mut api: Value = serde_saphyr::from_str(DESCRIPTION).unwrap();
    for schema in api["components"]["schemas"].as_object_mut().unwrap().values_mut() {
        if schema.get("properties").is_some() {
            schema["additionalProperties"] = false.into();
        }
    }
    api
}

#[track_caller]
fn conforms(api: &Value, described: &Value, body: &Value) {
    let described = described["$ref"].as_str().map_or(described, |path| api.pointer(&path[1..]).unwrap());
    let mut schema = described["content"].as_object().unwrap().values().next().unwrap()["schema"].clone();
    schema["components"] = api["components"].clone();
    let errors: Vec<_> = jsonschema::validator_for(&schema)
        .unwrap()
        .iter_errors(body)
        .map(|it| format!("{} {it}", it.instance_path))
        .collect();
    assert_eq!(errors, [""; 0]);
}

#[tokio::test]
async fn every_described_operation_behaves_as_described() {
    let lab = lab("").await;
    let api = description();
    let token = std::fs::read_to_string(lab.state().join(Manifest::TOKEN_FILE)).unwrap();
    let faults = "/v1/nodes/{node}/faults";
    let commands = "/v1/nodes/{node}/commands/{command}";
    let mut tried = BTreeSet::new();
    for (method, route, path, body, expected) in [
        ("GET", "/health", None, json!(null), 204),
        ("GET", "/v1/openapi.yaml", None, json!(null), 200),
        (
            "POST",
            "/v1/ue",
            None,
            json!({"procedure": "register", "supi": HOME_UE, "at": "visited", "class": "mps"}),
            200,
        ),
        ("POST", "/v1/ue", None, json!({"procedure": "connect", "supi": HOME_UE, "dnn": "ims", "session": 2}), 200),
        ("POST", "/v1/ue", None, json!({"procedure": "register", "supi": "imsi-001019999999999"}), 200),
        ("POST", "/v1/ue", None, json!({"procedure": "register", "supi": "nobody"}), 400),
        ("POST", "/v1/call", None, json!({"as": "home-amf1", "method": "GET", "url": "home-nrf/bootstrapping"}), 200),
        ("PATCH", "/v1/traffic", None, json!({"rate": 0, "roaming": 5, "mix": {"register": 1}}), 200),
        ("GET", "/v1/traffic", None, json!(null), 200),
        (
            "POST",
            faults,
            Some("/v1/nodes/home-udm2/faults"),
            json!({"fault": "delay", "ms": 5, "service": "nudm-sdm"}),
            204,
        ),
        ("POST", faults, Some("/v1/nodes/home-smf2/faults"), json!({"fault": "stop", "abrupt": true}), 204),
        ("POST", faults, Some("/v1/nodes/nobody/faults"), json!({"fault": "clear"}), 404),
        ("POST", commands, Some("/v1/nodes/home-udm1/commands/context"), json!({"supi": HOME_UE}), 200),
        ("POST", commands, Some("/v1/nodes/home-smf2/commands/context"), json!({"supi": HOME_UE}), 503),
        ("GET", "/v1/flows", Some("/v1/flows?after=0&limit=500&newest=true&fresh=true"), json!(null), 200),
        ("GET", "/v1/flows", Some("/v1/flows?after=soon"), json!(null), 400),
        ("GET", "/v1/status", None, json!(null), 200),
    ] {
        let path = path.unwrap_or(route);
        let operation = &api["paths"][route][method.to_lowercase()];
        tried.insert(operation["operationId"].as_str().unwrap());
        let is_open = operation["security"] == json!([]);
        assert_eq!(send(&lab, "wrong", method, path, &body).await.0, if is_open { expected } else { 401 }, "{path}");
        let (status, answer) = send(&lab, &token, method, path, &body).await;
        assert_eq!(status, expected, "{method} {path}: {answer:?}");
        if status < 400 && !body.is_null() {
            conforms(&api, &operation["requestBody"], &body);
        }
        let response = &operation["responses"][if status < 400 { status.to_string() } else { "default".to_owned() }];
        match (route, status) {
            ("/v1/openapi.yaml", _) => assert_eq!(answer, DESCRIPTION),
            (_, 204) => assert!(response.is_object() && answer.is_empty()),
            _ => conforms(&api, response, &serde_json::from_slice(&answer).unwrap()),
        }
    }
    let operations = api["paths"].as_object().unwrap().values().flat_map(|path| path.as_object().unwrap().values());
    assert_eq!(tried, operations.map(|operation| operation["operationId"].as_str().unwrap()).collect());
}

#[test]
fn the_description_has_every_attribute_of_a_request() {
    let api = description();
    let names = |schema: &Value| -> BTreeSet<String> {
        let variants = schema["oneOf"].as_array().map_or(std::slice::from_ref(schema), Vec::as_slice);
        variants.iter().flat_map(|variant| variant["properties"].as_object().unwrap().keys().cloned()).collect()
    };
    for (name, schema) in [
        ("UeRequest", schemars::schema_for!(UeRequest)),
        ("CallRequest", schemars::schema_for!(CallRequest)),
        ("TrafficChange", schemars::schema_for!(TrafficChange)),
        ("Fault", schemars::schema_for!(sbilab::Fault)),
    ] {
        assert_eq!(names(&api["components"]["schemas"][name]), names(schema.as_value()), "{name}");
    }
}

#[tokio::test]
async fn a_follower_gets_each_hop_of_a_procedure_once_with_both_views() {
    let lab = lab("").await;
    let outcome = succeed(&lab, request(Register, HOME_UE).at("visited")).await;
    assert!(outcome.hops.iter().all(|hop| hop.seen_by == SeenBy::Both));
    let mut query = FlowQuery::default();
    let mut followed = Vec::new();
    query.limit = Some(7);
    loop {
        let page = lab.client().flows(&query).await.unwrap();
        if page.hops.is_empty() {
            break;
        }
        query.after = Some(page.next);
        followed.extend(page.hops.into_iter().filter(|hop| hop.trace == outcome.trace).map(|hop| hop.id));
    }
    let distinct: HashSet<_> = followed.iter().collect();
    assert!(distinct.len() == followed.len() && outcome.hops.iter().all(|hop| distinct.contains(&hop.id)));
}

#[tokio::test]
async fn a_dropped_lab_leaves_no_folder_and_no_listener() {
    let lab = lab("plmns: {visited: off}").await;
    let state = lab.state().to_owned();
    let client = lab.client().clone();
    let host = lab.host("home-nrf").unwrap().clone();
    drop(lab);
    assert!(!state.exists() && host.node().is_none());
    for _ in 0..1_000 {
        if client.status().await.is_err() {
            return;
        }
    }
    panic!("the control API still answers");
}
