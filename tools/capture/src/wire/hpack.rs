//! An HPACK decoder (RFC 7541) that can start in the middle of a connection.
//!
//! An index counts from the newest entry of the dynamic table. So the entries that were added since
//! the capture began have their true indexes, and any higher index is an entry that is unknown.

use std::collections::VecDeque;

use super::huffman;

/// The size of the table until a block gives it. Keeping more than the encoder does is harmless,
/// since it never refers to what it has evicted. Few encoders go beyond the default of 4,096.
const ASSUMED_CAPACITY: usize = 16 << 10;
const MAX_CAPACITY: usize = 64 << 10;
/// A few bytes of a block can stand for a long field, any number of times.
const MAX_DECODED: usize = 256 << 10;
const ENTRY_OVERHEAD: usize = 32;

/// Appendix A.
const STATIC_TABLE: [(&str, &str); 61] = [
    (":authority", ""),
    (":method", "GET"),
    (":method", "POST"),
    (":path", "/"),
    (":path", "/index.html"),
    (":scheme", "http"),
    (":scheme", "https"),
    (":status", "200"),
    (":status", "204"),
    (":status", "206"),
    (":status", "304"),
    (":status", "400"),
    (":status", "404"),
    (":status", "500"),
    ("accept-charset", ""),
    ("accept-encoding", "gzip, deflate"),
    ("accept-language", ""),
    ("accept-ranges", ""),
    ("accept", ""),
    ("access-control-allow-origin", ""),
    ("age", ""),
    ("allow", ""),
    ("authorization", ""),
    ("cache-control", ""),
    ("content-disposition", ""),
    ("content-encoding", ""),
    ("content-language", ""),
    ("content-length", ""),
    ("content-location", ""),
    ("content-range", ""),
    ("content-type", ""),
    ("cookie", ""),
    ("date", ""),
    ("etag", ""),
    ("expect", ""),
    ("expires", ""),
    ("from", ""),
    ("host", ""),
    ("if-match", ""),
    ("if-modified-since", ""),
    ("if-none-match", ""),
    ("if-range", ""),
    ("if-unmodified-since", ""),
    ("last-modified", ""),
    ("link", ""),
    ("location", ""),
    ("max-forwards", ""),
    ("proxy-authenticate", ""),
    ("proxy-authorization", ""),
    ("range", ""),
    ("referer", ""),
    ("refresh", ""),
    ("retry-after", ""),
    ("server", ""),
    ("set-cookie", ""),
    ("strict-transport-security", ""),
    ("transfer-encoding", ""),
    ("user-agent", ""),
    ("vary", ""),
    ("via", ""),
    ("www-authenticate", ""),
];

/// What could be read of a header block.
#[derive(Debug, Default, PartialEq)]
pub(super) struct Fields {
    pub(super) known: Vec<(String, String)>,
    pub(super) has_unknown: bool,
}

struct Entry {
    /// `None` if it was named by the index of an unknown entry.
    name: Option<String>,
    value: String,
}

impl Entry {
    fn size(&self) -> usize {
        self.name.as_ref().map_or(0, String::len) + self.value.len() + ENTRY_OVERHEAD
    }
}

#[derive(Default)]
pub(super) struct Decoder {
    /// Newest first.
    table: VecDeque<Entry>,
    size: usize,
    capacity: Option<usize>,
}

impl Decoder {
    /// Makes every entry unknown. A block that was missed may have shifted them all.
    pub(super) fn forget(&mut self) {
        *self = Self::default();
    }

    pub(super) fn decode(&mut self, mut block: &[u8]) -> Fields {
        let mut fields = Fields::default();
        let mut room = MAX_DECODED;
        while !block.is_empty() {
            let is_sound = self.field(&mut block, &mut fields, &mut room).is_some();
            if !is_sound {
                fields.has_unknown = true;
                self.forget();
                break;
            }
        }
        fields
    }

    fn field(&mut self, block: &mut &[u8], fields: &mut Fields, room: &mut usize) -> Option<()> {
        let entry = match block[0] {
            0x80.. => {
                let (name, value) = self.get(integer(block, 7).filter(|&index| index > 0)?).unzip();
                Entry { name: name.map(str::to_owned), value: value.unwrap_or_default().to_owned() }
            }
            0x40.. => {
                let entry = self.literal(block, 6)?;
                self.size += entry.size();
                self.table.push_front(Entry { name: entry.name.clone(), value: entry.value.clone() });
                self.evict();
                entry
            }
            0x20.. => {
                self.capacity = Some(integer(block, 5)?.min(MAX_CAPACITY));
                self.evict();
                return Some(());
            }
            _ => self.literal(block, 4)?,
        };
        *room = room.checked_sub(entry.size())?;
        match entry.name {
            Some(name) => fields.known.push((name, entry.value)),
            None => fields.has_unknown = true,
        }
        Some(())
    }

    fn get(&self, index: usize) -> Option<(&str, &str)> {
        STATIC_TABLE.get(index - 1).copied().or_else(|| {
            let entry = self.table.get(index - 1 - STATIC_TABLE.len())?;
            Some((entry.name.as_deref()?, &entry.value))
        })
    }

    fn literal(&self, block: &mut &[u8], prefix_bits: u32) -> Option<Entry> {
        let name = match integer(block, prefix_bits)? {
            0 => Some(string(block)?.to_ascii_lowercase()),
            index => self.get(index).map(|(name, _)| name.to_owned()),
        };
        Some(Entry { name, value: string(block)? })
    }

    fn evict(&mut self) {
        while self.size > self.capacity.unwrap_or(ASSUMED_CAPACITY)
            && let Some(oldest) = self.table.pop_back()
        {
            self.size -= oldest.size();
        }
    }
}

/// Section 5.1.
fn integer(block: &mut &[u8], prefix_bits: u32) -> Option<usize> {
    let full_prefix = (1 << prefix_bits) - 1;
    let mut value = usize::from(*block.split_off_first()?) & full_prefix;
    if value < full_prefix {
        return Some(value);
    }
    for shift in [0, 7, 14, 21] {
        let byte = *block.split_off_first()?;
        value += usize::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            return Some(value);
        }
    }
    None
}

/// Section 5.2.
fn string(block: &mut &[u8]) -> Option<String> {
    let is_huffman = *block.first()? >= 0x80;
    let length = integer(block, 7)?;
    let raw = block.split_off(..length)?;
    let bytes = if is_huffman { huffman::decode(raw)? } else { raw.to_vec() };
    Some(String::from_utf8(bytes).unwrap_or_else(|error| String::from_utf8_lossy(error.as_bytes()).into_owned()))
}
