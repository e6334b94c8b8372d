//! Finds the TCP segment in a packet, under its link layer and any tunnels. Checksums are ignored,
//! since a sender's own capture is taken before the network card fills them in.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

pub(super) const FIN: u8 = 0x01;
pub(super) const SYN: u8 = 0x02;
pub(super) const RST: u8 = 0x04;
pub(super) const ACK: u8 = 0x10;

const ETHERTYPE_IPV4: u16 = 0x0800;
const ETHERTYPE_IPV6: u16 = 0x86dd;
const ETHERTYPE_ETHERNET: u16 = 0x6558;
/// Tunnels within tunnels.
const MAX_DEPTH: usize = 12;

#[derive(Debug, Clone, Copy)]
pub(super) struct Segment<'a> {
    pub(super) source: SocketAddr,
    pub(super) destination: SocketAddr,
    /// `None` for an exported PDU, which is already in order.
    pub(super) sequence: Option<u32>,
    pub(super) acknowledged: Option<u32>,
    pub(super) flags: u8,
    pub(super) payload: &'a [u8],
    /// Bytes after the payload that the capture's snap length cut off.
    pub(super) missing: u32,
}

/// A link type that this module cannot read.
pub(super) struct UnknownLinkType;

enum Layer<'a> {
    Ethernet(&'a [u8]),
    Ethertype(u16, &'a [u8]),
    Ip(&'a [u8]),
    Tcp(Segment<'a>),
}

fn u16_at(data: &[u8], at: usize) -> Option<u16> {
    data.get(at..)?.first_chunk().copied().map(u16::from_be_bytes)
}

fn u32_at(data: &[u8], at: usize) -> Option<u32> {
    data.get(at..)?.first_chunk().copied().map(u32::from_be_bytes)
}

fn address_at<const N: usize>(data: &[u8], at: usize) -> Option<IpAddr>
where
    IpAddr: From<[u8; N]>,
{
    data.get(at..)?.first_chunk::<N>().map(|octets| IpAddr::from(*octets).to_canonical())
}

/// A header of `length` bytes with an ethertype at `at`.
fn typed(data: &[u8], at: usize, length: usize) -> Option<Layer<'_>> {
    Some(Layer::Ethertype(u16_at(data, at)?, data.get(length..)?))
}

/// The numbers are those of tcpdump.org's list of link types.
pub(super) fn segment(link_type: u32, data: &[u8]) -> Result<Option<Segment<'_>>, UnknownLinkType> {
    let mut layer = match link_type {
        1 => Some(Layer::Ethernet(data)),
        // BSD loopback. Its address family differs from system to system, and IP names its own version.
        0 | 108 => data.get(4..).map(Layer::Ip),
        12 | 14 | 101 | 228 | 229 => Some(Layer::Ip(data)),
        // Linux cooked captures, versions 1 and 2.
        113 => typed(data, 14, 16),
        276 => typed(data, 0, 20),
        252 => exported_pdu(data),
        _ => return Err(UnknownLinkType),
    };
    for _ in 0..MAX_DEPTH {
        layer = match layer {
            Some(Layer::Ethernet(frame)) => typed(frame, 12, 14),
            Some(Layer::Ethertype(ethertype, payload)) => under_ethertype(ethertype, payload),
            Some(Layer::Ip(packet)) => under_ip(packet),
            Some(Layer::Tcp(segment)) => return Ok(Some(segment)),
            None => break,
        };
    }
    Ok(None)
}

fn under_ethertype(ethertype: u16, payload: &[u8]) -> Option<Layer<'_>> {
    match ethertype {
        ETHERTYPE_IPV4 | ETHERTYPE_IPV6 => Some(Layer::Ip(payload)),
        ETHERTYPE_ETHERNET => Some(Layer::Ethernet(payload)),
        // VLAN tags: 802.1Q, 802.1ad, and the number that was in use before it.
        0x8100 | 0x88a8 | 0x9100 => typed(payload, 2, 4),
        // MPLS, whose last label has the lowest bit of its third byte set.
        0x8847 if payload.get(2)? & 1 == 0 => Some(Layer::Ethertype(ethertype, payload.get(4..)?)),
        0x8847 => payload.get(4..).map(Layer::Ip),
        // ERSPAN types II and III, from a switch's mirror port.
        0x88be => payload.get(8..).map(Layer::Ethernet),
        0x22eb => payload.get(12..).map(Layer::Ethernet),
        _ => None,
    }
}

