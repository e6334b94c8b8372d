use std::sync::atomic::{AtomicUsize, Ordering};

use proptest::{collection::vec, prelude::*, sample::select, test_runner::TestRunner};
use serde_json::{Value, json};

use super::{Search, query};
use crate::{
    registry::Registry,
    tests::fixtures::{entry, fqdn, home, id, nf, seeded, service},
};

/// An object that has each of these members or not.
fn some_of(members: Vec<(&'static str, BoxedStrategy<Value>)>) -> BoxedStrategy<Value> {
    let members: Vec<_> =
        members.into_iter().map(|(name, value)| prop::option::of(value.prop_map(move |it| (name, it)))).collect();
    members.prop_map(|members| members.into_iter().flatten().collect()).boxed()
}

fn one(values: &'static [&'static str]) -> BoxedStrategy<Value> {
    select(values).prop_map(Value::from).boxed()
}

fn several(value: BoxedStrategy<Value>) -> BoxedStrategy<Value> {
    vec(value, 1..3).prop_map(Value::from).boxed()
}

fn slice() -> BoxedStrategy<Value> {
    (1..3, select(&["ffffff", "000001", "000002"][..])).prop_map(|(sst, sd)| json!({ "sst": sst, "sd": sd })).boxed()
}

fn served_slice() -> BoxedStrategy<Value> {
    let ranged = json!({ "sst": 1, "sd": "000002", "sdRanges": [{ "start": "000000", "end": "000001" }] });
    prop_oneof![4 => slice(), 1 => Just(ranged), 1 => Just(json!({ "sst": 2, "wildcardSd": true }))].boxed()
}

fn range(patterns: &'static [&'static str]) -> BoxedStrategy<Value> {
    let numbers = (0..300_u64, select(&[0, 1, 7, 8, 64, 200, u64::MAX / 2][..]));
    let numbers = numbers
        .prop_map(|(start, length)| json!({ "start": format!("{start:04}"), "end": format!("{:04}", start + length) }));
    prop_oneof![4 => numbers, 1 => select(patterns).prop_map(|pattern| json!({ "pattern": pattern }))].boxed()
}

fn guami() -> BoxedStrategy<Value> {
    (0..3).prop_map(|at| json!({ "plmnId": home(), "amfId": format!("00000{at}") })).boxed()
}

const NAMES: &[&str] = &["a", "b", "c"];

fn info() -> BoxedStrategy<Value> {
    let network = (served_slice(), one(&["a", "b", "*", "a.mnc070.mcc999.gprs"]));
    let network = network.prop_map(|(slice, dnn)| json!({ "sNssai": slice, "dnnSmfInfoList": [{ "dnn": dnn }] }));
    let tacs = (0..200, 0..100).prop_map(
        |(start, length)| json!({ "start": format!("{start:04x}"), "end": format!("{:04x}", start + length) }),
    );
    let tacs = prop_oneof![tacs, Just(json!({ "pattern": "00[A-C]." }))];
    some_of(vec![
        ("groupId", one(NAMES)),
        ("routingIndicators", several(one(NAMES))),
        ("supiRanges", several(range(&["^imsi-01\\d\\d$", "imsi-001?2.*", "imsi-00.*|imsi-02.*", ".*7"]))),
        ("gpsiRanges", several(range(&["msisdn-0+1.*"]))),
        ("sNssaiSmfInfoList", several(network.boxed())),
        ("taiRangeList", tacs.prop_map(|tacs| json!([{ "plmnId": home(), "tacRangeList": [tacs] }])).boxed()),
        ("guamiList", several(guami())),
        ("backupInfoAmfRemoval", several(guami())),
    ])
}

fn attributes() -> BoxedStrategy<Value> {
    let extras = some_of(vec![
        ("nfServiceSetIdList", several(one(&["s.nfi1", "s.nfi2"]))),
        ("sNssais", several(served_slice())),
    ]);
    let services = prop::collection::btree_map(select(NAMES), extras, 1..3);
    let callback = one(NAMES).prop_map(|kind| json!([{ "notificationType": kind, "callbackUri": "http://a" }]));
    some_of(vec![
        ("nfStatus", one(&["REGISTERED", "REGISTERED", "REGISTERED", "SUSPENDED"])),
        (
            "nfServices",
            services.prop_map(|it| it.into_iter().map(|(name, more)| service(name, more)).collect()).boxed(),
        ),
        ("sNssais", several(served_slice())),
        ("nfSetIdList", several(one(NAMES))),
        ("nsiList", several(one(NAMES))),
        ("scpDomains", several(one(NAMES))),
        ("defaultNotificationSubscriptions", callback.boxed()),
        ("smfInfoList", vec(info(), 1..3).prop_map(|infos| NAMES.iter().copied().zip(infos).collect()).boxed()),
    ])
}

