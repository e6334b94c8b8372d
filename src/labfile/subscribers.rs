//! Subscribers as ranges in the lab file.

use std::path::PathBuf;

use sbi_common::ids::{PlmnId, Snssai, Supi};
use sbilab_nfs::subscribers::{DataNetwork, OperatorKey, Secret, SimKeys, Subscription};
use schemars::JsonSchema;
use serde::Deserialize;

use crate::files::{List, Text};

/// A range of subscribers or a CSV file of them, and what they may do.
#[derive(Debug, Clone, Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub(crate) struct SubscriberEntry {
    /// The first IMSI, with or without `imsi-`; by default the network's number 1.
    pub(super) first: Option<Text<String>>,
    /// How many there are; by default one.
    pub(super) count: Option<u64>,
    /// The last IMSI, in place of `count`.
    pub(super) last: Option<Text<String>>,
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
