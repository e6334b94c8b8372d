//! The stored authentications, through which any member of the set can finish what another began.

use chrono::{DateTime, Utc};
use sbi_common::{
    Problem, Resource,
    ids::Supi,
    store::{Database, Sql},
};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::{aka::hex::Hex, cause};

/// How long a challenge waits for its answer: longer than an AMF's five tries of 6 s (T3560 of TS 24.501).
const CHALLENGE_SECONDS: i64 = 60;

/// It is random, because the serving network sees it before it may know the SUPI.
pub(super) type ContextId = Hex<12>;

#[derive(Serialize, Deserialize)]
pub(super) struct Authentication {
    pub(super) supi: Supi,
    pub(super) serving_network: String,
    pub(super) started: DateTime<Utc>,
    pub(super) xres_star: Hex<16>,
    pub(super) k_ausf: Hex<32>,
    /// Its result at the UDM, once it has succeeded.
    pub(super) event: Option<Resource>,
}

#[derive(Clone)]
pub(super) struct Table(pub(super) Database);

pub(super) fn not_found() -> Problem {
    Problem::new(cause::CONTEXT_NOT_FOUND, "there is no such authentication: it has expired, ended or been replaced")
}

impl Table {
    /// Stores a challenge, and clears away those that nobody answered.
    pub(super) async fn insert(&self, id: ContextId, authentication: &Authentication) -> Result<(), Problem> {
        let now = Utc::now().timestamp();
        let sweep = Sql::new("DELETE FROM authentications WHERE expires < $1").bind(now);
        let insert = Sql::new("INSERT INTO authentications (id, supi, expires, body) VALUES ($1, $2, $3, $4)")
            .bind(id.to_string())
            .bind(authentication.supi.as_str())
            .bind(now + CHALLENGE_SECONDS)
            .bind(json!(authentication).to_string());
        self.0.write_all([sweep, insert]).await?;
        Ok(())
    }

    pub(super) async fn get(&self, id: ContextId) -> Result<Authentication, Problem> {
        let select = Sql::new("SELECT body FROM authentications WHERE id = $1 AND (expires IS NULL OR expires >= $2)");
        let row = self.0.read_one(select.bind(id.to_string()).bind(Utc::now().timestamp())).await?;
        Ok(row.ok_or_else(not_found)?.json(0)?)
    }

    /// Keeps an authentication that has succeeded, in place of the UE's earlier one.
    pub(super) async fn confirm(&self, id: ContextId, authentication: &Authentication) -> Result<(), Problem> {
        let replace = Sql::new("DELETE FROM authentications WHERE supi = $1 AND expires IS NULL AND id <> $2")
            .bind(authentication.supi.as_str())
            .bind(id.to_string());
        let keep = Sql::new("UPDATE authentications SET expires = NULL, body = $1 WHERE id = $2")
            .bind(json!(authentication).to_string())
            .bind(id.to_string());
        self.0.write_all([keep.required(), replace]).await?.map(drop).ok_or_else(not_found)
    }

    /// Removes a UE's challenges that are still unanswered: one that its USIM found stale, or whose AMF stopped.
    pub(super) async fn remove_challenges(&self, supi: &Supi) -> Result<(), Problem> {
        self.0
            .write(Sql::new("DELETE FROM authentications WHERE supi = $1 AND expires IS NOT NULL").bind(supi.as_str()))
            .await?;
        Ok(())
    }

    pub(super) async fn remove(&self, id: ContextId) -> Result<(), Problem> {
        self.0.write(Sql::new("DELETE FROM authentications WHERE id = $1").bind(id.to_string())).await?;
        Ok(())
    }

    /// Forgets a UE, and says whether anything was known of it.
    pub(super) async fn remove_ue(&self, supi: &Supi) -> Result<bool, Problem> {
        Ok(self.0.write(Sql::new("DELETE FROM authentications WHERE supi = $1").bind(supi.as_str())).await?.changed > 0)
    }

    /// A UE's authentications, without their keys.
    pub(super) async fn show(self, supi: Supi) -> Result<Option<Vec<Value>>, Problem> {
        let rows =
            self.0.read(Sql::new("SELECT body FROM authentications WHERE supi = $1").bind(supi.as_str())).await?;
        let mut shown = Vec::new();
        for row in rows {
            let Authentication { serving_network, started, event, .. } = row.json(0)?;
            shown.push(json!({ "serving_network": serving_network, "started": started, "confirmed": event.is_some() }));
        }
        Ok(Some(shown).filter(|shown| !shown.is_empty()))
    }
}
