//! Nnrf_NFManagement's operations on NF instances, and Nnrf_Bootstrapping (TS 29.510 5.2.2, 5.5).

use std::{num::NonZeroUsize, sync::Arc};

use axum::{
    extract::{Path, State},
    response::{IntoResponse, Response},
};
use bytes::Bytes;
use http::{
    HeaderMap, HeaderValue, StatusCode, Uri,
    header::{ACCEPT_ENCODING, ALLOW, CONTENT_TYPE, ETAG, LOCATION},
};
use json_patch::PatchOperation;
use sbi_common::{
    Cause, Problem, call,
    ids::{NfInstanceId, NfType},
    message::JSON,
    server::{Json, JsonPatch, Query, check_preconditions, etag_of},
};
use serde_json::{Value, json};

use crate::{
    client::Client,
    json::{Attr, Departures, shortened},
    profile::{Loads, Profile, Reading, Status, has_features, is_hexadecimal, patched, reshape_services},
    registry::Source,
    state::{ATTEMPTS, Nrf, contended},
    subscription::SERVICE_MAP,
};

/// Service-Map and Inter-Plmn-Fqdn (TS 29.510 6.1.9).
pub(crate) const FEATURES: &str = "5";

const HAL: HeaderValue = HeaderValue::from_static("application/3gppHal+json");

type Answer = Result<Response, Problem>;

fn instance_id(text: &str) -> Result<NfInstanceId, Problem> {
    text.parse().map_err(|error| {
        Problem::new(Cause::MANDATORY_IE_INCORRECT, format!("{error}")).param("{nfInstanceID}", "not a UUID")
    })
}

/// A replica that has lost its store cannot know that an NF is not registered elsewhere.
fn not_found(id: NfInstanceId, freshness: &Result<(), Problem>) -> Problem {
    freshness
        .clone()
        .err()
        .unwrap_or_else(|| Problem::of_status(StatusCode::NOT_FOUND, format!("no NF instance {id} is registered")))
}

fn version_of(source: Source) -> Result<i64, Problem> {
    match source {
        Source::Store(version) => Ok(version),
        Source::Configuration => {
            Err(Problem::new(Cause::MODIFICATION_NOT_ALLOWED, "this profile is part of the NRF's configuration"))
        }
    }
}

/// NFRegister, and NFUpdate by replacement.
pub(crate) async fn register(
    State(nrf): State<Arc<Nrf>>,
    Path(id): Path<String>,
    uri: Uri,
    client: Client,
    headers: HeaderMap,
    Json(document): Json<Value>,
) -> Answer {
    let id = instance_id(&id)?;
    // Should this fail, so will the write.
    let _ = nrf.refresh().await;
    let (before, after) = change(&nrf, id, &client, &headers, |_, _| Ok(document.clone())).await?;
    if before.is_some() {
        return Ok(acknowledgement(&nrf, &after));
    }
    let location = format!("{}/nnrf-nfm/v1/nf-instances/{id}", nrf.api_root_for(&uri));
    Ok((StatusCode::CREATED, [(LOCATION, location)], acknowledgement(&nrf, &after)).into_response())
}

/// NFUpdate by JSON Patch, which is also the heartbeat.
pub(crate) async fn update(
    State(nrf): State<Arc<Nrf>>,
    Path(id): Path<String>,
    client: Client,
    headers: HeaderMap,
    JsonPatch(patch): JsonPatch<Vec<PatchOperation>>,
) -> Answer {
    let id = instance_id(&id)?;
    let freshness = nrf.refresh().await.map_err(Problem::from);
    let (before, after) = change(&nrf, id, &client, &headers, |current, departures| {
        patched(current.ok_or_else(|| not_found(id, &freshness))?.document(), &patch, departures)
    })
    .await?;
    // The NF is told of a new period, and of the old one if it tried to set its own (5.2.2.3.2).
    let is_about_period = patch.iter().any(|operation| operation.path().as_str() == "/heartBeatTimer");
    if is_about_period || before.is_some_and(|before| before.heartbeat != after.heartbeat) {
        return Ok(acknowledgement(&nrf, &after));
    }
    Ok((StatusCode::NO_CONTENT, [(ETAG, etag_of(&after.json))]).into_response())
}

