//! The producer's checks of access tokens and client credentials assertions (6.7.3, 6.7.5).

use std::{convert::Infallible, fmt, sync::Arc};

use axum::extract::FromRequestParts;
use hashlink::LruCache;
use http::{
    HeaderName, StatusCode,
    header::{AUTHORIZATION, WWW_AUTHENTICATE},
    request::Parts,
};
use parking_lot::Mutex;
use serde_json::Value;

use super::sender::Sender;
use crate::{
    Cause, Problem, Request, call,
    clock::unix_micros,
    flow::Reason,
    headers::{HeaderMapExt, OriginatingNetworkId, name},
    identity::{Api, Identity},
    ids::{NfInstanceId, Snssai},
    message::header_text,
    security::{AccessTokenClaims, Audience, TokenError, verify_assertion},
    transport::Peer,
};

/// Tokens whose signature is known to be good.
const VERIFIED: usize = 1024;

/// The consumer behind a request, as far as it has proved who it is.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Caller {
    /// Its access token, which has passed every check.
    pub token: Option<Arc<AccessTokenClaims>>,
    /// The subject of its verified client credentials assertion.
    pub assertion: Option<NfInstanceId>,
}

impl Caller {
    /// The caller of a request that a [`Handler`](super::Handler) of [`Services`](super::Services) got.
    pub fn of(request: &Request) -> Self {
        request.extensions().get().cloned().unwrap_or_default()
    }
}

impl<S: Sync> FromRequestParts<S> for Caller {
    type Rejection = Infallible;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Infallible> {
        Ok(parts.extensions.get().cloned().unwrap_or_default())
    }
}

pub(super) struct Authorizer {
    verified: Mutex<LruCache<Box<str>, Arc<AccessTokenClaims>>>,
}

impl Default for Authorizer {
    fn default() -> Self {
        Self { verified: LruCache::new(VERIFIED).into() }
    }
}

impl Authorizer {
    /// `api` is the API addressed and the path below it, if there is one.
    pub(super) fn check(
        &self,
        own: &Identity,
        request: &Request,
        api: Option<(&Api, &str)>,
    ) -> Result<Caller, Problem> {
        let refuse = |problem: Problem| {
            call::decide(Refused(problem.detail().to_owned()));
            problem
        };
        let assertion =
            assertion(own, request, name::CLIENT_CREDENTIALS, Cause::CCA_VERIFICATION_FAILURE).map_err(refuse)?;
        let source = self::assertion(
            own,
            request,
            name::SOURCE_NF_CLIENT_CREDENTIALS,
            Cause::SOURCE_NF_CCA_VERIFICATION_FAILURE,
        )
        .map_err(refuse)?;
        let token = match api.filter(|(api, _)| !api.is_open) {
            Some((api, path)) => self.token(own, request, api, path).map_err(refuse)?,
            None => None,
        };
        if let Some(token) = &token {
            if assertion.is_some_and(|subject| subject != token.sub) {
                return Err(refuse(Problem::new(
                    Cause::TOKEN_CCA_MISMATCH,
                    "the token and the assertion name different consumers",
                )));
            }
            if source.is_some() && source != token.source_nf_instance_id {
                let detail = "the token and the source assertion name different source NFs";
                return Err(refuse(Problem::new(Cause::TOKEN_SOURCE_NF_CCA_MISMATCH, detail)));
            }
        }
        if let Some(subject) = assertion {
            // Every producer that the consumer calls sees its assertion, and must not be able to use it.
            let sender = Sender::of(request, own.config.plmn);
            if sender.is_authenticated && sender.instance_id.is_some_and(|id| id != subject) {
                let detail = "the client credentials assertion is invalid: it is another NF's than the sender's";
                return Err(refuse(Problem::new(Cause::CCA_VERIFICATION_FAILURE, detail)));
            }
        }
        Ok(Caller { token, assertion })
    }

    fn token(
        &self,
        own: &Identity,
        request: &Request,
        api: &Api,
        path: &str,
    ) -> Result<Option<Arc<AccessTokenClaims>>, Problem> {
        let Some(verifier) = &own.config.token_verifier else { return Ok(None) };
        let challenge = |more: &str| format!("Bearer realm=\"{}/{}/v{}\"{more}", own.api_root, api.name(), api.major);
        let invalid = |problem: Problem| problem.header(WWW_AUTHENTICATE, challenge(", error=\"invalid_token\""));
        let because = |why: &dyn fmt::Display| {
            Problem::of_status(StatusCode::UNAUTHORIZED, format!("the access token is invalid: {why}"))
        };

        let bearer = header_text(request.headers(), AUTHORIZATION).and_then(|value| value.split_once(' '));
        let Some((_, token)) = bearer.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer")) else {
            let detail = format!("{} needs an access token from the NRF", api.name());
            return Err(Problem::of_status(StatusCode::UNAUTHORIZED, detail).header(WWW_AUTHENTICATE, challenge("")));
        };
        let known = self.verified.lock().get(token).cloned();
        let claims = match known.ok_or(()).or_else(|()| verifier.verify(token.trim()).map(Arc::new)) {
            Ok(claims) => claims,
            Err(ref error @ TokenError::MissingClaims(ref missing)) => {
                let problem = Problem::new(Cause::ACCESS_TOKEN_CLAIM_MISSING, because(error).detail());
                return Err(invalid(missing.iter().fold(problem, |problem, claim| problem.param(*claim, "missing"))));
            }
            Err(error) => return Err(invalid(because(&error))),
        };
        if !self.verified.lock().contains_key(token) {
            self.verified.lock().insert(token.into(), claims.clone());
        }
        check_claims(&claims, own, request, api).map_err(|why| invalid(because(&why)))?;

