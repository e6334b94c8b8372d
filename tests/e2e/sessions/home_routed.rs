//! Sessions with a V-SMF and an H-SMF.

use sbi_common::qos::SessionType;
use sbilab_nfs::ue::Procedure::*;

use super::*;
use crate::support::ladder;

/// Two small networks, where slice 1-00000a of `home` is not one of `visited`.
async fn roaming_lab(nodes: Value) -> Lab {
    let subscribers = json!([{ "first": HOME_UE, "count": 9, "slices": ["1", "1-00000a"] }]);
    let home =
        json!({ "nodes": ["nrf", "sepp", "smf1", "udm1"], "slices": ["1", "1-00000a"], "subscribers": subscribers });
    let plmns = json!({ "home": home, "visited": { "nodes": ["nrf", "sepp", "amf1", "smf1"] } });
    small_lab(json!({ "n32": { "security": ["tls"] }, "plmns": plmns, "nodes": nodes })).await
}

fn via_home(lab: &Lab) -> Value {
    let uri = format!("{}/nsmf-pdusession/v1", lab.host("home-smf1").unwrap().api_root());
    json!({ "dnn": "ims.mnc001.mcc001.gprs", "hSmfUri": uri, "hplmnSnssai": { "sst": 1, "sd": "00000a" } })
}

/// The first request in a trace that `to` got with `part` in its path.
async fn hop(lab: &Lab, trace: &str, to: &str, part: &str) -> Hop {
    lab.wait_for_hop(|hop| hop.trace == trace && hop.to == to && hop.path().contains(part)).await.unwrap()
}

#[tokio::test]
async fn each_nf_gets_the_names_and_the_parts_that_its_api_asks_for() {
    let lab = roaming_lab(json!({})).await;
    let ue = Ue::new(&lab, 1);
    ue.gets(json!({ "session-type": "ipv4v6" })).await;
    ue.does("visited-amf1", ue.to(Register)).await;
    let mut connect = ue.to(Connect).dnn("IMS");
    connect.session_type = Some(SessionType::Ipv4v6);
    let connected = ue.does("visited-amf1", connect).await;
    assert_eq!(connected.session.unwrap().link_local_address, "fe80::1".parse().ok());

    let from_amf = root(&hop(&lab, &connected.trace, "visited-smf1", "/sm-contexts").await.request);
    let create = hop(&lab, &connected.trace, "home-smf1", "/pdu-sessions").await;
    for body in [&from_amf, &root(&create.request)] {
        assert_eq!(body["dnn"], "ims.mnc001.mcc001.gprs");
        assert_eq!(
            [&body["guami"]["plmnId"], &body["ueLocation"]["nrLocation"]["tai"]["plmnId"]],
            [&plmn("visited"); 2]
        );
    }
    assert_has(&create.response, &["PDU session establishment accept"]);
    assert!(root(&create.response)["ueIpv6Prefix"].as_str().unwrap().ends_with("::/64"));
    assert_eq!(ue.at("home-udm1").await["smfs"]["1"]["dnn"], "ims");

    // The H-SMF answers a request at once, and sends its command in a request of its own.
    for (procedure, indication, command) in
        [(Modify, "UE_REQ_PDU_SES_MOD", "modification command"), (Release, "UE_REQ_PDU_SES_REL", "release command")]
    {
        let trace = ue.does("visited-amf1", ue.to(procedure)).await.trace;
        assert_eq!(hop(&lab, &trace, "home-smf1", "/modify").await.status, Some(204));
        let update = hop(&lab, &trace, "visited-smf1", "/callbacks/").await;
        assert_eq!(root(&update.request)["requestIndication"], indication);
        assert_has(&update.request, &[command]);
        assert_has(
            &hop(&lab, &trace, "visited-amf1", "/n1-n2-messages").await.request,
            &[command, "PDU session resource"],
        );
    }
    let hops = lab.flows().await.unwrap();
    assert!(!hops.iter().any(|hop| hop.supi.is_some() && hop.failed()), "{}", ladder(&hops));
}