fn factors() -> impl Strategy<Value = String> {
    let named = |name: &'static str| select(&["a", "b", "a,c"][..]).prop_map(move |value| format!("{name}={value}"));
    let factor = prop_oneof![
        select(
            &["service-names", "target-nf-set-id", "nsi-list", "scp-domain-list", "group-id-list", "routing-indicator"]
                [..]
        )
        .prop_flat_map(named),
        (select(&["dnn", "notification-type"][..]), select(NAMES)).prop_map(|(name, value)| format!("{name}={value}")),
        Just("target-nf-service-set-id=s.nfi1".to_owned()),
        several(slice()).prop_map(|slices| format!("snssais={slices}")),
        (0..400).prop_map(|number| format!("supi=imsi-{number:04}")),
        (0..400).prop_map(|number| format!("gpsi=msisdn-{number:04}")),
        (0..300).prop_map(|tac| format!("tai={}", json!({ "plmnId": home(), "tac": format!("{tac:04x}") }))),
        guami().prop_map(|guami| format!("guami={guami}")),
        (0..48).prop_map(|at| format!("target-nf-instance-id={}", id(&format!("smf{at}")))),
        (0..48).prop_map(|at| format!("target-nf-fqdn={}", fqdn(&format!("smf{at}")))),
    ];
    vec(factor, 0..4).prop_map(|mut factors| {
        factors.sort();
        factors.dedup_by(|a, b| a.split('=').next() == b.split('=').next());
        factors.join("&")
    })
}

#[test]
fn indexed_discovery_agrees_with_a_plain_scan() {
    // Registrations, replacements and removals, so that the index is tested after churn.
    let history =
        vec((0..48, select(&["smf", "smf", "smf", "udm"][..]), prop::option::weighted(0.85, attributes())), 0..90);
    let with_matches = AtomicUsize::new(0);
    let outcome = TestRunner::new(seeded(48)).run(&(history, vec(factors(), 60)), |(history, queries)| {
        let mut registry = Registry::default();
        for (number, kind, attributes) in history {
            let name = format!("{kind}{number}");
            match attributes {
                Some(attributes) => registry.insert(entry(nf(&name, attributes))),
                None => registry.remove(id(&name)),
            };
        }
        for factors in queries {
            let query = query("SMF", &factors);
            let all: Vec<_> =
                registry.iter().map(|entry| &entry.profile).filter(|it| it.nf_type == query.target).collect();
            let found = |search: Search| search.matches.iter().map(|it| it.profile.id).collect::<Vec<_>>();
            let scanned = found(Search::among(&registry, &query, &all));
            prop_assert_eq!(&found(Search::new(&registry, &query)), &scanned, "{}", factors);
            with_matches.fetch_add(usize::from(!scanned.is_empty() && scanned.len() < all.len()), Ordering::Relaxed);
        }
        Ok(())
    });
    outcome.unwrap();
    assert!(with_matches.into_inner() > 1500, "too few queries told profiles apart");
}

proptest! {
    #![proptest_config(seeded(2000))]

    #[test]
    fn any_query_is_read_or_refused_as_the_clients_fault(
        name in select(&["snssais", "tai", "guami", "limit", "dnn", "supi", "preferred-api-versions", "service-names", "target-nf-fqdn", "%ff"][..]),
        value in r#"(\[|\]|\{|\}|"sst"|"a"|:|,|1|>=|\.|%|%2|é|\+|&|=|\.gprs|mnc01){0,10}"#,
    ) {
        let outcome = crate::parse_discovery_query(&format!("target-nf-type=UDM&requester-nf-type=AMF&{name}={value}"));
        prop_assert!(outcome.err().is_none_or(|problem| problem.status() == 400));
    }
}
