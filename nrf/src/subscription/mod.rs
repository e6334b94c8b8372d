//! A subscription, and what it is to be told of a change (TS 29.510 5.2.2.5, 5.2.2.6).

mod condition;
mod normalize;
#[cfg(test)]
mod tests;

use std::{
    collections::BTreeMap,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64},
    },
    time::Duration,
};

use chrono::{DateTime, SecondsFormat, SubsecRound, TimeDelta, Utc};
use condition::Condition;
pub(crate) use normalize::normalize;
use parking_lot::RwLock;
use sbi_common::{
    Node, Problem,
    ids::{ApiRoot, NfInstanceId, NfType, PlmnId},
};
use serde_json::{Value, json};

use crate::{
    features,
    json::Attr,
    profile::{
        Loads, Profile, Requester, ServiceSelection, Slice, Status, View, has_features, is_among, is_hexadecimal,
        plmn_slices,
    },
};

/// The subscriptions in force, by id.
pub(crate) type Subscriptions = RwLock<BTreeMap<String, Arc<Subscription>>>;

/// A change to the registry.
#[derive(Debug, Clone)]
pub(crate) struct Change {
    /// Its place in the store's order of changes.
    pub(crate) number: i64,
    pub(crate) before: Option<Arc<Profile>>,
    pub(crate) after: Option<Arc<Profile>>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Event {
    Registered,
    Changed,
    /// A change that made the NF one of those subscribed to.
    Added,
    /// A change that made it no longer one.
    Removed,
    Deregistered,
}

impl Event {
    fn name(self) -> &'static str {
        match self {
            Self::Registered => "NF_REGISTERED",
            Self::Changed | Self::Added | Self::Removed => "NF_PROFILE_CHANGED",
            Self::Deregistered => "NF_DEREGISTERED",
        }
    }
}

/// A subscription as it is stored.
#[derive(Debug, Clone, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Record {
    /// The SubscriptionData, whole.
    pub(crate) data: Value,
    /// The authenticated NF that made it.
    pub(crate) owner: Option<NfInstanceId>,
    /// The NRF's apiRoot as the subscriber knows it.
    pub(crate) nrf: String,
    /// The SubscriptionData's `req…` attributes that the NRF found out for itself.
    pub(crate) inferred: Value,
}

/// What outlasts a subscription's renewals.
#[derive(Debug, Default)]
pub(crate) struct DeliveryState {
    /// The number of the change that made the subscription.
    pub(crate) since: i64,
    pub(crate) delivered: AtomicU64,
    pub(crate) failed: AtomicU64,
    /// Whether the latest notification was given up because the subscriber did not answer it.
    pub(crate) is_unreachable: AtomicBool,
}

#[derive(Debug)]
pub(crate) struct Subscription {
    pub(crate) id: String,
    pub(crate) record: Record,
    pub(crate) callback: String,
    pub(crate) callback_root: ApiRoot,
    pub(crate) condition: Condition,
    pub(crate) requester: Requester,
    pub(crate) requester_id: Option<NfInstanceId>,
    pub(crate) expires: DateTime<Utc>,
    events: Vec<String>,
    monitored: Vec<String>,
    unmonitored: Vec<String>,
    service_map: bool,
    pub(crate) version: i64,
    pub(crate) delivery: Arc<DeliveryState>,
}

/// Reads what a SubscriptionData says of its sender.
pub(crate) fn requester_of(data: &Attr) -> Result<Requester, Problem> {
    let mut slices = data.each("reqSnssais", Slice::read)?;
    slices.extend(data.each("reqPerPlmnSnssais", plmn_slices)?.into_iter().flat_map(|(_, slices)| slices));
    Ok(Requester {
        nf_type: data.optional("reqNfType")?,
        plmns: data.list("reqPlmnList")?,
        fqdn: data.optional("reqNfFqdn")?,
        slices,
        inter_plmn: false,
    })
}

/// Settles the `validityTime` of a SubscriptionData, and says whether it is the one asked for.
pub(crate) fn grant_validity(data: &mut Value, now: DateTime<Utc>, longest: Duration) -> Result<bool, Problem> {
    let attr = Attr::root(data);
    let asked: Option<DateTime<Utc>> = attr.object()?.optional("validityTime")?;
    if let Some(attr) = attr.get("validityTime").filter(|_| asked.is_some_and(|asked| asked <= now)) {
        return Err(attr.invalid("this time has passed"));
    }
    let latest = now + TimeDelta::seconds(crate::profile::whole_seconds(longest).into());
    let as_asked = asked.is_some_and(|asked| asked <= latest);
    if !as_asked {
        data["validityTime"] = latest.trunc_subsecs(3).to_rfc3339_opts(SecondsFormat::Millis, true).into();
    }
    Ok(as_asked)
}

