//! The conversation that an Open5GS NF has with its NRF, and what it needs of each answer.

use std::path::Path;

use chrono::{DateTime, TimeDelta, Utc};
use serde_json::{Value, json};

use super::{
    fixtures::{home, id, service},
    rig::{DISCOVERY, INSTANCES, Rig, SUBSCRIPTIONS, Watcher, beat, instance},
};

/// Sends one request as Open5GS does, and checks the answer as Open5GS would.
async fn exchange(nrf: &Rig, method: &str, path: &str, body: &Value) -> Value {
    let content_type = if method == "PATCH" { "application/json-patch+json" } else { "application/json" };
    let content = (!body.is_null()).then(|| (content_type, body.to_string()));
    let answer = nrf.with("user-agent", "UDM").send(method, path, content).await;
    let json = &answer.json;
    let is_sound = match (method, answer.status) {
        ("PUT", 201) => json["heartBeatTimer"].as_u64() > Some(0) && json["plmnList"] == json!([home()]),
        ("POST", 201) => {
            let location = format!("{}{SUBSCRIPTIONS}/{}", nrf.root, json["subscriptionId"].as_str().unwrap());
            let until: DateTime<Utc> = serde_json::from_value(json["validityTime"].clone()).unwrap();
            answer.header("location") == location && until > Utc::now() && json["subscrCond"] == body["subscrCond"]
        }
        ("GET", 200) if path == INSTANCES => json["_links"]["item"].as_array().is_some_and(|items| {
            items.iter().all(|item| item["href"].as_str().unwrap().starts_with(&format!("{}{INSTANCES}/", nrf.root)))
        }),
        ("GET", 200) if path.starts_with(DISCOVERY) => {
            let unwanted = if path.contains("requester-features=20") { "nfServices" } else { "nfServiceList" };
            json["validityPeriod"].as_u64() > Some(0)
                && json["nfInstances"].as_array().unwrap().iter().all(|it| it.get(unwanted).is_none())
        }
        ("GET", 200) => path.ends_with(json["nfInstanceId"].as_str().unwrap()),
        ("PATCH" | "DELETE", 204) => true,
        _ => false,
    };
    assert!(is_sound, "{method} {path}: {} {json}", answer.status);
    answer.json
}

#[tokio::test]
async fn an_nf_in_the_manner_of_open5gs_gets_what_it_needs() {
    let (nrf, watcher) = (Rig::start(|_, _| {}).await, Watcher::start().await);
    let by_scp = json!({ "nfStatusNotificationUri": watcher.uri("/"), "reqNfType": "SCP", "subscrCond": { "serviceName": "nudm-sdm" }, "requesterFeatures": "1" });
    let subscription = exchange(&nrf, "POST", SUBSCRIPTIONS, &by_scp).await;
    let profile = json!({
        "nfInstanceId": id("udm1"),
        "nfType": "UDM",
        "nfStatus": "REGISTERED",
        "ipv4Addresses": ["127.0.0.1"],
        "allowedNfTypes": ["SCP", "AMF"],
        "load": 0,
        "nfServiceList": { "nudm-sdm-1": service("nudm-sdm", json!({ "allowedNfTypes": ["AMF"] })) },
        "nfProfileChangesSupportInd": true,
    });
    let path = instance("udm1");
    exchange(&nrf, "PUT", &path, &profile).await;
    exchange(&nrf, "GET", INSTANCES, &Value::Null).await;
    assert_eq!(exchange(&nrf, "GET", &path, &Value::Null).await["nfServiceList"], profile["nfServiceList"]);
    exchange(&nrf, "PATCH", &path, &beat(Some(3))).await;
    for requester in ["AMF", "SCP"] {
        let search = format!(
            "{DISCOVERY}?requester-features=20&requester-nf-type={requester}&service-names=nudm-sdm&target-nf-type=UDM"
        );
        assert!(
            exchange(&nrf, "GET", &search, &Value::Null).await["nfInstances"][0]["nfServiceList"]["nudm-sdm-1"]
                .is_object()
        );
    }
    let until = (Utc::now() + TimeDelta::hours(1)).format("%Y-%m-%dT%H:%M:%S%.6f+00:00").to_string();
    let renewal = json!([{ "op": "replace", "path": "/validityTime", "value": until }]);
    exchange(&nrf, "PATCH", &format!("{SUBSCRIPTIONS}/{}", subscription["subscriptionId"].as_str().unwrap()), &renewal)
        .await;
    assert!(watcher.told("/", 1).await[0]["nfProfile"]["nfServiceList"]["nudm-sdm-1"].is_object());
    assert_eq!(nrf.host.report().await.findings, []);
}

#[tokio::test]
#[ignore = "needs the recorded Open5GS traffic under SBILAB_SHARED"]
async fn recorded_open5gs_requests_get_answers_of_the_shape_that_it_needs() {
    let shared = std::env::var("SBILAB_SHARED").expect("SBILAB_SHARED names the folder of reference material");
    let watcher = Watcher::start().await;
    for file in ["nf-direct-to-nrf.json", "scp-to-nrf.json", "nf-via-scp.json"] {
        let text = std::fs::read_to_string(Path::new(&shared).join("interop/open5gs").join(file)).unwrap();
        let mut records: Vec<Value> = serde_json::from_str(&text).unwrap();
        records.retain(|record| record["path"].as_str().unwrap().starts_with("/nnrf-"));
        assert!(records.len() > 15, "{file}");

        // The NFs that were registered before the recording began, as its answers show them.
        let is_put = |id: &Value| records.iter().any(|it| it["method"] == "PUT" && it["body"]["nfInstanceId"] == *id);
        let answers = records.iter().map(|record| &record["response"]["body"]);
        let mut known: Vec<_> =
            answers.flat_map(|body| body["nfInstances"].as_array().cloned().unwrap_or(vec![body.clone()])).collect();
        known.retain(|profile| profile["nfType"].is_string() && !is_put(&profile["nfInstanceId"]));
        known.sort_by_key(|profile| profile["nfInstanceId"].to_string());
        known.dedup_by_key(|profile| profile["nfInstanceId"].clone());
        let nrf = Rig::start(|_, nrf| nrf.profiles = known).await;

        let mut our_ids = Vec::<(String, String)>::new();
        for mut record in records {
            let mut path = record["path"].as_str().unwrap().to_owned();
            our_ids.iter().for_each(|(theirs, ours)| path = path.replace(theirs, ours));
            if let Some(uri) = record["body"].get_mut("nfStatusNotificationUri") {
                *uri = watcher.uri("/").into();
            }
            if record["body"][0]["path"] == "/validityTime" {
                record["body"][0]["value"] = json!(Utc::now() + TimeDelta::minutes(1));
            }
            let ours = exchange(&nrf, record["method"].as_str().unwrap(), &path, &record["body"]).await;
            let theirs = &record["response"]["body"];
            if let (Some(theirs), Some(ours)) = (theirs["subscriptionId"].as_str(), ours["subscriptionId"].as_str()) {
                our_ids.push((theirs.to_owned(), ours.to_owned()));
            }
            for profile in theirs["nfInstances"].as_array().into_iter().flatten() {
                let found = ours["nfInstances"].as_array().unwrap();
                assert!(found.iter().any(|it| it["nfInstanceId"] == profile["nfInstanceId"]), "{path}: {ours}");
            }
        }
    }
}
