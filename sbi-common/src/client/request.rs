use std::{ops::Deref, time::Duration};

use bytes::Bytes;
use futures_util::{FutureExt, future::BoxFuture};
use http::{
    HeaderMap, HeaderName, HeaderValue, Method,
    header::{CONTENT_ENCODING, CONTENT_LENGTH, CONTENT_LOCATION, CONTENT_TYPE, LOCATION, USER_AGENT},
    uri::PathAndQuery,
};
use sbi_types::build;
use serde::{Serialize, de::DeserializeOwned};

use super::{Discovery, Resource};
use crate::{
    Cause, Node, Problem, Request, Response,
    headers::{Binding, BindingScope, HeaderMapExt, MaxRspTime, MessagePriority, RequestInfo, SenderTimestamp, name},
    ids::{ApiRoot, NfType, Priority},
    limits::millis,
    message::{self, JSON, JSON_PATCH, api_of, decoded_body, from_json, header_text},
    multipart::{self, Part},
    routing::{Options, RedirectedTo, Trip},
    server::{Related, own_binding},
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

/// A request being put together. A mistake in it is reported by [`send`](Self::send).
#[must_use]
#[derive(Debug)]
pub struct RequestBuilder {
    node: Node,
    request: Request,
    discovery: Discovery,
    options: Options,
    priority: Option<Priority>,
    patience: Duration,
    gzip: bool,
    mistake: Option<Problem>,
}

fn mistake(what: impl std::fmt::Display) -> Problem {
    Problem::new(Cause::UNSPECIFIED_MSG_FAILURE, format!("cannot make the request: {what}"))
}

impl Node {
    /// Starts a request. `path` has any query, and follows the apiRoot or the resource's URI.
    ///
    /// The request is written as an SCP would want it, whatever the communication model. Then either
    /// an SCP routes it, or this node does with the same code.
    pub fn request<'a>(&self, method: Method, target: impl Into<Target<'a>>, path: impl AsRef<str>) -> RequestBuilder {
        let mut builder = RequestBuilder {
            node: self.clone(),
            request: Request::default(),
            discovery: Discovery::default(),
            options: Options::default(),
            priority: None,
            patience: crate::call::patience(millis(self.config().limits.response_ms)),
            gzip: false,
            mistake: None,
        };
        *builder.request.method_mut() = method;
        builder.mistake = builder.address(target.into(), path.as_ref()).err();
        builder
    }
}

impl RequestBuilder {
    fn address(&mut self, target: Target<'_>, path: &str) -> Result<(), Problem> {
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
                let resource = self.node.router().bindings.current(resource);
                if self.node.is_lost(&resource) {
                    return Err(resource.lost());
                }
                self.discovery = resource.discovery().clone();
                self.gzip = resource.accepts_gzip();
                self.options.pinned = !resource.may_move(self.node.config());
                resource.address(self.node.config(), headers, path)?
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
    pub fn timeout(self, patience: Duration) -> Self {
        Self { patience: patience.min(Duration::from_millis(99_999)), ..self }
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
        if let Some(mut binding) = own_binding(&self.node, None) {
            binding.routing.callback_uri_prefix =
                Some(self.node.api_root().prefix().to_owned()).filter(|prefix| !prefix.is_empty());
            self.request.headers_mut().set_typed(&Binding::from(binding.with_scope(BindingScope::Callback)));
        }
        self
    }

    /// Sends the request. Any response is `Ok`, errors included; see [`Reply::ok`]. It is `Err` if
    /// none came, with the status and cause that an SCP would give.
    pub fn send(self) -> BoxFuture<'static, Result<Reply, Problem>> {
        self.run().boxed()
    }

