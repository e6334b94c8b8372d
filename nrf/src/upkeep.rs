//! The NRF's background work: following the store, and acting on silence and expiry.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use chrono::Utc;
use futures_util::future::join_all;
use sbi_common::{Node, event, store::StoreError};
use tokio::time::sleep;

use crate::{
    heartbeat::{Action, HeartbeatPolicy},
    names::nf_name,
    profile::Status,
    registry::{Entry, Source},
    repository::Repository,
    subscription::Subscription,
};

/// How often a replica reads the log. An NRF on its own reads it only for writes that it lost track of.
const FOLLOW_SHARED: Duration = Duration::from_millis(100);
const FOLLOW_ALONE: Duration = Duration::from_secs(1);

const SWEEP_INTERVAL: Duration = Duration::from_millis(200);

/// A sweep this late means that the NRF itself was not running.
const PAUSE: Duration = Duration::from_secs(2);

/// The most records that one sweep changes, of each kind.
const BATCH: usize = 256;

pub(crate) async fn follow_log(repository: Arc<Repository>) {
    let Some(replica) = &repository.replica else {
        loop {
            sleep(FOLLOW_ALONE).await;
            // A failure is reported where it happens, and the next round tries again.
            let _ = repository.catch_up().await;
        }
    };
    let mut was_cut_off = false;
    loop {
        let round = async {
            replica.share_heartbeats(&repository.registry).await?;
            let applied = repository.catch_up().await?;
            if was_cut_off {
                // The other replicas could not pass on the heartbeats that they got.
                repository.registry.write().reset_heartbeat_timers(Instant::now());
                replica.restart_takeover_timer();
            }
            replica.maintain_lease(applied).await
        };
        was_cut_off = round.await.is_err();
        if was_cut_off {
            replica.step_down();
            // Finds out whether reads fail too, so that requests need not wait to.
            let _ = repository.catch_up().await;
        }
        sleep(FOLLOW_SHARED).await;
    }
}

/// Suspends and removes NFs that have fallen silent, and removes subscriptions that have expired.
pub(crate) async fn expire(node: Node, repository: Arc<Repository>, heartbeats: HeartbeatPolicy) {
    let mut was_failing = false;
    loop {
        let slept_at = Instant::now();
        sleep(SWEEP_INTERVAL).await;
        let now = Instant::now();
        if now - slept_at > PAUSE {
            repository.registry.write().reset_heartbeat_timers(now);
        }
        if repository.replica.as_ref().is_some_and(|replica| !replica.leads()) {
            continue;
        }
        let due = |entry: &Entry| heartbeats.action_due(entry, now).map(|action| (entry.clone(), action));
        let silent: Vec<_> = repository.registry.read().iter().filter_map(due).take(BATCH).collect();
        let wall_clock = Utc::now();
        let has_expired = |subscription: &&Arc<Subscription>| subscription.expires <= wall_clock;
        let expired: Vec<_> =
            repository.subscriptions.read().values().filter(has_expired).take(BATCH).cloned().collect();

        // Writes that are made together share a commit.
        let profiles =
            join_all(silent.iter().map(|(entry, action)| time_out(&node, &repository, entry, *action))).await;
        let subscriptions = join_all(expired.iter().map(|it| remove_expired(&node, &repository, it))).await;
        let failure = profiles.into_iter().chain(subscriptions).find_map(Result::err);
        if let Some(error) = failure.as_ref().filter(|_| !was_failing) {
            event!(node, due = silent.len() + expired.len(), "cannot suspend or remove anything: {error}");
        }
        was_failing = failure.is_some();
    }
}

async fn time_out(node: &Node, repository: &Repository, entry: &Entry, action: Action) -> Result<(), StoreError> {
    let Source::Store(version) = entry.source else { return Ok(()) };
    let profile = &entry.profile;
    let json = (action == Action::Suspend).then(|| {
        let mut document = profile.document();
        document["nfStatus"] = Status::Suspended.to_string().into();
        document.to_string()
    });
    // If the NF has changed its profile meanwhile, it is alive and the write does nothing.
    if repository.write_profile(profile.id, version, json.as_deref()).await? {
        let verb = if action == Action::Suspend { "suspended" } else { "removed" };
        let name = nf_name(node, profile);
        let silence = entry.last_heartbeat.elapsed().as_secs_f32();
        event!(
            node,
            nf_type = profile.nf_type,
            instance = profile.id,
            "{verb} {name}: no heartbeat for {silence:.1} s"
        );
    }
    Ok(())
}

async fn remove_expired(node: &Node, repository: &Repository, subscription: &Subscription) -> Result<(), StoreError> {
    if repository.write_subscription(&subscription.id, subscription.version, None).await? {
        let subscriber = subscription.subscriber_name(node);
        event!(node, subscription = subscription.id, "ended a subscription of {subscriber}: it has expired");
    }
    Ok(())
}
