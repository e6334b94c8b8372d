//! Messages that cross N32-f.

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use http::StatusCode;
use sbi_common::{
    Cause, Problem,
    admin::PrinsNote,
    headers::name,
    message,
    multipart::{self, Part},
};
use serde_json::json;

use super::rig::*;
use crate::n32f::PROCESS;

#[tokio::test]
async fn requests_cross_in_both_directions_under_every_mechanism_and_suite() {
    for (policy, mechanism, suite) in [
        (tls(), "TLS", None),
        (json!({}), "PRINS", Some("A256GCM")),
        (json!({"suites": ["A128GCM"]}), "PRINS", Some("A128GCM")),
    ] {
        let [a, b] = pair(policy).await;
        for (from, to) in [(&a, &b), (&b, &a)] {
            let body = json!({"supi": SUPI, "list": [{"0": 1}, []]});
            let response = from.call(to, with(post("/nudm-uecm/v1/x?y=%20", &body), "x-custom", "kept")).await;
            assert_ok(&response);
            assert_eq!(json_of(response.body()), body);

            let seen = to.mock.last();
            assert_eq!(seen.uri().to_string(), format!("{}/nudm-uecm/v1/x?y=%20", to.nf.api_root()));
            assert_eq!(seen.headers()["x-custom"], "kept");
            assert_eq!(seen.headers()["content-length"], seen.body().len().to_string());
            assert_eq!(seen.headers()[name::ORIGINATING_NETWORK_ID], from.plmn.to_string());
            assert!(!seen.headers().contains_key(name::TARGET_API_ROOT));
            let via: Vec<_> = seen.headers().get_all("via").iter().map(|it| it.to_str().unwrap()).collect();
            assert_eq!(via, [format!("2.0 SEPP-{}, 2.0 SEPP-{}", from.fqdn(), to.fqdn())]);
        }
        let report = a.relation(&b).await;
        assert_eq!((report.mechanism.as_deref(), report.suite.as_deref()), (Some(mechanism), suite));
        assert_eq!((report.sent, report.received, report.refused), (1, 1, 0));
    }
}

