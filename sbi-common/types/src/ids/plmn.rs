use std::{fmt, str::FromStr};

use serde::{Deserialize, Serialize};

use super::{InvalidId, is_digits};

/// A mobile network: `001-01` as text, `{"mcc":"001","mnc":"01"}` as JSON (TS 29.571 5.4.4.3).
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "PlmnIdJson", into = "PlmnIdJson")]
pub struct PlmnId {
    mcc: u16,
    mnc: u16,
    mnc_digits: u8,
}

#[derive(Serialize, Deserialize)]
struct PlmnIdJson {
    mcc: String,
    mnc: String,
}

impl PlmnId {
    /// From a three-digit country code and a two- or three-digit network code.
    pub fn new(mcc: &str, mnc: &str) -> Result<Self, InvalidId> {
        match (mcc.parse(), mnc.parse()) {
            (Ok(country), Ok(network)) if is_digits(mcc, 3..=3) && is_digits(mnc, 2..=3) => {
                Ok(Self { mcc: country, mnc: network, mnc_digits: mnc.len() as u8 })
            }
            _ => Err(InvalidId::new(&format!("{mcc}-{mnc}"), EXPECTED)),
        }
    }

    /// The country code, with its leading zeros.
    pub fn mcc(self) -> String {
        format!("{:03}", self.mcc)
    }

    /// The network code, with its leading zeros.
    pub fn mnc(self) -> String {
        format!("{:01$}", self.mnc, usize::from(self.mnc_digits))
    }

    /// The labels that end the network's set ids: `5gc.mnc001.mcc001`.
    pub fn labels(self) -> String {
        format!("5gc.mnc{:03}.mcc{:03}", self.mnc, self.mcc)
    }

    /// The home network domain (TS 23.003 28.2).
    pub fn domain(self) -> String {
        format!("{}.3gppnetwork.org", self.labels())
    }

    /// The network that a `3gppnetwork.org` name belongs to. Names pad the MNC, so compare the
    /// result with [`same_network`](Self::same_network).
    pub fn of_host(host: &str) -> Option<Self> {
        fn after<'a>(label: &'a str, tag: &str) -> Option<&'a str> {
            let (head, digits) = label.split_at_checked(tag.len())?;
            head.eq_ignore_ascii_case(tag).then_some(digits)
        }
        let mut labels = host.trim_end_matches('.').rsplit('.');
        if !(labels.next()?.eq_ignore_ascii_case("org") && labels.next()?.eq_ignore_ascii_case("3gppnetwork")) {
            return None;
        }
        let mcc = after(labels.next()?, "mcc")?;
        Self::new(mcc, after(labels.next()?, "mnc")?).ok()
    }

    /// Equality that overlooks the padding of the MNC.
    pub fn same_network(self, other: Self) -> bool {
        (self.mcc, self.mnc) == (other.mcc, other.mnc)
    }
}

const EXPECTED: &str = "a PLMN id (a three-digit MCC, a hyphen and a two- or three-digit MNC, as in 001-01)";

impl FromStr for PlmnId {
    type Err = InvalidId;

    fn from_str(text: &str) -> Result<Self, InvalidId> {
        let (mcc, mnc) = text.split_once('-').ok_or_else(|| InvalidId::new(text, EXPECTED))?;
        Self::new(mcc, mnc)
    }
}

impl fmt::Display for PlmnId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{}", self.mcc(), self.mnc())
    }
}

impl fmt::Debug for PlmnId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl TryFrom<PlmnIdJson> for PlmnId {
    type Error = InvalidId;

    fn try_from(json: PlmnIdJson) -> Result<Self, InvalidId> {
        Self::new(&json.mcc, &json.mnc)
    }
}

impl From<PlmnId> for PlmnIdJson {
    fn from(plmn: PlmnId) -> Self {
        Self { mcc: plmn.mcc(), mnc: plmn.mnc() }
    }
}
