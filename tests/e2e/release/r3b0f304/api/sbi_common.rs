//! `sbi_common`

use axum::response::IntoResponse;
use bytes::Bytes;
use fastrand::Rng;
use futures_util::future::BoxFuture;
use http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode};
use rustls::ClientConfig;
use sbi_common::{
    Cause, Directory, Discovery, Entry, Host, Level, Limits, Mechanisms, Node, NodeConfig, Port, Problem, ReadyHold,
    Request, Resource, Response, StartError,
    admin::{Fault, NodeReport, NodeState},
    call::Procedure,
    client::{Reply, RequestBuilder, SendError, Target, Wire},
    features::SupportedFeatures,
    flow::{FlowPage, TraceId},
    headers::{BindingIndication, HeaderError},
    ids::{ApiRoot, NfInstanceId, NfSetId, NfType, PlmnId, Snssai, Supi},
    multipart::MultipartError,
    overload::OverloadConfig,
    routing::Routing,
    security::{Credentials, TokenVerifier},
    server::{Handler, Listener, Services},
    store::StoreError,
};
use schemars::JsonSchema;
use serde::{Serialize, de::DeserializeOwned};
use serde_json::{Map, Value};
use std::{
    convert::TryInto,
    error::Error,
    fmt::{Debug, Display},
    net::SocketAddr,
    sync::Arc,
};

use crate::release::pins::Threadsafe;

implements! { Cause: [Debug + Clone + Copy + PartialEq + Eq + Threadsafe]; }
constants! {
    Cause = Cause::SCP_REDIRECTION, Cause::SEPP_REDIRECTION, Cause::SEPP_REDIRECTION_WITH_DISCOVERY,
        Cause::INVALID_API, Cause::INVALID_MSG_FORMAT, Cause::INVALID_QUERY_PARAM,
        Cause::MANDATORY_QUERY_PARAM_INCORRECT, Cause::OPTIONAL_QUERY_PARAM_INCORRECT,
        Cause::MANDATORY_QUERY_PARAM_MISSING, Cause::MANDATORY_IE_INCORRECT, Cause::OPTIONAL_IE_INCORRECT,
        Cause::MANDATORY_IE_MISSING, Cause::UNSPECIFIED_MSG_FAILURE, Cause::RESOURCE_CONTEXT_NOT_FOUND,
        Cause::NF_DISCOVERY_FAILURE, Cause::INVALID_DISCOVERY_PARAM, Cause::MSG_LOOP_DETECTED,
        Cause::MISSING_ACCESS_TOKEN_INFO, Cause::ACCESS_TOKEN_CLAIM_MISSING, Cause::CCA_VERIFICATION_FAILURE,
        Cause::SOURCE_NF_CCA_VERIFICATION_FAILURE, Cause::TOKEN_CCA_MISMATCH, Cause::TOKEN_SOURCE_NF_CCA_MISMATCH,
        Cause::MODIFICATION_NOT_ALLOWED, Cause::MISSING_PARAMETER, Cause::ACCESS_TOKEN_DENIED, Cause::PLMNID_MISMATCH,
        Cause::REQUESTED_PURPOSE_NOT_ALLOWED, Cause::ORIGINATING_NETWORK_ID_MISMATCH, Cause::SUBSCRIPTION_NOT_FOUND,
        Cause::RESOURCE_URI_STRUCTURE_NOT_FOUND, Cause::INCORRECT_LENGTH, Cause::NF_CONGESTION_RISK,
        Cause::NF_SERVICE_CONGESTION_RISK, Cause::INSUFFICIENT_RESOURCES, Cause::UNSPECIFIED_NF_FAILURE,
        Cause::SYSTEM_FAILURE, Cause::NF_FAILOVER, Cause::NF_SERVICE_FAILOVER, Cause::INBOUND_SERVER_ERROR,
        Cause::MAX_SCP_HOPS_REACHED, Cause::NF_DISCOVERY_ERROR, Cause::NF_CONGESTION, Cause::NF_SERVICE_CONGESTION,
        Cause::TARGET_NF_NOT_REACHABLE, Cause::TIMED_OUT_REQUEST, Cause::NRF_NOT_REACHABLE,
        Cause::TARGET_PLMN_NOT_REACHABLE;
    &[Cause] = Cause::COMMON;
}
functions! {
    #[const] Cause::new(name: &'static str, status: StatusCode) -> Cause;
    #[const] Cause::name(this: Cause) -> &'static str;
    #[const] Cause::status(this: Cause) -> StatusCode;
    Cause::named(name: &str) -> Option<Cause>;
}

