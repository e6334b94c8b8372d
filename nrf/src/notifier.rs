//! NFStatusNotify: sends what the outbox holds, with a task for each callback URI (TS 29.510 5.2.2.6).

use std::{
    sync::{Arc, atomic::Ordering::Relaxed},
    time::Duration,
};

use http::{HeaderMap, Method, StatusCode};
use sbi_common::{Cause, Node, Problem, event, ids::NfType};

use crate::{
    outbox::{NewQueues, Outbox, PendingNotification},
    repository::Repository,
    subscription::Subscription,
};

/// The waits before the second and third attempts.
const RETRY_DELAYS: [Duration; 2] = [Duration::from_millis(250), Duration::from_secs(1)];

pub(crate) async fn run(node: Node, repository: Arc<Repository>, outbox: Arc<Outbox>, mut new_queues: NewQueues) {
    while let Some(callback) = new_queues.recv().await {
        let notifier = Notifier { node: node.clone(), repository: repository.clone() };
        let outbox = outbox.clone();
        node.spawn(async move {
            while let Some(notification) = outbox.pop(&callback) {
                notifier.deliver(&notification).await;
            }
        });
    }
}

struct Notifier {
    node: Node,
    repository: Arc<Repository>,
}

impl Notifier {
    /// Sends one notification until it arrives, is given up, or its subscription ends.
    async fn deliver(&self, notification: &PendingNotification) {
        let subscription = &notification.subscription;
        let mut delays = RETRY_DELAYS.into_iter();
        while self.repository.subscriptions.read().contains_key(&subscription.id) {
            let Err(problem) = self.send(notification).await else {
                return self.record_delivery(subscription);
            };
            if problem.is(Cause::RESOURCE_CONTEXT_NOT_FOUND) || problem.is(Cause::SUBSCRIPTION_NOT_FOUND) {
                return self.end_unknown(subscription, &problem).await;
            }
            // A refusal would only be repeated; Open5GS refuses every NF_PROFILE_CHANGED.
            let status = problem.status();
            let is_transient = status.is_server_error() || status == StatusCode::TOO_MANY_REQUESTS;
            match delays.next().filter(|_| is_transient) {
                Some(delay) => tokio::time::sleep(delay).await,
                None => return self.record_failure(subscription, &problem, is_transient),
            }
        }
    }

    async fn send(&self, notification: &PendingNotification) -> Result<(), Problem> {
        let PendingNotification { subscription, event, profile } = notification;
        let nf_type = subscription.requester.nf_type.clone().unwrap_or(NfType::NRF);
        let kind = "Nnrf_NFManagement_NFStatusNotify";
        let callback = self.node.callback(&subscription.callback, kind, nf_type, &HeaderMap::new())?;
        let body = subscription.notification(*event, profile);
        let request = self.node.request(Method::POST, &callback, "").no_token().json(&body);
        // Within the PLMN no SCP is used: the notification may be about that very SCP.
        let request = if subscription.requester.inter_plmn { request } else { request.direct() };
        request.send().await?.ok().map(drop)
    }

    fn record_delivery(&self, subscription: &Subscription) {
        subscription.delivery.delivered.fetch_add(1, Relaxed);
        if subscription.delivery.is_unreachable.swap(false, Relaxed) {
            let subscriber = subscription.subscriber_name(&self.node);
            event!(
                self.node,
                subscription = subscription.id,
                callback = subscription.callback,
                "can notify {subscriber} again"
            );
        }
    }

    fn record_failure(&self, subscription: &Subscription, problem: &Problem, is_transient: bool) {
        let is_first = subscription.delivery.failed.fetch_add(1, Relaxed) == 0;
        let is_newly_lost = is_transient && !subscription.delivery.is_unreachable.swap(true, Relaxed);
        if is_first || is_newly_lost {
            let subscriber = subscription.subscriber_name(&self.node);
            event!(
                self.node,
                subscription = subscription.id,
                callback = subscription.callback,
                "could not notify {subscriber}: {problem}"
            );
        }
    }

    /// Ends a subscription that its subscriber no longer knows (TS 29.500 6.2.3). One that has been
    /// renewed since the notification was queued is known after all, and stays.
    async fn end_unknown(&self, subscription: &Subscription, problem: &Problem) {
        subscription.delivery.failed.fetch_add(1, Relaxed);
        // If the store fails, the next notification tries again.
        if let Ok(true) = self.repository.write_subscription(&subscription.id, subscription.version, None).await {
            let subscriber = subscription.subscriber_name(&self.node);
            event!(self.node, subscription = subscription.id, "ended a subscription of {subscriber}: {problem}");
        }
    }
}
