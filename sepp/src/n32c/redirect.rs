//! Redirection of a capability exchange to another SEPP of the same PLMN (TS 29.573 6.1.8).

use http::{StatusCode, header::LOCATION};
use sbi_common::{
    Cause, Problem, Response,
    ids::ApiRoot,
    message::{self, header_text},
};
use serde_json::{Value, json};

use super::API;
use crate::{cause::NEGOTIATION_NOT_ALLOWED, handshake::RoamingAgreement, policy::Redirection};

/// Our answer to an offer that another SEPP should take.
pub(super) fn response(redirection: &Redirection) -> Response {
    // The cause SEPP_REDIRECTION is not for N32, since it would make the partner ignore Location.
    let (api_root, body) = match redirection {
        Redirection::To(api_root) => (api_root.to_string(), json!({})),
        Redirection::Discover(fqdn) => {
            let cause = Cause::SEPP_REDIRECTION_WITH_DISCOVERY.name();
            // A 307 must have a Location, although the partner ignores this one.
            (format!("https://{fqdn}"), json!({ "cause": cause, "seppFqdnForDiscovery": fqdn }))
        }
    };
    let mut response = message::json(StatusCode::TEMPORARY_REDIRECT, &body);
    let location = format!("{api_root}{API}exchange-capability");
    response.headers_mut().extend(location.parse().ok().map(|location| (LOCATION, location)));
    response
}

/// Where a partner's redirection leads. It may lead only to one of the partner's own hosts, by the scheme of
/// the `configured` apiRoot.
pub(super) fn target_of(
    response: &Response,
    configured: &ApiRoot,
    agreement: &RoamingAgreement,
) -> Result<ApiRoot, Problem> {
    let body: Value = serde_json::from_slice(response.body()).unwrap_or_default();
    let text = if body["cause"] == Cause::SEPP_REDIRECTION_WITH_DISCOVERY.name() {
        let scheme = if configured.is_tls() { "https" } else { "http" };
        body["seppFqdnForDiscovery"].as_str().map(|fqdn| format!("{scheme}://{fqdn}"))
    } else {
        let location = header_text(response.headers(), LOCATION);
        location.map(|uri| uri.split_once(API).map_or(uri, |(api_root, _)| api_root).to_owned())
    };
    let refusal = |why: &str| Problem::new(NEGOTIATION_NOT_ALLOWED, format!("it redirects {why}"));
    let target: ApiRoot = text.and_then(|text| text.parse().ok()).ok_or_else(|| refusal("without saying where"))?;
    let is_partners = target.host() == configured.host() || agreement.is_partner_host(target.host());
    if !is_partners || target.is_tls() != configured.is_tls() {
        return Err(refusal(&format!("to {:.253}, which is not a SEPP of its network", target.origin())));
    }
    Ok(target)
}
