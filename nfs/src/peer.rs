//! What the NFs make of each other's answers.

use std::time::Duration;

use http::{Method, StatusCode};
use sbi_common::{
    Cause, Discovery, Node, Problem, Resource, call,
    client::Reply,
    ids::{PlmnId, Supi},
};
use serde::Serialize;

use crate::{cause, reason::Decision};

/// The pauses between tries at a notification. Each try has already been through the whole set.
const RETRY_DELAYS: [Duration; 2] = [Duration::from_millis(500), Duration::from_secs(2)];

pub(crate) fn udm(service: &str, supi: &Supi, home: PlmnId) -> Discovery {
    Discovery::service(service).supi(supi).plmn(home)
}

/// A 2xx reply, or else why there was none.
pub(crate) fn accepted(sent: Result<Reply, Problem>) -> Result<Reply, Problem> {
    sent?.ok()
}

/// For a request that ends something: that it has already ended is as good.
pub(crate) fn ended(sent: Result<Reply, Problem>) -> Result<(), Problem> {
    match accepted(sent) {
        Err(problem) if problem.status() != StatusCode::NOT_FOUND => Err(problem),
        _ => Ok(()),
    }
}

/// Whether the request got no answer from the NF that it was meant for.
pub(crate) fn is_unreachable(problem: &Problem) -> bool {
    let by_others = [Cause::NF_DISCOVERY_FAILURE, Cause::NF_DISCOVERY_ERROR];
    let is_timeout = problem.status() == StatusCode::GATEWAY_TIMEOUT && !problem.is(cause::PEER_NOT_RESPONDING);
    is_timeout || by_others.into_iter().any(|cause| problem.is(cause))
}

/// The error to give a consumer when a request that its own depends on has failed. Passing on a 503
/// or 429 would have it throttle the wrong NF (6.4.2.1).
pub(crate) fn inbound(peer: &'static str, problem: &Problem) -> Problem {
    let status = problem.status();
    if is_unreachable(problem) {
        Problem::new(cause::PEER_NOT_RESPONDING, format!("no {peer} could be reached: {problem}"))
    } else if status.is_server_error() || status == StatusCode::TOO_MANY_REQUESTS {
        call::decide(Decision::InboundError { peer, status: status.as_u16() });
        Problem::new(Cause::INBOUND_SERVER_ERROR, format!("the {peer} answered {problem}"))
    } else {
        Problem::new(Cause::SYSTEM_FAILURE, format!("the {peer} answered {problem}"))
    }
}

/// Tries again, a few times, while the failure is one that may pass.
pub(crate) async fn with_retries<T, F: Future<Output = Result<T, Problem>>>(
    mut send: impl FnMut() -> F,
) -> Result<T, Problem> {
    for pause in RETRY_DELAYS {
        match send().await {
            Err(problem) if is_transient(&problem) => tokio::time::sleep(pause).await,
            result => return result,
        }
    }
    send().await
}

pub(crate) fn is_transient(problem: &Problem) -> bool {
    problem.status().is_server_error() || problem.status() == StatusCode::TOO_MANY_REQUESTS || is_unreachable(problem)
}

/// Posts to a callback.
pub(crate) async fn notify(node: &Node, callback: &Resource, body: &(impl Serialize + Sync)) -> Result<Reply, Problem> {
    accepted(node.request(Method::POST, callback, "").json(body).send().await)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_peers_overload_is_never_reported_as_our_own() {
        let told = |cause| inbound("UDM", &Problem::new(cause, "")).cause().unwrap().to_owned();
        assert_eq!([Cause::NF_CONGESTION, Cause::NF_CONGESTION_RISK].map(told), ["INBOUND_SERVER_ERROR"; 2]);
        assert_eq!([Cause::TARGET_NF_NOT_REACHABLE, Cause::NF_DISCOVERY_FAILURE].map(told), ["PEER_NOT_RESPONDING"; 2]);
        assert_eq!(told(Cause::ACCESS_TOKEN_DENIED), "SYSTEM_FAILURE");
    }
}
