//! What a long-running command needs of its process: logs and signals.

use std::{
    fs::{self, File},
    io::{self, IsTerminal},
    path::Path,
    sync::Arc,
};

use clap::ValueEnum;
use tracing_subscriber::{EnvFilter, fmt::writer::BoxMakeWriter};

use super::log_fields::OneLine;
use crate::Error;

const DEFAULT_FILTER: &str = "info,sqlx=warn";
const MAX_OLD_LOG: u64 = 16 << 20;

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
pub(super) enum LogFormat {
    Text,
    Json,
}

/// Sends logs to a file, or else to standard error.
pub(super) fn start_logs(format: LogFormat, file: Option<&Path>) -> Result<(), Error> {
    let from_env = std::env::var("RUST_LOG").ok().filter(|filter| !filter.is_empty());
    let filter = EnvFilter::try_new(from_env.as_deref().unwrap_or(DEFAULT_FILTER));
    let filter = filter.map_err(|error| Error::Input(format!("RUST_LOG: {error}")))?;
    // sqlx would quote a malformed line of ~/.pgpass, password and all.
    let filter = filter.add_directive("sqlx_postgres::options=off".parse().map_err(Error::failed)?);
    let writer = match file {
        Some(path) => {
            if fs::metadata(path).is_ok_and(|old| old.len() > MAX_OLD_LOG) {
                fs::rename(path, path.with_added_extension("old")).map_err(Error::at(path))?;
            }
            BoxMakeWriter::new(Arc::new(File::options().create(true).append(true).open(path).map_err(Error::at(path))?))
        }
        None => BoxMakeWriter::new(io::stderr),
    };
    let colour = file.is_none() && io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none();
    let logs = tracing_subscriber::fmt().with_env_filter(filter).with_writer(writer).log_internal_errors(false);
    match format {
        LogFormat::Text => logs.fmt_fields(OneLine).with_ansi(colour).with_target(from_env.is_some()).try_init(),
        LogFormat::Json => logs.json().flatten_event(true).try_init(),
    }
    .map_err(Error::failed)
}

/// Ctrl-C, SIGTERM and the closing of the terminal. From when this is made they no longer kill the process, and none is missed.
pub(super) struct Signals {
    #[cfg(unix)]
    kinds: Vec<tokio::signal::unix::Signal>,
}

impl Signals {
    #[cfg(unix)]
    pub(super) fn new() -> Result<Self, Error> {
        use tokio::signal::unix::{SignalKind, signal};
        let catch = |kind| signal(kind).map_err(Error::failed);
        let mut kinds = vec![catch(SignalKind::interrupt())?, catch(SignalKind::terminate())?];
        // `nohup` leaves a process no terminal to write to, and SIGHUP must then stay ignored.
        if io::stdout().is_terminal() || io::stderr().is_terminal() {
            kinds.push(catch(SignalKind::hangup())?);
        }
        Ok(Self { kinds })
    }

    #[cfg(not(unix))]
    pub(super) fn new() -> Result<Self, Error> {
        Ok(Self {})
    }

    pub(super) async fn next(&mut self) {
        #[cfg(unix)]
        {
            futures_util::future::select_all(self.kinds.iter_mut().map(|kind| Box::pin(kind.recv()))).await;
            // A closing window sends SIGHUP twice, by the shell and by the kernel. That is no wish to hurry.
            self.kinds.truncate(2);
        }
        #[cfg(not(unix))]
        tokio::signal::ctrl_c().await.ok();
    }

    /// Does some work, unless a signal cuts it short.
    pub(super) async fn unless<T>(&mut self, work: impl Future<Output = T>) -> Option<T> {
        tokio::select! {
            biased;
            () = self.next() => None,
            done = work => Some(done),
        }
    }
}
