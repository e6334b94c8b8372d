//! Binding indications (5.2.3.2.5, 5.2.3.2.6, 6.12).

use std::fmt;

use super::{
    Timestamp,
    reader::{Form, Grammar, Param, ParseResult, Reader, Value, many, one},
    writer::{ParamWriter, bare_uri, join, quoted, quoted_path, token},
};
use crate::ids::{NfInstanceId, NfSetId};

/// The entity that a context is bound to first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum BindingLevel {
    /// `nf-instance`
    NfInstance,
    /// `nf-set`
    NfSet,
    /// `nfservice-instance`
    NfServiceInstance,
    /// `nfservice-set`
    NfServiceSet,
}

impl BindingLevel {
    /// The level, as on the wire.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::NfInstance => "nf-instance",
            Self::NfSet => "nf-set",
            Self::NfServiceInstance => "nfservice-instance",
            Self::NfServiceSet => "nfservice-set",
        }
    }

    fn read(value: Value<'_>) -> ParseResult<Self> {
        [Self::NfInstance, Self::NfSet, Self::NfServiceInstance, Self::NfServiceSet]
            .into_iter()
            .find(|level| value.is(level.as_str()))
            .ok_or_else(|| value.expected("nf-instance, nf-set, nfservice-instance or nfservice-set"))
    }
}

impl fmt::Display for BindingLevel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

/// The requests that a consumer's binding applies to.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum BindingScope {
    /// Notifications and callbacks.
    Callback,
    /// Services that the consumer offers as a producer.
    OtherService,
    /// Notifications that a subscription itself has changed.
    SubscriptionEvents,
    /// A scope that this release does not define.
    Other(String),
}

impl BindingScope {
    /// The scope, as on the wire.
    pub fn as_str(&self) -> &str {
        match self {
            Self::Callback => "callback",
            Self::OtherService => "other-service",
            Self::SubscriptionEvents => "subscription-events",
            Self::Other(scope) => scope,
        }
    }

    fn read(value: Value<'_>) -> ParseResult<Self> {
        let known = [Self::Callback, Self::OtherService, Self::SubscriptionEvents];
        known.into_iter().find(|scope| value.is(scope.as_str())).map_or_else(|| value.decoded().map(Self::Other), Ok)
    }
}

const LEVEL: Param = one(0, "bl", "The binding level: the entity to prefer when the present holder fails.");
const INSTANCE: Param = one(1, "nfinst", "The NF instance that holds the context.");
const SET: Param = one(1, "nfset", "The NF set whose members share the context.");
const SERVICE_INSTANCE: Param = one(1, "nfservinst", "The service instance that holds the context.");
const SERVICE_SET: Param = one(1, "nfserviceset", "The service set whose members share the context.");
const SERVICE: Param = many(1, "servname", "The service that takes the notifications, or that the binding is for.");
const BACKUP_AMF: Param = one(1, "backupamfinst", "The AMF that takes over from this one.");
const BACKUP: Param = one(1, "backupnf", "The NF or service instance to use when the bound entity is unreachable.");
const PREFIX: Param =
    one(7, "callback-uri-prefix", "The start of the callback's path, which changes with the consumer instance.")
        .form(Form::Quoted);

/// `3gpp-Sbi-Routing-Binding` (5.2.3.2.5), and the part of a [`BindingIndication`] that names entities.
///
/// ```
/// # use sbi_types::headers::*;
/// let binding = RoutingBinding::of_set("set1.udmset.5gc.mnc001.mcc001".parse()?);
/// assert_eq!(binding.to_string(), "bl=nf-set; nfset=set1.udmset.5gc.mnc001.mcc001");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct RoutingBinding {
    /// `bl`
    pub level: BindingLevel,
    /// `nfinst`
    pub instance: Option<NfInstanceId>,
    /// `nfset`
    pub set: Option<NfSetId>,
    /// `nfservinst`
    pub service_instance: Option<String>,
    /// `nfserviceset`
    pub service_set: Option<String>,
    /// `servname`
    pub services: Vec<String>,
    /// `backupamfinst`
    pub backup_amf: Option<NfInstanceId>,
    /// `backupnf`: an NF instance id or a service instance id.
    pub backup_nf: Option<String>,
    /// `callback-uri-prefix`
    pub callback_uri_prefix: Option<String>,
}

