use super::rig::*;
use crate::{Part, Provenance};

const CONTEXTS: &str = "/nsmf-pdusession/v1/sm-contexts";

fn connection() -> (Network, usize) {
    let mut network = Network::default();
    let id = network.http2("10.0.0.1", "10.0.0.2:1234");
    (network, id)
}

fn unhex(text: &str) -> Vec<u8> {
    (0..text.len()).step_by(2).map(|at| u8::from_str_radix(&text[at..at + 2], 16).unwrap()).collect()
}

#[test]
fn the_huffman_coded_requests_of_rfc_7541_decode_through_padding_and_continuation() {
    let (mut network, id) = connection();
    let first = unhex("828684418cf1e3c2e5f23a6ba0ab90f4ff");
    let padded = [&[2][..], &[0; 5], &first[..6], &[0; 2]].concat();
    network.send(id, CLIENT, &[frame(1, 0x29, 1, &padded), frame(9, 4, 1, &first[6..])].concat());
    network.send(id, CLIENT, &frame(1, 5, 3, &unhex("828684be5886a8eb10649cbf")));
    network.send(id, CLIENT, &frame(1, 5, 5, &unhex("828785bf408825a849e95ba97d7f8925a849e95bb8e8b4bf")));
    network.send(id, CLIENT, &frame(1, 5, 7, &[b"\x82\x86\x04\x0c/nudm-sdm/v2"[..].to_vec()].concat()));
    let hops = read(&network.file()).hops;
    let uris: Vec<_> = hops.iter().map(|hop| hop.uri.as_str()).collect();
    assert_eq!(uris[..3], ["http://www.example.com/", "http://www.example.com/", "https://www.example.com/index.html"]);
    assert_eq!(hops[1].request.header("cache-control"), Some("no-cache"));
    assert_eq!(hops[2].request.header("custom-key"), Some("custom-value"));
}

