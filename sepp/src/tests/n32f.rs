//! TS 29.573 5.3 and 6.2, and TS 33.501 5.9.3.3, against a scripted partner.

use base64::{Engine, prelude::BASE64_STANDARD};
use http::StatusCode;
use sbi_common::{
    Problem, message,
    multipart::{self, Part},
};
use serde_json::{Value, json};

use super::{rig::*, scripted::*};
use crate::{
    n32f::PROCESS,
    prins::{Envelope, IpxKey, Modifications},
};

const KEY: &str = "8f3a9c0b778f3a9c0b778f3a9c0b77ab";

fn index(number: usize) -> Value {
    json!({ "encBlockIndex": number })
}

fn headers(more: &[(&str, Value)]) -> Value {
    let json = [("content-type", json!("application/json"))];
    json!({"headers": json.iter().chain(more).map(|(name, value)| json!({"header": name, "value": value})).collect::<Vec<_>>()})
}

#[tokio::test]
async fn the_selected_policy_decides_what_is_encrypted_in_every_location() {
    let ie = |location, name| json!({"ieLoc": location, "ieType": "OTHER", "reqIe": name});
    let ies = json!([ie("URI_PATH", "{thing}"), ie("URI_PARAM", "q"), ie("HEADER", "X-Note"), ie("BODY", "/list/id")]);
    let mut selected = policy_of("/nudm-sdm/v2/{thing}/parts", ies);
    let callback =
        json!({"apiSignature": {"callbackType": "Nx_Notify"}, "apiMethod": "POST", "IeList": [ie("BODY", "/n")]});
    selected["apiIeMappingList"].as_array_mut().unwrap().push(callback);
    let peer = Scripted::answering(json!({}), json!({}), json!({"selProtectionPolicyInfo": selected})).await;
    let sent = |path| with(post(path, &json!({"list": [{"id": "item"}], "n": "told"})), "x-note", "noted");
    let exposed = async |request| {
        let block = peer.visible_of(request).await.to_string();
        ["ball", "query", "noted", "item", "told"]
            .map(|text| block.contains(&format!("{text}\"")) || block.contains(&format!("/{text}/")))
    };
    assert_eq!(exposed(sent("/nudm-sdm/v2/ball/parts?q=query")).await, [false, false, false, false, true]);
    assert_eq!(exposed(sent("/nudm-sdm/v2/ball/other?q=query")).await, [true; 5]);
    let notification = with(sent("/any/ball/x?q=query"), "3gpp-sbi-callback", "Nx_Notify; apiversion=2");
    assert_eq!(exposed(notification).await, [true, true, true, true, false]);
}

#[tokio::test]
async fn a_response_is_protected_by_the_policy_of_its_request() {
    let peer = Scripted::established().await;
    let asked = policy_of(THINGS, json!([{"ieLoc": "BODY", "ieType": "OTHER", "rspIe": "/a"}]));
    let selected = json_of(peer.exchange(json!({"protectionPolicyInfo": asked})).await.body());
    let mappings = selected["selProtectionPolicyInfo"]["apiIeMappingList"].as_array().unwrap();
    assert!(mappings.contains(&asked["apiIeMappingList"][0]));
    peer.ours.mock.answer(|_| {
        let mut response = message::json(StatusCode::CREATED, &json!({"a": 1, "b": [2, 3], "c": {"d": 4}}));
        response.headers_mut().insert("3gpp-sbi-message-priority", 7.into());
        response
    });
    let response = peer.process(json!({}), json!([])).await;
    assert_eq!((response.status().as_u16(), &response.headers()["3gpp-sbi-message-priority"]), (200, &7.into()));
    let block = visible(response.body());
    assert_eq!(block["metaData"], json!({"n32fContextId": THEIR_ID, "messageId": "2a", "authorizedIpxId": "NULL"}));
    assert_eq!(block["statusLine"], "201");
    let entries = [body_entry("/a", index(0)), body_entry("/b", json!([2, 3])), body_entry("/c/d", json!(4))];
    assert_eq!(block["payload"], json!(entries));
}

