//! N32-c between running SEPPs.

use futures_util::future::join_all;
use sbi_common::admin::{Fault, NodeState};
use serde_json::json;

use super::rig::*;
use crate::{Mechanism, SeppConfig};

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn sepps_that_start_at_the_same_moment_end_with_one_context() {
    let [a, b] = pair(prins()).await;
    for _ in 0..8 {
        join_all([&a, &b].map(|network| network.sepp.fault(Fault::Stop { abrupt: true }))).await;
        join_all([&a, &b].map(|network| network.sepp.fault(Fault::Start))).await;
        settled(&a, &b).await;
        assert_ok(&a.call(&b, get(AM_DATA)).await);
        assert_ok(&b.call(&a, get(AM_DATA)).await);
    }
}

#[tokio::test]
async fn parameter_exchanges_that_collide_are_settled_by_a_409() {
    let [a, b] = pair(prins()).await;
    eventually("two handshakes collide", async || {
        for outcome in join_all([&a, &b].map(|network| network.n32_command("rekey"))).await {
            outcome.unwrap();
        }
        settled(&a, &b).await;
        assert_ok(&b.call(&a, get(AM_DATA)).await);
        a.hops().iter().any(|hop| hop.to == "a-sepp" && hop.cause().is_some_and(|cause| cause.ends_with("_COLLISION")))
    })
    .await;
}

#[tokio::test]
async fn a_sepp_is_up_without_its_partner_refuses_to_forward_and_connects_when_it_comes() {
    let [a, b] = networks().await;
    let mut late = b.config(&[&a], &prins());
    late.partners[0].initiate = false;
    b.run(late).await;
    b.sepp.fault(Fault::Stop { abrupt: true }).await.unwrap();
    a.run(a.config(&[&b], &prins())).await;
    eventually("the SEPP is up", async || a.sepp.state() == NodeState::Up).await;
    assert_refused(&a.call(&b, get(AM_DATA)).await, 504, "TARGET_PLMN_NOT_REACHABLE", "no live N32 context");

    b.sepp.fault(Fault::Start).await.unwrap();
    settled(&a, &b).await;
    assert_ok(&a.call(&b, get(AM_DATA)).await);
}

#[tokio::test]
async fn a_partner_that_has_lost_its_context_and_says_nothing_is_found_out_by_the_next_request() {
    for policy in [tls(), prins()] {
        let [a, b] =
            pair_with(policy, |config| config.partners[0].initiate = config.partners[0].fqdn.contains("999")).await;
        // A request is sent again only if the handshake is quick, which a busy machine cannot promise each time.
        eventually("a request is served across a restart", async || {
            b.sepp.fault(Fault::Stop { abrupt: true }).await.unwrap();
            b.sepp.fault(Fault::Start).await.unwrap();
            assert!(a.relation(&b).await.established && !b.relation(&a).await.established);
            let served = a.call(&b, get(AM_DATA)).await.status() == 200;
            a.call(&b, get("/callbacks/1")).await;
            settled(&a, &b).await;
            served
        })
        .await;
        let hops = a.hops();
        let resent = hops.iter().find(|hop| hop.path() == AM_DATA && hop.to == "a-sepp" && hop.status == Some(200));
        assert!(has_decision(std::slice::from_ref(resent.unwrap()), "n32-context-renewed"));
    }
}

