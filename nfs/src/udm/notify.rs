//! Changes to a subscription, and the notifications that the UDM sends.

use std::sync::Arc;

use sbi_common::{Cause, Problem, Resource, call::Procedure, event, ids::Supi, message};
use serde_json::{Value, json};

use super::{
    SubscriberChange, SubscriberOutcome, Udm,
    data::{self, DataSet},
    record::{PendingNotification, Record, SdmConsumer, flag},
};
use crate::{peer, subscribers::Subscription, wire};

/// A change that is stored, and who is to hear of it.
struct Changed {
    before: Option<Subscription>,
    after: Option<Subscription>,
    sdm_consumers: Vec<SdmConsumer>,
    notices: Vec<PendingNotification>,
}

impl Udm {
    /// Delivers notifications in the background. One that never gets through stays stored, and is tried
    /// again at the UE's next registration.
    pub(super) fn deliver_all(self: &Arc<Self>, supi: &Supi, notifications: Vec<PendingNotification>) {
        for pending in notifications {
            let udm = Arc::clone(self);
            let supi = supi.clone();
            self.node.spawn_in_call(async move {
                if let Err(problem) = peer::with_retries(|| udm.deliver(&supi, &pending)).await {
                    let uri = pending.callback.uri();
                    event!(warn: udm.node, supi = supi, "could not tell {uri} that it no longer serves {supi}: {problem}");
                }
            });
        }
    }

    async fn deliver(&self, supi: &Supi, pending: &PendingNotification) -> Result<(), Problem> {
        let body = match pending.session {
            Some((id, smf)) => json!({ "deregReason": pending.reason, "pduSessionId": id, "newSmfInstanceId": smf }),
            None => json!({ "deregReason": pending.reason, "accessType": wire::ACCESS }),
        };
        let result = peer::notify(&self.node, &pending.callback, &body).await;
        if !result.as_ref().is_err_and(peer::is_transient) {
            self.node.forget(&pending.callback);
            let settle = |record: &mut Record| {
                record.notices.retain(|owed| owed.id != pending.id);
                Ok(())
            };
            self.edit(supi, settle).await?;
        }
        result.map(drop)
    }

    pub(super) async fn change_subscriber(
        self: Arc<Self>,
        change: SubscriberChange,
    ) -> Result<SubscriberOutcome, Problem> {
        let supi = &change.supi;
        let changed = self.edit(supi, |record| self.apply(&change, record)).await?;
        let notify = async {
            let mut results = Vec::new();
            for pending in &changed.notices {
                results.push(peer::with_retries(|| self.deliver(supi, pending)).await);
            }
            for sdm_consumer in &changed.sdm_consumers {
                if let Some((callback, body)) = sdm_consumer.callback.as_ref().zip(notification(sdm_consumer, &changed))
                {
                    results.push(
                        self.notify_change(supi, &sdm_consumer.subscription.subscription_id, callback, &body).await,
                    );
                }
            }
            results
        };
        let procedure = Procedure::new("subscription change").supi(supi).recorded(true);
        let (trace, results) = self.node.procedure(procedure, notify).await;
        Ok(SubscriberOutcome {
            subscription: changed.after,
            trace: trace.to_string(),
            notified: results.iter().filter(|result| result.is_ok()).count(),
            failures: results.into_iter().filter_map(Result::err).map(|problem| problem.to_string()).collect(),
        })
    }

    fn apply(&self, change: &SubscriberChange, record: &mut Record) -> Result<Changed, Problem> {
        let supi = &change.supi;
        let before = match self.subscription(supi, record) {
            Err(unknown) if change.set.is_empty() => return Err(unknown),
            found => found.ok().cloned(),
        };
        let configured = self.subscribers.get(supi);
        let mut after = if change.reset { configured.cloned() } else { before.clone() };
        if !change.set.is_empty() {
            let mut fields = json!(after.unwrap_or_default());
            json_patch::merge(&mut fields, &change.set.clone().into());
            let mut edited: Subscription = message::from_json(fields.to_string().as_bytes())?;
            if change.set.contains_key("ambr-mbps") {
                edited.set_ambr_mbps(edited.ambr_mbps);
            }
            edited.validate().map_err(|error| Problem::new(Cause::MANDATORY_IE_INCORRECT, error.to_string()))?;
            after = Some(edited);
        }
        record.changed = after.clone().filter(|after| Some(after) != configured);

        let may_stay = record.amf.as_ref().is_none_or(|amf| {
            let is_exempt = amf.registration.guami.plmn_id == self.node.plmn()
                || flag(&amf.registration.rest, "emergencyRegistrationInd");
            after.as_ref().is_some_and(|after| after.enabled && (after.roaming || is_exempt))
        });
        if !may_stay && let Some(amf) = record.set_amf(None) {
            record.queue_deregistration(amf.callback, "SUBSCRIPTION_WITHDRAWN", None);
        }
        // The AMF of a UE that must leave releases its sessions, so the SMFs need not be told.
        let sdm_consumers = if may_stay { record.sdm_subscriptions.clone() } else { Vec::new() };
        Ok(Changed { before, after, sdm_consumers, notices: record.notices.clone() })
    }

    async fn notify_change(&self, supi: &Supi, id: &str, callback: &Resource, body: &Value) -> Result<(), Problem> {
        let reply = match peer::with_retries(|| peer::notify(&self.node, callback, body)).await {
            // The consumer no longer knows of the subscription (6.2.3).
            Err(gone) if gone.is(Cause::RESOURCE_CONTEXT_NOT_FOUND) || gone.is(Cause::SUBSCRIPTION_NOT_FOUND) => {
                let end = |record: &mut Record| {
                    record.sdm_subscriptions.retain(|it| it.subscription.subscription_id != *id);
                    Ok(())
                };
                return self.edit(supi, end).await.and(Err(gone));
            }
            result => result?,
        };
        let mut callback = callback.clone();
        if !self.node.follow(&mut callback, &reply) {
            return Ok(());
        }
        let rebind = |record: &mut Record| {
            for sdm_consumer in record.sdm_subscriptions.iter_mut().filter(|it| it.subscription.subscription_id == *id)
            {
                sdm_consumer.callback = Some(callback.clone());
            }
            Ok(())
        };
        self.edit(supi, rebind).await
    }
}

/// The ModificationNotification for one subscription, if what it monitors has changed.
fn notification(SdmConsumer { subscription, .. }: &SdmConsumer, changed: &Changed) -> Option<Value> {
    let items = Vec::from_iter(subscription.monitored_resource_uris.iter().filter_map(|uri| {
        let set = DataSet::at(uri)?;
        let [before, after] = [&changed.before, &changed.after].map(|it| set.of(it.as_ref()?, &subscription.filter));
        let changes = data::changes(before.as_ref(), after.as_ref());
        (!changes.is_empty()).then(|| json!({ "resourceId": uri, "changes": changes }))
    }));
    (!items.is_empty()).then(|| json!({ "notifyItems": items, "subscriptionId": subscription.subscription_id }))
}
