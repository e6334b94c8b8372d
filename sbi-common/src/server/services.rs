//! What an NF's server does around its handlers.

use std::{borrow::Cow, sync::Arc};

use axum::Router;
use http::{
    HeaderValue, Method, StatusCode,
    header::{ACCEPT, ACCEPT_ENCODING, CONTENT_ENCODING, CONTENT_LENGTH, CONTENT_TYPE, ETAG, VARY},
};

use super::{
    authorize::Authorizer,
    callback::{Callback, CallbackGuard},
    conditional,
    duplicates::Duplicates,
    handler::{AnyHandler, Handler},
    routes::{self, Routes},
    sender::Sender,
    standard,
};
use crate::{
    Cause, Problem, Request, Response,
    client::Client,
    headers::{Binding, BindingLevel, HeaderMapExt, RequestInfo, name},
    identity::{Api, Identity},
    ids::NfType,
    message::{self, accepts, accepts_gzip, api_of, check_depth, decoded_body, header_text},
};

/// Smaller responses are not worth compressing.
const GZIP_FROM: usize = 1024;
const METHODS: [Method; 6] = [Method::GET, Method::POST, Method::PUT, Method::PATCH, Method::DELETE, Method::OPTIONS];

/// The APIs of an NF, for [`Node::serve`](crate::Node::serve).
#[derive(Default)]
#[must_use]
pub struct Services {
    apis: Vec<(Api, Box<dyn AnyHandler>)>,
    other: Option<Router>,
    callbacks: Option<(CallbackGuard, Router)>,
}

impl Services {
    /// No API yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds an API. Its routes are relative to `/{apiName}/{apiVersion}`.
    pub fn api(self, api: Api, router: Router) -> Self {
        let routes = Routes::new(Router::new().nest(&format!("/{}/v{}", api.name(), api.major), router));
        self.api_handler(api, routes)
    }

    /// Adds an API that one handler serves. It sees paths from `/{apiName}` on.
    pub fn api_handler(mut self, api: Api, handler: impl Handler) -> Self {
        self.apis.push((api, Box::new(handler)));
        self
    }

    /// Sets the routes that are reached only by URIs from [`CallbackGuard::uri`], and only by the NFs that
    /// those were given to. The routes are written without the ticket.
    pub fn callbacks(self, guard: CallbackGuard, router: Router) -> Self {
        Self { callbacks: Some((guard, router)), ..self }
    }

    /// Adds routes outside any API. They take no token (6.7.3), so any NF can call them.
    pub fn other(self, router: Router) -> Self {
        Self { other: Some(self.other.unwrap_or_default().merge(router)), ..self }
    }

    /// The handler that serves them, and from now on the APIs of `own`. The `client` is told the
    /// bindings that come in requests.
    pub(crate) fn into_handler(self, own: Arc<Identity>, client: Arc<Client>) -> Result<impl Handler, &'static str> {
        let Self { apis, other, callbacks } = self;
        own.apis.set(apis.iter().map(|(api, _)| api.clone()).collect()).map_err(|_| "the node already serves")?;
        let other = Routes::new(other.unwrap_or_default());
        let callbacks = callbacks.map(|(guard, router)| (guard, Routes::new(router)));
        Ok(Producer {
            own,
            client,
            apis,
            other,
            callbacks,
            authorizer: Default::default(),
            duplicates: Default::default(),
        })
    }
}

impl std::fmt::Debug for Services {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_list().entries(self.apis.iter().map(|(api, _)| api)).finish()
    }
}

struct Producer {
    own: Arc<Identity>,
    client: Arc<Client>,
    apis: Vec<(Api, Box<dyn AnyHandler>)>,
    other: Routes,
    callbacks: Option<(CallbackGuard, Routes)>,
    authorizer: Authorizer,
    duplicates: Duplicates,
}

impl Handler for Producer {
    async fn handle(&self, request: &Request) -> Response {
        self.produce(request).await.unwrap_or_else(Response::from)
    }
}

impl Producer {
    async fn produce(&self, request: &Request) -> Result<Response, Problem> {
        if !METHODS.contains(request.method()) {
            return Err(Problem::of_status(
                StatusCode::NOT_IMPLEMENTED,
                format!("no SBI resource takes {}", request.method()),
            ));
        }
        if request.method() == Method::OPTIONS && request.uri().path() == "*" {
            return Ok(routes::options(METHODS.map(|method| method.to_string()).join(", ")));
        }
        let mut request = self.without_prefix(request)?;
        let path = request.uri().path();
        let named = api_of(path).filter(|api| api.offset == 0);
        let served = named
            .and_then(|named| self.apis.iter().find(|(api, _)| api.name() == named.name && api.major == named.version));
        let below = path.match_indices('/').nth(2).map_or("", |(at, _)| &path[at..]);
        let is_unknown_api = named.is_some() && served.is_none();

        let caller = self.authorizer.check(&self.own, &request, served.map(|(api, _)| (api, below)))?;
        if caller.token.is_some() || caller.assertion.is_some() {
            request.to_mut().extensions_mut().insert(caller.clone());
        }
        let handler: &dyn AnyHandler = match served {
            Some((_, handler)) => handler.as_ref(),
            None => self.routes_outside_apis(&mut request)?,
        };
        let Binding(bindings) = request.headers().typed().ok().flatten().unwrap_or_default();
        bindings.iter().for_each(|binding| self.client.bindings.learn(binding));
        if let Some((api, _)) = served.filter(|(api, _)| api.is_standard) {
            standard::check(api, &request)?;
        }
        check_accept(&request)?;
        self.decode(&mut request)?;

        let mut response = self.duplicates.once(&request, &caller, async { handler.call(&request).await }).await;
        // A callback's path may look like an API, so this is known only now.
        if is_unknown_api && Problem::from_response(&response).is(Cause::RESOURCE_URI_STRUCTURE_NOT_FOUND) {
            let offered: Vec<_> = self.apis.iter().map(|(api, _)| format!("{}/v{}", api.name(), api.major)).collect();
            return Err(Problem::new(Cause::INVALID_API, format!("this NF offers [{}]", offered.join(", "))));
        }
        conditional::apply(&request, &mut response);
        self.bind(&request, served.map(|(api, _)| api), &mut response);
        compress(&request, &mut response);
        Ok(response)
    }

