use std::{
    sync::{Arc, Weak},
    time::Duration,
};

use bytes::Bytes;
use futures_util::{FutureExt, future::BoxFuture};
use http::{
    HeaderMap, HeaderName, HeaderValue, Method,
    header::{CONTENT_ENCODING, CONTENT_LENGTH, CONTENT_TYPE, USER_AGENT},
    uri::PathAndQuery,
};
use sbi_types::build;
use serde::Serialize;

use super::{Client, discovery::Discovery, reply::Reply, resource::Resource};
use crate::{
    Cause, Problem, Request, Response,
    call::{self, Context},
    config::millis,
    headers::{
        Binding, BindingScope, HeaderMapExt, MaxRspTime, MessagePriority, NfPeerInfo, RequestInfo, SenderTimestamp,
        name,
    },
    ids::{ApiRoot, NfType, Priority},
    message::{self, JSON, JSON_PATCH, api_of, decoded_body},
    multipart::{self, Part},
};

/// Where a request goes.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub enum Target<'a> {
    /// To a producer that is yet to be chosen.
    Discover(&'a Discovery),
    /// To one apiRoot.
    Root(&'a ApiRoot),
    /// To a resource or callback, or to whoever has taken it over.
    Resource(&'a Resource),
}

impl<'a> From<&'a Discovery> for Target<'a> {
    fn from(discovery: &'a Discovery) -> Self {
        Self::Discover(discovery)
    }
}

impl<'a> From<&'a ApiRoot> for Target<'a> {
    fn from(root: &'a ApiRoot) -> Self {
        Self::Root(root)
    }
}

impl<'a> From<&'a Resource> for Target<'a> {
    fn from(resource: &'a Resource) -> Self {
        Self::Resource(resource)
    }
}

/// What the sender of a request asks of routing, beyond the request's headers.
#[derive(Debug, Clone, Default)]
pub(crate) struct RoutingOptions {
    /// Whether the request is another node's.
    pub is_relayed: bool,
    /// Whether to go by no SCP.
    pub direct: bool,
    pub no_token: bool,
    /// Whether only the named target will do.
    pub pinned: bool,
    pub scope: Option<String>,
}

/// Takes a finished request to its producer. Routing does this; it lies above the NRF client, whose
/// own requests need routing too, so the lower layers know it only by this trait.
pub(crate) trait Dispatch: Send + Sync {
    fn dispatch<'a>(
        &'a self,
        request: &'a Request,
        context: &'a Context,
        options: &'a RoutingOptions,
    ) -> BoxFuture<'a, Result<Response, Problem>>;

    /// Refuses a target that a peer named, unless this node may be made to send there.
    fn check_allowed<'a>(&'a self, target: &'a ApiRoot) -> BoxFuture<'a, Result<(), Problem>>;
}

/// Starts a node's own requests. Cheap to clone.
#[derive(Clone)]
pub(crate) struct Requester {
    pub client: Arc<Client>,
    /// Weak, because the router owns the NRF client, which holds a requester.
    router: Weak<dyn Dispatch>,
}

/// A request being put together. A mistake in it is reported by [`send`](Self::send).
#[must_use]
#[derive(Debug)]
pub struct RequestBuilder {
    requester: Requester,
    request: Request,
    discovery: Discovery,
    options: RoutingOptions,
    priority: Option<Priority>,
    timeout: Duration,
    gzip: bool,
    mistake: Option<Problem>,
}

fn mistake(what: impl std::fmt::Display) -> Problem {
    Problem::new(Cause::UNSPECIFIED_MSG_FAILURE, format!("cannot make the request: {what}"))
}

/// HTTP/2 has no headers about the connection (RFC 9113 8.2.2). Found only while sending, one would
/// look like the peer's failure.
fn check_sendable(headers: &HeaderMap) -> Result<(), Problem> {
    let is_forbidden = |(name, value): &(&HeaderName, &HeaderValue)| match name.as_str() {
        "connection" | "keep-alive" | "proxy-connection" | "transfer-encoding" | "upgrade" => true,
        "te" => *value != "trailers",
        _ => false,
    };
    headers
        .iter()
        .find(is_forbidden)
        .map_or(Ok(()), |(name, _)| Err(mistake(format_args!("HTTP/2 forbids the header {name}"))))
}

impl Requester {
    pub(crate) fn new(client: Arc<Client>, router: Weak<dyn Dispatch>) -> Self {
        Self { client, router }
    }

