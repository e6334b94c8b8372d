//! Subscribers as ranges in the lab file.

use std::path::PathBuf;

use sbi_common::ids::{PlmnId, Snssai, Supi};
use sbilab_nfs::subscribers::{DataNetwork, OperatorKey, Secret, SimKeys, Subscription};
use schemars::JsonSchema;
use serde::Deserialize;

use crate::files::{List, Text, Whole};

/// A range of subscribers or a file of them, and what they may do.
#[derive(Debug, Clone, Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub(crate) struct SubscriberEntry {
    /// The first IMSI, with or without `imsi-`; by default the network's number 1.
    pub(super) first: Option<Text<String>>,
    /// How many there are; by default one.
    pub(super) count: Option<Whole<u64>>,
    /// The last IMSI, in place of `count`.
    pub(super) last: Option<Text<String>>,
    /// A file of subscribers: CSV, xlsx, or an export of Open5GS or free5GC. The keys below fill its gaps.
    pub(crate) csv: Option<PathBuf>,
    /// The sheet to read, if `csv` is a workbook in which several have subscribers.
    pub(super) sheet: Option<String>,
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
    pub(super) ambr_mbps: Option<Whole<u16>>,
    /// Their key K, as 32 hexadecimal digits.
    pub(super) k: Option<Text<Secret>>,
    /// The operator's key OP.
    pub(super) op: Option<Text<Secret>>,
    /// OPc, in place of `op`.
    pub(super) opc: Option<Text<Secret>>,
}

impl SubscriberEntry {
    pub(super) fn keys(&self) -> Result<SimKeys, String> {
        let mut keys = SimKeys::default();
        keys.k = self.k.clone().map(|Text(k)| k);
        keys.operator = match (self.op.clone(), self.opc.clone()) {
            (Some(_), Some(_)) => return Err("give `op` or `opc`, not both".to_owned()),
            (Some(Text(op)), None) => Some(OperatorKey::Op(op)),
            (None, opc) => opc.map(|Text(opc)| OperatorKey::Opc(opc)),
        };
        Ok(keys)
    }

    pub(super) fn subscription(&self) -> Result<Subscription, String> {
        let mut subscription = Subscription::default();
        subscription.enabled = self.enabled.unwrap_or(subscription.enabled);
        subscription.roaming = self.roaming.unwrap_or(subscription.roaming);
        subscription.mps = self.mps.unwrap_or(subscription.mps);
        subscription.ambr_mbps = self.ambr_mbps.map_or(subscription.ambr_mbps, |Whole(mbps)| mbps);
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

/// Checks that so many IMSIs from `first` on are all the network's.
pub(super) fn fits_network(first: &Supi, count: u64, plmn: PlmnId) -> Result<(), String> {
    let room = first.imsi().and_then(|digits| {
        let msin = digits.strip_prefix(&(plmn.mcc() + &plmn.mnc()))?;
        Some(10_u64.pow(msin.len() as u32) - msin.parse::<u64>().ok()?)
    });
    if room.is_none_or(|room| count > room) {
        return Err(format!("{count} subscribers from {first} run past the end of {plmn}"));
    }
    Ok(())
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
