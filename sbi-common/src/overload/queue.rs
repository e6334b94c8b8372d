use std::{collections::VecDeque, fmt, time::Duration};

use tokio::time::Instant;

use crate::{bucket::Bucket, flow::Reason, ids::Priority};

/// How far ahead of its capacity a node may run, to make up for a late timer.
const BURST: Duration = Duration::from_millis(100);
/// However low the capacity, this many requests may wait.
const SHORTEST_QUEUE: f64 = 4.0;

/// Why a request was refused for overload.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Shed {
    WouldWait(Duration),
    Waited(Duration),
    QueueFull,
    RateLimit(u32),
}

impl Reason for Shed {
    fn code(&self) -> &'static str {
        if matches!(self, Self::RateLimit(_)) { "rate-limited" } else { "shed" }
    }

    fn clause(&self) -> &'static str {
        if matches!(self, Self::RateLimit(_)) { "6.4.2.3" } else { "6.4.2.2" }
    }
}

impl fmt::Display for Shed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::WouldWait(wait) => {
                write!(f, "shed the request: {} ms of work at least as urgent is waiting", wait.as_millis())
            }
            Self::Waited(wait) => write!(f, "shed the request after it had waited {} ms", wait.as_millis()),
            Self::QueueFull => write!(f, "shed the request: the queue is full of requests at least as urgent"),
            Self::RateLimit(limit) => write!(f, "refused the request: this consumer sends more than {limit} a second"),
        }
    }
}

/// The bounded queue in front of a node's handlers: it serves the most urgent first, and sheds the
/// least urgent first, by queueing delay (6.8.6).
pub(super) struct Queue<T> {
    lanes: [VecDeque<(Instant, T)>; 32],
    waiting: usize,
    serving: usize,
    capacity: Option<Bucket>,
    rules: Rules,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Rules {
    pub concurrency: usize,
    pub length: usize,
    /// The delay to stay under; none if only a full queue sheds.
    pub target: Option<Duration>,
}

pub(super) enum Arrival<T> {
    Serve,
    /// It waits, perhaps in the place of a less urgent one.
    Queued {
        displaced: Option<T>,
    },
    Shed(Shed),
}

pub(super) enum Step<T> {
    Serve(T, Duration),
    Shed(T, Shed),
    /// Nothing to do until then, or until a request arrives or ends.
    Idle(Option<Instant>),
}

impl<T> Queue<T> {
    pub(super) fn new(rules: Rules) -> Self {
        Self { lanes: Default::default(), waiting: 0, serving: 0, capacity: None, rules }
    }

    pub(super) fn set_capacity(&mut self, per_second: Option<u32>, now: Instant) {
        let rate = per_second.map(|rate| f64::from(rate.max(1)));
        self.capacity = rate.map(|rate| Bucket::new(rate, (rate * BURST.as_secs_f64()).max(1.0), now));
    }

    pub(super) fn capacity(&self) -> Option<f64> {
        self.capacity.as_ref().map(Bucket::rate)
    }

    pub(super) fn waiting(&self) -> impl Iterator<Item = &T> {
        self.lanes.iter().flatten().map(|(_, item)| item)
    }

    /// The share of its concurrency that is in use.
    pub(super) fn occupancy(&self) -> f64 {
        self.serving as f64 / self.rules.concurrency as f64
    }

    pub(super) fn arrive(&mut self, now: Instant, priority: Priority, item: impl FnOnce() -> T) -> Arrival<T> {
        if self.waiting == 0 && self.take_turn(now) {
            return Arrival::Serve;
        }
        let lane = usize::from(priority.get());
        if let Some((capacity, target)) = self.capacity().zip(self.target()) {
            let ahead: usize = self.lanes[..=lane].iter().map(VecDeque::len).sum();
            let wait = Duration::from_secs_f64(ahead as f64 / capacity);
            if wait >= target {
                return Arrival::Shed(Shed::WouldWait(wait));
            }
        }
        let mut displaced = None;
        if self.waiting >= self.rules.length {
            match self.lanes[lane + 1..].iter_mut().rev().find_map(VecDeque::pop_back) {
                Some((_, least_urgent)) => displaced = Some(least_urgent),
                None => return Arrival::Shed(Shed::QueueFull),
            }
        } else {
            self.waiting += 1;
        }
        self.lanes[lane].push_back((now, item()));
        Arrival::Queued { displaced }
    }

    /// A request that was served has ended. Tells whether others wait.
    pub(super) fn finish(&mut self) -> bool {
        self.serving = self.serving.saturating_sub(1);
        self.waiting > 0
    }

