use std::io::Write;

use sbi_types::flow::Hop;
use serde_json::json;

use super::rig::*;
use crate::{
    Reader,
    export::{self, Format, Secrets},
};

fn ethernet(ethertype: &[u8], payload: &[u8]) -> Vec<u8> {
    [&[2; 12], ethertype, payload].concat()
}

fn tunnel(protocol: u8, header: &[u8], payload: &[u8]) -> Vec<u8> {
    ip([192, 0, 2, 1].into(), [192, 0, 2, 2].into(), protocol, &[header, payload].concat())
}

#[test]
fn every_link_layer_and_tunnel_gives_the_same_hops_over_both_versions_of_ip() {
    for (client, server, kind) in [("10.0.0.1", "10.0.0.2:9", [8, 0]), ("fd00::1", "[fd00::2]:9", [0x86, 0xdd])] {
        let packets = traffic(client, server).packets;
        let expected = read(&file(&packets)).hops;
        assert_eq!(expected.len(), 20);
        let check = |link_type: u32, wrap: &dyn Fn(&[u8]) -> Vec<u8>| {
            assert_eq!(read(&pcap(link_type, &packets, |packet| wrap(&packet.ip()))).hops, expected, "{link_type}");
        };
        // With padding and a frame check sequence.
        check(1, &|ip| [ethernet(&kind, ip), vec![0; 10]].concat());
        check(1, &|ip| ethernet(&[0x88, 0xa8, 0, 1, 0x81, 0, 0, 2, kind[0], kind[1]], ip));
        check(1, &|ip| ethernet(&[0x88, 0x47, 0, 1, 0, 64, 0, 2, 1, 64], ip));
        check(113, &|ip| [&[0; 14][..], &kind, ip].concat());
        check(276, &|ip| [&kind[..], &[0; 18], ip].concat());
        check(0, &|ip| [&[2, 0, 0, 0], ip].concat());
        check(101, &|ip| tunnel(4, &[], ip));
        check(101, &|ip| tunnel(47, &[0x10, 0, 0x88, 0xbe, 0, 0, 0, 1, 0, 0, 0, 0, 0, 0, 0, 0], &ethernet(&kind, ip)));
        check(101, &|ip| tunnel(17, &[0, 1, 0x12, 0xb5, 0, 0, 0, 0, 8, 0, 0, 0, 0, 0, 1, 0], &ethernet(&kind, ip)));
        check(252, &|ip| [&[0, 12, 0, 4, b'i', b'p', 0, 0, 0, 0, 0, 0], ip].concat());
    }
}

#[test]
fn exported_pdus_have_their_addresses_in_tags() {
    let packets = traffic("10.0.0.1", "10.0.0.2:7777").packets;
    let exported = pcap(252, &packets, |packet| {
        let port = |tag: u8, port: u16| [&[0, tag, 0, 4, 0, 0][..], &port.to_be_bytes()].concat();
        let addresses = [&[0, 20, 0, 4], &packet.ip()[12..16], &[0, 21, 0, 4], &packet.ip()[16..20]].concat();
        let ports = [port(25, packet.from.port()), port(26, packet.to.port())].concat();
        [&b"\0\x0c\0\x05http2"[..], &addresses, &ports, &[0; 4], &packet.payload].concat()
    });
    assert_eq!(read(&exported).hops, read(&file(&packets)).hops);
}

