//! The release's databases, in a state folder of today's lab.
//!
//! In `data/`, UE 1 is registered at home with a session. UE 2 roams, with a home-routed session and one that breaks
//! out locally. UE 3's bit rate was changed to 7 Mbit/s. An NRF that ran alone holds the profile of a NEF.

use std::fs;

use axum::{Json, Router, routing::post};
use sbi_common::{
    Host, NodeConfig,
    ids::{ApiRoot, NfType},
};
use sbilab::{Lab, api::CallRequest};
use sbilab_nfs::ue::Procedure::{Deregister, Modify, Register, Release};
use serde_json::{Value, json};

use super::sample;
use crate::{
    support::Shell,
    ue::{PATIENT, Ue},
};

const NEF: &str = "5b1d7c52-0f3e-4a69-9d7b-2c8e6f4a1b30";

/// A folder whose state is a copy of the release's.
fn restored() -> Shell {
    let shell = Shell::new();
    let data = shell.path().join(".sbilab/data");
    fs::create_dir_all(&data).unwrap();
    for file in fs::read_dir(sample("data")).unwrap().map(Result::unwrap) {
        fs::write(data.join(file.file_name()), fs::read(file.path()).unwrap()).unwrap();
    }
    shell
}

/// The default lab on that state. The stored URIs are `http`, and name ports of another run.
async fn lab_in(shell: &Shell) -> Lab {
    Lab::builder().yaml(PATIENT).plain().state(shell.path().join(".sbilab")).start().await.unwrap()
}

