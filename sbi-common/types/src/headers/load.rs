//! Load and overload control information (5.2.3.2.9, 5.2.3.2.10).

use std::{fmt, time::Duration};

use super::{
    Scope, Timestamp,
    reader::{Form, Grammar, Param, ParseResult, Reader, Value, many, one},
    scope::ScopeParts,
    writer::join,
};

const TIMESTAMP: Param =
    one(0, "Timestamp", "When the report was made; only a later one replaces it.").form(Form::Quoted);
const INSTANCE: Param = one(3, "NF-Instance", "Applies to all services of this NF instance.");
const SET: Param = one(3, "NF-Set", "Applies to all instances of this NF set.");
const SERVICE_INSTANCE: Param = one(3, "NF-Service-Instance", "Applies to this service instance.");
const SERVICE_SET: Param = one(3, "NF-Service-Set", "Applies to all instances of this service set.");
const SCP: Param = one(3, "SCP-FQDN", "Applies to requests sent through this SCP.");
const SEPP: Param = one(3, "SEPP-FQDN", "Applies to requests sent through this SEPP.");
const OWNER: Param = one(4, "NF-Inst", "The NF instance that the service instance belongs to.");
const SNSSAI: Param = many(5, "S-NSSAI", "Only for these slices.").form(Form::Other);
const DNN: Param = many(6, "DNN", "Only for these data networks.").form(Form::Other);

fn read_percent(reader: &mut Reader<'_>, value: Value<'_>) -> ParseResult<u8> {
    Ok(value.without_unit('%', reader).number(100, "a percentage from 0 to 100")? as u8)
}

/// One element of [`Oci`].
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct OciElement {
    /// When it was made.
    pub timestamp: Timestamp,
    /// How long it holds from its reception. Whole seconds are sent, rounded up.
    pub validity: Duration,
    /// The percentage of traffic to hold back; 0 ends the overload.
    pub reduction: u8,
    /// The traffic that is meant.
    pub scope: Scope,
}

impl OciElement {
    /// An element. A reduction above 100 counts as 100.
    pub fn new(timestamp: Timestamp, validity: Duration, reduction: u8, scope: Scope) -> Self {
        Self { timestamp, validity, reduction: reduction.min(100), scope }
    }

    fn read(reader: &mut Reader<'_>) -> ParseResult<Self> {
        const PARAMS: &[Param] = &[
            TIMESTAMP,
            one(1, "Period-of-Validity", "How long the request to send less holds, counted from its reception."),
            one(2, "Overload-Reduction-Metric", "The share of traffic to hold back; 0% ends the overload."),
            INSTANCE,
            SET,
            SERVICE_INSTANCE,
            SERVICE_SET,
            SCP,
            SEPP,
            one(3, "NFC-Instance", "Applies to notifications bound to this NF instance."),
            one(3, "NFC-Set", "Applies to notifications bound to this NF set."),
            one(3, "NFC-Service-Instance", "Applies to notifications bound to this service instance."),
            one(3, "NFC-Service-Set", "Applies to notifications bound to this service set."),
            one(3, "Callback-Uri", "Applies to notifications sent to these URIs or below them.").form(Form::Other),
            one(4, "Service-Name", "Only for notifications bound to this service."),
            OWNER,
            SNSSAI,
            DNN,
        ];
        let mut timestamp = None;
        let mut seconds = None;
        let mut reduction = None;
        let mut scope = ScopeParts::default();
        reader.params(&Grammar { in_list: true, ..Grammar::new(':', PARAMS) }, |reader, name, value| {
            match name {
                "Timestamp" => timestamp = Some(Timestamp::read(value)?),
                "Period-of-Validity" => {
                    seconds = Some(value.without_unit('s', reader).number(u32::MAX, "seconds, as in 30s")?)
                }
                "Overload-Reduction-Metric" => reduction = Some(read_percent(reader, value)?),
                _ => scope.add(reader, name, value)?,
            }
            Ok(())
        })?;
        Ok(Self {
            timestamp: timestamp.ok_or_else(|| reader.expected("a Timestamp parameter"))?,
            validity: Duration::from_secs(
                seconds.ok_or_else(|| reader.expected("a Period-of-Validity parameter"))?.into(),
            ),
            reduction: reduction.ok_or_else(|| reader.expected("an Overload-Reduction-Metric parameter"))?,
            scope: scope.finish(reader)?,
        })
    }
}

impl fmt::Display for OciElement {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let seconds = self.validity.as_millis().div_ceil(1000).min(u32::MAX.into());
        write!(f, "Timestamp: \"{}\"; Period-of-Validity: {seconds}s; ", self.timestamp)?;
        write!(f, "Overload-Reduction-Metric: {}%; {}", self.reduction.min(100), self.scope)
    }
}

