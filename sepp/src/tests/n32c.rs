//! TS 29.573 5.2 and 6.1, against a scripted partner.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use http::StatusCode;
use sbi_common::{Problem, admin::Fault, message};
use serde_json::{Value, json};

use super::{rig::*, scripted::*};
use crate::cause::NEGOTIATION_NOT_ALLOWED;

fn redirection(location: &str, body: Value) -> sbi_common::Response {
    let mut response = message::json(StatusCode::TEMPORARY_REDIRECT, &body);
    response.headers_mut().insert("location", location.parse().unwrap());
    response
}

#[tokio::test]
async fn our_handshake_has_every_attribute_that_the_procedures_list() {
    let peer = Scripted::answering(json!({}), json!({}), json!({})).await;
    let expected = json!({
        "sender": peer.ours.fqdn(),
        "supportedSecCapabilityList": ["PRINS", "TLS"],
        "3GppSbiTargetApiRootSupported": true,
        "plmnIdList": [peer.ours.plmn],
        "targetPlmnId": peer.theirs.plmn,
        "intendedUsagePurpose": [{"usagePurpose": "ROAMING"}, {"usagePurpose": "INTER_PLMN_MOBILITY"}],
        "supportedFeatures": "D",
    });
    assert_eq!(peer.heard("exchange-capability"), [expected]);

    let params = &peer.heard("exchange-params")[0];
    assert_eq!(params["jweCipherSuiteList"], json!(["A128GCM", "A256GCM"]));
    assert_eq!((&params["jwsCipherSuiteList"], &params["sender"]), (&json!(["ES256"]), &json!(peer.ours.fqdn())));
    assert_eq!(params["n32fContextId"].as_str().unwrap().len(), 16);
    let mappings = params["protectionPolicyInfo"]["apiIeMappingList"].as_array().unwrap();
    assert!(mappings.iter().all(|mapping| mapping["apiSignature"].as_str().unwrap().starts_with("{apiRoot}/")));
    let am_data = mappings.iter().find(|it| it["apiSignature"] == "{apiRoot}/nudm-sdm/v2/{supi}/am-data").unwrap();
    assert_eq!(am_data["apiMethod"], "GET");
    assert_eq!(am_data["IeList"][1], json!({"ieLoc": "URI_PATH", "ieType": "UEID", "reqIe": "{supi}"}));
}

#[tokio::test]
async fn our_answer_has_the_common_features_and_sorts_the_purposes() {
    let peer = Scripted::start(json!({})).await;
    let purposes = json!([{"usagePurpose": "ROAMING"}, {"usagePurpose": "SMS_INTERCONNECT"}]);
    let offer =
        json!({"supportedFeatures": "17", "3GppSbiTargetApiRootSupported": true, "intendedUsagePurpose": purposes});
    let expected = json!({
        "sender": peer.ours.fqdn(),
        "selectedSecCapability": "PRINS",
        "plmnIdList": [peer.ours.plmn],
        "allowedUsagePurpose": [purposes[0]],
        "rejectedUsagePurpose": [purposes[1]],
        "supportedFeatures": "5",
    });
    assert_eq!(json_of(peer.offer(offer).await.body()), expected);

    let only_sms = peer.offer(json!({"intendedUsagePurpose": [purposes[1]]})).await;
    assert_refused(&only_sms, 403, "REQUESTED_PURPOSE_NOT_ALLOWED", "no purpose");
    let unknown = peer.offer(json!({"supportedSecCapabilityList": ["OTHER"]})).await;
    assert_refused(&unknown, 403, "NEGOTIATION_NOT_ALLOWED", "no security capability");
    let with_query = peer.post("n32f-error?x=1", &json!({})).await;
    assert_refused(&with_query, 400, "INVALID_QUERY_PARAM", "no query");
}

#[tokio::test]
async fn a_new_capability_exchange_deletes_the_context() {
    let peer = Scripted::established().await;
    assert_eq!(peer.offer(json!({"sender": "other.example"})).await.status(), 403);
    assert!(peer.is_served().await);

    assert_ok(&peer.offer(json!({})).await);
    assert_refused(&peer.process(json!({}), json!([])).await, 403, "CONTEXT_NOT_FOUND", "context");
    assert_refused(&peer.ours.call(&peer.theirs, get(THINGS)).await, 504, "TARGET_PLMN_NOT_REACHABLE", "no live");
    assert_ok(&peer.negotiate_suite(json!({})).await);
    assert!(peer.is_served().await);
}

