//! Subscribers from a CSV file as spreadsheets save it.

use std::collections::HashMap;

use csv::{ReaderBuilder, StringRecord, Trim};
use sbi_common::ids::{PlmnId, Snssai};
use sbilab_nfs::subscribers::SubscriberRange;

use super::{SubscriberEntry, parse_imsi};
use crate::files::{List, NOT_UTF8, Text, UNDECODED, unknown};

/// The row, counting from 1, and the cause.
type RowError = (Option<usize>, String);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Column {
    Imsi,
    Enabled,
    Roaming,
    Mps,
    Slices,
    Dnns,
    HomeRouted,
    Ambr,
}

const HEADINGS: &[(&str, Column)] = &[
    ("imsi", Column::Imsi),
    ("supi", Column::Imsi),
    ("enabled", Column::Enabled),
    ("roaming", Column::Roaming),
    ("mps", Column::Mps),
    ("slices", Column::Slices),
    ("slice", Column::Slices),
    ("dnns", Column::Dnns),
    ("dnn", Column::Dnns),
    ("home-routed", Column::HomeRouted),
    ("ambr-mbps", Column::Ambr),
    ("ambr", Column::Ambr),
];

fn plain(heading: &str) -> String {
    heading.chars().filter(char::is_ascii_alphanumeric).collect::<String>().to_ascii_lowercase()
}

fn column(heading: &str) -> Option<Column> {
    HEADINGS.iter().find(|(name, _)| plain(name) == plain(heading)).map(|(_, column)| *column)
}

/// Every row, or the first fault: nothing is half imported. An empty cell has the value that
/// `defaults` gives.
pub(super) fn read(text: &str, plmn: PlmnId, defaults: &SubscriberEntry) -> Result<Vec<SubscriberRange>, RowError> {
    let (delimiter, start, header) = find_header(text)?;
    let columns = columns(&header).map_err(|cause| (Some(start), cause))?;
    let body = text.split_inclusive('\n').take(start).map(str::len).sum();
    let mut ranges = Vec::new();
    let mut seen = HashMap::new();
    for (line, record) in records(&text[body..], delimiter) {
        let row = start + line;
        let at_row = |cause: String| (Some(row), cause);
        if record.iter().all(str::is_empty) || record.iter().eq(&header) || is_comment(&record, &columns) {
            continue;
        }
        if let Some(extra) = record.iter().skip(columns.len()).find(|cell| !cell.is_empty()) {
            return Err(at_row(format!("{extra:?} is beyond the last column; put a list in quotes")));
        }
        let mut entry = defaults.clone();
        let mut imsi = None;
        for (column, cell) in columns.iter().zip(&record).filter(|(_, cell)| !cell.is_empty()) {
            match *column {
                Some(_) if cell.contains(UNDECODED) => return Err(at_row(NOT_UTF8.to_owned())),
                Some(Column::Imsi) => imsi = Some(parse_imsi(cell, Some(plmn)).map_err(at_row)?),
                Some(column) => fill(&mut entry, column, cell).map_err(at_row)?,
                None => {}
            }
        }
        let imsi = imsi.ok_or_else(|| at_row("this row has no IMSI".to_owned()))?;
        if let Some(earlier) = seen.insert(imsi.clone(), row) {
            return Err(at_row(format!("{imsi} is also in row {earlier}")));
        }
        ranges.push(SubscriberRange::new(imsi, 1, entry.subscription().map_err(at_row)?));
    }
    if ranges.is_empty() {
        return Err((None, "has no subscribers".to_owned()));
    }
    Ok(ranges)
}

/// A row is no comment if its # is a spreadsheet's error, or starts another cell beside an IMSI.
fn is_comment(record: &StringRecord, columns: &[Option<Column>]) -> bool {
    let first = record.get(0).unwrap_or_default();
    let is_error = first == "#N/A" || first.starts_with("###") || !first.contains(' ') && first.ends_with(['!', '?']);
    let has_imsi =
        columns.iter().zip(record).skip(1).any(|(column, cell)| *column == Some(Column::Imsi) && !cell.is_empty());
    first.starts_with('#') && !is_error && !has_imsi
}

