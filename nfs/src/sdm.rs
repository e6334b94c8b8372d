//! An AMF's or an SMF's subscriptions to changes of a UE's data, and their renewal (TS 29.503 5.2.2.3, 5.2.2.7).

use std::time::Duration;

use chrono::{DateTime, SubsecRound, TimeDelta, Utc};
use http::{Method, StatusCode, header::LOCATION};
use sbi_common::{
    Node, Problem, Resource,
    call::Procedure,
    event,
    ids::{PlmnId, Priority, Supi},
    store::{Database, Sql},
};
use serde::Deserialize;
use serde_json::{Value, json};
use tokio::sync::Notify;

use crate::peer;

/// The migration that [`Renewals`] needs.
pub(crate) const MIGRATION: &str = include_str!("../migrations/renewals.sql");

/// How much longer a renewal asks for.
const LIFETIME: TimeDelta = TimeDelta::days(1);
/// How often a member looks for renewals that another has scheduled, and left when it stopped.
const SCAN_INTERVAL: Duration = Duration::from_secs(60);
/// How long after a renewal has begun it is due again, in case it fails or its member stops.
const RETRY_MS: i64 = 15_000;
/// However short a UDM makes a subscription, it is not renewed more often than this.
const MIN_INTERVAL_MS: i64 = 500;

pub(crate) type Expiry = Option<DateTime<Utc>>;

/// The SdmSubscription that the UDM confirms.
#[derive(Default, Deserialize)]
#[serde(rename_all = "camelCase")]
struct Confirmed {
    subscription_id: Option<String>,
    expires: Expiry,
}

impl Confirmed {
    /// Whatever else the UDM echoes, and however it does, the subscription stands.
    fn of(reply: &sbi_common::client::Reply) -> Self {
        reply.json().unwrap_or_default()
    }
}

pub(crate) async fn subscribe(
    node: &Node,
    supi: &Supi,
    home: PlmnId,
    body: &Value,
    priority: Priority,
) -> Result<(Resource, Expiry), Problem> {
    let udm = peer::udm("nudm-sdm", supi, home);
    let request = node.request(Method::POST, &udm, format!("/nudm-sdm/v2/{supi}/sdm-subscriptions")).json(body);
    let reply = peer::accepted(request.with_callback_binding().priority(priority).send().await)?;
    let confirmed = Confirmed::of(&reply);
    let mut resource = reply.resource()?;
    if let Some(id) = confirmed.subscription_id.filter(|_| !reply.headers().contains_key(LOCATION)) {
        peer::tolerate(node, "UDM", &reply, "an SDM subscription has no Location", "TS 29.503 5.2.2.3.2")?;
        resource = Resource::new(format!("{}/{id}", resource.uri()), &udm)?;
    }
    if confirmed.expires.is_some_and(|expiry| expiry <= Utc::now()) {
        peer::tolerate(node, "UDM", &reply, "a new SDM subscription has already expired", "TS 29.503 6.1.6.2.3")?;
        return Ok((resource, None));
    }
    Ok((resource, confirmed.expires))
}

/// Asks for a later expiry, and gives the one that the UDM confirms. If the UDM will not, or no longer
/// has the subscription, there is none, and the caller must subscribe again.
pub(crate) async fn extend(node: &Node, subscription: &Resource) -> Result<Expiry, Problem> {
    let proposed = Utc::now().trunc_subsecs(0) + LIFETIME;
    let body = json!({ "expires": proposed }).to_string();
    let request = node.request(Method::PATCH, subscription, "").body("application/merge-patch+json", body);
    match peer::accepted(request.send().await) {
        Ok(reply) => Ok(Some(Confirmed::of(&reply).expires.unwrap_or(proposed)).filter(|expiry| *expiry > Utc::now())),
        Err(problem) if peer::is_transient(&problem) && problem.status() != StatusCode::NOT_IMPLEMENTED => Err(problem),
        Err(_refused) => Ok(None),
    }
}

