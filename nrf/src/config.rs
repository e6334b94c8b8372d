use std::time::Duration;

use sbi_common::{
    ids::{ApiRoot, NfType, PlmnId},
    security::TokenSigner,
    store::Location,
};
use serde_json::Value;

/// What an NRF needs besides its node's configuration.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct NrfConfig {
    /// Where profiles and subscriptions are kept.
    pub store: Location,
    /// Whether other NRFs serve the same store. They then share heartbeats and elect the one that
    /// notifies and suspends. Give them all the same `signer`.
    pub replicated: bool,
    /// The period that NFs are told to beat at, rounded up to whole seconds; `None` expects no heartbeats.
    pub heartbeat: Option<Duration>,
    /// NF types whose silence is never held against them.
    pub heartbeat_exempt: Vec<NfType>,
    /// The periods of silence after which a suspended NF is removed.
    pub remove_after_periods: u32,
    /// NFProfiles that are always registered. `nfStatus` may be left out, and so may `nfInstanceId` given an `fqdn`.
    pub profiles: Vec<Value>,
    /// The key that signs access tokens; without one, none are issued.
    pub signer: Option<TokenSigner>,
    /// How long an access token is good for.
    pub token_lifetime: Duration,
    /// How long a discovery result may be cached.
    pub discovery_validity: Duration,
    /// The longest validity that a subscription is granted at a time.
    pub subscription_validity: Duration,
    /// Other PLMNs' NRFs that are not at `nrf.` and their home network domain. Several for one
    /// PLMN are replicas, and are tried in order.
    pub partners: Vec<(PlmnId, ApiRoot)>,
    /// Under mutual TLS, lets an SCP change a profile for an NF that sent no client credentials assertion.
    pub trust_scps: bool,
    /// The most profiles that may be registered.
    pub max_profiles: usize,
    /// The most subscriptions that may exist.
    pub max_subscriptions: usize,
}

impl NrfConfig {
    /// The defaults, with heartbeats every ten seconds.
    pub fn new(store: Location) -> Self {
        Self {
            store,
            replicated: false,
            heartbeat: Some(Duration::from_secs(10)),
            heartbeat_exempt: Vec::new(),
            remove_after_periods: 10,
            profiles: Vec::new(),
            signer: None,
            token_lifetime: Duration::from_secs(3600),
            discovery_validity: Duration::from_secs(30),
            subscription_validity: Duration::from_secs(24 * 3600),
            partners: Vec::new(),
            trust_scps: false,
            max_profiles: 50_000,
            max_subscriptions: 10_000,
        }
    }
}
