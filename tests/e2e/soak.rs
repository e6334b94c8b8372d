//! Traffic while nodes of every kind stop, restart, lag and choke. See docs/endurance.md.

use std::{
    cell::Cell,
    collections::BTreeSet,
    time::{Duration, Instant},
};

use fastrand::Rng;
use futures_util::future::join_all;
use sbilab::{
    Fault, NodeState,
    api::{self, Client, Status, TrafficChange, UeProcedure},
};
use serde_json::{Value, json};
use tokio::time::sleep;

use crate::{
    support::{Shell, request},
    watched::{MIB, Watched},
};

/// Home goes through its SCP and the visited NFs discover for themselves, so both paths are tried. The
/// journal and the population are small, so that they are full early and later growth means a leak.
const LAB: &str = "
plmns: {visited: {model: B}}
ipx: {ipx1: {}}
limits: {drain-ms: 1000}
journal-mb: 2
traffic: {rate: 0, population: 200, in-flight: 16}
";
const KINDS: [&str; 7] = ["nrf", "scp", "sepp", "ipx", "amf", "smf", "udm"];
/// Simulated procedures a second, and four times as many while a node is overloaded.
const RATE: f64 = 4.0;
/// How many of the test's own UEs act at once.
const USERS: u64 = 4;
/// Beyond the subscribers that the simulator gets to.
const FIRST_UE: u64 = 100_000;
const TIMEOUT: Duration = Duration::from_secs(300);

