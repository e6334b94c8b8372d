use std::time::Duration;

use sbi_common::ids::NfType;
use serde_json::{Value, json};

use super::{
    fixtures::{fqdn, home, id, nf, udm},
    rig::{DISCOVERY, INSTANCES, Rig, beat, eventually, instance},
};

#[tokio::test]
async fn a_profile_is_registered_replaced_read_and_deregistered() {
    let nrf = Rig::start(|_, _| {}).await;
    let profile = nf("toaster1", json!({ "heartBeatTimer": 3, "toasterInfo": 2 }));
    let created = nrf.put(&profile).await;
    assert_eq!((created.status, created.header("location")), (201, &*format!("{}{}", nrf.root, instance("toaster1"))));
    assert_eq!(created.json, nf("toaster1", json!({ "heartBeatTimer": 10, "toasterInfo": 2, "plmnList": [home()] })));
    assert_eq!(nrf.put(&profile).await.status, 200);
    assert_eq!(nrf.get(&instance("toaster1")).await.json, created.json);
    assert_eq!(nrf.found("TOASTER", "").await, ["toaster1"]);
    assert_eq!(nrf.delete(&instance("toaster1")).await.status, 204);
    assert_eq!(nrf.get(&instance("toaster1")).await.status, 404);
    assert_eq!(nrf.delete(&instance("toaster1")).await.status, 404);
}

#[tokio::test]
async fn a_patch_takes_effect_whole_or_not_at_all() {
    let nrf = Rig::start(|_, _| {}).await;
    let registered = nrf.register(udm("udm1", json!({}))).await;
    let add = json!({ "op": "add", "path": "/locality", "value": "east" });
    for (second, status) in [
        (json!({ "op": "remove", "path": "/capacity" }), 409),
        (json!({ "op": "test", "path": "/nfType", "value": "SMF" }), 409),
        (json!({ "op": "remove", "path": "/nfServices/0/scheme" }), 400),
        (json!({ "op": "replace", "path": "/nfInstanceId", "value": id("udm2") }), 400),
        (json!({ "op": "replace", "path": "", "value": 7 }), 400),
    ] {
        assert_eq!(nrf.patch(&instance("udm1"), json!([add, second])).await.status, status, "{second}");
        assert_eq!(nrf.get(&instance("udm1")).await.json, registered.json);
    }
    assert_eq!(nrf.patch(&instance("udm1"), json!([add])).await.status, 204);
    assert_eq!(nrf.get(&instance("udm1")).await.json["locality"], "east");
}

#[tokio::test]
async fn concurrent_patches_all_count() {
    let nrf = Rig::start(|_, _| {}).await;
    nrf.register(udm("udm1", json!({ "nsiList": ["first"] }))).await;
    let path = instance("udm1");
    let patches =
        (0..8).map(|at| nrf.patch(&path, json!([{ "op": "add", "path": "/nsiList/-", "value": at.to_string() }])));
    assert!(futures_util::future::join_all(patches).await.iter().all(|answer| answer.status == 204));
    assert_eq!(nrf.get(&path).await.json["nsiList"].as_array().unwrap().len(), 9);
}

#[tokio::test]
async fn entity_tags_guard_changes_and_save_transfers() {
    let nrf = Rig::start(|_, _| {}).await;
    let registered = nrf.register(udm("udm1", json!({}))).await;
    let (path, tag) = (instance("udm1"), registered.header("etag"));
    assert_eq!(nrf.patch(&path, beat(None)).await.header("etag"), tag);
    assert_eq!(nrf.with("if-none-match", tag).get(&path).await.status, 304);

    let search = format!("{DISCOVERY}?target-nf-type=UDM&requester-nf-type=AMF");
    let found = nrf.get(&search).await;
    assert_eq!((found.header("cache-control"), &found.json["validityPeriod"]), ("max-age=30", &json!(30)));
    let cached = nrf.with("if-none-match", found.header("etag"));
    assert_eq!(cached.get(&search).await.status, 304);

    let change = json!([{ "op": "add", "path": "/priority", "value": 1 }]);
    assert_eq!(nrf.with("if-match", tag).patch(&path, change.clone()).await.status, 204);
    assert_eq!(nrf.with("if-match", tag).patch(&path, change).await.status, 412);
    assert_eq!(cached.get(&search).await.status, 200);
}

#[tokio::test]
async fn the_instance_list_is_filtered_and_paged() {
    let nrf = Rig::start(|_, _| {}).await;
    for name in ["udm1", "udm2", "udm3", "smf1"] {
        nrf.register(nf(name, json!({}))).await;
    }
    let list = async |query: &str| nrf.get(&format!("{INSTANCES}?{query}")).await;
    let items = |list: &Value| list["_links"]["item"].as_array().cloned().unwrap_or_default();
    let udms = list("nf-type=UDM").await;
    assert_eq!((udms.header("content-type"), items(&udms.json).len()), ("application/3gppHal+json", 3));
    let last_page = list("nf-type=UDM&page-size=2&page-number=2").await;
    assert_eq!((&items(&last_page.json)[..], &last_page.json["totalItemCount"]), (&items(&udms.json)[2..], &json!(3)));
    assert_eq!(last_page.header("etag"), udms.header("etag"));
    assert_eq!(items(&list("limit=1").await.json).len(), 1);
    assert_eq!(list("nf-type=PCF").await.json["_links"].get("item"), None);
    assert_eq!(list("page-number=1").await.status, 400);
}

