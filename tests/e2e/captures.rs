//! `inspect` and `export --input` on captures, which these tests make from a lab's traffic.

use std::{collections::BTreeSet, process::Stdio};

use sbilab::Hop;
use serde_json::Value;
use tokio::task::block_in_place;

use crate::support::{HOME_UE, Shell, lab, live_a_life, needed};

fn hops(jsonl: &str) -> Vec<Hop> {
    let mut hops: Vec<Hop> = jsonl.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    hops.sort_by(|a, b| a.id.cmp(&b.id));
    // The export adds Content-Encoding last when it reads a message back.
    for message in hops.iter_mut().flat_map(|hop| [&mut hop.request, &mut hop.response]) {
        message.headers.sort();
    }
    hops
}

fn findings(list: &Value) -> BTreeSet<String> {
    list.as_array().unwrap().iter().map(|it| format!("{} {} {}", it["peer"], it["what"], it["clause"])).collect()
}

#[tokio::test(flavor = "multi_thread")]
async fn a_roaming_ue_exported_as_pcapng_reads_back_to_the_same_hops() {
    let lab = lab("heartbeat: off").await;
    live_a_life(&lab, HOME_UE, "visited").await;
    block_in_place(|| {
        let shell = Shell::new();
        shell.ok(&format!("export --state '{}' --output lab.jsonl", lab.state().display()));
        shell.ok("export --input lab.jsonl --output lab.pcapng");
        let recorded = hops(&shell.ok("export --input lab.jsonl"));
        let read_back = hops(&shell.ok("export --input lab.pcapng"));
        assert!(recorded.len() > 50 && recorded.len() == read_back.len());
        recorded.iter().zip(&read_back).for_each(|(recorded, read_back)| assert_eq!(recorded, read_back));

        let summary = shell.json("inspect lab.pcapng");
        assert_eq!((&summary["hops"], &summary["ues"][0]["supi"]), (&recorded.len().into(), &HOME_UE.into()));
        assert_eq!(findings(&summary["findings"]), BTreeSet::new());

        // Through a pipe, and cut short.
        let capture = std::fs::read(shell.path().join("lab.pcapng")).unwrap();
        let mut child = shell.command("inspect -").stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        std::io::Write::write_all(&mut child.stdin.take().unwrap(), &capture[..capture.len() / 2 + 1]).unwrap();
        let output = child.wait_with_output().unwrap();
        let text = String::from_utf8(output.stdout).unwrap();
        assert!(output.status.success() && text.contains("it is cut short") && text.contains("home-nrf"), "{text}");
    });
}

#[tokio::test(flavor = "multi_thread")]
async fn a_captured_hop_gets_the_findings_that_it_got_live() {
    let lab = lab("heartbeat: off").await;
    block_in_place(|| {
        let shell = Shell::new();
        let state = format!("--state '{}'", lab.state().display());
        let query = "target-nf-type=UDM&requester-nf-type=AMF&dnn=";
        let header = "'3gpp-Sbi-Producer-Id: 0b0f7c0e-6a53-4d0c-9d1e-3f2a4b5c6d7e'";
        shell.ok(&format!("call {state} --as home-amf1 GET /nnrf-disc/v1/nf-instances?{query} -H {header}"));
        let status = shell.json(&format!("status {state}"));
        let live: BTreeSet<_> =
            status["nodes"].as_array().unwrap().iter().flat_map(|node| findings(&node["findings"])).collect();
        assert_eq!(live.len(), 2, "{live:?}");
        shell.ok(&format!("export {state} --output lab.pcapng"));
        assert_eq!(findings(&shell.json("inspect lab.pcapng")["findings"]), live);
    });
}

#[test]
fn a_file_that_gives_no_hops_gets_one_clear_line() {
    let shell = Shell::new();
    shell.write("picture", b"\x89PNG\r\n\x1a\n\0\0");
    shell.write("notes", "hello\n");
    shell.write("empty", "");
    shell.write("idle.pcap", [0xa1b2_c3d4_u32, 0x0004_0002, 0, 0, 0xffff, 1].map(u32::to_le_bytes).concat());
    for (arguments, expected) in [
        ("picture", "picture: is not a capture"),
        ("notes", "notes:1: not a capture, and not a hop of a jsonl export"),
        ("empty", "empty: is empty"),
        ("absent", "absent: cannot be read"),
        (".", ".: cannot be read"),
        ("idle.pcap", "idle.pcap: has no SBI traffic in its 0 packets"),
        ("idle.pcap --keylog notes", "notes: has no TLS secrets"),
    ] {
        let ran = shell.run(&format!("inspect {arguments}"));
        assert!(ran.code == Some(2) && ran.err.contains(expected) && ran.err.lines().count() == 1, "{ran:?}");
    }
}

#[test]
#[ignore = "needs SBILAB_SHARED and SBILAB_OPENAPI"]
fn real_captures_get_findings_from_the_rules_and_from_3gpps_files() {
    let inspect = |file: &str| {
        let capture = needed("SBILAB_SHARED").join("captures").join(file);
        let line = format!("inspect '{}' --openapi '{}'", capture.display(), needed("SBILAB_OPENAPI").display());
        Vec::from_iter(findings(&Shell::new().json(&line)["findings"])).join("\n")
    };
    let oai = inspect("oai-h2.pcap");
    for expected in ["\"amf\" \"User-Agent is missing", "JSON that is not percent-encoded", "TS29510_Nnrf_NFManagement"]
    {
        assert!(oai.contains(expected), "{expected}\n{oai}");
    }
    // Half of its connections began earlier, so that their User-Agent and Content-Type are unknown.
    let open5gs = inspect("open5gs-docker-mid.pcap");
    assert!(!open5gs.contains("User-Agent") && !open5gs.contains("content type is \\\"\\\""), "{open5gs}");
}
