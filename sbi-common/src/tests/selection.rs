//! Delegated discovery, selection and reselection: 6.10.3, 6.10.5, 6.10.6 and 6.10.8.

use futures_util::future::join_all;

use super::{client::resetting, rig::*};

const PRODUCER: &str = "3gpp-sbi-producer-id";
const DISCOVERY: &str = "/nnrf-disc";

fn factor<'a>(name: &'a str, value: &'a str) -> Vec<(&'a str, &'a str)> {
    with(&FIND_UDM, &[(name, value)])
}

#[tokio::test]
async fn the_response_names_the_producer_its_group_and_its_api_root() {
    let nrf = Nrf::start().await;
    let udm = nrf.udm(json!({ "udmInfo": { "groupId": "g1" }, "service": { "apiPrefix": "/p" } })).await;
    let response = nrf.scp().await.get(AM_DATA, &factor("3gpp-sbi-discovery-novel", "[{\"a\":1}]")).await;
    assert_eq!(response.header(PRODUCER), format!("nfinst={}; nfservinst=sdm; nfset={UDM_SET}", udm.id()));
    assert_eq!(
        [response.header("3gpp-sbi-target-nf-group-id"), response.header(TARGET)],
        ["nfgid=\"g1\"", &format!("{}/p", udm.url())]
    );
    assert!(nrf.asked(DISCOVERY)[0].uri().query().unwrap().contains("novel=%5B%7B%22a%22%3A1%7D%5D"));
}

#[tokio::test]
async fn a_chf_comes_with_its_alternate() {
    let (nrf, other) = (Nrf::start().await, issuer());
    let _chf = nrf.udm(json!({ "nfType": "CHF", "chfInfo": { "secondaryChfInstance": other }, "service": { "serviceName": "nchf-x" } })).await;
    let response = nrf.scp().await.get("/nchf-x/v2/y", &[("3gpp-sbi-discovery-target-nf-type", "CHF")]).await;
    assert_eq!(response.header("3gpp-sbi-alternate-chf-id"), format!("nfinst={other}; secondary"));
}

#[tokio::test]
async fn version_features_locality_and_selection_info_each_outweigh_priority() {
    let exclusion = format!("not-select-nfset={UDM_SET}");
    for (first, second, headers) in [
        (json!({ "service": { "versions": [{ "apiVersionInUri": "v1" }] } }), json!({}), FIND_UDM.to_vec()),
        (
            json!({}),
            json!({ "service": { "supportedFeatures": "6" } }),
            factor("3gpp-sbi-discovery-required-features", "4"),
        ),
        (json!({}), json!({ "locality": "east" }), factor("3gpp-sbi-discovery-preferred-locality", "east")),
        (json!({}), json!({ "nfSetIdList": [] }), factor("3gpp-sbi-selection-info", &exclusion)),
    ] {
        let (nrf, mut second) = (Nrf::start().await, second);
        second["priority"] = 9.into();
        let (passed_over, chosen) = (nrf.udm(first).await, nrf.udm(second).await);
        nrf.scp().await.get(AM_DATA, &headers).await;
        assert_eq!((passed_over.count(), chosen.count()), (0, 1), "{headers:?}");
    }
}

#[tokio::test]
async fn each_failure_of_discovery_has_its_own_cause() {
    let nrf = Nrf::start().await;
    let scp = nrf.scp().await;
    assert_eq!(outcome(&scp.get(AM_DATA, &FIND_UDM).await), "400 NF_DISCOVERY_FAILURE");
    assert_eq!(
        outcome(&scp.get(AM_DATA, &factor("3gpp-sbi-discovery-target-plmn-list", "[1]")).await),
        "400 INVALID_DISCOVERY_PARAM"
    );
    let _udm = nrf.udm(json!({})).await;
    assert_eq!(outcome(&scp.get("/nudm-sdm/v3/x", &FIND_UDM).await), "400 INVALID_API");
    let uncached = factor("3gpp-sbi-discovery-dnn", "other");
    for (cause, expected) in
        [(Cause::SYSTEM_FAILURE, "502 NF_DISCOVERY_ERROR"), (Cause::INVALID_QUERY_PARAM, "400 INVALID_QUERY_PARAM")]
    {
        nrf.answer(move |_| refusal(cause));
        assert_eq!(outcome(&scp.get(AM_DATA, &uncached).await), expected);
    }
    nrf.kill().await;
    assert_eq!(outcome(&scp.get(AM_DATA, &uncached).await), "504 NRF_NOT_REACHABLE");
}