/// Makes a profile what `propose` says, given what it is now. Gives it as it was and as it is.
async fn change(
    nrf: &Arc<Nrf>,
    id: NfInstanceId,
    client: &Client,
    headers: &HeaderMap,
    propose: impl Fn(Option<&Profile>, &mut Departures) -> Result<Value, Problem>,
) -> Result<(Option<Arc<Profile>>, Arc<Profile>), Problem> {
    for _ in 0..ATTEMPTS {
        let entry = nrf.registry.read().get(id).cloned();
        let before = entry.as_ref().map(|entry| entry.profile.clone());
        client.ensure_owns(id, before.as_deref(), nrf.config.trust_scps)?;
        let mut reading = Reading::default();
        let mut document = propose(before.as_deref(), &mut reading.departures)?;
        check_preconditions(headers, before.as_ref().map(|profile| etag_of(&profile.json)).as_ref())?;
        let is_static = entry.as_ref().is_some_and(|entry| entry.source == Source::Configuration);
        let heartbeat = nrf.config.heartbeat.filter(|_| !is_static);
        Profile::prepare(&mut document, nrf.node.plmn(), heartbeat, &mut reading.departures)?;

        let mut current = before.as_ref().map(|profile| profile.document());
        if let Some(unchanged) = before.clone().filter(|_| current.as_ref() == Some(&document)) {
            reading.departures.tolerate()?;
            nrf.heard_from(id);
            return Ok((before, unchanged));
        }
        let after = Arc::new(Profile::read(&document, &mut reading)?);
        if after.id != id {
            return Err(Attr::root(&document).require("nfInstanceId")?.invalid("it differs from the id in the URI"));
        }
        client.ensure_owns(id, Some(&after), nrf.config.trust_scps)?;
        reading.departures.tolerate()?;

        let basis = match entry.zip(current.as_mut()) {
            Some((entry, current)) => {
                Loads::take(current);
                Loads::take(&mut document);
                let is_only_load = *current == document;
                if is_only_load {
                    nrf.registry.write().set_load(entry.source, after.clone());
                }
                nrf.heard_from(id);
                if is_only_load {
                    return Ok((before, after));
                }
                version_of(entry.source)?
            }
            None if nrf.registry.read().len() >= nrf.config.max_profiles => {
                let detail = format!("the NRF holds its limit of {} profiles", nrf.config.max_profiles);
                return Err(Problem::new(Cause::INSUFFICIENT_RESOURCES, detail));
            }
            None => 0,
        };
        if nrf.write_profile(id, basis, Some(&String::from_utf8_lossy(&after.json))).await? {
            if before.as_ref().is_some_and(|it| it.status == Status::Suspended) && after.status != Status::Suspended {
                nrf.node.event(format!("hears from {} again", nrf.name_of(&after)));
            }
            return Ok((before, after));
        }
    }
    Err(contended())
}

/// The profile, for the NF that it describes.
fn acknowledgement(nrf: &Nrf, profile: &Profile) -> Response {
    let mut body = profile.json.clone();
    // free5GC's NFs learn from this that they are to use tokens.
    let config = nrf.node.config();
    if (config.oauth2 || config.token_verifier.is_some()) && nrf.config.signer.is_some() {
        let mut document = profile.document();
        document["customInfo"]["oauth2"] = true.into();
        body = document.to_string().into();
    }
    representation(profile, body)
}

fn representation(profile: &Profile, body: Bytes) -> Response {
    ([(CONTENT_TYPE, JSON), (ETAG, etag_of(&profile.json))], body).into_response()
}

/// NFDeregister.
pub(crate) async fn deregister(
    State(nrf): State<Arc<Nrf>>,
    Path(id): Path<String>,
    client: Client,
    headers: HeaderMap,
) -> Answer {
    let id = instance_id(&id)?;
    let freshness = nrf.refresh().await.map_err(Problem::from);
    for _ in 0..ATTEMPTS {
        let entry = nrf.registry.read().get(id).cloned().ok_or_else(|| not_found(id, &freshness))?;
        client.ensure_owns(id, Some(&entry.profile), nrf.config.trust_scps)?;
        check_preconditions(&headers, Some(&etag_of(&entry.profile.json)))?;
        if nrf.write_profile(id, version_of(entry.source)?, None).await? {
            return Ok(StatusCode::NO_CONTENT.into_response());
        }
    }
    Err(contended())
}

/// NFProfileRetrieval.
pub(crate) async fn retrieve(
    State(nrf): State<Arc<Nrf>>,
    Path(id): Path<String>,
    client: Client,
    query: Query,
) -> Answer {
    let id = instance_id(&id)?;
    client.ensure_at_home()?;
    let features = parameter(&query, "requester-features", "hexadecimal digits", |text| {
        is_hexadecimal(text).then(|| text.to_owned())
    })?;
    let freshness = nrf.refresh().await.map_err(Problem::from);
    let profile =
        nrf.registry.read().get(id).map(|entry| entry.profile.clone()).ok_or_else(|| not_found(id, &freshness))?;
    let Some(features) = features else {
        // As registered, so that the paths of a patch made from it are right.
        return Ok(representation(&profile, profile.json.clone()));
    };
    let mut document = profile.document();
    reshape_services(&mut document, has_features(&features, SERVICE_MAP));
    Ok(representation(&profile, document.to_string().into()))
}

