//! Group commit: whatever is waiting when one transaction ends goes into the next.

use tokio::sync::{mpsc, oneshot};

use super::{ErrorKind, Sql, StoreError, Written, connection::Connection, link::Link};

/// The most jobs in one transaction, which bounds how long other processes wait for the lock.
const GROUP: usize = 128;

/// What each statement did, or `None` if a required one changed nothing.
pub(super) type Outcome = Option<Vec<Written>>;

/// Statements that take effect together or not at all.
pub(super) struct Job {
    pub(super) statements: Vec<Sql>,
    pub(super) reply: oneshot::Sender<Result<Outcome, StoreError>>,
}

pub(super) async fn serve(mut link: Link, mut queue: mpsc::Receiver<Job>) {
    let mut jobs = Vec::new();
    while queue.recv_many(&mut jobs, GROUP).await > 0 {
        // A write whose caller has gone was never acknowledged, and would only surprise its successor.
        jobs.retain(|job| !job.reply.is_closed());
        if jobs.is_empty() {
            continue;
        }
        match commit(&mut link, &jobs).await {
            Ok(outcomes) => jobs.drain(..).zip(outcomes).for_each(|(job, outcome)| job.answer(Ok(outcome))),
            // One job's bad statement must not fail its neighbours.
            Err(error) if error.kind() == ErrorKind::Statement && jobs.len() > 1 => {
                for job in jobs.drain(..) {
                    let result = commit(&mut link, std::slice::from_ref(&job)).await;
                    job.answer(result.map(|mut outcomes| outcomes.pop().flatten()));
                }
            }
            Err(error) => jobs.drain(..).for_each(|job| job.answer(Err(error.clone()))),
        }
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
            connection.script("SAVEPOINT job").await?;
        }
        let mut all = Vec::with_capacity(self.statements.len());
        for sql in &self.statements {
            let written = connection.run(sql).await?;
            if sql.required && written.changed == 0 {
                if may_undo {
                    connection.script("ROLLBACK TO job").await?;
                }
                return Ok(None);
            }
            all.push(written);
        }
        Ok(Some(all))
    }
}

async fn commit(link: &mut Link, jobs: &[Job]) -> Result<Vec<Outcome>, StoreError> {
    let connection = link.connection().await?;
    if let [job] = jobs
        && job.statements.len() == 1
        && connection.locks_by_itself()
    {
        let result = job.apply(connection).await;
        return result.map(|outcome| vec![outcome]).inspect_err(|error| _ = link.failed(error));
    }
    // Only here is a second try safe: nothing has been written yet.
    let mut begun = connection.begin().await;
    if begun.as_ref().is_err_and(|error| link.failed(error)) {
        begun = link.connection().await?.begin().await;
    }
    let result = match begun {
        Ok(()) => finish(link.connection().await?, jobs).await,
        Err(error) => Err(error),
    };
    if let Err(error) = &result {
        if error.is_outage() {
            link.failed(error);
        } else if link.connection().await?.script("ROLLBACK").await.is_err() {
            link.close();
        }
    }
    result
}

async fn finish(connection: &mut Connection, jobs: &[Job]) -> Result<Vec<Outcome>, StoreError> {
    let mut outcomes = Vec::with_capacity(jobs.len());
    for job in jobs {
        outcomes.push(job.apply(connection).await?);
    }
    connection.script("COMMIT").await?;
    Ok(outcomes)
}
