//! Whom the LCI and OCI from one next hop were about. That is all that is known of a target which is
//! only an address, and of the producers that a proxy chooses.

use http::{HeaderValue, header::GetAll};

use crate::{
    headers::Entity,
    overload::{breadth, is_proxy},
    retry::{FarEnd, RequestClass},
};

/// Entities that are remembered for each next hop, the latest first.
const ENTITIES: usize = 64;

#[derive(Default)]
pub(super) struct HeardScopes {
    /// The name that a proxy gives itself. Proxies remove the scopes of other proxies (6.4.3.1).
    proxy: Option<Entity>,
    entities: Vec<(Entity, Occasion)>,
    last_oci: Option<(Vec<HeaderValue>, Occasion)>,
}

/// The request whose response carried an OCI.
#[derive(Clone, PartialEq)]
struct Occasion {
    api: Option<Box<str>>,
    far_end: FarEnd<Box<str>>,
}

impl HeardScopes {
    /// Whether these fields say nothing new, as when an overloaded peer repeats its OCI in every response.
    pub(super) fn is_repeat(&mut self, fields: &GetAll<'_, HeaderValue>, class: RequestClass<'_>) -> bool {
        let is_repeat = self.last_oci.as_ref().is_some_and(|(last, occasion)| {
            occasion.api.as_deref() == class.api
                && occasion.far_end.as_deref() == class.far_end
                && last.iter().eq(fields)
        });
        if !is_repeat {
            // Copies, because a slice would keep the connection's whole read buffer alive.
            let copies = fields.iter().filter_map(|field| HeaderValue::from_bytes(field.as_bytes()).ok());
            self.last_oci = Some((copies.collect(), Occasion::of(class)));
        }
        is_repeat
    }

    pub(super) fn note_proxy(&mut self, entity: &Entity) {
        if is_proxy(entity) {
            self.proxy = Some(entity.clone());
        }
    }

    pub(super) fn note_overloaded(&mut self, entity: &Entity, class: RequestClass<'_>) {
        if is_proxy(entity) {
            return self.note_proxy(entity);
        }
        let heard = (entity.clone(), Occasion::of(class));
        self.entities.retain(|known| *known != heard);
        self.entities.insert(0, heard);
        self.entities.truncate(ENTITIES);
    }

    pub(super) fn proxy(&self) -> Option<&Entity> {
        self.proxy.as_ref()
    }

    /// The entities that may serve such a request, finest first.
    pub(super) fn producers(&self, class: RequestClass<'_>) -> Vec<Entity> {
        let serves = |(entity, occasion): &&(Entity, Occasion)| {
            let is_same_api = occasion.api.as_deref() == class.api;
            let has_api = match entity {
                // A service set's id names its service (TS 23.003 28.13).
                Entity::ServiceSet(id) if id.contains(".sn") => {
                    class.api.map_or(is_same_api, |api| id.contains(&format!(".sn{api}.")))
                }
                Entity::ServiceSet(_) | Entity::ServiceInstance { .. } => is_same_api,
                _ => is_same_api || !matches!(class.far_end, FarEnd::ChosenIn(_)),
            };
            has_api && occasion.far_end.as_deref() == class.far_end
        };
        let mut entities: Vec<_> = self.entities.iter().filter(serves).map(|(entity, _)| entity.clone()).collect();
        entities.sort_by_key(breadth);
        entities
    }
}

impl Occasion {
    fn of(class: RequestClass<'_>) -> Self {
        Self { api: class.api.map(Box::from), far_end: class.far_end.to_boxed() }
    }
}
