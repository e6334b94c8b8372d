//! What real labs send, held against 3GPP's OpenAPI files.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::LazyLock,
};

use sbi_common::{admin::Fault, flow::Message, headers};
use sbilab::{
    Hop, Lab,
    api::{CallRequest, UeProcedure, UeProcedure::*},
    openapi::OpenApi,
};
use serde_json::{Value, json};

use crate::support::{HOME_UE, VISITED_UE, lab, needed, request, succeed};

static API: LazyLock<OpenApi> = LazyLock::new(|| OpenApi::open(&needed("SBILAB_OPENAPI")).expect("3GPP's files"));

const REGISTRATION: &[&str] = &[
    "PUT /nf-instances/{nfInstanceID}",
    "POST /oauth2/token",
    "GET /nf-instances",
    "PUT /{ueId}/registrations/amf-3gpp-access",
    "PATCH /{ueId}/registrations/amf-3gpp-access",
    "POST /{ueId}/sdm-subscriptions",
    "DELETE /{ueId}/sdm-subscriptions/{subscriptionId}",
    "callback deregistrationNotification",
    "callback datachangeNotification",
];

const SESSIONS: &[&str] = &[
    "POST /sm-contexts",
    "POST /sm-contexts/{smContextRef}/modify",
    "POST /sm-contexts/{smContextRef}/release",
    "POST /pdu-sessions",
    "POST /pdu-sessions/{pduSessionRef}/modify",
    "POST /pdu-sessions/{pduSessionRef}/release",
    "POST /ue-contexts/{ueContextId}/n1-n2-messages",
    "PUT /{ueId}/registrations/smf-registrations/{pduSessionId}",
    "GET /{supi}/sm-data",
    "callback smContextStatusNotification",
    "callback update",
];

const PRINS: &[&str] = &["POST /exchange-capability", "POST /exchange-params", "POST /n32f-process"];

fn subscriber(number: u32) -> String {
    format!("imsi-00101{number:010}")
}

async fn fault(lab: &Lab, node: &str, fault: Value) {
    lab.fault(node, serde_json::from_value::<Fault>(fault).expect("a fault")).await.expect("an applied fault");
}

async fn refused(lab: &Lab, procedure: UeProcedure, supi: &str, at: &str, dnn: &str) {
    let outcome = lab.ue(request(procedure, supi).at(at).dnn(dnn)).await.expect("an outcome");
    assert!(!outcome.ok, "{procedure} of {supi} at {at} was to be refused");
}

async fn change(lab: &Lab, supi: &str, set: Value) {
    let outcome = lab.command("home-udm1", "subscriber", json!({"supi": supi, "set": set})).await.expect("a change");
    assert!(outcome["notified"].as_u64() > Some(0), "{outcome}");
}

/// Every procedure at home, with local breakout and home-routed; then moves, changes and refusals.
async fn run_every_procedure(lab: &Lab) {
    let places = [
        (HOME_UE, "home", "internet"),
        (HOME_UE, "visited", "internet"),
        (HOME_UE, "visited", "ims"),
        (VISITED_UE, "home", "ims"),
    ];
    for (supi, at, dnn) in places {
        for &procedure in UeProcedure::ALL {
            succeed(lab, request(procedure, supi).at(at).dnn(dnn)).await;
        }
    }
    // A UE's own release goes by Update. Only a session that it leaves behind is released by the AMF.
    for (supi, at, dnn) in places {
        for procedure in [Register, Connect, UeProcedure::Deregister] {
            succeed(lab, request(procedure, supi).at(at).dnn(dnn)).await;
        }
    }
    for (number, dnn) in [(2, "internet"), (3, "ims")] {
        let supi = subscriber(number);
        for (procedure, at) in [(Register, "home"), (Connect, "home"), (Register, "visited"), (Connect, "visited")] {
            succeed(lab, request(procedure, &supi).at(at).dnn(dnn)).await;
        }
        change(lab, &supi, json!({"ambr-mbps": 7})).await;
        change(lab, &supi, json!({"dnns": [{"name": "other"}]})).await;
        change(lab, &supi, json!({"enabled": false})).await;
    }

    refused(lab, Register, &subscriber(9_999_999), "home", "internet").await;
    refused(lab, Register, &subscriber(91), "visited", "internet").await;
    refused(lab, Register, &subscriber(94), "home", "internet").await;
    for at in ["home", "visited"] {
        let supi = subscriber(92);
        succeed(lab, request(Register, &supi).at(at)).await;
        refused(lab, Connect, &supi, at, "ims").await;
        assert!(!lab.ue(request(Connect, &supi).at(at).slice("9")).await.expect("an outcome").ok);
    }
}

