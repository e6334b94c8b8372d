//! The services of the AUSF, the UDM, the PCF and the NSSF, called as someone else's NF would.

use std::collections::BTreeSet;

use aws_lc_rs::cipher::{AES_128, EncryptingKey, UnboundCipherKey};
use futures_util::future::join_all;
use sbilab::api::{CallOutcome, CallRequest, Client};
use serde_json::{Value, json};

use super::{body, call, full, supi};
use crate::support::{HOME_UE, Shell};

const HOME_NAME: &str = "5G:mnc001.mcc001.3gppnetwork.org";
const VISITED_NAME: &str = "5G:mnc070.mcc999.3gppnetwork.org";
const CHALLENGE: &str = "home-ausf1/nausf-auth/v1/ue-authentications";

fn location(outcome: &CallOutcome) -> &str {
    outcome.response.header("location").unwrap()
}

/// The sequence number in a vector for the documented test keys, worked out as a USIM would (f5 of TS 35.206).
fn sqn(vector: &Value) -> u64 {
    let opc = 0xe8ed289deba952e4283b54e88e6183ca;
    let key = UnboundCipherKey::new(&AES_128, &0x465b5ce8b199b49faa5f0a2ee238a6bc_u128.to_be_bytes());
    let cipher = EncryptingKey::ecb(key.unwrap()).unwrap();
    let encrypt = |block: u128| {
        let mut block = block.to_be_bytes();
        cipher.encrypt(&mut block).unwrap();
        u128::from_be_bytes(block)
    };
    let number = |name: &str| u128::from_str_radix(vector[name].as_str().unwrap(), 16).unwrap();
    let out2 = encrypt(encrypt(number("rand") ^ opc) ^ opc ^ 1) ^ opc;
    ((number("autn") ^ out2) >> 80) as u64
}

