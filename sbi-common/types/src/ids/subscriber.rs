use std::{fmt, str::FromStr};

use serde::{Deserialize, Serialize};

use super::{InvalidId, PlmnId, is_digits, serde_as_text};

/// A subscriber's permanent identifier (TS 29.571 5.3.2): `imsi-`, `nai-`, `gci-` or `gli-`.
#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Supi(String);

impl Supi {
    /// The identifier, as on the wire.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The digits, if this is an IMSI.
    pub fn imsi(&self) -> Option<&str> {
        self.0.strip_prefix("imsi-")
    }

    /// Whether this is an IMSI of that network.
    pub fn belongs_to(&self, plmn: PlmnId) -> bool {
        self.imsi().is_some_and(|imsi| imsi.starts_with(&(plmn.mcc() + &plmn.mnc())))
    }
}

impl FromStr for Supi {
    type Err = InvalidId;

    fn from_str(text: &str) -> Result<Self, InvalidId> {
        let valid = match text.split_once('-') {
            Some(("imsi", digits)) => is_digits(digits, 5..=15),
            Some(("nai" | "gci" | "gli", rest)) => {
                (1..=253).contains(&rest.len()) && rest.bytes().all(|byte| byte.is_ascii_graphic())
            }
            _ => false,
        };
        if valid {
            Ok(Self(text.to_owned()))
        } else {
            Err(InvalidId::new(text, "a SUPI (such as imsi-001010000000001)"))
        }
    }
}

impl fmt::Display for Supi {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

serde_as_text!(Supi);

/// A network slice: `1` or `1-000001` as text, `{"sst":1,"sd":"000001"}` as JSON (TS 29.571 5.4.4.2).
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "SnssaiJson", into = "SnssaiJson")]
pub struct Snssai {
    sst: u8,
    sd: Option<u32>,
}

#[derive(Serialize, Deserialize)]
struct SnssaiJson {
    sst: u8,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    sd: Option<String>,
}

/// The differentiator that stands for none (TS 23.003 28.4.2).
const NO_SD: u32 = 0xff_ffff;

impl Snssai {
    /// From a slice type and an optional differentiator of six hexadecimal digits.
    pub fn new(sst: u8, sd: Option<&str>) -> Result<Self, InvalidId> {
        let parse = |text: &str| match u32::from_str_radix(text, 16) {
            Ok(sd) if text.len() == 6 && !text.starts_with('+') => Ok(sd),
            _ => Err(InvalidId::new(text, "a slice differentiator (six hexadecimal digits)")),
        };
        Ok(Self { sst, sd: sd.map(parse).transpose()?.filter(|&sd| sd != NO_SD) })
    }

    /// The slice and service type.
    pub fn sst(self) -> u8 {
        self.sst
    }

    /// The slice differentiator, 24 bits.
    pub fn sd(self) -> Option<u32> {
        self.sd
    }
}

impl From<u8> for Snssai {
    fn from(sst: u8) -> Self {
        Self { sst, sd: None }
    }
}

impl FromStr for Snssai {
    type Err = InvalidId;

    fn from_str(text: &str) -> Result<Self, InvalidId> {
        let (sst, sd) = text.split_once('-').map_or((text, None), |(sst, sd)| (sst, Some(sd)));
        let sst = sst.parse().map_err(|_| InvalidId::new(text, "a slice (such as 1 or 1-000001)"))?;
        Self::new(sst, sd)
    }
}

impl fmt::Display for Snssai {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.sd {
            Some(sd) => write!(f, "{}-{sd:06x}", self.sst),
            None => write!(f, "{}", self.sst),
        }
    }
}

impl TryFrom<SnssaiJson> for Snssai {
    type Error = InvalidId;

    fn try_from(json: SnssaiJson) -> Result<Self, InvalidId> {
        Self::new(json.sst, json.sd.as_deref().filter(|sd| !sd.is_empty()))
    }
}

impl From<Snssai> for SnssaiJson {
    fn from(slice: Snssai) -> Self {
        Self { sst: slice.sst, sd: slice.sd.map(|sd| format!("{sd:06x}")) }
    }
}
