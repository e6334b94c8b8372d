//! A request as routing reads it. Nothing here changes between attempts.

use std::{borrow::Cow, sync::Arc, time::Duration};

use http::{HeaderMap, StatusCode, header::VIA, uri::PathAndQuery};
use serde::de::DeserializeOwned;
use tokio::time::Instant;

use crate::{
    Cause, Problem, Request,
    client::RoutingOptions,
    config::{Model, NodeConfig, Route, millis},
    headers::{DiscoveryParam, HeaderMapExt, RequestInfo, RoutingBinding, SbiHeader, TargetApiRoot, name},
    identity::Identity,
    ids::{ApiRoot, NfType, PlmnId},
    message::{ApiInPath, Marks, api_of, header_text, time_left},
    nrf::DiscoveryFactors,
    overload::RequestScope,
    security::PeerCertificate,
    transport::Peer,
};

pub(super) struct RoutedRequest<'a> {
    pub config: &'a NodeConfig,
    pub message: &'a Request,
    pub options: &'a RoutingOptions,
    pub marks: Marks,
    /// The path and query, without any apiRoot's prefix.
    pub path: PathAndQuery,
    /// The API that the request is for. A callback's path is the consumer's own affair.
    pub api: Option<ApiInPath<'a>>,
    /// The target that it names.
    pub target: Option<ApiRoot>,
    pub deadline: Instant,
}

impl<'a> RoutedRequest<'a> {
    /// `known_root` gives the apiRoot of a peer that is already known by that text, to save parsing it.
    pub(super) fn new(
        own: &'a Identity,
        message: &'a Request,
        options: &'a RoutingOptions,
        known_root: impl FnOnce(&str) -> Option<ApiRoot>,
        now: Instant,
    ) -> Result<Self, Problem> {
        let headers = message.headers();
        let marks = Marks::of(headers);
        let mut request = Self {
            config: &own.config,
            message,
            options,
            marks,
            path: message.uri().path_and_query().cloned().unwrap_or_else(|| PathAndQuery::from_static("/")),
            api: api_of(message.uri().path()).filter(|_| !marks.has(Marks::CALLBACK)),
            target: if marks.has(Marks::TARGET) { named_target(headers, known_root)? } else { None },
            deadline: now + timeout(&own.config, headers, marks, options.is_relayed),
        };
        if options.is_relayed {
            request.read_as_proxy(own)?;
        }
        Ok(request)
    }

    /// Finds the target and its path in a request as a proxy receives it (6.10.2.4).
    fn read_as_proxy(&mut self, own: &Identity) -> Result<(), Problem> {
        let uri = self.message.uri();
        if self.target.is_none() && !self.marks.has(Marks::DISCOVERY) && !self.marks.has(Marks::ROUTING_BINDING) {
            // A consumer that treats this node as a plain HTTP proxy names the target in `:authority` (6.10.2A).
            let authority = uri.authority().filter(|_| !own.is_addressed(self.message)).ok_or_else(|| {
                let detail = "the request has neither 3gpp-Sbi-Target-apiRoot nor 3gpp-Sbi-Discovery-* headers";
                Problem::new(Cause::MANDATORY_IE_MISSING, detail).param("header 3gpp-Sbi-Target-apiRoot", "missing")
            })?;
            let root = format!("{}://{authority}", uri.scheme_str().unwrap_or("http")).parse::<ApiRoot>();
            self.target = Some(root.map_err(|error| Problem::new(Cause::MANDATORY_IE_INCORRECT, error.to_string()))?);
            return Ok(());
        }
        let prefix = own.api_root.prefix();
        let has_cache_key = uri.query().is_some_and(|query| query.split('&').any(is_cache_key));
        if prefix.is_empty() && !has_cache_key {
            return Ok(());
        }
        let path = match uri.path().strip_prefix(prefix).filter(|rest| rest.starts_with('/')) {
            Some(rest) => rest,
            None if !own.is_addressed(self.message) => uri.path(),
            None => {
                return Err(Problem::of_status(
                    StatusCode::NOT_FOUND,
                    format!("this proxy takes requests under {prefix}"),
                ));
            }
        };
        let parameters = uri.query().into_iter().flat_map(|query| query.split('&'));
        let kept: Vec<_> = parameters.filter(|parameter| !is_cache_key(parameter)).collect();
        let path = if kept.is_empty() { path.to_owned() } else { format!("{path}?{}", kept.join("&")) };
        self.path =
            PathAndQuery::try_from(path).map_err(|error| Problem::new(Cause::INVALID_MSG_FORMAT, error.to_string()))?;
        Ok(())
    }

