//! A loop of real faults on a running lab, with a caption for each.
//!
//! Nothing is staged: the demo uses the control API as a user would, and a caption says what the lab then reported.

use std::time::Duration;

use sbi_types::{
    admin::{Fault, NodeReport, NodeState},
    ids::Supi,
};
use tokio::time::{Instant, sleep};

use crate::{Client, Error, Plmn, Status, Traffic, TrafficChange, UeOutcome, UeProcedure, UeRequest};

/// How long a caption stays, so that it can be read.
const READING_TIME: Duration = Duration::from_millis(4_000);
/// How long the lab gets to show the effect of a fault.
const EFFECT_TIMEOUT: Duration = Duration::from_secs(10);
const POLL: Duration = Duration::from_millis(250);
/// The demo's UE is this one of a network's subscribers; the simulator leaves the first hundred alone.
const SUBSCRIBER: u64 = 80;
/// The overloaded UDMs' capacity in requests a second, and a rate of registrations far beyond it.
const CAPACITY: u32 = 8;
const OVERLOAD_RATE: f64 = 20.0;

/// What the demo is doing, or has seen.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Caption {
    /// The scene: `Roaming`, `Failover` or `Overload`.
    pub scene: &'static str,
    /// A sentence or two.
    pub text: String,
    /// Where to look.
    pub evidence: Evidence,
}

/// What bears a [`Caption`] out.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Evidence {
    /// The map, with this node.
    Node(String),
    /// The ladder of this trace.
    Ladder(String),
    /// The N32 messages of this trace.
    N32(String),
    /// The bindings.
    Bindings,
    /// This node's load and OCI.
    Overload(String),
    /// What this node serves and sheds.
    Priorities(String),
}

/// The demo of one lab. After [`play`](Self::play), even if that was cancelled, call [`restore`](Self::restore).
#[derive(Debug)]
pub struct Demo {
    client: Client,
    /// What is changed is noted here first, so that a cancelled scene can be undone.
    traffic: Option<Traffic>,
    stopped: Option<String>,
    limited: Vec<String>,
    ue: Option<Supi>,
}

type Show<'a> = &'a (dyn Fn(Caption) + Send + Sync);

/// The lab's own nodes of a type in a network that are up and have no fault of the user's.
fn healthy<'a>(status: &'a Status, plmn: &'a Plmn, nf_type: &'a str) -> impl Iterator<Item = &'a NodeReport> {
    let is_healthy = |node: &&NodeReport| node.state == NodeState::Up && node.faults.is_empty();
    status.nodes.iter().filter(move |node| node.plmn == plmn.id && node.nf_type == nf_type).filter(is_healthy)
}

fn demo_supi(plmn: &Plmn) -> Option<Supi> {
    let digits = plmn.first_supi.as_deref()?.strip_prefix("imsi-")?;
    let number = digits.parse::<u64>().ok()? + SUBSCRIBER.min(plmn.subscribers).checked_sub(1)?;
    format!("imsi-{number:0width$}", width = digits.len()).parse().ok()
}

async fn say(show: Show<'_>, scene: &'static str, evidence: Evidence, text: String) {
    show(Caption { scene, text, evidence });
    sleep(READING_TIME).await;
}

impl Demo {
    /// A demo that has not begun.
    pub fn new(client: Client) -> Self {
        Self { client, traffic: None, stopped: None, limited: Vec::new(), ue: None }
    }

    /// Plays the scenes that the lab has the nodes for, over and over. It ends only with why it cannot go on.
    pub async fn play(&mut self, show: impl Fn(Caption) + Send + Sync) -> String {
        loop {
            match self.round(&show).await {
                Ok(true) => {}
                Ok(false) => return "the demo needs a PLMN with subscribers, and the lab's own AMF and UDM".to_owned(),
                Err(error) => return error.to_string(),
            }
        }
    }

