//! Getting and keeping access tokens, for the node itself or on a consumer's behalf (6.7.3, 6.10.11).

use std::{sync::Arc, time::Duration};

use http::{HeaderValue, Method};
use serde_json::{Value, json};
use tokio::time::Instant;

use super::{
    cache::{Cache, Fetched, Source},
    requests::{NrfRequests, send},
};
use crate::{
    Cause, Problem,
    clock::unix_micros,
    headers::name,
    ids::{ApiRoot, NfInstanceId, NfType, PlmnId},
    security::{ASSERTION_LIFETIME, AccessTokenClaims, Audience, sign_assertion},
};

const TOKENS: usize = 4096;
/// A token is renewed at this share of its life, and not used in the rest of the last twentieth.
const RENEW_AT: f64 = 0.8;
const USE_UNTIL: f64 = 0.95;
const LONGEST_LIFE: Duration = Duration::from_secs(24 * 3600);

/// What a token is for. The consumer is part of it, so no token is ever shared between two.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) struct TokenKey {
    pub consumer: NfInstanceId,
    pub consumer_type: NfType,
    pub target_type: NfType,
    pub scope: String,
    pub other_plmn: Option<PlmnId>,
    /// The NRF that the consumer named.
    pub nrf: Option<ApiRoot>,
    /// The one producer that it is for, if it is not for the whole type.
    pub instance: Option<NfInstanceId>,
    /// Further fields of the request, from the discovery factors.
    pub factors: Arc<[(&'static str, String)]>,
}

/// An access token, with what its holder needs of its claims. One that cannot be read is taken to
/// grant everything, and the producer will say if it does not.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Token {
    /// The value of `Authorization`.
    pub header: HeaderValue,
    scope: Option<Arc<str>>,
    instances: Option<Arc<[NfInstanceId]>>,
}

impl Token {
    pub(crate) fn read(header: HeaderValue) -> Self {
        let Some(claims) = header.to_str().ok().and_then(AccessTokenClaims::peek) else {
            return Self { header, scope: None, instances: None };
        };
        let instances = match claims.aud {
            Audience::Type(_) => None,
            Audience::Instances(instances) => Some(instances.into()),
        };
        Self { header, scope: Some(claims.scope.into()), instances }
    }

    pub(crate) fn grants(&self, scope: &str) -> bool {
        self.scope.as_ref().is_none_or(|granted| granted.split(' ').any(|one| one == scope))
    }

    /// Whether another instance of the producer's type may refuse it.
    pub(crate) fn names_instances(&self) -> bool {
        self.instances.is_some()
    }

    /// Whether a producer is in its audience. One that is not known may be.
    pub(crate) fn is_for(&self, producer: Option<NfInstanceId>) -> bool {
        producer.zip(self.instances.as_ref()).is_none_or(|(producer, audience)| audience.contains(&producer))
    }
}

pub(crate) struct Tokens {
    nrf: NrfRequests,
    tokens: Cache<TokenKey, Token>,
    assertions: Cache<NfType, HeaderValue>,
}

fn lasting<V>(value: V, life: Duration) -> Fetched<V> {
    let now = Instant::now();
    let life = life.min(LONGEST_LIFE);
    Fetched { value, fresh_until: now + life.mul_f64(RENEW_AT), usable_until: now + life.mul_f64(USE_UNTIL) }
}

/// How long a token has left, by its `exp`, which counts whole seconds.
fn life_of(token: &str) -> Option<Duration> {
    Some(Duration::from_secs(AccessTokenClaims::peek(token)?.exp).saturating_sub(Duration::from_micros(unix_micros())))
}

impl Tokens {
    pub(super) fn new(nrf: NrfRequests) -> Self {
        Self { nrf, tokens: Cache::new(TOKENS), assertions: Cache::new(64) }
    }

    pub(crate) fn cached(&self, key: &TokenKey, now: Instant) -> Option<Token> {
        self.tokens.fresh(key, now).map(|(token, _)| token)
    }

    /// `assertion` is the consumer's, if the node asks on its behalf.
    pub(crate) async fn get(
        &self,
        key: &TokenKey,
        assertion: Option<&HeaderValue>,
    ) -> Result<(Token, Source), Problem> {
        self.tokens.get(key, fetch(&self.nrf, key, assertion)).await
    }

