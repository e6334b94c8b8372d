//! Who gets to see a subscriber's identity and keys.

use std::{fs::File, path::Path};

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use sbilab::{Hop, api::UeProcedure::Register};
use serde_json::json;

use super::{full, supi};
use crate::support::{HOME_UE, Process, Shell, eventually, request, succeed};

/// All of a hop that its two ends exchanged, with what PRINS leaves readable decoded.
fn on_the_wire(hop: &Hop) -> String {
    let mut text = hop.uri.clone();
    for message in [&hop.request, &hop.response] {
        text += &format!("{:?}{}", message.headers, String::from_utf8_lossy(&message.body));
        if let Some(aad) = message.json().as_ref().and_then(|body| body["reformattedData"]["aad"].as_str()) {
            text += &String::from_utf8(BASE64_URL_SAFE_NO_PAD.decode(aad).unwrap()).unwrap();
        }
    }
    text
}

#[tokio::test(flavor = "multi_thread")]
async fn a_visited_network_sees_no_supi_until_authentication_has_succeeded() {
    let lab = full("n32: {security: [tls]}").await;
    let touches_visited = |hop: &&Hop| hop.from.starts_with("visited") || hop.to.starts_with("visited");
    for number in [95, 96, 9_999_999] {
        let outcome = lab.ue(request(Register, &supi(number)).at("visited")).await.unwrap();
        let seen: String = outcome.hops.iter().filter(touches_visited).map(on_the_wire).collect();
        assert!(seen.contains("suci-0-001-01") && !seen.contains(&format!("{number:010}")), "{seen}");
    }
    let hops = succeed(&lab, request(Register, HOME_UE).at("visited")).await.hops;
    let first = hops.iter().filter(touches_visited).find(|hop| on_the_wire(hop).contains("0000000001")).unwrap();
    assert_eq!(first.response.json().unwrap()["authResult"], "AUTHENTICATION_SUCCESS");
    assert!(!format!("{}{:?}", first.uri, first.request).contains("0000000001"));
}

#[tokio::test(flavor = "multi_thread")]
async fn no_vector_or_anchor_key_crosses_n32f_in_clear() {
    // No policy turns their encryption off. In TLS mode, which has none, the same search must find every value.
    for (n32, is_readable) in [("", false), ("n32: {encrypt: []}", false), ("n32: {security: [tls]}", true)] {
        let lab = full(n32).await;
        let hops = succeed(&lab, request(Register, &supi(97)).at("visited")).await.hops;
        let is_on_n32 = |hop: &&Hop| hop.from.ends_with("-sepp") && hop.to.ends_with("-sepp");
        let crossed: String = hops.iter().filter(is_on_n32).map(on_the_wire).collect();
        let of_amf = hops.iter().filter(|hop| hop.from.starts_with("visited-amf") && hop.path().contains("nausf-auth"));
        let bodies: Vec<_> = of_amf.flat_map(|hop| [hop.request.json(), hop.response.json()]).flatten().collect();
        for pointer in [
            "/5gAuthData/rand",
            "/5gAuthData/autn",
            "/5gAuthData/hxresStar",
            "/resynchronizationInfo/auts",
            "/resStar",
            "/kseaf",
        ] {
            let values: Vec<_> = bodies.iter().filter_map(|body| body.pointer(pointer)?.as_str()).collect();
            assert!(!values.is_empty(), "no {pointer}");
            assert!(values.iter().all(|value| crossed.contains(value) == is_readable), "{pointer} with {n32:?}");
        }
    }
}

fn all_files(folder: &Path) -> String {
    let read = |path: &Path| match path.is_dir() {
        true => all_files(path),
        false => String::from_utf8_lossy(&std::fs::read(path).unwrap_or_default()).into_owned(),
    };
    std::fs::read_dir(folder).unwrap().map(|entry| read(&entry.unwrap().path())).collect()
}

#[test]
fn no_long_term_key_is_in_a_log_a_report_an_export_or_the_state_folder() {
    // Test set 3 of TS 35.207, whose OPc the lab derives from its OP.
    const K: &str = "fec86ba6eb707ed08905757b1bb44b8f";
    const OP: &str = "dbc59adcb6f9a0ef735477b7fadf8374";
    const OPC: &str = "1006020f0a478bf6b699f15c062e42b3";
    const SUCI_KEY: &str = "c80949f13ebe61af4ebdbd293ea4f942696b9e815d7e8f0096bbf6ed7de62256";
    let shell = Shell::new();
    let home = json!({
        "subscribers": { "count": 2, "k": K, "op": OP },
        "suci-keys": { "id": 7, "profile": "A", "private-key": SUCI_KEY },
        "usims": [{ "supi": HOME_UE, "opc": OPC, "ahead": true }, { "supi": supi(2), "opc": OP }],
    });
    shell.write(
        "sbilab.yaml",
        json!({ "traffic": "off", "plmns": { "home": home }, "nodes": { "home-ausf": {} } }).to_string(),
    );
    let log = File::create(shell.path().join("log")).unwrap();
    let mut command = shell.command("up --headless --base-port 0");
    command.env("RUST_LOG", "sbilab=trace,sbi_=trace,sqlx=debug").stdout(log.try_clone().unwrap()).stderr(log);
    let _lab = Process(command.spawn().unwrap());
    eventually("the lab is up", || shell.path().join(".sbilab/lab.json").exists().then_some(()));

    let mut seen = shell.ok(&format!("ue register {HOME_UE} --at visited --json"));
    let wrong_key = shell.run(&format!("ue register {} --json", supi(2)));
    assert!(wrong_key.out.contains("MAC failure"), "{wrong_key:?}");
    seen += &wrong_key.out;
    for line in ["export --keep-signatures", "export --format pcapng", "status --json", "validate --json"] {
        seen += &shell.ok(line);
    }
    seen += &shell.ok(&format!("subscriber {HOME_UE} mps=true --json"));
    for node in ["home-udm1", "home-ausf", "visited-amf1"] {
        seen += &shell.ok(&format!("command {node} context supi={HOME_UE}"));
    }
    std::fs::remove_file(shell.path().join("sbilab.yaml")).unwrap();
    let seen = (seen + &all_files(shell.path())).to_lowercase();
    assert!(seen.contains("resynchronised the sequence number") && seen.contains("suci-0-001-01-0-1-7-"));
    for key in [K, OP, OPC, SUCI_KEY] {
        assert!(!seen.contains(key), "{key} has leaked");
    }
}
