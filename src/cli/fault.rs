//! `fault`.

use clap::{Args, Subcommand, ValueEnum};
use sbi_common::admin::{Fault, Tampering};

use super::{Global, Outcome, console, status::percent};
use crate::{
    Error,
    files::{Period, unknown},
    plan::matches,
};

#[derive(Debug, Args)]
#[command(subcommand_value_name = "FAULT", subcommand_help_heading = "Faults", disable_help_subcommand = true)]
pub(super) struct FaultArgs {
    /// The node, or a pattern such as 'home-udm*'
    node: String,
    #[command(subcommand)]
    kind: Kind,
}

#[derive(Debug, Subcommand)]
enum Kind {
    /// Deregister, drain and close every SBI socket
    Stop {
        /// Drop everything at once, as a crash does
        #[arg(long)]
        abrupt: bool,
    },
    /// Start a stopped node again
    Start,
    /// Hold each request before serving it
    Delay {
        /// For how long, as in 200ms or 2s; a bare number is milliseconds
        #[arg(value_parser = milliseconds)]
        time: u64,
        /// Only requests to this service, such as nudm-sdm
        #[arg(long)]
        service: Option<String>,
    },
    /// Answer a share of requests with an error
    Reject {
        /// How many in a hundred
        #[arg(default_value = "100", value_parser = percent)]
        percent: u8,
        /// The status [default: that of the cause, or 503]
        #[arg(long, value_parser = clap::value_parser!(u16).range(400..600))]
        status: Option<u16>,
        /// The cause, such as NF_CONGESTION
        #[arg(long)]
        cause: Option<String>,
        /// Only requests to this service, such as nudm-sdm
        #[arg(long)]
        service: Option<String>,
    },
    /// Serve no more than so many requests a second
    Capacity {
        /// The rate
        #[arg(value_parser = clap::value_parser!(u32).range(1..))]
        per_second: u32,
    },
    /// Answer 307 towards another node
    Redirect {
        /// A node's name or an apiRoot
        to: String,
    },
    /// Make an IPX misbehave
    Tamper {
        /// In what way
        how: How,
    },
    /// End every fault but a stop
    Clear,
}

#[derive(Debug, Clone, Copy, ValueEnum)]
enum How {
    /// Change an integrity-protected field
    Alter,
    /// Sign a modification that its policy does not allow
    Exceed,
    /// Send a message twice
    Replay,
}

fn milliseconds(text: &str) -> Result<u64, String> {
    text.parse().or_else(|_| text.parse().map(|Period(period)| period.as_millis() as u64))
}

impl FaultArgs {
    pub(super) async fn run(self, global: &Global) -> Result<Outcome, Error> {
        let lab = global.client()?;
        let nodes = lab_api::Manifest::read(&global.state)?.nodes;
        let no_such = |name: &str| Error::Input(unknown("node", name, nodes.iter().map(|node| node.name.as_str())));
        let fault = match self.kind {
            Kind::Stop { abrupt } => Fault::Stop { abrupt },
            Kind::Start => Fault::Start,
            Kind::Delay { time, service } => Fault::Delay { ms: time, service },
            Kind::Reject { percent, status, cause, service } => Fault::Reject { percent, status, cause, service },
            Kind::Capacity { per_second } => Fault::Capacity { per_second },
            Kind::Redirect { to } => match nodes.iter().find(|node| node.name == to) {
                None if !to.contains("://") => return Err(no_such(&to)),
                node => Fault::Redirect { to: node.map_or(&to, |node| &node.api_root).parse().map_err(Error::input)? },
            },
            Kind::Tamper { how: How::Alter } => Fault::Tamper { how: Tampering::Alter },
            Kind::Tamper { how: How::Exceed } => Fault::Tamper { how: Tampering::Exceed },
            Kind::Tamper { how: How::Replay } => Fault::Tamper { how: Tampering::Replay },
            Kind::Clear => Fault::Clear,
        };
        let chosen =
            nodes.iter().filter(|node| node.name == self.node || !node.external && matches(&self.node, &node.name));
        let names: Vec<&str> = chosen.map(|node| node.name.as_str()).collect();
        if names.is_empty() {
            return Err(no_such(&self.node));
        }
        for name in &names {
            lab.fault(name, &fault).await?;
            if !global.json {
                console::line(format_args!("{name} {fault}"))?;
            }
        }
        if global.json {
            console::json(&serde_json::json!({ "nodes": names, "fault": fault }))
        } else {
            Ok(Outcome::Success)
        }
    }
}
