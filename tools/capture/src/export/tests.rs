use std::process::Command;

use base64::{Engine, prelude::*};
use pcap_file::pcapng::{Block, PcapNgReader};
use sbi_types::multipart::{self, Part};
use serde_json::{Value, json};

use super::{redact::REMOVED, *};

const SIGNATURE: &str = "c2VjcmV0LXNpZ25hdHVyZQ";

fn unsigned() -> String {
    [r#"{"alg":"ES256"}"#, r#"{"scope":"nudm-sdm"}"#].map(|part| BASE64_URL_SAFE_NO_PAD.encode(part)).join(".")
}

/// A successful GET, with `changes` laid over it.
fn hop(from: &str, to: &str, start_us: u64, duration_us: u64, changes: Value) -> Hop {
    let mut hop = json!({
        "trace": "t1", "from": from, "to": to, "start_us": 1_700_000_000_000_000 + start_us, "duration_us": duration_us,
        "method": "GET", "uri": format!("https://{to}.example.org/nudm-sdm/v2/imsi-1/nssai?a=b"), "status": 200,
        "response": {"headers": {"content-type": "application/json"}, "body": {"answer": 42}},
    });
    hop.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    serde_json::from_value(hop).unwrap()
}

fn failover() -> Vec<Hop> {
    let why =
        json!([{"node": "scp", "code": "reselected", "text": "chose udm2: udm1 is unreachable", "clause": "6.12.1"}]);
    vec![
        hop(
            "scp",
            "udm1",
            100,
            300,
            json!({"parent": "a", "status": null, "error": "connection refused", "response": {}}),
        ),
        hop("scp", "udm2", 500, 1000, json!({"parent": "a", "decisions": why})),
        hop("amf", "scp", 0, 2000, json!({"id": "a", "procedure": "register", "supi": "imsi-1", "priority": 2})),
    ]
}

fn export(hops: &[Hop], format: Format, secrets: Secrets) -> Vec<u8> {
    let mut out = Vec::new();
    write(&mut out, hops, format, secrets).unwrap();
    out
}

fn text(hops: &[Hop], format: Format) -> String {
    String::from_utf8_lossy(&export(hops, format, Secrets::Redact)).into_owned()
}

#[test]
fn jsonl_is_one_hop_a_line_in_order_of_start() {
    let hops = failover();
    let read: Vec<Hop> = text(&hops, Format::Jsonl).lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert_eq!(read, [&hops[2], &hops[0], &hops[1]].map(Hop::clone));
}

#[test]
fn mermaid_nests_hops_and_shows_decisions_and_silence() {
    let expected = "sequenceDiagram
    participant n0 as UE (simulated)
    participant n1 as amf
    participant n2 as scp
    participant n3 as udm1
    participant n4 as udm2
    Note over n0,n4: register imsi-1
    Note over n0,n4: steps of TS 23.502 4.2.2.2.2
    n0--)n1: Registration request
    n1->>n2: 14b. Nudm_SDM_Get<br/>GET /nudm-sdm/v2/imsi-1/nssai (priority 2)
    n2->>n3: Nudm_SDM_Get<br/>GET /nudm-sdm/v2/imsi-1/nssai
    n3--xn2: no response from udm1: connection refused (300 us)
    Note over n2: scp chose udm2: udm1 is unreachable (6.12.1)
    n2->>n4: Nudm_SDM_Get<br/>GET /nudm-sdm/v2/imsi-1/nssai
    n4-->>n2: 200 OK (1.00 ms)
    n2-->>n1: 200 OK (2.00 ms)
";
    assert_eq!(text(&failover(), Format::Mermaid), expected);
}

#[test]
fn a_peer_cannot_add_statements_or_markup_to_a_diagram() {
    let evil = "x;\nclick n0 \u{1b}[2J<script>%%{init}%%`#";
    let body = json!({"body": {"cause": evil}});
    let hops = [hop(evil, "b", 0, 1, json!({"uri": format!("http://b/{evil}"), "status": 400, "response": body}))];
    let diagram = text(&hops, Format::Mermaid);
    assert_eq!(diagram.lines().count(), 5, "{diagram}");
    assert_eq!(diagram.matches("x#59;\u{fffd}click n0 \u{fffd}#91;2J#60;script#62;#37;#37;#123;init").count(), 3);
    assert!(!diagram.contains(['<', '%', '`', '\u{1b}']));
}

