//! Queries with JSON that is not percent-encoded, as OAI sends them.
//!
//! The HTTP/2 library resets a request that has a quotation mark in its query, and offers no way to
//! see it first. So the marks are swapped for a stand-in in the header block, before the library
//! reads it, and percent-encoded afterwards. The stand-in is one byte, so both ends still agree on
//! the sizes in their HPACK tables.

use std::ops::Range;

use http::{Uri, uri::PathAndQuery};

/// A character that the library lets through, and that no valid URI has.
const STAND_IN: char = '`';

/// The indexes of `:path` in HPACK's static table.
const PATH_INDEXES: [usize; 2] = [4, 5];

/// The characters of HPACK's Huffman code that a URI can have, by the length of their codes. The code
/// is canonical, so this order gives every code (RFC 7541 appendix B).
const CHARACTERS_BY_LENGTH: [(u32, &[u8]); 10] = [
    (5, b"012aceiost"),
    (6, b" %-./3456789=A_bdfghlmnpru"),
    (7, b":BCDEFGHIJKLMNOPQRSTUVWYjkqvwxyz"),
    (8, b"&*,;XZ"),
    (10, b"!\"()?"),
    (11, b"'+|"),
    (12, b"#>"),
    (13, b"\0$@[]~"),
    (14, b"^}"),
    (15, b"<`{"),
];

/// A header block with the quotation marks of its query swapped, if it has any.
pub(super) fn disguised(block: &[u8]) -> Option<Vec<u8>> {
    let path = find_path(block)?;
    let encoded = &block[path.content.clone()];
    let text = match path.is_huffman {
        true if may_hold_quote(encoded) => huffman_decoded(encoded)?,
        false if encoded.contains(&b'"') => encoded.to_vec(),
        _ => return None,
    };
    let (resource, query) = str::from_utf8(&text).ok()?.split_once('?').filter(|(_, query)| query.contains('"'))?;
    let value = format!("{resource}?{}", query.replace('"', &STAND_IN.to_string()));
    let mut rewritten = block[..path.start].to_vec();
    write_length(&mut rewritten, value.len());
    rewritten.extend(value.bytes());
    rewritten.extend(&block[path.content.end..]);
    Some(rewritten)
}

/// The URI as it should have been sent, if its query was disguised.
pub(super) fn restored(uri: &Uri) -> Option<Uri> {
    let query = uri.query().filter(|query| query.contains(STAND_IN))?;
    let mut path = format!("{}?", uri.path());
    for character in query.chars() {
        match character {
            STAND_IN => path.push_str("%22"),
            '{' | '}' | '[' | ']' | '\\' => path.push_str(&format!("%{:02X}", u32::from(character))),
            _ => path.push(character),
        }
    }
    let mut parts = uri.clone().into_parts();
    parts.path_and_query = Some(PathAndQuery::try_from(path).ok()?);
    Uri::from_parts(parts).ok()
}

/// A string literal within a header block (RFC 7541 5.2).
struct Literal {
    /// Where its length starts.
    start: usize,
    content: Range<usize>,
    is_huffman: bool,
}

/// The value of `:path`, if it is spelt out. Walking the fields needs no table.
fn find_path(block: &[u8]) -> Option<Literal> {
    let mut at = 0;
    loop {
        let (prefix_bits, has_value) = match block.get(at)? {
            0x80.. => (7, false),
            0x40.. => (6, true),
            0x20.. => (5, false),
            _ => (4, true),
        };
        let name_index = read_integer(block, &mut at, prefix_bits)?;
        if has_value {
            if name_index == 0 {
                read_literal(block, &mut at)?;
            }
            let value = read_literal(block, &mut at)?;
            if PATH_INDEXES.contains(&name_index) {
                return Some(value);
            }
        }
    }
}

fn read_literal(block: &[u8], at: &mut usize) -> Option<Literal> {
    let start = *at;
    let length = read_integer(block, at, 7)?;
    let content = *at..*at + length;
    *at = content.end;
    (content.end <= block.len()).then(|| Literal { start, content, is_huffman: block[start] >= 0x80 })
}

