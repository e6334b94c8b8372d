//! Authorizing an attempt: the access token that goes with it (6.7.3, 6.10.11).

use http::{
    HeaderMap, HeaderName, HeaderValue, StatusCode,
    header::{AUTHORIZATION, USER_AGENT, VIA, WWW_AUTHENTICATE},
};
use tokio::time::{Instant, timeout_at};

use super::{
    attempts::{Destination, HopKind, NextHop},
    reason::RoutingReason,
    request::RoutedRequest,
};
use crate::{
    Cause, Problem, Response,
    headers::{SbiHeader, UserAgent, name},
    ids::NfType,
    message::{Marks, header_text, put},
    nrf::{Discoverer, Query, Source, Token, TokenKey, Tokens},
    transport::Peer,
};

/// The services of the NRF and the SEPP are authorized by certificate alone.
const TOKENLESS: [&str; 2] = ["nnrf-", "nsepp-"];
const LONGEST_SCOPE: usize = 1024;

/// What this node has done about tokens for one request; empty, and small, if nothing.
#[derive(Default)]
pub(super) struct Authorization(Option<Box<TokenState>>);

#[derive(Default)]
struct TokenState {
    key: Option<TokenKey>,
    /// The token that this node adds.
    token: Option<Token>,
    /// What it adds for the SCP to get one.
    delegation: Option<Delegation>,
    /// Whether a producer has challenged for a token, and the scope that it named.
    is_challenged: bool,
    challenged_scope: Option<String>,
}

struct Delegation {
    scope: HeaderValue,
    assertion: Option<HeaderValue>,
}

impl Authorization {
    pub(super) fn is_needed(&self, request: &RoutedRequest<'_>, destination: &Destination) -> bool {
        let is_asked_for = match request.is_relayed() {
            true => request.marks.has(Marks::ACCESS_SCOPE),
            false => {
                let takes_tokens = |service: &str| !TOKENLESS.iter().any(|owner| service.starts_with(owner));
                request.config.oauth2 && request.service().is_some_and(takes_tokens)
            }
        };
        let is_demanded = destination.candidate.as_ref().is_some_and(|producer| producer.needs_token)
            || self.0.as_ref().is_some_and(|state| state.is_challenged);
        (is_asked_for || is_demanded) && may_add_token(request) && !has_own_token(request, destination)
    }

    /// Gets the token for an attempt, or prepares to have the SCP get it. Gives a reason if it asked the NRF.
    pub(super) async fn obtain(
        &mut self,
        request: &RoutedRequest<'_>,
        destination: &Destination,
        hop: &NextHop,
        discoverer: &Discoverer,
        tokens: &Tokens,
    ) -> Result<Option<RoutingReason>, Problem> {
        let state = self.0.get_or_insert_default();
        let mut key = token_key(request, destination, state.challenged_scope.as_deref(), discoverer)?;
        let mut token = tokens.cached(&key, Instant::now());
        let mut reason = None;
        state.delegation = None;
        if hop.kind == HopKind::Scp && !request.is_selected_here() {
            // The SCP may select an instance that the token is not for, and must then get another (6.10.11.2.1).
            if token.as_ref().is_none_or(Token::names_instances) {
                let invalid = |_| Problem::new(Cause::UNSPECIFIED_MSG_FAILURE, "invalid scope");
                let scope = HeaderValue::try_from(&key.scope).map_err(invalid)?;
                state.delegation = Some(Delegation { scope, assertion: tokens.assertion(&key.target_type) });
            }
        } else if !token.as_ref().is_some_and(|token| token.is_for(destination.instance())) {
            let late = |_| Problem::new(Cause::NRF_NOT_REACHABLE, "the NRF did not answer the token request in time");
            let fetching = Box::pin(fetch(request, destination, &mut key, tokens));
            let (new, source) = timeout_at(request.deadline, fetching).await.map_err(late)??;
            reason =
                (source == Source::Fetched).then_some(RoutingReason::TokenObtained { on_behalf: request.is_relayed() });
            token = Some(new);
        }
        // The wider token that a challenge called for also takes the place of the refused one.
        let is_narrower = |old: &&TokenKey| {
            **old != key
                && **old == TokenKey { scope: old.scope.clone(), ..key.clone() }
                && old.scope.split(' ').all(|scope| key.scope.split(' ').any(|wider| wider == scope))
        };
        if let Some((refused, token)) = state.key.as_ref().filter(is_narrower).zip(token.as_ref()) {
            tokens.keep(refused, &token.header);
        }
        state.key = Some(key);
        state.token = token;
        Ok(reason)
    }

    pub(super) fn write(&self, headers: &mut HeaderMap) {
        let Some(state) = &self.0 else { return };
        put(headers, AUTHORIZATION, state.token.as_ref().map(|token| &token.header));
        if let Some(delegation) = &state.delegation {
            headers.insert(name::ACCESS_SCOPE, delegation.scope.clone());
            put(headers, name::CLIENT_CREDENTIALS, delegation.assertion.clone());
        }
    }

