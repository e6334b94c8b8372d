//! Requests that name their target (Model C), and what comes back.

use chrono::Utc;
use http::Method;
use sbi_common::{Request, Response, ids::NfInstanceId};
use serde_json::json;

use super::producers::{COLLECTION, RESOURCE, TARGET, ok, refusal};
use crate::{
    case::{Case, case},
    exchange::{Call, Exchange, OrSkip, Verdict, header, reply, skip},
    session::Run,
};

const PSEUDO: &str = "TS 29.500 6.10.2.4";
const HEADERS: &str = "TS 29.500 5.2.2.2";
const PROXY: &str = "RFC 9110 5.1";
const ERRORS: &str = "TS 29.500 6.10.8.1";
const ORIGINATOR: &str = "TS 29.500 6.10.8.2";

pub(super) const REQUESTS: &[Case] = &[
    case!("forward.target", PSEUDO, "A request goes to its 3gpp-Sbi-Target-apiRoot", async |run| {
        let (answer, arrived) = relay(run, Call::get(RESOURCE), "", ok()).await?;
        answer.expect(arrived.uri().path() == RESOURCE, "the same path at the producer")?;
        answer
            .expect(answer.status() == 200 && answer.response.body() == ok().body(), "the producer's 200 and its body")
    }),
    case!("forward.authority", PSEUDO, "The producer sees its own :authority", async |run| {
        let (answer, arrived) = relayed(run, Call::get(RESOURCE), ok()).await?;
        let target = header(answer.request.headers(), TARGET);
        let is_own = arrived.uri().authority().is_some_and(|authority| target.ends_with(&format!("//{authority}")));
        answer.expect(is_own, format_args!("the authority of {target} at the producer"))
    }),
    case!("forward.target-removed", PSEUDO, "The producer gets no Target-apiRoot", async |run| {
        expect_arrival(run, Call::get(RESOURCE), TARGET, "").await
    }),
    case!("forward.prefix", PSEUDO, "The target's prefix is put before the path", async |run| {
        let (answer, arrived) = relay(run, Call::get(RESOURCE), "/a/b", ok()).await?;
        answer.expect(arrived.uri().path() == format!("/a/b{RESOURCE}"), "the prefix /a/b before the path")
    }),
    case!("forward.query", PSEUDO, "The query is passed on", async |run| {
        let call =
            Call::get(RESOURCE).query("plmn-id", json!({ "mcc": "001", "mnc": "01" })).query("supported-features", 3);
        let (answer, arrived) = relayed(run, call, ok()).await?;
        answer.expect(parameters(&arrived) == parameters(&answer.request), "the same query at the producer")
    }),
    case!("forward.cache-key", "TS 29.500 6.10.2.6", "The cache key is removed", async |run| {
        let (answer, arrived) =
            relayed(run, Call::get(RESOURCE).query("ck", "1f").query("supported-features", 3), ok()).await?;
        answer.expect(arrived.uri().query() == Some("supported-features=3"), "the query without ck, and with the rest")
    }),
    case!("forward.methods", "RFC 9110 7.6", "Each method is passed on with its content", async |run| {
        for method in [Method::POST, Method::PUT, Method::PATCH] {
            let call = Call::new(method, COLLECTION).json(&json!({ "vendorSpecific-010415": { "rack": [7] } }));
            expect_same_content(run, call).await?;
        }
        expect_same_content(run, Call::new(Method::DELETE, format!("{COLLECTION}/1"))).await
    }),
    case!("forward.multipart", "TS 29.500 5.4", "Binary parts are passed on unchanged", async |run| {
        let body: &[u8] = b"--b\r\nContent-Type: application/json\r\n\r\n{\"n1SmMsg\":{\"contentId\":\"n1\"}}\r\n\
            --b\r\nContent-Type: application/vnd.3gpp.5gnas\r\nContent-Id: n1\r\n\r\n\x2e\x00\xff\r\n\x00\r\n--b--\r\n";
        let call =
            Call::new(Method::POST, "/nsmf-pdusession/v1/sm-contexts").body("multipart/related; boundary=b", body);
        expect_same_content(run, call).await
    }),
    case!("forward.user-agent", HEADERS, "The producer sees the consumer's User-Agent", async |run| {
        let nf_type = run.session.requester.nf_type.as_str();
        let sent = format!("{nf_type}-sbilab-check-7");
        let (answer, arrived) = relayed(run, Call::get(RESOURCE).header("user-agent", &sent), ok()).await?;
        let agent = header(arrived.headers(), "user-agent");
        run.advise(
            agent == sent || !agent.contains(&sent),
            "The SCP adds to User-Agent, which the clause does not foresee.",
        );
        answer.expect(agent.starts_with(nf_type) && agent.contains(&sent), "the consumer's User-Agent at the producer")
    }),
    case!("forward.via", HEADERS, "A relayed request gains a Via", async |run| {
        let (answer, arrived) = relayed(run, Call::get(RESOURCE), ok()).await?;
        let via = header(arrived.headers(), "via");
        run.advise(via.is_empty() || via.contains("2.0 SCP-"), "Via should have the form 2.0 SCP-<FQDN>.");
        answer.expect(!via.is_empty(), "a Via at the producer")
    }),
    case!("forward.via-order", "RFC 9110 7.6.3", "The SCP adds itself to an earlier Via", async |run| {
        let earlier = "2.0 SCP-earlier.invalid";
        let (answer, arrived) = relayed(run, Call::get(RESOURCE).header("via", earlier), ok()).await?;
        let via = header(arrived.headers(), "via");
        answer.expect(via.starts_with(earlier) && via.contains(','), "the earlier Via, and then the SCP's own")
    }),
    case!("forward.unknown-header", PROXY, "An unknown header is passed on", async |run| {
        expect_passed_on(run, "sbilab-check", "7").await
    }),
    case!("forward.priority", "TS 29.500 5.2.3.2.2", "A request with a priority is relayed", async |run| {
        relayed(run, Call::get(RESOURCE), ok()).await?;
        let (_, arrived) = relay(run, Call::get(RESOURCE).header("3gpp-sbi-message-priority", 7), "", ok()).await?;
        let is_kept = header(arrived.headers(), "3gpp-sbi-message-priority") == "7";
        run.advise(is_kept, "A proxy should neither remove nor change the priority (TS 29.500 6.8.7).");
        Ok(())
    }),
    case!("forward.token", "RFC 9110 11.6.2", "The consumer's access token is passed on", async |run| {
        expect_passed_on(run, "authorization", "Bearer eyJhbGciOiJub25lIn0.e30.").await
    }),
    case!("forward.binding", "TS 29.500 6.12.4", "The consumer's binding is passed on", async |run| {
        expect_passed_on(run, "3gpp-sbi-binding", &format!("{}; scope=callback", binding())).await
    }),
    case!("forward.routing-binding", "TS 29.500 6.12.1", "The producer gets no routing binding", async |run| {
        let name = "3gpp-sbi-routing-binding";
        expect_arrival(run, Call::get(RESOURCE).header(name, binding()), name, "").await
    }),
    case!("forward.deadline", "TS 29.500 6.11.2.2", "A request's deadline is not put off", async |run| {
        let sent = (Utc::now() - chrono::TimeDelta::seconds(20)).format("%a, %d %b %Y %H:%M:%S%.3f GMT").to_string();
        let call =
            Call::get(RESOURCE).header("3gpp-sbi-sender-timestamp", &sent).header("3gpp-sbi-max-rsp-time", 60_000);
        let (answer, arrived) = relayed(run, call, ok()).await?;
        let is_restamped = ![&sent, ""].contains(&header(arrived.headers(), "3gpp-sbi-sender-timestamp").as_str());
        let allowed = header(arrived.headers(), "3gpp-sbi-max-rsp-time").parse().unwrap_or(0);
        let left = if is_restamped { 45_000 } else { 60_000 };
        answer.expect(allowed <= left, "both headers as they were, or a Max-Rsp-Time less the 20 s that have passed")
    }),
    case!("forward.notification", PSEUDO, "A notification goes to its callback URI", async |run| {
        let call = Call::new(Method::POST, "/a/b/c/notification")
            .json(&json!({}))
            .header("3gpp-sbi-callback", "Nudm_SDM_Notification; apiversion=2");
        let (answer, arrived) =
            relay(run, call.header("user-agent", "UDM-sbilab-check"), "", reply(204, &[], None)).await?;
        answer.expect(
            arrived.uri().path() == "/a/b/c/notification" && answer.status() == 204,
            "the same path, and the 204",
        )
    }),
    case!("forward.loop", "TS 29.500 6.10.10.3", "A loop that is detected gets its cause", async |run| {
        let (_, arrived) = relayed(run, Call::get(RESOURCE), ok()).await?;
        let own_via = header(arrived.headers(), "via");
        if own_via.is_empty() {
            return skip("the SCP adds no Via, so its name is not known");
        }
        let producer = run.mock(|_| ok()).await?;
        let answer = run.send(Call::get(RESOURCE).header(TARGET, &producer.url).header("via", own_via)).await?;
        if answer.is_success() {
            return skip("loop detection is optional, and this SCP has it off");
        }
        answer.expect_problem(400, &["MSG_LOOP_DETECTED"])
    }),
];