    /// Keeps a token that an SCP returned in `3gpp-Sbi-Access-Token`.
    pub(crate) fn keep(&self, key: &TokenKey, token: &HeaderValue) {
        let life = token.to_str().ok().and_then(life_of);
        if let Some((token, life)) = HeaderValue::from_bytes(token.as_bytes()).ok().zip(life) {
            self.tokens.insert(key, lasting(Token::read(token), life));
        }
    }

    /// A token that a producer refused is never sent again (6.7.3).
    pub(crate) fn discard(&self, token: &Token) {
        self.tokens.discard(token);
    }

    /// The node's own assertion, for the NRF and a type of producer; none if it has no certificate.
    pub(crate) fn assertion(&self, producer: &NfType) -> Option<HeaderValue> {
        if let Some((assertion, _)) = self.assertions.fresh(producer, Instant::now()) {
            return Some(assertion);
        }
        let config = self.nrf.config();
        let credentials = config.credentials.as_ref()?;
        let assertion: HeaderValue =
            sign_assertion(credentials, config.instance_id, vec![NfType::NRF, producer.clone()])?.try_into().ok()?;
        self.assertions.insert(producer, lasting(assertion.clone(), ASSERTION_LIFETIME));
        Some(assertion)
    }
}

async fn fetch(nrf: &NrfRequests, key: &TokenKey, assertion: Option<&HeaderValue>) -> Result<Fetched<Token>, Problem> {
    let mut asked = json!({
        "grant_type": "client_credentials",
        "nfInstanceId": key.consumer,
        "nfType": key.consumer_type,
        "targetNfType": key.target_type,
        "scope": key.scope,
    });
    if let Some(other_plmn) = key.other_plmn {
        asked["requesterPlmn"] = json!(nrf.config().plmn);
        asked["targetPlmn"] = json!(other_plmn);
    }
    if let Some(instance) = key.instance {
        asked["targetNfInstanceId"] = json!(instance);
    }
    for (field, value) in key.factors.iter() {
        asked[field] = match *field {
            "targetNsiList" => value.split(',').map(str::trim).collect(),
            _ if value.starts_with('[') => serde_json::from_str(value).unwrap_or_else(|_| json!(value)),
            _ => json!(value),
        };
    }
    let form = form_of(&asked);

    let post = nrf.request_at(key.nrf.as_ref(), Method::POST, "/oauth2/token").await?;
    let mut post = post.body("application/x-www-form-urlencoded", form);
    if let Some(assertion) = assertion {
        post = post.header(name::CLIENT_CREDENTIALS, assertion);
    }
    let reply = send(post.no_token()).await?;
    let body: Value = reply.json().unwrap_or_default();
    let token = body["access_token"].as_str().filter(|_| reply.status().is_success());
    if let Some((token, bearer)) = token.and_then(|token| Some((token, format!("Bearer {token}").try_into().ok()?))) {
        let life = life_of(token).or_else(|| body["expires_in"].as_u64().map(Duration::from_secs));
        let mut token = Token::read(bearer);
        // The response names the scope if it differs from the one asked for (RFC 6749 5.1).
        token.scope = body["scope"].as_str().map(Arc::from).or(token.scope);
        return Ok(lasting(token, life.unwrap_or(Duration::from_secs(60))));
    }
    let refusal = Problem::from_response(&reply);
    if reply.status().is_server_error() || reply.status() == 429 {
        let cause = if refusal.is(Cause::TARGET_PLMN_NOT_REACHABLE) {
            Cause::TARGET_PLMN_NOT_REACHABLE
        } else {
            Cause::INBOUND_SERVER_ERROR
        };
        return Err(Problem::new(cause, format!("the NRF failed the token request: {refusal}")));
    }
    let why = body["error_description"].as_str().or(body["error"].as_str()).unwrap_or(refusal.detail());
    let denied = Problem::new(Cause::ACCESS_TOKEN_DENIED, format!("the NRF gives no token for {}: {why}", key.scope));
    let denied = if body["error"].is_string() { denied.with("accessTokenError", body) } else { denied };
    Err(denied.with("accessTokenRequest", asked))
}

/// An AccessTokenReq as a form: a list of texts repeats its field, and other structures are JSON.
fn form_of(request: &Value) -> String {
    let mut form = form_urlencoded::Serializer::new(String::new());
    for (name, value) in request.as_object().into_iter().flatten() {
        match value {
            Value::String(text) => form.append_pair(name, text),
            Value::Array(items) if items.iter().all(Value::is_string) => {
                form.extend_pairs(items.iter().filter_map(|item| Some((name, item.as_str()?))))
            }
            _ => form.append_pair(name, &value.to_string()),
        };
    }
    form.finish()
}
