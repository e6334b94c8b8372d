//! Nnrf_NFDiscovery (TS 29.510 5.3.2.2).

use std::{hash::BuildHasher, sync::Arc, time::Duration};

use http::{
    HeaderValue, Method, StatusCode,
    header::{ALLOW, CACHE_CONTROL, CONTENT_TYPE, ETAG},
};
use sbi_common::{Cause, Node, Problem, Request, Response, call, message, server::Handler};
use serde_json::json;

use super::report_mistake;
use crate::{
    client::Client,
    diagnosis,
    discovery::{Journal, Search, SearchResult},
    json::Deviations,
    profile::{is_among, whole_seconds},
    query::Query,
    repository::Repository,
    roaming::Partners,
};

const PATH: &str = "/nnrf-disc/v1/nf-instances";
const METHODS: HeaderValue = HeaderValue::from_static("GET, OPTIONS");

/// The API's one resource. It is the NRF's hot path, so no router stands before it.
pub(super) struct Discovery {
    pub(super) node: Node,
    pub(super) repository: Arc<Repository>,
    pub(super) journal: Arc<Journal>,
    pub(super) partners: Partners,
    /// How long a result may be cached.
    pub(super) validity: Duration,
}

impl Handler for Discovery {
    async fn handle(&self, request: &Request) -> Response {
        if !request.uri().path().ends_with(PATH) {
            return Problem::new(Cause::RESOURCE_URI_STRUCTURE_NOT_FOUND, format!("this API offers only {PATH}"))
                .into();
        }
        match *request.method() {
            Method::GET => discover(self, request).await.unwrap_or_else(Response::from),
            Method::OPTIONS => {
                let mut response = message::empty(StatusCode::NO_CONTENT);
                response.headers_mut().insert(ALLOW, METHODS);
                response
            }
            _ => {
                Problem::of_status(StatusCode::METHOD_NOT_ALLOWED, "a discovery is a GET").header(ALLOW, METHODS).into()
            }
        }
    }
}

async fn discover(service: &Discovery, request: &Request) -> Result<Response, Problem> {
    let text = request.uri().query().unwrap_or_default();
    let home = service.node.plmn();
    let mut deviations = Deviations::default();
    let mut query = Query::parse(text, &mut deviations)?;
    deviations.tolerate()?;
    let client = Client::new(request.headers(), request.extensions(), home)?;
    let gave_slices = !query.requester.slices.is_empty();
    let mut verify_requester =
        || client.verify_requester(&mut query.requester, query.requester_id, &service.repository.registry.read());
    if verify_requester().is_err() {
        // The requester may just have registered at another replica. The rare paths are boxed,
        // to keep the future of the common one small.
        Box::pin(service.repository.refresh()).await?;
        verify_requester()?;
    }

    // A request that has come from another PLMN is never sent on to a third.
    let target =
        query.factors.plmns.first().filter(|_| !query.requester.inter_plmn && !is_among(home, &query.factors.plmns));
    if let Some(partner) = target.and_then(|plmn| service.partners.find(*plmn)) {
        // The other NRF cannot look the requester up.
        let plmns = query.requester.plmns.is_empty().then(|| json!([home]).to_string());
        let slices = query.requester.slice_ids().filter(|_| !gave_slices).map(|slices| slices.to_string());
        let path = form_urlencoded::Serializer::for_suffix(format!("{PATH}?{text}"), PATH.len() + 1)
            .extend_pairs(plmns.map(|plmns| ("requester-plmn-list", plmns)))
            .extend_pairs(slices.map(|slices| ("requester-snssais", slices)))
            .finish();
        return Box::pin(partner.forward(Method::GET, &path, None, "TS 29.510 5.3.2.2.3")).await;
    }

    for name in query.ignored.iter().take(8) {
        call::finding(format!("sent the discovery parameter {name}, which was ignored"), "TS 29.510 5.3.2.2.2");
    }
    let search = |may_be_stale: bool| {
        let registry = service.repository.registry.read();
        let search = Search::new(&registry, &query);
        (!may_be_stale || !search.matches.is_empty()).then(|| {
            let result = search.result(text, whole_seconds(service.validity));
            if let Some(mistake) = diagnosis::of_discovery(&query, home, search.matches.is_empty(), client.is_relayed())
            {
                report_mistake(&service.node, &client, mistake);
            }
            service.journal.record(&service.node, &client, text, &search, result.shown);
            result
        })
    };
    let mut may_be_stale = service.repository.replica.is_some();
    loop {
        if let Some(result) = search(may_be_stale) {
            return Ok(respond(result));
        }
        // What is wanted may just have registered at another replica. Failing that, memory stands.
        let _ = Box::pin(service.repository.refresh()).await;
        may_be_stale = false;
    }
}

fn respond(SearchResult { body, validity, .. }: SearchResult) -> Response {
    // A fixed seed gives replicas the same tag for the same result.
    let tag = foldhash::quality::FixedState::default().hash_one(&body);
    let mut response = Response::new(body.into());
    let headers = response.headers_mut();
    headers.insert(CONTENT_TYPE, message::JSON);
    for (name, value) in [(CACHE_CONTROL, format!("max-age={validity}")), (ETAG, format!("\"{tag:016x}\""))] {
        headers.extend(HeaderValue::try_from(value).map(|value| (name, value)));
    }
    response
}