    pub(crate) fn request(&self, method: Method, target: Target<'_>, path: &str) -> RequestBuilder {
        let mut builder = RequestBuilder {
            requester: self.clone(),
            request: Request::default(),
            discovery: Discovery::default(),
            options: RoutingOptions::default(),
            priority: None,
            timeout: call::request_timeout(millis(self.client.config().limits.response_ms)),
            gzip: false,
            mistake: None,
        };
        *builder.request.method_mut() = method;
        builder.mistake = builder.address(target, path).err();
        builder
    }

    pub(crate) fn router(&self) -> Result<Arc<dyn Dispatch>, Problem> {
        self.router.upgrade().ok_or_else(|| Problem::new(Cause::TARGET_NF_NOT_REACHABLE, "the node has stopped"))
    }
}

impl std::fmt::Debug for Requester {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Requester").field(&self.client.config().name).finish()
    }
}

impl RequestBuilder {
    fn address(&mut self, target: Target<'_>, path: &str) -> Result<(), Problem> {
        let client = &self.requester.client;
        let headers = self.request.headers_mut();
        let path = match target {
            Target::Discover(discovery) => {
                self.discovery = discovery.clone();
                path.to_owned()
            }
            Target::Root(root) => {
                headers.insert(name::TARGET_API_ROOT, root.header_value());
                // The factors serve only to get a token, so there is no alternative to try.
                let service = api_of(path).map(|api| Discovery::service(api.name));
                if let Some(service) =
                    service.filter(|service| service.get("target-nf-type") != Some(NfType::NRF.as_str()))
                {
                    self.discovery = service;
                    self.options.pinned = true;
                }
                path.to_owned()
            }
            Target::Resource(resource) => {
                let resource = client.bindings.current(resource);
                if client.bindings.is_lost(&resource) {
                    return Err(resource.lost());
                }
                self.discovery = resource.discovery().clone();
                self.gzip = resource.accepts_gzip();
                self.options.pinned = !resource.may_move(client.config());
                resource.address(&client.identity, headers, path)?
            }
        };
        let valid = PathAndQuery::try_from(path.as_str()).ok().filter(|_| path.starts_with('/'));
        *self.request.uri_mut() = valid.ok_or_else(|| mistake(format_args!("{path:?} is not a path")))?.into();
        Ok(())
    }

    /// Sends JSON.
    pub fn json(self, body: &impl Serialize) -> Self {
        self.encoded(JSON, body)
    }

    /// Sends a JSON Patch.
    pub fn json_patch(self, operations: &impl Serialize) -> Self {
        self.encoded(JSON_PATCH, operations)
    }

    fn encoded(mut self, content_type: HeaderValue, body: &impl Serialize) -> Self {
        let body = serde_json::to_vec(body).map_err(|error| self.mistake = Some(mistake(error)));
        self.body(content_type, body.unwrap_or_default())
    }

    /// Sends JSON and binary parts as multipart/related, or JSON alone if there are no parts.
    pub fn related(self, json: &impl Serialize, parts: impl IntoIterator<Item = Part>) -> Self {
        let builder = self.json(json);
        let parts: Vec<_> = std::iter::once(Part::json(builder.request.body().clone())).chain(parts).collect();
        if parts.len() == 1 {
            return builder;
        }
        let (content_type, body) = multipart::encode(&parts);
        builder.body(content_type, body)
    }

    /// Sends any content.
    pub fn body(mut self, content_type: impl TryInto<HeaderValue>, body: impl Into<Bytes>) -> Self {
        *self.request.body_mut() = body.into();
        self.header(CONTENT_TYPE, content_type)
    }

    /// Compresses the body, for a peer that is known to take gzip (6.9.2.1).
    pub fn gzip(self) -> Self {
        Self { gzip: true, ..self }
    }

    /// Sets a header.
    pub fn header(mut self, name: impl TryInto<HeaderName>, value: impl TryInto<HeaderValue>) -> Self {
        match name.try_into().ok().zip(value.try_into().ok()) {
            Some((name, value)) => drop(self.request.headers_mut().insert(name, value)),
            None => self.mistake = Some(mistake("a header has a character that HTTP forbids")),
        }
        self
    }

    /// Sets several headers.
    pub fn headers(mut self, headers: HeaderMap) -> Self {
        self.request.headers_mut().extend(headers);
        self
    }

    /// Uses this priority instead of the call's.
    pub fn priority(self, priority: Priority) -> Self {
        Self { priority: Some(priority), ..self }
    }

