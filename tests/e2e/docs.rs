//! The manual's commands, taken from its pages and run.
//!
//! A `yaml` block whose first line is `# NAME` is written to that file. Each command of an `sh` block must
//! succeed and print what follows `# prints:`, or exit with 1 and print what follows `# fails:`. Commands
//! that run on are given free ports, which then replace the page's.

use std::{
    io::{BufRead, BufReader},
    path::Path,
    process::{Command, Stdio},
};

use sbilab::{
    Fault, Lab,
    api::{UeProcedure, UeRequest},
};
use serde_json::Value;

use crate::support::{Process, Shell, eventually, needed};

const TOUR: &str = include_str!("../../docs/tour.md");
const SCENARIOS: &str = include_str!("../../docs/scenarios.md");
const OWN_NF: &str = include_str!("../../docs/own-nf.md");

struct Reader {
    // Fields drop in order: processes end before their folder goes.
    running: Vec<Process>,
    shell: Shell,
    /// Each address of the page, and the one in use.
    addresses: Vec<(String, String)>,
    /// The shell variables set so far.
    assignments: String,
}

/// Follows a page, or a part of one.
fn follow(page: &str) {
    let mut reader =
        Reader { running: Vec::new(), shell: Shell::new(), addresses: Vec::new(), assignments: String::new() };
    assert!(page.contains("```sh\n"), "there is nothing to run");
    for (language, block) in page.split("```").skip(1).step_by(2).filter_map(|block| block.split_once('\n')) {
        match (language, block.lines().next().and_then(|line| line.strip_prefix("# "))) {
            ("yaml", Some(name)) => reader.shell.write(name, reader.localised(block)),
            ("sh", _) => block.replace("\\\n", "").lines().for_each(|line| reader.enter(line)),
            _ => {}
        }
    }
}

fn section(heading: &str) -> &'static str {
    OWN_NF.split("\n## ").find(|section| section.starts_with(heading)).unwrap()
}

impl Reader {
    fn localised(&self, text: &str) -> String {
        self.addresses.iter().fold(text.to_owned(), |text, (written, actual)| text.replace(written, actual))
    }

    fn enter(&mut self, line: &str) {
        let line = self.localised(line);
        match line.split_whitespace().collect::<Vec<_>>()[..] {
            ["sbilab", "up", ..] => self.start_lab(&line["sbilab ".len()..]),
            ["sbilab", "nrf" | "scp", "--listen", address, ..] => {
                let (process, ready) = self.shell.start(&line["sbilab ".len()..].replace(address, "127.0.0.1:0"));
                self.addresses.push((address.to_owned(), ready["address"].as_str().unwrap().to_owned()));
                self.running.push(process);
            }
            ["cargo", "run", ..] => {
                let mut process = Process(self.sh(&format!("exec {line}")).stdout(Stdio::piped()).spawn().unwrap());
                let mut ready = String::new();
                BufReader::new(process.0.stdout.take().unwrap()).read_line(&mut ready).unwrap();
                assert!(!ready.is_empty(), "{line} did not start");
                self.running.push(process);
            }
            [first, ..] if first.contains('=') => self.assignments += &format!("{line}\n"),
            _ => self.run(&line),
        }
    }

    fn start_lab(&mut self, arguments: &str) {
        let file = if self.shell.path().join("sbilab.yaml").exists() { "sbilab.yaml" } else { "default" };
        let planned = self.shell.json(&format!("validate {file}"));
        let (process, manifest) = self.shell.start(&format!("{arguments} --base-port 0"));
        let addresses = |lab: &Value| -> Vec<String> {
            lab["nodes"].as_array().unwrap().iter().map(|node| node["address"].as_str().unwrap().to_owned()).collect()
        };
        self.addresses.extend(addresses(&planned["files"][0]["content"]).into_iter().zip(addresses(&manifest)));
        self.running.push(process);
    }

    fn run(&self, line: &str) {
        let output = self.sh(line).output().unwrap();
        let printed = [&output.stdout, &output.stderr].map(|bytes| String::from_utf8_lossy(bytes)).concat();
        let (code, expected) = match (line.split_once("# prints: "), line.split_once("# fails: ")) {
            (Some((_, expected)), _) => (0, expected),
            (_, Some((_, expected))) => (1, expected),
            _ => (0, ""),
        };
        assert!(
            output.status.code() == Some(code) && printed.contains(expected),
            "{line}\n{}\n{printed}",
            output.status
        );
        // A person takes longer to type the next command than a node takes to come up.
        if line.starts_with("sbilab fault") && line.ends_with(" start") {
            let is_up = |node: &Value| node["state"] == "up";
            let all_are_up = || self.shell.json("status")["nodes"].as_array().unwrap().iter().all(is_up);
            eventually("the node is up", || all_are_up().then_some(()));
        }
    }

