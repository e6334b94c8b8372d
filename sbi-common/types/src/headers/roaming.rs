//! Headers of requests between networks.

use std::fmt;

use winnow::{Parser, ascii::digit1, token::take_while};

use super::{
    reader::{Grammar, ParseResult, Reader, one},
    writer::token,
};
use crate::ids::{NfType, PlmnId};

/// `3gpp-Sbi-Originating-Network-Id` (5.2.3.2.15).
///
/// ```
/// # use sbi_types::{headers::*, ids::NfType};
/// let origin = OriginatingNetworkId::new("999-70".parse()?).inserted_by(NfType::SEPP, "sepp.example.org");
/// assert_eq!(origin.to_string(), "999-70; src: SEPP-sepp.example.org");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct OriginatingNetworkId {
    /// The network.
    pub plmn: PlmnId,
    /// The 44-bit identifier of a stand-alone non-public network.
    pub nid: Option<u64>,
    /// `src`: the SCP or SEPP that inserted the header, and its FQDN. Nothing else is sent.
    pub source: Option<(NfType, String)>,
}

fn is_source(nf_type: &NfType, fqdn: &str) -> bool {
    nf_type.is_proxy() && fqdn.len() >= 4 && fqdn.chars().all(|c| c.is_ascii_alphanumeric() || c == '-' || c == '.')
}

impl OriginatingNetworkId {
    /// As the originating NF writes it.
    pub fn new(plmn: PlmnId) -> Self {
        Self { plmn, nid: None, source: None }
    }

    /// As an SCP or SEPP writes it on the NF's behalf.
    #[must_use]
    pub fn inserted_by(self, nf_type: NfType, fqdn: impl Into<String>) -> Self {
        Self { source: Some((nf_type, fqdn.into())), ..self }
    }

    pub(super) fn read(reader: &mut Reader<'_>) -> ParseResult<Self> {
        const PLMN: &str = "a PLMN id, as in 001-01";
        const GRAMMAR: Grammar = Grammar::new(':', &[one(0, "src", "The SCP or SEPP that inserted the header.")]);
        let mut origin = Self::new(reader.take((digit1, '-', digit1).take(), PLMN)?.parsed(PLMN)?);
        reader.explain("plmn", origin.plmn, "The country code and the network code.");
        if reader.eat("-") {
            let nid = reader.take(take_while(11, |c: char| c.is_ascii_hexdigit()), "a NID of 11 hexadecimal digits")?;
            reader.explain("nid", nid.text, "With the PLMN id, it identifies a non-public network.");
            origin.nid = u64::from_str_radix(nid.text, 16).ok();
        }
        if reader.semicolon(&GRAMMAR) {
            reader.params(&GRAMMAR, |_, _, value| {
                let source = value.text.split_once('-').and_then(|(nf_type, fqdn)| {
                    let nf_type = nf_type.to_ascii_uppercase().parse().ok()?;
                    is_source(&nf_type, fqdn).then(|| (nf_type, fqdn.to_owned()))
                });
                origin.source = Some(source.ok_or_else(|| value.expected("SCP- or SEPP- and an FQDN"))?);
                Ok(())
            })?;
        }
        Ok(origin)
    }
}

impl fmt::Display for OriginatingNetworkId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.plmn)?;
        if let Some(nid) = self.nid {
            write!(f, "-{:011x}", nid & ((1 << 44) - 1))?;
        }
        match &self.source {
            Some((nf_type, fqdn)) if is_source(nf_type, fqdn) => write!(f, "; src: {nf_type}-{fqdn}"),
            _ => Ok(()),
        }
    }
}

/// `3gpp-Sbi-Interplmn-Purpose` (5.2.3.3.11).
///
/// ```
/// # use sbi_types::headers::*;
/// assert_eq!(InterplmnPurpose::parse("roaming_test: trial")?, InterplmnPurpose::new("ROAMING_TEST", "trial"));
/// # Ok::<(), HeaderError>(())
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct InterplmnPurpose {
    /// An N32Purpose of TS 29.573, such as `ROAMING`, in upper case.
    pub purpose: String,
    /// Whatever the operators have agreed. The grammar requires it: none is sent as a hyphen.
    pub info: String,
}

impl InterplmnPurpose {
    /// A purpose with its additional information.
    pub fn new(purpose: &str, info: impl Into<String>) -> Self {
        Self { purpose: purpose.to_ascii_uppercase(), info: info.into() }
    }

    pub(super) fn read(reader: &mut Reader<'_>) -> ParseResult<Self> {
        let purpose = reader.token("a purpose, such as ROAMING")?.decoded()?;
        reader.explain("purpose", &purpose, "It must be among the purposes that the two SEPPs agreed.");
        if !reader.at_end() {
            reader.require(":", "a colon")?;
            reader.spaces();
        }
        if reader.at_end() {
            reader.depart(reader.at(), "the additional information is missing");
            return Ok(Self::new(&purpose, ""));
        }
        let info = reader.token("a token")?.decoded()?;
        reader.explain("additional-info", &info, "Its meaning is agreed between the operators.");
        Ok(Self::new(&purpose, info))
    }
}

impl fmt::Display for InterplmnPurpose {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", token(&self.purpose), token(&self.info))
    }
}
