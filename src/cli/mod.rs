//! The `sbilab` command line.

mod act;
mod certificate;
mod check;
mod classroom;
mod compose;
mod console;
mod fault;
mod files;
mod header;
mod inspect;
mod log_fields;
mod policy;
mod process;
mod progress;
mod recording;
mod records;
mod scenario;
mod standalone;
mod status;
mod target;
mod up;

use std::{ffi::OsString, path::PathBuf, process::ExitCode};

use clap::{Args, CommandFactory, Parser, Subcommand, error::ErrorKind};
use lab_api::Client;
use sbi_common::descriptors;

use crate::Error;

/// A 5G core signalling lab on 3GPP TS 29.500. With no command, it runs `up`.
#[derive(Debug, Parser)]
#[command(name = "sbilab", version, max_term_width = 110)]
#[command(after_help = "Exit status: 0 success, 1 the operation or an expectation failed, 2 bad usage or input.")]
struct Cli {
    #[command(flatten)]
    global: Global,
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, Args)]
#[command(next_help_heading = "Options of every command")]
struct Global {
    /// The folder of the lab's keys, databases and logs
    #[arg(long, global = true, env = "SBILAB_STATE", default_value = ".sbilab", value_name = "DIR")]
    state: PathBuf,
    /// Report in JSON
    #[arg(long, global = true)]
    json: bool,
    /// How log lines are written; RUST_LOG chooses which
    #[arg(long, global = true, env = "SBILAB_LOG_FORMAT", default_value = "text", value_name = "FORMAT")]
    log_format: process::LogFormat,
}

impl Global {
    fn client(&self) -> Result<Client, Error> {
        Ok(Client::open(&self.state)?)
    }
}

#[derive(Debug, Subcommand)]
enum Command {
    /// Run the lab, with the dashboard if there is a terminal
    Up(up::Up),
    /// Attach a dashboard to a running lab, or open a capture or an export
    Tui(records::Tui),
    /// Show the nodes of a running lab
    Status,
    /// Run one procedure of one UE and print its ladder
    Ue(act::Ue),
    /// Send an SBI request with a node's certificate, token and routing
    Call(act::Call),
    /// Break or mend a node
    Fault(fault::FaultArgs),
    /// Show or set the rate and mix of simulated UEs
    Traffic(status::TrafficArgs),
    /// Show, change or add a subscriber; a change is notified to the NFs that serve it
    Subscriber(act::Subscriber),
    /// Change the bit rate or 5QI of a UE's running sessions, through the PCF
    Policy(policy::Policy),
    /// Run one of a node's admin commands, such as `context` or a SEPP's `n32`
    #[command(name = "command")]
    Admin(act::NodeCommand),
    /// Decode and explain a 3GPP header, or point at what is wrong with it
    Header(header::Header),
    /// Say what went wrong in a packet capture of any 5G core
    Inspect(inspect::Inspect),
    /// Write the recorded traffic to a file
    Export(records::Export),
    /// Run scenarios as tests
    Run(scenario::Run),
    /// List the lessons, or play one in the dashboard
    Learn(scenario::Learn),
    /// Test somebody else's NRF, SCP, SEPP or producer against the clauses
    Check(check::Check),
    /// Load a node, and report its statuses and latencies
    Load(check::Load),
    /// Write an annotated lab file
    Init(files::Init),
    /// Check files without starting anything
    Validate(files::Validate),
    /// Print the JSON Schema of a kind of file
    Schema(files::Schema),
    /// Give an NF of your own a certificate, the CA and the NRF's token key
    IssueCert(certificate::IssueCert),
    /// Run an NRF alone
    Nrf(standalone::Nrf),
    /// Run an SCP alone
    Scp(standalone::Scp),
    /// Run a SEPP alone, against someone else's
    Sepp(standalone::Sepp),
    /// Write the Compose file that gives each node of a lab a container
    Compose(compose::Compose),
    /// Run one node of a lab file: what a container runs
    Node(up::OneNode),
    /// Run the control API and the simulated UEs for nodes that are separate processes
    Control(up::Control),
    /// Make every node's keys and certificates, for containers to be given theirs
    Provision(up::Provision),
    /// Ask a node's admin side, or the control API, whether it is up
    Health(compose::Health),
    /// Print a shell's completion script
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

/// How a command that ran to its end came out.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Outcome {
    Success,
    /// It has already said what failed.
    Failure,
}

impl Outcome {
    fn of(succeeded: bool) -> Self {
        if succeeded { Self::Success } else { Self::Failure }
    }
}