    fn sh(&self, line: &str) -> Command {
        let binaries = Path::new(env!("CARGO_BIN_EXE_sbilab")).parent().unwrap().to_owned();
        let path = std::env::var_os("PATH").unwrap_or_default();
        let path = std::env::join_paths(std::iter::once(binaries).chain(std::env::split_paths(&path))).unwrap();
        let is_for_repository = line.contains(" examples/") || line.starts_with("exec cargo ");
        let mut command = Command::new("sh");
        command.arg("-c").arg(format!("{}{line}", self.assignments)).env("PATH", path).stdin(Stdio::null());
        command.current_dir(if is_for_repository { Path::new(env!("CARGO_MANIFEST_DIR")) } else { self.shell.path() });
        // So wide that no ladder breaks a phrase in two.
        command
            .env("COLUMNS", "400")
            .env_remove("SBILAB_STATE")
            .env_remove("SBILAB_CONFIG")
            .env_remove("SBILAB_DATABASE");
        command
    }
}

#[test]
fn the_tour_goes_as_it_says() {
    follow(TOUR);
}

#[test]
fn the_readmes_commands_print_what_their_comments_quote() {
    let (_, block) = include_str!("../../README.md").split_once("```sh\n").unwrap();
    let commands = block.split("```").next().unwrap().lines().filter(|line| !line.is_empty());
    let checked = commands.map(|line| {
        let command = line.split('#').next().unwrap().trim_end();
        line.split('"')
            .nth(1)
            .map_or_else(|| format!("{command}\n"), |quoted| format!("{command} # prints: {quoted}\n"))
    });
    follow(&format!("```sh\nsbilab up\n{}```", checked.collect::<String>()));
}

#[test]
fn the_manuals_task_can_be_solved() {
    follow(include_str!("../../docs/lessons.md"));
}

#[test]
fn the_full_labs_commands_go_as_its_page_says() {
    let start = "```sh\nsbilab init --from full\nsbilab up\n```\n";
    follow(&format!("{start}{}```sh\nsbilab validate\n```", include_str!("../../docs/full-lab.md")));
}

#[test]
fn the_first_scenario_of_the_manual_passes() {
    follow(SCENARIOS);
}

#[test]
#[ignore = "needs SBILAB_OPENAPI, and python3 with h2 and jwcrypto"]
fn the_example_udm_passes_its_scenarios() {
    needed("SBILAB_OPENAPI");
    follow(section("In one command"));
}

#[test]
#[ignore = "needs curl with HTTP/2"]
fn an_external_nf_gets_a_certificate_and_a_scenario_asserts_on_it() {
    follow(section("An external node"));
}

#[test]
fn a_scenario_calls_a_mock() {
    follow(section("Mocks of other peers"));
}

#[test]
fn a_lab_works_through_an_external_nrf_and_scp() {
    follow(section("Someone else's NRF"));
}

#[test]
#[ignore = "needs SBILAB_OPENAPI"]
fn a_schema_violation_is_a_finding_that_a_scenario_sees() {
    needed("SBILAB_OPENAPI");
    follow(section("Checking messages"));
}

#[test]
#[ignore = "needs python3 with pytest"]
fn the_pytest_example_passes() {
    follow(section("From other languages"));
}

#[test]
#[ignore = "needs cargo, to build the example"]
fn the_example_nf_serves_a_lab() {
    follow(section("Building an NF"));
}

#[tokio::test]
async fn a_ue_registers_although_a_udm_is_down() -> Result<(), Box<dyn std::error::Error>> {
    let lab = Lab::from_yaml("plmns: {visited: off}").await?;
    lab.fault("home-udm1", Fault::Stop { abrupt: true }).await?;

    let outcome = lab.ue(UeRequest::new(UeProcedure::Register, "imsi-001010000000001".parse()?)).await?;

    assert!(outcome.ok, "{}", outcome.summary);
    assert!(outcome.hops.iter().any(|hop| hop.to == "home-udm2"));
    Ok(())
}

#[test]
fn every_section_on_own_nfs_is_followed_and_its_rust_is_the_test_above() {
    let this_file = include_str!("docs.rs");
    let sections = OWN_NF.split("\n## ").skip(1);
    let followed: Vec<_> = this_file.split("follow(section(\"").skip(1).filter_map(|it| it.split('"').next()).collect();
    for section in sections {
        match section.split_once("```rust\n").and_then(|(_, rest)| rest.split_once("```")) {
            Some((code, _)) => assert!(this_file.contains(code), "{code}"),
            None => assert!(followed.iter().any(|heading| section.starts_with(heading)), "{section:.40}"),
        }
    }
}
