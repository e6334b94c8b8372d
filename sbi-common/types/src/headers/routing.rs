//! The small headers that steer a request.

use std::fmt;

use http::HeaderValue;

use super::reader::{Grammar, ParseResult, Reader, one};
use crate::ids::{ApiRoot, Priority};

/// `3gpp-Sbi-Message-Priority` (5.2.3.2.2).
///
/// ```
/// # use sbi_types::headers::*;
/// assert_eq!(MessagePriority::parse("10")?.0.get(), 10);
/// assert!(MessagePriority::parse("32").is_err());
/// # Ok::<(), HeaderError>(())
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub struct MessagePriority(pub Priority);

impl MessagePriority {
    pub(super) fn read(reader: &mut Reader<'_>) -> ParseResult<Self> {
        let number = reader.number(Priority::LOWEST.get().into(), "a priority from 0 to 31")?;
        reader.explain(
            "priority",
            number,
            "0 is the most urgent and 31 the least; a request without the header has 24.",
        );
        Ok(Self(Priority::new(number as u8).unwrap_or_default()))
    }

    /// The wire form, without allocating.
    pub fn header_value(self) -> HeaderValue {
        const TEXT: [&str; 32] = [
            "0", "1", "2", "3", "4", "5", "6", "7", "8", "9", "10", "11", "12", "13", "14", "15", "16", "17", "18",
            "19", "20", "21", "22", "23", "24", "25", "26", "27", "28", "29", "30", "31",
        ];
        HeaderValue::from_static(TEXT[usize::from(self.0.get())])
    }
}

impl fmt::Display for MessagePriority {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.0)
    }
}

/// `3gpp-Sbi-Callback` (5.2.3.2.3).
///
/// ```
/// # use sbi_types::headers::*;
/// let callback = Callback::new("Nudm_SDM_Notification").with_api_version(2);
/// assert_eq!(callback.to_string(), "Nudm_SDM_Notification; apiversion=2");
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Callback {
    /// The kind of notification, from Annex B. Kinds compare without case.
    pub kind: String,
    /// The API's major version; absent means 1.
    pub api_version: Option<u32>,
}

fn is_cbchar(c: char) -> bool {
    c.is_ascii_alphanumeric() || c == '-' || c == '_'
}

impl Callback {
    /// A callback of this kind.
    pub fn new(kind: impl Into<String>) -> Self {
        Self { kind: kind.into(), api_version: None }
    }

    /// Names the API's major version.
    #[must_use]
    pub fn with_api_version(self, version: u32) -> Self {
        Self { api_version: Some(version), ..self }
    }

    pub(super) fn read(reader: &mut Reader<'_>) -> ParseResult<Self> {
        const GRAMMAR: Grammar = Grammar::new('=', &[one(0, "apiversion", "The major version of the API.")]);
        let mut callback = Self::new(reader.run_of(is_cbchar, "a callback type")?.text);
        reader.explain("type", &callback.kind, "The service and operation of the notification (Annex B).");
        if reader.semicolon(&GRAMMAR) {
            reader.params(&GRAMMAR, |_, _, value| {
                if !value.text.is_empty() {
                    callback.api_version = Some(value.number(u32::MAX, "a major version number")?);
                }
                Ok(())
            })?;
        }
        Ok(callback)
    }
}

impl fmt::Display for Callback {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if self.kind.is_empty() { "_" } else { "" })?;
        f.write_str(&self.kind.replace(|c| !is_cbchar(c), "_"))?;
        self.api_version.map_or(Ok(()), |version| write!(f, "; apiversion={version}"))
    }
}

/// `3gpp-Sbi-Target-apiRoot` (5.2.3.2.4).
///
/// ```
/// # use sbi_types::headers::*;
/// assert_eq!(TargetApiRoot::parse("https://udm.example.org/site2")?.0.prefix(), "/site2");
/// # Ok::<(), HeaderError>(())
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct TargetApiRoot(pub ApiRoot);

impl TargetApiRoot {
    pub(super) fn read(reader: &mut Reader<'_>) -> ParseResult<Self> {
        let root = reader.run_of(|c| c.is_ascii_graphic(), "an apiRoot")?.api_root()?;
        reader.explain("scheme", if root.is_tls() { "https" } else { "http" }, "How the last hop reaches the target.");
        reader.explain("authority", root.authority(), "The target's host and port.");
        if !root.prefix().is_empty() {
            reader.explain("prefix", root.prefix(), "Goes before the request's path on the last hop.");
        }
        if let Some(plmn) = root.plmn() {
            // A name pads a two-digit MNC with a zero, so it cannot tell 001-01 from 001-001 (TS 23.003 28.2).
            let network = match plmn.mnc().strip_prefix('0').filter(|short| short.len() == 2) {
                Some(short) => format!("{}-{short} or {plmn}", plmn.mcc()),
                None => plmn.to_string(),
            };
            reader.explain("network", network, "The PLMN of the name, in which every MNC is padded to three digits.");
        }
        Ok(Self(root))
    }
}

impl fmt::Display for TargetApiRoot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.0.as_str())
    }
}

/// `3gpp-Sbi-Max-Forward-Hops` (5.2.3.2.14): how many more SCPs may relay a request. At most 99 is sent.
///
/// ```
/// # use sbi_types::headers::*;
/// assert_eq!(MaxForwardHops::parse("3;nodetype=SCP")?, MaxForwardHops(3));
/// # Ok::<(), HeaderError>(())
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct MaxForwardHops(pub u8);

impl MaxForwardHops {
    pub(super) fn read(reader: &mut Reader<'_>) -> ParseResult<Self> {
        const GRAMMAR: Grammar = Grammar::new('=', &[one(0, "nodetype", "The kind of node that counts as a hop.")]);
        let hops = reader.number(99, "a number of hops from 0 to 99")?;
        reader.explain("hops", hops, "Each SCP that relays to another takes one off, and refuses the request at zero.");
        let mut has_type = false;
        if reader.semicolon(&GRAMMAR) {
            reader.params(&GRAMMAR, |_, _, value| {
                has_type = true;
                if value.is("scp") { Ok(()) } else { Err(value.expected("scp")) }
            })?;
        }
        if !has_type {
            reader.depart(reader.at(), "nodetype is missing");
        }
        Ok(Self(hops as u8))
    }
}

impl fmt::Display for MaxForwardHops {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}; nodetype=scp", self.0.min(99))
    }
}
