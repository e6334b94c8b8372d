//! Past a limit: a quick refusal that names it, while other requests go on.

use bytes::Bytes;
use tokio::{io::AsyncReadExt, net::TcpStream};

use super::{
    rig::*,
    server::{THING, THINGS, server},
};

fn detail(response: &Response) -> String {
    format!("{} {}", response.status().as_u16(), Problem::from_response(response).detail())
}

#[tokio::test]
async fn an_oversized_body_is_refused_before_and_after_gzip() {
    let nf = server(|config| config.limits.body_bytes = 10_000).await;
    let big = vec![b' '; 1 << 20];
    assert_eq!(
        detail(&nf.call(Method::POST, THINGS, &[], big.clone()).await),
        "413 the body exceeds the limit of 10000 bytes"
    );
    let bomb = nf.call(Method::POST, THINGS, &[("content-encoding", "gzip")], message::gzip(&big[..500_000])).await;
    assert_eq!(detail(&bomb), "413 the body unzips to more than the limit of 10000 bytes");

    let mut undeclared = request(Method::POST, &format!("{}{THINGS}", nf.url()), &[], big);
    undeclared.headers_mut().remove("content-length");
    assert_eq!(exchange(&connect(nf.config().listen).await, undeclared).await.unwrap().status(), 413);
}

#[tokio::test]
async fn deep_json_and_long_header_lists_are_refused() {
    let nf = server(|config| config.limits.header_bytes = 2000).await;
    let deep = nf.call(Method::POST, THINGS, &[], "[".repeat(100_000)).await;
    assert_eq!(detail(&deep), "400 the JSON nests deeper than the limit of 64");
    assert_eq!(nf.get(THING, &[("x-long", &"a".repeat(3000))]).await.status(), 431);
}

/// Starts a POST and sends only part of its body.
fn stall(
    nf: &Running,
    connection: &h2::client::SendRequest<Bytes>,
    bytes: usize,
) -> (h2::client::ResponseFuture, h2::SendStream<Bytes>) {
    let head = request(Method::POST, &format!("{}{THINGS}", nf.url()), &[], "").map(drop);
    let (response, mut body) = connection.clone().send_request(head, false).unwrap();
    body.send_data(vec![b' '; bytes].into(), false).unwrap();
    (response, body)
}

#[tokio::test]
async fn a_body_that_never_ends_gets_408() {
    let nf = server(|config| config.limits.slow_peer_ms = 1000).await;
    let (response, _body) = stall(&nf, &connect(nf.config().listen).await, 1);
    assert_eq!(detail(&finish(response).await.unwrap()), "408 the body did not arrive within the limit of 1000 ms");
}

#[tokio::test]
async fn large_unfinished_bodies_share_one_budget_and_small_ones_still_pass() {
    let nf = server(|config| config.limits.arriving_bytes = 50_000).await;
    let connection = connect(nf.config().listen).await;
    let ((first, _a), (second, _b)) = (stall(&nf, &connection, 30_000), stall(&nf, &connection, 30_000));
    let (refused, _) =
        futures_util::future::select(Box::pin(finish(first)), Box::pin(finish(second))).await.factor_first();
    assert_eq!(outcome(&refused.unwrap()), "503 NF_CONGESTION");
    assert_eq!(outcome(&nf.call(Method::POST, THINGS, &[], r#"{"name":"a"}"#).await), "201");
}

#[tokio::test]
async fn streams_that_were_reset_still_count_while_their_handlers_run() {
    let nf = server(|config| config.limits.streams = 4).await;
    nf.fault(Fault::Delay { ms: 60_000, service: Some("nslow-api".into()) }).await.unwrap();
    let connection = connect(nf.config().listen).await;
    let ask = |path: &str| request(Method::GET, &format!("{}{path}", nf.url()), &[], "");
    for begun in 1..=4 {
        let (_response, mut stream) = connection.clone().send_request(ask("/nslow-api/v1/x").map(drop), true).unwrap();
        eventually("the request arrived", async || nf.report().await.requests == begun).await;
        stream.send_reset(h2::Reason::CANCEL);
    }
    assert_eq!(exchange(&connection, ask(THING)).await.unwrap_err().reason(), Some(h2::Reason::REFUSED_STREAM));
    assert_eq!(outcome(&nf.get(THING, &[]).await), "200");
}

#[tokio::test]
async fn at_the_connection_limit_the_longest_idle_makes_room() {
    let nf = server(|config| (config.limits.connections, config.limits.slow_peer_ms) = (2, 600_000)).await;
    let mut oldest = TcpStream::connect(nf.config().listen).await.unwrap();
    let _newer = TcpStream::connect(nf.config().listen).await.unwrap();
    assert_eq!(outcome(&nf.get(THING, &[]).await), "200");
    assert_eq!(oldest.read(&mut [0]).await.unwrap(), 0);
}

#[tokio::test]
async fn silent_and_idle_peers_are_disconnected() {
    let nf = server(|config| (config.limits.slow_peer_ms, config.limits.idle_ms) = (1000, 50)).await;
    let mut silent = TcpStream::connect(nf.config().listen).await.unwrap();
    let (_idle, connection) =
        h2::client::handshake(TcpStream::connect(nf.config().listen).await.unwrap()).await.unwrap();
    connection.await.expect("a GOAWAY with no error ends it");
    assert_eq!(silent.read(&mut [0]).await.unwrap(), 0);
}

#[tokio::test]
async fn a_response_that_the_peer_does_not_take_is_given_up() {
    let nf = server(|config| config.limits.slow_peer_ms = 1000).await;
    let stream = TcpStream::connect(nf.config().listen).await.unwrap();
    let (mut sender, connection) =
        h2::client::Builder::new().initial_window_size(0).handshake::<_, Bytes>(stream).await.unwrap();
    tokio::spawn(connection);
    let (response, _) =
        sender.send_request(request(Method::GET, &format!("{}{THING}", nf.url()), &[], "").map(drop), true).unwrap();
    let error = response.await.unwrap().into_body().data().await.unwrap().unwrap_err();
    assert_eq!(error.reason(), Some(h2::Reason::CANCEL));
}
