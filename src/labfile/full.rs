//! The lab file's entries for authentication and policy.

use std::num::NonZeroU32;

use sbi_common::ids::{Snssai, Supi};
use sbilab_nfs::{
    InvalidSetting,
    aka::{HomeKey, Profile},
    pcf,
    subscribers::{OperatorKey, Secret, SimKeys},
};
use schemars::JsonSchema;
use serde::Deserialize;

use super::subscribers::parse_imsi;
use crate::files::{List, Period, Text};

/// A key under which a network's subscribers conceal their SUPIs.
#[derive(Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub(crate) struct SuciKeyEntry {
    /// Its identifier, from 1 to 255.
    id: u8,
    /// A for Curve25519, or B for secp256r1.
    profile: Profile,
    /// The private key, as 64 hexadecimal digits.
    private_key: Text<String>,
}

impl SuciKeyEntry {
    pub(crate) fn key(&self) -> Result<HomeKey, InvalidSetting> {
        HomeKey::new(self.id, self.profile, &self.private_key.0)
    }
}

impl std::fmt::Debug for SuciKeyEntry {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("SuciKeyEntry").field("id", &self.id).finish_non_exhaustive()
    }
}

/// How the cards of some simulated UEs differ from their subscriptions.
#[derive(Debug, Clone, Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub(crate) struct UsimEntry {
    /// The subscribers; by default all.
    pub(crate) supi: List<Text<Imsi>>,
    /// The card's K, as 32 hexadecimal digits.
    k: Option<Text<Secret>>,
    /// The card's OP.
    op: Option<Text<Secret>>,
    /// The card's OPc, in place of `op`.
    opc: Option<Text<Secret>>,
    /// The id of the key that conceals the SUPI, or 0 for the null scheme; by default the network's first.
    pub(crate) suci_key: Option<u8>,
    /// Keeps the card's sequence number ahead of the UDM's, as if another network were using it.
    pub(crate) ahead: bool,
}

impl UsimEntry {
    pub(crate) fn keys(&self) -> Result<SimKeys, &'static str> {
        let mut keys = SimKeys::default();
        keys.k = self.k.clone().map(|Text(k)| k);
        keys.operator = match (self.op.clone(), self.opc.clone()) {
            (Some(_), Some(_)) => return Err("give `op` or `opc`, not both"),
            (Some(Text(op)), None) => Some(OperatorKey::Op(op)),
            (None, opc) => opc.map(|Text(opc)| OperatorKey::Opc(opc)),
        };
        Ok(keys)
    }
}

/// An IMSI, with or without `imsi-`.
#[derive(Debug, Clone)]
pub(crate) struct Imsi(pub(crate) Supi);

impl std::str::FromStr for Imsi {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        parse_imsi(text, None).map(Self)
    }
}

/// What the PCF decides for the sessions that meet every condition that is given.
#[derive(Debug, Clone, Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub(crate) struct PolicyEntry {
    /// Only sessions of these subscribers.
    supi: List<Text<Imsi>>,
    /// Only sessions on this data network.
    dnn: Option<String>,
    /// Only sessions in this slice.
    slice: Option<Text<Snssai>>,
    /// Only sessions of roamers, or only those of UEs at home.
    roaming: Option<bool>,
    /// Only once a session is this old.
    after: Option<Period>,
    /// The session's bit rate in Mbit/s, in place of the subscribed one.
    ambr_mbps: Option<NonZeroU32>,
    /// The 5QI of its default QoS flow, in place of the subscribed one.
    #[serde(rename = "5qi")]
    five_qi: Option<u8>,
    /// Refuses the session, or with `after` releases it.
    deny: Option<bool>,
}

impl PolicyEntry {
    pub(crate) fn rule(&self) -> Result<pcf::Rule, String> {
        let mut rule = pcf::Rule::default();
        rule.supis = self.supi.0.iter().map(|Text(Imsi(supi))| supi.clone()).collect();
        rule.dnn = self.dnn.clone();
        rule.slice = self.slice.map(|Text(slice)| slice);
        rule.roaming = self.roaming;
        rule.after = self.after.map(|Period(after)| after).unwrap_or_default();
        rule.policy.ambr_mbps = self.ambr_mbps;
        rule.policy.five_qi = self.five_qi;
        rule.policy.deny = self.deny;
        if rule.policy == pcf::Policy::default() {
            return Err("it decides nothing: give `ambr-mbps`, `5qi` or `deny`".to_owned());
        }
        rule.policy.validate().map_err(|error| error.to_string())?;
        Ok(rule)
    }
}