    pub(super) fn headers(&self) -> &'a HeaderMap {
        self.message.headers()
    }

    pub(super) fn header<H: SbiHeader>(&self, mark: Marks) -> Result<Option<H>, Problem> {
        Ok(if self.marks.has(mark) { self.headers().typed()? } else { None })
    }

    pub(super) fn binding(&self) -> Result<Option<RoutingBinding>, Problem> {
        Ok(self.header(Marks::ROUTING_BINDING)?.filter(|_| self.config.mechanisms.binding))
    }

    pub(super) fn request_info(&self) -> RequestInfo {
        self.headers().typed().ok().flatten().unwrap_or_default()
    }

    pub(super) fn service(&self) -> Option<&'a str> {
        self.api.map(|api| api.name)
    }

    pub(super) fn is_relayed(&self) -> bool {
        self.options.is_relayed
    }

    pub(super) fn is_callback(&self) -> bool {
        self.marks.has(Marks::CALLBACK)
    }

    /// Whether it may be sent again although it may have been processed (5.2.8).
    pub(super) fn is_repeatable(&self) -> bool {
        self.message.method().is_idempotent() || self.request_info().idempotency_key.is_some()
    }

    /// Whether it has `3gpp-Sbi-Retry-Info: no-retries` (5.2.3.3.13).
    pub(super) fn forbids_retries(&self) -> bool {
        self.marks.has(Marks::RETRY_INFO)
    }

    /// Whether this node chooses the producer, and does not leave that to an SCP.
    pub(super) fn is_selected_here(&self) -> bool {
        let routing = &self.config.routing;
        let delegates = !routing.scps.is_empty() && (self.is_relayed() || routing.model == Model::D);
        self.options.direct || !delegates && self.static_route(None).is_none()
    }

    /// Whether another producer may take it, and there is something to find one by.
    pub(super) fn may_move(&self) -> bool {
        (self.marks.has(Marks::DISCOVERY) || self.marks.has(Marks::ROUTING_BINDING))
            && self.config.mechanisms.reselection
            && !self.forbids_retries()
            && !self.options.pinned
    }

    /// Whether it may move, and this node is the one to find where.
    pub(super) fn may_reselect(&self) -> bool {
        self.may_move() && self.is_selected_here()
    }

    /// The static route for a destination, or for the request if it has no destination yet.
    pub(super) fn static_route(&self, root: Option<&ApiRoot>) -> Option<&'a Route> {
        let factor = |name| header_text(self.headers(), name);
        let target_type = || {
            factor("3gpp-sbi-discovery-target-nf-type")
                .and_then(|nf_type| nf_type.parse().ok())
                .or_else(|| NfType::of_service(self.service()?))
                .or_else(|| self.binding().ok()??.set?.nf_type())
        };
        self.config.routing.routes.iter().find(|route| {
            route.nf_type.as_ref().is_none_or(|nf_type| target_type().as_ref() == Some(nf_type))
                && route.plmn.is_none_or(|plmn| plmn.same_network(self.target_plmn(root)))
                && route.host.as_ref().is_none_or(|host| root.is_some_and(|root| host.matches(root)))
        })
    }

    /// The network of a destination, or else the one that the request names or asks for.
    fn target_plmn(&self, root: Option<&ApiRoot>) -> PlmnId {
        let listed = || self.json_factor::<Vec<PlmnId>>("target-plmn-list")?.into_iter().next();
        root.or(self.target.as_ref()).and_then(ApiRoot::plmn).or_else(listed).unwrap_or(self.config.plmn)
    }

    pub(super) fn is_for_other_plmn(&self, root: Option<&ApiRoot>) -> bool {
        !self.target_plmn(root).same_network(self.config.plmn)
    }

    /// A discovery factor whose value is JSON, which Open5GS sends percent-encoded.
    fn json_factor<T: DeserializeOwned>(&self, name: &str) -> Option<T> {
        let field = header_text(self.headers(), format!("{}{name}", name::DISCOVERY_PREFIX))?;
        serde_json::from_str(&DiscoveryParam::parse(name, field).ok()?.value).ok()
    }

    /// The consumer's certificate, if this node is a proxy and the consumer is its direct peer.
    pub(super) fn consumer_certificate(&self) -> Option<&'a PeerCertificate> {
        let consumer = Peer::of(self.message).filter(|peer| self.is_relayed() && !peer.is_proxy());
        consumer.and_then(Peer::certificate).map(Arc::as_ref)
    }

    pub(super) fn discovery_factors<'b>(&'b self, binding: Option<&'b RoutingBinding>) -> DiscoveryFactors<'b> {
        DiscoveryFactors {
            headers: self.headers(),
            service: self.service(),
            binding,
            plmn: self.target.as_ref().and_then(|target| self.config.other_plmn(target)),
            consumer: self.consumer_certificate(),
        }
    }

    /// What the request is about for LCI and OCI, if it goes to `root`.
    pub(super) fn scope(&self, root: Option<&ApiRoot>) -> RequestScope<'a> {
        let factor = |name| header_text(self.headers(), name);
        let dnn = self.marks.has(Marks::DNN).then(|| factor("3gpp-sbi-discovery-dnn")).flatten();
        let slices = dnn.and_then(|_| self.json_factor("snssais"));
        let uri = || format!("{}{}", root.map(ApiRoot::as_str).unwrap_or_default(), self.path);
        let bound_service = || self.binding().ok()??.services.into_iter().next().map(Cow::Owned);
        RequestScope {
            callback: self.is_callback().then(uri),
            service: if self.is_callback() { bound_service() } else { self.service().map(Cow::Borrowed) },
            slices: slices.unwrap_or_default(),
            dnn,
            is_indirect: false,
        }
    }

    /// The lab's name for the node at an apiRoot.
    pub(super) fn name_at(&self, root: &ApiRoot) -> Arc<str> {
        self.config.directory.name_at(root)
    }
}

