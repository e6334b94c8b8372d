//! Members of NF sets stop abruptly, and no PDU session is lost (6.5, 6.12).

use std::collections::BTreeSet;

use futures_util::{StreamExt, stream};
use sbi_common::admin::Fault;
use sbilab::{
    Lab,
    api::{Status, TrafficChange},
};
use sbilab_nfs::ue::{Procedure::*, UE_COMMAND};
use serde_json::{Value, json};

use crate::ue::{Ue, lab};

const KILL: Fault = Fault::Stop { abrupt: true };
const SESSIONS: u64 = 1_000;

/// Above the subscribers that the simulator gets to.
const FIRST: u64 = 500_000;

async fn for_each<'a, T>(ues: &'a [Ue<'a>], action: impl AsyncFn(usize, &'a Ue<'a>) -> T) -> Vec<T> {
    stream::iter(ues.iter().enumerate()).map(|(index, ue)| action(index, ue)).buffered(4).collect().await
}

/// One UE in ten roams with a home-routed session, so the SMFs are H-SMFs too.
fn place(index: usize) -> &'static str {
    if index.is_multiple_of(10) { "visited" } else { "home" }
}

fn count(status: &Status, node: &str, what: &str) -> Option<u64> {
    status.node(node)?.counts.get(what).copied()
}

/// The first label of the host in a stored resource's URI.
fn holder(resource: &Value) -> &str {
    resource["uri"].as_str().unwrap().trim_start_matches("https://").split('.').next().unwrap()
}

async fn run_more_traffic(lab: &Lab) {
    let before = lab.traffic().await.unwrap().started;
    lab.wait_for(|status| status.traffic.started >= before + 30).await.unwrap();
}

