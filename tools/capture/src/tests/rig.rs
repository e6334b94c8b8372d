//! Makes captures: TCP connections on a made-up network, with an HPACK encoder that indexes every field.

use std::{
    io::Cursor,
    net::{IpAddr, SocketAddr},
};

use sbi_types::flow::Hop;

use crate::{Coverage, Node, Reader};

pub(super) const CLIENT: usize = 0;
pub(super) const SERVER: usize = 1;
pub(super) const FIN: u8 = 0x01;
const SYN: u8 = 0x02;
const ACK: u8 = 0x10;
const RAW_IP: u32 = 101;

#[derive(Debug, Clone)]
pub(super) struct Packet {
    pub(super) us: u64,
    pub(super) from: SocketAddr,
    pub(super) to: SocketAddr,
    pub(super) sequence: u32,
    pub(super) acknowledged: u32,
    pub(super) flags: u8,
    pub(super) payload: Vec<u8>,
}

impl Packet {
    pub(super) fn ip(&self) -> Vec<u8> {
        let ports = [self.from.port().to_be_bytes(), self.to.port().to_be_bytes()].concat();
        let numbers = [self.sequence.to_be_bytes(), self.acknowledged.to_be_bytes()].concat();
        let tcp = [&ports, &numbers, &[0x50, self.flags, 0xff, 0xff, 0, 0, 0, 0][..], &self.payload].concat();
        ip(self.from.ip(), self.to.ip(), 6, &tcp)
    }
}

pub(super) fn ip(from: IpAddr, to: IpAddr, protocol: u8, payload: &[u8]) -> Vec<u8> {
    let length = payload.len() as u16;
    match (from, to) {
        (IpAddr::V4(from), IpAddr::V4(to)) => {
            let fields = [0, 0, 0x40, 0, 64, protocol, 0, 0];
            [&[0x45, 0][..], &(20 + length).to_be_bytes(), &fields, &from.octets(), &to.octets(), payload].concat()
        }
        (IpAddr::V6(from), IpAddr::V6(to)) => {
            [&[0x60, 0, 0, 0][..], &length.to_be_bytes(), &[protocol, 64], &from.octets(), &to.octets(), payload]
                .concat()
        }
        _ => panic!("two kinds of address"),
    }
}

struct Connection {
    ends: [SocketAddr; 2],
    sequence: [u32; 2],
    tables: [Vec<(String, String)>; 2],
    next_stream: u32,
}

/// A connection and a stream of it.
pub(super) type Stream = (usize, u32);

#[derive(Default)]
pub(super) struct Network {
    pub(super) packets: Vec<Packet>,
    pub(super) elapsed_us: u64,
    connections: Vec<Connection>,
}

pub(super) fn frame(kind: u8, flags: u8, stream: u32, payload: &[u8]) -> Vec<u8> {
    [&(payload.len() as u32).to_be_bytes()[1..], &[kind, flags], &stream.to_be_bytes(), payload].concat()
}

fn integer(out: &mut Vec<u8>, first_bits: u8, prefix_bits: u32, value: usize) {
    let full = (1 << prefix_bits) - 1;
    out.push(first_bits | value.min(full) as u8);
    if let Some(mut rest) = value.checked_sub(full) {
        while rest >= 0x80 {
            out.push(rest as u8 | 0x80);
            rest >>= 7;
        }
        out.push(rest as u8);
    }
}

/// As nghttp2 does, it never indexes a path, a length or a Location.
fn encode(table: &mut Vec<(String, String)>, fields: &[(&str, &str)]) -> Vec<u8> {
    let statics = [
        (2, ":method", "GET"),
        (3, ":method", "POST"),
        (6, ":scheme", "http"),
        (8, ":status", "200"),
        (9, ":status", "204"),
    ];
    let mut out = Vec::new();
    for &(name, value) in fields {
        let fixed = statics.iter().find(|entry| (entry.1, entry.2) == (name, value)).map(|entry| entry.0);
        let dynamic = table.iter().take(40).position(|entry| (&*entry.0, &*entry.1) == (name, value));
        if let Some(index) = fixed.or(dynamic.map(|place| 62 + place)) {
            integer(&mut out, 0x80, 7, index);
            continue;
        }
        let is_indexed = ![":path", "content-length", "location"].contains(&name);
        out.push(if is_indexed { 0x40 } else { 0 });
        for text in [name, value] {
            integer(&mut out, 0, 7, text.len());
            out.extend(text.bytes());
        }
        if is_indexed {
            table.insert(0, (name.into(), value.into()));
        }
    }
    out
}

