//! Offers a UDM set up to ten times its capacity, with overload control on and off.
//!
//! A consumer sends open loop through the SCP of a real lab. Each step has its load, then a recovery
//! at half of the capacity. A response counts only if it is a 200 within the consumer's deadline.

use std::{fs, path::Path, process::Stdio, sync::Arc, time::Duration};

use anyhow::{Context, Result, ensure};
use http::Method;
use parking_lot::Mutex;
use sbi_common::{
    Discovery, Host, Node, NodeConfig,
    ids::{ApiRoot, NfType, Priority},
    routing::Model,
};
use serde_json::{Value, json};
use tokio::{
    process::{Child, Command},
    task::JoinSet,
    time::Instant,
};

/// Of the set: two UDMs.
const CAPACITY: f64 = 400.0;
const URGENT_SHARE: f64 = 0.05;
const LOAD: Duration = Duration::from_secs(20);
const RECOVERY: Duration = Duration::from_secs(12);
const DEADLINE: Duration = Duration::from_secs(2);
const CONTROL: [&str; 6] =
    ["priority", "shedding", "load-control", "overload-control", "adaptive-throttling", "overload-redirect"];

struct Sample {
    /// Since the step began.
    sent: Duration,
    latency: Duration,
    is_urgent: bool,
    is_served: bool,
}

#[tokio::main]
async fn main() -> Result<()> {
    println!(
        "| Control | Load | Goodput | Worst second | Priority served | p99 | Ordinary served | p99 | Memory | Recovery |"
    );
    println!("|---|--:|--:|--:|--:|--:|--:|--:|--:|--:|");
    for is_on in [true, false] {
        for times in [1, 2, 5, 10] {
            println!("| {} | {times} × | {} |", if is_on { "on" } else { "off" }, step(is_on, times.into()).await?);
        }
    }
    Ok(())
}

async fn step(is_on: bool, times: f64) -> Result<String> {
    let mechanisms = Value::from_iter(CONTROL.map(|name| (name, is_on)));
    let folder = tempfile::tempdir()?;
    let (lab, scp) = start_lab(folder.path(), &mechanisms).await?;
    let consumer = consumer(scp, mechanisms).await?;
    let (node, samples) = (consumer.node().context("the consumer has stopped")?, Arc::default());

    let start = Instant::now();
    let offer = |rate, is_urgent, from, until| offer(&node, &samples, start, rate, is_urgent, from..until);
    let urgent = CAPACITY * URGENT_SHARE;
    let memory = async {
        tokio::time::sleep(LOAD / 2).await;
        let halfway = resident_mb(&lab);
        tokio::time::sleep(LOAD / 2).await;
        format!("{halfway} → {} MB", resident_mb(&lab))
    };
    let ((), (), (), memory) = tokio::join!(
        offer(urgent, true, Duration::ZERO, LOAD),
        offer(CAPACITY * times - urgent, false, Duration::ZERO, LOAD),
        offer(CAPACITY / 2.0, false, LOAD, LOAD + RECOVERY),
        memory,
    );
    consumer.abort();

    Ok(row(&samples.lock(), &memory))
}

