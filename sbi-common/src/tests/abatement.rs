//! How a client obeys load and overload information that another implementation sends: 6.3.3 and 6.4.

use super::{
    overload::{LCI, OCI, oci, overload},
    rig::*,
};
use crate::headers::Timestamp;

const REGISTRATIONS: &str = "/nudm-uecm/v1/imsi-001010000000001/registrations";
const SLICE: &str = "S-NSSAI: %7B%22sst%22%3A1%7D; DNN: ims";
const FOR_SLICE: [(&str, &str); 2] =
    [("3gpp-sbi-discovery-snssais", r#"[{"sst":1}]"#), ("3gpp-sbi-discovery-dnn", "ims")];

fn seconds_ago(seconds: i64) -> Timestamp {
    Timestamp::from_unix(Timestamp::now().unix() - seconds)
}

fn report_load(mock: &Mock, at: Timestamp, percent: u8, scope: &str) {
    let header = format!("Timestamp: \"{at}\"; Load-Metric: {percent}%; {scope}");
    mock.answer(move |_| reply(200, &[(LCI, &header)]));
}

async fn repeat(times: usize, scp: &Running, headers: &[(&str, &str)]) {
    for _ in 0..times {
        scp.get(AM_DATA, headers).await;
    }
}

/// An AMF whose SCP is a mock, which passes OCI on and does not obey it.
async fn behind(scp: &Mock, nrf: &Nrf, model: Model) -> Running {
    let mut config = nrf.client("amf", NfType::AMF);
    (config.routing.model, config.routing.scps) = (model, vec![scp.root()]);
    Running::consumer(config).await
}

async fn ask(amf: &Running, times: usize) {
    for _ in 0..times {
        amf.inside().request(Method::GET, &Discovery::service("nudm-sdm"), AM_DATA).send().await.ok();
    }
}

#[tokio::test]
async fn the_newer_of_an_lci_and_the_load_in_a_profile_counts() {
    for (lci_age, is_avoided) in [(5, false), (60, true)] {
        let nrf = Nrf::start().await;
        let stamped = chrono::DateTime::from_timestamp(seconds_ago(30).unix(), 0).unwrap().to_rfc3339();
        let udm = nrf.udm(json!({ "load": 100, "loadTimeStamp": stamped })).await;
        let (_other, scp) = (nrf.udm(json!({})).await, nrf.scp().await);
        report_load(&udm, seconds_ago(lci_age), 0, &format!("NF-Instance: {}", udm.id()));
        scp.get(AM_DATA, &[(TARGET, udm.url())]).await;
        repeat(200, &scp, &FIND_UDM).await;
        assert_eq!(udm.count() < 55, is_avoided, "{} of 200 with an LCI {lci_age} s old", udm.count());
    }
}

#[tokio::test]
async fn the_relative_capacity_of_a_slice_weighs_its_producer() {
    let nrf = Nrf::start().await;
    let (small, _large, scp) = (nrf.udm(json!({})).await, nrf.udm(json!({})).await, nrf.scp().await);
    report_load(&small, seconds_ago(0), 0, &format!("NF-Instance: {}; {SLICE}; Relative-Capacity: 5%", small.id()));
    repeat(150, &scp, &with(&FIND_UDM, &FOR_SLICE)).await;
    assert!(small.count() < 35, "{}", small.count());
}

#[tokio::test]
async fn next_hop_scps_share_the_requests_by_their_lci() {
    let (full, idle) = (Mock::ok().await, Mock::ok().await);
    report_load(&full, seconds_ago(0), 100, "SCP-FQDN: a.example");
    let mut config = config("scp", NfType::SCP);
    config.routing.scps = vec![full.root(), idle.root()];
    repeat(60, &Running::scp(config).await, &FIND_UDM).await;
    assert!(idle.count() > 2 * full.count(), "{} against {}", idle.count(), full.count());
}

#[tokio::test]
async fn a_sets_oci_holds_for_a_member_that_is_only_named_and_has_not_sent_it() {
    let nrf = Nrf::start().await;
    let (sender, member, scp) = (nrf.udm(json!({})).await, nrf.udm(json!({})).await, nrf.scp().await);
    let outsider = nrf.udm(json!({ "nfSetIdList": ["set2.udmset.5gc.mnc001.mcc001"] })).await;
    overload(&sender, 100, &format!("NF-Set: {UDM_SET}"));
    scp.get(AM_DATA, &[(TARGET, sender.url())]).await;
    assert_eq!(outcome(&scp.get(AM_DATA, &[(TARGET, member.url())]).await), "503 NF_CONGESTION");
    assert_eq!(outcome(&scp.get(AM_DATA, &[(TARGET, outsider.url())]).await), "200");
}

#[tokio::test]
async fn a_service_instances_oci_holds_for_that_service_alone_with_or_without_its_nf_instance() {
    let nrf = Nrf::start().await;
    let (discovered, unregistered, scp) = (nrf.udm(json!({})).await, Mock::ok().await, nrf.scp().await);
    let named = [(TARGET, unregistered.url())];
    overload(&discovered, 100, "NF-Service-Instance: sdm");
    let header = oci(100, &format!("NF-Service-Instance: a; NF-Inst: {}", unregistered.id()));
    unregistered.answer(move |request| match request.uri().path() {
        AM_DATA => reply(200, &[(OCI, &header)]),
        _ => reply(200, &[]),
    });
    for (mock, headers) in [(&discovered, &FIND_UDM[..]), (&unregistered, &named)] {
        repeat(3, &scp, headers).await;
        assert_eq!(mock.count(), 1);
    }
    assert_eq!(scp.get(REGISTRATIONS, &named).await.status(), 200);
}

#[tokio::test]
async fn a_newer_oci_for_an_instance_replaces_those_for_its_slices() {
    let nrf = Nrf::start().await;
    let (smf, scp) = (nrf.udm(json!({})).await, nrf.scp().await);
    let instance = format!("NF-Instance: {}", smf.id());
    let current = oci(100, &format!("{instance}; {SLICE}"));
    let (_, rest) = current.split_once(';').unwrap();
    let header = format!("Timestamp: \"{}\";{rest}", seconds_ago(5));
    smf.answer(move |_| reply(200, &[(OCI, &header)]));
    let for_slice = with(&FIND_UDM, &FOR_SLICE);
    repeat(3, &scp, &for_slice).await;
    assert_eq!(smf.count(), 1);
    overload(&smf, 0, &instance);
    assert_eq!(scp.get(AM_DATA, &FIND_UDM).await.status(), 200);
    assert_eq!(scp.get(AM_DATA, &for_slice).await.status(), 200);
}

#[tokio::test]
async fn one_congested_api_does_not_throttle_another() {
    let scp = Running::scp(config("scp", NfType::SCP)).await;
    let udm = Mock::answering(|request| match request.uri().path() {
        AM_DATA => refusal(Cause::NF_SERVICE_CONGESTION),
        _ => reply(200, &[]),
    })
    .await;
    for _ in 0..30 {
        repeat(4, &scp, &[(TARGET, udm.url())]).await;
        assert_eq!(scp.get(REGISTRATIONS, &[(TARGET, udm.url())]).await.status(), 200);
    }
    assert!(scp.report().await.load.throttled > 0);
}

#[tokio::test]
async fn a_consumer_obeys_a_producers_oci_when_its_scp_does_not() {
    for model in [Model::C, Model::D] {
        let nrf = Nrf::start().await;
        let (udm, scp) = (nrf.udm(json!({})).await, Mock::ok().await);
        overload(&scp, 30, &format!("NF-Instance: {}", udm.id()));
        ask(&behind(&scp, &nrf, model).await, 101).await;
        assert!((70..=72).contains(&scp.count()), "{model:?}: {}", scp.count());
    }
}

#[tokio::test]
async fn a_consumer_that_delegates_discovery_names_another_producer_for_what_it_withholds() {
    let nrf = Nrf::start().await;
    let (overloaded, free, scp) = (nrf.udm(json!({})).await, nrf.udm(json!({})).await, Mock::ok().await);
    overload(&scp, 100, &format!("NF-Instance: {}", overloaded.id()));
    let amf = behind(&scp, &nrf, Model::D).await;
    ask(&amf, 2).await;
    let targets: Vec<_> = scp.seen().iter().map(|request| request.header(TARGET)).collect();
    assert_eq!(targets, ["", free.url()]);
}

#[tokio::test]
async fn a_consumer_waits_until_the_date_of_a_429_that_its_scp_relays_for_that_producer() {
    let nrf = Nrf::start().await;
    let date = httpdate::fmt_http_date(std::time::SystemTime::now() + std::time::Duration::from_secs(100));
    let scp = Mock::answering(move |_| reply(429, &[("retry-after", &date), ("via", "2.0 SCP-other")])).await;
    let amf = behind(&scp, &nrf, Model::C).await;
    for target in ["http://a.example", "http://a.example", "http://b.example"] {
        amf.inside().request(Method::GET, &target.parse::<ApiRoot>().unwrap(), AM_DATA).send().await.ok();
    }
    let targets: Vec<_> = scp.seen().iter().map(|request| request.header(TARGET)).collect();
    assert_eq!(targets, ["http://a.example", "http://b.example"]);
}

#[tokio::test]
async fn a_consumer_throttles_by_the_503s_that_an_scp_relays_without_abating_them() {
    let nrf = Nrf::start().await;
    let scp = Mock::answering(|_| reply(503, &[("via", "2.0 SCP-other")])).await;
    ask(&behind(&scp, &nrf, Model::D).await, 200).await;
    assert!(scp.count() < 150, "{}", scp.count());
}
