//! A table with a subscriber in each row, from whatever kind of file.

use csv::StringRecord;
use sbi_common::ids::PlmnId;
use sbilab_nfs::subscribers::Secret;
use serde_json::Value;

use super::{
    cells::{self, plain},
    columns::{self, Column},
    draft::{Draft, Fault, Import},
    fields, open5gs,
};
use crate::{
    files::{NOT_UTF8, UNDECODED},
    labfile::subscribers::parse_imsi,
};

/// How far down a table may begin.
pub(super) const MAX_TITLE_ROWS: usize = 50;
pub(super) const NO_TABLE: &str = "has no column headed `imsi` or `supi`, and no row with an IMSI";

/// Whether a row is a table's header, or the first row of one that has none.
pub(super) fn starts_at(row: &StringRecord) -> bool {
    is_header(row) || !row.as_slice().starts_with('#') && row.iter().any(|cell| resembles_imsi(cell, row.len()))
}

fn is_header(row: &StringRecord) -> bool {
    row.iter().any(|cell| Column::headed(cell) == Some(Column::Imsi))
}

/// Also one that a spreadsheet has damaged, so that the error can say so.
fn resembles_imsi(cell: &str, cells_in_row: usize) -> bool {
    let is_number = cell.replace(',', ".").parse::<f64>().is_ok();
    is_number && cell.contains("E+1") || parse_imsi(cell, None).is_ok() && (cell.len() >= 12 || cells_in_row == 1)
}

/// Reads numbered rows, of which [`starts_at`] holds for the first.
pub(super) fn read(
    rows: &mut dyn Iterator<Item = (usize, StringRecord)>,
    import: &mut Import<'_>,
) -> Result<(), Fault> {
    let mut rows = rows.peekable();
    let Some((number, first)) = rows.peek() else { return Ok(()) };
    let table = if is_header(first) { Table::headed(first, import) } else { Table::inferred(first, import) };
    let mut table = table.map_err(|cause| Fault::at(*number, cause))?;
    for (number, row) in rows {
        if table.is_filler(&row) {
            continue;
        }
        if table.is_total(&row, import.plmn) {
            import.remark(Fault::at(number, "this row is taken for a total, and passed over"));
        } else {
            table.add(number, &row, import).map_err(|cause| Fault::at(number, cause))?;
        }
    }
    Ok(())
}

struct Table {
    /// Empty if the table has none.
    header: StringRecord,
    columns: Vec<Option<Column>>,
    /// The columns that have had a note about a cell.
    noted: Vec<usize>,
}

impl Table {
    fn headed(header: &StringRecord, import: &mut Import<'_>) -> Result<Self, String> {
        let columns = columns::of_header(&Vec::from_iter(header))?;
        for (heading, _) in header.iter().zip(&columns).filter(|(heading, it)| it.is_none() && !heading.is_empty()) {
            import.ignore(heading);
        }
        Ok(Self { header: header.clone(), columns, noted: Vec::new() })
    }

    /// With no header, only what shows by its form is read: the IMSI and the keys.
    fn inferred(row: &StringRecord, import: &mut Import<'_>) -> Result<Self, String> {
        let imsi = (row.iter().position(|cell| parse_imsi(cell, Some(import.plmn)).is_ok()))
            .or_else(|| row.iter().position(|cell| resembles_imsi(cell, row.len())));
        let is_key_type = |cell: &str| ["op", "opc"].contains(&plain(cell).as_str());
        let second_key = if row.iter().any(is_key_type) { Column::OperatorKey } else { Column::Opc };
        let mut keys = [Column::K, second_key].into_iter();
        let mut columns = Vec::new();
        for (index, cell) in row.iter().enumerate() {
            let is_word = cell.len() > 1 && cell.chars().all(char::is_alphabetic);
            columns.push(match cell {
                _ if Some(index) == imsi => Some(Column::Imsi),
                _ if cell.parse::<Secret>().is_ok() => keys.next(),
                _ if is_key_type(cell) => Some(Column::OperatorKeyType),
                _ if is_word && cells::yes_or_no(cell).or(cells::standing(cell)).is_some() => {
                    return Err(format!("with no header, {cell:?} may be about roaming or about access; add a header"));
                }
                _ => None,
            });
        }
        if columns.contains(&Some(Column::Opc)) {
            import.remark(Fault::whole("it has no header, so its keys are taken for K and OPc; a header can say OP"));
        }
        Ok(Self { header: StringRecord::new(), columns, noted: Vec::new() })
    }

