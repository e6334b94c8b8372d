//! A program in a process group of its own, which cannot outlive the lab.

use std::{
    process::Stdio,
    sync::{Arc, OnceLock},
    time::Duration,
};

use tokio::{
    io::AsyncWriteExt,
    process::{ChildStdin, Command},
    time::timeout,
};
use tokio_util::sync::CancellationToken;

use super::output::Output;
use crate::labfile::NodeCommand;

/// The group's leader. It sends the group each signal that it reads, and kills the group when its input
/// closes. The kernel closes that however the lab ends, even by SIGKILL, when no destructor runs.
const WATCHDOG: &str = r#"trap '' HUP INT TERM; while read -r signal; do kill -s "$signal" 0; done; kill -s KILL 0"#;
/// How long to wait for killed processes to be gone. One that has left the group may hold the pipes for ever.
const KILL_TIMEOUT: Duration = Duration::from_secs(2);

/// Dropping it kills every process of the group.
pub(super) struct Group {
    signals: ChildStdin,
    pub(super) watch: Watch,
}

/// What has become of a group.
#[derive(Clone, Default)]
pub(super) struct Watch {
    exit: Arc<OnceLock<String>>,
    /// Cancelled once the program has ended, and so have the children that share its output.
    gone: CancellationToken,
}

impl Watch {
    /// How the program ended, if it has.
    pub(super) fn exit(&self) -> Option<String> {
        self.exit.get().cloned()
    }
}

impl Group {
    pub(super) fn spawn(command: &NodeCommand, output: &Arc<Output>) -> Result<Self, String> {
        let mut leader = Command::new("sh");
        leader.args(["-c", WATCHDOG]).stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null());
        join_group(&mut leader, 0)?;
        let mut leader = leader.spawn().map_err(|error| format!("cannot start: sh cannot be run: {error}"))?;
        let (signals, id) = leader.stdin.take().zip(leader.id()).ok_or("cannot start: sh has ended")?;
        tokio::spawn(async move { leader.wait().await });

        let (name, arguments) = command.words.split_first().ok_or("has an empty command")?;
        let mut program = Command::new(name);
        program.args(arguments).current_dir(&command.folder).envs(command.env.iter().cloned());
        program.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
        join_group(&mut program, id)?;
        let mut child = program.spawn().map_err(|error| format!("cannot start: {name} cannot be run: {error}"))?;

        let watch = Watch::default();
        let Watch { exit, gone } = watch.clone();
        let output = output.clone();
        tokio::spawn(async move {
            let stdout = output.read(child.stdout.take());
            let stderr = output.read(child.stderr.take());
            let ended = async {
                let status = child.wait().await.map_or_else(|error| error.to_string(), |status| status.to_string());
                tracing::info!(node = output.node(), status, "its command has ended");
                exit.get_or_init(|| status);
            };
            tokio::join!(stdout, stderr, ended);
            gone.cancel();
        });
        Ok(Self { signals, watch })
    }

    /// With a `grace`, the group first gets SIGTERM and that long to end by itself.
    pub(super) async fn end(self, grace: Option<Duration>) {
        let Self { mut signals, watch } = self;
        if let Some(grace) = grace
            && signals.write_all(b"TERM\n").await.is_ok()
        {
            timeout(grace, watch.gone.cancelled()).await.ok();
        }
        drop(signals);
        timeout(KILL_TIMEOUT, watch.gone.cancelled()).await.ok();
    }
}

/// Puts a command in the group of the process `leader`, or with 0 in a new one.
#[cfg(unix)]
fn join_group(command: &mut Command, leader: u32) -> Result<(), String> {
    command.process_group(i32::try_from(leader).map_err(|error| error.to_string())?);
    Ok(())
}

#[cfg(not(unix))]
fn join_group(_: &mut Command, _: u32) -> Result<(), String> {
    Err("cannot start: a `command` needs a Unix system".to_owned())
}
