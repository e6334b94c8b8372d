//! The release's `jsonl` export: 21 hops, in which one UE registers and connects.

use lab_tui::Ladder;
use pcap_file::pcapng::{Block, PcapNgReader};
use sbilab::Hop;
use serde_json::Value;

use crate::support::{HOME_UE, Shell};

const EXPORT: &str = include_str!("flows.jsonl");

fn shell_with_export() -> Shell {
    let shell = Shell::new();
    shell.write("flows.jsonl", EXPORT);
    shell
}

/// Asserts that `now` has all that `then` had. It may have gained members.
#[track_caller]
fn assert_keeps(then: &Value, now: &Value, path: &str) {
    match (then, now) {
        (Value::Object(then), Value::Object(_)) => {
            then.iter().for_each(|(name, member)| assert_keeps(member, &now[name], &format!("{path}/{name}")));
        }
        (Value::Array(then), Value::Array(now)) if then.len() == now.len() => {
            then.iter().zip(now).for_each(|(then, now)| assert_keeps(then, now, path));
        }
        _ => assert_eq!(then, now, "at {path}"),
    }
}

#[test]
fn it_is_read_and_written_again_with_nothing_lost() {
    let lines = |text: &str| text.lines().map(|line| serde_json::from_str::<Value>(line).unwrap()).collect::<Value>();
    let written = shell_with_export().ok("export --input flows.jsonl");
    assert_keeps(&lines(EXPORT), &lines(&written), "");
}

#[test]
fn its_hops_are_drawn_as_a_ladder_with_their_decisions() {
    let hops: Vec<Hop> = EXPORT.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let ladder = Ladder::new(&hops).width(400).to_string();
    for part in ["amf1", "smf2", "sm-contexts", "left the choice of producer to the next SCP"] {
        assert!(ladder.contains(part), "no {part} in\n{ladder}");
    }
}

#[test]
fn it_is_filtered() {
    let written = shell_with_export().ok(&format!("export --input flows.jsonl --supi {HOME_UE} --node nrf"));
    assert_eq!(written.lines().count(), 5);
}

#[test]
fn it_is_converted_to_a_diagram_and_to_a_capture() {
    let shell = shell_with_export();
    let diagram = shell.ok("export --input flows.jsonl --format mermaid");
    assert_eq!(diagram.matches("-->>").count(), 21, "{diagram}");

    shell.ok("export --input flows.jsonl --output flows.pcapng");
    let mut capture = PcapNgReader::new(std::fs::File::open(shell.path().join("flows.pcapng")).unwrap()).unwrap();
    let mut packets = Vec::new();
    while let Some(block) = capture.next_block() {
        if let Block::EnhancedPacket(packet) = block.unwrap() {
            packets.push(String::from_utf8_lossy(&packet.data).into_owned());
        }
    }
    // The AMF's registration at the UDM passes the SCP, and comes back in both responses.
    assert_eq!(packets.iter().filter(|packet| packet.contains("deregCallbackUri")).count(), 4);
}
