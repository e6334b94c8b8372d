//! Two PLMNs' NRFs, joined directly: what lies between them in a lab only carries their requests.

use sbi_common::{Entry, NodeConfig, admin::Fault, ids::NfType};
use serde_json::json;

use super::{
    fixtures::{fqdn, home, nf, udm, visited},
    rig::{Rig, SUBSCRIPTIONS, Watcher, instance},
};

async fn two_plmns() -> (Rig, Rig) {
    let at_home = Rig::start(|_, _| {}).await;
    // The first replica that the visited NRF knows of is down.
    let failing = Rig::start(|_, _| {}).await;
    failing.host.fault(Fault::Stop { abrupt: true }).await.unwrap();
    let abroad = Rig::start(|node, nrf| {
        *node = NodeConfig::new("nrf", NfType::NRF, visited());
        nrf.partners = vec![(home(), failing.root.clone()), (home(), at_home.root.clone())];
    })
    .await;
    abroad.register(nf("amf1", json!({}))).await;
    at_home.register(udm("udm1", json!({ "ipv4Addresses": ["127.0.0.1"] }))).await;
    (at_home, abroad)
}

#[tokio::test]
async fn a_discovery_for_another_plmn_gives_those_that_it_may_reach_by_name_and_port() {
    let (at_home, abroad) = two_plmns().await;
    at_home.register(udm("udm2", json!({ "allowedPlmns": [home()] }))).await;
    at_home.register(nf("udm3", json!({ "fqdn": null, "ipv4Addresses": ["127.0.0.1"] }))).await;
    let answer = abroad.discover("UDM", &format!("target-plmn-list={}", json!([home()]))).await;
    let [profile] = &answer.json["nfInstances"].as_array().unwrap()[..] else { panic!("{}", answer.json) };
    assert_eq!((&profile["fqdn"], profile.get("ipv4Addresses")), (&json!(fqdn("udm1")), None));
    assert_eq!(profile["nfServices"][0]["ipEndPoints"], json!([{ "port": 7777 }]));
    assert_eq!(answer.header("cache-control"), "max-age=30");
    assert!(abroad.found("UDM", "").await.is_empty());
}

#[tokio::test]
async fn a_roaming_token_is_signed_by_the_home_nrf() {
    let (at_home, abroad) = two_plmns().await;
    let target = format!("targetPlmn={}", json!(home()));
    let answer = abroad.token("amf1", &target).await;
    let claims = at_home
        .config
        .signer
        .as_ref()
        .unwrap()
        .verifier([])
        .verify(answer.json["access_token"].as_str().unwrap())
        .unwrap();
    assert_eq!((claims.consumer_plmn_id, claims.producer_plmn_id), (Some(visited()), Some(home())));
    assert_eq!(abroad.token("amf2", &target).await.cause(), (400, "invalid_client"));
    at_home.put(&udm("udm1", json!({ "allowedPlmns": [home()] }))).await;
    assert_eq!(abroad.token("amf1", &target).await.cause(), (400, "invalid_scope"));
    assert_eq!(at_home.token("udm1", &format!("targetPlmn={}", json!(visited()))).await.status, 404);
}

#[tokio::test]
async fn the_home_nrf_is_told_the_slices_that_a_roaming_requester_has_registered() {
    let (at_home, abroad) = two_plmns().await;
    at_home.put(&udm("udm1", json!({ "allowedNssais": [{ "sst": 1 }] }))).await;
    for (sst, is_allowed) in [(1, true), (2, false)] {
        let amf = nf("amf1", json!({ "sNssais": [{ "sst": sst }] }));
        abroad.put(&amf).await;
        let id = amf["nfInstanceId"].as_str().unwrap();
        let query = format!("target-plmn-list={}&requester-nf-instance-id={id}", json!([home()]));
        assert_eq!(abroad.found("UDM", &query).await.len(), usize::from(is_allowed));
        assert_eq!(abroad.token("amf1", &format!("targetPlmn={}", json!(home()))).await.status == 200, is_allowed);
    }
}

#[tokio::test]
async fn a_subscription_for_another_plmn_is_kept_there() {
    let (at_home, abroad) = two_plmns().await;
    // A name in the home domain, as a telescopic FQDN is, needs no SEPP to be reached.
    let config = NodeConfig::new("amf1", NfType::AMF, home());
    let watcher = Watcher::at(config).await;
    let config = watcher.host.config();
    at_home.host.config().directory.insert(Entry::new("amf1", &config.fqdn, config.listen));
    let by_name = json!({ "plmnId": home(), "nfStatusNotificationUri": format!("http://{}/", config.fqdn) });
    let path = abroad.subscribe(&watcher, "/", by_name).await;
    assert!(path.starts_with(&format!("{SUBSCRIPTIONS}/00101-")), "{path}");

    at_home.register(udm("udm2", json!({ "ipv4Addresses": ["127.0.0.1"] }))).await;
    assert_eq!(watcher.told("/", 1).await[0]["nfProfile"].get("ipv4Addresses"), None);
    let renewed = abroad
        .patch(&path, json!([{ "op": "replace", "path": "/validityTime", "value": "2999-01-01T00:00:00Z" }]))
        .await;
    assert!(path.ends_with(&format!("/{}", renewed.json["subscriptionId"].as_str().unwrap())));
    let third = at_home.with("3gpp-sbi-originating-network-id", "001-02");
    assert_eq!(third.delete(&path.replace("00101-", "")).await.cause(), (403, "MODIFICATION_NOT_ALLOWED"));
    assert_eq!(abroad.delete(&path).await.status, 204);
    assert_eq!(at_home.host.report().await.counts["subscriptions"], 0);

    let by_address = json!({ "plmnId": home(), "nfStatusNotificationUri": watcher.uri("/") });
    assert_eq!(abroad.post(SUBSCRIPTIONS, &by_address).await.cause(), (403, "SUBSCRIPTION_NOT_ALLOWED"));
}

#[tokio::test]
async fn a_request_from_another_plmn_cannot_pass_for_a_local_one() {
    let (at_home, _) = two_plmns().await;
    at_home.register(udm("udm2", json!({ "allowedPlmns": [home()] }))).await;
    let partner = at_home.with("3gpp-sbi-originating-network-id", "999-70");
    assert_eq!(partner.found("UDM", "").await, ["udm1"]);
    let as_local = format!("requester-plmn-list={}", json!([home()]));
    assert_eq!(partner.discover("UDM", &as_local).await.cause(), (400, "INVALID_CLIENT"));
    assert_eq!(
        [partner.get(&instance("udm1")).await.status, partner.delete(&instance("udm1")).await.status],
        [403, 403]
    );
}
