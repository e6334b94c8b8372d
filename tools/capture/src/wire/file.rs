//! The pcap and pcapng containers, a block at a time.
//!
//! This reader skips what it does not need without checking it, and gives every packet up to the
//! place where a file is cut or damaged. Real files need both.

use std::{
    io::{self, BufRead},
    net::IpAddr,
};

/// Longer than any packet; a block that claims more is damaged.
const MAX_BLOCK: usize = 32 << 20;

const SECTION_HEADER: u32 = 0x0a0d_0d0a;
const INTERFACE: u32 = 1;
const OBSOLETE_PACKET: u32 = 2;
const SIMPLE_PACKET: u32 = 3;
const NAME_RESOLUTION: u32 = 4;
const ENHANCED_PACKET: u32 = 6;
const DECRYPTION_SECRETS: u32 = 10;

const OPTION_COMMENT: u16 = 1;
const OPTION_RESOLUTION: u16 = 9;
const OPTION_TIME_OFFSET: u16 = 14;
const TLS_KEY_LOG: u32 = u32::from_be_bytes(*b"TLSK");

/// What the first four bytes of a file say that it is.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum FileFormat {
    Pcap { big_endian: bool, ticks_per_second: u64, packet_header: usize },
    Pcapng,
}

impl FileFormat {
    pub(crate) fn of(start: &[u8]) -> Option<Self> {
        let magic = *start.first_chunk::<4>()?;
        let big_endian = magic[0] == 0xa1;
        let pcap = |ticks_per_second, packet_header| Some(Self::Pcap { big_endian, ticks_per_second, packet_header });
        let order = ByteOrder { big_endian };
        match order.u32(&magic, 0)? {
            SECTION_HEADER => Some(Self::Pcapng),
            0xa1b2_c3d4 => pcap(1_000_000, 16),
            0xa1b2_3c4d => pcap(1_000_000_000, 16),
            // The "modified" format of old Linux builds of tcpdump.
            0xa1b2_cd34 => pcap(1_000_000, 24),
            _ => None,
        }
    }
}

/// Why the rest of a file cannot be read.
#[derive(Debug, thiserror::Error)]
pub(crate) enum ReadError {
    #[error("it is cut short")]
    CutShort,
    #[error("it is damaged: {0}")]
    Damaged(&'static str),
    #[error("it cannot be read: {0}")]
    Io(io::Error),
}

impl From<io::Error> for ReadError {
    fn from(error: io::Error) -> Self {
        if error.kind() == io::ErrorKind::UnexpectedEof { Self::CutShort } else { Self::Io(error) }
    }
}

pub(crate) struct Packet<'a> {
    pub(super) link_type: u32,
    pub(super) at_us: u64,
    pub(super) data: &'a [u8],
    pub(super) comments: Vec<&'a [u8]>,
}

