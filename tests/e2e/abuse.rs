//! A peer that asks too much of a lab whose memory is capped. See docs/endurance.md.

use std::{cell::Cell, collections::VecDeque, io::Write, net::SocketAddr, time::Duration};

use bytes::Bytes;
use flate2::{Compression, write::GzEncoder};
use futures_util::{StreamExt, future::join, stream};
use h2::{Reason, client::SendRequest};
use http::{Method, request::Builder};
use sbi_common::{Problem, Response};
use sbilab::api::UeProcedure;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
    time::timeout,
};

use crate::{
    support::{HOME_UE, Shell, request},
    watched::{MIB, Watched},
};

const CAP: u64 = 256 * MIB;
/// Twice the cap, so that a node which kept a whole body would die of it.
const BODY_MIB: usize = 512;
/// Fewer than the default, to stay within the usual limit of 1,024 descriptors.
const CONNECTIONS: usize = 200;
/// The requests of a flood, each with this many bytes to remember.
const FLOOD: usize = 2_000;
const PADDING: usize = 12_000;
/// Requests that fill an SCP's discovery cache, and that fill any other table.
const FILL_CACHE: usize = 2_100;
const FILL_TABLE: usize = 200;
/// For any one answer.
const TIMEOUT: Duration = Duration::from_secs(120);

const PROFILE: &str = "/nnrf-nfm/v1/nf-instances/4947a69a-f61b-4bc1-b9da-47c9c5d14b64";
const AM_DATA: &str = "/nudm-sdm/v2/imsi-001010000000002/am-data";
/// The client's preface, and empty settings.
const PREFACE: &[u8] = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\x04\0\0\0\0\0";

/// No timer is short enough to play a part, however slow the machine.
fn lab_file() -> String {
    format!(
        "plmns: {{visited: off, home: {{nodes: [nrf, scp, amf1, smf1, udm1]}}}}\n\
         limits: {{connections: {CONNECTIONS}, slow-peer-ms: 900000, idle-ms: 900000, response-ms: 60000}}\n\
         heartbeat: off\ntraffic: off\njournal-mb: 1\n"
    )
}

/// A cleartext HTTP/2 connection that keeps to no limit of its own.
struct Peer {
    address: SocketAddr,
    sender: SendRequest<Bytes>,
}

impl Peer {
    async fn of(address: SocketAddr) -> Self {
        let socket = TcpStream::connect(address).await.unwrap();
        socket.set_nodelay(true).unwrap();
        let (sender, connection) = h2::client::handshake(socket).await.unwrap();
        tokio::spawn(connection);
        Self { address, sender }
    }

    fn head(&self, method: Method, path: &str) -> Builder {
        let uri = format!("http://{}{path}", self.address);
        http::Request::builder().method(method).uri(uri).header("user-agent", "AMF-abuse")
    }

    /// A request for the SCP to discover a UDM.
    fn delegated(&self) -> Builder {
        let factors = [("target-nf-type", "UDM"), ("requester-nf-type", "AMF"), ("service-names", "nudm-sdm")];
        let add = |head: Builder, (name, value)| head.header(format!("3gpp-sbi-discovery-{name}"), value);
        factors.into_iter().fold(self.head(Method::GET, AM_DATA), add)
    }

    /// Such a request that also reports overload in each of `scopes`.
    fn overloaded(&self, scopes: impl IntoIterator<Item = String>) -> Builder {
        let when = r#"Timestamp: "Tue, 04 Feb 2020 08:49:37 GMT"; Period-of-Validity: 3600s"#;
        let oci = |scope| format!("{when}; Overload-Reduction-Metric: 50%; {scope}");
        scopes.into_iter().fold(self.delegated(), |head, scope| head.header("3gpp-sbi-oci", oci(scope)))
    }

    async fn send(&self, head: Builder, chunks: &[Bytes]) -> Response {
        let mut sender = self.sender.clone().ready().await.unwrap();
        let (response, mut body) = sender.send_request(head.body(()).unwrap(), chunks.is_empty()).unwrap();
        for (index, chunk) in chunks.iter().enumerate() {
            body.send_data(chunk.clone(), index + 1 == chunks.len()).unwrap();
        }
        let (head, mut stream) = timeout(TIMEOUT, response).await.expect("an answer").unwrap().into_parts();
        let mut content = Vec::<u8>::new();
        // A refusal is followed by a reset, to stop the rest of the request.
        while let Some(Ok(chunk)) = stream.data().await {
            stream.flow_control().release_capacity(chunk.len()).ok();
            content.extend_from_slice(&chunk);
        }
        Response::from_parts(head, content.into())
    }

