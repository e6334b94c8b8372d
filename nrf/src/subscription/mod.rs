//! NFStatusSubscribe and NFStatusUnsubscribe (TS 29.510 5.2.2.5, 5.2.2.7).

mod condition;
mod outbox;
mod rules;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use axum::{
    body::Body,
    extract::{Path, State},
    response::{IntoResponse, Response},
};
use chrono::Utc;
use http::{HeaderValue, Method, StatusCode, Uri, header::LOCATION};
use json_patch::PatchOperation;
pub(crate) use outbox::Outbox;
pub(crate) use rules::{Change, SERVICE_MAP, Subscription, Tally};
use rules::{Record, grant_validity, requester_of};
use sbi_common::{
    Cause, Problem,
    ids::{NfInstanceId, PlmnId},
    message::{JSON, JSON_PATCH},
    server::{Json, JsonPatch},
};
use serde_json::{Value, json};

use crate::{
    client::Client,
    json::{Attr, Departures, shortened},
    management::FEATURES,
    profile::{Requester, check_size, patched, tidy},
    roaming::no_route,
    state::{ATTEMPTS, Nrf, contended},
};

const SUBSCRIPTION_NOT_ALLOWED: Cause = Cause::new("SUBSCRIPTION_NOT_ALLOWED", StatusCode::FORBIDDEN);
const PATH: &str = "/nnrf-nfm/v1/subscriptions";

type Answer = Result<Response, Problem>;

pub(crate) async fn subscribe(
    State(nrf): State<Arc<Nrf>>,
    uri: Uri,
    client: Client,
    Json(mut data): Json<Value>,
) -> Answer {
    check_size(&data)?;
    let mut departures = Departures::default();
    tidy::within(&mut data, &mut departures);
    departures.tolerate()?;
    let attr = Attr::root(&data);
    attr.require("nfStatusNotificationUri")?;
    // Should this fail, so will the write.
    let _ = nrf.refresh().await;
    let mut requester = requester_of(&attr)?;
    client.vouch(&mut requester, attr.optional::<NfInstanceId>("reqNfInstanceId")?, &nrf.registry.read())?;
    let root = nrf.api_root_for(&uri);
    if let Some(plmn) = attr.optional::<PlmnId>("plmnId")?.filter(|plmn| !nrf.is_home(*plmn)) {
        return if requester.abroad {
            Err(no_route(plmn))
        } else {
            subscribe_abroad(&nrf, plmn, data, &requester, &root).await
        };
    }

    // A hyphen would mark the id as another PLMN's.
    data["subscriptionId"] = uuid::Uuid::new_v4().simple().to_string().into();
    data["nrfSupportedFeatures"] = FEATURES.into();
    grant_validity(&mut data, Utc::now(), nrf.config.subscription_validity)?;
    let inferred = json!({
        "reqNfType": requester.nf_type,
        "reqNfFqdn": requester.fqdn,
        "reqPlmnList": requester.plmns,
        "reqSnssais": requester.slice_ids().unwrap_or(json!([])),
    });
    let record = Record { data, owner: client.identity(), nrf: root.clone(), inferred };
    let subscription = Subscription::read(record, nrf.node.plmn())?;
    authorize(&nrf, &subscription)?;

    let older = nrf.subscriptions.read().values().find(|older| subscription.repeats(older)).cloned();
    if older.is_none() && nrf.subscriptions.read().len() >= nrf.config.max_subscriptions {
        let detail = format!("the NRF holds its limit of {} subscriptions", nrf.config.max_subscriptions);
        return Err(Problem::new(Cause::INSUFFICIENT_RESOURCES, detail));
    }
    if !nrf.write_subscription(&subscription.id, 0, Some(&json!(subscription.record).to_string())).await? {
        return Err(contended());
    }
    if let Some(older) = older {
        // If this fails the older one only lasts until it expires.
        let _ = nrf.write_subscription(&older.id, older.version, None).await;
    }
    Ok(created(&root, &subscription.id, shown(subscription.record.data.clone())))
}