#[tokio::test(flavor = "multi_thread")]
async fn a_stored_ue_modifies_and_releases_its_session_and_deregisters() {
    let shell = restored();
    let lab = lab_in(&shell).await;
    let ue = Ue::new(&lab, 1);

    let session = ue.does("home-amf2", ue.to(Modify)).await.session.unwrap();
    assert_eq!((json!(session.address), session.dnn.as_str()), (json!("10.72.180.165"), "internet"));

    assert!(!ue.at("home-smf1").await.is_null());
    ue.does("home-amf1", ue.to(Release)).await;
    ue.until("home-smf1", Value::is_null).await;

    assert!(!ue.at("home-udm1").await.is_null());
    ue.does("home-amf1", ue.to(Deregister)).await;
    ue.has_left_nothing().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_stored_roamer_is_notified_and_its_sessions_end_in_both_networks() {
    let shell = restored();
    let lab = lab_in(&shell).await;
    let ue = Ue::new(&lab, 2);

    for (id, address) in [(1, "10.120.236.179"), (2, "10.92.185.13")] {
        let session = ue.does("visited-amf1", ue.to(Modify).session(id)).await.session.unwrap();
        assert_eq!(json!(session.address), address);
    }
    // The UDM calls back the AMF and both anchors, at the URIs that it stored.
    assert_eq!(ue.gets(json!({ "ambr-mbps": 50 })).await, 3);
    ue.gets(json!({ "ambr-mbps": 100 })).await;

    // Registering at home makes the UDM end the stored registration, and with it the sessions.
    ue.does("home-amf1", ue.to(Register)).await;
    for node in ["visited-amf1", "visited-smf1", "home-smf1"] {
        ue.until(node, Value::is_null).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_stored_callback_uri_is_taken_only_from_the_udm_of_the_subscribers_network() {
    let shell = restored();
    let lab = lab_in(&shell).await;
    let ue = Ue::new(&lab, 1);
    let amf = lab.host("home-amf1").unwrap().api_root();
    let uri = format!("{amf}/callbacks/ues/{}/deregistration/{}", ue.supi, ue.at("home-amf1").await["epoch"]);
    let withdrawn = json!({ "deregReason": "SUBSCRIPTION_WITHDRAWN", "accessType": "3GPP_ACCESS" });

    for (sender, status) in [("visited-smf1", 403), ("visited-udm1", 403), ("home-smf1", 403), ("home-udm2", 204)] {
        assert!(!ue.at("home-amf1").await.is_null());
        let outcome = lab.call(CallRequest::new(sender, "POST", &uri).body(withdrawn.clone())).await.unwrap();
        assert_eq!(outcome.status, Some(status), "{sender}");
    }
    assert!(ue.at("home-amf1").await.is_null());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_stored_change_to_a_subscriber_still_holds() {
    let shell = restored();
    let lab = lab_in(&shell).await;
    let ue = Ue::new(&lab, 3);

    let request = CallRequest::new("home-amf1", "GET", format!("/nudm-sdm/v2/{}/am-data", ue.supi));
    let data = lab.call(request).await.unwrap().response.json().unwrap();
    assert_eq!(data["subscribedUeAmbr"]["downlink"], "7 Mbps");

    ue.does("home-amf1", ue.to(Register)).await;
    assert_eq!(ue.connects("home-amf1", "internet").await.ambr_mbps, 7);
}

/// Sends a request to an NRF that runs alone, and gives the status and body.
async fn ask(nrf: &Value, method: &str, path: &str, body: Option<Value>) -> (u16, Value) {
    let host = Host::bind(NodeConfig::new("client", NfType::AMF, "001-01".parse().unwrap())).unwrap();
    host.run(async |_| Ok(())).await.unwrap();
    let root: ApiRoot = nrf["api_root"].as_str().unwrap().parse().unwrap();
    let mut request = host.node().unwrap().request(method.parse().unwrap(), &root, path);
    if let Some(body) = body {
        request = request.json(&body);
    }
    let reply = request.send().await.unwrap();
    (reply.status().as_u16(), reply.json().unwrap_or_default())
}

const NRF: &str = "nrf --listen 127.0.0.1:0 --plmn 001-01 --heartbeat 600";

#[tokio::test]
async fn a_stored_profile_is_served_whole_and_discovered() {
    let shell = restored();
    let (_process, nrf) = shell.start(NRF);

    let (status, profile) = ask(&nrf, "GET", &format!("/nnrf-nfm/v1/nf-instances/{NEF}"), None).await;
    assert_eq!((status, &profile["customInfo"]), (200, &json!({ "kept": "whole" })));

    let search = "/nnrf-disc/v1/nf-instances?target-nf-type=NEF&requester-nf-type=AMF";
    let (_, found) = ask(&nrf, "GET", search, None).await;
    assert_eq!(found["nfInstances"][0]["nfInstanceId"], NEF);
}

/// `subscribed-nrf.db` is of an NRF that the release ran alone, with one subscription to NEFs. Only its year of expiry
/// was edited, so that it is still valid.
#[tokio::test(flavor = "multi_thread")]
async fn a_stored_subscription_is_notified_and_can_be_ended() {
    let (sender, mut notifications) = tokio::sync::mpsc::unbounded_channel();
    let notify = post(async move |Json(notification): Json<Value>| {
        sender.send(notification).unwrap();
        http::StatusCode::NO_CONTENT
    });
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    tokio::spawn(axum::serve(listener, Router::new().route("/notify", notify)).into_future());

    let shell = restored();
    shell.write(".sbilab/data/lone-nrf-001-01.db", fs::read(sample("subscribed-nrf.db")).unwrap());
    let (_process, nrf) = shell.start(&format!("{NRF} --resolve subscriber.example={address}"));

    let profile = json!({ "nfInstanceId": NEF, "nfType": "NEF", "nfStatus": "REGISTERED", "fqdn": "nef.example" });
    assert_eq!(ask(&nrf, "PUT", &format!("/nnrf-nfm/v1/nf-instances/{NEF}"), Some(profile)).await.0, 201);
    let notification = tokio::time::timeout(std::time::Duration::from_secs(60), notifications.recv());
    let notification = notification.await.unwrap().unwrap();
    assert_eq!(notification["event"], "NF_REGISTERED");
    assert_eq!(notification["nfProfile"]["nfInstanceId"], NEF);

    assert_eq!(ask(&nrf, "DELETE", "/nnrf-nfm/v1/subscriptions/9a38014c27904043b68c770c274f87db", None).await.0, 204);
}
