use proptest::{prelude::*, test_runner::RngSeed};
use sbi_common::{NodeConfig, routing::Model};
use serde_json::json;

use super::*;
use crate::labfile::{ANNOTATED, BUILT_IN};

fn read_as(text: &str, placement: Placement) -> Result<Plan, FileError> {
    Plan::read(&Document::new("lab.yaml", Path::new(""), text), &Overrides::default(), placement)
}

fn plan(text: &str) -> Plan {
    read_as(text, Placement::Loopback).unwrap_or_else(|error| panic!("{error}\n{text}"))
}

fn config(plan: &Plan, name: &str) -> NodeConfig {
    plan.config(plan.node(name).unwrap(), &plan.directory()).unwrap()
}

fn hosts(roots: &[ApiRoot]) -> Vec<&str> {
    roots.iter().filter_map(|root| root.host().split('.').next()).collect()
}

/// What happened instead, if a file is not refused on that line and for that cause.
fn unless_refused(text: &str, line: usize, cause: &str) -> Option<String> {
    match read_as(text, Placement::Loopback) {
        Err(error) if error.line == Some(line) && error.cause.contains(cause) => None,
        other => Some(format!("{text} gave {:?}", other.err())),
    }
}

/// The annotated file with every setting in force.
fn uncommented() -> String {
    let is_setting = |line: &str| line.starts_with("#  ") || line.starts_with('#') && !line.starts_with("# ");
    ANNOTATED.lines().filter(|line| is_setting(line)).map(|line| format!("{}\n", &line[1..])).collect()
}

/// The YAML examples of the manual.
fn documented() -> impl Iterator<Item = &'static str> {
    include_str!("../../docs/lab-file.md").split("```yaml\n").skip(1).filter_map(|rest| rest.split("```").next())
}

#[test]
fn an_empty_file_is_the_default_lab() {
    let lab = plan("");
    assert_eq!(lab.nodes.len(), 18);
    let udm = config(&lab, "home-udm1");
    assert_eq!(udm.fqdn, "udm1.5gc.mnc001.mcc001.3gppnetwork.org");
    assert_eq!(udm.set, config(&lab, "home-udm2").set);
    assert!(udm.tls && udm.oauth2 && udm.routing.model == Model::D && lab.traffic.rate > 0.0);
    assert_eq!(lab.manifest().plmns[1].first_supi.as_deref(), Some("imsi-999700000000001"));
    assert_eq!(plan(ANNOTATED).manifest(), lab.manifest());
}

#[test]
fn the_most_specific_setting_counts_and_groups_merge_key_by_key() {
    let lab = plan(
        "model: B\nmechanisms: {binding: off}\nplmns: {visited: {model: C}}\nnodes:\n  \
         visited-udm1: {capacity: 7, mechanisms: {priority: no}}\n  '*-udm*': {capacity: 9, model: A}",
    );
    let models = ["home-amf1", "visited-amf1", "home-udm2"].map(|name| config(&lab, name).routing.model);
    assert_eq!(models, [Model::B, Model::C, Model::A]);
    let one = config(&lab, "visited-udm1");
    let two = config(&lab, "visited-udm2");
    assert_eq!((one.overload.capacity, two.overload.capacity), (Some(7), Some(9)));
    assert!(!one.mechanisms.binding && !one.mechanisms.priority && two.mechanisms.priority);
}

#[test]
fn text_pasted_from_a_web_page_is_read() {
    let lab = plan("nodes:\n\u{a0}\u{a0}home-udm1:\u{a0}{weight: 3}");
    assert_eq!(config(&lab, "home-udm1").profile["capacity"], 3);
}

