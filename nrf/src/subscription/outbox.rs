//! NFStatusNotify: a queue for each callback URI, so that each subscriber is told in order and
//! none waits for another (TS 29.510 5.2.2.6).

use std::{
    collections::{HashMap, VecDeque, hash_map::Entry},
    sync::{Arc, atomic::Ordering},
    time::Duration,
};

use chrono::Utc;
use http::{HeaderMap, Method};
use parking_lot::Mutex;
use sbi_common::{Cause, Problem, ids::NfType};

use super::rules::{Change, Event, Subscription};
use crate::{profile::Profile, state::Nrf};

/// How many notifications may wait for one callback URI. Beyond that the oldest is given up.
const BACKLOG: usize = 4096;

/// The waits before the second and third attempts.
const RETRIES: [Duration; 2] = [Duration::from_millis(250), Duration::from_secs(1)];

/// A callback URI is here for as long as a task is delivering to it.
#[derive(Default)]
pub(crate) struct Outbox(Mutex<HashMap<String, VecDeque<Letter>>>);

struct Letter {
    subscription: Arc<Subscription>,
    event: Event,
    profile: Arc<Profile>,
}

impl Nrf {
    /// Queues a change for everyone who is to hear of it.
    pub(crate) fn notify(self: &Arc<Self>, change: &Change) {
        let now = Utc::now();
        for subscription in self.subscriptions.read().values() {
            let is_in_force = subscription.tally.since < change.number && now < subscription.expires;
            let Some((event, profile)) = is_in_force.then(|| subscription.event_for(change)).flatten() else {
                continue;
            };
            let letter = Letter { subscription: subscription.clone(), event, profile: profile.clone() };
            match self.outbox.0.lock().entry(subscription.callback.clone()) {
                Entry::Occupied(mut queue) => {
                    let queue = queue.get_mut();
                    if let Some(oldest) = (queue.len() >= BACKLOG).then(|| queue.pop_front()).flatten() {
                        oldest.subscription.tally.failed.fetch_add(1, Ordering::Relaxed);
                    }
                    queue.push_back(letter);
                }
                Entry::Vacant(place) => {
                    place.insert([letter].into());
                    self.node.spawn(self.clone().deliver_all(subscription.callback.clone()));
                }
            }
        }
    }

    async fn deliver_all(self: Arc<Self>, callback: String) {
        while let Some(letter) = self.outbox.next(&callback) {
            let Letter { subscription, .. } = &letter;
            let mut waits = RETRIES.into_iter();
            while self.subscriptions.read().contains_key(&subscription.id) {
                let Err(problem) = self.deliver(&letter).await else {
                    subscription.tally.delivered.fetch_add(1, Ordering::Relaxed);
                    break;
                };
                if problem.is(Cause::RESOURCE_CONTEXT_NOT_FOUND) || problem.is(Cause::SUBSCRIPTION_NOT_FOUND) {
                    self.end_disowned(subscription, &problem).await;
                    break;
                }
                // A refusal would only be repeated; Open5GS refuses every NF_PROFILE_CHANGED.
                let may_pass = problem.status().is_server_error() || problem.status() == 429;
                if let Some(wait) = waits.next().filter(|_| may_pass) {
                    tokio::time::sleep(wait).await;
                    continue;
                }
                if subscription.tally.failed.fetch_add(1, Ordering::Relaxed) == 0 {
                    self.node.event(format!("could not notify {}: {problem}", self.subscriber_of(subscription)));
                }
                break;
            }
        }
    }

    /// Ends a subscription that its subscriber no longer knows (TS 29.500 6.2.3). One that has been
    /// renewed since the notification was queued is known after all, and stays.
    async fn end_disowned(self: &Arc<Self>, subscription: &Subscription, problem: &Problem) {
        subscription.tally.failed.fetch_add(1, Ordering::Relaxed);
        // If the store fails, the next notification tries again.
        if let Ok(true) = self.write_subscription(&subscription.id, subscription.version, None).await {
            self.node.event(format!("ended a subscription of {}: {problem}", self.subscriber_of(subscription)));
        }
    }

    async fn deliver(&self, Letter { subscription, event, profile }: &Letter) -> Result<(), Problem> {
        let nf_type = subscription.requester.nf_type.clone().unwrap_or(NfType::NRF);
        let callback = self.node.callback(
            &subscription.callback,
            "Nnrf_NFManagement_NFStatusNotify",
            nf_type,
            &HeaderMap::new(),
        )?;
        let request =
            self.node.request(Method::POST, &callback, "").no_token().json(&subscription.notification(*event, profile));
        let request = if subscription.requester.abroad { request } else { request.direct() };
        request.send().await?.ok().map(drop)
    }

    /// A subscriber's name in the lab, or else its callback's authority.
    pub(crate) fn subscriber_of(&self, subscription: &Subscription) -> String {
        let directory = &self.node.config().directory;
        let entry = directory
            .at(&subscription.callback_root)
            .or_else(|| directory.find(&subscription.requester_id?.to_string()));
        entry.map_or_else(|| subscription.callback_root.authority().to_string(), |entry| entry.name.to_string())
    }
}

impl Outbox {
    fn next(&self, callback: &str) -> Option<Letter> {
        let mut queues = self.0.lock();
        let letter = queues.get_mut(callback)?.pop_front();
        if letter.is_none() {
            queues.remove(callback);
        }
        letter
    }
}
