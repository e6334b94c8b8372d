//! The UE procedures and their refusals, judged by what the far NF stored.

use std::collections::BTreeSet;

use futures_util::future::join_all;
use sbi_common::admin::Fault;
use sbilab::{
    Hop, Lab,
    api::{CallOutcome, CallRequest, Status},
    openapi::OpenApi,
};
use sbilab_nfs::{
    udm::SUBSCRIBER_COMMAND,
    ue::{Class, Procedure::*, Route},
};
use serde_json::{Value, json};

use crate::{
    support::{ladder, needed},
    ue::{Ue, lab},
};

fn length(value: &Value) -> usize {
    value.as_array().map(Vec::len).or(value.as_object().map(|map| map.len())).unwrap()
}

fn body(outcome: &CallOutcome) -> Value {
    serde_json::from_slice(&outcome.response.body).unwrap()
}

fn reject(status: u16) -> Fault {
    Fault::Reject { percent: 100, status: Some(status), cause: None, service: None }
}

/// Members take turns, so each step relies on what the other stored.
pub(crate) async fn live_on_each_route(lab: &Lab) {
    let cases = [
        (1, "home", "internet", Route::NonRoaming, "home"),
        (2, "visited", "internet", Route::LocalBreakout, "visited"),
        (3, "visited", "ims", Route::HomeRouted, "home"),
    ];
    for (number, at, dnn, route, anchor) in cases {
        let ue = Ue::new(lab, number);
        let [amf1, amf2, smf] = ["amf1", "amf2", "smf1"].map(|node| format!("{at}-{node}"));
        let anchor_smf = format!("{anchor}-smf1");
        let mcc = |plmn| if plmn == "home" { "001" } else { "999" };

        ue.does(&amf1, ue.to(Register)).await;
        let record = ue.at("home-udm1").await;
        assert_eq!(record["amf"]["registration"]["guami"]["plmnId"]["mcc"], mcc(at));
        assert_eq!(length(&record["sdm_subscriptions"]), 1);

        let session = ue.connects(&amf2, dnn).await;
        assert_eq!((session.id, session.route, session.ambr_mbps), (1, route, 100));
        for node in [&smf, &anchor_smf] {
            assert_eq!(ue.at(node).await[0]["grant"]["address"], session.address.to_string());
        }
        let record = ue.at("home-udm1").await;
        assert_eq!(
            (&record["smfs"]["1"]["dnn"], &record["smfs"]["1"]["plmnId"]["mcc"]),
            (&json!(dnn), &json!(mcc(anchor)))
        );
        assert_eq!(length(&record["sdm_subscriptions"]), 2);

        let mut modify = ue.to(Modify);
        modify.five_qi = Some(7);
        assert_eq!(ue.does(&amf1, modify).await.session.unwrap().five_qi, 7);
        assert_eq!(ue.at(&anchor_smf).await[0]["grant"]["five_qi"], 7);

        let trace = ue.does(&amf2, ue.to(Release)).await.trace;
        let is_status =
            |hop: &Hop| hop.trace == trace && hop.path().contains("/callbacks/ues/") && hop.status == Some(204);
        lab.wait_for_hop(is_status).await.unwrap();
        assert_eq!([ue.at(&smf).await, ue.at(&anchor_smf).await], [Value::Null, Value::Null]);
        let record = ue.at("home-udm1").await;
        assert_eq!((length(&record["smfs"]), length(&record["sdm_subscriptions"])), (0, 1));

        ue.connects(&amf1, dnn).await;
        ue.does(&amf2, ue.to(Deregister)).await;
        ue.has_left_nothing().await;
    }
}

