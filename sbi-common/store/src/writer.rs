//! Group commit: whatever is waiting when one transaction ends goes into the next.

use std::sync::Arc;

use tokio::sync::{mpsc, oneshot};

use crate::{
    ErrorKind, Location, Sql, StoreError, Written, connection::Connection, health::Health, reconnect::Reconnect,
};

/// The most jobs in one transaction, which bounds how long other processes wait for the lock.
const MAX_BATCH: usize = 128;

/// What each statement did, or `None` if a required one changed nothing.
pub(crate) type Outcome = Option<Vec<Written>>;

/// Statements that take effect together or not at all.
pub(crate) struct Job {
    pub(crate) statements: Vec<Sql>,
    pub(crate) reply: oneshot::Sender<Result<Outcome, StoreError>>,
}

/// The task that owns a store's one writing connection.
pub(crate) struct Writer {
    database: Reconnect,
    health: Arc<Health>,
}

impl Writer {
    pub(crate) fn new(location: &Location, connection: Connection, health: Arc<Health>) -> Self {
        Self { database: Reconnect::new(location, Some(connection)), health }
    }

    pub(crate) async fn run(mut self, mut queue: mpsc::Receiver<Job>) {
        let mut jobs = Vec::new();
        while queue.recv_many(&mut jobs, MAX_BATCH).await > 0 {
            // A write whose caller has gone was never acknowledged, and would only surprise its successor.
            jobs.retain(|job| !job.reply.is_closed());
            if jobs.is_empty() {
                continue;
            }
            match self.write(&jobs).await {
                Ok(outcomes) => jobs.drain(..).zip(outcomes).for_each(|(job, outcome)| job.answer(Ok(outcome))),
                // One job's bad statement must not fail its neighbours.
                Err(error) if error.kind() == ErrorKind::Statement && jobs.len() > 1 => {
                    for job in jobs.drain(..) {
                        let result = self.write(std::slice::from_ref(&job)).await;
                        job.answer(result.map(|mut outcomes| outcomes.pop().flatten()));
                    }
                }
                Err(error) => jobs.drain(..).for_each(|job| job.answer(Err(error.clone()))),
            }
        }
    }

    async fn write(&mut self, jobs: &[Job]) -> Result<Vec<Outcome>, StoreError> {
        let result = commit(&mut self.database, jobs).await;
        match &result {
            // A statement that changes nothing succeeds on a full disk too.
            Ok(outcomes) if outcomes.iter().flatten().flatten().all(|written| written.changed == 0) => {}
            Ok(_) => _ = self.health.record_success(),
            Err(error) => _ = self.health.record_error(error),
        }
        result
    }
}

impl Job {
    fn answer(self, result: Result<Outcome, StoreError>) {
        // The caller may have been cancelled meanwhile.
        let _ = self.reply.send(result);
    }

    async fn apply(&self, connection: &mut Connection) -> Result<Outcome, StoreError> {
        // A first statement that changed nothing leaves nothing to undo.
        let may_undo = self.statements.iter().skip(1).any(|sql| sql.required);
        if may_undo {
            connection.execute("SAVEPOINT job").await?;
        }
        let mut all = Vec::with_capacity(self.statements.len());
        for sql in &self.statements {
            let written = connection.run(sql).await?;
            if sql.required && written.changed == 0 {
                if may_undo {
                    connection.execute("ROLLBACK TO job").await?;
                }
                return Ok(None);
            }
            all.push(written);
        }
        Ok(Some(all))
    }
}

async fn commit(database: &mut Reconnect, jobs: &[Job]) -> Result<Vec<Outcome>, StoreError> {
    let connection = database.connection().await?;
    // BEGIN and COMMIT would each cost a trip to the connection's thread.
    if let [job] = jobs
        && job.statements.len() == 1
        && connection.locks_implicitly()
    {
        let result = job.apply(connection).await;
        return result.map(|outcome| vec![outcome]).inspect_err(|error| _ = database.on_error(error));
    }
    // Only here is a second try safe: nothing has been written yet.
    let mut begun = connection.begin().await;
    if begun.as_ref().is_err_and(|error| database.on_error(error)) {
        begun = database.connection().await?.begin().await;
    }
    let result = match begun {
        Ok(()) => apply_and_commit(database.connection().await?, jobs).await,
        Err(error) => Err(error),
    };
    if let Err(error) = &result {
        if error.is_outage() {
            database.on_error(error);
        } else if database.connection().await?.execute("ROLLBACK").await.is_err() {
            database.close();
        }
    }
    result
}

async fn apply_and_commit(connection: &mut Connection, jobs: &[Job]) -> Result<Vec<Outcome>, StoreError> {
    let mut outcomes = Vec::with_capacity(jobs.len());
    for job in jobs {
        outcomes.push(job.apply(connection).await?);
    }
    connection.execute("COMMIT").await?;
    Ok(outcomes)
}
