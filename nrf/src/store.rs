//! The registry on disk: the present records, and a log of the latest changes to them.
//!
//! Memory only ever follows the log. So a write whose caller has gone, or whose acknowledgement
//! was lost, and a write by another replica all arrive the same way, and in one order everywhere.

use sbi_common::store::{Database, Location, Row, Sql, StoreError};

const MIGRATIONS: [&str; 1] = ["
    CREATE TABLE nrf_records (name TEXT PRIMARY KEY, version BIGINT NOT NULL, document TEXT NOT NULL);
    CREATE TABLE nrf_changes (number BIGINT PRIMARY KEY, name TEXT NOT NULL, document TEXT);
    CREATE TABLE nrf_lease (holder TEXT NOT NULL, pulse BIGINT NOT NULL, notified BIGINT NOT NULL);
    INSERT INTO nrf_lease VALUES ('', 0, 0);
"];

/// How many changes are kept. A replica that falls further behind reads all the records again.
pub(crate) const LOG_LENGTH: i64 = 2048;

/// How many changes are read at a time.
pub(crate) const PAGE_SIZE: usize = 256;

/// A record or a change: the name of what it is about, and its document unless it was deleted.
#[derive(Debug)]
pub(crate) struct LogEntry {
    /// The number of the change, which is also the version of the record.
    pub(crate) number: i64,
    pub(crate) name: String,
    pub(crate) document: Option<String>,
}

impl LogEntry {
    fn of(row: &Row) -> Result<Self, StoreError> {
        let document = if row.is_null(2) { None } else { Some(row.text(2)?.to_owned()) };
        Ok(Self { number: row.int(0)?, name: row.text(1)?.to_owned(), document })
    }
}

/// Which replica leads.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Lease {
    pub(crate) holder: String,
    /// Goes up while the holder lives, so that nobody has to compare clocks.
    pub(crate) renewals: i64,
    /// The last change that has been notified.
    pub(crate) notified: i64,
}

#[derive(Debug, Clone)]
pub(crate) struct Store(Database);

impl Store {
    pub(crate) fn database(&self) -> &Database {
        &self.0
    }

    pub(crate) async fn open(location: &Location) -> Result<Self, StoreError> {
        Database::open(location, &MIGRATIONS).await.map(Self)
    }

    /// Every record, and the number of the last change that they reflect.
    pub(crate) async fn snapshot(&self) -> Result<(Vec<LogEntry>, i64), StoreError> {
        // One statement, so that both are of one moment.
        let sql = "SELECT version, name, document FROM nrf_records \
                   UNION ALL SELECT COALESCE(MAX(number), 0), '', '' FROM nrf_changes";
        let mut items = self.0.read(Sql::new(sql)).await?.iter().map(LogEntry::of).collect::<Result<Vec<_>, _>>()?;
        let last = items.iter().map(|item| item.number).max().unwrap_or(0);
        items.retain(|item| !item.name.is_empty());
        items.sort_by_key(|item| item.number);
        Ok((items, last))
    }

    /// A page of the changes after one.
    pub(crate) async fn changes(&self, after: i64) -> Result<Vec<LogEntry>, StoreError> {
        let sql = Sql::new("SELECT number, name, document FROM nrf_changes WHERE number > $1 ORDER BY number LIMIT $2");
        self.0.read(sql.bind(after).bind(PAGE_SIZE as i64)).await?.iter().map(LogEntry::of).collect()
    }

    /// Writes or deletes a record if its version is still `expected`, where 0 stands for no record.
    /// Gives whether it was.
    pub(crate) async fn write(&self, name: &str, expected: i64, document: Option<&str>) -> Result<bool, StoreError> {
        let log = "INSERT INTO nrf_changes SELECT (SELECT COALESCE(MAX(number), 0) + 1 FROM nrf_changes), $1, $2 \
                   WHERE COALESCE((SELECT version FROM nrf_records WHERE name = $1), 0) = $3";
        let put = "INSERT INTO nrf_records VALUES ($1, (SELECT MAX(number) FROM nrf_changes), $2) \
                   ON CONFLICT (name) DO UPDATE SET version = excluded.version, document = excluded.document";
        let record = match document {
            Some(document) => Sql::new(put).bind(name).bind(document),
            None => Sql::new("DELETE FROM nrf_records WHERE name = $1").bind(name),
        };
        let log = Sql::new(log).bind(name).bind(document).bind(expected).required();
        Ok(self.0.write_all([log, record, prune()]).await?.is_some())
    }

    /// Tells the other replicas something that needs no record.
    pub(crate) async fn announce(&self, name: &str, document: &str) -> Result<(), StoreError> {
        let log = Sql::new("INSERT INTO nrf_changes SELECT COALESCE(MAX(number), 0) + 1, $1, $2 FROM nrf_changes");
        self.0.write_all([log.bind(name).bind(document), prune()]).await.map(drop)
    }

    pub(crate) async fn lease(&self) -> Result<Option<Lease>, StoreError> {
        let row = self.0.read_one(Sql::new("SELECT holder, pulse, notified FROM nrf_lease")).await?;
        row.map(|row| Ok(Lease { holder: row.text(0)?.to_owned(), renewals: row.int(1)?, notified: row.int(2)? }))
            .transpose()
    }

    /// Takes or renews the lease, unless someone has done so since `renewals` was read.
    pub(crate) async fn hold_lease(&self, holder: &str, renewals: i64, notified: i64) -> Result<bool, StoreError> {
        let sql = Sql::new("UPDATE nrf_lease SET holder = $1, pulse = pulse + 1, notified = $2 WHERE pulse = $3");
        Ok(self.0.write(sql.bind(holder).bind(notified).bind(renewals)).await?.changed == 1)
    }
}

fn prune() -> Sql {
    Sql::new("DELETE FROM nrf_changes WHERE number <= (SELECT MAX(number) FROM nrf_changes) - $1").bind(LOG_LENGTH)
}