    /// The status and detail of the answer to a JSON body.
    async fn put(&self, encoding: &str, chunks: &[Bytes]) -> String {
        let head = self.head(Method::PUT, PROFILE).header("content-type", "application/json");
        let response = self.send(head.header("content-encoding", encoding), chunks).await;
        format!("{} {}", response.status().as_u16(), Problem::from_response(&response).detail())
    }
}

/// Opens streams and resets each at once, until the node hangs up. Gives the reason in its GOAWAY. The
/// frames are written by hand, since an HTTP/2 library would pace them.
async fn reset_streams(address: SocketAddr) -> Option<Reason> {
    const HEADERS: u8 = 1;
    const RST_STREAM: u8 = 3;
    const GOAWAY: u8 = 7;
    const END_STREAM_AND_HEADERS: u8 = 5;
    /// `GET http://a/` in HPACK.
    const GET: &[u8] = b"\x82\x86\x84\x01\x01a";
    let frame = |kind, flags, id: u32, payload: &[u8]| {
        [&[0, 0, payload.len() as u8, kind, flags][..], &id.to_be_bytes(), payload].concat()
    };
    let mut frames = PREFACE.to_vec();
    for id in (1..400_000).step_by(2) {
        frames.extend(frame(HEADERS, END_STREAM_AND_HEADERS, id, GET));
        frames.extend(frame(RST_STREAM, 0, id, &u32::from(Reason::CANCEL).to_be_bytes()));
    }
    let (mut reader, mut writer) = TcpStream::connect(address).await.unwrap().into_split();
    let write = async {
        // This fails when the node hangs up.
        writer.write_all(&frames).await.ok();
        writer.shutdown().await.ok();
    };
    let read = async {
        loop {
            let mut header = [0; 9];
            reader.read_exact(&mut header).await.ok()?;
            let mut payload = vec![0; u32::from_be_bytes([0, header[0], header[1], header[2]]) as usize];
            reader.read_exact(&mut payload).await.ok()?;
            if header[3] == GOAWAY {
                return Some(u32::from_be_bytes(payload[4..8].try_into().unwrap()).into());
            }
        }
    };
    timeout(TIMEOUT, join(write, read)).await.expect("an end to the connection").1
}

/// Opens three times the connections allowed, half of them silent and half idle after the preface. Each
/// one past the limit must cost the oldest its place.
async fn hoard_connections(address: SocketAddr) {
    let mut held = VecDeque::new();
    for count in 0..3 * CONNECTIONS {
        let mut socket = TcpStream::connect(address).await.unwrap();
        if count % 2 == 0 {
            socket.write_all(PREFACE).await.unwrap();
        }
        held.push_back(socket);
        if held.len() > CONNECTIONS {
            // A reset ends it as well as a close does.
            let mut oldest = held.pop_front().unwrap();
            timeout(TIMEOUT, oldest.read_to_end(&mut Vec::new())).await.expect("an eviction").ok();
        }
    }
}

/// Sends `fill` distinct requests, then a flood of further ones, which must not be kept as well.
async fn flood(lab: &Watched, address: SocketAddr, fill: usize, head: impl Fn(&Peer, usize, &str) -> Builder) {
    let peer = Peer::of(address).await;
    let padding = "x".repeat(PADDING);
    let ask = async |number: usize| {
        let response = peer.send(head(&peer, number, &format!("n{number}{padding}")), &[]).await;
        assert_eq!(response.status(), 200, "{}", Problem::from_response(&response));
    };
    stream::iter(0..fill).for_each_concurrent(2, &ask).await;
    let full = lab.memory();
    stream::iter(fill..fill + FLOOD).for_each_concurrent(2, &ask).await;
    let grown = lab.memory().saturating_sub(full);
    let sent = (FLOOD * PADDING) as u64;
    assert!(grown < sent * 2 / 3, "{} MiB more were sent, and memory grew by {} MiB", sent / MIB, grown / MIB);
}

