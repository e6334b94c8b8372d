//! `sbi_common::server`

use axum::{
    Router,
    extract::{FromRequest, FromRequestParts},
    response::IntoResponse,
};
use http::{HeaderMap, HeaderValue, Method, Uri};
use rustls::ServerConfig;
use sbi_common::{
    Port, Problem, Request,
    features::SupportedFeatures,
    ids::NfInstanceId,
    multipart::Part,
    security::{AccessTokenClaims, PeerCertificate},
    server::{
        Api, Caller, Handler, Json, JsonPatch, Listener, MergePatch, Peer, Query, Related, Routes, Services,
        check_preconditions, etag_of,
    },
};
use serde::{Serialize, de::DeserializeOwned};
use std::{convert::Infallible, fmt::Debug, net::SocketAddr, sync::Arc};

use crate::release::pins::Threadsafe;

implements! { Api: [Debug + Clone + Threadsafe]; }
functions! {
    Api::new(name: impl Into<String>, full_version: impl Into<String>) -> Api;
    Api::features(this: Api, features: SupportedFeatures) -> Api;
    Api::open(this: Api) -> Api;
    Api::operation(this: Api, method: Method, route: impl Into<String>, scope: impl Into<String>) -> Api;
    Api::name(this: &Api) -> &str;
}

implements! {
    Caller: [Debug + Clone + Default + Threadsafe];
    [S: Sync] Caller: [FromRequestParts<S, Rejection = Infallible>];
}
fields! { Caller { token: Option<Arc<AccessTokenClaims>>, assertion: Option<NfInstanceId> } }
functions! { Caller::of(request: &Request) -> Caller; }

implements! {
    [T: Send] Json<T>: [Send];
    [T: Sync] Json<T>: [Sync];
    [T: Unpin] Json<T>: [Unpin];
    [T: Debug] Json<T>: [Debug];
    [T: Clone] Json<T>: [Clone];
    [T: Default] Json<T>: [Default];
    [T: DeserializeOwned, S: Sync] Json<T>: [FromRequest<S, Rejection = Problem>];
    [T: Serialize] Json<T>: [IntoResponse];
}
functions! { Json[T](a: T) -> Json<T>; }

implements! {
    [T: Send] JsonPatch<T>: [Send];
    [T: Sync] JsonPatch<T>: [Sync];
    [T: Unpin] JsonPatch<T>: [Unpin];
    [T: Debug] JsonPatch<T>: [Debug];
    [T: Clone] JsonPatch<T>: [Clone];
    [T: Default] JsonPatch<T>: [Default];
    [T: DeserializeOwned, S: Sync] JsonPatch<T>: [FromRequest<S, Rejection = Problem>];
}
functions! { JsonPatch[T](a: T) -> JsonPatch<T>; }

implements! { Listener: [Debug + Clone + Threadsafe]; }
functions! {
    Listener::new(port: Port) -> Listener;
    Listener::tls(this: Listener, config: Arc<ServerConfig>) -> Listener;
    Listener::export_key(this: Listener, label: &'static (impl AsRef<[u8]> + ?Sized), length: usize) -> Listener;
}

implements! {
    [T: Send] MergePatch<T>: [Send];
    [T: Sync] MergePatch<T>: [Sync];
    [T: Unpin] MergePatch<T>: [Unpin];
    [T: Debug] MergePatch<T>: [Debug];
    [T: Clone] MergePatch<T>: [Clone];
    [T: Default] MergePatch<T>: [Default];
    [T: DeserializeOwned, S: Sync] MergePatch<T>: [FromRequest<S, Rejection = Problem>];
}
functions! { MergePatch[T](a: T) -> MergePatch<T>; }

implements! {
    Peer: [Debug + Clone + Threadsafe];
    [S: Sync] Peer: [FromRequestParts<S, Rejection = Problem>];
}
functions! {
    Peer::of(request: &Request) -> Option<&Peer>;
    Peer::address(this: &Peer) -> SocketAddr;
    Peer::certificate(this: &Peer) -> Option<&Arc<PeerCertificate>>;
    Peer::exported_key(this: &Peer) -> Option<&[u8]>;
    Peer::is_proxy(this: &Peer) -> bool;
    Peer::name(this: &Peer) -> String;
}

implements! {
    Query: [Debug + Clone + Default + Threadsafe];
    [S: Sync] Query: [FromRequestParts<S, Rejection = Infallible>];
}
functions! {
    Query::new(method: &Method, uri: &Uri) -> Query;
    Query::get['s](this: &'s Query, name: &str) -> Option<&'s str>;
    Query::iter(this: &Query) -> impl Iterator<Item = (&str, &str)>;
    Query::json[T: DeserializeOwned](this: &Query, name: &str) -> Result<Option<T>, Problem> => [T];
    Query::expect_only(this: &Query, supported: &[&str]) -> Result<(), Problem>;
}

implements! {
    [T: Send] Related<T>: [Send];
    [T: Sync] Related<T>: [Sync];
    [T: Unpin] Related<T>: [Unpin];
    [T: Debug] Related<T>: [Debug];
    [T: Clone] Related<T>: [Clone];
    [T: Default] Related<T>: [Default];
    [T: DeserializeOwned, S: Sync] Related<T>: [FromRequest<S, Rejection = Problem>];
    [T: Serialize] Related<T>: [IntoResponse];
}
literals! { [T] Related<T> = Related { json: T, parts: Vec<Part> } }
functions! { Related::part['s, T](this: &'s Related<T>, content_id: &str) -> Option<&'s Part>; }

implements! { Routes: [Debug + Clone + Handler + Threadsafe]; }
functions! { Routes::new(router: Router) -> Routes; }

implements! { Services: [Default + Debug + Threadsafe]; }
functions! {
    Services::new() -> Services;
    Services::api(this: Services, api: Api, router: Router) -> Services;
    Services::api_handler(this: Services, api: Api, handler: impl Handler) -> Services;
    Services::other(this: Services, router: Router) -> Services;
}

functions! {
    check_preconditions(request: &HeaderMap, current: Option<&HeaderValue>) -> Result<(), Problem>;
    etag_of(content: impl AsRef<[u8]>) -> HeaderValue;
}
