use proptest::prelude::*;
use serde_json::{Value, json};

use super::*;
use crate::tests::fixtures::{nf, seeded, service, try_read, udm};

fn refusal(document: Value) -> (String, String) {
    let problem = try_read(document).unwrap_err().to_json();
    (problem["cause"].as_str().unwrap().to_owned(), problem["invalidParams"][0]["param"].as_str().unwrap().to_owned())
}

fn apply(document: Value, patch: Value) -> Result<Value, Problem> {
    patched(document, &serde_json::from_value::<Vec<_>>(patch).unwrap(), &mut Deviations::default())
}

#[test]
fn a_wrong_attribute_is_named_by_its_pointer() {
    let with_service = |more| json!({ "nfServices": [service("nudm-sdm", more)] });
    let twice = json!({ "nfServices": [service("a", json!({})), service("a", json!({}))] });
    for (more, cause, pointer) in [
        (json!({ "nfType": null }), "MANDATORY_IE_MISSING", "/nfType"),
        (json!({ "fqdn": null }), "MANDATORY_IE_MISSING", "/fqdn"),
        (json!({ "nfStatus": "ASLEEP" }), "MANDATORY_IE_INCORRECT", "/nfStatus"),
        (json!({ "nfInstanceId": "7" }), "MANDATORY_IE_INCORRECT", "/nfInstanceId"),
        (json!({ "load": 101 }), "OPTIONAL_IE_INCORRECT", "/load"),
        (json!({ "priority": -1 }), "OPTIONAL_IE_INCORRECT", "/priority"),
        (json!({ "customInfo": 3 }), "OPTIONAL_IE_INCORRECT", "/customInfo"),
        (json!({ "ipv4Addresses": ["1.2.3"] }), "OPTIONAL_IE_INCORRECT", "/ipv4Addresses/0"),
        (json!({ "sNssais": [{ "sst": 256 }] }), "OPTIONAL_IE_INCORRECT", "/sNssais/0"),
        (json!({ "allowedNfDomains": ["("] }), "OPTIONAL_IE_INCORRECT", "/allowedNfDomains/0"),
        (
            json!({ "udmInfo": { "supiRanges": [{ "start": "9", "end": "1" }] } }),
            "OPTIONAL_IE_INCORRECT",
            "/udmInfo/supiRanges/0",
        ),
        (with_service(json!({ "versions": [] })), "MANDATORY_IE_MISSING", "/nfServices/0/versions"),
        (with_service(json!({ "scheme": "ftp" })), "OPTIONAL_IE_INCORRECT", "/nfServices/0/scheme"),
        (twice, "OPTIONAL_IE_INCORRECT", "/nfServices/1/serviceInstanceId"),
    ] {
        assert_eq!(refusal(nf("udm1", more.clone())), (cause.to_owned(), pointer.to_owned()), "{more}");
    }
}

#[test]
fn what_deployed_cores_send_is_accepted_and_noted() {
    let with_service = |more| json!({ "nfServices": [service("nudm-sdm", more)] });
    let version = json!([{ "apiVersionInUri": "v1", "apiFullVersion": "https://udm/nudm-sdm/v1", "expiry": "2020-01-01T00:00:00Z" }]);
    let both = json!({ "nfServices": [service("a", json!({}))], "nfServiceList": { "b-1": service("b", json!({})) } });
    for (more, noted) in [
        (json!({ "priority": null }), "sent null for priority"),
        (json!({ "sNssais": [] }), "sent an empty array for sNssais"),
        (json!({ "nfServiceList": {} }), "sent an empty object for nfServiceList"),
        (json!({ "udmInfo": { "groupId": "" } }), "sent an empty string for groupId"),
        (
            json!({ "udmInfo": { "supiRanges": [{ "start": "first", "end": "last" }] } }),
            "supiRanges has a bound that is not a string of digits",
        ),
        (json!({ "fqdn": "udm.5gc.mnc01.mcc001.3gppnetwork.org" }), "an FQDN has a two-digit MNC"),
        (with_service(json!({ "apiPrefix": "http://udm:8000" })), "apiPrefix is a whole URL"),
        (with_service(json!({ "versions": version })), "apiFullVersion is not a version number"),
        (both, "nfServices and nfServiceList disagree"),
    ] {
        assert_eq!(try_read(nf("udm1", more)).unwrap().1.first().map(String::as_str), Some(noted));
    }
}

