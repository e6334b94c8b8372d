//! AMFStatusChange subscriptions, and the notification of a planned removal (6.5.2; TS 29.518 5.2.2.5).

use std::{sync::Arc, time::Duration};

use axum::{
    Router,
    extract::{Path, State},
    response::Response,
    routing::{post, put},
};
use futures_util::future::join_all;
use http::{HeaderMap, StatusCode, header::USER_AGENT};
use sbi_common::{
    Cause, Problem, Resource,
    call::Procedure,
    ids::{ApiRoot, NfType},
    message,
    server::Json,
    store::Sql,
};
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::Amf;
use crate::{guami::Guami, peer, quirks::MendedJson, wire};

const MAX_SUBSCRIPTIONS: i64 = 1024;

/// How long a stop waits for subscribers, which may be stopping too.
const STOP_TIMEOUT: Duration = Duration::from_millis(750);

pub(super) fn routes() -> Router<Arc<Amf>> {
    Router::new()
        .route("/subscriptions", post(subscribe))
        .route("/subscriptions/{id}", put(replace).delete(unsubscribe))
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
struct SubscriptionData {
    amf_status_uri: String,
    /// Empty for every GUAMI.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    guami_list: Vec<Guami>,
}

#[derive(Serialize, Deserialize)]
struct Subscriber {
    guamis: Vec<Guami>,
    callback: Resource,
}

impl Amf {
    fn subscriber(&self, data: &SubscriptionData, headers: &HeaderMap) -> Result<String, Problem> {
        let agent = message::header_text(headers, USER_AGENT).and_then(|agent| agent.split('-').next()?.parse().ok());
        let name = "Namf_Communication_AMFStatusChangeNotify";
        let callback = self.node.callback(&data.amf_status_uri, name, agent.unwrap_or(NfType::SMF), headers)?;
        Ok(json!(Subscriber { guamis: data.guami_list.clone(), callback }).to_string())
    }

    pub(super) async fn announce_removal(self: Arc<Self>) {
        let mut info = json!({ "guamiList": [self.guami()], "statusChange": "AMF_UNAVAILABLE" });
        if let Some(backup) = &self.config.backup {
            info["targetAmfRemoval"] = json!(backup);
        }
        let body = json!({ "amfStatusInfoList": [info] });
        let announce = async {
            let rows = self.database.read(Sql::new("SELECT body FROM status_subscriptions")).await.unwrap_or_default();
            let mut subscribers = Vec::from_iter(rows.iter().filter_map(|row| row.json::<Subscriber>(0).ok()));
            subscribers.retain(|it| it.guamis.is_empty() || it.guamis.contains(&self.guami()));
            join_all(subscribers.iter().map(|it| peer::notify(&self.node, &it.callback, &body))).await;
        };
        let procedure = self.node.procedure(Procedure::new("AMF removal").recorded(true), announce);
        let _ = tokio::time::timeout(STOP_TIMEOUT, procedure).await;
    }
}

/// The same for a repeated request, and for a named NF that has come back on another port.
fn id_of(data: &SubscriptionData) -> String {
    let place = match ApiRoot::split_authority(&data.amf_status_uri) {
        Ok((root, path)) if root.ip().is_none() && root.host().contains('.') => format!("{}{path}", root.host()),
        _ => data.amf_status_uri.clone(),
    };
    format!("{:016x}", wire::digest(json!([place, data.guami_list]).to_string()))
}

async fn subscribe(
    State(amf): State<Arc<Amf>>,
    headers: HeaderMap,
    MendedJson(data): MendedJson<SubscriptionData>,
) -> Result<Response, Problem> {
    let insert = Sql::new(
        "INSERT INTO status_subscriptions (id, body) SELECT $1, $2 \
         WHERE (SELECT COUNT(*) FROM status_subscriptions WHERE id <> $1) < $3 \
         ON CONFLICT (id) DO UPDATE SET body = excluded.body",
    );
    let id = id_of(&data);
    let written =
        amf.database.write(insert.bind(&id).bind(amf.subscriber(&data, &headers)?).bind(MAX_SUBSCRIPTIONS)).await?;
    if written.changed == 0 {
        let detail = format!("the AMF set already has {MAX_SUBSCRIPTIONS} status subscriptions");
        return Err(Problem::new(Cause::INSUFFICIENT_RESOURCES, detail));
    }
    Ok(wire::created(format!("{}/namf-comm/v1/subscriptions/{id}", amf.node.api_root()), json!(data)))
}

async fn replace(
    State(amf): State<Arc<Amf>>,
    Path(id): Path<String>,
    headers: HeaderMap,
    MendedJson(data): MendedJson<SubscriptionData>,
) -> Result<Json<SubscriptionData>, Problem> {
    let update = Sql::new("UPDATE status_subscriptions SET body = $1 WHERE id = $2");
    change(&amf, update.bind(amf.subscriber(&data, &headers)?), &id).await?;
    Ok(Json(data))
}

async fn unsubscribe(State(amf): State<Arc<Amf>>, Path(id): Path<String>) -> Result<StatusCode, Problem> {
    change(&amf, Sql::new("DELETE FROM status_subscriptions WHERE id = $1"), &id).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Runs a statement whose last parameter is the id of a subscription that must exist.
async fn change(amf: &Amf, sql: Sql, id: &str) -> Result<(), Problem> {
    if !id.bytes().all(|byte| byte.is_ascii_hexdigit()) || amf.database.write(sql.bind(id)).await?.changed == 0 {
        return Err(Problem::new(Cause::SUBSCRIPTION_NOT_FOUND, "there is no such status subscription"));
    }
    Ok(())
}
