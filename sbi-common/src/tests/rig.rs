//! Nodes, mocks and a bare HTTP/2 client, all on loopback.

use std::{
    net::SocketAddr,
    ops::Deref,
    sync::{Arc, LazyLock},
    time::Duration,
};

use bytes::Bytes;
use h2::client::SendRequest;
pub(super) use http::{Method, StatusCode};
use parking_lot::Mutex;
pub(super) use serde_json::{Value, json};
use tempfile::TempDir;
use tokio::net::TcpStream;

pub(super) use crate::{
    Cause, Discovery, Node, NodeConfig, Problem, Request, Response,
    admin::Fault,
    ids::{ApiRoot, NfInstanceId, NfType, PlmnId},
    message,
    routing::Model,
};
use crate::{
    Entry, Host, Port, StartError,
    flow::Hop,
    security::{AccessTokenClaims, Audience, Authority, Subject, TokenAlgorithm, TokenSigner},
    server::{Handler, Services},
    transport::read_body,
};

pub(super) static HOME: LazyLock<PlmnId> = LazyLock::new(|| "001-01".parse().unwrap());
pub(super) const AM_DATA: &str = "/nudm-sdm/v2/imsi-001010000000001/am-data";
pub(super) const UDM_SET: &str = "set1.udmset.5gc.mnc001.mcc001";
pub(super) const TARGET: &str = "3gpp-sbi-target-apiroot";
pub(super) const FIND_UDM: [(&str, &str); 3] = [
    ("3gpp-sbi-discovery-target-nf-type", "UDM"),
    ("3gpp-sbi-discovery-requester-nf-type", "AMF"),
    ("3gpp-sbi-discovery-service-names", "nudm-sdm"),
];

pub(super) fn config(name: &str, nf_type: NfType) -> NodeConfig {
    NodeConfig::new(name, nf_type, *HOME)
}

