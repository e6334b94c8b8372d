//! A peer's resources and callbacks, and the bindings that say who else can serve them (6.12).

use std::{borrow::Cow, collections::VecDeque, fmt, sync::atomic::Ordering::Relaxed};

use hashlink::LruCache;
use http::{HeaderMap, Method, StatusCode};
use parking_lot::Mutex;
use sbi_types::build;
use serde::{Deserialize, Serialize};

use super::{Discovery, Reply};
use crate::{
    Cause, Node, NodeConfig, Problem,
    admin::BindingReport,
    call,
    clock::unix_micros,
    flow::Reason,
    headers::{
        Binding, BindingIndication, BindingLevel, BindingScope, Callback, HeaderMapExt, NotifAcceptedEncoding, NrfUri,
        NrfUriCallback, ProducerId, RoutingBinding, SbiHeader, SelectionInfo, Timestamp, name,
    },
    ids::{ApiRoot, NfType},
    message::{header_text, put},
};

/// Bindings shown in a node's report, and group updates and recovery times that it remembers.
const SHOWN: usize = 40;
const REMEMBERED: usize = 256;

/// The URI of a peer's resource or callback, with what is needed to reach it if that peer fails.
///
/// Store it with the context that it belongs to, so that any member of the NF set can use it.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Resource {
    uri: String,
    /// The binding indication, as its header.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    binding: Option<String>,
    #[serde(default)]
    discovery: Discovery,
    /// The `3gpp-Sbi-Callback` value, if this is a callback.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    callback: Option<String>,
    /// The `3gpp-Sbi-Nrf-Uri` for reselecting the consumer (6.10.7).
    #[serde(default, skip_serializing_if = "Option::is_none")]
    nrf: Option<String>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    gzip: bool,
    /// The UE that the subscription named, to repeat in notifications (6.13.2.2).
    #[serde(default, skip_serializing_if = "Option::is_none")]
    correlation: Option<String>,
    /// The entity at `uri`, if the peer has said that another now has the resource (6.5.3.3).
    #[serde(default, skip_serializing_if = "Option::is_none")]
    given_up_by: Option<String>,
    /// When the binding was given, in microseconds since 1970. Only later group updates apply.
    #[serde(default)]
    bound_at: u64,
}

impl Resource {
    /// A URI that was learned some other way than from a reply. Until a binding comes, any producer
    /// that matches `discovery` may stand in for it.
    pub fn new(uri: impl Into<String>, discovery: &Discovery) -> Result<Self, Problem> {
        let resource = Self {
            uri: uri.into(),
            binding: None,
            discovery: discovery.clone(),
            callback: None,
            nrf: None,
            gzip: false,
            correlation: None,
            given_up_by: None,
            bound_at: 0,
        };
        resource.split().map(|_| resource.clone())
    }

    /// Its URI, at the instance that last served it.
    pub fn uri(&self) -> &str {
        &self.uri
    }

    /// Its binding.
    pub fn binding(&self) -> Option<BindingIndication> {
        Binding::parse(self.binding.as_ref()?).ok()?.0.pop()
    }

    pub(super) fn discovery(&self) -> &Discovery {
        &self.discovery
    }

    pub(super) fn accepts_gzip(&self) -> bool {
        self.gzip
    }

    /// Without a binding or a set, a resource belongs to one instance (6.12.1).
    pub(super) fn may_move(&self, config: &NodeConfig) -> bool {
        config.mechanisms.binding
            && self.binding().map_or_else(|| self.discovery.get(PINNED).is_none(), |binding| !binding.no_redundancy)
    }

    /// What its holder would answer after a restart (6.2.3).
    pub(super) fn lost(&self) -> Problem {
        let detail = format!("{} was lost when its holder restarted", self.uri);
        match self.callback {
            Some(_) => Problem::new(Cause::RESOURCE_CONTEXT_NOT_FOUND, detail),
            None => Problem::of_status(StatusCode::NOT_FOUND, detail),
        }
    }

    fn split(&self) -> Result<(ApiRoot, http::uri::PathAndQuery), Problem> {
        let split =
            if self.callback.is_some() { ApiRoot::split_authority(&self.uri) } else { ApiRoot::split(&self.uri) };
        split.map_err(|error| Problem::new(Cause::MANDATORY_IE_INCORRECT, error.to_string()))
    }