async fn live_in_model(model: char) {
    let lab = lab(&format!("model: {model}\nstrict: true")).await;
    live_on_each_route(&lab).await;
    move_and_come_back(&lab).await;
    change_a_subscription(&lab).await;
    let hops = lab.flows().await.unwrap();
    let failed = Vec::from_iter(hops.iter().filter(|hop| hop.supi.is_some() && hop.failed()).cloned());
    assert!(failed.is_empty(), "{}", ladder(&failed));
    let is_indirect = hops.iter().any(|hop| hop.from == "home-amf1" && hop.to == "home-scp" && hop.supi.is_some());
    assert_eq!(is_indirect, model >= 'C');
}

#[tokio::test]
async fn every_procedure_works_in_model_a() {
    live_in_model('A').await;
}

#[tokio::test]
async fn every_procedure_works_in_model_b() {
    live_in_model('B').await;
}

#[tokio::test]
async fn every_procedure_works_in_model_c() {
    live_in_model('C').await;
}

#[tokio::test]
async fn every_procedure_works_in_model_d() {
    live_in_model('D').await;
}

async fn move_and_come_back(lab: &Lab) {
    let ue = Ue::new(lab, 4);
    ue.does("home-amf1", ue.to(Register)).await;
    ue.connects("home-amf1", "internet").await;

    ue.does("visited-amf1", ue.to(Register)).await;
    ue.until("home-amf1", Value::is_null).await;
    assert_eq!(ue.at("home-smf1").await, Value::Null);
    let record = ue.until("home-udm1", |record| record["notices"].is_null()).await;
    assert_eq!((length(&record["smfs"]), length(&record["sdm_subscriptions"])), (0, 1));

    ue.connects("visited-amf1", "ims").await;
    ue.does("home-amf2", ue.to(Register)).await;
    ue.until("visited-amf1", Value::is_null).await;
    ue.does("home-amf1", ue.to(Deregister)).await;
    ue.has_left_nothing().await;
}

async fn change_a_subscription(lab: &Lab) {
    let ue = Ue::new(lab, 5);
    ue.does("visited-amf1", ue.to(Register)).await;
    ue.connects("visited-amf1", "internet").await;
    ue.connects("visited-amf1", "ims").await;

    assert_eq!(ue.gets(json!({ "ambr-mbps": 50 })).await, 3, "the AMF, the visited SMF and the H-SMF");
    let context = ue.at("visited-amf2").await;
    for pointer in ["/profile/ambr_mbps", "/sessions/1/grant/ambr_mbps", "/sessions/2/grant/ambr_mbps"] {
        assert_eq!(context.pointer(pointer), Some(&json!(50)), "{pointer}");
    }
    assert_eq!(ue.gets(json!({ "ambr-mbps": 50 })).await, 0);

    ue.gets(json!({ "dnns": [{ "name": "internet" }] })).await;
    let context = ue.until("visited-amf2", |context| length(&context["sessions"]) == 1).await;
    assert_eq!(context["sessions"]["1"]["dnn"], "internet");
    assert_eq!((ue.at("home-smf1").await, length(&ue.at("visited-smf1").await)), (Value::Null, 1));

    assert_eq!(ue.gets(json!({ "roaming": false })).await, 1);
    assert_eq!(ue.at("visited-amf1").await, Value::Null);
    lab.command("home-udm2", SUBSCRIBER_COMMAND, json!({ "supi": ue.supi, "reset": true })).await.unwrap();
    ue.has_left_nothing().await;
}

