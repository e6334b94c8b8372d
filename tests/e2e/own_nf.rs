//! Testing someone's NF: the example UDM with bugs planted in it, and the life of a node's command.

use std::{fs, net::TcpStream, path::Path, process::Stdio};

use serde_json::Value;

use crate::support::{Process, Shell, eventually, needed};

/// The scenario that must fail, a text of udm.py, what replaces it, and what the failure must say.
const BUGS: &[[&str; 4]] = &[
    ["registration", r#""uplink": "100 Mbps", "#, "", r#"/subscribedUeAmbr: "uplink" is a required property"#],
    ["registration", r#""rfspIndex": 3"#, r#""rfspIndex": "3""#, "/amData/rfspIndex"],
    ["registration", r#""rfspIndex": 3"#, r#""RFSPIndex": 3"#, "the API spells this attribute rfspIndex"],
    ["registration", r#""rfspIndex": 3"#, r#""ratRestrictions": ["eutra"]"#, "the API spells this value EUTRA"],
    ["registration", r#"registration, location=f"{API_ROOT}{path}")"#, "registration)", "201 lacks its Location"],
    [
        "registration",
        r#"{API_ROOT}{path}/{number}""#,
        r#"{API_ROOT}/nudm-sdm/v2/subs/{number}""#,
        "violation by home-udm: response Location is no member",
    ],
    [
        "registration",
        r#"{API_ROOT}{path}/{number}""#,
        r#"{os.environ['SBILAB_NRF']}{path}/{number}""#,
        "violation by home-udm: response Location is at https://127.0.0.1:",
    ],
    ["registration", r#"{path}/{number}""#, r#"{path}/0{number}""#, "does not end in the subscriptionId"],
    [
        "registration",
        "remove(number)\n            return reply(204)",
        "remove(number)\n            return reply(202)",
        "status 202 is not defined",
    ],
    [
        "registration",
        r#"{"amData": AM_DATA})"#,
        r#"{"amData": AM_DATA}, **{"3gpp-sbi-binding": "bl=nf"})"#,
        "violation by home-udm: response header: 3gpp-Sbi-Binding",
    ],
    [
        "registration",
        r#"reply(200, {"amData": AM_DATA})"#,
        r#"sbi.message({":status": "200"}, {"amData": AM_DATA}, "text/plain")"#,
        "content type is \"text/plain\"",
    ],
    ["registration", "subscriptions.add(number)", "__import__('time').sleep(2.1)", "home-udm took 2."],
    ["registration", "subscriptions.add(number)", "print('out of ids'); os._exit(3)", "| out of ids"],
    ["registration", r#""apiFullVersion": f"{major}.0.0""#, "", r#""apiFullVersion" is a required property"#],
    [
        "registration",
        r#"= os.environ["SBILAB_INSTANCE_ID"]"#,
        r#"= "54804518-4191-46b3-955c-ac631f953ed8""#,
        "403: only 54804518-4191-46b3-955c-ac631f953ed8 itself may change its profile, and the sender's certificate or assertion is that of ",
    ],
    ["registration", r#"{"user-agent": f"UDM-{INSTANCE_ID}"}"#, "{}", "violation by home-udm: User-Agent is missing"],
    ["data", r#""200 Mbps""#, r#""20 Mbps""#, r#"/subscribedUeAmbr/downlink is "20 Mbps", not "200 Mbps""#],
    ["data", r#"body = {"status": status}"#, r#"body = {"status": 500}"#, "it differs from the HTTP status"],
    ["data", r#", "application/problem+json")"#, ")", "not application/problem+json"],
    ["data", r#"problem(404, "USER_NOT_FOUND")"#, "problem(404, None)", "expected: the cause is USER_NOT_FOUND"],
    ["data", "JWException):\n        return False", "JWException):\n        return True", "ask with a forged token"],
    ["data", r#"{"www-authenticate": "#, r#"{"x-challenge": "#, "401 lacks its WWW-Authenticate"],
    ["notification", r#"headers["3gpp-sbi-callback"] = "#, r#"headers["x-kind"] = "#, "lacks 3gpp-Sbi-Callback"],
    [
        "notification",
        r#""accessType": "3GPP_ACCESS"}"#,
        "\"accessType\": \"3GPP\"}\n    headers[\"traceparent\"] = f\"00-{7:032}-{7:016}-00\"",
        "violation by home-udm: request body /accessType",
    ],
    [
        "notification",
        r#"old["amfInstanceId"] != "#,
        r#"old["amfInstanceId"] == "#,
        "path is home-udm > home-scp > home-amf-old",
    ],
    [
        "lifecycle",
        r#""application/json-patch+json""#,
        r#""application/merge-patch+json""#,
        "violation by home-udm: request content type",
    ],
    [
        "lifecycle",
        r#"await sbi.request("DELETE", PROFILE_URL, sbi.message(AGENT))"#,
        "",
        "the NF status of home-udm is REGISTERED",
    ],
];

/// Copies examples/udm into a folder, with a text of its program replaced.
fn copy_example(to: &Path, right: &str, wrong: &str) {
    let example = Path::new(env!("CARGO_MANIFEST_DIR")).join("examples/udm");
    fs::create_dir_all(to.join("scenarios")).unwrap();
    for folder in ["", "scenarios"] {
        let entries = fs::read_dir(example.join(folder)).unwrap().map(|entry| entry.unwrap().path());
        for file in entries.filter(|path| path.is_file()) {
            fs::copy(&file, to.join(folder).join(file.file_name().unwrap())).unwrap();
        }
    }
    let program = fs::read_to_string(example.join("udm.py")).unwrap();
    assert!(program.contains(right), "udm.py lacks {right}");
    fs::write(to.join("udm.py"), program.replacen(right, wrong, 1)).unwrap();
}

fn openapi() -> String {
    format!("--openapi '{}'", needed("SBILAB_OPENAPI").display())
}

#[test]
#[ignore = "needs SBILAB_OPENAPI, and python3 with h2 and jwcrypto"]
fn each_bug_planted_in_the_example_fails_the_run_with_a_message_that_points_at_it() {
    let shell = Shell::new();
    let mut files = Vec::new();
    for (number, [scenario, right, wrong, _]) in BUGS.iter().enumerate() {
        copy_example(&shell.path().join(number.to_string()), right, wrong);
        files.push(format!("{number}/scenarios/{scenario}.yaml"));
    }

    // One run for all, so that 3GPP's files are parsed once.
    let ran = shell.run(&format!("run {} {} --junit out.xml", files.join(" "), openapi()));

    assert!(
        ran.code == Some(1) && ran.out.contains(&format!("0 passed, {} failed", BUGS.len())),
        "{}{}",
        ran.out,
        ran.err
    );
    let xml = fs::read_to_string(shell.path().join("out.xml")).unwrap().replace("&quot;", "\"").replace("&gt;", ">");
    let cases: Vec<&str> = xml.split("<testcase ").skip(1).collect();
    assert_eq!(cases.len(), BUGS.len());
    for (case, [_, right, wrong, message]) in cases.iter().zip(BUGS) {
        assert!(case.contains(message), "{right} -> {wrong} should say {message}\n{case}");
        assert!(case.split("violation by ").skip(1).all(|rest| rest.starts_with("home-udm:")), "{case}");
    }
}

#[test]
#[ignore = "needs SBILAB_OPENAPI, and python3 with h2 and jwcrypto"]
fn in_a_running_lab_a_faulty_nf_fails_and_passes_once_it_is_mended() {
    let shell = Shell::new();
    copy_example(shell.path(), r#""rfspIndex": 3"#, r#""rfspIndex": 0"#);
    // In cleartext and with an id of its own, so that only its type tells which node it is.
    let program = fs::read_to_string(shell.path().join("udm.py")).unwrap();
    let program = program.replace(r#"os.environ["SBILAB_INSTANCE_ID"]"#, r#""54804518-4191-46b3-955c-ac631f953ed8""#);
    shell.write("udm.py", &program);
    let (_lab, _) = shell.start("up --config lab.yaml --base-port 0 --plain");
    let steps = "steps:\n  - ue: {register: imsi-001010000000001}\n    expect: {nodes: {name: home-udm, nf-status: REGISTERED}}\n";
    shell.write("now.yaml", steps);
    shell.write("ever.yaml", format!("since: lab\n{steps}"));
    let run = |file: &str| shell.run(&format!("run {file} --attach {}", openapi()));

    let faulty = run("now.yaml");
    assert!(
        faulty.code == Some(1) && faulty.out.contains("violation by home-udm: response body /amData/rfspIndex"),
        "{}",
        faulty.out
    );

    shell.write("udm.py", program.replace(r#""rfspIndex": 0"#, r#""rfspIndex": 3"#));
    shell.ok("fault home-udm stop");
    shell.ok("fault home-udm start");
    let mended = run("now.yaml");
    assert!(mended.code == Some(0) && !mended.out.contains("warning"), "{}", mended.out);
    assert_eq!(run("ever.yaml").code, Some(1));
}

const MOCK_LAB: &str = "lab:
  plmns: {visited: off, home: {nodes: [nrf, scp, amf1]}}
  nodes:
    home-pcf:
      mock:
        - {path: '/npcf-am-policy-control/v1/policies/{id}', body: {rfsp: 3}}
        - {path: /npcf-own/v1/a, when: {json: {/n: at least 5}, headers: {x-mode: has fast}}, body: {rule: 2}}
        - {path: /npcf-own/v1/a, when: {equals: {n: '1'}, query: {q: a*}}, body: {rule: 3}}
steps:
";

#[test]
#[ignore = "needs SBILAB_OPENAPI"]
fn a_mocks_violation_fails_the_run_unless_a_step_expects_it() {
    let shell = Shell::new();
    let calls = "  - call: {as: home-amf1, url: /npcf-am-policy-control/v1/policies/1}
  - call: {as: home-amf1, url: /npcf-own/v1/a, body: {n: 5}, headers: {x-mode: fast}}\n";
    let report = |last: &str| {
        shell.write("s.yaml", format!("{MOCK_LAB}{calls}{last}"));
        let ran = shell.run(&format!("run s.yaml --json {}", openapi()));
        serde_json::from_str::<Value>(&ran.out).unwrap_or_else(|_| panic!("{ran:?}"))["scenarios"][0].take()
    };
    let unexpected = report("");
    assert_eq!((&unexpected["outcome"], &unexpected["violations"][0]["node"]), (&"failed".into(), &"home-pcf".into()));
    assert_eq!(unexpected["violations"][0]["step"], 1);
    assert!(unexpected["checked"]["messages"].as_u64() > Some(10), "{unexpected:#}");
    assert!(unexpected["checked"]["unchecked"].to_string().contains("npcf-own"), "{unexpected:#}");
    assert_eq!(report("  - expect: {nodes: {name: home-pcf, findings: 0}}")["steps"][2]["passed"], false);
    assert_eq!(report("  - expect: {nodes: {name: home-pcf, finding: has suppFeat}}")["outcome"], "passed");
}

#[test]
fn a_mock_tells_requests_apart_by_body_query_and_headers() {
    let shell = Shell::new();
    let steps = "  - call: {as: home-amf1, url: /npcf-own/v1/a, body: {n: 5}, headers: {x-mode: very fast}}
    expect: {equals: {rule: 2}}
  - call: {as: home-amf1, url: '/npcf-own/v1/a?q=ab', body: {n: '1'}}
    expect: {equals: {rule: 3}}
  - call: {as: home-amf1, url: '/npcf-own/v1/a?q=ab', body: {n: 1}}
    expect: {status: 404, json: {/detail: has rule 2 would fit}}
  - call: {as: home-amf1, url: '/npcf-own/v1/a?q=b', body: {n: '1'}}
    expect: {status: 404}\n";
    shell.write("s.yaml", format!("{MOCK_LAB}{steps}"));
    shell.ok("run s.yaml");
}

/// A lab whose SCP is another `sbilab`, run as a command. It is a child of the shell, and notes its address.
fn lab_with_command() -> String {
    let program = env!("CARGO_BIN_EXE_sbilab");
    format!(
        "tls: false
oauth2: false
traffic: off
plmns: {{visited: off, home: {{nodes: [nrf, amf1, udm1]}}}}
nodes:
  home-scp:
    env: {{PROGRAM: '{program}'}}
    command: |
      echo $SBILAB_LISTEN > address; echo hello from $SBILAB_NODE
      \"$PROGRAM\" scp --listen $SBILAB_LISTEN --plmn $SBILAB_PLMN --nrf $SBILAB_NRF --fqdn $SBILAB_FQDN --state inner
"
    )
}

fn is_listening(shell: &Shell) -> bool {
    fs::read_to_string(shell.path().join("address")).is_ok_and(|address| TcpStream::connect(address.trim()).is_ok())
}

#[test]
fn a_command_is_started_broken_stopped_and_ended_like_any_node() {
    let shell = Shell::new();
    shell.write("lab.yaml", lab_with_command());
    let call = "call: {as: home-amf1, url: /nudm-sdm/v2/imsi-001010000000001/am-data}";
    let steps = format!(
        "lab: lab.yaml
steps:
  - {{{call}, expect: {{path: [home-amf1, home-scp, home-udm1]}}}}
  - fault: {{node: home-scp, delay: 300ms, service: nudm-sdm}}
  - {{{call}, expect: {{latency: at least 300ms}}}}
  - fault: {{node: home-scp, reject: 100, status: 403, service: nudm-sdm}}
  - {{{call}, expect: {{status: 403, hops: {{to: home-udm1, count: 0}}}}}}
  - fault: [{{node: home-scp, do: clear}}, {{node: home-scp, do: crash}}]
    expect: {{nodes: {{name: home-scp, state: stopped}}}}
  - {{{call}, expect: {{ok: false}}}}
  - fault: {{node: home-scp, do: start}}
  - {{{call}, expect: {{status: 200}}}}
  - fault: {{node: home-udm1, reject: 100, service: nudm-uecm}}
  - wait: 100ms
"
    );
    shell.write("good.yaml", &steps);
    let out = shell.ok("run good.yaml");
    assert_eq!(out.matches("touched no request").count(), 1, "{out}");
    assert!(out.contains("the fault `make home-udm1 reject 100%` touched") && !out.contains("hello"), "{out}");
    assert!(!is_listening(&shell));

    shell.write("bad.yaml", format!("lab: lab.yaml\nsteps: [{{{call}, expect: {{status: 201}}}}]"));
    let ran = shell.run("run bad.yaml");
    assert!(ran.code == Some(1) && ran.out.contains("| hello from home-scp") && !is_listening(&shell), "{ran:?}");
}

#[test]
fn a_command_ends_with_its_children_even_if_the_lab_is_killed() {
    let shell = Shell::new();
    shell.write("sbilab.yaml", lab_with_command());
    let mut lab =
        Process(shell.command("up --base-port 0").stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap());
    eventually("the lab is ready", || shell.run("status").code.filter(|code| *code == 0));
    assert!(is_listening(&shell) && shell.ok("command home-scp output").contains("hello from home-scp"));
    let refusal = shell.run("fault home-udm1 delay 5 --service nudm-smd");
    assert!(refusal.code == Some(2) && refusal.err.contains("did you mean `nudm-sdm`?"), "{refusal:?}");
    lab.signal("KILL");
    lab.wait();
    eventually("the program has ended", || (!is_listening(&shell)).then_some(()));
}

#[test]
fn a_command_that_does_not_come_up_or_does_not_stay_says_why() {
    let shell = Shell::new();
    for (entry, why) in [
        (
            "command: 'echo no such module >&2; exit 3'",
            "ended before it was ready (exit status: 3)\n  Its output:\n    | no such module",
        ),
        ("command: [./absent]", "./absent cannot be run"),
        ("command: [sleep, 600], ready-within: 200ms", "did not listen on 127.0.0.1:"),
        ("command: 'exit 0', ready: started", "home-nef has ended by itself"),
    ] {
        let lab = format!("{{plmns: {{visited: off, home: {{nodes: [nrf]}}}}, nodes: {{home-nef: {{{entry}}}}}}}");
        shell.write("s.yaml", format!("lab: {lab}\nsteps: [until: {{nodes: {{name: home-nef, state: stopped}}}}]"));
        let ran = shell.run("run s.yaml");
        assert!(ran.code == Some(1) && ran.out.contains(why), "{entry}: {ran:?}");
    }
    shell.write("sbilab.yaml", "nodes: {home-nef: {command: [touch, ran]}}");
    assert!(shell.ok("validate").contains("runs a program for home-nef"));
    assert!(shell.run("compose").err.contains("runs no `command`") && !shell.path().join("ran").exists());
}

#[test]
fn a_folder_is_run_whole_and_its_cases_are_named_by_path() {
    let shell = Shell::new();
    for folder in ["suite/a", "suite/b", "empty"] {
        fs::create_dir_all(shell.path().join(folder)).unwrap();
    }
    shell.write("suite/lab.yaml", "plmns: {visited: off, home: {nodes: [nrf]}}");
    for file in ["suite/a/smoke.yaml", "suite/b/smoke.yaml"] {
        shell.write(file, "lab: ../lab.yaml\nsteps: [expect: {nodes: {name: home-nrf, state: up}}]");
    }
    assert!(shell.ok("run suite suite/a/smoke.yaml --junit out.xml").contains("3 passed"));
    let xml = fs::read_to_string(shell.path().join("out.xml")).unwrap();
    for name in ["suite/a/smoke", "suite/b/smoke", "suite/a/smoke (2)"] {
        assert!(xml.contains(&format!("name=\"{name}\"")), "{xml}");
    }
    assert_eq!(shell.run("run empty").code, Some(2));
    shell.write("suite/typo.yaml", "stpes: []");
    assert!(shell.run("run suite").err.contains("typo.yaml:1: unknown key `stpes`"));
}

#[tokio::test]
async fn the_services_that_scenarios_may_name_are_those_that_the_nodes_register() {
    let lab = sbilab::Lab::builder().file("full").start().await.unwrap();
    let status = lab.status().await.unwrap();
    for profile in &status.node("home-nrf").unwrap().registry.as_ref().unwrap().profiles {
        let known = &status.node(&profile.name).unwrap().services;
        assert!(profile.services.iter().all(|name| known.contains(name)), "{profile:?} is not in {known:?}");
    }
}
