//! A table as text, as spreadsheets and scripts write it.

use csv::{ReaderBuilder, StringRecord, Trim};

use super::{
    draft::{Fault, Import},
    table::{self, MAX_TITLE_ROWS},
};
use crate::labfile::subscribers::parse_imsi;

pub(super) fn read(text: &str, import: &mut Import<'_>) -> Result<(), Fault> {
    let mut lines = text.lines().enumerate().take(MAX_TITLE_ROWS);
    let start = lines.find_map(|(index, line)| Some((index, delimiter_of(line)?)));
    let (title_lines, delimiter) = start.ok_or_else(|| Fault::whole(table::NO_TABLE))?;
    let title_bytes = text.split_inclusive('\n').take(title_lines).map(str::len).sum();
    let rows = records(&text[title_bytes..], delimiter);
    table::read(&mut rows.map(|(line, row)| (title_lines + line, row)), import)
}

/// If a table starts on this line, the delimiter that gives it the most cells.
fn delimiter_of(line: &str) -> Option<u8> {
    let split = |delimiter: u8| Some((delimiter, records(line, delimiter).next()?.1));
    let splits = b",;\t|".iter().copied().filter_map(split).filter(|(_, cells)| table::starts_at(cells));
    // Spaces count only after an IMSI: a title has them too, and may well have the word.
    let is_imsi = |cell: &str| cell.len() >= 12 && parse_imsi(cell, None).is_ok();
    let by_spaces = || split(b' ').filter(|(_, cells)| cells.get(0).is_some_and(is_imsi));
    splits.max_by_key(|(_, cells)| cells.len()).or_else(by_spaces).map(|(delimiter, _)| delimiter)
}

/// Each record and the line that it starts on.
fn records(text: &str, delimiter: u8) -> impl Iterator<Item = (usize, StringRecord)> {
    let mut builder = ReaderBuilder::new();
    let reader = builder.delimiter(delimiter).has_headers(false).flexible(true).trim(Trim::All);
    // Text in memory with rows of any length gives the reader nothing to fail on.
    reader.from_reader(text.as_bytes()).into_records().map_while(Result::ok).map(|record| {
        // A record's position is where the reader began, before any empty lines that it skipped.
        let (line, at) = record.position().map_or((1, 0), |at| (at.line() as usize, at.byte() as usize));
        (line + text.as_bytes()[at..].iter().take_while(|byte| **byte == b'\n').count(), record)
    })
}