async fn lose_no_session(model: char) {
    let lab = lab(&format!("model: {model}")).await;
    let ues = Vec::from_iter((FIRST..FIRST + SESSIONS).map(|number| Ue::new(&lab, number)));
    let addresses = for_each(&ues, async |index, ue| {
        let amf = format!("{}-amf{}", place(index), index % 2 + 1);
        ue.does(&amf, ue.to(Register)).await;
        ue.connects(&amf, "ims").await.address
    });
    let addresses = addresses.await;
    assert_eq!(BTreeSet::from_iter(&addresses).len() as u64, SESSIONS);
    let bound = for_each(&ues[1..10], async |_, ue| ue.at("home-amf2").await).await;
    assert!(bound.iter().all(|context| context["sessions"]["1"]["sm_context"]["binding"].is_string()));
    let status = lab.status().await.unwrap();
    assert!(["home-smf1", "home-udm1"].iter().all(|node| status.node(node).unwrap().requests > SESSIONS / 10));

    lab.set_traffic(TrafficChange::rate(100.0)).await.unwrap();
    for node in ["home-smf1", "home-amf1", "home-udm1"] {
        run_more_traffic(&lab).await;
        lab.fault(node, KILL).await.unwrap();
    }
    run_more_traffic(&lab).await;
    lab.set_traffic(TrafficChange::rate(0.0)).await.unwrap();
    let status = lab.wait_for(|status| status.traffic.started == status.traffic.succeeded + status.traffic.failed);
    assert_eq!(status.await.unwrap().traffic.last_failure, None);

    for_each(&ues, async |index, ue| {
        let amf = format!("{}-amf2", place(index));
        let session = ue.does(&amf, ue.to(Modify)).await.session.unwrap();
        assert_eq!((session.address, session.five_qi), (addresses[index], 8));

        let context = ue.at(&amf).await;
        let anchored = ue.at("home-smf2").await;
        assert_eq!((anchored.as_array().unwrap().len(), &anchored[0]["grant"]["five_qi"]), (1, &json!(8)));
        if place(index) == "home" {
            assert_eq!(holder(&context["sessions"]["1"]["sm_context"]), "smf2");
            assert_eq!(holder(&anchored[0]["consumer"]["amf"]["status"]), "amf2");
        } else {
            assert_eq!(holder(&ue.at("visited-smf1").await[0]["anchor"]["home"]["pdu_session"]), "smf2");
        }
    })
    .await;

    assert!(lab.status().await.unwrap().node("home-amf2").unwrap().binding_moves > SESSIONS / 10);

    for_each(&ues, async |index, ue| {
        ue.does(&format!("{}-amf2", place(index)), ue.to(Release)).await;
        assert_eq!((ue.at("home-smf2").await, &ue.at("home-udm2").await["smfs"]), (Value::Null, &json!({})));
    })
    .await;
    // What remains is the simulator's, whose UEs have fewer sessions than procedures.
    let is_freed =
        |status: &Status| count(status, "home-smf2", "addresses").is_some_and(|left| left < status.traffic.started);
    lab.wait_for(is_freed).await.unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn a_thousand_sessions_outlive_an_smf_an_amf_and_a_udm_in_model_b() {
    lose_no_session('B').await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_thousand_sessions_outlive_an_smf_an_amf_and_a_udm_in_model_d() {
    lose_no_session('D').await;
}

async fn hold(lab: &Lab, nodes: [&str; 2], service: &str, ms: u64) {
    for node in nodes {
        // One of them may have been stopped meanwhile.
        lab.fault(node, Fault::Delay { ms, service: Some(service.into()) }).await.ok();
    }
}

async fn expect_one_session(lab: &Lab, ue: &Ue<'_>, smf: &str) {
    let record = ue.at("home-udm1").await;
    assert_eq!(
        (record["smfs"].as_object().unwrap().len(), record["sdm_subscriptions"].as_array().unwrap().len()),
        (1, 2)
    );
    lab.wait_for(|status| [count(status, smf, "pdu_sessions"), count(status, smf, "addresses")] == [Some(1); 2])
        .await
        .unwrap();
}

#[tokio::test]
async fn a_session_whose_smf_stops_before_the_accept_is_finished_by_the_other() {
    let lab = lab("model: B").await;
    let ue = Ue::new(&lab, 1);
    ue.does("home-amf1", ue.to(Register)).await;
    hold(&lab, ["home-amf1", "home-amf2"], "namf-comm", 600_000).await;
    let stop = async {
        let context = ue.until("home-amf1", |context| context["sessions"]["1"]["sm_context"].is_object()).await;
        let address = ue.at("home-smf1").await[0]["grant"]["address"].clone();
        let is_first = holder(&context["sessions"]["1"]["sm_context"]) == "smf1";
        let [stopped, survivor] = if is_first { ["home-smf1", "home-smf2"] } else { ["home-smf2", "home-smf1"] };
        lab.fault(stopped, KILL).await.unwrap();
        hold(&lab, ["home-amf1", "home-amf2"], "namf-comm", 0).await;
        (survivor, address)
    };
    let (session, (survivor, address)) = tokio::join!(ue.connects("home-amf1", "internet"), stop);
    assert_eq!(session.address.to_string(), address);
    expect_one_session(&lab, &ue, survivor).await;
}

/// Stops `home-amf1` when its SMF has read the subscription, but not yet answered.
async fn stop_the_amf_in_a_create(lab: &Lab, ue: &Ue<'_>) {
    ue.does("home-amf1", ue.to(Register)).await;
    hold(lab, ["home-udm1", "home-udm2"], "nudm-sdm", 1_000).await;
    let stop = async {
        lab.wait_for_hop(|hop| hop.path().contains("/sm-data") && hop.status == Some(200)).await.unwrap();
        lab.fault("home-amf1", KILL).await.unwrap();
        hold(lab, ["home-udm1", "home-udm2"], "nudm-sdm", 0).await;
    };
    let _cut_off = tokio::join!(lab.command("home-amf1", UE_COMMAND, ue.to(Connect).session(1)), stop);
}

#[tokio::test]
async fn a_session_whose_amf_stops_in_the_create_is_finished_by_the_other() {
    let lab = lab("").await;
    let ue = Ue::new(&lab, 1);
    stop_the_amf_in_a_create(&lab, &ue).await;
    let session = ue.does("home-amf2", ue.to(Connect).session(1)).await.session.unwrap();
    let stored = ue.at("home-smf1").await;
    assert_eq!((stored.as_array().unwrap().len(), &stored[0]["grant"]["address"]), (1, &json!(session.address)));
    lab.wait_for(|status| count(status, "home-smf1", "addresses") == Some(1)).await.unwrap();
}

#[tokio::test]
async fn a_session_whose_amf_stops_in_the_create_is_undone_by_a_deregistration() {
    let lab = lab("").await;
    let ue = Ue::new(&lab, 1);
    stop_the_amf_in_a_create(&lab, &ue).await;
    ue.does("home-amf2", ue.to(Deregister)).await;
    ue.has_left_nothing().await;
}

#[tokio::test]
async fn a_deregistration_notification_that_a_stopped_udm_owes_is_sent_by_the_other() {
    let lab = lab("model: B").await;
    let ue = Ue::new(&lab, 1);
    ue.does("home-amf1", ue.to(Register)).await;
    for amf in ["home-amf1", "home-amf2"] {
        lab.fault(amf, Fault::Reject { percent: 100, status: Some(500), cause: None, service: None }).await.unwrap();
    }
    ue.does("visited-amf1", ue.to(Register)).await;
    let first_try = lab.wait_for_hop(|hop| hop.path().contains("/deregistration/")).await.unwrap();
    lab.fault(&first_try.from, KILL).await.unwrap();
    for amf in ["home-amf1", "home-amf2"] {
        lab.fault(amf, Fault::Clear).await.unwrap();
    }
    assert!(ue.at("home-amf1").await.is_object());

    ue.does("visited-amf1", ue.to(Register)).await;
    ue.until("home-amf1", Value::is_null).await;
}