impl Network {
    /// A TCP connection. Its sequence numbers wrap round soon.
    pub(super) fn connect(&mut self, client: &str, server: &str) -> usize {
        let id = self.connections.len();
        let ends = [SocketAddr::new(client.parse().unwrap(), 40_000 + id as u16), server.parse().unwrap()];
        self.connections.push(Connection {
            ends,
            sequence: [u32::MAX - 200, 7],
            tables: Default::default(),
            next_stream: 1,
        });
        self.segment(id, CLIENT, SYN, &[]);
        self.segment(id, SERVER, SYN | ACK, &[]);
        id
    }

    pub(super) fn segment(&mut self, id: usize, side: usize, flags: u8, payload: &[u8]) {
        let Connection { ends, sequence, .. } = &mut self.connections[id];
        self.elapsed_us += 100;
        self.packets.push(Packet {
            us: 1_700_000_000_000_000 + self.elapsed_us,
            from: ends[side],
            to: ends[1 - side],
            sequence: sequence[side],
            acknowledged: sequence[1 - side],
            flags,
            payload: payload.to_vec(),
        });
        sequence[side] = sequence[side].wrapping_add(payload.len() as u32 + u32::from(flags & (SYN | FIN) != 0));
    }

    pub(super) fn send(&mut self, id: usize, side: usize, payload: &[u8]) {
        payload.chunks(1400).for_each(|piece| self.segment(id, side, ACK, piece));
    }

