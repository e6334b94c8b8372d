//! What a SEPP does not let in or out.

use http::{Method, StatusCode};
use sbi_common::{Request, Response, headers::name, message};
use serde_json::json;

use super::rig::*;
use crate::n32f::PROCESS;

/// Sends as the partner's SEPP would in TLS mode, but without that SEPP's own checks.
async fn unchecked(from: &Network, to: &Network, target: &str, request: Request) -> Response {
    from.knock(&from.credentials, to, with(request, name::TARGET_API_ROOT.as_str(), target)).await.unwrap()
}

#[tokio::test]
async fn neither_sepp_accepts_an_originating_network_that_the_sender_does_not_stand_for() {
    let [a, b] = pair(tls()).await;
    let (target, from) = (b.nf.api_root().as_str(), |plmn| with(get(AM_DATA), "3gpp-sbi-originating-network-id", plmn));
    assert_refused(&a.call(&b, from("310-410")).await, 403, "ORIGINATING_NETWORK_ID_MISMATCH", "310-410");
    assert_eq!(a.relation(&b).await.sent, 0);
    assert_refused(&unchecked(&a, &b, target, from("999-70")).await, 403, "ORIGINATING_NETWORK_ID_MISMATCH", "999-70");
    assert_refused(&unchecked(&a, &b, target, from("nonsense")).await, 400, "INVALID_MSG_FORMAT", "PLMN id");
    assert_eq!(b.mock.count(), 0);

    assert_ok(&unchecked(&a, &b, target, get(AM_DATA)).await);
    assert_eq!(b.mock.last().headers()[name::ORIGINATING_NETWORK_ID], "001-01");

    // Only of a partner with several PLMN ids is the header a guess.
    let [a, b] = pair_with(tls(), |config| config.partners[0].plmns.push("001-09".parse().unwrap())).await;
    assert_ok(&unchecked(&a, &b, b.nf.api_root().as_str(), get(AM_DATA)).await);
    assert_eq!(b.mock.last().headers()[name::ORIGINATING_NETWORK_ID], format!("001-01; src: SEPP-{}", b.fqdn()));
}

#[tokio::test]
async fn a_partner_cannot_act_as_another_serving_network() {
    for policy in [tls(), prins()] {
        let [a, b] = pair(policy).await;
        let third = json!({"mcc": "310", "mnc": "410"});
        let own = "%7B%22mcc%22:%22999%22,%22mnc%22:%2270%22%7D";
        for (request, detail) in [
            (post("/nsmf-pdusession/v1/pdu-sessions", &json!({"servingNetwork": third})), "310-410"),
            (post("/nudm-uecm/v1/x", &json!({"guami": {"plmnId": b.plmn}})), "999-70"),
            (post("/nudm-uecm/v1/x", &json!({"plmnId": third})), "310-410"),
            (post("/nausf-auth/v1/x", &json!({"servingNetworkName": "5G:mnc410.mcc310.3gppnetwork.org"})), "310-410"),
            (get(&format!("{AM_DATA}?plmn-id=%7B%22mcc%22:%22310%22,%22mnc%22:%22410%22%7D")), "310-410"),
            (post("/callbacks/1", &json!({"servingNetwork": third})), "310-410"),
        ] {
            assert_refused(&a.call(&b, request).await, 403, "PLMNID_MISMATCH", detail);
        }
        assert_eq!(b.mock.count(), 0);
        assert_ok(&a.call(&b, get(&format!("{AM_DATA}?plmn-id={own}"))).await);
        let name = "5G:mnc001.mcc001.3gppnetwork.org";
        assert_ok(&a.call(&b, post("/nausf-auth/v1/x", &json!({"servingNetworkName": name, "plmnId": a.plmn}))).await);
        assert_ok(&a.call(&b, post("/callbacks/1", &json!({"servingNetwork": b.plmn}))).await);
    }
}