fn under_ip(packet: &[u8]) -> Option<Layer<'_>> {
    let is_v4 = match packet.first()? >> 4 {
        4 => true,
        6 => false,
        _ => return None,
    };
    let source = if is_v4 { address_at::<4>(packet, 12)? } else { address_at::<16>(packet, 8)? };
    let destination = if is_v4 { address_at::<4>(packet, 16)? } else { address_at::<16>(packet, 24)? };
    let (protocol, start) = if is_v4 { ipv4_payload(packet)? } else { ipv6_payload(packet)? };
    // A packet that the network card is still to split has a length of 0.
    let end = match usize::from(u16_at(packet, if is_v4 { 2 } else { 4 })?) {
        0 => packet.len(),
        length if is_v4 => length,
        length => 40 + length,
    };
    let payload = packet.get(start..end.min(packet.len()))?;
    match protocol {
        6 => tcp(source, destination, payload, end.saturating_sub(packet.len()) as u32),
        4 | 41 => Some(Layer::Ip(payload)),
        17 => udp_tunnel(payload),
        // GRE has four more bytes for each of its checksum, key and sequence number.
        47 => typed(payload, 2, 4 + 4 * (payload.first()? & 0xb0).count_ones() as usize),
        _ => None,
    }
}

/// The protocol, and where it starts. Fragments after the first are left out, and count as a gap.
fn ipv4_payload(packet: &[u8]) -> Option<(u8, usize)> {
    let is_first = u16_at(packet, 6)? & 0x1fff == 0;
    is_first.then_some((*packet.get(9)?, usize::from(packet[0] & 0xf) * 4))
}

fn ipv6_payload(packet: &[u8]) -> Option<(u8, usize)> {
    let mut protocol = *packet.get(6)?;
    let mut start = 40;
    loop {
        let length = match protocol {
            // Hop-by-hop options, routing, destination options.
            0 | 43 | 60 => 8 + 8 * usize::from(*packet.get(start + 1)?),
            44 if u16_at(packet, start + 2)? >> 3 == 0 => 8,
            _ => return Some((protocol, start)),
        };
        protocol = *packet.get(start)?;
        start += length;
    }
}

/// The overlays of Kubernetes and OpenStack.
fn udp_tunnel(datagram: &[u8]) -> Option<Layer<'_>> {
    let payload = datagram.get(8..)?;
    match u16_at(datagram, 2)? {
        // VXLAN, on its assigned port and on Linux's.
        4789 | 8472 => payload.get(8..).map(Layer::Ethernet),
        // Geneve.
        6081 => typed(payload, 2, 8 + 4 * usize::from(payload.first()? & 0x3f)),
        _ => None,
    }
}

fn tcp(source: IpAddr, destination: IpAddr, data: &[u8], missing: u32) -> Option<Layer<'_>> {
    let flags = *data.get(13)?;
    let header = Some(usize::from(data[12] >> 4) * 4).filter(|&length| length >= 20)?;
    Some(Layer::Tcp(Segment {
        source: SocketAddr::new(source, u16_at(data, 0)?),
        destination: SocketAddr::new(destination, u16_at(data, 2)?),
        sequence: u32_at(data, 4),
        acknowledged: u32_at(data, 8).filter(|_| flags & ACK != 0),
        flags,
        payload: data.get(header..)?,
        missing,
    }))
}

/// Wireshark's "upper PDU": tags that name a protocol and addresses, and then that protocol's bytes.
fn exported_pdu(mut data: &[u8]) -> Option<Layer<'_>> {
    let mut source = SocketAddr::from((Ipv4Addr::UNSPECIFIED, 0));
    let mut destination = source;
    let mut protocol: &[u8] = b"";
    loop {
        let tag = u16_at(data, 0)?;
        let (value, rest) = data.get(4..)?.split_at_checked(u16_at(data, 2)?.into())?;
        data = rest;
        match tag {
            0 => break,
            12..=14 => protocol = value.split(|&byte| byte == 0).next()?,
            20 => source.set_ip(address_at::<4>(value, 0)?),
            21 => destination.set_ip(address_at::<4>(value, 0)?),
            22 => source.set_ip(address_at::<16>(value, 0)?),
            23 => destination.set_ip(address_at::<16>(value, 0)?),
            25 => source.set_port(u32_at(value, 0)? as u16),
            26 => destination.set_port(u32_at(value, 0)? as u16),
            _ => {}
        }
    }
    match protocol {
        b"ip" | b"ipv6" => Some(Layer::Ip(data)),
        b"eth" | b"eth_withoutfcs" | b"eth_maybefcs" => Some(Layer::Ethernet(data)),
        b"tcp" => tcp(source.ip(), destination.ip(), data, 0),
        _ => {
            let segment = Segment {
                source,
                destination,
                sequence: None,
                acknowledged: None,
                flags: 0,
                payload: data,
                missing: 0,
            };
            Some(Layer::Tcp(segment))
        }
    }
}