    pub(super) fn http2(&mut self, client: &str, server: &str) -> usize {
        let id = self.connect(client, server);
        self.send(id, CLIENT, &[b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n", &frame(4, 0, 0, &[])[..]].concat());
        self.send(id, SERVER, &frame(4, 0, 0, &[]));
        id
    }

    /// HEADERS in one segment, and any DATA in the next.
    fn message(&mut self, (id, stream): Stream, side: usize, fields: &[(&str, &str)], body: &str) {
        let length = body.len().to_string();
        let content = [("content-length", length.as_str())].into_iter().filter(|_| !body.is_empty());
        let block =
            encode(&mut self.connections[id].tables[side], &fields.iter().copied().chain(content).collect::<Vec<_>>());
        self.send(id, side, &frame(1, 4 | u8::from(body.is_empty()), stream, &block));
        if !body.is_empty() {
            self.send(id, side, &frame(0, 1, stream, body.as_bytes()));
        }
    }

    /// `line` is a method and a path.
    pub(super) fn request(&mut self, id: usize, line: &str, headers: &[(&str, &str)], body: &str) -> Stream {
        let connection = &mut self.connections[id];
        let stream = (id, connection.next_stream);
        connection.next_stream += 2;
        let (method, path) = line.split_once(' ').unwrap();
        let authority = connection.ends[SERVER].to_string();
        let pseudo = [(":method", method), (":scheme", "http"), (":authority", &authority), (":path", path)];
        self.message(stream, CLIENT, &[&pseudo, headers].concat(), body);
        stream
    }

    pub(super) fn respond(&mut self, stream: Stream, status: u16, headers: &[(&str, &str)], body: &str) {
        self.message(stream, SERVER, &[&[(":status", &*status.to_string())], headers].concat(), body);
    }

    pub(super) fn file(&self) -> Vec<u8> {
        file(&self.packets)
    }
}

pub(super) fn file(packets: &[Packet]) -> Vec<u8> {
    pcap(RAW_IP, packets, Packet::ip)
}

pub(super) fn pcap(link_type: u32, packets: &[Packet], framed: impl Fn(&Packet) -> Vec<u8>) -> Vec<u8> {
    let mut file = [0xa1b2_c3d4, 0x0004_0002, 0, 0, 0xffff, link_type].map(u32::to_le_bytes).concat();
    for packet in packets {
        let data = framed(packet);
        let header =
            [(packet.us / 1_000_000) as u32, (packet.us % 1_000_000) as u32, data.len() as u32, data.len() as u32];
        file.extend(header.map(u32::to_le_bytes).concat());
        file.extend(data);
    }
    file
}

/// A block of a big-endian pcapng file.
pub(super) fn block(kind: u32, body: &[u8]) -> Vec<u8> {
    let padding = vec![0; body.len().next_multiple_of(4) - body.len()];
    let length = (12 + body.len() + padding.len()) as u32;
    [&kind.to_be_bytes(), &length.to_be_bytes(), body, &padding, &length.to_be_bytes()].concat()
}

/// Big-endian, with times in nanoseconds on the second of two interfaces.
pub(super) fn pcapng(packets: &[Packet]) -> Vec<u8> {
    let mut file = block(0x0a0d_0d0a, &[0x1a2b_3c4d, 0x0001_0000, u32::MAX, u32::MAX].map(u32::to_be_bytes).concat());
    file.extend(block(1, &[0, 1, 0, 0, 0, 0, 0, 0]));
    file.extend(block(1, &[0, RAW_IP as u8, 0, 0, 0, 0, 0, 0, 0, 9, 0, 1, 9, 0, 0, 0]));
    for packet in packets {
        let data = packet.ip();
        let length = (data.len() as u32).to_be_bytes();
        file.extend(block(
            6,
            &[&1_u32.to_be_bytes()[..], &(packet.us * 1000).to_be_bytes(), &length, &length, &data].concat(),
        ));
    }
    file
}

pub(super) struct Read {
    pub(super) nodes: Vec<Node>,
    pub(super) hops: Vec<Hop>,
    pub(super) coverage: Coverage,
}

impl Read {
    pub(super) fn lines(&self) -> Vec<String> {
        let status = |hop: &Hop| hop.status.map_or("-".to_owned(), |status| status.to_string());
        self.hops
            .iter()
            .map(|hop| format!("{}>{} {} {} {}", hop.from, hop.to, hop.method, hop.path(), status(hop)))
            .collect()
    }

    /// The place of each hop's parent.
    pub(super) fn parents(&self) -> Vec<Option<usize>> {
        self.hops.iter().map(|hop| self.hops.iter().position(|other| hop.parent.as_ref() == Some(&other.id))).collect()
    }
}

pub(super) fn try_read(reader: Reader<'_>, file: &[u8]) -> Result<Read, crate::Error> {
    let capture = reader.open(Cursor::new(file))?;
    let nodes = capture.nodes().to_vec();
    let mut hops = Vec::new();
    let coverage = capture.hops(|hop| hops.push(hop))?;
    Ok(Read { nodes, hops, coverage })
}

pub(super) fn read(file: &[u8]) -> Read {
    try_read(Reader::new(), file).unwrap()
}

/// What of each hop was on the wire.
pub(super) fn messages(hops: &[Hop]) -> Vec<String> {
    hops.iter().map(|hop| format!("{:?}", (&hop.method, &hop.uri, hop.status, &hop.request, &hop.response))).collect()
}

/// Twenty calls on one connection, two at a time. Each header's value tells which call it is of.
pub(super) fn traffic(client: &str, server: &str) -> Network {
    let mut network = Network::default();
    let id = network.http2(client, server);
    for pair in 0..10 {
        let streams = [2 * pair, 2 * pair + 1].map(|call| {
            let headers =
                [("user-agent", "AMF"), ("x-call", &*call.to_string()), ("x-group", &*(call % 3).to_string())];
            let body = format!(r#"{{"call":{call},"filler":"{}"}}"#, "x".repeat(call * 100));
            (call, network.request(id, &format!("POST /nsmf-pdusession/v1/sm-contexts/{call}/modify"), &headers, &body))
        });
        for (call, stream) in streams.into_iter().rev() {
            let headers = [("x-call", &*call.to_string()), ("x-group", &*(call % 3).to_string())];
            network.respond(stream, [200, 403, 409][call % 3], &headers, &format!(r#"{{"call":{call}}}"#));
        }
    }
    network
}
