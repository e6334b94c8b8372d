//! The NRF's background work: following the store, and acting on silence and expiry.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use chrono::Utc;
use futures_util::future::join_all;
use sbi_common::store::StoreError;
use tokio::time::sleep;

use crate::{
    profile::Status,
    registry::{Entry, Penalty, Source},
    state::Nrf,
};

/// How often a replica reads the log. An NRF on its own reads it only for writes that it lost track of.
const FOLLOW_SHARED: Duration = Duration::from_millis(100);
const FOLLOW_ALONE: Duration = Duration::from_secs(1);

const SWEEP: Duration = Duration::from_millis(200);

/// A sweep this late means that the NRF itself was not running.
const PAUSE: Duration = Duration::from_secs(2);

/// The most records that one sweep changes, of each kind.
const BATCH: usize = 256;

pub(crate) async fn follow(nrf: Arc<Nrf>) {
    let Some(replica) = &nrf.replica else {
        loop {
            sleep(FOLLOW_ALONE).await;
            // A failure is reported where it happens, and the next round tries again.
            let _ = nrf.catch_up().await;
        }
    };
    let mut was_cut_off = false;
    loop {
        let round = async {
            replica.share_beats(&nrf).await?;
            let applied = nrf.catch_up().await?;
            if was_cut_off {
                // The other replicas could not pass on the heartbeats that they got.
                nrf.registry.write().forgive(Instant::now());
                replica.restart_watch();
            }
            replica.contend(&nrf, applied).await
        };
        was_cut_off = round.await.is_err();
        if was_cut_off {
            replica.stand_down();
            // Finds out whether reads fail too, so that requests need not wait to.
            let _ = nrf.catch_up().await;
        }
        sleep(FOLLOW_SHARED).await;
    }
}

pub(crate) async fn expire(nrf: Arc<Nrf>) {
    let mut has_complained = false;
    loop {
        let slept_at = Instant::now();
        sleep(SWEEP).await;
        let now = Instant::now();
        if now - slept_at > PAUSE {
            nrf.registry.write().forgive(now);
        }
        if nrf.replica.as_ref().is_some_and(|replica| !replica.leads()) {
            continue;
        }
        let due = |entry: &Entry| nrf.patience.penalty(entry, now).map(|penalty| (entry.clone(), penalty));
        let silent: Vec<_> = nrf.registry.read().iter().filter_map(due).take(BATCH).collect();
        let today = Utc::now();
        let expired: Vec<_> =
            nrf.subscriptions.read().values().filter(|it| it.expires <= today).take(BATCH).cloned().collect();

        let penalties = join_all(silent.iter().map(|(entry, penalty)| impose(&nrf, entry, *penalty))).await;
        let removals = join_all(expired.iter().map(|it| nrf.write_subscription(&it.id, it.version, None))).await;
        let failure = penalties.into_iter().chain(removals).find_map(Result::err);
        if let Some(error) = failure.as_ref().filter(|_| !has_complained) {
            nrf.node.event(format!("cannot suspend or remove anything: {error}"));
        }
        has_complained = failure.is_some();
    }
}

async fn impose(nrf: &Arc<Nrf>, entry: &Entry, penalty: Penalty) -> Result<bool, StoreError> {
    let Entry { profile, source: Source::Store(version), heard } = entry else { return Ok(false) };
    let (verb, json) = match penalty {
        Penalty::Suspension => {
            let mut document = profile.document();
            document["nfStatus"] = Status::Suspended.to_string().into();
            ("suspended", Some(document.to_string()))
        }
        Penalty::Removal => ("removed", None),
    };
    let written = nrf.write_profile(profile.id, *version, json.as_deref()).await?;
    if written {
        nrf.node.event(format!(
            "{verb} {}: no heartbeat for {:.1} s",
            nrf.name_of(profile),
            heard.elapsed().as_secs_f32()
        ));
    }
    Ok(written)
}