#[test]
fn digits_keep_their_zeros_quoted_or_not() {
    let lab = plan(
        "plmns:\n  third: {mcc: 001, mnc: 020, subscribers: {first: 001020000000007, slices: [1-000001, 2]}}\n\
         profile: {sNssais: [{sst: 1, sd: 000001}, {sst: 1, sd: 00e001}], plmnList: [{mcc: 999, mnc: '01'}]}",
    );
    let third = &lab.networks[2];
    assert_eq!(
        (third.id.to_string().as_str(), third.subscribers[0].first.as_str()),
        ("001-020", "imsi-001020000000007")
    );
    assert_eq!(third.subscribers[0].subscription.slices[0].to_string(), "1-000001");
    let profile = config(&lab, "home-smf1").profile;
    assert_eq!(profile["sNssais"], json!([{"sst": 1, "sd": "000001"}, {"sst": 1, "sd": "00e001"}]));
    assert_eq!(profile["plmnList"], json!([{"mcc": "999", "mnc": "01"}]));
}

#[test]
fn nodes_use_the_scps_of_their_domains_unless_told_which() {
    let lab = plan(include_str!("../../labs/scp-chain.yaml"));
    assert_eq!(hosts(&config(&lab, "home-udm1").routing.scps), ["scp2"]);
    assert_eq!(hosts(&config(&lab, "home-amf1").routing.scps), ["scp1", "scp2"]);
    assert!(config(&lab, "home-scp1").routing.scps.is_empty());
}

#[test]
fn containers_share_fixed_ports_and_go_by_name() {
    let lab = read_as("", Placement::Containers).unwrap();
    let manifest = lab.manifest();
    let sepp = "sepp.5gc.mnc070.mcc999.3gppnetwork.org";
    let node = manifest.node("visited-sepp").unwrap();
    assert_eq!((&node.api_root, &node.n32), (&format!("https://{sepp}:7777"), &Some(format!("https://{sepp}:7778"))));
    assert_eq!((&node.admin, &node.address), (&Some(format!("http://{sepp}:9090")), &None));
    assert!(lab.system_resolver && !plan("").system_resolver);
}

#[test]
fn on_one_machine_every_listener_has_a_port_of_its_own() {
    let lab = plan("base-port: 4000\nnodes: {home-udm1: {port: 4002}}");
    let listeners = lab.nodes.iter().flat_map(|node| [Some(node.sbi), node.n32, node.admin]).flatten();
    let mut ports: Vec<u16> = listeners.chain([lab.control]).map(|address| address.port()).collect();
    ports.sort_unstable();
    assert_eq!(ports, Vec::from_iter(4000..4039));
}

#[test]
fn an_error_gives_its_line_and_cause() {
    let mut wrong = Vec::new();
    for (text, line, cause) in [
        ("seed: 1\nmodle: B", 2, "unknown key `modle`; did you mean `model`?"),
        ("nodes:\n  home-udm1:\n    weight: 1\n    rate_limit: 5", 4, "did you mean `rate-limit`?"),
        ("mechanisms:\n  binding: off\n  reselction: off\n  priority: off", 3, "did you mean `reselection`?"),
        ("traffic:\n  rate: 1\n  romaing: 5", 3, "did you mean `roaming`?"),
        ("tls: true\nmodel: E", 2, "model: unknown value `E`; expected one of A"),
        ("seed: 1\nweight: heavy", 2, "weight: expected a whole number from 0 to 65535"),
        (
            "limits:\n  streams: 5\n  attempts: many\n  json-depth: 9",
            3,
            "attempts: expected a whole number from 0 to 255",
        ),
        ("n32:\n  rate: 5\n  security: [prinz]", 3, "security: unknown value `prinz`; did you mean `prins`?"),
        ("seed: 1\nheartbeat: soon\nmodel: B", 2, "is not a length of time"),
        ("model: B\nmodel: C", 2, "`model` is given twice"),
        ("nodes:\n\thome-udm1: off", 2, "has a tab"),
        ("nodes:\n  home-udm1: off\n  home-umd2: {}", 3, "did you mean `home-udm2`?"),
        ("nodes:\n  udm1: {}", 2, "starts with its PLMN's"),
        ("nodes:\n  home-udm7: off", 2, "unknown node `home-udm7`"),
        ("nodes:\n  home-pcf*: {weight: 1}", 2, "matches no node"),
        ("nodes:\n  home-nef:", 2, "needs `external`, `mock`"),
        ("nodes:\n  home-udm1:\n    heartbeat: 5s", 3, "`heartbeat` is a setting of an NRF"),
        ("nodes:\n  home-amf1:\n    scps: [home-spc]", 3, "did you mean `home-scp`?"),
        ("plmns:\n  visitde: {model: B}", 2, "did you mean `visited`?"),
        ("plmns:\n  third:\n    mcc: 1\n    mnc: 01", 3, "three-digit MCC"),
        ("plmns:\n  third:\n    id: 001-01", 3, "would share their names"),
        (
            "plmns:\n  home:\n    subscribers:\n      - count: 5\n      - first: 1010000000001",
            5,
            "lost the leading zeros",
        ),
        ("plmns:\n  home:\n    subscribers:\n      - count: 10000000000", 4, "past the end of 001-01"),
        ("seed: 1\ntraffic: {roaming: 101}", 2, "over 100"),
        ("seed: 1\ndatabase: mysql://x", 2, "postgres://"),
        ("seed: 1\nbase-port: 65530", 2, "too few ports"),
        ("seed: 1\nca: missing.pem", 2, "there is no file missing.pem"),
        ("seed: 1\nlocality: \u{fffd}", 2, "save the file as UTF-8"),
    ] {
        wrong.extend(unless_refused(text, line, cause));
    }
    assert!(wrong.is_empty(), "{wrong:#?}");
}

