use std::{fmt, path::Path, time::Duration};

use bytes::Bytes;
use http::{
    Method, Request,
    header::{AUTHORIZATION, CONTENT_TYPE},
};
use http_body_util::{BodyExt, Full};
use hyper_util::{
    client::legacy::{self, connect::HttpConnector},
    rt::TokioExecutor,
};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use sbi_types::{Problem, admin::Fault, flow::FlowPage};
use serde::{Serialize, de::DeserializeOwned};
use serde_json::Value;

use super::{
    CallOutcome, CallRequest, Error, FlowQuery, Manifest, Status, Traffic, TrafficChange, UeOutcome, UeRequest,
};

/// How long a question that the lab answers from memory may take.
const READ_TIMEOUT: Duration = Duration::from_secs(15);
/// How long an action may take: a procedure of several calls, each of which can time out.
const ACTION_TIMEOUT: Duration = Duration::from_secs(90);

/// A connection to a lab's control API. Cheap to clone.
///
/// A lab that restarts may come back on another port: after an error, [`open`](Self::open) its state
/// folder again.
#[derive(Clone)]
pub struct Client {
    http: legacy::Client<HttpConnector, Full<Bytes>>,
    url: String,
    token: String,
}

impl fmt::Debug for Client {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Client").field("url", &self.url).finish_non_exhaustive()
    }
}

impl Client {
    /// A client of the lab that runs on a state folder.
    pub fn open(state: impl AsRef<Path>) -> Result<Self, Error> {
        let manifest = Manifest::read(state.as_ref())?;
        let path = state.as_ref().join(Manifest::TOKEN_FILE);
        let token = std::fs::read_to_string(&path).map_err(|error| Error::State { path, cause: error.to_string() })?;
        Ok(Self::new(&manifest.control, token.trim()))
    }

    /// A client of the control API at `url`.
    pub fn new(url: &str, token: &str) -> Self {
        let mut connector = HttpConnector::new();
        connector.set_nodelay(true);
        let http = legacy::Client::builder(TokioExecutor::new()).build(connector);
        Self { http, url: url.trim_end_matches('/').to_owned(), token: token.to_owned() }
    }

    /// The control API's URL, without `/v1`.
    pub fn url(&self) -> &str {
        &self.url
    }

    /// `GET /v1/status`
    pub async fn status(&self) -> Result<Status, Error> {
        self.send(Method::GET, "/status", Bytes::new(), READ_TIMEOUT).await
    }

    /// `GET /v1/flows`: each hop once, with both ends' views merged.
    pub async fn flows(&self, query: &FlowQuery) -> Result<FlowPage, Error> {
        let mut pairs = Vec::new();
        if let Ok(Value::Object(fields)) = serde_json::to_value(query) {
            for (name, value) in fields {
                pairs.push(format!("{name}={}", value.as_str().map_or_else(|| value.to_string(), escape)));
            }
        }
        self.send(Method::GET, &format!("/flows?{}", pairs.join("&")), Bytes::new(), READ_TIMEOUT).await
    }

    /// `POST /v1/nodes/{node}/faults`
    pub async fn fault(&self, node: &str, fault: &Fault) -> Result<(), Error> {
        self.act(Method::POST, &format!("/nodes/{}/faults", escape(node)), fault).await
    }

    /// `POST /v1/ue`. A procedure that the network refuses is an outcome, not an error.
    pub async fn ue(&self, request: &UeRequest) -> Result<UeOutcome, Error> {
        self.act(Method::POST, "/ue", request).await
    }

    /// `POST /v1/call`. An error response, or none, is an outcome, not an error.
    pub async fn call(&self, request: &CallRequest) -> Result<CallOutcome, Error> {
        self.act(Method::POST, "/call", request).await
    }

    /// `POST /v1/nodes/{node}/commands/{command}`: one of a node's own admin commands.
    pub async fn command(&self, node: &str, command: &str, arguments: &Value) -> Result<Value, Error> {
        self.act(Method::POST, &format!("/nodes/{}/commands/{}", escape(node), escape(command)), arguments).await
    }

    /// `GET /v1/traffic`
    pub async fn traffic(&self) -> Result<Traffic, Error> {
        self.send(Method::GET, "/traffic", Bytes::new(), READ_TIMEOUT).await
    }

    /// `PATCH /v1/traffic`
    pub async fn set_traffic(&self, change: &TrafficChange) -> Result<Traffic, Error> {
        self.act(Method::PATCH, "/traffic", change).await
    }

    async fn act<T: DeserializeOwned>(&self, method: Method, path: &str, body: &impl Serialize) -> Result<T, Error> {
        let body = serde_json::to_vec(body).map_err(|error| self.unreachable(&error))?;
        self.send(method, path, body.into(), ACTION_TIMEOUT).await
    }

    async fn send<T: DeserializeOwned>(
        &self,
        method: Method,
        path: &str,
        body: Bytes,
        timeout: Duration,
    ) -> Result<T, Error> {
        let request = Request::builder()
            .method(method)
            .uri(format!("{}/v1{path}", self.url))
            .header(AUTHORIZATION, format!("Bearer {}", self.token))
            .header(CONTENT_TYPE, sbi_types::message::JSON)
            .body(Full::new(body))
            .map_err(|error| self.unreachable(&error))?;
        let exchange = async {
            let (head, body) = self.http.request(request).await.map_err(|error| self.unreachable(&error))?.into_parts();
            let body = body.collect().await.map_err(|error| self.unreachable(&error))?;
            Ok(http::Response::from_parts(head, body.to_bytes()))
        };
        let response = tokio::time::timeout(timeout, exchange).await.map_err(|error| self.unreachable(&error))??;
        if !response.status().is_success() {
            return Err(Error::Refused(Problem::from_response(&response)));
        }
        // A 204 has no body, and `()` is read from null.
        let body: &[u8] = if response.body().is_empty() { b"null" } else { response.body() };
        serde_json::from_slice(body).map_err(|error| self.unreachable(&error))
    }

    fn unreachable(&self, error: &(dyn std::error::Error + 'static)) -> Error {
        // hyper's outer errors say little; the innermost names the cause.
        let root = std::iter::successors(Some(error), |error| error.source()).last().unwrap_or(error);
        Error::Unreachable { url: self.url.clone(), cause: root.to_string() }
    }
}

fn escape(text: &str) -> String {
    utf8_percent_encode(text, NON_ALPHANUMERIC).to_string()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_folder_without_a_manifest_has_no_lab() {
        let state = tempfile::tempdir().unwrap();
        assert!(matches!(Client::open(state.path()), Err(Error::NoLab { .. })));
    }

    #[test]
    fn a_manifest_from_a_newer_release_is_refused() {
        let state = tempfile::tempdir().unwrap();
        std::fs::write(state.path().join(Manifest::FILE), r#"{"version": 2}"#).unwrap();
        assert!(Client::open(state.path()).unwrap_err().to_string().contains("newer sbilab"));
    }
}