async fn notify(nrf: &Nrf, scp: &Running) {
    let uri = nrf.asked("/nnrf-nfm/v1/subscriptions")[0].value()["nfStatusNotificationUri"].clone();
    let change = json!({ "event": "NF_REGISTERED", "nfProfile": { "nfType": "UDM" } });
    let path = uri.as_str().unwrap().strip_prefix(scp.url()).unwrap();
    assert_eq!(scp.call(Method::POST, path, &[], change.to_string()).await.status(), 204);
}

#[tokio::test]
async fn a_result_is_fetched_once_for_each_requester_and_again_after_a_notification() {
    let nrf = Nrf::start().await;
    let (old, scp) = (nrf.udm(json!({ "priority": 5 })).await, nrf.scp().await);
    nrf.fault(Fault::Delay { ms: 100, service: Some("nnrf-disc".into()) }).await.unwrap();
    join_all((0..20).map(|_| scp.get(AM_DATA, &FIND_UDM))).await;
    assert_eq!((old.count(), nrf.asked(DISCOVERY).len()), (20, 1));
    scp.get(AM_DATA, &factor("user-agent", "AMF-other")).await;
    assert_eq!(nrf.asked(DISCOVERY).len(), 2);

    let new = nrf.udm(json!({})).await;
    notify(&nrf, &scp).await;
    eventually("the new UDM was used", async || scp.get(AM_DATA, &FIND_UDM).await.header(PRODUCER).contains(&new.id()))
        .await;
}

#[tokio::test]
async fn traffic_goes_on_with_an_outdated_result_while_the_nrf_is_down() {
    let nrf = Nrf::start().await;
    let (_udm, scp) = (nrf.udm(json!({})).await, nrf.scp().await);
    scp.get(AM_DATA, &FIND_UDM).await;
    nrf.kill().await;
    notify(&nrf, &scp).await;
    assert_eq!(scp.get(AM_DATA, &FIND_UDM).await.status(), 200);
    assert!(scp.decided().contains(&"stale-discovery".into()));
}

#[tokio::test]
async fn one_result_serves_every_supi_in_its_producers_ranges() {
    let nrf = Nrf::start().await;
    let _udm = nrf
        .udm(json!({ "udmInfo": { "supiRanges": [{ "start": "001010000000001", "end": "001010000000009" }] } }))
        .await;
    let scp = nrf.scp().await;
    for (supi, queries) in [("imsi-001010000000001", 1), ("imsi-001010000000009", 1), ("imsi-001010000000010", 2)] {
        scp.get(AM_DATA, &factor("3gpp-sbi-discovery-supi", supi)).await;
        assert_eq!(nrf.asked(DISCOVERY).len(), queries, "{supi}");
    }
}

#[tokio::test]
async fn the_nrf_that_the_consumer_names_is_asked_and_its_own_can_be_the_target() {
    let (own, named) = (Nrf::start().await, Nrf::start().await);
    let (udm, scp) = (named.udm(json!({})).await, own.scp().await);
    scp.get(AM_DATA, &factor("3gpp-sbi-nrf-uri", &format!("nnrf-disc: \"{}/nnrf-disc/v1\"", named.url()))).await;
    assert_eq!((udm.count(), own.count()), (1, 0));
    scp.get("/nnrf-nfm/v1/nf-instances", &[("3gpp-sbi-discovery-target-nf-type", "NRF")]).await;
    assert_eq!(own.last().uri().path(), "/nnrf-nfm/v1/nf-instances");
}

#[tokio::test]
async fn a_default_notification_goes_to_the_registered_callback_of_its_class() {
    let (nrf, lmf) = (Nrf::start().await, Mock::ok().await);
    let subscription = |class| json!({ "notificationType": "N1_MESSAGES", "n1MessageClass": class, "callbackUri": format!("{}/a/{class}", lmf.url()) });
    nrf.add(json!({ "nfInstanceId": lmf.id(), "nfType": "LMF", "defaultNotificationSubscriptions": [subscription("SMS"), subscription("LPP")] }));
    let headers = [
        ("3gpp-sbi-callback", "Namf_Communication_N1MessageNotify"),
        ("3gpp-sbi-discovery-target-nf-type", "LMF"),
        ("3gpp-sbi-discovery-notification-type", "N1_MESSAGES"),
        ("3gpp-sbi-discovery-n1-msg-class", "LPP"),
    ];
    nrf.scp().await.call(Method::POST, "/scp-default-sub-notify-uri", &headers, "{}").await;
    assert_eq!(lmf.last().uri().path(), "/a/LPP");
}

