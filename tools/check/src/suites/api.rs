//! The rules of TS 29.500 that hold for every server, whatever its API.

use std::rc::Rc;

use http::{Method, header::AUTHORIZATION};
use sbi_common::message::api_of;
use serde_json::json;

use super::{
    nf::{DISCOVERY, INSTANCES, Nf, replace},
    partner,
};
use crate::{
    case::{Case, case},
    client::Client,
    exchange::{Call, Exchange, JSON, OrSkip, PROBLEM_JSON, Stop, Verdict, items, reply, skip},
    options::Role,
    session::Run,
};

const ERRORS: &str = "TS 29.500 5.2.7.2";
const HEADERS: &str = "TS 29.500 5.2.2.2";
const TOKENS: &str = "TS 29.500 6.7.3";

/// No server can act on this, so it may be sent to a resource that the check knows nothing of.
const NOT_JSON: &str = "{\"sbilab-check\":";

pub(super) const CONNECTION: &[Case] = &[
    case!("http2.ping", "TS 29.500 5.2.6", "A PING is acknowledged", async |run| {
        let (connection, _) = run.session.client.connect().await.or_else(skip)?;
        if tokio::time::timeout(run.session.options.timeout, connection.ping()).await == Ok(true) {
            return Ok(());
        }
        Err(Stop::Failed { expected: "a PING with ACK".into(), request: "PING".into(), answer: "none".into() })
    }),
    case!("http2.two-connections", "TS 29.500 5.2.6", "A peer may have two connections", async |run| {
        let call = ordinary(run).await?;
        let first = run.send(call.clone()).await.or_skip("the first connection does not work")?;
        let second = Client::new(run.session.client.target.clone());
        if let Err(why) = second.connect().await {
            return Err(first.failure(format_args!("a second connection beside this one, but {why}")));
        }
        run.send_by(&second, call).await?.expect_status(&[first.status()])
    }),
];