fn setting(variable: &str, default: u64) -> u64 {
    let parse = |text: String| text.parse().unwrap_or_else(|_| panic!("{variable} is a whole number, not {text:?}"));
    std::env::var(variable).map_or(default, parse)
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Trouble {
    GracefulStop,
    AbruptStop,
    Delay,
    Overload,
}

impl Trouble {
    const ALL: [Self; 4] = [Self::GracefulStop, Self::AbruptStop, Self::Delay, Self::Overload];

    /// The fault that causes it, and the one that ends it.
    fn faults(self, rng: &mut Rng) -> [Fault; 2] {
        match self {
            Self::GracefulStop => [Fault::Stop { abrupt: false }, Fault::Start],
            Self::AbruptStop => [Fault::Stop { abrupt: true }, Fault::Start],
            // The longest outlasts `response-ms`, so a request is served after its sender gave up.
            Self::Delay => [Fault::Delay { ms: [50, 300, 1_200, 11_000][rng.usize(..4)], service: None }, Fault::Clear],
            Self::Overload => [Fault::Capacity { per_second: rng.u32(2..20) }, Fault::Clear],
        }
    }
}

/// What the lab has used, sampled after each round of trouble.
#[derive(Default)]
struct Usage {
    faults: usize,
    memory: Vec<u64>,
    descriptors: Vec<u64>,
}

/// Deals every trouble to every kind of node, two at a time, and again until the time is up.
async fn make_trouble(lab: &Watched, mut rng: Rng, length: Duration) -> Usage {
    let start = Instant::now();
    let client = &lab.client;
    let mut usage = Usage::default();
    let mut deck = Vec::from_iter(KINDS.iter().flat_map(|&kind| Trouble::ALL.map(|trouble| (kind, trouble))));
    loop {
        rng.shuffle(&mut deck);
        for round in deck.chunks(2) {
            let dealt = Vec::from_iter(round.iter().map(|&(kind, trouble)| {
                let nodes = Vec::from_iter(lab.manifest.nodes.iter().filter(|node| node.name.contains(kind)));
                (rng.choice(nodes).unwrap().name.as_str(), trouble.faults(&mut rng))
            }));
            let surge = if round.iter().any(|&(_, trouble)| trouble == Trouble::Overload) { 4.0 } else { 1.0 };
            client.set_traffic(&TrafficChange::rate(RATE * surge)).await.unwrap();
            for (node, [cause, _]) in &dealt {
                client.fault(node, cause).await.unwrap_or_else(|error| panic!("{node} {cause}: {error}"));
            }
            sleep(Duration::from_millis(rng.u64(100..1_200))).await;
            for (node, [_, cure]) in dealt.iter().rev() {
                client.fault(node, cure).await.unwrap_or_else(|error| panic!("{node} {cure}: {error}"));
            }
            client.set_traffic(&TrafficChange::rate(RATE)).await.unwrap();
            sleep(Duration::from_millis(rng.u64(100..800))).await;

            usage.faults += dealt.len();
            usage.memory.push(lab.memory());
            usage.descriptors.push(lab.descriptors());
            if usage.faults >= deck.len() && start.elapsed() >= length {
                return usage;
            }
        }
    }
}

/// What the network has told a UE, as far as no failed procedure has put that in doubt.
#[derive(Debug, Clone, PartialEq)]
enum Told {
    Nothing,
    Deregistered,
    /// Registered, and perhaps with a session.
    AtLeastRegistered,
    Registered,
    Connected {
        address: Value,
        five_qi: Option<Value>,
    },
}

#[derive(Debug)]
struct Ue {
    supi: String,
    at: &'static str,
    dnn: &'static str,
    told: Told,
    /// What it has been through, for the message of a failure.
    history: Vec<String>,
}

impl Ue {
    fn new(number: u64) -> Self {
        let (at, dnn) = [("home", "internet"), ("visited", "internet"), ("visited", "ims")][number as usize % 3];
        Self { supi: format!("imsi-00101{number:010}"), at, dnn, told: Told::Nothing, history: Vec::new() }
    }

    fn next(&self, rng: &mut Rng) -> UeProcedure {
        use UeProcedure::*;
        match self.told {
            Told::Nothing | Told::Deregistered | Told::AtLeastRegistered => Register,
            Told::Registered => [Connect, Connect, Connect, Deregister][rng.usize(..4)],
            Told::Connected { .. } => [Modify, Modify, Release, Deregister][rng.usize(..4)],
        }
    }

    /// Whether the procedure was acknowledged. It must end one way or the other.
    async fn tries(&mut self, client: &Client, procedure: UeProcedure) -> bool {
        let mut request = request(procedure, &self.supi).at(self.at).dnn(self.dnn);
        request.session = Some(1);
        let (ok, session, summary) = match client.ue(&request).await {
            Ok(outcome) => (outcome.ok, outcome.session, outcome.summary),
            Err(api::Error::Refused(problem)) => (false, Value::Null, problem.to_string()),
            Err(error) => panic!("{procedure} hung for {self:#?}: {error}"),
        };
        self.history.push(format!("{procedure}: {summary}"));
        self.told = match (procedure, ok, &self.told) {
            (UeProcedure::Register | UeProcedure::Release, true, _) => Told::Registered,
            (UeProcedure::Deregister, true, _) => Told::Deregistered,
            (UeProcedure::Modify, _, Told::Connected { address, .. }) => {
                Told::Connected { address: address.clone(), five_qi: ok.then(|| session["five_qi"].clone()) }
            }
            (UeProcedure::Connect, true, _) => {
                Told::Connected { address: session["address"].clone(), five_qi: Some(session["five_qi"].clone()) }
            }
            (UeProcedure::Connect | UeProcedure::Release, false, _) => Told::AtLeastRegistered,
            _ => Told::Nothing,
        };
        ok
    }

    /// Where the stores contradict what it was told.
    async fn losses(&self, client: &Client) -> Vec<String> {
        let [amf, smf] = ["amf1", "smf1"].map(|node| format!("{}-{node}", self.at));
        let anchor = if self.dnn == "ims" { "home-smf1" } else { &smf };
        let mcc = if self.at == "home" { "001" } else { "999" };
        let mut facts = match self.told {
            Told::Nothing => vec![],
            Told::Deregistered => vec![(&*amf, String::new(), Value::Null)],
            _ => vec![
                (&*amf, "/home/mcc".to_owned(), json!("001")),
                ("home-udm1", "/amf/registration/guami/plmnId/mcc".to_owned(), json!(mcc)),
            ],
        };
        if self.told == Told::Registered {
            facts.push((&*amf, "/sessions/1".to_owned(), Value::Null));
        }
        if let Told::Connected { address, five_qi } = &self.told {
            facts.push(("home-udm1", "/smfs/1/dnn".to_owned(), json!(self.dnn)));
            for (node, session) in [(&*amf, "/sessions/1"), (&*smf, "/0"), (anchor, "/0")] {
                facts.push((node, format!("{session}/grant/address"), address.clone()));
                facts.extend(five_qi.clone().map(|five_qi| (node, format!("{session}/grant/five_qi"), five_qi)));
            }
        }
        let mut losses = Vec::new();
        for (node, pointer, expected) in facts {
            let stored = client.command(node, "context", &json!({ "supi": self.supi })).await.unwrap();
            let found = stored.pointer(&pointer).unwrap_or(&Value::Null);
            if *found != expected {
                losses.push(format!("{node} has {found} at {pointer:?}, not {expected}, for {self:#?}"));
            }
        }
        losses
    }
}

/// The test's own UEs.
struct Users<'a> {
    client: &'a Client,
    next_ue: Cell<u64>,
    acknowledged: Cell<u64>,
    failed: Cell<u64>,
    are_done: Cell<bool>,
}

impl Users<'_> {
    fn new_ue(&self) -> Ue {
        Ue::new(self.next_ue.replace(self.next_ue.get() + 1))
    }

    /// Takes one UE after another some way through its life, and leaves it there. A failure ends its
    /// turn too: a request that was given up on may yet be served, and rightly undo what came after.
    async fn act(&self, mut rng: Rng) -> Vec<Ue> {
        let mut ues = Vec::new();
        while !self.are_done.get() {
            let mut ue = self.new_ue();
            for _ in 0..rng.usize(1..8) {
                sleep(Duration::from_millis(rng.u64(..400))).await;
                let ok = ue.tries(self.client, ue.next(&mut rng)).await;
                (if ok { &self.acknowledged } else { &self.failed }).update(|count| count + 1);
                if !ok || self.are_done.get() {
                    break;
                }
            }
            ues.push(ue);
        }
        ues
    }

    /// A new UE on each route, once the lab can again take one through all of its procedures.
    async fn recover(&self) -> Vec<Ue> {
        use UeProcedure::*;
        let deadline = Instant::now() + TIMEOUT;
        let mut routes = BTreeSet::new();
        let mut ues = Vec::new();
        while routes.len() < 3 {
            let mut ue = self.new_ue();
            let mut ok = true;
            for procedure in [Register, Connect, Modify, Release, Deregister, Register, Connect] {
                ok = ok && ue.tries(self.client, procedure).await;
            }
            if ok {
                routes.insert((ue.at, ue.dnn));
            } else {
                assert!(Instant::now() < deadline, "the lab did not recover: {ue:#?}");
                sleep(Duration::from_millis(200)).await;
            }
            ues.push(ue);
        }
        ues
    }
}

