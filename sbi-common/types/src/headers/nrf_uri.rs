//! Headers that point at an NRF.

use std::fmt;

use super::{
    reader::{Form, Grammar, Param, ParseResult, Reader, one},
    writer::{ParamWriter, quoted, uri},
};

const DISCOVERY: Param = one(0, "nnrf-disc", "The API URI of the NRF's discovery service.").form(Form::Quoted);
const MANAGEMENT: Param = one(0, "nnrf-nfm", "The API URI of the NRF's management service.").form(Form::Quoted);

/// `3gpp-Sbi-Nrf-Uri` (5.2.3.2.12). Parameters of later releases are skipped.
///
/// ```
/// # use sbi_types::headers::*;
/// let nrf = NrfUri::parse(r#"nnrf-disc: "https://nrf.example.org/nnrf-disc/v1""#)?;
/// assert_eq!(nrf.discovery.as_deref(), Some("https://nrf.example.org/nnrf-disc/v1"));
/// # Ok::<(), HeaderError>(())
/// ```
#[derive(Debug, Clone, PartialEq, Eq, Default)]
#[non_exhaustive]
pub struct NrfUri {
    /// `nnrf-disc`
    pub discovery: Option<String>,
    /// `nnrf-nfm`
    pub management: Option<String>,
    /// `nnrf-oauth2`
    pub oauth2: Option<String>,
    /// Whether `oauth2-requested-services` lists `nnrf-disc`.
    pub discovery_needs_token: bool,
    /// Whether `oauth2-requested-services` lists `nnrf-nfm`.
    pub management_needs_token: bool,
}

impl NrfUri {
    pub(super) fn read(reader: &mut Reader<'_>) -> ParseResult<Self> {
        const PARAMS: &[Param] = &[
            DISCOVERY,
            MANAGEMENT,
            one(0, "nnrf-oauth2", "The API URI of the NRF's token service.").form(Form::Quoted),
            one(0, "oauth2-requested-services", "The NRF's services that need a token.").form(Form::Other),
        ];
        Self::read_with(reader, PARAMS)
    }

    fn read_with(reader: &mut Reader<'_>, params: &'static [Param]) -> ParseResult<Self> {
        let mut nrf = Self::default();
        let grammar = Grammar { open: true, space_before_semicolon: true, ..Grammar::new(':', params) };
        reader.params(&grammar, |_, name, value| {
            match name {
                "nnrf-disc" => nrf.discovery = Some(value.uri()?),
                "nnrf-nfm" => nrf.management = Some(value.uri()?),
                "nnrf-oauth2" => nrf.oauth2 = Some(value.uri()?),
                "oauth2-requested-services" => {
                    for service in value.items() {
                        if !service.is("nnrf-disc") && !service.is("nnrf-nfm") {
                            return Err(service.expected("nnrf-disc or nnrf-nfm"));
                        }
                        nrf.discovery_needs_token |= service.is("nnrf-disc");
                        nrf.management_needs_token |= service.is("nnrf-nfm");
                    }
                }
                _ => {}
            }
            Ok(())
        })?;
        Ok(nrf)
    }
}

fn put_uri(out: &mut ParamWriter<'_, '_>, name: &str, value: Option<&str>) -> fmt::Result {
    out.each(name, value.map(|text| quoted(uri(text))))
}

impl fmt::Display for NrfUri {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut out = ParamWriter::new(f, ": ");
        put_uri(&mut out, "nnrf-disc", self.discovery.as_deref())?;
        put_uri(&mut out, "nnrf-nfm", self.management.as_deref())?;
        put_uri(&mut out, "nnrf-oauth2", self.oauth2.as_deref())?;
        let services = match (self.discovery_needs_token, self.management_needs_token) {
            (true, true) => Some("nnrf-disc & nnrf-nfm"),
            (true, false) => Some("nnrf-disc"),
            (false, true) => Some("nnrf-nfm"),
            (false, false) => None,
        };
        out.each("oauth2-requested-services", services)
    }
}

/// `3gpp-Sbi-Nrf-Uri-Callback` (5.2.3.2.20).
///
/// ```
/// # use sbi_types::headers::*;
/// let mut nrf = NrfUriCallback::default();
/// nrf.management = Some("http://nrf.example.org/nnrf-nfm/v1".into());
/// assert_eq!(nrf.to_string(), r#"nnrf-nfm: "http://nrf.example.org/nnrf-nfm/v1""#);
/// ```
#[derive(Debug, Clone, PartialEq, Eq, Default)]
#[non_exhaustive]
pub struct NrfUriCallback {
    /// `nnrf-disc`
    pub discovery: Option<String>,
    /// `nnrf-nfm`
    pub management: Option<String>,
}

impl NrfUriCallback {
    pub(super) fn read(reader: &mut Reader<'_>) -> ParseResult<Self> {
        let NrfUri { discovery, management, .. } = NrfUri::read_with(reader, &[DISCOVERY, MANAGEMENT])?;
        Ok(Self { discovery, management })
    }
}

impl fmt::Display for NrfUriCallback {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut out = ParamWriter::new(f, ": ");
        put_uri(&mut out, "nnrf-disc", self.discovery.as_deref())?;
        put_uri(&mut out, "nnrf-nfm", self.management.as_deref())
    }
}
