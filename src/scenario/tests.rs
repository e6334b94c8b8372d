//! Reading scenarios, and judging made-up evidence.

use std::fs;

use sbi_common::{
    admin::{Finding, NodeReport, PriorityReport},
    flow::{Hop, Message},
};
use serde_json::{Value, json};

use super::{
    judge::{Evaluation, Evidence, Reply},
    *,
};

fn refusal(text: &str) -> String {
    Scenario::of_text("s", text).unwrap_err().to_string()
}

#[test]
fn every_built_in_scenario_is_narrated_and_fits_the_schema() {
    let schema = schemars::generate::SchemaSettings::draft07().into_generator().into_root_schema_for::<ScenarioFile>();
    let validator = jsonschema::validator_for(&schema.to_value()).unwrap();
    let manual = include_str!("../../docs/scenarios.md");
    for (name, text) in BUILT_IN {
        let scenario = Scenario::of_text(name, text).unwrap();
        assert!(scenario.steps().iter().all(|step| step.say.is_some()), "{name}");
        let row = manual.lines().find(|line| line.starts_with(&format!("| `{name}` | "))).unwrap();
        assert!(row.contains(&format!(" | `{}` |", scenario.teaches().unwrap())), "{row}");
        let json: Value = serde_saphyr::from_str(text).unwrap();
        let errors: Vec<_> = validator.iter_errors(&json).map(|error| error.instance_path.to_string()).collect();
        assert!(errors.is_empty(), "{name}: {errors:?}");
    }
    assert!(!validator.is_valid(&json!({ "steps": [{ "expekt": {} }] })));
}

#[test]
fn a_mistake_is_refused_with_its_line_and_cause() {
    let cases = [
        ("  - expcet: {ok: true}", "s:3: unknown key `expcet`; did you mean `expect`?"),
        ("  - fault: {node: home-umd1, do: stop}", "s:3: unknown node `home-umd1`; did you mean `home-udm1`?"),
        ("  - fault: {node: home-udm1, do: stpo}", "s:3: do: unknown value `stpo`; did you mean `stop`?"),
        ("  - fault: {node: home-udm1, do: stop, capacity: 3}", "s:3: give one of `do`"),
        ("  - fault: {node: home-udm1, reject: 101}", "s:3: `reject` is 0 to 100 percent"),
        ("  - fault: {node: home-udm1, tamper: alter}", "s:3: only an IPX can tamper"),
        ("  - ue: {register: $eu}", "s:3: unknown variable `eu`"),
        ("  - ue: {at: home}", "s:3: give one of `register`"),
        (
            "  - ue: {register: 001010000000001, at: visted}",
            "s:3: unknown PLMN or AMF `visted`; did you mean `visited`?",
        ),
        ("  - traffic: {rate: -1}", "s:3: the rate -1 is not between"),
        ("  - traffic: {rate: 1}\n    fault: {node: home-nrf, do: stop}", "s:4: a step has one action"),
        ("  - traffic: {rate: 1}\n    expect: {status: 200}", "s:4: only a step with `ue`"),
        ("  - subscriber: {supi: 001010000000001, set: {roming: no}}", "s:3: unknown field `roming`; did you mean"),
        (
            "  - expect: {hops: {decision: reselect, count: 0}}",
            "s:3: unknown decision `reselect`; did you mean `reselected`?",
        ),
        ("  - expect: {hops: {method: get, count: 0}}", "s:3: unknown method `get`; did you mean `GET`?"),
        ("  - expect: {hops: {status: not Created}}", "s:3: unknown status `Created`; did you mean `201`?"),
        ("  - expect: {hops: {status: 2000, count: 0}}", "s:3: unknown status `2000`"),
        (
            "  - expect: {hops: {cause: NF_CONGESTON}}",
            "s:3: unknown cause `NF_CONGESTON`; did you mean `NF_CONGESTION`?",
        ),
        ("  - expect: {hops: {service: nudm-smd}}", "s:3: unknown service `nudm-smd`; did you mean `nudm-sdm`?"),
        ("  - expect: {hops: {service: npcf-*}}", "s:3: unknown service `npcf-*`"),
        ("  - expect: {hops: {uri: am-data}}", "s:3: `uri` is a path and query"),
        ("  - expect: {hops: {priority: 32}}", "s:3: unknown priority `32`"),
        ("  - expect: {hops: {filter: 'to:umd'}}", "s:3: unknown node `umd`"),
        ("  - expect: {hops: {uri: contains x}}", "s:3: uri: unknown operator in `contains x`; did you mean `has x`?"),
        (
            "  - expect: {hops: {request: {headers: {3gpp-sbi-bindng: absent}}}}",
            "s:3: unknown header `3gpp-sbi-bindng`",
        ),
        ("  - expect: {hops: {latency: 200}}", "s:3: latency: \"200\" is not a latency"),
        ("  - expect: {nodes: {name: home-udm1, nf-status: not suspended}}", "s:3: unknown NF status `suspended`; did"),
        ("  - expect: {nodes: {name: home-udm1, json: {/fault/0: absent}}}", "s:3: unknown field `fault`; did"),
        (
            "  - fault: {node: home-smf1, reject: 50, service: nsmf-pdusesion}",
            "s:3: unknown service `nsmf-pdusesion`; did you mean `nsmf-pdusession`?",
        ),
        ("  - fault: {node: home-smf1, reject: 50, service: nudm-sdm}", "s:3: unknown service `nudm-sdm`"),
        (
            "  - call: {as: home-amf1, method: PSOT, url: /nudm-sdm/v2/x}",
            "s:3: unknown method `PSOT`; did you mean `POST`?",
        ),
        ("  - expect: {}", "s:3: `expect` has no condition"),
        ("  - until:\n      nodes: {name: home-udm1}", "s:4: nothing is expected of home-udm1"),
        ("  - until:\n      nodes: {name: home-udm1, shed: lots}", "s:4: shed: \"lots\" is not an amount"),
        ("  - until:\n      hops:\n        - {count: 0}\n        - {to: udm1, count: 0}", "s:6: unknown node `udm1`"),
        ("  - until:\n      hops: {request: {json: {supi: absent}}}", "s:4: a JSON pointer starts with a slash"),
        ("  - say: Look.\n    screen: trafic", "s:4: screen: \"trafic\" is no screen"),
        ("  - say: Look.\nlab:\n  nodes:\n    home-umd1: off", "s:6: unknown node `home-umd1`"),
        ("  - say: Look.\nlab:\n  modle: B", "s:5: unknown key `modle`; did you mean `model`?"),
        ("  - say: Look.\nlab: ipz", "s:4: there is no file ipz, and unknown lab `ipz`; did you mean `ipx`?"),
        ("  - say: Look.\nteaches: bindings", "s:4: teaches: unknown mechanism `bindings`; did you mean `binding`?"),
    ];
    let wrong = |(step, cause): &(&str, &str)| {
        let given = refusal(&format!("steps:\n  - traffic: {{rate: 0}}\n{step}\n"));
        (!given.starts_with(cause)).then(|| format!("{given}\n    is not {cause}\n"))
    };
    let wrong: String = cases.iter().filter_map(wrong).collect();
    assert!(wrong.is_empty(), "{wrong}");
    assert_eq!(refusal("steps:\n  - say: Nothing.\n"), "s:1: no step does or expects anything");
}

