use std::{
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::{Duration, UNIX_EPOCH},
};

use arc_swap::ArcSwap;
use hashlink::LruCache;
use http::HeaderMap;
use parking_lot::Mutex;
use sbi_types::build;
use tokio::{
    sync::{Notify, oneshot, watch},
    time::{Instant, sleep, timeout_at},
};

use super::{
    advertisement::{Advertisement, OCI_VALIDITY, SliceLoad},
    meter::{Controller, Load, Window},
    queue::{Arrival, Queue, Rules, Shed, Step},
};
use crate::{
    admin::{LoadReport, PriorityReport},
    bucket::Bucket,
    clock::{steady_unix_micros, unix_micros},
    config::{NodeConfig, millis},
    event,
    headers::{Timestamp, name},
    identity::Identity,
    ids::{Priority, Snssai},
    monitor::Monitor,
};

const TICK: Duration = Duration::from_millis(250);
/// A change of load that is worth telling (6.3.3.3).
const LOAD_STEP: u8 = 5;
/// 6.3.3.4.4.2.2 allows ten DNNs in an LCI.
const SLICES: usize = 10;
const CONSUMERS: usize = 4096;
/// Priorities below this are the last that a rate limit refuses (6.4.2.1).
const URGENT: u8 = 16;

/// The server side of overload control.
pub(crate) struct Admission {
    gate: Arc<Gate>,
    by_priority: bool,
    consumers: Mutex<LruCache<String, Bucket>>,
    advertisement: ArcSwap<Advertisement>,
    busy_ns: AtomicU64,
    load: watch::Sender<u8>,
}

struct Gate {
    state: Mutex<State>,
    wake: Notify,
}

struct State {
    queue: Queue<Waiter>,
    rows: [PriorityReport; 32],
    window: Window,
    last_wait: Duration,
    slices: Vec<SliceLoad>,
}

struct Waiter {
    priority: Priority,
    arrived: Instant,
    turn: oneshot::Sender<Result<Permit, Shed>>,
}

/// A request's turn at the handlers, which lasts until it is dropped.
pub(crate) struct Permit {
    gate: Arc<Gate>,
    priority: Priority,
    arrived: Instant,
}

impl Drop for Permit {
    fn drop(&mut self) {
        let mut state = self.gate.state.lock();
        state.row(self.priority).latency.record(self.arrived.elapsed());
        if state.queue.finish() {
            self.gate.wake.notify_one();
        }
    }
}

impl State {
    fn row(&mut self, priority: Priority) -> &mut PriorityReport {
        &mut self.rows[usize::from(priority.get())]
    }

    fn count_shed(&mut self, priority: Priority) {
        self.row(priority).shed += 1;
        self.window.shed += 1;
    }
}

impl Admission {
    pub(crate) fn new(config: &NodeConfig) -> Self {
        let overload = &config.overload;
        let mut queue = Queue::new(Rules {
            concurrency: overload.concurrency.unwrap_or(if config.nf_type.is_proxy() { 8192 } else { 256 }).max(1),
            length: overload.queue,
            target: config.mechanisms.shedding.then(|| millis(overload.queue_delay_ms)),
        });
        queue.set_capacity(overload.capacity, Instant::now());
        let rows = std::array::from_fn(|priority| build!(PriorityReport { priority: priority as u8 }));
        let state = State { queue, rows, window: Window::default(), last_wait: Duration::ZERO, slices: Vec::new() };
        Self {
            gate: Arc::new(Gate { state: state.into(), wake: Notify::new() }),
            by_priority: config.mechanisms.priority,
            consumers: LruCache::new(CONSUMERS).into(),
            advertisement: ArcSwap::default(),
            busy_ns: 0.into(),
            load: watch::Sender::new(0),
        }
    }

    /// Serves the queue and measures the node, for as long as it runs.
    pub(crate) async fn run(&self, identity: &Identity, monitor: &Monitor) {
        tokio::join!(dispatch(&self.gate), measure(self, identity, monitor));
    }

    pub(crate) fn set_capacity(&self, per_second: Option<u32>) {
        self.gate.state.lock().queue.set_capacity(per_second, Instant::now());
        self.gate.wake.notify_one();
    }

    /// Forgets what belongs to a run that has stopped.
    pub(crate) fn reset(&self) {
        self.gate.state.lock().queue.clear();
        self.advertisement.store(Arc::default());
        self.load.send_replace(0);
    }

    /// Counts a request against its consumer's rate limit, which allows a second's worth at once.
    pub(crate) fn limit(
        &self,
        consumer: String,
        per_second: u32,
        priority: Priority,
        now: Instant,
    ) -> Result<(), Shed> {
        let mut consumers = self.consumers.lock();
        let mut bucket =
            consumers.remove(&consumer).unwrap_or_else(|| Bucket::new(per_second.into(), per_second.into(), now));
        let allowed = if self.by_priority && priority.get() < URGENT { bucket.borrow(now) } else { bucket.take(now) };
        consumers.insert(consumer, bucket);
        if allowed {
            return Ok(());
        }
        let mut state = self.gate.state.lock();
        state.row(priority).offered += 1;
        state.row(priority).shed += 1;
        Err(Shed::RateLimit(per_second))
    }

