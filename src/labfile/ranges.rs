//! From an entry of `subscribers` to ranges of SUPIs, whether it gives them itself or names a file.

use sbi_common::ids::{PlmnId, Supi};
use sbilab_nfs::subscribers::{SubscriberRange, Subscribers, supi};

use super::{
    sheet,
    subscribers::{SubscriberEntry, parse_imsi},
};
use crate::files::{Document, FileError, Text, read_text};

impl SubscriberEntry {
    /// The ranges that the entry stands for. `entry` is its part of the lab file.
    pub(crate) fn ranges(&self, plmn: PlmnId, entry: &Document) -> Result<Vec<SubscriberRange>, FileError> {
        let subscription = self.subscription().map_err(|cause| entry.error(&[], cause))?;
        if let Some(csv) = &self.csv {
            if self.first.is_some() || self.count.is_some() || self.last.is_some() {
                return Err(entry.error(&["csv"], "an entry is either a `csv` file or a range, not both"));
            }
            let path = entry.locate(csv);
            let text = read_text(&path).map_err(|error| entry.error(&["csv"], error.to_string()))?;
            return sheet::read(&text, plmn, self).map_err(|(row, cause)| FileError::new(path.display(), row, cause));
        }
        let imsi = |key: &str, text: &Option<Text<String>>| {
            let imsi = text.as_ref().map(|Text(text)| parse_imsi(text, Some(plmn)));
            imsi.transpose().map_err(|cause| entry.error(&[key], cause))
        };
        let first = imsi("first", &self.first)?.or_else(|| supi(plmn, 1));
        let first = first.ok_or_else(|| entry.error(&[], "`first` is missing"))?;
        let count = match (imsi("last", &self.last)?, self.count) {
            (Some(_), Some(_)) => return Err(entry.error(&["last"], "give `count` or `last`, not both")),
            (Some(last), None) => span(&first, &last).map_err(|cause| entry.error(&["last"], cause))?,
            (None, Some(0)) => return Err(entry.error(&["count"], "a range has at least one subscriber")),
            (None, count) => count.unwrap_or(1),
        };
        let room = first.imsi().and_then(|digits| {
            let msin = digits.strip_prefix(&(plmn.mcc() + &plmn.mnc()))?;
            Some(10_u64.pow(msin.len() as u32) - msin.parse::<u64>().ok()?)
        });
        if room.is_none_or(|room| count > room) {
            return Err(entry.error(&["count"], format!("{count} subscribers from {first} run past the end of {plmn}")));
        }
        let mut range = SubscriberRange::new(first, count, subscription);
        range.keys = self.keys().map_err(|cause| entry.error(&["opc"], cause))?;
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
