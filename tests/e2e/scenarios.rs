//! `sbilab run` and `sbilab learn`, and every built-in scenario.

use std::{fs, process::Stdio};

use serde_json::{Value, json};

use crate::support::{HOME_UE, Process, Shell, eventually};

/// Each scenario, the mechanism that it teaches, and how it must fail without that.
const LESSONS: [(&str, &str, &str); 19] = [
    ("registration", "scp", "path is home-amf1 > home-udm"),
    ("discovery", "discovery-cache", "0 hops whose service is nnrf-disc"),
    ("models", "scp", "path is home-amf-c > home-scp > home-udm1"),
    ("oauth2", "oauth2", "URI is /oauth2/token"),
    ("pdu-session", "binding", "3gpp-sbi-binding is absent"),
    ("failover", "reselection", "504 TARGET_NF_NOT_REACHABLE: home-smf"),
    ("callbacks", "binding", "504 TARGET_NF_NOT_REACHABLE: home-amf1"),
    ("load-balancing", "load-control", "3gpp-sbi-lci is absent"),
    ("overload", "overload-control", "3gpp-sbi-oci is absent"),
    ("priority", "priority", "emergency UEs succeeded in at least 80%"),
    ("scp-loop", "loop-detection", "the request has passed 32 proxies"),
    ("roaming-tls", "n32-tls", "/n32/0/mechanism of home-sepp is PRINS"),
    ("roaming-prins", "encryption", "0 hops whose note /prins/request/visible has imsi-"),
    ("ipx-tampering", "modification-policy", "a failure"),
    ("nrf-outage", "discovery-cache", "504 NRF_NOT_REACHABLE"),
    ("authentication", "authentication", "generate-auth-data"),
    ("supi-privacy", "suci", "suci-0-001-01-0-0-0-0000000072"),
    ("policy", "policy", "npcf-am-policy-control"),
    ("mobility", "binding", "smfBindingInfo"),
];

/// Unoptimised, the scenarios with traffic take most of a core each, and would starve those beside them.
static EVERY_SCENARIO: parking_lot::Mutex<()> = parking_lot::Mutex::new(());

