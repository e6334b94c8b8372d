//! `sbilab_nfs::subscribers`

use sbi_common::ids::{PlmnId, Snssai, Supi};
use sbilab_nfs::{
    InvalidSetting,
    subscribers::{DEFAULT_COUNT, DataNetwork, SubscriberRange, Subscribers, Subscription, supi},
};
use schemars::JsonSchema;
use serde::{Serialize, de::DeserializeOwned};
use std::{fmt::Debug, sync::Arc};

use crate::release::pins::Threadsafe;

implements! {
    DataNetwork: [Debug + Clone + PartialEq + Eq + Serialize + DeserializeOwned + JsonSchema + Threadsafe];
}
fields! { DataNetwork { name: String, home_routed: bool } }
functions! {
    DataNetwork::local_breakout(name: impl Into<String>) -> DataNetwork;
    DataNetwork::home_routed(name: impl Into<String>) -> DataNetwork;
}

implements! { SubscriberRange: [Debug + Clone + PartialEq + Eq + Serialize + DeserializeOwned + Threadsafe]; }
fields! { SubscriberRange { first: Supi, count: u64, subscription: Subscription } }
functions! {
    SubscriberRange::new(first: Supi, count: u64, subscription: Subscription) -> SubscriberRange;
    SubscriberRange::defaults(plmn: PlmnId, count: u64) -> Vec<SubscriberRange>;
}

implements! { Subscribers: [Debug + Clone + Default + Threadsafe]; }
functions! {
    Subscribers::new(ranges: &[SubscriberRange]) -> Result<Subscribers, InvalidSetting>;
    Subscribers::get['s](this: &'s Subscribers, supi: &Supi) -> Option<&'s Subscription>;
    Subscribers::count(this: &Subscribers) -> u64;
    Subscribers::into_rows(this: Subscribers) -> impl Iterator<Item = (Supi, Arc<Subscription>)> + Send;
}

implements! {
    Subscription: [Debug + Clone + PartialEq + Eq + Serialize + DeserializeOwned + JsonSchema + Default + Threadsafe];
}
fields! {
    Subscription { enabled: bool, roaming: bool, mps: bool, slices: Vec<Snssai>, dnns: Vec<DataNetwork>,
        ambr_mbps: u16 }
}
functions! { Subscription::validate(this: &Subscription) -> Result<(), InvalidSetting>; }

constants! { u64 = DEFAULT_COUNT; }
functions! { supi(plmn: PlmnId, number: u64) -> Option<Supi>; }