    /// Waits for the request's turn.
    pub(crate) async fn admit(&self, priority: Priority, arrived: Instant) -> Result<Permit, Shed> {
        let mut turn = None;
        {
            let mut state = self.gate.state.lock();
            state.row(priority).offered += 1;
            state.window.offered += 1;
            let lane = if self.by_priority { priority } else { Priority::DEFAULT };
            let waiter = || {
                let (sender, receiver) = oneshot::channel();
                turn = Some(receiver);
                Waiter { priority, arrived, turn: sender }
            };
            match state.queue.arrive(arrived, lane, waiter) {
                Arrival::Serve => {
                    state.row(priority).served += 1;
                    state.last_wait = Duration::ZERO;
                }
                Arrival::Shed(why) => {
                    state.count_shed(priority);
                    return Err(why);
                }
                Arrival::Queued { displaced: Some(displaced) } => state.count_shed(displaced.priority),
                Arrival::Queued { displaced: None } => {}
            }
        }
        let Some(turn) = turn else { return Ok(Permit { gate: self.gate.clone(), priority, arrived }) };
        self.gate.wake.notify_one();
        turn.await.unwrap_or(Err(Shed::QueueFull))
    }

    /// Adds to the time that the node has spent working.
    pub(crate) fn count_busy(&self, time: Duration) {
        self.busy_ns.fetch_add(time.as_nanos() as u64, Relaxed);
    }

    pub(crate) fn count_slice(&self, slice: Snssai, dnn: &str) {
        let slices = &mut self.gate.state.lock().slices;
        if let Some(known) = slices.iter_mut().find(|known| known.slice == slice && known.dnn == dnn) {
            known.requests += 1;
            known.recent += 1;
        } else if slices.len() < SLICES && dnn.len() <= 100 {
            slices.push(SliceLoad {
                slice,
                dnn: dnn.to_owned(),
                requests: 1,
                load: Load::default(),
                recent: 1,
                short: 0,
            });
        }
    }

    /// Notes that a request which was counted for a slice found one of its resources used up.
    pub(crate) fn count_shortage(&self, slice: Snssai, dnn: &str) {
        let slices = &mut self.gate.state.lock().slices;
        if let Some(known) = slices.iter_mut().find(|known| known.slice == slice && known.dnn == dnn) {
            known.short += 1;
        }
    }

    /// The measured load, 0 to 100, as it changes.
    pub(crate) fn load(&self) -> watch::Receiver<u8> {
        self.load.subscribe()
    }

    /// Adds the node's LCI and OCI to a response. `lci_seen` belongs to the connection.
    pub(crate) fn advertise(&self, headers: &mut HeaderMap, to_notification: bool, lci_seen: &AtomicU64) {
        let advertisement = self.advertisement.load();
        if let Some(oci) = if to_notification { &advertisement.consumer_oci } else { &advertisement.oci } {
            headers.append(name::OCI, oci.clone());
        }
        if let Some(lci) = advertisement.lci.as_ref().filter(|_| !to_notification)
            && (lci_seen.load(Relaxed) != advertisement.lci_version || advertisement.lci_is_news)
        {
            lci_seen.store(advertisement.lci_version, Relaxed);
            headers.append(name::LCI, lci.clone());
        }
    }

    /// Adds the node's OCI to a request of its own, and its LCI to a notification (6.3.3.4.1, 6.4.3.4.1).
    pub(crate) fn advertise_in_request(&self, headers: &mut HeaderMap, is_notification: bool) {
        let advertisement = self.advertisement.load();
        if let Some(oci) = if is_notification { &advertisement.oci } else { &advertisement.consumer_oci } {
            headers.entry(name::OCI).or_insert_with(|| oci.clone());
        }
        if let Some(lci) = advertisement.lci.as_ref().filter(|_| is_notification && advertisement.lci_is_news) {
            headers.entry(name::LCI).or_insert_with(|| lci.clone());
        }
    }

    pub(crate) fn report(&self) -> LoadReport {
        let state = self.gate.state.lock();
        let advertisement = self.advertisement.load();
        let mut priorities = state.rows.to_vec();
        state.queue.waiting().for_each(|waiter| priorities[usize::from(waiter.priority.get())].queued += 1);
        priorities.retain(|row| row.offered > 0);
        build!(LoadReport {
            capacity: state.queue.capacity().map(|capacity| capacity as u32),
            load: *self.load.borrow(),
            queued: priorities.iter().map(|row| row.queued).sum(),
            queue_delay_us: state.last_wait.as_micros() as u64,
            priorities,
            lci_sent: advertisement.lci_sent.clone(),
            oci_sent: advertisement.oci_sent.clone()
        })
    }
}

