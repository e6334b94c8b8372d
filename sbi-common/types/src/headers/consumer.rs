//! What a consumer can take in notifications.

use std::fmt;

use super::{
    HeaderError, SbiHeader,
    reader::{Form, Grammar, Param, ParseResult, Reader, Value, one},
    writer::{ParamWriter, join, quoted, quoted_path, token},
};
use crate::{features::SupportedFeatures, ids::ApiRoot};

/// A content coding and how welcome it is (RFC 9110 12.5.3).
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct AcceptedEncoding {
    /// `gzip`, `identity`, `*` and so on, in lower case.
    pub coding: String,
    /// The weight in thousandths: 0 refuses the coding and 1000 is the default.
    pub weight: u16,
}

impl AcceptedEncoding {
    /// A coding with a weight in thousandths.
    pub fn new(coding: &str, weight: u16) -> Self {
        Self { coding: coding.to_ascii_lowercase(), weight: weight.min(1000) }
    }

    fn read(reader: &mut Reader<'_>) -> ParseResult<Self> {
        const WEIGHT: &str = "a weight from 0 to 1";
        let coding = reader.token("a content coding")?.decoded()?;
        let mut weight = 1.0_f32;
        reader.spaces();
        if reader.eat(";") {
            reader.spaces();
            reader.require("q=", "q= and a weight")?;
            let value = reader.run_of(|c| c.is_ascii_digit() || c == '.', WEIGHT)?;
            weight = value.parsed(WEIGHT)?;
            if weight > 1.0 {
                return Err(value.expected(WEIGHT));
            }
        }
        reader.explain(&coding, weight, "A content coding and its weight; 0 refuses it.");
        Ok(Self::new(&coding, (weight * 1000.0).round() as u16))
    }
}

impl fmt::Display for AcceptedEncoding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", token(&self.coding))?;
        if self.weight < 1000 { write!(f, ";q={}", f32::from(self.weight) / 1000.0) } else { Ok(()) }
    }
}

/// `3gpp-Sbi-Notif-Accepted-Encoding` (5.2.3.3.6).
///
/// ```
/// # use sbi_types::headers::*;
/// let accepted = NotifAcceptedEncoding::parse("gzip;q=0.8, *;q=0")?;
/// assert!(accepted.accepts("gzip") && !accepted.accepts("br"));
/// # Ok::<(), HeaderError>(())
/// ```
#[derive(Debug, Clone, PartialEq, Eq, Default)]
pub struct NotifAcceptedEncoding(pub Vec<AcceptedEncoding>);

impl NotifAcceptedEncoding {
    /// Whether a notification may use this coding.
    pub fn accepts(&self, coding: &str) -> bool {
        let find = |name: &str| self.0.iter().find(|listed| listed.coding.eq_ignore_ascii_case(name));
        find(coding).or_else(|| find("*")).map_or(coding.eq_ignore_ascii_case("identity"), |listed| listed.weight > 0)
    }

    pub(super) fn read(reader: &mut Reader<'_>) -> ParseResult<Self> {
        reader.list(AcceptedEncoding::read).map(Self)
    }
}

impl fmt::Display for NotifAcceptedEncoding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        join(f, ", ", &self.0)
    }
}

/// One element of [`ConsumerInfo`].
#[derive(Debug, Clone, PartialEq, Eq, Default)]
#[non_exhaustive]
pub struct ConsumerService {
    /// `service`
    pub service: String,
    /// `apiversion`: major versions, from 1.
    pub api_versions: Vec<u32>,
    /// `supportedfeatures`
    pub features: Option<SupportedFeatures>,
    /// `acceptencoding`
    pub encodings: Option<NotifAcceptedEncoding>,
    /// `callback-uri-prefix`
    pub callback_uri_prefix: Option<String>,
    /// `intraPlmnCallbackRoot` and `interPlmnCallbackRoot`.
    pub callback_roots: Option<(ApiRoot, ApiRoot)>,
    /// `intermediate-nf`, of V18.10. It is read, and not sent.
    pub is_intermediate: bool,
}

fn is_service_char(c: char) -> bool {
    c.is_ascii_alphanumeric() || c == '-' || c == '_'
}

fn read_versions(value: Value<'_>) -> ParseResult<Vec<u32>> {
    let list = value.text.strip_prefix('(').and_then(|list| list.strip_suffix(')'));
    list.and_then(|list| list.split_whitespace().map(|text| text.parse().ok().filter(|&major| major > 0)).collect())
        .ok_or_else(|| value.expected("major versions in parentheses, as in (1 2)"))
}

