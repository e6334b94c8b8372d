//! Priority, load and overload control between nodes: 6.3, 6.4 and 6.8.

use axum::{Router, routing::any};
use futures_util::future::join_all;

use super::rig::*;
use crate::{
    Level,
    headers::Timestamp,
    server::{Api, Services},
};

pub(super) const OCI: &str = "3gpp-sbi-oci";
pub(super) const LCI: &str = "3gpp-sbi-lci";

pub(super) fn oci(percent: u8, scope: &str) -> String {
    format!(
        "Timestamp: \"{}\"; Period-of-Validity: 600s; Overload-Reduction-Metric: {percent}%; {scope}",
        Timestamp::now()
    )
}

pub(super) fn overload(mock: &Mock, percent: u8, scope: &str) {
    let header = oci(percent, scope);
    mock.answer(move |_| reply(200, &[(OCI, &header)]));
}

async fn udm(mut config: NodeConfig, change: impl FnOnce(&mut NodeConfig)) -> Running {
    change(&mut config);
    let count = async || crate::call::count_load(1.into(), "internet");
    Running::nf(config, move |_| {
        let routes = Router::new().route("/{*rest}", any(count));
        Services::new().api(Api::new("nudm-sdm", "2.0.0"), routes.clone()).other(Router::new().nest("/other", routes))
    })
    .await
}

async fn slow_udm(change: impl FnOnce(&mut NodeConfig)) -> Running {
    let mut config = config("udm", NfType::UDM);
    config.overload.capacity = Some(10);
    udm(config, change).await
}

/// Sends requests of these priorities all at once.
async fn burst(to: &Running, path: &str, priorities: &[u8]) -> Vec<Response> {
    let connection = connect(to.config().listen).await;
    let send = |priority: &u8| {
        let headers =
            [("3gpp-sbi-message-priority", &*priority.to_string()), ("3gpp-sbi-callback", "Nudm_SDM_Notification")];
        exchange(
            &connection,
            request(Method::GET, &format!("{}{path}", to.url()), &headers[..if path == AM_DATA { 1 } else { 2 }], ""),
        )
    };
    join_all(priorities.iter().map(send)).await.into_iter().map(Result::unwrap).collect()
}

/// Overloads a node until a response has a header, and gives that.
async fn provoke(node: &Running, path: &str, header: &str) -> String {
    let mut found = String::new();
    eventually("the header came", async || {
        found = burst(node, path, &[24; 30]).await.iter().map(|response| response.header(header)).max().unwrap();
        !found.is_empty()
    })
    .await;
    found
}

#[tokio::test]
async fn an_urgent_request_is_served_while_ordinary_ones_get_503_unless_priority_is_off() {
    for (by_priority, expected) in [(true, "200"), (false, "503 NF_CONGESTION")] {
        let udm = slow_udm(|config| config.mechanisms.priority = by_priority).await;
        let responses = burst(&udm, AM_DATA, &[[24; 40].as_slice(), &[2]].concat()).await;
        assert_eq!([outcome(&responses[39]), responses[39].header("retry-after")], ["503 NF_CONGESTION", "1"]);
        assert_eq!(outcome(&responses[40]), expected);
        let rows = udm.report().await.load.priorities;
        assert!(rows.iter().all(|row| row.offered == row.served + row.shed) && rows[1].offered == 40, "{rows:?}");
    }
}

#[tokio::test]
async fn a_node_with_no_set_capacity_sheds_at_its_real_limit_but_takes_heartbeats() {
    let mut config = config("nrf", NfType::NRF);
    config.overload.concurrency = Some(1);
    let nrf = Running::nf(config, |_| {
        let stuck = axum::routing::get(std::future::pending::<()>).patch(StatusCode::NO_CONTENT);
        Services::new().api(Api::new("nnrf-nfm", "1.0.0"), Router::new().route("/nf-instances/{id}", stuck))
    })
    .await;
    let path = "/nnrf-nfm/v1/nf-instances/1";
    let (shed, _) =
        futures_util::future::select(Box::pin(nrf.get(path, &[])), Box::pin(nrf.get(path, &[]))).await.factor_first();
    assert_eq!(outcome(&shed), "503 NF_CONGESTION");
    assert_eq!(nrf.call(Method::PATCH, path, &[], "[]").await.status(), 204);
}

