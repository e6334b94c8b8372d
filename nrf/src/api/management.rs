//! Nnrf_NFManagement's operations on NF instances (TS 29.510 5.2.2).

use std::{num::NonZeroUsize, sync::Arc, time::Duration};

use axum::{
    Router,
    extract::{Path, State},
    response::{IntoResponse, Response},
    routing::get,
};
use bytes::Bytes;
use http::{
    HeaderMap, StatusCode, Uri,
    header::{ACCEPT_ENCODING, ALLOW, CONTENT_TYPE, ETAG, LOCATION},
};
use json_patch::PatchOperation;
use sbi_common::{
    Cause, Node, Problem, call, event,
    ids::{NfInstanceId, NfType},
    message::JSON,
    server::{Json, JsonPatch, Query, check_preconditions, etag_of},
};
use serde_json::{Value, json};

use super::{Answer, HAL, WRITE_ATTEMPTS, report_mistake, write_conflict};
use crate::{
    client::Client,
    config::NrfConfig,
    diagnosis, features,
    json::{Attr, Deviations, shortened},
    names::{api_root_for, nf_name},
    profile::{Loads, ParseContext, Profile, Status, has_features, is_hexadecimal, patched, reshape_services},
    registry::Source,
    repository::Repository,
};

struct Management {
    node: Node,
    repository: Arc<Repository>,
    heartbeat: Option<Duration>,
    max_profiles: usize,
    trust_scps: bool,
    /// Whether NFs are told that they need access tokens.
    uses_oauth2: bool,
}

impl AsRef<Node> for Management {
    fn as_ref(&self) -> &Node {
        &self.node
    }
}

pub(super) fn routes(node: Node, config: &NrfConfig, repository: Arc<Repository>) -> Router {
    let producers_check_tokens = node.config().oauth2 || node.config().token_verifier.is_some();
    let service = Management {
        heartbeat: config.heartbeat,
        max_profiles: config.max_profiles,
        trust_scps: config.trust_scps,
        uses_oauth2: producers_check_tokens && config.signer.is_some(),
        node,
        repository,
    };
    Router::new()
        .route("/nf-instances", get(list).options(options))
        .route("/nf-instances/{id}", get(retrieve).put(register).patch(update).delete(deregister))
        .with_state(Arc::new(service))
}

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
async fn register(
    State(service): State<Arc<Management>>,
    Path(id): Path<String>,
    uri: Uri,
    client: Client,
    headers: HeaderMap,
    Json(document): Json<Value>,
) -> Answer {
    let id = instance_id(&id)?;
    // Should this fail, so will the write.
    let _ = service.repository.refresh().await;
    let (before, after) = change(&service, id, &client, &headers, |_, _| Ok(document.clone())).await?;
    if before.is_some() {
        return Ok(acknowledgement(&service, &after));
    }
    let location = format!("{}/nnrf-nfm/v1/nf-instances/{id}", api_root_for(&service.node, &uri));
    Ok((StatusCode::CREATED, [(LOCATION, location)], acknowledgement(&service, &after)).into_response())
}

/// NFUpdate by JSON Patch, which is also the heartbeat.
async fn update(
    State(service): State<Arc<Management>>,
    Path(id): Path<String>,
    client: Client,
    headers: HeaderMap,
    JsonPatch(patch): JsonPatch<Vec<PatchOperation>>,
) -> Answer {
    let id = instance_id(&id)?;
    let freshness = service.repository.refresh().await.map_err(Problem::from);
    let (before, after) = change(&service, id, &client, &headers, |current, deviations| {
        patched(current.ok_or_else(|| not_found(id, &freshness))?.document(), &patch, deviations)
    })
    .await?;
    // The NF is told of a new period, and of the old one if it tried to set its own (5.2.2.3.2).
    let is_about_period = patch.iter().any(|operation| operation.path().as_str() == "/heartBeatTimer");
    if is_about_period || before.is_some_and(|before| before.heartbeat != after.heartbeat) {
        return Ok(acknowledgement(&service, &after));
    }
    Ok((StatusCode::NO_CONTENT, [(ETAG, etag_of(&after.json))]).into_response())
}

/// Makes a profile what `propose` says, given what it is now. Gives it as it was and as it is.
async fn change(
    service: &Management,
    id: NfInstanceId,
    client: &Client,
    headers: &HeaderMap,
    propose: impl Fn(Option<&Profile>, &mut Deviations) -> Result<Value, Problem>,
) -> Result<(Option<Arc<Profile>>, Arc<Profile>), Problem> {
    for _ in 0..WRITE_ATTEMPTS {
        let entry = service.repository.registry.read().get(id).cloned();
        let before = entry.as_ref().map(|entry| entry.profile.clone());
        client.ensure_owns(id, before.as_deref(), service.trust_scps)?;
        let mut context = ParseContext::default();
        let mut document = propose(before.as_deref(), &mut context.deviations)?;
        check_preconditions(headers, before.as_ref().map(|profile| etag_of(&profile.json)).as_ref())?;
        let is_static = entry.as_ref().is_some_and(|entry| entry.source == Source::Configuration);
        let heartbeat = service.heartbeat.filter(|_| !is_static);
        Profile::prepare(&mut document, service.node.plmn(), heartbeat, &mut context.deviations)?;

        // The usual heartbeat changes nothing, and needs no write.
        let mut current = before.as_ref().map(|profile| profile.document());
        if let Some(unchanged) = before.clone().filter(|_| current.as_ref() == Some(&document)) {
            context.deviations.tolerate()?;
            service.repository.record_heartbeat(id);
            return Ok((before, unchanged));
        }
        let after = Arc::new(Profile::read(&document, &mut context)?);
        if after.id != id {
            return Err(Attr::root(&document).require("nfInstanceId")?.invalid("it differs from the id in the URI"));
        }
        // The NF must own the profile as it will be, too: it may not take another's FQDN or type.
        client.ensure_owns(id, Some(&after), service.trust_scps)?;
        context.deviations.tolerate()?;

        let expected = match entry.zip(current.as_mut()) {
            Some((entry, current)) => {
                // Load is kept in memory only, so that heartbeats that carry it cost no write either.
                Loads::take(current);
                Loads::take(&mut document);
                let is_only_load = *current == document;
                if is_only_load {
                    service.repository.registry.write().set_load(entry.source, after.clone());
                }
                service.repository.record_heartbeat(id);
                if is_only_load {
                    return Ok((before, after));
                }
                version_of(entry.source)?
            }
            None if service.repository.registry.read().len() >= service.max_profiles => {
                let detail = format!("the NRF holds its limit of {} profiles", service.max_profiles);
                return Err(Problem::new(Cause::INSUFFICIENT_RESOURCES, detail));
            }
            None => 0,
        };
        // If another write came first, the change is worked out again from its result.
        if service.repository.write_profile(id, expected, Some(&String::from_utf8_lossy(&after.json))).await? {
            log_change(&service.node, before.as_deref(), &after);
            diagnose(&service.node, client, &after);
            return Ok((before, after));
        }
    }
    Err(write_conflict())
}

