//! `sbilab_nfs::udm`

use sbi_common::{Node, StartError, ids::Supi, store::Location};
use sbilab_nfs::{
    subscribers::{SubscriberRange, Subscription},
    udm::{SUBSCRIBER_COMMAND, SubscriberChange, SubscriberOutcome, UdmConfig, start},
};
use serde::{Serialize, de::DeserializeOwned};
use serde_json::{Map, Value};
use std::fmt::Debug;

use crate::release::pins::Threadsafe;

implements! { SubscriberChange: [Debug + Clone + Serialize + DeserializeOwned + Threadsafe]; }
fields! { SubscriberChange { supi: Supi, reset: bool, set: Map<String, Value> } }
functions! {
    SubscriberChange::new(supi: Supi) -> SubscriberChange;
    SubscriberChange::set(this: SubscriberChange, field: &str, value: impl Into<Value>) -> SubscriberChange;
}

implements! { SubscriberOutcome: [Debug + Clone + Default + Serialize + DeserializeOwned + Threadsafe]; }
fields! {
    SubscriberOutcome { subscription: Option<Subscription>, trace: String, notified: usize, failures: Vec<String> }
}

implements! { UdmConfig: [Debug + Clone + Threadsafe]; }
fields! { UdmConfig { store: Location, subscribers: Vec<SubscriberRange>, supi_ranges: Vec<(Supi, Supi)> } }
functions! { UdmConfig::new(store: Location, subscribers: Vec<SubscriberRange>) -> UdmConfig; }

constants! { &str = SUBSCRIBER_COMMAND; }
functions! { start(node: Node, config: UdmConfig) -> impl Future<Output = Result<(), StartError>> + Send; }