async fn be_refused(lab: &Lab) {
    for (number, status, cause) in
        [(9_999_999, 404, "USER_NOT_FOUND"), (91, 403, "ROAMING_NOT_ALLOWED"), (94, 403, "UNKNOWN_5GS_SUBSCRIPTION")]
    {
        let ue = Ue::new(lab, number);
        let hops = ue.is_refused("visited-amf1", ue.to(Register), status, cause).await;
        assert!(
            hops.iter().any(|hop| hop.to.starts_with("home-udm") && hop.status == Some(status)),
            "{}",
            ladder(&hops)
        );
        ue.has_left_nothing().await;
    }
    let stranger = Ue { lab, supi: "imsi-310260000000001".into() };
    assert!(stranger.is_refused("home-amf1", stranger.to(Register), 403, "ROAMING_NOT_ALLOWED").await.is_empty());

    let ue = Ue::new(lab, 92);
    ue.is_refused("home-amf1", ue.to(Connect), 404, "CONTEXT_NOT_FOUND").await;
    ue.does("home-amf1", ue.to(Register)).await;
    let hops = ue.is_refused("home-amf1", ue.to(Connect).dnn("ims"), 403, "DNN_DENIED").await;
    let not_subscribed = [0xc3, 33];
    assert!(hops[0].response.body.windows(2).any(|octets| octets == not_subscribed), "no 5GSM reject");
    ue.is_refused("home-amf1", ue.to(Connect).dnn("nowhere"), 403, "DNN_DENIED").await;
    ue.is_refused("home-amf1", ue.to(Connect).dnn("no where"), 400, "MANDATORY_IE_INCORRECT").await;
    ue.is_refused("home-amf1", ue.to(Connect).session(16), 400, "MANDATORY_IE_INCORRECT").await;
    let mut other_slice = ue.to(Connect);
    other_slice.slice = Some(2.into());
    ue.is_refused("home-amf1", other_slice, 403, "SNSSAI_DENIED").await;
    ue.is_refused("home-amf1", ue.to(Release), 404, "CONTEXT_NOT_FOUND").await;
    assert_eq!((ue.at("home-smf1").await, length(&ue.at("home-udm1").await["smfs"])), (Value::Null, 0));

    let ue = Ue::new(lab, 6);
    ue.does("visited-amf1", ue.to(Register)).await;
    ue.connects("visited-amf1", "ims").await;
    let mut voice = ue.to(Modify);
    voice.five_qi = Some(1);
    ue.is_refused("visited-amf1", voice, 403, "N1_SM_ERROR").await;
    assert_eq!(ue.at("home-smf1").await[0]["grant"]["five_qi"], 5);
}

#[tokio::test]
async fn each_refusal_has_its_specified_status_and_cause_and_stores_nothing() {
    be_refused(&lab("").await).await;
}

