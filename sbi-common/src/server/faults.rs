//! The faults that a user has put on a node, as they meet a request.

use std::fmt;

use http::{StatusCode, header::LOCATION};
use serde_json::json;

use crate::{
    Cause, Problem, Request, Response,
    admin::Fault,
    call,
    config::millis,
    flow::Reason,
    identity::Identity,
    ids::{ApiRoot, NfType},
    message::{self, api_of},
    random::Random,
};

/// The response, if a fault answers in the handler's place.
pub(super) async fn apply(
    mut faults: Vec<Fault>,
    own: &Identity,
    random: &Random,
    request: &Request,
    is_main_listener: bool,
) -> Option<Response> {
    let service = api_of(request.uri().path()).map(|api| api.name);
    faults.retain(|fault| fault.service().is_none_or(|only| service == Some(only)));
    // A delay applies to a request that another fault then answers, too.
    faults.sort_by_key(|fault| !matches!(fault, Fault::Delay { .. }));
    for fault in faults {
        let response = match &fault {
            Fault::Delay { ms, .. } => {
                tokio::time::sleep(millis(*ms)).await;
                None
            }
            Fault::Reject { percent, status, cause, .. } if random.below(100) < u64::from(*percent) => {
                Some(rejection(own, *status, cause.as_deref()).into())
            }
            Fault::Redirect { to } if is_main_listener => Some(redirection(own, request, to)),
            _ => continue,
        };
        call::decide(Injected(fault));
        if response.is_some() {
            return response;
        }
    }
    None
}

fn rejection(own: &Identity, status: Option<u16>, cause: Option<&str>) -> Problem {
    let status = status.and_then(|status| StatusCode::from_u16(status).ok());
    let status = status.or_else(|| Some(Cause::named(cause?)?.status())).unwrap_or(StatusCode::SERVICE_UNAVAILABLE);
    let problem = Problem::of_status(status, format!("a fault makes {} reject this request", own.config.name));
    match cause.or((status == StatusCode::SERVICE_UNAVAILABLE).then_some(Cause::NF_CONGESTION.name())) {
        Some(cause) => problem.with("cause", cause),
        None => problem,
    }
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

struct Injected(Fault);

impl Reason for Injected {
    fn code(&self) -> &'static str {
        "fault"
    }

    fn clause(&self) -> &'static str {
        "a fault"
    }
}

impl fmt::Display for Injected {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
