//! From a file's bytes to text with plain line ends.

use std::{fs::File, io::Read, path::Path};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

use super::FileError;

/// What stands for bytes of a legacy code page. Nothing says which page it is, so they are harmless in
/// a comment or an unused column and an error in a value.
pub(crate) const UNDECODED: char = char::REPLACEMENT_CHARACTER;
pub(crate) const NOT_UTF8: &str = "this value is in a legacy code page; save the file as UTF-8";

const MAX_BYTES: u64 = 64 << 20;

pub(crate) fn read_text(path: &Path) -> Result<String, FileError> {
    decode(&read_bytes(path, MAX_BYTES)?).map_err(|cause| FileError::new(path.display(), None, cause))
}

pub(crate) fn read_bytes(path: &Path, max_bytes: u64) -> Result<Vec<u8>, FileError> {
    let error = |cause: String| FileError::new(path.display(), None, cause);
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(max_bytes + 1).read_to_end(&mut bytes))
        .map_err(|cause| error(format!("cannot be read: {cause}")))?;
    if bytes.len() as u64 > max_bytes {
        return Err(error(format!("is larger than {} MiB", max_bytes >> 20)));
    }
    Ok(bytes)
}

pub(crate) fn decode(bytes: &[u8]) -> Result<String, &'static str> {
    let encoding = match bytes {
        [b'P', b'K', 3, 4, ..] | [0xd0, 0xcf, 0x11, 0xe0, ..] => {
            return Err("is a workbook or an archive, not text; a spreadsheet must be saved as CSV");
        }
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => return Err("is in UTF-32; save it as UTF-8"),
        _ if let Some((marked, _)) = Encoding::for_bom(bytes) => marked,
        [1..=255, 0, ..] => UTF_16LE,
        [0, 1..=255, ..] => UTF_16BE,
        _ => UTF_8,
    };
    let text = encoding.decode(bytes).0;
    // DOS tools end a file with Ctrl-Z, and a second tool may add a second mark.
    let text = text.trim_start_matches('\u{feff}').trim_end_matches(['\x1a', '\0']);
    if text.contains('\0') {
        return Err("is not a text file");
    }
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn marks_utf16_and_line_ends_all_give_the_same_text() {
        let text = "a: é\r\nb: 1\r";
        let little: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let big: Vec<u8> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
        let marked = [[b"\xef\xbb\xbf", text.as_bytes()].concat(), [b"\xff\xfe", &little[..]].concat()];
        for bytes in marked.iter().chain([&[b"\xfe\xff", &big[..]].concat(), &little, &big]) {
            assert_eq!(decode(bytes).unwrap(), "a: é\nb: 1\n", "{bytes:?}");
        }
    }

    #[test]
    fn a_workbook_is_named_as_one() {
        assert!(decode(b"PK\x03\x04rest").unwrap_err().contains("saved as CSV"));
    }
}
