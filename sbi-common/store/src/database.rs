use std::{
    collections::BTreeMap,
    fmt,
    sync::{
        Arc, Weak,
        atomic::{AtomicUsize, Ordering},
    },
    time::{Duration, Instant},
};

use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use tokio::sync::{self, mpsc, oneshot};

use crate::{
    ErrorKind, Location, Row, Sql, StoreError, Written,
    connection::Connection,
    health::Health,
    location::Engine,
    reconnect::Reconnect,
    writer::{Job, Writer},
};

/// The most writes that may wait.
const MAX_QUEUED_WRITES: usize = 8192;

/// How long an opening waits out other processes that are opening the same store.
const OPEN_TIMEOUT: Duration = Duration::from_secs(10);

/// An open store. Cheap to clone; it closes with its last clone.
#[derive(Clone)]
pub struct Database(Arc<Shared>);

struct Shared {
    location: Location,
    migrations: Vec<&'static str>,
    writer: mpsc::Sender<Job>,
    readers: Vec<sync::Mutex<Reconnect>>,
    next_reader: AtomicUsize,
    read_health: Health,
    write_health: Arc<Health>,
    /// By table.
    counts: Mutex<BTreeMap<&'static str, CachedCount>>,
}

struct CachedCount {
    rows: u64,
    expires: Instant,
}

type Slot = Arc<sync::Mutex<Weak<Shared>>>;

/// The stores that this process has open. Members of a set share one writer, so that they commit
/// together and never wait for each other's lock.
static OPEN_STORES: Mutex<BTreeMap<String, Slot>> = Mutex::new(BTreeMap::new());