#[test]
fn every_built_in_scenario_passes() {
    let _turn = EVERY_SCENARIO.lock();
    let shell = Shell::new();
    let out = shell.ok("run --jobs 1 --junit reports/all.xml");
    assert!(out.contains("19 passed, 0 failed"), "{out}");
    let xml = fs::read_to_string(shell.path().join("reports/all.xml")).unwrap();
    assert!(xml.contains(r#"tests="19" failures="0" errors="0" skipped="0""#), "{xml}");

    let listed = shell.json("learn");
    let listed = listed["lessons"].as_array().unwrap().iter().map(|it| (it["name"].as_str(), it["teaches"].as_str()));
    assert!(listed.eq(LESSONS.map(|(name, mechanism, _)| (Some(name), Some(mechanism)))));
}

#[test]
fn every_built_in_scenario_fails_without_its_mechanism() {
    let _turn = EVERY_SCENARIO.lock();
    let shell = &Shell::new();
    let check = move |&(name, mechanism, how): &(&str, &str, &str)| {
        let ran = shell.run(&format!("run {name} --without {mechanism} --json"));
        let report = &serde_json::from_str::<Value>(&ran.out).unwrap()["scenarios"][0];
        let unmet = report["steps"].as_array().unwrap().last().map(|step| step["unmet"].to_string());
        assert!(ran.code == Some(1) && report["outcome"] == "failed", "{report:#}");
        assert!(unmet.unwrap().contains(how), "{name} did not fail with {how:?}: {report:#}");
    };
    // Those with traffic fail by waiting in vain, so they wait side by side with the others.
    let (slow, quick): (Vec<_>, Vec<_>) =
        LESSONS.iter().partition(|(name, ..)| ["load-balancing", "overload", "priority"].contains(name));
    std::thread::scope(|scope| {
        slow.into_iter().for_each(|lesson| drop(scope.spawn(move || check(lesson))));
        quick.into_iter().for_each(check);
    });
}

const SMALL: &str = "lab: {model: B, plmns: {visited: off, home: {nodes: [nrf, amf1, udm1]}}}\n";

#[test]
fn a_failure_shows_what_was_expected_what_happened_and_the_ladder() {
    let shell = Shell::new();
    let steps = "steps:\n  - fault: {node: home-udm1, reject: 100, cause: NF_CONGESTION}\n  \
        - call: {as: home-amf1, url: /nudm-sdm/v2/imsi-001010000000001/am-data}\n    expect: {cause: <none>}\n  \
        - name: never reached\n    traffic: {rate: 0}\n";
    shell.write("bad.yaml", format!("{SMALL}{steps}"));
    shell.write("good.yaml", format!("{SMALL}steps:\n  - {{ue: {{register: {HOME_UE}}}, repeat: 2}}\n"));

    let ran = shell.run("run bad.yaml good.yaml --junit out.xml");

    assert_eq!(ran.code, Some(1), "{ran:?}");
    for part in ["bad.yaml:4: step 2", "expected: the cause is <none>", "actual:   503 NF_CONGESTION", "/oauth2/token"]
    {
        assert!(ran.out.contains(part), "{}", ran.out);
    }
    assert!(ran.out.contains("1 passed, 1 failed") && !ran.out.contains("never reached"), "{}", ran.out);
    let xml = fs::read_to_string(shell.path().join("out.xml")).unwrap();
    for part in
        [r#"tests="2" failures="1" errors="0""#, "<failure message=\"bad.yaml:4", "&lt;none&gt;", "/oauth2/token"]
    {
        assert!(xml.contains(part), "{xml}");
    }
}

#[test]
fn a_wrong_file_or_name_is_refused_before_anything_runs() {
    let shell = Shell::new();
    shell.write("typo.yaml", "steps:\n  - ue: {regster: imsi-001010000000001}\n");
    for (line, cause) in [
        ("run oauth2 typo.yaml", "typo.yaml:2: unknown key `regster`; did you mean `register`?"),
        ("validate typo.yaml", "typo.yaml:2: unknown key `regster`"),
        ("run failovr", "did you mean `failover`?"),
        ("run oauth2 --without oath2", "did you mean `oauth2`?"),
        ("run oauth2 --without oauth2 --attach", "cannot be used with"),
    ] {
        let ran = shell.run(line);
        assert!(ran.code == Some(2) && ran.err.contains(cause) && ran.out.is_empty(), "{line}: {ran:?}");
    }
    assert!(shell.run("run oauth2 --attach").err.contains("no lab is running"));
}

/// A lab with a fault, a stopped node, a changed subscriber and some traffic.
fn lab_in_use(shell: &Shell) -> Process {
    shell.write("sbilab.yaml", "{plmns: {visited: off}, traffic: {rate: 1, emergency: 7}}");
    let (lab, _) = shell.start("up --base-port 0");
    shell.ok("fault home-smf2 delay 5ms");
    shell.ok("fault home-sepp stop");
    shell.ok(&format!("subscriber {HOME_UE} ambr-mbps=7"));
    lab
}

/// All that a scenario may change and must put back.
fn condition(shell: &Shell) -> Value {
    let status = shell.json("status");
    let nodes = status["nodes"].as_array().unwrap().iter().map(|it| json!([it["name"], it["state"], it["faults"]]));
    json!({
        "nodes": nodes.collect::<Value>(),
        "traffic": (["rate", "emergency", "roaming", "mix"].map(|key| &status["traffic"][key])),
        "subscription": shell.json(&format!("subscriber {HOME_UE}"))["subscription"],
        "context": shell.json(&format!("command home-amf1 context supi={HOME_UE}")),
    })
}

const VANDAL: &str = "steps:
  - ue: {register: imsi-001010000000001}
  - ue: {connect: imsi-001010000000001}
  - subscriber: {supi: imsi-001010000000001, set: {ambr-mbps: 9, mps: true}}
  - traffic: {rate: 2, emergency: 50, mix: {register: 1}}
  - fault:
      - {node: home-sepp, do: start}
      - {node: home-smf*, do: clear}
      - {node: home-udm*, reject: 100}
      - {node: home-amf*, do: crash}
";

#[test]
fn a_running_lab_is_left_as_it_was_found_after_a_failure_or_an_interruption() {
    let shell = Shell::new();
    let _lab = lab_in_use(&shell);
    let found = condition(&shell);

    shell.write("fails.yaml", format!("{VANDAL}  - expect: {{nodes: {{name: home-amf1, state: up}}}}\n"));
    let ran = shell.run("run fails.yaml --attach");
    assert!(ran.code == Some(1) && ran.out.contains("actual:   home-amf1 is stopped"), "{ran:?}");
    assert_eq!(condition(&shell), found, "{}", ran.out);

    shell
        .write("waits.yaml", format!("{VANDAL}  - {{until: {{nodes: {{name: home-amf1, state: up}}}}, within: 5m}}\n"));
    let mut run = Process(shell.command("run waits.yaml --attach").stdout(Stdio::null()).spawn().unwrap());
    let has_crashed = |node: &Value| node["name"] == "home-amf2" && node["state"] == "stopped";
    eventually("the AMFs crash", || shell.json("status")["nodes"].as_array()?.iter().any(has_crashed).then_some(()));
    run.signal("INT");
    assert_eq!(run.wait(), Some(1));
    assert_eq!(condition(&shell), found);
}

#[test]
fn a_running_lab_serves_the_scenarios_that_it_fits_and_says_why_not_the_others() {
    let shell = Shell::new();
    shell.write("sbilab.yaml", "{plmns: {visited: off}, traffic: {rate: 1}}");
    let (_lab, _) = shell.start("up --base-port 0");
    shell.ok("run failover discovery failover --attach");

    let ran = shell.run("run oauth2 scp-loop --attach");
    assert_eq!(ran.code, Some(1));
    for part in ["needs another lab", "home-amf1 uses Model D, not B", "it lacks home-scp1, home-scp2"] {
        assert!(ran.out.contains(part), "{}", ran.out);
    }

    shell.ok(&format!("ue register {HOME_UE}"));
    shell.write("taken.yaml", format!("steps:\n  - ue: {{deregister: {HOME_UE}}}\n"));
    assert!(shell.run("run taken.yaml --attach").out.contains("would not be left as it is"));
    shell.ok(&format!("ue connect {HOME_UE}"));
}

#[test]
fn a_lesson_without_a_terminal_is_told_as_text() {
    let out = Shell::new().ok("learn scp-loop");
    for part in ["Each SCP adds its name to Via", "(TS 29.500 6.10.10.3)", "400 MSG_LOOP_DETECTED", "scp2"] {
        assert!(out.contains(part), "{out}");
    }
}
