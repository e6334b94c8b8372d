//! What the NFs make of each other's answers.

use std::time::Duration;

use http::{
    Method, StatusCode,
    header::{CONTENT_TYPE, SERVER},
};
use sbi_common::{
    Cause, Discovery, Node, Problem, Resource, call,
    client::Reply,
    headers::name,
    ids::{ApiRoot, PlmnId, Supi},
    message, multipart,
    server::Related,
};
use serde::{Serialize, de::DeserializeOwned};
use serde_json::Value;

use crate::{cause, quirks, reason::Decision};

/// The pauses between tries at a notification. Each try has already been through the whole set.
const RETRY_DELAYS: [Duration; 2] = [Duration::from_millis(500), Duration::from_secs(2)];

pub(crate) fn udm(service: &str, supi: &Supi, home: PlmnId) -> Discovery {
    Discovery::service(service).supi(supi).plmn(home)
}

/// A 2xx reply, or else why there was none.
pub(crate) fn accepted(sent: Result<Reply, Problem>) -> Result<Reply, Problem> {
    sent?.ok()
}

/// How long to wait for what a UE or a RAN should say at once, but which comes in a request of its
/// own: 2 s, or longer at a node that has been told to expect slow peers.
pub(crate) fn answer_timeout(node: &Node) -> Duration {
    Duration::from_millis(node.config().limits.response_ms / 5).clamp(Duration::from_secs(2), Duration::from_secs(8))
}

/// Who sent a reply, for a finding. `kind` stands in if the reply does not say.
fn sender(node: &Node, kind: &str, reply: &Reply) -> String {
    let root =
        message::header_text(reply.headers(), name::TARGET_API_ROOT).and_then(|root| root.parse::<ApiRoot>().ok());
    let named =
        root.map(|root| if root.ip().is_some() { root.authority().to_string() } else { node.name_of(root.host()) });
    named.unwrap_or_else(|| message::header_text(reply.headers(), SERVER).unwrap_or(kind).to_owned())
}

/// Like [`call::tolerate`], for a departure in the reply of a peer of some `kind`.
pub(crate) fn tolerate(
    node: &Node,
    kind: &str,
    reply: &Reply,
    what: &str,
    clause: &'static str,
) -> Result<(), Problem> {
    node.finding(&sender(node, kind, reply), what, clause);
    if node.config().strict {
        let detail = format!("in the {kind}'s response {what} ({clause}), and this node is strict");
        return Err(Problem::new(Cause::INBOUND_SERVER_ERROR, detail));
    }
    Ok(())
}

/// Tells the operator that subscription data has an attribute that is valid, but has no effect here.
pub(crate) fn note_ignored(node: &Node, reply: &Reply, attribute: &str) {
    let what =
        format!("{attribute} in the subscription data was ignored: this {} cannot act on it", node.config().nf_type);
    node.finding(&sender(node, "UDM", reply), what, "TS 29.503 6.1.6.2");
}

/// A reply's body, with the departures of deployed cores mended.
pub(crate) fn read<T: DeserializeOwned>(node: &Node, kind: &str, reply: &Reply) -> Result<Related<T>, Problem> {
    let is_multipart = message::header_text(reply.headers(), CONTENT_TYPE).is_some_and(multipart::is_related);
    let Related { mut json, parts } =
        if is_multipart { reply.related()? } else { Related { json: reply.json()?, parts: Vec::new() } };
    for departure in quirks::mend(&mut json) {
        tolerate(node, kind, reply, &departure, quirks::CLAUSE)?;
    }
    Ok(Related { json: typed(&json)?, parts })
}

/// JSON from a reply, as a type.
pub(crate) fn typed<T: DeserializeOwned>(json: &Value) -> Result<T, Problem> {
    message::from_value(json).map_err(|problem| {
        Problem::new(Cause::INBOUND_SERVER_ERROR, format!("the peer's response cannot be read: {}", problem.detail()))
    })
}

/// The resource that a request has made.
pub(crate) fn created(node: &Node, kind: &str, reply: &Reply) -> Result<Resource, Problem> {
    let location = message::header_text(reply.headers(), http::header::LOCATION);
    if location.is_some_and(|location| !location.starts_with("http")) {
        tolerate(node, kind, reply, "Location is not the resource's absolute URI", "TS 29.501 4.6.1.1.1.2")?;
    }
    reply.resource()
}

/// For a request that ends something: that it has already ended is as good.
pub(crate) fn ended(sent: Result<Reply, Problem>) -> Result<(), Problem> {
    allow_gone(accepted(sent))
}

/// Takes a 404 as a success.
pub(crate) fn allow_gone<T>(result: Result<T, Problem>) -> Result<(), Problem> {
    match result {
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