    /// Gives whether there was anything to play.
    async fn round(&mut self, show: Show<'_>) -> Result<bool, Error> {
        let status = self.client.status().await?;
        let has = |plmn: &Plmn, nf_type| healthy(&status, plmn, nf_type).next().is_some();
        let mut homes = status.plmns.iter().filter(|plmn| has(plmn, "AMF") && has(plmn, "UDM"));
        let Some((home, supi)) = homes.find_map(|plmn| Some((plmn, demo_supi(plmn)?))) else { return Ok(false) };
        self.ue = Some(supi.clone());
        if let Some(visited) = status.plmns.iter().find(|plmn| plmn.id != home.id && has(plmn, "AMF")) {
            self.roaming(show, &supi, home, visited).await?;
        }
        if healthy(&status, home, "SMF").count() >= 2 {
            self.failover(show, &supi, home).await?;
        }
        self.overload(show, &status, home).await?;
        Ok(true)
    }

    async fn run_ue(&self, procedure: UeProcedure, supi: &Supi, at: &Plmn) -> Result<UeOutcome, Error> {
        self.client.ue(&UeRequest::new(procedure, supi.clone()).at(&at.name)).await
    }

    async fn roaming(&self, show: Show<'_>, supi: &Supi, home: &Plmn, visited: &Plmn) -> Result<(), Error> {
        const SCENE: &str = "Roaming";
        let outcome = self.run_ue(UeProcedure::Register, supi, visited).await?;
        let crossings: Vec<_> = outcome.hops.iter().filter(|hop| crate::trace::crosses_n32(hop)).collect();
        let result = match outcome.ok {
            true => format!("Its AMF asks the UDM at home, and {} requests cross N32.", crossings.len()),
            false => format!("It is refused: {}.", outcome.summary),
        };
        let text = format!("A subscriber of {} registers in {}. {result}", home.name, visited.name);
        say(show, SCENE, Evidence::Ladder(outcome.trace.clone()), text).await;
        if crossings.iter().any(|hop| hop.notes.contains_key("prins")) {
            let text = "The SEPPs protect each message with PRINS. A carrier between them sees the right half, in which \
                        ◆ stands for what is encrypted.";
            say(show, SCENE, Evidence::N32(outcome.trace), text.to_owned()).await;
        }
        Ok(())
    }

    async fn failover(&mut self, show: Show<'_>, supi: &Supi, home: &Plmn) -> Result<(), Error> {
        const SCENE: &str = "Failover";
        self.run_ue(UeProcedure::Register, supi, home).await?;
        let connected = self.run_ue(UeProcedure::Connect, supi, home).await?;
        let before = self.client.status().await?;
        let smf_of = |outcome: &UeOutcome| {
            let served = outcome.hops.iter().filter(|hop| !hop.failed()).map(|hop| &hop.to);
            served.into_iter().find(|name| healthy(&before, home, "SMF").any(|smf| smf.name == **name)).cloned()
        };
        let Some(smf) = smf_of(&connected) else {
            let text = format!("No session could be set up, so there is none to move: {}.", connected.summary);
            say(show, SCENE, Evidence::Ladder(connected.trace), text).await;
            return Ok(());
        };
        self.stopped = Some(smf.clone());
        self.client.fault(&smf, &Fault::Stop { abrupt: true }).await?;
        let text = format!("A UE has a PDU session at {smf}. That SMF now crashes, and tells nobody.");
        say(show, SCENE, Evidence::Node(smf.clone()), text).await;

        let modified = self.run_ue(UeProcedure::Modify, supi, home).await?;
        let text = match smf_of(&modified).filter(|_| modified.ok) {
            Some(other) => format!("The UE modifies its session. {smf} is gone, so {other} of the same set serves it."),
            None => format!("The UE modifies its session, and no other SMF takes over: {}.", modified.summary),
        };
        say(show, SCENE, Evidence::Ladder(modified.trace), text).await;

        let moves = |status: &Status| status.nodes.iter().map(|node| node.binding_moves).sum::<u64>();
        let moved = moves(&self.client.status().await?).saturating_sub(moves(&before));
        self.restart().await?;
        let text =
            format!("Bindings that have moved since the crash: {moved}. {smf} starts again, and they stay moved.");
        say(show, SCENE, Evidence::Bindings, text).await;
        Ok(())
    }

