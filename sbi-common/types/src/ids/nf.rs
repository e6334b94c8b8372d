use std::{borrow::Cow, fmt, str::FromStr, sync::Arc};

use serde::{Deserialize, Serialize};
use uuid::Uuid;

use super::{InvalidId, PlmnId, serde_as_text};

/// The UUID of an NF instance (TS 29.571 5.3.2).
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct NfInstanceId(Uuid);

impl NfInstanceId {
    /// A new random id.
    pub fn random() -> Self {
        Self(Uuid::new_v4())
    }

    /// The id that an FQDN always gets, so that nodes agree on it without sharing state. It has
    /// the version 4 layout that TS 29.571 asks for.
    pub fn of_fqdn(fqdn: &str) -> Self {
        let hash = Uuid::new_v5(&Uuid::NAMESPACE_DNS, fqdn.to_ascii_lowercase().as_bytes());
        Self(uuid::Builder::from_random_bytes(hash.into_bytes()).into_uuid())
    }

    /// The UUID's sixteen bytes.
    pub fn as_bytes(self) -> [u8; 16] {
        self.0.into_bytes()
    }
}

impl FromStr for NfInstanceId {
    type Err = InvalidId;

    fn from_str(text: &str) -> Result<Self, InvalidId> {
        match Uuid::try_parse(text) {
            Ok(id) if text.len() == 36 => Ok(Self(id)),
            _ => Err(InvalidId::new(text, "an NF instance id (a UUID)")),
        }
    }
}

impl fmt::Display for NfInstanceId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

serde_as_text!(NfInstanceId);

/// A kind of network function (TS 29.510 6.1.6.3.3). The list is open.
#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct NfType(Cow<'static, str>);

macro_rules! known_types {
    ($($name:ident)*) => {
        impl NfType {
            $(
                #[doc = concat!("`", stringify!($name), "`")]
                pub const $name: Self = Self(Cow::Borrowed(stringify!($name)));
            )*

            fn known(text: &str) -> Option<Self> {
                match text {
                    $(stringify!($name) => Some(Self::$name),)*
                    _ => None,
                }
            }
        }
    };
}

known_types!(NRF SCP SEPP AMF SMF UDM AUSF PCF CHF NEF NSSF UDR);

impl NfType {
    /// The name, as on the wire.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    #[doc(hidden)]
    pub fn is_common(&self) -> bool {
        Self::known(&self.0).is_some()
    }

    /// Whether nodes of this type relay other nodes' messages.
    pub fn is_proxy(&self) -> bool {
        *self == Self::SCP || *self == Self::SEPP
    }

    /// The type that offers a service, by the naming rule of TS 29.501: `nudm-sdm` is a UDM's.
    pub fn of_service(service: &str) -> Option<Self> {
        let (owner, _) = service.strip_prefix('n')?.split_once('-')?;
        owner.to_ascii_uppercase().parse().ok()
    }
}

impl FromStr for NfType {
    type Err = InvalidId;

    fn from_str(text: &str) -> Result<Self, InvalidId> {
        if let Some(known) = Self::known(text) {
            return Ok(known);
        }
        let allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"_-".contains(&byte);
        if (1..=64).contains(&text.len()) && text.bytes().all(allowed) {
            Ok(Self(text.to_owned().into()))
        } else {
            Err(InvalidId::new(text, "an NF type (such as AMF)"))
        }
    }
}

impl fmt::Display for NfType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

serde_as_text!(NfType);

/// An NF set (TS 23.003 28.12), kept in lower case because ids compare without case.
#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct NfSetId(Arc<str>);

impl NfSetId {
    /// `set<id>.<type>set.5gc.mnc<MNC>.mcc<MCC>`
    pub fn new(id: &str, nf_type: &NfType, plmn: PlmnId) -> Result<Self, InvalidId> {
        format!("set{id}.{nf_type}set.{}", plmn.labels()).parse()
    }

    /// The id, as on the wire.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The type of the set's members, if the id has the standard form.
    pub fn nf_type(&self) -> Option<NfType> {
        let label = self.0.split('.').skip(1).find_map(|label| label.strip_suffix("set"))?;
        label.to_ascii_uppercase().parse().ok()
    }
}

impl FromStr for NfSetId {
    type Err = InvalidId;

    fn from_str(text: &str) -> Result<Self, InvalidId> {
        let allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"_-.".contains(&byte);
        if (1..=255).contains(&text.len()) && text.bytes().all(allowed) {
            // Release 16 wrote an AMF set as `set1.region48`.
            Ok(Self(text.to_ascii_lowercase().replacen(".region", "-region", 1).into()))
        } else {
            Err(InvalidId::new(text, "an NF set id (such as set1.smfset.5gc.mnc001.mcc001)"))
        }
    }
}

impl fmt::Display for NfSetId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

serde_as_text!(NfSetId);

/// An SBI message priority (6.8.4): 0 is the most urgent and 31 the least. Ordering is by number.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(try_from = "u8", into = "u8")]
pub struct Priority(u8);

impl Priority {
    /// The most urgent.
    pub const HIGHEST: Self = Self(0);
    /// What a request without the header has.
    pub const DEFAULT: Self = Self(24);
    /// The least urgent.
    pub const LOWEST: Self = Self(31);

    /// A priority, if the number is in range.
    pub const fn new(value: u8) -> Option<Self> {
        if value <= Self::LOWEST.0 { Some(Self(value)) } else { None }
    }

    /// The number.
    pub const fn get(self) -> u8 {
        self.0
    }

    /// More urgent by `steps`, as far as the range allows.
    #[must_use]
    pub const fn raised(self, steps: u8) -> Self {
        Self(self.0.saturating_sub(steps))
    }

    /// Less urgent by `steps`, as far as the range allows.
    #[must_use]
    pub const fn lowered(self, steps: u8) -> Self {
        match Self::new(self.0.saturating_add(steps)) {
            Some(lower) => lower,
            None => Self::LOWEST,
        }
    }
}

impl Default for Priority {
    fn default() -> Self {
        Self::DEFAULT
    }
}

impl TryFrom<u8> for Priority {
    type Error = InvalidId;

    fn try_from(value: u8) -> Result<Self, InvalidId> {
        Self::new(value).ok_or_else(|| InvalidId::new(&value.to_string(), "a message priority (0 to 31)"))
    }
}

impl From<Priority> for u8 {
    fn from(priority: Priority) -> Self {
        priority.0
    }
}

impl fmt::Display for Priority {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