/// Waits for a condition, for longer than a busy machine needs.
pub(super) async fn eventually(what: &str, mut holds: impl AsyncFnMut() -> bool) {
    let waiting = async {
        while !holds().await {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    };
    assert!(tokio::time::timeout(Duration::from_secs(30), waiting).await.is_ok(), "it never happened that {what}");
}

/// A node that ends with its test.
pub(super) struct Running(Host);

impl Running {
    pub(super) async fn start(
        config: NodeConfig,
        role: impl Fn(&Node) -> Result<(), StartError> + Send + Sync + 'static,
    ) -> Self {
        let port = Port::bind(config.listen).unwrap();
        if config.tls {
            config.directory.insert(Entry::new(&config.name, &config.fqdn, port.address()));
        }
        let host = Host::new(config, port).unwrap();
        host.run(move |node| std::future::ready(role(&node))).await.unwrap();
        Self(host)
    }

    pub(super) async fn nf(config: NodeConfig, services: impl Fn(&Node) -> Services + Send + Sync + 'static) -> Self {
        Self::start(config, move |node| node.serve(services(node))).await
    }

    pub(super) async fn consumer(config: NodeConfig) -> Self {
        Self::nf(config, |_| Services::new()).await
    }

    pub(super) async fn scp(config: NodeConfig) -> Self {
        struct Relay(Node);
        impl Handler for Relay {
            async fn handle(&self, request: &Request) -> Response {
                self.0.relay(request).await
            }
        }
        Self::start(config, |node| node.serve_proxy(Relay(node.clone()))).await
    }

    pub(super) fn root(&self) -> ApiRoot {
        self.api_root().clone()
    }

    pub(super) fn url(&self) -> &str {
        self.api_root().as_str()
    }

    pub(super) fn inside(&self) -> Node {
        self.node().unwrap()
    }

    pub(super) async fn kill(&self) {
        self.fault(Fault::Stop { abrupt: true }).await.unwrap();
    }

    pub(super) fn hops(&self) -> Vec<Hop> {
        self.flows(0, usize::MAX).hops
    }

    /// The codes of the decisions in its flow records.
    pub(super) fn decided(&self) -> Vec<String> {
        self.hops().into_iter().flat_map(|hop| hop.decisions).map(|decision| decision.code).collect()
    }

    /// Sends it a request from outside, on a new cleartext connection.
    pub(super) async fn call(
        &self,
        method: Method,
        path: &str,
        headers: &[(&str, &str)],
        body: impl Into<Bytes>,
    ) -> Response {
        let request = request(method, &format!("{}{path}", self.api_root().origin()), headers, body);
        exchange(&connect(self.config().listen).await, request).await.unwrap()
    }

    pub(super) async fn get(&self, path: &str, headers: &[(&str, &str)]) -> Response {
        self.call(Method::GET, path, headers, "").await
    }
}

impl Deref for Running {
    type Target = Host;

    fn deref(&self) -> &Host {
        &self.0
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.0.abort();
    }
}

type Answer = Arc<dyn Fn(&Request) -> Response + Send + Sync>;

/// A peer that keeps what it gets, and answers as it is told.
pub(super) struct Mock {
    running: Running,
    script: Script,
}

#[derive(Clone)]
struct Script(Arc<Mutex<(Answer, Vec<Request>)>>);

impl Handler for Script {
    async fn handle(&self, request: &Request) -> Response {
        let mut script = self.0.lock();
        script.1.push(request.clone());
        script.0(request)
    }
}

impl Mock {
    pub(super) async fn ok() -> Self {
        Self::answering(|_| reply(200, &[])).await
    }

    pub(super) async fn answering(answer: impl Fn(&Request) -> Response + Send + Sync + 'static) -> Self {
        Self::with(config("mock", NfType::UDM), answer).await
    }

    pub(super) async fn with(
        mut config: NodeConfig,
        answer: impl Fn(&Request) -> Response + Send + Sync + 'static,
    ) -> Self {
        if !config.tls {
            config.instance_id = NfInstanceId::random();
        }
        let script = Script(Arc::new(Mutex::new((Arc::new(answer), Vec::new()))));
        let handler = script.clone();
        Self { running: Running::start(config, move |node| node.serve_proxy(handler.clone())).await, script }
    }

    pub(super) fn answer(&self, answer: impl Fn(&Request) -> Response + Send + Sync + 'static) {
        self.script.0.lock().0 = Arc::new(answer);
    }

    pub(super) fn seen(&self) -> Vec<Request> {
        self.script.0.lock().1.clone()
    }

    pub(super) fn count(&self) -> usize {
        self.script.0.lock().1.len()
    }

    pub(super) fn last(&self) -> Request {
        self.seen().pop().expect("the mock got no request")
    }

    pub(super) fn id(&self) -> String {
        self.config().instance_id.to_string()
    }
}

impl Deref for Mock {
    type Target = Running;

    fn deref(&self) -> &Running {
        &self.running
    }
}

/// The profile of a UDM in `UDM_SET`, with `more` merged into it and `more.service` into its service.
pub(super) fn udm_profile(udm: &Running, mut more: Value) -> Value {
    let mut service = json!({
        "serviceInstanceId": "sdm", "serviceName": "nudm-sdm", "versions": [{ "apiVersionInUri": "v2" }],
        "scheme": if udm.config().tls { "https" } else { "http" }, "fqdn": udm.config().tls.then(|| &udm.config().fqdn),
        "ipEndPoints": [{ "ipv4Address": "127.0.0.1", "port": udm.config().listen.port() }],
    });
    let merge = |into: &mut Value, from: Option<Value>| {
        into.as_object_mut().unwrap().extend(from.and_then(|from| from.as_object().cloned()).unwrap_or_default());
    };
    merge(&mut service, more.as_object_mut().and_then(|more| more.remove("service")));
    let mut profile = json!({ "nfInstanceId": udm.config().instance_id, "nfType": "UDM", "nfSetIdList": [UDM_SET], "nfServices": [service] });
    merge(&mut profile, Some(more));
    profile
}

/// An NRF that finds by type alone, and gives anyone a token.
pub(super) struct Nrf {
    mock: Mock,
    profiles: Arc<Mutex<Vec<Value>>>,
    pub signer: TokenSigner,
    /// Seconds that its tokens last.
    pub token_life: Arc<Mutex<u64>>,
}

impl Nrf {
    pub(super) async fn start() -> Self {
        Self::with(config("nrf", NfType::NRF)).await
    }

    pub(super) async fn with(config: NodeConfig) -> Self {
        let signer = TokenSigner::open(tempfile::tempdir().unwrap().path().join("key"), TokenAlgorithm::ES256).unwrap();
        let (profiles, token_life) = (Arc::new(Mutex::new(Vec::<Value>::new())), Arc::new(Mutex::new(3600)));
        let (known, key, life) = (profiles.clone(), signer.clone(), token_life.clone());
        let answer = move |request: &Request| {
            let given = |text: &[u8], name: &str| {
                form_urlencoded::parse(text).find(|(key, _)| key == name).unwrap().1.into_owned()
            };
            let known = known.lock();
            let body = match request.uri().path() {
                "/nnrf-disc/v1/nf-instances" => {
                    let wanted = given(request.uri().query().unwrap().as_bytes(), "target-nf-type");
                    json!({ "validityPeriod": 3600, "nfInstances": known.iter().filter(|it| it["nfType"] == *wanted).collect::<Vec<_>>() })
                }
                "/oauth2/token" => {
                    let field = |name| given(request.body(), name);
                    let audience = Audience::Type(field("targetNfType").parse().unwrap());
                    let (consumer, expiry) = (field("nfInstanceId").parse().unwrap(), now() + *life.lock());
                    json!({ "access_token": key.sign(&AccessTokenClaims::new(issuer(), consumer, audience, field("scope"), expiry)).unwrap() })
                }
                "/nnrf-nfm/v1/nf-instances" => {
                    json!({ "_links": { "item": known.iter().map(|it| json!({ "href": it["nfInstanceId"] })).collect::<Vec<_>>() } })
                }
                "/nnrf-nfm/v1/subscriptions" => return reply(201, &[("location", "/nnrf-nfm/v1/subscriptions/1")]),
                path => known
                    .iter()
                    .find(|it| path.ends_with(it["nfInstanceId"].as_str().unwrap()))
                    .cloned()
                    .unwrap_or(json!({})),
            };
            message::json(StatusCode::OK, &body)
        };
        Self { mock: Mock::with(config, answer).await, profiles, signer, token_life }
    }

    pub(super) fn add(&self, profile: Value) {
        self.profiles.lock().push(profile);
    }

    /// A mock UDM that it knows.
    pub(super) async fn udm(&self, more: Value) -> Mock {
        let udm = Mock::ok().await;
        self.add(udm_profile(&udm, more));
        udm
    }

    /// The configuration of a node that uses it.
    pub(super) fn client(&self, name: &str, nf_type: NfType) -> NodeConfig {
        let mut config = config(name, nf_type);
        config.routing.nrfs = vec![self.root()];
        config
    }

    pub(super) async fn scp(&self) -> Running {
        Running::scp(self.client("scp", NfType::SCP)).await
    }

    /// The requests that it got whose path starts so.
    pub(super) fn asked(&self, path: &str) -> Vec<Request> {
        self.seen().into_iter().filter(|request| request.uri().path().starts_with(path)).collect()
    }
}

impl Deref for Nrf {
    type Target = Mock;

    fn deref(&self) -> &Mock {
        &self.mock
    }
}

pub(super) fn issuer() -> NfInstanceId {
    NfInstanceId::of_fqdn("issuer")
}

pub(super) fn now() -> u64 {
    crate::clock::unix_micros() / 1_000_000
}

/// A CA and a directory, for nodes under mutual TLS.
pub(super) struct Network {
    folder: TempDir,
    authority: Authority,
    directory: Arc<crate::Directory>,
}

impl Network {
    pub(super) fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        Self { authority: Authority::open(folder.path(), *HOME).unwrap(), folder, directory: Arc::default() }
    }

    pub(super) fn secure(&self, mut config: NodeConfig) -> NodeConfig {
        let subject = Subject::new(&config.fqdn, config.instance_id, config.nf_type.clone());
        config.credentials = Some(self.authority.issue(self.folder.path().join(&config.name), &subject).unwrap());
        (config.tls, config.directory) = (true, self.directory.clone());
        config
    }
}