    async fn overload(&mut self, show: Show<'_>, before: &Status, home: &Plmn) -> Result<(), Error> {
        const SCENE: &str = "Overload";
        self.limited = healthy(before, home, "UDM").map(|udm| udm.name.clone()).collect();
        let udms = self.limited.clone();
        let Some(first) = udms.first() else { return Ok(()) };
        for udm in &udms {
            self.client.fault(udm, &Fault::Capacity { per_second: CAPACITY }).await?;
        }
        self.traffic = Some(self.client.traffic().await?);
        let mut rush = TrafficChange::rate(OVERLOAD_RATE * udms.len() as f64);
        rush.mix = Some([(UeProcedure::Register, 1)].into());
        rush.emergency = Some(5);
        rush.mps = Some(0);
        self.client.set_traffic(&rush).await?;
        let text = format!("The UDMs of {} are cut to {CAPACITY} requests a second, and a crowd registers.", home.name);
        say(show, SCENE, Evidence::Node(first.clone()), text).await;

        let shed = |status: &Status, urgent: bool| -> u64 {
            let rows = udms.iter().filter_map(|udm| status.node(udm)).flat_map(|udm| &udm.load.priorities);
            rows.filter(|row| (row.priority < 16) == urgent).map(|row| row.shed).sum()
        };
        let reduction = |status: &Status| {
            let sent = udms.iter().filter_map(|udm| status.node(udm)).flat_map(|udm| &udm.load.oci_sent);
            sent.filter(|oci| oci.metric > 0).max_by_key(|oci| oci.metric).map(|oci| (oci.about.clone(), oci.metric))
        };
        let now = self.wait_until(|status| reduction(status).is_some()).await?;
        let (udm, asks) = match reduction(&now) {
            Some((udm, metric)) => (udm, format!("The OCI asks for {metric}% less traffic.")),
            None => (first.clone(), "No OCI has been sent.".to_owned()),
        };
        let ordinary = shed(&now, false).saturating_sub(shed(before, false));
        let text = format!("The UDMs have shed {ordinary} ordinary requests with 503. {asks}");
        say(show, SCENE, Evidence::Overload(udm.clone()), text).await;

        let urgent = shed(&self.client.status().await?, true).saturating_sub(shed(before, true));
        let text = format!("A queue serves the most urgent first. Emergency and MPS requests shed so far: {urgent}.");
        say(show, SCENE, Evidence::Priorities(udm.clone()), text).await;

        self.relieve().await?;
        let text = "The crowd has gone, and the UDMs have their capacity back.".to_owned();
        say(show, SCENE, Evidence::Overload(udm), text).await;
        // The next round's UE must not be throttled by an OCI that is still held.
        let holds_oci = |node: &NodeReport| node.load.oci_held.iter().any(|oci| oci.metric > 0);
        self.wait_until(|status| !status.nodes.iter().any(holds_oci)).await.map(drop)
    }

    /// The status once it meets a condition, or the last one if it has not in time.
    async fn wait_until(&self, condition: impl Fn(&Status) -> bool) -> Result<Status, Error> {
        let deadline = Instant::now() + EFFECT_TIMEOUT;
        loop {
            let status = self.client.status().await?;
            if condition(&status) || Instant::now() >= deadline {
                return Ok(status);
            }
            sleep(POLL).await;
        }
    }

    async fn restart(&mut self) -> Result<(), Error> {
        if let Some(node) = &self.stopped
            && self.client.status().await?.node(node).is_some_and(|node| node.state == NodeState::Stopped)
        {
            self.client.fault(node, &Fault::Start).await?;
        }
        self.stopped = None;
        Ok(())
    }

    async fn relieve(&mut self) -> Result<(), Error> {
        if let Some(found) = &self.traffic {
            let mut change = TrafficChange::rate(found.rate);
            change.mix = Some(found.mix.clone());
            change.emergency = Some(found.emergency);
            change.mps = Some(found.mps);
            self.client.set_traffic(&change).await?;
        }
        self.traffic = None;
        for udm in &self.limited {
            self.client.fault(udm, &Fault::Clear).await?;
        }
        self.limited.clear();
        Ok(())
    }

    /// Ends the demo's faults, puts the traffic back and deregisters its UE.
    pub async fn restore(mut self) -> Result<(), Error> {
        self.relieve().await?;
        self.restart().await?;
        if let Some(supi) = self.ue {
            self.client.ue(&UeRequest::new(UeProcedure::Deregister, supi)).await?;
        }
        Ok(())
    }
}