#[tokio::test]
async fn the_home_slice_goes_home_and_the_h_smfs_cause_reaches_the_ue() {
    let lab = roaming_lab(json!({ "visited-amf1": willing_amf() })).await;
    let amf = ForeignAmf { lab: &lab, network: "visited" };
    let rejected = amf.open("2e0507c1ffff91a3", via_home(&lab)).await;
    assert_has(
        &rejected.transfer.request,
        &["establishment reject: PDU session id 5; PTI 7; cause #68", "allowed SSC mode 1;"],
    );
    let status = root(&amf.got(&rejected.transfer.trace, "/status").await.request);
    assert_eq!(
        status["statusInfo"],
        json!({ "resourceStatus": "RELEASED", "cause": "REL_DUE_TO_SSC_DENIED", "remoteError": true })
    );

    let context = amf.open("2e0507c1ffff93", via_home(&lab)).await;
    assert_has(&context.transfer.request, &["cause #50", "slice 1; home slice 1-00000a;"]);
    assert_eq!(amf.ue().at("home-udm1").await["smfs"]["5"]["singleNssai"], json!({ "sst": 1, "sd": "00000a" }));
    assert_has(&context.ue_says("2e0508c9790006016041010101").await.response, &["modification reject", "cause #59"]);

    let release = CallRequest::new("visited-amf1", "POST", format!("{}/release", context.uri));
    assert_eq!(lab.call(release.body(json!({ "vsmfReleaseOnly": true }))).await.unwrap().status, Some(204));
    assert!(context.stored().await.is_null() && amf.ue().at("home-smf1").await.is_array());
}

#[tokio::test]
async fn a_v_smf_answers_the_amf_before_the_h_smf_answers_it() {
    let lab = roaming_lab(json!({ "visited-amf1": willing_amf() })).await;
    let stall = sbi_common::admin::Fault::Delay { ms: 600_000, service: Some("nsmf-pdusession".into()) };
    lab.fault("home-smf1", stall).await.unwrap();
    let amf = ForeignAmf { lab: &lab, network: "visited" };
    assert_eq!(amf.create(REQUEST, via_home(&lab)).await.status, Some(201));
    assert_eq!(amf.ue().at("visited-smf1").await[0]["anchor"], json!({ "home": { "pdu_session": null } }));
}

#[tokio::test]
async fn the_h_smf_hears_of_the_ues_refusal_and_of_the_amfs_release() {
    let lab = roaming_lab(json!({ "visited-amf1": willing_amf() })).await;
    let amf = ForeignAmf { lab: &lab, network: "visited" };
    let context = amf.establish(via_home(&lab)).await;
    let asked = context.ue_says("2e0508c9790006016041010107").await;
    assert_has(
        &amf.got(&asked.trace, "/n1-n2-messages").await.request,
        &["modification command: PDU session id 5; PTI 8;"],
    );
    context.ue_says("2e0508cd53").await;
    assert_eq!(hop(&lab, &asked.trace, "visited-smf1", "/callbacks/").await.cause().as_deref(), Some("REJECTED_BY_UE"));
    amf.ue().until("home-smf1", |sessions| sessions[0]["grant"]["five_qi"] == 5).await;

    let asked = context.update(json!({ "release": true, "cause": "REL_DUE_TO_REACTIVATION" })).await;
    assert_has(&amf.got(&asked.trace, "/n1-n2-messages").await.request, &["release command", "cause #39"]);
    context.ran_says(RELEASE_RESPONSE).await;
    context.ue_says("2e0500d4").await;
    amf.got(&asked.trace, "/status").await;
    assert_eq!(
        [context.stored().await, amf.ue().at("home-smf1").await, amf.ue().at("home-udm1").await],
        [const { Value::Null }; 3]
    );
}
