use std::sync::{Arc, atomic::Ordering::Relaxed};

use http::header::{CONTENT_LENGTH, USER_AGENT};
use serde_json::Value;
use tokio::time::Instant;

use super::{Client, connection::Connector, exchange::Exchange, upstream::Upstreams};
use crate::{
    Request, Response,
    call::Context,
    config::millis,
    flow::Annotations,
    ids::ApiRoot,
    overload::RequestScope,
    retry::{FarEnd, RequestClass},
    transport::SendError,
};

/// Connections of their own to peers that are reached in one hop, as on N32. Requests are counted,
/// traced and recorded, and obey the peer's own overload control; nothing else is added. Cheap to clone.
#[derive(Clone)]
pub struct HopClient {
    client: Arc<Client>,
    upstreams: Arc<Upstreams>,
}

impl HopClient {
    pub(crate) fn new(client: Arc<Client>, tls: Option<Arc<rustls::ClientConfig>>) -> Self {
        let connector = Connector { tls, ..client.upstreams.connector.clone() };
        Self::with_connector(client, connector)
    }

    fn with_connector(client: Arc<Client>, connector: Connector) -> Self {
        Self { upstreams: Arc::new(Upstreams::new(connector, client.monitor.clone())), client }
    }

    /// Exports key material from each TLS session, into the [`Connection`](super::Connection) that
    /// responses carry in their extensions.
    #[must_use]
    pub fn export_key(self, label: &'static (impl AsRef<[u8]> + ?Sized), length: usize) -> Self {
        let connector = Connector { export: Some((label.as_ref(), length)), ..self.upstreams.connector.clone() };
        Self::with_connector(self.client, connector)
    }

    /// Sends a request to `to`. A URI that is only a path goes under `to`; an absolute one keeps
    /// its own `:authority`.
    pub async fn send(&self, to: &ApiRoot, request: Request) -> Result<Response, SendError> {
        self.send_noted(to, request, |_| None).await
    }

    /// Like [`send`](Self::send), with a note for the hop's record, made only if it is recorded.
    pub async fn send_noted(
        &self,
        to: &ApiRoot,
        mut request: Request,
        note: impl FnOnce(Option<&Response>) -> Option<(&'static str, Value)>,
    ) -> Result<Response, SendError> {
        let client = &*self.client;
        let started = Instant::now();
        if let Some(path) = request.uri().path_and_query().filter(|_| request.uri().scheme().is_none()) {
            *request.uri_mut() = to.join(path).map_err(|error| SendError::Connect(error.to_string()))?;
        }
        let length = request.body().len();
        if length > 0 {
            request.headers_mut().insert(CONTENT_LENGTH, length.into());
        }
        request.headers_mut().entry(USER_AGENT).or_insert_with(|| client.identity.product.clone());
        let upstream = self.upstreams.get(to);
        let context = Context::current_or_new(&client.monitor);
        let class = RequestClass { api: None, far_end: FarEnd::NextHop, priority: context.priority };
        if let Some(why) =
            client.throttles(&upstream, class, started, || (upstream.proxy_entities(), RequestScope::default()))
        {
            client.monitor.throttled.fetch_add(1, Relaxed);
            return Err(SendError::Withheld(format!("{} {why}", upstream.name)));
        }
        // Sooner than the consumer and its SCP give up, and later than the proxies beyond the peer do.
        let deadline = started + millis(client.config().limits.response_ms) / 8 * 7;
        let exchange = Exchange {
            client,
            upstream: &upstream,
            context: &context,
            class,
            instance: None,
            started,
            deadline,
            is_callback: false,
            tells_connection: true,
        };
        let annotations = |response: Option<&Response>| Annotations {
            notes: note(response).into_iter().collect(),
            ..Annotations::default()
        };
        exchange.run(&|| request.clone(), annotations).await
    }
}

impl std::fmt::Debug for HopClient {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("HopClient").field(&self.client.config().name).finish()
    }
}