        let needed = std::iter::once(api.name()).chain(api.operation_scope(request.method(), path));
        if !needed.clone().all(|scope| claims.grants(scope)) {
            let needed = needed.collect::<Vec<_>>().join(" ");
            return Err(Problem::of_status(
                StatusCode::FORBIDDEN,
                format!("the access token lacks the scope \"{needed}\""),
            )
            .header(WWW_AUTHENTICATE, challenge(&format!(", error=\"insufficient_scope\", scope=\"{needed}\""))));
        }
        Ok(Some(claims))
    }
}

/// TS 33.501 13.4.1.1.2 and 13.4.1.2.2.
fn check_claims(claims: &AccessTokenClaims, own: &Identity, request: &Request, api: &Api) -> Result<(), String> {
    let config = &own.config;
    let is_audience = match &claims.aud {
        Audience::Type(nf_type) => *nf_type == config.nf_type,
        Audience::Instances(instances) => instances.contains(&config.instance_id),
    };
    let sender = Sender::of(request, config.plmn);
    // A certificate that names no instance is nobody's. Behind someone else's proxy the sender may be unknown.
    let is_direct = Peer::of(request).is_some_and(|peer| !peer.is_proxy());
    let is_subject = !sender.is_authenticated || sender.instance_id.map_or(!is_direct, |id| id == claims.sub);
    if !is_subject {
        let proven = sender.instance_id.map_or_else(|| "an instance that it names".to_owned(), |id| id.to_string());
        return Err(format!("its subject is not the NF of the client certificate: {}, and not {proven}", claims.sub));
    }
    let origin = request.headers().typed::<OriginatingNetworkId>().ok().flatten().map(|origin| origin.plmn);
    let now = unix_micros() / 1_000_000;
    let service_set = claims.producer_nf_service_set_id.as_ref();
    let checks = [
        (claims.exp > now, "it has expired"),
        (claims.nbf.is_none_or(|start| start <= now), "it is not valid yet"),
        (is_audience, "its audience is another NF"),
        (
            claims.producer_plmn_id.is_none_or(|plmn| plmn.same_network(config.plmn)),
            "it is for a producer in another PLMN",
        ),
        (
            origin.is_none_or(|origin| origin.same_network(claims.consumer_plmn_id.unwrap_or(config.plmn))),
            "it is for a consumer in another PLMN than the request came from",
        ),
        (
            claims.producer_nf_set_id.as_ref().is_none_or(|set| config.set.as_ref() == Some(set)),
            "it is for another NF set",
        ),
        (
            service_set.is_none_or(|set| set.eq_ignore_ascii_case(&config.service_set(api.name()))),
            "it is for another service set",
        ),
        (
            serves_one::<Snssai>(own, "sNssais", &claims.producer_snssai_list),
            "it is for slices that this NF does not serve",
        ),
        (
            serves_one(own, "nsiList", &claims.producer_nsi_list),
            "it is for slice instances that this NF does not serve",
        ),
    ];
    checks.into_iter().try_for_each(|(holds, otherwise)| if holds { Ok(()) } else { Err(otherwise.to_owned()) })
}

/// Whether a list in the node's profile has one of `wanted`. A profile with no such list serves all.
fn serves_one<T>(own: &Identity, attribute: &str, wanted: &[T]) -> bool
where
    T: PartialEq + serde::de::DeserializeOwned,
{
    let served =
        own.config.profile.get(attribute).or_else(|| own.profile.get()?.get(attribute)).and_then(Value::as_array);
    wanted.is_empty()
        || served.is_none_or(|served| {
            served.iter().filter_map(|one| T::deserialize(one).ok()).any(|one| wanted.contains(&one))
        })
}

fn assertion(
    own: &Identity,
    request: &Request,
    header: HeaderName,
    cause: Cause,
) -> Result<Option<NfInstanceId>, Problem> {
    let config = &own.config;
    // A node with no CA cannot check one, and so learns nothing from it.
    let Some((value, credentials)) = request.headers().get(header).zip(config.credentials.as_ref()) else {
        return Ok(None);
    };
    let verified = verify_assertion(value.to_str().unwrap_or_default().trim(), credentials.anchor(), &config.nf_type);
    verified.map(Some).map_err(|why| Problem::new(cause, format!("the client credentials assertion is invalid: {why}")))
}

struct Refused(String);

impl Reason for Refused {
    fn code(&self) -> &'static str {
        "unauthorized"
    }

    fn clause(&self) -> &'static str {
        "6.7.3"
    }
}

impl fmt::Display for Refused {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "refused access: {}", self.0)
    }
}
