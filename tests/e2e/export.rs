//! `sbilab export` of a real lab's traffic.

use std::{collections::BTreeSet, process::Command};

use sbilab::{Hop, Lab};

use crate::support::{HOME_UE, Shell, lab, live_a_life};

/// A lab in which a UE has roamed with a home-routed session, and that UE's hops.
async fn roamed() -> (Lab, Vec<Hop>) {
    let lab = lab("heartbeat: off").await;
    let hops = live_a_life(&lab, HOME_UE, "visited").await;
    (lab, hops)
}

/// What `sbilab export` writes with these arguments.
async fn export(lab: &Lab, arguments: &str) -> Vec<u8> {
    let line = format!("export --state '{}' --output out {arguments}", lab.state().display());
    let run = move || {
        let shell = Shell::new();
        shell.ok(&line);
        std::fs::read(shell.path().join("out")).expect("an export")
    };
    tokio::task::spawn_blocking(run).await.expect("a successful export")
}

async fn export_text(lab: &Lab, arguments: &str) -> String {
    String::from_utf8_lossy(&export(lab, arguments).await).into_owned()
}

fn read(jsonl: &str) -> Vec<Hop> {
    jsonl.lines().map(|line| serde_json::from_str(line).expect("a hop")).collect()
}

#[tokio::test]
async fn jsonl_has_every_hop_of_a_roaming_ue_with_its_binary_bodies() {
    let (lab, hops) = roamed().await;
    let exported = read(&export_text(&lab, "--format jsonl").await);
    let mut binary = 0;
    for hop in hops {
        let line = exported.iter().find(|line| line.id == hop.id).unwrap_or_else(|| panic!("{} is missing", hop.uri));
        assert_eq!((&line.from, &line.to, &line.uri, line.status), (&hop.from, &hop.to, &hop.uri, hop.status));
        if str::from_utf8(&hop.request.body).is_err() {
            assert_eq!(line.request.body, hop.request.body);
            binary += 1;
        }
    }
    assert!(binary > 0);
}

#[tokio::test]
async fn no_format_has_the_signature_of_a_token_unless_it_is_asked_for() {
    let (lab, _) = roamed().await;
    let mut signatures = BTreeSet::new();
    for hop in read(&export_text(&lab, "--keep-signatures").await) {
        let granted = hop.response.json().and_then(|body| Some(body["access_token"].as_str()?.to_owned()));
        let sent = ["authorization", "3gpp-sbi-client-credentials"].map(|name| hop.request.header(name));
        let tokens = sent.into_iter().chain([granted.as_deref()]).flatten();
        signatures.extend(tokens.map(|token| token.rsplit('.').next().unwrap().to_owned()));
    }
    assert!(signatures.len() > 1 && signatures.iter().all(|signature| signature.len() >= 86), "{signatures:?}");
    for format in ["jsonl", "pcapng", "mermaid"] {
        let text = export_text(&lab, &format!("--format {format}")).await;
        assert!(text.contains("/oauth2/token"), "{format}");
        assert!(signatures.iter().all(|signature| !text.contains(signature)), "{format} has a signature");
    }
}

#[tokio::test]
async fn a_diagram_of_one_trace_has_an_arrow_each_way_for_each_hop() {
    let (lab, hops) = roamed().await;
    let trace = &hops[0].trace;
    let count = lab.trace(trace).await.unwrap().len();
    let diagram = export_text(&lab, &format!("--format mermaid --trace {trace}")).await;
    let arrows = diagram.matches("->>").count();
    let responses = diagram.matches("-->>").count();
    assert_eq!((arrows - responses, responses), (count, count), "{diagram}");
    for part in [" as visited-sepp\n", " as home-sepp\n", &format!(": register {HOME_UE}\n")] {
        assert!(diagram.contains(part), "{diagram}");
    }
}

#[tokio::test]
#[ignore = "needs tshark"]
async fn wireshark_reads_every_message_of_a_capture_and_finds_none_malformed() {
    let (lab, _) = roamed().await;
    // One snapshot, converted, so that the counts are of the same hops.
    let shell = Shell::new();
    let jsonl = export_text(&lab, "").await;
    lab.shutdown().await;
    shell.write("in.jsonl", &jsonl);
    shell.ok("export --input in.jsonl --output out.pcapng");
    let tshark = |filter: &str| -> Vec<String> {
        let mut command = Command::new("tshark");
        command.args("-r out.pcapng -Nn -Tfields -e ip.src_host -e ip.dst_host -Y".split(' ')).arg(filter);
        let output = command.current_dir(shell.path()).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap().lines().map(str::to_owned).collect()
    };
    let hops = read(&jsonl);
    let ends = |expected: &dyn Fn(&Hop) -> bool| -> Vec<String> {
        hops.iter().filter(|hop| expected(hop)).map(|hop| format!("{}\t{}", hop.from, hop.to)).collect()
    };
    let has_type = |hop: &Hop, part| hop.request.header("content-type").is_some_and(|given| given.contains(part));
    assert_eq!(tshark("_ws.malformed || _ws.expert.severity >= warning"), [""; 0]);
    assert_eq!(tshark("http2.headers.method"), ends(&|_| true));
    assert_eq!(tshark("http2.headers.status").len(), ends(&|hop| hop.status.is_some()).len());
    assert_eq!(tshark("http2.headers.method && json"), ends(&|hop| has_type(hop, "json") || has_type(hop, "related")));
    assert!(!tshark("nas-5gs").is_empty());
}
