use std::time::Duration;

use chrono::{DateTime, Utc};
use sbi_common::Problem;
use serde_json::{Value, json};

use super::{Change, Event, Record, Subscription, grant_validity};
use crate::tests::fixtures::{entry, home, id, merged, nf, service, udm};

fn try_subscription(more: Value) -> Result<Subscription, Problem> {
    let data = json!({ "nfStatusNotificationUri": "http://amf/n", "subscriptionId": "s", "validityTime": "2999-01-01T00:00:00Z", "reqNfType": "AMF" });
    Subscription::read(
        Record { data: merged(data, more), owner: None, nrf: "http://nrf".into(), inferred: json!({}) },
        home(),
    )
}

fn told(subscription: Value, before: Option<Value>, after: Option<Value>) -> Option<(Event, Value)> {
    let subscription = try_subscription(subscription).unwrap();
    let change =
        Change { number: 1, before: before.map(|it| entry(it).profile), after: after.map(|it| entry(it).profile) };
    subscription.event_for(&change).map(|(event, profile)| (event, subscription.notification(event, profile)))
}

fn event(subscription: Value, before: Value, after: Value) -> Option<Event> {
    told(subscription, Some(udm("udm1", before)), Some(udm("udm1", after))).map(|(event, _)| event)
}

#[test]
fn each_condition_covers_its_own_nfs_and_no_others() {
    let (guami, tai) =
        (json!({ "plmnId": home(), "amfId": "000001" }), |tac| json!([{ "plmnId": home(), "tac": tac }]));
    let in_service_set = json!({ "nfServices": [service("a", json!({ "nfServiceSetIdList": ["set1.sna"] }))] });
    let (plain, grouped) = (|name| nf(name, json!({})), || nf("udm1", json!({ "udmInfo": { "groupId": "g" } })));
    let sliced = |sst, nsi| nf("udm1", json!({ "sNssais": [{ "sst": sst }], "nsiList": [nsi] }));
    let upf = |tac| nf("upf1", json!({ "upfInfo": { "taiList": tai(tac) } }));
    for (condition, inside, outside) in [
        (json!({ "nfInstanceId": id("udm1") }), plain("udm1"), plain("udm2")),
        (json!({ "nfInstanceIdList": [id("udm1"), id("udm3")] }), plain("udm3"), plain("udm2")),
        (json!({ "nfType": "UDM" }), plain("udm1"), plain("smf1")),
        (json!({ "serviceName": "nudm-sdm" }), udm("udm1", json!({})), plain("udm2")),
        (
            json!({ "conditionType": "SERVICE_NAME_LIST_COND", "serviceNameList": ["x", "nudm-sdm"] }),
            udm("udm1", json!({})),
            plain("udm2"),
        ),
        (json!({ "amfSetId": "00A" }), nf("amf1", json!({ "amfInfo": { "amfSetId": "00a" } })), plain("amf2")),
        (json!({ "guamiList": [guami] }), nf("amf1", json!({ "amfInfo": { "guamiList": [guami] } })), plain("amf2")),
        (json!({ "snssaiList": [{ "sst": 1 }] }), sliced(1, "a"), sliced(2, "a")),
        (json!({ "snssaiList": [{ "sst": 1 }], "nsiList": ["a"] }), sliced(1, "a"), sliced(1, "b")),
        (json!({ "nfType": "UDM", "nfGroupId": "g" }), grouped(), plain("udm2")),
        (
            json!({ "conditionType": "NF_GROUP_LIST_COND", "nfType": "UDM", "nfGroupIdList": ["g"] }),
            grouped(),
            plain("udm2"),
        ),
        (json!({ "nfSetId": "set1" }), nf("udm1", json!({ "nfSetIdList": ["SET1"] })), plain("udm2")),
        (json!({ "nfServiceSetId": "set1.sna" }), nf("udm1", in_service_set), udm("udm2", json!({}))),
        (
            json!({ "scpDomains": ["a", "b"], "nfTypeList": ["SCP"] }),
            nf("scp1", json!({ "scpDomains": ["b"] })),
            plain("scp2"),
        ),
        (json!({ "conditionType": "UPF_COND", "taiList": tai("0001") }), upf("0001"), upf("0002")),
    ] {
        let hears_of = |profile| told(json!({ "subscrCond": condition }), None, Some(profile)).is_some();
        assert_eq!((hears_of(inside), hears_of(outside)), (true, false), "{condition}");
    }
}

