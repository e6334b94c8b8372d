//! The notifications that wait to be sent: a queue for each callback URI, so that each subscriber
//! is told in order and none waits for another (TS 29.510 5.2.2.6).

use std::{
    collections::{HashMap, VecDeque, hash_map::Entry},
    sync::{Arc, atomic::Ordering},
};

use chrono::Utc;
use parking_lot::Mutex;
use tokio::sync::mpsc;

use crate::{
    profile::Profile,
    subscription::{Change, Event, Subscription, Subscriptions},
};

/// How many notifications may wait for one callback URI. Beyond that the oldest is given up.
const BACKLOG: usize = 4096;

/// The callback URIs whose queues nobody is sending from yet. There is at most one for each queue.
pub(crate) type NewQueues = mpsc::UnboundedReceiver<String>;

pub(crate) struct Outbox {
    subscriptions: Arc<Subscriptions>,
    /// A callback URI is here until its sender has found its queue empty.
    queues: Mutex<HashMap<String, VecDeque<PendingNotification>>>,
    new_queues: mpsc::UnboundedSender<String>,
}

pub(crate) struct PendingNotification {
    pub(crate) subscription: Arc<Subscription>,
    pub(crate) event: Event,
    pub(crate) profile: Arc<Profile>,
}

impl Outbox {
    pub(crate) fn new(subscriptions: Arc<Subscriptions>) -> (Arc<Self>, NewQueues) {
        let (sender, receiver) = mpsc::unbounded_channel();
        (Arc::new(Self { subscriptions, queues: Mutex::default(), new_queues: sender }), receiver)
    }

    /// Queues a change for everyone who is to hear of it.
    pub(crate) fn publish(&self, change: &Change) {
        let now = Utc::now();
        for subscription in self.subscriptions.read().values() {
            // A replica that takes over publishes old changes, which later subscriptions must not hear of.
            let is_in_force = subscription.delivery.since < change.number && now < subscription.expires;
            if is_in_force && let Some((event, profile)) = subscription.event_for(change) {
                self.push(PendingNotification { subscription: subscription.clone(), event, profile: profile.clone() });
            }
        }
    }

    fn push(&self, notification: PendingNotification) {
        match self.queues.lock().entry(notification.subscription.callback.clone()) {
            Entry::Occupied(mut queue) => {
                let queue = queue.get_mut();
                if queue.len() >= BACKLOG
                    && let Some(oldest) = queue.pop_front()
                {
                    oldest.subscription.delivery.failed.fetch_add(1, Ordering::Relaxed);
                }
                queue.push_back(notification);
            }
            Entry::Vacant(place) => {
                // The receiver is gone only once the node has stopped.
                let _ = self.new_queues.send(place.key().clone());
                place.insert([notification].into());
            }
        }
    }

    /// The next notification for a callback URI. After `None`, the caller must not ask again.
    pub(crate) fn pop(&self, callback: &str) -> Option<PendingNotification> {
        let mut queues = self.queues.lock();
        let notification = queues.get_mut(callback)?.pop_front();
        if notification.is_none() {
            queues.remove(callback);
        }
        notification
    }
}
