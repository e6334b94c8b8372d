//! NFStatusSubscribe and NFStatusUnsubscribe (TS 29.510 5.2.2.5, 5.2.2.7).

use std::{sync::Arc, time::Duration};

use axum::{
    Router,
    body::Body,
    extract::{Path, State},
    response::{IntoResponse, Response},
    routing::{patch, post},
};
use chrono::Utc;
use http::{HeaderValue, Method, StatusCode, Uri, header::LOCATION};
use json_patch::PatchOperation;
use sbi_common::{
    Cause, Node, Problem, event,
    ids::{NfInstanceId, PlmnId},
    message::{JSON, JSON_PATCH},
    server::{Json, JsonPatch},
};
use serde_json::{Value, json};

use super::{Answer, WRITE_ATTEMPTS, write_conflict};
use crate::{
    client::Client,
    config::NrfConfig,
    features,
    json::{Attr, Deviations, shortened},
    names::api_root_for,
    profile::{Requester, check_size, patched},
    repository::Repository,
    roaming::{Partners, no_route},
    subscription::{Record, Subscription, grant_validity, normalize, requester_of},
};

const SUBSCRIPTION_NOT_ALLOWED: Cause = Cause::new("SUBSCRIPTION_NOT_ALLOWED", StatusCode::FORBIDDEN);
const PATH: &str = "/nnrf-nfm/v1/subscriptions";

struct StatusSubscriptions {
    node: Node,
    repository: Arc<Repository>,
    partners: Partners,
    subscription_validity: Duration,
    max_subscriptions: usize,
    trust_scps: bool,
}

impl StatusSubscriptions {
    fn normalize(&self, data: &mut Value) -> Result<(), Problem> {
        let mut deviations = Deviations::default();
        normalize(data, if self.node.api_root().is_tls() { "https" } else { "http" }, &mut deviations);
        deviations.tolerate()
    }
}

impl AsRef<Node> for StatusSubscriptions {
    fn as_ref(&self) -> &Node {
        &self.node
    }
}

pub(super) fn routes(node: Node, config: &NrfConfig, repository: Arc<Repository>, partners: Partners) -> Router {
    let service = StatusSubscriptions {
        subscription_validity: config.subscription_validity,
        max_subscriptions: config.max_subscriptions,
        trust_scps: config.trust_scps,
        partners,
        node,
        repository,
    };
    Router::new()
        .route("/subscriptions", post(subscribe))
        .route("/subscriptions/{id}", patch(renew).delete(unsubscribe))
        .with_state(Arc::new(service))
}

async fn subscribe(
    State(service): State<Arc<StatusSubscriptions>>,
    uri: Uri,
    client: Client,
    Json(mut data): Json<Value>,
) -> Answer {
    check_size(&data)?;
    service.normalize(&mut data)?;
    let attr = Attr::root(&data);
    attr.require("nfStatusNotificationUri")?;
    // Should this fail, so will the write.
    let _ = service.repository.refresh().await;
    let mut requester = requester_of(&attr)?;
    client.verify_requester(
        &mut requester,
        attr.optional::<NfInstanceId>("reqNfInstanceId")?,
        &service.repository.registry.read(),
    )?;
    let root = api_root_for(&service.node, &uri);
    if let Some(plmn) = attr.optional::<PlmnId>("plmnId")?.filter(|plmn| !service.partners.is_home(*plmn)) {
        return if requester.inter_plmn {
            Err(no_route(plmn))
        } else {
            subscribe_in_other_plmn(&service, plmn, data, &requester, &root).await
        };
    }

    // A hyphen would mark the id as another PLMN's.
    data["subscriptionId"] = uuid::Uuid::new_v4().simple().to_string().into();
    data["nrfSupportedFeatures"] = features::MANAGEMENT.into();
    grant_validity(&mut data, Utc::now(), service.subscription_validity)?;
    let inferred = json!({
        "reqNfType": requester.nf_type,
        "reqNfFqdn": requester.fqdn,
        "reqPlmnList": requester.plmns,
        "reqSnssais": requester.slice_ids().unwrap_or(json!([])),
    });
    let record = Record { data, owner: client.identity(), nrf: root.clone(), inferred };
    let subscription = Subscription::read(record, service.node.plmn())?;
    authorize(&service, &subscription)?;

    // An NF that restarts subscribes again without unsubscribing, and would be told everything twice.
    let older = service.repository.subscriptions.read().values().find(|older| subscription.repeats(older)).cloned();
    if older.is_none() && service.repository.subscriptions.read().len() >= service.max_subscriptions {
        let detail = format!("the NRF holds its limit of {} subscriptions", service.max_subscriptions);
        return Err(Problem::new(Cause::INSUFFICIENT_RESOURCES, detail));
    }
    if !service
        .repository
        .write_subscription(&subscription.id, 0, Some(&json!(subscription.record).to_string()))
        .await?
    {
        return Err(write_conflict());
    }
    let subscriber = subscription.subscriber_name(&service.node);
    let condition = &subscription.condition;
    event!(
        service.node,
        subscription = subscription.id,
        callback = subscription.callback,
        "will tell {subscriber} about {condition}"
    );
    if let Some(older) = older {
        // If this fails the older one only lasts until it expires.
        let _ = service.repository.write_subscription(&older.id, older.version, None).await;
    }
    Ok(created(&root, &subscription.id, readable(subscription.record.data.clone())))
}