pub(crate) enum Block<'a> {
    Packet(Packet<'a>),
    KeyLog(&'a [u8]),
    HostNames(Vec<(IpAddr, String)>),
    Other,
}

#[derive(Clone, Copy)]
struct ByteOrder {
    big_endian: bool,
}

impl ByteOrder {
    fn bytes<const N: usize>(self, data: &[u8], at: usize) -> Option<[u8; N]> {
        let mut bytes = *data.get(at..)?.first_chunk::<N>()?;
        if self.big_endian {
            bytes.reverse();
        }
        Some(bytes)
    }

    fn u16(self, data: &[u8], at: usize) -> Option<u16> {
        self.bytes(data, at).map(u16::from_le_bytes)
    }

    fn u32(self, data: &[u8], at: usize) -> Option<u32> {
        self.bytes(data, at).map(u32::from_le_bytes)
    }

    /// The code and value of each option, or of each record of a name resolution block.
    fn options(self, mut data: &[u8]) -> impl Iterator<Item = (u16, &[u8])> {
        std::iter::from_fn(move || {
            let code = self.u16(data, 0).filter(|&code| code != 0)?;
            let length = usize::from(self.u16(data, 2)?);
            let value = data.get(4..4 + length)?;
            data = data.get(4 + length.next_multiple_of(4)..).unwrap_or_default();
            Some((code, value))
        })
    }
}

#[derive(Clone, Copy)]
struct Interface {
    link_type: u32,
    ticks_per_second: u64,
    offset_seconds: i64,
}

impl Interface {
    fn micros(self, ticks: u64) -> u64 {
        let micros = u128::from(ticks) * 1_000_000 / u128::from(self.ticks_per_second);
        // Capped, so that no later sum of times can overflow.
        (micros as i128 + i128::from(self.offset_seconds) * 1_000_000).clamp(0, 1 << 60) as u64
    }
}

pub(crate) struct CaptureFile<R> {
    input: R,
    format: FileFormat,
    order: ByteOrder,
    interfaces: Vec<Interface>,
    buffer: Vec<u8>,
    /// A simple packet block has no time, and gets that of the packet before it.
    last_us: u64,
}

impl<R: BufRead> CaptureFile<R> {
    pub(crate) fn new(input: R, format: FileFormat) -> Self {
        let order = ByteOrder { big_endian: matches!(format, FileFormat::Pcap { big_endian: true, .. }) };
        Self { input, format, order, interfaces: Vec::new(), buffer: Vec::new(), last_us: 0 }
    }

    /// The next block, or `None` at the end of a whole file.
    pub(crate) fn next_block(&mut self) -> Result<Option<Block<'_>>, ReadError> {
        if self.input.fill_buf()?.is_empty() {
            return Ok(None);
        }
        let block = match self.format {
            FileFormat::Pcap { ticks_per_second, packet_header, .. } => self.pcap(ticks_per_second, packet_header)?,
            FileFormat::Pcapng => self.pcapng()?,
        };
        block.map(Some).ok_or(ReadError::Damaged("a block's fields do not fit together"))
    }

    /// Reads on until the buffer has `length` bytes.
    fn fill(&mut self, length: usize) -> Result<(), ReadError> {
        let filled = self.buffer.len();
        if length > MAX_BLOCK || length < filled {
            return Err(ReadError::Damaged("a block has an impossible length"));
        }
        self.buffer.resize(length, 0);
        Ok(self.input.read_exact(&mut self.buffer[filled..])?)
    }

    fn word(&self, at: usize) -> u32 {
        self.order.u32(&self.buffer, at).unwrap_or_default()
    }

    fn pcap(&mut self, ticks_per_second: u64, packet_header: usize) -> Result<Option<Block<'_>>, ReadError> {
        self.buffer.clear();
        let Some(&interface) = self.interfaces.first() else {
            self.fill(24)?;
            // The upper bits tell the length of a frame check sequence.
            let link_type = self.word(20) & 0xffff;
            self.interfaces.push(Interface { link_type, ticks_per_second, offset_seconds: 0 });
            return Ok(Some(Block::Other));
        };
        self.fill(packet_header)?;
        self.fill(packet_header.saturating_add(self.word(8) as usize))?;
        let at_us = interface.micros(u64::from(self.word(0)) * ticks_per_second + u64::from(self.word(4)));
        let data = &self.buffer[packet_header..];
        Ok(Some(Block::Packet(Packet { link_type: interface.link_type, at_us, data, comments: Vec::new() })))
    }

    fn pcapng(&mut self) -> Result<Option<Block<'_>>, ReadError> {
        self.buffer.clear();
        self.fill(12)?;
        // Each section has its own byte order and interfaces. Its type reads the same in both orders.
        if self.word(0) == SECTION_HEADER {
            self.order.big_endian = self.buffer[8] == 0x1a;
            self.interfaces.clear();
        }
        let length = self.word(4) as usize;
        self.fill(length)?;
        if self.word(length - 4) as usize != length {
            return Err(ReadError::Damaged("a block's two lengths differ"));
        }
        Ok(self.pcapng_block(self.word(0), length))
    }

    fn pcapng_block(&mut self, kind: u32, length: usize) -> Option<Block<'_>> {
        let order = self.order;
        let body = &self.buffer[8..length - 4];
        Some(match kind {
            INTERFACE => {
                self.interfaces.push(interface(order, body)?);
                Block::Other
            }
            ENHANCED_PACKET | OBSOLETE_PACKET => {
                let index = if kind == ENHANCED_PACKET { order.u32(body, 0)? } else { order.u16(body, 0)?.into() };
                let interface = self.interfaces.get(index as usize)?;
                let ticks = u64::from(order.u32(body, 4)?) << 32 | u64::from(order.u32(body, 8)?);
                let data = body.get(20..)?.get(..order.u32(body, 12)? as usize)?;
                let options = order.options(body.get(20 + data.len().next_multiple_of(4)..).unwrap_or_default());
                let comments = options.filter(|(code, _)| *code == OPTION_COMMENT).map(|(_, text)| text).collect();
                self.last_us = interface.micros(ticks);
                Block::Packet(Packet { link_type: interface.link_type, at_us: self.last_us, data, comments })
            }
            SIMPLE_PACKET => {
                let link_type = self.interfaces.first()?.link_type;
                let padded = body.get(4..)?;
                let data = &padded[..padded.len().min(order.u32(body, 0)? as usize)];
                Block::Packet(Packet { link_type, at_us: self.last_us, data, comments: Vec::new() })
            }
            NAME_RESOLUTION => Block::HostNames(order.options(body).filter_map(host_name).collect()),
            DECRYPTION_SECRETS if order.u32(body, 0)? == TLS_KEY_LOG => {
                Block::KeyLog(body.get(8..)?.get(..order.u32(body, 4)? as usize)?)
            }
            _ => Block::Other,
        })
    }
}

fn interface(order: ByteOrder, body: &[u8]) -> Option<Interface> {
    let link_type = order.u16(body, 0)?.into();
    let mut interface = Interface { link_type, ticks_per_second: 1_000_000, offset_seconds: 0 };
    for (code, value) in order.options(body.get(8..)?) {
        match (code, value) {
            (OPTION_RESOLUTION, &[exponent, ..]) => {
                let base: u64 = if exponent & 0x80 == 0 { 10 } else { 2 };
                interface.ticks_per_second = base.checked_pow((exponent & 0x7f).into())?;
            }
            (OPTION_TIME_OFFSET, _) => interface.offset_seconds = i64::from_le_bytes(order.bytes(value, 0)?),
            _ => {}
        }
    }
    Some(interface)
}

fn host_name((kind, record): (u16, &[u8])) -> Option<(IpAddr, String)> {
    let (address, names) = match kind {
        1 => record.split_first_chunk::<4>().map(|(address, names)| (IpAddr::from(*address), names))?,
        2 => record.split_first_chunk::<16>().map(|(address, names)| (IpAddr::from(*address), names))?,
        _ => return None,
    };
    let first = names.split(|&byte| byte == 0).next().filter(|name| !name.is_empty())?;
    Some((address, String::from_utf8_lossy(first).into_owned()))
}