fn header_faults(message: &Message) -> Vec<String> {
    let ours = message.headers.iter().filter(|(name, _)| headers::Explanation::exists_for(name));
    ours.flat_map(|(name, value)| match headers::explain(name, value) {
        Ok(explanation) => explanation.departures.iter().map(|departure| format!("{name}: {departure}")).collect(),
        Err(error) => vec![error.to_string()],
    })
    .collect()
}

/// Asserts that every hop was checked and is right, and that these operations were among them.
pub(crate) async fn assert_conforms(lab: &Lab, expected: &[&[&str]]) -> Vec<Hop> {
    let hops = lab.flows().await.expect("the records");
    let mut operations = BTreeSet::new();
    let mut faults = BTreeMap::new();
    for hop in &hops {
        let verdict = API.check(hop);
        let violations = verdict.violations.iter().map(ToString::to_string);
        let unchecked = verdict.unchecked.iter().map(|why| format!("unchecked: {why}"));
        for fault in
            violations.chain(unchecked).chain([&hop.request, &hop.response].into_iter().flat_map(header_faults))
        {
            faults
                .entry(fault)
                .or_insert_with(|| format!("{} -> {} {} {} {:?}", hop.from, hop.to, hop.method, hop.uri, hop.status));
        }
        operations.extend(verdict.operation);
    }
    assert!(faults.is_empty(), "{faults:#?}");
    let was_seen = |name: &&str| operations.iter().any(|operation| operation.ends_with(name));
    let missing: Vec<_> = expected.concat().into_iter().filter(|name| !was_seen(name)).collect();
    assert!(missing.is_empty(), "{missing:?} are not among {operations:#?}");
    hops
}

#[tokio::test]
#[ignore = "needs SBILAB_OPENAPI"]
async fn every_procedure_conforms_in_model_d_under_prins() {
    let lab = lab("").await;
    run_every_procedure(&lab).await;
    assert_conforms(&lab, &[REGISTRATION, SESSIONS, PRINS]).await;
}

#[tokio::test]
#[ignore = "needs SBILAB_OPENAPI"]
async fn every_procedure_conforms_in_model_b_with_n32_in_tls_mode() {
    let lab = lab("model: B\nn32: {security: [tls]}").await;
    run_every_procedure(&lab).await;
    let hops = assert_conforms(&lab, &[REGISTRATION, SESSIONS, &["POST /exchange-capability"]]).await;
    assert!(hops.iter().any(|hop| hop.from == "visited-sepp" && hop.to == "home-sepp" && hop.service() == "nudm-uecm"));
}

#[tokio::test]
#[ignore = "needs SBILAB_OPENAPI"]
async fn what_an_ipx_adds_and_the_report_of_its_tampering_conform() {
    let lab = Lab::builder().file("ipx").start().await.unwrap();
    succeed(&lab, request(Register, HOME_UE).at("visited")).await;
    fault(&lab, "ipx1", json!({"fault": "tamper", "how": "alter"})).await;
    refused(&lab, Register, &subscriber(2), "visited", "internet").await;
    lab.wait_for_hop(|hop| hop.path().ends_with("/n32f-error")).await.unwrap();
    assert_conforms(&lab, &[PRINS, &["POST /n32f-error"]]).await;
}

