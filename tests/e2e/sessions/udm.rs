//! The UDM and the AMF's own service, with somebody else's NFs as consumers.

use sbilab_nfs::ue::Procedure::*;

use super::*;

const INSTANCES: [&str; 2] = ["6f1f6f0e-0000-4000-8000-000000000001", "6f1f6f0e-0000-4000-8000-000000000002"];

async fn call(lab: &Lab, method: &str, path: &str, body: Value) -> CallOutcome {
    let url = format!("home-udm1/{}", path.replace("{supi}", HOME_UE));
    lab.call(CallRequest::new("home-smf1", method, url).body(body)).await.unwrap()
}

/// The bodies that the mock AMF has been sent in the course of a trace, once the UDM owes no more.
async fn notifications(lab: &Lab, outcome: &CallOutcome) -> Vec<Value> {
    assert!(outcome.status < Some(300), "{}", root(&outcome.response));
    Ue::new(lab, 1).until("home-udm1", |record| record["notices"].is_null()).await;
    let hops = lab.trace(&outcome.trace).await.unwrap();
    hops.iter().filter(|hop| hop.to == "home-amf1").map(|hop| root(&hop.request)).collect()
}

#[tokio::test]
async fn every_nf_that_a_registration_displaces_is_told() {
    let lab = small_lab(json!({ "nodes": { "home-amf1": willing_amf() } })).await;
    let callback = format!("{}/namf-comm/v1/gone", lab.host("home-amf1").unwrap().api_root());
    let register_amf = async |instance: usize, amf_id: &str| {
        let guami = json!({ "plmnId": plmn("home"), "amfId": amf_id });
        let body = json!({ "amfInstanceId": INSTANCES[instance], "deregCallbackUri": callback, "guami": guami, "ratType": "NR" });
        notifications(&lab, &call(&lab, "PUT", "nudm-uecm/v1/{supi}/registrations/amf-3gpp-access", body).await).await
    };
    assert!(register_amf(0, "010041").await.is_empty() && register_amf(0, "010041").await.is_empty());
    assert_eq!(register_amf(1, "010042").await[0]["deregReason"], "UE_REGISTRATION_AREA_CHANGE", "within a set");

    let register_smf = async |instance: usize, changes: Value| {
        let body = json!({
            "smfInstanceId": INSTANCES[instance],
            "smfSetId": "set1.smfset.5gc.mnc001.mcc001",
            "pduSessionId": 5,
            "singleNssai": { "sst": 1 },
            "dnn": "Internet",
            "plmnId": plmn("home"),
            "deregCallbackUri": callback,
        });
        let path = "nudm-uecm/v1/{supi}/registrations/smf-registrations/5";
        notifications(&lab, &call(&lab, "PUT", path, merged(body, changes)).await).await
    };
    assert!(register_smf(0, json!({})).await.is_empty() && register_smf(1, json!({})).await.is_empty());
    let duplicate =
        json!({ "deregReason": "DUPLICATE_PDU_SESSION", "pduSessionId": 5, "newSmfInstanceId": INSTANCES[0] });
    assert_eq!(register_smf(0, json!({ "smfSetId": null })).await, [duplicate]);
    let transferred = register_smf(1, json!({ "registrationReason": "SMF_CONTEXT_TRANSFERRED" })).await;
    assert_eq!(transferred[0]["deregReason"], "SMF_CONTEXT_TRANSFERRED");
}

#[tokio::test]
async fn an_smf_that_is_displaced_lets_go_and_leaves_the_new_registration() {
    let lab = small_lab(json!({})).await;
    let ue = Ue::new(&lab, 1);
    ue.does("home-amf1", ue.to(Register)).await;
    ue.connects("home-amf1", "internet").await;
    let body = json!({ "smfInstanceId": INSTANCES[0], "pduSessionId": 1, "singleNssai": { "sst": 1 }, "dnn": "ims", "plmnId": plmn("home") });
    call(&lab, "PUT", "nudm-uecm/v1/{supi}/registrations/smf-registrations/1", body).await;
    ue.until("home-smf1", Value::is_null).await;
    assert_eq!(ue.at("home-udm1").await["smfs"]["1"]["smfInstanceId"], INSTANCES[0]);
}