pub(super) const RESPONSES: &[Case] = &[
    case!("response.location", "TS 29.500 6.10.4", "An absolute Location comes back unchanged", async |run| {
        let location = format!("http://udm.invalid/prefix{COLLECTION}/7");
        let created = reply(201, &[("location", &location)], Some(json!({})));
        let (answer, _) = relayed(run, Call::new(Method::POST, COLLECTION).json(&json!({})), created).await?;
        answer.expect(
            answer.status() == 201 && answer.header("location") == location,
            format_args!("201 with {location}"),
        )
    }),
    case!("response.binding", "TS 29.500 6.12.2", "The producer's binding comes back", async |run| {
        expect_passed_back(run, 200, "3gpp-sbi-binding", &binding()).await
    }),
    case!("response.oci", "TS 29.500 6.4.3.1", "The producer's OCI comes back", async |run| {
        let oci = producer_report("Period-of-Validity: 1s; Overload-Reduction-Metric: 0%");
        expect_passed_back(run, 200, "3gpp-sbi-oci", &oci).await
    }),
    case!("response.lci", "TS 29.500 6.3.3.1", "The producer's LCI comes back", async |run| {
        expect_passed_back(run, 200, "3gpp-sbi-lci", &producer_report("Load-Metric: 7%")).await
    }),
    case!("response.producer-id", "TS 29.500 6.10.3.4", "An earlier Producer-Id is not changed", async |run| {
        expect_passed_back(run, 200, "3gpp-sbi-producer-id", &format!("nfinst={}", NfInstanceId::random())).await
    }),
    case!("response.unknown-header", PROXY, "An unknown header comes back", async |run| {
        expect_passed_back(run, 200, "sbilab-check", "7").await
    }),
    case!("response.redirect", "TS 29.500 6.10.9.1", "A redirect to another path comes back", async |run| {
        let elsewhere = run.mock(|_| ok()).await?;
        let location = format!("{}/nudm-sdm/v2/imsi-001019999999998/am-data", elsewhere.url);
        let (answer, _) = relayed(run, Call::get(RESOURCE), reply(307, &[("location", &location)], None)).await?;
        answer.expect(
            answer.status() == 307 && answer.header("location") == location,
            "the producer's 307 and its Location",
        )
    }),
    case!("error.relayed", "TS 29.500 5.2.7.4", "The producer's error comes back", async |run| {
        let (answer, _) = relayed(run, Call::get(RESOURCE), refusal(404, "USER_NOT_FOUND", &[])).await?;
        answer.expect_problem(404, &["USER_NOT_FOUND"])
    }),
    case!("error.via", "TS 29.500 6.10.8.3", "A relayed error gains a Via with the SCP's name", async |run| {
        let (answer, _) = relayed(run, Call::get(RESOURCE), refusal(404, "USER_NOT_FOUND", &[])).await?;
        answer.expect(answer.header("via").contains("2.0 SCP-"), "Via: 2.0 SCP-<FQDN>")
    }),
    case!("error.server-kept", ORIGINATOR, "The SCP does not sign a relayed error", async |run| {
        let server = format!("UDM-{}", NfInstanceId::random());
        let (answer, _) =
            relayed(run, Call::get(RESOURCE), refusal(404, "USER_NOT_FOUND", &[("server", &server)])).await?;
        let is_unsigned = [&server, ""].contains(&answer.header("server").as_str());
        answer.expect(is_unsigned, "no Server but the producer's, since it names the originator of the error")
    }),
    case!("error.no-retry", ERRORS, "no-retry comes back with the error", async |run| {
        let failure = refusal(500, "SYSTEM_FAILURE", &[("3gpp-sbi-response-info", "no-retry=true")]);
        let (answer, _) = relayed(run, Call::get(RESOURCE), failure).await?;
        answer.expect(
            answer.header("3gpp-sbi-response-info").contains("no-retry=true"),
            "no-retry=true in 3gpp-Sbi-Response-Info",
        )
    }),
    case!("error.retransmitted", ERRORS, "An earlier SCP's Response-Info comes back", async |run| {
        expect_passed_back(run, 404, "3gpp-sbi-response-info", "request-retransmitted=true").await
    }),
    case!("error.unreachable", ORIGINATOR, "A target that is down gets 504", async |run| {
        to_closed_port(run).await?.expect_problem(504, &["TARGET_NF_NOT_REACHABLE"])
    }),
    case!("error.server", ORIGINATOR, "The SCP's own error has its name as Server", async |run| {
        let answer = to_closed_port(run).await.or_skip("the SCP gave no error")?;
        answer.expect(answer.header("server").starts_with("SCP-"), "Server: SCP-<FQDN>")
    }),
];