/// Also `100.0` and `1.00E+02`, but not `1.500`, whose point may separate thousands.
fn whole_number(cell: &str) -> Option<u16> {
    let number: f64 = cell.parse().ok().filter(|_| cell.rsplit_once('.').is_none_or(|(_, rest)| rest.len() != 3))?;
    (number.fract() == 0.0 && (0.0..=f64::from(u16::MAX)).contains(&number)).then_some(number as u16)
}

/// Each record and the line that it starts on.
fn records(text: &str, delimiter: u8) -> impl Iterator<Item = (usize, StringRecord)> {
    let mut builder = ReaderBuilder::new();
    let reader = builder.delimiter(delimiter).has_headers(false).flexible(true).trim(Trim::All);
    // Text in memory with rows of any length gives the reader nothing to fail on.
    reader.from_reader(text.as_bytes()).into_records().map_while(Result::ok).map(|record| {
        // A record's position is where the reader began, before any empty lines that it skipped.
        let (line, at) = record.position().map_or((1, 0), |at| (at.line() as usize, at.byte() as usize));
        (line + text.bytes().skip(at).take_while(|byte| *byte == b'\n').count(), record)
    })
}

/// The delimiter, how many lines come before the data, and the headings. A bare list of IMSIs has none.
fn find_header(text: &str) -> Result<(u8, usize, StringRecord), RowError> {
    for (index, line) in text.lines().enumerate().take(50) {
        let splits = b",;\t|".iter().filter_map(|&delimiter| Some((delimiter, records(line, delimiter).next()?.1)));
        let headers = splits.filter(|(_, cells)| cells.iter().any(|cell| column(cell) == Some(Column::Imsi)));
        if let Some((delimiter, header)) = headers.max_by_key(|(_, cells)| cells.len()) {
            return Ok((delimiter, index + 1, header));
        }
        if parse_imsi(line, None).is_ok() {
            return Ok((b',', index, StringRecord::from(vec!["imsi"])));
        }
    }
    Err((None, "has no column headed `imsi` or `supi`".to_owned()))
}

/// Columns of other data, such as names, are passed over; one that is nearly ours is a mistake.
fn columns(header: &StringRecord) -> Result<Vec<Option<Column>>, String> {
    let mut columns = Vec::new();
    for heading in header {
        let found = column(heading);
        let is_near = |name: &str| name.len() > 4 && strsim::damerau_levenshtein(&plain(name), &plain(heading)) == 1;
        if found.is_none() && HEADINGS.iter().any(|(name, _)| is_near(name)) {
            return Err(unknown("column", heading, HEADINGS.iter().map(|(name, _)| *name)));
        }
        if found.is_some() && columns.contains(&found) {
            return Err(format!("the column {heading:?} repeats an earlier one"));
        }
        columns.push(found);
    }
    Ok(columns)
}

