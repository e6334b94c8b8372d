//! Headers that name instances.

use std::fmt;

use winnow::{Parser, combinator::eof, combinator::terminated, token::take_while};

use super::{
    reader::{Form, Grammar, Param, ParseResult, Reader, one},
    writer::{ParamWriter, token},
};
use crate::ids::{NfInstanceId, NfSetId};

const INSTANCE: Param = one(0, "nfinst", "The NF instance.");
const SERVICE_INSTANCE: Param = one(1, "nfservinst", "The service instance within it.");
const NO_INSTANCE: &str = "nfinst= and a UUID";

/// `3gpp-Sbi-Producer-Id` (5.2.3.2.8). A bare UUID is accepted too.
///
/// ```
/// # use sbi_types::headers::*;
/// let bare = ProducerId::inspect("0b0f7c0e-6a53-4d0c-9d1e-3f2a4b5c6d7e")?;
/// assert_eq!(bare.value.to_string(), "nfinst=0b0f7c0e-6a53-4d0c-9d1e-3f2a4b5c6d7e");
/// assert_eq!(bare.departures.len(), 1);
/// # Ok::<(), HeaderError>(())
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct ProducerId {
    /// `nfinst`
    pub instance: NfInstanceId,
    /// `nfservinst`
    pub service_instance: Option<String>,
    /// `nfset`
    pub set: Option<NfSetId>,
    /// `nfserviceset`
    pub service_set: Option<String>,
}

impl ProducerId {
    /// Names only the instance.
    pub fn new(instance: NfInstanceId) -> Self {
        Self { instance, service_instance: None, set: None, service_set: None }
    }

    pub(super) fn read(reader: &mut Reader<'_>) -> ParseResult<Self> {
        const PARAMS: &[Param] = &[
            INSTANCE,
            SERVICE_INSTANCE,
            one(2, "nfset", "The NF set that the instance belongs to."),
            one(3, "nfserviceset", "The service set that the service instance belongs to."),
        ];
        Self::read_with(reader, &Grammar { space_before_semicolon: true, ..Grammar::new('=', PARAMS) })
    }

    fn read_with(reader: &mut Reader<'_>, grammar: &Grammar) -> ParseResult<Self> {
        let at = reader.at();
        let uuid = terminated(take_while(36, |c: char| c.is_ascii_hexdigit() || c == '-'), eof);
        if let Some(instance) = reader.attempt(uuid.verify_map(|text: &str| text.parse::<NfInstanceId>().ok())) {
            reader.depart(at, "a bare UUID stands for nfinst=");
            reader.explain("nfinst", instance, "The NF instance.");
            return Ok(Self::new(instance));
        }
        let missing = reader.expected(NO_INSTANCE);
        let mut instance = None;
        let mut service_instance = None;
        let mut set = None;
        let mut service_set = None;
        reader.params(grammar, |_, name, value| {
            match name {
                "nfinst" => instance = Some(value.instance()?),
                "nfservinst" => service_instance = Some(value.decoded()?),
                "nfset" => set = Some(value.set()?),
                _ => service_set = Some(value.decoded()?),
            }
            Ok(())
        })?;
        Ok(Self { instance: instance.ok_or(missing)?, service_instance, set, service_set })
    }
}

impl fmt::Display for ProducerId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut out = ParamWriter::new(f, "=");
        out.put("nfinst", self.instance)?;
        out.tokens("nfservinst", &self.service_instance)?;
        out.each("nfset", &self.set)?;
        out.tokens("nfserviceset", &self.service_set)
    }
}

/// `3gpp-Sbi-Target-Nf-Id` (5.2.3.2.13).
///
/// ```
/// # use sbi_types::headers::*;
/// let target = TargetNfId::parse("nfinst=0b0f7c0e-6a53-4d0c-9d1e-3f2a4b5c6d7e; nfservinst=sdm%2F1")?;
/// assert_eq!(target.service_instance.as_deref(), Some("sdm/1"));
/// # Ok::<(), HeaderError>(())
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct TargetNfId {
    /// `nfinst`
    pub instance: NfInstanceId,
    /// `nfservinst`
    pub service_instance: Option<String>,
}

impl TargetNfId {
    /// Names only the instance.
    pub fn new(instance: NfInstanceId) -> Self {
        Self { instance, service_instance: None }
    }

    pub(super) fn read(reader: &mut Reader<'_>) -> ParseResult<Self> {
        const GRAMMAR: Grammar = Grammar::new('=', &[INSTANCE, SERVICE_INSTANCE]);
        let ProducerId { instance, service_instance, .. } = ProducerId::read_with(reader, &GRAMMAR)?;
        Ok(Self { instance, service_instance })
    }
}

impl fmt::Display for TargetNfId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut out = ParamWriter::new(f, "=");
        out.put("nfinst", self.instance)?;
        out.tokens("nfservinst", &self.service_instance)
    }
}

/// `3gpp-Sbi-Target-Nf-Group-Id` (5.2.3.2.19).
///
/// ```
/// # use sbi_types::headers::*;
/// assert_eq!(TargetNfGroupId("north".into()).to_string(), r#"nfgid="north""#);
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct TargetNfGroupId(pub String);

impl TargetNfGroupId {
    pub(super) fn read(reader: &mut Reader<'_>) -> ParseResult<Self> {
        const GRAMMAR: Grammar = Grammar::new(
            '=',
            &[one(0, "nfgid", "The group of NFs that serve the same subscribers.").form(Form::Quoted)],
        );
        let mut group = Err(reader.expected("nfgid= and a group id in quotes"));
        reader.params(&GRAMMAR, |_, _, value| {
            group = value.decoded();
            Ok(())
        })?;
        group.map(Self)
    }
}