#[tokio::test]
#[ignore = "needs SBILAB_OPENAPI"]
async fn heartbeats_failover_and_the_errors_of_nfs_and_proxies_conform() {
    let lab = lab("heartbeat: 2s").await;
    for procedure in [Register, Connect] {
        succeed(&lab, request(procedure, HOME_UE).at("home")).await;
    }
    lab.wait_for_hop(|hop| hop.method == "PATCH" && hop.service() == "nnrf-nfm").await.unwrap();
    for node in ["home-smf1", "home-smf2"] {
        fault(&lab, node, json!({"fault": "reject", "percent": 100})).await;
    }
    refused(&lab, Modify, HOME_UE, "home", "internet").await;
    for node in ["home-udm1", "home-amf1"] {
        fault(&lab, node, json!({"fault": "stop"})).await;
    }
    succeed(&lab, request(Register, &subscriber(2)).at("home")).await;
    fault(&lab, "home-udm2", json!({"fault": "stop", "abrupt": true})).await;
    refused(&lab, Register, &subscriber(3), "home", "internet").await;
    fault(&lab, "home-sepp", json!({"fault": "stop"})).await;
    refused(&lab, Register, &subscriber(4), "visited", "internet").await;

    let management =
        ["PATCH /nf-instances/{nfInstanceID}", "DELETE /nf-instances/{nfInstanceID}", "callback onNFStatusEvent"];
    let hops = assert_conforms(&lab, &[&management]).await;
    for origin in ["SMF-", "SCP-", "SEPP-"] {
        let made =
            |hop: &Hop| hop.failed() && hop.response.header("server").is_some_and(|server| server.starts_with(origin));
        assert!(hops.iter().any(made), "no error came from {origin}");
    }
}

#[tokio::test]
#[ignore = "needs SBILAB_OPENAPI"]
async fn a_recorded_hop_fails_once_its_body_status_or_route_is_made_wrong() {
    let lab = lab("").await;
    let hops = succeed(&lab, request(Register, HOME_UE).at("home")).await.hops;
    let hop = hops.iter().find(|hop| hop.method == "PUT" && hop.service() == "nudm-uecm").unwrap();
    assert!(API.check(hop).is_valid());

    let fails = |spoil: &dyn Fn(&mut Hop), expected: &str| {
        let mut wrong = hop.clone();
        spoil(&mut wrong);
        let violations = API.check(&wrong).violations;
        assert!(violations.iter().any(|violation| violation.to_string().contains(expected)), "{violations:#?}");
    };
    let mut body = hop.request.json().unwrap();
    body["guami"]["amfId"] = "not hexadecimal".into();
    fails(&|hop| hop.request.body = body.to_string().into(), "request body /guami/amfId");
    fails(&|hop| hop.response.body = "{}".into(), r#"response body: "amfInstanceId" is a required property"#);
    fails(&|hop| hop.status = Some(202), "status 202");
    fails(&|hop| hop.uri += "es", "no resource");
}

#[tokio::test]
#[ignore = "needs SBILAB_OPENAPI"]
async fn a_lab_given_the_files_makes_a_finding_of_a_wrong_body() {
    let lab = Lab::builder().openapi(needed("SBILAB_OPENAPI")).start().await.unwrap();
    let path = format!("/nudm-uecm/v1/{HOME_UE}/registrations/amf-3gpp-access");
    lab.call(CallRequest::new("home-amf1", "PUT", path).body(json!({"ratType": "NR"}))).await.unwrap();
    let found = lab.wait_for(|status| {
        let mut findings = status.nodes.iter().flat_map(|node| &node.findings);
        findings.any(|it| it.peer == "home-amf1" && it.what.contains("guami") && it.clause.contains("Nudm_UECM"))
    });
    found.await.unwrap();
}
