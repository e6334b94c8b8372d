//! `status` and `traffic`.

use clap::Args;
use lab_api::{Traffic, TrafficChange, UeProcedure};
use sbi_common::admin::{NodeReport, NodeState};

use super::{Global, Outcome, console};
use crate::{Error, files::unknown};

pub(super) async fn show(global: &Global) -> Result<Outcome, Error> {
    let status = global.client()?.status().await?;
    if global.json {
        return console::json(&status);
    }
    let headings = ["NODE", "TYPE", "PLMN", "STATE", "REQUESTS", "ERRORS", "LOAD", "NOTES"];
    let rows: Vec<_> = [headings.map(String::from).into()].into_iter().chain(status.nodes.iter().map(row)).collect();
    console::print(format_args!("{}\n", console::table(&rows, &[4, 5, 6])))?;
    show_traffic(&status.traffic)?;
    for (node, finding) in status.nodes.iter().flat_map(|node| node.findings.iter().map(move |finding| (node, finding)))
    {
        let peer = &finding.peer;
        let what = &finding.what;
        let clause = &finding.clause;
        let count = finding.count;
        console::line(format_args!("Finding at {} about {peer}: {what} ({clause}; seen {count}x)", node.name))?;
    }
    Ok(Outcome::Success)
}

fn row(node: &NodeReport) -> Vec<String> {
    let counted = |text: String| if node.state == NodeState::External { "-".to_owned() } else { text };
    let counts = node.counts.iter().map(|(kind, count)| format!("{} {count}", kind.replace('_', " ")));
    let n32 = node.n32.iter().map(|context| {
        let mechanism = context.mechanism.as_deref().filter(|_| context.established);
        format!("N32 to {}: {}", context.plmns.join("+"), mechanism.unwrap_or("down"))
    });
    let notes: Vec<_> = node
        .failure
        .iter()
        .cloned()
        .chain(node.faults.iter().map(ToString::to_string))
        .chain(n32)
        .chain(counts)
        .collect();
    vec![
        node.name.clone(),
        node.nf_type.clone(),
        node.plmn.clone(),
        if node.failure.is_some() { "failing".to_owned() } else { format!("{:?}", node.state).to_lowercase() },
        counted(node.requests.to_string()),
        counted(node.errors.to_string()),
        counted(format!("{}%", node.load.load)),
        notes.join(", "),
    ]
}

fn show_traffic(traffic: &Traffic) -> Result<Outcome, Error> {
    let Traffic { rate, roaming, emergency, mps, started, succeeded, failed, .. } = traffic;
    let mix: Vec<_> = traffic.mix.iter().map(|(procedure, weight)| format!("{procedure}={weight}")).collect();
    console::line(format_args!(
        "Traffic: {rate} procedures a second ({}); {roaming}% roaming, {emergency}% emergency, {mps}% MPS",
        mix.join(",")
    ))?;
    console::line(format_args!("Procedures: {started} started, {succeeded} succeeded, {failed} failed"))?;
    traffic
        .last_failure
        .iter()
        .try_fold(Outcome::Success, |_, failure| console::line(format_args!("Last failure: {failure}")))
}

#[derive(Debug, Args)]
pub(super) struct TrafficArgs {
    /// Procedures started each second in the whole lab, or `off`
    #[arg(value_name = "RATE", value_parser = rate, conflicts_with = "rate")]
    per_second: Option<f64>,
    /// The same as RATE
    #[arg(long, value_parser = rate)]
    rate: Option<f64>,
    /// The share of registrations outside the home network
    #[arg(long, value_name = "PERCENT", value_parser = percent)]
    roaming: Option<u8>,
    /// The share of PDU sessions on a data network that is home-routed
    #[arg(long, value_name = "PERCENT", value_parser = percent)]
    home_routed: Option<u8>,
    /// The share of emergency UEs
    #[arg(long, value_name = "PERCENT", value_parser = percent)]
    emergency: Option<u8>,
    /// The share of MPS UEs
    #[arg(long, value_name = "PERCENT", value_parser = percent)]
    mps: Option<u8>,
    /// The weight of each procedure, as in register=2,connect=1
    #[arg(long, value_delimiter = ',', value_name = "PROCEDURE=WEIGHT", value_parser = weight)]
    mix: Vec<(UeProcedure, u32)>,
    /// The most UEs to bring in
    #[arg(long, value_name = "N")]
    population: Option<u32>,
}

impl TrafficArgs {
    pub(super) async fn run(self, global: &Global) -> Result<Outcome, Error> {
        let mut change = TrafficChange::default();
        change.rate = self.per_second.or(self.rate);
        change.population = self.population;
        change.roaming = self.roaming;
        change.home_routed = self.home_routed;
        change.emergency = self.emergency;
        change.mps = self.mps;
        change.mix = (!self.mix.is_empty()).then(|| self.mix.into_iter().collect());
        let lab = global.client()?;
        let traffic =
            if change == TrafficChange::default() { lab.traffic().await? } else { lab.set_traffic(&change).await? };
        if global.json { console::json(&traffic) } else { show_traffic(&traffic) }
    }
}

fn rate(text: &str) -> Result<f64, &'static str> {
    let rate = if matches!(text, "off" | "stop") { Some(0.0) } else { text.trim_end_matches("/s").parse().ok() };
    rate.filter(|rate: &f64| rate.is_finite() && *rate >= 0.0).ok_or("expected a number of procedures a second, or off")
}

pub(super) fn percent(text: &str) -> Result<u8, &'static str> {
    text.trim_end_matches('%').parse().ok().filter(|share| *share <= 100).ok_or("expected a whole percentage, 0 to 100")
}

pub(super) fn procedure(name: &str) -> Result<UeProcedure, String> {
    let found = UeProcedure::ALL.iter().find(|procedure| procedure.name() == name);
    found.copied().ok_or_else(|| unknown("procedure", name, UeProcedure::ALL.iter().map(|procedure| procedure.name())))
}

fn weight(text: &str) -> Result<(UeProcedure, u32), String> {
    let (name, weight) = text.split_once('=').unwrap_or((text, "1"));
    Ok((procedure(name)?, weight.parse().map_err(|_| "expected a whole number as the weight")?))
}
