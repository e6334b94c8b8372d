//! `check` and `load` on the nodes of a running lab, as a user types them.

use crate::support::{HOME_UE, Shell};

#[test]
fn the_nodes_of_the_default_lab_pass_and_take_a_load() {
    let shell = Shell::new();
    shell.write("sbilab.yaml", "traffic: off\n");
    let _lab = shell.start("up --headless --base-port 0");
    let resource = format!("home-udm1/nudm-sdm/v2/{HOME_UE}/am-data");
    for (arguments, passed) in [
        ("nrf home-nrf --only register,token,notify.changed".to_owned(), 17),
        ("scp home-scp --only forward,select".to_owned(), 30),
        (format!("producer {resource} --as home-amf1"), 10),
        ("sepp home-sepp --as visited-sepp --only capability.selected,params.suites".to_owned(), 1),
    ] {
        let report = shell.json(&format!("check {arguments} --timeout 30s --junit check.xml"));
        assert!(report["failed"] == 0 && report["passed"].as_u64() >= Some(passed), "{report:#}");
        let case = &report["cases"][0];
        assert!(case["clause"].is_string() && case["outcome"].is_string(), "{case}");
        let junit = std::fs::read_to_string(shell.path().join("check.xml")).unwrap();
        assert!(junit.contains(&format!("name={}", case["id"])), "{junit}");
    }

    let url = "home-udm1/nudm-sdm/v2/{supi}/am-data --supis 001010000000001..001010000000005";
    let load = |more: &str| shell.json(&format!("load GET {url} --as home-amf1 --rate 20 --duration 500ms {more}"));
    assert_eq!(load("")["statuses"], serde_json::json!({ "200": 10 }));
    assert_eq!(load("--no-token")["statuses"], serde_json::json!({ "401": 10 }));
    let refused = shell.run("check nrf home-nrf --as home-amf1");
    assert!(refused.code == Some(2) && refused.err.contains("which is registered"), "{refused:?}");
}

#[test]
fn wrong_input_is_refused_before_anything_is_sent() {
    let shell = Shell::new();
    for (line, words) in [
        ("check nrf home-nrf", "cannot be a node's name"),
        ("check nrf http://nrf.5gc.mnc001.mcc001.3gppnetwork.org", "--resolve"),
        ("load GET http://127.0.0.1:0/ --duration 1s", "--concurrency"),
        ("load GET http://127.0.0.1:0/{supi} --rate 1", "--supis"),
        ("load GET http://127.0.0.1:0/ --rate 1 -H 'Connection: close'", "HTTP/2 forbids"),
    ] {
        let ran = shell.run(line);
        assert!(ran.code == Some(2) && ran.err.contains(words), "{line}: {ran:?}");
    }
    for (kind, cases) in [("nrf", 50), ("scp", 40), ("sepp", 15), ("producer", 15)] {
        assert!(shell.ok(&format!("check {kind} --list")).lines().count() >= cases, "{kind}");
    }
}
