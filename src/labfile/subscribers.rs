//! Subscribers as ranges in the lab file.

use std::path::PathBuf;

use sbi_common::ids::{PlmnId, Snssai, Supi};
use sbilab_nfs::subscribers::{DataNetwork, SubscriberRange, Subscribers, Subscription, supi};
use schemars::JsonSchema;
use serde::Deserialize;

use super::sheet;
use crate::files::{Document, FileError, List, Text, read_text};

/// A range of subscribers or a CSV file of them, and what they may do.
#[derive(Debug, Clone, Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub(crate) struct SubscriberEntry {
    /// The first IMSI, with or without `imsi-`; by default the network's number 1.
    first: Option<Text<String>>,
    /// How many there are; by default one.
    count: Option<u64>,
    /// The last IMSI, in place of `count`.
    last: Option<Text<String>>,
    /// A CSV file with a column `imsi` or `supi`, and optionally one for each key below.
    pub(crate) csv: Option<PathBuf>,
    /// Whether they may use the 5G system at all.
    pub(super) enabled: Option<bool>,
    /// Whether they may register in another network.
    pub(super) roaming: Option<bool>,
    /// Whether they have the Multimedia Priority Service.
    pub(super) mps: Option<bool>,
    /// Their slices, such as 1 or 1-000001. The first is the default.
    pub(super) slices: Option<List<Text<Snssai>>>,
    /// Their data networks; by default internet and ims. The first is the default.
    pub(super) dnns: Option<List<String>>,
    /// Those of their data networks that are home-routed when roaming; by default ims.
    pub(super) home_routed: Option<List<String>>,
    /// Their aggregate bit rate in Mbit/s.
    pub(super) ambr_mbps: Option<u16>,
}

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
        let ranges = vec![SubscriberRange::new(first, count, subscription)];
        Subscribers::new(&ranges).map_err(|error| entry.error(&[], error.to_string()))?;
        Ok(ranges)
    }

    pub(super) fn subscription(&self) -> Result<Subscription, String> {
        let mut subscription = Subscription::default();
        subscription.enabled = self.enabled.unwrap_or(subscription.enabled);
        subscription.roaming = self.roaming.unwrap_or(subscription.roaming);
        subscription.mps = self.mps.unwrap_or(subscription.mps);
        subscription.ambr_mbps = self.ambr_mbps.unwrap_or(subscription.ambr_mbps);
        if let Some(List(slices)) = &self.slices {
            subscription.slices = slices.iter().map(|Text(slice)| *slice).collect();
        }
        if let Some(List(names)) = &self.dnns {
            let usual = std::mem::take(&mut subscription.dnns);
            let usual = |name: &String| usual.iter().find(|dnn| dnn.name.eq_ignore_ascii_case(name)).cloned();
            subscription.dnns =
                names.iter().map(|name| usual(name).unwrap_or(DataNetwork::local_breakout(name))).collect();
        }
        if let Some(List(names)) = &self.home_routed {
            for dnn in &mut subscription.dnns {
                dnn.home_routed = names.iter().any(|name| name.eq_ignore_ascii_case(&dnn.name));
            }
            let subscribed = |name: &&String| subscription.dnns.iter().any(|dnn| dnn.name.eq_ignore_ascii_case(name));
            if let Some(name) = names.iter().find(|name| !subscribed(name)) {
                return Err(format!("{name:?} is home-routed, but is not among the `dnns`"));
            }
        }
        subscription.validate().map_err(|error| error.to_string())?;
        Ok(subscription)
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

/// Reads an IMSI with or without `imsi-`, and recognises what spreadsheets do to one.
pub(crate) fn parse_imsi(written: &str, plmn: Option<PlmnId>) -> Result<Supi, String> {
    // An apostrophe and ="…" are the two ways to make a spreadsheet keep digits as text.
    let text = written.trim().trim_start_matches(['\'', '=']).trim_matches('"');
    let digits = text.get(..5).filter(|tag| tag.eq_ignore_ascii_case("imsi-")).map_or(text, |_| &text[5..]);
    let shown = text.chars().take(40).collect::<String>();
    let advice = "format the column as text and enter it again";
    if !digits.bytes().all(|byte| byte.is_ascii_digit()) {
        let is_number = digits.bytes().all(|byte| byte.is_ascii_digit() || b".,eE+' ".contains(&byte));
        return Err(match is_number {
            true if digits.contains(['e', 'E']) => format!("a spreadsheet has rounded this IMSI to {shown}; {advice}"),
            true => format!("a spreadsheet has made the number {shown} of this IMSI; {advice}"),
            false => format!("{shown:?} is not an IMSI (up to 15 digits, with or without imsi-)"),
        });
    }
    let supi: Supi = format!("imsi-{digits}")
        .parse()
        .map_err(|_| format!("{shown:?} is not an IMSI: it has {} digits", digits.len()))?;
    let Some(plmn) = plmn else { return Ok(supi) };
    let network = plmn.mcc() + &plmn.mnc();
    if digits.len() > network.len() && supi.belongs_to(plmn) {
        Ok(supi)
    } else if network.starts_with('0') && digits.starts_with(network.trim_start_matches('0')) {
        Err(format!("{shown} has lost the leading zeros of {plmn}, as in a spreadsheet; {advice}"))
    } else {
        Err(format!("{shown} is not an IMSI of {plmn}, which start with {network}"))
    }
}
