//! A UE's procedures in the full lab.

use sbi_common::admin::Fault;
use sbilab::{
    Hop, Lab,
    api::{TrafficChange, UeOutcome, UeProcedure::*},
};
use serde_json::{Value, json};

use super::{full, supi, until_nothing_is_left};
use crate::{
    support::{HOME_UE, ladder, request, route, succeed},
    ue::Ue,
};

fn qos(session: &Value) -> (u64, u64) {
    (session["ambr_mbps"].as_u64().unwrap(), session["five_qi"].as_u64().unwrap())
}

/// Waits until the UE has been told that its session has this bit rate and 5QI.
async fn until_qos(lab: &Lab, number: u64, amf: &str, session: u8, expected: (u64, u64)) {
    Ue::new(lab, number)
        .until(amf, |context| qos(&context["sessions"][session.to_string()]["grant"]) == expected)
        .await;
}

async fn change_policy(lab: &Lab, pcf: &str, change: Value) {
    let outcome = lab.command(pcf, "policy", change).await.unwrap();
    assert_eq!((outcome["sessions"].as_array().unwrap().len(), &outcome["failures"]), (1, &json!([])), "{outcome}");
}

/// Registration, both kinds of session, a change of policy, two moves and deregistration, abroad.
async fn roam(lab: &Lab) -> Vec<UeOutcome> {
    let mut outcomes = vec![succeed(lab, request(Register, HOME_UE).at("visited")).await];
    for dnn in ["ims", "internet"] {
        outcomes.push(succeed(lab, request(Connect, HOME_UE).dnn(dnn).slice("1-000001")).await);
    }
    outcomes.push(succeed(lab, request(Move, HOME_UE)).await);
    // This reaches the UE only if the SMFs have learnt of its new AMF.
    let status = lab.status().await.unwrap();
    let up = |names: [&'static str; 2]| {
        names.into_iter().find(|name| status.node(name).unwrap().state == sbilab::NodeState::Up).unwrap()
    };
    change_policy(lab, up(["home-pcf1", "home-pcf2"]), json!({ "supi": HOME_UE, "set": { "ambr-mbps": 5, "5qi": 7 } }))
        .await;
    until_qos(lab, 1, up(["visited-amf3", "visited-amf4"]), 1, (5, 7)).await;
    for procedure in [Move, Modify, Release, Deregister] {
        outcomes.push(succeed(lab, request(procedure, HOME_UE)).await);
    }
    outcomes
}