    async fn run(self) -> Result<Reply, Problem> {
        let Self { node, mut request, discovery, options, priority, patience, gzip, mistake } = self;
        mistake.map_or(Ok(()), Err)?;
        let mut context = node.context();
        context.priority = priority.unwrap_or(context.priority);
        if gzip && !request.body().is_empty() {
            *request.body_mut() = message::gzip(request.body());
            request.headers_mut().insert(CONTENT_ENCODING, HeaderValue::from_static("gzip"));
        }
        let needs_key = !request.method().is_idempotent();
        let headers = request.headers_mut();
        if discovery != Discovery::default() {
            discovery.write(node.config(), headers)?;
        }
        headers.entry(USER_AGENT).or_insert_with(|| node.product().clone());
        headers.entry(name::MESSAGE_PRIORITY).or_insert_with(|| MessagePriority(context.priority).header_value());
        if let Some(correlation) = &context.correlation {
            headers.entry(name::CORRELATION_INFO).or_insert_with(|| correlation.clone());
        }
        if !headers.contains_key(name::NF_PEER_INFO) && !node.config().nf_type.is_proxy() {
            message::put(headers, name::NF_PEER_INFO, Some(format!("srcinst={}", node.instance_id())));
        }
        if !headers.contains_key(name::MAX_RSP_TIME) {
            headers.set_typed(&SenderTimestamp::now());
            headers.set_typed(&MaxRspTime(patience));
        }
        if needs_key && !headers.contains_key(name::REQUEST_INFO) {
            let idempotency_key = Some(uuid::Uuid::new_v4().to_string());
            headers.set_typed(&build!(RequestInfo { idempotency_key }));
        }

        let mut response = Trip::new(&node, &request, &context, &options)?.run().await?;
        *response.body_mut() = decoded_body(response.headers(), response.body(), node.config().limits.body_bytes)
            .map_err(|problem| Problem::new(Cause::INBOUND_SERVER_ERROR, problem.detail()))?;
        if response.headers_mut().remove(CONTENT_ENCODING).is_some() {
            response.headers_mut().remove(CONTENT_LENGTH);
        }
        Ok(Reply { node, request, discovery, response })
    }
}

/// A response, with the request that it answers. It derefs to the response.
#[derive(Debug)]
pub struct Reply {
    node: Node,
    pub(super) request: Request,
    discovery: Discovery,
    response: Response,
}

impl Reply {
    /// The reply if its status is any of the 2xx class (5.2.7.3); otherwise the error that it holds.
    pub fn ok(self) -> Result<Self, Problem> {
        if self.status().is_success() { Ok(self) } else { Err(Problem::from_response(&self.response)) }
    }

    /// The JSON body. One that does not fit `T` is 502 INBOUND_SERVER_ERROR.
    pub fn json<T: DeserializeOwned>(&self) -> Result<T, Problem> {
        from_json(self.body()).map_err(unreadable)
    }

    /// The body, whether JSON or multipart/related.
    pub fn related<T: DeserializeOwned>(&self) -> Result<Related<T>, Problem> {
        Related::read(self.headers(), self.body(), self.node.config().limits.json_depth).map_err(unreadable)
    }

    /// The response.
    pub fn into_response(self) -> Response {
        self.response
    }

    /// The path that answered, after any redirects.
    pub(super) fn final_path(&self) -> &str {
        self.extensions().get().map_or(self.request.uri().path(), |RedirectedTo(path)| path.path())
    }

    /// The resource that the request made or addressed, with its binding, to keep for later requests.
    pub fn resource(&self) -> Result<Resource, Problem> {
        let root = [self.headers(), self.request.headers()]
            .into_iter()
            .find_map(|headers| header_text(headers, name::TARGET_API_ROOT));
        let uri = match (header_text(self.headers(), LOCATION), root) {
            (Some(location), _) => location.to_owned(),
            (None, Some(root)) => format!("{root}{}", self.final_path()),
            (None, None) => header_text(self.headers(), CONTENT_LOCATION)
                .ok_or_else(|| Problem::new(Cause::INBOUND_SERVER_ERROR, "the response has no Location"))?
                .to_owned(),
        };
        let mut resource = Resource::new(uri, &self.discovery).map_err(unreadable)?;
        resource.adopt(&self.node, self.headers());
        Ok(resource)
    }
}

fn unreadable(problem: Problem) -> Problem {
    Problem::new(Cause::INBOUND_SERVER_ERROR, format!("the peer's response cannot be read: {}", problem.detail()))
}

impl Deref for Reply {
    type Target = Response;

    fn deref(&self) -> &Response {
        &self.response
    }
}
