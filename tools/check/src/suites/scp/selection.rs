//! Requests for which the SCP discovers, selects or reselects the producer (Model D).

use http::Method;
use sbi_common::headers::{HeaderMapExt, ProducerId};
use serde_json::{Value, json};

use super::producers::{COLLECTION, Producer, Producers, RESOURCE, TARGET, is_discovery, new_set, nrf_uri, refusal};
use crate::{
    case::{Case, case},
    exchange::{Call, Exchange, OrSkip, Verdict, header, reply, skip},
    session::Run,
};

const FACTORS: &str = "TS 29.500 6.10.3.2";
const PRODUCER_ID: &str = "TS 29.500 6.10.3.4";
const API_ROOT: &str = "TS 29.500 6.10.4";
const SETS: &str = "TS 29.500 6.10.5.1";
const ERRORS: &str = "TS 29.500 6.10.8.2";

/// How often a selection is tried, in case an SCP that overlooks a factor chooses well by chance.
const SELECTIONS: usize = 4;

pub(super) const CASES: &[Case] = &[
    case!("select.discovered", FACTORS, "A producer is discovered and gets the request", async |run| {
        let producers = Producers::new(run).await?;
        let udm = producers.add(json!({}), json!({})).await?;
        producers.expect_served(producers.get(), &udm).await.map(drop)
    }),
    case!("select.producer-id", PRODUCER_ID, "The response names the producer", async |run| {
        let (answer, udm) = served(run, json!({}), json!({})).await?;
        expect_named(&answer, &udm)
    }),
    case!("select.group-id", PRODUCER_ID, "The response names the producer's group", async |run| {
        let (answer, _) = served(run, json!({ "udmInfo": { "groupId": "check7" } }), json!({})).await?;
        answer.expect(
            answer.header("3gpp-sbi-target-nf-group-id").contains("check7"),
            "check7 in 3gpp-Sbi-Target-Nf-Group-Id",
        )
    }),
    case!("select.api-root", API_ROOT, "The response has the producer's apiRoot", async |run| {
        let (answer, udm) = served(run, json!({}), json!({})).await?;
        answer.expect(answer.header(TARGET) == udm.url, format_args!("3gpp-Sbi-Target-apiRoot: {}", udm.url))
    }),
    case!("select.api-prefix", "TS 29.500 6.10.2.4", "The producer's apiPrefix is used", async |run| {
        let (answer, _) = served(run, json!({}), json!({ "apiPrefix": "/a/b" })).await?;
        let has_prefix =
            answer.at_mock.as_ref().is_some_and(|arrived| arrived.uri().path() == format!("/a/b{RESOURCE}"));
        answer.expect(has_prefix, "the service's apiPrefix /a/b before the path")
    }),
    case!("select.location", API_ROOT, "A relative Location is made absolute", async |run| {
        let producers = Producers::new(run).await?;
        let created = reply(201, &[("location", &format!("{COLLECTION}/7"))], Some(json!({})));
        let udm = producers.add_answering(created, json!({}), json!({})).await?;
        let call = producers.delegated(Call::new(Method::POST, COLLECTION).json(&json!({})));
        let answer = producers.expect_served(call, &udm).await.or_skip("the request was not served")?;
        let absolute = format!("{}{COLLECTION}/7", udm.url);
        answer.expect(answer.header("location") == absolute, format_args!("Location: {absolute}"))
    }),
    case!("select.service", FACTORS, "A producer of another service is not selected", async |run| {
        let producers = Producers::new(run).await?;
        producers.add_decoy(json!({}), json!({ "serviceName": "nudm-uecm" })).await?;
        let udm = producers.add(json!({}), json!({})).await?;
        expect_always(&producers, producers.get(), &udm).await
    }),
    case!("select.set", SETS, "A producer of another set is not selected", async |run| {
        let producers = Producers::new(run).await?;
        producers.add_decoy(json!({ "nfSetIdList": [new_set(run)] }), json!({})).await?;
        let udm = producers.add(json!({}), json!({})).await?;
        expect_always(&producers, producers.get().header("3gpp-sbi-discovery-target-nf-set-id", &producers.set), &udm)
            .await
    }),
    case!("select.instance", SETS, "The instance that is asked for is selected", async |run| {
        let producers = Producers::new(run).await?;
        producers.add_decoy(json!({}), json!({})).await?;
        let udm = producers.add(json!({}), json!({})).await?;
        expect_always(&producers, producers.get().header("3gpp-sbi-discovery-target-nf-instance-id", udm.id), &udm)
            .await
    }),
    case!("select.slice", SETS, "A producer of another slice is not selected", async |run| {
        let producers = Producers::new(run).await?;
        producers.add_decoy(json!({ "sNssais": [{ "sst": 201 }] }), json!({})).await?;
        let udm = producers.add(json!({ "sNssais": [{ "sst": 200 }] }), json!({})).await?;
        expect_always(&producers, producers.get().header("3gpp-sbi-discovery-snssais", json!([{ "sst": 200 }])), &udm)
            .await
    }),
    case!("select.version", FACTORS, "A producer of another version is not selected", async |run| {
        let producers = Producers::new(run).await?;
        producers.add_decoy(json!({}), first_version()).await?;
        let udm = producers.add(json!({}), json!({})).await?;
        expect_always(&producers, producers.get(), &udm).await
    }),
    case!("select.no-version", FACTORS, "With no producer of the version it is INVALID_API", async |run| {
        let producers = Producers::new(run).await?;
        producers.add(json!({}), first_version()).await?;
        producers.send(producers.get()).await?.expect_problem(400, &["INVALID_API"])
    }),
    case!("select.no-features", "TS 29.500 6.10.6", "Required features that nobody has fail", async |run| {
        let producers = Producers::new(run).await?;
        producers.add(json!({}), json!({ "supportedFeatures": "1" })).await?;
        let call = producers.get().header("3gpp-sbi-discovery-required-features", 2);
        producers.send(call).await?.expect_problem(400, &["NF_DISCOVERY_FAILURE"])
    }),
    case!("select.no-match", ERRORS, "With no producer it is NF_DISCOVERY_FAILURE", async |run| {
        let producers = Producers::new(run).await?;
        producers.send(producers.get()).await?.expect_problem(400, &["NF_DISCOVERY_FAILURE"])
    }),
    case!("select.notification", "TS 29.500 6.10.3.3", "A default notification finds its URI", async |run| {
        let producers = Producers::new(run).await?;
        let default = json!([{ "notificationType": "DATA_REMOVAL_NOTIFICATION", "callbackUri": "/removed" }]);
        let udm = producers.add(json!({ "defaultNotificationSubscriptions": default }), json!({})).await?;
        let call = Call::new(Method::POST, "/scp-default-sub-notify-uri")
            .json(&json!({}))
            .header("3gpp-sbi-callback", "Nudr_DataRepository_Notification")
            .header("3gpp-sbi-discovery-notification-type", "DATA_REMOVAL_NOTIFICATION");
        let answer = producers.expect_served(producers.delegated(call), &udm).await?;
        answer.expect(
            answer.at_mock.as_ref().is_some_and(|it| it.uri().path() == "/removed"),
            "the registered path /removed",
        )
    }),
    case!("reselect.binding", "TS 29.500 6.12.1", "A binding leads to another of the set", async |run| {
        let by_binding =
            |call: Call, set: &str| call.header("3gpp-sbi-routing-binding", format!("bl=nf-set; nfset={set}"));
        reselected(run, by_binding).await.map(drop)
    }),
    case!("reselect.factors", SETS, "Discovery headers lead to another of the set", async |run| {
        reselected(run, by_factors).await.map(drop)
    }),
    case!("reselect.named", SETS, "After a reselection the response names the producer", async |run| {
        let (answer, udm) = reselected(run, by_factors).await.or_skip("the SCP did not reselect")?;
        expect_named(&answer, &udm)?;
        answer.expect(answer.header(TARGET) == udm.url, format_args!("3gpp-Sbi-Target-apiRoot: {}", udm.url))
    }),
    case!("reselect.exhausted", "TS 29.500 6.10.8.1", "An error says that others were tried", async |run| {
        let producers = Producers::new(run).await?;
        let failing = || producers.add_answering(refusal(500, "NF_FAILOVER", &[]), json!({}), json!({}));
        let udms = [failing().await?, failing().await?];
        let answer = producers.send(producers.get()).await?;
        if udms.iter().any(|udm| udm.received().is_empty()) {
            return skip("the SCP did not try a second producer, which it need not");
        }
        let info = answer.header("3gpp-sbi-response-info");
        answer
            .expect(info.contains("request-retransmitted=true"), "request-retransmitted=true in 3gpp-Sbi-Response-Info")
    }),
    case!("nrf.user-agent", "TS 29.500 5.2.2.2", "The SCP's own requests name it", async |run| {
        let producers = Producers::at_mock_nrf(run).await?;
        let mut answer = producers.send(producers.get()).await?;
        answer.at_mock = producers.nrf.iter().flat_map(|nrf| nrf.received()).find(is_discovery);
        let agent = answer.at_mock.as_ref().map(|request| header(request.headers(), "user-agent")).unwrap_or_default();
        answer.expect(agent.to_uppercase().starts_with("SCP"), "a User-Agent that starts with SCP at the NRF")
    }),
    case!("nrf.unreachable", ERRORS, "An NRF that is down gives NRF_NOT_REACHABLE", async |run| {
        let down = run.session.site.url(run.closed_port()?);
        with_nrf_at(run, &down).await?.expect_problem(504, &["NRF_NOT_REACHABLE"])
    }),
    case!("nrf.failing", ERRORS, "An NRF's 5xx gives 502 NF_DISCOVERY_ERROR", async |run| {
        let nrf = run.mock(|_| refusal(500, "SYSTEM_FAILURE", &[])).await?;
        with_nrf_at(run, &nrf.url).await?.expect_problem(502, &["NF_DISCOVERY_ERROR"])
    }),
    case!("nrf.refusing", ERRORS, "An NRF's 4xx gives a 4xx with a cause", async |run| {
        let nrf = run.mock(|_| refusal(400, "MANDATORY_QUERY_PARAM_INCORRECT", &[])).await?;
        let answer = with_nrf_at(run, &nrf.url).await?;
        answer.expect((400..500).contains(&answer.status()) && answer.json["cause"].is_string(), "a 4xx with a cause")
    }),
];

