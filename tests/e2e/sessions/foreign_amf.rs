//! The SMF under somebody else's AMF.

use sbilab_nfs::udm::SUBSCRIBER_COMMAND;

use super::*;

async fn lab() -> Lab {
    small_lab(json!({ "nodes": { "home-amf1": willing_amf() } })).await
}

async fn expect_nothing_left(amf: &ForeignAmf<'_>) {
    for node in ["home-smf1", "home-udm1"] {
        amf.ue().until(node, Value::is_null).await;
    }
}

#[tokio::test]
async fn a_session_has_its_n2_parts_and_takes_the_steps_of_ts_23_502_in_order() {
    let lab = lab().await;
    let amf = ForeignAmf::new(&lab);
    let context = amf.open(REQUEST, json!({})).await;
    let stored = context.stored().await;
    let address = format!("IPv4 address {};", stored["grant"]["address"].as_str().unwrap());
    let tunnel = format!("TEID {:#010x};", stored["reference"]["token"].as_u64().unwrap());
    assert_has(&context.transfer.request, &["establishment accept: PDU session id 5; PTI 7;", &address, &tunnel]);
    assert_has(
        &context.transfer.request,
        &["setup request: session type IPv4; Session-AMBR 100 Mbps down", "1, 5QI 9, ARP 9"],
    );

    context.ran_says(SETUP_RESPONSE).await;
    assert_eq!(context.stored().await["ran_tunnel"], json!({ "address": "192.0.2.9", "teid": 1 }));
    assert_has(&context.ue_says("2e0508d1").await.response, &["PTI 8; cause #36", "resource release command"]);
    // The UE may answer before the RAN, and the session stays until both have.
    context.ue_says("2e0508d4").await;
    assert!(context.stored().await.is_object());
    assert_eq!(context.ran_says(RELEASE_RESPONSE).await.status, Some(204));
    expect_nothing_left(&amf).await;

    lab.wait_for_hop(|hop| hop.method == "DELETE" && hop.path().contains("/smf-registrations/")).await.unwrap();
    let mut hops = lab.flows().await.unwrap();
    hops.sort_by_key(|hop| hop.start_us);
    let words = ["sm-data", "sdm-subscriptions", "n1-n2-messages", "modify", "smf-registrations", "status"];
    let step = |hop: &Hop| {
        Some(format!("{} {}", hop.method, words.iter().find(|word| hop.path().contains(&format!("/{word}")))?))
    };
    let expected = "GET sm-data, POST sdm-subscriptions, POST n1-n2-messages, POST modify, PUT smf-registrations, \
                    POST modify, POST modify, POST modify, POST status, DELETE sdm-subscriptions, DELETE smf-registrations";
    assert_eq!(
        Vec::from_iter(hops.iter().filter(|hop| !hop.to.ends_with("nrf")).filter_map(step)).join(", "),
        expected
    );
}

#[tokio::test]
async fn the_user_plane_is_deactivated_activated_and_switched() {
    let lab = lab().await;
    let amf = ForeignAmf::new(&lab);
    let context = amf.establish(json!({})).await;
    let idle = context.update(json!({ "upCnxState": "DEACTIVATED" })).await;
    assert_eq!(
        (root(&idle.response), &context.stored().await["ran_tunnel"]),
        (json!({ "upCnxState": "DEACTIVATED" }), &Value::Null)
    );

    assert_has(&context.update(json!({ "upCnxState": "ACTIVATING" })).await.response, &["setup request"]);
    let failed = root(&context.ran_says(("PDU_RES_SETUP_FAIL", "00b0")).await.response);
    assert_eq!(failed, json!({ "upCnxState": "DEACTIVATED", "cause": "INSUFFICIENT_UP_RESOURCES" }));

    let switched =
        context.update_with_n2(json!({ "toBeSwitched": true }), ("PATH_SWITCH_REQ", "001fc000020a000000070002")).await;
    assert_has(&switched.response, &["Path switch request acknowledge: tunnel 192.0.2.1"]);
    assert_eq!(context.stored().await["ran_tunnel"], json!({ "address": "192.0.2.10", "teid": 7 }));

    context.ran_says(("PDU_RES_NTY_REL", "0160")).await;
    let command = decoded(&context.ue_says("2e0508d1").await.response);
    assert!(command.contains("PDU session release command") && !command.contains("resource"), "{command}");
    context.ue_says("2e0508d4").await;
    expect_nothing_left(&amf).await;
}