async fn dispatch(gate: &Arc<Gate>) {
    loop {
        let step = gate.state.lock().queue.step(Instant::now());
        match step {
            Step::Serve(Waiter { priority, arrived, turn }, waited) => {
                {
                    let mut state = gate.state.lock();
                    state.row(priority).served += 1;
                    state.last_wait = waited;
                }
                turn.send(Ok(Permit { gate: gate.clone(), priority, arrived })).ok();
            }
            Step::Shed(waiter, why) => {
                gate.state.lock().count_shed(waiter.priority);
                waiter.turn.send(Err(why)).ok();
            }
            Step::Idle(Some(until)) => drop(timeout_at(until, gate.wake.notified()).await),
            Step::Idle(None) => gate.wake.notified().await,
        }
    }
}

async fn measure(admission: &Admission, identity: &Identity, monitor: &Monitor) {
    let mechanisms = identity.config.mechanisms;
    let mut load = Load::default();
    let mut controller = Controller::default();
    let mut advertisement = Advertisement::default();
    // Timestamps count seconds and must rise with each change, so each header changes once a second at most.
    let mut lci_at = Timestamp::from_unix(0);
    let mut oci_at = Timestamp::from_unix(0);
    let mut advertised_loads = Vec::new();
    let mut since_decision = Window::default();
    let mut overloaded_until = None;
    let mut last_tick = Instant::now();
    loop {
        // On the wall clock's ticks, so that the nodes of one process wake together.
        sleep(TICK - Duration::from_micros(unix_micros() % TICK.as_micros() as u64)).await;
        let now = Instant::now();
        let stamp = Timestamp::from(UNIX_EPOCH + Duration::from_micros(steady_unix_micros()));
        let length = now - std::mem::replace(&mut last_tick, now);
        let busy = Duration::from_nanos(admission.busy_ns.swap(0, Relaxed)).div_duration_f64(length);
        let (window, capacity, slices) = {
            let mut state = admission.gate.state.lock();
            let window = Window { length, ..std::mem::take(&mut state.window) };
            let capacity = state.queue.capacity();
            let share =
                capacity.map_or(busy.max(state.queue.occupancy()), |capacity| window.rate(window.offered) / capacity);
            // Under a reduction, what arrives says nothing of the demand.
            load.measure(if controller.reduction() > 0 { 1.0 } else { share }, length);
            for slice in &mut state.slices {
                let part = std::mem::take(&mut slice.requests) as f64 / window.offered.max(1) as f64;
                slice.load.measure(share * part, length);
            }
            (window, capacity, state.slices.clone())
        };
        admission.load.send_if_modified(|known| std::mem::replace(known, load.percent()) != load.percent());

        let loads: Vec<u8> =
            std::iter::once(load).chain(slices.iter().map(|slice| slice.load)).map(Load::percent).collect();
        let has_moved = advertised_loads.len() != loads.len()
            || advertised_loads.iter().zip(&loads).any(|(old, new)| new.abs_diff(*old) >= LOAD_STEP);
        if mechanisms.load_control && has_moved && stamp != lci_at {
            advertisement.set_load(identity, stamp, load.percent(), &slices);
            lci_at = stamp;
            advertised_loads = loads;
        }
        advertisement.lci_is_news = stamp == lci_at && advertisement.lci_version > 1;

        since_decision.length += length;
        since_decision.offered += window.offered;
        since_decision.shed += window.shed;
        if mechanisms.overload_control && since_decision.length > TICK * 3 / 2 && stamp != oci_at {
            let before = controller.reduction();
            controller.decide(std::mem::take(&mut since_decision), capacity);
            match (before, controller.reduction()) {
                (0, asked @ 1..) => {
                    event!(warn: monitor, reduction = asked, "became overloaded and asks for {asked}% less traffic");
                }
                (1.., 0) => event!(monitor, load = load.percent(), "is no longer overloaded"),
                _ => {}
            }
            let short: Vec<_> =
                admission.gate.state.lock().slices.iter_mut().filter_map(SliceLoad::take_reduction).collect();
            if controller.reduction() > 0 || !short.is_empty() {
                overloaded_until = Some(now + OCI_VALIDITY);
            }
            // A reduction of 0 is sent until the last real one has run out everywhere.
            if let Some(until) = overloaded_until {
                advertisement.set_reduction(identity, stamp, (now < until).then_some(controller.reduction()), &short);
                oci_at = stamp;
                overloaded_until = (now < until).then_some(until);
            }
        }
        admission.advertisement.store(Arc::new(advertisement.clone()));
    }
}
