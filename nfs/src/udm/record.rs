//! All that the UDM keeps for one UE, and the rules for changing it.

use std::collections::BTreeMap;

use chrono::{DateTime, Utc};
use sbi_common::{
    Cause, Problem, Resource,
    features::SupportedFeatures,
    ids::{NfInstanceId, NfSetId, PlmnId, Snssai},
};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::data::Filter;
use crate::{guami::Guami, subscribers::Subscription};

const MAX_SDM_SUBSCRIPTIONS: usize = 32;
const MAX_PENDING_NOTIFICATIONS: usize = 4;

#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Record {
    /// The subscription, if it is not the configured one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) changed: Option<Subscription>,
    pub(super) amf: Option<ServingAmf>,
    /// By PDU session id.
    pub(super) smfs: BTreeMap<u8, SmfRegistration>,
    pub(super) sdm_subscriptions: Vec<SdmConsumer>,
    /// Stored with the change that calls for them, so that another member can send what a stopped
    /// one did not.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(super) notices: Vec<PendingNotification>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct ServingAmf {
    pub(super) registration: AmfRegistration,
    pub(super) callback: Resource,
}

/// Amf3GppAccessRegistration.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct AmfRegistration {
    pub(super) amf_instance_id: NfInstanceId,
    pub(super) dereg_callback_uri: String,
    pub(super) guami: Guami,
    rat_type: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) supported_features: Option<SupportedFeatures>,
    #[serde(flatten)]
    pub(super) rest: Map<String, Value>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct SmfRegistration {
    pub(super) smf_instance_id: NfInstanceId,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) smf_set_id: Option<NfSetId>,
    pub(super) pdu_session_id: u8,
    pub(super) single_nssai: Snssai,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) dnn: Option<String>,
    pub(super) plmn_id: PlmnId,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) supported_features: Option<SupportedFeatures>,
    #[serde(flatten)]
    pub(super) rest: Map<String, Value>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct SdmSubscription {
    pub(super) nf_instance_id: NfInstanceId,
    pub(super) callback_reference: String,
    pub(super) monitored_resource_uris: Vec<String>,
    #[serde(default)]
    pub(super) subscription_id: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) expires: Option<DateTime<Utc>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) supported_features: Option<SupportedFeatures>,
    #[serde(flatten)]
    pub(super) filter: Filter,
    #[serde(flatten)]
    pub(super) rest: Map<String, Value>,
}

/// An NF that has subscribed to changes of the UE's data, and where to notify it.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct SdmConsumer {
    pub(super) subscription: SdmSubscription,
    pub(super) callback: Resource,
}

/// A DeregistrationNotification that has yet to be delivered.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct PendingNotification {
    pub(super) id: u32,
    pub(super) callback: Resource,
    pub(super) reason: String,
}

/// Whether a boolean attribute is present and true.
pub(super) fn flag(attributes: &Map<String, Value>, name: &str) -> bool {
    attributes.get(name) == Some(&Value::Bool(true))
}

impl Record {
    pub(super) fn is_empty(&self) -> bool {
        let is_unknown = self.changed.is_none() && self.amf.is_none() && self.smfs.is_empty();
        is_unknown && self.sdm_subscriptions.is_empty() && self.notices.is_empty()
    }

    pub(super) fn expire(&mut self, now: DateTime<Utc>) {
        self.sdm_subscriptions
            .retain(|sdm_consumer| sdm_consumer.subscription.expires.is_none_or(|expiry| now < expiry));
    }

    /// Replaces or ends the AMF's registration, and gives the old one.
    pub(super) fn set_amf(&mut self, new: Option<ServingAmf>) -> Option<ServingAmf> {
        let old = std::mem::replace(&mut self.amf, new)?;
        self.unsubscribe_implicitly(old.registration.amf_instance_id);
        Some(old)
    }

    /// Replaces or ends an SMF's registration, and says whether there was one.
    pub(super) fn set_smf(&mut self, session: u8, new: Option<SmfRegistration>) -> bool {
        let old = self.smfs.remove(&session);
        self.smfs.extend(new.map(|new| (session, new)));
        old.inspect(|old| self.unsubscribe_implicitly(old.smf_instance_id)).is_some()
    }

    pub(super) fn queue_deregistration(&mut self, amf: ServingAmf, reason: &str) {
        if self.notices.len() == MAX_PENDING_NOTIFICATIONS {
            self.notices.remove(0);
        }
        self.notices.push(PendingNotification {
            id: fastrand::u32(..),
            callback: amf.callback,
            reason: reason.to_owned(),
        });
    }

    /// Whether the NF behind an SDM subscription is registered for what it monitors.
    pub(super) fn is_registered(&self, subscription: &SdmSubscription) -> bool {
        let instance = subscription.nf_instance_id;
        let dnn = &subscription.filter.dnn;
        self.amf.as_ref().is_some_and(|amf| amf.registration.amf_instance_id == instance)
            || self.smfs.values().any(|smf| smf.smf_instance_id == instance && (dnn.is_none() || smf.dnn == *dnn))
    }

    fn unsubscribe_implicitly(&mut self, instance: NfInstanceId) {
        let mut sdm_consumers = std::mem::take(&mut self.sdm_subscriptions);
        sdm_consumers.retain(|SdmConsumer { subscription, .. }| {
            subscription.nf_instance_id != instance
                || !flag(&subscription.rest, "implicitUnsubscribe")
                || self.is_registered(subscription)
        });
        self.sdm_subscriptions = sdm_consumers;
    }

    /// Adds an SDM subscription, in place of any with the same id, or that it is to be unique among.
    pub(super) fn subscribe(&mut self, new: SdmConsumer) -> Result<(), Problem> {
        let unique = flag(&new.subscription.rest, "uniqueSubscription");
        self.sdm_subscriptions.retain(|SdmConsumer { subscription: old, .. }| {
            let is_alike =
                old.nf_instance_id == new.subscription.nf_instance_id && old.filter == new.subscription.filter;
            old.subscription_id != new.subscription.subscription_id && !(unique && is_alike)
        });
        if self.sdm_subscriptions.len() >= MAX_SDM_SUBSCRIPTIONS {
            let detail = format!("the UE already has {MAX_SDM_SUBSCRIPTIONS} SDM subscriptions");
            return Err(Problem::new(Cause::INSUFFICIENT_RESOURCES, detail));
        }
        self.sdm_subscriptions.push(new);
        Ok(())
    }
}