#[tokio::test(flavor = "multi_thread")]
async fn a_roamer_is_authenticated_gets_slices_and_policies_moves_and_leaves_only_its_sequence_number() {
    let lab = full("").await;
    let outcomes = roam(&lab).await;
    let [registered, home_routed, local, moved, moved_back, modified, ..] = &outcomes[..] else { unreachable!() };
    let ends = |hops: &[Hop], part: &str| {
        let route = route(hops, part);
        let unnumbered = |name: &String| name.trim_end_matches(char::is_numeric).to_owned();
        (unnumbered(&route[0]), unnumbered(route.last().unwrap()), route.contains(&"home-sepp".to_owned()))
    };
    for (outcome, part, from, to, crosses) in [
        (registered, "ue-authentications", "visited-amf", "home-ausf", true),
        (registered, "generate-auth-data", "home-ausf", "home-udm", false),
        (registered, "5g-aka-confirmation", "visited-amf", "home-ausf", true),
        (registered, "for-registration", "visited-amf", "visited-nssf", false),
        (registered, "am-policy-control/v1", "visited-amf", "visited-pcf", false),
        (home_routed, "information?nf-type=NSSF", "visited-nssf", "home-nssf", true),
        (home_routed, "sm-policies", "home-smf", "home-pcf", false),
        (local, "sm-policies", "visited-smf", "visited-pcf", false),
        (moved, "/transfer", "visited-amf", "visited-amf", false),
    ] {
        assert_eq!(ends(&outcome.hops, part), (from.to_owned(), to.to_owned(), crosses), "{part}");
    }

    let sent = |part: &str| -> Value {
        let request = &home_routed.hops.iter().find(|hop| hop.path().ends_with(part)).unwrap().request;
        let root = || sbi_common::multipart::parse(request.header("content-type").unwrap(), &request.body).unwrap();
        request.json().unwrap_or_else(|| serde_json::from_slice(&root()[0].body).unwrap())
    };
    let slices =
        [&sent("sm-contexts")["sNssai"], &sent("sm-contexts")["hplmnSnssai"], &sent("sm-policies")["sliceInfo"]]
            .map(|slice| slice["sd"].clone());
    assert_eq!(slices, ["000002", "000001", "000001"]);
    assert_eq!((qos(&home_routed.session), qos(&local.session)), ((100, 5), (20, 9)));
    assert_eq!((moved.node.as_str(), moved_back.node.as_str()), ("visited-amf3", "visited-amf1"));
    assert_eq!(modified.session["address"], local.session["address"]);
    let failed: Vec<_> =
        outcomes.iter().flat_map(|outcome| &outcome.hops).filter(|hop| hop.failed()).cloned().collect();
    assert!(failed.is_empty(), "{}", ladder(&failed));

    let status = until_nothing_is_left(&lab).await;
    assert_eq!(status.node("home-udm2").unwrap().counts["sequence_numbers"], 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn each_ready_subscriber_meets_its_refusal_and_leaves_nothing() {
    let lab = full("").await;
    for at in ["home", "visited"] {
        for (number, status, cause) in [
            (94, 403, "UNKNOWN_5GS_SUBSCRIPTION"),
            (95, 403, "AUTHENTICATION_REJECTED"),
            (96, 403, "INVALID_HN_PUBLIC_KEY_IDENTIFIER"),
            (98, 403, "SNSSAI_NOT_SUPPORTED"),
            (9_999_999, 404, "USER_NOT_FOUND"),
        ] {
            let outcome = lab.ue(request(Register, &supi(number)).at(at)).await.unwrap();
            assert_eq!((outcome.status, outcome.cause.as_deref()), (Some(status), Some(cause)), "{}", outcome.summary);
        }
        for number in [88, 89, 97] {
            let outcome = succeed(&lab, request(Register, &supi(number)).at(at)).await;
            assert_eq!(outcome.summary.contains("resynchronis"), number == 97, "{}", outcome.summary);
            succeed(&lab, request(Deregister, &supi(number))).await;
        }
        succeed(&lab, request(Register, &supi(99)).at(at)).await;
        for (dnn, slice, cause) in [
            ("ims", "1", "POLICY_CONTEXT_DENIED"),
            ("internet", "1", "POLICY_CONTEXT_DENIED"),
            ("ims", "2", "SNSSAI_NOT_SUPPORTED"),
        ] {
            let outcome = lab.ue(request(Connect, &supi(99)).dnn(dnn).slice(slice)).await.unwrap();
            assert_eq!((outcome.status, outcome.cause.as_deref()), (Some(403), Some(cause)), "{}", outcome.summary);
        }
        succeed(&lab, request(Deregister, &supi(99))).await;
    }
    let barred = lab.ue(request(Register, &supi(91)).at("visited")).await.unwrap();
    assert_eq!(barred.cause.as_deref(), Some("ROAMING_NOT_ALLOWED"));
    until_nothing_is_left(&lab).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn all_of_it_works_with_either_member_of_every_set_lost() {
    let lab = full("").await;
    let members = |numbers: [char; 2]| {
        lab.manifest().nodes.iter().map(|node| &node.name).filter(move |name| name.ends_with(numbers))
    };
    for lost in [['1', '3'], ['2', '4']] {
        // A UE whose contexts were made while every member was up.
        succeed(&lab, request(Register, &supi(2)).at("visited")).await;
        succeed(&lab, request(Connect, &supi(2)).dnn("ims")).await;
        for node in members(lost) {
            lab.fault(node, Fault::Stop { abrupt: true }).await.unwrap();
        }
        roam(&lab).await;
        for procedure in [Move, Modify, Deregister] {
            succeed(&lab, request(procedure, &supi(2))).await;
        }
        for node in members(lost) {
            lab.fault(node, Fault::Start).await.unwrap();
        }
        until_nothing_is_left(&lab).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_timed_rule_outlives_the_pcf_that_set_its_timer() {
    let lab = full("").await;
    succeed(&lab, request(Register, &supi(90))).await;
    let connected = succeed(&lab, request(Connect, &supi(90))).await;
    assert_eq!(qos(&connected.session), (100, 9));
    lab.fault(route(&connected.hops, "sm-policies").last().unwrap(), Fault::Stop { abrupt: true }).await.unwrap();
    until_qos(&lab, 90, "home-amf1", 1, (1, 9)).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_command_counts_above_the_subscription_and_the_ue_until_it_is_reset() {
    let lab = full("").await;
    let ue = Ue::new(&lab, 1);
    succeed(&lab, request(Register, HOME_UE)).await;
    succeed(&lab, request(Connect, HOME_UE)).await;
    change_policy(&lab, "home-pcf1", json!({ "supi": HOME_UE, "set": { "5qi": 6 } })).await;
    until_qos(&lab, 1, "home-amf1", 1, (100, 6)).await;
    assert!(lab.ue(request(Modify, HOME_UE)).await.unwrap().summary.contains("the PCF has set the 5QI"));
    ue.gets(json!({ "ambr-mbps": 30 })).await;
    until_qos(&lab, 1, "home-amf1", 1, (30, 6)).await;

    change_policy(&lab, "home-pcf2", json!({ "supi": HOME_UE, "reset": true })).await;
    until_qos(&lab, 1, "home-amf1", 1, (30, 9)).await;
    change_policy(&lab, "home-pcf2", json!({ "supi": HOME_UE, "set": { "deny": true } })).await;
    ue.until("home-amf1", |context| context["sessions"] == json!({})).await;
    ue.until("home-pcf1", |context| context["sm_policies"] == json!([])).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn registering_elsewhere_ends_the_old_networks_policies() {
    let lab = full("").await;
    succeed(&lab, request(Register, HOME_UE).at("visited")).await;
    succeed(&lab, request(Connect, HOME_UE)).await;
    succeed(&lab, request(Register, HOME_UE).at("home")).await;
    Ue::new(&lab, 1).until("visited-pcf1", Value::is_null).await;
    succeed(&lab, request(Register, HOME_UE).at("home")).await;
    succeed(&lab, request(Deregister, HOME_UE)).await;
    until_nothing_is_left(&lab).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_move_that_cannot_be_made_says_why() {
    let lab = crate::ue::lab("nodes: {home-amf3: {set: 2}}").await;
    let refusal = async |request| lab.ue(request).await.unwrap_err().to_string();
    assert!(refusal(request(Move, HOME_UE)).await.contains("is not registered"));
    succeed(&lab, request(Register, HOME_UE).at("visited")).await;
    assert!(refusal(request(Move, HOME_UE)).await.contains("only one AMF set"));
    succeed(&lab, request(Register, HOME_UE)).await;
    assert!(refusal(request(Move, HOME_UE).at("home-amf2")).await.contains("already at the set"));
    assert_eq!(succeed(&lab, request(Move, HOME_UE)).await.node, "home-amf3");
}

#[tokio::test(flavor = "multi_thread")]
async fn an_amf_uses_a_mock_ausf_unless_it_is_told_to_ignore_it() {
    let lab = crate::ue::lab(
        "nodes:
           home-ausf: {mock: {path: /nausf-auth/v1/ue-authentications, status: 403, cause: AUTHENTICATION_REJECTED}}
           home-pcf: {mock: {method: GET, path: '/npcf-am-policy-control/v1/policies/{id}'}}
           home-nssf: {external: 'https://127.0.0.1:1'}
           home-amf2: {ignores: AUSF}",
    )
    .await;
    let refused = lab.ue(request(Register, HOME_UE).at("home-amf1")).await.unwrap();
    assert_eq!(refused.cause.as_deref(), Some("AUTHENTICATION_REJECTED"));
    // The PCF has no rule for a new policy, and the NSSF has not registered.
    succeed(&lab, request(Register, HOME_UE).at("home-amf2")).await;
    succeed(&lab, request(Connect, HOME_UE)).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn simulated_traffic_runs_without_a_failure() {
    let lab = full("").await;
    lab.set_traffic(TrafficChange::rate(50.0)).await.unwrap();
    let traffic = lab.wait_for(|status| status.traffic.succeeded + status.traffic.failed >= 25).await.unwrap().traffic;
    assert_eq!(traffic.last_failure, None);
}

#[tokio::test(flavor = "multi_thread")]
async fn it_works_in_every_model_and_with_telescopic_names() {
    for settings in ["model: A", "model: B\naddressing: telescopic\nn32: {security: [tls]}", "model: C\nstrict: true"] {
        let lab = full(settings).await;
        roam(&lab).await;
        until_nothing_is_left(&lab).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs SBILAB_OPENAPI"]
async fn every_message_conforms_to_3gpps_openapi_files() {
    let lab = full("").await;
    roam(&lab).await;
    for number in 94..=99 {
        for procedure in [Register, Connect] {
            lab.ue(request(procedure, &supi(number)).at("visited")).await.unwrap();
        }
    }
    Ue::new(&lab, 97).gets(json!({ "ambr-mbps": 7 })).await;
    change_policy(&lab, "visited-pcf1", json!({ "supi": supi(97), "set": { "deny": true } })).await;
    let operations = &[
        "POST /ue-authentications",
        "PUT /ue-authentications/{authCtxId}/5g-aka-confirmation",
        "DELETE /ue-authentications/{authCtxId}/5g-aka-confirmation",
        "POST /{supiOrSuci}/security-information/generate-auth-data",
        "POST /{supi}/auth-events",
        "PUT /{supi}/auth-events/{authEventId}",
        "GET /network-slice-information",
        "POST /policies",
        "DELETE /policies/{polAssoId}",
        "POST /sm-policies",
        "POST /sm-policies/{smPolicyId}/update",
        "POST /sm-policies/{smPolicyId}/delete",
        "callback SmPolicyUpdateNotification",
        "callback SmPolicyControlTerminationRequestNotification",
        "POST /ue-contexts/{ueContextId}/transfer",
        "POST /ue-contexts/{ueContextId}/transfer-update",
    ];
    crate::openapi::assert_conforms(&lab, &[operations]).await;
}