#[test]
fn a_condition_that_cannot_be_matched_is_refused() {
    let refusal = |condition| try_subscription(json!({ "subscrCond": condition })).unwrap_err().detail().to_owned();
    assert_eq!(
        refusal(json!({ "conditionType": "NWDAF_COND" })),
        "/subscrCond/conditionType: this NRF cannot match NWDAF_COND conditions"
    );
    assert_eq!(refusal(json!({ "colour": "red" })), "/subscrCond: this is no condition that this NRF can match");
}

#[test]
fn a_change_is_told_only_if_the_subscriber_can_see_and_monitors_it() {
    let (none, moved) = (|| json!({}), || json!({ "locality": "east" }));
    assert_eq!(event(none(), none(), moved()), Some(Event::Changed));
    assert_eq!(event(none(), none(), json!({ "allowedNfTypes": ["AMF"], "load": 9 })), None);
    assert_eq!(event(json!({ "reqNotifEvents": ["NF_DEREGISTERED"] }), none(), moved()), None);
    let watching = |list: &str, pointer| json!({ "notifCondition": { list: [pointer] } });
    assert_eq!(event(watching("monitoredAttributes", "/locality"), none(), moved()), Some(Event::Changed));
    assert_eq!(event(watching("monitoredAttributes", "/local"), none(), moved()), None);
    assert_eq!(event(watching("unmonitoredAttributes", "/locality"), none(), moved()), None);
}

#[test]
fn entering_and_leaving_the_set_are_marked() {
    let (in_set, by_set) = (|| json!({ "nfSetIdList": ["s"] }), || json!({ "subscrCond": { "nfSetId": "s" } }));
    assert_eq!(event(by_set(), json!({}), in_set()), Some(Event::Added));
    assert_eq!(event(by_set(), in_set(), json!({})), Some(Event::Removed));
    let shut = udm("udm1", json!({ "allowedNfTypes": ["SMF"], "locality": "secret" }));
    let (_, data) = told(json!({}), Some(udm("udm1", json!({}))), Some(shut)).unwrap();
    assert_eq!([&data["event"], &data["conditionEvent"]], ["NF_PROFILE_CHANGED", "NF_REMOVED"]);
    assert!(!data.to_string().contains("secret"));
}

#[test]
fn only_an_scp_hears_of_nfs_that_do_not_allow_it() {
    let shut = || Some(udm("udm1", json!({ "allowedNfTypes": ["SMF"] })));
    assert_eq!(told(json!({}), None, shut()), None);
    let (_, data) = told(json!({ "reqNfType": "SCP", "requesterFeatures": "1" }), None, shut()).unwrap();
    assert_eq!(data["nfProfile"]["nfServiceList"]["nudm-sdm-1"]["serviceName"], "nudm-sdm");
    assert_eq!(data["nfProfile"].get("allowedNfTypes"), None);
}

#[test]
fn validity_is_as_asked_up_to_the_longest_allowed() {
    let now: DateTime<Utc> = "2030-01-01T00:00:00Z".parse().unwrap();
    let granted = |asked: Value| {
        let mut data = json!({ "validityTime": asked });
        grant_validity(&mut data, now, Duration::from_secs(3600)).map(|_| data["validityTime"].clone()).ok()
    };
    assert_eq!(granted(json!("2030-01-01T01:30:00+01:00")), Some(json!("2030-01-01T01:30:00+01:00")));
    assert_eq!(granted(json!("2030-01-02T00:00:00Z")), Some(json!("2030-01-01T01:00:00.000Z")));
    assert_eq!(granted(Value::Null), Some(json!("2030-01-01T01:00:00.000Z")));
    assert_eq!(granted(json!("2029-01-01T00:00:00Z")), None);
}