#[test]
fn a_value_that_would_fail_once_the_lab_runs_is_refused() {
    let mut wrong = Vec::new();
    for (text, cause) in [
        ("locality: \"a\\nb\"", "cannot go in a header"),
        ("locality: '[east]'", "cannot go in a header"),
        ("profile: {locality: ''}", "cannot go in a header"),
        ("profile: {capacity: many}", "capacity"),
        ("profiles: [{nfType: UDM, fqdn: a.example, priority: -1}]", "profile 1: "),
        ("limits: {streams: 0}", "`streams: 0`"),
        ("dnns: [my net]", "is not a DNN"),
        ("slices: []", "at least one slice"),
        ("nodes: {home-udm1: {fqdn: -udm.example}}", "a certificate cannot name"),
        ("nodes: {home-nef: {mock: {path: /nnef-a/v1, headers: {Connection: close}}}}", "HTTP/2 forbids"),
    ] {
        wrong.extend(unless_refused(text, 1, cause));
    }
    assert!(wrong.is_empty(), "{wrong:#?}");
}

#[test]
fn an_anchor_may_be_used_often_and_a_count_may_be_written_as_people_do() {
    let more = (2..=120).map(|number| format!("    - {{first: '00101{number:06}0000', count: 2000, dnns: *dnns}}\n"));
    let start =
        "plmns:\n  home:\n    subscribers:\n    - count: 2,000\n      ambr-mbps: '20'\n      dnns: &dnns [iot]\n";
    let lab = plan(&format!("{start}{}", String::from_iter(more)));
    assert_eq!(lab.manifest().plmns[0].subscribers, 240_000);
    assert_eq!(lab.networks[0].subscribers[0].subscription.ambr_mbps, 20);
}

#[test]
fn any_number_may_be_quoted_or_have_its_thousands_separated() {
    let lab = plan(
        "capacity: 2,000 # a second\nweight: '7'\nlimits: {attempts: 2, \"streams\": \"5\"}\ntraffic: {rate: '0.5'}",
    );
    let udm = config(&lab, "home-udm1");
    assert_eq!((udm.overload.capacity, udm.limits.streams, lab.traffic.rate), (Some(2000), 5, 0.5));
    assert_eq!(udm.profile["capacity"], 7);
    assert_eq!(unless_refused("seed: '1'\nweight: '70000'", 2, "weight: expected a whole number"), None);
}

