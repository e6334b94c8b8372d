//! An NRF on a free port, clients for it, and a subscriber.

use std::{ops::Deref, sync::Arc, time::Duration};

use axum::{Router, routing::post};
use bytes::Bytes;
use http::{HeaderMap, StatusCode, Uri};
use parking_lot::Mutex;
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use sbi_common::{
    Cause, Host, Node, NodeConfig, Problem, StartError,
    client::HopClient,
    ids::{ApiRoot, NfType},
    security::{Credentials, TokenAlgorithm, TokenSigner},
    server::Services,
    store::Location,
};
use serde_json::{Value, json};
use tempfile::TempDir;

use super::fixtures::{home, id, merged, names};
use crate::NrfConfig;

pub(super) const INSTANCES: &str = "/nnrf-nfm/v1/nf-instances";
pub(super) const SUBSCRIPTIONS: &str = "/nnrf-nfm/v1/subscriptions";
pub(super) const DISCOVERY: &str = "/nnrf-disc/v1/nf-instances";

pub(super) fn instance(name: &str) -> String {
    format!("{INSTANCES}/{}", id(name))
}

pub(super) fn beat(load: Option<u8>) -> Value {
    let status = json!({ "op": "replace", "path": "/nfStatus", "value": "REGISTERED" });
    [status].into_iter().chain(load.map(|load| json!({ "op": "replace", "path": "/load", "value": load }))).collect()
}

pub(super) async fn eventually(mut holds: impl AsyncFnMut() -> bool) {
    let waiting = async {
        while !holds().await {
            tokio::time::sleep(Duration::from_millis(25)).await;
        }
    };
    tokio::time::timeout(Duration::from_secs(60), waiting).await.expect("the condition never held");
}

/// A host that ends with its test.
pub(super) struct Running(Host);

