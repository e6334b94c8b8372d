//! Nnrf_AccessToken: the OAuth2 client credentials grant (TS 29.510 5.4; RFC 6749 4.4).

use std::{fmt, sync::Arc, time::Duration};

use axum::{
    Router,
    body::Body,
    extract::State,
    response::{IntoResponse, Response},
    routing::post,
};
use bytes::Bytes;
use http::{
    HeaderMap, HeaderValue, Method, StatusCode,
    header::{CACHE_CONTROL, PRAGMA},
};
use sbi_common::{
    Node, Problem, call,
    flow::Reason,
    message::has_media_type,
    security::{AccessTokenClaims, Audience, TokenSigner},
    server::{Json, Query},
};
use serde_json::{Value, json};

use crate::{
    client::{Client, IdentityMismatch},
    config::NrfConfig,
    profile::{joined, whole_seconds},
    repository::Repository,
    roaming::{Partners, no_route},
    token::{AccessTokenErr, Grant, TokenRequest, grant},
};

const FORM: &str = "application/x-www-form-urlencoded";

struct AccessTokens {
    node: Node,
    repository: Arc<Repository>,
    partners: Partners,
    signer: Option<TokenSigner>,
    token_lifetime: Duration,
}

impl AsRef<Node> for AccessTokens {
    fn as_ref(&self) -> &Node {
        &self.node
    }
}

pub(super) fn routes(node: Node, config: &NrfConfig, repository: Arc<Repository>, partners: Partners) -> Router {
    let service = AccessTokens {
        signer: config.signer.clone(),
        token_lifetime: config.token_lifetime,
        partners,
        node,
        repository,
    };
    Router::new().route("/oauth2/token", post(issue)).with_state(Arc::new(service))
}

enum TokenDecision {
    Granted { scope: String, withheld: Vec<String>, audience: Audience },
    Refused(AccessTokenErr),
}

impl Reason for TokenDecision {
    fn code(&self) -> &'static str {
        match self {
            Self::Granted { .. } => "token-granted",
            Self::Refused(_) => "token-refused",
        }
    }

    fn clause(&self) -> &'static str {
        "TS 33.501 13.4.1.1"
    }
}

impl fmt::Display for TokenDecision {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Refused(refusal) => write!(f, "refused a token: {}", refusal.description),
            Self::Granted { scope, withheld, audience } => {
                match audience {
                    Audience::Type(nf_type) => write!(f, "granted {scope} at any {nf_type}")?,
                    Audience::Instances(ids) => write!(f, "granted {scope} at {}", joined(ids))?,
                }
                if withheld.is_empty() {
                    Ok(())
                } else {
                    write!(f, ", but not {}: no producer allows it", joined(withheld))
                }
            }
        }
    }
}

/// OAuth2 has errors of its own, beside the SBI's.
enum Failure {
    OAuth(AccessTokenErr),
    Sbi(Problem),
}

impl From<AccessTokenErr> for Failure {
    fn from(refusal: AccessTokenErr) -> Self {
        Self::OAuth(refusal)
    }
}

impl From<Problem> for Failure {
    fn from(problem: Problem) -> Self {
        Self::Sbi(problem)
    }
}

async fn issue(
    State(service): State<Arc<AccessTokens>>,
    client: Client,
    query: Query,
    headers: HeaderMap,
    body: Bytes,
) -> Response {
    if let Err(problem) = query.expect_only(&[]) {
        return problem.into_response();
    }
    if !has_media_type(&headers, FORM) {
        return Problem::of_status(StatusCode::UNSUPPORTED_MEDIA_TYPE, format!("a token request is {FORM}"))
            .into_response();
    }
    match answer(&service, &client, &body).await {
        Ok(response) => response,
        Err(Failure::Sbi(problem)) => problem.into_response(),
        Err(Failure::OAuth(refusal)) => {
            let body = json!({ "error": refusal.error, "error_description": refusal.description });
            call::decide(TokenDecision::Refused(refusal));
            uncached(StatusCode::BAD_REQUEST, body)
        }
    }
}

fn uncached(status: StatusCode, body: Value) -> Response {
    (status, [(CACHE_CONTROL, "no-store"), (PRAGMA, "no-cache")], Json(body)).into_response()
}

