//! A TCP connection over IPv4 that loses nothing, as packets.

use std::net::SocketAddrV4;

/// The most content in one segment.
const MSS: u16 = 32_768;
const SYN: u8 = 0x02;
const PSH: u8 = 0x08;
const ACK: u8 = 0x10;
const TCP: u8 = 6;

/// The end of a connection that sends.
#[derive(Clone, Copy)]
pub(super) enum End {
    Client,
    Server,
}

pub(super) struct Connection {
    addresses: [SocketAddrV4; 2],
    /// The next sequence number of each end.
    sequence: [u32; 2],
}

impl Connection {
    /// A connection, and the packets of its handshake.
    pub(super) fn open(client: SocketAddrV4, server: SocketAddrV4) -> (Self, Vec<Vec<u8>>) {
        let mut connection = Self { addresses: [client, server], sequence: [0; 2] };
        let handshake = [(End::Client, SYN), (End::Server, SYN | ACK), (End::Client, ACK)];
        let packets = handshake.iter().map(|&(end, flags)| connection.packet(end, flags, &[])).collect();
        (connection, packets)
    }

    pub(super) fn send(&mut self, end: End, content: &[u8]) -> Vec<Vec<u8>> {
        content.chunks(MSS.into()).map(|segment| self.packet(end, PSH | ACK, segment)).collect()
    }

    fn packet(&mut self, end: End, flags: u8, content: &[u8]) -> Vec<u8> {
        let (sender, receiver) = (end as usize, 1 - end as usize);
        let (from, to) = (self.addresses[sender], self.addresses[receiver]);
        let is_syn = flags & SYN != 0;
        // The segment size, and the largest window scale, so that no window ever looks full.
        let options = [&[2, 4][..], &MSS.to_be_bytes(), &[1, 3, 3, 14]].concat();
        let options = if is_syn { &options[..] } else { &[] };
        let header_words = 5 + options.len() as u8 / 4;
        let mut segment = [
            &from.port().to_be_bytes()[..],
            &to.port().to_be_bytes(),
            &self.sequence[sender].to_be_bytes(),
            &self.sequence[receiver].to_be_bytes(),
            &[header_words << 4, flags],
            &u16::MAX.to_be_bytes(),
            &[0; 4],
            options,
            content,
        ]
        .concat();
        self.sequence[sender] = self.sequence[sender].wrapping_add(content.len() as u32 + u32::from(is_syn));

        let length = segment.len() as u16;
        let addresses = [from.ip().octets(), to.ip().octets()].concat();
        let sum = checksum(&[&addresses[..], &[0, TCP], &length.to_be_bytes(), &segment].concat());
        segment[16..18].copy_from_slice(&sum);

        // Version 4 with no options; never fragmented; a time to live of 64.
        let mut packet =
            [&[0x45, 0][..], &(20 + length).to_be_bytes(), &[0, 0, 0x40, 0, 64, TCP, 0, 0], &addresses].concat();
        let sum = checksum(&packet);
        packet[10..12].copy_from_slice(&sum);
        packet.extend(segment);
        packet
    }
}

/// RFC 1071.
fn checksum(bytes: &[u8]) -> [u8; 2] {
    let word = |pair: &[u8]| u32::from(u16::from_be_bytes([pair[0], pair.get(1).copied().unwrap_or(0)]));
    let mut sum: u32 = bytes.chunks(2).map(word).sum();
    while sum > 0xffff {
        sum = (sum & 0xffff) + (sum >> 16);
    }
    (!(sum as u16)).to_be_bytes()
}
