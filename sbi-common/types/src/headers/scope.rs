//! What an LCI or an OCI is about (6.3.3.4.4, 6.4.3.4.5).

use std::fmt;

use super::{
    reader::{ParseResult, Reader, Value},
    writer::{ParamWriter, join, quoted, token, uri},
};
use crate::ids::{NfInstanceId, NfSetId, Snssai};

/// The node, or the part or group of nodes, that a [`Scope`] names.
#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Entity {
    /// `NF-Instance`
    Instance(NfInstanceId),
    /// `NF-Set`
    Set(NfSetId),
    /// `NF-Service-Instance`
    ServiceInstance {
        /// Unique within its NF instance.
        id: String,
        /// `NF-Inst`; earlier releases leave it out.
        instance: Option<NfInstanceId>,
    },
    /// `NF-Service-Set`, in lower case.
    ServiceSet(String),
    /// `Callback-Uri`: notifications to these URIs and to those below them. OCI only.
    CallbackUris(Vec<String>),
    /// `SCP-FQDN`, in lower case.
    Scp(String),
    /// `SEPP-FQDN`, in lower case.
    Sepp(String),
}

/// The scope of an LCI or OCI element, usable as a table key. `Display` is the wire form.
#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
#[non_exhaustive]
pub struct Scope {
    /// Whose load it is.
    pub entity: Entity,
    /// Whether the scope says that the NF speaks as a consumer of notifications (`NFC-Instance` and
    /// so on). V18.10 spells both roles alike, so `false` does not rule a consumer out. OCI only.
    pub consumer: bool,
    /// `Service-Name`: narrows a consumer's instance or set to one service. OCI only.
    pub service: Option<String>,
    /// `S-NSSAI`: with `dnns`, narrows an SMF's scope.
    pub snssais: Vec<Snssai>,
    /// `DNN`
    pub dnns: Vec<String>,
}

impl From<Entity> for Scope {
    fn from(entity: Entity) -> Self {
        Self { entity, consumer: false, service: None, snssais: Vec::new(), dnns: Vec::new() }
    }
}

impl Scope {
    /// A whole NF instance.
    pub fn instance(id: NfInstanceId) -> Self {
        Entity::Instance(id).into()
    }

    /// A whole NF set.
    pub fn set(id: NfSetId) -> Self {
        Entity::Set(id).into()
    }

    /// An SCP.
    pub fn scp(fqdn: &str) -> Self {
        Entity::Scp(fqdn.to_ascii_lowercase()).into()
    }

    /// A SEPP.
    pub fn sepp(fqdn: &str) -> Self {
        Entity::Sepp(fqdn.to_ascii_lowercase()).into()
    }

    /// Whether slices or DNNs narrow the scope.
    #[doc(hidden)]
    pub fn is_sliced(&self) -> bool {
        !self.snssais.is_empty() || !self.dnns.is_empty()
    }

    /// Whether the scope can only be about notifications.
    pub fn is_consumer(&self) -> bool {
        self.consumer || self.service.is_some() || matches!(self.entity, Entity::CallbackUris(_))
    }

    /// Whether the grammar has a form for this scope. Sending it without the part that does not
    /// fit would widen it.
    pub(super) fn is_expressible(&self) -> bool {
        let may_be_sliced = !self.is_consumer() && !self.snssais.is_empty() && !self.dnns.is_empty();
        match &self.entity {
            Entity::Instance(_) | Entity::Set(_) => may_be_sliced || !self.is_sliced(),
            Entity::ServiceInstance { .. } | Entity::ServiceSet(_) => {
                self.service.is_none() && (may_be_sliced || !self.is_sliced())
            }
            Entity::CallbackUris(uris) => !uris.is_empty() && self.service.is_none() && !self.is_sliced(),
            Entity::Scp(_) | Entity::Sepp(_) => !self.is_consumer() && !self.is_sliced(),
        }
    }
}

