//! Keeping a resource's URI and binding up to date with what its holder says (6.5.3, 6.12).

use std::{
    borrow::Cow,
    collections::VecDeque,
    fmt,
    sync::{Arc, atomic::Ordering::Relaxed},
};

use hashlink::LruCache;
use http::{HeaderMap, Method};
use parking_lot::Mutex;
use sbi_types::build;

use super::{discovery::Discovery, resource::Resource};
use crate::{
    Problem, Request, Response,
    admin::BindingReport,
    binding::{bound_entity, for_callback, for_resource, is_in_group, widest_entity},
    call,
    clock::unix_micros,
    config::NodeConfig,
    event,
    flow::Reason,
    headers::{Binding, BindingIndication, HeaderMapExt, ProducerId, Timestamp, name},
    ids::{ApiRoot, NfType},
    message::{api_of, header_text},
    monitor::Monitor,
};

/// Bindings shown in a node's report, and group updates and recovery times that it remembers.
const SHOWN: usize = 40;
const REMEMBERED: usize = 256;

/// What a node knows of bindings beyond each resource's own.
pub(crate) struct Bindings {
    config: Arc<NodeConfig>,
    monitor: Arc<Monitor>,
    shown: Mutex<LruCache<String, BindingReport>>,
    /// Updates for groups of contexts, oldest first. Each applies to a resource when it is next used.
    group_updates: Mutex<VecDeque<(u64, BindingIndication)>>,
    recoveries: Mutex<LruCache<String, Timestamp>>,
}

/// A request for a resource, and how it was answered.
#[derive(Clone, Copy)]
pub(crate) struct Answer<'a> {
    pub request: &'a Request,
    pub response: &'a Response,
    /// The path that answered, after any redirects.
    pub final_path: &'a str,
}

impl Bindings {
    pub(super) fn new(config: Arc<NodeConfig>, monitor: Arc<Monitor>) -> Self {
        Self {
            config,
            monitor,
            shown: LruCache::new(SHOWN).into(),
            group_updates: Mutex::default(),
            recoveries: LruCache::new(REMEMBERED).into(),
        }
    }

    pub(crate) fn callback(
        &self,
        uri: String,
        kind: &str,
        nf_type: NfType,
        request: &HeaderMap,
    ) -> Result<Resource, Problem> {
        let mut resource = Resource::of_callback(uri, kind, nf_type, request)?;
        self.adopt(&mut resource, request);
        if resource.binding.is_none() {
            // Nothing says that another consumer has the context.
            resource.discovery = Discovery::default();
        }
        Ok(resource)
    }

    /// Takes the binding of the message that made a resource known.
    pub(super) fn adopt(&self, resource: &mut Resource, headers: &HeaderMap) {
        self.take_binding(resource, headers);
        if resource.binding.is_none() {
            // With no binding, the producer's set or else its instance limits reselection (6.12.1).
            resource.discovery = match headers.typed::<ProducerId>().ok().flatten() {
                Some(ProducerId { set: Some(set), .. }) => resource.discovery.clone().set(&set),
                Some(producer) => resource.discovery.clone().instance(producer.instance),
                None => resource.discovery.clone(),
            };
        }
        self.show(resource, None);
    }

    /// Follows a resource to the instance that answered for it, and tells whether it changed.
    pub(crate) fn follow(&self, resource: &mut Resource, answer: Answer<'_>) -> bool {
        let before = resource.clone();
        *resource = self.current(resource).into_owned();
        let new_root = header_text(answer.response.headers(), name::TARGET_API_ROOT);
        let new_root = new_root.and_then(|root| root.parse::<ApiRoot>().ok());
        if let Some((root, (_, path))) = new_root.zip(resource.split().ok()) {
            let redirected = redirected(path.as_str(), answer.request.uri().path(), answer.final_path);
            resource.uri = format!("{root}{}", redirected.as_deref().unwrap_or(path.as_str()));
            if resource.callback.is_some() && (resource.prefix.is_some() || !root.prefix().is_empty()) {
                resource.prefix = Some(root.prefix().to_owned());
            }
            resource.given_up_by = None;
        }
        let is_success = answer.response.status().is_success();
        if is_success {
            self.take_binding(resource, answer.response.headers());
        }
        let from = before.holder(&self.config.directory);
        let to = resource.holder(&self.config.directory);
        if from != to {
            self.monitor.binding_moves.fetch_add(1, Relaxed);
            call::decide(Moved { from: from.clone(), to: to.clone() });
        }
        if answer.request.method() == Method::DELETE && is_success {
            self.forget(resource);
        } else if *resource != before {
            self.show(resource, (from != to).then_some(from));
        }
        *resource != before
    }

