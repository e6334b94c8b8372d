use std::time::{Duration, Instant};

use serde_json::json;
use sqlx::{Connection, Executor, SqliteConnection, sqlite::SqliteConnectOptions};

use super::{
    fixtures::udm,
    rig::{Rig, Watcher, beat, eventually, instance},
};
use crate::store::Store;

async fn connect(nrf: &Rig) -> SqliteConnection {
    SqliteConnection::connect_with(&SqliteConnectOptions::new().filename(nrf.folder.path().join("nrf.db")))
        .await
        .unwrap()
}

#[tokio::test]
async fn profiles_subscriptions_and_the_token_key_outlast_a_restart() {
    let (mut nrf, watcher) = (Rig::start(|_, _| {}).await, Watcher::start().await);
    nrf.register(udm("udm1", json!({}))).await;
    nrf.register(udm("udm2", json!({}))).await;
    nrf.delete(&instance("udm2")).await;
    nrf.subscribe(&watcher, "/", json!({})).await;
    let verifier = nrf.config.signer.as_ref().unwrap().verifier([]);
    nrf.restart(|_| {}).await;
    assert_eq!(nrf.found("UDM", "").await, ["udm1"]);
    verifier.verify(nrf.token("udm1", "").await.json["access_token"].as_str().unwrap()).unwrap();
    nrf.delete(&instance("udm1")).await;
    assert_eq!(watcher.told("/", 1).await[0]["event"], "NF_DEREGISTERED");
}

#[tokio::test]
async fn after_a_restart_an_nf_has_its_old_period_of_grace_and_learns_the_new_one() {
    let mut nrf = Rig::start(|_, nrf| nrf.heartbeat = Some(Duration::from_secs(2))).await;
    nrf.register(udm("udm1", json!({}))).await;
    let restarted = Instant::now();
    nrf.restart(|nrf| nrf.heartbeat = Some(Duration::from_secs(60))).await;
    eventually(async || nrf.found("UDM", "").await.is_empty()).await;
    assert!(restarted.elapsed() > Duration::from_secs(2));
    let answer = nrf.patch(&instance("udm1"), beat(None)).await;
    assert_eq!((answer.status, &answer.json["heartBeatTimer"]), (200, &json!(60)));
}

#[tokio::test]
async fn a_heartbeat_writes_nothing() {
    let nrf = Rig::start(|_, _| {}).await;
    nrf.register(udm("udm1", json!({ "load": 0 }))).await;
    let store = Store::open(&nrf.config.store).await.unwrap();
    for load in [None, Some(0), Some(50)] {
        assert_eq!(nrf.patch(&instance("udm1"), beat(load)).await.status, 204);
    }
    assert_eq!(store.changes(0).await.unwrap().len(), 1);
}

#[tokio::test]
async fn a_locked_database_fails_changes_and_nothing_else() {
    let nrf = Rig::start(|_, nrf| nrf.heartbeat = None).await;
    nrf.register(udm("udm1", json!({ "load": 0 }))).await;
    let mut other_process = connect(&nrf).await;
    other_process.execute("BEGIN IMMEDIATE").await.unwrap();

    let refused = nrf.put(&udm("udm2", json!({}))).await;
    assert_eq!(refused.cause(), (500, "SYSTEM_FAILURE"));
    assert!(refused.json["detail"].as_str().unwrap().contains("locked"), "{}", refused.json);
    assert_eq!(nrf.patch(&instance("udm1"), beat(Some(9))).await.status, 204);
    assert_eq!(nrf.found("UDM", "").await, ["udm1"]);

    other_process.execute("ROLLBACK").await.unwrap();
    eventually(async || nrf.put(&udm("udm2", json!({}))).await.status == 201).await;
    assert_eq!(nrf.found("UDM", "").await.len(), 2);
}

#[tokio::test]
async fn a_damaged_record_stops_the_start_and_is_named() {
    let nrf = Rig::start(|_, _| {}).await;
    nrf.register(udm("udm1", json!({}))).await;
    connect(&nrf).await.execute("UPDATE nrf_records SET document = '{}'").await.unwrap();
    let error = Rig::try_start(|_, second| second.store = nrf.config.store.clone()).await.err().unwrap().to_string();
    assert!(error.starts_with("the record profile/") && error.ends_with("/nfInstanceId is missing"), "{error}");
}