/// The lab, which ends when it is dropped, and the apiRoot of its SCP.
async fn start_lab(folder: &Path, mechanisms: &Value) -> Result<(Child, ApiRoot)> {
    let file = json!({
        "traffic": "off",
        "mechanisms": mechanisms,
        "plmns": { "visited": "off", "home": { "nodes": ["nrf", "scp", "udm1", "udm2"] } },
        "nodes": { "home-udm*": { "capacity": CAPACITY as u32 / 2 } },
    });
    fs::write(folder.join("lab.yaml"), file.to_string())?;
    let mut up = Command::new(env!("CARGO_BIN_EXE_sbilab"));
    up.args(["up", "--headless", "--plain", "--base-port=0", "--config=lab.yaml", "--state=."]).current_dir(folder);
    let mut lab = up.env("RUST_LOG", "error").stdout(Stdio::null()).kill_on_drop(true).spawn()?;
    while !folder.join("lab.json").exists() {
        ensure!(lab.try_wait()?.is_none(), "the lab did not start");
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
    let manifest: Value = serde_json::from_slice(&fs::read(folder.join("lab.json"))?)?;
    let scp = manifest["nodes"].as_array().into_iter().flatten().find(|node| node["type"] == "SCP");
    let address = scp.and_then(|scp| scp["address"].as_str()).context("the lab has no SCP")?;
    Ok((lab, format!("http://{address}").parse()?))
}

/// An AMF in Model D.
async fn consumer(scp: ApiRoot, mechanisms: Value) -> Result<Host> {
    let mut config = NodeConfig::new("load", NfType::AMF, "001-01".parse()?);
    (config.routing.model, config.routing.scps) = (Model::D, vec![scp]);
    config.mechanisms = serde_json::from_value(mechanisms)?;
    // Nobody reads its records.
    config.mechanisms.recording = false;
    let host = Host::bind(config).map_err(anyhow::Error::from_boxed)?;
    host.run(async |_| Ok(())).await.map_err(anyhow::Error::from_boxed)?;
    Ok(host)
}

/// Poisson arrivals, whatever becomes of earlier requests.
async fn offer(
    node: &Node,
    samples: &Arc<Mutex<Vec<Sample>>>,
    start: Instant,
    rate: f64,
    is_urgent: bool,
    during: std::ops::Range<Duration>,
) {
    let (mut rng, mut sent, mut requests) = (fastrand::Rng::with_seed(rate as u64), during.start, JoinSet::new());
    let priority = if is_urgent { Priority::HIGHEST.lowered(2) } else { Priority::DEFAULT };
    while sent < during.end {
        tokio::time::sleep_until(start + sent).await;
        let request =
            node.request(Method::GET, &Discovery::service("nudm-sdm"), "/nudm-sdm/v2/imsi-001010000000001/am-data");
        let (response, samples) = (request.priority(priority).timeout(DEADLINE).send(), samples.clone());
        requests.spawn(async move {
            let is_served = response.await.is_ok_and(|reply| reply.status() == 200);
            samples.lock().push(Sample { sent, latency: start.elapsed() - sent, is_urgent, is_served });
        });
        while requests.try_join_next().is_some() {}
        sent += Duration::from_secs_f64(-(1.0 - rng.f64()).ln() / rate);
    }
    requests.join_all().await;
}

fn row(samples: &[Sample], memory: &str) -> String {
    let mut served = vec![0.0; LOAD.as_secs() as usize];
    for sample in samples.iter().filter(|sample| sample.is_served) {
        if let Some(count) = served.get_mut((sample.sent + sample.latency).as_secs() as usize) {
            *count += 1.0;
        }
    }
    let percent = |count: f64| format!("{:.0}%", count / CAPACITY * 100.0);
    let goodput = percent(served.iter().sum::<f64>() / served.len() as f64);
    let worst = percent(served.iter().copied().fold(f64::MAX, f64::min));
    let class = |is_urgent: bool| {
        let all: Vec<_> = samples.iter().filter(|sample| sample.is_urgent == is_urgent && sample.sent < LOAD).collect();
        let mut latencies: Vec<_> = all.iter().filter(|sample| sample.is_served).map(|sample| sample.latency).collect();
        latencies.sort();
        let p99 =
            latencies.get(latencies.len() * 99 / 100).map_or("none".into(), |p99| format!("{} ms", p99.as_millis()));
        format!("{:.1}% | {p99}", latencies.len() as f64 / all.len() as f64 * 100.0)
    };
    // Service is normal once every request is served within the queue's target.
    let is_abnormal = |sample: &&Sample| !sample.is_served || sample.latency > Duration::from_millis(100);
    let recovery = match samples
        .iter()
        .filter(is_abnormal)
        .map(|sample| sample.sent.saturating_sub(LOAD))
        .max()
        .unwrap_or_default()
    {
        last if last > RECOVERY - Duration::from_secs(1) => format!("over {} s", RECOVERY.as_secs() - 1),
        last => format!("{:.1} s", last.as_secs_f64()),
    };
    format!("{goodput} | {worst} | {} | {} | {memory} | {recovery}", class(true), class(false))
}

/// It is 0 where there is no `/proc`.
fn resident_mb(lab: &Child) -> u64 {
    let status = fs::read_to_string(format!("/proc/{}/status", lab.id().unwrap_or_default())).unwrap_or_default();
    let kb =
        status.lines().find_map(|line| line.strip_prefix("VmRSS:")?.trim().strip_suffix(" kB")?.parse::<u64>().ok());
    kb.unwrap_or(0) / 1024
}