#[tokio::test(flavor = "multi_thread")]
async fn no_sequence_number_is_given_twice_by_a_udm_set_that_is_killed_and_started_again() {
    let shell = Shell::new();
    shell.write("sbilab.yaml", "traffic: off\nplmns: {visited: off}\nnodes: {home-ausf: {}}");
    let mut given = BTreeSet::new();
    for round in 1..=2 {
        // Dropping the process kills it with no chance to write anything.
        let (_process, _) = shell.start("up --headless --base-port 0");
        let client = Client::open(shell.path().join(".sbilab")).unwrap();
        let fetch = async |number: usize| {
            let url =
                format!("home-udm{}/nudm-ueau/v1/{HOME_UE}/security-information/generate-auth-data", number % 2 + 1);
            let request =
                json!({ "servingNetworkName": HOME_NAME, "ausfInstanceId": "54804518-4191-46b3-955c-ac631f953ed8" });
            let outcome = client.call(&CallRequest::new("home-ausf", "POST", url).body(request)).await.unwrap();
            sqn(&body(&outcome, 200)["authenticationVector"])
        };
        let fetched = join_all((0..12).map(fetch)).await;
        assert!(fetched.iter().all(|sqn| Some(sqn) > given.last()), "{fetched:?} after {given:?}");
        given.extend(fetched);
        assert_eq!(given.len(), 12 * round);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn each_bad_request_for_a_challenge_gets_its_status_and_cause() {
    let lab = full("").await;
    let zeros = |octets: usize| "00".repeat(octets);
    for (from, identity, name, status, cause) in [
        // The home SEPP refuses this one before the AUSF can.
        ("visited-amf1", HOME_UE.to_owned(), HOME_NAME, 403, "PLMNID_MISMATCH"),
        ("home-amf1", HOME_UE.to_owned(), VISITED_NAME, 403, "SERVING_NETWORK_NOT_AUTHORIZED"),
        ("home-amf1", HOME_UE.to_owned(), "5G:mnc002.mcc001.3gppnetwork.org", 403, "SERVING_NETWORK_NOT_AUTHORIZED"),
        ("visited-amf1", "suci-0-001-01-0-0-0-9999999999".to_owned(), VISITED_NAME, 404, "USER_NOT_FOUND"),
        ("home-amf1", format!("suci-0-001-01-0-1-9-{}", zeros(45)), HOME_NAME, 403, "INVALID_HN_PUBLIC_KEY_IDENTIFIER"),
        ("home-amf1", format!("suci-0-001-01-0-2-2-{}", zeros(46)), HOME_NAME, 403, "INVALID_SCHEME_OUTPUT"),
        ("home-amf1", "suci-0-001-01-0-c-1-00".to_owned(), HOME_NAME, 501, "UNSUPPORTED_PROTECTION_SCHEME"),
        ("home-amf1", "suci-0-001".to_owned(), HOME_NAME, 400, "MANDATORY_IE_INCORRECT"),
        ("home-amf1", "nai-a/../b".to_owned(), HOME_NAME, 400, "MANDATORY_IE_INCORRECT"),
    ] {
        let request = json!({ "supiOrSuci": identity, "servingNetworkName": name });
        let problem = body(&call(&lab, from, "POST", CHALLENGE, request).await, status);
        assert_eq!(problem["cause"], cause, "{identity}");
        assert!(!problem.to_string().contains("imsi-"), "{problem}");
    }
    let forged = json!({ "rand": zeros(16), "auts": zeros(14) });
    let request = json!({ "supiOrSuci": HOME_UE, "servingNetworkName": HOME_NAME, "resynchronizationInfo": forged });
    assert_eq!(
        body(&call(&lab, "home-amf1", "POST", CHALLENGE, request).await, 403)["cause"],
        "AUTHENTICATION_REJECTED"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_challenge_allows_one_guess_by_the_network_that_asked_for_it() {
    let lab = full("").await;
    let request = json!({ "supiOrSuci": "suci-0-001-01-0-0-0-0000000001", "servingNetworkName": HOME_NAME });
    let challenge = body(&call(&lab, "home-amf1", "POST", CHALLENGE, request).await, 201);
    let url = challenge["_links"]["5g-aka"]["href"].as_str().unwrap();
    let guess = json!({ "resStar": challenge["5gAuthData"]["hxresStar"] });

    body(&call(&lab, "visited-amf1", "PUT", url, guess.clone()).await, 403);
    body(&call(&lab, "home-amf1", "PUT", url, json!({})).await, 400);
    let result = body(&call(&lab, "home-amf1", "PUT", url, guess.clone()).await, 200);
    assert_eq!(result, json!({ "authResult": "AUTHENTICATION_FAILURE" }));
    assert_eq!(body(&call(&lab, "home-amf1", "PUT", url, guess).await, 404)["cause"], "CONTEXT_NOT_FOUND");
}

#[tokio::test(flavor = "multi_thread")]
async fn policy_associations_are_made_read_updated_and_ended_at_either_member() {
    let lab = full("").await;
    let at_other_member =
        |created: &CallOutcome| format!("visited-pcf2/npcf{}", location(created).split_once("/npcf").unwrap().1);
    let callback = |node: &str, path: &str| {
        let node = lab.manifest().nodes.iter().find(|it| it.name == node).unwrap();
        format!("{}/{path}", node.api_root)
    };

    let request =
        json!({ "supi": HOME_UE, "notificationUri": callback("visited-amf1", "policy"), "suppFeat": "0", "rfsp": 3 });
    let created = call(&lab, "visited-amf1", "POST", "visited-pcf1/npcf-am-policy-control/v1/policies", request).await;
    assert_eq!(body(&created, 201)["rfsp"], 3);
    let url = at_other_member(&created);
    body(&call(&lab, "visited-amf1", "POST", &format!("{url}/update"), json!({ "rfsp": 4 })).await, 200);
    assert_eq!(body(&call(&lab, "visited-amf1", "GET", &url, Value::Null).await, 200)["rfsp"], 4);
    body(&call(&lab, "visited-amf1", "DELETE", &url, Value::Null).await, 204);
    body(&call(&lab, "visited-amf1", "GET", &url, Value::Null).await, 404);

    let create = async |supi: &str, dnn: &str| {
        let request = json!({
            "supi": supi, "pduSessionId": 5, "pduSessionType": "IPV4", "dnn": dnn, "sliceInfo": { "sst": 1 },
            "notificationUri": callback("visited-smf1", dnn),
            "subsSessAmbr": { "uplink": "1 Gbps", "downlink": "2 Gbps" },
        });
        call(&lab, "visited-smf1", "POST", "visited-pcf1/npcf-smpolicycontrol/v1/sm-policies", request).await
    };
    let downlink = |decision: &Value| decision["sessRules"]["1"]["authSessAmbr"]["downlink"].clone();
    assert_eq!(body(&create(&supi(99), "ims").await, 403)["cause"], "POLICY_CONTEXT_DENIED");
    let replaced = create(HOME_UE, "internet").await;
    assert_eq!(downlink(&body(&replaced, 201)), "20 Mbps");
    let created = create(HOME_UE, "ims").await;
    assert_eq!(downlink(&body(&created, 201)), "2 Gbps");

    let post = async |created, operation, request| {
        call(&lab, "visited-smf1", "POST", &format!("{}/{operation}", at_other_member(created)), request).await
    };
    body(&post(&replaced, "delete", json!({})).await, 404);
    let update = json!({ "subsSessAmbr": { "uplink": "3 Mbps", "downlink": "4 Mbps" } });
    assert_eq!(downlink(&body(&post(&created, "update", update).await, 200)), "4 Mbps");
    body(&post(&created, "delete", json!({})).await, 204);
    assert_eq!(lab.command("visited-pcf1", "context", json!({ "supi": HOME_UE })).await.unwrap(), Value::Null);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_nssf_maps_a_roamers_slice_and_asks_its_home_about_a_home_routed_session() {
    let lab = full("").await;
    let select = async |name: &str, request: Value| {
        let query = form_urlencoded::Serializer::new(String::new())
            .append_pair("nf-type", "AMF")
            .append_pair("nf-id", "54804518-4191-46b3-955c-ac631f953ed8")
            .append_pair("home-plmn-id", r#"{"mcc":"001","mnc":"01"}"#)
            .append_pair(&format!("slice-info-request-for-{name}"), &request.to_string())
            .finish();
        call(
            &lab,
            "visited-amf1",
            "GET",
            &format!("/nnssf-nsselection/v2/network-slice-information?{query}"),
            Value::Null,
        )
        .await
    };
    let at_home = json!({ "sst": 1, "sd": "000001" });
    let here = json!({ "sst": 1, "sd": "000002" });

    let request =
        json!({ "subscribedNssai": [{ "subscribedSnssai": at_home }], "requestedNssai": [here, { "sst": 3 }] });
    let selected = body(&select("registration", request).await, 200);
    let allowed = &selected["allowedNssaiList"][0]["allowedSnssaiList"];
    assert_eq!(*allowed, json!([{ "allowedSnssai": here, "mappedHomeSnssai": at_home }]));
    assert_eq!(selected["rejectedNssaiInPlmn"], json!([{ "sst": 3 }]));

    for (roaming, network) in [("LOCAL_BREAKOUT", "mnc070.mcc999"), ("HOME_ROUTED_ROAMING", "mnc001.mcc001")] {
        let selected = body(&select("pdu-session", json!({ "sNssai": here, "roamingIndication": roaming })).await, 200);
        assert!(selected["nsiInformation"]["nrfId"].as_str().unwrap().contains(network), "{selected}");
    }
    let unmapped = select("pdu-session", json!({ "sNssai": at_home, "roamingIndication": "LOCAL_BREAKOUT" })).await;
    assert_eq!(body(&unmapped, 403)["cause"], "SNSSAI_NOT_SUPPORTED");
}