impl fmt::Display for TargetNfGroupId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "nfgid=\"{}\"", token(&self.0))
    }
}

/// `3gpp-Sbi-Alternate-Chf-Id` (5.2.3.3.5).
///
/// ```
/// # use sbi_types::headers::*;
/// assert!(AlternateChfId::parse("nfinst=0b0f7c0e-6a53-4d0c-9d1e-3f2a4b5c6d7e; primary")?.is_primary);
/// # Ok::<(), HeaderError>(())
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct AlternateChfId {
    /// `nfinst`
    pub instance: NfInstanceId,
    /// `primary`, or else `secondary`.
    pub is_primary: bool,
}

impl AlternateChfId {
    /// The other CHF, and whether that one is the primary.
    pub fn new(instance: NfInstanceId, is_primary: bool) -> Self {
        Self { instance, is_primary }
    }

    pub(super) fn read(reader: &mut Reader<'_>) -> ParseResult<Self> {
        const PARAMS: &[Param] = &[
            INSTANCE,
            one(1, "primary", "That CHF is the primary of the pair.").form(Form::Flag),
            one(1, "secondary", "That CHF is the secondary of the pair.").form(Form::Flag),
        ];
        let mut instance = Err(reader.expected(NO_INSTANCE));
        let mut is_primary = None;
        reader.params(&Grammar::new('=', PARAMS), |_, name, value| {
            match name {
                "nfinst" => instance = Ok(value.instance()?),
                _ if is_primary.is_some() => return Err(value.expected("only one of primary and secondary")),
                _ => is_primary = Some(name == "primary"),
            }
            Ok(())
        })?;
        Ok(Self::new(instance?, is_primary.ok_or_else(|| reader.expected("primary or secondary"))?))
    }
}

impl fmt::Display for AlternateChfId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "nfinst={}; {}", self.instance, if self.is_primary { "primary" } else { "secondary" })
    }
}

/// One end of [`NfPeerInfo`].
#[derive(Debug, Clone, PartialEq, Eq, Default)]
#[non_exhaustive]
pub struct PeerIds {
    /// The NF instance. The grammar allows any token, and the clause's own example is no UUID.
    pub instance: Option<String>,
    /// The service instance.
    pub service_instance: Option<String>,
    /// The FQDN of the SCP.
    pub scp: Option<String>,
    /// The FQDN of the SEPP.
    pub sepp: Option<String>,
    /// `srcfqdn` or `dstfqdn`: an NF whose instance id the client does not know.
    pub fqdn: Option<String>,
}

/// `3gpp-Sbi-NF-Peer-Info` (5.2.3.2.21).
///
/// ```
/// # use sbi_types::headers::*;
/// let mut info = NfPeerInfo::default();
/// info.destination.scp = Some("scp.example.org".into());
/// assert_eq!(info.reversed().to_string(), "srcscp=scp.example.org");
/// ```
#[derive(Debug, Clone, PartialEq, Eq, Default)]
#[non_exhaustive]
pub struct NfPeerInfo {
    /// `srcinst`, `srcservinst`, `srcscp` and `srcsepp`.
    pub source: PeerIds,
    /// `dstinst`, `dstservinst`, `dstscp` and `dstsepp`.
    pub destination: PeerIds,
}

impl NfPeerInfo {
    /// The same peers, as the response names them.
    #[must_use]
    pub fn reversed(self) -> Self {
        Self { source: self.destination, destination: self.source }
    }

    pub(super) fn read(reader: &mut Reader<'_>) -> ParseResult<Self> {
        const PARAMS: &[Param] = &[
            one(0, "srcinst", "The NF instance that sent the message."),
            one(0, "srcservinst", "The service instance that sent the message."),
            one(0, "srcscp", "The SCP that the message comes from."),
            one(0, "srcsepp", "The SEPP that the message comes from."),
            one(0, "srcfqdn", "The NF that answers, by the name that the request gave it."),
            one(0, "dstfqdn", "The NF that the request is for, whose instance id the client does not know."),
            one(0, "dstinst", "The NF instance that the message is for."),
            one(0, "dstservinst", "The service instance that the message is for."),
            one(0, "dstscp", "The SCP that the message is sent to."),
            one(0, "dstsepp", "The SEPP that the message is sent to."),
        ];
        let mut info = Self::default();
        let missing = reader.expected("srcinst, dstinst or another kind of peer");
        reader.params(&Grammar::new('=', PARAMS), |_, name, value| {
            let (end, kind) = name.split_at("src".len());
            let ids = if end == "src" { &mut info.source } else { &mut info.destination };
            match kind {
                "inst" => ids.instance = Some(value.decoded()?),
                "servinst" => ids.service_instance = Some(value.decoded()?),
                "fqdn" => ids.fqdn = Some(value.decoded()?),
                "scp" => ids.scp = Some(value.decoded()?),
                _ => ids.sepp = Some(value.decoded()?),
            }
            Ok(())
        })?;
        if info == Self::default() { Err(missing) } else { Ok(info) }
    }
}

impl fmt::Display for NfPeerInfo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut out = ParamWriter::new(f, "=");
        for (ids, [instance, service_instance, scp, sepp, fqdn]) in [
            (&self.source, ["srcinst", "srcservinst", "srcscp", "srcsepp", "srcfqdn"]),
            (&self.destination, ["dstinst", "dstservinst", "dstscp", "dstsepp", "dstfqdn"]),
        ] {
            out.tokens(instance, &ids.instance)?;
            out.tokens(service_instance, &ids.service_instance)?;
            out.tokens(scp, &ids.scp)?;
            out.tokens(sepp, &ids.sepp)?;
            out.tokens(fqdn, &ids.fqdn)?;
        }
        Ok(())
    }
}
