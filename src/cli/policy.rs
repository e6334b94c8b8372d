//! `sbilab policy`: changes a UE's running sessions at the PCFs that hold their policies.

use std::num::NonZeroU32;

use clap::Args;
use lab_api::{self as api, FlowQuery};
use sbi_common::{admin::NodeState, ids::Supi};
use sbilab_nfs::pcf::{POLICY_COMMAND, PolicyChange, PolicyOutcome};
use serde_json::json;

use super::{Global, Outcome, console};
use crate::{Error, labfile::parse_imsi};

#[derive(Debug, Args)]
pub(super) struct Policy {
    /// The UE, such as imsi-001010000000001
    #[arg(value_parser = |text: &str| parse_imsi(text, None))]
    supi: Supi,
    /// Only its sessions on this data network
    #[arg(long)]
    dnn: Option<String>,
    /// The new bit rate in Mbit/s
    #[arg(long, value_name = "MBPS")]
    ambr_mbps: Option<NonZeroU32>,
    /// The new 5QI of the default QoS flow
    #[arg(long = "5qi", value_name = "5QI")]
    five_qi: Option<u8>,
    /// Have the sessions released
    #[arg(long, conflicts_with_all = ["ambr_mbps", "five_qi"])]
    release: bool,
    /// First undo earlier changes
    #[arg(long)]
    reset: bool,
}

impl Policy {
    pub(super) async fn run(self, global: &Global) -> Result<Outcome, Error> {
        let mut change = PolicyChange::new(self.supi);
        change.dnn = self.dnn;
        change.reset = self.reset;
        change.set.ambr_mbps = self.ambr_mbps;
        change.set.five_qi = self.five_qi;
        change.set.deny = self.release.then_some(true);
        change.set.validate().map_err(Error::input)?;

        let lab = global.client()?;
        let mut outcomes = Vec::new();
        for pcf in one_pcf_of_each_set(&lab).await? {
            let answer = lab.command(&pcf, POLICY_COMMAND, &json!(change)).await?;
            let outcome: PolicyOutcome = serde_json::from_value(answer).map_err(Error::failed)?;
            if !outcome.sessions.is_empty() || !outcome.failures.is_empty() {
                outcomes.push((pcf, outcome));
            }
        }
        if outcomes.is_empty() {
            let on = change.dnn.map(|dnn| format!(" on {dnn}")).unwrap_or_default();
            return Err(Error::Failed(format!("no PCF that is up has a session of {}{on}", change.supi)));
        }

        let succeeded = outcomes.iter().all(|(_, outcome)| outcome.failures.is_empty());
        if global.json {
            console::json(&outcomes.into_iter().collect::<std::collections::BTreeMap<_, _>>())?;
            return Ok(Outcome::of(succeeded));
        }
        for (pcf, outcome) in outcomes {
            let hops = lab.flows(&FlowQuery::trace(&outcome.trace)).await?.hops;
            if !hops.is_empty() {
                console::print(console::ladder(&hops))?;
            }
            for session in &outcome.sessions {
                console::line(format_args!("{pcf} authorizes on {session}"))?;
            }
            outcome.failures.iter().for_each(console::complain);
        }
        Ok(Outcome::of(succeeded))
    }
}

/// A roamer's sessions may have their policies in both networks.
async fn one_pcf_of_each_set(lab: &api::Client) -> Result<Vec<String>, Error> {
    let mut pcfs = lab.status().await?.nodes;
    // A mock is in no set, and takes no commands.
    pcfs.retain(|node| node.nf_type == "PCF" && node.set.is_some() && node.state != NodeState::External);
    if pcfs.is_empty() {
        return Err(Error::input("the lab has no built-in PCF; `sbilab up --config full` starts one that has"));
    }
    pcfs.retain(|pcf| pcf.state == NodeState::Up);
    pcfs.sort_by(|a, b| a.set.cmp(&b.set));
    pcfs.dedup_by(|a, b| a.set == b.set);
    Ok(pcfs.into_iter().map(|pcf| pcf.name).collect())
}
