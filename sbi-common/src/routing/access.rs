//! The access token that goes with a request (6.7.3, 6.10.11).

use http::{
    HeaderMap, HeaderName, HeaderValue, StatusCode,
    header::{AUTHORIZATION, USER_AGENT, VIA, WWW_AUTHENTICATE},
};
use tokio::time::{Instant, timeout_at};

use super::{
    next_hop::{Hop, Way},
    trip::{Aim, Trip},
    why::Why,
};
use crate::{
    Cause, Problem, Response,
    cache::Source,
    headers::{SbiHeader, UserAgent, name},
    ids::NfType,
    message::{Marks, header_text, put},
    nrf::{Query, TokenKey},
    security::AccessTokenClaims,
    server::Peer,
};

/// The services of the NRF and the SEPP are authorized by certificate alone.
const TOKENLESS: [&str; 2] = ["nnrf-", "nsepp-"];

/// A trip's dealings with tokens; empty if it has none.
#[derive(Default)]
pub(super) struct Access(Option<Box<Dealings>>);

#[derive(Default)]
struct Dealings {
    key: Option<TokenKey>,
    /// The token that this node adds.
    token: Option<HeaderValue>,
    /// What it adds instead, for the SCP to get one: the scope and its own assertion.
    delegation: Option<(HeaderValue, Option<HeaderValue>)>,
    /// The scope that a producer's challenge asked for, or none if it named none.
    challenge: Option<Option<String>>,
}

impl Access {
    pub(super) fn write(&self, headers: &mut HeaderMap) {
        let Some(dealings) = &self.0 else { return };
        put(headers, AUTHORIZATION, dealings.token.clone());
        if let Some((scope, assertion)) = dealings.delegation.clone() {
            headers.insert(name::ACCESS_SCOPE, scope);
            put(headers, name::CLIENT_CREDENTIALS, assertion);
        }
    }

    pub(super) fn has_token(&self) -> bool {
        self.0.as_ref().is_some_and(|dealings| dealings.token.is_some())
    }

    fn challenge(&self) -> Option<&Option<String>> {
        self.0.as_ref()?.challenge.as_ref()
    }
}