fn authorize(nrf: &Nrf, subscription: &Subscription) -> Result<(), Problem> {
    // Or a partner could have the NRF send requests to any address inside this PLMN.
    if subscription.requester.abroad && subscription.callback_root.plmn().is_none() {
        let detail = "a subscriber in another PLMN needs a callback URI with a 3gppnetwork.org name";
        return Err(Problem::new(SUBSCRIPTION_NOT_ALLOWED, detail));
    }
    let registry = nrf.registry.read();
    match subscription.condition.instances[..] {
        [id] => match registry.get(id).filter(|entry| !subscription.may_see(&entry.profile)) {
            Some(entry) => entry.profile.is_open_to(&subscription.requester).map_err(|denial| {
                Problem::new(SUBSCRIPTION_NOT_ALLOWED, format!("{id}: {}", denial.explain(&subscription.requester)))
            }),
            None => Ok(()),
        },
        _ => Ok(()),
    }
}

/// A SubscriptionData without its write-only attributes.
fn shown(mut data: Value) -> Value {
    if let Value::Object(data) = &mut data {
        data.retain(|name, _| name != "requesterFeatures" && name != "completeProfileSubscription");
    }
    data
}

fn created(root: &str, id: &str, data: Value) -> Response {
    (StatusCode::CREATED, [(LOCATION, format!("{root}{PATH}/{id}"))], Json(data)).into_response()
}

/// Extends a subscription (TS 29.510 5.2.2.5.6).
pub(crate) async fn renew(
    State(nrf): State<Arc<Nrf>>,
    Path(id): Path<String>,
    client: Client,
    JsonPatch(patch): JsonPatch<Vec<PatchOperation>>,
) -> Answer {
    if let Some(foreign) = Foreign::of(&id, &nrf) {
        client.ensure_at_home()?;
        return foreign.forward(&nrf, Method::PATCH, Some((JSON_PATCH, json!(patch)))).await;
    }
    let is_allowed = |operation: &&PatchOperation| match operation {
        PatchOperation::Test(_) => true,
        PatchOperation::Add(_) | PatchOperation::Replace(_) => operation.path().as_str() == "/validityTime",
        _ => false,
    };
    if let Some(other) = patch.iter().find(|operation| !is_allowed(operation)) {
        let problem =
            Problem::new(Cause::MODIFICATION_NOT_ALLOWED, "only the validityTime of a subscription can be replaced");
        return Err(problem.param(shortened(other.path().as_str(), 200), "cannot be changed"));
    }
    for _ in 0..ATTEMPTS {
        let subscription = find(&nrf, &id, &client).await?;
        let mut record = subscription.record.clone();
        record.data = patched(record.data, &patch, &mut Departures::default())?;
        let as_asked = grant_validity(&mut record.data, Utc::now(), nrf.config.subscription_validity)?;
        if nrf.write_subscription(&id, subscription.version, Some(&json!(record).to_string())).await? {
            return Ok(if as_asked {
                StatusCode::NO_CONTENT.into_response()
            } else {
                Json(shown(record.data)).into_response()
            });
        }
    }
    Err(contended())
}

pub(crate) async fn unsubscribe(State(nrf): State<Arc<Nrf>>, Path(id): Path<String>, client: Client) -> Answer {
    if let Some(foreign) = Foreign::of(&id, &nrf) {
        client.ensure_at_home()?;
        return foreign.forward(&nrf, Method::DELETE, None).await;
    }
    for _ in 0..ATTEMPTS {
        let subscription = find(&nrf, &id, &client).await?;
        if nrf.write_subscription(&id, subscription.version, None).await? {
            return Ok(StatusCode::NO_CONTENT.into_response());
        }
    }
    Err(contended())
}

