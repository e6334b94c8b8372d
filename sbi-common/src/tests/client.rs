//! An NF as HTTP client: 5.2.6, 5.2.7.3, 5.2.8, 6.10.9, and the communication models.

use std::{
    collections::HashSet,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    time::Duration,
};

use h2::Reason;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpListener,
};

use super::rig::*;
use crate::{
    call::Procedure,
    client::Reply,
    ids::Priority,
    overload::DscpClass,
    routing::Producer,
    server::{Api, Peer, Services},
};

async fn amf(change: impl FnOnce(&mut NodeConfig)) -> Running {
    let mut config = config("amf", NfType::AMF);
    change(&mut config);
    Running::consumer(config).await
}

async fn get(amf: &Running, root: &ApiRoot) -> Result<Reply, Problem> {
    amf.inside().request(Method::GET, root, AM_DATA).send().await
}

fn ports(requests: &[Request]) -> HashSet<u16> {
    requests.iter().map(|request| Peer::of(request).unwrap().address().port()).collect()
}

#[tokio::test]
async fn requests_are_spread_over_two_connections() {
    let (amf, udm) = (amf(|_| {}).await, Mock::ok().await);
    eventually("a second connection was used", async || {
        get(&amf, &udm.root()).await.is_ok() && ports(&udm.seen()).len() == 2
    })
    .await;
    for _ in 0..10 {
        get(&amf, &udm.root()).await.unwrap();
    }
    assert_eq!(ports(&udm.seen()).len(), 2);
}

#[tokio::test]
async fn a_connection_is_replaced_before_its_stream_ids_run_out() {
    let (amf, udm) = (amf(|config| config.limits.requests_per_connection = 4).await, Mock::ok().await);
    for _ in 0..40 {
        assert_eq!(get(&amf, &udm.root()).await.unwrap().status(), 200);
    }
    assert!(ports(&udm.seen()).len() >= 10);
}

#[tokio::test]
async fn each_dscp_class_has_connections_of_its_own() {
    let classes = vec![DscpClass::new(Priority::new(7).unwrap(), 46)];
    let (amf, udm) = (amf(|config| config.overload.dscp = classes).await, Mock::ok().await);
    for priority in [2, 24].repeat(6) {
        amf.inside()
            .request(Method::GET, &udm.root(), AM_DATA)
            .priority(Priority::new(priority).unwrap())
            .send()
            .await
            .unwrap();
    }
    let (urgent, other): (Vec<_>, Vec<_>) =
        udm.seen().into_iter().partition(|it| it.header("3gpp-sbi-message-priority") == "2");
    assert!(urgent.len() == 6 && ports(&urgent).is_disjoint(&ports(&other)));
}

#[tokio::test]
async fn a_ping_comes_no_sooner_than_60_seconds_whatever_the_setting() {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let root: ApiRoot = format!("http://{}", listener.local_addr().unwrap()).parse().unwrap();
    let amf = amf(|config| (config.limits.ping_seconds, config.limits.response_ms) = (1, 90_000)).await;
    let started = tokio::time::Instant::now();
    let _waiting = tokio::spawn(amf.inside().request(Method::GET, &root, AM_DATA).send());
    let (mut stream, _) = listener.accept().await.unwrap();
    stream.read_exact(&mut [0; 24]).await.unwrap();
    stream.write_all(b"\0\0\0\x04\0\0\0\0\0").await.unwrap();
    let mut next_frame = async || {
        let mut head = [0; 9];
        stream.read_exact(&mut head).await.unwrap();
        stream.read_exact(&mut vec![0; usize::from(u16::from_be_bytes([head[1], head[2]]))]).await.unwrap();
        head[3]
    };
    const HEADERS: u8 = 1;
    const PING: u8 = 6;
    while next_frame().await != HEADERS {}
    tokio::time::pause();
    while next_frame().await != PING {}
    assert!(started.elapsed() >= Duration::from_secs(60));
}

