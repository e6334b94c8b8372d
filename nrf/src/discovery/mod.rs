//! Nnrf_NFDiscovery (TS 29.510 5.3.2.2).

mod index;
mod journal;
mod matching;
mod query;
mod search;
#[cfg(test)]
mod tests;

use std::{hash::BuildHasher, sync::Arc};

use http::{
    HeaderValue, Method, StatusCode,
    header::{ALLOW, CACHE_CONTROL, CONTENT_TYPE, ETAG},
};
pub(crate) use index::{Index, Slot};
pub(crate) use journal::Journal;
pub(crate) use matching::are_equivalent;
pub(crate) use query::Query;
use sbi_common::{Cause, Problem, Request, Response, call, message, server::Handler};
pub(crate) use search::FEATURES;
use search::{Answer, Search};
use serde_json::json;

use crate::{
    client::Client,
    json::Departures,
    profile::{is_among, whole_seconds},
    state::Nrf,
};

const PATH: &str = "/nnrf-disc/v1/nf-instances";
const METHODS: HeaderValue = HeaderValue::from_static("GET, OPTIONS");

/// The API's one resource. It is the NRF's hot path, so no router stands before it.
pub(crate) struct Discover(pub(crate) Arc<Nrf>);

impl Handler for Discover {
    async fn handle(&self, request: &Request) -> Response {
        if !request.uri().path().ends_with(PATH) {
            return Problem::new(Cause::RESOURCE_URI_STRUCTURE_NOT_FOUND, format!("this API offers only {PATH}"))
                .into();
        }
        match *request.method() {
            Method::GET => discover(&self.0, request).await.unwrap_or_else(Response::from),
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

async fn discover(nrf: &Arc<Nrf>, request: &Request) -> Result<Response, Problem> {
    let (text, home) = (request.uri().query().unwrap_or_default(), nrf.node.plmn());
    let mut departures = Departures::default();
    let mut query = Query::parse(text, &mut departures)?;
    departures.tolerate()?;
    let client = Client::new(request.headers(), request.extensions(), home)?;
    let gave_slices = !query.requester.slices.is_empty();
    let mut vouch = || client.vouch(&mut query.requester, query.requester_id, &nrf.registry.read());
    if vouch().is_err() {
        // The requester may just have registered at another replica.
        Box::pin(nrf.refresh()).await?;
        vouch()?;
    }

    let target =
        query.factors.plmns.first().filter(|_| !query.requester.abroad && !is_among(home, &query.factors.plmns));
    if let Some(partner) = target.and_then(|plmn| nrf.partner(*plmn)) {
        // The other NRF cannot look the requester up.
        let path = form_urlencoded::Serializer::for_suffix(format!("{PATH}?{text}"), PATH.len() + 1)
            .extend_pairs(query.requester.plmns.is_empty().then(|| ("requester-plmn-list", json!([home]).to_string())))
            .extend_pairs(
                query.requester.slice_ids().filter(|_| !gave_slices).map(|it| ("requester-snssais", it.to_string())),
            )
            .finish();
        return Box::pin(partner.ask(nrf, Method::GET, &path, None, "TS 29.510 5.3.2.2.3")).await;
    }

    for name in query.ignored.iter().take(8) {
        call::finding(format!("sent the discovery parameter {name}, which was ignored"), "TS 29.510 5.3.2.2.2");
    }
    let search = |may_be_stale: bool| {
        let registry = nrf.registry.read();
        let search = Search::new(&registry, &query);
        (!may_be_stale || !search.matches.is_empty()).then(|| {
            let answer = search.answer(whole_seconds(nrf.config.discovery_validity));
            nrf.journal.record(nrf, &client, text, &search, answer.shown);
            answer
        })
    };
    let mut may_be_stale = nrf.replica.is_some();
    loop {
        if let Some(answer) = search(may_be_stale) {
            return Ok(respond(answer));
        }
        // What is wanted may just have registered at another replica. Failing that, memory stands.
        let _ = Box::pin(nrf.refresh()).await;
        may_be_stale = false;
    }
}

fn respond(Answer { body, validity, .. }: Answer) -> Response {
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