#[test]
fn in_mid_connection_only_what_has_one_answer_is_inferred_and_the_rest_is_marked_unknown() {
    let (mut network, id) = connection();
    let calls = [
        ("PATCH /nnrf-nfm/v1/nf-instances/1", r#"[{"op":"replace"}]"#, 204, None, ""),
        ("DELETE /nnrf-nfm/v1/subscriptions/1", "", 204, None, ""),
        ("PUT /nudm-uecm/v1/imsi-001010000000001/registrations/amf", r#"{"a":1}"#, 201, Some("/x"), r#"{"a":1}"#),
        ("PATCH /nudm-uecm/v1/imsi-001010000000001/registrations/amf", r#"{"a":1}"#, 403, None, r#"{"status":403}"#),
        ("GET /nudm-sdm/v2/a", "", 307, Some("/x"), r#"{"cause":"SCP_REDIRECTION"}"#),
    ];
    let mut start = 0;
    for _ in 0..2 {
        start = network.packets.len();
        for (line, body, status, location, answer) in calls {
            let stream = network.request(id, line, &[("user-agent", "AMF")], body);
            network.respond(stream, status, Vec::from_iter(location.map(|it| ("location", it))).as_slice(), answer);
        }
    }
    network.request(id, "GET /nudm-sdm/v2/b", &[("x-new", "1")], "");
    network.request(id, "GET /nudm-sdm/v2/c", &[("x-new", "1")], "");
    let hops = read(&file(&network.packets[start..])).hops;
    let seen: Vec<_> =
        hops[..5].iter().map(|hop| (hop.method.as_str(), hop.status, Provenance::of(hop).inferred)).collect();
    let expected = [
        ("PATCH", Some(204), vec![Part::Method]),
        ("DELETE", Some(204), vec![Part::Method]),
        ("PUT", Some(201), vec![Part::Status, Part::Method]),
        ("?", Some(403), vec![Part::Status]),
        ("GET", None, vec![]),
    ];
    assert_eq!(seen, expected);
    assert_eq!(
        Provenance::of(&hops[4]).unknown,
        [Part::RequestHeaders, Part::ResponseHeaders, Part::Authority, Part::Status]
    );
    assert_eq!(hops[4].request.headers, []);
    assert_eq!(hops[6].request.header("x-new"), Some("1"));
}

#[test]
fn the_table_survives_gaps_that_hold_no_header_block() {
    let (mut network, id) = connection();
    let mut dropped = Vec::new();
    for call in 0..4 {
        let streams = ["a", "b"]
            .map(|name| network.request(id, &format!("GET {CONTEXTS}/{call}{name}"), &[("user-agent", "AMF")], ""));
        for (side, stream) in streams.into_iter().enumerate() {
            dropped.push(network.packets.len());
            network.send(id, side, &[frame(8, 0, 0, &[0, 0, 1, 0]), frame(6, 0, 0, &[0; 8])].concat());
            network.respond(stream, 201, &[("server", "SMF")], "");
        }
    }
    let kept = network.packets.iter().enumerate().filter(|(index, _)| *index >= 4 && !dropped.contains(index));
    let filtered = read(&file(&kept.map(|(_, packet)| packet.clone()).collect::<Vec<_>>()));
    assert_eq!(messages(&filtered.hops), messages(&read(&network.file()).hops));
    assert_eq!(filtered.coverage.gaps, 8);
}

#[test]
fn a_body_with_no_headers_gives_its_boundary() {
    let (mut network, id) = connection();
    let body = "--b0\r\nContent-Type: application/json\r\n\r\n{}\r\n--b0\r\nContent-Type: application/vnd.3gpp.5gnas\r\n\r\nx\r\n--b0--";
    network.request(id, &format!("POST {CONTEXTS}"), &[], body);
    let hops = read(&file(&network.packets[5..])).hops;
    assert_eq!((&*hops[0].method, hops[0].path(), &*hops[0].request.body), ("?", "/(unknown)", body.as_bytes()));
    assert_eq!(hops[0].request.header("content-type"), Some("multipart/related; boundary=\"b0\""));
    assert!(!hops[0].request.truncated);
}

#[test]
fn a_snap_length_cuts_bodies_and_loses_no_hop() {
    let packets = traffic("10.0.0.1", "10.0.0.2:7777").packets;
    let hops = read(&pcap(101, &packets, |packet| packet.ip().into_iter().take(300).collect())).hops;
    assert_eq!(hops.iter().filter(|hop| hop.status.is_some() && hop.request.header("x-group").is_some()).count(), 20);
    assert_eq!(hops.iter().position(|hop| hop.request.truncated), Some(3));
    assert!(hops[3..].iter().all(|hop| hop.request.truncated && hop.request.body.len() == 251));
}

#[test]
fn each_kind_of_silence_has_its_own_words() {
    let (mut network, id) = connection();
    let line = &format!("GET {CONTEXTS}");
    network.request(id, line, &[], "");
    network.elapsed_us += 200_000_000;
    let (_, stream) = network.request(id, line, &[], "");
    network.send(id, SERVER, &frame(3, 0, stream, &[0, 0, 0, 7]));
    network.request(id, line, &[], "");
    network.segment(id, SERVER, 0x04, &[]);
    for is_answered in [true, false] {
        let id = network.http2("10.0.0.1", "10.0.0.2:1234");
        let stream = network.request(id, line, &[], "");
        if is_answered {
            network.respond(stream, 200, &[], "");
            network.packets.pop();
            network.segment(id, CLIENT, 0x10, &[]);
        }
    }
    let errors: Vec<_> = read(&network.file()).hops.into_iter().map(|hop| hop.error.unwrap()).collect();
    let expected = [
        "no response",
        "the server reset the stream (REFUSED_STREAM)",
        "the connection closed with no response",
        "the capture has a gap where the response may be",
        "no response before the capture ends",
    ];
    assert_eq!(errors, expected);
}