implements! { Directory: [Debug + Default + Threadsafe]; }
functions! {
    Directory::insert(this: &Directory, entry: Entry);
    Directory::use_system_resolver(this: &Directory);
    Directory::find(this: &Directory, host_or_instance_id: &str) -> Option<Arc<Entry>>;
    Directory::at(this: &Directory, root: &ApiRoot) -> Option<Arc<Entry>>;
}

implements! {
    Discovery: [Debug + Clone + Default + PartialEq + Eq + Serialize + DeserializeOwned + Threadsafe];
    ['a] Target<'a>: [From<&'a Discovery>];
}
functions! {
    Discovery::service(name: &str) -> Discovery;
    Discovery::nf_type(nf_type: NfType) -> Discovery;
    Discovery::with(this: Discovery, name: &str, value: impl ToString) -> Discovery;
    Discovery::supi(this: Discovery, supi: &Supi) -> Discovery;
    Discovery::plmn(this: Discovery, plmn: PlmnId) -> Discovery;
    Discovery::dnn(this: Discovery, dnn: &str) -> Discovery;
    Discovery::snssai(this: Discovery, slice: Snssai) -> Discovery;
    Discovery::instance(this: Discovery, id: NfInstanceId) -> Discovery;
    Discovery::set(this: Discovery, id: &NfSetId) -> Discovery;
    Discovery::features(this: Discovery, required: &SupportedFeatures) -> Discovery;
    Discovery::get['s](this: &'s Discovery, name: &str) -> Option<&'s str>;
}

implements! { Entry: [Debug + Clone + Threadsafe]; }
fields! { Entry { name: Arc<str>, fqdn: String, instance_id: NfInstanceId, address: SocketAddr, is_external: bool } }
functions! { Entry::new(name: impl AsRef<str>, fqdn: impl AsRef<str>, address: SocketAddr) -> Entry; }

implements! { Host: [Clone + Debug + Threadsafe]; }
functions! {
    Host::bind(config: NodeConfig) -> Result<Host, StartError>;
    Host::new(config: NodeConfig, port: Port) -> Result<Host, StartError>;
    Host::run[F: Future<Output = Result<(), StartError>> + Send + 'static](this: &Host, role: impl Fn(Node) -> F +
        Send + Sync + 'static) -> impl Future<Output = Result<(), StartError>> => [F];
    Host::config(this: &Host) -> &NodeConfig;
    Host::api_root(this: &Host) -> &ApiRoot;
    Host::admin_address(this: &Host) -> Option<SocketAddr>;
    Host::node(this: &Host) -> Option<Node>;
    Host::state(this: &Host) -> NodeState;
    Host::ready(this: &Host) -> impl Future<Output = ()> + Send;
    Host::report(this: &Host) -> impl Future<Output = NodeReport> + Send;
    Host::flows(this: &Host, after: u64, limit: usize) -> FlowPage;
    Host::fault(this: &Host, fault: Fault) -> impl Future<Output = Result<(), Problem>> + Send;
    Host::command(this: &Host, name: &str, arguments: Value) -> impl Future<Output = Result<Value, Problem>> + Send;
    Host::shutdown(this: &Host) -> impl Future<Output = ()> + Send;
    Host::abort(this: &Host);
}

implements! {
    Level: [Debug + Clone + Copy + Default + PartialEq + Eq + Serialize + DeserializeOwned + JsonSchema + Threadsafe];
}
exhaustive! { Level: ServiceInstance, ServiceSet, NfInstance, NfSet }
constants! { Level = Level::ServiceInstance, Level::ServiceSet, Level::NfInstance, Level::NfSet; }

implements! {
    Limits: [Debug + Clone + Copy + PartialEq + Eq + Serialize + DeserializeOwned + JsonSchema + Default +
        Threadsafe];
}
fields! {
    Limits { body_bytes: usize, arriving_bytes: usize, json_depth: usize, header_bytes: u32, uri_bytes: usize,
        streams: u32, connections: usize, slow_peer_ms: u64, idle_ms: u64, drain_ms: u64, response_ms: u64,
        connect_ms: u64, connections_per_peer: usize, requests_per_connection: u32, ping_seconds: u64, attempts: u8,
        recorded_calls: u32 }
}

implements! {
    Mechanisms: [Debug + Clone + Copy + PartialEq + Eq + Serialize + DeserializeOwned + JsonSchema + Default +
        Threadsafe];
}
fields! {
    Mechanisms { priority: bool, shedding: bool, load_control: bool, overload_control: bool,
        adaptive_throttling: bool, overload_redirect: bool, reselection: bool, binding: bool, loop_detection: bool,
        discovery_cache: bool, recording: bool }
}

implements! { Node: [Clone + Debug + Threadsafe]; }
functions! {
    Node::procedure[F: Future](this: &Node, procedure: Procedure, future: F) -> impl Future<Output = (TraceId,
        F::Output)> => [F];
    Node::wire(this: &Node, tls: Option<Arc<ClientConfig>>) -> Wire;
    Node::request['a](this: &Node, method: Method, target: impl Into<Target<'a>>, path: impl AsRef<str>)
        -> RequestBuilder;
    Node::callback(this: &Node, uri: impl Into<String>, kind: &str, nf_type: NfType, request: &HeaderMap)
        -> Result<Resource, Problem>;
    Node::follow(this: &Node, resource: &mut Resource, reply: &Reply) -> bool;
    Node::rebind(this: &Node, resource: &mut Resource, request: &HeaderMap) -> bool;
    Node::is_lost(this: &Node, resource: &Resource) -> bool;
    Node::forget(this: &Node, resource: &Resource);
    Node::config(this: &Node) -> &NodeConfig;
    Node::name(this: &Node) -> &str;
    Node::plmn(this: &Node) -> PlmnId;
    Node::instance_id(this: &Node) -> NfInstanceId;
    Node::api_root(this: &Node) -> &ApiRoot;
    Node::name_of(this: &Node, host_or_instance_id: &str) -> String;
    Node::faults(this: &Node) -> Vec<Fault>;
    Node::rng(this: &Node) -> Rng;
    Node::event(this: &Node, text: impl AsRef<str>);
    Node::finding(this: &Node, peer: &str, what: impl AsRef<str>, clause: &'static str);
    Node::spawn(this: &Node, task: impl Future<Output = ()> + Send + 'static);
    Node::spawn_in_call(this: &Node, task: impl Future<Output = ()> + Send + 'static);
    Node::hold_ready(this: &Node) -> ReadyHold;
    Node::on_report[F: Future<Output = A> + Send + 'static, A: FnOnce(&mut NodeReport) + Send + 'static](this: &Node,
        gather: impl Fn() -> F + Send + Sync + 'static) => [F, A];
    Node::on_command[In: DeserializeOwned, Out: Serialize, F: Future<Output = Result<Out, Problem>> + Send +
        'static](this: &Node, name: &'static str, run: impl Fn(In) -> F + Send + Sync + 'static) => [In, Out, F];
    Node::on_stop[F: Future<Output = ()> + Send + 'static](this: &Node, farewell: impl FnOnce() -> F + Send +
        'static) => [F];
    Node::discover(this: &Node, discovery: &Discovery) -> impl Future<Output = Result<Vec<Value>, Problem>> + Send;
    Node::select(this: &Node, discovery: &Discovery) -> impl Future<Output = Result<Vec<(ApiRoot,
        Option<NfInstanceId>)>, Problem>> + Send;
    Node::register(this: &Node, more: Value);
    Node::relay['a](this: &'a Node, request: &'a Request) -> BoxFuture<'a, Response>;
    Node::relay_with[F: Future<Output = Result<Response, Problem>>](this: &Node, request: &Request,
        send: impl FnOnce(Request) -> F) -> impl Future<Output = Response> => [F];
    Node::serve_proxy(this: &Node, handler: impl Handler) -> Result<(), StartError>;
    Node::listen(this: &Node, listener: Listener, handler: impl Handler) -> Result<(), StartError>;
    Node::serve(this: &Node, services: Services) -> Result<(), StartError>;
}

implements! { NodeConfig: [Debug + Clone + Threadsafe]; }
fields! {
    NodeConfig { name: String, nf_type: NfType, plmn: PlmnId, fqdn: String, instance_id: NfInstanceId,
        set: Option<NfSetId>, listen: SocketAddr, api_root: Option<ApiRoot>, admin: Option<SocketAddr>,
        admin_token: Option<String>, credentials: Option<Credentials>, tls: bool, oauth2: bool,
        token_verifier: Option<TokenVerifier>, routing: Routing, directory: Arc<Directory>, limits: Limits,
        overload: OverloadConfig, mechanisms: Mechanisms, binding: Level, backup: Option<NfInstanceId>,
        profile: Map<String, Value>, strict: bool, seed: Option<u64> }
}
functions! { NodeConfig::new(name: impl Into<String>, nf_type: NfType, plmn: PlmnId) -> NodeConfig; }

implements! { Port: [Debug + Clone + Threadsafe]; }
functions! {
    Port::bind(address: SocketAddr) -> std::io::Result<Port>;
    Port::address(this: &Port) -> SocketAddr;
}

implements! {
    Problem: [From<SendError> + From<HeaderError> + From<MultipartError> + Debug + Clone + IntoResponse + Display +
        Error + From<StoreError> + Threadsafe];
    Response: [From<Problem>];
}
functions! {
    Problem::new(cause: Cause, detail: impl Into<String>) -> Problem;
    Problem::of_status(status: StatusCode, detail: impl Into<String>) -> Problem;
    Problem::from_response(response: &Response) -> Problem;
    Problem::param(this: Problem, param: impl Into<String>, reason: impl Into<String>) -> Problem;
    Problem::with(this: Problem, name: &str, value: impl Into<Value>) -> Problem;
    Problem::header(this: Problem, name: HeaderName, value: impl TryInto<HeaderValue>) -> Problem;
    Problem::status(this: &Problem) -> StatusCode;
    Problem::cause(this: &Problem) -> Option<&str>;
    Problem::is(this: &Problem, cause: Cause) -> bool;
    Problem::detail(this: &Problem) -> &str;
    Problem::to_json(this: &Problem) -> Value;
}

implements! { ReadyHold: [Threadsafe]; }

same_type! { Request = http::Request<Bytes>; }
implements! {
    Resource: [Debug + Clone + PartialEq + Eq + Serialize + DeserializeOwned + Threadsafe];
    ['a] Target<'a>: [From<&'a Resource>];
}
functions! {
    Resource::new(uri: impl Into<String>, discovery: &Discovery) -> Result<Resource, Problem>;
    Resource::uri(this: &Resource) -> &str;
    Resource::binding(this: &Resource) -> Option<BindingIndication>;
}

same_type! { Response = http::Response<Bytes>; }
same_type! { StartError = Box<dyn Error + Send + Sync>; }