fn binding() -> String {
    format!("bl=nf-instance; nfinst={}", NfInstanceId::random())
}

/// An OCI or LCI about an NF instance that does not exist, so that it throttles nothing.
fn producer_report(figures: &str) -> String {
    let now = Utc::now().format("%a, %d %b %Y %H:%M:%S GMT");
    format!("Timestamp: \"{now}\"; {figures}; NF-Instance: {}", NfInstanceId::random())
}

fn parameters(request: &Request) -> Vec<(String, String)> {
    let mut parameters: Vec<_> =
        form_urlencoded::parse(request.uri().query().unwrap_or_default().as_bytes()).into_owned().collect();
    parameters.sort();
    parameters
}

/// Sends a request through the SCP to a new mock under `prefix`, and gives it as it arrived.
async fn relay(run: &Run<'_>, call: Call, prefix: &str, response: Response) -> Verdict<(Exchange, Request)> {
    let producer = run.mock(move |_| response.clone()).await?;
    let mut answer = run.send(call.header(TARGET, format!("{}{prefix}", producer.url))).await?;
    answer.at_mock = producer.received().pop();
    match answer.at_mock.clone() {
        Some(arrived) => Ok((answer, arrived)),
        // An SCP may have a list of the targets that it allows.
        None if answer.status() == 403 => {
            skip(format_args!("the SCP does not relay to {}: {}", producer.url, answer.summary()))
        }
        None => Err(answer.failure(format_args!("the request to arrive at {} (can the SCP reach it?)", producer.url))),
    }
}

