//! Sends a plan's requests from one thread. With the connections on the same thread, the requests
//! that a batch of answers lets go leave in one write.

use std::{
    cell::{Cell, RefCell},
    rc::Rc,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use futures_util::future::{BoxFuture, try_join_all};
use tokio::{
    task::{JoinSet, LocalSet},
    time::{Instant, sleep, sleep_until, timeout_at},
};
use tokio_util::sync::CancellationToken;

use super::{
    plan::{Pace, Plan, Requests},
    summary::{Recorder, Summary},
};
use crate::{
    client::{Client, NoAnswer},
    error::Error,
    token::TokenSource,
};

/// The most requests that an open loop keeps waiting. Those beyond are counted as not sent.
const MAX_OUTSTANDING: usize = 50_000;

/// The wait before something is tried or looked at again, such as a connection that was refused.
const PAUSE: Duration = Duration::from_millis(100);

/// How many requests have ended so far, for another thread to show.
#[derive(Debug, Clone, Default)]
pub struct Progress(Arc<AtomicU64>);

impl Progress {
    /// The number so far.
    pub fn requests(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

/// Runs a plan until its time is up or `stop` is cancelled, and then waits for the outstanding answers.
pub fn run(plan: Plan, stop: CancellationToken, progress: Progress) -> BoxFuture<'static, Result<Summary, Error>> {
    Box::pin(async move {
        let on_own_thread = move || {
            let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().map_err(Error::failed)?;
            LocalSet::new().block_on(&runtime, generate(plan, stop, progress))
        };
        tokio::task::spawn_blocking(on_own_thread).await.map_err(Error::failed)?
    })
}

struct Generator {
    clients: Vec<Client>,
    requests: RefCell<Requests>,
    recorder: RefCell<Recorder>,
    next_number: Cell<u64>,
    /// No request is due after this.
    end: Cell<Instant>,
    timeout: Duration,
    progress: Progress,
}

async fn generate(plan: Plan, stop: CancellationToken, progress: Progress) -> Result<Summary, Error> {
    let mut requests = Requests::of(&plan)?;
    let clients: Vec<_> = (0..plan.connections.get()).map(|_| Client::new(plan.target.clone())).collect();
    try_join_all(clients.iter().map(Client::connect)).await.map_err(Error::failed)?;
    let mut renewal = None;
    if let Some(source) = plan.token
        && let Some((authorization, lifetime)) = source.fetch().await?
    {
        requests.set_token(authorization);
        renewal = Some((source, lifetime));
    }

    let start = Instant::now();
    let generator = Rc::new(Generator {
        clients,
        requests: requests.into(),
        recorder: Recorder::new()?.into(),
        next_number: Cell::new(0),
        end: Cell::new(start + plan.duration),
        timeout: plan.timeout,
        progress,
    });
    let mut background = JoinSet::new();
    if let Some((source, lifetime)) = renewal {
        background.spawn_local(generator.clone().renew_token(source, lifetime));
    }
    let stopped = generator.clone();
    background.spawn_local(async move {
        stop.cancelled().await;
        stopped.end.set(stopped.end.get().min(Instant::now()));
    });
    match plan.pace {
        Pace::Concurrency(workers) => generator.closed_loop(workers.get()).await,
        Pace::Rate(rate) => generator.open_loop(start, rate).await,
    }
    let elapsed = Instant::now().max(generator.end.get()) - start;
    Ok(generator.recorder.borrow().summary(elapsed))
}

impl Generator {
    async fn closed_loop(self: &Rc<Self>, workers: usize) {
        let mut tasks = JoinSet::new();
        for worker in 0..workers {
            let generator = self.clone();
            tasks.spawn_local(async move {
                let mut due = Instant::now();
                while due < generator.end.get() {
                    due = generator.send(worker, due).await;
                }
            });
        }
        tasks.join_all().await;
    }

    async fn open_loop(self: &Rc<Self>, start: Instant, rate: f64) {
        let mut tasks = JoinSet::new();
        for number in 0.. {
            let due = start + Duration::from_secs_f64(number as f64 / rate);
            // A stop must not wait for a request that is far off.
            while due < self.end.get() && Instant::now() < due {
                sleep_until(due.min(Instant::now() + PAUSE)).await;
            }
            // A generator that has fallen behind by more than the timeout will never catch up.
            if due >= self.end.get() || Instant::now() > self.end.get() + self.timeout {
                break;
            }
            while tasks.try_join_next().is_some() {}
            if tasks.len() < MAX_OUTSTANDING {
                let generator = self.clone();
                tasks.spawn_local(async move { generator.send(number, due).await });
            } else {
                let not_sent = NoAnswer::Broken(format!("not sent, since {MAX_OUTSTANDING} were outstanding"));
                self.recorder.borrow_mut().record(&Err(not_sent), None, Duration::ZERO);
            }
            // While this loop is behind it never sleeps, and the requests need their turn.
            tokio::task::consume_budget().await;
        }
        tasks.join_all().await;
    }

    /// Sends the next request, and gives the time at which another may follow it. Its latency counts from
    /// `due`, so a wait for a stream, a connection or this thread is part of it.
    async fn send(&self, lane: usize, due: Instant) -> Instant {
        let (request, priority) = self.requests.borrow().nth(self.next_number.replace(self.next_number.get() + 1));
        let client = &self.clients[lane % self.clients.len()];
        let outcome = timeout_at(due + self.timeout, client.send(request)).await;
        let outcome = outcome.unwrap_or(Err(NoAnswer::TimedOut(self.timeout)));
        let ended = Instant::now();
        self.recorder.borrow_mut().record(&outcome, priority, ended - due);
        self.progress.0.fetch_add(1, Relaxed);
        if let Err(NoAnswer::NoConnection(_)) = outcome {
            sleep(PAUSE).await;
            return Instant::now();
        }
        ended
    }

    async fn renew_token(self: Rc<Self>, source: TokenSource, mut lifetime: Duration) {
        loop {
            // After a failure the old token has half of this left, and the wait is halved too.
            lifetime /= 2;
            sleep(lifetime.max(PAUSE)).await;
            if let Ok(Some((authorization, fresh))) = source.fetch().await {
                self.requests.borrow_mut().set_token(authorization);
                lifetime = fresh;
            }
        }
    }
}
