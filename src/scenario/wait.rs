//! Waiting for a lab's state, and the other uses of the control API that playing and restoring share.

use std::time::Duration;

use lab_api::{Client, FlowQuery, Status};
use sbi_common::{admin::NodeState, flow::Hop};
use sbilab_nfs::udm::{SUBSCRIBER_COMMAND, SubscriberChange, SubscriberOutcome};
use serde_json::json;
use tokio::time::{Instant, sleep};

use crate::Error;

/// How long a step waits, unless it says otherwise.
pub(super) const DEFAULT_TIMEOUT: Duration = Duration::from_secs(30);
/// A wait looks often at first, then less often so as not to load the lab that it watches.
pub(super) const FIRST_POLL: Duration = Duration::from_millis(25);
pub(super) const LAST_POLL: Duration = Duration::from_millis(250);

const PAGE: usize = 2_000;
const MAX_PAGES: usize = 100;

/// The status once it meets a condition, or the last one if it has not in [`DEFAULT_TIMEOUT`].
pub(super) async fn wait_for(client: &Client, condition: impl Fn(&Status) -> bool) -> Result<Status, Error> {
    let deadline = Instant::now() + DEFAULT_TIMEOUT;
    let mut pause = FIRST_POLL;
    loop {
        let status = client.status().await?;
        if condition(&status) || Instant::now() >= deadline {
            return Ok(status);
        }
        sleep(pause).await;
        pause = (pause * 2).min(LAST_POLL);
    }
}

pub(super) async fn wait_until_up(client: &Client, names: &[String]) -> Result<(), Error> {
    let late = |status: &Status| names.iter().find(|name| status.node(name).is_none_or(|it| it.state != NodeState::Up));
    match late(&wait_for(client, |status| late(status).is_none()).await?) {
        Some(name) => Err(Error::Failed(format!("{name} did not come up in {DEFAULT_TIMEOUT:?}"))),
        None => Ok(()),
    }
}

/// Runs the `subscriber` command at a UDM of the subscriber's network.
pub(super) async fn change_subscriber(client: &Client, change: &SubscriberChange) -> Result<SubscriberOutcome, Error> {
    let nodes = client.status().await?.nodes;
    let supi = &change.supi;
    let is_home = |plmn: &str| plmn.parse().is_ok_and(|plmn| supi.belongs_to(plmn));
    // A mock is in no set, and has no subscribers.
    let mut udms =
        nodes.iter().filter(|it| it.nf_type == "UDM" && !it.external && it.set.is_some() && it.state == NodeState::Up);
    let udm = udms.find(|udm| is_home(&udm.plmn)).ok_or_else(|| Error::Failed(format!("no UDM of {supi} is up")))?;
    serde_json::from_value(client.command(&udm.name, SUBSCRIBER_COMMAND, &json!(change)).await?).map_err(Error::failed)
}

/// Has the lab collect and check all that its nodes have recorded, and gives the cursor after that.
pub(super) async fn end_of_journal(client: &Client) -> Result<u64, Error> {
    let mut probe = FlowQuery::default();
    probe.fresh = true;
    probe.newest = true;
    probe.limit = Some(0);
    Ok(client.flows(&probe).await?.next)
}

/// The hops after a cursor, which it moves on, and how many more the lab no longer holds.
pub(super) async fn hops_after(client: &Client, cursor: &mut u64) -> Result<(Vec<Hop>, u64), Error> {
    let start = *cursor;
    let mut hops = Vec::new();
    // A lab may record as fast as this reads, so a page that is not full is the last.
    for _ in 0..MAX_PAGES {
        let mut query = FlowQuery::after(*cursor);
        query.limit = Some(PAGE);
        let page = client.flows(&query).await?;
        let is_last = page.hops.len() < PAGE;
        *cursor = page.next;
        hops.extend(page.hops);
        if is_last {
            break;
        }
    }
    let missed = cursor.saturating_sub(start + hops.len() as u64);
    Ok((hops, missed))
}