fn authorize(service: &StatusSubscriptions, subscription: &Subscription) -> Result<(), Problem> {
    // Or a partner could have the NRF send requests to any address inside this PLMN.
    if subscription.requester.inter_plmn && subscription.callback_root.plmn().is_none() {
        let detail = "a subscriber in another PLMN needs a callback URI with a 3gppnetwork.org name";
        return Err(Problem::new(SUBSCRIPTION_NOT_ALLOWED, detail));
    }
    let registry = service.repository.registry.read();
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
fn readable(mut data: Value) -> Value {
    if let Value::Object(data) = &mut data {
        data.retain(|name, _| name != "requesterFeatures" && name != "completeProfileSubscription");
    }
    data
}

fn created(root: &str, id: &str, data: Value) -> Response {
    (StatusCode::CREATED, [(LOCATION, format!("{root}{PATH}/{id}"))], Json(data)).into_response()
}

/// Extends a subscription (TS 29.510 5.2.2.5.6).
async fn renew(
    State(service): State<Arc<StatusSubscriptions>>,
    Path(id): Path<String>,
    client: Client,
    JsonPatch(patch): JsonPatch<Vec<PatchOperation>>,
) -> Answer {
    if let Some(foreign) = ForeignSubscription::of(&id, &service.partners) {
        client.ensure_same_plmn()?;
        return foreign.forward(&service, Method::PATCH, Some((JSON_PATCH, json!(patch)))).await;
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
    for _ in 0..WRITE_ATTEMPTS {
        let subscription = find(&service, &id, &client).await?;
        let mut record = subscription.record.clone();
        record.data = patched(record.data, &patch, &mut Deviations::default())?;
        service.normalize(&mut record.data)?;
        let as_asked = grant_validity(&mut record.data, Utc::now(), service.subscription_validity)?;
        if service.repository.write_subscription(&id, subscription.version, Some(&json!(record).to_string())).await? {
            return Ok(if as_asked {
                StatusCode::NO_CONTENT.into_response()
            } else {
                Json(readable(record.data)).into_response()
            });
        }
    }
    Err(write_conflict())
}

async fn unsubscribe(
    State(service): State<Arc<StatusSubscriptions>>,
    Path(id): Path<String>,
    client: Client,
) -> Answer {
    if let Some(foreign) = ForeignSubscription::of(&id, &service.partners) {
        client.ensure_same_plmn()?;
        return foreign.forward(&service, Method::DELETE, None).await;
    }
    for _ in 0..WRITE_ATTEMPTS {
        let subscription = find(&service, &id, &client).await?;
        if service.repository.write_subscription(&id, subscription.version, None).await? {
            let subscriber = subscription.subscriber_name(&service.node);
            event!(service.node, subscription = id, "ended a subscription of {subscriber}: it unsubscribed");
            return Ok(StatusCode::NO_CONTENT.into_response());
        }
    }
    Err(write_conflict())
}

/// A subscription that is in force and is the client's own.
async fn find(service: &StatusSubscriptions, id: &str, client: &Client) -> Result<Arc<Subscription>, Problem> {
    service.repository.refresh().await?;
    let found = service
        .repository
        .subscriptions
        .read()
        .get(id)
        .filter(|subscription| Utc::now() < subscription.expires)
        .cloned();
    let unknown =
        || Problem::new(Cause::SUBSCRIPTION_NOT_FOUND, format!("no subscription {} is in force", shortened(id, 64)));
    let subscription = found.ok_or_else(unknown)?;
    if client.is(subscription.record.owner, service.trust_scps) && client.is_in_plmn_of(&subscription.requester) {
        Ok(subscription)
    } else {
        Err(Problem::new(Cause::MODIFICATION_NOT_ALLOWED, "only the NF that made a subscription may change it"))
    }
}

/// A subscription that another PLMN's NRF holds. We keep nothing of it: its id here is that
/// PLMN's digits, a hyphen and its id there (TS 29.510 5.2.2.5.3).
struct ForeignSubscription<'a> {
    plmn: PlmnId,
    id: &'a str,
}

impl<'a> ForeignSubscription<'a> {
    fn of(id: &'a str, partners: &Partners) -> Option<Self> {
        let (digits, id) = id.split_once('-')?;
        let (mcc, mnc) = digits.split_at_checked(3)?;
        let plmn = PlmnId::new(mcc, mnc).ok()?;
        (!partners.is_home(plmn) && is_plain(id)).then_some(Self { plmn, id })
    }

    async fn forward(
        &self,
        service: &StatusSubscriptions,
        method: Method,
        body: Option<(HeaderValue, Value)>,
    ) -> Answer {
        let (mut response, data) = forward_to(service, self.plmn, method, &format!("{PATH}/{}", self.id), body).await?;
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

async fn subscribe_in_other_plmn(
    service: &StatusSubscriptions,
    plmn: PlmnId,
    mut data: Value,
    requester: &Requester,
    root: &str,
) -> Answer {
    // The other NRF cannot look the requester up.
    let known = [
        ("reqPlmnList", Some(json!([service.node.plmn()]))),
        ("reqNfType", requester.nf_type.as_ref().map(|nf_type| json!(nf_type))),
        ("reqSnssais", requester.slice_ids()),
    ];
    for (name, value) in known {
        if let Some(value) = value.filter(|_| data.get(name).is_none()) {
            data[name] = value;
        }
    }
    match forward_to(service, plmn, Method::POST, PATH, Some((JSON, data))).await? {
        (_, Some((id, data))) => Ok(created(root, &id, data)),
        (response, None) if !response.status().is_success() => Ok(response),
        _ => Err(Problem::new(Cause::INBOUND_SERVER_ERROR, format!("the NRF of {plmn} gave no usable subscriptionId"))),
    }
}

/// The other NRF's response and, if that holds a SubscriptionData, the same with its id as it is here.
async fn forward_to(
    service: &StatusSubscriptions,
    plmn: PlmnId,
    method: Method,
    path: &str,
    body: Option<(HeaderValue, Value)>,
) -> Result<(Response, Option<(String, Value)>), Problem> {
    let body = body.map(|(content_type, body)| (content_type, body.to_string().into()));
    let partner = service.partners.find(plmn).ok_or_else(|| no_route(plmn))?;
    let response = partner.forward(method, path, body, "TS 29.510 5.2.2.5.3").await?;
    let renamed = || {
        let mut data: Value = sbi_common::message::from_json(response.body()).ok()?;
        let id = format!("{}{}-{}", plmn.mcc(), plmn.mnc(), data["subscriptionId"].as_str().filter(|id| is_plain(id))?);
        data["subscriptionId"] = id.as_str().into();
        Some((id, data))
    };
    let data = response.status().is_success().then(renamed).flatten();
    Ok((response.map(Body::from), data))
}
