//! What free5GC and OAI send, and the mistakes that people make in setting up a core.

use serde_json::{Value, json};

use super::{
    fixtures::{home, id, merged, nf, service, udm},
    rig::{Rig, SUBSCRIPTIONS, Watcher, instance},
};

async fn has_finding(nrf: &Rig, words: &str) -> bool {
    nrf.host.report().await.findings.iter().any(|finding| finding.what.contains(words))
}

#[tokio::test]
async fn each_deviation_in_a_profile_is_a_finding_and_a_strict_nrf_refuses_it() {
    let lenient = Rig::start(|_, _| {}).await;
    let strict = Rig::start(|node, _| node.strict = true).await;
    let offering = |more| json!({ "nfServices": [service("namf-comm", more)] });
    let retired = json!([{ "apiVersionInUri": "v1", "apiFullVersion": "1.0.0", "expiry": "2020-08-23T18:51:54Z" }]);
    for (more, finding) in [
        (json!({ "sNssais": [{ "sst": 1, "sd": "123" }] }), "sd is not written as 6"),
        (json!({ "sNssais": [{ "sst": 1, "sd": "ffffff" }] }), "the sd ffffff"),
        (json!({ "amfInfo": { "guamiList": [{ "plmnId": home(), "amfId": "128:1:1" }] } }), "amfId is not written"),
        (json!({ "ipv4Addresses": ["amf.example"] }), "ipv4Addresses has a host name"),
        (offering(json!({ "ipEndPoints": [{ "ipv4Address": "amf", "port": 80 }] })), "ipv4Address has a host name"),
        (offering(json!({ "versions": retired })), "expiry"),
        (offering(json!({ "serviceName": "namf_communication" })), "namf_communication"),
    ] {
        let profile = nf("amf1", more);
        assert!(lenient.put(&profile).await.status < 300, "{finding}");
        assert!(has_finding(&lenient, finding).await, "{finding}");
        assert_eq!(strict.put(&profile).await.cause(), (400, "INVALID_MSG_FORMAT"), "{finding}");
    }
    for address in ["10.0.0.256", "10.0.0", "http://amf"] {
        assert_eq!(lenient.put(&nf("amf1", json!({ "ipv4Addresses": [address] }))).await.status, 400, "{address}");
    }
}

