//! What other cores send to any server, and the trace that it leaves.

use tokio::{io::AsyncWriteExt, net::TcpStream};

use super::{
    rig::*,
    server::{THING, things},
};

/// Sends a GET that the HTTP/2 library would refuse to send. The connection must be kept until it is served.
async fn send_raw(address: std::net::SocketAddr, path: &str, more_fields: &[u8]) -> TcpStream {
    let block = [b"\x82\x86\x01\x01x\x04", &[path.len() as u8][..], path.as_bytes(), more_fields].concat();
    let head = [0, 0, block.len() as u8, 1, 5, 0, 0, 0, 1];
    let mut stream = TcpStream::connect(address).await.unwrap();
    stream
        .write_all(&[b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\x04\0\0\0\0\0", &head[..], &block].concat())
        .await
        .unwrap();
    stream
}

async fn finds(node: &Running, words: &str) {
    eventually(words, async || node.report().await.findings.iter().any(|finding| finding.what.contains(words))).await;
}

#[tokio::test]
async fn raw_json_in_a_query_is_encoded_unless_the_node_is_strict() {
    for (strict, status) in [(false, 200), (true, 400)] {
        let mut config = config("nf", NfType::UDM);
        config.strict = strict;
        let nf = Running::nf(config, things).await;
        let _stream = send_raw(nf.config().listen, &format!(r#"{THING}?fields={{"a":[1]}}"#), b"\x0f\x2b\x03AMF").await;
        finds(&nf, "not percent-encoded").await;
        eventually("it is served", async || !nf.hops().is_empty()).await;
        let hop = &nf.hops()[0];
        assert_eq!((hop.status, hop.uri.rsplit('?').next()), (Some(status), Some("fields=%7B%22a%22:%5B1%5D%7D")));
    }
}

#[tokio::test]
async fn what_http2_itself_rejects_leaves_a_finding() {
    let nf = Running::nf(config("nf", NfType::UDM), things).await;
    let address = nf.config().listen;
    let _stream = send_raw(address, THING, b"\x00\x0aconnection\x05close").await;
    finds(&nf, "HTTP/2 rejects as malformed").await;
    // No table has a field of this index.
    let _stream = send_raw(address, THING, b"\xfe").await;
    finds(&nf, "broke the rules of HTTP/2").await;
    let mut stream = TcpStream::connect(address).await.unwrap();
    stream.write_all(b"GET / HTTP/1.1\r\nHost: x\r\n\r\n").await.unwrap();
    finds(&nf, "HTTP/1.1").await;
}

#[tokio::test]
async fn a_patch_sent_as_plain_json_is_taken_unless_the_node_is_strict() {
    for (strict, expected) in [(false, "204"), (true, "415")] {
        let mut config = config("nf", NfType::UDM);
        config.strict = strict;
        let nf = Running::nf(config, things).await;
        let headers = [("content-type", "application/json"), ("content-length", "2"), ("user-agent", "AMF")];
        assert_eq!(outcome(&nf.call(Method::PATCH, THING, &headers, "[]").await), expected);
        finds(&nf, "Content-Type application/json").await;
    }
}