/// The same, as a step towards something else.
async fn relayed(run: &Run<'_>, call: Call, response: Response) -> Verdict<(Exchange, Request)> {
    relay(run, call, "", response).await.or_skip("the request was not relayed")
}

async fn expect_arrival(run: &Run<'_>, call: Call, name: &str, value: &str) -> Verdict {
    let (answer, arrived) = relayed(run, call, ok()).await?;
    let expected = if value.is_empty() { format!("no {name}") } else { format!("{name} unchanged") };
    answer.expect(header(arrived.headers(), name) == value, format_args!("{expected} at the producer"))
}

async fn expect_passed_on(run: &Run<'_>, name: &str, value: &str) -> Verdict {
    expect_arrival(run, Call::get(RESOURCE).header(name, value), name, value).await
}

async fn expect_passed_back(run: &Run<'_>, status: u16, name: &'static str, value: &str) -> Verdict {
    let response = if status < 400 {
        reply(status, &[(name, value)], Some(json!({})))
    } else {
        refusal(status, "USER_NOT_FOUND", &[(name, value)])
    };
    let (answer, _) = relayed(run, Call::get(RESOURCE), response).await?;
    // An SCP may add a report of its own beside the producer's.
    let is_there = answer.header(name) == value || name.ends_with("ci") && answer.header(name).contains(value);
    answer.expect(is_there, format_args!("{name}: {value}, as the producer sent it"))
}

async fn expect_same_content(run: &Run<'_>, call: Call) -> Verdict {
    let (answer, arrived) = relay(run, call, "", reply(204, &[], None)).await?;
    let essentials = |request: &Request| {
        (request.method().clone(), header(request.headers(), "content-type"), request.body().clone())
    };
    answer.expect(
        essentials(&arrived) == essentials(&answer.request),
        "the same method, Content-Type and content at the producer",
    )
}

async fn to_closed_port(run: &Run<'_>) -> Verdict<Exchange> {
    run.send(Call::get(RESOURCE).header(TARGET, run.session.site.url(run.closed_port()?))).await
}
