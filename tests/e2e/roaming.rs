//! Roaming through whole labs: each way of protecting N32-f, with each way of addressing.

use std::{collections::BTreeSet, time::Duration};

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use sbi_common::{
    admin::{Fault, PrinsNote, Tampering},
    flow::Message,
};
use sbilab::{
    Hop, Lab,
    api::{CallRequest, UeProcedure::*},
    openapi::OpenApi,
};
use sbilab_nfs::{CONTEXT_COMMAND, udm::SUBSCRIBER_COMMAND};
use serde_json::{Value, json};

use crate::support::{HOME_UE, VISITED_UE, lab, ladder, live_a_life, needed, request, route, succeed};

const TLS: &str = "n32: {security: [tls]}\n";
const PRINS: &str = "";
const IPX: &str = include_str!("../../labs/ipx.yaml");
const TELESCOPIC: &str = "\naddressing: telescopic\n";
/// In capitals, which the ids in messages never are.
const TAC: &str = "C0FFEE";

/// Waits until what `node`'s set stores for the home UE satisfies `condition`.
async fn stored(lab: &Lab, node: &str, condition: impl Fn(&Value) -> bool) {
    let mut context = Value::Null;
    for _ in 0..3_000 {
        context = lab.command(node, CONTEXT_COMMAND, json!({ "supi": HOME_UE })).await.unwrap();
        if condition(&context) {
            return;
        }
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
    panic!("{node} still stores {context:#}\n{}", ladder(&lab.flows().await.unwrap()));
}

/// Every procedure that crosses N32, in both directions. Gives every hop of the lab.
async fn roam(lab: &Lab) -> Vec<Hop> {
    let ue = |procedure| request(procedure, HOME_UE);
    succeed(lab, ue(Register).at("visited")).await;
    stored(lab, "home-udm1", |record| record["amf"]["registration"]["guami"]["plmnId"]["mcc"] == "999").await;
    for (dnn, anchor) in [("internet", "visited-smf1"), ("ims", "home-smf1")] {
        let address = succeed(lab, ue(Connect).dnn(dnn)).await.session["address"].clone();
        stored(lab, anchor, |sessions| sessions[0]["grant"]["address"] == address).await;
        succeed(lab, ue(Modify)).await;
        succeed(lab, ue(Release)).await;
        stored(lab, anchor, Value::is_null).await;
    }

    // Callbacks from home: the UDM's notifications, the H-SMF's update, and the deregistration on a move.
    succeed(lab, ue(Connect).dnn("ims")).await;
    let change = json!({"supi": HOME_UE, "set": {"ambr-mbps": 50}});
    assert_eq!(lab.command("home-udm1", SUBSCRIBER_COMMAND, change).await.unwrap()["failures"], json!([]));
    stored(lab, "visited-smf1", |sessions| sessions[0]["grant"]["ambr_mbps"] == 50).await;
    succeed(lab, ue(Register).at("home")).await;
    for node in ["visited-amf1", "visited-smf1", "home-smf1"] {
        stored(lab, node, Value::is_null).await;
    }
    succeed(lab, ue(Register).at("visited")).await;
    succeed(lab, ue(Deregister).at("visited")).await;
    stored(lab, "home-udm1", |record| record["amf"].is_null() && record["sdm_subscriptions"] == json!([])).await;

    // An error whose detail names the subscriber.
    let unknown = lab.ue(request(Register, "imsi-001019999999999").at("visited")).await.unwrap();
    assert_eq!(unknown.cause.as_deref(), Some("USER_NOT_FOUND"), "{}", ladder(&unknown.hops));
    live_a_life(lab, VISITED_UE, "home").await;

    // The lab's UEs have no whereabouts, so a location crosses in a discovery by tracking area.
    let visited = r#"{"mcc":"999","mnc":"70"}"#;
    let query = form_urlencoded::Serializer::new(String::new())
        .extend_pairs([("target-nf-type", "SMF"), ("requester-nf-type", "AMF")])
        .append_pair("requester-plmn-list", &format!("[{visited}]"))
        .append_pair("tai", &format!(r#"{{"plmnId":{visited},"tac":"{TAC}"}}"#))
        .finish();
    let call = CallRequest::new("visited-amf1", "GET", format!("home-nrf/nnrf-disc/v1/nf-instances?{query}"));
    let found = lab.call(call).await.unwrap();
    assert_eq!(found.status, Some(200), "{}", ladder(&found.hops));

    let hops = lab.flows().await.unwrap();
    let is_gateway = |node: &str| node.ends_with("-sepp") || node == "ipx1";
    for hop in hops.iter().filter(|hop| crosses(hop)) {
        assert!(is_gateway(&hop.from) && is_gateway(&hop.to), "{} went from {} to {}", hop.uri, hop.from, hop.to);
    }
    for node in lab.status().await.unwrap().nodes {
        assert_eq!(node.findings, [], "{}", node.name);
        assert!(node.n32.iter().all(|relation| relation.established && relation.refused == 0), "{:?}", node.n32);
    }
    hops
}

fn crosses(hop: &Hop) -> bool {
    hop.from.split('-').next() != hop.to.split('-').next()
}

fn on_n32f(hops: &[Hop]) -> impl Iterator<Item = &Hop> {
    hops.iter().filter(|hop| crosses(hop) && hop.service() != "n32c-handshake")
}

/// All that an IPX could read of a message.
fn readable(message: &Message) -> String {
    let aad =
        message.json().and_then(|body| BASE64_URL_SAFE_NO_PAD.decode(body["reformattedData"]["aad"].as_str()?).ok());
    format!("{:?} {}", message.headers, String::from_utf8_lossy(aad.as_deref().unwrap_or(&message.body)))
}

/// The kinds of sensitive data that can be read on N32-f. Tokens are known from the hops inside the PLMNs.
fn exposed(hops: &[Hop]) -> BTreeSet<&'static str> {
    let tokens = hops.iter().filter_map(|hop| hop.request.header("authorization")?.rsplit('.').next());
    let mut secrets: BTreeSet<_> = tokens.map(|signature| ("token", signature)).collect();
    secrets.extend(["imsi-", "001010000000001", "999700000000001", "001019999999999"].map(|text| ("supi", text)));
    secrets.insert(("location", TAC));
    let texts = on_n32f(hops).map(|hop| format!("{} {} {}", hop.uri, readable(&hop.request), readable(&hop.response)));
    let text: String = texts.collect();
    secrets.into_iter().filter(|(_, secret)| text.contains(secret)).map(|(kind, _)| kind).collect()
}

/// Runs every procedure, and checks how NFs addressed the other PLMN and what N32-f showed.
async fn check(yaml: &str, between: &[&str]) {
    let lab = lab(yaml).await;
    let hops = roam(&lab).await;
    let path = route(&hops, "/nudm-uecm/");
    let expected = [&["visited-scp", "visited-sepp"], between, &["home-sepp", "home-scp"]].concat();
    assert_eq!(path[1..path.len() - 1], expected);

    for sepp in ["home-sepp", "visited-sepp"] {
        let for_nfs = |hop: &&Hop| {
            hop.to == sepp && !crosses(hop) && !hop.service().starts_with("nnrf") && hop.service() != "oauth2"
        };
        let telescopic: BTreeSet<_> = hops.iter().filter(for_nfs).map(|hop| hop.uri.contains(".sepp.5gc.")).collect();
        assert_eq!(telescopic, [yaml.contains(TELESCOPIC)].into(), "{sepp}");
    }
    let leaked_name =
        on_n32f(&hops).find(|hop| (readable(&hop.request) + &readable(&hop.response)).contains(".sepp.5gc."));
    assert_eq!(leaked_name, None);

    if yaml.contains(TLS) {
        assert_eq!(exposed(&hops), ["location", "supi", "token"].into());
    } else {
        assert_eq!(exposed(&hops), [].into());
        assert!(on_n32f(&hops).all(|hop| hop.service() == "n32f-forward" && hop.notes.contains_key("prins")));
    }
    lab.shutdown().await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn every_procedure_passes_in_tls_mode() {
    check(TLS, &[]).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn every_procedure_passes_in_tls_mode_with_telescopic_names() {
    check(&format!("{TLS}{TELESCOPIC}"), &[]).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn every_procedure_passes_under_prins_with_nothing_sensitive_in_clear() {
    check(PRINS, &[]).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn every_procedure_passes_under_prins_with_telescopic_names() {
    check(TELESCOPIC, &[]).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn every_procedure_passes_through_an_ipx() {
    check(IPX, &["ipx1"]).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn every_procedure_passes_through_an_ipx_with_telescopic_names() {
    check(&format!("{IPX}{TELESCOPIC}"), &["ipx1"]).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn each_strict_plmn_may_have_its_own_model_and_way_of_addressing() {
    let lab = lab("strict: true\nplmns: {home: {model: C}, visited: {model: B, addressing: telescopic}}").await;
    assert_eq!(exposed(&roam(&lab).await), [].into());
    lab.shutdown().await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn the_lab_files_policy_decides_what_is_in_clear() {
    let lab = lab("n32: {encrypt: [authorization-token]}").await;
    // A location is encrypted whatever the policy says.
    assert_eq!(exposed(&roam(&lab).await), ["supi"].into());
    lab.shutdown().await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn each_fault_of_the_ipx_is_refused_reported_and_in_the_procedures_flow() {
    let lab = lab(IPX).await;
    let register = || request(Register, HOME_UE).at("visited");
    let hops = succeed(&lab, register()).await.hops;
    assert!(
        hops.iter().any(|hop| hop.to.starts_with("home-udm") && hop.request.header("x-ipx-transit") == Some("ipx1"))
    );
    let signed = hops.iter().find(|hop| hop.from == "ipx1").unwrap();
    let note: PrinsNote = serde_json::from_value(signed.notes["prins"].clone()).unwrap();
    assert_eq!(note.request.modifications[0]["value"]["header"], "x-ipx-transit");

    for (how, code, error) in [
        (Tampering::Alter, "prins-altered", "INTEGRITY_CHECK_FAILED"),
        (Tampering::Exceed, "prins-modification-refused", "MODIFICATIONS_INSTRUCTIONS_FAILED"),
        (Tampering::Replay, "prins-replayed", "INTEGRITY_CHECK_FAILED"),
    ] {
        lab.fault("ipx1", Fault::Tamper { how }).await.unwrap();
        let outcome = lab.ue(register()).await.unwrap();
        assert_eq!(outcome.ok, how == Tampering::Replay, "{}", ladder(&outcome.hops));
        let refused =
            |hop: &Hop| hop.trace == outcome.trace && hop.decisions.iter().any(|decision| decision.code == code);
        let refusal = lab.wait_for_hop(refused).await.unwrap();
        assert_eq!((refusal.from.as_str(), refusal.to.as_str(), refusal.status), ("ipx1", "home-sepp", Some(403)));
        let report =
            lab.wait_for_hop(|hop| hop.trace == outcome.trace && hop.path().ends_with("/n32f-error")).await.unwrap();
        assert_eq!((report.from.as_str(), report.to.as_str(), report.status), ("home-sepp", "visited-sepp", Some(204)));
        assert_eq!(report.request.json().unwrap()["n32fErrorType"], error);
        lab.fault("ipx1", Fault::Clear).await.unwrap();
    }
    succeed(&lab, register()).await;
    lab.shutdown().await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn roaming_fails_clearly_without_the_partners_sepp_and_sessions_outlive_its_restart() {
    let lab = lab(TELESCOPIC).await;
    succeed(&lab, request(Register, HOME_UE).at("visited")).await;
    succeed(&lab, request(Connect, HOME_UE).dnn("ims")).await;
    lab.fault("home-sepp", Fault::Stop { abrupt: true }).await.unwrap();
    let outcome = lab.ue(request(Register, "imsi-001010000000002").at("visited")).await.unwrap();
    assert_eq!((outcome.status, outcome.cause.as_deref()), (Some(504), Some("TARGET_PLMN_NOT_REACHABLE")));
    succeed(&lab, request(Register, VISITED_UE)).await;

    lab.fault("home-sepp", Fault::Start).await.unwrap();
    lab.wait_for(|status| status.nodes.iter().flat_map(|node| &node.n32).all(|it| it.established)).await.unwrap();
    // The callback URIs that the home NFs hold were given out by the SEPP's earlier run.
    succeed(&lab, request(Register, HOME_UE).at("home")).await;
    for node in ["visited-amf1", "visited-smf1", "home-smf1"] {
        stored(&lab, node, Value::is_null).await;
    }
    lab.shutdown().await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_sepp_that_redirects_is_left_for_the_one_that_it_names() {
    let lab = lab("nodes: {home-sepp2: {}, visited-sepp2: {}}").await;
    let to = lab.host("visited-sepp2").unwrap().api_root().clone();
    lab.fault("visited-sepp", Fault::Redirect { to }).await.unwrap();
    let hops = succeed(&lab, request(Register, HOME_UE).at("visited")).await.hops;
    assert!(hops.iter().any(|hop| hop.to == "visited-sepp" && hop.status == Some(307)), "{}", ladder(&hops));
    assert!(on_n32f(&hops).all(|hop| hop.from == "visited-sepp2"), "{}", ladder(&hops));
    lab.shutdown().await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_telescopic_uri_follows_a_redirection_to_the_other_sepp() {
    let lab = lab(&format!("{TELESCOPIC}\nnodes: {{home-sepp2: {{}}, visited-sepp2: {{}}}}")).await;
    succeed(&lab, request(Register, HOME_UE).at("visited")).await;
    let to = lab.host("visited-sepp2").unwrap().api_root().clone();
    lab.fault("visited-sepp", Fault::Redirect { to }).await.unwrap();
    let hops = succeed(&lab, request(Deregister, HOME_UE).at("visited")).await.hops;
    assert!(hops.iter().any(|hop| hop.to == "visited-sepp" && hop.status == Some(307)), "{}", ladder(&hops));
    stored(&lab, "home-udm1", Value::is_null).await;
    lab.shutdown().await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn three_plmns_roam_in_pairs_and_none_is_a_way_to_another() {
    let lab = lab(include_str!("../../labs/three-plmns.yaml")).await;
    for (supi, at) in [(HOME_UE, "third"), ("imsi-001020000000001", "visited"), (VISITED_UE, "home")] {
        live_a_life(&lab, supi, at).await;
    }
    let third = "%5B%7B%22mcc%22%3A%22001%22%2C%22mnc%22%3A%2202%22%7D%5D";
    let query = format!("target-nf-type=UDM&requester-nf-type=AMF&target-plmn-list={third}");
    let call = CallRequest::new("visited-amf1", "GET", format!("home-nrf/nnrf-disc/v1/nf-instances?{query}"));
    let outcome = lab.call(call).await.unwrap();
    let refused = |hop: &Hop| hop.decisions.iter().any(|it| it.node == "home-sepp" && it.code == "not-our-nf");
    assert!(outcome.status == Some(403) && outcome.hops.iter().any(refused), "{}", ladder(&outcome.hops));
    lab.shutdown().await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_plain_lab_still_protects_n32_and_its_nfs_can_use_the_mapping_api() {
    let lab = Lab::builder().yaml(TELESCOPIC).plain().start().await.unwrap();
    let hops = live_a_life(&lab, HOME_UE, "visited").await;
    let schemes: BTreeSet<_> = hops.iter().map(|hop| (crosses(hop), hop.uri.starts_with("https://"))).collect();
    assert_eq!(schemes, [(false, false), (true, true)].into());

    let mapping = "visited-sepp/nsepp-telescopic/v1/mapping?foreign-fqdn=nrf.5gc.mnc001.mcc001.3gppnetwork.org";
    let outcome = lab.call(CallRequest::new("visited-amf1", "GET", mapping)).await.unwrap();
    assert_eq!(
        outcome.response.json().unwrap()["telescopicLabel"],
        "nrf-5gc-mnc001-mcc001",
        "{}",
        ladder(&outcome.hops)
    );
    lab.shutdown().await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
#[ignore = "needs SBILAB_OPENAPI"]
async fn every_n32_operation_and_every_rewritten_message_fits_3gpps_schemas() {
    let api = OpenApi::open(&needed("SBILAB_OPENAPI")).unwrap();
    let lab = lab(&format!("{IPX}{TELESCOPIC}")).await;
    roam(&lab).await;
    lab.fault("ipx1", Fault::Tamper { how: Tampering::Exceed }).await.unwrap();
    lab.ue(request(Register, HOME_UE).at("visited")).await.unwrap();
    lab.command("home-sepp", "n32", json!({"action": "terminate"})).await.unwrap();
    for operation in ["exchange-capability", "exchange-params", "n32f-error", "n32f-terminate"] {
        lab.wait_for_hop(|hop| hop.path().ends_with(operation)).await.unwrap();
    }

    let mut hops = lab.flows().await.unwrap();
    hops.sort_by_key(|hop| hop.start_us);
    for hop in &hops {
        let verdict = api.check(hop);
        let is_ours = hop.from.ends_with("-sepp") || hop.to.ends_with("-sepp");
        assert!(!is_ours || verdict.violations.is_empty(), "{} {}: {:?}", hop.method, hop.uri, verdict.violations);
        assert!(!crosses(hop) || verdict.unchecked.is_empty(), "{}: {:?}", hop.uri, verdict.unchecked);
    }
    lab.shutdown().await;
}