impl RoutingBinding {
    /// A binding at `level`. It is sent only once it names an entity.
    pub fn new(level: BindingLevel) -> Self {
        Self {
            level,
            instance: None,
            set: None,
            service_instance: None,
            service_set: None,
            services: Vec::new(),
            backup_amf: None,
            backup_nf: None,
            callback_uri_prefix: None,
        }
    }

    /// A binding to an NF instance, which may belong to a set.
    pub fn of_instance(instance: NfInstanceId, set: Option<NfSetId>) -> Self {
        Self { instance: Some(instance), set, ..Self::new(BindingLevel::NfInstance) }
    }

    /// A binding to an NF set.
    pub fn of_set(set: NfSetId) -> Self {
        Self { set: Some(set), ..Self::new(BindingLevel::NfSet) }
    }

    /// Whether the entity at the binding level is identified, as 5.2.3.2.5 requires.
    pub fn is_complete(&self) -> bool {
        match self.level {
            BindingLevel::NfInstance => self.instance.is_some(),
            BindingLevel::NfSet => self.set.is_some(),
            BindingLevel::NfServiceSet => self.service_set.is_some(),
            BindingLevel::NfServiceInstance => {
                self.service_instance.is_some() && (self.instance.is_some() || self.service_set.is_some())
            }
        }
    }

    fn names_an_entity(&self) -> bool {
        self.instance.is_some() || self.set.is_some() || self.service_instance.is_some() || self.service_set.is_some()
    }

    pub(super) fn read(reader: &mut Reader<'_>) -> ParseResult<Self> {
        const GRAMMAR: Grammar = Grammar::new(
            '=',
            &[LEVEL, INSTANCE, SET, SERVICE_INSTANCE, SERVICE_SET, SERVICE, BACKUP_AMF, BACKUP, PREFIX],
        );
        Self::read_with(reader, &GRAMMAR, |_, _| Ok(()))
    }

    fn read_with<'a>(
        reader: &mut Reader<'a>,
        grammar: &Grammar,
        mut other: impl FnMut(&str, Value<'a>) -> ParseResult<()>,
    ) -> ParseResult<Self> {
        let no_level = reader.expected("bl= and a binding level");
        let mut binding = Self::new(BindingLevel::NfInstance);
        let mut level = None;
        reader.params(grammar, |_, name, value| {
            match name {
                "bl" => level = Some(BindingLevel::read(value)?),
                "nfinst" => binding.instance = Some(value.instance()?),
                "nfset" => binding.set = Some(value.set()?),
                "nfservinst" => binding.service_instance = Some(value.decoded()?),
                "nfserviceset" => binding.service_set = Some(value.decoded()?),
                "servname" => binding.services.push(value.decoded()?),
                "backupamfinst" => binding.backup_amf = Some(value.instance()?),
                "backupnf" => binding.backup_nf = Some(value.decoded()?),
                "callback-uri-prefix" => binding.callback_uri_prefix = Some(value.path()?),
                _ => other(name, value)?,
            }
            Ok(())
        })?;
        binding.level = level.ok_or(no_level)?;
        if !binding.names_an_entity() {
            return Err(reader.expected("nfinst, nfset, nfservinst or nfserviceset"));
        }
        if !binding.is_complete() {
            reader.depart(reader.at(), "the entity at the binding level is not identified");
        }
        Ok(binding)
    }

    fn write_entities(&self, out: &mut ParamWriter<'_, '_>) -> fmt::Result {
        out.put("bl", self.level)?;
        out.each("nfinst", self.instance)?;
        out.each("nfset", &self.set)?;
        out.tokens("nfservinst", &self.service_instance)?;
        out.tokens("nfserviceset", &self.service_set)?;
        out.tokens("servname", &self.services)?;
        out.each("backupamfinst", self.backup_amf)?;
        out.tokens("backupnf", &self.backup_nf)
    }

