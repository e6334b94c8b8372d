//! What the end-to-end tests share: labs in this process, and the real binary.

use std::{
    io::{BufRead, BufReader},
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
    time::{Duration, Instant},
};

use sbilab::{
    Hop, Lab,
    api::{UeOutcome, UeProcedure, UeRequest},
};
use serde_json::Value;

/// The first subscribers of `home` and `visited`.
pub(crate) const HOME_UE: &str = "imsi-001010000000001";
pub(crate) const VISITED_UE: &str = "imsi-999700000000001";

const TIMEOUT: Duration = Duration::from_secs(60);

/// A lab from the text of a lab file, with no traffic unless that asks for some.
pub(crate) async fn lab(yaml: &str) -> Lab {
    Lab::from_yaml(yaml).await.unwrap_or_else(|error| panic!("the lab did not start: {error}"))
}

pub(crate) fn request(procedure: UeProcedure, supi: &str) -> UeRequest {
    UeRequest::new(procedure, supi.parse().expect("a SUPI"))
}

/// Runs a procedure that must succeed; if it does not, the failure shows its ladder.
pub(crate) async fn succeed(lab: &Lab, request: UeRequest) -> UeOutcome {
    let outcome = lab.ue(request.clone()).await.unwrap_or_else(|error| panic!("{request:?}: {error}"));
    assert!(outcome.ok, "{request:?}: {}\n{}", outcome.summary, ladder(&outcome.hops));
    outcome
}

/// A UE's whole life at one place, with a PDU session that is home-routed if it roams.
pub(crate) async fn live_a_life(lab: &Lab, supi: &str, at: &str) -> Vec<Hop> {
    let mut hops = Vec::new();
    for &procedure in UeProcedure::ALL {
        hops.extend(succeed(lab, request(procedure, supi).at(at).dnn("ims")).await.hops);
    }
    hops
}

pub(crate) fn ladder(hops: &[Hop]) -> String {
    lab_tui::Ladder::new(hops).width(160).theme(lab_tui::Theme::Mono).to_string()
}

/// The nodes that the first request whose path contains `part` passed, from its sender to the last receiver.
pub(crate) fn route(hops: &[Hop], part: &str) -> Vec<String> {
    let first = hops.iter().find(|hop| hop.path().contains(part));
    let first = first.unwrap_or_else(|| panic!("no hop to {part}\n{}", ladder(hops)));
    let carries_on = |hop: &Hop| hop.path().contains(part) || hop.path().contains("n32f-process");
    let next = |last: &&Hop| {
        hops.iter().rfind(|hop| hop.from == last.to && hop.parent.as_ref() == Some(&last.id) && carries_on(hop))
    };
    let receivers = std::iter::successors(Some(first), next).map(|hop| hop.to.clone());
    std::iter::once(first.from.clone()).chain(receivers).collect()
}

/// A folder that an environment variable names, for tests that are ignored without it.
pub(crate) fn needed(variable: &str) -> PathBuf {
    std::env::var_os(variable).unwrap_or_else(|| panic!("this test needs {variable}")).into()
}

/// Waits until `probe` gives something.
pub(crate) fn eventually<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + TIMEOUT;
    loop {
        if let Some(found) = probe() {
            return found;
        }
        assert!(Instant::now() < deadline, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(25));
    }
}

/// A temporary folder in which the real binary runs, with its state in `.sbilab`.
pub(crate) struct Shell(tempfile::TempDir);

/// What a command that has ended gave.
#[derive(Debug)]
pub(crate) struct Ran {
    pub(crate) code: Option<i32>,
    pub(crate) out: String,
    pub(crate) err: String,
}

/// A command that runs on; it is killed when this is dropped.
pub(crate) struct Process(pub(crate) Child);

impl Shell {
    pub(crate) fn new() -> Self {
        Self(tempfile::tempdir().expect("a temporary folder"))
    }

    pub(crate) fn path(&self) -> &Path {
        self.0.path()
    }

    pub(crate) fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::write(self.path().join(name), content).expect("a written file");
    }

    /// `sbilab` and the words of `line`, which may be grouped with single quotes.
    pub(crate) fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_sbilab"));
        for (index, part) in line.split('\'').enumerate() {
            if index % 2 == 1 {
                command.arg(part)
            } else {
                command.args(part.split_whitespace())
            };
        }
        for (name, _) in std::env::vars_os().filter(|(name, _)| name.to_string_lossy().starts_with("SBILAB_")) {
            command.env_remove(name);
        }
        command.env_remove("RUST_LOG").env_remove("COLUMNS").current_dir(self.path()).stdin(Stdio::null());
        command
    }

    pub(crate) fn run(&self, line: &str) -> Ran {
        let output = self.command(line).output().expect("the binary runs");
        let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
        Ran { code: output.status.code(), out: text(&output.stdout), err: text(&output.stderr) }
    }

    /// The output of a command that must succeed.
    pub(crate) fn ok(&self, line: &str) -> String {
        let ran = self.run(line);
        assert_eq!(ran.code, Some(0), "sbilab {line}\n{}{}", ran.out, ran.err);
        ran.out
    }

    pub(crate) fn json(&self, line: &str) -> Value {
        serde_json::from_str(&self.ok(&format!("{line} --json"))).expect("JSON")
    }

    /// Starts `up`, `control` or a lone node, and gives what it says when it is ready.
    pub(crate) fn start(&self, line: &str) -> (Process, Value) {
        let mut command = self.command(&format!("{line} --json"));
        let mut process =
            Process(command.env("RUST_LOG", "error").stdout(Stdio::piped()).spawn().expect("the binary runs"));
        let mut ready = String::new();
        BufReader::new(process.0.stdout.take().expect("a pipe")).read_line(&mut ready).expect("a line");
        (process, serde_json::from_str(&ready).unwrap_or_else(|_| panic!("sbilab {line} did not start")))
    }
}

impl Process {
    /// Sends a signal by name, such as `TERM`.
    pub(crate) fn signal(&self, name: &str) {
        let sent = Command::new("sh").args(["-c", &format!("kill -{name} {}", self.0.id())]).status();
        assert!(sent.expect("a shell").success());
    }

    /// Its exit status, once it has ended.
    pub(crate) fn wait(&mut self) -> Option<i32> {
        eventually("the process ends", || self.0.try_wait().expect("its status")).code()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.0.kill().ok();
        self.0.wait().ok();
    }
}
