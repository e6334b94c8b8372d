//! All that differs between the two engines.

use std::{path::Path, time::Duration};

use futures_util::TryStreamExt;
use sqlx::{
    AssertSqlSafe, ConnectOptions, Connection as _, Either, Executor, PgConnection, Row as _, SqlStr, SqliteConnection,
    migrate::{Migration, MigrationType, Migrator},
    postgres::{PgConnectOptions, PgRow},
    sqlite::{SqliteConnectOptions, SqliteJournalMode, SqliteRow, SqliteSynchronous},
};

use crate::{
    ErrorKind, Location, Param, Row, Sql, StoreError, Written,
    error::{from_migration, from_sqlx},
    location::Engine,
};

/// How long a writer waits for another process to let go of the write lock.
const LOCK_TIMEOUT: Duration = Duration::from_secs(3);

/// How long a PostgreSQL server may stay silent. Longer than `LOCK_TIMEOUT`, so that a lock is reported as one.
const SERVER_TIMEOUT: Duration = Duration::from_secs(4);

pub(crate) enum Connection {
    Sqlite(SqliteConnection),
    Postgres(PgConnection),
}

/// Runs a statement on either engine's connection; their types share no usable bound.
macro_rules! run {
    ($connection:expr, $sql:expr, $row:expr) => {
        async {
            let mut query = sqlx::query($sql.text.clone());
            for param in &$sql.params {
                query = match param {
                    Param::Int(value) => query.bind(*value),
                    Param::Text(value) => query.bind(value.as_deref()),
                };
            }
            let mut results = $connection.fetch_many(query);
            let mut written = Written::default();
            while let Some(result) = results.try_next().await? {
                match result {
                    Either::Left(done) => written.changed += done.rows_affected(),
                    Either::Right(row) => written.rows.push($row(&row)?),
                }
            }
            Ok::<_, sqlx::Error>(written)
        }
    };
}

impl Connection {
    pub(crate) async fn open(location: &Location) -> Result<Self, StoreError> {
        let opened = match &location.0 {
            Engine::Sqlite(path) => open_sqlite(path).await.map(Self::Sqlite),
            Engine::Postgres { server, schema, .. } => open_postgres(&server.options, schema).await.map(Self::Postgres),
        };
        opened.map_err(StoreError::or_out_of_descriptors)
    }

    pub(crate) async fn run(&mut self, sql: &Sql) -> Result<Written, StoreError> {
        match self {
            Self::Sqlite(connection) => run!(connection, sql, sqlite_row).await.map_err(from_sqlx),
            Self::Postgres(connection) => with_timeout(run!(connection, sql, postgres_row)).await,
        }
    }

    /// Runs statements that take no values and give no rows.
    pub(crate) async fn execute(&mut self, text: &'static str) -> Result<(), StoreError> {
        match self {
            Self::Sqlite(connection) => connection.execute(sqlx::query(text)).await.map(drop).map_err(from_sqlx),
            Self::Postgres(connection) => with_timeout(connection.execute(text)).await.map(drop),
        }
    }

    /// Starts a transaction as the store's only writer. On PostgreSQL the lock also rules out
    /// deadlock between two processes' groups of writes.
    pub(crate) async fn begin(&mut self) -> Result<(), StoreError> {
        self.execute(match self {
            Self::Sqlite(_) => "BEGIN IMMEDIATE",
            Self::Postgres(_) => "BEGIN; SELECT pg_advisory_xact_lock(hashtext(current_setting('search_path')))",
        })
        .await
    }

    /// Whether a lone statement takes the write lock by itself, and so needs no transaction.
    pub(crate) fn locks_implicitly(&self) -> bool {
        matches!(self, Self::Sqlite(_))
    }

