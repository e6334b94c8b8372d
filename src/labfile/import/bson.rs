//! The documents of a `mongodump`, as JSON. What JSON has no type for becomes an empty string.

use serde_json::{Map, Value};

const ARCHIVE_MAGIC: [u8; 4] = [0x6d, 0xe2, 0x99, 0x81];
/// Ends each part of an archive.
const TERMINATOR: [u8; 4] = [0xff; 4];
const MAX_DEPTH: usize = 32;

pub(super) fn is_dump(bytes: &[u8]) -> bool {
    // A length of less than 64 KiB, then a type, which is no printable character.
    bytes.starts_with(&ARCHIVE_MAGIC) || matches!(bytes, [_, _, 0, 0, 1..=0x13, ..])
}

/// Each document, or `None` for the first that is damaged.
pub(super) fn documents(bytes: &[u8]) -> impl Iterator<Item = Option<Value>> {
    let mut input = Input(bytes.strip_prefix(&ARCHIVE_MAGIC).unwrap_or(bytes));
    std::iter::from_fn(move || {
        while let Some(rest) = input.0.strip_prefix(&TERMINATOR) {
            input.0 = rest;
        }
        if input.0.is_empty() {
            return None;
        }
        let document = input.document(0);
        if document.is_none() {
            input.0 = &[];
        }
        Some(document.map(Value::Object))
    })
}

struct Input<'a>(&'a [u8]);

impl<'a> Input<'a> {
    fn bytes(&mut self, count: usize) -> Option<&'a [u8]> {
        self.0.split_off(..count)
    }

    fn array<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.bytes(N)?.try_into().ok()
    }

    fn length(&mut self) -> Option<usize> {
        i32::from_le_bytes(self.array()?).try_into().ok()
    }

    /// Text of so many bytes, the last of which is zero.
    fn text(&mut self, length: usize) -> Option<String> {
        Some(String::from_utf8_lossy(self.bytes(length)?.strip_suffix(&[0])?).into_owned())
    }

    fn document(&mut self, depth: usize) -> Option<Map<String, Value>> {
        // A document's length counts itself.
        let length = self.length()?.checked_sub(4).filter(|_| depth < MAX_DEPTH)?;
        let mut elements = Input(self.bytes(length)?.strip_suffix(&[0])?);
        let mut members = Map::new();
        while let Some([kind]) = elements.array() {
            let name = elements.text(elements.0.iter().position(|&byte| byte == 0)? + 1)?;
            members.insert(name, elements.value(kind, depth)?);
        }
        Some(members)
    }

    fn value(&mut self, kind: u8, depth: usize) -> Option<Value> {
        const DOUBLE: u8 = 0x01;
        const STRING: u8 = 0x02;
        const DOCUMENT: u8 = 0x03;
        const ARRAY: u8 = 0x04;
        const BINARY: u8 = 0x05;
        const UNDEFINED: u8 = 0x06;
        const OBJECT_ID: u8 = 0x07;
        const BOOLEAN: u8 = 0x08;
        const DATE: u8 = 0x09;
        const NULL: u8 = 0x0a;
        const INT32: u8 = 0x10;
        const TIMESTAMP: u8 = 0x11;
        const INT64: u8 = 0x12;
        const DECIMAL: u8 = 0x13;
        let skipped = match kind {
            DOUBLE => return Some(f64::from_le_bytes(self.array()?).into()),
            STRING => return self.length().and_then(|length| self.text(length)).map(Value::String),
            DOCUMENT => return self.document(depth + 1).map(Value::Object),
            ARRAY => return Some(self.document(depth + 1)?.into_values().collect()),
            BOOLEAN => return Some((self.array()? != [0]).into()),
            INT32 => return Some(i32::from_le_bytes(self.array()?).into()),
            INT64 | DATE | TIMESTAMP => return Some(i64::from_le_bytes(self.array()?).into()),
            NULL | UNDEFINED => 0,
            BINARY => self.length()? + 1,
            OBJECT_ID => 12,
            DECIMAL => 16,
            _ => return None,
        };
        self.bytes(skipped).map(|_| "".into())
    }
}
