//! `check` and `load`: the tools for somebody else's node.

use std::{
    fmt::Display,
    io::{self, IsTerminal, Write},
    net::IpAddr,
    num::NonZeroUsize,
    path::PathBuf,
    time::Duration,
};

use clap::{ArgGroup, Args, ValueEnum};
use http::{HeaderValue, Method, header::USER_AGENT};
use sbi_common::ids::PlmnId;
use sbilab_check::{
    Options, Role,
    load::{self, Pace, Plan, PriorityMix, Progress, SupiRange},
};
use tokio_util::sync::CancellationToken;

use super::{
    Global, Outcome,
    act::content,
    console,
    process::Signals,
    target::{AccessArgs, tool_error},
};
use crate::{Error, files::Period};

#[derive(Debug, Clone, Copy, ValueEnum)]
enum Kind {
    /// An NRF
    Nrf,
    /// An SCP
    Scp,
    /// A SEPP, at its N32 address; the check plays its partner, and replaces their N32 context
    Sepp,
    /// Any NF, at the URL of one of its resources
    Producer,
}

#[derive(Debug, Args)]
pub(super) struct Check {
    /// What the node is
    kind: Kind,
    /// Its URL, or the name of a node of the running lab
    #[arg(required_unless_present = "list")]
    url: Option<String>,
    /// Write JUnit XML
    #[arg(long, value_name = "FILE")]
    junit: Option<PathBuf>,
    /// Print the cases, and run none
    #[arg(long)]
    list: bool,
    /// Run only these cases or groups
    #[arg(long, value_name = "ID", value_delimiter = ',')]
    only: Vec<String>,
    /// Leave out these cases or groups
    #[arg(long, value_name = "ID", value_delimiter = ',')]
    skip: Vec<String>,
    /// How long an answer or a notification may take
    #[arg(long, default_value = "3s", value_name = "TIME", value_parser = positive_time)]
    timeout: Duration,
    /// The address that mocks listen on [default: the one from which the node is reached]
    #[arg(long, value_name = "IP")]
    mock_address: Option<IpAddr>,
    /// The host by which the node reaches the mocks [default: their address]
    #[arg(long, value_name = "NAME")]
    mock_host: Option<String>,
    /// For a SEPP, its partner's PLMN [default: from the FQDN, or 999-70]; for an SCP, its own [default: 001-01]
    #[arg(long)]
    plmn: Option<PlmnId>,
    /// For a SEPP, its partner's FQDN [default: from the certificate, or sepp in the PLMN's domain]
    #[arg(long, value_name = "NAME")]
    fqdn: Option<String>,
    #[command(flatten)]
    access: AccessArgs,
}

impl Check {
    pub(super) async fn run(self, global: &Global) -> Result<Outcome, Error> {
        let role = match self.kind {
            Kind::Nrf => Role::Nrf,
            Kind::Scp => Role::Scp,
            Kind::Sepp => Role::Sepp,
            Kind::Producer => Role::Producer,
        };
        let Some(url) = self.url.filter(|_| !self.list) else { return list(role, global) };
        let access = self.access.open(global)?;
        let destination = access.destination(&url, role == Role::Sepp)?;
        let is_tls = destination.target.root.is_tls();
        // A SEPP must be shown its partner's certificate, which the CA of its own PLMN cannot give.
        let authority = destination.authority.clone().filter(|_| is_tls && role != Role::Sepp);
        let mut options = if role == Role::Producer {
            let mut options = Options::new(role, destination.target);
            options.token = access.token_source(&destination.path)?;
            options.path = destination.path;
            options
        } else {
            Options::new(role, destination.into_api_root()?)
        };
        options.authority = authority;
        options.credentials = access.credentials.clone().filter(|_| is_tls);
        options.nrf = access.nrf()?;
        options.headers = access.headers();
        options.plmn = self.plmn.or_else(|| access.sender.as_ref()?.plmn.parse().ok());
        options.fqdn = self.fqdn;
        options.mock_address = self.mock_address;
        options.mock_host = self.mock_host;
        options.only = self.only;
        options.skip = self.skip;
        options.timeout = self.timeout;

        let stop = CancellationToken::new();
        let checking = sbilab_check::check(options, stop.clone(), |case, done, total| {
            show_progress(format_args!("{done} of {total}: {}", case.id));
        });
        let report = interruptible(checking, &stop).await?;
        if global.json { console::json(&report) } else { console::print(&report) }?;
        if let Some(path) = &self.junit {
            std::fs::write(path, report.junit()).map_err(Error::at(path))?;
        }
        Ok(Outcome::of(report.is_success()))
    }
}

fn list(role: Role, global: &Global) -> Result<Outcome, Error> {
    let cases = sbilab_check::list(role);
    if global.json {
        return console::json(&serde_json::json!({ "cases": cases }));
    }
    let rows: Vec<_> =
        cases.iter().map(|case| [case.id, case.clause, case.title].map(str::to_owned).to_vec()).collect();
    console::print(console::table(&rows, &[]))
}