fn fill(entry: &mut SubscriberEntry, column: Column, cell: &str) -> Result<(), String> {
    let words = || cell.split([' ', ',', ';', '|', '\n']).filter(|word| !word.is_empty());
    let names = || Some(List(words().map(str::to_owned).collect()));
    let switch = || match cell.to_ascii_lowercase().as_str() {
        "yes" | "y" | "true" | "on" | "1" | "x" => Ok(Some(true)),
        "no" | "n" | "false" | "off" | "0" => Ok(Some(false)),
        _ => Err(format!("{cell:?} is neither yes nor no")),
    };
    match column {
        Column::Imsi => {}
        Column::Enabled => entry.enabled = switch()?,
        Column::Roaming => entry.roaming = switch()?,
        Column::Mps => entry.mps = switch()?,
        Column::Dnns => entry.dnns = names(),
        Column::HomeRouted => entry.home_routed = names(),
        Column::Slices => {
            // `1,0` is one slice with a decimal comma at least as often as it is two.
            if cell.ends_with(",0") || cell.ends_with(",00") {
                return Err(format!("{cell:?} is not a slice (such as 1 or 1-000001); format the column as text"));
            }
            let slices =
                words().map(|word| word.trim_end_matches(".0").parse::<Snssai>().map(Text)).collect::<Result<_, _>>();
            entry.slices = Some(List(slices.map_err(|error| error.to_string())?));
        }
        Column::Ambr => {
            let rate =
                whole_number(cell).ok_or_else(|| format!("{cell:?} is not a whole number of Mbit/s, such as 1500"))?;
            entry.ambr_mbps = Some(rate);
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;

    fn sheet(text: &str) -> Result<Vec<SubscriberRange>, RowError> {
        read(text, "001-01".parse().unwrap(), &SubscriberEntry::default())
    }

    #[test]
    fn the_ways_that_spreadsheets_save_a_table_all_read_alike() {
        let expected = sheet("imsi,roaming,dnns\n001010000000007,no,\"internet,iot\"\n001010000000008,,\n").unwrap();
        assert_eq!(expected[0].first.as_str(), "imsi-001010000000007");
        assert_eq!((expected[0].subscription.roaming, expected[1].subscription.roaming), (false, true));
        assert_eq!(expected[0].subscription.dnns[1].name, "iot");
        for text in [
            "Lab subscribers;;\n;;\nIMSI;Roaming;DNNs\nimsi-001010000000007;FALSE;internet,iot\n;;\n\n'001010000000008;;",
            "sep=;\nName; SUPI ;DNN;roaming;\nAda;\"=\"\"001010000000007\"\"\";internet iot;0;\nB\u{fffd};IMSI-001010000000008",
            "imsi\troaming\tdnns\n001010000000007\tNo\tinternet|iot\n# a remark\n001010000000008\t\t\n",
        ] {
            assert_eq!(sheet(text).unwrap(), expected, "{text}");
        }
        assert_eq!(sheet("001010000000008\n").unwrap(), expected[1..]);
    }

    #[test]
    fn a_bad_row_is_refused_by_number_and_cause() {
        for (row, cause) in [
            ("1.01E+12;", "rounded this IMSI to 1.01E+12"),
            ("1,01E+12;", "rounded"),
            ("1010000000002;", "lost the leading zeros of 001-01"),
            ("1010000000002.0;", "made the number"),
            ("999700000000001;", "not an IMSI of 001-01"),
            ("001010000000001;", "also in row 3"),
            ("001010000000002;perhaps", "neither yes nor no"),
            ("001010000000002;no;ims", "beyond the last column"),
            (";no", "no IMSI"),
            ("#REF!;no", "is not an IMSI"),
        ] {
            let (line, error) = sheet(&format!("Title\nimsi;roaming\n001010000000001;yes\n\n{row}\n")).unwrap_err();
            assert!(line == Some(5) && error.contains(cause), "{row}: {line:?} {error}");
        }
    }

    #[test]
    fn a_number_is_read_only_where_it_has_one_meaning() {
        let rate = |cell: &str| {
            sheet(&format!("row;imsi;ambr\n#1;001010000000001;{cell}")).map(|rows| rows[0].subscription.ambr_mbps).ok()
        };
        assert_eq!(["200", "200.0", "2.00E+02"].map(rate), [Some(200); 3]);
        assert_eq!(["2.000", "2,000", "2.5", "NaN", "-1"].map(rate), [None; 5]);
    }

    #[test]
    fn a_misspelt_heading_is_not_passed_over() {
        let (line, error) = sheet("imsi,romaing\n001010000000001,no\n").unwrap_err();
        assert_eq!((line, error.as_str()), (Some(1), "unknown column `romaing`; did you mean `roaming`?"));
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn any_table_gives_only_the_networks_subscribers_or_an_error(
            body in "((00101[0-9]{0,11})?([,;\"\n'=é]|no|1-00000a|imsi-){0,4}){0,6}",
        ) {
            for range in sheet(&format!("imsi,slices,roaming\n{body}")).unwrap_or_default() {
                prop_assert!(range.first.as_str().starts_with("imsi-00101"));
            }
        }
    }
}