async fn answer(service: &AccessTokens, client: &Client, body: &Bytes) -> Result<Response, Failure> {
    let mut request = TokenRequest::parse(body)?;
    // A replica that has lost its store still grants what it knows to be allowed, but cannot refuse.
    let freshness = service.repository.refresh().await.map_err(Problem::from);
    let refused = |refusal: AccessTokenErr| freshness.clone().map_or_else(Failure::Sbi, |()| refusal.into());
    let named_its_plmn = !request.requester.plmns.is_empty();
    identify(service, client, &mut request).map_err(|why| refused(AccessTokenErr::new("invalid_client", why)))?;

    let foreign = request.target_plmn.filter(|plmn| !service.partners.is_home(*plmn));
    if let Some(partner) =
        foreign.filter(|_| !request.requester.inter_plmn).and_then(|plmn| service.partners.find(plmn))
    {
        let body = Some((HeaderValue::from_static(FORM), form_for_home_nrf(body, &request, service, named_its_plmn)));
        let response = partner.forward(Method::POST, "/oauth2/token", body, "TS 33.501 13.4.1.2.2").await?;
        return Ok(response.map(Body::from));
    }

    let no_key = || Problem::of_status(StatusCode::NOT_FOUND, "this NRF has no key and issues no access tokens");
    let signer = service.signer.as_ref().ok_or_else(no_key)?;
    let granted = grant(&request, &service.repository.registry.read(), service.node.instance_id());
    // Another PLMN with no route is tried here first, since a producer of ours may serve it too.
    let granted = granted.map_err(|refusal| foreign.map_or_else(|| refused(refusal), |plmn| no_route(plmn).into()))?;
    let withheld = request.scopes.iter().filter(|scope| !granted.scopes.contains(scope)).cloned().collect();
    let lifetime = whole_seconds(service.token_lifetime);
    let claims = claims(service, request, granted, lifetime);
    let token = signer.sign(&claims)?;
    let body = json!({ "access_token": token, "token_type": "Bearer", "expires_in": lifetime, "scope": claims.scope });
    call::decide(TokenDecision::Granted { scope: claims.scope, withheld, audience: claims.aud });
    Ok(uncached(StatusCode::OK, body))
}

/// The home NRF cannot look the requester up, so its form is given what we know of it.
fn form_for_home_nrf(body: &[u8], request: &TokenRequest, service: &AccessTokens, named_its_plmn: bool) -> Bytes {
    form_urlencoded::Serializer::new(String::new())
        .extend_pairs(
            form_urlencoded::parse(body).filter(|(name, _)| name != "nfType" && name != "requesterSnssaiList"),
        )
        .extend_pairs(request.requester.slice_ids().map(|slices| ("requesterSnssaiList", slices.to_string())))
        .extend_pairs(request.requester.nf_type.iter().map(|nf_type| ("nfType", nf_type.as_str())))
        .extend_pairs((!named_its_plmn).then(|| ("requesterPlmn", json!(service.node.plmn()).to_string())))
        .finish()
        .into()
}

/// Checks the requester against its certificate or assertion or, with neither, its registration.
fn identify(service: &AccessTokens, client: &Client, request: &mut TokenRequest) -> Result<(), IdentityMismatch> {
    let registry = service.repository.registry.read();
    client.verify_requester(&mut request.requester, Some(request.consumer), &registry)?;
    let is_known = client.has_certificate() || request.requester.inter_plmn || registry.get(request.consumer).is_some();
    // A token for the NRF itself opens nothing, and is asked for before registering.
    if is_known || request.is_for_nrf(service.node.instance_id()) {
        Ok(())
    } else {
        Err(IdentityMismatch::Unregistered)
    }
}

fn claims(service: &AccessTokens, request: TokenRequest, granted: Grant, lifetime: u32) -> AccessTokenClaims {
    let audience = match request.target_type.filter(|_| granted.instances.is_empty()) {
        Some(nf_type) => Audience::Type(nf_type),
        None => Audience::Instances(granted.instances),
    };
    let expiry = chrono::Utc::now().timestamp().unsigned_abs() + u64::from(lifetime);
    let mut claims = AccessTokenClaims::new(
        service.node.instance_id(),
        request.consumer,
        audience,
        granted.scopes.join(" "),
        expiry,
    );
    if request.requester.inter_plmn {
        claims.consumer_plmn_id = request.requester.plmns.first().copied();
        claims.producer_plmn_id = Some(request.target_plmn.unwrap_or(service.node.plmn()));
    }
    claims.producer_snssai_list = granted.slices;
    claims.producer_nsi_list = granted.nsis;
    claims.producer_nf_set_id = request.set;
    claims.producer_nf_service_set_id = request.service_set;
    claims
}
