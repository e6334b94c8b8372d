//! A node as the NRF's client (TS 29.510): registration, discovery and access tokens.

mod cache;
mod discovery;
mod profile;
mod query;
mod registered_hosts;
mod registration;
mod requests;
mod results;
mod subscriptions;
mod tokens;

use std::sync::Arc;

pub(crate) use cache::Source;
pub(crate) use discovery::Discoverer;
pub(crate) use query::{DiscoveryFactors, Query};
pub(crate) use registered_hosts::RegisteredHosts;
pub(crate) use registration::Registration;
pub(crate) use results::SearchResult;
pub(crate) use subscriptions::STATUS_CALLBACK;
pub(crate) use tokens::{Token, TokenKey, Tokens};

use self::requests::NrfRequests;
use crate::{client::Requester, tasks::Tasks};

/// The NRF's services as one node uses them, with what it keeps of their answers.
pub(crate) struct NrfClient {
    pub registration: Registration,
    pub discoverer: Discoverer,
    pub registered_hosts: Arc<RegisteredHosts>,
    pub tokens: Arc<Tokens>,
}

impl NrfClient {
    pub(crate) fn new(requester: Requester, tasks: Tasks) -> Self {
        let nrf = NrfRequests(requester);
        let registered_hosts = Arc::new(RegisteredHosts::new(nrf.clone()));
        let tokens = Arc::new(Tokens::new(nrf.clone()));
        Self {
            registration: Registration::new(nrf.clone(), tasks.clone()),
            discoverer: Discoverer::new(nrf, tasks, registered_hosts.clone(), tokens.clone()),
            registered_hosts,
            tokens,
        }
    }
}