fn gzip(content: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(content).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn pcapng_and_gzip_are_told_by_content() {
    let packets = traffic("10.0.0.1", "10.0.0.2:7777").packets;
    let expected = read(&file(&packets)).hops;
    for file in [pcapng(&packets), gzip(&pcapng(&packets)), gzip(&file(&packets))] {
        assert_eq!(read(&file).hops, expected);
    }
}

#[test]
fn a_file_that_is_cut_or_damaged_gives_what_it_has_and_says_so() {
    let packets = traffic("10.0.0.1", "10.0.0.2:7777").packets;
    let whole = messages(&read(&file(&packets)).hops);
    let mut damaged = pcapng(&packets[..60]);
    damaged.extend([0xff; 40]);
    let cut = |file: Vec<u8>| file[..file.len() * 3 / 4 + 1].to_vec();
    let files = [cut(file(&packets)), cut(pcapng(&packets)), cut(gzip(&file(&packets))), damaged];
    for (file, cause) in files.iter().zip(["cut short", "cut short", "cut short", "damaged"]) {
        let Read { hops, coverage, .. } = read(file);
        assert_eq!(messages(&hops)[..4], whole[..4]);
        assert!(coverage.remarks()[0].contains(cause), "{coverage:?}");
    }
}

#[test]
fn files_joined_end_to_end_give_their_hops_twice() {
    let packets = traffic("10.0.0.1", "10.0.0.2:7777").packets;
    let slow = |packet: &Packet| Packet { us: packet.us % 1_000_000 * 1000, ..packet.clone() };
    for start in [0, 4] {
        let once: Vec<_> = packets[start..].iter().map(slow).collect();
        assert_eq!(read(&file(&[&once[..], &once].concat())).hops.len(), 40);
    }
}

#[test]
fn what_is_no_capture_or_has_no_sbi_gets_a_clear_line() {
    let refusal = |file: &[u8]| try_read(Reader::new(), file).err().unwrap().to_string();
    assert_eq!(refusal(b""), "is not a capture: it is empty");
    assert_eq!(refusal(b"\x89PNG\r\n"), "is not a capture: it starts as neither pcap nor pcapng does");
    assert_eq!(refusal(b"\x28\xb5\x2f\xfd"), "is not a capture: it is compressed with zstd, so unpack it first");
    let mut network = Network::default();
    let web = network.connect("10.0.0.1", "10.0.0.2:80");
    network.send(web, CLIENT, b"GET /metrics HTTP/1.1\r\nHost: a\r\n\r\n");
    assert_eq!(
        refusal(&network.file()),
        "has no SBI traffic in its 3 packets (3 of TCP). Left out as not SBI: 1 HTTP exchange."
    );
    assert!(refusal(&pcap(105, &network.packets, Packet::ip)).ends_with("Packets of link type 105 cannot be read."));
}

#[test]
fn our_own_export_reads_back_to_the_same_hops() {
    let hop = |from: &str, to: &str, start: u64, changes: serde_json::Value| {
        let mut hop = json!({
            "trace": "t1", "id": format!("h{start}"), "seen_by": "both", "from": from, "to": to, "method": "POST",
            "start_us": 1_700_000_000_000_000 + start, "duration_us": 900 - start, "uri": format!("https://{to}/x?a=b"),
            "status": 200, "request": {"headers": {"content-length": "7"}, "body": {"a": 1}},
        });
        hop.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
        serde_json::from_value::<Hop>(hop).unwrap()
    };
    let why = json!([{"node": "scp", "code": "reselected", "text": "chose udm2 \u{1b} \u{1f600}", "clause": "6.12.1"}]);
    let zipped = json!({"headers": {"content-encoding": "gzip"}, "body": {"filler": "y".repeat(100_000)}});
    let cut = json!({"headers": {"content-type": "application/json"}, "body": "{\"cut", "truncated": true});
    let hops = [
        hop(
            "home-amf1",
            "scp",
            0,
            json!({"procedure": "register", "supi": "imsi-1", "priority": 2, "response": zipped}),
        ),
        hop("scp", "udm1", 100, json!({"parent": "h0", "status": null, "error": "connection refused"})),
        hop("scp", "udm2", 200, json!({"decisions": why, "notes": {"prins": "n".repeat(150_000)}, "response": cut})),
        hop("scp", "scp", 300, json!({"status": 204})),
    ];
    let mut file = Vec::new();
    export::write(&mut file, &hops, Format::Pcapng, Secrets::Keep).unwrap();
    let Read { nodes, hops: again, .. } = read(&file);
    assert_eq!(again, hops);
    assert_eq!(nodes.iter().map(|node| &node.name).collect::<Vec<_>>(), ["scp", "udm1", "udm2", "home-amf1"]);
}
