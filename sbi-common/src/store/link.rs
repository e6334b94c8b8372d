//! A connection that mends itself.

use std::time::{Duration, Instant};

use super::{ErrorKind, Location, Row, Sql, StoreError, connection::Connection};

/// How long an outage is reported from memory before the database is tried again. Without it each
/// request in a queue would sit out a timeout of its own.
const REST: Duration = Duration::from_millis(250);

pub(super) struct Link {
    location: Location,
    connection: Option<Connection>,
    outage: Option<(Instant, StoreError)>,
}

impl Link {
    pub(super) fn new(location: &Location, connection: Option<Connection>) -> Self {
        Self { location: location.clone(), connection, outage: None }
    }

    pub(super) async fn connection(&mut self) -> Result<&mut Connection, StoreError> {
        if let Some((_, error)) = self.outage.as_ref().filter(|(since, _)| since.elapsed() < REST) {
            return Err(error.clone());
        }
        let connection = match self.connection.take() {
            Some(connection) => connection,
            None => Connection::open(&self.location).await.inspect_err(|error| self.rest(error))?,
        };
        Ok(self.connection.insert(connection))
    }

    /// Takes note of a failure, and says whether a new connection is worth trying at once: a server
    /// that has restarted shows only as an old connection that is closed.
    pub(super) fn failed(&mut self, error: &StoreError) -> bool {
        if !error.is_outage() || self.connection.take().is_none() {
            return false;
        }
        if error.slow {
            self.rest(error);
        }
        !error.slow && error.kind() == ErrorKind::Unreachable
    }

    /// Drops the connection, and with it any open transaction.
    pub(super) fn close(&mut self) {
        self.connection = None;
    }

    fn rest(&mut self, error: &StoreError) {
        tracing::warn!("{}", error.clone().at(&self.location));
        self.outage = Some((Instant::now(), error.clone()));
    }

    pub(super) async fn read(&mut self, sql: &Sql) -> Result<Vec<Row>, StoreError> {
        let mut result = self.connection().await?.run(sql).await;
        if result.as_ref().is_err_and(|error| self.failed(error)) {
            result = self.connection().await?.run(sql).await;
            if let Err(error) = &result {
                self.failed(error);
            }
        }
        Ok(result?.rows)
    }
}
