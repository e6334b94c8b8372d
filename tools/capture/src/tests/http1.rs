use super::rig::*;

const REQUESTS: &str = "POST /nausf-auth/v1/a HTTP/1.1\r\nHost: ausf\r\nContent-Length: 2\r\n\r\n{}\
    GET http://udm/nudm-sdm/v1/b?plmn-id={\"mcc\": \"208\"} HTTP/1.1\r\n\r\n\
    DELETE /nausf-auth/v1/c HTTP/1.1\r\n\r\n\
    PUT /nausf-auth/v1/d HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n1;x=y\r\n[\r\n2\r\n1]\r\n0\r\nA: b\r\n\r\n";
const RESPONSES: &str = "HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 201 Created\r\ncontent-length: 4\r\n\r\nnull\
    HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2\r\n{}\r\n0\r\n\r\n\
    HTTP/1.1 204 No Content\r\n\r\n\
    HTTP/1.0 500\r\n\r\nuntil the end";

#[test]
fn pipelined_chunked_and_close_delimited_messages_are_read_however_they_are_split() {
    for size in [1, 7, 1400] {
        let mut network = Network::default();
        let id = network.connect("10.0.0.1", "10.0.0.2:8080");
        for (side, text) in [REQUESTS, RESPONSES].into_iter().enumerate() {
            text.as_bytes().chunks(size).for_each(|piece| network.send(id, side, piece));
        }
        network.segment(id, SERVER, FIN, &[]);
        let hops = read(&network.file()).hops;
        let seen: Vec<_> =
            hops.iter().map(|hop| (&*hop.uri, &*hop.request.body, hop.status, &*hop.response.body)).collect();
        let expected: [(&str, &[u8], _, &[u8]); 4] = [
            ("http://ausf/nausf-auth/v1/a", b"{}", Some(201), b"null"),
            ("http://udm/nudm-sdm/v1/b?plmn-id={\"mcc\": \"208\"}", b"", Some(200), b"{}"),
            ("http://10.0.0.2:8080/nausf-auth/v1/c", b"", Some(204), b""),
            ("http://10.0.0.2:8080/nausf-auth/v1/d", b"[1]", Some(500), b"until the end"),
        ];
        assert_eq!(seen, expected, "{size}");
        assert!(hops.iter().all(|hop| !hop.request.truncated && !hop.response.truncated));
    }
}

#[test]
fn a_response_that_was_missed_does_not_shift_the_later_ones() {
    let mut network = Network::default();
    let id = network.connect("10.0.0.1", "10.0.0.2:8080");
    for status in [200, 404, 500] {
        network.send(id, CLIENT, format!("GET /nudm-sdm/v2/{status} HTTP/1.1\r\n\r\n").as_bytes());
        network.send(id, SERVER, format!("HTTP/1.1 {status} X\r\nContent-Length: 0\r\n\r\n").as_bytes());
    }
    network.packets.remove(5);
    let statuses: Vec<_> = read(&network.file()).hops.iter().map(|hop| hop.status).collect();
    assert_eq!(statuses, [Some(200), None, Some(500)]);
}

#[test]
fn an_upgraded_request_is_answered_in_http_2_and_other_http_is_left_out() {
    let mut network = Network::default();
    let id = network.connect("10.0.0.1", "10.0.0.2:8080");
    network.send(id, CLIENT, b"GET /nudm-sdm/v2/a HTTP/1.1\r\nUpgrade: h2c\r\n\r\n");
    let switch = b"HTTP/1.1 101 Switching Protocols\r\nUpgrade: h2c\r\n\r\n";
    network.send(id, SERVER, &[switch, &frame(4, 0, 0, &[])[..], &frame(1, 5, 1, &[0x8d])].concat());
    let metrics = network.connect("10.0.0.9", "10.0.0.2:9090");
    network.send(metrics, CLIENT, b"GET /metrics HTTP/1.1\r\n\r\n");
    let read = read(&network.file());
    assert_eq!(read.lines(), ["10.0.0.1>udm GET /nudm-sdm/v2/a 404"]);
    assert_eq!(read.coverage.other_http, 1);
}
