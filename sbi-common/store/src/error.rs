use std::{fmt, time::Duration};

use sbi_types::{Cause, Problem};
use sqlx::{migrate::MigrateError, sqlite::SqliteError};

/// Why a store failed. As a [`Problem`] it is a 500 that names the cause but not the location.
#[derive(Debug, Clone)]
pub struct StoreError {
    kind: ErrorKind,
    detail: String,
    location: Option<String>,
    /// Whether it took a long wait to find out.
    pub(crate) timed_out: bool,
}

/// The kinds of [`StoreError`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// Another process has held the write lock for too long.
    Locked,
    /// There is no room to write.
    DiskFull,
    /// The server or the file cannot be reached.
    Unreachable,
    /// More writes wait than the queue holds, or others keep changing the same row.
    Busy,
    /// A newer release has migrated it.
    TooNew,
    /// What is stored is not what was expected.
    Damaged,
    /// The location is malformed, or the server refuses its user or database.
    Invalid,
    /// One statement was refused, such as for breaking a constraint.
    Statement,
}

impl StoreError {
    pub(crate) fn new(kind: ErrorKind, detail: impl Into<String>) -> Self {
        Self { kind, detail: detail.into(), location: None, timed_out: kind == ErrorKind::Locked }
    }

    pub(crate) fn timeout(wait: Duration) -> Self {
        Self { timed_out: true, ..Self::new(ErrorKind::Unreachable, format!("no answer in {wait:?}")) }
    }

    pub(crate) fn at(self, location: &impl fmt::Display) -> Self {
        Self { location: Some(location.to_string()), ..self }
    }

    /// SQLite says only that it cannot open a file, which would send the user to the wrong place.
    pub(crate) fn or_out_of_descriptors(self) -> Self {
        const EMFILE: i32 = 24;
        // A connection needs the database, its log and its shared memory.
        let files: std::io::Result<Vec<_>> = (0..3).map(|_| std::fs::File::open("/dev/null")).collect();
        if self.kind == ErrorKind::Unreachable && files.is_err_and(|error| error.raw_os_error() == Some(EMFILE)) {
            return Self::new(self.kind, "the process has reached its limit of open files; raise it with `ulimit -n`");
        }
        self
    }

    /// What kind of failure this is.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// Whether the whole database is out of service, in a way that may pass.
    pub(crate) fn is_outage(&self) -> bool {
        matches!(self.kind, ErrorKind::Locked | ErrorKind::DiskFull | ErrorKind::Unreachable)
    }

    fn summary(&self) -> &'static str {
        match self.kind {
            ErrorKind::Locked => "is locked by another process",
            ErrorKind::DiskFull => "cannot be written because the disk is full",
            ErrorKind::Unreachable => "is unreachable",
            ErrorKind::Busy => "is too busy",
            ErrorKind::TooNew => "was written by a newer release of sbilab",
            ErrorKind::Damaged => "holds data that cannot be read",
            ErrorKind::Invalid => "cannot be used",
            ErrorKind::Statement => "refused a statement",
        }
    }
}

impl fmt::Display for StoreError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the database ")?;
        if let Some(location) = &self.location {
            write!(f, "{location} ")?;
        }
        write!(f, "{}: {}", self.summary(), self.detail)
    }
}

impl std::error::Error for StoreError {}

impl From<StoreError> for Problem {
    fn from(error: StoreError) -> Self {
        let cause = match error.kind {
            ErrorKind::DiskFull | ErrorKind::Busy => Cause::INSUFFICIENT_RESOURCES,
            _ => Cause::SYSTEM_FAILURE,
        };
        Self::new(cause, StoreError { location: None, ..error }.to_string())
    }
}

/// Not `From`, which would make sqlx's version a part of this crate's interface.
pub(crate) fn from_sqlx(error: sqlx::Error) -> StoreError {
    use sqlx::Error;
    let kind = match &error {
        Error::Database(refusal) => {
            let code = refusal.code().unwrap_or_default();
            let is_sqlite = refusal.try_downcast_ref::<SqliteError>().is_some();
            let kind = if is_sqlite { kind_of_sqlite_code(&code) } else { kind_of_sqlstate(&code) };
            return StoreError::new(kind, refusal.message());
        }
        Error::Io(cause) => return StoreError::new(ErrorKind::Unreachable, cause.to_string()),
        Error::Protocol(_) | Error::WorkerCrashed => ErrorKind::Unreachable,
        Error::Configuration(_) | Error::Tls(_) => ErrorKind::Invalid,
        Error::ColumnDecode { .. } | Error::Decode(_) => ErrorKind::Damaged,
        _ => ErrorKind::Statement,
    };
    StoreError::new(kind, error.to_string())
}

pub(crate) fn from_migration(error: MigrateError) -> StoreError {
    match error {
        MigrateError::Execute(error) | MigrateError::ExecuteMigration(error, _) => from_sqlx(error),
        MigrateError::VersionMissing(version) => {
            StoreError::new(ErrorKind::TooNew, format!("this release does not know its format {version}"))
        }
        other => StoreError::new(ErrorKind::Damaged, other.to_string()),
    }
}

/// The low byte of an extended result code is the primary code.
fn kind_of_sqlite_code(code: &str) -> ErrorKind {
    const BUSY: u8 = 5;
    const LOCKED: u8 = 6;
    const READONLY: u8 = 8;
    const IOERR: u8 = 10;
    const CORRUPT: u8 = 11;
    const FULL: u8 = 13;
    const CANTOPEN: u8 = 14;
    const NOTADB: u8 = 26;
    match code.parse::<u32>().unwrap_or_default() as u8 {
        BUSY | LOCKED => ErrorKind::Locked,
        FULL => ErrorKind::DiskFull,
        READONLY | IOERR | CANTOPEN => ErrorKind::Unreachable,
        CORRUPT | NOTADB => ErrorKind::Damaged,
        _ => ErrorKind::Statement,
    }
}

fn kind_of_sqlstate(state: &str) -> ErrorKind {
    match (state, state.get(..2).unwrap_or_default()) {
        ("53100", _) => ErrorKind::DiskFull,
        ("55P03", _) => ErrorKind::Locked,
        // A read-only standby, a transaction ended for idling; connection, resources, operator, system.
        ("25006" | "25P03", _) | (_, "08" | "53" | "57" | "58") => ErrorKind::Unreachable,
        // Privileges; authorization, unknown database.
        ("42501", _) | (_, "28" | "3D") => ErrorKind::Invalid,
        _ => ErrorKind::Statement,
    }
}