fn first_version() -> Value {
    json!({ "versions": [{ "apiVersionInUri": "v1", "apiFullVersion": "1.0.0" }] })
}

fn by_factors(call: Call, set: &str) -> Call {
    call.header("3gpp-sbi-discovery-target-nf-set-id", set)
}

/// A request that the one producer has served, as a step towards something else.
async fn served(run: &Run<'_>, in_profile: Value, in_service: Value) -> Verdict<(Exchange, Producer)> {
    let producers = Producers::new(run).await?;
    let udm = producers.add(in_profile, in_service).await?;
    let answer = producers.expect_served(producers.get(), &udm).await.or_skip("the request was not served")?;
    Ok((answer, udm))
}

async fn expect_always(producers: &Producers<'_>, call: Call, producer: &Producer) -> Verdict {
    for _ in 0..SELECTIONS {
        producers.expect_served(call.clone(), producer).await?;
    }
    Ok(())
}

fn expect_named(answer: &Exchange, producer: &Producer) -> Verdict {
    let named = answer.response.headers().typed::<ProducerId>().ok().flatten().map(|id| id.instance);
    // Our reader takes a bare UUID too, which the grammar does not.
    let is_well_formed = answer.header("3gpp-sbi-producer-id").to_lowercase().starts_with("nfinst=");
    answer.expect(
        named == Some(producer.id) && is_well_formed,
        format_args!("3gpp-Sbi-Producer-Id: nfinst={}", producer.id),
    )
}