impl Database {
    /// Opens or makes a store and brings it up to date. `migrations` are the SQL scripts of formats
    /// 1, 2, and so on; one that has been released must never change.
    pub async fn open(location: &Location, migrations: &[&'static str]) -> Result<Self, StoreError> {
        let slot = {
            let mut open = OPEN_STORES.lock();
            // Forget the stores that have closed, but not one that another task is opening.
            open.retain(|_, slot| {
                Arc::strong_count(slot) > 1 || slot.try_lock().is_ok_and(|shared| shared.strong_count() > 0)
            });
            Arc::clone(open.entry(location.sharing_key()).or_default())
        };
        // Held while opening, so that members which start together end up with one writer.
        let mut slot = slot.lock().await;
        if let Some(shared) = slot.upgrade().filter(|open| open.migrations == migrations && !open.writer.is_closed()) {
            return Ok(Self(shared));
        }
        let database = Self::open_unshared(location, migrations).await?;
        *slot = Arc::downgrade(&database.0);
        Ok(database)
    }

    /// Opens it with connections of its own, as another process would.
    ///
    /// Boxed, because the body of an `async fn` is compiled again in each crate that awaits it, and
    /// this one brings most of sqlx along.
    pub(crate) fn open_unshared<'a>(
        location: &'a Location,
        migrations: &'a [&'static str],
    ) -> BoxFuture<'a, Result<Self, StoreError>> {
        Box::pin(Self::connect(location, migrations))
    }

    async fn connect(location: &Location, migrations: &[&'static str]) -> Result<Self, StoreError> {
        let started = Instant::now();
        let connection = loop {
            match connect_and_migrate(location, migrations).await {
                Err(error) if error.kind() == ErrorKind::Locked && started.elapsed() < OPEN_TIMEOUT => {
                    // The jitter keeps processes that collided from colliding again.
                    tokio::time::sleep(Duration::from_millis(fastrand::u64(5..25))).await;
                }
                result => break result.map_err(|error| error.at(location))?,
            }
        };
        if let Engine::Postgres { server, .. } = &location.0
            && !server.ignored.is_empty()
        {
            tracing::warn!(store = %location, parameters = server.ignored.join(","), "ignored a part of the URL");
        }
        let (writer, queue) = mpsc::channel(MAX_QUEUED_WRITES);
        let write_health = Arc::new(Health::new(location, "write"));
        tokio::spawn(Writer::new(location, connection, write_health.clone()).run(queue));
        // A SQLite connection costs a thread and waits for nothing; a PostgreSQL one mostly waits.
        let readers = if matches!(location.0, Engine::Sqlite(_)) { 1 } else { 3 };
        Ok(Self(Arc::new(Shared {
            location: location.clone(),
            migrations: migrations.to_vec(),
            writer,
            readers: (0..readers).map(|_| Reconnect::new(location, None).into()).collect(),
            next_reader: AtomicUsize::new(0),
            read_health: Health::new(location, "read"),
            write_health,
            counts: Mutex::default(),
        })))
    }

    /// Why the latest write or the latest read failed, unless it was the statement's own fault.
    pub fn failure(&self) -> Option<StoreError> {
        let failure = self.0.write_health.failure().or_else(|| self.0.read_health.failure())?;
        Some(failure.at(&self.0.location))
    }

    /// The rows of a query, which sees every write acknowledged before it, by any process.
    pub async fn read(&self, sql: Sql) -> Result<Vec<Row>, StoreError> {
        let readers = &self.0.readers;
        let mut reader = match readers.iter().find_map(|reader| reader.try_lock().ok()) {
            Some(idle) => idle,
            None => readers[self.0.next_reader.fetch_add(1, Ordering::Relaxed) % readers.len()].lock().await,
        };
        let result = reader.read(&sql).await;
        match &result {
            Ok(_) => self.0.read_health.record_success(),
            Err(error) => self.0.read_health.record_error(error),
        };
        result.map_err(|error| error.at(&self.0.location))
    }

    /// The first row of a query.
    pub async fn read_one(&self, sql: Sql) -> Result<Option<Row>, StoreError> {
        Ok(self.read(sql).await?.into_iter().next())
    }

    /// Runs one `INSERT`, `UPDATE` or `DELETE`, and returns once it is durable. After an error or a
    /// cancellation it may or may not have taken effect.
    pub async fn write(&self, sql: Sql) -> Result<Written, StoreError> {
        Ok(self.write_all([sql]).await?.and_then(|mut written| written.pop()).unwrap_or_default())
    }

    /// Runs statements in order, all or none, with no other writer between them. Gives what each
    /// did, or `None` if a [required](Sql::required) one changed no row.
    pub async fn write_all(
        &self,
        statements: impl IntoIterator<Item = Sql>,
    ) -> Result<Option<Vec<Written>>, StoreError> {
        let (reply, answer) = oneshot::channel();
        let closed = || StoreError::new(ErrorKind::Unreachable, "it has been closed");
        let result = match self.0.writer.try_send(Job { statements: statements.into_iter().collect(), reply }) {
            Ok(()) => answer.await.unwrap_or_else(|_| Err(closed())),
            Err(mpsc::error::TrySendError::Closed(_)) => Err(closed()),
            Err(mpsc::error::TrySendError::Full(_)) => {
                Err(StoreError::new(ErrorKind::Busy, format!("{MAX_QUEUED_WRITES} writes are waiting")))
            }
        };
        result.map_err(|error| error.at(&self.0.location))
    }

    /// How many rows a table has, for reports. A count stands for a hundred times as long as it
    /// took, up to two seconds, so that watching a large table costs little.
    pub async fn count(&self, table: &'static str) -> Result<u64, StoreError> {
        let started = Instant::now();
        if let Some(cached) = self.0.counts.lock().get(table).filter(|cached| started < cached.expires) {
            return Ok(cached.rows);
        }
        let row = self.read_one(Sql::formatted(format!("SELECT COUNT(*) FROM {table}"))).await?;
        let rows = row.map_or(Ok(0), |row| row.int(0))?.unsigned_abs();
        let expires = started + (started.elapsed() * 100).min(Duration::from_secs(2));
        self.0.counts.lock().insert(table, CachedCount { rows, expires });
        Ok(rows)
    }
}

async fn connect_and_migrate(location: &Location, migrations: &[&'static str]) -> Result<Connection, StoreError> {
    let mut connection = Connection::open(location).await?;
    connection.migrate(location, migrations).await?;
    Ok(connection)
}

impl fmt::Debug for Database {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Database").field(&self.0.location).finish()
    }
}
