//! SM policy associations (TS 29.512 4.2). Each decision is one session rule: a bit rate and a default QoS.

use std::{sync::Arc, time::Duration};

use axum::{
    Router,
    extract::{Path, State},
    response::Response,
    routing::{get, post},
};
use chrono::{DateTime, Utc};
use http::{HeaderMap, StatusCode};
use sbi_common::{
    Node, Problem, Resource, call,
    ids::{NfType, PlmnId, Snssai, Supi},
    server::Json,
    store::{Database, Documents, Sql},
};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use super::{
    association::{self, not_found},
    rules::{Authorized, Policy, Rule, Session},
};
use crate::{cause, wire};

pub(super) const SERVICE: &str = "npcf-smpolicycontrol";
const SESSION_RULE: &str = "1";

/// The attributes of an update that replace those of the first request.
const UPDATED: [&str; 8] = [
    "subsSessAmbr",
    "subsDefQos",
    "ipv4Address",
    "ipv6AddressPrefix",
    "accessType",
    "ratType",
    "userLocationInfo",
    "servNfId",
];

pub(super) struct SmPolicies {
    pub(super) node: Node,
    pub(super) rules: Vec<Rule>,
    pub(super) database: Database,
    pub(super) table: Documents<SmPolicy>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct SmPolicy {
    pub(super) id: String,
    pub(super) session: Session,
    pub(super) created: DateTime<Utc>,
    pub(super) callback: Resource,
    /// SmPolicyContextData, with later updates.
    context: Value,
    /// What commands have set, which counts above the rules.
    pub(super) commanded: Policy,
    /// What the SMF has been told.
    pub(super) in_force: Policy,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
struct SmPolicyContextData {
    supi: Supi,
    pdu_session_id: u8,
    pdu_session_type: String,
    dnn: String,
    slice_info: Snssai,
    notification_uri: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    serving_network: Option<PlmnId>,
    #[serde(skip_serializing_if = "Option::is_none")]
    subs_def_qos: Option<Map<String, Value>>,
    #[serde(flatten)]
    rest: Map<String, Value>,
}

pub(super) fn routes() -> Router<Arc<SmPolicies>> {
    Router::new()
        .route("/sm-policies", post(create))
        .route("/sm-policies/{id}", get(read))
        .route("/sm-policies/{id}/update", post(update))
        .route("/sm-policies/{id}/delete", post(delete))
}

impl SmPolicy {
    pub(super) fn age(&self) -> Duration {
        (Utc::now() - self.created).to_std().unwrap_or_default()
    }

    /// The SmPolicyDecision that applies `policy` to what is subscribed.
    pub(super) fn decision(&self, policy: Policy) -> Value {
        let mut rule = json!({ "sessRuleId": SESSION_RULE });
        let rate = policy.ambr_mbps.map(|mbps| format!("{mbps} Mbps"));
        let ambr = rate.map(|rate| json!({ "uplink": rate, "downlink": rate }));
        if let Some(ambr) = ambr.or_else(|| self.context.get("subsSessAmbr").cloned()) {
            rule["authSessAmbr"] = ambr;
        }
        let mut qos = self.context["subsDefQos"].as_object().cloned().unwrap_or_default();
        qos.extend(policy.five_qi.map(|five_qi| ("5qi".to_owned(), five_qi.into())));
        if !qos.is_empty() {
            rule["authDefQos"] = qos.into();
        }
        json!({ "sessRules": { SESSION_RULE: rule } })
    }
}

impl SmPolicies {
    pub(super) fn uri(&self, id: &str) -> String {
        format!("{}/{SERVICE}/v1/sm-policies/{id}", self.node.api_root())
    }

    pub(super) async fn get(&self, id: &str) -> Result<SmPolicy, Problem> {
        let stored = self.table.get(association::key(id)?).await?;
        stored.map(|stored| stored.value).filter(|policy| policy.id == id).ok_or_else(not_found)
    }

    pub(super) async fn edit(&self, id: &str, change: impl Fn(&mut SmPolicy)) -> Result<SmPolicy, Problem> {
        let edit = |stored: &mut Option<SmPolicy>| {
            let policy = stored.as_mut().filter(|policy| policy.id == id).ok_or_else(not_found)?;
            change(policy);
            Ok(policy.clone())
        };
        self.table.update(association::key(id)?, edit).await
    }

    pub(super) async fn of_ue(&self, supi: &Supi) -> Result<Vec<SmPolicy>, Problem> {
        let mut policies = Vec::new();
        for id in wire::SESSION_IDS {
            policies.extend(self.table.get(&format!("{supi}-{id}")).await?.map(|stored| stored.value));
        }
        Ok(policies)
    }

    /// Sets the association's timer for the next rule that starts after `age`, and says whether there is one.
    pub(super) async fn schedule(&self, policy: &SmPolicy, age: Duration) -> Result<bool, Problem> {
        let Some(next) = policy.session.next_change(&self.rules, age) else { return Ok(false) };
        let due = policy.created.timestamp_millis().saturating_add(next.as_millis().try_into().unwrap_or(i64::MAX));
        let set =
            "INSERT INTO policy_timers (id, due) VALUES ($1, $2) ON CONFLICT (id) DO UPDATE SET due = excluded.due";
        self.database.write(Sql::new(set).bind(&policy.id).bind(due)).await?;
        Ok(true)
    }

    pub(super) async fn cancel_timer(&self, id: &str) -> Result<(), Problem> {
        self.database.write(Sql::new("DELETE FROM policy_timers WHERE id = $1").bind(id)).await?;
        Ok(())
    }
}

async fn create(
    State(policies): State<Arc<SmPolicies>>,
    headers: HeaderMap,
    Json(data): Json<SmPolicyContextData>,
) -> Result<Response, Problem> {
    let key = format!("{}-{}", data.supi, wire::session_id(data.pdu_session_id, "/pduSessionId")?);
    let roaming = !data.supi.belongs_to(data.serving_network.unwrap_or(policies.node.plmn()));
    let session = Session { supi: data.supi.clone(), dnn: data.dnn.clone(), slice: data.slice_info, roaming };
    let in_force = session.policy(&policies.rules, Duration::ZERO);
    call::decide(Authorized(in_force));
    if in_force.denies() {
        let detail = format!("the policy of {} allows {} no session on {}", policies.node.plmn(), data.supi, data.dnn);
        return Err(Problem::new(cause::POLICY_CONTEXT_DENIED, detail));
    }
    let uri = &data.notification_uri;
    let policy = SmPolicy {
        id: association::id(&key, uri),
        session,
        created: Utc::now(),
        callback: policies.node.callback(uri, "Npcf_SMPolicyControl_UpdateNotify", NfType::SMF, &headers)?,
        context: json!(data),
        commanded: Policy::default(),
        in_force,
    };
    policies.table.update(&key, |stored| Ok::<_, Problem>(stored.replace(policy.clone()))).await?;
    policies.schedule(&policy, Duration::ZERO).await?;

    let mut decision = policy.decision(in_force);
    decision["suppFeat"] = "0".into();
    Ok(wire::created(policies.uri(&policy.id), decision))
}

async fn read(State(policies): State<Arc<SmPolicies>>, Path(id): Path<String>) -> Result<Json<Value>, Problem> {
    let policy = policies.get(&id).await?;
    Ok(Json(json!({ "context": policy.context, "policy": policy.decision(policy.in_force) })))
}

/// The SMF reports a change, such as a new subscribed bit rate, and is told what now applies.
async fn update(
    State(policies): State<Arc<SmPolicies>>,
    Path(id): Path<String>,
    headers: HeaderMap,
    Json(update): Json<Map<String, Value>>,
) -> Result<Json<Value>, Problem> {
    if update.contains_key("ueInitResReq") {
        return Err(Problem::new(cause::ERROR_TRAFFIC_MAPPING_INFO_REJECTED, "this PCF makes no PCC rules"));
    }
    let apply = |policy: &mut SmPolicy| {
        policies.node.rebind(&mut policy.callback, &headers);
        for (name, value) in update.iter().filter(|(name, _)| UPDATED.contains(&name.as_str())) {
            policy.context[name] = value.clone();
        }
    };
    let policy = policies.edit(&id, apply).await?;
    call::decide(Authorized(policy.in_force));
    Ok(Json(policy.decision(policy.in_force)))
}

/// Its body reports on usage, of which this PCF asks for none.
async fn delete(State(policies): State<Arc<SmPolicies>>, Path(id): Path<String>) -> Result<StatusCode, Problem> {
    let remove = |stored: &mut Option<SmPolicy>| stored.take_if(|policy| policy.id == id).ok_or_else(not_found);
    let removed = policies.table.update(association::key(&id)?, remove).await?;
    policies.node.forget(&removed.callback);
    if removed.session.next_change(&policies.rules, Duration::ZERO).is_some() {
        policies.cancel_timer(&id).await?;
    }
    Ok(StatusCode::NO_CONTENT)
}
