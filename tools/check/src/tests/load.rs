//! The load generator against mocks that count what they get.

use std::{collections::BTreeSet, num::NonZeroUsize, sync::Arc, time::Duration};

use http::Method;
use sbi_common::Request;
use serde_json::json;
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;

use super::{
    nodes::{Nodes, THING},
    proxy::loopback,
};
use crate::{
    Error, Target,
    exchange::{header, json_of, reply},
    load::{self, Pace, Plan, Progress, Summary},
    mock::Mock,
};

fn plan(mock: &Mock, pace: Pace, millis: u64) -> Plan {
    Plan::new(Target::new(mock.url.parse().unwrap()), Method::GET, "/a".to_owned(), pace, Duration::from_millis(millis))
}

fn concurrency(workers: usize) -> Pace {
    Pace::Concurrency(NonZeroUsize::new(workers).unwrap())
}

async fn run(plan: Plan) -> Result<Summary, Error> {
    load::run(plan, CancellationToken::new(), Progress::default()).await
}

#[tokio::test]
async fn an_open_loop_sends_what_is_due_and_counts_what_comes_back() {
    let by_priority = async |request: Request| match header(request.headers(), "3gpp-sbi-message-priority").as_str() {
        "2" => reply(204, &[], None),
        _ => reply(503, &[], Some(json!({ "cause": "NF_CONGESTION" }))),
    };
    let mock = Mock::start(&loopback(), by_priority).await.unwrap();
    let mut plan = plan(&mock, Pace::Rate(400.0), 500);
    plan.method = Method::PUT;
    plan.path = "/a/{supi}".to_owned();
    plan.body = r#"{"supi":"{supi}"}"#.into();
    plan.supis = "001010000000001..001010000000050".parse().ok();
    plan.priorities = "2=1,24=3".parse().ok();
    let summary = run(plan).await.unwrap();

    let received = mock.received();
    assert_eq!((summary.requests, received.len()), (200, 200));
    assert!(received.iter().all(|it| it.uri().path().ends_with(json_of(it.body())["supi"].as_str().unwrap())));
    assert_eq!(received.iter().map(|it| it.uri().path()).collect::<BTreeSet<_>>().len(), 50);
    let urgent = summary.statuses[&204];
    assert!((48..=52).contains(&urgent), "{summary}");
    assert_eq!((summary.causes["NF_CONGESTION"], summary.priorities[&2].statuses[&204]), (200 - urgent, urgent));
}

#[tokio::test]
async fn latency_counts_the_time_that_a_request_waits_its_turn() {
    // One at a time, 20 ms each: the last of 20 requests that are due within 100 ms waits for the other 19.
    let turn = Arc::new(Semaphore::new(1));
    let slow = move |_| {
        let turn = turn.clone();
        async move {
            let _turn = turn.acquire().await;
            tokio::time::sleep(Duration::from_millis(20)).await;
            reply(204, &[], None)
        }
    };
    let mock = Mock::start(&loopback(), slow).await.unwrap();
    let summary = run(plan(&mock, Pace::Rate(200.0), 100)).await.unwrap();
    assert!(summary.statuses[&204] == 20 && summary.latency_ms.max >= 300.0, "{summary}");
}

#[tokio::test]
async fn a_closed_loop_keeps_to_its_concurrency_and_counts_timeouts() {
    let silent = Mock::start(&loopback(), |_| std::future::pending()).await.unwrap();
    let mut plan = plan(&silent, concurrency(3), 900);
    plan.timeout = Duration::from_secs(1);
    let summary = run(plan).await.unwrap();
    assert_eq!((summary.requests, summary.errors["no answer within 1s"]), (3, 3), "{summary}");
    assert!(summary.statuses.is_empty() && summary.latency_ms.p50 >= 999.0, "{summary}");
}

#[tokio::test]
async fn a_token_is_fetched_and_a_stop_ends_the_run() {
    let mut nodes = Nodes::new();
    let producer = nodes.producer().await;
    let mut plan = Plan::new(producer.target, Method::GET, THING.to_owned(), concurrency(2), Duration::from_secs(3600));
    plan.token = producer.token;
    let stop = CancellationToken::new();
    let progress = Progress::default();
    let running = tokio::spawn(load::run(plan, stop.clone(), progress.clone()));
    while progress.requests() < 10 && !running.is_finished() {
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
    stop.cancel();
    let summary = running.await.unwrap().unwrap();
    assert_eq!(summary.statuses[&200], summary.requests, "{summary}");
}

#[tokio::test]
async fn a_target_that_is_down_or_a_plan_that_is_wrong_is_an_error() {
    let nodes = Nodes::new();
    let plan = Plan::new(
        Target::new(nodes.closed("http")),
        Method::GET,
        "/".to_owned(),
        concurrency(1),
        Duration::from_secs(1),
    );
    assert!(run(plan.clone()).await.unwrap_err().to_string().starts_with("cannot connect to"));
    assert!(matches!(run(Plan { path: "/{supi}".to_owned(), ..plan }).await, Err(Error::Input(_))));
}