#[test]
fn a_sound_profile_raises_nothing_and_is_kept_whole() {
    let odd = json!({ "empty": [], "none": null, "text": "" });
    let document = udm(
        "udm1",
        json!({ "plmnList": [{ "mcc": "001", "mnc": "01" }], "udmInfo": {}, "customInfo": odd, "vendorSpecific-010415": odd, "unheardOf": null, "acmeInfo": odd }),
    );
    let (profile, deviations) = try_read(document.clone()).unwrap();
    assert_eq!((profile.document(), deviations), (document, Vec::new()));
}

#[test]
fn another_plmn_is_shown_a_name_and_a_port_and_no_address() {
    let more = json!({
        "interPlmnFqdn": "outside.example",
        "defaultNotificationSubscriptions": [{ "notificationType": "N1_MESSAGES", "callbackUri": "http://10.0.0.1/n1" }],
        "ipv4Addresses": ["10.0.0.1"],
        "nfServices": [service("nudm-sdm", json!({ "fqdn": "inside.example", "apiPrefix": "http://10.0.0.1:80/x" }))],
    });
    let (profile, _) = try_read(nf("udm1", more)).unwrap();
    let mut text = String::new();
    profile.write(
        &mut text,
        &View { services: ServiceSelection::among(&profile, |_| true), inter_plmn: true, ..View::default() },
    );
    let shown: Value = serde_json::from_str(&text).unwrap();
    assert_eq!(shown["fqdn"], "outside.example");
    assert_eq!(shown["nfServices"][0]["ipEndPoints"], json!([{ "port": 7777 }]));
    assert_eq!(shown["nfServices"][0]["apiPrefix"], "/x");
    assert!(!text.contains("10.0.0.1") && !text.contains("inside") && !text.contains("127.0"), "{text}");
}

#[test]
fn a_patch_cannot_blow_a_profile_up() {
    let copy = |at| json!({ "op": "copy", "from": "", "path": format!("/copy{at}") });
    assert_eq!(apply(udm("udm1", json!({})), (0..64).map(copy).collect()).unwrap_err().status(), 413);
    let nest = [json!({ "op": "copy", "from": "/a", "path": "/a/a" })];
    let deepened = apply(json!({ "a": {} }), nest.iter().cycle().take(64).cloned().collect());
    assert_eq!(deepened.unwrap_err().status(), 400);
}

#[test]
fn loads_come_out_of_a_document_and_go_back_in() {
    let loaded = nf("udm1", json!({ "load": 5, "nfServiceList": { "a/1": service("a", json!({ "load": 7 })) } }));
    let mut document = loaded.clone();
    let loads = Loads::take(&mut document);
    assert!(!document.to_string().contains("load"));
    loads.put(&mut document);
    assert_eq!(document, loaded);
}

#[test]
fn features_are_compared_from_the_last_digit() {
    assert!(has_features("1A", "8") && has_features("1a", "012") && has_features("", "0"));
    assert!(!has_features("1A", "4") && !has_features("F", "10"));
}

fn any_json() -> impl Strategy<Value = Value> {
    const NAMES: [&str; 12] =
        ["sst", "sd", "start", "end", "pattern", "supiRanges", "plmnId", "tac", "taiList", "sNssai", "dnnList", "port"];
    let leaf =
        prop_oneof![Just(Value::Null), any::<i16>().prop_map(Value::from), "[0-9a-f(é\"^]{0,6}".prop_map(Value::from)];
    leaf.prop_recursive(4, 24, 4, |inner| {
        prop_oneof![
            prop::collection::vec(inner.clone(), 0..3).prop_map(Value::from),
            prop::collection::vec((prop::sample::select(&NAMES[..]), inner), 0..4).prop_map(Value::from_iter),
        ]
    })
}

proptest! {
    #![proptest_config(seeded(1500))]

    #[test]
    fn whatever_is_accepted_is_shown_as_json_and_can_be_read_back(
        name in prop::sample::select(&["udmInfo", "udmInfoList", "sNssais", "nfServices", "nfServiceList", "fqdn", "allowedNfDomains", "locality", "x\"y"][..]),
        value in any_json(),
        inter_plmn: bool,
    ) {
        if let Ok((profile, _)) = try_read(udm("udm1", json!({ name: value }))) {
            let mut text = String::new();
            profile.write(&mut text, &View { services: ServiceSelection::among(&profile, |_| true), service_map: inter_plmn, inter_plmn, ..View::default() });
            prop_assert_eq!(&serde_json::from_str::<Value>(&text)?["nfType"], "UDM");
            prop_assert_eq!(try_read(profile.document())?.0.json, profile.json);
        }
    }
}
