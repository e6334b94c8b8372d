//! The dashboard's side of the control API: it polls, reconnects, and executes commands.

use std::{
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use lab_api::{
    CallRequest, Client, FlowQuery, Manifest, Status, TrafficChange, UeRequest,
    admin::Fault,
    demo::{Caption, Demo},
    flow::Hop,
    flow::Message,
    ids::Supi,
    text::units,
};
use tokio::{
    sync::{mpsc, oneshot},
    time::MissedTickBehavior,
};

use crate::Outcome;

const TICK: Duration = Duration::from_millis(250);
const TICKS_PER_STATUS: u32 = 4;
/// The most hops fetched in a tick. Beyond this rate nobody can read them, so the newest win and
/// the rest are counted.
const PAGE: usize = 250;

/// Something that the dashboard has learnt.
#[derive(Debug)]
pub(crate) enum Update {
    Connected(Manifest),
    Lost(String),
    Status(Arc<Status>),
    Hops {
        hops: Vec<Hop>,
        left_out: u64,
    },
    /// All that the lab holds of a trace.
    Trace(Vec<Hop>),
    /// What came of a command; with hops, if they are to be shown.
    Done {
        ok: bool,
        text: String,
        hops: Vec<Hop>,
    },
    /// An NRF's response with the profile of the NF of that name.
    Profile {
        name: String,
        response: Message,
    },
    Caption(Caption),
    /// The demo has put the lab back; with the cause if it failed.
    DemoEnded(Option<String>),
    StepProgress(String),
    StepEnded(Outcome),
}

/// Something to ask of the lab.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Command {
    Fault { node: String, fault: Fault },
    Traffic(TrafficChange),
    Ue(UeRequest),
    Trace(String),
    Subscriber { udm: String, supi: Supi, field: &'static str, value: bool },
    Profile { name: String, request: CallRequest },
}

/// Watches the lab of a state folder, through its restarts, until nobody listens.
pub(crate) async fn watch(state: PathBuf, updates: mpsc::Sender<Update>) {
    let mut polled = PollState::default();
    let mut last_cause = String::new();
    while !updates.is_closed() {
        let ticks = polled.ticks;
        let cause = poll(&state, &mut polled, &updates).await.err().map(|error| error.to_string());
        // The same failure is reported once, unless the lab has answered in between.
        if let Some(cause) = cause.filter(|cause| *cause != last_cause || polled.ticks != ticks) {
            last_cause.clone_from(&cause);
            let _ = updates.send(Update::Lost(cause)).await;
        }
        tokio::time::sleep(TICK).await;
    }
}

/// How far the watching has got in one run of a lab.
#[derive(Default)]
struct PollState {
    run: String,
    cursor: Option<u64>,
    skipped: u64,
    left_out: u64,
    ticks: u64,
}

/// Polls until an error, or until nobody listens.
async fn poll(state: &Path, polled: &mut PollState, updates: &mpsc::Sender<Update>) -> Result<(), lab_api::Error> {
    let client = Client::open(state)?;
    let mut manifest = Some(Manifest::read(state)?);
    let mut ticks = tokio::time::interval(TICK);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    for tick in (0..TICKS_PER_STATUS).cycle() {
        ticks.tick().await;
        let mut pending = Vec::new();
        if tick == 0 {
            let status = client.status().await?;
            // A restarted lab numbers its flow records from the beginning.
            if status.run != polled.run {
                *polled = PollState { run: status.run.clone(), ticks: polled.ticks, ..PollState::default() };
            }
            pending.extend(manifest.take().map(Update::Connected));
            pending.push(Update::Status(status.into()));
        }
        let mut query = FlowQuery::default();
        query.after = polled.cursor;
        query.limit = Some(PAGE);
        query.newest = true;
        let page = client.flows(&query).await?;
        // The cursor moves past every hop, also those that did not fit on the page.
        let passed = polled.cursor.replace(page.next).map_or(0, |cursor| page.next.saturating_sub(cursor));
        polled.skipped += passed.saturating_sub(page.hops.len() as u64);
        polled.ticks += 1;
        let left_out = page.left_out.saturating_add(polled.skipped);
        if std::mem::replace(&mut polled.left_out, left_out) != left_out || !page.hops.is_empty() {
            pending.push(Update::Hops { hops: page.hops, left_out });
        }
        for update in pending {
            if updates.send(update).await.is_err() {
                return Ok(());
            }
        }
    }
    Ok(())
}

/// Executes a command, and says what came of it.
pub(crate) async fn execute(state: PathBuf, command: Command) -> Update {
    let done = |ok, text| Update::Done { ok, text, hops: Vec::new() };
    let attempt = async {
        let lab = Client::open(&state)?;
        Ok(match command {
            Command::Fault { node, fault } => {
                lab.fault(&node, &fault).await?;
                done(true, format!("{node}: {}", describe(&fault)))
            }
            Command::Traffic(change) => {
                let now = lab.set_traffic(&change).await?;
                done(true, format!("UEs now start {} procedures a second", units::amount(now.rate)))
            }
            Command::Ue(request) => {
                let outcome = lab.ue(&request).await?;
                Update::Done { ok: outcome.ok, text: outcome.summary, hops: outcome.hops }
            }
            Command::Subscriber { udm, supi, field, value } => {
                lab.command(&udm, "subscriber", &serde_json::json!({ "supi": supi, "set": { field: value } })).await?;
                done(true, format!("{supi}: {field} is now {}", if value { "on" } else { "off" }))
            }
            Command::Profile { name, request } => {
                let outcome = lab.call(&request).await?;
                match outcome.status {
                    Some(200) => Update::Profile { name, response: outcome.response },
                    Some(status) => done(false, format!("the NRF answered {status} for the profile of {name}")),
                    None => done(false, outcome.error.unwrap_or_default()),
                }
            }
            Command::Trace(trace) => Update::Trace(lab.flows(&FlowQuery::trace(trace)).await?.hops),
        })
    };
    attempt.await.unwrap_or_else(|error: lab_api::Error| done(false, error.to_string()))
}

/// Plays the demo until `stop` is dropped, and then puts the lab back as it was.
pub(crate) async fn play_demo(state: PathBuf, stop: oneshot::Receiver<()>, updates: mpsc::UnboundedSender<Update>) {
    let failure = match Client::open(&state) {
        Err(error) => Some(error.to_string()),
        Ok(client) => {
            let mut demo = Demo::new(client);
            let failure = tokio::select! {
                cause = demo.play(|caption| drop(updates.send(Update::Caption(caption)))) => Some(cause),
                _ = stop => None,
            };
            let restored = demo.restore().await;
            failure.or(restored.err().map(|error| error.to_string()))
        }
    };
    // A dashboard that has closed needs no updates.
    let _ = updates.send(Update::DemoEnded(failure));
}

/// A fault, as the condition that it leaves a node in.
pub(crate) fn describe(fault: &Fault) -> String {
    let only = |service: &Option<String>| service.as_ref().map_or_else(String::new, |name| format!(" for {name}"));
    match fault {
        Fault::Stop { abrupt: true } => "killed without warning".into(),
        Fault::Stop { abrupt: false } => "stopped".into(),
        Fault::Start => "started".into(),
        Fault::Delay { ms, service } => format!("slowed by {ms} ms{}", only(service)),
        Fault::Reject { percent, service, .. } => format!("rejects {percent}% of requests{}", only(service)),
        Fault::Capacity { per_second } => format!("capacity cut to {per_second}/s"),
        Fault::Redirect { to } => format!("redirects to {to}"),
        Fault::Tamper { how } => format!("tampers ({})", format!("{how:?}").to_lowercase()),
        Fault::Clear => "faults cleared".into(),
        other => format!("{other:?}"),
    }
}

#[cfg(test)]
mod tests {
    use std::convert::Infallible;

    use http_body_util::Full;
    use hyper::{server::conn::http1, service::service_fn};
    use hyper_util::rt::TokioIo;
    use serde_json::json;
    use tokio::{net::TcpListener, task::JoinSet};

    use super::*;
    use crate::testing::failover;

    /// A control API on a new port that has recorded 1,000 hops more each time it is asked, and
    /// gives five of them. Dropping the result stops it.
    async fn lab(state: &Path, run: &'static str) -> JoinSet<()> {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let manifest =
            json!({"version": 1, "run": run, "control": format!("http://{}", listener.local_addr().unwrap())});
        std::fs::write(state.join(Manifest::TOKEN_FILE), run).unwrap();
        std::fs::write(state.join(Manifest::FILE), manifest.to_string()).unwrap();
        let answer = service_fn(move |request: http::Request<_>| async move {
            let after = request.uri().query().and_then(|query| query.strip_prefix("after=")?.split('&').next());
            let after: u64 = after.map_or(0, |after| after.parse().unwrap());
            let body = json!({"run": run, "hops": failover(), "next": after + 1_000, "left_out": 7});
            Ok::<_, Infallible>(http::Response::new(Full::new(bytes::Bytes::from(body.to_string()))))
        });
        let mut server = JoinSet::new();
        server.spawn(async move {
            let mut connections = JoinSet::new();
            while let Ok((socket, _)) = listener.accept().await {
                connections.spawn(http1::Builder::new().serve_connection(TokioIo::new(socket), answer));
            }
        });
        server
    }

    async fn next<T>(updates: &mut mpsc::Receiver<Update>, pick: impl Fn(Update) -> Option<T>) -> T {
        let search = async {
            loop {
                if let Some(found) = pick(updates.recv().await.unwrap()) {
                    return found;
                }
            }
        };
        tokio::time::timeout(Duration::from_secs(60), search).await.unwrap()
    }

    #[tokio::test]
    async fn a_lab_is_awaited_and_found_again_on_another_port_and_what_is_skipped_is_counted() {
        let state = tempfile::tempdir().unwrap();
        let (sender, mut updates) = mpsc::channel(1);
        tokio::spawn(watch(state.path().to_owned(), sender));
        let lost = |update| if let Update::Lost(cause) = update { Some(cause) } else { None };
        let left_out = |update| if let Update::Hops { left_out, .. } = update { Some(left_out) } else { None };
        assert!(next(&mut updates, lost).await.contains("no lab is running"));
        for run in ["first", "second"] {
            let mut lab = lab(state.path(), run).await;
            next(&mut updates, |update| matches!(update, Update::Status(status) if status.run == run).then_some(()))
                .await;
            assert_eq!([next(&mut updates, left_out).await, next(&mut updates, left_out).await], [7, 7 + 995]);
            std::fs::remove_file(state.path().join(Manifest::FILE)).unwrap();
            lab.shutdown().await;
            next(&mut updates, lost).await;
        }
    }
}
