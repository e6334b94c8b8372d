//! A cleartext peer in TLS mode: exchanges recorded from Open5GS, and a peer of Release 15.

use std::sync::Arc;

use http::StatusCode;
use sbi_common::{
    Directory, Host, Request, Response,
    headers::name,
    ids::{ApiRoot, NfType},
    message,
};
use serde_json::{Value, json};

use super::rig::*;
use crate::{Partner, SeppConfig};

/// A SEPP whose partner and SCP are mocks. The names of NFs lead nowhere but to these.
struct Lone {
    sepp: Host,
    n32: ApiRoot,
    partner: Mock,
    scp: Mock,
    mocks: [Host; 2],
}

impl Lone {
    /// It starts the handshake if the partner has an `answer` to that.
    async fn start(own: (&str, &str), other: (&str, &str), answer: Option<Value>) -> Self {
        let (plmn, other_plmn) = (own.1.parse().unwrap(), other.1.parse().unwrap());
        let directory = Arc::new(Directory::default());
        let (config, port) = node("scp", NfType::SCP, plmn, &directory);
        let (scp, scp_host) = Mock::run(config, port).await;
        let (config, port) = node("partner", NfType::SEPP, other_plmn, &directory);
        let (partner, partner_host) = Mock::run(config, port).await;

        let (mut config, port) = node("sepp", NfType::SEPP, plmn, &directory);
        config.api_root = Some(format!("http://{}", port.address()).parse().unwrap());
        config.fqdn = own.0.to_owned();
        config.routing.scps = vec![scp_host.api_root().clone()];
        config.routing.allow = Some(vec!["*.3gppnetwork.org".parse().unwrap()]);
        let (sepp, mut config) = (Host::new(config, port).unwrap(), SeppConfig::new(free_port(), None));
        config.partners.push(Partner::new(other.0, other_plmn, partner_host.api_root().clone(), None));
        config.partners[0].initiate = answer.is_some();
        partner.answer(move |_| message::json(StatusCode::OK, &answer));
        let n32 = format!("http://{}", config.n32.address()).parse().unwrap();
        sepp.run(move |node| crate::start(node, config.clone())).await.unwrap();
        Self { sepp, n32, partner, scp, mocks: [scp_host, partner_host] }
    }

    async fn send(&self, to: &ApiRoot, request: Request) -> Response {
        self.mocks[0].node().unwrap().hop_client(None).send(to, request).await.unwrap()
    }

    async fn is_established(&self) -> bool {
        self.sepp.report().await.n32[0].established
    }
}

impl Drop for Lone {
    fn drop(&mut self) {
        self.mocks.iter().chain([&self.sepp]).for_each(Host::abort);
    }
}

const FIRST: (&str, &str) = ("sepp1.localdomain", "999-70");
const SECOND: (&str, &str) = ("sepp2.localdomain", "001-01");

fn recorded(file: &str) -> Vec<Value> {
    let shared = std::env::var("SBILAB_SHARED").expect("SBILAB_SHARED names the folder with interop/");
    serde_json::from_slice(&std::fs::read(format!("{shared}/interop/open5gs/{file}")).unwrap()).unwrap()
}

/// A recorded request, less what has gone stale: its length and the time that it was sent.
fn request_of(exchange: &Value) -> Request {
    let path = exchange["path"].as_str().unwrap();
    let mut request = if exchange["body"].is_null() { get(path) } else { post(path, &exchange["body"]) };
    *request.method_mut() = exchange["method"].as_str().unwrap().parse().unwrap();
    let headers: Vec<(String, String)> = serde_json::from_value(exchange["headers"].clone()).unwrap();
    let fresh =
        headers.iter().filter(|(name, _)| !matches!(name.as_str(), "content-length" | "3gpp-sbi-sender-timestamp"));
    fresh.fold(request, |request, (name, value)| with(request, name, value))
}

#[track_caller]
fn assert_includes(ours: &Value, theirs: &Value) {
    // We offer features that Open5GS lacks.
    let is_offer = theirs.get("supportedSecCapabilityList").is_some();
    for (name, value) in
        theirs.as_object().unwrap().iter().filter(|(name, _)| !is_offer || *name != "supportedFeatures")
    {
        assert_eq!(&ours[name], value, "{name}");
    }
}

/// Sends each recorded N32-f request to `entry`, and expects it at `exit`.
async fn replay_n32f(lone: &Lone, entry: &ApiRoot, exit: &Mock) {
    let exchanges = recorded("sepp-n32f.json");
    assert!(!exchanges.is_empty());
    for exchange in exchanges {
        let (request, body) = (request_of(&exchange), exchange["response"]["body"].clone());
        exit.answer(move |_| message::json(StatusCode::OK, &body));
        let response = lone.send(entry, request_of(&exchange)).await;
        assert_ok(&response);
        assert_eq!(json_of(response.body()), exchange["response"]["body"]);
        assert_eq!(exit.last().uri().path_and_query(), request.uri().path_and_query());
        assert_eq!(exit.last().headers()[name::TARGET_API_ROOT], request.headers()[name::TARGET_API_ROOT]);
    }
}