#[tokio::test]
async fn a_registration_at_another_member_is_notified_and_spares_the_shared_context() {
    let lab = small_lab(json!({ "plmns": { "home": { "nodes": ["nrf", "amf1", "amf2", "smf1", "udm1"] } } })).await;
    let ue = Ue::new(&lab, 1);
    ue.does("home-amf1", ue.to(Register)).await;
    ue.does("home-amf2", ue.to(Register)).await;
    ue.connects("home-amf2", "internet").await;
    lab.wait_for_hop(|hop| hop.to == "home-amf1" && hop.path().contains("/deregistration/") && hop.status == Some(204))
        .await
        .unwrap();
    ue.does("home-amf1", ue.to(Modify)).await;
}

#[tokio::test]
async fn a_query_matches_a_slice_with_no_sd_and_a_dnn_in_any_form() {
    let subscribers = json!([{ "first": HOME_UE, "slices": ["1", "1-00abcd", "2-000001"] }]);
    let lab = small_lab(json!({ "plmns": { "home": { "subscribers": subscribers } } })).await;
    let slices = async |slice: Value| {
        let query = form_urlencoded::Serializer::new(String::new())
            .extend_pairs([("single-nssai", slice.to_string().as_str()), ("dnn", "IMS.mnc001.mcc001.gprs")])
            .finish();
        let data =
            root(&call(&lab, "GET", &format!("nudm-sdm/v2/{{supi}}/sm-data?{query}"), Value::Null).await.response);
        Vec::from_iter(
            data.as_array().unwrap().iter().map(|it| it["singleNssai"]["sd"].as_str().unwrap_or("none").to_owned()),
        )
    };
    assert_eq!(slices(json!({ "sst": 1 })).await, ["none", "00abcd"]);
    assert_eq!(slices(json!({ "sst": 1, "sd": "FFFFFF" })).await, ["none"]);
    assert_eq!(slices(json!({ "sst": 1, "sd": "00ABCD" })).await, ["00abcd"]);
    assert_eq!(slices(json!({ "sst": 2 })).await, ["000001"]);
}

#[tokio::test]
async fn the_empty_callbacks_of_free5gc_are_taken_with_a_finding_unless_the_udm_is_strict() {
    let guami = json!({ "plmnId": plmn("home"), "amfId": "cafe00" });
    let requests = [
        (
            "PUT",
            "nudm-uecm/v1/{supi}/registrations/amf-3gpp-access",
            json!({ "amfInstanceId": INSTANCES[0], "deregCallbackUri": "", "guami": guami, "ratType": "" }),
        ),
        (
            "POST",
            "nudm-sdm/v2/{supi}/sdm-subscriptions",
            json!({ "nfInstanceId": INSTANCES[0], "callbackReference": "", "monitoredResourceUris": null }),
        ),
    ];
    for (strict, status) in [(true, 400), (false, 201)] {
        let lab = small_lab(json!({ "strict": strict })).await;
        for (method, path, body) in requests.clone() {
            assert_eq!(call(&lab, method, path, body).await.status, Some(status), "{path}");
        }
        wait_for_finding(&lab, "home-udm1", "deregCallbackUri is empty").await;
        assert_eq!(Ue::new(&lab, 1).gets(json!({ "enabled": false })).await, 0);
    }
}

#[tokio::test]
async fn a_subscriber_of_another_network_is_refused_in_words_that_name_the_udms() {
    let lab = small_lab(json!({})).await;
    let outcome = call(&lab, "GET", "nudm-sdm/v2/imsi-208930000000001/am-data", Value::Null).await;
    assert!(root(&outcome.response)["detail"].as_str().unwrap().ends_with("this UDM serves the network 001-01"));
    wait_for_finding(&lab, "home-udm1", "another network than 001-01").await;
}

#[tokio::test]
async fn the_amf_refuses_a_transfer_that_its_ue_would_do_nothing_with() {
    let lab = small_lab(json!({})).await;
    let ue = Ue::new(&lab, 1);
    ue.does("home-amf1", ue.to(Register)).await;
    let url = format!("home-amf1/namf-comm/v1/ue-contexts/{HOME_UE}/n1-n2-messages");
    for (class, status, cause) in
        [("LPP", 403, "UE_WITHOUT_N1_LPP_SUPPORT"), ("SMS", 403, "UNSPECIFIED"), ("SM", 404, "CONTEXT_NOT_FOUND")]
    {
        let body =
            json!({ "n1MessageContainer": { "n1MessageClass": class, "n1MessageContent": { "contentId": "n1" } } });
        assert_eq!(
            refusal(&post(&lab, "home-smf1", &url, body, Some("2e0500d324"), None).await),
            (status, cause.into())
        );
    }
    assert_eq!(
        refusal(&post(&lab, "home-smf1", &url, json!({}), None, None).await),
        (400, "MANDATORY_IE_MISSING".into())
    );
}
