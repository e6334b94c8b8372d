//! Access tokens. An NRF that is not set up to issue them has these cases skipped.

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use serde_json::{Value, json};

use super::search::other_type;
use crate::{
    case::{Case, case},
    exchange::{Exchange, Verdict, items, json_of, skip},
    session::Run,
    suites::nf::Nf,
    token::{token_call, token_form},
};

const GRANT: &str = "TS 29.510 5.4.2.2.1";
const ERRORS: &str = "TS 29.510 6.3.4.2.2";

pub(super) const CASES: &[Case] = &[
    case!("token.granted", GRANT, "A token is a signed JWT of the type Bearer", async |run| {
        let answer = Grant::obtain(run).await?.answer;
        run.advise(answer.json["expires_in"].is_u64(), "The answer should have expires_in.");
        answer.expect(answer.json["token_type"] == "Bearer", "Bearer as token_type")?;
        let parts: Vec<_> = answer.json["access_token"].as_str().unwrap_or_default().split('.').collect();
        answer.expect(parts.len() == 3 && !parts.contains(&""), "a JWS in compact form as access_token")
    }),
    case!("token.claims", "TS 29.510 6.3.5.2.4", "A token's claims are those asked for", async |run| {
        let Grant { consumer, producer, answer } = Grant::obtain(run).await?;
        let claims = claims_of(&answer);
        let [service, _] = producer.service_names();
        let audience = &claims["aud"];
        let is_for_producer = *audience == producer.nf_type.as_str() || items(audience).any(|id| producer.is(id));
        let expect = |holds, what: &str| answer.expect(holds, format_args!("{what} among the claims {claims}"));
        expect(claims["iss"].is_string(), "iss")?;
        expect(consumer.is(&claims["sub"]), "the consumer as sub")?;
        expect(is_for_producer, "the producer's type or id as aud")?;
        expect(claims["scope"] == service, "the service as scope")?;
        expect(claims["exp"].as_i64() > Some(chrono::Utc::now().timestamp()), "an exp in the future")
    }),
    case!("token.not-cached", ERRORS, "A token's response may not be cached", async |run| {
        let answer = Grant::obtain(run).await?.answer;
        answer.expect(answer.header("cache-control").contains("no-store"), "Cache-Control: no-store")?;
        answer.expect(answer.header("pragma").contains("no-cache"), "Pragma: no-cache")
    }),
    case!("token.grant-type", ERRORS, "Another grant type is refused", async |run| {
        let grant = Grant::obtain(run).await?;
        expect_error(
            &grant.ask_with("grant_type", Some("password")).await?,
            &["unsupported_grant_type", "invalid_request"],
        )
    }),
    case!("token.no-consumer", ERRORS, "A request with no nfInstanceId is refused", async |run| {
        let grant = Grant::obtain(run).await?;
        expect_error(&grant.ask_with("nfInstanceId", None).await?, &["invalid_request", "invalid_client"])
    }),
    case!("token.not-allowed", "TS 33.501 13.4.1.1.2", "No token opens a producer that bars it", async |run| {
        let grant = Grant::obtain(run).await?;
        grant.producer.register(json!({ "allowedNfTypes": [other_type(run)] })).await?;
        let answer = grant.ask_with("targetNfInstanceId", Some(&grant.producer.id.to_string())).await?;
        answer.expect(!answer.is_success(), "a refusal, since allowedNfTypes lacks the consumer's type")
    }),
];

/// A token that one registered NF has been granted for another.
struct Grant<'a> {
    consumer: Nf<'a>,
    producer: Nf<'a>,
    answer: Exchange,
}

impl<'a> Grant<'a> {
    async fn obtain(run: &'a Run<'a>) -> Verdict<Self> {
        // With a certificate for one instance, these two are the same NF.
        let consumer = Nf::new(run, run.session.requester.nf_type.clone())?;
        consumer.register(json!({})).await?;
        let producer = Nf::registered(run, json!({})).await?;
        let answer = consumer.send(token_call(&form(&consumer, &producer))).await?;
        if answer.status() != 200 {
            return skip(format_args!("the NRF issued no token: {}", answer.summary()));
        }
        Ok(Self { consumer, producer, answer })
    }

    /// Asks again, with one parameter changed or left out.
    async fn ask_with(&self, name: &'static str, value: Option<&str>) -> Verdict<Exchange> {
        let mut form = form(&self.consumer, &self.producer);
        form.retain(|(other, _)| *other != name);
        form.extend(value.map(|value| (name, value.to_owned())));
        self.consumer.send(token_call(&form)).await
    }
}

fn form(consumer: &Nf, producer: &Nf) -> Vec<(&'static str, String)> {
    token_form(consumer.id, &consumer.nf_type, &producer.nf_type, &producer.service_names()[0])
}

fn claims_of(answer: &Exchange) -> Value {
    let payload = answer.json["access_token"].as_str().and_then(|token| token.split('.').nth(1));
    json_of(&BASE64_URL_SAFE_NO_PAD.decode(payload.unwrap_or_default()).unwrap_or_default())
}

fn expect_error(answer: &Exchange, errors: &[&str]) -> Verdict {
    answer.expect_status(&[400, 401])?;
    answer.expect(
        errors.iter().any(|error| answer.json["error"] == *error),
        format_args!("{} as error", errors.join(" or ")),
    )
}
