//! The bytes of a capture, which are read more than once and may be gzipped.

use std::{
    cell::Cell,
    io::{self, BufRead, BufReader, Cursor, Read, Seek},
};

use flate2::bufread::MultiGzDecoder;

use crate::wire::FileFormat;

const GZIP_MAGIC: [u8; 2] = [0x1f, 0x8b];
const BUFFER: usize = 256 << 10;

/// Counts the bytes of the file itself, which is what progress is measured in.
struct Counted<'a, R> {
    input: &'a mut R,
    position: &'a Cell<u64>,
}

impl<R: Read> Read for Counted<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.input.read(buffer)?;
        self.position.set(self.position.get() + count as u64);
        Ok(count)
    }
}

/// The first bytes of the content, and all of it from its start.
pub(crate) fn content<'a>(
    input: &'a mut (impl Read + Seek),
    position: &'a Cell<u64>,
) -> io::Result<(Vec<u8>, impl BufRead + 'a)> {
    input.rewind()?;
    position.set(0);
    let mut file = BufReader::with_capacity(BUFFER, Counted { input, position });
    let mut content: Box<dyn BufRead> = match file.fill_buf()?.starts_with(&GZIP_MAGIC) {
        true => Box::new(BufReader::with_capacity(BUFFER, MultiGzDecoder::new(file))),
        false => Box::new(file),
    };
    let mut start = Vec::new();
    content.by_ref().take(8).read_to_end(&mut start)?;
    Ok((start.clone(), Cursor::new(start).chain(content)))
}

/// Whether a file is pcap or pcapng, gzipped or not. Its position is left at its start.
pub fn is_capture(input: &mut (impl Read + Seek)) -> io::Result<bool> {
    let is_capture = content(input, &Cell::new(0)).is_ok_and(|(start, _)| FileFormat::of(&start).is_some());
    input.rewind()?;
    Ok(is_capture)
}

/// What a file that is no capture seems to be, and what to do about it.
pub(crate) fn describe(start: &[u8]) -> &'static str {
    match start {
        [] => "it is empty",
        [0x28, 0xb5, 0x2f, 0xfd, ..] => "it is compressed with zstd, so unpack it first",
        [0xfd, b'7', b'z', b'X', b'Z', ..] => "it is compressed with xz, so unpack it first",
        [0x04, 0x22, 0x4d, 0x18, ..] => "it is compressed with lz4, so unpack it first",
        [b'B', b'Z', b'h', ..] => "it is compressed with bzip2, so unpack it first",
        [b'P', b'K', 3, 4, ..] | [b'7', b'z', 0xbc, ..] => "it is an archive, so unpack it first",
        [b's', b'n', b'o', b'o', b'p', ..] | [b'G', b'M', b'B', b'U', ..] => "convert it with `editcap -F pcapng`",
        _ => "it starts as neither pcap nor pcapng does",
    }
}