    pub(super) fn step(&mut self, now: Instant) -> Step<T> {
        let expiry = (0..self.lanes.len()).filter_map(|lane| Some((self.expiry(lane)?, lane))).min();
        let expired = expiry.filter(|&(at, _)| at <= now).map(|(_, lane)| lane);
        let first = self.lanes.iter().position(|lane| !lane.is_empty());
        let lane = expired.or_else(|| first.filter(|_| self.take_turn(now)));
        if let Some((arrived, item)) = lane.and_then(|lane| self.lanes[lane].pop_front()) {
            self.waiting -= 1;
            let waited = now.saturating_duration_since(arrived);
            return if expired.is_some() { Step::Shed(item, Shed::Waited(waited)) } else { Step::Serve(item, waited) };
        }
        let has_room = self.waiting > 0 && self.serving < self.rules.concurrency;
        let turn = self.capacity.as_ref().filter(|_| has_room).map(Bucket::next_token);
        Step::Idle(turn.into_iter().chain(expiry.map(|(at, _)| at)).min())
    }

    pub(super) fn clear(&mut self) {
        (self.lanes, self.waiting) = Default::default();
    }

    fn take_turn(&mut self, now: Instant) -> bool {
        let free =
            self.serving < self.rules.concurrency && self.capacity.as_mut().is_none_or(|bucket| bucket.take(now));
        self.serving += usize::from(free);
        free
    }

    fn target(&self) -> Option<Duration> {
        let shortest = self.capacity().map(|capacity| Duration::from_secs_f64(SHORTEST_QUEUE / capacity));
        self.rules.target.map(|target| target.max(shortest.unwrap_or_default()))
    }

    /// When the first of a lane has waited too long: from the target for priority 31 to nearly nine
    /// times that for priority 0.
    fn expiry(&self, lane: usize) -> Option<Instant> {
        let (arrived, _) = self.lanes[lane].front()?;
        Some(*arrived + self.target()? * (35 - lane as u32) / 4)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const RULES: Rules = Rules { concurrency: 1, length: 3, target: Some(Duration::from_millis(100)) };

    fn priority(value: u8) -> Priority {
        Priority::new(value).unwrap()
    }

    fn busy_queue(now: Instant, waiting: &[u8]) -> Queue<u8> {
        let mut queue = Queue::new(RULES);
        assert!(matches!(queue.arrive(now, Priority::DEFAULT, || 0), Arrival::Serve));
        for &value in waiting {
            assert!(matches!(queue.arrive(now, priority(value), || value), Arrival::Queued { displaced: None }));
        }
        queue
    }

    #[test]
    fn the_most_urgent_is_served_first() {
        let now = Instant::now();
        let mut queue = busy_queue(now, &[24, 30, 2]);
        for expected in [2, 24, 30] {
            assert!(matches!(queue.step(now), Step::Idle(_)));
            queue.finish();
            assert!(matches!(queue.step(now), Step::Serve(value, _) if value == expected));
        }
    }

    #[test]
    fn a_full_queue_gives_up_its_least_urgent() {
        let now = Instant::now();
        let mut queue = busy_queue(now, &[24, 30, 2]);
        assert!(matches!(queue.arrive(now, priority(30), || 30), Arrival::Shed(Shed::QueueFull)));
        assert!(matches!(queue.arrive(now, priority(5), || 5), Arrival::Queued { displaced: Some(30) }));
    }

    #[test]
    fn the_least_urgent_times_out_first() {
        let mut now = Instant::now();
        let mut queue = busy_queue(now, &[24, 30, 2]);
        for expected in [30, 24, 2] {
            let Step::Idle(Some(due)) = queue.step(now) else { panic!("nothing is due") };
            now = due;
            assert!(matches!(queue.step(now), Step::Shed(value, Shed::Waited(_)) if value == expected));
        }
    }

    #[test]
    fn at_five_times_capacity_it_serves_its_capacity_and_every_urgent_request() {
        let start = Instant::now();
        let mut queue = Queue::new(Rules { concurrency: usize::MAX, length: 1000, ..RULES });
        queue.set_capacity(Some(200), start);
        let (mut served, mut urgent_served) = (0, 0);
        for ms in 0..10_000 {
            let (now, urgent) = (start + Duration::from_millis(ms), ms % 100 == 0);
            let mut count = |urgent: bool| (served, urgent_served) = (served + 1, urgent_served + u32::from(urgent));
            if let Arrival::Serve = queue.arrive(now, priority(if urgent { 2 } else { 24 }), || urgent) {
                count(urgent);
            }
            while let Step::Serve(urgent, waited) = queue.step(now) {
                assert!(waited <= Duration::from_millis(if urgent { 5 } else { 120 }), "{waited:?}");
                count(urgent);
            }
        }
        assert!((2000..=2020).contains(&served), "{served}");
        assert_eq!(urgent_served, 100);
    }
}
