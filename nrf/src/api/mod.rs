//! The NRF's services on the wire. Each has a state of its own, with only what its handlers use.

mod bootstrapping;
mod discovery;
mod management;
mod subscriptions;
mod token;

use std::sync::Arc;

use axum::{extract::FromRequestParts, response::Response};
use http::{HeaderValue, StatusCode, request::Parts};
use sbi_common::{
    Node, Problem, call, event,
    server::{Api, Services},
};

use crate::{
    client::Client, config::NrfConfig, diagnosis::Mistake, discovery::Journal, repository::Repository,
    roaming::Partners,
};

/// How often a write is worked out again because another came first.
const WRITE_ATTEMPTS: usize = 16;

const HAL: HeaderValue = HeaderValue::from_static("application/3gppHal+json");

type Answer = Result<Response, Problem>;

pub(crate) fn services(
    node: &Node,
    config: NrfConfig,
    repository: &Arc<Repository>,
    journal: &Arc<Journal>,
) -> Services {
    let partners = Partners::new(node.clone(), config.partners.clone());
    let instances = management::routes(node.clone(), &config, repository.clone());
    let subscriptions = subscriptions::routes(node.clone(), &config, repository.clone(), partners.clone());
    let tokens = token::routes(node.clone(), &config, repository.clone(), partners.clone());
    let bootstrapping = bootstrapping::routes(node.clone(), config.signer.is_some());
    let discovery = discovery::Discovery {
        node: node.clone(),
        repository: repository.clone(),
        journal: journal.clone(),
        partners,
        validity: config.discovery_validity,
    };
    // The APIs are open: an NF needs them before it can have a token.
    Services::new()
        .api(Api::new("nnrf-nfm", "1.3.0").standard().open(), instances.merge(subscriptions))
        .api_handler(Api::new("nnrf-disc", "1.3.0").standard().open(), discovery)
        .other(tokens.merge(bootstrapping))
}

/// A handler finds out who is calling by taking a `Client`.
impl<S: AsRef<Node> + Send + Sync> FromRequestParts<Arc<S>> for Client {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, state: &Arc<S>) -> Result<Self, Problem> {
        Self::new(&parts.headers, &parts.extensions, S::as_ref(state).plmn())
    }
}

/// A mistake in the set-up is a warning as well as a finding, so that an NRF with no dashboard shows it.
fn report_mistake(node: &Node, client: &Client, (what, clause): Mistake) {
    event!(warn: node, peer = client.name(), clause = clause, "saw that {} {what}", client.name());
    call::finding(what, clause);
}

/// The answer when every attempt at a write was overtaken by another.
fn write_conflict() -> Problem {
    Problem::of_status(StatusCode::CONFLICT, "other requests keep changing the same resource")
}