impl Running {
    async fn new<F>(config: NodeConfig, role: impl Fn(Node) -> F + Send + Sync + 'static) -> Result<Self, StartError>
    where
        F: Future<Output = Result<(), StartError>> + Send + 'static,
    {
        let host = Self(Host::bind(config)?);
        host.run(role).await?;
        Ok(host)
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

pub(super) struct Rig {
    pub(super) host: Running,
    pub(super) config: NrfConfig,
    pub(super) folder: TempDir,
    node: NodeConfig,
    client: Caller,
}

impl Rig {
    pub(super) async fn start(configure: impl FnOnce(&mut NodeConfig, &mut NrfConfig)) -> Self {
        Self::try_start(configure).await.unwrap()
    }

    pub(super) async fn try_start(configure: impl FnOnce(&mut NodeConfig, &mut NrfConfig)) -> Result<Self, StartError> {
        let folder = tempfile::tempdir()?;
        let mut node = NodeConfig::new("nrf", NfType::NRF, home());
        let mut config = NrfConfig::new(Location::sqlite(folder.path().join("nrf.db")));
        config.signer = Some(TokenSigner::open(folder.path().join("token.key"), TokenAlgorithm::ES256)?);
        configure(&mut node, &mut config);
        let host = Self::run(&node, &config).await?;
        Ok(Self { client: Caller::new(&host, None).await, host, config, folder, node })
    }

    async fn run(node: &NodeConfig, config: &NrfConfig) -> Result<Running, StartError> {
        let config = config.clone();
        Running::new(node.clone(), move |node| crate::start(node, config.clone())).await
    }

    /// Ends the NRF without warning, and starts another from its files.
    pub(super) async fn restart(&mut self, configure: impl FnOnce(&mut NrfConfig)) {
        self.host.abort();
        self.config.signer =
            Some(TokenSigner::open(self.folder.path().join("token.key"), TokenAlgorithm::ES256).unwrap());
        configure(&mut self.config);
        self.host = Self::run(&self.node, &self.config).await.unwrap();
        self.client = Caller::new(&self.host, None).await;
    }

    pub(super) async fn said(&self, start: &str) -> bool {
        self.host.report().await.events.iter().any(|event| event.text.starts_with(start))
    }
}

impl Deref for Rig {
    type Target = Caller;

    fn deref(&self) -> &Caller {
        &self.client
    }
}

/// Sends an NRF exactly what it is given, once.
#[derive(Clone)]
pub(super) struct Caller {
    pub(super) root: ApiRoot,
    client: HopClient,
    headers: HeaderMap,
    _host: Arc<Running>,
}

pub(super) struct Answer {
    pub(super) status: u16,
    pub(super) json: Value,
    headers: HeaderMap,
}

impl Answer {
    pub(super) fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", |value| value.to_str().unwrap())
    }

    /// The status, and the SBI's cause or OAuth2's error.
    pub(super) fn cause(&self) -> (u16, &str) {
        (self.status, self.json["cause"].as_str().or(self.json["error"].as_str()).unwrap_or_default())
    }
}

impl Caller {
    pub(super) async fn new(nrf: &Host, credentials: Option<&Credentials>) -> Self {
        let mut config = NodeConfig::new("caller", NfType::AMF, home());
        config.directory = nrf.config().directory.clone();
        config.limits.response_ms = 30_000;
        let host = Running::new(config, async |_| Ok(())).await.unwrap();
        let client = host.node().unwrap().hop_client(credentials.map(|it| it.client_config(it.anchor()).unwrap()));
        let caller = Self { root: nrf.api_root().clone(), client, headers: HeaderMap::new(), _host: host.into() };
        caller.with("user-agent", "AMF")
    }

    pub(super) fn with(&self, name: &'static str, value: &str) -> Self {
        let mut caller = self.clone();
        caller.headers.insert(name, value.parse().unwrap());
        caller
    }

    pub(super) async fn send(&self, method: &str, path: &str, content: Option<(&str, String)>) -> Answer {
        const NOT_IN_URIS: &AsciiSet = &CONTROLS.add(b' ').add(b'"').add(b'{').add(b'}').add(b'[').add(b']');
        let mut request =
            http::Request::builder().method(method).uri(utf8_percent_encode(path, NOT_IN_URIS).to_string());
        request.headers_mut().unwrap().extend(self.headers.clone());
        let request = match content {
            Some((kind, body)) => {
                request.header("content-type", kind).header("content-length", body.len()).body(body.into())
            }
            None => request.body(Bytes::new()),
        };
        let (head, body) = self.client.send(&self.root, request.unwrap()).await.unwrap().into_parts();
        let json = if body.is_empty() { Value::Null } else { serde_json::from_slice(&body).unwrap() };
        Answer { status: head.status.as_u16(), json, headers: head.headers }
    }

    pub(super) async fn get(&self, path: &str) -> Answer {
        self.send("GET", path, None).await
    }

    pub(super) async fn delete(&self, path: &str) -> Answer {
        self.send("DELETE", path, None).await
    }

    pub(super) async fn post(&self, path: &str, body: &Value) -> Answer {
        self.send("POST", path, Some(("application/json", body.to_string()))).await
    }

    pub(super) async fn patch(&self, path: &str, patch: Value) -> Answer {
        self.send("PATCH", path, Some(("application/json-patch+json", patch.to_string()))).await
    }

    pub(super) async fn put(&self, profile: &Value) -> Answer {
        let path = format!("{INSTANCES}/{}", profile["nfInstanceId"].as_str().unwrap());
        self.send("PUT", &path, Some(("application/json", profile.to_string()))).await
    }

    pub(super) async fn register(&self, profile: Value) -> Answer {
        let answer = self.put(&profile).await;
        assert_eq!(answer.status, 201, "{}", answer.json);
        answer
    }

    /// A discovery by an AMF.
    pub(super) async fn discover(&self, target: &str, factors: &str) -> Answer {
        self.get(&format!("{DISCOVERY}?target-nf-type={target}&requester-nf-type=AMF&{factors}")).await
    }

    pub(super) async fn found(&self, target: &str, factors: &str) -> Vec<String> {
        names(&self.discover(target, factors).await.json)
    }

    /// Asks for a token for a UDM's `nudm-sdm`, in the name of a consumer.
    pub(super) async fn token(&self, consumer: &str, more: &str) -> Answer {
        let nf_type = consumer.trim_end_matches(char::is_numeric).to_uppercase();
        let form = format!(
            "grant_type=client_credentials&nfInstanceId={}&nfType={nf_type}&targetNfType=UDM&scope=nudm-sdm&{more}",
            id(consumer)
        );
        self.send("POST", "/oauth2/token", Some(("application/x-www-form-urlencoded", form))).await
    }

    /// Subscribes, and gives the subscription's path.
    pub(super) async fn subscribe(&self, watcher: &Watcher, path: &str, more: Value) -> String {
        let answer =
            self.post(SUBSCRIPTIONS, &merged(json!({ "nfStatusNotificationUri": watcher.uri(path) }), more)).await;
        assert_eq!(answer.status, 201, "{}", answer.json);
        answer.header("location").strip_prefix(self.root.as_str()).unwrap().to_owned()
    }
}

/// A subscriber. `/stuck` never answers, `/refusing` answers 400, and `/flaky` fails the first time.
/// `/no-context` and `/no-subscription` answer with those causes, and `/nowhere` with a bare 404.
pub(super) struct Watcher {
    pub(super) host: Running,
    seen: Arc<Mutex<Vec<(String, Value)>>>,
}

impl Watcher {
    pub(super) async fn start() -> Self {
        Self::at(NodeConfig::new("watcher", NfType::AMF, home())).await
    }

    pub(super) async fn at(config: NodeConfig) -> Self {
        let seen = Arc::<Mutex<Vec<_>>>::default();
        let log = seen.clone();
        let receive = async move |uri: Uri, body: Bytes| {
            log.lock().push((uri.path().to_owned(), serde_json::from_slice(&body).unwrap()));
            Ok(match uri.path() {
                "/stuck" => std::future::pending().await,
                "/refusing" => StatusCode::BAD_REQUEST,
                "/nowhere" => StatusCode::NOT_FOUND,
                "/no-context" => return Err(Problem::new(Cause::RESOURCE_CONTEXT_NOT_FOUND, "forgotten")),
                "/no-subscription" => return Err(Problem::new(Cause::SUBSCRIPTION_NOT_FOUND, "forgotten")),
                "/flaky" if log.lock().len() == 1 => StatusCode::INTERNAL_SERVER_ERROR,
                _ => StatusCode::NO_CONTENT,
            })
        };
        let routes = Router::new().route("/", post(receive.clone())).route("/{any}", post(receive));
        let serve = move |node: Node| std::future::ready(node.serve(Services::new().other(routes.clone())));
        Self { host: Running::new(config, serve).await.unwrap(), seen }
    }

    pub(super) fn uri(&self, path: &str) -> String {
        format!("{}{path}", self.host.api_root())
    }

    /// The notifications to a path, once there are at least `count`.
    pub(super) async fn told(&self, path: &str, count: usize) -> Vec<Value> {
        let so_far =
            || self.seen.lock().iter().filter(|(at, _)| at == path).map(|(_, data)| data.clone()).collect::<Vec<_>>();
        eventually(async || so_far().len() >= count).await;
        so_far()
    }
}