#[tokio::test]
async fn a_failed_parameter_exchange_leaves_everything_as_it_was() {
    let peer = Scripted::start(json!({})).await;
    let no_suite = json!({"jweCipherSuiteList": ["A192GCM"]});
    assert_ok(&peer.offer(json!({})).await);
    assert_refused(&peer.negotiate_suite(no_suite.clone()).await, 409, "REQUESTED_PARAM_MISMATCH", "JWE");
    assert_ok(&peer.negotiate_suite(json!({})).await);
    let listing = |pointer| policy_of(THINGS, json!([{"ieLoc": "BODY", "ieType": "OTHER", "reqIe": pointer}]));
    assert_ok(&peer.exchange(json!({"protectionPolicyInfo": listing("/kept")})).await);

    let other_types = merged(listing("/lost"), &json!({"dataTypeEncPolicy": ["LOCATION"]}));
    assert_refused(
        &peer.exchange(json!({"protectionPolicyInfo": other_types})).await,
        409,
        "REQUESTED_PARAM_MISMATCH",
        "differ",
    );
    let with_policy = merged(no_suite, &json!({"protectionPolicyInfo": listing("/lost")}));
    assert_eq!(peer.negotiate_suite(with_policy).await.status(), 409);
    assert_eq!(peer.negotiate_suite(json!({"sender": "other.example"})).await.status(), 403);
    assert!(peer.is_served().await);
    let block = peer.visible_of(post(THINGS, &json!({"kept": 1, "lost": 2}))).await;
    assert_eq!(
        block["payload"],
        json!([body_entry("/kept", json!({"encBlockIndex": 0})), body_entry("/lost", json!(2))])
    );
}

#[tokio::test]
async fn a_later_exchange_overwrites_the_suite_or_the_policy_and_never_repeats_a_nonce() {
    let peer = Scripted::established().await;
    let listing = |pointer| policy_of(THINGS, json!([{"ieLoc": "BODY", "ieType": "OTHER", "reqIe": pointer}]));
    for pointer in ["/old", "/new"] {
        assert_ok(&peer.exchange(json!({"protectionPolicyInfo": listing(pointer)})).await);
    }
    let mut nonces = std::collections::BTreeSet::new();
    // The partner keeps its context id and its TLS connection, so our keys for a suite stay the same.
    for suite in ["A128GCM", "A256GCM", "A128GCM"] {
        assert_ok(&peer.negotiate_suite(json!({"jweCipherSuiteList": [suite]})).await);
        assert_eq!(peer.ours.relation(&peer.theirs).await.suite.unwrap(), suite);
        assert!(peer.is_served().await);
        let block = peer.visible_of(post(THINGS, &json!({"old": 1, "new": 2}))).await;
        assert_eq!(
            block["payload"],
            json!([body_entry("/old", json!(1)), body_entry("/new", json!({"encBlockIndex": 0}))])
        );
        assert!(nonces.insert(json_of(peer.server.last().body())["reformattedData"]["iv"].to_string()));
    }
}

#[tokio::test]
async fn rekeying_takes_a_parameter_exchange_alone_unless_the_partner_has_forgotten_us() {
    let peer = Scripted::answering(json!({}), json!({}), json!({})).await;
    let counts = || ["exchange-capability", "exchange-params"].map(|operation| peer.heard(operation).len());
    peer.ours.n32_command("rekey").await.unwrap();
    assert_eq!(counts(), [1, 2]);

    let usual = answers(peer.theirs.fqdn(), json!({}), json!({}));
    let has_refused = AtomicBool::new(false);
    peer.server.answer(move |request| match has_refused.swap(true, Relaxed) {
        false => Problem::new(NEGOTIATION_NOT_ALLOWED, "restarted").into(),
        true => usual(request),
    });
    peer.ours.n32_command("rekey").await.unwrap();
    assert_eq!(counts(), [2, 4]);
}

#[tokio::test]
async fn a_termination_that_crosses_ours_is_answered_with_the_partners_id() {
    let peer = Scripted::established().await;
    peer.ours.n32_command("terminate").await.unwrap();
    assert_eq!(peer.heard("n32f-terminate"), [json!({"n32fContextId": THEIR_ID})]);
    let crossing = peer.post("n32f-terminate", &json!({"n32fContextId": peer.our_id()})).await;
    assert_eq!((crossing.status().as_u16(), json_of(crossing.body())), (200, json!({"n32fContextId": THEIR_ID})));
    assert!(!peer.is_served().await);
}

#[tokio::test]
async fn only_a_partner_with_nftlst_is_sent_a_teardown() {
    for (features, last_offer) in [("1", json!(["NONE"])), ("4", json!(["TLS"]))] {
        let answer = json!({"selectedSecCapability": "TLS", "supportedFeatures": features});
        let peer = Scripted::answering(tls(), answer, json!({})).await;
        peer.ours.n32_command("terminate").await.unwrap();
        assert_eq!(peer.heard("exchange-capability").last().unwrap()["supportedSecCapabilityList"], last_offer);
        assert!(!peer.is_established().await);
    }
}