/// Runs the command that the process's arguments give.
pub fn main() -> ExitCode {
    let Cli { global, command } = parse(std::env::args_os().collect()).unwrap_or_else(|error| error.exit());
    descriptors::raise_limit();
    let ended = tokio::runtime::Runtime::new().map_err(Error::failed).and_then(|runtime| {
        let ended = runtime.block_on(run(command, &global));
        // A name lookup or a read of standard input may never end.
        runtime.shutdown_timeout(std::time::Duration::from_secs(1));
        ended
    });
    if !matches!(ended, Ok(Outcome::Success)) && descriptors::ran_short() {
        console::complain(descriptors::advice());
    }
    match ended {
        Ok(Outcome::Success) => ExitCode::SUCCESS,
        Ok(Outcome::Failure) => ExitCode::FAILURE,
        Err(error) => {
            console::complain(&error);
            ExitCode::from(if error.is_input() { 2 } else { 1 })
        }
    }
}

/// With no command, the arguments are those of `up`.
fn parse(mut arguments: Vec<OsString>) -> Result<Cli, clap::Error> {
    let error = match Cli::try_parse_from(&arguments) {
        Err(error) => error,
        parsed => return parsed,
    };
    let may_be_up = matches!(
        error.kind(),
        ErrorKind::MissingSubcommand | ErrorKind::DisplayHelpOnMissingArgumentOrSubcommand | ErrorKind::UnknownArgument
    );
    if !may_be_up || arguments.iter().skip(1).any(|argument| Cli::command().find_subcommand(argument).is_some()) {
        return Err(error);
    }
    arguments.insert(arguments.len().min(1), "up".into());
    Cli::try_parse_from(arguments)
}

async fn run(command: Command, global: &Global) -> Result<Outcome, Error> {
    match command {
        Command::Up(up) => up.run(global).await,
        Command::Tui(tui) => tui.run(global).await,
        Command::Status => status::show(global).await,
        Command::Ue(ue) => ue.run(global).await,
        Command::Call(call) => call.run(global).await,
        Command::Fault(fault) => fault.run(global).await,
        Command::Traffic(traffic) => traffic.run(global).await,
        Command::Subscriber(subscriber) => subscriber.run(global).await,
        Command::Policy(policy) => policy.run(global).await,
        Command::Admin(command) => command.run(global).await,
        Command::Header(header) => header.run(global),
        Command::Inspect(export) => export.run(global),
        Command::Export(export) => export.run(global).await,
        Command::Run(run) => run.run(global).await,
        Command::Learn(learn) => learn.run(global).await,
        Command::Check(check) => check.run(global).await,
        Command::Load(load) => load.run(global).await,
        Command::Init(init) => init.run(),
        Command::Validate(validate) => validate.run(global),
        Command::Schema(schema) => schema.run(),
        Command::IssueCert(issue) => issue.run(global),
        Command::Nrf(nrf) => nrf.run(global).await,
        Command::Scp(scp) => scp.run(global).await,
        Command::Sepp(sepp) => sepp.run(global).await,
        Command::Compose(compose) => compose.run(),
        Command::Node(node) => node.run(global).await,
        Command::Control(control) => control.run(global).await,
        Command::Provision(provision) => provision.run(global),
        Command::Health(health) => health.run(global).await,
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "sbilab", &mut script);
            console::print(String::from_utf8_lossy(&script))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parsed(line: &str) -> Result<Cli, clap::Error> {
        parse(line.split(' ').map(OsString::from).collect())
    }

    #[test]
    fn the_commands_are_consistent() {
        Cli::command().debug_assert();
    }

    #[test]
    fn without_a_command_the_arguments_are_those_of_up() {
        for line in ["sbilab", "sbilab --state x", "sbilab --plain --seed 1"] {
            assert!(matches!(parsed(line).unwrap().command, Command::Up(_)), "{line}");
        }
        assert!(matches!(parsed("sbilab --state x status").unwrap().command, Command::Status));
        assert!(parsed("sbilab statsu").unwrap_err().to_string().contains("status"));
    }

    #[test]
    fn the_manual_has_every_command_and_option() {
        let manual = include_str!("../../docs/commands.md");
        let mut commands = vec![Cli::command()];
        while let Some(command) = commands.pop() {
            let options = command.get_arguments().filter_map(|argument| Some(format!("--{}", argument.get_long()?)));
            let letters = command.get_arguments().filter_map(|argument| Some(format!("`-{}`", argument.get_short()?)));
            for word in options.chain(letters).chain([command.get_name().to_owned()]) {
                assert!(manual.contains(&word), "docs/commands.md lacks {word} of {}", command.get_name());
            }
            commands.extend(command.get_subcommands().cloned());
        }
    }
}