impl Subscription {
    /// Checks a record and reads it. `plmn` is the NRF's own.
    pub(crate) fn read(record: Record, plmn: PlmnId) -> Result<Self, Problem> {
        let data = Attr::root(&record.data);
        let uri = data.require("nfStatusNotificationUri")?;
        let (callback_root, path) = ApiRoot::split_authority(uri.text()?).map_err(|error| uri.invalid(error))?;
        let mut requester = requester_of(&data)?;
        let inferred = requester_of(&Attr::root(&record.inferred))?;
        requester.nf_type = requester.nf_type.or(inferred.nf_type);
        requester.fqdn = requester.fqdn.or(inferred.fqdn);
        if requester.slices.is_empty() {
            requester.slices = inferred.slices;
        }
        // The PLMN that the request was seen to come from overrides the one that it claims.
        if !inferred.plmns.is_empty() {
            requester.plmns = inferred.plmns;
        }
        requester.inter_plmn = !requester.plmns.is_empty() && !is_among(plmn, &requester.plmns);

        let attributes =
            |name| data.get("notifCondition").map_or(Ok(Vec::new()), |it| it.object()?.list::<String>(name));
        let monitored = attributes("monitoredAttributes")?;
        let unmonitored = attributes("unmonitoredAttributes")?;
        if let Some(both) = data.get("notifCondition").filter(|_| !monitored.is_empty() && !unmonitored.is_empty()) {
            return Err(both.invalid("monitoredAttributes and unmonitoredAttributes exclude each other"));
        }
        let features = data.optional::<&str>("requesterFeatures")?.unwrap_or_default();
        if let Some(attr) = data.get("requesterFeatures").filter(|_| !is_hexadecimal(features)) {
            return Err(attr.invalid("expected hexadecimal digits"));
        }
        Ok(Self {
            id: data.require("subscriptionId")?.parse()?,
            callback: format!("{callback_root}{path}"),
            callback_root,
            condition: data.get("subscrCond").map(|it| Condition::read(&it)).transpose()?.unwrap_or_default(),
            requester,
            requester_id: record.owner.or(data.optional("reqNfInstanceId")?),
            expires: data.require("validityTime")?.parse()?,
            events: data.list("reqNotifEvents")?,
            monitored,
            unmonitored,
            service_map: has_features(features, features::MANAGEMENT_SERVICE_MAP),
            version: 0,
            delivery: Arc::default(),
            record,
        })
    }

    /// The subscriber's name in the lab, or else its callback's authority.
    pub(crate) fn subscriber_name(&self, node: &Node) -> String {
        let directory = &node.config().directory;
        let entry = directory.at(&self.callback_root).or_else(|| directory.find(&self.requester_id?.to_string()));
        entry.map_or_else(|| self.callback_root.authority().to_string(), |entry| entry.name.to_string())
    }

    /// As the store holds it.
    pub(crate) fn stored(self, version: i64, delivery: Arc<DeliveryState>) -> Self {
        Self { version, delivery, ..self }
    }

    /// Whether this is `older` made again, as by an NF that has restarted, perhaps on another port.
    pub(crate) fn repeats(&self, older: &Self) -> bool {
        let place =
            |it: &Self| (it.callback_root.host().to_owned(), it.callback[it.callback_root.as_str().len()..].to_owned());
        self.requester_id.is_some()
            && (self.requester_id, self.record.owner) == (older.requester_id, older.record.owner)
            && (&self.condition, &self.events) == (&older.condition, &older.events)
            && (&self.monitored, &self.unmonitored) == (&older.monitored, &older.unmonitored)
            && place(self) == place(older)
    }

    /// An SCP selects for consumers of every kind, so no NF may be hidden from it.
    fn sees_everything(&self) -> bool {
        self.requester.nf_type == Some(NfType::SCP) && !self.requester.inter_plmn
    }

    pub(crate) fn may_see(&self, profile: &Profile) -> bool {
        self.sees_everything() || profile.is_open_to(&self.requester).is_ok()
    }