    /// Writes the routing headers of a request for it, and gives the request's path.
    pub(super) fn address(&self, config: &NodeConfig, headers: &mut HeaderMap, below: &str) -> Result<String, Problem> {
        let (root, path) = self.split()?;
        headers.insert(name::TARGET_API_ROOT, config.directory.updated(root).header_value());
        if let Some(routing) =
            self.binding().and_then(|binding| binding.to_routing()).filter(|_| config.mechanisms.binding)
        {
            headers.set_typed(&routing);
            if self.given_up_by.is_some() {
                headers.set_typed(&SelectionInfo::reselect([]));
            }
        }
        put(headers, name::CALLBACK, self.callback.as_ref());
        put(headers, name::NRF_URI, self.nrf.as_ref());
        put(headers, name::CORRELATION_INFO, self.correlation.as_ref());
        Ok(match (below, path.query()) {
            ("", _) => path.to_string(),
            (_, None) => format!("{}{below}", path.path().trim_end_matches('/')),
            (_, Some(query)) => {
                format!(
                    "{}{below}{}{query}",
                    path.path().trim_end_matches('/'),
                    if below.contains('?') { '&' } else { '?' }
                )
            }
        })
    }

    /// Takes the binding of the message that made the resource known.
    pub(super) fn adopt(&mut self, node: &Node, headers: &HeaderMap) {
        self.take_binding(node, headers);
        if self.binding.is_none() {
            self.discovery = match headers.typed::<ProducerId>().ok().flatten() {
                Some(ProducerId { set: Some(set), .. }) => self.discovery.clone().set(&set),
                Some(producer) => self.discovery.clone().instance(producer.instance),
                None => self.discovery.clone(),
            };
        }
        node.router().bindings.show(node, self, None);
    }

    /// A missing header leaves the binding as it is (6.12.1).
    fn take_binding(&mut self, node: &Node, headers: &HeaderMap) {
        let Some(Binding(all)) = headers.typed().ok().flatten().filter(|_| node.config().mechanisms.binding) else {
            return;
        };
        let is_own = |binding: &&BindingIndication| match self.callback {
            Some(_) => {
                binding.applies_to(&BindingScope::Callback) || binding.applies_to(&BindingScope::SubscriptionEvents)
            }
            None => binding.scopes.is_empty() || binding.applies_to(&BindingScope::OtherService),
        };
        if let Some(binding) = all.iter().find(is_own) {
            node.router().bindings.learn(node, binding);
            let given = Some(Binding::from(binding.clone()).to_string());
            if given != self.binding {
                (self.binding, self.bound_at) = (given, unix_micros());
            }
        }
    }

    fn note_hand_over(&mut self, before: Option<BindingIndication>) {
        if let Some((old, new)) = before.zip(self.binding()).filter(|(old, new)| old.routing.level == new.routing.level)
        {
            let at_uri = self.given_up_by.take().unwrap_or_else(|| entity(&old.routing));
            self.given_up_by = (at_uri != entity(&new.routing)).then_some(at_uri);
        }
    }

    fn holder(&self, node: &Node) -> String {
        self.split().map(|(root, _)| node.config().directory.name_at(&root).to_string()).unwrap_or_default()
    }

    fn path(&self) -> String {
        self.split().map(|(_, path)| path.path().to_owned()).unwrap_or_default()
    }
}

/// The discovery factor that ties a resource to one instance.
const PINNED: &str = "target-nf-instance-id";

impl Node {
    /// A callback URI that came in a request, with that request's binding. `kind` is its name in
    /// Annex B, such as `Nudm_SDM_Notification`, and `nf_type` is the consumer's.
    pub fn callback(
        &self,
        uri: impl Into<String>,
        kind: &str,
        nf_type: NfType,
        request: &HeaderMap,
    ) -> Result<Resource, Problem> {
        let nrf = request.typed::<NrfUriCallback>().ok().flatten();
        let nrf = nrf.map(|nrf| build!(NrfUri { discovery: nrf.discovery, management: nrf.management }));
        let mut resource = Resource {
            callback: Some(Callback::parse(kind).unwrap_or_else(|_| Callback::new(kind)).to_string()),
            nrf: nrf.map(|nrf| nrf.to_string()).filter(|nrf| !nrf.is_empty()),
            gzip: request
                .typed::<NotifAcceptedEncoding>()
                .ok()
                .flatten()
                .is_some_and(|codings| codings.accepts("gzip")),
            correlation: header_text(request, name::CORRELATION_INFO).map(str::to_owned),
            ..Resource::new(uri, &Discovery::nf_type(nf_type))?
        };
        resource.adopt(self, request);
        if resource.binding.is_none() {
            // Nothing says that another consumer has the context.
            resource.discovery = Discovery::default();
        }
        Ok(resource)
    }