impl Trip<'_> {
    /// Whether this node may be the one to see to the token. Notifications carry none.
    fn handles_tokens(&self) -> bool {
        // Another network's consumers get their tokens there: nothing here proves who they are.
        let is_from_abroad = || {
            let by_sepp = |via: &HeaderValue| via.to_str().is_ok_and(|via| via.contains(" SEPP-"));
            let certificate = Peer::of(self.request).and_then(Peer::certificate);
            self.request.headers().get_all(VIA).iter().any(by_sepp)
                || certificate.is_some_and(|peer| peer.nf_types.contains(&NfType::SEPP))
        };
        !self.marks.has(Marks::CALLBACK)
            && !self.options.no_token
            && (!self.options.is_relayed
                || self.node.config().nf_type == NfType::SCP && self.selects() && !is_from_abroad())
    }

    pub(super) fn may_need_token(&self, aim: &Aim) -> bool {
        let is_asked_for = match self.options.is_relayed {
            true => self.marks.has(Marks::ACCESS_SCOPE),
            false => {
                self.node.config().oauth2
                    && self.api().is_some_and(|api| !TOKENLESS.iter().any(|owner| api.name.starts_with(owner)))
            }
        };
        (is_asked_for
            || aim.candidate.as_ref().is_some_and(|producer| producer.needs_token)
            || self.access.challenge().is_some())
            && self.handles_tokens()
            && !self.has_own_token()
    }

    /// Whether the request brought a token that covers what it says that it needs.
    fn has_own_token(&self) -> bool {
        let Some(token) = header_text(self.request.headers(), AUTHORIZATION) else { return false };
        let needed = self
            .marks
            .get(Marks::ACCESS_SCOPE, self.request.headers(), name::ACCESS_SCOPE)
            .and_then(|it| it.to_str().ok());
        needed.is_none_or(|needed| {
            AccessTokenClaims::peek(token).is_none_or(|claims| needed.split(' ').all(|scope| claims.grants(scope)))
        })
    }

    pub(super) async fn authorize(&mut self, aim: &Aim, hop: &Hop) -> Result<(), Problem> {
        let (node, tokens) = (self.node, &self.node.router().tokens);
        let key = self.token_key(aim)?;
        let (mut token, mut delegation) = (tokens.cached(&key, Instant::now()), None);
        if token.is_none() && hop.way == Way::Scp && !self.selects() {
            let scope = HeaderValue::try_from(&key.scope)
                .map_err(|_| Problem::new(Cause::UNSPECIFIED_MSG_FAILURE, "invalid scope"))?;
            delegation = Some((scope, tokens.assertion(node, &key.target_type)));
        } else if token.is_none() {
            let assertion = self.request.headers().get(name::CLIENT_CREDENTIALS);
            let late = || Problem::new(Cause::NRF_NOT_REACHABLE, "the NRF did not answer the token request in time");
            let (new, source) =
                timeout_at(self.deadline, Box::pin(tokens.get(node, &key, assertion))).await.map_err(|_| late())??;
            self.reasons.extend(
                (source == Source::Fetched).then_some(Why::TokenObtained { on_behalf: self.options.is_relayed }),
            );
            token = Some(new);
        }
        let dealings = self.access.0.get_or_insert_default();
        // The wider token that a challenge called for also takes the place of the refused one.
        let is_narrower = |old: &&TokenKey| {
            **old != key
                && **old == TokenKey { scope: old.scope.clone(), ..key.clone() }
                && old.scope.split(' ').all(|scope| key.scope.split(' ').any(|wider| wider == scope))
        };
        if let Some((refused, token)) = dealings.key.as_ref().filter(is_narrower).zip(token.as_ref()) {
            tokens.keep(refused, token);
        }
        (dealings.key, dealings.token, dealings.delegation) = (Some(key), token, delegation);
        Ok(())
    }

    fn token_key(&self, aim: &Aim) -> Result<TokenKey, Problem> {
        let (config, headers) = (self.node.config(), self.request.headers());
        let missing = |header: &str| {
            Problem::new(Cause::MISSING_ACCESS_TOKEN_INFO, format!("a token cannot be requested without {header}"))
                .param(format!("header {header}"), "missing")
        };
        let mut wanted = self.wanted(None);
        let abroad =
            aim.root.as_ref().and_then(crate::ids::ApiRoot::plmn).filter(|plmn| !plmn.same_network(config.plmn));
        wanted.plmn = wanted.plmn.or(abroad);
        let cached =
            aim.found.clone().or_else(|| Some(self.node.router().discoveries.cached(&wanted, Instant::now())?.0));
        let parsed;
        let query = match &cached {
            Some(found) => &found.query,
            None => {
                parsed =
                    Query::new(&wanted, config).map_err(|problem| match problem.is(Cause::MANDATORY_IE_MISSING) {
                        true => missing("3gpp-Sbi-Discovery-target-nf-type"),
                        false => problem,
                    })?;
                &parsed
            }
        };
        // An SCP before this one vouches for the discovery headers, and not for User-Agent.
        let is_authenticated = Peer::of(self.request).and_then(Peer::certificate).is_some();
        let agent =
            || UserAgent::parse(header_text(headers, USER_AGENT).filter(|_| !is_authenticated)?).ok()?.instance();
        let (consumer, consumer_type) = match (self.options.is_relayed, wanted.consumer) {
            (false, _) => (Some(config.instance_id), Some(config.nf_type.clone())),
            (true, certificate) => (
                certificate.map_or_else(|| query.requester_id().or_else(agent), |certificate| certificate.instance_id),
                query
                    .get("requester-nf-type")
                    .and_then(|nf_type| nf_type.parse().ok())
                    .filter(|it| *it != config.nf_type),
            ),
        };
        let challenged = self.access.challenge().and_then(Option::as_deref);
        let scope = challenged
            .or(self.options.scope.as_deref())
            .or(header_text(headers, name::ACCESS_SCOPE))
            .or(query.service.as_deref());
        Ok(TokenKey {
            consumer: consumer.ok_or_else(|| missing("3gpp-Sbi-Discovery-requester-nf-instance-id"))?,
            consumer_type: consumer_type.ok_or_else(|| missing("3gpp-Sbi-Discovery-requester-nf-type"))?,
            target_type: query.target_type.clone(),
            scope: scope.ok_or_else(|| missing("3gpp-Sbi-Access-Scope"))?.chars().take(1024).collect(),
            abroad: query.abroad,
            nrf: query.named_nrf(|nrf| &nrf.oauth2)?,
        })
    }

    /// The next SCP will believe what this one says of the requester, so it says what the certificate does.
    pub(super) fn vouch_for_requester(&self, headers: &mut HeaderMap) {
        const ID: HeaderName = HeaderName::from_static("3gpp-sbi-discovery-requester-nf-instance-id");
        const TYPE: HeaderName = HeaderName::from_static("3gpp-sbi-discovery-requester-nf-type");
        let is_asked = self.marks.has(Marks::DISCOVERY) || self.marks.has(Marks::ACCESS_SCOPE);
        if let Some(consumer) = self.wanted(None).consumer.filter(|_| is_asked) {
            headers.remove(ID);
            put(headers, ID, consumer.instance_id.map(|id| id.to_string()));
            if !consumer.nf_types.iter().any(|own| header_text(headers, TYPE) == Some(own.as_str())) {
                put(headers, TYPE, consumer.nf_types.first().map(NfType::as_str));
            }
        }
    }

    /// Deals with a 401 or 403 that challenges for a token. Tells whether to try again, which is
    /// done once, and never with the token that was refused (6.10.11.2.3).
    pub(super) fn meets_challenge(&mut self, response: &Response) -> bool {
        let is_refusal = matches!(response.status(), StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN);
        let challenge = header_text(response.headers(), WWW_AUTHENTICATE).filter(|_| is_refusal);
        let Some(challenge) =
            challenge.filter(|it| it.get(..6).is_some_and(|scheme| scheme.eq_ignore_ascii_case("bearer")))
        else {
            return false;
        };
        // A consumer's own token is the consumer's to replace.
        let may_replace = self.handles_tokens() && !self.has_own_token() && !self.node.config().routing.nrfs.is_empty();
        let dealings = self.access.0.get_or_insert_default();
        if let Some(token) = dealings.token.take() {
            self.node.router().tokens.discard(&token);
        }
        // If the SCP got the token, it has already tried a second one.
        if !may_replace || dealings.challenge.is_some() || dealings.delegation.is_some() {
            return false;
        }
        dealings.challenge =
            Some(challenge.split_once("scope=\"").and_then(|(_, rest)| rest.split('"').next()).map(str::to_owned));
        self.reasons.push(Why::TokenRefused);
        true
    }

    /// An SCP hands the token that it got to the consumer, which keeps it for next time.
    pub(super) fn pass_token(&self, response: &mut Response) {
        let Some(dealings) = &self.access.0 else { return };
        if self.options.is_relayed {
            let token = dealings.token.clone().filter(|_| self.marks.has(Marks::ACCESS_SCOPE));
            put(response.headers_mut(), name::ACCESS_TOKEN, token);
        } else if let Some((key, token)) = dealings.key.as_ref().zip(response.headers_mut().remove(name::ACCESS_TOKEN))
        {
            self.node.router().tokens.keep(key, &token);
        }
    }
}