#[tokio::test]
async fn oai_is_found_by_the_standard_spellings_and_by_its_own() {
    let nrf = Rig::start(|_, _| {}).await;
    let guami = |amf_id| json!({ "plmnId": home(), "amfId": amf_id });
    let info = json!({ "amfRegionId": "128", "amfSetId": "1", "guamiList": [guami("128:1:1")] });
    let services = [service("namf_communication", json!({}))];
    nrf.register(nf(
        "amf1",
        json!({ "amfInfo": info, "sNssais": [{ "sst": 2, "sd": "123" }], "nfServices": services }),
    ))
    .await;
    for factors in [
        format!("guami={}", guami("800041")),
        format!("guami={}", guami("128:1:1")),
        "amf-region-id=80&amf-set-id=001&service-names=namf-comm".to_owned(),
        r#"snssais=[{"sst":2,"sd":"00007b"}]"#.to_owned(),
        r#"snssais=[{"sst":2,"sd":"123"}]"#.to_owned(),
    ] {
        assert_eq!(nrf.found("AMF", &factors).await, ["amf1"], "{factors}");
    }
    assert!(nrf.found("AMF", r#"snssais=[{"sst":2,"sd":"000123"}]"#).await.is_empty());
}

#[tokio::test]
async fn a_subscription_of_oai_is_notified_of_what_it_meant() {
    let nrf = Rig::start(|_, _| {}).await;
    let watcher = Watcher::start().await;
    let sent = json!({
        "nfStatusNotificationUri": watcher.uri("/n").replace("http://", ""),
        "subscrCond": { "NfTypeCond": { "nfType": "UPF" } },
        "validityTime": "20990531T235959",
    });
    let path = nrf.subscribe(&watcher, "/n", sent.clone()).await;
    nrf.register(nf("smf1", json!({}))).await;
    nrf.register(nf("upf1", json!({}))).await;
    assert_eq!(watcher.told("/n", 1).await[0]["nfProfile"]["nfInstanceId"], json!(id("upf1")));
    let renewal = json!([{ "op": "replace", "path": "/validityTime", "value": "20990531T235959" }]);
    assert_eq!(nrf.patch(&path, renewal).await.status, 200);

    let strict = Rig::start(|node, _| node.strict = true).await;
    for (name, value) in sent.as_object().unwrap() {
        assert!(has_finding(&nrf, name).await, "{name}");
        let one = merged(json!({ "nfStatusNotificationUri": watcher.uri("/n") }), json!({ name: value }));
        assert_eq!(strict.post(SUBSCRIPTIONS, &one).await.status, 400, "{name}");
    }
}

#[tokio::test]
async fn another_plmn_id_and_an_unreachable_address_are_named() {
    let nrf = Rig::start(|_, _| {}).await;
    let other = json!([{ "mcc": "208", "mnc": "93" }]);
    nrf.register(udm("udm1", json!({}))).await;
    let result = nrf.discover("UDM", &format!("service-names=nudm-sdm&target-plmn-list={other}")).await.json;
    let parameters = json!([{ "name": "target-nf-type", "value": "UDM" }, { "name": "target-plmn-list", "value": other.to_string() }]);
    assert_eq!(
        result["noProfileMatchInfo"],
        json!({ "reason": "QUERY_PARAMS_COMBINATION_NO_MATCH", "queryParamCombinationList": [{ "queryParams": parameters }] })
    );
    nrf.discover("UDM", &format!("requester-plmn-list={other}")).await;
    nrf.register(udm("udm2", json!({ "plmnList": other, "ipv4Addresses": ["0.0.0.0"] }))).await;
    let events = nrf.host.report().await.events;
    for words in
        ["NFs of PLMN 208-93 at an NRF of 001-01", "its PLMN as 208-93", "UDM of PLMN 208-93", "address 0.0.0.0"]
    {
        assert!(has_finding(&nrf, words).await, "{words}");
        assert!(events.iter().any(|event| event.text.contains(words)), "{words}");
    }
}

#[tokio::test]
async fn a_profile_too_large_for_a_default_result_is_found_and_hides_no_other() {
    let nrf = Rig::start(|_, _| {}).await;
    let tais: Value = (0..2600).map(|tac| json!({ "plmnId": home(), "tac": format!("{tac:06x}") })).collect();
    for name in ["amf1", "amf2"] {
        nrf.register(nf(name, json!({ "priority": 1, "amfInfo": { "taiList": tais } }))).await;
    }
    assert!(nrf.said("holds a profile of").await);
    assert_eq!(nrf.found("AMF", "").await.len(), 2);
    let limited = nrf.discover("AMF", "max-payload-size=124").await.json;
    assert_eq!((&limited["nfInstances"], &limited["numNfInstComplete"]), (&json!([]), &json!(2)));

    nrf.register(nf("amf3", json!({ "priority": 9 }))).await;
    assert_eq!(nrf.found("AMF", "").await, ["amf3"]);
    assert_eq!(nrf.found("AMF", "max-payload-size=2000").await[2], "amf3");
}

#[tokio::test]
async fn a_test_in_a_patch_compares_numbers_by_value() {
    let nrf = Rig::start(|_, _| {}).await;
    nrf.register(nf("udm1", json!({ "priority": 10, "sNssais": [{ "sst": 1 }] }))).await;
    for (path, value, status) in [
        ("/priority", json!(1e1), 204),
        ("/sNssais", json!([{ "sst": 1.0 }]), 204),
        ("/priority", json!(10.5), 409),
        ("/priority", json!("10"), 409),
    ] {
        let patch = json!([{ "op": "test", "path": path, "value": value }]);
        assert_eq!(nrf.patch(&instance("udm1"), patch).await.status, status, "{value}");
    }
}