    /// The callbacks if the request has a ticket, which is checked and taken out, and otherwise the rest.
    fn routes_outside_apis(&self, request: &mut Cow<'_, Request>) -> Result<&Routes, Problem> {
        let Some((guard, callbacks)) = &self.callbacks else { return Ok(&self.other) };
        let sender = Sender::of(request, self.own.config.plmn);
        let admitted = guard.admit(request, &sender)?;
        let has_ticket = admitted.is_some();
        if let Some(admitted) = admitted {
            *request = Cow::Owned(admitted);
        }
        request.to_mut().extensions_mut().insert(Callback { sender, has_ticket });
        Ok(if has_ticket { callbacks } else { &self.other })
    }

    /// Takes the deployment-specific string off the path.
    fn without_prefix<'a>(&self, request: &'a Request) -> Result<Cow<'a, Request>, Problem> {
        let prefix = self.own.api_root.prefix();
        if prefix.is_empty() {
            return Ok(Cow::Borrowed(request));
        }
        let mut parts = request.uri().clone().into_parts();
        let rest = parts.path_and_query.as_ref().and_then(|path| path.as_str().strip_prefix(prefix));
        let rest = rest.filter(|rest| rest.starts_with('/')).and_then(|rest| rest.parse().ok());
        let outside = || Problem::of_status(StatusCode::NOT_FOUND, format!("this NF's resources are under {prefix}"));
        parts.path_and_query = Some(rest.ok_or_else(outside)?);
        let mut request = request.clone();
        *request.uri_mut() = http::Uri::from_parts(parts).map_err(|_| outside())?;
        Ok(Cow::Owned(request))
    }

    fn decode(&self, request: &mut Cow<'_, Request>) -> Result<(), Problem> {
        let limits = &self.own.config.limits;
        if request.body().is_empty() {
            return Ok(());
        }
        if request.headers().contains_key(CONTENT_ENCODING) {
            let request = request.to_mut();
            *request.body_mut() = decoded_body(request.headers(), request.body(), limits.body_bytes)?;
            request.headers_mut().remove(CONTENT_ENCODING);
            request.headers_mut().remove(CONTENT_LENGTH);
        }
        let is_json = header_text(request.headers(), CONTENT_TYPE)
            .map(str::to_ascii_lowercase)
            .is_some_and(|kind| !kind.starts_with("multipart") && kind.contains("json"));
        if is_json { check_depth(request.body(), limits.json_depth) } else { Ok(()) }
    }

    /// A new resource gets its binding, and so does one that has just been moved here (6.12.2).
    fn bind(&self, request: &Request, api: Option<&Api>, response: &mut Response) {
        let status = response.status();
        let config = &self.own.config;
        if !status.is_success() || config.nf_type == NfType::NRF || response.headers().contains_key(name::BINDING) {
            return;
        }
        let moved = request.headers().typed::<RequestInfo>().ok().flatten().filter(|info| info.redirected);
        let is_new = status == StatusCode::CREATED || request.method() == Method::PUT;
        let Some(mut binding) = (is_new || moved.is_some()).then(|| self.own.binding(api.map(Api::name))).flatten()
        else {
            return;
        };
        // An instance that takes over one context of an unreachable one can claim the rest at once (6.12.1).
        let unreachable = moved.filter(|info| info.reason.as_deref() == Some(RequestInfo::UNREACHABLE));
        if config.mechanisms.group_updates && !is_new && binding.routing.level != BindingLevel::NfSet {
            binding.group.old_instance = unreachable.and_then(|info| info.instance);
            binding.group.is_group = binding.group.old_instance.is_some();
        }
        response.headers_mut().set_typed(&Binding::from(binding));
    }
}

/// Every SBI response is JSON, or starts with JSON.
fn check_accept(request: &Request) -> Result<(), Problem> {
    let Some(accept) = header_text(request.headers(), ACCEPT).filter(|accept| !accept.trim().is_empty()) else {
        return Ok(());
    };
    let kinds = ["application/json", "application/3gppHal+json", "application/problem+json", "multipart/related"];
    let more = request.headers().get_all(ACCEPT).iter().nth(1).is_some();
    if more || kinds.iter().any(|kind| accepts(accept, &[kind, "application/*", "*/*"])) {
        Ok(())
    } else {
        Err(Problem::of_status(StatusCode::NOT_ACCEPTABLE, "responses are application/json, which Accept rules out"))
    }
}

fn compress(request: &Request, response: &mut Response) {
    if response.body().len() >= GZIP_FROM
        && header_text(request.headers(), ACCEPT_ENCODING).is_some_and(accepts_gzip)
        && !response.headers().contains_key(CONTENT_ENCODING)
    {
        *response.body_mut() = message::gzip(response.body());
        let headers = response.headers_mut();
        headers.remove(CONTENT_LENGTH);
        headers.insert(CONTENT_ENCODING, HeaderValue::from_static("gzip"));
        // The tag stays that of the resource, so that it still serves If-Match.
        if headers.contains_key(ETAG) {
            headers.append(VARY, HeaderValue::from_static("accept-encoding"));
        }
    }
}