    /// Follows a resource to the instance that answered a request for it, and takes any new binding.
    /// Tells whether it changed, and so needs storing again.
    pub fn follow(&self, resource: &mut Resource, reply: &Reply) -> bool {
        let (before, bindings) = (resource.clone(), &self.router().bindings);
        *resource = bindings.current(resource).into_owned();
        let new_root =
            header_text(reply.headers(), name::TARGET_API_ROOT).and_then(|root| root.parse::<ApiRoot>().ok());
        if let Some((root, (_, path))) = new_root.zip(resource.split().ok()) {
            // A callback's apiRoot has a prefix only if that replaces the one in its binding.
            let old_prefix = resource.binding().and_then(|binding| binding.routing.callback_uri_prefix);
            let old_prefix = old_prefix.filter(|_| resource.callback.is_some() && !root.prefix().is_empty());
            let path = old_prefix.and_then(|prefix| path.as_str().strip_prefix(&prefix)).unwrap_or(path.as_str());
            let redirected = redirected(path, reply.request.uri().path(), reply.final_path());
            (resource.uri, resource.given_up_by) = (format!("{root}{}", redirected.as_deref().unwrap_or(path)), None);
        }
        if reply.status().is_success() {
            resource.take_binding(self, reply.headers());
        }
        let (from, to) = (before.holder(self), resource.holder(self));
        if from != to {
            self.monitor().binding_moves.fetch_add(1, Relaxed);
            call::decide(Moved { from: from.clone(), to: to.clone() });
        }
        if reply.request.method() == Method::DELETE && reply.status().is_success() {
            self.forget(resource);
        } else if *resource != before {
            bindings.show(self, resource, (from != to).then_some(from));
        }
        *resource != before
    }

    /// Takes a new binding from a request that the resource's owner sent, and tells whether it
    /// changed. If it names another entity, the next request goes there.
    pub fn rebind(&self, resource: &mut Resource, request: &HeaderMap) -> bool {
        let before = resource.binding();
        resource.take_binding(self, request);
        let changed = resource.binding() != before;
        if changed {
            resource.note_hand_over(before);
            self.router().bindings.show(self, resource, None);
        }
        changed
    }

    /// Whether the bound entity has told of a restart since this resource was bound, and so has
    /// lost it (TS 23.527 6.3). A request for it then fails as not found, unsent.
    pub fn is_lost(&self, resource: &Resource) -> bool {
        let recoveries = self.router().bindings.recoveries.lock();
        let Some(binding) = (!recoveries.is_empty()).then(|| resource.binding()).flatten() else { return false };
        let latest = recoveries.peek(&widest_entity(&binding.routing)).copied();
        binding.recovery_time.zip(latest).is_some_and(|(bound, latest)| latest > bound)
    }

    /// Takes a resource that has ended out of the node's report.
    pub fn forget(&self, resource: &Resource) {
        self.router().bindings.shown.lock().remove(&resource.path());
    }
}

/// A resource's path and query, if a request to the path `asked` at or below it was answered at another.
fn redirected(own: &str, asked: &str, answered: &str) -> Option<String> {
    let (path, query) = own.split_at(own.find('?').unwrap_or(own.len()));
    let below = asked.strip_prefix(path.trim_end_matches('/')).filter(|_| asked != answered)?;
    Some(format!("{}{query}", answered.strip_suffix(below)?))
}

struct Moved {
    from: String,
    to: String,
}

impl Reason for Moved {
    fn code(&self) -> &'static str {
        "binding-moved"
    }

    fn clause(&self) -> &'static str {
        "6.5.3"
    }
}

impl fmt::Display for Moved {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "will use {} for this resource from now on, in place of {}", self.to, self.from)
    }
}

/// The id of the entity at a binding's level.
fn entity(binding: &RoutingBinding) -> String {
    let id = match binding.level {
        BindingLevel::NfSet => binding.set.as_ref().map(ToString::to_string),
        BindingLevel::NfServiceSet => binding.service_set.clone(),
        BindingLevel::NfServiceInstance => binding.service_instance.clone(),
        _ => None,
    };
    id.or_else(|| binding.instance.map(|id| id.to_string())).unwrap_or_default()
}