pub(super) const REQUESTS: &[Case] = &[
    case!("api.unknown-method", ERRORS, "A method that no resource takes gets 501", async |run| {
        let method = Method::from_bytes(b"CHECK").or_else(skip)?;
        run.send(Call::new(method, resource(run)?)).await?.expect_status(&[501])
    }),
    case!("api.unknown-resource", ERRORS, "A resource that does not exist gets 404", async |run| {
        run.send(unknown_resource(run)?).await?.expect_status(&[404])
    }),
    case!("api.unknown-version", ERRORS, "A version that is not served is refused", async |run| {
        let mut call = ordinary(run).await?;
        let api = api_uri(&call.path)?;
        let name = api.rsplit_once('/').map_or("", |(name, _)| name);
        call.path = call.path.replacen(&api, &format!("{name}/v97"), 1);
        let answer = run.send(call).await?;
        // The resource does not exist either, and a SEPP takes an unknown path for an NF's request.
        if answer.status() == 404 || answer.status() == 403 && run.session.options.role == Role::Sepp {
            return Ok(());
        }
        answer.expect_problem(400, &["INVALID_API"])
    }),
    case!("api.problem-details", "TS 29.500 5.4", "An error's body is a ProblemDetails", async |run| {
        let answer = run.send(unknown_resource(run)?).await?;
        if answer.status() < 400 || answer.response.body().is_empty() {
            return skip("a resource that does not exist gave no error with a body to look at");
        }
        run.advise(
            answer.header("server").contains('-'),
            "An error should have Server: <NF type>-<id> (TS 29.500 6.10.8.2).",
        );
        answer.expect(answer.has_media_type(PROBLEM_JSON) && answer.json.is_object(), "application/problem+json")?;
        let status = &answer.json["status"];
        answer.expect(status.is_null() || *status == answer.status(), "the response's own status in the ProblemDetails")
    }),
    case!("api.content-type", HEADERS, "A response with content has a Content-Type", async |run| {
        let answer = run.send(ordinary(run).await?).await?;
        if answer.response.body().is_empty() {
            return skip(format_args!("the answer was {} with no content", answer.status()));
        }
        answer.expect(!answer.header("content-type").is_empty(), "a Content-Type")
    }),
    case!("api.accept", HEADERS, "Accept and Accept-Encoding are understood", async |run| {
        let accept = "application/json, application/problem+json, application/3gppHal+json, multipart/related";
        makes_no_difference(run, |call| call.header("accept", accept).header("accept-encoding", "identity")).await
    }),
    case!("api.priority", "TS 29.500 5.2.3.2.2", "A request may have a priority", async |run| {
        makes_no_difference(run, |call| call.header("3gpp-sbi-message-priority", 20)).await
    }),
    case!("api.media-type", ERRORS, "Content of an unsupported type gets 415", async |run| {
        let (client, call) = writable(run).await?;
        run.send_by(&client, call.header("content-type", "application/x-sbilab-check")).await?.expect_status(&[415])
    }),
    case!("api.content-encoding", "TS 29.500 6.9.2", "An unsupported coding gets 415", async |run| {
        let (client, call) = writable(run).await?;
        let answer = run.send_by(&client, call.header("content-encoding", "x-sbilab-check")).await?;
        answer.expect_status(&[415])?;
        answer.expect(answer.response.headers().contains_key("accept-encoding"), "an Accept-Encoding with the 415")
    }),
    case!("api.malformed-json", ERRORS, "A body that is not JSON gets 400 with a cause", async |run| {
        let (client, mut call) = writable(run).await?;
        call.body = NOT_JSON.into();
        let answer = run.send_by(&client, call).await?;
        skip_if_about_the_resource(run, &answer)?;
        answer.expect_problem(400, &[])?;
        answer.expect(answer.json["cause"].is_string(), "a cause, such as INVALID_MSG_FORMAT")
    }),
    case!("api.unsafe-query", "TS 29.500 5.2.9", "An unknown parameter stops a change", async |run| {
        let (client, call) = writable(run).await?;
        let has_sound_body = call.body != NOT_JSON;
        let answer = run.send_by(&client, call.query("sbilab-check", 1)).await?;
        if !has_sound_body && answer.status() >= 400 && answer.json["cause"] != "INVALID_QUERY_PARAM" {
            return skip("the check knows no valid body for this resource, and the refusal may be about the body");
        }
        answer.expect_problem(400, &["INVALID_QUERY_PARAM"])?;
        let is_named = items(&answer.json["invalidParams"]).any(|it| it["param"].to_string().contains("sbilab-check"));
        answer.expect(is_named, "the parameter in invalidParams")
    }),
];

/// For an API that has several resources and methods, which N32-c has not.
pub(super) const METHODS: &[Case] = &[
    case!("api.wrong-method", ERRORS, "A method that the resource lacks gets 405 and Allow", async |run| {
        let is_nrf = run.session.options.role == Role::Nrf;
        let method = if is_nrf { Some(Method::PATCH) } else { unsafe_method(run, false).await? };
        let Some(method) = method else { return skip("the resource takes POST, PUT and PATCH") };
        let call = Call::new(method, resource(run)?);
        let call =
            if is_nrf { call.body("application/json-patch+json", heartbeat()) } else { call.body(JSON, NOT_JSON) };
        let answer = run.send(call).await?;
        skip_if_about_the_body(run, &answer)?;
        if answer.status() == 501 && !is_nrf {
            return skip("the answer was 501, which is right if no resource of the API takes the method");
        }
        answer.expect_status(&[405])?;
        answer.expect(!answer.header("allow").is_empty(), "an Allow with the 405")
    }),
    case!("api.accept-patch", ERRORS, "A patch of an unsupported type gets Accept-Patch", async |run| {
        let patch = |path, body: String| Call::new(Method::PATCH, path).body("application/x-sbilab-check", body);
        let answer = if run.session.options.role == Role::Nrf {
            let nf = Nf::registered(run, json!({})).await?;
            nf.send(patch(nf.path(), heartbeat())).await?
        } else if allowed_methods(run).await?.contains("PATCH") {
            run.send(patch(resource(run)?, NOT_JSON.to_owned())).await?
        } else {
            return skip("the resource takes no PATCH");
        };
        skip_if_about_the_resource(run, &answer)?;
        skip_if_about_the_body(run, &answer)?;
        answer.expect_status(&[415])?;
        answer.expect(answer.header("accept-patch").contains("patch+json"), "an Accept-Patch with the 415")
    }),
];

