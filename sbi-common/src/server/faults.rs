//! The faults that a user has put on a node, as they meet a request.

use http::{StatusCode, header::LOCATION};
use serde_json::json;

use crate::{
    Cause, Request, Response,
    admin::Fault,
    call,
    config::millis,
    faults::{Faults, Injected, rejection},
    identity::Identity,
    ids::{ApiRoot, NfType},
    message,
    random::Random,
};

/// The response, if a fault answers in the handler's place.
pub(super) async fn apply(
    faults: &Faults,
    own: &Identity,
    random: &Random,
    request: &Request,
    is_main_listener: bool,
) -> Option<Response> {
    for fault in faults.meeting(request.uri().path(), is_main_listener, || random.below(100)) {
        let response = match &fault {
            Fault::Delay { ms, .. } => {
                tokio::time::sleep(millis(*ms)).await;
                None
            }
            Fault::Reject { status, cause, .. } => Some(rejection(&own.config.name, *status, cause.as_deref()).into()),
            Fault::Redirect { to } => Some(redirection(own, request, to)),
            _ => continue,
        };
        call::decide(Injected(fault));
        if response.is_some() {
            return response;
        }
    }
    None
}

/// A 307 to another instance, or from a proxy to another proxy (6.10.9).
pub(super) fn redirection(own: &Identity, request: &Request, to: &ApiRoot) -> Response {
    let nf_type = &own.config.nf_type;
    let body = if *nf_type == NfType::SCP {
        json!({ "cause": Cause::SCP_REDIRECTION.name(), "targetScp": to })
    } else if *nf_type == NfType::SEPP {
        json!({ "cause": Cause::SEPP_REDIRECTION.name(), "targetSepp": to })
    } else {
        json!({})
    };
    let path = request.uri().path_and_query().map_or("/", |path| path.as_str());
    let location = format!("{to}{}", path.strip_prefix(own.api_root.prefix()).unwrap_or(path));
    let mut response = message::json(StatusCode::TEMPORARY_REDIRECT, &body);
    message::put(response.headers_mut(), LOCATION, Some(location));
    response
}
