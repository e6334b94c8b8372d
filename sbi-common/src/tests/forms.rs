//! The exact forms of what a node sends, and what every standard API refuses: 5.2.3, 5.2.7.2, 5.2.9 and 6.2.2.

use axum::{Router, routing::any};

use super::rig::*;
use crate::{
    headers::Timestamp,
    server::{Api, Services},
};

const BINDING: &str = "3gpp-sbi-binding";
const PEER_INFO: &str = "3gpp-sbi-nf-peer-info";

fn serving(name: &'static str, version: &'static str) -> Services {
    let created = Router::new().route("/{*rest}", any(StatusCode::CREATED));
    Services::new().api(Api::new(name, version).standard(), created)
}

#[tokio::test]
async fn an_scp_names_itself_in_peer_info_with_its_prefix() {
    let (udm, scp) = (Mock::ok().await, Running::scp(config("scp", NfType::SCP)).await);
    let source = format!("srcinst={}", issuer());
    let own = format!("srcscp=SCP-{}", scp.config().fqdn);
    scp.get(AM_DATA, &[(TARGET, udm.url()), (PEER_INFO, &source)]).await;
    assert!(udm.last().header(PEER_INFO).contains(&own), "{}", udm.last().header(PEER_INFO));
    let refusal = scp.get(AM_DATA, &[(PEER_INFO, &source)]).await;
    assert_eq!(refusal.header(PEER_INFO), format!("{own}; dstinst={}", issuer()));
}

#[tokio::test]
async fn a_notification_names_its_apis_version_if_that_is_above_1() {
    let amf = Mock::ok().await;
    for (api, version, kind, expected) in [
        ("nudm-sdm", "2.3.0", "Nudm_SDM_Notification", "Nudm_SDM_Notification; apiversion=2"),
        ("nudm-uecm", "1.3.0", "Nudm_UECM_DeregistrationNotification", "Nudm_UECM_DeregistrationNotification"),
    ] {
        let udm = Running::nf(config("udm", NfType::UDM), move |_| serving(api, version)).await;
        let callback =
            udm.inside().callback(format!("{}/a", amf.url()), kind, NfType::AMF, &Default::default()).unwrap();
        udm.inside().request(Method::POST, &callback, "").send().await.unwrap();
        assert_eq!(amf.last().header("3gpp-sbi-callback"), expected);
    }
}

#[tokio::test]
async fn a_consumer_names_its_network_only_to_another() {
    let scp = Mock::ok().await;
    let mut config = config("amf", NfType::AMF);
    (config.routing.model, config.routing.scps) = (Model::C, vec![scp.root()]);
    let amf = Running::consumer(config).await;
    for (network, expected) in [("mnc070.mcc999", "001-01"), ("mnc001.mcc001", "")] {
        let udm: ApiRoot = format!("http://udm.5gc.{network}.3gppnetwork.org").parse().unwrap();
        amf.inside().request(Method::GET, &udm, AM_DATA).send().await.unwrap();
        assert_eq!(scp.last().header("3gpp-sbi-originating-network-id"), expected);
    }
}

#[tokio::test]
async fn a_method_that_no_resource_of_a_standard_api_takes_gets_501() {
    let smf = Running::nf(config("smf", NfType::SMF), |_| serving("nsmf-pdusession", "1.3.0")).await;
    for (method, expected) in [(Method::GET, 501), (Method::PATCH, 501), (Method::POST, 201)] {
        assert_eq!(smf.call(method, "/nsmf-pdusession/v1/sm-contexts", &[], "").await.status(), expected);
    }
}

#[tokio::test]
async fn an_unsupported_query_parameter_is_refused_on_unsafe_methods_alone() {
    let udm = Running::nf(config("udm", NfType::UDM), |_| serving("nudm-uecm", "1.3.0")).await;
    let path = "/nudm-uecm/v1/imsi-001010000000001/registrations/smf-registrations/1";
    for (method, query, expected) in [
        (Method::GET, "colour=red", "201"),
        (Method::PUT, "colour=red", "400 INVALID_QUERY_PARAM"),
        (Method::DELETE, "smf-set-id=a", "201"),
        (Method::DELETE, "smf-set-id=a&colour=red", "400 INVALID_QUERY_PARAM"),
    ] {
        let response = udm.call(method, &format!("{path}?{query}"), &[], "").await;
        assert_eq!(outcome(&response), expected, "{query}");
        assert!(expected == "201" || response.value()["invalidParams"][0]["param"] == "query colour");
    }
}

#[tokio::test]
async fn a_binding_carries_the_recovery_time_and_claims_the_group_of_an_unreachable_instance() {
    let mut config = config("udm", NfType::UDM);
    config.set = UDM_SET.parse().ok();
    config.binding = crate::Level::NfInstance;
    config.mechanisms.group_updates = true;
    let udm = Running::nf(config, |node| {
        node.set_recovery_time(Timestamp::from_unix(0));
        Services::new().api(Api::new("nudm-sdm", "2.3.0"), Router::new().route("/{*rest}", any(StatusCode::OK)))
    })
    .await;
    let moved = format!("redirect=true; reason=unreachable; nfinst={}", issuer());
    let binding = udm.call(Method::POST, AM_DATA, &[("3gpp-sbi-request-info", &moved)], "").await.header(BINDING);
    for part in ["recoverytime=\"Thu, 01 Jan 1970 00:00:00 GMT\"", "group=true", &format!("oldnfinst={}", issuer())] {
        assert!(binding.contains(part), "{binding}");
    }
}

#[tokio::test]
async fn a_subscription_on_behalf_of_another_passes_on_its_consumer_info_and_its_callback_binding() {
    let (amf, udm) = (Mock::ok().await, Running::consumer(config("udm", NfType::UDM)).await);
    let info = "service=namf-evts; apiversion=(1)";
    let of_nef = "bl=nf-set; nfset=set1.nefset.5gc.mnc001.mcc001; scope=callback";
    let original = request(Method::POST, "/", &[("3gpp-sbi-consumer-info", info), (BINDING, of_nef)], "");
    let subscription = udm.inside().request(Method::POST, &amf.root(), "/namf-evts/v1/subscriptions");
    subscription.on_behalf_of(original.headers()).send().await.unwrap();
    assert_eq!(amf.last().header("3gpp-sbi-consumer-info"), info);
    let bindings = amf.last().header(BINDING);
    assert!(bindings.starts_with(of_nef) && bindings.ends_with("scope=subscription-events"), "{bindings}");
}

#[tokio::test]
async fn a_header_that_http2_forbids_is_the_senders_mistake_and_no_mark_against_the_peer() {
    let (udm, amf) = (Mock::ok().await, Running::consumer(config("amf", NfType::AMF)).await);
    let request = amf.inside().request(Method::GET, &udm.root(), AM_DATA).header("connection", "keep-alive");
    let mistake = request.send().await.unwrap_err();
    assert!(mistake.detail().contains("connection") && !mistake.is(Cause::TARGET_NF_NOT_REACHABLE), "{mistake}");
    assert_eq!(udm.count(), 0);
}
