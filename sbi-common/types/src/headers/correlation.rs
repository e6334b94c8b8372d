use std::fmt;

use super::{
    reader::{Grammar, ParseResult, Reader, is_tchar},
    writer::{Escaped, join},
};
use crate::ids::Supi;

/// One identifier in [`CorrelationInfo`].
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct CorrelationId {
    /// `imsi`, `msisdn`, `imei` and so on, in lower case.
    pub kind: String,
    /// The identifier, decoded.
    pub value: String,
}

impl CorrelationId {
    /// An identifier of this kind.
    pub fn new(kind: &str, value: impl Into<String>) -> Self {
        Self { kind: kind.to_ascii_lowercase(), value: value.into() }
    }

    fn meaning(&self) -> &'static str {
        match self.kind.as_str() {
            "imsi" | "nai" | "gci" | "gli" => "The subscriber's permanent identifier (SUPI).",
            "suci" => "The subscriber's concealed identifier.",
            "impi" | "impu" => "The subscriber's IMS identity.",
            "msisdn" | "extid" => "The subscriber's public identifier (GPSI).",
            "imei" | "imeisv" | "mac" | "eui" => "The equipment's identifier (PEI).",
            _ => "An identifier that this release does not define.",
        }
    }
}

impl fmt::Display for CorrelationId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let kind = Escaped(&self.kind, |c| c != '%' && c != '-' && is_tchar(c));
        write!(f, "{kind}-{}", Escaped(&self.value, |c| c == '@' || c != '%' && is_tchar(c)))
    }
}

/// `3gpp-Sbi-Correlation-Info` (5.2.3.3.4).
///
/// ```
/// # use sbi_types::headers::*;
/// let info = CorrelationInfo::parse("msisdn-15550100; imsi-001010000000001")?;
/// assert_eq!(info.supi(), "imsi-001010000000001".parse().ok());
/// # Ok::<(), HeaderError>(())
/// ```
#[derive(Debug, Clone, PartialEq, Eq, Default)]
pub struct CorrelationInfo(pub Vec<CorrelationId>);

impl CorrelationInfo {
    /// The first identifier that is a SUPI.
    pub fn supi(&self) -> Option<Supi> {
        self.0.iter().find_map(|id| format!("{}-{}", id.kind, id.value).parse().ok())
    }

    pub(super) fn read(reader: &mut Reader<'_>) -> ParseResult<Self> {
        let mut ids = Vec::new();
        loop {
            let kind = reader.run_of(|c| c != '-' && is_tchar(c), "a kind of identifier, such as imsi")?.decoded()?;
            reader.require("-", "a hyphen and the identifier")?;
            let id = CorrelationId::new(&kind, reader.run_of(|c| c == '@' || is_tchar(c), "an identifier")?.decoded()?);
            reader.explain(&id.kind, &id.value, id.meaning());
            ids.push(id);
            if !reader.semicolon(&Grammar::new('=', &[])) {
                return Ok(Self(ids));
            }
        }
    }
}

impl From<&Supi> for CorrelationInfo {
    fn from(supi: &Supi) -> Self {
        Self(supi.as_str().split_once('-').map(|(kind, value)| CorrelationId::new(kind, value)).into_iter().collect())
    }
}

impl fmt::Display for CorrelationInfo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        join(f, "; ", self.0.iter().filter(|id| !id.kind.is_empty() && !id.value.is_empty()))
    }
}