    pub(super) fn has_token(&self) -> bool {
        self.0.as_ref().is_some_and(|state| state.token.is_some())
    }

    /// Deals with a 401 or 403 that challenges for a token. Tells whether to try again, which is
    /// done once, and never with the token that was refused (6.10.11.2.3).
    pub(super) fn meets_challenge(
        &mut self,
        request: &RoutedRequest<'_>,
        destination: &Destination,
        response: &Response,
        tokens: &Tokens,
    ) -> bool {
        let is_refusal = matches!(response.status(), StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN);
        let is_bearer =
            |challenge: &&str| challenge.get(..6).is_some_and(|scheme| scheme.eq_ignore_ascii_case("bearer"));
        let Some(challenge) =
            header_text(response.headers(), WWW_AUTHENTICATE).filter(|_| is_refusal).filter(is_bearer)
        else {
            return false;
        };
        // A consumer's own token is the consumer's to replace.
        let may_replace =
            may_add_token(request) && !has_own_token(request, destination) && !request.config.routing.nrfs.is_empty();
        let state = self.0.get_or_insert_default();
        let refused = state.token.take();
        if let Some(token) = &refused {
            tokens.discard(token);
        }
        // If the SCP got the token, it has already tried a second one.
        let was_the_scps = state.delegation.is_some() && refused.is_none();
        if !may_replace || state.is_challenged || was_the_scps || request.forbids_retries() {
            return false;
        }
        state.is_challenged = true;
        state.challenged_scope =
            challenge.split_once("scope=\"").and_then(|(_, rest)| rest.split('"').next()).map(str::to_owned);
        true
    }

    /// An SCP hands the token that it got to the consumer, which keeps it for next time.
    pub(super) fn pass_token(&self, request: &RoutedRequest<'_>, response: &mut Response, tokens: &Tokens) {
        let Some(state) = &self.0 else { return };
        if request.is_relayed() {
            let token =
                state.token.as_ref().map(|token| &token.header).filter(|_| request.marks.has(Marks::ACCESS_SCOPE));
            put(response.headers_mut(), name::ACCESS_TOKEN, token);
        } else if let Some((key, token)) = state.key.as_ref().zip(response.headers_mut().remove(name::ACCESS_TOKEN)) {
            tokens.keep(key, &token);
        }
    }
}

/// Whether this node may be the one to see to the token. Notifications carry none.
fn may_add_token(request: &RoutedRequest<'_>) -> bool {
    // Another network's consumers get their tokens there: nothing here proves who they are.
    let is_inter_plmn = || {
        let by_sepp = |via: &HeaderValue| via.to_str().is_ok_and(|via| via.contains(" SEPP-"));
        let certificate = Peer::of(request.message).and_then(Peer::certificate);
        request.headers().get_all(VIA).iter().any(by_sepp)
            || certificate.is_some_and(|peer| peer.nf_types.contains(&NfType::SEPP))
    };
    let is_selecting_scp = || request.config.nf_type == NfType::SCP && request.is_selected_here();
    !request.is_callback()
        && !request.options.no_token
        && (!request.is_relayed() || is_selecting_scp() && !is_inter_plmn())
}

/// Whether the request brought a token that serves for this destination. Without
/// `3gpp-Sbi-Access-Scope` the consumer has not asked for another, so any token does (6.10.11.2.1).
fn has_own_token(request: &RoutedRequest<'_>, destination: &Destination) -> bool {
    let Some(header) = request.headers().get(AUTHORIZATION) else { return false };
    let needed = request.marks.get(Marks::ACCESS_SCOPE, request.headers(), name::ACCESS_SCOPE);
    let Some(needed) = needed.and_then(|scopes| scopes.to_str().ok()) else { return true };
    let token = Token::read(header.clone());
    let may_be_demanded = |scope: &&str| is_demanded(scope, destination).unwrap_or(true);
    token.is_for(destination.instance()) && needed.split(' ').filter(may_be_demanded).all(|scope| token.grants(scope))
}

/// Whether the producer demands a scope: a service's always, and an operation's if its profile lists
/// that. None if the profile is not known.
fn is_demanded(scope: &str, destination: &Destination) -> Option<bool> {
    if !scope.contains(':') {
        return Some(true);
    }
    Some(destination.candidate.as_ref()?.operation_scopes.iter().any(|listed| listed == scope))
}