#[tokio::test]
async fn a_peer_that_comes_back_is_reached_at_once() {
    let (amf, udm) = (amf(|_| {}).await, Mock::ok().await);
    udm.kill().await;
    for _ in 0..3 {
        assert!(get(&amf, &udm.root()).await.unwrap_err().is(Cause::TARGET_NF_NOT_REACHABLE));
    }
    udm.fault(Fault::Start).await.unwrap();
    assert_eq!(get(&amf, &udm.root()).await.unwrap().status(), 200);
}

#[tokio::test]
async fn a_request_carries_its_deadline_and_ends_at_it() {
    let (amf, udm) = (amf(|_| {}).await, Mock::ok().await);
    get(&amf, &udm.root()).await.unwrap();
    assert_eq!(udm.last().header("3gpp-sbi-max-rsp-time"), "10000");
    udm.fault(Fault::Delay { ms: 60_000, service: None }).await.unwrap();
    let late = amf.inside().request(Method::GET, &udm.root(), AM_DATA).timeout(Duration::from_millis(50)).send().await;
    assert_eq!(late.unwrap_err().status(), 504);
}

/// A bare server that resets its first stream with `reason`, and answers the rest. It counts streams.
pub(super) async fn resetting(reason: Reason) -> (ApiRoot, Arc<AtomicUsize>) {
    let (listener, streams) = (TcpListener::bind("127.0.0.1:0").await.unwrap(), Arc::new(AtomicUsize::new(0)));
    let (root, counted) = (format!("http://{}", listener.local_addr().unwrap()).parse().unwrap(), streams.clone());
    tokio::spawn(async move {
        while let Ok((stream, _)) = listener.accept().await {
            let streams = counted.clone();
            tokio::spawn(async move {
                let mut connection = h2::server::handshake(stream).await.unwrap();
                while let Some(Ok((_, mut respond))) = connection.accept().await {
                    match streams.fetch_add(1, Relaxed) {
                        0 => respond.send_reset(reason),
                        _ => drop(respond.send_response(http::Response::new(()), true)),
                    }
                }
            });
        }
    });
    (root, streams)
}

#[tokio::test]
async fn a_post_is_sent_again_after_a_refused_stream_but_not_after_another_reset() {
    let amf = amf(|_| {}).await;
    for (reason, expected) in [(Reason::REFUSED_STREAM, (true, 2)), (Reason::INTERNAL_ERROR, (false, 1))] {
        let (root, streams) = resetting(reason).await;
        let sent = amf.inside().request(Method::POST, &root, "/x").send().await;
        assert_eq!((sent.is_ok(), streams.load(Relaxed)), expected);
    }
}

#[tokio::test]
async fn a_post_beyond_a_goaway_goes_out_on_a_new_connection() {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let root: ApiRoot = format!("http://{}", listener.local_addr().unwrap()).parse().unwrap();
    let amf = amf(|_| {}).await;
    let sending = tokio::spawn(amf.inside().request(Method::POST, &root, "/x").send());
    let (mut first, _) = listener.accept().await.unwrap();
    // SETTINGS, then GOAWAY with last stream 0 and no error.
    first.write_all(b"\0\0\0\x04\0\0\0\0\0\0\0\x08\x07\0\0\0\0\0\0\0\0\0\0\0\0\0").await.unwrap();
    let mut second = h2::server::handshake(listener.accept().await.unwrap().0).await.unwrap();
    second.accept().await.unwrap().unwrap().1.send_response(http::Response::new(()), true).unwrap();
    tokio::spawn(async move { second.accept().await.map(drop) });
    assert_eq!(sending.await.unwrap().unwrap().status(), 200);
}

fn redirect_to(status: u16, to: &Mock) -> impl Fn(&Request) -> Response + use<> {
    let location = format!("{}{AM_DATA}", to.url());
    move |_| reply(status, &[("location", &location)])
}