#[tokio::test]
async fn real_overload_starts_an_oci_and_its_end_is_told_with_0() {
    let udm = slow_udm(|_| {}).await;
    let header = provoke(&udm, AM_DATA, OCI).await;
    assert!(
        header.ends_with(&format!("%; NF-Instance: {}", udm.config().instance_id)) && !header.contains("Metric: 0%"),
        "{header}"
    );
    eventually("the overload ended", async || {
        udm.report().await.load.oci_sent.first().is_some_and(|oci| oci.metric == 0)
    })
    .await;
}

#[tokio::test]
async fn an_overloaded_consumer_names_its_callback_uri_and_a_proxy_itself() {
    let consumer = slow_udm(|_| {}).await;
    let mut config = config("scp", NfType::SCP);
    config.overload.capacity = Some(10);
    let scp = Running::scp(config).await;
    let (of_consumer, of_scp) = tokio::join!(provoke(&consumer, "/other/x", OCI), provoke(&scp, AM_DATA, OCI));
    assert!(of_consumer.ends_with(&format!("Callback-Uri: \"{}\"", consumer.url())), "{of_consumer}");
    assert!(of_scp.ends_with(&format!("SCP-FQDN: {}", scp.config().fqdn)), "{of_scp}");
}

#[tokio::test]
async fn lci_comes_in_the_configured_scope_with_slices_and_dnns() {
    let scopes = [
        (Level::NfSet, "NF-Set: set1"),
        (Level::NfInstance, "NF-Instance: "),
        (Level::ServiceSet, "NF-Service-Set: set1.snnudm-sdm"),
        (Level::ServiceInstance, "NF-Service-Instance: nudm-sdm-udm"),
    ];
    join_all(scopes.map(async |(level, expected)| {
        let udm = slow_udm(|config| (config.overload.scope, config.set) = (level, UDM_SET.parse().ok())).await;
        eventually(expected, async || {
            let header = udm.get(AM_DATA, &[]).await.header(LCI);
            header.contains(expected)
                && header.contains("DNN: internet; Relative-Capacity")
                && !header.contains("Load-Metric: 0%")
        })
        .await;
    }))
    .await;
}

#[tokio::test]
async fn an_overloaded_node_says_so_in_its_requests_too() {
    let (udm, peer) = (slow_udm(|_| {}).await, Mock::ok().await);
    provoke(&udm, AM_DATA, OCI).await;
    let request = || udm.inside().request(Method::POST, &peer.root(), "/nudr-dr/v2/x");
    request().send().await.unwrap();
    assert!(peer.last().header(OCI).ends_with(&format!("Callback-Uri: \"{}\"", udm.url())));
    request().header("3gpp-sbi-callback", "Nudm_SDM_Notification").send().await.unwrap();
    assert!(peer.last().header(OCI).ends_with(&format!("NF-Instance: {}", udm.config().instance_id)));
}

#[tokio::test]
async fn an_smf_that_runs_out_for_one_dnn_asks_for_less_of_that_alone() {
    let exhausted = async || {
        crate::call::count_load(1.into(), "ims");
        crate::call::count_shortage(1.into(), "ims");
    };
    let routes = move || Router::new().route("/{*rest}", any(exhausted));
    let smf =
        Running::nf(config("smf", NfType::SMF), move |_| Services::new().api(Api::new("nudm-sdm", "2.0.0"), routes()))
            .await;
    let header = provoke(&smf, AM_DATA, OCI).await;
    assert!(header.contains("Metric: 50%") && header.ends_with("DNN: ims"), "{header}");
    assert_eq!(header.matches("Timestamp").count(), 1, "{header}");
}

#[tokio::test]
async fn an_unchanged_lci_is_sent_once_on_a_connection() {
    let mut config = config("udm", NfType::UDM);
    config.overload.capacity = Some(1_000_000);
    let udm = Running::consumer(config).await;
    let connection = connect(udm.config().listen).await;
    let has_lci = async || {
        exchange(&connection, request(Method::GET, udm.url(), &[], "")).await.unwrap().headers().contains_key(LCI)
    };
    eventually("an LCI came", async || has_lci().await).await;
    assert!(!has_lci().await);
}

