//! Discovery: the form of a result, and each filter.

use sbi_common::ids::{NfInstanceId, NfType};
use serde_json::{Value, json};

use super::{
    management::VENDOR,
    search::{discovery, expect_absent, expect_found, other_type, services_of, shows_authorization},
};
use crate::{
    case::{Case, case},
    exchange::{Call, Exchange, OrSkip, Verdict, items, skip},
    session::Run,
    suites::nf::{DISCOVERY, Nf, needs_several_nfs},
};

const SEARCH: &str = "TS 29.510 5.3.2.2.2";
const RESULT: &str = "TS 29.510 6.2.6.2.2";
const QUERY: &str = "TS 29.510 6.2.3.2.3.1";

/// The parameters that belong to an optional feature, and its number (TS 29.510 6.2.9).
const OPTIONAL: [(&str, u32); 3] = [("limit", 2), ("required-features", 2), ("target-nf-set-id", 5)];

pub(super) const RESULTS: &[Case] = &[
    case!("discovery.found", SEARCH, "A registered NF is found, with its service", async |run| {
        let nf = Nf::registered(run, json!({})).await?;
        let (result, profile) = expect_found(run, discovery(run, &nf), &nf).await?;
        result.expect(services_of(&profile).count() > 0, "the profile's service")
    }),
    case!("discovery.validity", RESULT, "A result says how long it is valid", async |run| {
        let (result, _) = found(run, json!({})).await?;
        let Some(validity) = result.json["validityPeriod"].as_u64() else {
            return Err(result.failure("a validityPeriod"));
        };
        let directives = result.header("cache-control");
        let max_age = directives.split(',').find_map(|directive| directive.trim().strip_prefix("max-age="));
        run.advise(max_age.is_some(), "Cache-Control with max-age lets HTTP caches keep the result.");
        result.expect(max_age.is_none_or(|age| age.parse() == Ok(validity)), "max-age to equal validityPeriod")
    }),
    case!("discovery.empty", SEARCH, "No match is 200 with an empty array", async |run| {
        let nf = Nf::producer(run)?;
        let result = run.send(discovery(run, &nf).query("target-nf-instance-id", nf.id)).await?;
        result.expect_status(&[200])?;
        result.expect(result.json["nfInstances"] == json!([]), "an empty array as nfInstances")
    }),
    case!("discovery.no-target", SEARCH, "A query with no target-nf-type gets 400", async |run| {
        let call = Call::get(DISCOVERY).query("requester-nf-type", &run.session.requester.nf_type);
        run.send(call).await?.expect_problem(400, &[])
    }),
    case!("discovery.no-requester", SEARCH, "A query with no requester-nf-type gets 400", async |run| {
        run.send(Call::get(DISCOVERY).query("target-nf-type", "UDM")).await?.expect_problem(400, &[])
    }),
    case!("discovery.malformed", SEARCH, "A parameter that cannot be read gets 400", async |run| {
        run.send(discovery(run, &Nf::producer(run)?).query("snssais", "[{")).await?.expect_problem(400, &[])
    }),
    case!("discovery.unknown-parameter", SEARCH, "An unknown parameter is ignored", async |run| {
        let nf = Nf::registered(run, json!({})).await?;
        expect_found(run, discovery(run, &nf).query("sbilab-check", 1), &nf).await.map(drop)
    }),
    case!("discovery.complex-query", QUERY, "A complex query is obeyed or refused", async |run| {
        let nf = Nf::registered(run, json!({})).await?;
        let other_service =
            json!({ "cnfUnits": [{ "cnfUnit": [{ "attr": "service-names", "value": ["nbsf-management"] }] }] });
        let result = run.send(discovery(run, &nf).query("complex-query", other_service)).await?;
        if result.status() == 400 {
            return result.expect_problem(400, &["INVALID_QUERY_PARAM"]);
        }
        expect_absent(&result, &nf, "which the complex query leaves out, or else 400 INVALID_QUERY_PARAM")
    }),
    case!("discovery.vendor-specific", SEARCH, "A result has the vendor's attributes", async |run| {
        let (result, profile) = found(run, json!({ VENDOR: { "rack": 7 } })).await?;
        result.expect(profile[VENDOR]["rack"] == 7, format_args!("{VENDOR} as it was registered"))
    }),
    case!("discovery.no-authorization", RESULT, "A result does not show whom an NF admits", async |run| {
        let (result, profile) = found(run, json!({ "allowedNfTypes": [run.session.requester.nf_type] })).await?;
        result.expect(!shows_authorization(&profile), "a profile without allowedNfTypes")
    }),
    case!("discovery.service-array", "TS 29.510 6.2.6.2.3", "Services come as an array by default", async |run| {
        let (result, profile) = found(run, json!({})).await?;
        result.expect(profile["nfServices"].is_array(), "the services as nfServices")
    }),
    case!("discovery.service-map", "TS 29.510 6.2.6.2.3", "Service-Map gives nfServiceList", async |run| {
        let nf = Nf::registered(run, json!({})).await?;
        let (result, profile) = expect_found(run, discovery(run, &nf).query("requester-features", 20), &nf).await?;
        result.expect(profile["nfServiceList"].is_object(), "the services as nfServiceList")
    }),
    case!("discovery.only-services", QUERY, "Only the services asked for are shown", async |run| {
        let nf = Nf::producer(run)?;
        nf.register(json!({ "nfServices": [nf.service(0, json!({})), nf.service(1, json!({}))] })).await?;
        let [wanted, _] = nf.service_names();
        let (result, profile) = expect_found(run, discovery(run, &nf).query("service-names", &wanted), &nf).await?;
        result.expect(services_of(&profile).all(|it| it["serviceName"] == wanted), format_args!("only {wanted}"))
    }),
    case!("discovery.only-slices", QUERY, "Only the slices asked for are shown", async |run| {
        let nf = Nf::registered(run, json!({ "sNssais": [slice(1), slice(2)] })).await?;
        let call = discovery(run, &nf).query("snssais", json!([slice(1)]));
        let (result, profile) = expect_found(run, call, &nf).await?;
        result.expect(profile["sNssais"] == json!([slice(1)]), format_args!("only {} in sNssais", slice(1)))
    }),
    case!("discovery.preference", QUERY, "A preferred locality leaves nobody out", async |run| {
        let nf = Nf::registered(run, json!({ "locality": "north" })).await?;
        expect_found(run, discovery(run, &nf).query("preferred-locality", "sbilab-check"), &nf).await.map(drop)
    }),
    case!("discovery.limit", QUERY, "limit cuts the result down", async |run| {
        needs_several_nfs(run)?;
        Nf::registered(run, json!({})).await?;
        let nf = Nf::registered(run, json!({})).await?;
        let result = run.send(discovery(run, &nf).query("limit", 1)).await?;
        result.expect_status(&[200])?;
        unless_unsupported(
            &result,
            "limit",
            result.expect(items(&result.json["nfInstances"]).count() == 1, "one profile"),
        )
    }),
];