#[tokio::test]
async fn redirects_are_followed_with_the_same_method_and_body() {
    let (amf, new) = (amf(|_| {}).await, Mock::ok().await);
    // 399 is unknown, and so counts as 300.
    for status in [307, 308, 399] {
        let old = Mock::answering(redirect_to(status, &new)).await;
        amf.inside().request(Method::POST, &old.root(), AM_DATA).json(&status).send().await.unwrap().ok().unwrap();
        assert_eq!((new.last().method().clone(), new.last().value()), (Method::POST, json!(status)));
        assert!(new.last().header("3gpp-sbi-request-info").contains("redirect=true; reason=3xx-redirect"));
    }
}

#[tokio::test]
async fn a_redirect_loop_is_detected() {
    let (amf, a) = (amf(|_| {}).await, Mock::ok().await);
    let b = Mock::answering(redirect_to(307, &a)).await;
    a.answer(redirect_to(307, &b));
    assert!(get(&amf, &a.root()).await.unwrap_err().is(Cause::MSG_LOOP_DETECTED));
    assert_eq!((a.count(), b.count()), (1, 1));
}

#[tokio::test]
async fn unknown_status_codes_count_by_class() {
    let amf = amf(|_| {}).await;
    for (status, is_ok) in [(299, true), (499, false), (599, false)] {
        let udm = Mock::answering(move |_| reply(status, &[])).await;
        assert_eq!((get(&amf, &udm.root()).await.unwrap().ok().is_ok(), udm.count()), (is_ok, 1));
    }
}

#[tokio::test]
async fn a_proxy_can_redirect_to_another_and_the_target_stays() {
    let abroad: ApiRoot = "http://udm.5gc.mnc070.mcc999.3gppnetwork.org".parse().unwrap();
    for nf_type in [NfType::SCP, NfType::SEPP] {
        let (first, second) =
            (Mock::with(config("proxy", nf_type.clone()), |_| reply(500, &[])).await, Mock::ok().await);
        first.fault(Fault::Redirect { to: second.root() }).await.unwrap();
        let amf = amf(|config| match nf_type == NfType::SCP {
            true => (config.routing.model, config.routing.scps) = (Model::D, vec![first.root()]),
            false => config.routing.sepps = vec![first.root()],
        });
        assert_eq!(get(&amf.await, &abroad).await.unwrap().status(), 200);
        assert_eq!(second.last().header(TARGET), abroad.as_str());
    }
}

#[tokio::test]
async fn an_nf_with_two_scps_fails_over_between_them() {
    let (first, second, udm) = (Mock::ok().await, Mock::ok().await, Mock::ok().await);
    let amf =
        amf(|config| (config.routing.model, config.routing.scps) = (Model::C, vec![first.root(), second.root()])).await;
    get(&amf, &udm.root()).await.unwrap();
    first.kill().await;
    get(&amf, &udm.root()).await.unwrap();
    assert_eq!((first.count(), second.count(), udm.count()), (1, 1, 0));
    assert!(amf.decided().contains(&"proxy-failover".into()));
}

#[tokio::test]
async fn a_name_that_the_lab_lacks_is_not_looked_up_and_another_network_needs_a_sepp() {
    let amf = amf(|_| {}).await;
    let error = async |root: &str| get(&amf, &root.parse().unwrap()).await.unwrap_err();
    assert!(
        error("http://x.5gc.mnc001.mcc001.3gppnetwork.org").await.detail().contains("the lab has no node named x.5gc")
    );
    assert!(error("http://x.5gc.mnc070.mcc999.3gppnetwork.org").await.is(Cause::TARGET_PLMN_NOT_REACHABLE));
}

