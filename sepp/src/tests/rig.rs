//! Networks of one SEPP and one mock NF each.

use std::{net::SocketAddr, sync::Arc, time::Duration};

use bytes::Bytes;
use http::{HeaderValue, Method, StatusCode};
use parking_lot::Mutex;
use sbi_common::{
    Directory, Entry, Host, Node, NodeConfig, Port, Problem, Request, Response,
    admin::{N32Report, NodeReport},
    call::Procedure,
    flow::Hop,
    headers::name,
    ids::{ApiRoot, NfInstanceId, NfType, PlmnId},
    message,
    security::{Authority, Credentials, Subject},
    server::Handler,
};
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::{N32Policy, Partner, SeppConfig, request::copy};

pub(super) const SUPI: &str = "imsi-001010000000001";
pub(super) const AM_DATA: &str = "/nudm-sdm/v2/imsi-001010000000001/am-data";

pub(super) fn tls() -> Value {
    json!({"security": ["tls"]})
}

pub(super) fn prins() -> Value {
    json!({"security": ["prins"]})
}

pub(super) fn free_port() -> Port {
    Port::bind(SocketAddr::from(([127, 0, 0, 1], 0))).unwrap()
}

pub(super) async fn eventually(what: &str, holds: impl AsyncFn() -> bool) {
    let waiting = async {
        while !holds().await {
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
    };
    tokio::time::timeout(Duration::from_secs(60), waiting).await.unwrap_or_else(|_| panic!("never: {what}"));
}

type Answer = Box<dyn Fn(&Request) -> Response + Send>;

/// A server that keeps what it is sent, and by default answers with the request's own content.
#[derive(Clone, Default)]
pub(super) struct Mock {
    seen: Arc<Mutex<Vec<Request>>>,
    answer: Arc<Mutex<Option<Answer>>>,
}

impl Mock {
    pub(super) async fn run(config: NodeConfig, port: Port) -> (Self, Host) {
        let (mock, host) = (Self::default(), Host::new(config, port).unwrap());
        let handler = mock.clone();
        host.run(move |node: Node| std::future::ready(node.serve_proxy(handler.clone()))).await.unwrap();
        (mock, host)
    }

    pub(super) fn answer(&self, answer: impl Fn(&Request) -> Response + Send + 'static) {
        *self.answer.lock() = Some(Box::new(answer));
    }

    pub(super) fn count(&self) -> usize {
        self.seen.lock().len()
    }

    /// The content of each request whose path ends with `operation`.
    pub(super) fn bodies_at(&self, operation: &str) -> Vec<Value> {
        let seen = self.seen.lock();
        seen.iter()
            .filter(|request| request.uri().path().ends_with(operation))
            .map(|request| json_of(request.body()))
            .collect()
    }

    pub(super) fn last(&self) -> Request {
        copy(self.seen.lock().last().unwrap())
    }
}

impl Handler for Mock {
    async fn handle(&self, request: &Request) -> Response {
        self.seen.lock().push(copy(request));
        if let Some(answer) = &*self.answer.lock() {
            return answer(request);
        }
        let mut response = Response::new(request.body().clone());
        for header in [http::header::CONTENT_TYPE, http::header::CONTENT_ENCODING] {
            response.headers_mut().extend(request.headers().get(&header).map(|value| (header, value.clone())));
        }
        response
    }
}

pub(super) struct Network {
    pub(super) plmn: PlmnId,
    pub(super) credentials: Credentials,
    pub(super) sepp: Host,
    pub(super) nf: Host,
    pub(super) mock: Mock,
    pub(super) n32: Port,
    folder: TempDir,
}

/// Networks that know each other's names. Their NFs run; their SEPPs do not yet.
pub(super) async fn networks<const N: usize>() -> [Network; N] {
    let (directory, mut networks) = (Arc::new(Directory::default()), Vec::new());
    for (name, plmn) in [("a", "001-01"), ("b", "999-70"), ("c", "310-410")].into_iter().take(N) {
        networks.push(Network::new(name, plmn.parse().unwrap(), &directory).await);
    }
    networks.try_into().ok().unwrap()
}

/// Two networks with N32 established on the same terms.
pub(super) async fn pair(policy: Value) -> [Network; 2] {
    pair_with(policy, |_| {}).await
}

pub(super) async fn pair_with(policy: Value, change: impl Fn(&mut SeppConfig)) -> [Network; 2] {
    let [a, b] = networks().await;
    for (own, other) in [(&a, &b), (&b, &a)] {
        let mut config = own.config(&[other], &policy);
        change(&mut config);
        own.run(config).await;
    }
    settled(&a, &b).await;
    [a, b]
}

/// Waits until both SEPPs hold the same context.
pub(super) async fn settled(a: &Network, b: &Network) {
    eventually("N32 is established", async || {
        let (ours, theirs) = (a.relation(b).await, b.relation(a).await);
        ours.established && theirs.established && ours.local_context == theirs.remote_context
    })
    .await;
}

/// A node's configuration and port, entered in the directory.
pub(super) fn node(name: &str, nf_type: NfType, plmn: PlmnId, directory: &Arc<Directory>) -> (NodeConfig, Port) {
    let (mut config, port) = (NodeConfig::new(name, nf_type, plmn), free_port());
    directory.insert(Entry::new(name, &config.fqdn, port.address()));
    config.directory = directory.clone();
    // A busy machine must not pass for a slow or overloaded peer.
    (config.limits.response_ms, config.limits.connect_ms) = (30_000, 30_000);
    (config, port)
}

impl Network {
    async fn new(name: &str, plmn: PlmnId, directory: &Arc<Directory>) -> Self {
        let (config, port) = node(&format!("{name}-sepp"), NfType::SEPP, plmn, directory);
        let folder = TempDir::new().unwrap();
        let credentials = issue(&folder, plmn, &config.fqdn);
        let sepp = Host::new(config, port).unwrap();
        let (config, port) = node(&format!("{name}-udm"), NfType::UDM, plmn, directory);
        let (mock, nf) = Mock::run(config, port).await;
        Self { plmn, credentials, sepp, nf, mock, n32: free_port(), folder }
    }

    /// A certificate for any name under this network's CA.
    pub(super) fn issue(&self, fqdn: &str) -> Credentials {
        issue(&self.folder, self.plmn, fqdn)
    }

    pub(super) fn fqdn(&self) -> &str {
        &self.sepp.config().fqdn
    }

    pub(super) fn n32(&self) -> ApiRoot {
        format!("https://{}:{}", self.fqdn(), self.n32.address().port()).parse().unwrap()
    }

    pub(super) fn config(&self, partners: &[&Self], policy: &Value) -> SeppConfig {
        let mut config = SeppConfig::new(self.n32.clone(), Some(self.credentials.clone()));
        for other in partners {
            let mut partner =
                Partner::new(other.fqdn(), other.plmn, other.n32(), Some(other.credentials.anchor().clone()));
            partner.policy = serde_json::from_value::<N32Policy>(policy.clone()).unwrap();
            config.partners.push(partner);
        }
        config
    }

    pub(super) async fn run(&self, config: SeppConfig) {
        self.sepp.run(move |node| crate::start(node, config.clone())).await.unwrap();
    }

    pub(super) async fn report(&self) -> NodeReport {
        self.sepp.report().await
    }

    pub(super) async fn relation(&self, other: &Self) -> N32Report {
        self.report().await.n32.into_iter().find(|report| report.partner == other.fqdn()).unwrap_or_default()
    }

    pub(super) async fn n32_command(&self, action: &str) -> Result<Value, Problem> {
        self.sepp.command("n32", json!({ "action": action })).await
    }

    pub(super) fn hops(&self) -> Vec<Hop> {
        self.sepp.flows(0, 10_000).hops
    }

    /// Our NF sends a request to `via` in cleartext, and has it recorded.
    pub(super) async fn send(&self, via: &ApiRoot, request: Request) -> Response {
        let node = self.nf.node().unwrap();
        let procedure = Procedure::new("test").recorded(true);
        node.procedure(procedure, node.hop_client(None).send(via, request)).await.1.unwrap()
    }

    /// Our NF calls the other network's through our SEPP.
    pub(super) async fn call(&self, other: &Self, request: Request) -> Response {
        self.send(self.sepp.api_root(), with(request, name::TARGET_API_ROOT.as_str(), other.nf.api_root().as_str()))
            .await
    }

    /// Sends straight to the other network's N32 listener, as the holder of `credentials`.
    pub(super) async fn knock(&self, credentials: &Credentials, other: &Self, request: Request) -> Option<Response> {
        let tls = credentials.client_config(other.credentials.anchor()).unwrap();
        self.nf.node().unwrap().hop_client(Some(tls)).send(&other.n32(), request).await.ok()
    }
}

impl Drop for Network {
    fn drop(&mut self) {
        self.sepp.abort();
        self.nf.abort();
    }
}

pub(super) fn issue(folder: &TempDir, plmn: PlmnId, fqdn: &str) -> Credentials {
    let authority = Authority::open(folder.path().join("ca"), plmn).unwrap();
    authority.issue(folder.path().join(fqdn), &Subject::new(fqdn, NfInstanceId::of_fqdn(fqdn), NfType::SEPP)).unwrap()
}

pub(super) fn get(uri: &str) -> Request {
    http::Request::get(uri).body(Bytes::new()).unwrap()
}

pub(super) fn post(uri: &str, body: &Value) -> Request {
    let mut request = get(uri).map(|_| body.to_string().into());
    *request.method_mut() = Method::POST;
    request.headers_mut().insert("content-type", message::JSON);
    request
}

pub(super) fn with(mut request: Request, name: &str, value: &str) -> Request {
    request.headers_mut().insert(name.parse::<http::HeaderName>().unwrap(), HeaderValue::from_str(value).unwrap());
    request
}

/// A bearer token with these claims, which no SEPP verifies.
pub(super) fn bearer(claims: &Value) -> String {
    use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
    format!("Bearer eyJhbGciOiJFUzI1NiJ9.{}.c2ln", BASE64_URL_SAFE_NO_PAD.encode(claims.to_string()))
}

pub(super) fn json_of(body: &[u8]) -> Value {
    serde_json::from_slice(body).unwrap()
}

#[track_caller]
pub(super) fn assert_ok(response: &Response) {
    assert_eq!(response.status(), StatusCode::OK, "{}", Problem::from_response(response));
}

/// The status, the cause, and a word of the detail.
#[track_caller]
pub(super) fn assert_refused(response: &Response, status: u16, cause: &str, detail: &str) {
    let problem = Problem::from_response(response);
    assert_eq!((problem.status().as_u16(), problem.cause()), (status, Some(cause)), "{problem}");
    assert!(problem.detail().contains(detail), "{detail:?} is not in: {problem}");
}

pub(super) fn has_decision(hops: &[Hop], code: &str) -> bool {
    hops.iter().flat_map(|hop| &hop.decisions).any(|decision| decision.code == code)
}