    /// Waits this long for the response, retries included.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout: timeout.min(Duration::from_millis(99_999)), ..self }
    }

    /// Asks for these scopes in the access token, separated by spaces, instead of the service name.
    pub fn scope(mut self, scopes: impl Into<String>) -> Self {
        self.options.scope = Some(scopes.into());
        self
    }

    /// Sends no access token.
    pub fn no_token(mut self) -> Self {
        self.options.no_token = true;
        self
    }

    /// Goes by no SCP. Another PLMN is still reached through the SEPP.
    pub fn direct(mut self) -> Self {
        self.options.direct = true;
        self
    }

    /// Tells the producer who can take the callbacks that this request sets up (6.12.4).
    pub fn with_callback_binding(mut self) -> Self {
        let identity = &self.requester.client.identity;
        if let Some(mut binding) = identity.binding(None) {
            binding.routing.callback_uri_prefix =
                Some(identity.api_root.prefix().to_owned()).filter(|prefix| !prefix.is_empty());
            self.request.headers_mut().set_typed(&Binding::from(binding.with_scope(BindingScope::Callback)));
        }
        self
    }

    /// Makes this a subscription on behalf of the consumer whose own request had these headers: what it
    /// said of itself, and the binding of its notifications, go on to the target NF (6.2.2, 6.12.4).
    pub fn on_behalf_of(mut self, consumer: &HeaderMap) -> Self {
        let headers = self.request.headers_mut();
        for info in consumer.get_all(name::CONSUMER_INFO) {
            headers.append(name::CONSUMER_INFO, info.clone());
        }
        let Binding(mut bindings) = consumer.typed().ok().flatten().unwrap_or_default();
        bindings.retain(|binding| binding.applies_to(&BindingScope::Callback));
        // This NF is told only of changes to the subscription itself.
        let own = self.requester.client.identity.binding(None);
        bindings.extend(own.map(|binding| binding.with_scope(BindingScope::SubscriptionEvents)));
        headers.set_typed(&Binding(bindings));
        self
    }

    /// Sends the request. Any response is `Ok`, errors included; see [`Reply::ok`]. It is `Err` if
    /// none came, with the status and cause that an SCP would give.
    pub fn send(self) -> BoxFuture<'static, Result<Reply, Problem>> {
        self.run().boxed()
    }

    async fn run(self) -> Result<Reply, Problem> {
        let Self { requester, mut request, discovery, options, priority, timeout, gzip, mistake } = self;
        mistake.map_or(Ok(()), Err)?;
        check_sendable(request.headers())?;
        let client = &requester.client;
        let mut context = Context::current_or_new(&client.monitor);
        context.priority = priority.unwrap_or(context.priority);
        if gzip && !request.body().is_empty() {
            *request.body_mut() = message::gzip(request.body());
            request.headers_mut().insert(CONTENT_ENCODING, HeaderValue::from_static("gzip"));
        }
        let is_for_nrf = request.uri().path().starts_with("/nnrf-") || request.uri().path().starts_with("/oauth2/");
        let needs_key = !request.method().is_idempotent();
        let headers = request.headers_mut();
        if discovery != Discovery::default() {
            discovery.write(client.config(), headers)?;
        }
        headers.entry(USER_AGENT).or_insert_with(|| client.identity.product.clone());
        headers.entry(name::MESSAGE_PRIORITY).or_insert_with(|| MessagePriority(context.priority).header_value());
        if let Some(correlation) = &context.correlation {
            headers.entry(name::CORRELATION_INFO).or_insert_with(|| correlation.clone());
        }
        if !headers.contains_key(name::NF_PEER_INFO) {
            headers.set_typed(&build!(NfPeerInfo { source: client.identity.peer_ids() }));
        }
        if !headers.contains_key(name::MAX_RSP_TIME) {
            headers.set_typed(&SenderTimestamp::now());
            headers.set_typed(&MaxRspTime(timeout));
        }
        // What the NRF tells a node must reach it, however busy it is.
        if !is_for_nrf {
            let is_notification = headers.contains_key(name::CALLBACK);
            client.admission.advertise_in_request(headers, is_notification);
        }
        // With a key the producer can tell a repeat, so even a POST may be retried (5.2.8).
        let mut info: RequestInfo = headers.typed().ok().flatten().unwrap_or_default();
        let is_given = headers.contains_key(name::REQUEST_INFO) && info.callback_uri_prefix.is_none();
        if needs_key && !is_given && info.idempotency_key.is_none() {
            info.idempotency_key = Some(uuid::Uuid::new_v4().to_string());
            headers.set_typed(&info);
        }

        let mut response = requester.router()?.dispatch(&request, &context, &options).await?;
        *response.body_mut() = decoded_body(response.headers(), response.body(), client.config().limits.body_bytes)
            .map_err(|problem| Problem::new(Cause::INBOUND_SERVER_ERROR, problem.detail()))?;
        if response.headers_mut().remove(CONTENT_ENCODING).is_some() {
            response.headers_mut().remove(CONTENT_LENGTH);
        }
        Ok(Reply { client: requester.client, request, discovery, response })
    }
}
