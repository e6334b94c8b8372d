//! What a binding names, and which contexts an update for a group reaches (5.2.3.2.6, 6.12).

use crate::headers::{BindingIndication, BindingLevel, RoutingBinding};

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