    /// Applies what is missing of `scripts`, which are formats 1, 2, and so on.
    pub(crate) async fn migrate(&mut self, location: &Location, scripts: &[&'static str]) -> Result<(), StoreError> {
        let migrations = scripts.iter().zip(1..).map(|(script, version)| {
            // A checkout with other line endings must not change the checksum.
            let sql = sqlx::SqlSafeStr::into_sql_str(AssertSqlSafe(script.replace("\r\n", "\n")));
            Migration::new(version, format!("format {version}").into(), MigrationType::Simple, sql, false)
        });
        let mut migrator = Migrator::with_migrations(migrations.collect());
        // `run_direct`, because the future of `run` cannot be shown to be `Send`.
        match self {
            // The migrator takes no lock on SQLite, and members of a set start together.
            Self::Sqlite(connection) => {
                let mut lock =
                    connection.begin_with(SqlStr::from_static("BEGIN IMMEDIATE")).await.map_err(from_sqlx)?;
                migrator.run_direct(None, &mut *lock, false).await.map_err(from_migration)?;
                lock.commit().await.map_err(from_sqlx)
            }
            Self::Postgres(connection) => {
                if let Engine::Postgres { schema, .. } = &location.0 {
                    migrator.create_schema(format!("\"{schema}\""));
                }
                migrator.run_direct(None, connection, false).await.map_err(from_migration)
            }
        }
    }
}

async fn open_sqlite(path: &Path) -> Result<SqliteConnection, StoreError> {
    if let Some(folder) = path.parent() {
        std::fs::create_dir_all(folder)
            .map_err(|error| StoreError::new(ErrorKind::Unreachable, format!("its folder cannot be made: {error}")))?;
    }
    let options = SqliteConnectOptions::new()
        .filename(path)
        .create_if_missing(true)
        .journal_mode(SqliteJournalMode::Wal)
        .synchronous(SqliteSynchronous::Full)
        .busy_timeout(LOCK_TIMEOUT)
        .pragma("cache_size", "-1024")
        .thread_name(|_| "sqlite".into())
        .disable_statement_logging();
    options.connect().await.map_err(from_sqlx)
}

async fn open_postgres(options: &PgConnectOptions, schema: &str) -> Result<PgConnection, StoreError> {
    let mut connection =
        with_timeout(options.clone().application_name("sbilab").disable_statement_logging().connect()).await?;
    // The server ends the transaction of a frozen process before the others tire of waiting for it.
    let settings = format!(
        "SET search_path = \"{schema}\"; SET client_min_messages = warning; \
         SET lock_timeout = {}; SET idle_in_transaction_session_timeout = {}",
        LOCK_TIMEOUT.as_millis(),
        LOCK_TIMEOUT.as_millis() * 2 / 3,
    );
    with_timeout(connection.execute(AssertSqlSafe(settings))).await?;
    Ok(connection)
}

async fn with_timeout<T>(work: impl Future<Output = Result<T, sqlx::Error>>) -> Result<T, StoreError> {
    match tokio::time::timeout(SERVER_TIMEOUT, work).await {
        Ok(result) => result.map_err(from_sqlx),
        Err(_) => Err(StoreError::timeout(SERVER_TIMEOUT)),
    }
}

fn sqlite_row(row: &SqliteRow) -> Result<Row, sqlx::Error> {
    let cell = |column| match sqlx::TypeInfo::name(&*sqlx::ValueRef::type_info(&row.try_get_raw(column)?)) {
        "TEXT" => row.try_get(column).map(Param::Text),
        _ => row.try_get(column).map(Param::Int),
    };
    (0..row.len()).map(cell).collect::<Result<_, _>>().map(Row)
}

fn postgres_row(row: &PgRow) -> Result<Row, sqlx::Error> {
    let cell = |column| match sqlx::TypeInfo::name(&*sqlx::ValueRef::type_info(&row.try_get_raw(column)?)) {
        "INT8" => row.try_get(column).map(Param::Int),
        "INT4" => row.try_get::<Option<i32>, _>(column).map(Param::from),
        _ => row.try_get(column).map(Param::Text),
    };
    (0..row.len()).map(cell).collect::<Result<_, _>>().map(Row)
}