#[derive(Debug, Args)]
#[command(group = ArgGroup::new("pace").required(true))]
pub(super) struct Load {
    /// The HTTP method
    #[arg(value_parser = |text: &str| text.to_ascii_uppercase().parse::<Method>())]
    method: Method,
    /// A URL, or a node of the running lab and a path; {supi} stands for each of --supis in turn
    url: String,
    /// Keep this many requests outstanding (a closed loop)
    #[arg(long, group = "pace", value_name = "N", value_parser = count_up_to::<100_000>)]
    concurrency: Option<NonZeroUsize>,
    /// Send this many requests a second, however slow the answers are (an open loop)
    #[arg(long, group = "pace", value_name = "N", value_parser = rate)]
    rate: Option<f64>,
    /// For how long to send, as in 10s or 2m
    #[arg(long, default_value = "10s", value_name = "TIME", value_parser = positive_time)]
    duration: Duration,
    /// The number of connections
    #[arg(long, default_value = "1", value_name = "N", value_parser = count_up_to::<1000>)]
    connections: NonZeroUsize,
    /// How long after it is due a request is given up
    #[arg(long, default_value = "10s", value_name = "TIME", value_parser = positive_time)]
    timeout: Duration,
    /// The SUPIs for {supi}, as in imsi-001010000000001..imsi-001010000000100
    #[arg(long, value_name = "FIRST..LAST")]
    supis: Option<SupiRange>,
    /// Message priorities and their weights, as in 2=10,24=90
    #[arg(long, value_name = "MIX")]
    priorities: Option<PriorityMix>,
    /// The body, by default JSON; @FILE reads a file and @- standard input
    #[arg(long, short, value_name = "BODY")]
    data: Option<String>,
    #[command(flatten)]
    access: AccessArgs,
}

impl Load {
    pub(super) async fn run(self, global: &Global) -> Result<Outcome, Error> {
        let access = self.access.open(global)?;
        let destination = access.destination(&self.url, false)?;
        let pace = self.concurrency.map(Pace::Concurrency).or(self.rate.map(Pace::Rate));
        let pace = pace.ok_or_else(|| Error::input("give --concurrency or --rate"))?;
        let mut plan = Plan::new(destination.target, self.method, destination.path, pace, self.duration);
        plan.token = access.token_source(&plan.path)?;
        plan.headers = access.headers();
        let certified = access.credentials.as_ref().and_then(|it| Some(it.certificate().nf_types.first()?.to_string()));
        let nf_type = access.sender.map(|node| node.nf_type).or(certified).unwrap_or_else(|| "AMF".to_owned());
        let agent = HeaderValue::try_from(format!("{nf_type}-sbilab-load")).map_err(Error::input)?;
        plan.headers.entry(USER_AGENT).or_insert(agent);
        plan.body = self.data.map(content).transpose()?.unwrap_or_default().into();
        plan.connections = self.connections;
        plan.timeout = self.timeout;
        plan.supis = self.supis;
        plan.priorities = self.priorities;

        let stop = CancellationToken::new();
        let progress = Progress::default();
        let showing = async {
            for seconds in 1_u64.. {
                tokio::time::sleep(Duration::from_secs(1)).await;
                show_progress(format_args!("{seconds} s: {} requests", progress.requests()));
            }
        };
        let summary = tokio::select! {
            summary = interruptible(load::run(plan, stop.clone(), progress.clone()), &stop) => summary?,
            () = showing => return Ok(Outcome::Failure),
        };
        if global.json { console::json(&summary) } else { console::print(&summary) }?;
        // An error status is a result, as under overload. A request with no answer is not.
        Ok(Outcome::of(summary.errors.is_empty()))
    }
}

/// The first Ctrl-C cancels `stop`, so that the tool can clean up and report. The second gives up on it.
async fn interruptible<T>(
    tool: impl Future<Output = Result<T, sbilab_check::Error>>,
    stop: &CancellationToken,
) -> Result<T, Error> {
    let mut signals = Signals::new()?;
    let mut tool = std::pin::pin!(tool);
    let mut result = signals.unless(&mut tool).await;
    if result.is_none() {
        stop.cancel();
        result = signals.unless(tool).await;
    }
    show_progress("");
    result.ok_or_else(|| Error::failed("interrupted"))?.map_err(tool_error)
}

/// One line on standard error that each call replaces, if a person is watching.
fn show_progress(line: impl Display) {
    if io::stderr().is_terminal() {
        write!(io::stderr(), "\r\x1b[K{line}").ok();
    }
}

fn positive_time(text: &str) -> Result<Duration, String> {
    let Period(time) = text.parse()?;
    if time.is_zero() { Err("expected a time above zero".to_owned()) } else { Ok(time) }
}

fn count_up_to<const MAX: usize>(text: &str) -> Result<NonZeroUsize, String> {
    text.parse().ok().filter(|count: &NonZeroUsize| count.get() <= MAX).ok_or_else(|| format!("expected 1 to {MAX}"))
}

fn rate(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|rate| (0.001..=1e7).contains(rate)).ok_or("expected a rate from 0.001 to 10000000")
}