#[tokio::test]
async fn vectors_keys_locations_tokens_and_sms_are_encrypted_whatever_the_policy() {
    let clear_part =
        policy_of(THINGS, json!([{"ieLoc": "MULTIPART_BINARY", "ieType": "NONSENSITIVE", "reqIe": "/p/data"}]));
    let peer =
        Scripted::answering(json!({"encrypt": []}), json!({}), json!({"selProtectionPolicyInfo": clear_part})).await;
    for body in [
        json!({"5gAuthData": {"rand": KEY, "autn": KEY, "hxresStar": KEY}}),
        json!({"authenticationVector": {"xresStar": KEY, "kausf": KEY}}),
        json!({"resynchronizationInfo": {"auts": KEY}}),
        json!({"resStar": KEY}),
        json!({"kseaf": KEY}),
        json!({"eapPayload": KEY}),
        json!({"ueContext": {"seafData": {"keyAmf": {"keyVal": KEY}, "nh": KEY}}}),
        json!({"ueLocation": {"nrLocation": {"ncgi": {"nrCellId": KEY}}}}),
        json!({"access_token": KEY}),
    ] {
        let block = peer.visible_of(with(post(THINGS, &body), "authorization", &format!("Bearer {KEY}0"))).await;
        assert!(!block.to_string().contains(KEY), "{block}");
    }
    for (content_type, value) in [("application/vnd.3gpp.sms", index(0)), ("application/vnd.3gpp.ngap", json!("AQI="))]
    {
        let parts = [Part::json(r#"{"p":{"contentId":"x"}}"#), Part::binary(content_type, "x", &[1, 2][..])];
        let (related, body) = multipart::encode(&parts);
        let block = peer.visible_of(with(post(THINGS, &json!(0)).map(|_| body), "content-type", &related)).await;
        assert_eq!(block["payload"][2]["value"], value);
    }
}

#[tokio::test]
async fn a_responder_may_select_more_types_than_we_offer_and_never_fewer() {
    let selecting = |types| {
        let policy = policy_of(THINGS, json!([{"ieLoc": "BODY", "ieType": "OTHER", "reqIe": "/x"}]));
        json!({"selProtectionPolicyInfo": merged(policy, &json!({ "dataTypeEncPolicy": types }))})
    };
    let peer = Scripted::answering(json!({"encrypt": ["location"]}), json!({}), selecting(["UEID"])).await;
    assert!(!peer.visible_of(get(AM_DATA)).await.to_string().contains(SUPI));

    let peer = Scripted::start(json!({})).await;
    peer.server.answer(answers(peer.theirs.fqdn(), json!({}), selecting(["LOCATION"])));
    assert!(peer.ours.n32_command("establish").await.unwrap_err().detail().contains("policies differ"));
}

#[tokio::test]
async fn a_partner_without_psiu_gets_neither_an_index_nor_a_supi_in_a_uri() {
    let peer = Scripted::answering(json!({}), json!({"supportedFeatures": "1"}), json!({})).await;
    assert_refused(&peer.ours.call(&peer.theirs, get(AM_DATA)).await, 504, "TARGET_PLMN_NOT_REACHABLE", "PSIU");
    assert_eq!(peer.heard("n32f-process").len(), 0);
    assert_eq!(peer.visible_of(post(THINGS, &json!({"supi": SUPI}))).await["payload"][0]["value"], index(0));

    let peer = Scripted::answering(json!({}), json!({}), json!({})).await;
    let line = json!({
        "method": "GET",
        "scheme": "http",
        "authority": peer.theirs.nf.api_root().authority().as_str(),
        "path": r#"/nudm-sdm/v2/{"encBlockIndex":0}/am-data"#,
        "protocolVersion": "2",
        "queryFragment": r#"a=1&supi={"encBlockIndex":1}"#,
        "pathQueryProtectInd": ["URI_PATH", "URI_PARAM"],
    });
    assert_eq!(peer.visible_of(get(&format!("{AM_DATA}?a=1&supi={SUPI}"))).await["requestLine"], line);
}

#[tokio::test]
async fn a_message_that_is_not_encrypted_as_agreed_is_a_policy_mismatch() {
    const ENCRYPT: &str = "Parameter shall be encrypted";
    let peer = Scripted::established().await;
    let ies = json!([
        {"ieLoc": "URI_PATH", "ieType": "UEID", "reqIe": "{ueId}"},
        {"ieLoc": "URI_PARAM", "ieType": "UEID", "reqIe": "who"},
        {"ieLoc": "BODY", "ieType": "UEID", "reqIe": "/ue/id"},
        {"ieLoc": "BODY", "ieType": "NONSENSITIVE", "reqIe": "/dnn"},
    ]);
    assert_ok(&peer.exchange(json!({"protectionPolicyInfo": policy_of("/nudm-sdm/v2/{ueId}/x", ies)})).await);
    let mapped = |changes| merged(json!({"requestLine": {"path": r#"/nudm-sdm/v2/{"encBlockIndex":0}/x"#}}), &changes);
    let payload = |pointer, value| mapped(json!({"payload": [body_entry(pointer, value)]}));
    let cases = [
        (headers(&[("Authorization", json!("Bearer x"))]), "header Authorization", ENCRYPT),
        (json!({"payload": [body_entry("/kseaf", json!(KEY))]}), "/kseaf", ENCRYPT),
        (json!({"requestLine": {"path": format!("/nudm-sdm/v2/{SUPI}/x")}}), "{ueId}", ENCRYPT),
        (mapped(json!({"requestLine": {"queryFragment": "who=me"}})), "query who", ENCRYPT),
        (payload("/ue/id", json!("me")), "/ue/id", ENCRYPT),
        (payload("/ue", json!({"id": "me"})), "/ue/id", ENCRYPT),
        (payload("/dnn", index(1)), "/dnn", "Parameter shall not be encrypted"),
    ];
    for (count, (block, param, reason)) in cases.into_iter().enumerate() {
        let response = peer.process(block, json!([SUPI, "internet"])).await;
        assert_refused(&response, 403, "POLICY_MISMATCH", param);
        let listed = json!([{"param": param, "reason": reason}]);
        assert_eq!(json_of(response.body())["invalidParams"], listed);
        eventually("it is reported", async || peer.heard("n32f-error").len() > count).await;
        let report = json!({"n32fMessageId": "2a", "n32fErrorType": "POLICY_MISMATCH", "n32fContextId": THEIR_ID,
            "policyMismatchList": listed});
        assert_eq!(peer.heard("n32f-error")[count], report);
    }
    assert_eq!(peer.ours.mock.count(), 0);
    assert_ok(&peer.process(payload("/ue/id", index(1)), json!([SUPI, "me"])).await);
    assert_eq!(json_of(peer.ours.mock.last().body()), json!({"ue": {"id": "me"}}));
}

#[tokio::test]
async fn each_failure_of_n32f_process_has_its_cause_and_only_some_are_reported() {
    let peer = Scripted::established().await;
    let third = bearer(&json!({"consumerPlmnId": {"mcc": "310", "mnc": "410"}}));
    for (block, cause, detail) in [
        (headers(&[("authorization", index(0))]), "PLMNID_MISMATCH", "310-410"),
        (
            headers(&[("3gpp-sbi-interplmn-purpose", json!("SMS_INTERCONNECT: x"))]),
            "REQUESTED_PURPOSE_NOT_ALLOWED",
            "SMS",
        ),
        (json!({"metaData": {"n32fContextId": "0000000000000000"}}), "CONTEXT_NOT_FOUND", "context"),
        (json!({"payload": [body_entry("/a", index(9))]}), "UNSPECIFIED", "rebuilt"),
    ] {
        assert_refused(&peer.process(block, json!([third])).await, 403, cause, detail);
    }
    eventually("the last is reported", async || !peer.heard("n32f-error").is_empty()).await;
    let [report] = &peer.heard("n32f-error")[..] else { panic!("more than the last was reported") };
    assert_eq!(report["n32fErrorType"], "MESSAGE_RECONSTRUCTION_FAILED");
    let detail = json!({"attribute": "/a", "msgReconstructFailReason": "INVALID_INDEX_TO_ENCRYPTED_BLOCK"});
    assert_eq!((&report["errorDetailsList"], peer.ours.mock.count()), (&json!([detail]), 0));
}

#[tokio::test]
async fn the_partners_error_reaches_the_nf_with_its_status_cause_and_parameters() {
    let peer = Scripted::established().await;
    peer.server.answer(|_| Problem::new(crate::cause::POLICY_MISMATCH, "no").param("/a", "why").into());
    let response = peer.ours.call(&peer.theirs, get(THINGS)).await;
    assert_refused(&response, 403, "POLICY_MISMATCH", "no");
    assert_eq!(json_of(response.body())["invalidParams"], json!([{"param": "/a", "reason": "why"}]));
}

#[tokio::test]
async fn gzip_is_undone_for_the_entries_and_done_again_for_the_nf() {
    let peer = Scripted::established().await;
    let sealed = peer.seal(headers(&[("content-encoding", json!("gzip"))]), json!([]));
    let outer = with(post(PROCESS, &sealed).map(|body| message::gzip(&body)), "content-encoding", "gzip");
    assert_ok(&peer.send(outer).await);
    let seen = peer.ours.mock.last();
    assert_eq!(seen.headers()["content-encoding"], "gzip");
    assert_eq!(json_of(&message::decoded_body(seen.headers(), seen.body(), 1000).unwrap()), json!({"a": 1}));

    let compressed = post(THINGS, &json!({"supi": SUPI})).map(|body| message::gzip(&body));
    let block = peer.visible_of(with(compressed, "content-encoding", "gzip")).await;
    assert!(block["headers"].as_array().unwrap().contains(&json!({"header": "content-encoding", "value": "gzip"})));
    assert_eq!(block["payload"], json!([body_entry("/supi", index(0))]));
    assert_eq!(peer.server.last().headers()["accept-encoding"], "gzip");
}

#[tokio::test]
async fn a_binary_part_follows_its_reference_at_once() {
    let peer = Scripted::established().await;
    let root = json!({"n1": {"contentId": "nas"}, "dnn": "ims"});
    let parts = [Part::json(root.to_string()), Part::binary("application/vnd.3gpp.5gnas", "nas", &[1, 2][..])];
    let (related, body) = multipart::encode(&parts);
    let binary = |pointer, value| json!({"iePath": pointer, "ieValueLocation": "MULTIPART_BINARY", "value": value});
    let mut entries = json!([
        body_entry("/n1/contentId", json!("nas")),
        binary("/n1/contenttype", json!("application/vnd.3gpp.5gnas")),
        binary("/n1/data", index(0)),
        body_entry("/dnn", json!("ims")),
    ]);
    let block = peer.visible_of(with(post(THINGS, &json!(0)).map(|_| body), "content-type", &related)).await;
    assert_eq!(block["payload"], entries);

    for reference in ["/n1/contentId", "/n1"] {
        entries[0]["iePath"] = reference.into();
        let block = json!({"headers": [{"header": "content-type", "value": related}], "payload": entries});
        assert_ok(&peer.process(block, json!([BASE64_STANDARD.encode([1, 2])])).await);
        let seen = peer.ours.mock.last();
        assert_eq!(multipart::parse(seen.headers()["content-type"].to_str().unwrap(), seen.body()).unwrap(), parts);
    }
}

#[tokio::test]
async fn the_partners_ipx_may_modify_what_its_latest_policy_allows_in_that_api() {
    let peer = Scripted::established().await;
    let folder = tempfile::tempdir().unwrap();
    // The IPX is known by a certificate, and its operator by the domain.
    let credentials = issue(&folder, peer.theirs.plmn, "node1.ipx.example");
    let pem = |label, der: &[u8]| {
        format!("-----BEGIN {label}-----\n{}\n-----END {label}-----\n", BASE64_STANDARD.encode(der))
    };
    let key_file = folder.path().join("signing.pem");
    std::fs::write(&key_file, pem("PRIVATE KEY", credentials.private_key().secret_der())).unwrap();
    let key = IpxKey::open(key_file).unwrap();
    let certificate = pem("CERTIFICATE", &credentials.certificate().chain[0]);
    let ipxs = json!([{"ipxProviderId": "node1.ipx.example", "certificateList": [certificate]}]);
    assert_ok(&peer.exchange(json!({"ipxProviderSecInfoList": ipxs})).await);

    let modified = async || {
        let sealed = peer.seal(json!({"metaData": {"authorizedIpxId": "ipx.example"}}), json!([])).to_string();
        let (mut envelope, _) = Envelope::parse(sealed.as_bytes()).unwrap();
        let patch = vec![json!({"op": "replace", "path": "/payload/0/value", "value": 2})];
        Modifications::append(&mut envelope, "node1.ipx.example", &key, patch).unwrap();
        peer.send(post(PROCESS, &json!(envelope))).await
    };
    let ie =
        json!({"ieLoc": "BODY", "ieType": "NONSENSITIVE", "reqIe": "/a", "isModifiableByIpx": {"ipx.example": true}});
    assert_ok(&peer.exchange(json!({"protectionPolicyInfo": policy_of(THINGS, json!([ie]))})).await);
    assert_ok(&modified().await);
    assert_eq!(json_of(peer.ours.mock.last().body()), json!({"a": 2}));

    assert_ok(&peer.exchange(json!({"protectionPolicyInfo": policy_of("/nudm-sdm/v2/other", json!([ie]))})).await);
    assert_refused(&modified().await, 403, "UNSPECIFIED", "does not allow");
    eventually("it is reported", async || !peer.heard("n32f-error").is_empty()).await;
    let failed = json!([{"ipxId": "node1.ipx.example", "n32fErrorType": "MODIFICATIONS_INSTRUCTIONS_FAILED"}]);
    assert_eq!(peer.heard("n32f-error")[0]["failedModificationList"], failed);
}