/// A subscription that is in force and is the client's own.
async fn find(nrf: &Arc<Nrf>, id: &str, client: &Client) -> Result<Arc<Subscription>, Problem> {
    nrf.refresh().await?;
    let found = nrf.subscriptions.read().get(id).filter(|subscription| Utc::now() < subscription.expires).cloned();
    let unknown =
        || Problem::new(Cause::SUBSCRIPTION_NOT_FOUND, format!("no subscription {} is in force", shortened(id, 64)));
    let subscription = found.ok_or_else(unknown)?;
    if client.is(subscription.record.owner, nrf.config.trust_scps) && client.may_stand_for(&subscription.requester) {
        Ok(subscription)
    } else {
        Err(Problem::new(Cause::MODIFICATION_NOT_ALLOWED, "only the NF that made a subscription may change it"))
    }
}

/// A subscription that another PLMN's NRF holds. We keep nothing of it: its id here is that
/// PLMN's digits, a hyphen and its id there (TS 29.510 5.2.2.5.3).
struct Foreign<'a> {
    plmn: PlmnId,
    id: &'a str,
}

impl<'a> Foreign<'a> {
    fn of(id: &'a str, nrf: &Nrf) -> Option<Self> {
        let (digits, id) = id.split_once('-')?;
        let (mcc, mnc) = digits.split_at_checked(3)?;
        Some(Self { plmn: PlmnId::new(mcc, mnc).ok().filter(|plmn| !nrf.is_home(*plmn))?, id }).filter(|_| is_plain(id))
    }

    async fn forward(&self, nrf: &Nrf, method: Method, body: Option<(HeaderValue, Value)>) -> Answer {
        let (mut response, data) = ask(nrf, self.plmn, method, &format!("{PATH}/{}", self.id), body).await?;
        if let Some((_, data)) = data {
            *response.body_mut() = data.to_string().into();
        }
        Ok(response)
    }
}

/// Whether an id can stand in a URI as one segment.
fn is_plain(id: &str) -> bool {
    !id.is_empty() && id.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_:=~".contains(&byte))
}

async fn subscribe_abroad(nrf: &Nrf, plmn: PlmnId, mut data: Value, requester: &Requester, root: &str) -> Answer {
    // The other NRF cannot look the requester up.
    let known = [
        ("reqPlmnList", Some(json!([nrf.node.plmn()]))),
        ("reqNfType", requester.nf_type.as_ref().map(|nf_type| json!(nf_type))),
        ("reqSnssais", requester.slice_ids()),
    ];
    for (name, value) in known {
        if let Some(value) = value.filter(|_| data.get(name).is_none()) {
            data[name] = value;
        }
    }
    match ask(nrf, plmn, Method::POST, PATH, Some((JSON, data))).await? {
        (_, Some((id, data))) => Ok(created(root, &id, data)),
        (response, None) if !response.status().is_success() => Ok(response),
        _ => Err(Problem::new(Cause::INBOUND_SERVER_ERROR, format!("the NRF of {plmn} gave no usable subscriptionId"))),
    }
}

/// The other NRF's response and, if that holds a SubscriptionData, the same with its id as it is here.
async fn ask(
    nrf: &Nrf,
    plmn: PlmnId,
    method: Method,
    path: &str,
    body: Option<(HeaderValue, Value)>,
) -> Result<(Response, Option<(String, Value)>), Problem> {
    let body = body.map(|(content_type, body)| (content_type, body.to_string().into()));
    let partner = nrf.partner(plmn).ok_or_else(|| no_route(plmn))?;
    let response = partner.ask(nrf, method, path, body, "TS 29.510 5.2.2.5.3").await?;
    let renamed = || {
        let mut data: Value = serde_json::from_slice(response.body()).ok()?;
        let id = format!("{}{}-{}", plmn.mcc(), plmn.mnc(), data["subscriptionId"].as_str().filter(|id| is_plain(id))?);
        data["subscriptionId"] = id.as_str().into();
        Some((id, data))
    };
    let data = response.status().is_success().then(renamed).flatten();
    Ok((response.map(Body::from), data))
}
