use std::{
    collections::{HashMap, VecDeque},
    sync::Arc,
    time::Duration,
};

use parking_lot::Mutex;
use sbi_common::{Cause, Problem};
use tokio::{
    sync::watch,
    task::{JoinHandle, JoinSet},
    time::Instant,
};

use super::{
    Network, Traffic, TrafficReport, UeCommand, UeOutcome,
    planner::{Planner, Step},
};
use crate::setting::InvalidSetting;

/// How far the schedule may fall behind, as when the machine sleeps, before it is given up.
const MAX_LAG: Duration = Duration::from_secs(1);

/// How long a UE waits for one AMF. An AMF ends its procedures sooner, unless it is frozen.
const AMF_TIMEOUT: Duration = Duration::from_secs(30);

/// How UEs reach AMFs: in this process or another.
pub trait Radio: Send + Sync + 'static {
    /// Runs [`UE_COMMAND`](super::UE_COMMAND) at the AMF of that name. An error means that the AMF
    /// is down, or went down before it answered.
    fn send(&self, amf: &str, command: &UeCommand) -> impl Future<Output = Result<UeOutcome, Problem>> + Send;
}

/// Runs a command at the first of an AMF set's members that answers, starting with number `first`.
pub async fn deliver(
    radio: &impl Radio,
    amfs: &[String],
    first: usize,
    command: &UeCommand,
) -> Result<UeOutcome, Problem> {
    let mut failure = Problem::new(Cause::TARGET_NF_NOT_REACHABLE, "the network has no AMF");
    for amf in amfs.iter().cycle().skip(first % amfs.len().max(1)).take(amfs.len()) {
        failure = match tokio::time::timeout(AMF_TIMEOUT, radio.send(amf, command)).await {
            Ok(Ok(outcome)) => return Ok(outcome),
            Ok(Err(problem)) => problem,
            Err(_) => Problem::new(Cause::TARGET_NF_NOT_REACHABLE, format!("{amf} did not answer in {AMF_TIMEOUT:?}")),
        };
    }
    Err(failure)
}

/// Open-loop traffic. It stops when dropped.
#[derive(Debug)]
pub struct Simulator {
    traffic: watch::Sender<Traffic>,
    report: Arc<Mutex<TrafficReport>>,
    task: JoinHandle<()>,
}

impl Simulator {
    /// Starts the traffic on the current runtime.
    pub fn start(
        radio: impl Radio,
        networks: Vec<Network>,
        traffic: Traffic,
        seed: u64,
    ) -> Result<Self, InvalidSetting> {
        traffic.validate()?;
        let driver = Driver {
            planner: Planner::new(&networks, seed)?,
            radio: Arc::new(radio),
            networks: networks.into(),
            report: Arc::default(),
            waiting: HashMap::new(),
            running: JoinSet::new(),
        };
        let (traffic, changes) = watch::channel(traffic);
        Ok(Self { traffic, report: Arc::clone(&driver.report), task: tokio::spawn(driver.run(changes)) })
    }

    /// The settings in force.
    pub fn traffic(&self) -> Traffic {
        self.traffic.borrow().clone()
    }

    /// Changes the settings. A rate of 0 pauses the traffic; procedures under way run to their end.
    pub fn set_traffic(&self, traffic: Traffic) -> Result<(), InvalidSetting> {
        traffic.validate()?;
        self.traffic.send_replace(traffic);
        Ok(())
    }

    /// The counts so far.
    pub fn report(&self) -> TrafficReport {
        self.report.lock().clone()
    }
}

impl Drop for Simulator {
    fn drop(&mut self) {
        self.task.abort();
    }
}

struct Driver<R> {
    planner: Planner,
    radio: Arc<R>,
    networks: Arc<[Network]>,
    report: Arc<Mutex<TrafficReport>>,
    /// Each UE that is in a procedure, and the steps that wait for it to end.
    waiting: HashMap<usize, VecDeque<Step>>,
    running: JoinSet<(Step, Result<(), String>)>,
}

impl<R: Radio> Driver<R> {
    async fn run(mut self, mut changes: watch::Receiver<Traffic>) {
        let mut traffic = changes.borrow_and_update().clone();
        let mut due = Instant::now();
        loop {
            tokio::select! {
                            biased;
                            Ok(()) = changes.changed() => {
                                traffic = changes.borrow_and_update().clone();
                                due = Instant::now();
                            }
                            Some(ended) = self.running.join_next() => match ended {
                                Ok((step, result)) => self.end(&step, result),
                                Err(error) => tracing::error!("a simulated UE is lost: {error}"),
                            },
                            () = tokio::time::sleep_until(due), if traffic.rate > 0.0 => {
                                let now = Instant::now();
            let gap = Duration::from_secs_f64(traffic.rate.recip().min(1e9));
                                if now.duration_since(due) > MAX_LAG {
                                    due = now;
                                }
                                // At high rates several procedures fall due within one tick of the timer.
                                while due <= now {
                                    self.arrive(&traffic);
                                    due += gap;
                                }
                            }
                            else => return,
                        }
        }
    }