#[tokio::test]
async fn n32f_goes_to_the_fqdn_and_port_that_the_partner_asks_for() {
    for we_initiate in [true, false] {
        let peer = Scripted::start(json!({})).await;
        let (second, fqdn, port, credentials) = peer.second_sepp();
        if we_initiate {
            let address = json!({"supportedFeatures": "D", "senderN32fFqdn": fqdn, "senderN32fPort": port});
            peer.server.answer(answers(peer.theirs.fqdn(), address, json!({})));
            peer.establish().await;
        } else {
            let stray = peer.offer(json!({"senderN32fFqdn": peer.ours.nf.config().fqdn})).await;
            assert_refused(&stray, 403, "NEGOTIATION_NOT_ALLOWED", "partner's network");
            let offer = json!({"supportedSecCapabilityList": ["TLS", "PRINS"], "supportedFeatures": "D",
                "senderN32fFqdn": fqdn, "senderN32fPortList": [peer.theirs.n32.address().port(), port]});
            assert_ok(&peer.offer(offer).await);
            assert_ok(&peer.negotiate_suite(json!({})).await);
            let request = post(crate::n32f::PROCESS, &peer.seal(json!({}), json!([])));
            assert_ok(&peer.theirs.knock(&credentials, &peer.ours, request).await.unwrap());
        }
        peer.ours.call(&peer.theirs, get(THINGS)).await;
        assert_eq!((second.bodies_at("n32f-process").len(), peer.heard("n32f-process").len()), (1, 0));
    }
}

#[tokio::test]
async fn a_redirected_handshake_and_its_messages_go_to_the_other_sepp() {
    for with_discovery in [false, true] {
        let peer = Scripted::start(json!({})).await;
        let (second, fqdn, port, _) = peer.second_sepp();
        let own = peer.theirs.n32();
        peer.server.answer(move |request| match with_discovery {
            true => {
                let body = json!({"cause": "SEPP_REDIRECTION_WITH_DISCOVERY", "seppFqdnForDiscovery": fqdn});
                redirection(&format!("{own}/to-be-ignored"), body)
            }
            false => redirection(&format!("https://{fqdn}:{port}{}", request.uri().path()), json!({})),
        });
        peer.establish().await;
        peer.ours.call(&peer.theirs, get(THINGS)).await;
        peer.ours.n32_command("terminate").await.unwrap();
        let operations = ["exchange-capability", "exchange-params", "n32f-process", "n32f-terminate"];
        assert_eq!((operations.map(|operation| second.bodies_at(operation).len()), peer.server.count()), ([1; 4], 1));
    }
}

#[tokio::test]
async fn a_redirection_out_of_the_partners_network_is_not_followed() {
    let peer = Scripted::start(json!({})).await;
    let own_nf = format!("https://{}", peer.ours.nf.api_root().authority());
    peer.server.answer(move |_| redirection(&own_nf, json!({})));
    assert!(peer.ours.n32_command("establish").await.unwrap_err().detail().contains("not a SEPP of its network"));
    assert_eq!(peer.ours.mock.count(), 0);
}

#[tokio::test]
async fn a_sepp_can_redirect_a_handshake_in_either_way() {
    let peer = Scripted::start(json!({"redirect": "https://sepp2.example:8443"})).await;
    let response = peer.offer(json!({})).await;
    assert_eq!((response.status().as_u16(), json_of(response.body())), (307, json!({})));
    assert_eq!(response.headers()["location"], "https://sepp2.example:8443/n32c-handshake/v1/exchange-capability");

    let peer = Scripted::start(json!({"redirect": "sepps.example"})).await;
    let response = peer.offer(json!({})).await;
    let expected = json!({"cause": "SEPP_REDIRECTION_WITH_DISCOVERY", "seppFqdnForDiscovery": "sepps.example"});
    assert_eq!((response.status().as_u16(), json_of(response.body())), (307, expected));
}

#[tokio::test]
async fn an_error_report_is_acknowledged_and_shown() {
    let peer = Scripted::established().await;
    let report =
        json!({"n32fMessageId": "2a", "n32fErrorType": "POLICY_MISMATCH", "policyMismatchList": [{"param": "/a"}]});
    assert_eq!(peer.post("n32f-error", &report).await.status(), 204);
    assert!(peer.ours.report().await.events.iter().any(|event| event.text.contains("POLICY_MISMATCH")));
}

#[tokio::test]
async fn our_connections_close_with_the_handshake_and_with_the_context() {
    let peer = Scripted::answering(tls(), json!({"selectedSecCapability": "TLS"}), json!({})).await;
    let open = || peer.connections.load(Relaxed);
    eventually("the N32-c connection closes", async || open() == 0).await;
    assert_eq!(peer.ours.call(&peer.theirs, get(THINGS)).await.status(), 204);
    assert!(open() > 0);
    assert_ok(&peer.offer(json!({"supportedSecCapabilityList": ["NONE"]})).await);
    eventually("the N32-f connections close", async || open() == 0).await;
}

#[tokio::test]
async fn an_offer_that_crosses_ours_is_refused_by_the_name_that_sorts_first() {
    let peer = Scripted::start(json!({})).await;
    // The partner sits on our offer for longer than the test takes.
    peer.theirs.sepp.fault(Fault::Delay { ms: 20_000, service: None }).await.unwrap();
    let crossing = async {
        eventually("our offer is under way", async || peer.connections.load(Relaxed) > 0).await;
        peer.offer(json!({})).await
    };
    let (_, response) = tokio::join!(peer.ours.n32_command("establish"), crossing);
    assert_refused(&response, 409, "N32C_EXCHANGE_CAPABILITY_ONGOING", "goes first");
}
