//! An NF as HTTP server: 5.2.7.2, 5.2.8, 5.2.9, 6.9 and 6.11.

use std::sync::{
    Arc,
    atomic::{AtomicU32, Ordering::Relaxed},
};

use axum::{
    Router,
    routing::{get, post},
};
use http::{HeaderMap, header::ETAG};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
    sync::Notify,
};

use super::rig::*;
use crate::{
    admin::Remote,
    multipart::{self, Part},
    server::{Api, Json, JsonPatch, Query, Related, Services, check_preconditions, etag_of},
};

#[derive(serde::Deserialize)]
struct Thing {
    name: String,
}

pub(super) const THINGS: &str = "/ntest-things/v1/things";
pub(super) const THING: &str = "/ntest-things/v1/things/1";

pub(super) fn things(_: &Node) -> Services {
    let made = Arc::new(AtomicU32::new(0));
    let create = async move |query: Query, Json(thing): Json<Thing>| {
        query.expect_only(&[])?;
        Ok::<_, Problem>((
            StatusCode::CREATED,
            Json(json!({ "name": thing.name, "number": made.fetch_add(1, Relaxed) })),
        ))
    };
    let read = async |query: Query| {
        query.expect_only(&["fields"])?;
        let headers =
            [(ETAG, etag_of("one")), (http::header::LAST_MODIFIED, "Sun, 04 Aug 2019 08:49:37 GMT".parse().unwrap())];
        Ok::<_, Problem>((headers, Json(json!({ "text": "x".repeat(3000) }))))
    };
    let change = async |headers: HeaderMap, _: JsonPatch<Value>| {
        check_preconditions(&headers, Some(&etag_of("one"))).map(|()| StatusCode::NO_CONTENT)
    };
    let routes = Router::new()
        .route("/things", post(create))
        .route("/things/{id}", get(read).patch(change))
        .route("/echo", post(async |body: Related<Value>| body))
        .route("/bug", get(async || -> StatusCode { panic!("a handler's bug") }));
    Services::new().api(Api::new("ntest-things", "1.0.0"), routes)
}

pub(super) async fn server(change: impl FnOnce(&mut NodeConfig)) -> Running {
    let mut config = config("udm", NfType::UDM);
    change(&mut config);
    Running::nf(config, things).await
}

