use sbi_common::{ids::Supi, store::Location};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::{
    aka::HomeKey,
    subscribers::{SubscriberRange, Subscription},
};

/// The admin command that takes a [`SubscriberChange`] and gives a [`SubscriberOutcome`].
pub const SUBSCRIBER_COMMAND: &str = "subscriber";

/// A UDM's settings.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct UdmConfig {
    /// The store that its set shares.
    pub store: Location,
    /// Its subscribers, before any [`SubscriberChange`].
    pub subscribers: Vec<SubscriberRange>,
    /// The first and last IMSI of each range that it registers with the NRF. If empty, it stands for
    /// its whole network, so that an unknown subscriber reaches it and is refused by it.
    pub supi_ranges: Vec<(Supi, Supi)>,
    /// If given, it serves Nudm_UEAuthentication, and opens SUCIs with these keys.
    pub suci_keys: Option<Vec<HomeKey>>,
}

impl UdmConfig {
    /// A UDM for its whole network.
    pub fn new(store: Location, subscribers: Vec<SubscriberRange>) -> Self {
        Self { store, subscribers, supi_ranges: Vec::new(), suci_keys: None }
    }
}

/// Shows, changes or adds one subscriber. A change is stored, and notified to the NFs that asked.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct SubscriberChange {
    /// The subscriber.
    pub supi: Supi,
    /// Whether to undo all earlier changes first.
    #[serde(default)]
    pub reset: bool,
    /// The fields of its [`Subscription`] to replace, such as `{"roaming": false}`.
    #[serde(default)]
    pub set: Map<String, Value>,
}

impl SubscriberChange {
    /// Changes nothing, and so only shows the subscription.
    pub fn new(supi: Supi) -> Self {
        Self { supi, reset: false, set: Map::new() }
    }

    /// Replaces one field.
    #[must_use]
    pub fn set(mut self, field: &str, value: impl Into<Value>) -> Self {
        self.set.insert(field.to_owned(), value.into());
        self
    }
}

/// What came of a [`SubscriberChange`].
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct SubscriberOutcome {
    /// The subscription now; none if a reset removed a subscriber that had been added.
    pub subscription: Option<Subscription>,
    /// The trace of the notifications.
    pub trace: String,
    /// How many notifications were accepted.
    pub notified: usize,
    /// Why each of the others failed.
    pub failures: Vec<String>,
}
