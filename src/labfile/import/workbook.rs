//! A table in an xlsx workbook.

use std::io::Cursor;

use calamine::{DataRef, Reader, Xlsx, XlsxError};
use csv::StringRecord;
use sbi_common::ids::PlmnId;

use super::{
    draft::{Fault, Import},
    table::{self, MAX_TITLE_ROWS},
};
use crate::files::unknown;

/// Cells further to the right are not read, since a stray one makes its row that long.
const MAX_COLUMNS: usize = 1024;

type Rows = Vec<(usize, StringRecord)>;

pub(super) fn read(bytes: &[u8], import: &mut Import<'_>) -> Result<(), Fault> {
    let unreadable =
        |error: XlsxError| Fault::whole(format!("is no xlsx workbook ({error}); save it as one, or as CSV"));
    let mut workbook = Xlsx::new(Cursor::new(bytes)).map_err(unreadable)?;
    let mut names = workbook.sheet_names();
    if let Some(wanted) = &import.defaults.sheet {
        if !names.contains(wanted) {
            return Err(Fault::whole(unknown("sheet", wanted, names.iter().map(String::as_str))));
        }
        names = vec![wanted.clone()];
    }
    let mut found: Option<(String, Rows)> = None;
    for name in names {
        let mut rows = match rows_of(&mut workbook, &name, import.plmn) {
            // A chart.
            Err(XlsxError::NotAWorksheet(_)) => continue,
            rows => rows.map_err(unreadable)?,
        };
        let Some(start) = rows.iter().take(MAX_TITLE_ROWS).position(|(_, row)| table::starts_at(row)) else {
            if !rows.is_empty() {
                import.remark(Fault::whole(format!("the sheet {name:?} has no IMSIs, and is ignored")));
            }
            continue;
        };
        if let Some((first, _)) = found {
            return Err(Fault::whole(format!(
                "the sheets {first:?} and {name:?} both have IMSIs; name one with `sheet`"
            )));
        }
        rows.drain(..start);
        found = Some((name, rows));
    }
    let (_, mut rows) = found.ok_or_else(|| Fault::whole(table::NO_TABLE))?;
    // A cell cannot spill into the next as in CSV, so one beyond the headings is only a remark in the margin.
    let width = rows.iter().map(|(_, row)| row.len()).max().unwrap_or_default();
    rows.iter_mut().for_each(|(_, row)| pad(row, width));
    table::read(&mut rows.into_iter(), import)
}

fn pad(row: &mut StringRecord, width: usize) {
    (row.len()..width).for_each(|_| row.push_field(""));
}

/// The rows that hold anything, with their numbers.
fn rows_of(workbook: &mut Xlsx<Cursor<&[u8]>>, sheet: &str, plmn: PlmnId) -> Result<Rows, XlsxError> {
    let mut rows = Rows::new();
    let mut cells = workbook.worksheet_cells_reader(sheet)?;
    while let Some(cell) = cells.next_cell()? {
        let (row, column) = cell.get_position();
        let number = row as usize + 1;
        let text = text_of(cell.get_value(), plmn);
        if text.is_empty() || column as usize >= MAX_COLUMNS {
            continue;
        }
        if rows.last().is_none_or(|(last, _)| *last != number) {
            rows.push((number, StringRecord::new()));
        }
        if let Some((_, record)) = rows.last_mut() {
            pad(record, column as usize);
            record.push_field(&text);
        }
    }
    Ok(rows)
}

fn text_of(cell: &DataRef<'_>, plmn: PlmnId) -> String {
    match cell {
        DataRef::Empty => String::new(),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => text.trim().to_owned(),
        DataRef::SharedString(text) => text.trim().to_owned(),
        DataRef::Bool(value) => value.to_string(),
        DataRef::Int(number) => number_text(*number as f64, plmn),
        DataRef::Float(number) => number_text(*number, plmn),
        DataRef::DateTime(_) => "(a date)".to_owned(),
        DataRef::Error(error) => error.to_string(),
    }
}

/// A cell's number is exact up to 15 digits, whatever it looks like on the screen.
fn number_text(number: f64, plmn: PlmnId) -> String {
    // Written with an exponent, a fraction cannot be taken for thousands.
    if number.fract() != 0.0 || number >= 1e15 {
        return format!("{number:E}");
    }
    // A number has no leading zeros, and only one IMSI of the network can have become it.
    let as_imsi = format!("{number:015}");
    if as_imsi.starts_with(&(plmn.mcc() + &plmn.mnc())) { as_imsi } else { number.to_string() }
}
