//! Nudm_SubscriberDataManagement: subscription data, and subscriptions to its changes (TS 29.503 5.2).

use std::sync::Arc;

use axum::{
    Router,
    body::Bytes,
    extract::{Path, State},
    response::{IntoResponse, Response},
    routing::{delete, get, post},
};
use chrono::{DateTime, SubsecRound, TimeDelta, Utc};
use http::{
    HeaderMap, HeaderValue, StatusCode,
    header::{CACHE_CONTROL, CONTENT_TYPE, ETAG},
};
use sbi_common::{
    Cause, Problem,
    features::SupportedFeatures,
    ids::NfType,
    message,
    server::{self, Json, MergePatch, Query},
};
use serde::Deserialize;
use serde_json::{Value, json};

use super::{
    Udm,
    data::{self, DataSet, Filter},
    record::{Record, SdmConsumer, SdmSubscription, flag},
    user,
};
use crate::{
    cause,
    quirks::MendedJson,
    wire::{self, features},
};

const CACHEABLE: HeaderValue = HeaderValue::from_static("max-age=300");

/// The life of an SDM subscription that nothing else will end.
const MAX_LIFETIME: TimeDelta = TimeDelta::days(1);

pub(super) fn routes() -> Router<Arc<Udm>> {
    let one = |set| get(move |udm, ue, query| get_one(set, udm, ue, query));
    Router::new()
        .route("/{ue}", get(get_several))
        .route("/{ue}/nssai", one(DataSet::Slices))
        .route("/{ue}/am-data", one(DataSet::AccessAndMobility))
        .route("/{ue}/smf-select-data", one(DataSet::SmfSelection))
        .route("/{ue}/sm-data", one(DataSet::SessionManagement))
        .route("/{ue}/ue-context-in-smf-data", get(get_smf_contexts))
        .route("/{ue}/sdm-subscriptions", post(subscribe))
        .route("/{ue}/sdm-subscriptions/{id}", delete(unsubscribe).patch(modify))
}

fn features_of(query: &Query) -> Result<Option<SupportedFeatures>, Problem> {
    query.get("supported-features").map(SupportedFeatures::parse).transpose().map_err(|error| {
        let problem = Problem::new(Cause::OPTIONAL_QUERY_PARAM_INCORRECT, error.to_string());
        problem.param("query supported-features", error.to_string())
    })
}

/// Adds the agreed features to a data set, or to each slice's part of it.
fn agree(data: &mut Value, theirs: Option<&SupportedFeatures>) {
    match data {
        Value::Array(slices) => slices.iter_mut().for_each(|slice| agree(slice, theirs)),
        _ => features::agree(data, theirs, &features::sdm()),
    }
}

/// The tag depends on the content alone, so it holds at every member of the set.
fn cacheable(data: &Value) -> Response {
    let body = Bytes::from(data.to_string());
    ([(CONTENT_TYPE, message::JSON), (CACHE_CONTROL, CACHEABLE), (ETAG, server::etag_of(&body))], body).into_response()
}

fn no_data() -> Problem {
    Problem::new(cause::DATA_NOT_FOUND, "the subscriber has no such data")
}

async fn get_one(
    set: DataSet,
    State(udm): State<Arc<Udm>>,
    Path(ue): Path<String>,
    query: Query,
) -> Result<Response, Problem> {
    let supi = user(&ue)?;
    let filter = Filter::of_query(&query)?;
    let theirs = features_of(&query)?;
    let record = udm.record(&supi).await?;
    let mut data = set.of(udm.subscription(&supi, &record)?, &filter).ok_or_else(no_data)?;
    agree(&mut data, theirs.as_ref());
    Ok(cacheable(&data))
}

async fn get_several(State(udm): State<Arc<Udm>>, Path(ue): Path<String>, query: Query) -> Result<Response, Problem> {
    let supi = user(&ue)?;
    let filter = Filter::of_query(&query)?;
    let theirs = features_of(&query)?;
    let names = query.get("dataset-names").ok_or_else(|| {
        Problem::new(Cause::MANDATORY_QUERY_PARAM_MISSING, "dataset-names is missing")
            .param("query dataset-names", "missing")
    })?;
    let record = udm.record(&supi).await?;
    let mut sets =
        data::several(names.split(',').filter_map(DataSet::named), udm.subscription(&supi, &record)?, &filter);
    sets.values_mut().for_each(|data| agree(data, theirs.as_ref()));
    if names.split(',').any(|name| name == "UEC_SMF") {
        sets.insert("uecSmfData".into(), smf_contexts(&record));
    }
    if sets.is_empty() {
        return Err(no_data());
    }
    Ok(cacheable(&sets.into()))
}

async fn get_smf_contexts(State(udm): State<Arc<Udm>>, Path(ue): Path<String>) -> Result<Json<Value>, Problem> {
    let supi = user(&ue)?;
    let record = udm.record(&supi).await?;
    udm.subscription(&supi, &record)?;
    Ok(Json(smf_contexts(&record)))
}

