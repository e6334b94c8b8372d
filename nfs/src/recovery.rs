//! The recovery time that an NF tells its peers (TS 23.527 6.2, 6.3).
//!
//! A restart loses no context, because the members of a set keep them in one store. Only a new store
//! does, so the time is that of the store's first use, and every member gives the same.

use chrono::Utc;
use sbi_common::{
    Node,
    headers::Timestamp,
    store::{Database, Documents, StoreError},
};

pub(crate) const MIGRATION: &str = include_str!("../migrations/recovery.sql");

/// Call it before the node serves.
pub(crate) async fn announce(node: &Node, database: &Database) -> Result<(), StoreError> {
    let keep_the_first = |stored: &mut Option<i64>| Ok::<_, StoreError>(*stored.get_or_insert(Utc::now().timestamp()));
    let first_use = Documents::new(database, "recovery").update("time", keep_the_first).await?;
    node.set_recovery_time(Timestamp::from_unix(first_use));
    Ok(())
}