pub(super) const PRODUCER: &[Case] = &[
    case!("api.safe-query", "TS 29.500 5.2.9", "A GET's unknown parameter is ignored or named", async |run| {
        let call = Call::get(resource(run)?);
        let plain = run.send(call.clone()).await?;
        if !plain.is_success() {
            return skip(format_args!("a GET of the resource got {}", plain.summary()));
        }
        let answer = run.send(call.query("sbilab-check", 1)).await?;
        if answer.status() == plain.status() { Ok(()) } else { answer.expect_problem(400, &["INVALID_QUERY_PARAM"]) }
    }),
    case!("api.if-none-match", HEADERS, "A GET with the current ETag gets 304", async |run| {
        let call = Call::get(resource(run)?);
        let tag = run.send(call.clone()).await?.header("etag");
        if tag.is_empty() {
            return skip("a GET of the resource gave no ETag");
        }
        let answer = run.send(call.header("if-none-match", &tag)).await?;
        if answer.status() == 200 && !answer.header("etag").is_empty() && answer.header("etag") != tag {
            return skip("the resource changed between the two requests");
        }
        answer.expect_status(&[304])
    }),
    case!("oauth2.missing-token", TOKENS, "A refusal for want of a token is a challenge", async |run| {
        let challenge = without_token(run).await?;
        let parameters = challenge_of(&challenge)?;
        challenge.expect(!parameters.contains("error="), "no error in the challenge, since no token was sent")
    }),
    case!("oauth2.invalid-token", TOKENS, "A token that is not valid gets 401 invalid_token", async |run| {
        without_token(run).await?;
        // An unsigned JWT with no claims.
        let call = Call::get(resource(run)?).header("authorization", "Bearer eyJhbGciOiJub25lIn0.e30.");
        let answer = run.send(call).await?;
        let parameters = challenge_of(&answer)?;
        answer.expect(parameters.contains("invalid_token"), "error=\"invalid_token\" in the challenge")
    }),
];

/// The path of a resource that exists.
fn resource(run: &Run) -> Verdict<String> {
    let options = &run.session.options;
    match options.role {
        Role::Nrf => Ok(INSTANCES.to_owned()),
        Role::Sepp => Ok(format!("{}/exchange-capability", partner::HANDSHAKE)),
        _ => api_uri(&options.path).map(|_| options.path.clone()),
    }
}

/// The start of a path, up to the API's version.
fn api_uri(path: &str) -> Verdict<String> {
    match api_of(path) {
        Some(api) => Ok(format!("/{}/v{}", api.name, api.version)),
        None => skip("the URL names no API: give that of a resource, as in …/nudm-sdm/v2/imsi-001010000000001/am-data"),
    }
}

fn unknown_resource(run: &Run) -> Verdict<Call> {
    let api = api_uri(&resource(run)?)?;
    // So many segments that it cannot be taken for a resource's id.
    let path = format!("{api}/sbilab-check/has/no/such/resource/here");
    Ok(if run.session.options.role == Role::Sepp {
        Call::new(Method::POST, path).json(&json!({}))
    } else {
        Call::get(path)
    })
}

/// A request that the node serves every day.
async fn ordinary(run: &Run<'_>) -> Verdict<Call> {
    Ok(match run.session.options.role {
        Role::Nrf => Call::get(DISCOVERY)
            .query("target-nf-type", "BSF")
            .query("requester-nf-type", &run.session.requester.nf_type),
        Role::Sepp => partner::post("exchange-capability", &partner::usual_offer(run, json!({}))),
        Role::Scp => {
            let producer = run.mock(|_| reply(200, &[], Some(json!({})))).await?;
            Call::get("/nudm-sdm/v2/shared-data").header("3gpp-sbi-target-apiroot", &producer.url)
        }
        Role::Producer => Call::get(resource(run).unwrap_or_else(|_| "/".to_owned())),
    })
}