fn parameter<T>(
    query: &Query,
    name: &str,
    expected: &str,
    read: impl Fn(&str) -> Option<T>,
) -> Result<Option<T>, Problem> {
    query.get(name).map(|text| read(text).ok_or_else(|| invalid_parameter(name, expected))).transpose()
}

fn invalid_parameter(name: &str, expected: &str) -> Problem {
    let why = format!("expected {expected}");
    Problem::new(Cause::OPTIONAL_QUERY_PARAM_INCORRECT, format!("the query parameter {name}: {why}"))
        .param(format!("query {name}"), why)
}

/// NFListRetrieval (TS 29.510 6.1.3.2.3.1).
pub(crate) async fn list(State(nrf): State<Arc<Nrf>>, uri: Uri, client: Client, query: Query) -> Answer {
    client.ensure_at_home()?;
    let names = form_urlencoded::parse(uri.query().unwrap_or_default().as_bytes()).map(|(name, _)| name);
    for name in names.filter(|name| !["nf-type", "limit", "page-number", "page-size"].contains(&&**name)).take(8) {
        call::finding(format!("sent the query parameter {}, which was ignored", shortened(&name, 64)), "5.2.9");
    }
    let count =
        |name| parameter(&query, name, "a whole number of 1 or more", |text| text.parse().map(NonZeroUsize::get).ok());
    let nf_type = parameter(&query, "nf-type", "an NF type", |text| text.parse::<NfType>().ok())?;
    let (skipped, taken) = match (count("page-number")?, count("page-size")?, count("limit")?) {
        (None, None, limit) => (0, limit.unwrap_or(usize::MAX)),
        (Some(number), Some(size), None) => ((number - 1).saturating_mul(size), size),
        (Some(_), Some(_), Some(_)) => return Err(invalid_parameter("limit", "either it or a page, not both")),
        (Some(_), None, _) => return Err(invalid_parameter("page-number", "page-size with it")),
        (None, Some(_), _) => return Err(invalid_parameter("page-size", "page-number with it")),
    };
    // Memory is the best answer that there is during an outage.
    let _ = nrf.refresh().await;
    let is_wanted = |profile: &&Arc<Profile>| nf_type.as_ref().is_none_or(|nf_type| *nf_type == profile.nf_type);
    let ids: Vec<_> =
        nrf.registry.read().iter().map(|entry| &entry.profile).filter(is_wanted).map(|it| it.id).collect();

    let store = format!("{}/nnrf-nfm/v1/nf-instances", nrf.api_root_for(&uri));
    let own = uri.query().map_or_else(|| store.clone(), |query| format!("{store}?{query}"));
    let mut body = json!({ "_links": { "self": { "href": own } }, "totalItemCount": ids.len() });
    let items: Vec<_> =
        ids.iter().skip(skipped).take(taken).map(|id| json!({ "href": format!("{store}/{id}") })).collect();
    if !items.is_empty() {
        body["_links"]["item"] = items.into();
    }
    // The tag is that of the whole list, so that a reader of pages can tell when it changes under them.
    let tag = etag_of(json!(ids).to_string().as_bytes());
    Ok(([(CONTENT_TYPE, HAL), (ETAG, tag)], body.to_string()).into_response())
}

/// What the NRF supports (TS 29.510 6.1.3.2.3.2).
pub(crate) async fn options() -> Response {
    ([(ACCEPT_ENCODING, "gzip"), (ALLOW, "GET, OPTIONS")], Json(json!({ "supportedFeatures": FEATURES })))
        .into_response()
}

/// Where the NRF's services are (TS 29.510 5.5.2.2).
pub(crate) async fn bootstrap(State(nrf): State<Arc<Nrf>>, uri: Uri) -> Response {
    let root = nrf.api_root_for(&uri);
    let link = |path| json!({ "href": format!("{root}{path}") });
    let mut body = json!({
        "status": "OPERATIVE",
        "_links": {
            "self": link("/bootstrapping"),
            "manage": link("/nnrf-nfm/v1/nf-instances"),
            "subscribe": link("/nnrf-nfm/v1/subscriptions"),
            "discover": link("/nnrf-disc/v1/nf-instances"),
        },
        "nrfFeatures": { "nnrf-nfm": FEATURES, "nnrf-disc": crate::discovery::FEATURES },
        "oauth2Required": { "nnrf-nfm": false, "nnrf-disc": false },
        "nrfInstanceId": nrf.node.instance_id(),
    });
    if nrf.config.signer.is_some() {
        body["_links"]["authorize"] = link("/oauth2/token");
    }
    if let Some(set) = &nrf.node.config().set {
        body["nrfSetId"] = set.as_str().into();
    }
    let body = body.to_string();
    ([(CONTENT_TYPE, HAL), (ETAG, etag_of(body.as_bytes()))], body).into_response()
}
