//! From an entry of `subscribers` to ranges of SUPIs, whether it gives them itself or names a file.

use sbi_common::ids::{PlmnId, Supi};
use sbilab_nfs::subscribers::{SubscriberRange, Subscribers, supi};

use super::{
    import,
    subscribers::{SubscriberEntry, fits_network, parse_imsi},
};
use crate::files::{Document, FileError, Text, Whole, read_bytes};

impl SubscriberEntry {
    /// The ranges that the entry stands for. `entry` is its part of the lab file, and `notes` gets what
    /// a file has that the lab passes over.
    pub(crate) fn ranges(
        &self,
        plmn: PlmnId,
        entry: &Document,
        notes: &mut Vec<FileError>,
    ) -> Result<Vec<SubscriberRange>, FileError> {
        let keys = self.keys().map_err(|cause| entry.error(&["opc"], cause))?;
        if let Some(csv) = &self.csv {
            if self.first.is_some() || self.count.is_some() || self.last.is_some() {
                return Err(entry.error(&["csv"], "an entry is either a `csv` file or a range, not both"));
            }
            // What is home-routed may be a data network that only the file names.
            Self { home_routed: None, ..self.clone() }.subscription().map_err(|cause| entry.error(&[], cause))?;
            let path = entry.locate(csv);
            let bytes =
                read_bytes(&path, import::MAX_BYTES).map_err(|error| entry.error(&["csv"], error.to_string()))?;
            return import::read(&path, bytes, plmn, self, notes);
        }
        if self.sheet.is_some() {
            return Err(entry.error(&["sheet"], "`sheet` goes with a workbook in `csv`"));
        }
        let subscription = self.subscription().map_err(|cause| entry.error(&[], cause))?;
        let imsi = |key: &str, text: &Option<Text<String>>| {
            let imsi = text.as_ref().map(|Text(text)| parse_imsi(text, Some(plmn)));
            imsi.transpose().map_err(|cause| entry.error(&[key], cause))
        };
        let first = imsi("first", &self.first)?.or_else(|| supi(plmn, 1));
        let first = first.ok_or_else(|| entry.error(&[], "`first` is missing"))?;
        let count = match (imsi("last", &self.last)?, self.count.map(|Whole(count)| count)) {
            (Some(_), Some(_)) => return Err(entry.error(&["last"], "give `count` or `last`, not both")),
            (Some(last), None) => span(&first, &last).map_err(|cause| entry.error(&["last"], cause))?,
            (None, Some(0)) => return Err(entry.error(&["count"], "a range has at least one subscriber")),
            (None, count) => count.unwrap_or(1),
        };
        fits_network(&first, count, plmn).map_err(|cause| entry.error(&["count"], cause))?;
        let mut range = SubscriberRange::new(first, count, subscription);
        range.keys = keys;
        let ranges = vec![range];
        Subscribers::new(&ranges).map_err(|error| entry.error(&[], error.to_string()))?;
        Ok(ranges)
    }
}

fn span(first: &Supi, last: &Supi) -> Result<u64, String> {
    let number = |supi: &Supi| supi.imsi()?.parse::<u64>().ok();
    let distance = number(last).zip(number(first)).and_then(|(last, first)| last.checked_sub(first));
    match distance {
        Some(distance) if first.as_str().len() == last.as_str().len() => Ok(distance + 1),
        _ => Err(format!("{last} does not come after {first} with as many digits")),
    }
}