/// A request for a producer that is down goes to the other of its set, and not to one outside it.
async fn reselected(run: &Run<'_>, within_set: impl Fn(Call, &str) -> Call) -> Verdict<(Exchange, Producer)> {
    let producers = Producers::new(run).await?;
    producers.add_decoy(json!({ "nfSetIdList": [new_set(run)] }), json!({})).await?;
    let down = producers.add_unreachable().await?;
    let udm = producers.add(json!({}), json!({})).await?;
    let call = within_set(producers.get().header(TARGET, &down.url), &producers.set);
    let answer = run.send(call.clone()).await?;
    if !answer.is_success() {
        let answer = answer.summary();
        return skip(format_args!(
            "an SCP may be set up not to reselect (TS 29.500 6.10.8.1), and this one answered {answer}"
        ));
    }
    Ok((producers.expect_served(call, &udm).await?, udm))
}

/// The answer to a request that names a faulty NRF, once the SCP has shown that it uses the one named.
async fn with_nrf_at(run: &Run<'_>, root: &str) -> Verdict<Exchange> {
    let producers = Producers::at_mock_nrf(run).await?;
    producers.send(producers.get()).await.or_skip("the SCP did not answer with a sound NRF")?;
    run.send(producers.get().header("3gpp-sbi-nrf-uri", nrf_uri(root))).await
}