    /// Takes a new binding from a request of the resource's owner, and tells whether it changed.
    pub(crate) fn rebind(&self, resource: &mut Resource, request: &HeaderMap) -> bool {
        let before = resource.binding();
        self.take_binding(resource, request);
        let changed = resource.binding() != before;
        if changed {
            resource.note_hand_over(before);
            self.show(resource, None);
        }
        changed
    }

    /// A missing header leaves the binding as it is (6.12.1).
    fn take_binding(&self, resource: &mut Resource, headers: &HeaderMap) {
        let Some(Binding(all)) = headers.typed().ok().flatten().filter(|_| self.config.mechanisms.binding) else {
            return;
        };
        let own = match resource.callback {
            Some(_) => for_callback(&all, &resource.uri),
            None => for_resource(&all, api_of(&resource.path()).map(|api| api.name)),
        };
        if let Some(binding) = own {
            self.learn(binding);
            let given = Some(Binding::from(binding.clone()).to_string());
            if given != resource.binding {
                resource.binding = given;
                resource.bound_at = unix_micros();
            }
        }
    }

    /// Whether the bound entity has told of a restart since the resource was bound (TS 23.527 6.3).
    pub(crate) fn is_lost(&self, resource: &Resource) -> bool {
        let recoveries = self.recoveries.lock();
        let Some(binding) = (!recoveries.is_empty()).then(|| resource.binding()).flatten() else { return false };
        let latest = recoveries.peek(&widest_entity(&binding.routing)).copied();
        binding.recovery_time.zip(latest).is_some_and(|(bound, latest)| latest > bound)
    }

    /// Keeps what a binding says about other resources than its own.
    pub(crate) fn learn(&self, binding: &BindingIndication) {
        if let Some(time) = binding.recovery_time {
            let entity = widest_entity(&binding.routing);
            let mut recoveries = self.recoveries.lock();
            let known = recoveries.peek(&entity).copied();
            if known.is_some_and(|known| known < time) {
                let peer = self.config.directory.name_of(&entity);
                event!(self.monitor, peer = peer, "learned that {peer} has restarted and lost its contexts");
            }
            recoveries.insert(entity, known.map_or(time, |known| known.max(time)));
        }
        if binding.group.is_group {
            let mut updates = self.group_updates.lock();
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
            let Some(old) = (*at > resource.bound_at).then(|| resource.binding()).flatten() else { continue };
            if is_in_group(update, &old, &resource.uri, resource.discovery.get("guami")) {
                let mut binding = update.clone();
                binding.group = Default::default();
                binding.group.id = update.group.id.clone().or_else(|| old.group.id.clone());
                let updated = resource.to_mut();
                updated.binding = Some(Binding::from(binding).to_string());
                updated.note_hand_over(Some(old));
                updated.bound_at = *at;
            }
        }
        resource
    }

    fn show(&self, resource: &Resource, moved_from: Option<String>) {
        let Some(binding) = resource.binding() else { return };
        let directory = &self.config.directory;
        let report = build!(BindingReport {
            resource: resource.path(),
            level: binding.routing.level.as_str().to_owned(),
            entity: directory.name_of(&bound_entity(&binding.routing)),
            node: resource.holder(directory),
            moved_from,
            at_us: unix_micros()
        });
        self.shown.lock().insert(report.resource.clone(), report);
    }

    pub(crate) fn forget(&self, resource: &Resource) {
        self.shown.lock().remove(&resource.path());
    }

    pub(super) fn report(&self) -> Vec<BindingReport> {
        self.shown.lock().iter().rev().map(|(_, report)| report.clone()).collect()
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