    fn arrive(&mut self, traffic: &Traffic) {
        let has_room = self.report.lock().in_flight < traffic.in_flight.into();
        let Some(step) = has_room.then(|| self.planner.next(traffic)).flatten() else {
            self.report.lock().skipped += 1;
            return;
        };
        self.report.lock().in_flight += 1;
        if let Some(queue) = self.waiting.get_mut(&step.ue) {
            queue.push_back(step);
        } else {
            self.waiting.insert(step.ue, VecDeque::new());
            self.begin(step);
        }
    }

    fn begin(&mut self, step: Step) {
        let UeCommand { procedure, class, .. } = step.command;
        self.report.lock().count(procedure, class.unwrap_or_default(), |tally| &mut tally.started);
        let radio = Arc::clone(&self.radio);
        let networks = Arc::clone(&self.networks);
        self.running.spawn(async move {
            let result = match deliver(&*radio, &networks[step.network].amfs, step.amf, &step.command).await {
                Ok(outcome) if outcome.ok => Ok(()),
                Ok(outcome) => Err(outcome.summary),
                Err(problem) => Err(problem.to_string()),
            };
            (step, result)
        });
    }

    fn end(&mut self, step: &Step, result: Result<(), String>) {
        let procedure = step.command.procedure;
        let class = step.command.class.unwrap_or_default();
        let mut queue = self.waiting.remove(&step.ue).unwrap_or_default();
        let mut report = self.report.lock();
        report.in_flight -= 1;
        if let Err(why) = result {
            report.count(procedure, class, |tally| &mut tally.failed);
            report.last_failure = Some(format!("{procedure} {}: {why}", step.command.supi));
            // The steps that waited assumed that this one would succeed.
            report.skipped += queue.len() as u64;
            report.in_flight -= queue.len() as u64;
            return self.planner.failed(step.ue);
        }
        report.count(procedure, class, |tally| &mut tally.succeeded);
        drop(report);
        if let Some(next) = queue.pop_front() {
            self.waiting.insert(step.ue, queue);
            self.begin(next);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use sbi_common::ids::Supi;

    use super::*;
    use crate::ue::{Procedure, planner::tests::networks};

    /// AMFs that take `delay`, of which each first one is down.
    #[derive(Default)]
    struct Mock {
        delay: Duration,
        refuses: Option<Procedure>,
        busy: Mutex<HashSet<Supi>>,
        seen: Mutex<Vec<Procedure>>,
    }

    impl Radio for Arc<Mock> {
        async fn send(&self, amf: &str, command: &UeCommand) -> Result<UeOutcome, Problem> {
            if amf.ends_with('1') {
                return Err(Problem::new(Cause::TARGET_NF_NOT_REACHABLE, "stopped"));
            }
            let alone = self.busy.lock().insert(command.supi.clone());
            self.seen.lock().push(command.procedure);
            tokio::time::sleep(self.delay).await;
            self.busy.lock().remove(&command.supi);
            Ok(UeOutcome { ok: alone && self.refuses != Some(command.procedure), ..UeOutcome::default() })
        }
    }

    async fn run(mock: Mock, traffic: Traffic) -> (Arc<Mock>, TrafficReport) {
        let mock = Arc::new(mock);
        let simulator = Simulator::start(Arc::clone(&mock), networks(1_000), traffic.clone(), 1).unwrap();
        tokio::time::sleep(Duration::from_millis(9_995)).await;
        simulator.set_traffic(Traffic { rate: 0.0, ..traffic }).unwrap();
        tokio::time::sleep(Duration::from_secs(10_000)).await;
        (mock, simulator.report())
    }

    #[tokio::test(start_paused = true)]
    async fn the_rate_holds_with_slow_and_stopped_amfs_and_no_ue_does_two_things_at_once() {
        let slow = Mock { delay: Duration::from_secs(1), ..Mock::default() };
        let (_, report) = run(slow, Traffic { rate: 100.0, ..Traffic::default() }).await;
        assert_eq!((report.total.succeeded, report.total.failed, report.skipped, report.in_flight), (1_000, 0, 0, 0));
        assert_eq!(report.procedures.values().map(|tally| tally.succeeded).sum::<u64>(), 1_000);
        assert_eq!(report.classes.len(), 3);
    }

    #[tokio::test(start_paused = true)]
    async fn procedures_beyond_the_bound_are_skipped() {
        let stuck = Mock { delay: Duration::from_secs(20), ..Mock::default() };
        let (_, report) = run(stuck, Traffic { rate: 100.0, in_flight: 30, ..Traffic::default() }).await;
        assert_eq!((report.total.started, report.skipped), (30, 970));
    }

    #[tokio::test(start_paused = true)]
    async fn a_ue_registers_again_after_a_failure() {
        let refusing = Mock { refuses: Some(Procedure::Connect), ..Mock::default() };
        let mix = [(Procedure::Modify, 1)].into();
        let (mock, report) = run(refusing, Traffic { rate: 1.0, mix, population: Some(1), ..Traffic::default() }).await;
        assert_eq!(*mock.seen.lock(), [Procedure::Register, Procedure::Connect].repeat(5));
        assert_eq!(report.procedures[&Procedure::Connect].failed, 5);
    }
}
