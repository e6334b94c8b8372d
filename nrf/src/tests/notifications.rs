use std::time::Duration;

use chrono::{TimeDelta, Utc};
use serde_json::json;

use super::{
    fixtures::{id, nf, udm},
    rig::{Rig, SUBSCRIPTIONS, Watcher, beat, eventually, instance},
};

#[tokio::test]
async fn changes_arrive_in_order_whatever_other_subscribers_do() {
    let (nrf, watcher) = (Rig::start(|_, _| {}).await, Watcher::start().await);
    for path in ["/stuck", "/refusing", "/"] {
        nrf.subscribe(&watcher, path, json!({ "subscrCond": { "nfType": "UDM" } })).await;
    }
    nrf.register(nf("smf1", json!({}))).await;
    nrf.register(udm("udm1", json!({ "vendorSpecific-000001": { "a": [] } }))).await;
    for priority in 0..20 {
        nrf.put(&udm("udm1", json!({ "priority": priority }))).await;
    }
    nrf.delete(&instance("udm1")).await;

    let told = watcher.told("/", 22).await;
    assert_eq!(
        [&told[0]["event"], &told[1]["event"], &told[21]["event"]],
        ["NF_REGISTERED", "NF_PROFILE_CHANGED", "NF_DEREGISTERED"]
    );
    assert_eq!(told[0]["nfProfile"]["vendorSpecific-000001"], json!({ "a": [] }));
    assert_eq!(told[21]["nfInstanceUri"], format!("{}{}", nrf.root, instance("udm1")));
    assert!(told[1..21].iter().zip(0..).all(|(data, priority)| data["nfProfile"]["priority"] == priority), "{told:?}");
    // A refusal is not tried again and holds nothing up; the stuck one has not got past its first.
    assert_eq!(watcher.told("/refusing", 22).await.len(), 22);
    assert!(watcher.told("/stuck", 1).await.iter().all(|data| data["event"] == "NF_REGISTERED"));
}

#[tokio::test]
async fn a_notification_that_fails_for_a_moment_is_sent_again() {
    let (nrf, watcher) = (Rig::start(|_, _| {}).await, Watcher::start().await);
    nrf.subscribe(&watcher, "/flaky", json!({})).await;
    nrf.register(udm("udm1", json!({}))).await;
    eventually(async || nrf.host.report().await.registry.unwrap().subscriptions[0].delivered == 1).await;
    assert_eq!(watcher.told("/flaky", 2).await.len(), 2);
}

#[tokio::test]
async fn suspension_is_notified_and_a_change_of_load_is_not() {
    let nrf = Rig::start(|_, nrf| nrf.heartbeat = Some(Duration::from_secs(2))).await;
    let watcher = Watcher::start().await;
    nrf.subscribe(&watcher, "/", json!({})).await;
    nrf.register(udm("udm1", json!({ "load": 0 }))).await;
    assert_eq!(nrf.patch(&instance("udm1"), beat(Some(80))).await.status, 204);
    assert_eq!(nrf.discover("UDM", "").await.json["nfInstances"][0]["load"], 80);
    let second = &watcher.told("/", 2).await[1];
    assert_eq!([&second["event"], &second["nfProfile"]["nfStatus"]], ["NF_PROFILE_CHANGED", "SUSPENDED"]);
}

#[tokio::test]
async fn a_subscription_is_renewed_within_bounds_and_expires() {
    let (nrf, watcher) = (Rig::start(|_, _| {}).await, Watcher::start().await);
    let path = nrf.subscribe(&watcher, "/", json!({})).await;
    let renew = async |seconds| {
        let until = Utc::now() + TimeDelta::seconds(seconds);
        nrf.patch(&path, json!([{ "op": "replace", "path": "/validityTime", "value": until }])).await
    };
    assert_eq!(renew(60).await.status, 204);
    let cut = renew(1_000_000).await;
    let until: chrono::DateTime<Utc> = serde_json::from_value(cut.json["validityTime"].clone()).unwrap();
    assert!(cut.status == 200 && until <= Utc::now() + TimeDelta::days(1));
    let redirect = json!([{ "op": "replace", "path": "/nfStatusNotificationUri", "value": watcher.uri("/other") }]);
    assert_eq!(nrf.patch(&path, redirect).await.cause(), (403, "MODIFICATION_NOT_ALLOWED"));
    assert_eq!(renew(2).await.status, 204);
    eventually(async || nrf.host.report().await.counts["subscriptions"] == 0).await;
    assert_eq!(renew(60).await.cause(), (404, "SUBSCRIPTION_NOT_FOUND"));
}

#[tokio::test]
async fn a_subscription_ends_when_it_is_deleted_or_made_again() {
    let (nrf, watcher) = (Rig::start(|_, _| {}).await, Watcher::start().await);
    let by_amf = |nf_type| json!({ "reqNfInstanceId": id("amf1"), "subscrCond": { "nfType": nf_type } });
    let first = nrf.subscribe(&watcher, "/", by_amf("UDM")).await;
    let other = nrf.subscribe(&watcher, "/", by_amf("SMF")).await;
    nrf.subscribe(&watcher, "/", by_amf("UDM")).await;
    assert_eq!([nrf.delete(&first).await.status, nrf.delete(&other).await.status], [404, 204]);
    nrf.register(nf("smf1", json!({}))).await;
    nrf.register(udm("udm1", json!({}))).await;
    assert_eq!(watcher.told("/", 1).await[0]["nfProfile"]["nfType"], "UDM");
}

#[tokio::test]
async fn a_subscription_ends_when_its_subscriber_no_longer_knows_it() {
    let (nrf, watcher) = (Rig::start(|_, _| {}).await, Watcher::start().await);
    let mut subscriptions = Vec::new();
    for (path, status) in [("/no-context", 404), ("/no-subscription", 404), ("/refusing", 204), ("/nowhere", 204)] {
        subscriptions.push((nrf.subscribe(&watcher, path, json!({})).await, status));
    }
    nrf.register(udm("udm1", json!({}))).await;
    nrf.register(udm("udm2", json!({}))).await;
    watcher.told("/refusing", 2).await;
    watcher.told("/nowhere", 2).await;
    eventually(async || nrf.host.report().await.counts["subscriptions"] == 2).await;
    for (subscription, status) in subscriptions {
        assert_eq!(nrf.delete(&subscription).await.status, status);
    }
    assert_eq!(watcher.told("/no-context", 1).await.len(), 1);
}

#[tokio::test]
async fn a_subscription_that_cannot_work_is_refused() {
    let nrf = Rig::start(|_, _| {}).await;
    nrf.register(udm("udm1", json!({ "allowedNfTypes": ["SMF"] }))).await;
    let uri = "http://127.0.0.1:1/";
    for (data, expected) in [
        (json!({}), (400, "MANDATORY_IE_MISSING")),
        (json!([]), (400, "MANDATORY_IE_INCORRECT")),
        (json!({ "nfStatusNotificationUri": "/relative" }), (400, "MANDATORY_IE_INCORRECT")),
        (
            json!({ "nfStatusNotificationUri": uri, "subscrCond": { "conditionType": "NEF_COND" } }),
            (400, "OPTIONAL_IE_INCORRECT"),
        ),
        (
            json!({ "nfStatusNotificationUri": uri, "reqNfType": "AMF", "subscrCond": { "nfInstanceId": id("udm1") } }),
            (403, "SUBSCRIPTION_NOT_ALLOWED"),
        ),
    ] {
        assert_eq!(nrf.post(SUBSCRIPTIONS, &data).await.cause(), expected, "{data}");
    }
}