#[tokio::test]
#[ignore = "needs SBILAB_SHARED"]
async fn what_open5gs_sent_is_accepted_and_answered_as_open5gs_answered() {
    let (lone, handshake) = (Lone::start(SECOND, FIRST, None).await, recorded("sepp-n32c.json"));
    let [offer, teardown] = &handshake[..] else { panic!("two exchanges were recorded") };
    assert_includes(&json_of(lone.send(&lone.n32, request_of(offer)).await.body()), &offer["response"]["body"]);
    replay_n32f(&lone, &lone.n32, &lone.scp).await;

    assert_includes(&json_of(lone.send(&lone.n32, request_of(teardown)).await.body()), &teardown["response"]["body"]);
    let late = lone.send(&lone.n32, request_of(&recorded("sepp-n32f.json")[0])).await;
    assert_refused(&late, 403, "CONTEXT_NOT_FOUND", "context");
    assert_eq!(lone.sepp.report().await.findings, []);
}

#[tokio::test]
#[ignore = "needs SBILAB_SHARED"]
async fn what_open5gs_answered_is_accepted_and_was_asked_as_open5gs_asked() {
    let handshake = recorded("sepp-n32c.json");
    let lone = Lone::start(FIRST, SECOND, Some(handshake[0]["response"]["body"].clone())).await;
    eventually("N32 is established", async || lone.is_established().await).await;
    assert_includes(&json_of(lone.partner.last().body()), &handshake[0]["body"]);
    replay_n32f(&lone, lone.sepp.api_root(), &lone.partner).await;

    lone.sepp.command("n32", json!({"action": "terminate"})).await.unwrap();
    assert_includes(&json_of(lone.partner.last().body()), &handshake[1]["body"]);
}

#[tokio::test]
async fn with_a_partner_that_lacks_target_api_root_the_target_is_in_the_authority() {
    let lone = Lone::start(FIRST, SECOND, Some(json!({"sender": SECOND.0, "selectedSecCapability": "TLS"}))).await;
    eventually("N32 is established", async || lone.is_established().await).await;
    let theirs = "http://udm.5gc.mnc001.mcc001.3gppnetwork.org/prefix";
    assert_ok(&lone.send(lone.sepp.api_root(), with(get(AM_DATA), name::TARGET_API_ROOT.as_str(), theirs)).await);
    assert_eq!(lone.partner.last().uri().to_string(), format!("{theirs}{AM_DATA}"));
    assert!(!lone.partner.last().headers().contains_key(name::TARGET_API_ROOT));

    let ours = "http://amf.5gc.mnc070.mcc999.3gppnetwork.org";
    assert_ok(&lone.send(&lone.n32, get(&format!("{ours}/callbacks/1"))).await);
    assert_eq!(lone.scp.last().headers()[name::TARGET_API_ROOT], ours);
}

#[tokio::test]
async fn our_scp_is_not_a_target_with_or_without_its_port() {
    let lone = Lone::start(FIRST, SECOND, Some(json!({"sender": SECOND.0, "selectedSecCapability": "TLS"}))).await;
    eventually("N32 is established", async || lone.is_established().await).await;
    let scp = lone.mocks[0].api_root();
    for target in [scp.to_string(), format!("http://{}", scp.host())] {
        let response = lone.send(&lone.n32, with(get(AM_DATA), name::TARGET_API_ROOT.as_str(), &target)).await;
        assert_refused(&response, 403, "UNSPECIFIED", "not an NF");
    }
    assert_eq!(lone.scp.count(), 0);
}

#[tokio::test]
async fn a_partner_cannot_redirect_our_nfs_to_another_proxy() {
    let lone = Lone::start(FIRST, SECOND, Some(json!({"sender": SECOND.0, "selectedSecCapability": "TLS"}))).await;
    eventually("N32 is established", async || lone.is_established().await).await;
    for cause in ["SEPP_REDIRECTION", "SCP_REDIRECTION"] {
        lone.partner.answer(move |_| message::json(StatusCode::TEMPORARY_REDIRECT, &json!({ "cause": cause })));
        let request =
            with(get(AM_DATA), name::TARGET_API_ROOT.as_str(), "http://udm.5gc.mnc001.mcc001.3gppnetwork.org");
        assert_refused(&lone.send(lone.sepp.api_root(), request).await, 502, "INBOUND_SERVER_ERROR", "withheld");
    }
}