#[tokio::test]
async fn an_scp_balances_by_the_lci_that_it_hears() {
    let nrf = Nrf::start().await;
    let (busy, idle, scp) = (nrf.udm(json!({})).await, nrf.udm(json!({})).await, nrf.scp().await);
    let lci = format!("Timestamp: \"{}\"; Load-Metric: 90%; NF-Instance: {}", Timestamp::now(), busy.id());
    busy.answer(move |_| reply(200, &[(LCI, &lci)]));
    for _ in 0..200 {
        scp.get(AM_DATA, &FIND_UDM).await;
    }
    assert!(busy.count() * 3 < idle.count(), "{} against {}", busy.count(), idle.count());
}

#[tokio::test]
async fn a_consumer_and_its_scp_apply_one_oci_once_between_them() {
    for model in [Model::B, Model::C, Model::D] {
        let nrf = Nrf::start().await;
        let (udm, scp) = (nrf.udm(json!({})).await, nrf.scp().await);
        overload(&udm, 30, &format!("NF-Instance: {}", udm.id()));
        let mut config = nrf.client("amf", NfType::AMF);
        (config.routing.model, config.routing.scps) = (model, vec![scp.root()]);
        let amf = Running::consumer(config).await;
        for _ in 0..=100 {
            amf.inside().request(Method::GET, &Discovery::service("nudm-sdm"), AM_DATA).send().await.ok();
        }
        assert!((70..=72).contains(&udm.count()), "{model:?}: {}", udm.count());
        assert_eq!(amf.report().await.load.oci_held[0].metric, 30);
    }
}

#[tokio::test]
async fn withheld_requests_are_diverted_but_not_within_the_overloaded_scope() {
    for (whole_set, expected) in [(false, "200"), (true, "503 NF_CONGESTION")] {
        let nrf = Nrf::start().await;
        let (first, second, scp) = (nrf.udm(json!({})).await, nrf.udm(json!({ "priority": 1 })).await, nrf.scp().await);
        overload(
            &first,
            100,
            &if whole_set { format!("NF-Set: {UDM_SET}") } else { format!("NF-Instance: {}", first.id()) },
        );
        scp.get(AM_DATA, &FIND_UDM).await;
        assert_eq!(outcome(&scp.get(AM_DATA, &FIND_UDM).await), expected);
        assert!(
            second.seen().iter().all(|request| request.header("3gpp-sbi-request-info").contains("reason=overloaded"))
        );
        let load = scp.report().await.load;
        assert_eq!((first.count(), load.diverted, load.throttled), (1, u64::from(!whole_set), u64::from(whole_set)));
    }
}

#[tokio::test]
async fn two_overloaded_producers_do_not_get_each_others_withheld_requests() {
    let nrf = Nrf::start().await;
    let (udms, scp) = ([nrf.udm(json!({})).await, nrf.udm(json!({})).await], nrf.scp().await);
    for udm in &udms {
        overload(udm, 30, &format!("NF-Instance: {}", udm.id()));
        scp.get(AM_DATA, &[(TARGET, udm.url())]).await;
    }
    for _ in 0..200 {
        scp.get(AM_DATA, &FIND_UDM).await;
    }
    let served = udms[0].count() + udms[1].count() - 2;
    assert!((138..=144).contains(&served), "{served}");
}

#[tokio::test]
async fn a_proxy_obeys_and_removes_the_next_proxys_oci_and_passes_on_the_producers() {
    let (next, producers) = (Mock::ok().await, oci(100, &format!("NF-Instance: {}", issuer())));
    let mut config = config("scp", NfType::SCP);
    config.routing.scps = vec![next.root()];
    let scp = Running::scp(config).await;
    let both = format!("{}, {producers}", oci(50, "SCP-FQDN: next.example"));
    next.answer(move |_| reply(200, &[(OCI, &both), ("sbilab-overload-abated", "SCP-next.example")]));
    assert_eq!(scp.get(AM_DATA, &FIND_UDM).await.header(OCI), producers);
    for _ in 0..20 {
        scp.get(AM_DATA, &FIND_UDM).await;
    }
    assert_eq!(next.count(), 11);
}

