//! AM policy associations (TS 29.507 4.2). What they could decide is for a radio network, so they restrict nothing.

use std::sync::Arc;

use axum::{
    Router,
    extract::{Path, State},
    response::Response,
    routing::{get, post},
};
use http::StatusCode;
use sbi_common::{Node, Problem, features::SupportedFeatures, ids::Supi, server::Json, store::Documents};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use super::association::{self, not_found};
use crate::wire;

pub(super) const SERVICE: &str = "npcf-am-policy-control";

/// The attributes of an update that replace those of the first request.
const UPDATED: [&str; 7] = ["notificationUri", "guami", "userLoc", "allowedSnssais", "servAreaRes", "rfsp", "ueAmbr"];
/// What the subscription says, which the PCF must answer with what it authorizes.
const AUTHORIZED: [&str; 2] = ["servAreaRes", "rfsp"];

pub(super) struct AmPolicies {
    pub(super) node: Node,
    pub(super) table: Documents<AmPolicy>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct AmPolicy {
    id: String,
    request: Map<String, Value>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
struct PolicyAssociationRequest {
    notification_uri: String,
    supi: Supi,
    supp_feat: SupportedFeatures,
    #[serde(flatten)]
    rest: Map<String, Value>,
}

pub(super) fn routes() -> Router<Arc<AmPolicies>> {
    Router::new()
        .route("/policies", post(create))
        .route("/policies/{id}", get(read).delete(delete))
        .route("/policies/{id}/update", post(update))
}

/// `body`, with the subscribed values among `given` authorized as they are.
fn authorizing(given: &Map<String, Value>, mut body: Value) -> Value {
    for (name, value) in given.iter().filter(|(name, _)| AUTHORIZED.contains(&name.as_str())) {
        body[name] = value.clone();
    }
    body
}

impl AmPolicy {
    /// PolicyAssociation.
    fn to_json(&self) -> Value {
        authorizing(&self.request, json!({ "request": self.request, "suppFeat": "0" }))
    }
}

impl AmPolicies {
    fn uri(&self, id: &str) -> String {
        format!("{}/{SERVICE}/v1/policies/{id}", self.node.api_root())
    }
}

async fn create(
    State(policies): State<Arc<AmPolicies>>,
    Json(request): Json<PolicyAssociationRequest>,
) -> Result<Response, Problem> {
    let key = request.supi.as_str();
    let id = association::id(key, &request.notification_uri);
    let policy = AmPolicy { id, request: json!(request).as_object().cloned().unwrap_or_default() };
    policies.table.update(key, |stored| Ok::<_, Problem>(stored.replace(policy.clone()))).await?;
    Ok(wire::created(policies.uri(&policy.id), policy.to_json()))
}

async fn read(State(policies): State<Arc<AmPolicies>>, Path(id): Path<String>) -> Result<Json<Value>, Problem> {
    let stored = policies.table.get(association::key(&id)?).await?;
    stored.filter(|stored| stored.value.id == id).map(|stored| Json(stored.value.to_json())).ok_or_else(not_found)
}

async fn update(
    State(policies): State<Arc<AmPolicies>>,
    Path(id): Path<String>,
    Json(update): Json<Map<String, Value>>,
) -> Result<Json<Value>, Problem> {
    let apply = |stored: &mut Option<AmPolicy>| {
        let policy = stored.as_mut().filter(|policy| policy.id == id).ok_or_else(not_found)?;
        policy.request.extend(update.clone().into_iter().filter(|(name, _)| UPDATED.contains(&name.as_str())));
        Ok::<_, Problem>(())
    };
    policies.table.update(association::key(&id)?, apply).await?;
    Ok(Json(authorizing(&update, json!({ "resourceUri": policies.uri(&id) }))))
}

async fn delete(State(policies): State<Arc<AmPolicies>>, Path(id): Path<String>) -> Result<StatusCode, Problem> {
    let remove = |stored: &mut Option<AmPolicy>| stored.take_if(|policy| policy.id == id).ok_or_else(not_found);
    policies.table.update(association::key(&id)?, remove).await?;
    Ok(StatusCode::NO_CONTENT)
}