/// When each subscription that expires is to be renewed. The set shares the schedule.
pub(crate) struct Renewals {
    database: Database,
    rescheduled: Notify,
}

/// Halfway to the expiry, in milliseconds since 1970.
fn due(expiry: DateTime<Utc>) -> i64 {
    let now = Utc::now().timestamp_millis();
    now + ((expiry.timestamp_millis() - now) / 2).max(MIN_INTERVAL_MS)
}

impl Renewals {
    pub(crate) fn new(database: &Database) -> Self {
        Self { database: database.clone(), rescheduled: Notify::new() }
    }

    /// The statement that schedules a context's renewal. Call [`scheduled`](Self::scheduled) once it has run.
    pub(crate) fn schedule(key: &str, expiry: DateTime<Utc>) -> Sql {
        let upsert = "INSERT INTO renewals (id, due) VALUES ($1, $2) ON CONFLICT (id) DO UPDATE SET due = excluded.due";
        Sql::new(upsert).bind(key).bind(due(expiry))
    }

    pub(crate) fn cancel(key: &str) -> Sql {
        Sql::new("DELETE FROM renewals WHERE id = $1").bind(key)
    }

    /// Wakes [`run`](Self::run) if the next scan would be too late for this expiry.
    pub(crate) fn scheduled(&self, expiry: DateTime<Utc>) {
        if expiry < Utc::now() + 2 * SCAN_INTERVAL {
            self.rescheduled.notify_one();
        }
    }

    /// Calls `renew` with each key that falls due. It gives the next expiry, or none if the context has ended.
    pub(crate) async fn run<F: Future<Output = Result<Expiry, Problem>>>(
        &self,
        node: &Node,
        renew: impl Fn(String) -> F,
    ) {
        loop {
            // The store reports its own failures, and the next scan tries again.
            let pause = self.renew_next(node, &renew).await.unwrap_or(SCAN_INTERVAL);
            let _ = tokio::time::timeout(pause.min(SCAN_INTERVAL), self.rescheduled.notified()).await;
        }
    }

    /// Renews the subscription that is due first, if its time has come, and says how long to wait.
    async fn renew_next<F: Future<Output = Result<Expiry, Problem>>>(
        &self,
        node: &Node,
        renew: &impl Fn(String) -> F,
    ) -> Result<Duration, Problem> {
        let first = Sql::new("SELECT id, due FROM renewals ORDER BY due LIMIT 1");
        let Some(row) = self.database.read_one(first).await? else { return Ok(SCAN_INTERVAL) };
        let key = row.text(0)?;
        let was_due = row.int(1)?;
        let now = Utc::now().timestamp_millis();
        if was_due > now {
            return Ok(Duration::from_millis(was_due.abs_diff(now)));
        }
        // Each write names the time that it expects, so only one member takes a renewal, and none
        // overwrites the schedule of a newer context with the same key.
        let postpone = |from: i64, to: i64| {
            Sql::new("UPDATE renewals SET due = $1 WHERE id = $2 AND due = $3").bind(to).bind(key).bind(from)
        };
        let claim = now + RETRY_MS;
        if self.database.write(postpone(was_due, claim)).await?.changed == 0 {
            return Ok(Duration::ZERO);
        }
        let (_, renewed) = node.procedure(Procedure::new("SDM renewal"), renew(key.to_owned())).await;
        let next = match renewed {
            Ok(Some(expiry)) => postpone(claim, due(expiry)),
            Err(problem) if peer::is_transient(&problem) => {
                event!(warn: node, context = key, "could not renew the SDM subscription of {key}: {problem}");
                return Ok(Duration::ZERO);
            }
            ended => {
                if let Err(problem) = ended {
                    event!(warn: node, context = key, "will hear of no more changes for {key}: {problem}");
                }
                Sql::new("DELETE FROM renewals WHERE id = $1 AND due = $2").bind(key).bind(claim)
            }
        };
        self.database.write(next).await?;
        Ok(Duration::ZERO)
    }
}