pub(super) const FILTERS: &[Case] = &[
    case!("filter.nf-type", QUERY, "target-nf-type leaves out other types", async |run| {
        let nf = Nf::registered(run, json!({})).await?;
        let other = if nf.nf_type.as_str() == "BSF" { "PCF" } else { "BSF" };
        let call = Call::get(DISCOVERY)
            .query("target-nf-type", other)
            .query("requester-nf-type", &run.session.requester.nf_type);
        expect_absent(&run.send(call).await?, &nf, "which is of another type")
    }),
    case!("filter.suspended", SEARCH, "A suspended NF is not found", async |run| hidden(run, "SUSPENDED").await),
    case!("filter.undiscoverable", SEARCH, "An undiscoverable NF is not found", async |run| {
        hidden(run, "UNDISCOVERABLE").await
    }),
    case!("filter.allowed-types", "TS 29.510 6.1.6.2.2", "allowedNfTypes hides an NF from others", async |run| {
        found(run, json!({ "allowedNfTypes": [run.session.requester.nf_type] })).await?;
        let closed = Nf::registered(run, json!({ "allowedNfTypes": [other_type(run)] })).await?;
        expect_absent(&run.send(discovery(run, &closed)).await?, &closed, "which does not allow the requester's type")
    }),
    case!("filter.instance-id", QUERY, "target-nf-instance-id leaves out the others", async |run| {
        let nf = Nf::registered(run, json!({})).await?;
        expect_found(run, discovery(run, &nf).query("target-nf-instance-id", nf.id), &nf).await?;
        let other = NfInstanceId::random();
        expect_absent(
            &run.send(discovery(run, &nf).query("target-nf-instance-id", other)).await?,
            &nf,
            "which has another id",
        )
    }),
    case!("filter.fqdn", QUERY, "target-nf-fqdn leaves out the others", async |run| {
        let nf = Nf::producer(run)?;
        let fqdn = nf.fqdn.clone().unwrap_or_else(|| "sbilab-check.invalid".to_owned());
        nf.register(json!({ "fqdn": fqdn })).await?;
        expect_found(run, discovery(run, &nf).query("target-nf-fqdn", fqdn), &nf).await?;
        let result = run.send(discovery(run, &nf).query("target-nf-fqdn", "other.invalid")).await?;
        unless_unsupported(&result, "target-nf-fqdn", expect_absent(&result, &nf, "which has another FQDN"))
    }),
    case!("filter.service-names", QUERY, "service-names leaves out other services", async |run| {
        let [wanted, _] = Nf::producer(run)?.service_names();
        let offering = |nf: &Nf, number: u8| json!({ "nfServices": [nf.service(usize::from(number) - 1, json!({}))] });
        tells_apart(run, None, "service-names", wanted, offering).await
    }),
    case!("filter.features", QUERY, "required-features leaves out what lacks them", async |run| {
        let [name, _] = Nf::producer(run)?.service_names();
        let offering = |nf: &Nf, bits: u8| json!({ "nfServices": [nf.service(0, json!({ "supportedFeatures": bits.to_string() }))] });
        let query = |call: Call| call.query("service-names", &name).query("required-features", 1);
        tells_apart_by(run, None, "required-features", query, offering).await
    }),
    case!("filter.snssais", QUERY, "snssais leaves out other slices", async |run| {
        tells_apart(run, None, "snssais", json!([slice(1)]), |_, number| json!({ "sNssais": [slice(number)] })).await
    }),
    case!("filter.nsi-list", QUERY, "nsi-list leaves out other slice instances", async |run| {
        tells_apart(run, None, "nsi-list", "check1", |_, number| json!({ "nsiList": [format!("check{number}")] })).await
    }),
    case!("filter.set-id", QUERY, "target-nf-set-id leaves out other sets", async |run| {
        let nf_type = Nf::producer(run)?.nf_type.as_str().to_lowercase();
        let set = |number| format!("setcheck{number}.{nf_type}set.5gc.mnc001.mcc001");
        tells_apart(run, None, "target-nf-set-id", set(1), |_, number| json!({ "nfSetIdList": [set(number)] })).await
    }),
    case!("filter.supi", QUERY, "supi leaves out other ranges", async |run| {
        let range =
            |number| json!([{ "start": format!("0010190000{number}0000"), "end": format!("0010190000{number}9999") }]);
        let serving = |_: &Nf, number| json!({ "udmInfo": { "supiRanges": range(number) } });
        tells_apart(run, Some(NfType::UDM), "supi", "imsi-001019000010005", serving).await
    }),
    case!("filter.gpsi", QUERY, "gpsi leaves out other ranges", async |run| {
        let range = |number| json!([{ "start": format!("99900{number}0000"), "end": format!("99900{number}9999") }]);
        let serving = |_: &Nf, number| json!({ "udmInfo": { "gpsiRanges": range(number) } });
        tells_apart(run, Some(NfType::UDM), "gpsi", "msisdn-9990010005", serving).await
    }),
    case!("filter.group-id", QUERY, "group-id-list leaves out other groups", async |run| {
        let serving = |_: &Nf, number| json!({ "udmInfo": { "groupId": format!("check{number}") } });
        tells_apart(run, Some(NfType::UDM), "group-id-list", "check1", serving).await
    }),
    case!("filter.routing-indicator", QUERY, "routing-indicator leaves out the others", async |run| {
        let serving = |_: &Nf, number| json!({ "udmInfo": { "routingIndicators": [format!("999{number}")] } });
        tells_apart(run, Some(NfType::UDM), "routing-indicator", "9991", serving).await
    }),
    case!("filter.dnn", QUERY, "dnn leaves out other data networks", async |run| {
        let query = |call: Call| call.query("snssais", json!([slice(1)])).query("dnn", "check1");
        tells_apart_by(run, Some(NfType::SMF), "dnn", query, |_, number| smf(number, 1)).await
    }),
    case!("filter.tai", QUERY, "tai leaves out other tracking areas", async |run| {
        let query = |call: Call| call.query("snssais", json!([slice(1)])).query("dnn", "check1").query("tai", tai(1));
        tells_apart_by(run, Some(NfType::SMF), "tai", query, |_, number| smf(1, number)).await
    }),
    case!("filter.guami", QUERY, "guami leaves out other AMFs", async |run| {
        tells_apart(run, Some(NfType::AMF), "guami", guami(1), |_, number| amf(number)).await
    }),
    case!("filter.amf-set", QUERY, "amf-set-id leaves out other sets", async |run| {
        tells_apart(run, Some(NfType::AMF), "amf-set-id", "3f1", |_, number| amf(number)).await
    }),
    case!("filter.amf-region", QUERY, "amf-region-id leaves out other regions", async |run| {
        tells_apart(run, Some(NfType::AMF), "amf-region-id", "f1", |_, number| amf(number)).await
    }),
];

