use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use serde_json::json;

use super::rig::*;
use crate::{Part, Provenance, Reader, replay, summary::Summarizer};

const LOCAL: &str = "127.0.0.1";
const SUCI: &str = "suci-0-001-01-0-1-1-c0ffee";
const SUPI: &str = "imsi-001010000000001";

fn register(network: &mut Network, connection: usize, nf_type: &str, mnc: &str, port: u16) {
    let id = format!("00000000-0000-4000-8000-{port:012}");
    let service = json!({"serviceName": "x", "ipEndPoints": [{"ipv4Address": LOCAL, "port": port}]});
    let plmns = json!([{"mcc": "001", "mnc": mnc}]);
    let profile = json!({"nfInstanceId": id, "nfType": nf_type, "nfStatus": "REGISTERED", "plmnList": plmns, "nfServices": [service]});
    let stream = network.request(connection, &format!("PUT /nnrf-nfm/v1/nf-instances/{id}"), &[], &profile.to_string());
    network.respond(stream, 201, &[], r#"{"heartBeatTimer":10}"#);
}

/// Two networks on one host, with no Via. The AMF's request passes its SEPP, PRINS and the home SEPP
/// to the AUSF, which asks the UDM through an SCP. The first UDM is silent and the second refuses.
pub(super) fn roaming() -> Network {
    let mut network = Network::default();
    let at = |port: u16| format!("{LOCAL}:{port}");
    for (nf_type, mnc, port) in [
        ("AMF", "02", 11),
        ("SEPP", "02", 12),
        ("SEPP", "01", 22),
        ("AUSF", "01", 23),
        ("SCP", "01", 24),
        ("UDM", "01", 25),
        ("UDM", "01", 26),
    ] {
        let connection = network.http2(LOCAL, &at(port / 10 * 10));
        register(&mut network, connection, nf_type, mnc, port);
    }
    let [to_sepp, n32, to_ausf, to_scp, to_udm1, to_udm2] =
        [12, 22, 23, 24, 25, 26].map(|port| network.http2(LOCAL, &at(port)));
    let path = "/nausf-auth/v1/ue-authentications";
    let body = &json!({"supiOrSuci": SUCI}).to_string();
    let amf = ("user-agent", "AMF");
    let first =
        network.request(to_sepp, &format!("POST {path}"), &[amf, ("3gpp-sbi-target-apiroot", "http://ausf")], body);
    let aad = BASE64_URL_SAFE_NO_PAD.encode(json!({"requestLine": {"method": "POST", "path": path}}).to_string());
    let envelope = network.request(
        n32,
        "POST /n32f-forward/v1/n32f-process",
        &[],
        &json!({"reformattedData": {"aad": aad}}).to_string(),
    );
    let last = network.request(to_ausf, &format!("POST {path}"), &[amf], body);
    let line = &format!("POST /nudm-ueau/v1/{SUCI}/security-information/generate-auth-data");
    let ausf = ("user-agent", "AUSF");
    let nested = network.request(to_scp, line, &[ausf, ("3gpp-sbi-discovery-target-nf-type", "UDM")], "{}");
    let (_, silent) = network.request(to_udm1, line, &[ausf], "{}");
    network.elapsed_us += 900_000;
    network.send(to_udm1, CLIENT, &frame(3, 0, silent, &[0, 0, 0, 8]));
    let retry = network.request(to_udm2, line, &[ausf], "{}");
    let problem = r#"{"cause":"USER_NOT_FOUND","detail":"no such \u001b user"}"#;
    let oci = "Timestamp: \"Tue, 14 Nov 2023 22:13:20 GMT\"; Period-of-Validity: 60s; Overload-Reduction-Metric: 40%; NF-Instance: 00000000-0000-4000-8000-000000000026";
    network.respond(retry, 404, &[("3gpp-sbi-oci", oci)], problem);
    network.respond(nested, 404, &[], problem);
    network.respond(last, 403, &[], "");
    network.respond(envelope, 200, &[], "{}");
    network.respond(first, 403, &[], "");
    network
}

#[test]
fn on_one_host_nodes_are_named_and_a_request_is_followed_through_sepps_and_an_scp_with_no_via() {
    let read = read(&roaming().file());
    let ends: Vec<_> = read.hops.iter().map(|hop| format!("{}>{}", hop.from, hop.to)).collect();
    assert_eq!(ends[..2], ["00102-amf>00102-nrf", "00102-sepp>00102-nrf"]);
    let call = [
        "00102-amf>00102-sepp",
        "00102-sepp>00101-sepp",
        "00101-sepp>00101-ausf",
        "00101-ausf>00101-scp",
        "00101-scp>00101-udm1",
        "00101-scp>00101-udm2",
    ];
    assert_eq!(ends[7..], call);
    assert_eq!(read.parents()[7..], [None, Some(7), Some(8), Some(9), Some(10), Some(10)]);
    assert!(read.hops[7..].iter().all(|hop| hop.trace == read.hops[7].trace && hop.supi.as_deref() == Some(SUCI)));
    assert!(read.hops.iter().all(|hop| hop.decisions.is_empty()));
}

#[test]
fn the_summary_gives_each_failure_with_the_hop_where_it_began() {
    let Read { nodes, hops, coverage } = read(&roaming().file());
    let mut summarizer = Summarizer::new(&nodes, 500_000);
    hops.iter().for_each(|hop| summarizer.add(hop));
    let text = summarizer.finish(Some(coverage)).text(100, false).to_string();
    let path = format!("/nudm-ueau/v1/{SUCI}/security-information/generate-auth-data");
    for expected in [
        "13 hops in 8 calls".to_owned(),
        "Failed or unanswered calls (1)\n  1x 00102-amf -> 00102-sepp POST /nausf-auth/v1/ue-authentications: 403\n"
            .to_owned(),
        format!("began at 00101-scp -> 00101-udm2 POST {path}: 404 USER_NOT_FOUND (no such \\x1b user)"),
        "902 ms 00102-amf -> 00102-sepp POST /nausf-auth/v1/ue-authentications (900 ms at 00101-udm1;".to_owned(),
        format!("{SUCI} 6 hops, 5 failed"),
    ] {
        assert!(text.contains(&expected), "{expected}\n{text}");
    }
}

#[test]
fn replay_has_the_registry_the_counters_and_the_overload_that_the_wire_shows() {
    let Read { nodes, hops, .. } = read(&roaming().file());
    let statuses = replay::statuses(&nodes, &hops);
    assert!(statuses[0].nodes.iter().all(|node| node.requests == 0));
    let status = statuses.last().unwrap();
    assert_eq!(status.nodes.iter().map(|node| node.requests).sum::<u64>(), 13);
    let profiles = &status.node("00102-nrf").unwrap().registry.as_ref().unwrap().profiles;
    let profiles: Vec<_> = profiles.iter().map(|profile| (&*profile.name, profile.heartbeat_s)).collect();
    assert_eq!(profiles, [("00102-amf", Some(10)), ("00102-sepp", Some(10))]);
    let held = &status.node("00101-scp").unwrap().load.oci_held[0];
    assert_eq!((&*held.about, held.metric), ("00101-udm2", 40));
    assert_eq!(status.node("00102-sepp").unwrap().n32[0].sent, 1);
}

#[test]
fn a_ue_is_followed_from_its_suci_to_its_supi_to_its_contexts_and_callbacks() {
    let mut network = Network::default();
    let ausf = network.http2("10.0.0.1", "10.0.0.2:80");
    let smf = network.http2("10.0.0.1", "10.0.0.3:80");
    let amf = network.http2("10.0.0.3", "10.0.0.1:80");
    let mut call = |connection, line: &str, body: serde_json::Value, location: &str, answer: serde_json::Value| {
        let stream = network.request(connection, line, &[], &body.to_string());
        network.respond(
            stream,
            if location.is_empty() { 200 } else { 201 },
            &[("location", location)],
            &answer.to_string(),
        );
        network.elapsed_us += if line.contains("status") { 5_000_000 } else { 0 };
    };
    let none = || json!({});
    let authentications = "/nausf-auth/v1/ue-authentications";
    call(
        ausf,
        &format!("POST {authentications}"),
        json!({"supiOrSuci": SUCI}),
        &format!("{authentications}/7"),
        none(),
    );
    call(ausf, &format!("PUT {authentications}/7/5g-aka-confirmation"), none(), "", json!({"supi": SUPI}));
    // The second UE gets the reference that the first one had.
    for (supi, callback) in [(SUPI, 1), ("suci-0-001-01-0000-0-0-0000000002", 2)] {
        let create = json!({"supi": supi, "smContextStatusUri": format!("http://10.0.0.1:80/status/{callback}")});
        call(
            smf,
            "POST /nsmf-pdusession/v1/sm-contexts",
            create,
            "http://smf/nsmf-pdusession/v1/sm-contexts/1",
            none(),
        );
        call(smf, "POST /nsmf-pdusession/v1/sm-contexts/1/release", none(), "", none());
        call(amf, &format!("POST /status/{callback}"), none(), "", none());
    }
    call(smf, "POST /nsmf-pdusession/v1/sm-contexts/9/release", none(), "", none());
    call(ausf, "GET /nudm-sdm/v1/001010000000001/nssai", none(), "", none());
    let hops = read(&network.file()).hops;
    let ues: Vec<_> = hops.iter().map(|hop| hop.supi.as_deref().unwrap_or("-")).collect();
    let other = "imsi-001010000000002";
    assert_eq!(ues, [SUPI, SUPI, SUPI, SUPI, SUPI, other, other, other, "-", SUPI]);
    let traces: Vec<_> =
        hops.iter().map(|hop| hops.iter().position(|first| first.trace == hop.trace).unwrap()).collect();
    assert_eq!(traces, [0, 0, 0, 0, 0, 5, 5, 5, 8, 9]);
}

#[test]
fn one_notification_to_two_nodes_is_no_relay() {
    for (nrf, first, second) in [(LOCAL, "127.0.0.1:1", "127.0.0.1:2"), ("10.0.0.9", "10.0.0.1:80", "10.0.0.2:80")] {
        let mut network = Network::default();
        let connections = [first, second].map(|server| network.http2(nrf, server));
        let streams = connections
            .map(|id| network.request(id, "POST /nnrf-nfm/v1/nf-status-notify", &[("user-agent", "NRF")], "{}"));
        streams.into_iter().rev().for_each(|stream| network.respond(stream, 204, &[], ""));
        let read = read(&network.file());
        assert_eq!(read.parents(), [None, None]);
        assert!(read.hops.iter().all(|hop| hop.from == "nrf"));
    }
}

#[test]
fn requests_at_once_through_one_proxy_keep_their_own_relays() {
    let mut network = Network::default();
    let inbound = network.http2("10.0.0.1", "10.0.0.2:80");
    let outbound = network.http2("10.0.0.2", "10.0.0.3:80");
    let line = "POST /nsmf-pdusession/v1/sm-contexts";
    let headers = [("user-agent", "AMF"), ("3gpp-sbi-discovery-target-nf-type", "SMF")];
    let firsts = ["[1]", "[2]", "[3]"].map(|body| network.request(inbound, line, &headers, body));
    let relays = ["[3]", "[1]", "[2]"].map(|body| network.request(outbound, line, &headers[..1], body));
    relays.into_iter().chain(firsts).for_each(|stream| network.respond(stream, 201, &[], ""));
    let read = read(&network.file());
    assert_eq!(read.parents()[3..], [Some(2), Some(0), Some(1)]);
    assert_eq!([&read.hops[0].from, &read.hops[3].from, &read.hops[3].to], ["amf", "scp", "smf"]);
}

#[test]
fn a_sender_that_only_its_api_suggests_is_marked_and_names_can_be_given() {
    let mut network = Network::default();
    for (port, line) in [(1, "POST /nausf-auth/v1/ue-authentications"), (2, "GET /nchf-x/v1/a")] {
        let id = network.http2(LOCAL, &format!("{LOCAL}:{port}"));
        let stream = network.request(id, line, &[("user-agent", "OpenAPI-Generator/1.0.0/go")], "");
        network.respond(stream, 200, &[], "");
    }
    let plain = read(&network.file());
    assert_eq!(
        plain.lines(),
        ["amf>ausf POST /nausf-auth/v1/ue-authentications 200", "127.0.0.1>chf GET /nchf-x/v1/a 200"]
    );
    assert_eq!(
        plain.hops.iter().map(|hop| Provenance::of(hop).inferred).collect::<Vec<_>>(),
        [vec![Part::Sender], vec![]]
    );
    let names = ["127.0.0.1:2=billing", "127.0.0.1=tester", "10.9.9.9=nobody"].map(|name| name.parse().unwrap());
    let named = try_read(Reader::new().names(names), &network.file()).unwrap();
    assert_eq!(named.lines()[1], "tester>billing GET /nchf-x/v1/a 200");
    assert_eq!(named.coverage.unused_names, ["10.9.9.9=nobody"]);
}
