//! What a binding names, and which contexts an update for a group reaches (5.2.3.2.6, 6.12).

use crate::headers::{BindingIndication, BindingLevel, BindingScope, RoutingBinding};

/// The id of the entity at a binding's level.
pub(crate) fn bound_entity(binding: &RoutingBinding) -> String {
    let id = match binding.level {
        BindingLevel::NfSet => binding.set.as_ref().map(ToString::to_string),
        BindingLevel::NfServiceSet => binding.service_set.clone(),
        BindingLevel::NfServiceInstance => binding.service_instance.clone(),
        _ => None,
    };
    id.or_else(|| binding.instance.map(|id| id.to_string())).unwrap_or_default()
}

/// The id of the highest entity that a binding names, which its recovery time is about (5.2.3.2.6).
pub(crate) fn widest_entity(binding: &RoutingBinding) -> String {
    let of_nf = binding.set.as_ref().map(ToString::to_string).or_else(|| binding.instance.map(|id| id.to_string()));
    of_nf.or_else(|| binding.service_set.clone()).unwrap_or_else(|| bound_entity(binding))
}

/// Whether a group update is about the context at `uri`, whose binding is `old`: every criterion that
/// the update gives must hold. `guami` is the JSON of the context's GUAMI, if it has one.
pub(crate) fn is_in_group(update: &BindingIndication, old: &BindingIndication, uri: &str, guami: Option<&str>) -> bool {
    let group = &update.group;
    let guami = guami.and_then(|guami| serde_json::from_str::<serde_json::Value>(guami).ok());
    let is_guami = |given: &String| serde_json::from_str(given).ok() == guami;
    let criteria = [
        group.old_id.as_ref().map(|id| old.group.id.as_ref() == Some(id)),
        group.id.as_ref().filter(|_| group.old_id.is_none()).map(|id| old.group.id.as_ref() == Some(id)),
        group.old_instance.map(|id| old.routing.instance == Some(id)),
        group.old_service_set.as_ref().map(|id| old.routing.service_set.as_ref() == Some(id)),
        group.old_service_instance.as_ref().map(|id| old.routing.service_instance.as_ref() == Some(id)),
        (!group.uri_bases.is_empty()).then(|| group.uri_bases.iter().any(|base| uri.starts_with(base))),
        (!group.guamis.is_empty()).then(|| guami.is_some() && group.guamis.iter().any(is_guami)),
    ];
    criteria.contains(&Some(true)) && !criteria.contains(&Some(false))
}

/// Of a message's bindings, the one for the callback at `uri`: that which names it in `nr`, or else
/// one that names none (6.12.4). One for subscription changes or for other services is not.
pub(crate) fn for_callback<'a>(bindings: &'a [BindingIndication], uri: &str) -> Option<&'a BindingIndication> {
    let mut for_callbacks = bindings.iter().filter(|binding| binding.applies_to(&BindingScope::Callback));
    // A correlation id may follow the URI as a fragment.
    let names_it = |binding: &&BindingIndication| {
        binding.notification_receiver.as_deref().is_some_and(|receiver| receiver.split('#').next() == Some(uri))
    };
    for_callbacks
        .clone()
        .find(names_it)
        .or_else(|| for_callbacks.find(|binding| binding.notification_receiver.is_none()))
}

/// Of a message's bindings, the one for a resource of `service`: that with no scope, or else one for
/// the sender's other services that does not leave this one out (6.12.3).
pub(crate) fn for_resource<'a>(
    bindings: &'a [BindingIndication],
    service: Option<&str>,
) -> Option<&'a BindingIndication> {
    let covers_service = |binding: &&BindingIndication| {
        let named = &binding.routing.services;
        binding.applies_to(&BindingScope::OtherService)
            && (named.is_empty() || named.iter().any(|name| Some(name.as_str()) == service))
    };
    bindings.iter().find(|binding| binding.scopes.is_empty()).or_else(|| bindings.iter().find(covers_service))
}