#[tokio::test]
async fn the_same_call_takes_each_models_own_path() {
    for (model, discoverer, by_scp) in [
        (Model::A, None, false),
        (Model::B, Some("AMF"), false),
        (Model::C, Some("AMF"), true),
        (Model::D, Some("SCP"), true),
    ] {
        let nrf = Nrf::start().await;
        let (udm, scp) = (nrf.udm(json!({})).await, nrf.scp().await);
        let amf = amf(|config| {
            (config.routing.model, config.routing.nrfs, config.routing.scps) =
                (model, vec![nrf.root()], vec![scp.root()]);
            config.routing.producers = vec![Producer::new(NfType::UDM, *HOME, udm.config().instance_id, udm.root())];
        })
        .await;
        let reply = amf.inside().request(Method::GET, &Discovery::service("nudm-sdm"), AM_DATA).send().await.unwrap();
        assert!(reply.header("3gpp-sbi-producer-id").contains(&udm.id()), "{model:?}");
        let asker = nrf.asked("/nnrf-disc").first().map(|query| query.header("user-agent")[..3].to_owned());
        assert_eq!((asker.as_deref(), udm.last().headers().contains_key("via")), (discoverer, by_scp), "{model:?}");
        assert!(udm.last().headers().keys().all(|name| !name.as_str().contains("discovery")), "{model:?}");
    }
}

#[tokio::test]
async fn trace_priority_deadline_and_ue_carry_through_a_nested_call_and_an_scp() {
    let (udm, scp) = (Mock::ok().await, Running::scp(config("scp", NfType::SCP)).await);
    let (mut indirect, far) = (config("smf", NfType::SMF), udm.root());
    (indirect.routing.model, indirect.routing.scps) = (Model::C, vec![scp.root()]);
    let smf = Running::nf(indirect, move |node| {
        let (node, far) = (node.clone(), far.clone());
        let ask = async move || node.request(Method::GET, &far, AM_DATA).send().await.map(drop);
        Services::new()
            .api(Api::new("nudm-sdm", "2.0.0"), axum::Router::new().route("/{supi}/am-data", axum::routing::get(ask)))
    })
    .await;
    let amf = amf(|_| {}).await;
    let procedure =
        Procedure::new("register").supi(&"imsi-001010000000001".parse().unwrap()).priority(Priority::new(3).unwrap());
    let (trace, reply) = amf.inside().procedure(procedure, get(&amf, &smf.root())).await;
    reply.unwrap().ok().unwrap();
    let last = udm.last();
    assert_eq!(
        [last.header("3gpp-sbi-message-priority"), last.header("3gpp-sbi-correlation-info")],
        ["3", "imsi-001010000000001"]
    );
    assert!(last.header("3gpp-sbi-max-rsp-time").parse::<u32>().unwrap() <= 8000, "it ends before the AMF's 10 s");
    assert!(last.header("traceparent").contains(&trace.to_string()));
    assert_eq!(smf.hops()[0].parent.as_ref(), Some(&amf.hops()[0].id));
}

#[tokio::test]
async fn a_node_registers_beats_registers_again_when_forgotten_and_deregisters() {
    let nrf = Mock::answering(|request| match *request.method() {
        Method::PUT => message::json(StatusCode::CREATED, &json!({ "heartBeatTimer": 1 })),
        _ => reply(404, &[]),
    })
    .await;
    let mut config = config("udm", NfType::UDM);
    config.routing.nrfs = vec![nrf.root()];
    let udm = Running::start(config, |node| {
        node.serve(
            Services::new().api(Api::new("nudm-sdm", "2.3.0"), axum::Router::new().route("/x", axum::routing::get(()))),
        )?;
        node.register(json!({ "udmInfo": { "groupId": "g" } }));
        Ok(())
    })
    .await;
    eventually("it registered twice", async || nrf.count() >= 3).await;
    udm.shutdown().await;
    let seen = nrf.seen();
    assert_eq!(
        [seen[0].method(), seen[1].method(), seen[2].method(), nrf.last().method()],
        ["PUT", "PATCH", "PUT", "DELETE"]
    );
    let profile = seen[0].value();
    assert_eq!(
        [&profile["udmInfo"]["groupId"], &profile["nfServices"][0]["versions"][0]["apiVersionInUri"]],
        ["g", "v2"]
    );
    assert_eq!(seen[1].value()[1]["path"], "/load");
}
