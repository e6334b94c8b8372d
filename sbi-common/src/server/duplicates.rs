//! Detection of duplicated requests by their idempotency key (5.2.8).

use std::{fmt, sync::Arc, time::Duration};

use aws_lc_rs::digest::{Context, SHA256};
use hashlink::LinkedHashMap;
use http::header::USER_AGENT;
use parking_lot::Mutex;
use tokio::time::Instant;

use super::authorize::Caller;
use crate::{
    Request, Response, call,
    flow::Reason,
    headers::{HeaderMapExt, RequestInfo},
    transport::Peer,
};

/// Responses are kept for this long, within these bounds.
const KEPT_FOR: Duration = Duration::from_secs(30);
const KEYS: usize = 4096;
const RESPONSE_BYTES: usize = 16 << 10;

type Slot = Arc<tokio::sync::Mutex<Option<Response>>>;

#[derive(Default)]
pub(super) struct Duplicates(Mutex<LinkedHashMap<Vec<u8>, (Instant, Slot)>>);

impl Duplicates {
    /// Runs `handle`, unless the request repeats one that succeeded or was refused for good; then it
    /// gets that one's response, waiting for it if need be.
    pub(super) async fn once(
        &self,
        request: &Request,
        caller: &Caller,
        handle: impl Future<Output = Response>,
    ) -> Response {
        let Some(slot) = self.slot(request, caller) else { return handle.await };
        let mut kept = slot.lock().await;
        if let Some(response) = kept.as_ref() {
            call::decide(Repeated);
            return response.clone();
        }
        let response = handle.await;
        if response.status().as_u16() < 429
            && !response.status().is_redirection()
            && response.body().len() <= RESPONSE_BYTES
        {
            *kept = Some(response.clone());
        }
        response
    }

    fn slot(&self, request: &Request, caller: &Caller) -> Option<Slot> {
        if request.method().is_idempotent() {
            return None;
        }
        let key = request.headers().typed::<RequestInfo>().ok()??.idempotency_key?;
        // The consumer is part of the key, so that none can read another's response.
        let direct = Peer::of(request).filter(|peer| !peer.is_proxy()).and_then(|peer| peer.certificate()?.instance_id);
        let consumer = caller.token.as_ref().map(|token| token.sub).or(direct).map(|id| id.to_string());
        let agent = request.headers().get(USER_AGENT).map(|agent| agent.as_bytes());
        let mut hash = Context::new(&SHA256);
        for part in [
            key.as_bytes(),
            request.uri().path().as_bytes(),
            consumer.as_ref().map(String::as_bytes).or(agent).unwrap_or_default(),
        ] {
            hash.update(part);
            hash.update(b"\n");
        }
        let now = Instant::now();
        let mut slots = self.0.lock();
        while slots.front().is_some_and(|(_, (made, _))| now >= *made + KEPT_FOR) || slots.len() >= KEYS {
            slots.pop_front();
        }
        let key = hash.finish().as_ref().to_vec();
        if let Some((_, slot)) = slots.get(&key) {
            return Some(slot.clone());
        }
        let slot = Slot::default();
        slots.insert(key, (now, slot.clone()));
        Some(slot)
    }
}

struct Repeated;

impl Reason for Repeated {
    fn code(&self) -> &'static str {
        "duplicate"
    }

    fn clause(&self) -> &'static str {
        "5.2.8"
    }
}

impl fmt::Display for Repeated {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("knew the idempotency key and repeated its first response")
    }
}