#[tokio::test]
async fn multipart_gzip_and_an_nfs_error_arrive_with_their_meaning() {
    for policy in [tls(), prins()] {
        let [a, b] = pair(policy).await;
        let parts = [Part::json(r#"{"n1":{"contentId":"nas"}}"#), Part::binary("application/x", "nas", &b"\0\xff"[..])];
        let (content_type, body) = multipart::encode(&parts);
        let response =
            a.call(&b, with(post("/a-b/v1/c", &json!(0)).map(|_| body), "content-type", &content_type)).await;
        let content_type = message::header_text(response.headers(), "content-type").unwrap();
        assert_eq!(multipart::parse(content_type, response.body()).unwrap(), parts);
        assert_eq!(b.mock.last().headers().get_all("content-type").iter().count(), 1);

        let compressed = post("/a-b/v1/c", &json!({"a": 1})).map(|body| message::gzip(&body));
        let response = a.call(&b, with(compressed, "content-encoding", "gzip")).await;
        assert_eq!(response.headers()["content-encoding"], "gzip");
        assert_eq!(
            json_of(&message::decoded_body(response.headers(), response.body(), 1000).unwrap()),
            json!({"a": 1})
        );

        b.mock.answer(|_| Problem::new(Cause::SUBSCRIPTION_NOT_FOUND, format!("none for {SUPI}")).into());
        assert_refused(&a.call(&b, get(AM_DATA)).await, 404, "SUBSCRIPTION_NOT_FOUND", SUPI);
    }
}

#[tokio::test]
async fn an_nfs_own_context_not_found_is_not_taken_for_the_partners() {
    let [a, b] = pair(tls()).await;
    b.mock.answer(|_| Problem::new(crate::cause::CONTEXT_NOT_FOUND, "no such UE").into());
    assert_refused(&a.call(&b, get(AM_DATA)).await, 403, "CONTEXT_NOT_FOUND", "no such UE");
    assert_eq!(b.mock.count(), 1);
}

#[tokio::test]
async fn the_record_of_a_prins_hop_shows_no_secret_and_its_note_shows_them_all() {
    let [a, b] = pair(prins()).await;
    let location = format!("{}/nudm-sdm/v2/{SUPI}/x", b.nf.api_root());
    b.mock.answer(move |_| {
        Problem::of_status(StatusCode::CONFLICT, SUPI).header(http::header::LOCATION, &location).into()
    });
    let token = bearer(&json!({"consumerPlmnId": a.plmn}));
    let request = with(post(AM_DATA, &json!({"tai": {"tac": "abcdef"}})), "authorization", &token);
    let request = with(with(request, "3gpp-sbi-correlation-info", SUPI), "3gpp-sbi-message-priority", "5");
    assert_eq!(a.call(&b, request).await.status(), 409);

    for hops in [a.hops(), b.hops()] {
        let hop = hops.iter().find(|hop| hop.path() == PROCESS).unwrap();
        assert_eq!((hop.status, hop.request.header("3gpp-sbi-message-priority")), (Some(200), Some("5")));
        assert!(hops.iter().any(|inner| inner.path() == AM_DATA && inner.trace == hop.trace));
        for message in [&hop.request, &hop.response] {
            let aad =
                BASE64_URL_SAFE_NO_PAD.decode(message.json().unwrap()["reformattedData"]["aad"].as_str().unwrap());
            let on_the_wire = format!("{:?} {}", message.headers, String::from_utf8(aad.unwrap()).unwrap());
            for secret in ["001010000000001", "Bearer", "abcdef", "target-apiroot"] {
                assert!(!on_the_wire.contains(secret), "{secret} in {on_the_wire}");
            }
        }
        let note: PrinsNote = serde_json::from_value(hop.notes["prins"].clone()).unwrap();
        assert_eq!(note.request.line, format!("POST {}{AM_DATA}", b.nf.api_root()));
        assert_eq!(note.request.visible["requestLine"]["path"], r#"/nudm-sdm/v2/{"encBlockIndex":0}/am-data"#);
        assert!(note.request.protected.contains(&("header authorization".to_owned(), json!(token))));
        assert!(note.response.unwrap().protected.contains(&("body /detail".to_owned(), json!(SUPI))));
    }
}

#[tokio::test]
async fn three_plmns_each_reach_the_other_two_on_their_own_terms() {
    let [a, b, c] = networks().await;
    for (own, others) in [(&a, [&b, &c]), (&b, [&a, &c]), (&c, [&a, &b])] {
        own.run(own.config(&others, &if own.plmn == c.plmn { tls() } else { json!({}) })).await;
    }
    for (from, to, mechanism) in [(&a, &b, "PRINS"), (&a, &c, "TLS"), (&b, &c, "TLS")] {
        settled(from, to).await;
        assert_eq!(from.relation(to).await.mechanism.unwrap(), mechanism);
        for (from, to) in [(from, to), (to, from)] {
            assert_ok(&from.call(to, get(AM_DATA)).await);
            assert_eq!(to.mock.last().headers()[name::ORIGINATING_NETWORK_ID], from.plmn.to_string());
        }
    }
    assert_eq!([&a, &b, &c].map(|network| network.mock.count()), [2; 3]);
}

#[tokio::test]
async fn a_plmn_that_another_sepp_serves_is_redirected_and_an_unknown_one_is_unreachable() {
    let [a, b, c] = networks().await;
    let mut config = a.config(&[], &json!({}));
    config.redirects.push((b.plmn, "https://sepp2.example/x".parse().unwrap()));
    a.run(config).await;
    let response = a.call(&b, get("/a-b/v1/c")).await;
    assert_eq!(
        (response.status().as_u16(), &response.headers()["location"]),
        (307, &"https://sepp2.example/x/a-b/v1/c".parse().unwrap())
    );
    assert_eq!(json_of(response.body()), json!({"cause": "SEPP_REDIRECTION", "targetSepp": "https://sepp2.example/x"}));
    assert_refused(&a.call(&c, get(AM_DATA)).await, 504, "TARGET_PLMN_NOT_REACHABLE", "no roaming agreement");
    assert_refused(&a.call(&a, get(AM_DATA)).await, 400, "MANDATORY_IE_MISSING", "another PLMN");
}