fn log_change(node: &Node, before: Option<&Profile>, after: &Profile) {
    let Profile { id, nf_type, status, .. } = after;
    let name = nf_name(node, after);
    match before {
        None => event!(node, nf_type = nf_type, instance = id, status = status, "registered {name}"),
        Some(before) if before.status == Status::Suspended && *status != Status::Suspended => {
            event!(node, nf_type = nf_type, instance = id, status = status, "hears from {name} again");
        }
        Some(_) => event!(node, nf_type = nf_type, instance = id, status = status, "updated the profile of {name}"),
    }
}

fn diagnose(node: &Node, client: &Client, profile: &Profile) {
    for mistake in diagnosis::of_profile(profile, node.plmn(), client.address()) {
        report_mistake(node, client, mistake);
    }
    if diagnosis::is_oversized(profile) {
        let name = nf_name(node, profile);
        let size = profile.json.len().div_ceil(1000);
        let advice = "consumers should ask with a larger max-payload-size";
        event!(warn: node, instance = profile.id, "holds a profile of {size} kB for {name}: {advice}");
    }
}

/// The profile, for the NF that it describes.
fn acknowledgement(service: &Management, profile: &Profile) -> Response {
    let mut body = profile.json.clone();
    // free5GC's NFs learn from this that they are to use tokens.
    if service.uses_oauth2 {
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
async fn deregister(
    State(service): State<Arc<Management>>,
    Path(id): Path<String>,
    client: Client,
    headers: HeaderMap,
) -> Answer {
    let id = instance_id(&id)?;
    let freshness = service.repository.refresh().await.map_err(Problem::from);
    for _ in 0..WRITE_ATTEMPTS {
        let entry = service.repository.registry.read().get(id).cloned().ok_or_else(|| not_found(id, &freshness))?;
        client.ensure_owns(id, Some(&entry.profile), service.trust_scps)?;
        check_preconditions(&headers, Some(&etag_of(&entry.profile.json)))?;
        if service.repository.write_profile(id, version_of(entry.source)?, None).await? {
            let name = nf_name(&service.node, &entry.profile);
            event!(service.node, nf_type = entry.profile.nf_type, instance = id, "deregistered {name}");
            return Ok(StatusCode::NO_CONTENT.into_response());
        }
    }
    Err(write_conflict())
}

/// NFProfileRetrieval.
async fn retrieve(
    State(service): State<Arc<Management>>,
    Path(id): Path<String>,
    client: Client,
    query: Query,
) -> Answer {
    let id = instance_id(&id)?;
    client.ensure_same_plmn()?;
    let features = parameter(&query, "requester-features", "hexadecimal digits", |text| {
        is_hexadecimal(text).then(|| text.to_owned())
    })?;
    let freshness = service.repository.refresh().await.map_err(Problem::from);
    let profile = service
        .repository
        .registry
        .read()
        .get(id)
        .map(|entry| entry.profile.clone())
        .ok_or_else(|| not_found(id, &freshness))?;
    let Some(features) = features else {
        // As registered, so that the paths of a patch made from it are right.
        return Ok(representation(&profile, profile.json.clone()));
    };
    let mut document = profile.document();
    reshape_services(&mut document, has_features(&features, features::MANAGEMENT_SERVICE_MAP));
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
async fn list(State(service): State<Arc<Management>>, uri: Uri, client: Client, query: Query) -> Answer {
    client.ensure_same_plmn()?;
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
    let _ = service.repository.refresh().await;
    let is_wanted = |profile: &&Arc<Profile>| nf_type.as_ref().is_none_or(|nf_type| *nf_type == profile.nf_type);
    let ids: Vec<_> = service
        .repository
        .registry
        .read()
        .iter()
        .map(|entry| &entry.profile)
        .filter(is_wanted)
        .map(|it| it.id)
        .collect();

    let store = format!("{}/nnrf-nfm/v1/nf-instances", api_root_for(&service.node, &uri));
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
async fn options() -> Response {
    ([(ACCEPT_ENCODING, "gzip"), (ALLOW, "GET, OPTIONS")], Json(json!({ "supportedFeatures": features::MANAGEMENT })))
        .into_response()
}
