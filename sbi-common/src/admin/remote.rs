use std::time::Duration;

use bytes::Bytes;
use http::{Method, StatusCode, header::AUTHORIZATION};
use http_body_util::{BodyExt, Full, Limited};
use hyper_util::{
    client::legacy::{Client, connect::HttpConnector},
    rt::TokioExecutor,
};
use serde::{Serialize, de::DeserializeOwned};
use serde_json::Value;

use super::{Fault, NodeReport};
use crate::{Problem, Response, StartError, flow::FlowPage, message::from_json};

const READ_TIMEOUT: Duration = Duration::from_secs(2);
const ACTION_TIMEOUT: Duration = Duration::from_secs(60);
const BODY_BYTES: usize = 64 << 20;

/// The admin side of a node in another process, with the calls of a [`Host`](crate::Host). A node
/// that does not answer gives 504. Cheap to clone.
#[derive(Clone)]
pub struct Remote {
    url: String,
    authorization: String,
    client: Client<HttpConnector, Full<Bytes>>,
}

impl Remote {
    /// From a URL such as `http://127.0.0.1:9100`, and the admin token.
    pub fn new(url: impl AsRef<str>, token: impl AsRef<str>) -> Self {
        let mut connector = HttpConnector::new();
        connector.set_nodelay(true);
        connector.set_connect_timeout(Some(READ_TIMEOUT));
        Self {
            url: url.as_ref().trim_end_matches('/').to_owned(),
            authorization: format!("Bearer {}", token.as_ref()),
            client: Client::builder(TokioExecutor::new()).pool_idle_timeout(Duration::from_secs(30)).build(connector),
        }
    }

    /// See [`Host::report`](crate::Host::report).
    pub async fn report(&self) -> Result<NodeReport, Problem> {
        self.exchange(Method::GET, "report", Bytes::new(), READ_TIMEOUT).await
    }

    /// See [`Host::flows`](crate::Host::flows).
    pub async fn flows(&self, after: u64, limit: usize) -> Result<FlowPage, Problem> {
        self.exchange(Method::GET, &format!("flows?after={after}&limit={limit}"), Bytes::new(), READ_TIMEOUT).await
    }

    /// See [`Host::fault`](crate::Host::fault).
    pub async fn fault(&self, fault: Fault) -> Result<(), Problem> {
        self.post("fault", &fault).await
    }

    /// See [`Host::command`](crate::Host::command).
    pub async fn command(&self, name: &str, arguments: Value) -> Result<Value, Problem> {
        let name = percent_encoding::utf8_percent_encode(name, percent_encoding::NON_ALPHANUMERIC);
        self.post(&format!("commands/{name}"), &arguments).await
    }

    async fn post<T: DeserializeOwned>(&self, path: &str, body: &impl Serialize) -> Result<T, Problem> {
        self.exchange(Method::POST, path, crate::message::json(StatusCode::OK, body).into_body(), ACTION_TIMEOUT).await
    }

    async fn exchange<T: DeserializeOwned>(
        &self,
        method: Method,
        path: &str,
        body: Bytes,
        limit: Duration,
    ) -> Result<T, Problem> {
        let exchange = async {
            let request = http::Request::builder().method(method).uri(format!("{}/v1/{path}", self.url));
            let request = request.header(AUTHORIZATION, &self.authorization).body(Full::new(body))?;
            let (head, body) = self.client.request(request).await?.into_parts();
            Ok::<_, StartError>(Response::from_parts(head, Limited::new(body, BODY_BYTES).collect().await?.to_bytes()))
        };
        let response =
            tokio::time::timeout(limit, exchange).await.map_err(StartError::from).flatten().map_err(|error| {
                Problem::of_status(
                    StatusCode::GATEWAY_TIMEOUT,
                    format!("the node at {} does not answer: {error}", self.url),
                )
            })?;
        if response.status().is_success() { from_json(response.body()) } else { Err(Problem::from_response(&response)) }
    }
}

impl std::fmt::Debug for Remote {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Remote").field(&self.url).finish()
    }
}