#[tokio::test]
async fn bootstrapping_and_options_lead_to_the_services() {
    let nrf = Rig::start(|_, _| {}).await;
    let links = nrf.get("/bootstrapping").await.json["_links"].clone();
    assert_eq!(links["discover"]["href"], format!("{}{DISCOVERY}", nrf.root));
    assert_eq!(links["authorize"]["href"], format!("{}/oauth2/token", nrf.root));
    assert_eq!(nrf.send("OPTIONS", INSTANCES, None).await.json, json!({ "supportedFeatures": "5" }));
    assert_eq!(nrf.delete(DISCOVERY).await.header("allow"), "GET, OPTIONS");
}

#[tokio::test]
async fn a_silent_nf_is_suspended_comes_back_and_is_removed_in_the_end() {
    let nrf = Rig::start(|_, nrf| {
        nrf.heartbeat = Some(Duration::from_secs(1));
        nrf.remove_after_periods = 5;
        nrf.heartbeat_exempt = vec![NfType::AMF];
        nrf.profiles = vec![json!({ "nfType": "PCF", "fqdn": fqdn("pcf1"), "nfInstanceName": "pcf1" })];
    })
    .await;
    nrf.register(nf("amf1", json!({}))).await;
    nrf.register(udm("udm1", json!({}))).await;
    let path = instance("udm1");
    eventually(async || nrf.get(&path).await.json["nfStatus"] == "SUSPENDED").await;
    assert!(nrf.found("UDM", "").await.is_empty());
    assert_eq!(nrf.patch(&path, beat(None)).await.status, 204);
    assert_eq!(nrf.found("UDM", "").await, ["udm1"]);
    eventually(async || nrf.get(&path).await.status == 404).await;
    assert_eq!(nrf.patch(&path, beat(None)).await.status, 404);

    assert_eq!([nrf.found("AMF", "").await, nrf.found("PCF", "").await].concat(), ["amf1", "pcf1"]);
    assert_eq!(nrf.delete(&instance("pcf1")).await.cause(), (403, "MODIFICATION_NOT_ALLOWED"));
}

#[tokio::test]
async fn a_bad_static_profile_stops_the_start_and_says_why() {
    let started = Rig::try_start(|_, nrf| nrf.profiles = vec![json!({ "fqdn": "pcf.example" })]).await;
    assert_eq!(started.err().unwrap().to_string(), "static profile 1: /nfType is missing");
}

#[tokio::test]
async fn an_empty_result_is_explained_in_the_report_and_the_flow_record() {
    let nrf = Rig::start(|_, _| {}).await;
    nrf.register(udm("udm2", json!({ "allowedNfTypes": ["SMF"] }))).await;
    assert!(nrf.found("UDM", "colour=red").await.is_empty());

    let (report, why) = (nrf.host.report().await, format!("{}: allowedNfTypes lacks AMF", fqdn("udm2")));
    assert_eq!(report.registry.unwrap().discoveries[0].left_out, [why.as_str()]);
    assert_eq!(report.findings[0].what, "sent the discovery parameter colour, which was ignored");
    let hops = nrf.host.flows(0, 100).hops;
    assert!(hops.iter().flat_map(|hop| &hop.decisions).any(|it| it.text == format!("left out {why}")), "{hops:?}");
}

#[tokio::test]
async fn a_departure_is_a_finding_and_a_strict_nrf_refuses_it() {
    for (strict, statuses) in [(false, [201, 204, 200]), (true, [400, 400, 400])] {
        let nrf = Rig::start(|node, _| node.strict = strict).await;
        nrf.register(udm("udm1", json!({}))).await;
        let answers = [
            nrf.put(&udm("udm2", json!({ "priority": null }))).await,
            nrf.patch(&instance("udm1"), beat(Some(5))).await,
            nrf.discover("UDM", r#"snssais={"sst":1}"#).await,
        ];
        assert_eq!(answers.map(|answer| answer.status), statuses);
        assert_eq!(nrf.host.report().await.findings.len(), 3);
    }
}

#[tokio::test]
async fn a_full_registry_refuses_newcomers_only() {
    let nrf = Rig::start(|_, nrf| nrf.max_profiles = 1).await;
    nrf.register(udm("udm1", json!({}))).await;
    assert_eq!(nrf.put(&udm("udm2", json!({}))).await.cause(), (500, "INSUFFICIENT_RESOURCES"));
    assert_eq!(nrf.put(&udm("udm1", json!({ "priority": 1 }))).await.status, 200);
}
