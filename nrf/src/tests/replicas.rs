//! Several NRFs on one store. SQLite can be shared too, so most of this runs without a server.

use std::{sync::Arc, time::Duration};

use parking_lot::Mutex;
use sbi_common::{
    security::{TokenAlgorithm, TokenSigner},
    store::Location,
};
use serde_json::json;
use sqlx::postgres::PgConnectOptions;
use tempfile::TempDir;
use tokio::{
    net::{TcpListener, TcpStream},
    task::JoinSet,
};

use super::{
    fixtures::{nf, udm},
    rig::{Rig, Watcher, beat, eventually, instance},
};

struct Pair {
    leader: Rig,
    other: Rig,
    keys: TempDir,
}

async fn replica(store: Location, keys: &TempDir, heartbeat: u64) -> Rig {
    Rig::start(|_, nrf| {
        (nrf.store, nrf.replicated) = (store, true);
        nrf.heartbeat = Some(Duration::from_secs(heartbeat));
        nrf.signer = Some(TokenSigner::open(keys.path().join("token.key"), TokenAlgorithm::ES256).unwrap());
    })
    .await
}

async fn pair([first, second]: [Location; 2], heartbeat: u64) -> Pair {
    let keys = tempfile::tempdir().unwrap();
    let leader = replica(first, &keys, heartbeat).await;
    eventually(async || leader.said("now leads").await).await;
    Pair { other: replica(second, &keys, heartbeat).await, leader, keys }
}

async fn serve_one_registry(stores: [Location; 2]) {
    let (Pair { leader, other, keys: _keys }, watcher) = (pair(stores, 60).await, Watcher::start().await);
    other.subscribe(&watcher, "/", json!({ "subscrCond": { "nfType": "UDM" } })).await;
    leader.register(nf("amf1", json!({}))).await;
    leader.register(udm("udm1", json!({ "load": 0 }))).await;
    assert_eq!(other.found("UDM", "").await, ["udm1"]);
    let token = other.token("amf1", "").await.json["access_token"].as_str().unwrap().to_owned();
    leader.config.signer.as_ref().unwrap().verifier([]).verify(&token).unwrap();
    assert_eq!(other.patch(&instance("udm1"), beat(Some(70))).await.status, 204);
    eventually(async || leader.discover("UDM", "").await.json["nfInstances"][0]["load"] == 70).await;

    for (priority, nrf) in (0..10).zip([&leader, &other].into_iter().cycle()) {
        assert_eq!(nrf.put(&udm("udm1", json!({ "priority": priority }))).await.status, 200);
    }
    other.delete(&instance("udm1")).await;
    let told = watcher.told("/", 12).await;
    assert!(told[1..11].iter().zip(0..).all(|(data, priority)| data["nfProfile"]["priority"] == priority), "{told:?}");
    assert_eq!([&told[0]["event"], &told[11]["event"]], ["NF_REGISTERED", "NF_DEREGISTERED"]);

    // What changes while nobody leads is notified by the successor.
    leader.host.abort();
    other.register(udm("udm2", json!({}))).await;
    eventually(async || watcher.told("/", 12).await.iter().any(|data| data["nfProfile"]["nfInstanceName"] == "udm2"))
        .await;
}

async fn share_heartbeats(stores: [Location; 2]) {
    let Pair { leader, other, keys: _keys } = pair(stores, 2).await;
    leader.register(udm("udm1", json!({}))).await;
    leader.register(udm("udm2", json!({}))).await;
    // udm1 is the older, so without its heartbeats at the other replica it would go first.
    eventually(async || {
        assert_eq!(other.patch(&instance("udm1"), beat(None)).await.status, 204);
        other.found("UDM", "").await == ["udm1"]
    })
    .await;
    eventually(async || leader.said("suspended udm2").await).await;
    assert!(!leader.said("suspended udm1").await && !other.said("suspended").await);
}

fn sqlite(folder: &TempDir) -> [Location; 2] {
    [(); 2].map(|()| Location::sqlite(folder.path().join("shared.db")))
}

#[tokio::test]
async fn replicas_serve_one_registry_and_notify_each_change_once() {
    let folder = tempfile::tempdir().unwrap();
    serve_one_registry(sqlite(&folder)).await;
}

#[tokio::test]
async fn a_heartbeat_at_one_replica_counts_at_all() {
    let folder = tempfile::tempdir().unwrap();
    share_heartbeats(sqlite(&folder)).await;
}

