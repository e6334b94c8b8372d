use serde_json::{Value, json};

use super::*;

const SUBSCRIPTIONS: &str = "/nudm-sdm/v2/imsi-001010000000001/sdm-subscriptions";

fn hop(from: &str, to: &str, status: u16, response: Value) -> Hop {
    let hop = json!({
        "from": from, "to": to, "method": "POST", "uri": format!("http://127.0.0.1:8000{SUBSCRIPTIONS}"),
        "status": status, "response": response,
    });
    serde_json::from_value(hop).unwrap()
}

/// Each finding as `peer: what`, in a lab whose UDM and second SCP are external.
fn findings(hops: impl IntoIterator<Item = Hop>) -> Vec<String> {
    let nodes = json!([
        {"name": "amf", "type": "AMF", "instance_id": "a"},
        {"name": "scp", "type": "SCP", "instance_id": "s"},
        {"name": "pcf", "type": "PCF", "mock": true},
        {"name": "scp2", "type": "SCP", "external": true},
        {"name": "udm", "type": "UDM", "external": true, "api_root": "http://127.0.0.1:8000", "fqdn": "udm.example"},
    ]);
    let mut checker = Checker::new(&serde_json::from_value::<Vec<NodeReport>>(nodes).unwrap(), None);
    checker.check(hops.into_iter().map(Arc::new).collect());
    checker.results().findings.iter().map(|(_, it)| format!("{}: {}", it.peer, it.what)).collect()
}

fn created(location: &str) -> Hop {
    hop("scp", "udm", 201, json!({"headers": {"location": location}, "body": {"subscriptionId": "7"}}))
}

#[test]
fn a_location_may_be_relative_or_use_any_name_of_its_node() {
    for origin in ["", "http://127.0.0.1:8000", "http://localhost:8000/core", "http://udm.example:8000"] {
        assert_eq!(findings([created(&format!("{origin}{SUBSCRIPTIONS}/7"))]), [""; 0], "{origin}");
    }
    assert_eq!(findings([created("sdm-subscriptions/7")]), [""; 0]);

    let mut registration = hop("udm", "scp", 201, json!({}));
    registration.method = "PUT".into();
    registration.uri = "http://nrf/nnrf-nfm/v1/nf-instances/1".into();
    registration.request.body = r#"{"ipv4Address": "192.0.2.1", "port": 81}"#.into();
    assert_eq!(findings([registration.clone(), created(&format!("http://192.0.2.1{SUBSCRIPTIONS}/7"))]).len(), 1);
    assert_eq!(findings([registration, created(&format!("http://192.0.2.1:81{SUBSCRIPTIONS}/7"))]), [""; 0]);
}

#[test]
fn a_wrong_location_is_a_finding_against_the_node_that_gave_it() {
    for (location, what) in [
        (format!("http://127.0.0.1:8001{SUBSCRIPTIONS}/7"), "not known to serve"),
        (format!("http://0.0.0.0:8000{SUBSCRIPTIONS}/7"), "not known to serve"),
        (format!("https://127.0.0.1:8000{SUBSCRIPTIONS}/7"), "not known to serve"),
        (format!("{SUBSCRIPTIONS}/8"), "subscriptionId"),
        (SUBSCRIPTIONS.to_owned(), "no member"),
        ("7".to_owned(), "no member"),
        ("/subscriptions/7".to_owned(), "names no API"),
        ("ftp://udm/7".to_owned(), "no http"),
    ] {
        let found = findings([created(&location)]);
        assert!(
            matches!(&found[..], [only] if only.starts_with("udm: ") && only.contains(what)),
            "{location}: {found:?}"
        );
    }
}

#[test]
fn each_rule_of_a_response_can_be_broken() {
    for (status, response, what) in [
        (200, json!({"headers": {"3gpp-sbi-binding": "nonsense", "via": "2.0 SCP-x"}}), "3gpp-Sbi-Binding"),
        (201, json!({}), "201 lacks its Location"),
        (401, json!({}), "401 lacks its WWW-Authenticate"),
        (405, json!({}), "405 lacks its Allow"),
        (200, json!({"body": r#"[{"a": 1, "b": {"a": 1}, "a": 2}]"#}), r#""a" twice"#),
    ] {
        let found = findings([hop("scp", "udm", status, response)]);
        assert!(matches!(&found[..], [only] if only.starts_with("udm: ") && only.contains(what)), "{what}: {found:?}");
    }
}

#[test]
fn an_external_proxy_is_blamed_only_for_what_nobody_behind_it_did() {
    let relayed = || hop("amf", "scp2", 401, json!({}));
    assert_eq!(findings([relayed()]), ["scp2: response 401 lacks its WWW-Authenticate header"]);
    assert_eq!(
        findings([relayed(), hop("scp2", "pcf", 401, json!({}))]),
        ["pcf: response 401 lacks its WWW-Authenticate header"]
    );
}

#[test]
fn a_node_is_not_blamed_for_what_a_fault_did() {
    let refusal = json!({"body": {"cause": "MANDATORY_IE_MISSING", "detail": "no nfType"}});
    let hops = [hop("scp", "udm", 401, json!({})), hop("udm", "amf", 400, refusal)];
    assert_eq!(findings(hops.clone()).len(), 2);
    let fault = json!({"node": "scp", "code": "fault", "text": "rejects 100% of requests", "clause": "a fault"});
    let injected = hops.map(|mut hop| {
        hop.decisions.push(serde_json::from_value(fault.clone()).unwrap());
        hop
    });
    assert_eq!(findings(injected), [""; 0]);
}