pub(super) fn request(method: Method, uri: &str, headers: &[(&str, &str)], body: impl Into<Bytes>) -> Request {
    let (body, mut builder) = (body.into(), http::Request::builder().method(method).uri(uri));
    for (name, value) in headers {
        builder = builder.header(*name, *value);
    }
    let mut request = builder.body(body.clone()).unwrap();
    request.headers_mut().entry("user-agent").or_insert("AMF-test".parse().unwrap());
    if !body.is_empty() {
        request.headers_mut().insert("content-length", body.len().into());
        request.headers_mut().entry("content-type").or_insert(message::JSON);
    }
    request
}

pub(super) fn reply(status: u16, headers: &[(&str, &str)]) -> Response {
    let builder = headers
        .iter()
        .fold(http::Response::builder().status(status), |builder, (name, value)| builder.header(*name, *value));
    builder.body(Bytes::new()).unwrap()
}

pub(super) fn refusal(cause: Cause) -> Response {
    Problem::new(cause, "by the mock").into()
}

pub(super) async fn connect(address: SocketAddr) -> SendRequest<Bytes> {
    let (sender, connection) = h2::client::handshake(TcpStream::connect(address).await.unwrap()).await.unwrap();
    tokio::spawn(connection);
    sender
}

pub(super) async fn exchange(sender: &SendRequest<Bytes>, request: Request) -> Result<Response, h2::Error> {
    let (head, body) = request.into_parts();
    let (response, mut stream) = sender.clone().send_request(http::Request::from_parts(head, ()), body.is_empty())?;
    if !body.is_empty() {
        stream.send_data(body, true)?;
    }
    finish(response).await
}