#[tokio::test]
async fn only_congestion_and_failover_causes_lead_to_reselection() {
    for (cause, is_reselected) in [
        (Cause::NF_CONGESTION, true),
        (Cause::NF_CONGESTION_RISK, true),
        (Cause::NF_FAILOVER, true),
        (Cause::NF_SERVICE_FAILOVER, true),
        (Cause::SYSTEM_FAILURE, false),
        (Cause::SUBSCRIPTION_NOT_FOUND, false),
    ] {
        let nrf = Nrf::start().await;
        let (first, second) = (nrf.udm(json!({})).await, nrf.udm(json!({ "priority": 1 })).await);
        first.answer(move |_| refusal(cause));
        let response = nrf.scp().await.call(Method::POST, AM_DATA, &FIND_UDM, "{}").await;
        assert_eq!(response.status() == 200, is_reselected, "{cause:?}");
        let told = format!(
            "retrans=true; redirect=true; reason=temporary-rejection-cause; receivedrejectioncause={}",
            cause.name()
        );
        assert!(second.seen().iter().all(|request| request.header("3gpp-sbi-request-info").starts_with(&told)));
    }
}

#[tokio::test]
async fn either_end_can_forbid_a_retry() {
    let nrf = Nrf::start().await;
    let (first, second, scp) = (nrf.udm(json!({})).await, nrf.udm(json!({ "priority": 1 })).await, nrf.scp().await);
    first.answer(|_| refusal(Cause::NF_CONGESTION));
    let response = scp.get(AM_DATA, &factor("3gpp-sbi-retry-info", "no-retries")).await;
    assert!(response.status() == 503 && response.header(PRODUCER).contains(&first.id()));
    first.answer(|_| reply(503, &[("3gpp-sbi-response-info", "no-retry=true")]));
    assert_eq!(scp.get(AM_DATA, &FIND_UDM).await.header("3gpp-sbi-response-info"), "no-retry=true");
    assert_eq!(second.count(), 0);
}

#[tokio::test]
async fn an_error_lists_who_was_tried_and_attempts_are_limited() {
    let (nrf, mut udms) = (Nrf::start().await, Vec::new());
    for priority in 0..6 {
        udms.push(nrf.udm(json!({ "priority": priority })).await);
        udms[priority].answer(|_| refusal(Cause::NF_CONGESTION));
    }
    let response = nrf.scp().await.get(AM_DATA, &FIND_UDM).await;
    let tried: Vec<_> = udms[..4].iter().map(|udm| format!("; nfinst={}", udm.id())).collect();
    assert_eq!(response.header("3gpp-sbi-response-info"), format!("request-retransmitted=true{}", tried.concat()));
    assert_eq!(udms.iter().map(Mock::count).collect::<Vec<_>>(), [1, 1, 1, 1, 0, 0]);
}

#[tokio::test]
async fn a_request_that_may_have_been_processed_is_repeated_only_if_that_is_safe() {
    let nrf = Nrf::start().await;
    let (_other, scp) = (nrf.udm(json!({})).await, nrf.scp().await);
    let key = ("3gpp-sbi-request-info", "idempotency-key=k");
    for (method, more, expected) in [(Method::POST, &[][..], 504), (Method::POST, &[key], 200), (Method::PUT, &[], 200)]
    {
        let (broken, _) = resetting(h2::Reason::INTERNAL_ERROR).await;
        assert_eq!(
            scp.call(method, AM_DATA, &with(&factor(TARGET, broken.as_str()), more), "{}").await.status(),
            expected
        );
    }
}

#[tokio::test]
async fn a_silent_producer_leaves_time_for_another() {
    let nrf = Nrf::start().await;
    let (silent, _other) = (nrf.udm(json!({})).await, nrf.udm(json!({ "priority": 1 })).await);
    silent.fault(Fault::Delay { ms: 60_000, service: None }).await.unwrap();
    assert_eq!(nrf.scp().await.get(AM_DATA, &factor("3gpp-sbi-max-rsp-time", "4000")).await.status(), 200);
}

