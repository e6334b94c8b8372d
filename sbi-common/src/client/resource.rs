//! A peer's resources and callbacks, and the bindings that say who else can serve them (6.12).

use http::{HeaderMap, StatusCode, uri::PathAndQuery};
use sbi_types::build;
use serde::{Deserialize, Serialize};

use super::discovery::Discovery;
use crate::{
    Cause, Problem,
    binding::bound_entity,
    config::NodeConfig,
    directory::Directory,
    headers::{
        Binding, BindingIndication, Callback, ConsumerInfo, HeaderMapExt, NotifAcceptedEncoding, NrfUri,
        NrfUriCallback, RequestInfo, SbiHeader, SelectionInfo, name,
    },
    identity::Identity,
    ids::{ApiRoot, InvalidId, NfType},
    message::{header_text, put},
};

/// The URI of a peer's resource or callback, with what is needed to reach it if that peer fails.
///
/// Store it with the context that it belongs to, so that any member of the NF set can use it.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Resource {
    pub(super) uri: String,
    /// The binding indication, as its header.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) binding: Option<String>,
    #[serde(default)]
    pub(super) discovery: Discovery,
    /// The `3gpp-Sbi-Callback` value, if this is a callback.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) callback: Option<String>,
    /// What a callback's path starts with at its present consumer, if not what its binding says (6.5.3.2).
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) prefix: Option<String>,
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
    pub(super) given_up_by: Option<String>,
    /// When the binding was given, in microseconds since 1970. Only later group updates apply.
    #[serde(default)]
    pub(super) bound_at: u64,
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
            prefix: None,
            nrf: None,
            gzip: false,
            correlation: None,
            given_up_by: None,
            bound_at: 0,
        };
        resource.split().map(|_| resource.clone())
    }

    /// A callback URI, with what the request that gave it says of notifications.
    pub(super) fn of_callback(uri: String, kind: &str, nf_type: NfType, request: &HeaderMap) -> Result<Self, Problem> {
        let nrf = request.typed::<NrfUriCallback>().ok().flatten();
        let nrf = nrf.map(|nrf| build!(NrfUri { discovery: nrf.discovery, management: nrf.management }));
        // Of several services, the one whose prefix is in the URI is meant, and never the intermediate NF (6.2.2).
        let ConsumerInfo(mut consumers) = request.typed().ok().flatten().unwrap_or_default();
        let is_in_uri = |prefix: &String| uri.contains(prefix.as_str());
        consumers.retain(|consumer| {
            !consumer.is_intermediate && consumer.callback_uri_prefix.as_ref().is_none_or(is_in_uri)
        });
        let codings = consumers.iter().find_map(|consumer| consumer.encodings.clone());
        let codings = codings.or_else(|| request.typed::<NotifAcceptedEncoding>().ok().flatten());
        Ok(Self {
            callback: Some(Callback::parse(kind).unwrap_or_else(|_| Callback::new(kind)).to_string()),
            nrf: nrf.map(|nrf| nrf.to_string()).filter(|nrf| !nrf.is_empty()),
            prefix: consumers.into_iter().find_map(|consumer| consumer.callback_uri_prefix),
            gzip: codings.is_some_and(|codings| codings.accepts("gzip")),
            correlation: header_text(request, name::CORRELATION_INFO).map(str::to_owned),
            ..Self::new(uri, &Discovery::nf_type(nf_type))?
        })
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

    /// Its apiRoot, and the path and query below that. A callback's apiRoot ends with its prefix, if
    /// that is known (6.10.2.4).
    pub(super) fn split(&self) -> Result<(ApiRoot, PathAndQuery), Problem> {
        let invalid = |error: InvalidId| Problem::new(Cause::MANDATORY_IE_INCORRECT, error.to_string());
        if self.callback.is_none() {
            return ApiRoot::split(&self.uri).map_err(invalid);
        }
        let (authority, path) = ApiRoot::split_authority(&self.uri).map_err(invalid)?;
        let prefix = self.prefix.clone().or_else(|| self.binding()?.routing.callback_uri_prefix);
        let with_prefix = prefix.and_then(|prefix| {
            let rest = path.as_str().strip_prefix(prefix.trim_end_matches('/')).filter(|rest| rest.starts_with('/'))?;
            Some((format!("{authority}{prefix}").parse().ok()?, rest.parse().ok()?))
        });
        Ok(with_prefix.unwrap_or((authority, path)))
    }

    /// Writes the routing headers of a request for it, and gives the request's path.
    pub(super) fn address(&self, own: &Identity, headers: &mut HeaderMap, below: &str) -> Result<String, Problem> {
        let config = &own.config;
        let (root, path) = self.split()?;
        if self.callback.is_some() && self.binding.is_none() && !root.prefix().is_empty() {
            // With no binding to carry it, this tells an SCP the prefix (6.10.7).
            headers.set_typed(&build!(RequestInfo { callback_uri_prefix: Some(root.prefix().to_owned()) }));
        }
        headers.insert(name::TARGET_API_ROOT, config.directory.updated(root).header_value());
        if let Some(routing) =
            self.binding().and_then(|binding| binding.to_routing()).filter(|_| config.mechanisms.binding)
        {
            headers.set_typed(&routing);
            if self.given_up_by.is_some() {
                headers.set_typed(&SelectionInfo::reselect([]));
            }
        }
        if let Some(mut callback) = self.callback.as_deref().and_then(|callback| Callback::parse(callback).ok()) {
            // The header names the API's version if that is above 1 (6.10.7).
            callback.api_version =
                callback.api_version.or(own.api_version_of(&callback.kind).filter(|&major| major > 1));
            headers.set_typed(&callback);
        }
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

    /// A binding that names another entity at the same level hands the resource over (6.5.3.3).
    pub(super) fn note_hand_over(&mut self, before: Option<BindingIndication>) {
        if let Some((old, new)) = before.zip(self.binding()).filter(|(old, new)| old.routing.level == new.routing.level)
        {
            let at_uri = self.given_up_by.take().unwrap_or_else(|| bound_entity(&old.routing));
            self.given_up_by = (at_uri != bound_entity(&new.routing)).then_some(at_uri);
        }
    }

    pub(super) fn holder(&self, directory: &Directory) -> String {
        self.split().map(|(root, _)| directory.name_at(&root).to_string()).unwrap_or_default()
    }

    pub(super) fn path(&self) -> String {
        self.split().map(|(_, path)| path.path().to_owned()).unwrap_or_default()
    }
}

/// The discovery factor that ties a resource to one instance.
const PINNED: &str = "target-nf-instance-id";