#[test]
fn contradictions_are_found_before_anything_starts() {
    let mut wrong = Vec::new();
    for (text, line, cause) in [
        ("model: C\nnodes:\n  home-scp: off", 1, "Model C needs an SCP"),
        ("nodes:\n  home-scp: off", 2, "Model D needs an SCP"),
        ("model: A\nnodes:\n  home-nrf: off", 3, "tokens need an NRF"),
        ("nodes:\n  home-nrf: {external: 'http://127.0.0.1:1'}", 2, "`token-key`"),
        (
            "plmns:\n  home: {n32: {security: [tls]}}\n  visited: {n32: {security: [prins]}}",
            2,
            "no `security` mechanism",
        ),
        ("plmns:\n  visited:\n    n32: {encrypt: [location]}", 3, "`encrypt`"),
        ("n32: {security: [tls]}\nipx: {ipx1: {}}", 1, "can carry only PRINS"),
        ("nodes:\n  home-udm1: {port: 9}\n  home-udm2: {port: 9}", 3, "home-udm1 has the same address and port"),
        ("nodes:\n  home-udm1: {fqdn: a.example}\n  home-udm2: {fqdn: A.example}", 3, "the same FQDN"),
        ("nodes:\n  home-smf2: {set: 2}", 2, "another `pool`"),
        ("nodes:\n  home-udm1: {external: 'http://127.0.0.1:1', capacity: 5}", 2, "a node that the lab runs"),
        ("nodes:\n  home-amf1: {model: B, scps: [scp]}", 2, "Model B uses no SCP"),
        ("traffic: {rate: 1}\nnodes: {'*-amf*': off}", 1, "need a built-in AMF"),
    ] {
        wrong.extend(unless_refused(text, line, cause));
    }
    assert!(wrong.is_empty(), "{wrong:#?}");
}

#[test]
fn every_example_is_a_sound_lab_that_the_schema_accepts() {
    let schema = jsonschema::validator_for(schemars::schema_for!(LabFile).as_value()).unwrap();
    let uncommented = uncommented();
    let examples = BUILT_IN.iter().map(|(_, text)| *text).chain(documented());
    for text in examples.map(|text| text as &str).chain([uncommented.as_str()]) {
        plan(text);
        let crate::files::Json(value) = Document::new("", Path::new(""), text).parse().unwrap();
        let errors: Vec<_> = schema.iter_errors(&value).map(|error| error.to_string()).collect();
        assert!(errors.is_empty(), "{errors:?}\n{text}");
    }
    assert_eq!(plan(&uncommented).nodes.len(), 27);
    assert!(!schema.is_valid(&json!({"nodes": {"home-udm1": {"modle": "B"}}})));
}

#[test]
fn the_manual_has_every_key() {
    let schema = schemars::schema_for!(LabFile).to_value();
    let manual = include_str!("../../docs/lab-file.md");
    let parts = ["PlmnEntry", "NodeEntry", "IpxEntry", "SubscriberEntry", "Rule", "Mechanisms", "N32Policy", "Traffic"];
    for part in parts.iter().map(|name| &schema["$defs"][name]).chain([&schema]) {
        for key in part["properties"].as_object().unwrap().keys() {
            assert!(manual.contains(&format!("`{key}`")) || manual.contains(&format!("{key}:")), "{key}");
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 96, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn a_damaged_file_gives_a_plan_or_an_error_on_one_of_its_lines(
        edits in prop::collection::vec((any::<prop::sample::Index>(), 0..12_usize, "[-*&!:,#{}\\[\\]'\"\n\t 0a-cé]{0,3}"), 1..4),
    ) {
        let mut text = uncommented();
        for (place, cut, insert) in edits {
            let start = text.floor_char_boundary(place.index(text.len()));
            text.replace_range(start..text.floor_char_boundary(start + cut), &insert);
        }
        if let Err(error) = read_as(&text, Placement::Loopback) {
            prop_assert!(!error.cause.is_empty() && error.line.is_none_or(|line| line <= text.lines().count() + 1), "{error}");
        }
    }
}