impl fmt::Display for Scope {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let role = if self.is_consumer() { "NFC" } else { "NF" };
        let mut out = ParamWriter::new(f, ": ");
        match &self.entity {
            Entity::Instance(id) => out.put(format_args!("{role}-Instance"), id)?,
            Entity::Set(id) => out.put(format_args!("{role}-Set"), id)?,
            Entity::ServiceInstance { id, instance } => {
                out.put(format_args!("{role}-Service-Instance"), token(id))?;
                out.each("NF-Inst", instance)?;
            }
            Entity::ServiceSet(id) => out.put(format_args!("{role}-Service-Set"), token(id))?,
            Entity::CallbackUris(uris) => {
                out.put("Callback-Uri", fmt::from_fn(|f| join(f, " & ", uris.iter().map(|text| quoted(uri(text))))))?;
            }
            Entity::Scp(fqdn) => out.put("SCP-FQDN", token(fqdn))?,
            Entity::Sepp(fqdn) => out.put("SEPP-FQDN", token(fqdn))?,
        }
        out.tokens("Service-Name", &self.service)?;
        if !self.snssais.is_empty() {
            let json = |slice| token(&serde_json::to_string(slice).unwrap_or_default()).to_string();
            out.put("S-NSSAI", fmt::from_fn(|f| join(f, " & ", self.snssais.iter().map(json))))?;
        }
        if !self.dnns.is_empty() {
            out.put("DNN", fmt::from_fn(|f| join(f, " & ", self.dnns.iter().map(|dnn| token(dnn)))))?;
        }
        Ok(())
    }
}

/// A scope while its parameters arrive, in any order.
#[derive(Default)]
pub(super) struct ScopeParts {
    entity: Option<Entity>,
    instance: Option<NfInstanceId>,
    consumer: bool,
    service: Option<String>,
    snssais: Vec<Snssai>,
    dnns: Vec<String>,
}

impl ScopeParts {
    pub(super) fn add(&mut self, reader: &mut Reader<'_>, name: &str, value: Value<'_>) -> ParseResult<()> {
        let lower = || value.decoded().map(|text| text.to_ascii_lowercase());
        let entity = match name {
            "NF-Instance" | "NFC-Instance" => Entity::Instance(value.instance()?),
            "NF-Set" | "NFC-Set" => Entity::Set(value.set()?),
            "NF-Service-Instance" | "NFC-Service-Instance" => {
                Entity::ServiceInstance { id: value.decoded()?, instance: None }
            }
            "NF-Service-Set" | "NFC-Service-Set" => Entity::ServiceSet(lower()?),
            "SCP-FQDN" => Entity::Scp(lower()?),
            "SEPP-FQDN" => Entity::Sepp(lower()?),
            "Callback-Uri" => {
                let items = value.items();
                if let Some(bare) = items.iter().find(|item| !item.quoted) {
                    reader.depart(bare.at, "a value lacks its quotes");
                }
                Entity::CallbackUris(items.into_iter().map(Value::uri).collect::<ParseResult<_>>()?)
            }
            _ => return self.narrow(reader, name, value),
        };
        self.consumer = name.starts_with("NFC-");
        match self.entity.replace(entity) {
            None => Ok(()),
            Some(_) => Err(value.expected("one scope in each element, and a comma between elements")),
        }
    }

    fn narrow(&mut self, reader: &mut Reader<'_>, name: &str, value: Value<'_>) -> ParseResult<()> {
        match name {
            "NF-Inst" => self.instance = Some(value.instance()?),
            "Service-Name" => self.service = Some(value.decoded()?),
            _ => {
                for item in value.items() {
                    if !item.is_token() {
                        reader.depart(item.at, "a token is not percent-encoded");
                    }
                    match name {
                        "DNN" => self.dnns.push(item.decoded()?),
                        _ => self.snssais.push(read_snssai(reader, item)?),
                    }
                }
            }
        }
        Ok(())
    }

    pub(super) fn finish(self, reader: &mut Reader<'_>) -> ParseResult<Scope> {
        let Self { entity, instance, consumer, service, snssais, dnns } = self;
        let entity = match entity.ok_or_else(|| reader.expected("a scope, such as NF-Instance: and a UUID"))? {
            Entity::ServiceInstance { id, .. } => Entity::ServiceInstance { id, instance },
            entity => entity,
        };
        let scope = Scope { entity, consumer: consumer || service.is_some(), service, snssais, dnns };
        if !scope.is_expressible() {
            reader.depart(reader.at(), "the parameters of the scope do not go together");
        }
        Ok(scope)
    }
}

fn read_snssai(reader: &mut Reader<'_>, value: Value<'_>) -> ParseResult<Snssai> {
    let text = value.decoded()?;
    serde_json::from_str(&text).or_else(|_| {
        reader.depart(value.at, "an S-NSSAI is not a JSON object");
        text.parse().map_err(|_| value.expected("an S-NSSAI as percent-encoded JSON"))
    })
}