#[tokio::test]
async fn a_partner_that_stops_is_shown_as_down_and_taken_back_when_it_starts() {
    for (policy, abrupt) in [(tls(), false), (prins(), false), (prins(), true)] {
        let [a, b] = pair(policy).await;
        b.sepp.fault(Fault::Stop { abrupt }).await.unwrap();
        if !abrupt {
            eventually("the partner's farewell arrives", async || !a.relation(&b).await.established).await;
            assert!(has_decision(&a.hops(), "n32-terminated"));
        }
        eventually("the context is given up", async || {
            assert_refused(&a.call(&b, get(AM_DATA)).await, 504, "TARGET_PLMN_NOT_REACHABLE", "b-sepp");
            !a.relation(&b).await.established
        })
        .await;
        b.sepp.fault(Fault::Start).await.unwrap();
        settled(&a, &b).await;
        assert_ok(&a.call(&b, get(AM_DATA)).await);
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn rekeying_under_traffic_in_both_directions_loses_no_request() {
    let [a, b] = pair(json!({"rekey-after": 20})).await;
    eventually("five contexts have been used", async || {
        let calls = (0..8).flat_map(|_| [a.call(&b, get(AM_DATA)), b.call(&a, get(AM_DATA))]);
        join_all(calls).await.iter().for_each(assert_ok);
        a.report().await.counts["n32_handshakes"] >= 5
    })
    .await;
    assert_eq!(a.mock.count(), b.mock.count());
    assert_eq!([a.relation(&b).await.refused, b.relation(&a).await.refused], [0, 0]);
}

#[tokio::test]
async fn an_operator_can_rekey_terminate_and_establish() {
    let [a, b] = pair(prins()).await;
    let before = a.relation(&b).await.local_context;
    assert_ne!(a.n32_command("rekey").await.unwrap()[0]["local_context"], json!(before));
    settled(&a, &b).await;

    a.n32_command("terminate").await.unwrap();
    eventually("the partner is refused", async || {
        b.relation(&a).await.last_error.is_some_and(|why| why.contains("operator"))
    })
    .await;
    for (from, to) in [(&a, &b), (&b, &a)] {
        assert_refused(&from.call(to, get(AM_DATA)).await, 504, "TARGET_PLMN_NOT_REACHABLE", "no live N32 context");
    }
    assert_eq!(a.n32_command("rekey").await.unwrap_err().status(), 409);
    let unknown = a.sepp.command("n32", json!({"action": "establish", "partner": "310-410"})).await;
    assert_eq!(unknown.unwrap_err().status(), 404);

    assert_eq!(a.n32_command("establish").await.unwrap()[0]["established"], true);
    assert_ok(&b.call(&a, get(AM_DATA)).await);
}

#[tokio::test]
async fn sepps_whose_encryption_policies_differ_say_so_and_forward_nothing() {
    let [a, b] = networks().await;
    a.run(a.config(&[&b], &json!({"encrypt": ["location"]}))).await;
    b.run(b.config(&[&a], &json!({}))).await;
    let differ = |why: String| why.contains("encryption policies differ");
    eventually("the mismatch is reported", async || a.relation(&b).await.last_error.is_some_and(differ)).await;
    assert_refused(&a.call(&b, get(AM_DATA)).await, 504, "TARGET_PLMN_NOT_REACHABLE", "policies differ");
}

#[tokio::test]
async fn a_configuration_that_cannot_work_is_refused_with_its_cause() {
    let [a, b, c] = networks().await;
    let why = |change: &dyn Fn(&mut SeppConfig)| {
        let mut config = a.config(&[&b], &json!({}));
        change(&mut config);
        config.validate(a.plmn).unwrap_err()
    };
    let cleartext = |config: &mut SeppConfig| {
        config.credentials = None;
        config.partners[0].n32 = "http://sepp.example".parse().unwrap();
    };
    assert!(why(&|config| config.partners[0].anchor = None).contains("CA certificate"));
    assert!(why(&|config| config.partners[0].plmns.push(a.plmn)).contains("001-01 is our own"));
    assert!(why(&|config| config.partners.push(config.partners[0].clone())).contains("another partner's"));
    assert!(why(&|config| config.credentials = None).contains("must be http"));
    let two_partners = why(&|config| {
        cleartext(config);
        config.partners.extend(a.config(&[&c], &tls()).partners);
    });
    assert!(two_partners.contains("tell partners apart"));
    let prins_in_clear = why(&|config| {
        cleartext(config);
        config.partners[0].policy.security = vec![Mechanism::Prins];
    });
    assert!(prins_in_clear.contains("keys from TLS"));
}