#[tokio::test]
async fn what_the_smf_cannot_do_is_refused_and_changes_nothing() {
    let lab = lab().await;
    let amf = ForeignAmf::new(&lab);
    let context = amf.establish(json!({})).await;
    let before = context.stored().await;
    let unsupported = json!({
        "hoState": "PREPARING",
        "targetServingNfId": "6f1f6f0e-0000-4000-8000-000000000001",
        "anType": "NON_3GPP_ACCESS",
        "servingNetwork": plmn("visited"),
        "sNssai": { "sst": 2 },
        "upCnxState": "ACTIVATED",
        "revokeEbiList": [5],
        "maRequestInd": true,
        "dataForwarding": true,
        "traceData": { "traceRef": "00101-000001" },
    });
    for (name, value) in unsupported.as_object().unwrap() {
        let outcome = context.update(json!({ name: value })).await;
        assert_eq!(refusal(&outcome), (403, "MODIFICATION_NOT_ALLOWED".into()), "{name}");
        assert_eq!(root(&outcome.response)["error"]["invalidParams"][0]["param"], format!("/{name}"));
    }
    for n2 in [("PDU_RES_SETUP_RSP", "00"), ("PDU_RES_MOD_IND", "00"), ("PDU_RES_REL_CMD", "10")] {
        assert_eq!(refusal(&context.ran_says(n2).await), (403, "N2_SM_ERROR".into()), "{n2:?}");
    }
    for (n1, cause) in [("2e0508c97a000401000150", "#83"), ("2e0508c9790006002041010107", "#37"), ("2e0608c9", "#43")] {
        assert_has(&context.ue_says(n1).await.response, &["modification reject", cause]);
    }
    assert_eq!(context.stored().await, before);

    let creates = [
        (json!({ "smfUri": "http://smf.example" }), 400, "OPTIONAL_IE_INCORRECT"),
        (json!({ "ueEpsPdnConnection": "AA==" }), 403, "NO_EPS_5GS_CONTINUITY"),
        (json!({ "estabRejectionInd": true }), 403, "N1_SM_ERROR"),
        (json!({ "requestType": "EXISTING_PDU_SESSION" }), 404, "CONTEXT_NOT_FOUND"),
        (json!({ "dnn": "internet.mnc260.mcc310.gprs" }), 403, "DNN_NOT_SUPPORTED"),
    ];
    for (changes, status, cause) in creates {
        let outcome = amf.create("2e0607c1ffff91", merged(changes, json!({ "pduSessionId": 6 }))).await;
        assert_eq!(refusal(&outcome), (status, cause.into()));
        assert_has(&outcome.response, &["establishment reject"]);
    }
}

#[tokio::test]
async fn a_modification_that_the_ue_or_the_ran_refuses_is_taken_back() {
    let lab = lab().await;
    let amf = ForeignAmf::new(&lab);
    let context = amf.establish(json!({})).await;
    let ask = async || {
        assert_has(
            &context.ue_says("2e0508c9790006016041010107").await.response,
            &["modify flow 1, 5QI 7", "1, 5QI 7, ARP 9"],
        )
    };
    let five_qi = async || context.stored().await["grant"]["five_qi"].clone();
    ask().await;
    context.ran_says(("PDU_RES_MOD_FAIL", "00b0")).await;
    assert_eq!(five_qi().await, 9);
    ask().await;
    context.ue_says("2e0508cd53").await;
    assert_eq!(five_qi().await, 9);
    ask().await;
    context.ran_says(("PDU_RES_MOD_RSP", "100004")).await;
    context.ue_says("2e0508cc").await;
    assert_eq!(five_qi().await, 7);
}

#[tokio::test]
async fn a_release_by_the_amf_or_the_network_commands_the_ue_and_ends_the_session() {
    let lab = lab().await;
    let amf = ForeignAmf::new(&lab);
    let context = amf.establish(json!({})).await;
    let command = context.update(json!({ "release": true, "cause": "REL_DUE_TO_REACTIVATION" })).await;
    assert_has(&command.response, &["PTI 0; cause #39", "resource release command"]);
    context.ran_says(RELEASE_RESPONSE).await;
    let last = context.ue_says("2e0500d4").await;
    assert_eq!(root(&amf.got(&last.trace, "/status").await.request)["statusInfo"]["cause"], "REL_DUE_TO_REACTIVATION");
    expect_nothing_left(&amf).await;

    let context = amf.establish(json!({})).await;
    assert_eq!(
        context.update(json!({ "release": true, "cause": "REL_DUE_TO_DUPLICATE_SESSION_ID" })).await.status,
        Some(204)
    );
    expect_nothing_left(&amf).await;

    let context = amf.establish(json!({})).await;
    let change = json!({ "supi": HOME_UE, "set": { "dnns": [{ "name": "ims" }] } });
    let changed = lab.command("home-udm1", SUBSCRIBER_COMMAND, change).await.unwrap();
    let transfer = amf.got(changed["trace"].as_str().unwrap(), "/n1-n2-messages").await;
    assert_has(&transfer.request, &["PDU session release command", "resource release command"]);
    assert_eq!(root(&transfer.request)["skipInd"], true);
    context.ran_says(RELEASE_RESPONSE).await;
    context.ue_says("2e0500d4").await;
    assert_eq!(context.stored().await, Value::Null);
}