/// Gets a token that the destination will take, and leaves `key` as the one that it is kept under.
async fn fetch(
    request: &RoutedRequest<'_>,
    destination: &Destination,
    key: &mut TokenKey,
    tokens: &Tokens,
) -> Result<(Token, Source), Problem> {
    let assertion = request.headers().get(name::CLIENT_CREDENTIALS);
    let lacks = |token: &Token, scope: &str| is_demanded(scope, destination) == Some(true) && !token.grants(scope);
    let needed = key.scope.clone();
    // Scopes that are only wished for must not fail the request, so a refusal is followed by a request without them.
    if let Some(others) = header_text(request.headers(), name::OTHER_ACCESS_SCOPES) {
        let wider =
            TokenKey { scope: format!("{needed} {others}").chars().take(LONGEST_SCOPE).collect(), ..key.clone() };
        if let Ok((token, source)) = tokens.get(&wider, assertion).await
            && token.is_for(destination.instance())
            && !needed.split(' ').any(|scope| lacks(&token, scope))
        {
            *key = wider;
            return Ok((token, source));
        }
    }
    let (mut token, mut source) = tokens.get(key, assertion).await?;
    if !token.is_for(destination.instance()) {
        key.instance = destination.instance();
        (token, source) = tokens.get(key, assertion).await?;
    }
    if let Some(missing) = needed.split(' ').find(|scope| lacks(&token, scope)) {
        // It is not kept, because the NRF may grant more once a profile has changed (6.10.11.2.2A).
        tokens.discard(&token);
        return Err(Problem::new(
            Cause::ACCESS_TOKEN_DENIED,
            format!("the NRF gave a token without the scope {missing}"),
        ));
    }
    Ok((token, source))
}

fn token_key(
    request: &RoutedRequest<'_>,
    destination: &Destination,
    challenged_scope: Option<&str>,
    discoverer: &Discoverer,
) -> Result<TokenKey, Problem> {
    let config = request.config;
    let headers = request.headers();
    let missing = |header: &str| {
        Problem::new(Cause::MISSING_ACCESS_TOKEN_INFO, format!("a token cannot be requested without {header}"))
            .param(format!("header {header}"), "missing")
    };
    let mut factors = request.discovery_factors(None);
    factors.plmn = factors.plmn.or_else(|| config.other_plmn(destination.root.as_ref()?));
    // A cached result holds the same factors, already parsed.
    let cached = destination.found_in.clone().or_else(|| Some(discoverer.cached(&factors, Instant::now())?.0));
    let parsed;
    let query = match &cached {
        Some(result) => &result.query,
        None => {
            parsed = Query::new(&factors, config).map_err(|problem| match problem.is(Cause::MANDATORY_IE_MISSING) {
                true => missing("3gpp-Sbi-Discovery-target-nf-type"),
                false => problem,
            })?;
            &parsed
        }
    };
    // An SCP before this one vouches for the discovery headers, and not for User-Agent.
    let is_authenticated = Peer::of(request.message).and_then(Peer::certificate).is_some();
    let user_agent =
        || UserAgent::parse(header_text(headers, USER_AGENT).filter(|_| !is_authenticated)?).ok()?.instance();
    let consumer = match factors.consumer {
        _ if !request.is_relayed() => Some(config.instance_id),
        Some(certificate) => certificate.instance_id,
        None => query.requester_id().or_else(user_agent),
    };
    let consumer_type = match request.is_relayed() {
        // The query has this proxy's own type where the request told none.
        true => query
            .get("requester-nf-type")
            .and_then(|nf_type| nf_type.parse().ok())
            .filter(|nf_type| *nf_type != config.nf_type),
        false => Some(config.nf_type.clone()),
    };
    let scope = challenged_scope
        .or(request.options.scope.as_deref())
        .or(header_text(headers, name::ACCESS_SCOPE))
        .or(query.service.as_deref());
    let named_instance = query.get("target-nf-instance-id").and_then(|id| id.parse().ok());
    // A consumer that gets its own token needs one that holds wherever its SCP may reselect (6.10.11.3).
    let may_be_reselected = !request.is_relayed() && request.is_selected_here();
    Ok(TokenKey {
        consumer: consumer.ok_or_else(|| missing("3gpp-Sbi-Discovery-requester-nf-instance-id"))?,
        consumer_type: consumer_type.ok_or_else(|| missing("3gpp-Sbi-Discovery-requester-nf-type"))?,
        target_type: query.target_type.clone(),
        scope: scope.ok_or_else(|| missing("3gpp-Sbi-Access-Scope"))?.chars().take(LONGEST_SCOPE).collect(),
        other_plmn: query.other_plmn,
        nrf: query.named_nrf(|nrf| &nrf.oauth2)?,
        instance: named_instance.filter(|_| !may_be_reselected),
        factors: query.token_factors.clone(),
    })
}

/// The next SCP will believe what this one says of the requester, so it says what the certificate does.
pub(super) fn vouch_for_requester(request: &RoutedRequest<'_>, headers: &mut HeaderMap) {
    const ID: HeaderName = HeaderName::from_static("3gpp-sbi-discovery-requester-nf-instance-id");
    const TYPE: HeaderName = HeaderName::from_static("3gpp-sbi-discovery-requester-nf-type");
    let is_asked = request.marks.has(Marks::DISCOVERY) || request.marks.has(Marks::ACCESS_SCOPE);
    if let Some(consumer) = request.consumer_certificate().filter(|_| is_asked) {
        headers.remove(ID);
        put(headers, ID, consumer.instance_id.map(|id| id.to_string()));
        if !consumer.nf_types.iter().any(|own| header_text(headers, TYPE) == Some(own.as_str())) {
            put(headers, TYPE, consumer.nf_types.first().map(NfType::as_str));
        }
    }
}