/// UeContextInSmfData.
fn smf_contexts(record: &Record) -> Value {
    let sessions = serde_json::Map::from_iter(record.smfs.iter().filter_map(|(id, smf)| {
        let dnn = smf.dnn.as_ref()?;
        let instance = smf.smf_instance_id;
        let session =
            json!({ "dnn": dnn, "smfInstanceId": instance, "plmnId": smf.plmn_id, "singleNssai": smf.single_nssai });
        Some((id.to_string(), session))
    }));
    if sessions.is_empty() { json!({}) } else { json!({ "pduSessions": sessions }) }
}

/// Keeps the URIs that can be monitored, which the response confirms.
fn keep_supported(uris: &mut Vec<String>) -> Result<(), Problem> {
    uris.retain(|uri| DataSet::at(uri).is_some());
    if uris.is_empty() {
        let detail = "only nssai, am-data, smf-select-data and sm-data can be monitored";
        return Err(Problem::new(cause::UNSUPPORTED_RESOURCE_URI, detail));
    }
    Ok(())
}

fn confirm(expiry: Option<DateTime<Utc>>) -> DateTime<Utc> {
    let latest = Utc::now().trunc_subsecs(0) + MAX_LIFETIME;
    expiry.map_or(latest, |requested| requested.min(latest))
}

async fn subscribe(
    State(udm): State<Arc<Udm>>,
    Path(ue): Path<String>,
    headers: HeaderMap,
    MendedJson(mut requested): MendedJson<SdmSubscription>,
) -> Result<Response, Problem> {
    let supi = user(&ue)?;
    // free5GC subscribes to nothing, and needs a 201 to go on.
    if !requested.monitored_resource_uris.is_empty() {
        keep_supported(&mut requested.monitored_resource_uris)?;
    }
    let sets = Vec::from_iter(requested.monitored_resource_uris.iter().filter_map(|uri| DataSet::at(uri)));
    let consumer = if sets.contains(&DataSet::SessionManagement) { NfType::SMF } else { NfType::AMF };
    let callback = udm.callback(&requested.callback_reference, "Nudm_SDM_Notification", consumer, &headers)?;
    // A retry at another member then replaces the subscription, rather than doubling it.
    let identity = json!([
        requested.nf_instance_id,
        requested.callback_reference,
        requested.monitored_resource_uris,
        requested.filter
    ]);
    requested.subscription_id = format!("{:016x}", wire::digest(identity.to_string()));
    requested.supported_features = requested.supported_features.map(|theirs| theirs.intersection(&features::sdm()));
    requested.rest.remove("report");
    let may_report = requested.supported_features.as_ref().is_some_and(|agreed| agreed.has(features::IMMEDIATE_REPORT));

    let subscribe = |record: &mut Record| {
        let subscribed = udm.subscription(&supi, record)?;
        let mut subscription = requested.clone();
        if requested.expires.is_some()
            || !(flag(&requested.rest, "implicitUnsubscribe") && record.is_registered(&requested))
        {
            subscription.expires = Some(confirm(requested.expires));
        }
        let mut body = json!(subscription);
        if may_report && flag(&requested.rest, "immediateReport") {
            body["report"] = data::several(sets.iter().copied(), subscribed, &requested.filter).into();
        }
        record.subscribe(SdmConsumer { subscription, callback: callback.clone() })?;
        Ok(body)
    };
    let body = udm.edit(&supi, subscribe).await?;
    let location =
        format!("{}/nudm-sdm/v2/{supi}/sdm-subscriptions/{}", udm.node.api_root(), requested.subscription_id);
    Ok(wire::created(location, body))
}

fn position(record: &Record, id: &str) -> Result<usize, Problem> {
    let found =
        record.sdm_subscriptions.iter().position(|sdm_consumer| sdm_consumer.subscription.subscription_id == id);
    found.ok_or_else(|| Problem::new(Cause::SUBSCRIPTION_NOT_FOUND, "the UE has no such SDM subscription"))
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct SdmSubsModification {
    expires: Option<DateTime<Utc>>,
    monitored_resource_uris: Option<Vec<String>>,
}

async fn modify(
    State(udm): State<Arc<Udm>>,
    Path((ue, id)): Path<(String, String)>,
    headers: HeaderMap,
    MergePatch(mut patch): MergePatch<SdmSubsModification>,
) -> Result<Json<SdmSubscription>, Problem> {
    patch.monitored_resource_uris.as_mut().map(keep_supported).transpose()?;
    let modify = |record: &mut Record| {
        let index = position(record, &id)?;
        let SdmConsumer { subscription, callback } = &mut record.sdm_subscriptions[index];
        callback.iter_mut().for_each(|callback| _ = udm.node.rebind(callback, &headers));
        if patch.expires.is_some() {
            subscription.expires = Some(confirm(patch.expires));
        }
        if let Some(uris) = &patch.monitored_resource_uris {
            subscription.monitored_resource_uris.clone_from(uris);
        }
        Ok(Json(subscription.clone()))
    };
    udm.edit(&user(&ue)?, modify).await
}

async fn unsubscribe(
    State(udm): State<Arc<Udm>>,
    Path((ue, id)): Path<(String, String)>,
) -> Result<StatusCode, Problem> {
    let remove = |record: &mut Record| {
        record.sdm_subscriptions.remove(position(record, &id)?);
        Ok(StatusCode::NO_CONTENT)
    };
    udm.edit(&user(&ue)?, remove).await
}
