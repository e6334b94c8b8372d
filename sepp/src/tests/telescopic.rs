//! Telescopic FQDNs between a SEPP and its NFs.

use http::StatusCode;
use sbi_common::{admin::Fault, headers::name, ids::ApiRoot, message};
use serde_json::json;

use super::rig::*;
use crate::Addressing;

/// The name by which `own`'s NFs know the other network's.
fn folded(own: &Network, other: &Network) -> ApiRoot {
    let (labels, port) = (other.plmn.labels().replace('.', "-"), other.nf.config().listen.port());
    format!("http://udm-{labels}-p{port}-http.{}", own.sepp.api_root().authority()).parse().unwrap()
}

#[tokio::test]
async fn a_subscription_and_its_callback_work_by_telescopic_names_even_after_a_restart() {
    for policy in [tls(), prins()] {
        let [a, b] = pair_with(policy, |config| config.addressing = Addressing::Telescopic).await;
        let location = format!("{}/nudm-sdm/v2/subscriptions/1", b.nf.api_root());
        b.mock.answer(move |request| {
            let mut response = message::json(StatusCode::CREATED, &json_of(request.body()));
            response.headers_mut().insert("location", location.parse().unwrap());
            response
        });
        let subscription = json!({"callbackReference": format!("{}/callbacks/1", a.nf.api_root())});
        let response = a.send(&folded(&a, &b), post("/nudm-sdm/v2/subscriptions", &subscription)).await;
        assert_eq!(response.headers()["location"], format!("{}/nudm-sdm/v2/subscriptions/1", folded(&a, &b)));
        assert_eq!(json_of(response.body()), subscription);
        assert_eq!(json_of(b.mock.last().body())["callbackReference"], format!("{}/callbacks/1", folded(&b, &a)));

        b.sepp.fault(Fault::Stop { abrupt: true }).await.unwrap();
        b.sepp.fault(Fault::Start).await.unwrap();
        settled(&a, &b).await;
        // As an SCP or an NF in Model C sends it: the telescopic name is in the header.
        let callback = with(get("/callbacks/1"), name::TARGET_API_ROOT.as_str(), folded(&b, &a).as_str());
        assert_ok(&b.send(b.sepp.api_root(), callback).await);
        assert_eq!(a.mock.last().uri().path(), "/callbacks/1");
    }
}

#[tokio::test]
async fn discovery_results_are_rewritten_only_for_an_nf_that_uses_telescopic_names() {
    let [a, b] = pair(prins()).await;
    let service = json!({"scheme": "http", "ipEndPoints": [{"port": b.nf.config().listen.port()}]});
    let found = json!({"nfInstances": [{"nfInstanceId": "1", "fqdn": b.nf.config().fqdn, "nfServices": [service]}]});
    let answer = found.clone();
    b.mock.answer(move |_| message::json(StatusCode::OK, &answer));
    assert_eq!(json_of(a.call(&b, get("/nnrf-disc/v1/nf-instances")).await.body()), found);

    let rewritten = json_of(a.send(&folded(&a, &b), get("/nnrf-disc/v1/nf-instances")).await.body());
    let service = &rewritten["nfInstances"][0]["nfServices"][0];
    let api_root = format!("http://{}:{}", service["fqdn"].as_str().unwrap(), service["ipEndPoints"][0]["port"]);
    assert_eq!(api_root, folded(&a, &b).as_str());
}

#[tokio::test]
async fn a_telescopic_authority_overrules_the_header_and_an_unknown_label_is_refused() {
    let [a, b] = pair(prins()).await;
    let misleading = with(get(AM_DATA), name::TARGET_API_ROOT.as_str(), "http://udm.5gc.mnc410.mcc310.3gppnetwork.org");
    assert_ok(&a.send(&folded(&a, &b), misleading).await);
    let unknown = format!("http://nobody.{}", a.sepp.api_root().authority()).parse().unwrap();
    assert_refused(&a.send(&unknown, get(AM_DATA)).await, 400, "MANDATORY_IE_INCORRECT", "nobody");
}

#[tokio::test]
async fn the_mapping_api_maps_both_ways() {
    let [a, b] = pair(prins()).await;
    let ask =
        async |query: &str| a.send(a.sepp.api_root(), get(&format!("/nsepp-telescopic/v1/mapping?{query}"))).await;
    for fqdn in [format!("nrf.{}", b.plmn.domain()), format!("{}.{}", "x".repeat(60), b.plmn.domain())] {
        let mapping = json_of(ask(&format!("foreign-fqdn={fqdn}")).await.body());
        assert_eq!(mapping["seppDomain"], a.fqdn());
        let back = ask(&format!("telescopic-label={}", mapping["telescopicLabel"].as_str().unwrap())).await;
        assert_eq!(json_of(back.body()), json!({ "foreignFqdn": fqdn }));
    }
    assert_eq!(ask("telescopic-label=nobody").await.status(), 404);
    assert_refused(&ask("foreign-fqdn=example.com").await, 400, "MANDATORY_QUERY_PARAM_INCORRECT", "another PLMN");
    assert_refused(&ask("").await, 400, "MANDATORY_QUERY_PARAM_MISSING", "foreign-fqdn");
    assert_refused(&ask("foreign-fqdn=a&telescopic-label=b").await, 400, "INVALID_QUERY_PARAM", "not both");
}