/// The id of the highest entity that a binding names, which its recovery time is about (5.2.3.2.6).
fn widest_entity(binding: &RoutingBinding) -> String {
    let of_nf = binding.set.as_ref().map(ToString::to_string).or_else(|| binding.instance.map(|id| id.to_string()));
    of_nf.or_else(|| binding.service_set.clone()).unwrap_or_else(|| entity(binding))
}

/// What a node knows of bindings beyond each resource's own.
pub(crate) struct Bindings {
    shown: Mutex<LruCache<String, BindingReport>>,
    /// Updates for groups of contexts, oldest first. Each applies to a resource when it is next used.
    group_updates: Mutex<VecDeque<(u64, BindingIndication)>>,
    recoveries: Mutex<LruCache<String, Timestamp>>,
}

impl Default for Bindings {
    fn default() -> Self {
        Self {
            shown: LruCache::new(SHOWN).into(),
            group_updates: Mutex::default(),
            recoveries: LruCache::new(REMEMBERED).into(),
        }
    }
}

impl Bindings {
    /// Keeps what a binding says about other resources than its own.
    pub(crate) fn learn(&self, node: &Node, binding: &BindingIndication) {
        if let Some(time) = binding.recovery_time {
            let (entity, mut recoveries) = (widest_entity(&binding.routing), self.recoveries.lock());
            let known = recoveries.peek(&entity).copied();
            if known.is_some_and(|known| known < time) {
                node.event(format!("learned that {} has restarted and lost its contexts", node.name_of(&entity)));
            }
            recoveries.insert(entity, known.map_or(time, |known| known.max(time)));
        }
        let mut updates = self.group_updates.lock();
        if binding.group.is_group {
            if updates.back().is_some_and(|(_, last)| last == binding) {
                updates.pop_back();
            }
            updates.push_back((unix_micros(), binding.clone()));
            if updates.len() > REMEMBERED {
                updates.pop_front();
            }
        }
    }

    /// The resource with the group updates applied that address it.
    pub(super) fn current<'a>(&self, resource: &'a Resource) -> Cow<'a, Resource> {
        let mut resource = Cow::Borrowed(resource);
        for (at, update) in self.group_updates.lock().iter() {
            if *at > resource.bound_at && addresses(update, &resource) {
                let mut binding = update.clone();
                binding.group = Default::default();
                binding.group.id = update.group.id.clone().or_else(|| resource.binding()?.group.id);
                let before = resource.binding();
                resource.to_mut().binding = Some(Binding::from(binding).to_string());
                resource.to_mut().note_hand_over(before);
                resource.to_mut().bound_at = *at;
            }
        }
        resource
    }

    fn show(&self, node: &Node, resource: &Resource, moved_from: Option<String>) {
        let Some(binding) = resource.binding() else { return };
        let (path, level) = (resource.path(), binding.routing.level.as_str().to_owned());
        let (entity, holder) = (node.name_of(&entity(&binding.routing)), resource.holder(node));
        let report = build!(BindingReport {
            resource: path.clone(),
            level,
            entity,
            node: holder,
            moved_from,
            at_us: unix_micros()
        });
        self.shown.lock().insert(path, report);
    }

    pub(crate) fn report(&self) -> Vec<BindingReport> {
        self.shown.lock().iter().rev().map(|(_, report)| report.clone()).collect()
    }
}

/// Whether a group update is about a resource: every criterion that it gives must hold (5.2.3.2.6).
fn addresses(update: &BindingIndication, resource: &Resource) -> bool {
    let Some(old) = resource.binding() else { return false };
    let group = &update.group;
    let guami = resource.discovery.get("guami").and_then(|guami| serde_json::from_str::<serde_json::Value>(guami).ok());
    let is_guami = |given: &String| serde_json::from_str(given).ok() == guami;
    let criteria = [
        group.old_id.as_ref().map(|id| old.group.id.as_ref() == Some(id)),
        group.id.as_ref().filter(|_| group.old_id.is_none()).map(|id| old.group.id.as_ref() == Some(id)),
        group.old_instance.map(|id| old.routing.instance == Some(id)),
        group.old_service_set.as_ref().map(|id| old.routing.service_set.as_ref() == Some(id)),
        group.old_service_instance.as_ref().map(|id| old.routing.service_instance.as_ref() == Some(id)),
        (!group.uri_bases.is_empty()).then(|| group.uri_bases.iter().any(|base| resource.uri.starts_with(base))),
        (!group.guamis.is_empty()).then(|| guami.is_some() && group.guamis.iter().any(is_guami)),
    ];
    criteria.contains(&Some(true)) && !criteria.contains(&Some(false))
}