/// Leaves the home SMFs and UDMs faulty.
async fn meet_overloaded_peers(lab: &Lab) {
    let local = Ue::new(lab, 7);
    let roamer = Ue::new(lab, 8);
    local.does("home-amf1", local.to(Register)).await;
    roamer.does("visited-amf1", roamer.to(Register)).await;
    roamer.connects("visited-amf1", "ims").await;
    for udm in ["home-udm1", "home-udm2"] {
        lab.fault(udm, reject(503)).await.unwrap();
    }
    local.is_refused("home-amf1", local.to(Connect), 502, "INBOUND_SERVER_ERROR").await;

    for smf in ["home-smf1", "home-smf2"] {
        lab.fault(smf, reject(503)).await.unwrap();
    }
    let outcome = roamer.tries("visited-amf1", roamer.to(Modify)).await;
    let hops = lab.trace(&outcome.trace).await.unwrap();
    let answers = Vec::from_iter(hops.iter().filter(|hop| hop.to.starts_with("visited-smf")));
    assert_eq!((outcome.status, answers.len()), (Some(503), 1), "{}", ladder(&hops));
    assert!(String::from_utf8_lossy(&answers[0].response.body).contains(r#""remoteError":true"#));

    // A V-SMF has answered a create before it asks the H-SMF, so it reports that failure afterwards.
    let hops = roamer.is_refused("visited-amf1", roamer.to(Connect).dnn("ims"), 504, "NETWORK_FAILURE").await;
    let is_remote = |hop: &Hop| hop.request.json().is_some_and(|body| body["statusInfo"]["remoteError"] == true);
    lab.wait_for_hop(|hop| hop.trace == hops[0].trace && is_remote(hop)).await.unwrap();
    assert_eq!(length(&roamer.at("visited-amf1").await["sessions"]), 1);
}

#[tokio::test]
async fn an_smf_turns_the_udms_503_into_502_but_relays_the_h_smfs() {
    meet_overloaded_peers(&lab("").await).await;
}

#[tokio::test]
async fn repeating_a_command_at_another_member_changes_nothing() {
    let lab = lab("").await;
    let ue = Ue::new(&lab, 1);
    for amf in ["visited-amf1", "visited-amf2", "visited-amf2"] {
        ue.does(amf, ue.to(Register)).await;
    }
    let mut addresses = BTreeSet::new();
    for amf in ["visited-amf1", "visited-amf2"].repeat(3) {
        addresses.insert(ue.does(amf, ue.to(Connect).dnn("ims").session(5)).await.session.unwrap().address);
    }
    let record = ue.at("home-udm1").await;
    assert_eq!((addresses.len(), length(&record["smfs"]), length(&record["sdm_subscriptions"])), (1, 1, 2));
    for command in [ue.to(Release).session(5), ue.to(Release).session(5), ue.to(Deregister), ue.to(Deregister)] {
        ue.does("visited-amf1", command).await;
    }
    ue.has_left_nothing().await;
}

#[tokio::test]
async fn a_late_deregistration_notification_spares_a_newer_registration() {
    let lab = lab("").await;
    let ue = Ue::new(&lab, 1);
    ue.does("home-amf1", ue.to(Register)).await;
    let old = ue.at("home-udm1").await["amf"]["registration"]["deregCallbackUri"].as_str().unwrap().to_owned();
    ue.does("home-amf2", ue.to(Register)).await;
    let late =
        CallRequest::new("home-udm1", "POST", old).header("3gpp-Sbi-Callback", "Nudm_UECM_DeregistrationNotification");
    assert_eq!(
        lab.call(late.body(json!({ "deregReason": "UE_INITIAL_REGISTRATION" }))).await.unwrap().status,
        Some(204)
    );
    assert!(ue.at("home-amf1").await.is_object());
}

#[tokio::test]
async fn a_withdrawal_that_overtakes_a_registration_or_meets_a_refusal_still_ends_it() {
    let lab = lab("model: B").await;
    let ue = Ue::new(&lab, 12);
    for udm in ["home-udm1", "home-udm2"] {
        lab.fault(udm, Fault::Delay { ms: 500, service: Some("nudm-sdm".into()) }).await.unwrap();
    }
    let withdraw = async {
        ue.until("home-udm1", |record| !record["amf"].is_null()).await;
        ue.gets(json!({ "roaming": false })).await
    };
    tokio::join!(ue.tries("visited-amf1", ue.to(Register)), withdraw);
    assert_eq!(ue.at("visited-amf1").await, Value::Null);

    ue.does("home-amf1", ue.to(Register)).await;
    let amfs = ["home-amf1", "home-amf2"];
    join_all(amfs.map(async |amf| lab.fault(amf, reject(500)).await.unwrap())).await;
    let errors = |status: &Status| status.node("home-amf1").unwrap().errors;
    let before = errors(&lab.status().await.unwrap());
    let mend = async {
        lab.wait_for(|status| errors(status) > before).await.unwrap();
        join_all(amfs.map(async |amf| lab.fault(amf, Fault::Clear).await.unwrap())).await;
    };
    tokio::join!(ue.gets(json!({ "enabled": false })), mend);
    assert_eq!(ue.at("home-amf1").await, Value::Null);
}

#[tokio::test]
async fn an_sdm_subscription_ends_when_its_consumer_no_longer_has_the_context() {
    let lab = lab("").await;
    let ue = Ue::new(&lab, 1);
    let amf = lab.host("home-amf1").unwrap();
    let path = format!("/nudm-sdm/v2/{}", ue.supi);
    let subscribe = CallRequest::new("home-amf1", "POST", format!("{path}/sdm-subscriptions")).body(json!({
        "nfInstanceId": amf.config().instance_id,
        "callbackReference": format!("{}/callbacks/ues/{}/data-change", amf.api_root(), ue.supi),
        "monitoredResourceUris": [format!("{path}/am-data")],
    }));
    assert_eq!(lab.call(subscribe).await.unwrap().status, Some(201));
    let change = json!({ "supi": ue.supi, "set": { "mps": true } });
    let outcome = lab.command("home-udm1", SUBSCRIBER_COMMAND, change).await.unwrap();
    assert!(outcome["failures"][0].as_str().unwrap().starts_with("400 RESOURCE_CONTEXT_NOT_FOUND"), "{outcome}");
    assert_eq!(ue.at("home-udm2").await["sdm_subscriptions"], json!([]));
}

#[tokio::test]
async fn members_share_one_address_pool_to_its_last_address() {
    let lab = lab("nodes: {home-smf*: {pool: 10.9.0.0/28}}").await;
    let ues = Vec::from_iter((1..=15).map(|number| Ue::new(&lab, number)));
    join_all(ues.iter().map(|ue| ue.does("home-amf1", ue.to(Register)))).await;
    let sessions = join_all(ues[..14].iter().map(|ue| ue.connects("home-amf1", "internet"))).await;
    let addresses = BTreeSet::from_iter(sessions.iter().map(|session| session.address.octets()));
    assert_eq!(addresses, (1..=14).map(|host| [10, 9, 0, host]).collect());

    let last = &ues[14];
    last.is_refused("home-amf1", last.to(Connect), 500, "INSUFFICIENT_RESOURCES_SLICE_DNN").await;
    assert_eq!(length(&last.at("home-udm1").await["smfs"]), 0);
    ues[3].does("home-amf2", ues[3].to(Release)).await;
    assert_eq!(last.connects("home-amf1", "internet").await.address, sessions[3].address);
}

async fn use_priority(lab: &Lab) {
    let priorities = async |ue: &Ue<'_>, command| {
        let hops = lab.trace(&ue.does("visited-amf1", command).await.trace).await.unwrap();
        let is_nfs = |hop: &&Hop| ["amf", "smf"].iter().any(|nf| hop.from.contains(nf)) && !hop.to.ends_with("nrf");
        let is_ues = |hop: &&Hop| ["/nudm-", "/nsmf-"].iter().any(|api| hop.path().starts_with(api));
        // A UE that waits long for its accept asks again.
        let mut seen = BTreeSet::new();
        let is_first = |hop: &&Hop| seen.insert((hop.method.clone(), hop.path().to_owned()));
        Vec::from_iter(hops.iter().filter(is_nfs).filter(is_ues).filter(is_first).map(|hop| hop.priority.get()))
    };
    let normal = Ue::new(lab, 9);
    let barred = Ue::new(lab, 91);
    let mps = Ue::new(lab, 93);
    assert_eq!(priorities(&normal, normal.to(Register)).await, [26, 24, 22]);
    assert_eq!(priorities(&normal, normal.to(Connect)).await, [26, 25, 25, 22, 21]);
    assert_eq!(priorities(&normal, normal.to(Release)).await, [20, 20, 20]);

    assert_eq!(priorities(&barred, barred.to(Register).class(Class::Emergency)).await, [11, 10, 9]);
    assert_eq!(priorities(&barred, barred.to(Connect)).await, [11, 9]);
    assert_eq!(length(&barred.at("home-udm1").await["smfs"]), 0, "a roamer's emergency session is not registered");
    for dnn in ["internet", "ims"] {
        barred.is_refused("visited-amf1", barred.to(Connect).dnn(dnn), 403, "SUBSCRIPTION_DENIED").await;
    }
    barred.does("visited-amf1", barred.to(Deregister)).await;

    assert_eq!(priorities(&mps, mps.to(Register)).await, [26, 24, 3], "MPS from when the subscription is read");
    assert_eq!(priorities(&mps, mps.to(Connect).dnn("ims")).await, [5, 4, 3, 3, 3, 3]);
}

#[tokio::test]
async fn priorities_follow_the_ues_class_and_the_step() {
    use_priority(&lab("").await).await;
}

async fn call_the_udm(lab: &Lab) {
    let ue = Ue::new(lab, 10);
    let call = async |request| lab.call(request).await.unwrap();
    let at = |udm: &str, method: &str, path: &str| {
        CallRequest::new("home-amf1", method, format!("{udm}/nudm-sdm/v2/{}/{path}", ue.supi))
    };

    let first = call(at("home-udm1", "GET", "am-data?supported-features=ff")).await;
    assert_eq!(
        (&body(&first)["supportedFeatures"], first.response.header("cache-control")),
        (&json!("2"), Some("max-age=300"))
    );
    let again = at("home-udm2", "GET", "am-data?supported-features=ff")
        .header("If-None-Match", first.response.header("etag").unwrap());
    assert_eq!(call(again.clone()).await.status, Some(304));
    ue.gets(json!({ "mps": true })).await;
    assert_eq!(body(&call(again).await)["mpsPriority"], true);
    for path in ["nssai", "smf-select-data", "sm-data", "ue-context-in-smf-data"] {
        assert_eq!(call(at("home-udm1", "GET", path)).await.status, Some(200), "{path}");
    }
    assert_eq!(body(&call(at("home-udm1", "GET", "sm-data?dnn=other")).await)["cause"], "DATA_NOT_FOUND");

    let subscribe = |udm, features: &str, resource: &str| {
        at(udm, "POST", "sdm-subscriptions").body(json!({
            "nfInstanceId": "6f1f6f0e-0000-4000-8000-000000000001",
            "callbackReference": format!("{}/unused", lab.host("home-amf1").unwrap().api_root()),
            "monitoredResourceUris": [format!("/nudm-sdm/v2/{}/{resource}", ue.supi)],
            "immediateReport": true,
            "supportedFeatures": features,
        }))
    };
    assert_eq!(body(&call(subscribe("home-udm1", "2", "sms-data")).await)["cause"], "UNSUPPORTED_RESOURCE_URI");
    let without = body(&call(subscribe("home-udm1", "1", "am-data")).await);
    assert!(
        without["report"].is_null() && without["supportedFeatures"] == "0" && without["expires"].is_string(),
        "{without}"
    );
    let with = body(&call(subscribe("home-udm2", "3", "am-data")).await);
    assert_eq!(
        (&with["report"]["amData"]["mpsPriority"], &with["subscriptionId"]),
        (&json!(true), &without["subscriptionId"])
    );

    let path = format!("sdm-subscriptions/{}", with["subscriptionId"].as_str().unwrap());
    let expire = at("home-udm1", "PATCH", &path).header("Content-Type", "application/merge-patch+json");
    assert_eq!(call(expire.body(json!({ "expires": "2020-01-01T00:00:00Z" }))).await.status, Some(200));
    assert_eq!(body(&call(at("home-udm2", "DELETE", &path)).await)["cause"], "SUBSCRIPTION_NOT_FOUND");

    ue.does("home-amf1", ue.to(Register)).await;
    ue.connects("home-amf1", "ims").await;
    let uecm = |method: &str, path: &str| {
        CallRequest::new("home-amf1", method, format!("/nudm-uecm/v1/{}/registrations/{path}", ue.supi))
    };
    assert_eq!(body(&call(uecm("GET", "smf-registrations")).await)["smfRegistrationList"][0]["dnn"], "ims");
    assert_eq!(
        call(uecm("DELETE", "smf-registrations/1?smf-set-id=set9.smfset.5gc.mnc001.mcc001")).await.status,
        Some(422)
    );
    let purge = json!({ "guami": { "plmnId": { "mcc": "001", "mnc": "01" }, "amfId": "ffffff" }, "purgeFlag": true });
    let purge = uecm("PATCH", "amf-3gpp-access").header("Content-Type", "application/merge-patch+json").body(purge);
    assert_eq!(body(&call(purge).await)["cause"], "INVALID_GUAMI");
    assert_eq!(body(&call(uecm("GET", "amf-3gpp-access")).await)["ratType"], "NR");
}

#[tokio::test]
async fn the_udm_caches_negotiates_and_guards_for_any_consumer() {
    call_the_udm(&lab("").await).await;
}

/// Leaves `home-amf1` stopped.
async fn remove_an_amf(lab: &Lab) {
    let ue = Ue::new(lab, 11);
    ue.does("home-amf1", ue.to(Register)).await;
    lab.fault("home-smf2", Fault::Stop { abrupt: false }).await.unwrap();
    ue.connects("home-amf1", "internet").await;
    lab.wait_for_hop(|hop| hop.to == "home-amf1" && hop.path().ends_with("/subscriptions") && hop.status == Some(201))
        .await
        .unwrap();

    lab.fault("home-amf1", Fault::Stop { abrupt: false }).await.unwrap();
    let told = lab.wait_for_hop(|hop| hop.to == "home-smf1" && hop.path().ends_with("/amf-status")).await.unwrap();
    let info = &serde_json::from_slice::<Value>(&told.request.body).unwrap()["amfStatusInfoList"][0];
    assert_eq!(info["statusChange"], "AMF_UNAVAILABLE");
    assert_eq!(info["targetAmfRemoval"], "amf2.5gc.mnc001.mcc001.3gppnetwork.org");

    ue.gets(json!({ "ambr-mbps": 20 })).await;
    assert_eq!(ue.at("home-amf2").await["sessions"]["1"]["grant"]["ambr_mbps"], 20);
    let is_transfer =
        |hop: &&Hop| hop.from == "home-smf1" && hop.path().ends_with("n1-n2-messages") && hop.start_us > told.start_us;
    let statuses = Vec::from_iter(lab.flows().await.unwrap().iter().filter(is_transfer).map(|hop| hop.status));
    assert_eq!(statuses, [Some(200)], "straight to the backup");
}

#[tokio::test]
async fn an_amf_that_stops_gracefully_names_its_backup_and_the_smf_uses_it() {
    remove_an_amf(&lab("").await).await;
}

#[tokio::test]
#[ignore = "needs 3GPP's OpenAPI files at SBILAB_OPENAPI"]
async fn every_message_of_these_tests_fits_3gpps_schemas() {
    let api = OpenApi::open(&needed("SBILAB_OPENAPI")).unwrap();
    let lab = lab("").await;
    live_on_each_route(&lab).await;
    move_and_come_back(&lab).await;
    change_a_subscription(&lab).await;
    be_refused(&lab).await;
    use_priority(&lab).await;
    call_the_udm(&lab).await;
    remove_an_amf(&lab).await;
    lab.fault("home-amf1", Fault::Start).await.unwrap();
    lab.fault("home-smf2", Fault::Start).await.unwrap();
    meet_overloaded_peers(&lab).await;

    let is_nf = |node: &str| ["amf", "smf", "udm"].iter().any(|nf| node.contains(nf));
    let mut operations = BTreeSet::new();
    let mut faults = BTreeSet::new();
    for hop in lab.flows().await.unwrap().iter().filter(|hop| is_nf(&hop.to) && !hop.path().contains("nrf")) {
        let verdict = api.check(hop);
        let found = verdict.violations.iter().map(|violation| &violation.what).chain(&verdict.unchecked);
        faults.extend(found.map(|what| format!("{} {} {:?}: {what}", hop.method, hop.path(), hop.status)));
        operations.extend(verdict.operation);
    }
    assert!(faults.is_empty(), "{faults:#?}");
    assert!(operations.len() >= 28, "{operations:#?}");
}