#[tokio::test]
async fn a_consumer_over_its_rate_gets_429_and_waits_as_told_while_others_go_on() {
    let udm = udm(config("udm", NfType::UDM), |config| config.overload.rate_limit = Some(2)).await;
    let responses = burst(&udm, AM_DATA, &[[24; 10].as_slice(), &[2]].concat()).await;
    assert_eq!(outcome(&responses[10]), "200", "an urgent request is refused last");
    assert_eq!([outcome(&responses[9]), responses[9].header("retry-after")], ["429 NF_CONGESTION_RISK", "1"]);
    assert_eq!(udm.get(AM_DATA, &[("user-agent", "SMF-other")]).await.status(), 200);

    let (strict, amf) = (
        Mock::answering(|_| reply(429, &[("retry-after", "100")])).await,
        Running::consumer(config("amf", NfType::AMF)).await,
    );
    for _ in 0..3 {
        amf.inside().request(Method::GET, &strict.root(), AM_DATA).send().await.ok();
    }
    assert_eq!(strict.count(), 1);
    let urgent = crate::ids::Priority::new(2).unwrap();
    amf.inside().request(Method::GET, &strict.root(), AM_DATA).priority(urgent).send().await.unwrap();
    amf.inside().request(Method::PATCH, &strict.root(), "/nnrf-nfm/v1/nf-instances/1").send().await.unwrap();
    assert_eq!(strict.count(), 3, "the wait is for one API, and spares what is more urgent");
}

#[tokio::test]
async fn when_every_producer_rejects_there_are_no_retries_and_the_client_throttles() {
    for throttles in [true, false] {
        let nrf = Nrf::start().await;
        let udms = [nrf.udm(json!({})).await, nrf.udm(json!({})).await];
        udms.iter().for_each(|udm| udm.answer(|_| refusal(Cause::NF_CONGESTION)));
        let mut config = nrf.client("amf", NfType::AMF);
        config.mechanisms.adaptive_throttling = throttles;
        let amf = Running::consumer(config).await;
        for _ in 0..300 {
            amf.inside().request(Method::GET, &Discovery::service("nudm-sdm"), AM_DATA).send().await.ok();
        }
        let sent = udms[0].count() + udms[1].count();
        assert!(if throttles { sent < 200 } else { (301..320).contains(&sent) }, "{throttles}: {sent}");
    }
}

#[tokio::test]
async fn an_overloaded_nf_redirects_only_to_a_member_known_to_have_room() {
    let nrf = Nrf::start().await;
    let (_full, free) = (nrf.udm(json!({ "load": 90 })).await, nrf.udm(json!({ "load": 10 })).await);
    let udm = slow_udm(|config| (config.set, config.routing.nrfs) = (UDM_SET.parse().ok(), vec![nrf.root()])).await;
    let location = provoke(&udm, AM_DATA, "location").await;
    assert_eq!(location, format!("{}{AM_DATA}", free.url()));
}

#[tokio::test]
async fn a_client_is_believed_only_about_itself_and_nobody_about_the_future() {
    let network = Network::new();
    let udm = Running::consumer(network.secure(config("udm", NfType::UDM))).await;
    let amf = Running::consumer(network.secure(config("amf", NfType::AMF))).await;
    let own = format!("NF-Instance: {}", amf.config().instance_id);
    let postdated = format!(
        "Timestamp: \"Fri, 01 Jan 2100 00:00:00 GMT\"; Period-of-Validity: 9s; Overload-Reduction-Metric: 9%; {own}"
    );
    for header in [oci(100, &format!("NF-Instance: {}", issuer())), postdated, oci(20, &own)] {
        amf.inside().request(Method::GET, &udm.root(), "/").header(OCI, header).send().await.unwrap();
    }
    assert_eq!(udm.report().await.load.oci_held.iter().map(|oci| oci.metric).collect::<Vec<_>>(), [20]);
}