#[tokio::test]
async fn any_refusal_of_the_accept_undoes_the_session() {
    let answers = [
        json!({ "status": 400 }),
        json!({ "status": 404 }),
        json!({ "status": 409, "cause": "TEMPORARY_REJECT_HANDOVER_ONGOING" }),
        json!({ "status": 504, "cause": "UE_NOT_REACHABLE" }),
        json!({ "body": { "cause": "N1_MSG_NOT_TRANSFERRED" } }),
    ];
    for answer in answers {
        let lab = small_lab(json!({ "nodes": { "home-amf1": mock_amf(answer) } })).await;
        let amf = ForeignAmf::new(&lab);
        let trace = amf.open(REQUEST, json!({})).await.transfer.trace;
        assert_eq!(root(&amf.got(&trace, "/status").await.request)["statusInfo"]["resourceStatus"], "RELEASED");
        expect_nothing_left(&amf).await;
    }
}

#[tokio::test]
async fn a_ran_that_fails_leads_to_a_reject_and_one_that_is_silent_does_not_stall_the_session() {
    let lab = small_lab(json!({ "limits": null, "nodes": { "home-amf1": willing_amf() } })).await;
    let amf = ForeignAmf::new(&lab);
    let failed = amf.open(REQUEST, json!({})).await.ran_says(("PDU_RES_SETUP_FAIL", "00b0")).await;
    assert_has(&failed.response, &["establishment reject: PDU session id 5; PTI 7; cause #26"]);
    expect_nothing_left(&amf).await;

    amf.open(REQUEST, json!({})).await;
    amf.ue().until("home-udm1", |record| record["smfs"]["5"].is_object()).await;
    amf.ue().gets(json!({ "dnns": [{ "name": "ims" }] })).await;
    amf.ue().until("home-smf1", Value::is_null).await;
}

#[tokio::test]
async fn a_new_request_under_the_same_callback_replaces_the_session_with_no_notification() {
    let lab = lab().await;
    let amf = ForeignAmf::new(&lab);
    let first = amf.establish(json!({})).await.stored().await;
    assert_eq!(amf.open(REQUEST, json!({})).await.stored().await["serial"], first["serial"], "a repeat");
    let second =
        amf.open("2e0509c1ffff93b1", json!({ "dnn": "other", "selectedDnn": "Internet.MNC001.MCC001.GPRS" })).await;
    assert_has(&second.transfer.request, &["PTI 9; cause #50", "DNN internet;", "always on false"]);
    assert_ne!(second.stored().await["serial"], first["serial"]);
    assert!(!lab.flows().await.unwrap().iter().any(|hop| hop.path().ends_with("/status")));
}

/// A create as OAI's AMF writes it.
fn oai_create() -> Value {
    let container = json!({ "n1MessageClass": "SM", "n1MessageContent": { "contentId": "n1" } });
    json!({
        "dnn": "\u{8}internet",
        "n1SmMsg": null,
        "n1MessageContainer": container,
        "servingNfId": "servingNfId",
        "sNssai": { "sd": "16777215" },
        "gpsi": "",
    })
}

#[tokio::test]
async fn what_oai_and_free5gc_send_is_taken_with_findings_unless_the_smf_is_strict() {
    let lab = lab().await;
    let amf = ForeignAmf::new(&lab);
    let context = amf.establish(oai_create()).await;
    let (collection, reference) = context.uri.rsplit_once('/').unwrap();
    let release = CallRequest::new("home-amf1", "POST", format!("{collection}/urn:uuid:{reference}/release"));
    assert_eq!(lab.call(release).await.unwrap().status, Some(204));
    for part in
        ["starts with its length", "n1MessageContainer", "servingNfId", "sd is decimal", "gpsi is empty", "urn:uuid:"]
    {
        wait_for_finding(&lab, "home-smf1", part).await;
    }
    amf.create(REQUEST, json!({ "servingNetwork": plmn("visited") })).await;
    wait_for_finding(&lab, "home-smf1", "serves the network 999-70, but this SMF is in 001-01").await;

    let strict = small_lab(json!({ "strict": true, "nodes": { "home-amf1": willing_amf() } })).await;
    for changes in [json!({ "dnn": "\u{8}internet" }), json!({ "servingNfId": "amf" }), json!({ "gpsi": "" })] {
        assert_eq!(
            refusal(&ForeignAmf::new(&strict).create(REQUEST, changes).await),
            (400, "INVALID_MSG_FORMAT".into())
        );
    }
}