/// `3gpp-Sbi-Oci` (5.2.3.2.9). An element whose scope has no form in the grammar, such as a DNN
/// without a slice, is not sent.
///
/// ```
/// # use sbi_types::headers::*;
/// # use std::time::Duration;
/// let element = OciElement::new(Timestamp::now(), Duration::from_secs(30), 40, Scope::scp("scp.example.org"));
/// let text = Oci(vec![element]).to_string();
/// assert!(text.ends_with("Period-of-Validity: 30s; Overload-Reduction-Metric: 40%; SCP-FQDN: scp.example.org"));
/// ```
#[derive(Debug, Clone, PartialEq, Eq, Default)]
pub struct Oci(pub Vec<OciElement>);

impl Oci {
    pub(super) fn read(reader: &mut Reader<'_>) -> ParseResult<Self> {
        reader.list(OciElement::read).map(Self)
    }
}

impl fmt::Display for Oci {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        join(f, ", ", self.0.iter().filter(|element| element.scope.is_expressible()))
    }
}

/// One element of [`Lci`].
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct LciElement {
    /// When it was made.
    pub timestamp: Timestamp,
    /// The load, in percent.
    pub load: u8,
    /// Whose load it is.
    pub scope: Scope,
    /// The percentage of an SMF's resources that a sliced scope has. Such a scope needs it.
    pub relative_capacity: Option<u8>,
}

impl LciElement {
    /// An element. A load above 100 counts as 100.
    pub fn new(timestamp: Timestamp, load: u8, scope: Scope) -> Self {
        Self { timestamp, load: load.min(100), scope, relative_capacity: None }
    }

    fn is_expressible(&self) -> bool {
        let scope = &self.scope;
        scope.is_expressible() && !scope.is_consumer() && (self.relative_capacity.is_some() || !scope.is_sliced())
    }

    fn read(reader: &mut Reader<'_>) -> ParseResult<Self> {
        const PARAMS: &[Param] = &[
            TIMESTAMP,
            one(1, "Load-Metric", "How much of its capacity is in use."),
            INSTANCE,
            SET,
            SERVICE_INSTANCE,
            SERVICE_SET,
            SCP,
            SEPP,
            OWNER,
            SNSSAI,
            DNN,
            one(7, "Relative-Capacity", "The share of the SMF's resources that these slices and DNNs have."),
        ];
        let mut timestamp = None;
        let mut load = None;
        let mut relative_capacity = None;
        let mut scope = ScopeParts::default();
        reader.params(&Grammar { in_list: true, ..Grammar::new(':', PARAMS) }, |reader, name, value| {
            match name {
                "Timestamp" => timestamp = Some(Timestamp::read(value)?),
                "Load-Metric" => load = Some(read_percent(reader, value)?),
                "Relative-Capacity" => relative_capacity = Some(read_percent(reader, value)?),
                _ => scope.add(reader, name, value)?,
            }
            Ok(())
        })?;
        let element = Self {
            timestamp: timestamp.ok_or_else(|| reader.expected("a Timestamp parameter"))?,
            load: load.ok_or_else(|| reader.expected("a Load-Metric parameter"))?,
            scope: scope.finish(reader)?,
            relative_capacity,
        };
        if element.scope.is_sliced() != relative_capacity.is_some() {
            reader.depart(reader.at(), "S-NSSAI, DNN and Relative-Capacity do not come together");
        }
        Ok(element)
    }
}

impl fmt::Display for LciElement {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Timestamp: \"{}\"; Load-Metric: {}%; {}", self.timestamp, self.load.min(100), self.scope)?;
        match self.relative_capacity {
            Some(share) if self.scope.is_sliced() => write!(f, "; Relative-Capacity: {}%", share.min(100)),
            _ => Ok(()),
        }
    }
}

/// `3gpp-Sbi-Lci` (5.2.3.2.10). An element that has no form in the grammar, such as one with a
/// consumer's scope, is not sent.
///
/// ```
/// # use sbi_types::headers::*;
/// let lci = Lci::parse(r#"Timestamp: "Mon, 01 Jan 2024 00:00:00 GMT"; Load-Metric: 60%; SEPP-FQDN: sepp.example.org"#)?;
/// assert_eq!((lci.0[0].load, &lci.0[0].scope), (60, &Scope::sepp("sepp.example.org")));
/// # Ok::<(), HeaderError>(())
/// ```
#[derive(Debug, Clone, PartialEq, Eq, Default)]
pub struct Lci(pub Vec<LciElement>);

impl Lci {
    pub(super) fn read(reader: &mut Reader<'_>) -> ParseResult<Self> {
        reader.list(LciElement::read).map(Self)
    }
}

impl fmt::Display for Lci {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        join(f, ", ", self.0.iter().filter(|element| element.is_expressible()))
    }
}