#[tokio::test]
async fn a_token_or_requester_of_another_plmn_is_a_plmn_mismatch() {
    for policy in [tls(), prins()] {
        let [a, b] = pair(policy).await;
        let holding = |claims| with(get(AM_DATA), "authorization", &bearer(&claims));
        let third = r#"{"mcc":"310","mnc":"410"}"#;
        let form = post("/oauth2/token", &json!(0)).map(|_| format!("scope=x&requesterPlmn={third}").into());
        for (request, detail) in [
            (holding(json!({"consumerPlmnId": b.plmn})), "999-70"),
            (holding(json!({"sub": "a local consumer"})), "consumerPlmnId"),
            (with(get(AM_DATA), "3gpp-sbi-discovery-requester-plmn-list", &format!("[{third}]")), "310-410"),
            (with(form, "content-type", "application/x-www-form-urlencoded"), "310-410"),
        ] {
            assert_refused(&a.call(&b, request).await, 403, "PLMNID_MISMATCH", detail);
        }
        assert_eq!((b.mock.count(), b.relation(&a).await.refused), (0, 4));
        assert_ok(&a.call(&b, holding(json!({"consumerPlmnId": a.plmn}))).await);
    }
}

#[tokio::test]
async fn only_the_purposes_that_were_negotiated_pass_either_sepp() {
    let [a, b] = networks().await;
    a.run(a.config(&[&b], &json!({"security": ["tls"], "purposes": ["SMS_INTERCONNECT", "ROAMING_TEST"]}))).await;
    b.run(b.config(&[&a], &json!({"purposes": ["SMS_INTERCONNECT", "ROAMING"]}))).await;
    settled(&a, &b).await;
    let meant_for = |purpose: &str| with(get(AM_DATA), "3gpp-sbi-interplmn-purpose", &format!("{purpose}: x"));
    for request in [|| get(AM_DATA), || with(get(AM_DATA), "3gpp-sbi-interplmn-purpose", "ROAMING_TEST: x")] {
        assert_refused(&a.call(&b, request()).await, 403, "REQUESTED_PURPOSE_NOT_ALLOWED", "ROAMING");
        let response = unchecked(&a, &b, b.nf.api_root().as_str(), request()).await;
        assert_refused(&response, 403, "REQUESTED_PURPOSE_NOT_ALLOWED", "ROAMING");
    }
    assert_eq!((a.relation(&b).await.sent, b.mock.count()), (0, 0));
    assert_ok(&a.call(&b, meant_for("SMS_INTERCONNECT")).await);
}

#[tokio::test]
async fn an_nf_cannot_send_or_answer_with_an_index() {
    let forged = json!({"supi": SUPI, "leak": [{"encBlockIndex": 0}]});
    for policy in [tls(), prins()] {
        let [a, b] = pair(policy).await;
        let compressed = with(post(AM_DATA, &forged).map(|body| message::gzip(&body)), "content-encoding", "gzip");
        for request in [post(AM_DATA, &forged), compressed] {
            let response = a.call(&b, request).await;
            assert_refused(&response, 400, "OPTIONAL_IE_INCORRECT", "encBlockIndex");
            assert_eq!(json_of(response.body())["invalidParams"][0]["param"], "/leak/0/encBlockIndex");
            assert_eq!(response.headers()["server"], format!("SEPP-{}", a.fqdn()));
        }
        assert_eq!(b.mock.count(), 0);
    }
    let [a, b] = pair(prins()).await;
    b.mock.answer(move |_| message::json(StatusCode::OK, &forged));
    assert_refused(&a.call(&b, get(AM_DATA)).await, 502, "INBOUND_SERVER_ERROR", "cannot pass on");
}

#[tokio::test]
async fn a_partner_reaches_only_its_listed_services_however_it_spells_the_path() {
    let [a, b] = pair(json!({"security": ["tls"], "services": ["nudm-sdm", "nnrf-nfm", "callbacks"]})).await;
    let udm = b.nf.api_root().as_str();
    let mut register = post("/nnrf-nfm/v1/nf-instances/1", &json!({}));
    *register.method_mut() = Method::PUT;
    for (target, request) in [
        (udm, get("/nudm-uecm/v1/x")),
        (udm, with(get("/nudm-uecm/v1/x"), "3gpp-sbi-callback", "Nudm_SDM_Notification")),
        (udm, get("/oauth2/token")),
        (udm, register),
        (&format!("{udm}/nudm-uecm/v1"), get(AM_DATA)),
    ] {
        assert_refused(&unchecked(&a, &b, target, request).await, 403, "UNSPECIFIED", "not open to this partner");
    }
    for path in ["/nudm-sdm/v2/../../nudm-uecm/v1/x", "/nudm-sdm/v2/%2e%2e/x", "/nudm%2Duecm/v1/x", "/nudm-uecm//v1/x"]
    {
        assert_refused(&unchecked(&a, &b, udm, get(path)).await, 400, "INVALID_MSG_FORMAT", "normal form");
    }
    assert_eq!(b.mock.count(), 0);
    for path in [AM_DATA, "/callbacks/1", "/namf-callback/v1/1"] {
        assert_ok(&a.call(&b, get(path)).await);
    }
}