pub(super) async fn finish(response: h2::client::ResponseFuture) -> Result<Response, h2::Error> {
    let (head, mut stream) = response.await?.into_parts();
    Ok(Response::from_parts(head, read_body(&mut stream, |_| true).await.unwrap_or_default()))
}

/// Shorthand for assertions on messages.
pub(super) trait Inspect {
    /// All values of a header, comma-joined.
    fn header(&self, name: &str) -> String;
    fn value(&self) -> Value;
}

macro_rules! inspect {
    ($($type:ty),*) => {$(
        impl Inspect for $type {
            fn header(&self, name: &str) -> String {
                self.headers().get_all(name).iter().map(|value| value.to_str().unwrap()).collect::<Vec<_>>().join(", ")
            }

            fn value(&self) -> Value {
                serde_json::from_slice(self.body()).unwrap()
            }
        }
    )*};
}

inspect!(Request, Response);

/// The status and cause, as in `404 USER_NOT_FOUND`.
pub(super) fn outcome(response: &Response) -> String {
    format!("{} {}", response.status().as_u16(), Problem::from_response(response).cause().unwrap_or_default())
        .trim_end()
        .to_owned()
}

/// Several lists of headers as one.
pub(super) fn with<'a>(first: &[(&'a str, &'a str)], more: &[(&'a str, &'a str)]) -> Vec<(&'a str, &'a str)> {
    [first, more].concat()
}