/// Runs `abuse` while a UE goes through its procedures, none of which may fail.
async fn withstand<T>(lab: &Watched, what: &str, abuse: impl Future<Output = T>) -> T {
    let is_over = Cell::new(false);
    let abuse = async {
        let outcome = abuse.await;
        is_over.set(true);
        outcome
    };
    let normal = async {
        let mut procedures = 0;
        while procedures == 0 || !is_over.get() {
            for &procedure in UeProcedure::ALL {
                let outcome = lab.client.ue(&request(procedure, HOME_UE)).await.unwrap();
                assert!(outcome.ok, "{what}: {procedure} failed: {}", outcome.summary);
                procedures += 1;
            }
        }
        procedures
    };
    let (procedures, outcome) = tokio::join!(normal, abuse);
    println!("{what}: {procedures} procedures beside it, then {} MiB", lab.memory() / MIB);
    outcome
}

#[tokio::test]
#[ignore = "needs minutes of CPU in a debug build"]
async fn abuse_is_refused_or_evicted_under_a_memory_cap_while_a_ue_is_served() {
    let shell = Shell::new();
    shell.write("sbilab.yaml", lab_file());
    let lab = Watched::up(&shell, "--plain", Some(CAP));
    let limits = std::fs::read_to_string(format!("/proc/{}/limits", lab.manifest.pid)).unwrap();
    assert!(limits.lines().any(|line| line.starts_with("Max data size") && line.contains(&CAP.to_string())));
    let address = |node| lab.manifest.node(node).unwrap().address.as_ref().unwrap().parse::<SocketAddr>().unwrap();
    let nrf = address("home-nrf");
    let scp = address("home-scp");

    let [spaces, brackets] = [b' ', b'['].map(|byte| Bytes::from(vec![byte; MIB as usize]));
    // The members of a gzip stream are joined as they are unzipped (RFC 1952 2.2).
    let mut member = GzEncoder::new(Vec::new(), Compression::best());
    member.write_all(&spaces).unwrap();
    let bomb = [Bytes::from(member.finish().unwrap().repeat(BODY_MIB))];
    let oversized = vec![spaces; BODY_MIB];
    let deep = [brackets];
    for (what, node, encoding, body, refusal) in [
        ("an oversized body to the SCP", scp, "identity", &oversized[..], "413 the body exceeds the limit"),
        ("an oversized body to the NRF", nrf, "identity", &oversized[..], "413 the body exceeds the limit"),
        ("a gzip bomb", nrf, "gzip", &bomb[..], "413 the body unzips to more than the limit"),
        ("deep JSON", nrf, "identity", &deep[..], "400 the JSON nests deeper than the limit"),
    ] {
        let answer = withstand(&lab, what, Peer::of(node).await.put(encoding, body)).await;
        assert!(answer.starts_with(refusal), "{what}: {answer}");
    }

    assert_eq!(withstand(&lab, "stream resets", reset_streams(scp)).await, Some(Reason::ENHANCE_YOUR_CALM));
    withstand(&lab, "idle connections", hoard_connections(scp)).await;

    let query = "/nnrf-disc/v1/nf-instances?target-nf-type=UDM&requester-nf-type=AMF&preferred-locality=";
    let direct = |peer: &Peer, _, word: &str| peer.head(Method::GET, &format!("{query}{word}"));
    withstand(&lab, "queries to the NRF", flood(&lab, nrf, FILL_TABLE, direct)).await;
    let delegated = |peer: &Peer, _, word: &str| peer.delegated().header("3gpp-sbi-discovery-preferred-locality", word);
    withstand(&lab, "queries to the SCP", flood(&lab, scp, FILL_CACHE, delegated)).await;

    let callbacks = |peer: &Peer, number: usize, padding: &str| {
        let scope = |part| format!(r#"Callback-Uri: "http://a.invalid/{number}/{part}/{}""#, &padding[..PADDING / 15]);
        peer.overloaded((0..15).map(scope))
    };
    withstand(&lab, "OCI for ever more URIs", flood(&lab, scp, FILL_TABLE, callbacks)).await;
    let services = |peer: &Peer, number: usize, word: &str| {
        peer.overloaded([format!("NFC-Instance: 00000000-0000-4000-8000-{:012}; Service-Name: {word}", number / 32)])
    };
    withstand(&lab, "huge OCI scopes for each NF", flood(&lab, scp, FILL_TABLE, services)).await;
    // A newcomer still finds room.
    let peer = Peer::of(scp).await;
    peer.send(peer.overloaded([r#"Callback-Uri: "http://last.invalid/""#.to_owned()]), &[]).await;
    let status = lab.client.status().await.unwrap();
    assert!(status.node("home-scp").unwrap().load.oci_held.iter().any(|oci| oci.about == "last.invalid"));

    assert_eq!(lab.end("TERM"), Some(0));
}
