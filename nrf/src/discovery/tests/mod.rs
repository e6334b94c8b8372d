mod properties;

use serde_json::{Value, json};

use super::Search;
use crate::{
    json::Deviations,
    query::Query,
    registry::Registry,
    tests::fixtures::{fqdn, home, id, names, nf, registry, service, udm, visited},
};

fn query(target: &str, factors: &str) -> Query {
    Query::parse(&format!("target-nf-type={target}&requester-nf-type=AMF&{factors}"), &mut Deviations::default())
        .unwrap()
}

fn result(registry: &Registry, target: &str, factors: &str) -> Value {
    serde_json::from_str(&Search::new(registry, &query(target, factors)).result("", 30).body).unwrap()
}

/// Asserts that the first NF is found and that the second is left out for a reason.
#[track_caller]
fn tells_apart(kind: &str, wanted: Value, other: Value, factors: &str, why: &str) {
    let (first, target) = (format!("{kind}1"), kind.to_uppercase());
    let registry = registry([nf(&first, wanted), nf(&format!("{kind}2"), other)]);
    assert_eq!(names(&result(&registry, &target, factors)), [first], "{factors}");
    let query = query(&target, factors);
    let (left_out, more) = Search::new(&registry, &query).left_out(1);
    let reasons: Vec<_> = left_out.iter().map(|(_, mismatch)| mismatch.explain(&query).to_string()).collect();
    assert_eq!((reasons, more), (vec![why.to_owned()], 0));
}

fn offering(more: Value) -> Value {
    json!({ "nfServices": [service("nudm-sdm", more)] })
}

#[test]
fn identity_status_and_network_select() {
    let none = || json!({});
    tells_apart(
        "udm",
        none(),
        none(),
        &format!("target-nf-instance-id={}", id("udm1")),
        "another instance was asked for",
    );
    let echoed = format!("target-nf-instance-id=nfinst={}; nfservinst=a", id("udm1"));
    tells_apart("udm", none(), none(), &echoed, "another instance was asked for");
    tells_apart("udm", none(), none(), &format!("exclude-nfinst-list={}", id("udm2")), "exclude-nfinst-list names it");
    let short_mnc = "target-nf-fqdn=UDM1.5gc.mnc01.mcc001.3gppnetwork.org.";
    tells_apart("udm", none(), none(), short_mnc, &format!("its FQDN is not {}", fqdn("udm1")));
    tells_apart("udm", none(), json!({ "nfStatus": "UNDISCOVERABLE" }), "", "nfStatus is UNDISCOVERABLE");
    let own = format!("target-plmn-list={}", json!([home()]));
    tells_apart("udm", none(), json!({ "plmnList": [visited()] }), &own, "plmnList lacks 001-01");
    let reaches = |plmn| json!({ "seppInfo": { "remotePlmnList": [plmn] } });
    let remote = format!("remote-plmn-id={}", json!(visited()));
    tells_apart("sepp", reaches(visited()), reaches(home()), &remote, "remotePlmnList lacks 999-70");
}

#[test]
fn labels_select() {
    let set = |id| json!({ "nfSetIdList": [id] });
    tells_apart(
        "udm",
        set("Set1.udmset"),
        set("set2.udmset"),
        "target-nf-set-id=set1.UDMSET",
        "nfSetIdList lacks set1.udmset",
    );
    tells_apart("udm", json!({}), json!({ "nsiList": ["b"] }), "nsi-list=a,c", "nsiList lacks a, c");
    let domains = |list| json!({ "scpDomains": list });
    tells_apart(
        "scp",
        domains(json!(["a", "b"])),
        domains(json!(["a"])),
        "scp-domain-list=a,b",
        "scpDomains lacks a, b",
    );
    tells_apart("udm", json!({ "udmInfo": { "groupId": "g" } }), json!({}), "group-id-list=g,h", "groupId is not g, h");
    let routed = |it| json!({ "ausfInfo": { "routingIndicators": [it] } });
    tells_apart("ausf", routed("01"), routed("1"), "routing-indicator=01", "routingIndicators lacks 01");
    let amf = |set, region| json!({ "amfInfo": { "amfSetId": set, "amfRegionId": region } });
    tells_apart("amf", amf("3F8", "ca"), amf("001", "ca"), "amf-set-id=3f8&amf-region-id=CA", "amfSetId is not 3f8");
    tells_apart("amf", amf("3F8", "ca"), amf("3F8", "01"), "amf-set-id=3f8&amf-region-id=CA", "amfRegionId is not ca");
}