#[tokio::test]
async fn each_wrong_request_gets_its_status_and_names_the_server() {
    let nf = server(|_| {}).await;
    let long = format!("{THING}?fields={}", "a".repeat(20_000));
    let no_headers = &[][..];
    for (method, path, headers, body, expected) in [
        (Method::GET, "/ntest-things/v1/things/1/more", no_headers, "", "404 RESOURCE_URI_STRUCTURE_NOT_FOUND"),
        (Method::GET, "/ntest-things/v2/things/1", no_headers, "", "400 INVALID_API"),
        (Method::GET, "/nother-api/v1/things", no_headers, "", "400 INVALID_API"),
        (Method::DELETE, THING, no_headers, "", "405"),
        (Method::GET, THING, &[("accept", "text/html")], "", "406"),
        (Method::GET, &long, no_headers, "", "414"),
        (Method::POST, THINGS, &[("content-type", "text/plain")], "{}", "415"),
        (Method::TRACE, THING, no_headers, "", "501"),
        (Method::POST, THINGS, no_headers, "{", "400 INVALID_MSG_FORMAT"),
        (Method::POST, THINGS, no_headers, "{}", "400 MANDATORY_IE_MISSING"),
        (Method::POST, THINGS, no_headers, r#"{"name":1}"#, "400 MANDATORY_IE_INCORRECT"),
        (Method::GET, "/ntest-things/v1/bug", no_headers, "", "500 SYSTEM_FAILURE"),
    ] {
        let response = nf.call(method, path, headers, body).await;
        assert_eq!(outcome(&response), expected);
        assert_eq!(response.header("content-type"), "application/problem+json");
        assert_eq!(response.header("server"), format!("UDM-{}", nf.config().instance_id));
    }
}

#[tokio::test]
async fn refusals_say_what_would_be_accepted() {
    let nf = server(|_| {}).await;
    assert_eq!(nf.call(Method::DELETE, THING, &[], "").await.header("allow"), "GET, PATCH, OPTIONS");
    let patch = nf.call(Method::PATCH, THING, &[("content-type", "application/merge-patch+json")], "{}").await;
    assert_eq!((outcome(&patch), patch.header("accept-patch")), ("415".into(), "application/json-patch+json".into()));
    let coded = nf.call(Method::POST, THINGS, &[("content-encoding", "br")], "{}").await;
    assert_eq!((outcome(&coded), coded.header("accept-encoding")), ("415".into(), "gzip".into()));
}

#[tokio::test]
async fn options_lists_methods_and_codings() {
    let response = server(|_| {}).await.call(Method::OPTIONS, THINGS, &[], "").await;
    assert_eq!(
        [outcome(&response), response.header("allow"), response.header("accept-encoding")],
        ["200", "POST, OPTIONS", "gzip"]
    );
}

#[tokio::test]
async fn an_unsupported_query_parameter_is_a_finding_on_get_and_an_error_on_post() {
    let nf = server(|_| {}).await;
    assert_eq!(outcome(&nf.get(&format!("{THING}?colour=red"), &[]).await), "200");
    assert_eq!(nf.report().await.findings[0].what, "unsupported query parameters: colour");
    let response = nf.call(Method::POST, &format!("{THINGS}?colour=red"), &[], r#"{"name":"a"}"#).await;
    assert_eq!(outcome(&response), "400 INVALID_QUERY_PARAM");
    assert_eq!(response.value()["invalidParams"][0]["param"], "query colour");
}

#[tokio::test]
async fn a_strict_node_refuses_what_others_note() {
    let (lenient, strict) = (server(|_| {}).await, server(|config| config.strict = true).await);
    let bad_priority = [("3gpp-sbi-message-priority", "77")];
    assert_eq!(outcome(&lenient.get(THING, &bad_priority).await), "200");
    assert_eq!(lenient.report().await.findings[0].peer, "AMF-test");
    assert_eq!(strict.get(THING, &bad_priority).await.status(), 400);

    for (nf, expected) in [(&lenient, "201"), (&strict, "411 INCORRECT_LENGTH")] {
        let mut unmeasured = request(Method::POST, &format!("{}{THINGS}", nf.url()), &[], r#"{"name":"a"}"#);
        unmeasured.headers_mut().remove("content-length");
        assert_eq!(outcome(&exchange(&connect(nf.config().listen).await, unmeasured).await.unwrap()), expected);
    }
}

#[tokio::test]
async fn gzip_works_both_ways() {
    let nf = server(|_| {}).await;
    let created =
        nf.call(Method::POST, THINGS, &[("content-encoding", "gzip")], message::gzip(br#"{"name":"a"}"#)).await;
    assert_eq!(created.value()["name"], "a");
    let zipped = nf.get(THING, &[("accept-encoding", "gzip")]).await;
    assert_eq!(message::decoded_body(zipped.headers(), zipped.body(), 9999).unwrap(), nf.get(THING, &[]).await.body());
    assert!(zipped.body().len() < 200);
    assert_eq!(nf.get(THING, &[("accept-encoding", "gzip;q=0, *")]).await.header("content-encoding"), "");

    let amf = Running::consumer(config("amf", NfType::AMF)).await;
    let send = |method, path| amf.inside().request(method, &nf.root(), path).gzip().header("accept-encoding", "gzip");
    assert_eq!(send(Method::POST, THINGS).json(&json!({ "name": "b" })).send().await.unwrap().value()["name"], "b");
    assert_eq!(send(Method::GET, THING).send().await.unwrap().value()["text"].as_str().unwrap().len(), 3000);
}

#[tokio::test]
async fn conditional_requests_follow_the_etag() {
    let nf = server(|_| {}).await;
    let tag = nf.get(THING, &[]).await.header("etag");
    for (header, value, expected) in [
        ("if-none-match", format!("\"other\", W/{tag}"), "304"),
        ("if-none-match", "\"other\"".into(), "200"),
        ("if-match", "\"other\"".into(), "412"),
        ("if-modified-since", "Sun, 04 Aug 2019 08:49:37 GMT".into(), "304"),
        ("if-modified-since", "Sun, 04 Aug 2019 08:49:36 GMT".into(), "200"),
    ] {
        assert_eq!(outcome(&nf.get(THING, &[(header, &value)]).await), expected, "{header}: {value}");
    }
    for (value, expected) in [(tag.as_str(), "204"), ("\"other\"", "412")] {
        let headers = [("content-type", "application/json-patch+json"), ("if-match", value)];
        assert_eq!(outcome(&nf.call(Method::PATCH, THING, &headers, "[]").await), expected);
    }
}

#[tokio::test]
async fn binary_parts_pass_in_multipart_related() {
    let parts = [
        Part::json(r#"{"n1":{"contentId":"a"}}"#),
        Part::binary("application/vnd.3gpp.5gnas", "a", &b"\x2e\0\r\n--\xff"[..]),
    ];
    let (content_type, body) = multipart::encode(&parts);
    let echo = server(|_| {})
        .await
        .call(Method::POST, "/ntest-things/v1/echo", &[("content-type", &content_type)], body)
        .await;
    assert_eq!(multipart::parse(&echo.header("content-type"), echo.body()).unwrap(), parts);
}

#[tokio::test]
async fn a_request_whose_sender_has_given_up_is_not_served() {
    let late = [("3gpp-sbi-sender-timestamp", "Sun, 04 Aug 2019 08:49:37.845 GMT"), ("3gpp-sbi-max-rsp-time", "1000")];
    assert_eq!(outcome(&server(|_| {}).await.get(THING, &late).await), "504 TIMED_OUT_REQUEST");
}

#[tokio::test]
async fn a_repeated_idempotency_key_gets_the_first_response_unless_another_consumer_sends_it() {
    let nf = server(|_| {}).await;
    let mut numbers = Vec::new();
    for (key, agent) in [("a", "AMF-1"), ("a", "AMF-1"), ("b", "AMF-1"), ("a", "AMF-2")] {
        let headers = [("3gpp-sbi-request-info", &*format!("idempotency-key={key}")), ("user-agent", agent)];
        numbers.push(nf.call(Method::POST, THINGS, &headers, r#"{"name":"a"}"#).await.value()["number"].clone());
    }
    assert_eq!(numbers, [0, 0, 1, 2]);
}

#[tokio::test]
async fn the_deployment_prefix_is_part_of_every_uri() {
    let nf = server(|config| config.api_root = Some("http://udm.example/a/b".parse().unwrap())).await;
    assert_eq!(outcome(&nf.get(&format!("/a/b{THING}"), &[]).await), "200");
    assert_eq!(outcome(&nf.get(THING, &[]).await), "404");
}

#[tokio::test]
async fn a_response_swaps_the_peer_info() {
    let (nf, amf) = (server(|_| {}).await, NfInstanceId::random());
    let response = nf.get(THING, &[("3gpp-sbi-nf-peer-info", &format!("srcinst={amf}"))]).await;
    assert_eq!(response.header("3gpp-sbi-nf-peer-info"), format!("srcinst={}; dstinst={amf}", nf.config().instance_id));
}

async fn http1(address: std::net::SocketAddr, path: &str) -> String {
    let (mut stream, mut answer) = (TcpStream::connect(address).await.unwrap(), String::new());
    stream
        .write_all(format!("GET {path} HTTP/1.1\r\nHost: udm\r\nConnection: close\r\n\r\n").as_bytes())
        .await
        .unwrap();
    stream.read_to_string(&mut answer).await.unwrap();
    answer
}

#[tokio::test]
async fn an_http1_client_is_told_how_to_speak_http2() {
    let nf = server(|_| {}).await;
    let answer = http1(nf.config().listen, THING).await;
    assert!(answer.starts_with("HTTP/1.1 505") && answer.contains("--http2-prior-knowledge"), "{answer}");
}

#[tokio::test]
async fn a_graceful_stop_sends_goaway_and_finishes_what_has_begun() {
    let (entered, release) = (Arc::new(Notify::new()), Arc::new(Notify::new()));
    let signals = (entered.clone(), release.clone());
    let mut patient = config("udm", NfType::UDM);
    patient.limits.drain_ms = 60_000;
    let nf = Running::nf(patient, move |_| {
        let (entered, release) = signals.clone();
        let slow = async move || {
            entered.notify_one();
            release.notified().await;
        };
        Services::new().other(Router::new().route("/slow", get(slow)))
    })
    .await;
    let connection = connect(nf.config().listen).await;
    let ask = |path: &str| exchange(&connection, request(Method::GET, &format!("{}{path}", nf.url()), &[], ""));
    let watch = async {
        entered.notified().await;
        let refused = eventually("a GOAWAY came", async || ask("/other").await.is_err_and(|error| error.is_go_away()));
        tokio::join!(nf.fault(Fault::Stop { abrupt: false }), async {
            refused.await;
            release.notify_one();
        })
    };
    let (response, _) = tokio::join!(ask("/slow"), watch);
    assert_eq!(response.unwrap().status(), 200);
    assert!(TcpStream::connect(nf.config().listen).await.is_err());
    nf.fault(Fault::Start).await.unwrap();
    assert_eq!(nf.get("/other", &[]).await.status(), 404);
}

#[tokio::test]
async fn stream_priority_is_ignored() {
    let nf = server(|_| {}).await;
    let mut stream = TcpStream::connect(nf.config().listen).await.unwrap();
    // SETTINGS; a PRIORITY frame; then HEADERS with priority fields and `GET http /` from the static table.
    let frames = b"\0\0\0\x04\0\0\0\0\0\
        \0\0\x05\x02\0\0\0\0\x03\0\0\0\0\x10\
        \0\0\x0b\x01\x25\0\0\0\x01\0\0\0\0\xff\x82\x86\x84\x41\x01a";
    stream.write_all(&[&b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"[..], frames].concat()).await.unwrap();
    eventually("the request was answered", async || nf.hops().first().is_some_and(|hop| hop.status == Some(404))).await;
}

#[tokio::test]
async fn faults_can_be_limited_to_one_service() {
    let nf = server(|_| {}).await;
    let reject = |service: &str| Fault::Reject {
        percent: 100,
        status: None,
        cause: Some("NF_FAILOVER".into()),
        service: Some(service.into()),
    };
    nf.fault(reject("nudm-sdm")).await.unwrap();
    assert_eq!(outcome(&nf.get(THING, &[]).await), "200");
    nf.fault(reject("ntest-things")).await.unwrap();
    assert_eq!(outcome(&nf.get(THING, &[]).await), "500 NF_FAILOVER");
    nf.fault(Fault::Clear).await.unwrap();
    assert_eq!(outcome(&nf.get(THING, &[]).await), "200");
}

#[tokio::test]
async fn the_admin_side_gives_metrics_to_all_and_the_rest_only_for_its_token() {
    let nf = server(|config| (config.admin, config.admin_token) = (Some(config.listen), Some("secret".into()))).await;
    nf.get(THING, &[]).await;
    let address = nf.admin_address().unwrap();
    let metrics = http1(address, "/metrics").await;
    assert!(metrics.contains(r#"sbilab_requests_total{node="udm",type="UDM",plmn="001-01"} 1"#), "{metrics}");
    let remote = |token| Remote::new(format!("http://{address}"), token);
    assert_eq!(remote("wrong").report().await.unwrap_err().status(), 401);
    assert_eq!(remote("secret").flows(0, 10).await.unwrap().hops[0].path(), THING);
    remote("secret").fault(Fault::Stop { abrupt: true }).await.unwrap();
    assert!(http1(address, "/health").await.starts_with("HTTP/1.1 503"));
}

#[tokio::test]
async fn a_task_gets_no_further_turn_once_its_node_is_cut_off() {
    use tokio::sync::oneshot::channel;

    let nf = server(|_| {}).await;
    let ((waits, is_waiting), (wake, woken), (answer, answered)) = (channel(), channel(), channel());
    nf.inside().spawn(async move {
        waits.send(()).unwrap();
        let () = woken.await.unwrap();
        answer.send(()).unwrap();
    });
    is_waiting.await.unwrap();
    wake.send(()).unwrap();
    nf.abort();
    assert!(answered.await.is_err());
}

#[tokio::test]
async fn past_the_sampling_budget_only_errors_are_recorded_and_the_rest_is_counted() {
    let nf = server(|config| config.limits.recorded_calls = 0).await;
    for path in [THING, THING, "/missing"] {
        nf.get(path, &[]).await;
    }
    let page = nf.flows(0, 10);
    assert_eq!((page.hops.iter().map(|hop| hop.status).collect::<Vec<_>>(), page.left_out), (vec![Some(404)], 2));
    assert_eq!(nf.report().await.requests, 3);
}