#[test]
fn a_lab_file_is_found_beside_the_scenario_and_zeros_are_kept() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("small.yaml"), "plmns: {visited: off}").unwrap();
    let text = "\u{feff}lab: small.yaml\r\nsteps:\r\n  - ue: {register: 001010000000001}\r\n";
    fs::write(folder.path().join("mine.yaml"), text).unwrap();
    let scenario = Scenario::open(&folder.path().join("mine.yaml"), None).unwrap();
    assert_eq!((scenario.name.as_str(), scenario.nodes()), ("mine", 9));
    let request = scenario.steps()[0].ue.as_ref().unwrap().request().unwrap();
    assert_eq!(request.supi.to_string(), "imsi-001010000000001");
}

/// A request that the SCP could not get to one UDM and got to the other, after a discovery.
fn evidence() -> Evidence {
    let hop = |id: &str, parent: Option<&str>, from: &str, to: &str, path: &str, status: Option<u16>| -> Hop {
        let decisions = if to == "udm2" {
            json!([{"node": "", "code": "reselected", "text": "", "clause": ""}])
        } else {
            json!([])
        };
        let fields = json!({ "id": id, "parent": parent, "from": from, "to": to, "method": "GET", "status": status,
            "uri": format!("https://{to}{path}"), "decisions": decisions, "request": { "headers": { "via": id } } });
        serde_json::from_value(fields).unwrap()
    };
    let hops = vec![
        hop("a", None, "amf", "scp", "/nudm-sdm/v2/x", Some(200)),
        hop("b", Some("a"), "scp", "udm1", "/nudm-sdm/v2/x", None),
        hop("c", Some("a"), "scp", "nrf", "/nnrf-disc/v1/nf-instances", Some(200)),
        hop("d", Some("a"), "scp", "udm2", "/core/nudm-sdm/v2/x", Some(200)),
    ];
    let status = |requests: [u64; 2], shed: u64| {
        let mut status = Status::default();
        for (name, requests) in ["udm1", "udm2"].into_iter().zip(requests) {
            let mut node = NodeReport::default();
            let mut row = PriorityReport::default();
            let mut finding = Finding::default();
            row.priority = 24;
            row.shed = shed;
            finding.peer = "udm2".into();
            finding.what = "no Via".into();
            finding.clause = "6".into();
            finding.count = 1;
            node.name = name.into();
            node.requests = requests;
            node.load.priorities = vec![row];
            node.findings = vec![finding];
            status.nodes.push(node);
        }
        status.traffic.succeeded = requests[0];
        status.traffic.failed = shed;
        status
    };
    let message = Message::new(vec![("location".into(), "/1".into())], r#"{"mnc": "01", "list": [1]}"#);
    let reply = Reply {
        ok: true,
        status: Some(200),
        summary: "200".into(),
        message,
        latency: Some(std::time::Duration::from_millis(30)),
        ..Reply::default()
    };
    let now = status([130, 10], 11);
    let findings = now.nodes.iter().flat_map(|node| node.findings.clone()).collect();
    Evidence { replies: vec![reply], hops, before: status([100, 0], 1), now, findings }
}

fn judged(expect: &str) -> Evaluation {
    Evaluation::of(&Document::new("s", Path::new(""), expect).parse().unwrap(), &evidence())
}

#[test]
fn each_condition_holds_for_what_happened_and_otherwise_says_what_did() {
    let cases = [
        ("ok: true", "ok: false", "200"),
        ("status: 2xx", "status: 201", "200"),
        ("cause: absent", "cause: NF_CONGESTION", "200"),
        ("headers: {Location: /*}", "headers: {server: present}", "the header server is absent"),
        ("json: {/mnc: 01, /list/0: 1}", "json: {/mnc: 1}", "the JSON /mnc is 01"),
        ("path: [amf, scp, udm*]", "path: [amf, scp, udm1]", "amf > scp > udm2, scp > nrf"),
        ("equals: {mnc: 01, list: [1]}", "equals: {/list: ['1']}", r#"the JSON /list/0 is 1, not "1""#),
        ("latency: 30ms", "latency: at most 29ms", "it took 30.0ms"),
        (
            "nodes: {name: udm2, latency: 1ms}",
            "nodes: {name: udm2, latency: at least 1s}",
            "udm2 took 0.0ns for GET /core/nudm-sdm/v2/x",
        ),
        (
            "hops: {latency: 1ms, count: 4}",
            "hops: {to: nrf, response: {equals: {}}}",
            "0 of 4 hops; the nearest other is scp > nrf GET /nnrf-disc/v1/nf-instances, whose response body is no JSON",
        ),
        (
            "nodes: {name: udm2, finding: has Via}",
            "nodes: {name: udm1, finding: has Via}",
            "udm1 has 0 findings against it whose text has Via",
        ),
        ("path: [scp, nrf]", "path: [amf, scp]", "amf > scp > udm2, scp > nrf"),
        (
            "hops: {to: udm1, status: absent}",
            "hops: {service: nnrf-disc, status: 404, to: nrf}",
            "0 of 4 hops; the nearest other is scp > nrf GET /nnrf-disc/v1/nf-instances, whose status is 200",
        ),
        (
            "hops: {filter: 'from:scp', count: 3}",
            "hops: {decision: reselected, count: 0}",
            "1 of 4 hops; the first is scp > udm2 GET /core/nudm-sdm/v2/x",
        ),
        ("nodes: {name: udm*, requests: 40}", "nodes: {name: udm1, share: 50}", "udm1 had a share of 75%"),
        (
            "nodes: {name: udm1, priority: 0 to 15, shed: 0}",
            "nodes: {name: udm1, priority: 24, shed: 0}",
            "udm1 shed 10 requests of priority 24",
        ),
        ("nodes: {name: udm1, state: starting}", "nodes: {name: udm1, state: up}", "udm1 is starting"),
        (
            "nodes: {name: udm1, findings: 0}",
            "nodes: {name: udm2, findings: 0}",
            "udm2 has 2 findings against it; no Via (6); no Via (6)",
        ),
        ("ues: {success: 75, ended: 40}", "ues: {class: mps, success: at least 0}", "mps UEs had nothing to count"),
    ];
    for (true_one, false_one, actual) in cases {
        assert_eq!(judged(true_one).unmet, [], "{true_one}");
        let unmet = judged(false_one).unmet;
        assert_eq!(unmet.iter().map(|unmet| unmet.actual.as_str()).collect::<Vec<_>>(), [actual], "{false_one}");
    }
}

#[test]
fn values_are_saved_and_one_that_is_absent_fails() {
    let saved = judged("{save: {a: location}, hops: {decision: reselected, save: {b: to, c: request via}}}").saved;
    assert_eq!(
        saved.iter().map(|(name, value)| format!("{name}={value}")).collect::<Vec<_>>(),
        ["a=/1", "b=udm2", "c=d"]
    );
    assert_eq!(judged("save: {a: /none}").unmet[0].expected, "the JSON /none, to save as $a");
}
