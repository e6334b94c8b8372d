//! Where a request goes when its target is gone, and what it then says: 6.5.3, 6.10.5, 6.10.8 and 6.12.4.

use super::rig::*;

const ROUTING_BINDING: &str = "3gpp-sbi-routing-binding";
const CALLBACK: (&str, &str) = ("3gpp-sbi-callback", "Nudm_SDM_Notification");

async fn dead(nrf: &Nrf, more: Value) -> Mock {
    let udm = nrf.udm(more).await;
    udm.kill().await;
    udm
}

#[tokio::test]
async fn a_reselected_callback_takes_the_new_consumers_prefix_or_else_keeps_the_old() {
    let registered = json!([{ "callbackUriPrefix": "/new", "notificationTypes": [] }]);
    let of_set = format!("bl=nf-set; nfset={UDM_SET}; servname=nudm-sdm");
    let with_prefix = format!("{of_set}; callback-uri-prefix=\"/old\"");
    for (prefixes, expected) in [(registered, "/new/a/b"), (Value::Null, "/old/a/b")] {
        let nrf = Nrf::start().await;
        let old = dead(&nrf, json!({})).await;
        let (new, scp) = (nrf.udm(json!({ "service": { "callbackUriPrefixList": prefixes } })).await, nrf.scp().await);
        let prefixed_root = format!("{}/old", old.url());
        let info = ("3gpp-sbi-request-info", "callback-uri-prefix=\"/old\"");
        // The old prefix is in the apiRoot, in the binding or in the Request-Info.
        for (path, headers) in [
            ("/a/b", vec![(TARGET, &*prefixed_root), (ROUTING_BINDING, &of_set)]),
            ("/old/a/b", vec![(TARGET, old.url()), (ROUTING_BINDING, &with_prefix)]),
            ("/old/a/b", vec![(TARGET, old.url()), (ROUTING_BINDING, &of_set), info]),
        ] {
            assert_eq!(scp.call(Method::POST, path, &with(&headers, &[CALLBACK]), "{}").await.status(), 200);
            assert_eq!(new.last().uri().path(), expected, "{headers:?}");
        }
    }
}

#[tokio::test]
async fn a_producer_puts_a_known_callback_prefix_in_the_target_api_root() {
    let scp = Mock::ok().await;
    let mut config = config("udm", NfType::UDM);
    (config.routing.model, config.routing.scps) = (Model::C, vec![scp.root()]);
    let udm = Running::consumer(config).await;
    for told in [
        ("3gpp-sbi-binding", "bl=nf-set; nfset=set1.amfset.5gc.mnc001.mcc001; callback-uri-prefix=\"/p\""),
        ("3gpp-sbi-consumer-info", "service=nudm-sdm; apiversion=(2); callback-uri-prefix=\"/p\""),
    ] {
        let subscription = request(Method::POST, "/", &[told], "");
        let callback =
            udm.inside().callback("http://amf.example/p/a", CALLBACK.1, NfType::AMF, subscription.headers()).unwrap();
        udm.inside().request(Method::POST, &callback, "").send().await.unwrap();
        assert_eq!((&*scp.last().header(TARGET), scp.last().uri().path()), ("http://amf.example/p", "/a"), "{told:?}");
    }
}

#[tokio::test]
async fn a_request_for_one_instance_moves_within_that_instances_set() {
    let nrf = Nrf::start().await;
    let (gone, _member, scp) = (dead(&nrf, json!({})).await, nrf.udm(json!({})).await, nrf.scp().await);
    let id = gone.id();
    let headers = with(&FIND_UDM, &[(TARGET, gone.url()), ("3gpp-sbi-discovery-target-nf-instance-id", &id)]);
    assert_eq!(scp.get(AM_DATA, &headers).await.status(), 200);
}

#[tokio::test]
async fn the_endpoints_of_a_service_share_its_requests_and_stand_in_for_each_other() {
    let nrf = Nrf::start().await;
    let (first, second, scp) = (Mock::ok().await, Mock::ok().await, nrf.scp().await);
    let points = [&first, &second].map(|at| json!({ "ipv4Address": "127.0.0.1", "port": at.config().listen.port() }));
    nrf.add(udm_profile(&first, json!({ "service": { "ipEndPoints": points } })));
    for _ in 0..40 {
        scp.get(AM_DATA, &FIND_UDM).await;
    }
    assert!(first.count() > 0 && second.count() > 0);
    first.kill().await;
    for _ in 0..10 {
        assert_eq!(scp.get(AM_DATA, &FIND_UDM).await.status(), 200);
    }
}

