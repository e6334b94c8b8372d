//! The `call` command, which every node has.

use http::{HeaderName, HeaderValue, Method};
use sbi_types::build;

use super::Node;
use crate::{
    Cause, Problem,
    admin::{Call, CallOutcome},
    call::{Procedure, priority_of},
    client::{Discovery, Reply},
    flow::{self, Message},
    ids::{ApiRoot, Supi},
    message::{JSON, JSON_PATCH, api_of},
};

pub(super) fn offer_call(node: &Node) {
    let caller = node.clone();
    node.on_command("call", move |call| send(caller.clone(), call));
}

async fn send(node: Node, call: Call) -> Result<CallOutcome, Problem> {
    let invalid = |what: String| Problem::new(Cause::MANDATORY_IE_INCORRECT, what);
    let method: Method = call
        .method
        .to_ascii_uppercase()
        .parse()
        .map_err(|_| invalid(format!("{:?} is not an HTTP method", call.method)))?;
    let mut headers = http::HeaderMap::new();
    for (name, value) in &call.request.headers {
        let field = HeaderName::try_from(name).ok().zip(HeaderValue::try_from(value).ok());
        let (name, value) = field.ok_or_else(|| invalid(format!("{name:?}: {value:?} is not a valid header")))?;
        headers.try_append(name, value).map_err(|_| invalid("too many headers".into()))?;
    }
    let supi = call.url.split(['/', '?']).find_map(|segment| segment.parse::<Supi>().ok());
    let mut request = if call.url.starts_with('/') {
        let service =
            if call.url.starts_with("/oauth2/") { Some("nnrf-oauth2") } else { api_of(&call.url).map(|api| api.name) };
        let service = service.ok_or_else(|| invalid(format!("{} names no API, as /nudm-sdm/v2/… does", call.url)))?;
        node.request(method.clone(), &Discovery::service(service), &call.url)
    } else {
        let (root, path) = ApiRoot::split(&call.url).map_err(|error| invalid(error.to_string()))?;
        node.request(method.clone(), &root, path.as_str())
    };
    let body = call.request.body;
    if !body.is_empty() {
        let is_patch = method == Method::PATCH && body.trim_ascii_start().starts_with(b"[");
        request = request.body(if is_patch { JSON_PATCH } else { JSON }, body);
    }
    let mut procedure = Procedure::new("call").recorded(true).priority(priority_of(&headers).unwrap_or_default());
    if let Some(supi) = &supi {
        procedure = procedure.supi(supi);
    }
    let (trace, reply) = node.procedure(procedure, request.headers(headers).send()).await;
    let error = reply.as_ref().err().map(|problem| problem.detail().to_owned());
    let response = reply.map_or_else(Into::into, Reply::into_response);
    let message = build!(Message { body: response.body().clone(), ..flow::copy(response.headers(), &[]) });
    Ok(build!(CallOutcome { trace: trace.to_string(), status: response.status().as_u16(), response: message, error }))
}
