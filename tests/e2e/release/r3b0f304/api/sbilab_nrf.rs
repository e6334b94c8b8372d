//! `sbilab_nrf`

use sbi_common::{
    Node, StartError,
    ids::{ApiRoot, NfType, PlmnId},
    security::TokenSigner,
    store::Location,
};
use sbilab_nrf::{NrfConfig, start};
use serde_json::Value;
use std::{fmt::Debug, time::Duration};

use crate::release::pins::Threadsafe;

implements! { NrfConfig: [Debug + Clone + Threadsafe]; }
fields! {
    NrfConfig { store: Location, replicated: bool, heartbeat: Option<Duration>, heartbeat_exempt: Vec<NfType>,
        remove_after_periods: u32, profiles: Vec<Value>, signer: Option<TokenSigner>, token_lifetime: Duration,
        discovery_validity: Duration, subscription_validity: Duration, partners: Vec<(PlmnId, ApiRoot)>,
        trust_scps: bool, max_profiles: usize, max_subscriptions: usize }
}
functions! { NrfConfig::new(store: Location) -> NrfConfig; }

functions! { start(node: Node, config: NrfConfig) -> impl Future<Output = Result<(), StartError>> + Send; }
