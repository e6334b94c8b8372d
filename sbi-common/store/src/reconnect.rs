//! A connection that is opened when it is needed, and again after a failure.

use std::time::{Duration, Instant};

use futures_util::future::BoxFuture;

use crate::{ErrorKind, Location, Row, Sql, StoreError, connection::Connection};

/// How long an outage is reported from memory before the database is tried again. Without it each
/// request in a queue would sit out a timeout of its own.
const BACKOFF: Duration = Duration::from_millis(250);

pub(crate) struct Reconnect {
    location: Location,
    connection: Option<Connection>,
    outage: Option<Outage>,
}

struct Outage {
    retry_at: Instant,
    error: StoreError,
}

impl Reconnect {
    pub(crate) fn new(location: &Location, connection: Option<Connection>) -> Self {
        Self { location: location.clone(), connection, outage: None }
    }

    pub(crate) async fn connection(&mut self) -> Result<&mut Connection, StoreError> {
        if let Some(outage) = self.outage.as_ref().filter(|outage| Instant::now() < outage.retry_at) {
            return Err(outage.error.clone());
        }
        let connection = match self.connection.take() {
            Some(connection) => connection,
            None => Connection::open(&self.location).await.inspect_err(|error| self.back_off(error))?,
        };
        Ok(self.connection.insert(connection))
    }

    /// Drops the connection after an outage, and says whether a new one is worth trying at once: a
    /// server that has restarted shows only as an old connection that is closed.
    pub(crate) fn on_error(&mut self, error: &StoreError) -> bool {
        if !error.is_outage() || self.connection.take().is_none() {
            return false;
        }
        if error.timed_out {
            self.back_off(error);
            return false;
        }
        error.kind() == ErrorKind::Unreachable
    }

    /// Drops the connection, and with it any open transaction.
    pub(crate) fn close(&mut self) {
        self.connection = None;
    }

    fn back_off(&mut self, error: &StoreError) {
        self.outage = Some(Outage { retry_at: Instant::now() + BACKOFF, error: error.clone() });
    }

    /// Runs a query, once more if the connection turns out to be closed. Boxed so that sqlx's part is
    /// compiled here, and not in each crate that reads.
    pub(crate) fn read<'a>(&'a mut self, sql: &'a Sql) -> BoxFuture<'a, Result<Vec<Row>, StoreError>> {
        Box::pin(async move {
            let mut result = self.connection().await?.run(sql).await;
            if result.as_ref().is_err_and(|error| self.on_error(error)) {
                result = self.connection().await?.run(sql).await;
                if let Err(error) = &result {
                    self.on_error(error);
                }
            }
            Ok(result?.rows)
        })
    }
}
