//! Release 3b0f304.

mod api;
mod databases;
mod export;

use std::path::{Path, PathBuf};

use super::surface::{lost_flags, lost_keys, lost_routes};

const SURFACE: &str = include_str!("surface.txt");

/// One of the files that the release wrote.
fn sample(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/e2e/release/r3b0f304").join(name)
}

#[test]
fn every_flag_is_still_parsed() {
    assert_eq!(lost_flags(SURFACE), [""; 0]);
}

#[test]
fn every_key_is_still_in_its_schema() {
    assert_eq!(lost_keys(SURFACE, "lab"), [""; 0]);
    assert_eq!(lost_keys(SURFACE, "scenario"), [""; 0]);
}

#[tokio::test]
async fn every_route_is_still_served() {
    assert_eq!(lost_routes(SURFACE).await, [""; 0]);
}