fn read_encodings(value: Value<'_>) -> ParseResult<NotifAcceptedEncoding> {
    if value.text.is_empty() {
        return Ok(NotifAcceptedEncoding::default());
    }
    NotifAcceptedEncoding::parse(value.text)
        .map_err(|inner| HeaderError { offset: value.at + inner.offset, ..value.expected(inner.expected) })
}

impl ConsumerService {
    /// A service and the major versions of it that the consumer supports.
    pub fn new(service: impl Into<String>, api_versions: impl Into<Vec<u32>>) -> Self {
        Self { service: service.into(), api_versions: api_versions.into(), ..Self::default() }
    }

    fn read(reader: &mut Reader<'_>) -> ParseResult<Self> {
        const PARAMS: &[Param] = &[
            one(0, "service", "The service whose notifications are meant."),
            one(1, "apiversion", "The major versions that the consumer supports.").form(Form::Other),
            one(2, "supportedfeatures", "The optional features that it supports, as a bit mask (6.6.2)."),
            one(3, "acceptencoding", "The content codings that it accepts.").form(Form::Quoted),
            one(4, "callback-uri-prefix", "The start of the callback's path.").form(Form::Quoted),
            one(5, "intraPlmnCallbackRoot", "The callback's apiRoot from within its network.").form(Form::Quoted),
            one(6, "interPlmnCallbackRoot", "The callback's apiRoot from other networks.").form(Form::Quoted),
            one(7, "intermediate-nf", "Whether this describes the NF that subscribes on the consumer's behalf."),
        ];
        let mut consumer = Self::default();
        let mut versions = None;
        let mut intra = None;
        let mut inter = None;
        let no_service = reader.expected("service= and a service name");
        reader.params(&Grammar { in_list: true, ..Grammar::new('=', PARAMS) }, |_, name, value| {
            match name {
                "service" if value.text.chars().all(is_service_char) => consumer.service = value.text.to_owned(),
                "service" => return Err(value.expected("a service name")),
                "apiversion" => versions = Some(read_versions(value)?),
                "supportedfeatures" => consumer.features = Some(value.parsed("hexadecimal digits")?),
                "acceptencoding" => consumer.encodings = Some(read_encodings(value)?),
                "callback-uri-prefix" => consumer.callback_uri_prefix = Some(value.path()?),
                "intraPlmnCallbackRoot" => intra = Some(value.api_root()?),
                "interPlmnCallbackRoot" => inter = Some(value.api_root()?),
                _ => consumer.is_intermediate = value.boolean()?,
            }
            Ok(())
        })?;
        if consumer.service.is_empty() {
            return Err(no_service);
        }
        if intra.is_some() != inter.is_some() {
            reader.depart(reader.at(), "one callback root without the other is ignored");
        }
        let api_versions = versions.ok_or_else(|| reader.expected("an apiversion parameter"))?;
        Ok(Self { api_versions, callback_roots: intra.zip(inter), ..consumer })
    }
}

impl fmt::Display for ConsumerService {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let versions = fmt::from_fn(|f| join(f, " ", self.api_versions.iter().filter(|&&major| major > 0)));
        let mut out = ParamWriter::new(f, "=");
        out.put("service", token(&self.service.replace(|c| !is_service_char(c), "_")))?;
        out.put("apiversion", format_args!("({versions})"))?;
        out.each("supportedfeatures", &self.features)?;
        out.each("acceptencoding", self.encodings.as_ref().map(quoted))?;
        out.each("callback-uri-prefix", self.callback_uri_prefix.as_deref().map(quoted_path))?;
        if let Some((intra, inter)) = &self.callback_roots {
            out.put("intraPlmnCallbackRoot", quoted(intra))?;
            out.put("interPlmnCallbackRoot", quoted(inter))?;
        }
        Ok(())
    }
}

/// `3gpp-Sbi-Consumer-Info` (5.2.3.3.7).
///
/// ```
/// # use sbi_types::headers::*;
/// let info = ConsumerInfo(vec![ConsumerService::new("nudm-ee", [1, 2])]);
/// assert_eq!(info.to_string(), "service=nudm-ee; apiversion=(1 2)");
/// ```
#[derive(Debug, Clone, PartialEq, Eq, Default)]
pub struct ConsumerInfo(pub Vec<ConsumerService>);

impl ConsumerInfo {
    pub(super) fn read(reader: &mut Reader<'_>) -> ParseResult<Self> {
        reader.list(ConsumerService::read).map(Self)
    }
}

impl fmt::Display for ConsumerInfo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        join(f, ", ", &self.0)
    }
}
