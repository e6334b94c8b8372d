//! Access tokens for the requests that the tools send (TS 29.510 5.4.2.2).

use std::time::Duration;

use http::{HeaderMap, HeaderValue, Method};
use sbi_common::ids::{NfInstanceId, NfType};

use crate::{
    client::{Client, NoAnswer, Target},
    error::Error,
    exchange::{Call, Exchange, json_of},
};

const TIMEOUT: Duration = Duration::from_secs(10);

/// Where a token comes from, and for whom.
#[derive(Debug, Clone)]
pub struct TokenSource {
    nrf: Target,
    consumer: NfInstanceId,
    consumer_type: NfType,
    producer_type: NfType,
    service: String,
}

impl TokenSource {
    /// Tokens for a service such as `nudm-sdm`. There are none if its name tells no NF type, or it is the NRF's own.
    pub fn new(nrf: Target, consumer: NfInstanceId, consumer_type: NfType, service: &str) -> Option<Self> {
        let producer_type = NfType::of_service(service).filter(|nf_type| *nf_type != NfType::NRF)?;
        Some(Self { nrf, consumer, consumer_type, producer_type, service: service.to_owned() })
    }

    /// The value of an Authorization header and how long it lasts, unless the NRF issues no tokens at all.
    pub(crate) async fn fetch(&self) -> Result<Option<(HeaderValue, Duration)>, Error> {
        let failed = |why: String| Error::Failed(format!("no access token for {}: {why}", self.service));
        let form = token_form(self.consumer, &self.consumer_type, &self.producer_type, &self.service);
        let call = token_call(&form).header("user-agent", &self.consumer_type);
        let request = call.build(&self.nrf.root, &HeaderMap::new()).map_err(Error::failed)?;
        let response = tokio::time::timeout(TIMEOUT, Client::new(self.nrf.clone()).send(request.clone())).await;
        let response = response.unwrap_or(Err(NoAnswer::TimedOut(TIMEOUT))).map_err(|why| failed(why.to_string()))?;
        let answer = Exchange { request, json: json_of(response.body()), response, at_mock: None };
        if matches!(answer.status(), 404 | 501) {
            return Ok(None);
        }
        let token = answer.json["access_token"].as_str().and_then(|token| format!("Bearer {token}").parse().ok());
        let token = token.ok_or_else(|| failed(format!("the NRF answered {}", answer.summary())))?;
        Ok(Some((token, Duration::from_secs(answer.json["expires_in"].as_u64().unwrap_or(3600)))))
    }
}

/// An AccessTokenReq.
pub(crate) fn token_form(
    consumer: NfInstanceId,
    consumer_type: &NfType,
    producer_type: &NfType,
    scope: &str,
) -> Vec<(&'static str, String)> {
    vec![
        ("grant_type", "client_credentials".to_owned()),
        ("nfInstanceId", consumer.to_string()),
        ("nfType", consumer_type.to_string()),
        ("targetNfType", producer_type.to_string()),
        ("scope", scope.to_owned()),
    ]
}

pub(crate) fn token_call(form: &[(&str, String)]) -> Call {
    let body = form_urlencoded::Serializer::new(String::new()).extend_pairs(form).finish();
    Call::new(Method::POST, "/oauth2/token").body("application/x-www-form-urlencoded", body)
}