/// The status once every node is up and no procedure or request is left waiting.
async fn at_rest(client: &Client) -> Status {
    let deadline = Instant::now() + TIMEOUT;
    loop {
        let status = client.status().await.unwrap();
        let busy = status.nodes.iter().filter(|node| node.state != NodeState::Up || node.load.queued > 0);
        let busy = Vec::from_iter(busy.map(|node| &node.name));
        let traffic = &status.traffic;
        if busy.is_empty() && traffic.started == traffic.succeeded + traffic.failed {
            return status;
        }
        assert!(Instant::now() < deadline, "something hangs: {busy:?}, {traffic:#?}");
        sleep(Duration::from_millis(100)).await;
    }
}

async fn expect_nothing_lost(client: &Client, ues: &[Ue]) {
    let mut losses = Vec::new();
    for ue in ues {
        losses.extend(ue.losses(client).await);
    }
    assert!(losses.is_empty(), "{}", losses.join("\n"));
}

/// The median of each quarter of the samples. The last may exceed the peak of the first half by `slack`.
fn expect_level(what: &str, samples: &[u64], unit: u64, slack: u64) {
    let part = |from: usize, to: usize| &samples[samples.len() * from / 4..samples.len() * to / 4];
    let medians = [0, 1, 2, 3].map(|quarter| {
        let mut sorted = part(quarter, quarter + 1).to_vec();
        sorted.sort_unstable();
        sorted[sorted.len() / 2] / unit
    });
    let peak = |samples: &[u64]| samples.iter().max().unwrap() / unit;
    println!("{what}: {medians:?} by quarter, {} at most", peak(samples));
    assert!(medians[3] <= peak(part(0, 2)) + slack, "{what} keep growing: {samples:?}");
}

#[tokio::test]
async fn random_faults_lose_nothing_acknowledged_and_leak_nothing() {
    let seconds = setting("SBILAB_SOAK_SECONDS", 15);
    let seed = setting("SBILAB_SOAK_SEED", 1);
    println!("seed {seed}, {seconds} s");
    let shell = Shell::new();
    let mut rng = Rng::with_seed(seed);
    shell.write("sbilab.yaml", LAB);
    let lab = Watched::up(&shell, &format!("--seed {seed}"), None);
    let client = &lab.client;
    let users =
        Users { client, next_ue: FIRST_UE.into(), acknowledged: 0.into(), failed: 0.into(), are_done: false.into() };
    // Their sessions stand through all that follows, and opening connections does not pass for growth.
    let mut ues = users.recover().await;

    let acting = join_all((0..USERS).map(|_| users.act(rng.fork())));
    let trouble = async {
        let usage = make_trouble(&lab, rng, Duration::from_secs(seconds)).await;
        users.are_done.set(true);
        usage
    };
    let (acted, usage) = tokio::join!(acting, trouble);
    client.set_traffic(&TrafficChange::rate(0.0)).await.unwrap();
    ues.extend(acted.into_iter().flatten().chain(users.recover().await));
    let Status { traffic, nodes, .. } = at_rest(client).await;

    let requests: u64 = nodes.iter().map(|node| node.requests).sum();
    let sessions = ues.iter().filter(|ue| matches!(ue.told, Told::Connected { .. })).count();
    let checked = ues.iter().filter(|ue| ue.told != Told::Nothing).count();
    println!("{} faults, {requests} requests received", usage.faults);
    println!("simulated procedures: {} succeeded, {} failed", traffic.succeeded, traffic.failed);
    println!("own procedures: {} acknowledged, {} failed", users.acknowledged.get(), users.failed.get());
    println!("{checked} UEs to check, {sessions} of them with a session");
    assert!(traffic.started > 0 && users.acknowledged.get() + users.failed.get() > 0);
    expect_level("MiB of memory", &usage.memory, MIB, 16);
    expect_level("descriptors", &usage.descriptors, 1, 100);
    expect_nothing_lost(client, &ues).await;

    // What was acknowledged is on the disk, and not only in the process.
    assert_eq!(lab.end("KILL"), None);
    let lab = Watched::up(&shell, "", None);
    expect_nothing_lost(&lab.client, &ues).await;
    assert_eq!(lab.end("TERM"), Some(0));
}