#[tokio::test]
async fn a_failing_producer_is_set_aside_and_tried_again_later() {
    let nrf = Nrf::start().await;
    let (first, _second, scp) = (nrf.udm(json!({})).await, nrf.udm(json!({ "priority": 1 })).await, nrf.scp().await);
    first.answer(|_| refusal(Cause::NF_FAILOVER));
    for _ in 0..20 {
        assert_eq!(scp.get(AM_DATA, &FIND_UDM).await.status(), 200);
    }
    assert!(first.count() < 10);
    first.answer(|_| reply(200, &[]));
    eventually("it was used again", async || scp.get(AM_DATA, &FIND_UDM).await.header(PRODUCER).contains(&first.id()))
        .await;
}

#[tokio::test]
async fn one_consumers_short_deadline_does_not_set_a_producer_aside() {
    let nrf = Nrf::start().await;
    let (udm, scp) = (Mock::ok().await, nrf.scp().await);
    scp.get(AM_DATA, &[(TARGET, udm.url())]).await;
    udm.fault(Fault::Delay { ms: 60_000, service: None }).await.unwrap();
    assert_eq!(scp.get(AM_DATA, &[(TARGET, udm.url()), ("3gpp-sbi-max-rsp-time", "20")]).await.status(), 504);
    assert!(scp.report().await.events.is_empty());
}

#[tokio::test]
async fn an_earlier_rejection_is_not_returned_once_another_producer_may_have_acted() {
    let nrf = Nrf::start().await;
    let (first, (broken, _)) = (nrf.udm(json!({})).await, resetting(h2::Reason::INTERNAL_ERROR).await);
    let _second = nrf.udm(json!({ "priority": 1, "service": { "apiPrefix": broken } })).await;
    first.answer(|_| refusal(Cause::NF_CONGESTION));
    assert_eq!(nrf.scp().await.call(Method::POST, AM_DATA, &FIND_UDM, "{}").await.status(), 504);
}

#[tokio::test]
async fn a_failed_service_instance_leaves_the_nfs_others_to_try() {
    let nrf = Nrf::start().await;
    let udm = nrf.udm(json!({ "service": { "apiPrefix": "/a" } })).await;
    nrf.add(udm_profile(&udm, json!({ "service": { "apiPrefix": "/b", "priority": 1 } })));
    udm.answer(|request| {
        if request.uri().path().starts_with("/a") { refusal(Cause::NF_SERVICE_FAILOVER) } else { reply(200, &[]) }
    });
    let named = format!("{}/a", udm.url());
    for headers in [FIND_UDM.to_vec(), factor(TARGET, &named)] {
        assert_eq!(nrf.scp().await.get(AM_DATA, &headers).await.status(), 200, "{headers:?}");
    }
}

#[tokio::test]
async fn a_reselection_that_the_consumer_asks_for_is_made_despite_no_retries() {
    let nrf = Nrf::start().await;
    let (named, other) = (nrf.udm(json!({})).await, nrf.udm(json!({ "priority": 1 })).await);
    let more =
        [(TARGET, named.url()), ("3gpp-sbi-selection-info", "reselection=true"), ("3gpp-sbi-retry-info", "no-retries")];
    nrf.scp().await.get(AM_DATA, &with(&FIND_UDM, &more)).await;
    assert_eq!((named.count(), other.count()), (0, 1));
}

#[tokio::test]
async fn when_the_producers_found_for_another_supi_are_gone_the_nrf_is_asked_about_this_one() {
    let nrf = Nrf::start().await;
    let serving = |start| json!({ "udmInfo": { "supiRanges": [{ "start": start, "end": "001010000000009" }] } });
    let (first, scp) = (nrf.udm(serving("001010000000001")).await, nrf.scp().await);
    scp.get(AM_DATA, &factor("3gpp-sbi-discovery-supi", "imsi-001010000000001")).await;
    let second = nrf.udm(serving("001010000000005")).await;
    first.kill().await;
    let response = scp.get(AM_DATA, &factor("3gpp-sbi-discovery-supi", "imsi-001010000000006")).await;
    assert_eq!((outcome(&response), second.count()), ("200".into(), 1));
}