fn slice(number: u8) -> Value {
    json!({ "sst": 200, "sd": format!("29510{number}") })
}

fn tai(number: u8) -> Value {
    json!({ "plmnId": { "mcc": "001", "mnc": "01" }, "tac": format!("29510{number}") })
}

/// In the region `f<number>` and the set `3f<number>`.
fn guami(number: u8) -> Value {
    let amf_id = (0xf0 + u32::from(number)) << 16 | (0x3f0 + u32::from(number)) << 6;
    json!({ "plmnId": { "mcc": "001", "mnc": "01" }, "amfId": format!("{amf_id:06x}") })
}

fn amf(number: u8) -> Value {
    json!({ "amfInfo": { "amfRegionId": format!("f{number}"), "amfSetId": format!("3f{number}"), "guamiList": [guami(number)] } })
}

fn smf(dnn: u8, area: u8) -> Value {
    let networks = json!([{ "sNssai": slice(1), "dnnSmfInfoList": [{ "dnn": format!("check{dnn}") }] }]);
    json!({ "sNssais": [slice(1)], "smfInfo": { "sNssaiSmfInfoList": networks, "taiList": [tai(area)] } })
}

/// Registers a producer and finds it, as a step towards something else.
async fn found(run: &Run<'_>, more: Value) -> Verdict<(Exchange, Value)> {
    let nf = Nf::registered(run, more).await?;
    expect_found(run, discovery(run, &nf), &nf).await.or_skip("the NF was not found")
}