    fn write_prefix(&self, out: &mut ParamWriter<'_, '_>) -> fmt::Result {
        out.each("callback-uri-prefix", self.callback_uri_prefix.as_deref().map(quoted_path))
    }
}

impl fmt::Display for RoutingBinding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if !self.names_an_entity() {
            return Ok(());
        }
        let mut out = ParamWriter::new(f, "=");
        self.write_entities(&mut out)?;
        self.write_prefix(&mut out)
    }
}

/// The parameters that make one indication apply to many contexts.
#[derive(Debug, Clone, PartialEq, Eq, Default)]
#[non_exhaustive]
pub struct BindingGroup {
    /// `group`: whether the indication updates a group of contexts.
    pub is_group: bool,
    /// `groupid`
    pub id: Option<String>,
    /// `oldgroupid`
    pub old_id: Option<String>,
    /// `uribase`, decoded.
    pub uri_bases: Vec<String>,
    /// `oldnfinst`
    pub old_instance: Option<NfInstanceId>,
    /// `oldservset`
    pub old_service_set: Option<String>,
    /// `oldservinst`
    pub old_service_instance: Option<String>,
    /// `guami`, decoded to JSON text.
    pub guamis: Vec<String>,
}

/// One element of [`Binding`].
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct BindingIndication {
    /// The level and the entities.
    pub routing: RoutingBinding,
    /// `scope`
    pub scopes: Vec<BindingScope>,
    /// `recoverytime`
    pub recovery_time: Option<Timestamp>,
    /// `nr`: the notification URI that the indication is for.
    pub notification_receiver: Option<String>,
    /// The group parameters.
    pub group: BindingGroup,
    /// `no-redundancy`: no other service instance can serve the context.
    pub no_redundancy: bool,
}

impl From<RoutingBinding> for BindingIndication {
    fn from(routing: RoutingBinding) -> Self {
        Self {
            routing,
            scopes: Vec::new(),
            recovery_time: None,
            notification_receiver: None,
            group: BindingGroup::default(),
            no_redundancy: false,
        }
    }
}

impl BindingIndication {
    /// Adds a scope.
    #[must_use]
    pub fn with_scope(mut self, scope: BindingScope) -> Self {
        self.scopes.push(scope);
        self
    }

    /// Whether the indication has this scope. One with no scope is for callbacks.
    pub fn applies_to(&self, scope: &BindingScope) -> bool {
        self.scopes.contains(scope) || self.scopes.is_empty() && *scope == BindingScope::Callback
    }

    /// What later requests carry: nothing under `no-redundancy`, so that no SCP reselects.
    pub fn to_routing(&self) -> Option<RoutingBinding> {
        (!self.no_redundancy).then(|| self.routing.clone())
    }