/// RFC 7541 5.1. Three further bytes are enough for anything in one frame.
fn read_integer(block: &[u8], at: &mut usize, prefix_bits: u32) -> Option<usize> {
    let mut next = || {
        *at += 1;
        block.get(*at - 1).map(|&byte| usize::from(byte))
    };
    let full_prefix = (1 << prefix_bits) - 1;
    let mut value = next()? & full_prefix;
    if value < full_prefix {
        return Some(value);
    }
    for shift in [0, 7, 14] {
        let byte = next()?;
        value += (byte & 0x7f) << shift;
        if byte < 0x80 {
            return Some(value);
        }
    }
    None
}

fn write_length(out: &mut Vec<u8>, length: usize) {
    let Some(mut rest) = length.checked_sub(0x7f) else { return out.push(length as u8) };
    out.push(0x7f);
    while rest >= 0x80 {
        out.push(rest as u8 | 0x80);
        rest >>= 7;
    }
    out.push(rest as u8);
}

/// Whether the code of a quotation mark, 1111111001, occurs at any bit. This spares nearly every
/// request a second decoding.
fn may_hold_quote(encoded: &[u8]) -> bool {
    let mut bits = 0_u32;
    encoded.iter().any(|&byte| {
        bits = bits << 8 | u32::from(byte);
        let two_ones = bits & bits >> 1;
        let four_ones = two_ones & two_ones >> 2;
        let seven_ones = four_ones & four_ones >> 3;
        seven_ones >> 3 & !(bits >> 2) & !(bits >> 1) & bits & 0xff != 0
    })
}

/// Gives nothing for a string with a character that no URI has.
fn huffman_decoded(encoded: &[u8]) -> Option<Vec<u8>> {
    let mut text = Vec::new();
    let mut code = 0;
    let mut length = 0;
    for bit in encoded.iter().flat_map(|byte| (0..8).rev().map(move |shift| usize::from(byte >> shift & 1))) {
        code = code << 1 | bit;
        length += 1;
        if let Some(character) = character_of(code, length) {
            text.push(character);
            code = 0;
            length = 0;
        } else if length == 15 {
            return None;
        }
    }
    let is_padding = length < 8 && code == (1 << length) - 1;
    is_padding.then_some(text)
}

fn character_of(code: usize, length: u32) -> Option<u8> {
    let mut first_code = 0;
    let mut previous_length = 0;
    for (row_length, characters) in CHARACTERS_BY_LENGTH {
        first_code <<= row_length - previous_length;
        if row_length == length {
            return characters.get(code.checked_sub(first_code)?).copied();
        }
        first_code += characters.len();
        previous_length = row_length;
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    /// `GET`, then a `:path` as Python's hpack encodes it, then an indexed field.
    const BLOCK: &[u8] = b"\x82\x44\x9e\x60\x7f\xe2\x20\xff\xdf\xff\xef\xe5\x08\x4f\xf3\x70\
        \x3f\x5f\xca\x24\xfe\x6e\x7f\x20\x00\x01\x86\x5f\xe7\xff\xdf\xfe\x7f\x86";

    #[test]
    fn quotation_marks_are_swapped_and_the_other_fields_stay() {
        let path = b"/a?s=[{`sst`:1,`sd`:`0000Ff`}]";
        assert_eq!(disguised(BLOCK).unwrap(), [&[0x82, 0x44, path.len() as u8][..], path, &[0x86]].concat());
        let uri = Uri::try_from(&path[..]).unwrap();
        assert_eq!(restored(&uri).unwrap(), "/a?s=%5B%7B%22sst%22:1,%22sd%22:%220000Ff%22%7D%5D");
    }

    #[test]
    fn a_long_path_keeps_its_length() {
        let mut block = vec![0x04];
        write_length(&mut block, 300);
        block.extend(format!("/?{}", "\"".repeat(298)).bytes());
        let rewritten = disguised(&block).unwrap();
        assert_eq!((&rewritten[..4], find_path(&rewritten).unwrap().content), (&[0x04, 0x7f, 0xad, 0x01][..], 4..304));
    }

    #[test]
    fn damaged_blocks_are_left_to_the_library() {
        let mut random = fastrand::Rng::with_seed(7541);
        for _ in 0..20_000 {
            let mut block = BLOCK[..random.usize(1..=BLOCK.len())].to_vec();
            let at = random.usize(..block.len());
            block[at] = random.u8(..);
            assert!(disguised(&block).is_none_or(|rewritten| disguised(&rewritten).is_none()), "{block:?}");
        }
    }
}