fn named_target(
    headers: &HeaderMap,
    known_root: impl FnOnce(&str) -> Option<ApiRoot>,
) -> Result<Option<ApiRoot>, Problem> {
    let mut fields = headers.get_all(name::TARGET_API_ROOT).into_iter();
    let only = fields.next().filter(|_| fields.next().is_none());
    match only.and_then(|field| known_root(field.to_str().ok()?)) {
        Some(known) => Ok(Some(known)),
        None => Ok(headers.typed()?.map(|TargetApiRoot(root)| root)),
    }
}

/// How long all attempts together may take.
fn timeout(config: &NodeConfig, headers: &HeaderMap, marks: Marks, is_relayed: bool) -> Duration {
    let asked = marks.has(Marks::MAX_RSP_TIME).then(|| time_left(headers)).flatten();
    let whole = asked.unwrap_or_else(|| millis(config.limits.response_ms));
    if !is_relayed {
        return whole;
    }
    // Each proxy gives up a twentieth sooner than the one before, so that the one next to a silent
    // node gets to say so.
    let earlier_proxies =
        headers.get_all(VIA).iter().flat_map(|via| via.as_bytes().split(|&byte| byte == b',')).count();
    whole / 20 * (19 - earlier_proxies.min(9) as u32)
}

/// 6.10.2.6
fn is_cache_key(parameter: &str) -> bool {
    parameter == "ck" || parameter.starts_with("ck=")
}