    fn read(reader: &mut Reader<'_>) -> ParseResult<Self> {
        const PARAMS: &[Param] = &[
            LEVEL,
            INSTANCE,
            SET,
            SERVICE_INSTANCE,
            SERVICE_SET,
            SERVICE,
            BACKUP_AMF,
            BACKUP,
            many(1, "scope", "Which requests the binding is for: callback, other-service or subscription-events."),
            one(2, "recoverytime", "When the entity last restarted; a later time means lost contexts.")
                .form(Form::Quoted),
            one(3, "nr", "The notification URI that the binding is for.").form(Form::Other),
            one(4, "group", "Whether the indication updates a whole group of contexts."),
            one(5, "oldgroupid", "The group that is being replaced."),
            one(5, "groupid", "The group that the context belongs to."),
            many(5, "uribase", "Contexts whose URI starts with this are rebound."),
            one(5, "oldnfinst", "Contexts of this NF instance are rebound."),
            one(5, "oldservset", "Contexts of this service set are rebound."),
            one(5, "oldservinst", "Contexts of this service instance are rebound."),
            many(5, "guami", "UE contexts of this GUAMI are rebound."),
            one(6, "no-redundancy", "Only this service instance can serve the context: never reselect."),
            PREFIX,
        ];
        const GRAMMAR: Grammar = Grammar { in_list: true, ..Grammar::new('=', PARAMS) };
        let mut it = Self::from(RoutingBinding::new(BindingLevel::NfInstance));
        let routing = RoutingBinding::read_with(reader, &GRAMMAR, |name, value| {
            match name {
                "scope" => it.scopes.push(BindingScope::read(value)?),
                "recoverytime" => it.recovery_time = Some(Timestamp::read(value)?),
                "nr" => it.notification_receiver = Some(value.uri()?),
                "group" => it.group.is_group = value.boolean()?,
                "oldgroupid" => it.group.old_id = Some(value.decoded()?),
                "groupid" => it.group.id = Some(value.decoded()?),
                "uribase" => it.group.uri_bases.push(value.decoded()?),
                "oldnfinst" => it.group.old_instance = Some(value.instance()?),
                "oldservset" => it.group.old_service_set = Some(value.decoded()?),
                "oldservinst" => it.group.old_service_instance = Some(value.decoded()?),
                "guami" => it.group.guamis.push(value.decoded()?),
                _ => it.no_redundancy = value.boolean()?,
            }
            Ok(())
        })?;
        Ok(Self { routing, ..it })
    }
}

impl fmt::Display for BindingIndication {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut out = ParamWriter::new(f, "=");
        self.routing.write_entities(&mut out)?;
        out.each("scope", self.scopes.iter().map(|scope| token(scope.as_str())))?;
        out.each("recoverytime", self.recovery_time.map(quoted))?;
        out.each("nr", self.notification_receiver.as_deref().map(bare_uri))?;
        out.flag("group", self.group.is_group)?;
        out.tokens("oldgroupid", &self.group.old_id)?;
        out.tokens("groupid", &self.group.id)?;
        out.tokens("uribase", &self.group.uri_bases)?;
        out.each("oldnfinst", self.group.old_instance)?;
        out.tokens("oldservset", &self.group.old_service_set)?;
        out.tokens("oldservinst", &self.group.old_service_instance)?;
        out.tokens("guami", &self.group.guamis)?;
        out.flag("no-redundancy", self.no_redundancy)?;
        self.routing.write_prefix(&mut out)
    }
}

/// `3gpp-Sbi-Binding` (5.2.3.2.6).
///
/// ```
/// # use sbi_types::headers::*;
/// let binding = Binding::parse("bl=nf-set; nfset=set2.amfset.5gc.mnc001.mcc001; scope=callback")?;
/// let routing = binding.find(&BindingScope::Callback).and_then(BindingIndication::to_routing);
/// assert_eq!(routing.map(|routing| routing.level), Some(BindingLevel::NfSet));
/// # Ok::<(), HeaderError>(())
/// ```
#[derive(Debug, Clone, PartialEq, Eq, Default)]
pub struct Binding(pub Vec<BindingIndication>);

impl Binding {
    /// The first indication that applies to `scope`.
    pub fn find(&self, scope: &BindingScope) -> Option<&BindingIndication> {
        self.0.iter().find(|indication| indication.applies_to(scope))
    }

    pub(super) fn read(reader: &mut Reader<'_>) -> ParseResult<Self> {
        reader.list(BindingIndication::read).map(Self)
    }
}

impl From<BindingIndication> for Binding {
    fn from(indication: BindingIndication) -> Self {
        Self(vec![indication])
    }
}

impl From<RoutingBinding> for Binding {
    fn from(routing: RoutingBinding) -> Self {
        Self(vec![routing.into()])
    }
}

impl fmt::Display for Binding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        join(f, ", ", self.0.iter().filter(|indication| indication.routing.names_an_entity()))
    }
}