    fn watches(&self, profile: &Profile) -> bool {
        // We do not offer the Canary-Release feature, so such an NF is not there for subscribers.
        profile.status != Status::CanaryRelease
            && self.condition.covers(profile)
            && self.may_see(profile)
            && (!self.requester.inter_plmn || profile.inter_plmn_fqdn.is_some())
    }

    /// What to tell this subscriber of a change, and the profile that goes with it.
    pub(crate) fn event_for<'a>(&self, change: &'a Change) -> Option<(Event, &'a Arc<Profile>)> {
        let side = |profile: &'a Option<Arc<Profile>>| profile.as_ref().map(|it| (it, self.watches(it)));
        let is_canary = |profile: &Profile| profile.status == Status::CanaryRelease;
        let (event, profile) = match (side(&change.before), side(&change.after)) {
            (None, Some((after, true))) => (Event::Registered, after),
            (Some((before, true)), None) => (Event::Deregistered, before),
            (Some((before, true)), Some((after, _))) if is_canary(after) => (Event::Deregistered, before),
            (Some((before, _)), Some((after, true))) if is_canary(before) => (Event::Registered, after),
            (Some((_, false)), Some((after, true))) => (Event::Added, after),
            // An NF that now shuts the subscriber out does not show it what else has changed.
            (Some((before, true)), Some((after, false))) => {
                let may_show = self.may_see(after) && (!self.requester.inter_plmn || after.inter_plmn_fqdn.is_some());
                (Event::Removed, if may_show { after } else { before })
            }
            (Some((before, true)), Some((after, true))) if self.monitors_difference(before, after) => {
                (Event::Changed, after)
            }
            _ => return None,
        };
        (self.events.is_empty() || self.events.iter().any(|name| name == event.name())).then_some((event, profile))
    }

    /// Whether two profiles differ in something that this subscriber is shown and monitors.
    fn monitors_difference(&self, before: &Profile, after: &Profile) -> bool {
        let before = self.shown(before);
        let after = self.shown(after);
        if before == after {
            return false;
        }
        // Load changes with every heartbeat, and is not notified.
        let parsed = |text: &str| {
            let mut document = serde_json::from_str(text).unwrap_or_default();
            Loads::take(&mut document);
            document
        };
        let nests =
            |outer: &str, inner: &str| inner.strip_prefix(outer).is_some_and(|it| it.is_empty() || it.starts_with('/'));
        json_patch::diff(&parsed(&before), &parsed(&after)).iter().map(|it| it.path().as_str()).any(|path| {
            let is_monitored = self.monitored.iter().any(|it| nests(it, path) || nests(path, it));
            (self.monitored.is_empty() || is_monitored) && !self.unmonitored.iter().any(|it| nests(it, path))
        })
    }

    fn shown(&self, profile: &Profile) -> String {
        let services = ServiceSelection::among(profile, |service| {
            service.status != Status::CanaryRelease
                && (self.sees_everything() || profile.admits(&self.requester, Some(service)).is_ok())
        });
        let view =
            View { services, service_map: self.service_map, inter_plmn: self.requester.inter_plmn, ..View::default() };
        let mut out = String::with_capacity(profile.json.len());
        profile.write(&mut out, &view);
        out
    }

    /// The NotificationData (TS 29.510 6.1.6.2.17).
    pub(crate) fn notification(&self, event: Event, profile: &Profile) -> Value {
        let mut data = json!({
            "event": event.name(),
            "nfInstanceUri": format!("{}/nnrf-nfm/v1/nf-instances/{}", self.record.nrf, profile.id),
        });
        if event != Event::Deregistered {
            data["nfProfile"] = serde_json::from_str(&self.shown(profile)).unwrap_or_default();
        }
        match event {
            Event::Added => data["conditionEvent"] = "NF_ADDED".into(),
            Event::Removed => data["conditionEvent"] = "NF_REMOVED".into(),
            _ => {}
        }
        // A subscriber in another PLMN knows the subscription by the id that its own NRF gave it.
        if !self.requester.inter_plmn {
            data["subscriptionContext"] = json!({ "subscriptionId": self.id });
            if let Some(condition) = self.record.data.get("subscrCond") {
                data["subscriptionContext"]["subscrCond"] = condition.clone();
            }
        }
        data
    }
}