#[tokio::test]
async fn a_replica_with_another_token_key_says_so() {
    let folder = tempfile::tempdir().unwrap();
    let Pair { leader, other, keys: _keys } = pair(sqlite(&folder), 60).await;
    let stranger = replica(leader.config.store.clone(), &folder, 60).await;
    eventually(async || stranger.said("has another token key").await).await;
    assert!(!other.said("has another token key").await);
}

/// A way to the PostgreSQL server that can be cut.
struct Link {
    store: Location,
    /// The connections that it carries, unless it is cut.
    carried: Arc<Mutex<Option<JoinSet<()>>>>,
}

impl Link {
    async fn open(schema: &str) -> Self {
        let url = std::env::var("SBILAB_POSTGRES").expect("SBILAB_POSTGRES names a PostgreSQL database");
        let options: PgConnectOptions = url.parse().unwrap();
        let server = (options.get_host().to_owned(), options.get_port());
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let separator = if url.contains('?') { '&' } else { '?' };
        let url = format!("{url}{separator}host=127.0.0.1&port={}", listener.local_addr().unwrap().port());
        let link =
            Self { store: Location::postgres(&url, schema).unwrap(), carried: Arc::new(Some(JoinSet::new()).into()) };
        let carried = link.carried.clone();
        tokio::spawn(async move {
            while let Ok((mut near, _)) = listener.accept().await {
                let mut far = TcpStream::connect(server.clone()).await.unwrap();
                [&near, &far].into_iter().for_each(|stream| stream.set_nodelay(true).unwrap());
                if let Some(carried) = &mut *carried.lock() {
                    carried.spawn(async move { drop(tokio::io::copy_bidirectional(&mut near, &mut far).await) });
                }
            }
        });
        link
    }

    fn set_working(&self, works: bool) {
        *self.carried.lock() = works.then(JoinSet::new);
    }
}

async fn postgres() -> ([Link; 2], [Location; 2]) {
    let schema = format!("nrf_{}", uuid::Uuid::new_v4().simple());
    let links = [Link::open(&schema).await, Link::open(&schema).await];
    let stores = links.each_ref().map(|link| link.store.clone());
    (links, stores)
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn replicas_on_postgres_serve_one_registry_and_notify_each_change_once() {
    serve_one_registry(postgres().await.1).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_heartbeat_at_one_replica_on_postgres_counts_at_all() {
    share_heartbeats(postgres().await.1).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn an_outage_of_postgres_fails_changes_loses_nothing_and_heals() {
    let (links, stores) = postgres().await;
    let (Pair { leader, other, keys: _keys }, watcher) = (pair(stores, 60).await, Watcher::start().await);
    leader.register(udm("udm1", json!({}))).await;
    leader.subscribe(&watcher, "/", json!({})).await;
    assert_eq!(other.found("UDM", "").await, ["udm1"]);

    links.iter().for_each(|link| link.set_working(false));
    for nrf in [&leader, &other] {
        let refused = nrf.put(&udm("udm2", json!({}))).await;
        assert_eq!(refused.cause(), (500, "SYSTEM_FAILURE"));
        assert!(
            refused.json["detail"].as_str().unwrap().starts_with("the database is unreachable"),
            "{}",
            refused.json
        );
        assert_eq!(nrf.get(&instance("udm2")).await.status, 500);
        assert_eq!(nrf.patch(&instance("udm1"), beat(None)).await.status, 204);
        assert_eq!(nrf.found("UDM", "").await, ["udm1"]);
    }

    links.iter().for_each(|link| link.set_working(true));
    eventually(async || other.put(&udm("udm2", json!({}))).await.status == 201).await;
    eventually(async || leader.found("UDM", "").await.len() == 2).await;
    assert_eq!(watcher.told("/", 1).await[0]["nfProfile"]["nfInstanceName"], "udm2");
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_replica_that_has_missed_more_than_the_log_keeps_reads_everything_again() {
    let (links, stores) = postgres().await;
    let Pair { leader, other, keys: _keys } = pair(stores, 600).await;
    leader.register(udm("udm1", json!({}))).await;
    assert_eq!(other.found("UDM", "").await, ["udm1"]);
    links[1].set_working(false);
    leader.delete(&instance("udm1")).await;
    leader.register(udm("udm2", json!({}))).await;
    let store = crate::store::Store::open(&leader.config.store).await.unwrap();
    let filler = (0..crate::store::LOG_LENGTH).map(|_| store.announce("filler", ""));
    futures_util::future::try_join_all(filler).await.unwrap();
    links[1].set_working(true);
    eventually(async || other.found("UDM", "").await == ["udm2"]).await;
}