#[test]
fn a_diagram_too_long_for_mermaid_is_warned_of() {
    let warning = |count: u64| {
        let hops: Vec<_> = (0..count).map(|at| hop("a", "b", at * 10, 5, json!({"trace": at.to_string()}))).collect();
        write_with(io::sink(), &hops, Format::Mermaid, Options::default()).unwrap()
    };
    assert_eq!(warning(500), None);
    assert!(warning(700).unwrap().contains("at most 50000"));
}

#[test]
fn a_folded_plantuml_diagram_goes_from_consumer_to_producer() {
    let mut out = Vec::new();
    write_with(&mut out, &failover(), Format::Plantuml, Options { folded: true, ..Options::default() }).unwrap();
    let expected = r#"@startuml
hide footbox
box "simulated" #F4F6FA
participant "UE" as n0
end box
participant "amf" as n1
participant "udm2" as n2
== register imsi-1 (steps of TS 23.502 4.2.2.2.2) ==
n0 -[#gray]->> n1 : Registration request
n1 -> n2 : 14b. Nudm_SDM_Get
note over n2 : scp chose udm2: udm1 is unreachable (6.12.1)
n2 --> n1 : 200 OK (2.00 ms)
@enduml
"#;
    assert_eq!(String::from_utf8(out).unwrap(), expected);
}

#[test]
fn a_peer_cannot_add_markup_to_a_picture_or_a_page() {
    let evil = "\"'><img src=x>&\n!include [[x]] %date()\u{1b}\u{ffff}";
    let message = json!({"headers": {evil: evil}, "body": {"cause": evil}});
    let why = json!([{"node": evil, "code": evil, "text": evil, "clause": evil}]);
    let changes = json!({"uri": evil, "method": evil, "status": 400, "request": message, "response": message,
        "decisions": why, "procedure": evil, "supi": evil, "trace": evil});
    let hops = [hop(evil, "b", 0, 1, changes)];
    for format in [Format::Svg, Format::Html] {
        let written = text(&hops, format);
        assert!(written.contains("&#34;&#39;&#62;&#60;img src=x&#62;&#38;"), "{written}");
        assert!(!written.contains("<img") && !written.contains(['\u{1b}', '\u{ffff}']), "{written}");
    }
    let diagram = text(&hops, Format::Plantuml);
    assert!(
        diagram.contains("<U+003C>img") && !diagram.contains(['!', '%', '\'']) && !diagram.contains("[["),
        "{diagram}"
    );
}

fn hop_with_token(token: &str) -> Hop {
    let bearer = format!("Bearer {token}");
    let body = json!({"access_token": token, "token_type": "Bearer"});
    let length = body.to_string().len().to_string();
    let message = json!({"headers": {"3gpp-sbi-access-token": bearer, "content-length": length}, "body": body});
    let changes = json!({
        "uri": format!("http://b/x?access_token={token}&c=d"),
        "request": {"headers": {"authorization": bearer, "3gpp-sbi-client-credentials": token}},
        "response": message,
        "notes": {"prins": {"clear": message, "protected": [["header:authorization", bearer], ["/access_token", token]]}},
    });
    hop("a", "b", 0, 1, changes)
}

#[test]
fn tokens_keep_their_claims_and_lose_their_signature_everywhere() {
    let jwt = format!("{}.{SIGNATURE}", unsigned());
    let mut hop = hop_with_token(&jwt);
    hop.error = Some(format!("refused {jwt}"));
    let hops = [hop];
    for format in [Format::Jsonl, Format::Pcapng, Format::Mermaid, Format::Plantuml, Format::Svg, Format::Html] {
        assert!(!text(&hops, format).contains(SIGNATURE), "{format:?}");
    }
    let kept = String::from_utf8(export(&hops, Format::Jsonl, Secrets::Keep)).unwrap();
    assert_eq!(kept.matches(&jwt).count(), 10);
    let line = text(&hops, Format::Jsonl);
    assert_eq!(line.matches(&format!("{}.{REMOVED}", unsigned())).count(), 10);
    let response = serde_json::from_str::<Hop>(&line).unwrap().response;
    assert_eq!(response.header("content-length"), Some(&*response.body.len().to_string()));
}

#[test]
fn an_opaque_token_is_removed_whole() {
    let line = text(&[hop_with_token("opaque-secret")], Format::Jsonl);
    assert_eq!((line.matches("opaque-secret").count(), line.matches(REMOVED).count()), (0, 9), "{line}");
}

#[test]
fn a_token_under_base64_loses_its_signature_too() {
    let hops = |signature: &str| {
        let content = format!(r#"{{"value":"{}.{signature}"}}"#, unsigned());
        let request = json!({"body": {"reformattedData": {"aad": BASE64_URL_SAFE_NO_PAD.encode(&content)}}});
        let notes = json!({"prins": {"body_base64": BASE64_STANDARD.encode(&content)}});
        [hop("a", "b", 0, 1, json!({"request": request, "notes": notes}))]
    };
    assert_eq!(text(&hops(SIGNATURE), Format::Jsonl).as_bytes(), export(&hops(REMOVED), Format::Jsonl, Secrets::Keep));
}

#[test]
fn redaction_leaves_everything_else_alone() {
    let mut hop = hop("a", "b", 0, 1, json!({"uri": "http://www.eyes.example.org/"}));
    hop.response.headers.push(("www-authenticate".into(), r#"Bearer realm="x", error="invalid_token""#.into()));
    hop.request.body = vec![0x2e, 0xff, 0, b'.'].into();
    assert_eq!(redact::hop(hop.clone()), hop);
}

#[test]
fn a_capture_names_each_node_and_has_a_packet_for_each_message() {
    let capture = export(&failover(), Format::Pcapng, Secrets::Redact);
    let (mut reader, mut names, mut packets) = (PcapNgReader::new(&capture[..]).unwrap(), 0, 0);
    while let Some(block) = reader.next_block() {
        match block.unwrap() {
            Block::NameResolution(block) => names += block.records.len(),
            Block::EnhancedPacket(_) => packets += 1,
            _ => {}
        }
    }
    // Three connections, each opened by three packets of TCP and three of HTTP/2.
    assert_eq!((names, packets), (4, 3 * 6 + 3 * 2));
}

#[test]
fn no_hops_make_an_empty_export_of_each_kind() {
    assert_eq!(text(&[], Format::Jsonl), "");
    assert_eq!(text(&[], Format::Mermaid), "sequenceDiagram\n");
    assert!(PcapNgReader::new(&export(&[], Format::Pcapng, Secrets::Redact)[..]).is_ok());
}

#[test]
#[ignore = "needs tshark"]
fn wireshark_dissects_large_binary_compressed_and_truncated_messages() {
    let headers = json!({"content-type": "application/json", "content-encoding": "gzip", "x-long": "x".repeat(20_000)});
    let large = json!({"headers": headers, "body": {"filler": "y".repeat(100_000), "last": "reached"}});
    let cut = json!({"headers": {"content-type": "application/json"}, "body": r#"{"cut":[1,"#, "truncated": true});
    let mut related = hop("amf", "smf", 4000, 10, json!({"method": "POST", "response": cut}));
    // A 5GSM PDU SESSION RELEASE REQUEST.
    let nas = Part::binary("application/vnd.3gpp.5gnas", "n1", vec![0x2e, 1, 1, 0xd1]);
    let (content_type, body) = multipart::encode(&[Part::json(r#"{"n1SmMsg":{"contentId":"n1"}}"#), nas]);
    related.request = sbi_types::flow::Message::new(vec![("content-type".into(), content_type)], body);
    let mut hops = failover();
    hops.extend([
        hop("amf", "scp", 1000, 2000, json!({"response": large})),
        related,
        hop("amf", "amf", 5000, 0, json!({})),
    ]);

    let file = tempfile::NamedTempFile::new().unwrap();
    write(file.as_file(), &hops, Format::Pcapng, Secrets::Redact).unwrap();
    let tshark = |filter: &str| {
        let options =
            "-Nn -o ip.check_checksum:true -o tcp.check_checksum:true -Tfields -e ip.src_host -e ip.dst_host -r";
        let output =
            Command::new("tshark").args(options.split(' ')).arg(file.path()).args(["-Y", filter]).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap().replace('\t', ">").lines().collect::<Vec<_>>().join(" ")
    };
    assert_eq!(tshark("_ws.malformed || _ws.expert.severity >= warning || tcp.analysis.flags"), "");
    assert_eq!(tshark("http2.headers.method"), "amf>scp scp>udm1 scp>udm2 amf>scp amf>smf amf>amf");
    assert_eq!(tshark(r#"json.key == "answer""#), "udm2>scp scp>amf amf>amf");
    assert_eq!(tshark(r#"json.value.string == "reached""#), "scp>amf");
    assert_eq!(tshark("nas-5gs"), "amf>smf");
}
