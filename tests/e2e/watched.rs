//! The real binary running a lab, watched from outside: its log, its memory and its descriptors.

use std::{
    fs::{self, File},
    io::{BufRead, BufReader},
    path::PathBuf,
    process::{Command, Stdio},
};

use sbilab::api::{Client, Manifest};

use crate::support::{Process, Shell};

pub(crate) const MIB: u64 = 1 << 20;

pub(crate) struct Watched {
    pub(crate) client: Client,
    pub(crate) manifest: Manifest,
    process: Process,
    log: PathBuf,
}

impl Watched {
    /// Runs `sbilab up` on the shell's `sbilab.yaml`. `cap` limits its heap and stacks, in bytes.
    pub(crate) fn up(shell: &Shell, options: &str, cap: Option<u64>) -> Self {
        let up = shell.command(&format!("up --headless --base-port 0 --json {options}"));
        let limit = cap.map(|bytes| format!("ulimit -d {} && ", bytes >> 10)).unwrap_or_default();
        let mut command = Command::new("sh");
        command.args(["-c", &format!("{limit}exec \"$@\""), "sh"]).arg(up.get_program()).args(up.get_args());
        for (name, _) in up.get_envs() {
            command.env_remove(name);
        }
        // Each thread has a stack and a heap of its own, so memory would otherwise depend on the machine.
        command.env("TOKIO_WORKER_THREADS", "2").env("RUST_LOG", "error").current_dir(shell.path());
        let log = shell.path().join("stderr.log");
        command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(File::create(&log).unwrap());

        let mut process = Process(command.spawn().unwrap());
        let mut ready = String::new();
        BufReader::new(process.0.stdout.take().unwrap()).read_line(&mut ready).unwrap();
        let manifest = serde_json::from_str(&ready)
            .unwrap_or_else(|_| panic!("the lab did not start: {}", fs::read_to_string(&log).unwrap()));
        Self { client: Client::open(shell.path().join(".sbilab")).unwrap(), manifest, process, log }
    }

    /// Resident bytes, leaving out the pages of the program itself.
    pub(crate) fn memory(&self) -> u64 {
        let status = fs::read_to_string(format!("/proc/{}/status", self.manifest.pid)).unwrap();
        let line = status.lines().find_map(|line| line.strip_prefix("RssAnon:")).expect("a live process");
        line.trim_end_matches("kB").trim().parse::<u64>().unwrap() << 10
    }

    pub(crate) fn descriptors(&self) -> u64 {
        fs::read_dir(format!("/proc/{}/fd", self.manifest.pid)).unwrap().count() as u64
    }

    /// Sends a signal and gives the exit status. A panic in a task does not end the process, so the log
    /// is searched for one.
    pub(crate) fn end(mut self, signal: &str) -> Option<i32> {
        assert_eq!(self.process.0.try_wait().unwrap(), None, "the lab ended by itself");
        self.process.signal(signal);
        let status = self.process.wait();
        assert!(!fs::read_to_string(&self.log).unwrap().contains("panicked"), "the lab panicked");
        status
    }
}

impl Drop for Watched {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("The lab's log:\n{}", fs::read_to_string(&self.log).unwrap_or_default());
        }
    }
}