#[tokio::test]
async fn a_partner_past_its_rate_is_told_to_come_back() {
    let [a, b] = pair(json!({"rate": 1})).await;
    assert_ok(&a.call(&b, get(AM_DATA)).await);
    eventually("a request is over the rate", async || {
        let served = b.mock.count();
        let response = a.call(&b, get(AM_DATA)).await;
        if response.status() != StatusCode::OK {
            assert_refused(&response, 429, "NF_CONGESTION_RISK", "1 requests a second");
            assert_eq!((&response.headers()["retry-after"], b.mock.count()), (&1.into(), served));
        }
        response.status() != StatusCode::OK
    })
    .await;
}

#[tokio::test]
async fn a_partners_priorities_are_remapped() {
    let [a, b] = pair(json!({"priorities": {"map": [[24, 28]], "highest": 10}})).await;
    for (request, ours) in [
        (with(get(AM_DATA), "3gpp-sbi-message-priority", "1"), "10"),
        (with(get(AM_DATA), "3gpp-sbi-message-priority", "12"), "12"),
        (get(AM_DATA), "28"),
    ] {
        assert_ok(&a.call(&b, request).await);
        assert_eq!(b.mock.last().headers()[name::MESSAGE_PRIORITY], ours);
    }
}

#[tokio::test]
async fn a_partner_reaches_nothing_but_our_nfs() {
    let [a, b, c] = networks().await;
    for (own, others) in [(&a, &[&b][..]), (&b, &[&a, &c]), (&c, &[&b])] {
        own.run(own.config(others, &tls())).await;
    }
    settled(&a, &b).await;
    settled(&b, &c).await;
    let (nf, other_port) = (b.nf.config(), c.nf.config().listen.port());
    let telescopic = format!("udm-5gc-mnc410-mcc310-p{other_port}-http.{}", b.sepp.api_root().authority());
    for target in [
        b.sepp.api_root().to_string(),
        b.n32().to_string(),
        format!("http://{telescopic}"),
        c.nf.api_root().to_string(),
        a.nf.api_root().to_string(),
        format!("http://{}", nf.listen),
        format!("http://{}:{other_port}", nf.fqdn),
    ] {
        assert_refused(&unchecked(&a, &b, &target, get(AM_DATA)).await, 403, "UNSPECIFIED", "not an NF of this PLMN");
    }
    let mapping = a.knock(&a.credentials, &b, get("/nsepp-telescopic/v1/mapping?telescopic-label=x")).await.unwrap();
    assert_refused(&mapping, 403, "UNSPECIFIED", "not an NF of this PLMN");

    let (udm, elsewhere) = (b.nf.api_root().as_str(), format!("{}/cb", c.nf.api_root()));
    let third = "%5B%7B%22mcc%22:%22310%22,%22mnc%22:%22410%22%7D%5D";
    for (request, detail) in [
        (get(&format!("/nnrf-disc/v1/nf-instances?target-plmn-list={third}")), "target PLMN"),
        (with(get(AM_DATA), "3gpp-sbi-discovery-target-plmn-list", third), "target PLMN"),
        (post("/nnrf-nfm/v1/subscriptions", &json!({"plmnId": c.plmn})), "target PLMN"),
        (get(&format!("/nnrf-disc/v1/nf-instances?hnrf-uri={elsewhere}")), "home NRF URI"),
        (post(AM_DATA, &json!({"a": [{"deregCallbackUri": elsewhere}]})), "deregCallbackUri"),
        (post(AM_DATA, &json!({"hSmfUri": elsewhere})), "hSmfUri"),
        (post(AM_DATA, &json!({"additionalHsmfUri": ["http://127.0.0.1:1"]})), "additionalHsmfUri"),
        (post(AM_DATA, &json!({"callbackReference": format!("{udm}/x")})), "callbackReference"),
    ] {
        assert_refused(&unchecked(&a, &b, udm, request).await, 403, "UNSPECIFIED", detail);
    }
    assert_eq!([&a, &b, &c].map(|network| network.mock.count()), [0; 3]);

    let steering = with(get(AM_DATA), "3gpp-sbi-nrf-uri", &format!("nnrf-disc: \"{elsewhere}\""));
    assert_ok(&unchecked(&a, &b, udm, with(steering, "3gpp-sbi-n32-handshake-id", "955cac631f953ed8")).await);
    assert!(!b.mock.last().headers().contains_key("3gpp-sbi-n32-handshake-id"));
    assert!(!b.mock.last().headers().contains_key(name::NRF_URI));
}