#[test]
fn services_select() {
    let (sdm, plain) = ("service-names=nudm-sdm", || offering(json!({})));
    tells_apart("udm", plain(), json!({}), sdm, "it does not offer nudm-sdm");
    tells_apart(
        "udm",
        plain(),
        offering(json!({ "nfServiceStatus": "SUSPENDED" })),
        sdm,
        "nfServiceStatus is SUSPENDED",
    );
    let features = |it| offering(json!({ "supportedFeatures": it }));
    for factors in ["service-names=x,nudm-sdm&required-features=0,12", "service-names=nudm-sdm&supported-features=12"] {
        let why = if factors.contains("0,") { "supportedFeatures lacks 0, 12" } else { "supportedFeatures lacks 12" };
        tells_apart("udm", features("1F"), features("F"), factors, why);
    }
    let in_set = |it: &str| offering(json!({ "nfServiceSetIdList": [it] }));
    let (mine, other) = (in_set("set1.snsdm.nfi1"), in_set("set1.snsdm.nfi2"));
    tells_apart(
        "udm",
        mine,
        other,
        "target-nf-service-set-id=set1.snsdm.nfi1",
        "nfServiceSetIdList lacks set1.snsdm.nfi1",
    );
    let callback = |class| json!({ "defaultNotificationSubscriptions": [{ "notificationType": "N1_MESSAGES", "callbackUri": "http://a", "n1MessageClass": class }] });
    let why = "defaultNotificationSubscriptions lacks N1_MESSAGES, LPP";
    tells_apart(
        "lmf",
        offering(callback("LPP")),
        callback("SM"),
        "notification-type=N1_MESSAGES&n1-msg-class=LPP",
        why,
    );
}

#[test]
fn naming_the_nf_set_too_finds_equivalent_service_sets() {
    let member = |name, set: &str| {
        nf(name, json!({ "nfSetIdList": ["s"], "nfServices": [service("a", json!({ "nfServiceSetIdList": [set] }))] }))
    };
    let registry = registry([member("udm1", "set1.sna.nfi2.5gc"), member("udm2", "set2.sna.nfi2.5gc")]);
    let factors = "target-nf-set-id=s&target-nf-service-set-id=set1.sna.nfi1.5gc";
    assert_eq!(names(&result(&registry, "UDM", factors)), ["udm1"]);
}

#[test]
fn subscribers_and_areas_select() {
    let supis = |range| json!({ "udmInfo": { "supiRanges": [range] } });
    let (low, high) = (
        json!({ "start": "001010000000000", "end": "001010000000099" }),
        json!({ "pattern": "^imsi-0010100000001\\d\\d$" }),
    );
    tells_apart(
        "udm",
        supis(low.clone()),
        supis(high.clone()),
        "supi=imsi-001010000000099",
        "no SUPI range holds imsi-001010000000099",
    );
    tells_apart(
        "udm",
        supis(high),
        supis(low),
        "supi=imsi-001010000000100",
        "no SUPI range holds imsi-001010000000100",
    );
    let gpsis = json!({ "chfInfo": { "gpsiRangeList": [{ "start": "100", "end": "199" }] } });
    tells_apart("chf", json!({}), gpsis, "gpsi=msisdn-200", "no GPSI range holds msisdn-200");
    let ranged = json!({ "amfInfo": { "taiRangeList": [{ "plmnId": home(), "tacRangeList": [{ "start": "0000A0", "end": "0000AF" }] }] } });
    let abroad = json!({ "amfInfo": { "taiList": [{ "plmnId": visited(), "tac": "0000aa" }] } });
    let tai = format!("tai={}", json!({ "plmnId": home(), "tac": "0000aa" }));
    tells_apart("amf", ranged, abroad, &tai, "it does not serve tracking area 001-01-0000aa");
}