async fn makes_no_difference(run: &Run<'_>, change: impl Fn(Call) -> Call) -> Verdict {
    let call = ordinary(run).await?;
    let plain = run.send(call.clone()).await.or_skip("the request fails without the header too")?;
    run.send(change(call)).await?.expect_status(&[plain.status()])
}

/// A request with a body, and who may send it. For an unknown API the body is one that cannot change anything.
async fn writable<'a>(run: &'a Run<'a>) -> Verdict<(Rc<Client>, Call)> {
    let client = run.session.client.clone();
    match run.session.options.role {
        Role::Nrf => {
            // Registering first shows that the request is sound but for what the case changes in it.
            let nf = Nf::registered(run, json!({})).await?;
            Ok((nf.client.clone(), nf.put_call(&nf.profile(json!({})))))
        }
        Role::Sepp => Ok((client, ordinary(run).await?)),
        _ => match unsafe_method(run, true).await? {
            Some(Method::PATCH) | None => skip("the resource takes neither POST nor PUT"),
            Some(method) => Ok((client, Call::new(method, resource(run)?).body(JSON, NOT_JSON))),
        },
    }
}

/// What a producer's resource says that it takes, in its answer to OPTIONS.
async fn allowed_methods(run: &Run<'_>) -> Verdict<String> {
    let answer = run.send(Call::new(Method::OPTIONS, resource(run)?)).await.or_skip("OPTIONS failed")?;
    match answer.header("allow") {
        allowed if allowed.is_empty() => {
            skip(format_args!("OPTIONS got {} with no Allow to choose a method by", answer.summary()))
        }
        allowed => Ok(allowed),
    }
}

/// A method with a body that the resource takes, or does not take. DELETE is never tried.
async fn unsafe_method(run: &Run<'_>, is_allowed: bool) -> Verdict<Option<Method>> {
    let allowed = allowed_methods(run).await?;
    Ok([Method::POST, Method::PUT, Method::PATCH].into_iter().find(|it| allowed.contains(it.as_str()) == is_allowed))
}

/// A producer may look for the resource before it looks at the body.
fn skip_if_about_the_resource(run: &Run, answer: &Exchange) -> Verdict {
    match (run.session.options.role, answer.status()) {
        (Role::Producer, 404) => skip(format_args!("the resource is not there: {}", answer.summary())),
        _ => Ok(()),
    }
}

/// A producer is sent a body that is not JSON, and may find that before the fault that the case is about.
fn skip_if_about_the_body(run: &Run, answer: &Exchange) -> Verdict {
    match (run.session.options.role, answer.status()) {
        (Role::Producer, 400) => skip("the check knows no valid body for this resource, and the 400 may be about that"),
        _ => Ok(()),
    }
}

fn heartbeat() -> String {
    json!([replace("/nfStatus", "REGISTERED")]).to_string()
}

/// The refusal of a request that has no token. A producer may be set up to need none.
async fn without_token(run: &Run<'_>) -> Verdict<Exchange> {
    let client = &run.session.client;
    let mut request = run.build(client, Call::get(resource(run)?))?;
    request.headers_mut().remove(AUTHORIZATION);
    let answer = run.send_request(client, request).await?;
    let is_served_with_token = async || run.send(Call::get(resource(run)?)).await.map(|answer| answer.is_success());
    if answer.status() == 401 || !answer.is_success() && is_served_with_token().await? {
        return Ok(answer);
    }
    skip("the producer asks for no access token")
}

fn challenge_of(answer: &Exchange) -> Verdict<String> {
    answer.expect(answer.status() == 401, "401")?;
    let challenge = answer.header("www-authenticate").to_lowercase();
    answer
        .expect(challenge.starts_with("bearer") && challenge.contains("realm="), "a Bearer challenge with a realm")?;
    Ok(challenge)
}