async fn hidden(run: &Run<'_>, status: &str) -> Verdict {
    let nf = Nf::registered(run, json!({ "nfStatus": status })).await?;
    expect_absent(&run.send(discovery(run, &nf)).await?, &nf, &format!("which is {status}"))
}

async fn tells_apart(
    run: &Run<'_>,
    nf_type: Option<NfType>,
    parameter: &str,
    value: impl ToString,
    profile: impl Fn(&Nf, u8) -> Value,
) -> Verdict {
    tells_apart_by(run, nf_type, parameter, |call| call.query(parameter, value.to_string()), profile).await
}

/// The query must find the profile with the number 1, and leave out the one with the number 2. They
/// are registered in turn, so that this also works with a certificate for one instance.
async fn tells_apart_by(
    run: &Run<'_>,
    nf_type: Option<NfType>,
    parameter: &str,
    query: impl Fn(Call) -> Call,
    profile: impl Fn(&Nf, u8) -> Value,
) -> Verdict {
    let create = || nf_type.clone().map_or_else(|| Nf::producer(run), |nf_type| Nf::new(run, nf_type));
    let matching = create()?;
    matching.register(profile(&matching, 1)).await?;
    expect_found(run, query(discovery(run, &matching)), &matching).await?;

    let decoy = create()?;
    decoy.register(profile(&decoy, 2)).await?;
    // Or its absence would prove nothing.
    expect_found(run, discovery(run, &decoy), &decoy)
        .await
        .or_skip("the other NF is not found with no filter either")?;
    let result = run.send(query(discovery(run, &decoy))).await?;
    unless_unsupported(&result, parameter, expect_absent(&result, &decoy, &format!("which does not match {parameter}")))
}

/// An NRF shall ignore a parameter that it does not support. That excuses a failure if the NRF says so,
/// or if the parameter belongs to an optional feature that it does not announce.
fn unless_unsupported(result: &Exchange, parameter: &str, verdict: Verdict) -> Verdict {
    if verdict.is_ok() {
        return verdict;
    }
    if items(&result.json["ignoredQueryParams"]).any(|name| name == parameter) {
        return skip(format_args!("the NRF says that it ignores {parameter}"));
    }
    let features = result.json["nrfSupportedFeatures"].as_str().unwrap_or_default();
    let lowest_bits =
        features.get(features.len().saturating_sub(2)..).and_then(|digits| u8::from_str_radix(digits, 16).ok());
    match OPTIONAL.iter().find(|(name, _)| *name == parameter) {
        Some((_, feature)) if lowest_bits.unwrap_or(0) >> (feature - 1) & 1 == 0 => skip(format_args!(
            "the NRF ignores {parameter}, and does not announce the optional feature {feature} that has it"
        )),
        _ => verdict,
    }
}
