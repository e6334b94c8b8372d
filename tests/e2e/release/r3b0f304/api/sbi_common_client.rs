//! `sbi_common::client`

use bytes::Bytes;
use futures_util::future::BoxFuture;
use http::{HeaderMap, HeaderName, HeaderValue};
use sbi_common::{
    Discovery, Problem, Request, Resource, Response,
    client::{Connection, Reply, RequestBuilder, SendError, Target, Wire},
    ids::{ApiRoot, Priority},
    multipart::Part,
    security::PeerCertificate,
    server::Related,
};
use serde::{Serialize, de::DeserializeOwned};
use serde_json::Value;
use std::{
    convert::TryInto,
    error::Error,
    fmt::{Debug, Display},
    ops::Deref,
    sync::Arc,
    time::Duration,
};

use crate::release::pins::Threadsafe;

implements! { Connection: [Clone + Default + Debug + Threadsafe]; }
fields! { Connection { certificate: Option<Arc<PeerCertificate>>, exported_key: Option<Arc<[u8]>> } }

implements! { Reply: [Debug + Deref<Target = http::Response<Bytes>> + Threadsafe]; }
functions! {
    Reply::ok(this: Reply) -> Result<Reply, Problem>;
    Reply::json[T: DeserializeOwned](this: &Reply) -> Result<T, Problem> => [T];
    Reply::related[T: DeserializeOwned](this: &Reply) -> Result<Related<T>, Problem> => [T];
    Reply::into_response(this: Reply) -> Response;
    Reply::resource(this: &Reply) -> Result<Resource, Problem>;
}

implements! { RequestBuilder: [Debug + Threadsafe]; }
functions! {
    RequestBuilder::json(this: RequestBuilder, body: &impl Serialize) -> RequestBuilder;
    RequestBuilder::json_patch(this: RequestBuilder, operations: &impl Serialize) -> RequestBuilder;
    RequestBuilder::related(this: RequestBuilder, json: &impl Serialize, parts: impl IntoIterator<Item = Part>)
        -> RequestBuilder;
    RequestBuilder::body(this: RequestBuilder, content_type: impl TryInto<HeaderValue>, body: impl Into<Bytes>)
        -> RequestBuilder;
    RequestBuilder::gzip(this: RequestBuilder) -> RequestBuilder;
    RequestBuilder::header(this: RequestBuilder, name: impl TryInto<HeaderName>, value: impl TryInto<HeaderValue>)
        -> RequestBuilder;
    RequestBuilder::headers(this: RequestBuilder, headers: HeaderMap) -> RequestBuilder;
    RequestBuilder::priority(this: RequestBuilder, priority: Priority) -> RequestBuilder;
    RequestBuilder::timeout(this: RequestBuilder, patience: Duration) -> RequestBuilder;
    RequestBuilder::scope(this: RequestBuilder, scopes: impl Into<String>) -> RequestBuilder;
    RequestBuilder::no_token(this: RequestBuilder) -> RequestBuilder;
    RequestBuilder::direct(this: RequestBuilder) -> RequestBuilder;
    RequestBuilder::with_callback_binding(this: RequestBuilder) -> RequestBuilder;
    RequestBuilder::send(this: RequestBuilder) -> BoxFuture<'static, Result<Reply, Problem>>;
}

implements! {
    SendError: [Debug + Clone + PartialEq + Eq + Error + Display + Threadsafe];
    Problem: [From<SendError>];
}
constants! { SendError = SendError::Refused, SendError::TimedOut; }
functions! {
    SendError::Connect(a: String) -> SendError;
    SendError::Withheld(a: String) -> SendError;
    SendError::Broken(a: String) -> SendError;
    SendError::may_be_processed(this: &SendError) -> bool;
}

implements! {
    ['a] Target<'a>: [Debug + Clone + Copy + From<&'a Discovery> + From<&'a ApiRoot> + From<&'a Resource> +
        Threadsafe];
}
functions! {
    Target::Discover['a](a: &'a Discovery) -> Target<'a>;
    Target::Root['a](a: &'a ApiRoot) -> Target<'a>;
    Target::Resource['a](a: &'a Resource) -> Target<'a>;
}

implements! { Wire: [Clone + Debug + Threadsafe]; }
functions! {
    Wire::export_key(this: Wire, label: &'static (impl AsRef<[u8]> + ?Sized), length: usize) -> Wire;
    Wire::send(this: &Wire, to: &ApiRoot, request: Request) -> impl Future<Output = Result<Response, SendError>> +
        Send;
    Wire::send_noted(this: &Wire, to: &ApiRoot, request: Request, note: impl FnOnce(Option<&Response>)
        -> Option<(&'static str, Value)>) -> impl Future<Output = Result<Response, SendError>>;
}

same_type! {
    sbi_common::client::Discovery = Discovery;
    sbi_common::client::Resource = Resource;
}