    fn cell<'a>(&self, row: &'a StringRecord, column: Column) -> &'a str {
        let index = self.columns.iter().position(|it| *it == Some(column));
        index.and_then(|index| row.get(index)).unwrap_or_default()
    }

    fn name(&self, index: usize) -> String {
        let heading = self.header.get(index).filter(|heading| !heading.is_empty());
        heading.map_or_else(|| format!("column {}", index + 1), str::to_owned)
    }

    /// An empty row, a rule, the header again, or a comment. A row is no comment if its # is a
    /// spreadsheet's error, or starts another cell beside an IMSI.
    fn is_filler(&self, row: &StringRecord) -> bool {
        let first = row.get(0).unwrap_or_default();
        let is_error =
            first == "#N/A" || first.starts_with("###") || !first.contains(' ') && first.ends_with(['!', '?']);
        let is_comment = first.starts_with('#') && !is_error && !resembles_imsi(self.cell(row, Column::Imsi), 1);
        row.as_slice().chars().all(|c| "-+=".contains(c)) || *row == self.header || is_comment
    }

    /// A row such as `Total,3,60`, or the `(3 rows)` of psql.
    fn is_total(&self, row: &StringRecord, plmn: PlmnId) -> bool {
        const WORDS: &[&str] =
            &["total", "totals", "subtotal", "sum", "count", "rows", "summe", "gesamt", "ergebnis", "somme", "totale"];
        let label = row.iter().find(|cell| !cell.is_empty()).unwrap_or_default();
        let mut words = label.split(|c: char| !c.is_alphabetic());
        words.any(|word| WORDS.iter().any(|known| known.eq_ignore_ascii_case(word)))
            && parse_imsi(self.cell(row, Column::Imsi), Some(plmn)).is_err()
    }

    fn add(&mut self, number: usize, row: &StringRecord, import: &mut Import<'_>) -> Result<(), String> {
        if let Some(extra) = row.iter().skip(self.columns.len()).find(|cell| !cell.is_empty()) {
            return Err(format!(
                "{extra:?} is beyond the last column; put a list, or a number with a comma, in quotes"
            ));
        }
        let imsi = match self.cell(row, Column::Imsi) {
            "" => return Err("this row has no IMSI".to_owned()),
            cell => parse_imsi(cell, Some(import.plmn))?,
        };
        let mut draft = Draft::default();
        let mut document = Value::Null;
        for (index, cell) in row.iter().enumerate().filter(|(_, cell)| !cell.is_empty()) {
            let Some(column) = self.columns[index] else {
                import.ignore(&self.name(index));
                continue;
            };
            let filled = match column {
                _ if cell.contains(UNDECODED) => Err(NOT_UTF8.to_owned()),
                Column::Open5gs => fields::insert(&mut document, &self.name(index), cell),
                Column::Slices | Column::Rate(_) if cell.starts_with('{') || cell.starts_with("[{") => {
                    fields::insert(&mut document, &self.name(index), cell)
                }
                _ => self.fill(&mut draft, column, cell, row),
            };
            match filled {
                Err(cause) if !column.is_tentative() => return Err(cause),
                Err(cause) if !self.noted.contains(&index) => {
                    self.noted.push(index);
                    let name = self.name(index);
                    import.remark(Fault::at(number, format!("{name:?} is ignored in this row and its like: {cause}")));
                }
                _ => {}
            }
        }
        if !document.is_null() {
            open5gs::fill(&mut draft, &mut document)?;
            fields::name_the_rest(&document, import);
        }
        import.add(number, imsi, draft)
    }

    fn fill(&self, draft: &mut Draft, column: Column, cell: &str, row: &StringRecord) -> Result<(), String> {
        let key = || cell.parse::<Secret>().map(Some).map_err(|error| error.to_string());
        // `Allowed` and `barred` mean the same under any heading; `yes` and `no` do not.
        let allows = |yes_allows: bool| match cells::standing(cell) {
            Some(allows) => Ok(allows),
            None => cells::switch(cell).map(|yes| yes == yes_allows),
        };
        // Of several columns about one right, any can take it away.
        let narrow = |right: &mut Option<bool>, allows: bool| *right = Some(right.unwrap_or(true) && allows);
        match column {
            Column::Imsi | Column::OperatorKeyType | Column::Open5gs => {}
            Column::Enabled | Column::Barred => narrow(&mut draft.enabled, allows(column == Column::Enabled)?),
            Column::Roaming | Column::RoamingBarred => narrow(&mut draft.roaming, allows(column == Column::Roaming)?),
            Column::Status => {
                let unknown = || format!("{cell:?} is neither active nor barred");
                narrow(&mut draft.enabled, cells::standing(cell).ok_or_else(unknown)?);
            }
            Column::Mps => draft.mps = Some(allows(true)?),
            Column::Slices => draft.slices.extend(cells::slices(cell)?),
            Column::Sst => {
                let types: Vec<_> = cells::words(cell).collect();
                let differentiators: Vec<_> = cells::words(self.cell(row, Column::Sd)).collect();
                if !differentiators.is_empty() && differentiators.len() != types.len() || cell.ends_with(",0") {
                    return Err(format!("the SST {cell:?} does not pair up with the SD; write slices as 1-010203"));
                }
                for (index, sst) in types.into_iter().enumerate() {
                    let sd = differentiators.get(index).copied().unwrap_or_default();
                    draft.slices.push(cells::slice_of_parts(cells::sst(sst)?, sd)?);
                }
            }
            Column::Sd if self.cell(row, Column::Sst).is_empty() => return Err("an SD needs an SST".to_owned()),
            Column::Sd => {}
            Column::Dnns => cells::words(cell).for_each(|dnn| _ = draft.session(None, dnn)),
            Column::HomeRouted => match cells::yes_or_no(cell) {
                Some(all) => draft.every_session.home_routed = Some(all),
                None => draft.home_routed = Some(cells::words(cell).map(str::to_owned).collect()),
            },
            Column::Rate(meaning) => {
                let rate = Some(cells::bit_rate(cell, meaning.unit)?);
                let rates = if meaning.is_for_sessions { &mut draft.every_session.ambr } else { &mut draft.ue_ambr };
                rates.uplink = rate.filter(|_| meaning.uplink).or(rates.uplink);
                rates.downlink = rate.filter(|_| meaning.downlink).or(rates.downlink);
            }
            Column::FiveQi => draft.every_session.five_qi = Some(cells::five_qi(cell)?),
            Column::K => draft.k = key()?,
            Column::Op | Column::Opc | Column::OperatorKey => {
                match (column, plain(self.cell(row, Column::OperatorKeyType)).as_str()) {
                    (Column::Opc, _) | (_, "opc") => draft.opc = key()?,
                    (Column::Op, _) | (_, "op") => draft.op = key()?,
                    _ => return Err("it may be OP or OPc; head the column with one of them".to_owned()),
                }
            }
        }
        Ok(())
    }
}
