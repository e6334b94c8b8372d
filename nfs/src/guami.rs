//! The identity of an AMF (TS 23.003 2.10.1), which all three NFs read.

use std::{fmt, str::FromStr};

use sbi_common::ids::PlmnId;
use serde::{Deserialize, Serialize};

use crate::setting::InvalidSetting;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Guami {
    pub(crate) plmn_id: PlmnId,
    pub(crate) amf_id: AmfId,
}

impl Guami {
    pub(crate) fn same_set(self, other: Self) -> bool {
        self.plmn_id == other.plmn_id && self.amf_id.same_set(other.amf_id)
    }
}

/// The AMF's part of a GUAMI: region, set and pointer, as six hexadecimal digits (TS 23.003 2.10.1).
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct AmfId(u32);

impl AmfId {
    /// From a region, a set below 1,024 and a pointer below 64.
    pub fn new(region: u8, set: u16, pointer: u8) -> Result<Self, InvalidSetting> {
        if set >= 1 << 10 || pointer >= 1 << 6 {
            return Err(InvalidSetting(format!("AMF set {set} must be below 1024, and pointer {pointer} below 64")));
        }
        Ok(Self(u32::from(region) << 16 | u32::from(set) << 6 | u32::from(pointer)))
    }

    /// The AMF region id, as in an NF profile.
    pub fn region(self) -> String {
        format!("{:02x}", self.0 >> 16)
    }

    /// The AMF set id, as in an NF profile.
    pub fn set(self) -> String {
        format!("{:03x}", self.0 >> 6 & 0x3ff)
    }

    /// Whether the two differ at most in their pointers.
    pub(crate) fn same_set(self, other: Self) -> bool {
        self.0 >> 6 == other.0 >> 6
    }
}

impl FromStr for AmfId {
    type Err = InvalidSetting;

    fn from_str(text: &str) -> Result<Self, InvalidSetting> {
        match u32::from_str_radix(text, 16) {
            Ok(id) if text.len() == 6 && !text.starts_with('+') => Ok(Self(id)),
            _ => Err(InvalidSetting("an AMF id is six hexadecimal digits".into())),
        }
    }
}

impl fmt::Display for AmfId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:06x}", self.0)
    }
}

impl TryFrom<String> for AmfId {
    type Error = InvalidSetting;

    fn try_from(text: String) -> Result<Self, InvalidSetting> {
        text.parse()
    }
}

impl From<AmfId> for String {
    fn from(id: AmfId) -> Self {
        id.to_string()
    }
}
