//! The ids of policy associations.

use sbi_common::Problem;

use crate::{cause, wire};

/// An association is stored under its UE or its session, so a new one replaces any that was left behind. Its id adds
/// a digest of the consumer's callback: a repeated request gets the same id, and a late delete misses a newer one.
pub(super) fn id(key: &str, notification_uri: &str) -> String {
    format!("{key}-{:08x}", wire::digest(wire::path_of(notification_uri)) as u32)
}

/// What an id is stored under.
pub(super) fn key(id: &str) -> Result<&str, Problem> {
    let key = id.rsplit_once('-').map(|(key, _)| key);
    key.filter(|key| !key.contains(char::is_control)).ok_or_else(not_found)
}

pub(super) fn not_found() -> Problem {
    Problem::new(cause::POLICY_ASSOCIATION_NOT_FOUND, "the PCF has no such policy association")
}
