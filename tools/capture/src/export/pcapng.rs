//! A capture rebuilt from the records: one cleartext HTTP/2 connection for each pair of nodes.

use std::{
    collections::{HashMap, hash_map::Entry},
    io::{self, Write},
    net::{Ipv4Addr, SocketAddrV4},
    time::Duration,
};

use pcap_file::{
    DataLink, PcapError,
    pcapng::{
        PcapNgBlock, PcapNgWriter,
        blocks::{
            enhanced_packet::{EnhancedPacketBlock, EnhancedPacketOption},
            interface_description::{InterfaceDescriptionBlock, InterfaceDescriptionOption},
            name_resolution::{Ipv4Record, NameResolutionBlock, Record},
        },
    },
};
use sbi_types::flow::Hop;

use super::{
    http2, number_nodes,
    tcp::{Connection, End},
    timeline,
};
use crate::record;

/// Wireshark looks for the HTTP/2 preface on HTTP's ports without being told to.
const SERVER_PORT: u16 = 80;
const CLIENT_PORT: u16 = 50_000;
/// An option's length has 16 bits, and a character up to four bytes.
const MAX_COMMENT: usize = 4_000;
const MAX_NAME: usize = 63;

fn address(node: usize) -> Ipv4Addr {
    Ipv4Addr::from_bits(Ipv4Addr::new(10, 0, 0, 1).to_bits().wrapping_add(node as u32))
}

fn host_name(node: &str) -> String {
    let plain = |c: char| if c.is_ascii_alphanumeric() || "._".contains(c) { c } else { '-' };
    if node.is_empty() { "unknown".to_owned() } else { node.chars().take(MAX_NAME).map(plain).collect() }
}

fn readable(comment: &str) -> String {
    lab_api::safe(comment).chars().take(MAX_COMMENT).collect()
}

struct Capture<W: Write>(PcapNgWriter<W>);

fn io_error(error: PcapError) -> io::Error {
    match error {
        PcapError::IoError(error) => error,
        other => io::Error::other(other),
    }
}

impl<W: Write> Capture<W> {
    fn block<'a>(&mut self, block: impl PcapNgBlock<'a>) -> io::Result<()> {
        self.0.write_pcapng_block(block).map(drop).map_err(io_error)
    }

    /// The comments go on the last packet, where Wireshark shows the reassembled message.
    fn packets(&mut self, at_us: u64, packets: Vec<Vec<u8>>, comments: &[String]) -> io::Result<()> {
        let comment = |text: &String| EnhancedPacketOption::Comment(text.clone().into());
        let count = packets.len();
        for (index, packet) in packets.into_iter().enumerate() {
            self.block(EnhancedPacketBlock {
                interface_id: 0,
                timestamp: Duration::from_micros(at_us),
                original_len: packet.len() as u32,
                data: packet.into(),
                options: comments.iter().filter(|_| index + 1 == count).map(comment).collect(),
            })?;
        }
        Ok(())
    }
}

/// An HTTP/2 connection.
struct Link {
    tcp: Connection,
    next_stream: u32,
}

impl Link {
    fn open(client: usize, server: usize) -> (Self, Vec<Vec<u8>>) {
        let (mut tcp, mut packets) = Connection::open(
            SocketAddrV4::new(address(client), CLIENT_PORT),
            SocketAddrV4::new(address(server), SERVER_PORT),
        );
        packets.extend(tcp.send(End::Client, &[http2::PREFACE, &http2::settings()].concat()));
        packets.extend(tcp.send(End::Server, &[http2::settings(), http2::settings_ack()].concat()));
        packets.extend(tcp.send(End::Client, &http2::settings_ack()));
        (Self { tcp, next_stream: 1 }, packets)
    }
}

pub(super) fn write(out: impl Write, hops: &[&Hop]) -> io::Result<()> {
    let mut capture = Capture(PcapNgWriter::new(out).map_err(io_error)?);
    capture.block(InterfaceDescriptionBlock {
        linktype: DataLink::RAW,
        snaplen: u16::MAX.into(),
        options: vec![
            InterfaceDescriptionOption::IfName("sbilab".into()),
            InterfaceDescriptionOption::IfDescription("Rebuilt from flow records, not captured".into()),
            // The writer counts in nanoseconds.
            InterfaceDescriptionOption::IfTsResol(9),
        ],
    })?;
    let nodes = number_nodes(hops);
    for (name, &node) in &nodes {
        let record =
            Ipv4Record { ip_addr: address(node).octets().to_vec().into(), names: vec![host_name(name).into()] };
        capture.block(NameResolutionBlock { records: vec![Record::Ipv4(record)], options: Vec::new() })?;
    }

    let (mut links, mut streams) = (HashMap::new(), vec![0; hops.len()]);
    for event in timeline(hops) {
        let (hop, stream) = (hops[event.hop], &mut streams[event.hop]);
        let (client, server) = (nodes[hop.from.as_str()], nodes[hop.to.as_str()]);
        let link = match links.entry((client, server)) {
            Entry::Occupied(link) => link.into_mut(),
            Entry::Vacant(place) => {
                let (link, handshake) = Link::open(client, server);
                capture.packets(event.at_us, handshake, &[])?;
                place.insert(link)
            }
        };
        let (end, frames, comments) = match hop.status {
            _ if !event.is_response => {
                *stream = link.next_stream;
                link.next_stream += 2;
                let route = format!("{} -> {}", hop.from, hop.to);
                let decisions = hop.decisions.iter().map(|decision| readable(&decision.to_string()));
                let comments = [readable(&route)].into_iter().chain(decisions).chain(record::comments(*stream, hop));
                (End::Client, http2::request(*stream, hop), comments.collect())
            }
            Some(status) => (
                End::Server,
                http2::response(*stream, status, &hop.response),
                vec![readable(&format!("{} -> {}", hop.to, hop.from))],
            ),
            None => (End::Client, http2::cancel(*stream), hop.error.iter().map(|error| readable(error)).collect()),
        };
        capture.packets(event.at_us, link.tcp.send(end, &frames), &comments)?;
    }
    Ok(())
}