#[test]
fn all_factors_must_hold_in_one_entry_of_an_info_list() {
    let info = |group, start: u32| json!({ "groupId": group, "supiRanges": [{ "start": start.to_string(), "end": (start + 9).to_string() }] });
    let list = |a, b| json!({ "udmInfoList": { "1": a, "2": b } });
    let (together, apart) = (list(info("b", 20), info("a", 10)), list(info("a", 20), info("b", 10)));
    tells_apart("udm", together, apart, "group-id-list=a&supi=imsi-00015", "no SUPI range holds imsi-00015");
}

#[test]
fn slices_and_data_networks_select() {
    let slices = |it| json!({ "sNssais": [it] });
    let (plain, differentiated) = (json!({ "sst": 1, "sd": "FFFFFF" }), json!({ "sst": 1, "sd": "00000A" }));
    tells_apart(
        "udm",
        slices(plain.clone()),
        slices(differentiated.clone()),
        r#"snssais=[{"sst":1}]"#,
        "it does not serve slice 1",
    );
    let (wanted, why) = (r#"snssais={"sst":1,"sd":"00000a"}"#, "it does not serve slice 1-00000a");
    tells_apart("udm", slices(differentiated), slices(plain.clone()), wanted, why);
    tells_apart("udm", slices(json!({ "sst": 1, "sd": "000001", "wildcardSd": true })), slices(plain), wanted, why);
    let per_plmn = |plmn| json!({ "perPlmnSnssaiList": [{ "plmnId": plmn, "sNssaiList": [{ "sst": 2 }] }] });
    let specific = format!("plmn-specific-snssai-list={}", per_plmn(home())["perPlmnSnssaiList"]);
    tells_apart("udm", per_plmn(home()), per_plmn(visited()), &specific, "it does not serve slice 2");

    let item = |sst, dnn| json!({ "sNssai": { "sst": sst }, "dnnSmfInfoList": [{ "dnn": dnn }] });
    let smf = |items| json!({ "smfInfo": { "sNssaiSmfInfoList": items } });
    let crossed = smf(json!([item(1, "ims"), item(2, "internet")]));
    let why = "it does not serve DNN internet in slice 1";
    tells_apart("smf", smf(json!([item(1, "*")])), crossed, r#"snssais=[{"sst":1}]&dnn=Internet"#, why);
    let (own, foreign) = (smf(json!([item(1, "ims")])), smf(json!([item(1, "ims.mnc070.mcc999.gprs")])));
    tells_apart("smf", own, foreign, "dnn=ims.mnc001.mcc001.gprs", "it does not serve DNN ims.mnc001.mcc001.gprs");
}

#[test]
fn the_allowed_rules_select() {
    let allows = |name: &str, value| json!({ name: [value] });
    tells_apart(
        "udm",
        allows("allowedNfTypes", "AMF"),
        allows("allowedNfTypes", "SMF"),
        "",
        "allowedNfTypes lacks AMF",
    );
    let from_visited = format!("requester-plmn-list={}", json!([visited()]));
    let (open, shut) = (json!({ "allowedPlmns": [visited()] }), json!({ "allowedPlmns": [home()] }));
    tells_apart("udm", open, shut, &from_visited, "allowedPlmns lacks 999-70");
    let (east, west) = (allows("allowedNfDomains", "^east\\.org$"), allows("allowedNfDomains", "west"));
    tells_apart(
        "udm",
        east,
        west.clone(),
        "requester-nf-instance-fqdn=amf.east.org",
        "allowedNfDomains lacks amf.east.org",
    );
    tells_apart(
        "udm",
        json!({}),
        west,
        "",
        "allowedNfDomains is set, and the requester gave nothing to check against it",
    );
    let slice = |sst| json!({ "allowedNssais": [{ "sst": sst }] });
    tells_apart("udm", slice(1), slice(2), r#"requester-snssais=[{"sst":1}]"#, "allowedNssais lacks 1");
    let layered = |profile, service_rule| json!({ "allowedNfTypes": [profile], "nfServices": [service("nudm-sdm", allows("allowedNfTypes", service_rule))] });
    tells_apart(
        "udm",
        layered("SMF", "AMF"),
        layered("AMF", "SMF"),
        "service-names=nudm-sdm",
        "allowedNfTypes lacks AMF",
    );
}

#[test]
fn a_backup_amf_is_found_only_when_the_guami_has_no_working_amf() {
    let guami = json!({ "plmnId": home(), "amfId": "cafe00" });
    let amf = |name, list: &str, status| nf(name, json!({ "nfStatus": status, "amfInfo": { list: [guami] } }));
    let backups =
        [amf("amf2", "backupInfoAmfFailure", "REGISTERED"), amf("amf3", "backupInfoAmfRemoval", "REGISTERED")];
    for (status, expected) in [(Some("REGISTERED"), "amf1"), (Some("SUSPENDED"), "amf2"), (None, "amf3")] {
        let registry = registry(backups.iter().cloned().chain(status.map(|status| amf("amf1", "guamiList", status))));
        assert_eq!(names(&result(&registry, "AMF", &format!("guami={guami}"))), [expected]);
    }
}

#[test]
fn a_result_holds_only_the_services_and_slices_asked_for_and_no_rules() {
    let services = [service("a", json!({ "allowedNfTypes": ["AMF"] })), service("b", json!({}))];
    let more = json!({ "nfServices": services, "sNssais": [{ "sst": 1 }, { "sst": 2 }], "allowedNfTypes": ["AMF"], "x": [null] });
    let registry = registry([nf("udm1", more)]);
    let listed = &result(&registry, "UDM", r#"service-names=a&snssais=[{"sst":2},{"sst":3}]"#)["nfInstances"][0];
    let expected = json!({ "nfServices": [service("a", json!({}))], "sNssais": [{ "sst": 2 }], "x": [null], "plmnList": [home()] });
    assert_eq!(*listed, nf("udm1", expected));
    let mapped = &result(&registry, "UDM", "service-names=b&requester-features=20")["nfInstances"][0];
    assert_eq!((&mapped["nfServiceList"], mapped.get("nfServices")), (&json!({ "b-1": services[1] }), None));
}

#[test]
fn a_preference_puts_the_others_behind() {
    let near = udm("udm1", json!({ "locality": "east", "priority": 40 }));
    let version = json!({ "priority": 3, "versions": [{ "apiVersionInUri": "v3", "apiFullVersion": "3.0.1" }] });
    let registry = registry([near, nf("udm2", json!({ "priority": 1, "nfServices": [service("nudm-sdm", version)] }))]);
    assert_eq!(names(&result(&registry, "UDM", "")), ["udm2", "udm1"]);
    for factors in [
        "preferred-locality=east",
        r#"preferred-api-versions={"nudm-sdm":"^2.0.0"}"#,
        r#"preferred-api-versions={"nudm-sdm":"<3.0.1"}"#,
    ] {
        let result = result(&registry, "UDM", factors);
        assert_eq!(names(&result), ["udm1", "udm2"], "{factors}");
        let behind = &result["nfInstances"][1];
        assert_eq!([&behind["priority"], &behind["nfServices"][0]["priority"]], [42, 44]);
        assert_eq!(result["alteredPriorityInd"], true);
    }
    let nowhere = result(&registry, "UDM", "preferred-locality=north");
    assert_eq!(nowhere["preferredSearch"], json!({ "preferredLocalityMatchInd": false, "otherLocalityInd": true }));
    assert_eq!(nowhere["nfInstances"][0]["priority"], 1);
}

#[test]
fn limit_and_payload_size_keep_the_best() {
    let registry = registry((0..40).map(|at| udm(&format!("udm{at}"), json!({ "priority": at }))));
    let limited = result(&registry, "UDM", "limit=2");
    assert_eq!(
        (names(&limited), &limited["numNfInstComplete"]),
        (vec!["udm0".to_owned(), "udm1".to_owned()], &json!(40))
    );
    let query = query("UDM", "max-payload-size=2");
    let search = Search::new(&registry, &query);
    let answer = search.result("", 30);
    assert!((1000..=2000).contains(&answer.body.len()), "{}", answer.body.len());
    let (left_out, more) = search.left_out(answer.shown);
    assert_eq!(left_out[0].1.explain(&query).to_string(), "the result may not exceed 2000 bytes");
    assert_eq!((left_out.len(), answer.shown + left_out.len() + more), (16, 40));
}

#[test]
fn an_empty_result_says_why_and_is_not_kept_long() {
    let registry = registry([udm("udm1", json!({ "nfStatus": "SUSPENDED" }))]);
    let result = result(&registry, "UDM", "colour=red");
    assert_eq!(
        (&result["validityPeriod"], &result["noProfileMatchInfo"]["reason"]),
        (&json!(1), &json!("TARGET_NF_SUSPENDED"))
    );
    assert_eq!(result["ignoredQueryParams"], json!(["colour"]));
}

#[test]
fn a_wrong_parameter_is_named() {
    for (factors, cause) in [
        ("limit=0", "OPTIONAL_QUERY_PARAM_INCORRECT"),
        ("max-payload-size=2001", "OPTIONAL_QUERY_PARAM_INCORRECT"),
        ("snssais=[1]", "OPTIONAL_QUERY_PARAM_INCORRECT"),
        ("tai={}", "OPTIONAL_QUERY_PARAM_INCORRECT"),
        ("required-features=1", "OPTIONAL_QUERY_PARAM_INCORRECT"),
        ("target-nf-instance-id=7", "OPTIONAL_QUERY_PARAM_INCORRECT"),
        ("target-nf-type=SMF", "MANDATORY_QUERY_PARAM_INCORRECT"),
        ("complex-query={}", "INVALID_QUERY_PARAM"),
    ] {
        let problem =
            crate::parse_discovery_query(&format!("target-nf-type=UDM&requester-nf-type=AMF&{factors}")).unwrap_err();
        let name = factors.split('=').next().unwrap();
        assert_eq!(problem.cause(), Some(cause), "{factors}");
        assert_eq!(problem.to_json()["invalidParams"][0]["param"], format!("query {name}"));
    }
}

#[test]
fn a_selective_query_has_few_candidates_however_many_profiles_there_are() {
    let ranges = |at: u64| match at % 2 {
        0 => json!([{ "start": (1_000_000 + at * 100).to_string(), "end": (1_000_099 + at * 100).to_string() }]),
        _ => json!([{ "pattern": format!("^imsi-{}[0-9]{{2}}$", 10_000 + at) }]),
    };
    let more = |at: u64| json!({ "nfSetIdList": [format!("set{}", at / 2)], "udmInfo": { "supiRanges": ranges(at) } });
    let registry = registry((0..1000).map(|at| udm(&format!("udm{at}"), more(at))));
    for factors in ["supi=imsi-1050050", "supi=imsi-1050150&service-names=nudm-sdm", "target-nf-set-id=set7"] {
        let candidates = registry.candidates(&query("UDM", factors)).len();
        assert!((1..=3).contains(&candidates), "{factors}: {candidates}");
    }
}