#[tokio::test]
async fn a_response_cannot_send_our_nfs_outside_the_partners_plmn() {
    let [a, b] = pair(prins()).await;
    let redirect = |location: String| {
        b.mock.answer(move |_| {
            let mut response = message::empty(StatusCode::TEMPORARY_REDIRECT);
            response.headers_mut().insert("location", location.parse().unwrap());
            response
        });
    };
    let elsewhere = format!("{}/elsewhere", b.nf.api_root());
    redirect(format!("{}/x", a.nf.api_root()));
    assert_refused(&a.call(&b, get(AM_DATA)).await, 502, "INBOUND_SERVER_ERROR", "points outside");
    redirect(elsewhere.clone());
    assert_eq!(a.call(&b, get(AM_DATA)).await.headers()["location"], elsewhere);
}

#[tokio::test]
async fn a_name_counts_only_under_its_own_partners_ca() {
    let [a, b, c] = networks().await;
    b.run(b.config(&[&a, &c], &tls())).await;
    a.run(a.config(&[&b], &tls())).await;
    settled(&a, &b).await;
    let request = || with(get(AM_DATA), name::TARGET_API_ROOT.as_str(), b.nf.api_root().as_str());
    let teardown = |sender: &str| {
        post(
            "/n32c-handshake/v1/exchange-capability",
            &json!({"sender": sender, "supportedSecCapabilityList": ["NONE"]}),
        )
    };
    for stranger in [c.issue(a.fqdn()), a.issue(&a.nf.config().fqdn)] {
        for request in [request(), teardown(a.fqdn()), post(PROCESS, &json!({}))] {
            assert_refused(&a.knock(&stranger, &b, request).await.unwrap(), 403, "UNSPECIFIED", "certificate");
        }
    }
    let in_anothers_name = c.knock(&c.credentials, &b, teardown(a.fqdn())).await.unwrap();
    assert_refused(&in_anothers_name, 403, "NEGOTIATION_NOT_ALLOWED", "sender");
    assert!(a.knock(&b.issue(a.fqdn()), &b, request()).await.is_none(), "an unknown CA gets past TLS");
    assert!(b.relation(&a).await.established);
    assert_eq!(b.mock.count(), 0);
}

#[tokio::test]
async fn nothing_is_taken_without_a_context_of_the_right_kind() {
    let [a, b] = pair(prins()).await;
    let udm = b.nf.api_root().as_str();
    assert_refused(&unchecked(&a, &b, udm, get(AM_DATA)).await, 403, "CONTEXT_NOT_FOUND", "context");

    assert_ok(&a.call(&b, get(AM_DATA)).await);
    let sent = a.hops().into_iter().find(|hop| hop.path() == PROCESS).unwrap().request.json().unwrap();
    let again = async || a.knock(&a.credentials, &b, post(PROCESS, &sent)).await.unwrap();
    assert_refused(&again().await, 403, "UNSPECIFIED", "replay");
    b.n32_command("terminate").await.unwrap();
    assert_refused(&again().await, 403, "CONTEXT_NOT_FOUND", "context");
    assert_eq!(b.mock.count(), 1);
}

#[tokio::test]
async fn unsound_n32_requests_get_the_sbis_errors() {
    let [a, b] = pair(prins()).await;
    let mut options = get(PROCESS);
    *options.method_mut() = Method::OPTIONS;
    for (request, status) in [
        (options, 204),
        (http::Request::builder().method("CHECK").uri(PROCESS).body(Default::default()).unwrap(), 501),
        (get(PROCESS), 405),
        (with(post(PROCESS, &json!({})), "content-type", "text/plain"), 415),
        (post(PROCESS, &json!({"reformattedData": {"ciphertext": ""}})), 400),
        (post("/n32c-handshake/v1/exchange-capability", &json!({"sender": 1})), 400),
        (post("/n32c-handshake/v1/n32f-terminate", &json!({"n32fContextId": "0000000000000000"})), 403),
        (post("/n32c-handshake/v1/other", &json!({})), 404),
    ] {
        let uri = request.uri().clone();
        assert_eq!(a.knock(&a.credentials, &b, request).await.unwrap().status(), status, "{uri}");
    }
    assert_ok(&a.call(&b, get(AM_DATA)).await);
}
