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
use crate::{dnn, guami::Guami, subscribers::Subscription};

const MAX_SDM_SUBSCRIPTIONS: usize = 32;
const MAX_PENDING_NOTIFICATIONS: usize = 20;

#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Record {
    /// The subscription, if it is not the configured one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) changed: Option<Subscription>,
    pub(super) amf: Option<ServingAmf>,
    /// By PDU session id.
    pub(super) smfs: BTreeMap<u8, SmfRegistration>,
    /// By PDU session id, for the SMFs that gave one.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub(super) smf_callbacks: BTreeMap<u8, Resource>,
    pub(super) sdm_subscriptions: Vec<SdmConsumer>,
    /// Stored with the change that calls for them, so that another member can send what a stopped
    /// one did not.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(super) notices: Vec<PendingNotification>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct ServingAmf {
    pub(super) registration: AmfRegistration,
    /// None if the AMF left its URI empty.
    pub(super) callback: Option<Resource>,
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
    pub(super) dereg_callback_uri: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) supported_features: Option<SupportedFeatures>,
    #[serde(flatten)]
    pub(super) rest: Map<String, Value>,
}

impl SmfRegistration {
    /// Whether one SMF, or one set, made both.
    fn has_same_owner(&self, other: &Self) -> bool {
        self.smf_instance_id == other.smf_instance_id
            || (self.smf_set_id.is_some() && self.smf_set_id == other.smf_set_id)
    }

    /// Why the SMF that this one replaces is deregistered (TS 29.503 5.3.2.3.2).
    fn dereg_reason(&self) -> &'static str {
        if self.rest.get("registrationReason").is_some_and(|reason| reason == "SMF_CONTEXT_TRANSFERRED") {
            "SMF_CONTEXT_TRANSFERRED"
        } else if flag(&self.rest, "epdgInd") {
            "DUPLICATE_PDU_SESSION_EPDG"
        } else {
            "DUPLICATE_PDU_SESSION"
        }
    }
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

impl SdmSubscription {
    fn is_for(&self, smf: &SmfRegistration) -> bool {
        let is_for_its_dnn =
            self.filter.dnn.as_ref().zip(smf.dnn.as_ref()).is_none_or(|(one, other)| dnn::same(one, other));
        self.nf_instance_id == smf.smf_instance_id && is_for_its_dnn
    }
}

/// An NF that has subscribed to changes of the UE's data, and where to notify it.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct SdmConsumer {
    pub(super) subscription: SdmSubscription,
    /// None if the NF left its URI empty.
    pub(super) callback: Option<Resource>,
}

/// A DeregistrationNotification that has yet to be delivered.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct PendingNotification {
    pub(super) id: u32,
    pub(super) callback: Resource,
    pub(super) reason: String,
    /// If it is for an SMF: the session, and the SMF that now has it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) session: Option<(u8, NfInstanceId)>,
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
        let has_left = self.amf.is_none();
        let has_no_session = self.smfs.is_empty();
        // An SMF subscribes before it registers. If it never got that far, the UE's leaving ends its subscription.
        let is_unfinished = |it: &SdmSubscription| has_left && has_no_session && it.filter.single_nssai.is_some();
        self.unsubscribe_implicitly(|it| it.nf_instance_id == old.registration.amf_instance_id || is_unfinished(it));
        Some(old)
    }

    /// Stores an SMF's registration, and gives the one that it replaces. That SMF is to be told, unless
    /// it is of the same set (TS 29.503 5.3.2.2.4).
    pub(super) fn register_smf(&mut self, new: SmfRegistration, callback: Option<Resource>) -> Option<SmfRegistration> {
        let session = new.pdu_session_id;
        let old_callback = self.smf_callbacks.remove(&session);
        self.smf_callbacks.extend(callback.map(|callback| (session, callback)));
        let old = self.smfs.insert(session, new.clone())?;
        if !old.has_same_owner(&new) {
            self.unsubscribe_smf(&old);
            self.queue_deregistration(old_callback, new.dereg_reason(), Some((session, new.smf_instance_id)));
        }
        Some(old)
    }

    pub(super) fn deregister_smf(&mut self, session: u8) {
        self.smf_callbacks.remove(&session);
        if let Some(old) = self.smfs.remove(&session) {
            self.unsubscribe_smf(&old);
        }
    }

    /// Its subscriptions for other DNNs stay, since their sessions may be about to register.
    fn unsubscribe_smf(&mut self, old: &SmfRegistration) {
        self.unsubscribe_implicitly(|subscription| subscription.is_for(old));
    }

    pub(super) fn queue_deregistration(
        &mut self,
        callback: Option<Resource>,
        reason: &str,
        session: Option<(u8, NfInstanceId)>,
    ) {
        let Some(callback) = callback else { return };
        if self.notices.len() == MAX_PENDING_NOTIFICATIONS {
            self.notices.remove(0);
        }
        self.notices.push(PendingNotification { id: fastrand::u32(..), callback, reason: reason.to_owned(), session });
    }

    /// Whether the NF behind an SDM subscription is registered for what it monitors.
    pub(super) fn is_registered(&self, subscription: &SdmSubscription) -> bool {
        self.amf.as_ref().is_some_and(|amf| amf.registration.amf_instance_id == subscription.nf_instance_id)
            || self.smfs.values().any(|smf| subscription.is_for(smf))
    }

    /// Ends those of the `affected` subscriptions that were to last only while their NF is registered.
    fn unsubscribe_implicitly(&mut self, affected: impl Fn(&SdmSubscription) -> bool) {
        let mut consumers = std::mem::take(&mut self.sdm_subscriptions);
        consumers.retain(|SdmConsumer { subscription, .. }| {
            !affected(subscription)
                || !flag(&subscription.rest, "implicitUnsubscribe")
                || self.is_registered(subscription)
        });
        self.sdm_subscriptions = consumers;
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
