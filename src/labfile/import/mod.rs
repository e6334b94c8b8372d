//! Subscribers from the files that people have: tables, workbooks and the exports of other cores.
//!
//! A file is known by its content. Each reader fills a [`Draft`](draft::Draft) for each subscriber,
//! and names what it passes over, so that nothing is dropped in silence.

mod bson;
mod cells;
mod columns;
mod delimited;
mod documents;
mod draft;
mod fields;
mod free5gc;
mod open5gs;
mod shell;
mod table;
#[cfg(test)]
mod tests;
mod workbook;

use std::{io::Read, path::Path};

use draft::{Fault, Import};
use flate2::read::MultiGzDecoder;
use sbi_common::ids::PlmnId;
use sbilab_nfs::subscribers::SubscriberRange;

use super::subscribers::SubscriberEntry;
use crate::files::{FileError, decode};

pub(super) const MAX_BYTES: u64 = 256 << 20;

/// Every subscriber of a file, or its first fault: nothing is half imported. What the file leaves open
/// comes from `defaults`. `notes` gets what was passed over or assumed.
pub(super) fn read(
    path: &Path,
    bytes: Vec<u8>,
    plmn: PlmnId,
    defaults: &SubscriberEntry,
    notes: &mut Vec<FileError>,
) -> Result<Vec<SubscriberRange>, FileError> {
    let located = |fault: Fault| FileError::new(path.display(), fault.row, without_keys(&fault.cause));
    let mut import = Import::new(plmn, defaults);
    read_any(bytes, &mut import).map_err(located)?;
    let (ranges, remarks) = import.finish().map_err(located)?;
    notes.extend(remarks.into_iter().map(located));
    Ok(ranges)
}

fn read_any(mut bytes: Vec<u8>, import: &mut Import<'_>) -> Result<(), Fault> {
    if bytes.starts_with(&[0x1f, 0x8b]) {
        bytes = gunzip(&bytes)?;
    }
    if bytes.starts_with(b"PK\x03\x04") {
        return workbook::read(&bytes, import);
    }
    if bytes.starts_with(&[0xd0, 0xcf, 0x11, 0xe0]) {
        return Err(Fault::whole("is an xls workbook, or one with a password; save it as xlsx or CSV, with none"));
    }
    if import.defaults.sheet.is_some() {
        return Err(Fault::whole("is not a workbook, so it has no `sheet`"));
    }
    if bson::is_dump(&bytes) {
        return documents::read_dump(&bytes, import);
    }
    let text = decode(&bytes).map_err(Fault::whole)?;
    drop(bytes);
    if shell::has_documents(&text) { documents::read_text(&text, import) } else { delimited::read(&text, import) }
}

fn gunzip(packed: &[u8]) -> Result<Vec<u8>, Fault> {
    let mut bytes = Vec::new();
    let unpacked = MultiGzDecoder::new(packed).take(MAX_BYTES + 1).read_to_end(&mut bytes);
    match unpacked.map_err(|error| Fault::whole(format!("cannot be unpacked: {error}")))? as u64 {
        ..=MAX_BYTES => Ok(bytes),
        _ => Err(Fault::whole(format!("is larger than {} MiB when unpacked", MAX_BYTES >> 20))),
    }
}

/// A message quotes the cell that it is about, and in a row whose cells have slipped that may be a key.
fn without_keys(message: &str) -> String {
    const LONGER_THAN_AN_IMSI: usize = 20;
    let words = message.split(|c: char| !c.is_ascii_hexdigit());
    words
        .filter(|word| word.len() >= LONGER_THAN_AN_IMSI)
        .fold(message.to_owned(), |text, key| text.replace(key, "(a key)"))
}