#[tokio::test]
async fn a_gateways_bare_502_or_504_leads_to_another_producer_if_the_request_may_be_repeated() {
    for (status, method, expected) in [(502, Method::GET, 200), (504, Method::GET, 200), (502, Method::POST, 502)] {
        let nrf = Nrf::start().await;
        let (gateway, _other, scp) =
            (nrf.udm(json!({})).await, nrf.udm(json!({ "priority": 1 })).await, nrf.scp().await);
        gateway.answer(move |_| reply(status, &[("content-type", "text/html")]));
        assert_eq!(scp.call(method.clone(), AM_DATA, &FIND_UDM, "").await.status(), expected);
        assert_eq!(scp.call(method, AM_DATA, &FIND_UDM, "").await.status(), 200, "the gateway is set aside");
    }
}

#[tokio::test]
async fn an_error_says_whether_the_request_was_retransmitted_and_to_whom() {
    let nrf = Nrf::start().await;
    let (first, scp) = (dead(&nrf, json!({})).await, nrf.scp().await);
    let alone = scp.get(AM_DATA, &FIND_UDM).await;
    assert_eq!(alone.header("3gpp-sbi-response-info"), "request-retransmitted=false");

    let (second, scp) = (dead(&nrf, json!({})).await, nrf.scp().await);
    let info = scp.get(AM_DATA, &FIND_UDM).await.header("3gpp-sbi-response-info");
    assert!(info.starts_with("request-retransmitted=true"), "{info}");
    assert!(info.contains(&first.id()) && info.contains(&second.id()), "{info}");
}

#[tokio::test]
async fn the_group_of_a_selected_producer_is_named_from_any_place_in_its_profile() {
    for info in [json!({ "udmInfo": { "groupId": "g1" } }), json!({ "udmInfoList": { "a": { "groupId": "g1" } } })] {
        let nrf = Nrf::start().await;
        let (_udm, scp) = (nrf.udm(info).await, nrf.scp().await);
        assert_eq!(scp.get(AM_DATA, &FIND_UDM).await.header("3gpp-sbi-target-nf-group-id"), "nfgid=\"g1\"");
    }
}

#[tokio::test]
async fn a_consumer_may_ask_for_reselection_while_it_forbids_retries() {
    let nrf = Nrf::start().await;
    let (named, other, scp) = (nrf.udm(json!({})).await, nrf.udm(json!({})).await, nrf.scp().await);
    let asked =
        [(TARGET, named.url()), ("3gpp-sbi-selection-info", "reselection=true"), ("3gpp-sbi-retry-info", "no-retries")];
    assert_eq!(scp.get(AM_DATA, &with(&FIND_UDM, &asked)).await.status(), 200);
    assert_eq!((named.count(), other.count()), (0, 1));
}

#[tokio::test]
async fn a_bound_request_moves_within_the_set_when_its_target_has_left_the_allow_list() {
    let nrf = Nrf::start().await;
    let (member, departed) = (nrf.udm(json!({})).await, Mock::ok().await);
    let mut config = nrf.client("scp", NfType::SCP);
    config.routing.allow = Some(vec![member.api_root().authority().as_str().parse().unwrap()]);
    let scp = Running::scp(config).await;
    assert_eq!(scp.get(AM_DATA, &[(TARGET, departed.url())]).await.status(), 403);
    let binding = format!("bl=nf-instance; nfinst={}; nfset={UDM_SET}", departed.id());
    assert_eq!(scp.get(AM_DATA, &[(TARGET, departed.url()), (ROUTING_BINDING, &binding)]).await.status(), 200);
    assert_eq!((departed.count(), member.count()), (0, 1));
}

#[tokio::test]
async fn a_discovered_producer_that_the_allow_list_excludes_is_named_in_the_error() {
    let nrf = Nrf::start().await;
    let udm = nrf.udm(json!({})).await;
    let mut config = nrf.client("scp", NfType::SCP);
    config.routing.allow = Some(vec!["*.example".parse().unwrap()]);
    let problem = Problem::from_response(&Running::scp(config).await.get(AM_DATA, &FIND_UDM).await);
    assert!(
        problem.detail().contains(udm.api_root().authority().as_str()) && problem.detail().contains("allow"),
        "{problem}"
    );
}
